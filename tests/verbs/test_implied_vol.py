"""Implied vols: round trips, statuses where there is none or several, and derivatives."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

import jaxprice as jp
from jaxprice import Status
from jaxprice._core.roots import Sample, Search, find_root

MARKET = jp.Market(100.0, 0.05, 0.01)


def test_european_vols_are_as_accurate_as_their_prices():
    random = np.random.default_rng(0)
    size = 600
    vol = 10 ** random.uniform(-5, 1.1, size)
    strike = np.exp(np.clip(vol * random.choice([-1, 1], size) * 10 ** random.uniform(-3, 1.55, size), -20, 20))
    strike[:20] = 1.0
    with mp.workdps(60):
        terms = [(mp.mpf(k), mp.mpf(s), 1 if k >= 1 else -1) for k, s in zip(strike, vol, strict=True)]
        terms = [(k, s, sign, -mp.log(k) / s + s / 2) for k, s, sign in terms]
        price = np.array([float(sign * (mp.ncdf(sign * d) - k * mp.ncdf(sign * (d - s)))) for k, s, sign, d in terms])
        vega = np.array([float(mp.npdf(d)) for *_, d in terms])
    found = jp.implied_vol(price, jp.Option(jp.Vanilla(strike, strike >= 1), 1.0), jp.Market(1.0))
    assert price.min() < 1e-200
    assert np.all(np.abs(found - vol) <= 2e-14 * np.maximum(vol, price / vega))


def test_status_says_which_bound_failed():
    option, market = jp.Option(jp.Call(2600.0), [0.5278] * 5 + [0.0]), jp.Market(4127.83, 0.01)
    intrinsic = 4127.83 - 2600 * np.exp(-0.005278)
    result = jp.solve_implied_vol([1529.75, 4200, 1600, np.nan, intrinsic, 1600], option, market)
    below, above = Status.BELOW_LOWER_BOUND, Status.ABOVE_UPPER_BOUND
    assert list(result.status) == [below, above, Status.OK, Status.INVALID_INPUT, Status.NOT_UNIQUE, above]
    assert list(np.isnan(result.vol)) == [True, True, False, True, False, True] and result.vol[4] == 0


def test_bad_input_raises_when_bare_and_spares_its_neighbours_when_traced():
    def total(price, strike):
        return jnp.nansum(jp.implied_vol(price, jp.Option(jp.Call(strike), 1.0), MARKET))

    price, strike = np.array([10.0, 10, 500, np.nan]), np.array([100.0, -1, 100, 100])
    with pytest.raises(ValueError, match="Call.strike"):
        total(price, strike)
    with pytest.raises(ValueError, match="bounds"):
        jp.implied_vol(10.0, jp.Option(jp.Call(100.0), 1.0), MARKET, bounds=(0.5, 0.1))
    slopes = np.array(jax.jit(jax.grad(total, (0, 1)))(price, strike))
    assert np.all(slopes[:, 0] > 0) and not slopes[:, 1:].any()


@pytest.mark.parametrize("payoff", [jp.Put(110.0), jp.DigitalCall(80.0)])
def test_derivatives_undo_those_of_the_price(payoff):
    """Pricing at the implied vol gives back the quote, to every order and whatever the spot."""

    def round_trip(x):
        option, market = jp.Option(payoff, 1.0), jp.Market(x[1], 0.05)
        return jp.price(option, jp.BlackScholes(jp.implied_vol(x[0], option, market)), market)

    def slope(x):
        return (jax.grad(round_trip)(x),) * 2

    curvature, gradient = jax.jit(jax.jacfwd(slope, has_aux=True))(
        jnp.array([payoff(100.0) * 0.8 + 0.05, 100.0 + 5 * isinstance(payoff, jp.Put)])
    )
    np.testing.assert_allclose(gradient, [1, 0], atol=1e-9)
    np.testing.assert_allclose(curvature, 0, atol=1e-8)


@pytest.mark.long
def test_american_round_trip():
    random = np.random.default_rng(1)
    size = 200
    vol, time = 10 ** random.uniform(-1.3, 0.2, size), 10 ** random.uniform(-2, 0.5, size)
    payoff = jp.Vanilla(100 * np.exp(random.uniform(-2.5, 2.5, size) * vol * np.sqrt(time)), random.random(size) < 0.5)
    option = jp.Option(payoff, time, jp.American())
    price = np.array(jp.price(option, jp.BlackScholes(vol), MARKET))
    exercised = price - payoff(100.0) < 1e-12
    price[:2] = payoff(100.0)[0] - 0.01, 1e4
    result = jp.solve_implied_vol(price, option, MARKET)
    assert list(result.status[:2]) == [Status.BELOW_LOWER_BOUND, Status.ABOVE_UPPER_BOUND]
    assert 0 < exercised.sum() < size / 3
    np.testing.assert_array_equal(result.status[2:], np.where(exercised, Status.NOT_UNIQUE, Status.OK)[2:])
    np.testing.assert_allclose(result.vol[2:], np.where(exercised, np.nan, vol)[2:], rtol=1e-7)


@pytest.mark.long
def test_bermudan_with_a_cash_dividend_round_trip():
    option = jp.Option(jp.Call([90.0, 110.0]), 1.0, jp.Bermudan([0.45]))
    market = jp.Market(100.0, 0.03, dividends=jp.Dividends([0.5], cash=4.0))
    price = jp.price(option, jp.BlackScholes(0.3), market)
    np.testing.assert_allclose(jp.implied_vol(price, option, market), 0.3, rtol=1e-6)


@pytest.mark.long
def test_a_barrier_with_two_vols_gives_the_lower_and_says_so():
    option = jp.Option(jp.Call(100.0), 1.0, barrier=jp.Barrier(upper=140.0))
    vols = np.linspace(0.05, 0.6, 551)
    prices = np.asarray(jp.price(option, jp.BlackScholes(vols), MARKET))
    peak = prices.argmax()
    # The second quote's two vols lie between neighbouring samples of the first scan.
    quotes = np.array([prices[130], prices[peak - 2], prices[-1], prices[peak] + 1e-3, -1.0])
    result = jp.solve_implied_vol(quotes, option, MARKET)
    expected = [Status.NOT_UNIQUE, Status.NOT_UNIQUE, Status.OK, Status.ABOVE_UPPER_BOUND, Status.BELOW_LOWER_BOUND]
    assert list(result.status) == expected
    assert result.vol[0] < vols[peak] < vols[130]
    assert np.interp(result.vol[0], vols, prices) == pytest.approx(quotes[0], abs=1e-3)
    np.testing.assert_allclose(result.vol[1:], [vols[peak - 2], 0.6, np.nan, np.nan], rtol=1e-7)
    with pytest.warns(jp.InputWarning, match="more than one vol"):
        jp.implied_vol(quotes, option, MARKET)
    assert jp.implied_vol(quotes[0], option, MARKET, bounds=(vols[peak], 2.0)) == pytest.approx(vols[130])


@pytest.mark.parametrize(
    ("option", "vols"),
    [
        (jp.Option(jp.DigitalCall(60.0), 0.25), [0.14, 0.5]),
        pytest.param(jp.Option(jp.Call(60.0), 0.25, barrier=jp.Barrier(55.0)), [0.16, 0.5], marks=pytest.mark.long),
        pytest.param(jp.Option(jp.Put(160.0), 1.0, jp.Bermudan([0.05])), [0.2, 0.9], marks=pytest.mark.long),
        (jp.Option(jp.Call(100.0), 30.0), [2.85, 1.0]),
    ],
)
def test_a_vol_that_the_pricer_s_error_leaves_open_is_not_ok(option, vols):
    result = jp.solve_implied_vol(jp.price(option, jp.BlackScholes(np.array(vols)), MARKET), option, MARKET)
    assert list(result.status) == [Status.NOT_UNIQUE, Status.OK]
    assert result.vol[1] == pytest.approx(vols[1], rel=1e-5)


def test_the_search_spends_little_on_elements_that_have_finished():
    roots = np.linspace(0.1, 0.9, 1000)
    hard, sizes = np.arange(1000) == 7, []

    def sample(x, data):
        jax.debug.callback(lambda x: sizes.append(x.size), x)
        miss = jnp.where(data[1], jnp.sign(x - data[0]), x - data[0])  # only bisection finds a step
        return Sample(miss, x > 0, miss, 0 * x, x > 0, x < 0)

    full = jnp.ones(1000)
    start = Search(full / 2, full / 100, full, full < 0, full < 0, full * np.nan, full * np.nan, jnp.full(1000, 6))
    found, status = jax.jit(lambda: find_root(sample, start, (roots, hard), 1e-8, 1e-3, full))()
    np.testing.assert_allclose(found, roots, rtol=2e-8)
    jax.effects_barrier()
    assert not status.any() and sum(sizes) < 10 * 1000


@pytest.mark.filterwarnings("ignore::jaxprice.PrecisionWarning")
def test_float32():
    with jax.enable_x64(False):
        strikes = np.array([50.0, 90, 105, 150, 300])
        option = jp.Option(jp.Vanilla(strikes, strikes > 100), np.array([[0.25], [5.0]]))
        market = jp.Market(100.0, 0.05)
        vols = jp.implied_vol(jp.price(option, jp.BlackScholes(0.4), market), option, market)
    np.testing.assert_allclose(vols, 0.4, rtol=2e-5)
