"""Asians, lookbacks and forward starts under Black-Scholes: published prices, identities, Greeks and bad input."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from path_truth import mean_driftless_maximum, mean_maximum, near
from reference import published

import jaxprice as jp

MONTHS = np.arange(1, 13) / 12
MODEL, MARKET = jp.BlackScholes(0.3), jp.Market(100.0, 0.05, 0.01)
# Geman and Yor's (1993) Laplace transform, inverted in 50 digits, differs from this published price in the tenth.
CORRECTED = {0.1091346673362: 0.109134667111738}


def price(payoff, on, model=MODEL, market=MARKET, maturity=1.0, **settings):
    return np.asarray(jp.price(jp.Option(payoff, maturity, on=on), model, market, **settings))


@pytest.mark.parametrize(
    "family",
    ["forward-start", "asian-heston", *(pytest.param(name, marks=pytest.mark.long) for name in ("asian", "lookback"))],
)
def test_published_prices(family):
    for case in published(family):
        found = jp.solve(*case.problem, tol=1e-11 if case.source.startswith("Lyasoff") else None)
        assert found.status == jp.Status.OK
        assert abs(found.price - CORRECTED.get(case.price, case.price)) <= case.accuracy, case


def test_hestons_geometric_asians_agree_to_every_printed_digit():
    for case in published("asian-heston"):
        assert jp.price(*case.problem) == near(case.price, abs=5.1e-5)


def test_one_fixing_is_a_european_and_past_ones_move_the_strike():
    european = jp.price(jp.Option(jp.Call(100.0), 0.5), MODEL, MARKET) * np.exp(-0.05 * 0.5)
    assert price(jp.Call(100.0), jp.Average([0.5])) == near(european, abs=1e-6)
    # Today's spot and two fixings at 85 are three quarters of the mean.
    seasoned = price(jp.Call(92.5), jp.Average([0.0, 0.5], so_far=85.0, past=2))
    assert seasoned == near(european / 4, abs=1e-6)
    repeated = price(jp.Call(50.0), jp.Average([0.5, 0.5], so_far=0.0, past=2))
    assert repeated == near(european / 2, abs=1e-6)


def test_an_average_that_is_decided_is_worth_its_mean():
    forward = (MARKET.forward(MONTHS).sum() + 12 * 90.0) / 24
    sure = price(jp.Call(40.0), jp.Average(MONTHS, so_far=90.0, past=12))
    assert sure == near(np.exp(-0.05) * (forward - 40.0), abs=1e-10)
    fixed = price(jp.Put(100.0), jp.Average([0.0], so_far=90.0, past=3))
    assert fixed == near(np.exp(-0.05) * 7.5, abs=1e-10)


def test_a_floating_strike_is_a_fixed_one_in_reverse():
    """Henderson and Wojakowski (2002): the rate and the yield change places."""
    floating = price(jp.Call(0.0), jp.Average(MONTHS, floating=True))
    reverse = price(jp.Put(100.0), jp.Average(1 - MONTHS[::-1]), market=jp.Market(100.0, 0.01, 0.05))
    assert floating == near(reverse, abs=1e-6)


def test_a_floating_geometric_mean_is_an_exchange_of_lognormals():
    spread = 0.3 * np.sqrt(np.minimum.outer(1 - MONTHS, 1 - MONTHS).mean())
    mean = price(jp.Call(0.0), jp.Average(MONTHS, geometric=True))
    exchange = jp.price(jp.Option(jp.Put(mean), 1.0), jp.BlackScholes(spread), jp.Market(100 * np.exp(-0.01)))
    assert price(jp.Put(0.0), jp.Average(MONTHS, geometric=True, floating=True)) == near(exchange, abs=1e-10)


def test_a_lookback_with_no_carry():
    vols = np.array([1e-5, 0.3, 2.0])
    found = price(jp.Put(0.0), jp.Maximum(floating=True), jp.BlackScholes(vols), jp.Market(100.0, 0.03, 0.03))
    np.testing.assert_allclose(found, 100 * np.exp(-0.03) * (mean_driftless_maximum(vols) - 1), atol=1e-6)


def test_a_discrete_lookback_ignores_dates_after_maturity():
    found = price(jp.Call(0.0), jp.Maximum(MONTHS), maturity=0.75)
    assert found == near(100 * np.exp(-0.05 * 0.75) * mean_maximum(0.3, 0.04, 0.75, 9), abs=1e-6)


def test_an_average_of_a_normal_futures_price():
    futures, model = jp.Market.futures(-1.0, 0.02), jp.Bachelier(4.0)
    variances = np.minimum.outer(MONTHS, MONTHS).mean(), np.minimum.outer(1 - MONTHS, 1 - MONTHS).mean(), 1 / 3
    readings = (-1.0, jp.Average(MONTHS)), (0.0, jp.Average(MONTHS, floating=True)), (-1.0, jp.Average())
    for variance, (strike, on) in zip(variances, readings, strict=True):
        at_the_money = np.exp(-0.02) * 4.0 * np.sqrt(variance / (2 * np.pi))
        assert price(jp.Call(strike), on, model, futures) == near(at_the_money, abs=1e-12)


def test_at_expiry_and_paid_later():
    seasoned = jp.Average(geometric=True, so_far=121.0, past=[0.0, 1.0])
    np.testing.assert_allclose(price(jp.Call(90.0), seasoned, maturity=0.0), [10.0, 31.0])
    starts = jp.Return([0.0, 0.5, 1.0], in_shares=True)
    late = jp.price(jp.Option(jp.Put(1.1), 1.0, payment=1.5, on=starts), MODEL, MARKET)
    plain = jp.price(jp.Option(jp.Put(110.0), [1.0, 0.5, 0.0]), MODEL, MARKET)
    np.testing.assert_allclose(late, plain * np.exp(-0.01 * starts.start - 0.05 * 0.5), atol=1e-10)


@pytest.mark.parametrize(
    "on",
    [
        jp.Average(geometric=True),
        jp.Average(geometric=True, so_far=90.0, past=0.5),
        pytest.param(jp.Average(so_far=90.0, past=0.5), marks=pytest.mark.long),
        pytest.param(jp.Maximum(so_far=100.0), marks=pytest.mark.long),
    ],
    ids=repr,
)
def test_greeks_satisfy_the_pricing_equation(on):
    """It holds since theta lets a continuous mean gather today's spot."""
    found = jp.greeks(jp.Option(jp.Call(95.0), 1.0, on=on), MODEL, MARKET)
    assert found.status == jp.Status.OK
    balance = found.theta + 0.04 * 100 * found.delta + 0.045 * 100**2 * found.gamma
    assert balance == near(0.05 * found.price, abs=1e-5)


def test_a_forward_start_in_shares_is_a_holding_of_the_share():
    found = jp.greeks(jp.Option(jp.Call(1.1), 1.0, on=jp.Return(0.25, in_shares=True)), MODEL, MARKET)
    np.testing.assert_allclose(
        [100 * found.delta, found.gamma, found.theta], found.price * np.array([1, 0, 0.01]), atol=1e-10
    )


@pytest.mark.long
def test_reverse_mode_moves_todays_fixing_with_the_spot():
    def value(spot, vol, strike):
        option = jp.Option(jp.Put(strike), 1.0, on=jp.Average([0.0, 0.5, 1.0]))
        return jp.price(option, jp.BlackScholes(vol), jp.Market(spot, 0.05))

    at = np.array([100.0, 0.3, 103.0])
    steps = np.diag(1e-4 * at)
    differences = [(value(*(at + step)) - value(*(at - step))) / (2 * step.sum()) for step in steps]
    np.testing.assert_allclose(jax.jit(jax.grad(value, (0, 1, 2)))(*at), differences, rtol=1e-6)


@pytest.mark.long
def test_a_floating_minimum_with_a_strike_and_no_room_to_fall():
    """A minimum that is out of reach is a plain strike."""
    plain = jp.price(jp.Option(jp.DigitalCall(101.0), 1.0), MODEL, MARKET)
    assert price(jp.DigitalCall(100.0), jp.Minimum(floating=True, so_far=1.0)) == near(plain, abs=1e-8)


@pytest.mark.long
def test_a_payoff_of_ones_own():
    """The mean square of an average is a sum of lognormal moments."""
    forwards = np.asarray(MARKET.forward(MONTHS)) / 12
    square = forwards @ np.exp(0.09 * np.minimum.outer(MONTHS, MONTHS)) @ forwards
    own = jp.CustomPayoff(lambda mean: mean**2 / 100 + jnp.abs(mean - 105.0), [105.0])
    straddle = price(jp.Call(105.0), jp.Average(MONTHS)) + price(jp.Put(105.0), jp.Average(MONTHS))
    assert price(own, jp.Average(MONTHS)) == near(np.exp(-0.05) * square / 100 + straddle, abs=1e-5)


@pytest.mark.parametrize(
    ("terms", "model", "method", "message"),
    [
        ({"exercise": jp.American()}, MODEL, None, "Average with American exercise"),
        ({"barrier": jp.Barrier(80.0)}, MODEL, None, "Average with a Barrier"),
        ({"redemption": jp.Autocall([0.5], 100.0, 1.0)}, MODEL, None, "Average with Autocall"),
        ({}, jp.Bachelier(20.0), None, "Average under Bachelier"),
        ({}, MODEL, jp.ClosedForm(), r"an arithmetic Average under BlackScholes; use PDE\(\)"),
        ({}, MODEL, jp.PDE(scheme=jp.schemes.Pade()), "a grid or a scheme of your own"),
    ],
)
def test_what_is_not_built_is_refused_by_name(terms, model, method, message):
    with pytest.raises(ValueError, match=message):
        jp.price(jp.Option(jp.Call(100.0), 1.0, on=jp.Average(MONTHS), **terms), model, MARKET, method=method)


@pytest.mark.parametrize(
    ("on", "message"),
    [
        (jp.Average([0.5, 1.5]), "at least the last Average.times"),
        (jp.Average([0.5, 0.25]), "Average.times must be in increasing order"),
        (jp.Average(MONTHS, past=3), "unless Average.so_far"),
        (jp.Average([]), "Average.times is empty"),
        (jp.Average(geometric=True, so_far=0.0, past=1.0), "above 0 for a geometric mean"),
        (jp.Return(1.5), "Return.start must be at most Option.maturity"),
        (jp.Minimum(so_far=-1.0), "Minimum.so_far"),
    ],
)
def test_bad_terms_are_named(on, message):
    with pytest.raises(ValueError, match=message):
        price(jp.Call(100.0), on)
