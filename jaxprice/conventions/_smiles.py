"""Smiles quoted as an at-the-money vol, risk reversals and butterflies."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from jaxprice._core.fields import Range
from jaxprice._core.status import AccuracyWarning
from jaxprice.conventions._arrays import SIGNED, VOL, Arrays, choice, quietly
from jaxprice.conventions._deltas import AT_THE_MONEY, Expiry, expiry
from jaxprice.market import Market

# How far a second curve through the three points, a variance that is a parabola in the log strike, may move the outer
# vols without a warning. It is a share of the vol at the money, and about a liquid currency's half spread.
_MOST_DOUBT = 0.01


@quietly
def vols_from_risk_reversal(atm_vol: Any, risk_reversal: Any, butterfly: Any) -> tuple[Any, Any]:
    """The vols of the put and of the call at the delta for which a risk reversal and a butterfly are quoted.

    Args:
        atm_vol: The at-the-money vol.
        risk_reversal: The call's vol less the put's.
        butterfly: The mean of the two, less `atm_vol`: the smile strangle.

    Examples:
        >>> put, call = jp.conventions.vols_from_risk_reversal(0.10, -0.01, 0.003)
        >>> print(f"{put:.3f} {call:.3f}")
        0.108 0.098
    """
    arrays = Arrays(atm_vol, risk_reversal, butterfly)
    mean = arrays.read("atm_vol", atm_vol, VOL) + arrays.read("butterfly", butterfly, SIGNED)
    put, call = _wings(arrays, mean, arrays.read("risk_reversal", risk_reversal, SIGNED))
    return arrays.result(put), arrays.result(call)


def _wings(arrays: Arrays, mean: Any, risk_reversal: Any) -> tuple[Any, Any]:
    lower = mean - arrays.xp.abs(risk_reversal) / 2
    arrays.require(lower > 0, "a risk reversal of {} leaves one side a vol of {}", risk_reversal, lower)
    mean = arrays.xp.where(lower > 0, mean, 0.1 + arrays.xp.abs(risk_reversal))
    return mean - risk_reversal / 2, mean + risk_reversal / 2


class Smile(NamedTuple):
    """What `smile_from_quotes` returns. The last axis of each array runs over the put, the money and the call.

    Attributes:
        strikes: The strikes.
        vols: The implied vol at each.

    Examples:
        >>> jp.conventions.smile_from_quotes([0.10, 0.11], -0.01, 0.003, [0.5, 1.0], market).strikes.shape
        (2, 3)
    """

    strikes: Any
    vols: Any


@quietly
def smile_from_quotes(
    atm_vol: Any,
    risk_reversal: Any,
    butterfly: Any,
    maturity: Any,
    market: Market,
    *,
    delta: Any = 0.25,
    kind: str = "spot",
    premium_adjusted: bool = False,
    atm: str = "delta_neutral",
    strangle: str = "smile",
    or_nan: bool = False,
) -> Smile:
    """The three strikes and vols of a smile that is quoted as an at-the-money vol, a risk reversal and a butterfly.

    Quotes that give no smile raise `ValueError` in a bare call, and give NaN in a traced one.

    Args:
        atm_vol: The at-the-money vol.
        risk_reversal: The call's vol less the put's.
        butterfly: What the strangle's vol exceeds `atm_vol` by.
        maturity: The time to expiry, in years.
        market: The spot and rates. For a currency, the foreign rate is the `dividend_yield`.
        delta: The size of the call's and the put's delta, such as 0.25 or 0.10.
        kind: "spot" or "forward": what the options are hedged with.
        premium_adjusted: Whether the premium is paid in the underlying, and so counts against the hedge.
        atm: "spot", "forward" or "delta_neutral".
        strangle: "smile" if the strangle's vol is the mean of the two vols. "market" for the brokers' quote, which is
            one vol that sets both strikes and the price of a strangle. The smile then returns that price, with its log
            vol a parabola in the delta of a call at `atm_vol`. A bare call warns if that choice matters.
        or_nan: Whether a bare call too gives NaN for an element with no answer.

    Examples:
        >>> strikes, vols = jp.conventions.smile_from_quotes(0.10, -0.01, 0.003, 1.0, jp.Market(1.10, 0.04, 0.02))
        >>> print(strikes.round(4), vols)
        [1.0513 1.1278 1.2028] [0.108 0.1   0.098]
    """
    arrays = Arrays(atm_vol, risk_reversal, butterfly, maturity, market, delta, or_nan=or_nan)
    quotes = _Quotes(
        arrays.read("atm_vol", atm_vol, VOL),
        arrays.read("risk_reversal", risk_reversal, SIGNED),
        arrays.read("delta", delta, Range(0.0, 0.5, strict=True)),
    )
    mean = quotes.vol + arrays.read("butterfly", butterfly, SIGNED)
    terms, atm = expiry(arrays, maturity, market, kind, premium_adjusted), choice("atm", atm, *AT_THE_MONEY)
    if choice("strangle", strangle, "smile", "market") == "market":
        mean = _matching_mean(terms, quotes, mean, atm)
    strikes, vols = quotes.pillars(terms, mean, atm)
    found = arrays.xp.broadcast_arrays(*map(arrays.result, strikes + vols))
    return Smile(arrays.xp.stack(found[:3], -1), arrays.xp.stack(found[3:], -1))


class _Quotes(NamedTuple):
    vol: Any
    risk_reversal: Any
    delta: Any

    def pillars(self, terms: Expiry, mean: Any, atm: str) -> tuple[list[Any], list[Any]]:
        """The strikes and the vols, given the `mean` of the outer two."""
        put, call = _wings(terms.arrays, mean, self.risk_reversal)
        strikes = [terms.strike(-self.delta, put), terms.at_the_money(self.vol, atm), terms.strike(self.delta, call)]
        return strikes, [put, self.vol, call]


def _matching_mean(terms: Expiry, quotes: _Quotes, one_vol: Any, atm: str) -> Any:
    """The mean of the outer vols at which the smile prices the brokers' strangle as `one_vol` does."""
    arrays, xp = terms.arrays, terms.arrays.xp
    arrays.require(one_vol > 0, "the butterfly leaves the strangle a vol of {}", one_vol)
    one_vol = xp.where(one_vol > 0, one_vol, quotes.vol)
    wings = terms.strike(-quotes.delta, one_vol), terms.strike(quotes.delta, one_vol)

    def miss(mean: Any, args: Any, rival: bool = False) -> Any:
        """The smile's price over the brokers', less 1. A trial that has no strikes is no fault of the quotes."""
        numbers, quotes, one_vol, wings = args
        trial = Expiry._make([Arrays(mean, args, or_nan=True), *numbers, terms.premium_adjusted])
        strikes, vols = quotes.pillars(trial, mean, atm)

        def smile(strike: Any) -> Any:
            places = [xp.log(trial.forward / each) / (quotes.vol * trial.root_time) for each in (strike, *strikes)]
            if rival:
                return xp.sqrt(_parabola(*places, *map(xp.square, vols)))
            return xp.exp(_parabola(*map(arrays.special.ndtr, places), *map(xp.log, vols)))

        def price(vol_at: Any) -> Any:
            return sum(trial.price(strike, vol_at(strike), sign) for strike, sign in zip(wings, (-1, 1), strict=True))

        return price(smile) / price(lambda _: one_vol) - 1

    def with_slope(mean: Any, args: Any) -> tuple[Any, Any]:
        step = xp.finfo(mean.dtype).eps ** 0.5 * mean
        here, beside = miss(mean, args), miss(mean + step, args)
        return here, (beside - here) / step

    args = terms[1:-1], quotes, one_vol, wings
    mean = arrays.newton(with_slope, xp.maximum(one_vol, 0.6 * xp.abs(quotes.risk_reversal)), args)
    found = xp.abs(miss(mean, args)) < xp.finfo(mean.dtype).eps ** 0.5
    arrays.require(found, "no smile with a risk reversal of {} prices the market strangle", quotes.risk_reversal)
    if arrays.on_host:
        doubt = np.abs(miss(mean, args, rival=True) / with_slope(mean, args)[1])
        if (loose := arrays.valid & ~(doubt <= _MOST_DOUBT * quotes.vol)).any():
            warnings.warn(
                f"{loose.sum()} of {loose.size} market strangles are too skewed for three points to settle: another "
                f"curve through them moves the outer vols by over {_MOST_DOUBT:.0%} of the vol at the money",
                AccuracyWarning,
                stacklevel=5,
            )
    return xp.where(found, mean, one_vol)


def _parabola(x: Any, a: Any, b: Any, c: Any, at_a: Any, at_b: Any, at_c: Any) -> Any:
    left, right = (at_b - at_a) / (b - a), (at_c - at_b) / (c - b)
    return at_a + (x - a) * (left + (x - b) * (right - left) / (c - a))
