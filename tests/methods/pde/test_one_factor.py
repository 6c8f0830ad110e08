"""The one-factor PDE against reference prices, closed forms and identities."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import cases
from scipy import integrate, stats
from stacking import batches, check_against_reference

import jaxprice as jp

PDE = jp.PDE()
MARKET = jp.Market(100.0, 0.05, 0.02)
MODEL = jp.BlackScholes(0.25)
solve = jax.jit(lambda *problem: jp.solve(*problem, method=PDE))


def assert_close(solution, truth, tolerance):
    assert np.all(solution.status == jp.Status.OK)
    np.testing.assert_allclose(solution.price, truth, rtol=0, atol=tolerance)


@pytest.mark.long
@pytest.mark.parametrize("family", ["bs-european", "bs-barrier", "merton-european", "kou-european"])
def test_reference_prices_and_greeks(family):
    for batch in batches(family):
        check_against_reference(batch, jp.PDE, method=PDE)


def padded(case):
    """The case with its dates padded, past maturity, to one of a few lengths that share a compilation."""
    option, model, market = case.problem

    def pad(times):
        size = next(size for size in (12, 60, 260) if size >= times.size)
        return np.append(times, float(option.maturity) + 1 + np.arange(size - times.size))

    if market.dividends is not None:
        times = pad(market.dividends.times)
        dividends = jp.Dividends(times, np.resize(market.dividends.cash, times.shape))
        return option, model, jp.Market(market.spot, market.rate, market.dividend_yield, dividends)
    if isinstance(option.exercise, jp.Bermudan):
        return eqx.tree_at(lambda o: o.exercise.times, option, replace_fn=pad), model, market
    if option.barrier.monitoring_times is not None:
        return eqx.tree_at(lambda o: o.barrier.monitoring_times, option, replace_fn=pad), model, market
    return case.problem


@pytest.mark.long
@pytest.mark.parametrize(
    ("family", "tol"),
    [("bs-bermudan", 1e-7), ("bs-discrete-barrier", 1e-7), ("bs-cash-dividend", 1e-7), ("merton-barrier", 1e-8)],
)
def test_reference_prices_with_events(family, tol):
    for case in cases(family):
        if not isinstance(case.option.exercise, jp.American):
            solution = solve(*padded(case))
            assert solution.status == jp.Status.OK, case.id
            assert abs(solution.price - case.price) <= tol * case.scale + case.accuracy, case.id


def test_benchop_at_the_tightest_tolerance():
    market, model = jp.Market([90, 100, 110], 0.03), jp.BlackScholes(0.15)
    call = jp.solve(jp.Option(jp.Call(100), 1), model, market, method=PDE, tol=1e-11)
    assert_close(call, [2.758443856146076, 7.485087593912603, 14.702019669720769], 1e-9)
    barrier = jp.solve(jp.Option(jp.Call(100), 1, barrier=jp.Barrier(upper=125)), model, market, method=PDE, tol=1e-11)
    assert_close(barrier, [1.822512255945242, 3.294086516281595, 3.221591131246868], 1e-9)


@pytest.mark.long
def test_vanishing_vol_and_a_spot_on_or_past_the_barrier():
    option = jp.Option(jp.Call(100.0), 1.0, barrier=jp.Barrier(upper=107.0, rebate=3.0))
    solution = solve(option, jp.BlackScholes([1e-7, 0.0, 0.2, 0.2]), jp.Market([100, 100, 107, 150], 0.03, 0.01))
    certain = 100 * (np.exp(-0.01) - np.exp(-0.03))
    assert_close(solution, [certain, certain, 3.0, 3.0], 1e-6)


@pytest.mark.long
def test_custom_payoff_against_quadrature():
    def payoff(spot):
        return jnp.where(spot > 90, jnp.sqrt(spot) + jnp.maximum(spot - 120, 0), 0.0)

    def integrand(z):
        return float(payoff(100 * np.exp(0.03 - 0.25**2 / 2 + 0.25 * z))) * stats.norm.pdf(z)

    cuts = [(np.log(level / 100) - 0.03 + 0.25**2 / 2) / 0.25 for level in (90, 120)]
    truth = np.exp(-0.05) * integrate.quad(integrand, cuts[0], 12, points=cuts[1:], epsabs=1e-11)[0]
    assert_close(jp.solve(jp.Option(jp.CustomPayoff(payoff, [90, 120]), 1.0), MODEL, MARKET), truth, 1.2e-6)


@pytest.mark.long
def test_barrier_on_a_curve_against_quadrature():
    # The rate changes once, so the value is the first stretch's killed density against a flat-rate closed form.
    first, second, barrier, vol = 0.01, 0.09, 85.0, 0.25
    option = jp.Option(jp.Call(100.0), 1.0, barrier=jp.Barrier(barrier))
    curve = jp.Curve([0.4, 2.0], [first, (0.4 * first + 1.6 * second) / 2])
    points, weights = np.polynomial.legendre.leggauss(200)
    floor, drift, width = np.log(barrier / 100), (first - vol**2 / 2) * 0.4, vol * 0.4**0.5
    x = floor + points + 1
    density = stats.norm.pdf(x, drift, width) - np.exp(2 * drift * floor / width**2) * stats.norm.pdf(
        x, drift + 2 * floor, width
    )
    rest = jp.price(jp.Option(option.payoff, 0.6, barrier=option.barrier), MODEL, jp.Market(100 * np.exp(x), second))
    truth = np.exp(-0.4 * first) * np.sum(weights * density * rest)
    assert_close(jp.solve(option, MODEL, jp.Market(100.0, curve)), truth, 1e-6)


def test_proportional_dividends_scale_the_spot_and_theta_moves_their_dates():
    dividends = jp.Dividends([0.3, 0.8, 1.5], proportional=[0.02, 0.05, 0.5])
    option, left = jp.Option(jp.DigitalCall(95.0), 1.0), 0.98 * 0.95
    ours = jp.greeks(option, MODEL, jp.Market(100.0, 0.05, 0.02, dividends))
    truth = jp.greeks(option, MODEL, jp.Market(100.0 * left, 0.05, 0.02), method=jp.ClosedForm())
    for name, factor in dict(price=1, delta=left, gamma=left**2, theta=1, rho=1, vega=1).items():
        assert float(getattr(ours, name)) == pytest.approx(factor * float(getattr(truth, name)), rel=1e-6), name


@pytest.mark.long
def test_bermudan_knock_in_is_the_bermudan_once_knocked_in_and_lies_above_the_european():
    times, barrier = [0.25, 0.5, 0.75], jp.Barrier(90.0, knock="in")
    market = jp.Market([85.0, 90.0 + 1e-7, 100.0], 0.08)
    knock_in = solve(jp.Option(jp.Put(100.0), 1.0, jp.Bermudan(times), barrier), MODEL, market).price
    plain = solve(jp.Option(jp.Put(100.0), 1.0, jp.Bermudan(times)), MODEL, market).price
    european = jp.price(jp.Option(jp.Put(100.0), 1.0, barrier=barrier), MODEL, market)
    np.testing.assert_allclose(knock_in[:2], plain[:2], atol=1e-5)
    assert european[2] + 0.1 < knock_in[2] < plain[2] - 0.01


@pytest.mark.long
def test_a_barrier_seen_only_at_maturity_cuts_the_payoff_even_on_an_exercise_date():
    option = jp.Option(jp.Call(100.0), 1.0, jp.Bermudan([1.0]), jp.Barrier(upper=120.0, monitoring_times=[1.0]))
    parts = [jp.price(jp.Option(p, 1.0), MODEL, MARKET) for p in (jp.BullSpread(100, 120), jp.DigitalCall(120, 20))]
    assert_close(solve(option, MODEL, MARKET), parts[0] - parts[1], 1e-5)


@pytest.mark.long
def test_second_derivatives_in_every_term_match_the_closed_form():
    def price(terms, method):
        spot, strike, level, vol, maturity = terms
        option = jp.Option(jp.DigitalCall(strike), maturity, barrier=jp.Barrier(level, rebate=0.3))
        return jp.price(option, jp.BlackScholes(vol), jp.Market(spot, 0.05), method=method)

    terms = jnp.array([1.0, 1.0, 0.85, 0.25, 0.7])  # the spot is on the strike, which is a mesh edge
    hessian = jax.jit(jax.hessian(price), static_argnums=1)
    np.testing.assert_allclose(hessian(terms, PDE), hessian(terms, jp.ClosedForm()), atol=2e-5)


@pytest.mark.long
def test_a_hard_price_is_flagged_under_jit_and_refined_when_bare():
    option = jp.Option(jp.DigitalCall([100.0]), 1.0)
    problem = option, jp.Merton([0.02], 6.0, -0.16, 0.01), MARKET  # a comb of narrow bumps
    assert solve(*problem).status == jp.Status.INACCURATE
    assert_close(jp.solve(*problem, method=PDE), jp.price(*problem, method=jp.ClosedForm()), 1e-8)


@pytest.mark.long
def test_a_domain_that_cuts_off_value_is_flagged():
    narrow = jp.PDE(jp.grids.SpectralElements(edges=[70, 100, 140], degree=20))
    problem = jp.Option(jp.Call(100.0), 1.0), MODEL, MARKET
    with pytest.warns(jp.AccuracyWarning):
        solution = jp.solve(*problem, method=narrow)
    assert solution.status == jp.Status.INACCURATE
    assert float(solution.error) == pytest.approx(abs(float(solution.price - jp.price(*problem))), rel=0.01)


@pytest.mark.long
def test_greeks_with_cash_dividends_exercise_and_monitoring_dates_match_differences():
    @jax.jit
    def greeks(spot=0.0, vol=0.0, rate=0.0, time=0.0):
        dates = jnp.array([0.25, 0.5, 0.75, 1.0]) - time
        option = jp.Option(
            jp.Put(100.0), dates[-1], jp.Bermudan(dates), jp.Barrier(upper=125.0, monitoring_times=dates)
        )
        market = jp.Market(100.0 + spot, 0.07 + rate, dividends=jp.Dividends(dates[::2] + 0.1, 1.5))
        return jp.greeks(option, jp.BlackScholes(0.25 + vol), market)

    def moved(index, step):
        return greeks(*(step * np.eye(4)[index]))

    for index, name, of in [
        (0, "delta", "price"),
        (0, "gamma", "delta"),
        (1, "vega", "price"),
        (2, "rho", "price"),
        (3, "theta", "price"),
    ]:
        difference = (getattr(moved(index, 1e-4), of) - getattr(moved(index, -1e-4), of)) / 2e-4
        assert float(getattr(moved(0, 0.0), name)) == pytest.approx(float(difference), rel=1e-5), name


def test_a_traced_price_leaves_out_the_error_estimate():
    problem = jp.Option(jp.Put(100.0), 1.0, barrier=jp.Barrier(80.0)), MODEL, MARKET
    bare, whole = (jax.jit(lambda *p, verb=verb: verb(*p, method=PDE)).lower(*problem) for verb in (jp.price, jp.solve))
    assert 2 * bare.as_text().count("stablehlo.while") == whole.as_text().count("stablehlo.while") > 0
