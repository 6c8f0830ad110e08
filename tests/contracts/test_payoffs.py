"""Strikes of zero, and payoffs written outside the package."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxprice as jp
from jaxprice.contracts import Leg, Payoff
from jaxprice.models import parameter

MODEL, MARKET = jp.BlackScholes(0.25), jp.Market(100.0, 0.05, 0.02)
HESTON = jp.Heston(0.05, 1.5, 0.04, 0.6, -0.7)
ASSET, BOND = 100 * np.exp(-0.02), np.exp(-0.05)


@pytest.mark.long
@pytest.mark.parametrize(
    "model, method",
    [
        (MODEL, None),
        (HESTON, None),
        (jp.Merton(0.2, 0.5, -0.1, 0.2), None),
        (MODEL, jp.PDE()),
        (HESTON, jp.PDE()),
        (jp.CEV(0.4, 0.9), None),
    ],
)
def test_a_strike_of_zero_gives_the_asset_or_a_bond(model, method):
    greeks = jp.greeks(jp.Option(jp.Vanilla(0.0, [True, False]), 1.0), model, MARKET, method=method)
    np.testing.assert_allclose([greeks.price, greeks.delta], [[ASSET, 0], [ASSET / 100, 0]], atol=1e-9)
    np.testing.assert_allclose([greeks.gamma, greeks.vega], 0, atol=1e-8)
    assert jp.price(jp.Option(jp.DigitalCall(0.0), 1.0), model, MARKET, method=method) == pytest.approx(BOND, abs=1e-9)


def test_a_strike_of_zero_has_a_slope_and_an_exact_payoff():
    for model in (MODEL, HESTON):
        slope = jax.jacfwd(lambda strike, model: jp.price(jp.Option(jp.Call(strike), 1.0), model, MARKET))(0.0, model)
        assert slope == pytest.approx(-BOND)
    assert jp.Put(0.0)(0.0) == 0 and jp.price(jp.Option(jp.DigitalPut(0.0), 1.0), MODEL, MARKET) == 0


@pytest.mark.long
def test_a_strike_of_zero_with_exercise_barriers_and_dividends():
    # With a yield, the asset is best taken now. With none, it is taken before the dividend.
    american = jp.Option(jp.Vanilla(0.0, [True, False]), 1.0, jp.American())
    paying = jp.Market(100.0, 0.05, dividends=jp.Dividends([0.5], 2.0))
    for model, market in ((MODEL, MARKET), (MODEL, paying), (HESTON, MARKET)):
        np.testing.assert_allclose(jp.price(american, model, market), [100, 0], atol=1e-3)
    assert jp.price(jp.Option(jp.Call(0.0), 1.0), MODEL, paying) == pytest.approx(100 - 2 * BOND**0.5, abs=1e-5)
    barrier = jp.Barrier(80.0)
    parts = [
        jp.price(jp.Option(payoff, 1.0, barrier=barrier), MODEL, MARKET) for payoff in (jp.Call(50.0), jp.Cash(50.0))
    ]
    for method in (jp.ClosedForm(), jp.PDE()):
        whole = jp.price(jp.Option(jp.Call(0.0), 1.0, barrier=barrier), MODEL, MARKET, method=method)
        assert whole == pytest.approx(float(sum(parts)), abs=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("barrier", [None, jp.Barrier(upper=1e4)], ids=["forward", "backward"])
def test_a_digital_at_zero_does_not_silently_pay_on_absorbed_paths(barrier):
    # With beta = 0 and no rates the spot is a Brownian motion, which survives with the chance 2 N(1.25) - 1.
    option = jp.Option(jp.DigitalCall(0.0), 1.0, barrier=barrier)
    solution = jax.jit(jp.solve)(option, jp.CEV(80.0, 0.0), jp.Market(100.0))
    assert abs(solution.price - (2 * stats.norm.cdf(1.25) - 1)) <= solution.error + 1e-8


class GapCall(Payoff):
    """Pays `bonus`, and S - strike on top if S is above the trigger."""

    strike: jax.Array = parameter(0.0)
    trigger: jax.Array = parameter(0.0)
    bonus: jax.Array = parameter()

    def legs(self):
        return Leg(1.0, self.trigger, 1.0), Leg(self.trigger - self.strike, self.trigger, 1.0, digital=True)

    def constant(self):
        return self.bonus


class TwoPuts(Payoff):
    strike: jax.Array = parameter(0.0)

    def legs(self):
        return (Leg(2.0, self.strike, -1.0),)


class CappedSquare(Payoff):
    low: jax.Array = parameter(0.0)
    high: jax.Array = parameter(0.0)

    def __call__(self, spot):
        return jnp.where((spot > self.low) & (spot < self.high), spot**2 / 100, 0.0)

    def breakpoints(self):
        return self.low, self.high


def above(level, power):
    """Today's value of S^power, paid in a year if S is above `level`."""
    mean = np.log(100) + 0.03 - 0.25**2 / 2
    return (
        BOND
        * np.exp(power * mean + (power * 0.25) ** 2 / 2)
        * stats.norm.cdf((mean - np.log(level)) / 0.25 + power * 0.25)
    )


@pytest.mark.parametrize(
    "method", [jp.ClosedForm(), jp.Fourier(), pytest.param(jp.PDE(), marks=pytest.mark.long)], ids=repr
)
def test_a_payoff_of_mixed_legs(method):
    trigger = np.array([100.0, 110.0])
    found = jp.price(jp.Option(GapCall(95.0, trigger, 3.0), 1.0), MODEL, MARKET, method=method)
    np.testing.assert_allclose(found, above(trigger, 1) - 95 * above(trigger, 0) + 3 * BOND, atol=1e-6)


@pytest.mark.long
def test_legs_and_a_constant_behind_a_barrier():
    def value(payoff):
        return jp.price(jp.Option(payoff, 1.0, barrier=jp.Barrier(85.0)), MODEL, MARKET)

    parts = value(jp.Call(105.0)) + value(jp.DigitalCall(105.0, 10.0)) + value(jp.Cash(3.0))
    assert value(GapCall(95.0, 105.0, 3.0)) == pytest.approx(float(parts), abs=1e-10)


@pytest.mark.long
def test_a_weighted_leg_is_not_taken_for_one_put():
    two, one = (jp.price(jp.Option(p(100.0), 1.0, jp.American()), MODEL, MARKET) for p in (TwoPuts, jp.Put))
    assert two == pytest.approx(2 * float(one), abs=1e-3)


@pytest.mark.long
def test_a_payoff_that_is_a_function_of_its_fields():
    high = np.array([120.0, 150.0])
    found = jp.price(jp.Option(CappedSquare(90.0, high), 1.0), MODEL, MARKET)
    np.testing.assert_allclose(found, (above(90.0, 2) - above(high, 2)) / 100, atol=1e-6)
