"""Options on futures, and payoffs that are paid after expiry."""

import jax
import numpy as np
import pytest
from black_truth import black_price

import jaxprice as jp

MODEL, HESTON = jp.BlackScholes(0.2), jp.Heston(0.04, 1.5, 0.05, 0.4, -0.6)
CURVE = jp.Curve([0.25, 0.6, 2.0], [0.02, 0.04, 0.05])
long = pytest.mark.long


def black(forward, strike, time, vol=0.2):
    return black_price(forward, strike, vol * time**0.5)


def test_black_76():
    option, market = jp.Option(jp.Call(50.0), 0.3846), jp.Market.futures(49.0, 0.05)
    greeks = jp.greeks(option, MODEL, market, also=("dividend_rho", "market"))
    expected = np.exp(-0.05 * 0.3846) * black(49.0, 50.0, 0.3846)
    np.testing.assert_allclose(
        [greeks.price, greeks.rho, greeks.market.rate], expected * np.array([1, -0.3846, -0.3846])
    )
    assert round(float(greeks.rho), 4) == -0.7471 and greeks.dividend_rho == 0
    np.testing.assert_allclose(greeks.theta, 0.05 * expected - 0.02 * 49**2 * greeks.gamma)
    assert list(greeks.to_frame().filter(like="market")) == ["market.spot", "market.rate"]
    assert repr(market) == "Market.futures(price=49, rate=0.05)"
    np.testing.assert_allclose(jp.implied_vol(expected, option, market), 0.2)


def test_the_rate_moves_alone_under_transformations():
    option, markets = jp.Option(jp.Call(50.0), 0.5), jp.Market.futures([49.0, 52.0], [0.05, -0.01])
    prices, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda market: jp.price(option, MODEL, market))))(markets)
    np.testing.assert_allclose(slopes.rate, -0.5 * prices)


def test_a_yield_of_none_is_still_a_mistake():
    with pytest.raises(ValueError, match="Market.dividend_yield takes numbers"):
        jp.Market(49.0, 0.05, None)


@long
@pytest.mark.parametrize(
    ("option", "model", "rate"),
    [
        (jp.Option(jp.Vanilla([45.0, 55.0], [True, False]), 1.0, jp.American()), MODEL, 0.05),
        (jp.Option(jp.Call(45.0), 1.0, jp.American()), MODEL, CURVE),
        (jp.Option(jp.Call(50.0), 1.0), HESTON, CURVE),
    ],
)
def test_a_futures_price_is_a_spot_whose_yield_is_the_rate(option, model, rate):
    found = jp.greeks(option, model, jp.Market.futures(49.0, rate))
    same = jp.greeks(option, model, jp.Market(49.0, rate, rate))
    for name in ("price", "delta", "gamma", "theta", "vega"):
        np.testing.assert_allclose(getattr(found, name), getattr(same, name), rtol=1e-4, err_msg=name)

    def shifted(step):
        moved = jp.Curve(rate.times, rate.zero_rates + step) if isinstance(rate, jp.Curve) else rate + step
        return jp.price(option, model, jp.Market(49.0, moved, moved))

    np.testing.assert_allclose(found.rho, (shifted(1e-3) - shifted(-1e-3)) / 2e-3, rtol=2e-3)


def test_a_saved_futures_market_stays_one(tmp_path):
    jp.chains.SavedFit(MODEL, jp.Market.futures(49.0, CURVE)).save(tmp_path / "fit.json")
    market = jp.chains.load(tmp_path / "fit.json").market
    assert market.is_futures and market.forward(1.0) == 49.0 and market.discount(2.0) == pytest.approx(np.exp(-0.1))


def test_a_later_payment():
    maturity, payment, market = np.array([0.5, 0.5, 0.0]), np.array([0.5, 2.0, 2.0]), jp.Market(100.0, CURVE, 0.01)
    option = jp.Option(jp.Call(90.0), maturity, payment=payment)
    greeks = jp.greeks(option, MODEL, market)
    expected = market.discount(payment) * np.append([black(float(market.forward(0.5)), 90.0, 0.5)] * 2, 10.0)
    np.testing.assert_allclose(greeks.price, expected)
    np.testing.assert_allclose(greeks.rho, maturity * 100 * greeks.delta - payment * expected)
    diffusion = 0.01 * 100 * greeks.delta + 0.02 * 100**2 * greeks.gamma
    np.testing.assert_allclose(greeks.theta, 0.02 * expected - np.where(maturity > 0, diffusion, 0.0))
    np.testing.assert_allclose(jp.implied_vol(expected, option, market), [0.2, 0.2, np.nan])


@long
@pytest.mark.parametrize("method", [None, jp.PDE()])
def test_only_a_rebate_at_the_hit_is_not_delayed(method):
    market, delay = jp.Market(100.0, 0.05), np.exp(-0.05 * 2.0)

    def price(payoff, knock, rebate, **terms):
        option = jp.Option(payoff, 1.0, barrier=jp.Barrier(90.0, knock=knock, rebate=rebate), **terms)
        return jp.price(option, MODEL, market, method=method if terms else None)

    late = price(jp.Call(100.0), "out", 3.0, payment=[1.0, 3.0])
    expected = np.array([1, delay]) * price(jp.Call(100.0), "out", 0.0) + price(jp.Cash(0.0), "out", 3.0)
    np.testing.assert_allclose(late, expected, atol=1e-6)
    late = price(jp.Call(100.0), "in", 3.0, payment=3.0)
    np.testing.assert_allclose(late, delay * price(jp.Call(100.0), "in", 3.0), atol=1e-6)


@long
def test_searches_and_fits_allow_for_the_delay():
    market, strikes = jp.Market(100.0, 0.05), np.array([90.0, 100.0, 110.0])
    prices = np.exp(-0.05 * 3.0) * black(100 * np.exp(0.05), strikes, 1.0, 0.3)
    option = jp.Option(jp.Call(strikes), 1.0, payment=3.0)
    np.testing.assert_allclose(jp.implied_vol(prices, option, market, method=jp.Fourier()), 0.3, rtol=1e-7)
    for quotes in ({"prices": prices}, {"implied_vols": [0.3] * 3}):
        np.testing.assert_allclose(jp.calibrate(MODEL, option, market, **quotes).model.vol, 0.3, rtol=1e-7)


def test_a_payment_with_no_meaning_is_refused():
    for exercise in (jp.American(), jp.Bermudan([0.5])):
        with pytest.raises(ValueError, match=f"Option.payment is for European exercise; {type(exercise).__name__}"):
            jp.Option(jp.Put(100.0), 1.0, exercise, payment=1.1)
    with pytest.raises(ValueError, match="Option.payment must be at least Option.maturity"):
        jp.price(jp.Option(jp.Put(100.0), 1.0, payment=2 / 365), MODEL, jp.Market(100.0))
    with pytest.raises(ValueError, match="Option.payment takes numbers.*conventions.years"):
        jp.Option(jp.Put(100.0), 1.0, payment="2025-06-24")


@long
def test_greeks_under_a_local_vol_with_no_parameters():
    option, model = jp.Option(jp.Call([45.0, 50.0]), 1.0, payment=2.0), jp.LocalVol(lambda spot, time: 0.2 + 0 * spot)
    found, exact = (jp.greeks(option, each, jp.Market.futures(49.0, 0.05)) for each in (model, MODEL))
    for name in ("price", "delta", "gamma", "theta", "rho", "vega"):
        np.testing.assert_allclose(getattr(found, name), getattr(exact, name), rtol=1e-5, err_msg=name)
    assert isinstance(found.model, jp.LocalVol) and len(found.to_frame()) == 2


@long
def test_a_surface_is_fitted_to_options_that_are_paid_late():
    market = jp.Market.futures(100.0, 0.05)
    option = jp.Option(jp.Call(np.linspace(80, 120, 9)), [[0.5], [1.0]], payment=3.0)
    prices = jp.price(option, MODEL, market)
    for quotes in ({"prices": prices}, {"implied_vols": np.full((2, 9), 0.2)}):
        fit = jp.calibrate(jp.VolSurface, option, market, **quotes)
        np.testing.assert_allclose(jp.price(option, fit.model, market), prices, atol=2e-3)
        np.testing.assert_allclose(fit.residuals, 0.0, atol=2e-3)
