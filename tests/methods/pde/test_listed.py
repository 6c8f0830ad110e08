"""Listed options: Americans with cash dividends, their Greeks and their implied vols."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from fine_tree import by_tree

import jaxprice as jp
from jaxprice._core import threads
from jaxprice.methods.pde.american import _sweeps

AMERICAN = jp.American()
GREEKS = json.loads((Path(__file__).parents[2] / "data" / "american_greeks.json").read_text())


def ten_spots(strike, is_call, maturity, vol, spots, rate, dividend_yield, dividends):
    """Every case has ten spots and twelve dividends, most of them long after maturity, so all share one program."""
    times, cash = np.transpose(dividends + [[50.0 + i, 0.0] for i in range(12 - len(dividends))])
    market = jp.Market(np.resize(spots, 10), rate, dividend_yield, jp.Dividends(times, cash))
    return jp.Option(jp.Vanilla(strike, is_call), maturity, AMERICAN), jp.BlackScholes(vol), market


@pytest.mark.parametrize("case", GREEKS, ids=lambda case: f"{case['type']}-{case['maturity']:.2f}")
def test_greeks_keep_their_promise_beside_the_boundary(case):
    terms = [case[name] for name in ("maturity", "vol", "spots", "rate", "dividend_yield", "dividends")]
    greeks = jp.greeks(*ten_spots(case["strike"], case["type"] == "call", *terms))
    assert not greeks.status.any()
    time, spots = case["maturity"], np.array(case["spots"])
    spread, scale = case["vol"] * time**0.5, np.maximum(spots, case["strike"])
    sizes = {"delta": 1 / spots, "gamma": 1 / (spots**2 * spread), "vega": time**0.5, "rho": time}
    for name, size in {**sizes, "theta": spread / time, "price": 0.01}.items():
        miss = np.abs(getattr(greeks, name) - np.array(case[name], float)) / (100 * 1e-5 * scale * size)
        assert np.nanmax(miss) <= 1, name


def test_the_greeks_of_a_put_a_hair_from_exercise():
    greeks = jp.greeks(*ten_spots(100.0, False, 1.0, 0.25, 74.65, 0.05, 0.0, [[0.5, 0.5]]))
    assert (greeks.vega[0], greeks.rho[0]) == pytest.approx((1.089, -1.723), abs=0.03)
    assert greeks.theta[0] == pytest.approx(-0.043, abs=0.002)


def test_a_zero_dividend_changes_nothing_over_thirty_years():
    greeks = jp.greeks(*ten_spots(100.0, False, 30.0, 0.2, 77.0, 0.05, 0.0, [[15.0, 0.0]]))
    assert greeks.status[0] == jp.Status.OK and greeks.price[0] == pytest.approx(23.64747, abs=1e-3)


def test_no_vol_is_claimed_for_a_call_that_is_exercised_tomorrow():
    strikes = np.array([80.0, 60, 70, 85, 90, 95, 100, 110])
    market = jp.Market(100.0, 0.05, dividends=jp.Dividends(1 / 365, 2.0))
    quotes = np.array(next(by_tree(strikes, True, 0.25, 0.2, 100.0, 0.05, 0.0, [1 / 365], 2.0)))
    quotes[0] = 20.010958
    result = jp.solve_implied_vol(quotes, jp.Option(jp.Call(strikes), 0.25, AMERICAN), market)
    assert list(result.status[:4]) == [jp.Status.NOT_UNIQUE] * 4 and np.isnan(result.vol[:4]).all()
    assert not result.status[5:].any()
    np.testing.assert_allclose(result.vol[result.status == jp.Status.OK], 0.2, atol=1e-3)


def chain(size):
    draw = np.random.default_rng(3).uniform
    time = draw(0.02, 2, size)
    return 100 * np.exp(draw(-0.7, 0.7, size) * time**0.5), draw(size=size) < 0.5, time, draw(0.12, 0.6, size)


@pytest.mark.long
def test_a_chain_on_a_curve_and_its_vols_against_a_tree(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 3)  # which do not divide the chain
    (strike, is_call, time, vol), dates, rates = chain(200), 0.1 + np.arange(8) / 4, np.linspace(0.06, 0.02, 9)
    truth, doubt = by_tree(strike, is_call, time, vol, 100.0, 0.0, 0.004, dates, 0.9, rates=rates)
    nodes = np.append(dates, 2.0)
    curve = jp.Curve(nodes, np.cumsum(rates * np.diff(nodes, prepend=0)) / nodes)
    option, market = (
        jp.Option(jp.Vanilla(strike, is_call), time, AMERICAN),
        jp.Market(100.0, curve, 0.004, jp.Dividends(dates, 0.9)),
    )
    solution = jp.solve(option, jp.BlackScholes(vol), market)
    assert doubt.max() < 5e-4 and np.all(np.abs(solution.price - truth) <= 1e-5 * np.maximum(strike, 100))
    last = solution.boundary.times.max(axis=1)
    assert np.all((0.9 * time < last) & (last < time))
    result = jp.solve_implied_vol(truth, option, market)
    found = np.asarray(result.status) == jp.Status.OK
    assert found[np.where(is_call, strike > 98, strike < 102) & (truth > 0.01)].all() and found.mean() > 0.85
    np.testing.assert_allclose(result.vol[found], vol[found], atol=1e-3)


@pytest.mark.long
def test_a_bad_value_is_named_by_its_place_in_the_whole_chain(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    strike, is_call, time, vol = chain(256)
    vol[201] = -0.1
    with pytest.raises(ValueError, match="201"):
        market = jp.Market(100.0, dividends=jp.Dividends(0.5, 1.0))
        jp.price(jp.Option(jp.Vanilla(strike, is_call), time, AMERICAN), jp.BlackScholes(vol), market)


@pytest.mark.long
def test_first_and_second_derivatives_agree_with_the_integral_equation():
    def price(x, method):
        option, market = jp.Option(jp.Put(x[0]), x[1], AMERICAN), jp.Market(90.0, x[2], 0.01)
        return jp.price(option, jp.BlackScholes(x[3]), market, method=method, tol=1e-6)

    def slope(x, method):
        return (jax.grad(price)(x, method),) * 2

    both = jax.jit(jax.jacfwd(slope, has_aux=True), static_argnums=1)
    ours, truth = (both(jnp.array([100.0, 1.0, 0.05, 0.25]), method) for method in (jp.PDE(), jp.ExerciseBoundary()))
    np.testing.assert_allclose(ours[1], truth[1], rtol=2e-4)
    np.testing.assert_allclose(ours[0], truth[0], rtol=0.02)


@pytest.mark.long
@pytest.mark.parametrize("barrier", [None, jp.Barrier(70.0, 130.0, rebate=2.0)])
def test_an_accelerator_s_sweeps_equal_a_cpu_s(monkeypatch, barrier):
    def greeks(vol):
        option = jp.Option(jp.Vanilla(np.array([90.0, 110.0]), np.array([True, False])), 1.0, AMERICAN, barrier)
        market = jp.Market(100.0, 0.05, 0.02, jp.Dividends(0.4, 2.0))
        return jax.jvp(lambda vol: jp.price(option, jp.BlackScholes(vol), market), (vol,), (1.0,))

    results = []
    for kind in (0, 1):
        jax.clear_caches()
        monkeypatch.setattr(_sweeps, "by_device_kind", lambda *both, kind=kind: both[kind]())
        results.append(jax.jit(greeks)(0.25))
    jax.clear_caches()
    np.testing.assert_allclose(results[1][0], results[0][0], rtol=1e-10)
    np.testing.assert_allclose(results[1][1], results[0][1], rtol=1e-4)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxprice.PrecisionWarning")
def test_float32():
    strike, is_call, time, vol = chain(20)
    truth, _ = by_tree(strike, is_call, time, vol, 100.0, 0.05, 0.0, [0.3, 0.8], 1.5)
    with jax.enable_x64(False):
        market = jp.Market(100.0, 0.05, dividends=jp.Dividends([0.3, 0.8], 1.5))
        prices = jp.price(jp.Option(jp.Vanilla(strike, is_call), time, AMERICAN), jp.BlackScholes(vol), market)
    assert np.all(np.abs(np.asarray(prices) - truth) <= 1e-4 * np.maximum(strike, 100))
