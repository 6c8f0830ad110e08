"""The errors of Greeks, the further Greeks, and prices that turn into NaN."""

import equinox as eqx
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pandas as pd
import pytest

import jaxprice as jp

STRIKES, MODEL, MARKET = np.array([90.0, 100.0, 115.0]), jp.BlackScholes(0.25), jp.Market(100.0, 0.04, 0.01)
PUTS = jp.Option(jp.Put(STRIKES), 0.75)
ALSO = ("vanna", "volga", "charm", "speed", "dividend_rho")
# The order of each derivative in the spot, the time, the rate, the yield and the vol.
ORDERS = {
    "delta": (1, 0, 0, 0, 0),
    "gamma": (2, 0, 0, 0, 0),
    "theta": (0, 1, 0, 0, 0),
    "rho": (0, 0, 1, 0, 0),
    "vega": (0, 0, 0, 0, 1),
    "vanna": (1, 0, 0, 0, 1),
    "volga": (0, 0, 0, 0, 2),
    "charm": (1, 1, 0, 0, 0),
    "speed": (3, 0, 0, 0, 0),
    "dividend_rho": (0, 0, 0, 1, 0),
}


def exact(name):
    def of(strike):
        def put(spot, now, rate, dividend_yield, vol):
            forward, spread = spot * mpmath.exp((rate - dividend_yield) * (0.75 - now)), vol * mpmath.sqrt(0.75 - now)
            d = mpmath.log(forward / strike) / spread + spread / 2
            return mpmath.exp(rate * (now - 0.75)) * (strike * mpmath.ncdf(spread - d) - forward * mpmath.ncdf(-d))

        with mpmath.workdps(40):
            return float(mpmath.diff(put, (100, 0, 0.04, 0.01, 0.25), ORDERS[name]))

    return np.array([of(strike) for strike in STRIKES])


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.long)


@pytest.mark.parametrize(
    "model, method, tol",
    [
        (MODEL, jp.ClosedForm(), 1e-11),
        slow(jp.Heston(0.0625, 0.0, 0.0625, 0.0, 0.0), jp.Fourier(), 1e-8),
        slow(jp.CEV(0.25, 1.0), jp.PDE(), 1e-6),
        slow(MODEL, jp.PDE(), 1e-4),
    ],
)
def test_each_greek_is_within_its_error(model, method, tol):
    greeks = jp.greeks(PUTS, model, MARKET, method=method, tol=tol, also=ALSO)
    for name in ORDERS:
        truth, error = exact(name), getattr(greeks.errors, name)
        assert np.all(np.abs(getattr(greeks, name) - truth) <= error), name
        assert np.all(error < 1e4 * tol * np.abs(truth).max()), name
    assert list(greeks.to_frame(errors=True))[-3:] == ["errors.speed", "errors.dividend_rho", "status"]


def test_the_market_by_node():
    market = jp.Market(100.0, jp.Curve([0.5, 1.0, 2.0], [0.04] * 3), 0.01)
    found = jp.greeks(PUTS, MODEL, market, also="market").market
    # The interest up to 0.75 is half that up to each of the first two nodes.
    np.testing.assert_allclose(found.rate.zero_rates, exact("rho")[:, None] / 0.75 * [0.25, 0.5, 0.0], atol=1e-10)
    np.testing.assert_allclose([found.spot, found.dividend_yield], [exact("delta"), exact("dividend_rho")], rtol=1e-11)
    assert found.dividends is None and jp.greeks(PUTS, MODEL, MARKET).vanna is None
    with pytest.raises(ValueError, match="vanna, volga.*got 'zomma'"):
        jp.greeks(PUTS, MODEL, MARKET, also=["zomma"])


@pytest.mark.long
def test_the_market_by_dividend():
    def market(cash):
        return jp.Market(100.0, 0.04, 0.01, jp.Dividends([0.2, 0.6, 0.9], cash))

    american = jp.Option(PUTS.payoff, 0.75, jp.American())
    found = jp.greeks(american, MODEL, market([1.0] * 3), also="market").market.dividends.cash
    for i, step in enumerate(0.05 * np.eye(3)):
        up, down = (jp.price(american, MODEL, market(1 + sign * step), tol=1e-6) for sign in (1, -1))
        np.testing.assert_allclose(found[:, i], (up - down) / 0.1, atol=1e-3)


class Rippled(jp.methods.Method):
    """Its price is right to 1e-9, and its gamma is not, until it makes an effort."""

    efforts: int = eqx.field(static=True)

    def refusal(self, option, model, market):
        return None

    def most_effort(self):
        return self.efforts

    def estimate(self, option, model, market, resolution):
        ripple = 1e-9 * jnp.cos(100 * (market.spot - 100)) * (resolution.effort == 0)
        found = jp.ClosedForm().estimate(option, model, market, resolution)
        return jp.methods.Estimate(found.price + ripple, found.error + jnp.abs(ripple), gaps=(ripple,))


def test_a_greek_that_misses_is_flagged_then_refined_or_named():
    traced = jax.jit(lambda: jp.greeks(PUTS, MODEL, MARKET, method=Rippled(1)))()
    assert np.all(traced.status == jp.Status.INACCURATE)
    np.testing.assert_allclose(traced.errors.gamma, np.abs(traced.gamma - exact("gamma")), rtol=1e-3)
    np.testing.assert_allclose(jp.greeks(PUTS, MODEL, MARKET, method=Rippled(1)).gamma, exact("gamma"), rtol=1e-11)
    with pytest.warns(jp.AccuracyWarning, match=r"3 of 3 options.*: gamma \([^,]*\)\. ") as warned:
        jp.greeks(PUTS, MODEL, MARKET, method=Rippled(0))
    assert warned[0].filename == __file__


def test_strict_prices_are_nan_where_they_miss():
    def price(spot, tol):
        return jp.price(PUTS, MODEL, jp.Market(spot), method=Rippled(0), tol=tol, strict=True).sum()

    assert np.isfinite(jax.jit(jax.value_and_grad(price), static_argnums=1)(100.0, 1e-8)).all()
    assert np.isnan(jax.jit(jax.value_and_grad(price), static_argnums=1)(100.0, 1e-12)).all()
    with pytest.warns(jp.AccuracyWarning):
        assert np.isnan(price(100.0, 1e-12))


def test_a_book_has_them_too():
    rows = pd.DataFrame({"type": "put", "strike": STRIKES, "maturity": 0.75, "quantity": [1, 2, 3]})
    book = jp.chains.price_book(rows, MODEL, MARKET, also=("volga", "market"), errors=True)
    assert book.totals["volga"] == pytest.approx(exact("volga") @ [1, 2, 3])
    assert book.totals["market.rate"] == pytest.approx(exact("rho") @ [1, 2, 3])
    assert np.all(np.abs(book.results["volga"] - exact("volga")) <= book.results["volga_error"])


@pytest.mark.long
def test_a_batch_of_barriers_under_a_local_vol():
    option = jp.Option(PUTS.payoff, 0.75, barrier=jp.Barrier(upper=np.array([110.0, 120.0, 130.0])))
    found, truth = (jp.greeks(option, model, MARKET) for model in (jp.CEV(0.25, 1.0), MODEL))
    for name in ("delta", "gamma", "theta", "rho", "vega"):
        assert np.all(np.abs(getattr(found, name) - getattr(truth, name)) <= getattr(found.errors, name) + 1e-10), name


def test_the_side_that_is_given_where_a_greek_does_not_exist():
    expired = jp.greeks(jp.Option(jp.Put(STRIKES), np.zeros(3)), MODEL, MARKET)
    np.testing.assert_array_equal([expired.delta, expired.gamma], [[0, -0.5, -1], [0, 0, 0]])
    hit = jp.greeks(jp.Option(jp.Call(90.0), 1.0, barrier=jp.Barrier(100.0)), MODEL, MARKET)
    assert hit.delta == hit.gamma == 0


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "dividends"),
    [(jp.BlackScholes(0.2), jp.Dividends(0.5, 4.0)), (jp.Heston(0.04, 2.0, 0.04, 0.3, -0.6), None)],
    ids=["one factor", "two factors"],
)
def test_with_no_rates_an_american_put_has_the_europeans_rho(model, dividends):
    market, greeks = jp.Market([60.0, 80.0, 100.0], dividends=dividends), jax.jit(jp.greeks)
    american, european = (
        greeks(jp.Option(jp.Put(100.0), 1.0, exercise), model, market) for exercise in (jp.American(), jp.European())
    )
    np.testing.assert_array_equal(american.status, jp.Status.OK)
    np.testing.assert_allclose(american.rho, european.rho, atol=0.02, rtol=0)


@pytest.mark.long
@pytest.mark.parametrize(("method", "tol"), [(jp.PDE(), 1e-5), (jp.ExerciseBoundary(), 1e-7)], ids=["PDE", "boundary"])
def test_gamma_from_the_wrong_side_of_the_boundary_is_flagged(method, tol):
    strike, vol, rate, dividend_yield = 383.5, 0.135, 0.0434, 0.0738
    option, model = jp.Option(jp.Call(strike), 0.155, jp.American()), jp.BlackScholes(vol)
    edge = jp.solve(option, model, jp.Market(400.0, rate, dividend_yield), tol=1e-10).boundary.lower[0]
    away = np.outer([-1.0, 1.0], np.geomspace(3e-8, 1e-4, 8)).ravel()
    market = jp.Market(edge * np.exp(away), rate, dividend_yield)
    greeks = jax.jit(lambda market: jp.greeks(option, model, market, method=method, tol=tol))(market)
    # On the boundary theta is zero and delta is 1, which fixes gamma.
    jump = 2 * (dividend_yield * edge - rate * strike) / (vol * edge) ** 2
    wrong = np.abs(greeks.gamma - np.where(away < 0, jump, 0.0)) > jump / 2
    assert np.all(greeks.status[wrong] == jp.Status.INACCURATE) and np.all(greeks.errors.gamma[wrong] > 0.9 * jump)
    assert wrong.any() or method != jp.PDE()
