"""Strikes from deltas and back, against QuantLib's BlackDeltaCalculator and the library's own Greeks."""

import itertools

import jax
import numpy as np
import pytest
from scipy.stats import norm

import jaxprice as jp
from jaxprice.conventions import (
    atm_strike,
    delta_from_strike,
    smile_from_quotes,
    strike_from_delta,
    vols_from_risk_reversal,
)

FX = jp.Market(1.10, 0.04, 0.02)
STYLES = [{"kind": kind, "premium_adjusted": adjusted} for adjusted in (False, True) for kind in ("spot", "forward")]
# QuantLib 1.44 at a vol of 0.12 and 1.5 years: the strikes of deltas -0.25 and 0.1, and the delta-neutral strike.
QUANTLIB = [
    (1.04130451206, 1.37979710249, 1.14580813156),
    (1.03767313501, 1.38328212176, 1.14580813156),
    (1.0307478176, 1.37168283371, 1.12132405587),
    (1.02738740917, 1.37526537222, 1.12132405587),
]


@pytest.mark.parametrize(("style", "expected"), list(zip(STYLES, QUANTLIB, strict=True)))
def test_quantlibs_strikes(style, expected):
    np.testing.assert_allclose(strike_from_delta([-0.25, 0.1], 0.12, 1.5, FX, **style), expected[:2], rtol=1e-8)
    neutral = atm_strike(0.12, 1.5, FX, premium_adjusted=style["premium_adjusted"])
    assert neutral == pytest.approx(expected[2], rel=1e-10)
    assert abs(delta_from_strike(neutral, 0.12, 1.5, FX, is_call=[True, False], **style).sum()) < 1e-14


def test_against_quantlib_itself():
    ql = pytest.importorskip("QuantLib")
    kinds = ql.DeltaVolQuote.Spot, ql.DeltaVolQuote.Fwd, ql.DeltaVolQuote.PaSpot, ql.DeltaVolQuote.PaFwd
    cases = itertools.product(zip(STYLES, kinds, strict=True), (-0.6, -0.05, 0.02, 0.3), (0.05, 0.3), (0.02, 1, 3))
    for (style, kind), delta, vol, time in cases:
        side = ql.Option.Call if delta > 0 else ql.Option.Put
        theirs = ql.BlackDeltaCalculator(side, kind, 1.10, np.exp(-0.04 * time), np.exp(-0.02 * time), vol * time**0.5)
        strike = strike_from_delta(delta, vol, time, FX, **style)
        assert strike == pytest.approx(theirs.strikeFromDelta(delta), rel=1e-8)
        assert theirs.deltaFromStrike(strike) == pytest.approx(delta, abs=1e-12)


@pytest.mark.parametrize("style", STYLES)
def test_a_strike_comes_back_from_its_delta(style):
    rng = np.random.default_rng(0)
    vol, time, is_call = 10 ** rng.uniform(-3, 0, 4000), 10 ** rng.uniform(-3, 1.3, 4000), rng.random(4000) < 0.5
    deviation = vol * time**0.5
    strike = 1.10 * np.exp(0.02 * time + deviation * np.where(is_call, 1, -1) * rng.uniform(-3, 8, 4000))
    delta = delta_from_strike(strike, vol, time, FX, is_call=is_call, **style)
    falling = delta_from_strike(strike * (1 + 0.01 * deviation), vol, time, FX, is_call=is_call, **style) < delta
    rising_before = delta_from_strike(strike * (1 - 0.01 * deviation), vol, time, FX, is_call=is_call, **style) < delta
    sure = falling & ~rising_before & (np.abs(delta) < 5) & (np.abs(np.log(strike / 1.10)) < 3)
    back = strike_from_delta(np.where(np.abs(delta) < 5, delta, np.nan), vol, time, FX, or_nan=True, **style)
    assert sure.mean() > 0.8
    np.testing.assert_allclose(back[sure], strike[sure], rtol=1e-9)
    assert np.all(back[~falling & is_call & (delta > 0)] >= strike[~falling & is_call & (delta > 0)])


def test_the_spot_delta_is_the_greek():
    market = jp.Market(1.10, jp.Curve([0.5, 2.0], [0.03, 0.05]), jp.Curve([1.0], [0.02]))
    greeks = jp.greeks(jp.Option(jp.Put(1.05), 1.5), jp.BlackScholes(0.12), market)
    for adjusted in (False, True):
        delta = delta_from_strike(1.05, 0.12, 1.5, market, is_call=False, premium_adjusted=adjusted)
        assert delta == pytest.approx(float(greeks.delta - adjusted * greeks.price / 1.10), abs=1e-13)


def test_an_unreachable_delta_says_so():
    peak = delta_from_strike(np.geomspace(0.1, 3, 200_001), 0.5, 4.0, FX, premium_adjusted=True).max()
    assert np.isfinite(strike_from_delta(peak, 0.5, 4.0, FX, premium_adjusted=True))
    with pytest.raises(ValueError, match=f"between 0 and {peak:.6g} .* at index 1"):
        strike_from_delta([0.1, peak + 1e-9], 0.5, 4.0, FX, premium_adjusted=True)
    for delta in (0.0, 0.99, -0.99):
        with pytest.raises(ValueError, match="no strike has this delta"):
            strike_from_delta(delta, 0.1, 1.0, FX)
    found = strike_from_delta([0.25, 0.99, np.nan], 0.1, 1.0, FX, or_nan=True)
    assert np.isnan(found).tolist() == [False, True, True]
    with pytest.warns(jp.InputWarning, match="vol = 7.5"):
        strike_from_delta(0.25, 7.5, 0.01, FX)


def test_traced_calls_match_and_have_derivatives():
    def strike(delta, vol):
        return strike_from_delta(delta, vol, 1.5, FX, premium_adjusted=True)

    deltas = np.array([-1.2, -0.25, 0.25, 0.95])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(strike, 1), (0, None)))(deltas, 0.12)
    np.testing.assert_allclose(values[:3], strike(deltas[:3], 0.12), rtol=1e-13)
    bumped = (strike(deltas[:3], 0.12 + 1e-6) - strike(deltas[:3], 0.12 - 1e-6)) / 2e-6
    np.testing.assert_allclose(slopes[:3], bumped, atol=1e-8)
    assert np.isnan(values[3]) and slopes[3] == 0


def test_a_bare_call_compiles_nothing(caplog):
    market = jp.Market(1.10, jp.Curve([0.5, 2.0, 3.0], [0.03, 0.05, 0.05]), 0.02)
    with jax.log_compiles():
        strike_from_delta(np.full((7, 3), 0.25), 0.1, [1.0, 2.0, 3.0], market, premium_adjusted=True)
    assert not caplog.records


def test_risk_reversals_and_butterflies():
    put, call = vols_from_risk_reversal(0.10, [-0.01, 0.02], 0.003)
    np.testing.assert_allclose([call - put, (call + put) / 2 - 0.10], [[-0.01, 0.02], [0.003, 0.003]])
    with pytest.raises(ValueError, match="leaves one side a vol of -0.147"):
        vols_from_risk_reversal(0.10, 0.5, 0.003)


@pytest.mark.parametrize("style", STYLES)
def test_a_smile_has_its_quoted_deltas(style):
    strikes, vols = smile_from_quotes(0.10, [-0.01, -0.02], [0.003, 0.01], 1.5, FX, delta=[0.25, 0.1], **style)
    np.testing.assert_allclose(vols, [[0.108, 0.1, 0.098], [0.12, 0.1, 0.1]])
    puts, calls = (delta_from_strike(strikes, vols, 1.5, FX, is_call=side, **style) for side in (False, True))
    np.testing.assert_allclose([-puts[:, 0], calls[:, 2]], [[0.25, 0.1]] * 2)
    np.testing.assert_allclose(calls[:, 1], -puts[:, 1])


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("risk_reversal", [0.0, 0.01, -0.05])
def test_the_smile_returns_the_brokers_strangle(style, risk_reversal):
    strikes, vols = smile_from_quotes(0.16, risk_reversal, 0.004, 1.0, FX, strangle="market", **style)
    assert vols[2] - vols[0] == pytest.approx(risk_reversal) and vols[1] == 0.16
    wings = strike_from_delta([-0.25, 0.25], 0.164, 1.0, FX, **style)
    places = norm.cdf(np.log(float(FX.forward(1.0)) / np.append(strikes, wings)) / 0.16)
    on_smile = np.exp(np.polyval(np.polyfit(places[:3], np.log(vols), 2), places[3:]))
    prices = jp.price(jp.Option(jp.Vanilla(wings, [False, True]), 1.0), jp.BlackScholes([on_smile, [0.164] * 2]), FX)
    np.testing.assert_allclose(*np.sum(np.asarray(prices), axis=1), rtol=1e-11)


def test_a_strangle_that_three_points_do_not_settle_draws_a_warning():
    with pytest.warns(jp.AccuracyWarning, match="1 of 2 market strangles"):
        smile_from_quotes(0.147, [-0.01, -0.121], [0.015, 0.038], 1.0, FX, delta=0.1, strangle="market")


@pytest.mark.long
def test_the_brokers_strangle_is_differentiable():
    def smile(risk_reversal):
        return smile_from_quotes(0.16, risk_reversal, 0.004, 1.0, FX, strangle="market", premium_adjusted=True).strikes

    slopes = jax.jit(jax.vmap(jax.jacrev(smile)))(np.array([-0.05]))
    np.testing.assert_allclose(slopes[0], (smile(-0.05 + 1e-5) - smile(-0.05 - 1e-5)) / 2e-5, atol=1e-6)
