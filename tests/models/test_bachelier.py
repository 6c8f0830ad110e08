"""The normal model: prices, Greeks, normal vols and fits, on either side of zero."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy.stats import norm

import jaxprice as jp

MODEL, FUTURES = jp.Bachelier(0.005), jp.Market.futures(-0.001, 0.05)
long = pytest.mark.long


def call(distance, deviation):
    return distance * norm.cdf(distance / deviation) + deviation * norm.pdf(distance / deviation)


def tree_put(forward, strike, vol, time, rate, steps):
    """An American put on an additive binomial tree whose last step is by formula."""
    move, discount = vol * np.sqrt(time / steps), np.exp(-rate * time / steps)
    gain = strike - forward - move * np.arange(1 - steps, steps, 2)
    value = np.maximum(discount * call(gain, move), gain)
    for _ in range(steps - 1):
        gain = gain[:-1] - move
        value = np.maximum(discount * (value[1:] + value[:-1]) / 2, gain)
    return value[0]


def test_a_negative_forward_and_strike():
    solution = jp.solve(jp.Option(jp.Call(-0.002), 1.0), MODEL, jp.Market(-0.001))
    assert round(float(solution.price), 11) == 0.00253447318 and solution.status == jp.Status.OK


def test_every_sum_of_legs_on_a_forward_that_grows():
    market, deviation = jp.Market(-0.001, jp.Curve([1.0, 3.0], [0.03, 0.05]), 0.01), 0.005 * 2**0.5
    forward, discount = float(market.forward(2.0)), float(market.discount(2.5))
    cases = [
        (jp.BullSpread(-0.004, 0.0), call(forward + 0.004, deviation) - call(forward, deviation)),
        (jp.DigitalPut(-0.003, 2.0), 2 * norm.cdf(-0.003, forward, deviation)),
    ]
    for payoff, expected in cases:
        np.testing.assert_allclose(jp.price(jp.Option(payoff, 2.0, payment=2.5), MODEL, market), discount * expected)


def test_greeks_and_their_errors():
    forward, strike = np.array([-0.001, 0.0, 1e-12, -37.63]), np.array([-0.002, 0.0, 0.0, 5.0])
    vol, time, rate = np.array([0.005, 0.005, 0.005, 60.0]), 0.7, 0.05
    option, market = jp.Option(jp.Call(strike), time), jp.Market.futures(forward, rate)
    found = jp.greeks(option, jp.Bachelier(vol), market, also=("vanna", "volga", "speed"))
    deviation, discount = vol * time**0.5, np.exp(-rate * time)
    z, price = (forward - strike) / deviation, discount * call(forward - strike, deviation)
    density = discount * norm.pdf(z)
    exact = {
        "delta": discount * norm.cdf(z),
        "gamma": density / deviation,
        "vega": density * time**0.5,
        "theta": rate * price - density * deviation / (2 * time),
        "rho": -time * price,
        "vanna": -density * z / vol,
        "volga": density * z**2 * time**0.5 / vol,
        "speed": -density * z / deviation**2,
    }
    assert not found.status.any()
    for name, value in exact.items():
        error = getattr(found.errors, name)
        assert np.all(np.abs(getattr(found, name) - value) <= error) and error.max() < 1e-11 * np.abs(value).max(), name


def test_no_vol_and_no_time():
    option = jp.Option(jp.Put([-0.003, 0.002]), [[0.0], [1.0]])
    found = jp.greeks(option, jp.Bachelier([[0.005], [0.0]]), jp.Market.futures(-0.001))
    np.testing.assert_allclose([found.price, found.delta], [[[0, 0.003]] * 2, [[0, -1]] * 2], atol=1e-18)
    assert not found.status.any()


def test_normal_vols_to_full_precision():
    strikes = np.append(0.0, np.geomspace(1e-12, 36.0, 200)) * 2.0**-7
    with mpmath.workdps(40):
        prices = [float((mpmath.npdf(z) - z * mpmath.ncdf(-z)) / 2**7) for z in map(mpmath.mpf, strikes * 2**7)]
    for payoff in (jp.Call(strikes), jp.Put(-strikes)):
        vols = jp.implied_vol(prices, jp.Option(payoff, 4.0), jp.Market.futures(0.0), model=jp.Bachelier)
        np.testing.assert_allclose(vols, 2.0**-8, rtol=2e-15)


def test_a_quote_with_no_normal_vol_says_why():
    option, intrinsic = jp.Option(jp.Call(-0.002), 1.0), 0.001 * np.exp(-0.05)
    found = jp.solve_implied_vol([0.0009, intrinsic, np.nan, np.inf, 50.0], option, FUTURES, model=jp.Bachelier)
    names = ["BELOW_LOWER_BOUND", "NOT_UNIQUE", "INVALID_INPUT", "ABOVE_UPPER_BOUND", "OK"]
    assert found.to_frame()["status"].tolist() == names


def test_under_transformations():
    def there_and_back(vol, forward):
        option, market = jp.Option(jp.Put(-0.002), 1.0), jp.Market.futures(forward, 0.05)
        return jp.implied_vol(jp.price(option, jp.Bachelier(vol), market), option, market, model=jp.Bachelier)

    both = jax.jit(jax.vmap(jax.value_and_grad(there_and_back, (0, 1)), (None, 0)))
    vols, slopes = both(0.005, jnp.array([-0.01, -0.002, 0.0, 0.004]))
    np.testing.assert_allclose([vols, *slopes], np.outer([0.005, 1, 0], np.ones(4)), atol=1e-12)


@pytest.mark.parametrize(
    ("option", "market", "method", "message"),
    [
        (
            jp.Option(jp.Put(1.0), 1.0, jp.American()),
            jp.Market(1.0),
            None,
            "American exercise under Bachelier.*futures",
        ),
        (jp.Option(jp.Put(1.0), 1.0, barrier=jp.Barrier(-1.0)), jp.Market(1.0), None, "a barrier under Bachelier"),
        (jp.Option(jp.Put(1.0), 1.0), jp.Market(1.0, dividends=jp.Dividends(0.5, 0.1)), None, "dividend dates under"),
        (jp.Option(jp.Put(1.0), 1.0, jp.American()), FUTURES, jp.PDE(exercise=jp.Penalty()), "^PDE .* Penalty under"),
        (jp.Option(jp.Put(1.0), 1.0), FUTURES, jp.Fourier(), r"Fourier cannot price .*Bachelier.* use ClosedForm\(\)"),
        (jp.Option(jp.Put(1.0), 1.0, jp.American()), FUTURES, jp.ExerciseBoundary(), r"Bachelier; use PDE\(\)"),
    ],
)
def test_refusals(option, market, method, message):
    with pytest.raises(ValueError, match=message):
        jp.price(option, MODEL, market, method=method)


def test_other_models_still_need_positive_levels():
    option = jp.Option(jp.Call(-0.002), 1.0)
    with pytest.raises(ValueError, match="Call.strike must be .* at least 0, got -0.002 .*Bachelier"):
        jp.price(option, jp.BlackScholes(0.2), jp.Market(1.0))
    with pytest.raises(ValueError, match="Market.spot must be .* got -0.001 .*normal vols"):
        jp.implied_vol(0.001, jp.Option(jp.Call(1.0), 1.0), FUTURES)
    with pytest.raises(ValueError, match="Market.spot must be finite, got nan"):
        jp.price(option, MODEL, jp.Market(np.nan))


@long
def test_americans_against_a_tree():
    strikes = np.array([-0.008, -0.001, 0.005])
    option = jp.Option(jp.Put(strikes), 1.5, jp.American())
    found = jp.solve(option, MODEL, FUTURES)
    fine, coarse = (np.array([tree_put(-0.001, k, 0.005, 1.5, 0.05, steps) for k in strikes]) for steps in (8000, 4000))
    np.testing.assert_allclose(found.price, 2 * fine - coarse, rtol=0, atol=1e-5 * 0.005)
    assert found.method == jp.PDE() and np.all(found.boundary.upper[:, 0] < strikes - 0.005)
    np.testing.assert_allclose(jp.implied_vol(found.price, option, FUTURES, model=jp.Bachelier), 0.005, rtol=1e-4)


@long
def test_a_barrier_against_its_reflection():
    def exact(forward, vol):
        deviation = vol * 1.5**0.5
        return np.exp(-0.06) * (call(forward + 0.002, deviation) - call(-0.008 - forward + 0.002, deviation))

    option = jp.Option(jp.Call(-0.002), 1.5, barrier=jp.Barrier(-0.004))
    market = jp.Market.futures(-0.001, jp.Curve([0.5, 1.5], [0.01, 0.04]))
    found, step = jp.greeks(option, MODEL, market), 1e-7
    np.testing.assert_allclose(found.price, exact(-0.001, 0.005), rtol=1e-8)
    np.testing.assert_allclose(found.delta, (exact(-0.001 + step, 0.005) - exact(-0.001 - step, 0.005)) / (2 * step))
    np.testing.assert_allclose(
        found.vega, (exact(-0.001, 0.005 + step) - exact(-0.001, 0.005 - step)) / (2 * step), 1e-6
    )
    np.testing.assert_allclose(found.rho, -1.5 * found.price)
    np.testing.assert_allclose(jp.implied_vol(found.price, option, market, model=jp.Bachelier), 0.005, rtol=1e-6)


@long
@pytest.mark.parametrize("size", [1.0, 1e6])
def test_fits(size):
    strikes, market = size * np.linspace(-0.01, 0.01, 5), jp.Market.futures(-0.001 * size, 0.05)
    option, start = jp.Option(jp.Call(strikes), 1.0), jp.Bachelier(0.001 * size)
    prices = np.exp(-0.05) * call(-0.001 * size - strikes, 0.005 * size)
    for quotes in ({"prices": prices}, {"normal_vols": size * np.array([0.006, 0.005, 0.003, 0.005, 0.006])}):
        np.testing.assert_allclose(jp.calibrate(start, option, market, **quotes).model.vol, 0.005 * size, rtol=1e-7)


@long
def test_another_model_is_fitted_to_normal_vols():
    option, market = jp.Option(jp.Call([0.02, 0.03, 0.04]), 2.0), jp.Market.futures(0.03)
    vols = jp.implied_vol(jp.price(option, jp.BlackScholes(0.3), market), option, market, model=jp.Bachelier)
    np.testing.assert_allclose(jp.calibrate(jp.BlackScholes(0.1), option, market, normal_vols=vols).model.vol, 0.3)


def test_it_is_saved_with_a_negative_price(tmp_path):
    jp.chains.SavedFit(MODEL, FUTURES).save(tmp_path / "fit.json")
    saved = jp.chains.load(tmp_path / "fit.json")
    assert (repr(saved.model), repr(saved.market)) == (repr(MODEL), repr(FUTURES))
