"""A drift that outruns the diffusion: flagged with an honest error under `jit`, and right in a bare call."""

import jax
import numpy as np
import pytest
from scipy import optimize

import jaxprice as jp

MARKET = jp.Market(100.0, 0.03, 0.01)
OPTION = jp.Option(jp.Put(99.0), 1.0, barrier=jp.Barrier(upper=101.0, rebate=4.0))
VALUE = 4 * 1.01**-1.5  # the forward reaches 101 after log(1.01) / 0.02 years
MODELS = {
    "black-scholes": jp.BlackScholes,
    "cev": lambda vol: jp.CEV(vol * 10, 0.5),
    "local vol": lambda vol: jp.LocalVol(jax.tree_util.Partial(lambda vol, spot, time: vol * (1 + time), vol)),
    "heston": lambda vol: jp.Heston(vol**2, 1.0, vol**2, vol / 10, -0.5),
}


def traced(*problem):
    return jax.jit(lambda *problem: jp.solve(*problem, method=jp.PDE()))(*problem)


def assert_right(solution, truth, tolerance=1e-6):
    assert np.all(solution.status == jp.Status.OK)
    np.testing.assert_allclose(solution.price, truth, rtol=0, atol=tolerance)


def test_the_rebate_of_a_barrier_that_the_forward_runs_into():
    solution = jp.solve(OPTION, jp.BlackScholes([1e-5, 0.0, 1e-7, 1e-4]), MARKET, method=jp.PDE())
    assert_right(solution, 3.940741)


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in MODELS if name != "black-scholes"])
def test_under_other_models(name):
    assert_right(jp.solve(OPTION, MODELS[name](1e-5), MARKET), VALUE, 1e-3 if name == "heston" else 1e-6)


@pytest.mark.long
def test_on_a_curve_and_across_a_dividend():
    curve = jp.Curve([0.2, 0.4, 2.0], [0.04, 0.01, 0.05])
    for market in (jp.Market(100.0, curve, 0.01), jp.Market(100.0, curve, 0.01, jp.Dividends([0.3], 0.5))):
        hit = optimize.brentq(lambda time, market=market: market.forward(time) - 101, 0.4, 1.0)
        assert_right(jp.solve(OPTION, jp.BlackScholes(1e-5), market), 4 * market.discount(hit))


@pytest.mark.long
def test_with_monitoring_and_exercise_dates():
    watched = jp.Barrier(upper=101.0, rebate=4.0, monitoring_times=[0.3, 0.6, 0.9])
    assert_right(
        jp.solve(jp.Option(jp.Put(99.0), 1.0, barrier=watched), jp.BlackScholes(1e-5), MARKET), 4 * np.exp(-0.018)
    )
    # The call is exercised on the last date before the barrier is hit.
    bermudan = jp.Option(jp.Call(100.0), 1.0, jp.Bermudan([0.2, 0.4, 0.6]), jp.Barrier(upper=101.0))
    assert_right(jp.solve(bermudan, jp.BlackScholes(1e-5), MARKET), 100 * (np.exp(-0.004) - np.exp(-0.012)))


@pytest.mark.long
@pytest.mark.parametrize("knock", ["out", "in"])
def test_random_corridors_against_the_closed_form(knock):
    random, size = np.random.default_rng(1), 200
    carry, maturity = random.uniform(0.01, 0.08, size) * random.choice([-1, 1], size), random.uniform(0.2, 3, size)
    spread = np.abs(carry) * maturity / np.exp(random.uniform(np.log(10), np.log(1e4), size))
    ahead = np.abs(carry * maturity * random.choice([0.1, 0.6, 1.0], size) + 2 * spread * random.normal(size=size))
    behind = spread * random.uniform(0.01, 3, size)
    levels = 100 * np.exp(np.where(carry > 0, [-behind, ahead], [-ahead, behind]))
    payoff = jp.Vanilla(
        100 * np.exp(carry * maturity + 2 * spread * random.normal(size=size)), random.random(size) < 0.5
    )
    option = jp.Option(payoff, maturity, barrier=jp.Barrier(*levels, knock, 4.0))
    problem = option, jp.BlackScholes(spread / maturity**0.5), jp.Market(100.0, 0.03, 0.03 - carry)
    truth, unrefined = jp.price(*problem), traced(*problem)
    assert np.all(np.abs(unrefined.price - truth) <= np.maximum(unrefined.error, 1e-6))
    assert_right(jp.solve(*problem, method=jp.PDE()), truth)


@pytest.mark.long
def test_greeks():
    ours, truth = (jp.greeks(OPTION, jp.BlackScholes(1e-3), MARKET, method=m) for m in (jp.PDE(), jp.ClosedForm()))
    for name in ("price", "delta", "gamma", "theta", "rho", "vega"):
        np.testing.assert_allclose(getattr(ours, name), getattr(truth, name), atol=1e-5, err_msg=name)


@pytest.mark.long
@pytest.mark.parametrize("name", [*MODELS, "merton"])
def test_under_jit_the_error_covers_the_miss(name):
    # Jumps that rare change no price, but send the problem to their own solver.
    model = MODELS.get(name, lambda vol: jp.Merton(vol, 1e-12, -0.1, 0.2))(1e-5)
    solution = traced(OPTION, model, MARKET)
    assert solution.status == jp.Status.INACCURATE
    assert abs(solution.price - VALUE) <= solution.error < 10


@pytest.mark.long
def test_rare_jumps_beside_a_small_vol_leave_a_domain_of_sane_size():
    option, vol = jp.Option(jp.Put(101.0), 1.0, barrier=jp.Barrier(upper=100.2, rebate=4.0)), 2e-3
    assert_right(
        traced(option, jp.Merton(vol, 1e-12, -0.1, 0.2), MARKET), jp.price(option, jp.BlackScholes(vol), MARKET)
    )


@pytest.mark.long
def test_an_implied_vol_is_not_upset_by_the_smallest_vols_of_its_search():
    option, market = jp.Option(jp.Cash(0.0), 2.0, barrier=jp.Barrier(upper=130.0, rebate=1.0)), jp.Market(100.0, 0.06)
    found = jp.solve_implied_vol(jp.price(option, jp.BlackScholes(0.2), market), option, market, method=jp.PDE())
    assert found.status == jp.Status.OK and found.vol == pytest.approx(0.2, abs=1e-6)


@pytest.mark.long
def test_an_american_on_a_curve():
    option = jp.Option(OPTION.payoff, 1.0, jp.American(), OPTION.barrier)
    market = jp.Market(100.0, jp.Curve([0.3, 2.0], [0.03, 0.03]), 0.01)
    assert_right(jp.solve(option, jp.BlackScholes([0.0, 1e-5, 1e-4]), market), VALUE, 1e-3)
