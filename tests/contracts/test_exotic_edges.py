"""Exotic contracts at the edges of their terms, where the right value is known exactly."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from jaxprice.contracts._events import habits

MODEL, MARKET = jp.BlackScholes(0.2), jp.Market(100.0, 0.05)


class Fees(jp.contracts.Event):
    amount: jax.Array = jp.models.parameter()

    def before(self, held, index):
        return held - self.amount


@pytest.mark.long
def test_the_slope_in_a_cash_dividend_of_zero():
    """A call struck at zero is worth the mean of the forwards."""
    asian = jp.Option(jp.Call(0.0), 1.0, on=jp.Average([0.5, 1.0]))
    market = jp.Market(100.0, 0.05, dividends=jp.Dividends([0.25], proportional=0.02))
    slope = jp.greeks(asian, MODEL, market, also="market").market.dividends.cash
    np.testing.assert_allclose(slope, -np.exp(-0.05) * np.mean(np.exp(0.05 * np.array([0.25, 0.75]))), rtol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize(
    ("payoff", "on", "paid"),
    [
        (jp.Call(60.0), jp.Maximum([0.5], so_far=70.0), 10.0),
        (jp.Put(140.0), jp.Minimum([0.5], so_far=130.0), 10.0),
        (jp.Call(0.0), jp.Maximum([0.5], floating=True, so_far=70.0), 100 * np.exp(0.001) - 70),
    ],
)
def test_a_lookback_whose_dates_are_over_keeps_its_extreme(payoff, on, paid):
    np.testing.assert_allclose(
        jp.price(jp.Option(payoff, 0.02, on=on), MODEL, MARKET), paid * np.exp(-0.001), atol=1e-5
    )


def test_a_forward_sees_a_dividend_that_rounding_puts_after_it():
    assert 0.1 * 3 > 0.3
    assert jp.Market(100.0, dividends=jp.Dividends([0.1 * 3], proportional=0.03)).forward(0.3) == pytest.approx(97.0)


@pytest.mark.long
def test_a_holder_may_walk_away_from_fees():
    """The fee exceeds any gain from waiting, so the option ends on its first date."""
    option = jp.Option(jp.Put(100.0), 1.0, jp.Bermudan([0.25]), events=Fees([0.5], 50.0))
    european = jp.price(jp.Option(jp.Put(100.0), 0.25), MODEL, MARKET)
    np.testing.assert_allclose(jp.price(option, MODEL, MARKET), european, atol=1e-5)


@pytest.mark.long
def test_theta_leaves_an_amount_that_was_worked_out_from_the_dates():
    class Accruing(jp.contracts.Event):
        def before(self, held, index):
            return held + 8 * self.times[index]

    greeks = jp.greeks(jp.Option(jp.Cash(100.0), 1.0, events=Accruing([0.5])), MODEL, MARKET)
    np.testing.assert_allclose(greeks.theta, 0.05 * (100 * np.exp(-0.05) + 4 * np.exp(-0.025)), rtol=1e-6)


def test_an_event_that_reads_a_number_off_the_value_shares_no_solve():
    class Floored(jp.contracts.Event):
        def before(self, held, index):
            return held.at_or_below(80.0, jnp.maximum(held.at(80.0), 5.0))

    assert not habits(Floored([0.5])).linear and habits(Fees([0.5], 1.0)).linear


def test_a_values_breaks_may_be_a_list():
    assert np.array_equal((jp.contracts.Value(jnp.sqrt, [120.0]) + jp.Put(90.0)).breaks, [120.0, 90.0])
    assert jp.contracts.Value(jnp.sqrt, [120.0]).breaks.size == 1


@pytest.mark.long
def test_an_expired_asian_has_no_theta():
    option = jp.Option(jp.Call(90.0), 0.0, on=jp.Average(geometric=True, so_far=95.0, past=0.5))
    greeks = jp.greeks(option, MODEL, MARKET)
    assert greeks.price == pytest.approx(5.0) and greeks.theta == 0


@pytest.mark.long
def test_the_normal_vol_of_an_asian_near_the_money():
    asian, market = jp.Option(jp.Call([70.0, 70.05, 72.0]), 1.0, on=jp.Average([0.5, 1.0])), jp.Market.futures(70.0)
    prices = jp.price(asian, jp.Bachelier(20.0), market)
    np.testing.assert_allclose(jp.implied_vol(prices, asian, market, model=jp.Bachelier), 20.0, rtol=1e-6)


@pytest.mark.parametrize("method", [None, pytest.param(jp.PDE(), marks=pytest.mark.long)])
def test_a_compound_that_expires_today_pays_by_the_inner_price(method):
    inner = jp.Option(jp.Call(100.0), 1.0)
    held = 10.450583572185565
    found = jp.solve(
        jp.Option(jp.Call(held + np.array([-1e-3, 0.0, 1e-3])), 0.0, on=inner), MODEL, MARKET, method=method
    )
    np.testing.assert_allclose(found.price, [1e-3, 0.0, 0.0], atol=1e-6)
    assert np.all(found.status == jp.Status.OK)


@pytest.mark.long
def test_a_compound_that_expires_today_reads_its_barrier_at_todays_spot():
    barrier = jp.Barrier([99.999, 110.0], rebate=1.0)
    option = jp.Option(jp.Call(2.0), 0.0, barrier=barrier, on=jp.Option(jp.Call(100.0), 1.0))
    np.testing.assert_allclose(jp.price(option, MODEL, MARKET), [8.450583572185565, 1.0], atol=1e-6)


@pytest.mark.long
def test_a_compound_whose_options_have_both_expired_waits_for_the_inner_payment():
    option = jp.Option(jp.Call(1.0), 0.0, on=jp.Option(jp.Call(90.0), 0.0, payment=1.0))
    np.testing.assert_allclose(jp.price(option, MODEL, MARKET), 10 * np.exp(-0.05) - 1, rtol=1e-12)


@pytest.mark.long
def test_theta_beside_an_event_that_never_happens():
    """Against the closed form: alive, knocked out, and expired."""
    terms = jp.Put(100.0), [1.0, 1.0, 0.0], jp.European(), jp.Barrier([80.0, 101.0, 80.0], rebate=2.0)
    market = jp.Market(100.0, 0.05, 0.02)
    found = jp.greeks(jp.Option(*terms, redemption=jp.Autocall([0.5], 1e9, 0.0)), MODEL, market)
    np.testing.assert_allclose(found.theta, jp.greeks(jp.Option(*terms), MODEL, market).theta, atol=1e-5)
