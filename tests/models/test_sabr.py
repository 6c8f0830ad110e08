"""SABR against published prices, its limits, and its authors' expansion."""

import jax
import numpy as np
import pytest
from reference import published
from scipy import stats

import jaxprice as jp

solve = jax.jit(lambda *problem: jp.solve(*problem, tol=1e-6))  # under jit, so that nothing refines


def call(strike, maturity, fields, spot):
    return solve(jp.Option(jp.Call(strike), maturity), jp.SABR(*fields), jp.Market(spot, 0.0, 0.0))


def test_the_published_prices_are_met():
    assert len(published("sabr")) == 22
    for case in published("sabr"):
        found = solve(*case.problem)
        assert abs(found.price - case.price) <= case.accuracy + 1e-6 * case.option.scale(case.market.spot), case.price


@pytest.mark.parametrize("strike", [1e-5, 0.01, 0.03, 0.08])
def test_a_normal_spot_with_no_vol_of_vol_is_absorbed_at_zero(strike):
    def bachelier(spot):
        return (spot - strike) * stats.norm.cdf(spot, strike, 0.05) + 0.05**2 * stats.norm.pdf(spot, strike, 0.05)

    found = call(strike, 25.0, (0.01, 0.0, 0.0, 0.0), 0.03)
    assert found.status == jp.Status.OK
    assert found.price == pytest.approx(bachelier(0.03) - bachelier(-0.03), abs=3e-8)


def test_low_strikes_at_a_long_maturity_are_convex_where_the_expansion_is_not():
    fields, strikes, market = (0.04, 0.4, 0.45, -0.2), np.linspace(0.001, 0.011, 6), jp.Market(0.03)
    vols = jp.SABR(*fields).hagan_vol(strikes, 20.0, market)
    assert np.diff(jp.price(jp.Option(jp.Call(strikes), 20.0), jp.BlackScholes(vols), market), 2).min() < 0
    prices = np.array([call(strike, 20.0, fields, 0.03).price for strike in strikes])
    assert np.all(np.diff(prices, 2) > 0) and np.all(np.diff(prices) < 0)


def test_a_call_is_flagged_where_the_spot_is_no_martingale():
    # The mean is the forward times the chance that the integral of the vol stays under 1 / (rho nu).
    alpha, nu, rho, maturity, steps = 0.3, 1.0, 0.6, 3.0, 200
    noise = np.random.default_rng(0).normal(size=(20_000, steps)) * (maturity / steps) ** 0.5
    vols = alpha * np.exp(np.cumsum(nu * noise - nu**2 * maturity / steps / 2, axis=1))
    lost = 100 * np.mean(rho * nu * maturity * vols.mean(axis=1) > 1)
    found = call(100.0, maturity, (alpha, 1.0, nu, rho), 100.0)
    assert found.status == jp.Status.INACCURATE and 1 < lost < found.error < 10 * lost
    assert call(100.0, 0.25, (alpha, 1.0, nu, rho), 100.0).status == jp.Status.OK


def test_the_expansion_is_hagans_and_near_the_price_at_a_short_maturity():
    found = jp.SABR(0.05, 0.4, 0.6, -0.35).hagan_vol([0.01, 0.04999, 0.05, 0.12], 2.0, jp.Market(0.05))
    np.testing.assert_allclose(
        found, [0.754665887379, 0.313526251207, 0.313485741712, 0.295642245418], rtol=1e-10
    )  # from QuantLib's sabrVolatility
    model, market = jp.SABR(2.0, 0.5, 0.5, -0.4), jp.Market(100.0, 0.15, 0.0)
    option = jp.Option(jp.Call(108.0), 0.25)
    approximate = jp.price(option, jp.BlackScholes(model.hagan_vol(108.0, 0.25, market)), market)
    assert approximate == pytest.approx(float(solve(option, model, market).price), rel=1e-3)


@pytest.mark.long
def test_greeks_with_no_vol_of_vol_are_those_of_cev():
    option, market = jp.Option(jp.Put(90.0), 2.0), jp.Market(100.0, 0.04, 0.01)
    ours, truth = jp.greeks(option, jp.SABR(3.0, 0.5, 0.0, 0.0), market), jp.greeks(option, jp.CEV(3.0, 0.5), market)
    for name in ("price", "delta", "gamma", "theta", "rho"):
        np.testing.assert_allclose(getattr(ours, name), getattr(truth, name), rtol=2e-4, err_msg=name)
    np.testing.assert_allclose([ours.vega / 10, ours.model.alpha], [truth.vega] * 2, rtol=2e-4)
    np.testing.assert_allclose(ours.model.beta, truth.model.beta, rtol=2e-4)


def test_the_expansion_is_nan_where_it_would_be_negative():
    found = jp.SABR(0.3, 1.0, 1.0, -0.95).hagan_vol(100.0, [1.0, 15.0], jp.Market(100.0))
    assert found[0] > 0 and np.isnan(found[1])


def test_a_leverage_neither_hides_nor_invents_a_lost_mean():
    lost = jax.jit(lambda alpha, by: jp.LocalStochasticVol(jp.SABR(alpha, 1.0, 0.3, 0.7), by).scales(5.0).lost_mean())
    # By simulation, a vol of 0.4 loses about 1% of the mean.
    assert lost(0.1, 4.0) > 0.01
    assert lost(0.4, 0.1) < 1e-6
