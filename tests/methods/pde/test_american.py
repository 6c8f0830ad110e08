"""American exercise by `PDE`, composed with dividends, curves, jumps, barriers and local volatility."""

import functools

import jax
import numpy as np
import pytest
import reference
from american_truth import by_convolution, by_explicit_steps

import jaxprice as jp

AMERICAN, MODEL = jp.American(), jp.BlackScholes(0.25)
SPOTS = np.array([85.0, 100.0, 112.0])
PUT = jp.Option(jp.Put(100.0), 1.0, AMERICAN)
solve = jax.jit(jp.solve)


@functools.partial(jax.jit, static_argnames="method")
def price(option, model, market, method=None):
    return jp.price(option, model, market, method=method)


def assert_close(prices, truth, scale=100.0, tol=1e-5):
    np.testing.assert_allclose(prices, truth, atol=tol * scale, rtol=0)


def put(spot):
    return np.maximum(100 - spot, 0)


def with_twelve_dividends(market):
    """Dates long after maturity pad the list, so that the cases share one compiled function."""
    spare = 12 - market.dividends.times.size
    times, cash = np.append(market.dividends.times, 50 + np.arange(spare)), np.pad(market.dividends.cash, (0, spare))
    return jp.Market(market.spot, market.rate, market.dividend_yield, jp.Dividends(times, cash))


@pytest.mark.parametrize(
    "case",
    [
        case
        for name in ("bs-cash-dividend", "merton-american")
        for case in reference.cases(name)
        if case.option.is_american
    ],
    ids=lambda case: case.id,
)
def test_reference_cases(case):
    result = solve(
        case.option, case.model, with_twelve_dividends(case.market) if case.market.dividends else case.market
    )
    assert result.status == jp.Status.OK
    assert abs(result.price - case.price) <= min(1e-5 * case.scale, 2 * result.error) + case.accuracy


@pytest.mark.long
def test_a_call_is_exercised_just_before_a_dividend():
    market = with_twelve_dividends(jp.Market(2900.0, dividends=jp.Dividends(27 / 365, 40.0)))
    result = solve(jp.Option(jp.Vanilla(2800.0, True), 28 / 365, AMERICAN), jp.BlackScholes(0.2), market)
    assert result.price == pytest.approx(124.3, abs=0.05)
    times, lower, upper = map(np.asarray, jax.tree.leaves(result.boundary))
    (date,) = np.nonzero(np.isfinite(lower))
    assert times[date] == pytest.approx([27 / 365]) and upper[date] == np.inf
    # At the boundary, exercising is worth what the call on the spot less the dividend is.
    after = jp.price(jp.Option(jp.Call(2800.0), 1 / 365), jp.BlackScholes(0.2), jp.Market(lower[date] - 40))
    assert after == pytest.approx(lower[date] - 2800, abs=0.02)


@pytest.mark.long
def test_the_boundary_agrees_with_the_integral_equation():
    option, market = jp.Option(jp.Vanilla(100.0, False), 1.0, AMERICAN), jp.Market(100.0, 0.06, 0.02)
    ours, truth = (
        solve(option, jp.Merton(0.25, 0.0, 0.0, 0.1), market).boundary,
        jp.solve(option, MODEL, market).boundary,
    )
    early = ours.times < 0.98
    expected = np.interp(-np.sqrt(1 - ours.times), -np.sqrt(1 - truth.times), truth.upper)
    np.testing.assert_allclose(ours.upper[early], expected[early], rtol=1e-3)
    np.testing.assert_array_equal(ours.lower, 0)


@pytest.mark.long
def test_a_digital_is_a_one_touch():
    market = jp.Market(np.array([90.0, 100.5, 112.0]), 0.05, 0.01)
    touch = jp.Option(jp.Cash(0.0), 1.0, barrier=jp.Barrier(100.0, rebate=1.0))
    digital = jp.Option(jp.DigitalPut(100.0), 1.0, AMERICAN)
    assert_close(price(digital, MODEL, market), jp.price(touch, MODEL, market), scale=1.0)


@pytest.mark.long
def test_a_knock_out_is_exercised_on_reaching_its_barrier():
    # With no interest, the only reason to exercise is the barrier.
    market = jp.Market(np.array([70.0, 80.0, 80.1, 100.0]))
    ours = price(jp.Option(jp.Put(100.0), 1.0, AMERICAN, jp.Barrier(80.0, rebate=1.0)), MODEL, market)
    truth = jp.price(jp.Option(jp.Put(100.0), 1.0, barrier=jp.Barrier(80.0, rebate=20.0)), MODEL, market)
    assert_close(ours, [1.0, 1.0, *truth[2:]])


@pytest.mark.long
def test_a_knock_in_is_a_reflected_american():
    # Dai and Kwok (2004), for a barrier on the far side of the strike from the exercise region.
    spots, level, rate = np.array([70.0, 100.0, 109.0, 120.0]), 110.0, 0.07
    ours = price(
        jp.Option(jp.Put(100.0), 1.0, AMERICAN, jp.Barrier(upper=level, knock="in")), MODEL, jp.Market(spots, rate)
    )
    ratio = np.minimum(spots / level, 1.0)
    mirrored = jp.price(PUT, MODEL, jp.Market(spots / ratio**2, rate))
    assert_close(ours, ratio ** (1 - 2 * rate / 0.25**2) * mirrored)


@pytest.mark.long
def test_jumps_curve_dividends_and_a_discrete_barrier_compose():
    checks, dividends = [0.25, 0.5, 0.75, 1.0], [(0.3, 2.0, 0.0), (0.75, 1.0, 0.01)]
    option = jp.Option(jp.Put(100.0), 1.0, AMERICAN, jp.Barrier(upper=110.0, rebate=1.0, monitoring_times=checks))
    market = jp.Market(SPOTS, jp.Curve([0.4, 1.0], [0.03, 0.06]), 0.0, jp.Dividends(*np.transpose(dividends)))

    def exponent(u):
        jumps = np.exp(-0.1j * u - 0.15**2 * u**2 / 2) - 1 - 1j * u * np.expm1(-0.1 + 0.15**2 / 2)
        return -(0.2**2) * (u**2 + 1j * u) / 2 + 0.8 * jumps

    truth = by_convolution(
        put, exponent, SPOTS, 1.0, lambda t: 0.03 if t < 0.4 else 0.08, dividends, checks, 110.0, 1.0
    )
    assert_close(price(option, jp.Merton(0.2, 0.8, -0.1, 0.15), market), truth)


@pytest.mark.long
def test_local_volatility():
    def vol(spot, time):
        return (0.2 + 0.1 * time) * (100 / spot) ** 0.6

    truth = by_explicit_steps(put, vol, SPOTS, 1.0, 0.05)
    assert_close(price(PUT, jp.LocalVol(vol), jp.Market(SPOTS, 0.05)), truth)


@pytest.mark.parametrize(
    ("method", "least", "most"),
    [
        (jp.PDE(exercise=jp.Penalty(1e-3)), 0.0, 0.5),
        (jp.PDE(scheme=jp.schemes.Talbot()), -1e-3, 1e-3),
    ],
    ids=["Penalty", "Restart"],
)
def test_published_treatments(method, least, most):
    market = jp.Market(100.0, 0.05)
    assert least < price(PUT, MODEL, market, method) - jp.price(PUT, MODEL, market) < most


@pytest.mark.long
def test_pairings_that_cannot_work_are_refused():
    with pytest.raises(ValueError, match="Penalty with the scheme Talbot"):
        jp.price(PUT, MODEL, jp.Market(100.0), method=jp.PDE(scheme=jp.schemes.Talbot(), exercise=jp.Penalty()))
    with pytest.raises(ValueError, match="Restart can"):
        jp.price(PUT, MODEL, jp.Market(100.0, 0, 0, jp.Dividends(0.5, 1)), method=jp.PDE(exercise=jp.Penalty()))
    with pytest.raises(ValueError, match="PDE.exercise"):
        jp.PDE(exercise=AMERICAN)
    with pytest.raises(ValueError, match="Restart.dates"):
        jp.Restart(0)
    with pytest.raises(ValueError, match="Penalty.epsilon"):
        jp.Penalty(0.0)
