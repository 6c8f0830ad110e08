"""Black-Scholes deltas as quotes of a strike, in the four conventions of Reiswich and Wystup (2010)."""

import math
from typing import Any, NamedTuple

from jaxprice._core.checks import are_valid_on_host, on_host, raise_if_invalid, screen
from jaxprice._core.conversion import as_declared
from jaxprice._core.fields import YEARS, Range
from jaxprice.conventions._arrays import POSITIVE, SIGNED, VOL, Arrays, choice, quietly
from jaxprice.market import Market

AT_THE_MONEY = "spot", "forward", "delta_neutral"


class Expiry(NamedTuple):
    """What a delta depends on besides the strike and the vol."""

    arrays: Arrays
    spot: Any
    forward: Any
    root_time: Any
    factor: Any  # the quoted delta over the forward delta
    premium_adjusted: bool

    def delta(self, strike: Any, vol: Any, sign: Any) -> Any:
        deviation, cdf = vol * self.root_time, self.arrays.special.ndtr
        centre = self.arrays.xp.log(self.forward / strike) / deviation
        if self.premium_adjusted:
            return sign * self.factor * strike / self.forward * cdf(sign * (centre - deviation / 2))
        return sign * self.factor * cdf(sign * (centre + deviation / 2))

    def price(self, strike: Any, vol: Any, sign: Any) -> Any:
        """Black's, undiscounted."""
        deviation, cdf = vol * self.root_time, self.arrays.special.ndtr
        d1 = self.arrays.xp.log(self.forward / strike) / deviation + deviation / 2
        return sign * (self.forward * cdf(sign * d1) - strike * cdf(sign * (d1 - deviation)))

    def strike(self, delta: Any, vol: Any) -> Any:
        arrays, xp = self.arrays, self.arrays.xp
        deviation, sign, size = vol * self.root_time, xp.where(delta > 0, 1.0, -1.0), xp.abs(delta) / self.factor
        most = xp.where(sign > 0, self._greatest_call(deviation), math.inf) if self.premium_adjusted else 1.0
        reachable = (size > 0) & (size < most)
        message = "no strike has this delta, which must lie between 0 and {} (0.25 means 25 delta); got {}"
        arrays.require(reachable, message, sign * most * self.factor, delta)
        size = xp.where(reachable, size, xp.minimum(most, 1.0) / 2)
        if not self.premium_adjusted:
            return self.forward * xp.exp(deviation * (deviation / 2 - sign * arrays.special.ndtri(size)))

        def miss(z: Any, args: Any) -> tuple[Any, Any]:
            """The logarithm of a delta over the one wanted, where z is d2 for a call and -d2 for a put."""
            tilt, level = args
            return arrays.special.log_ndtr(z) - tilt * z - level, xp.exp(self._log_hazard(z)) - tilt

        # That is concave, so Newton's steps rise to its lower root: a call's higher strike, which is the one quoted.
        level = xp.log(size) + deviation**2 / 2
        call = arrays.special.ndtri(xp.where(sign > 0, size, 0.5)) - deviation
        put = xp.maximum(arrays.special.ndtri(xp.minimum(size, 0.99)), level / deviation)
        z = arrays.newton(miss, xp.where(sign > 0, call, put), (sign * deviation, level))
        return self.forward * xp.exp(-deviation * (sign * z + deviation / 2))

    def at_the_money(self, vol: Any, kind: str) -> Any:
        if kind != "delta_neutral":
            return (self.spot if kind == "spot" else self.forward) + 0 * vol * self.forward
        return self.forward * self.arrays.xp.exp((-0.5 if self.premium_adjusted else 0.5) * (vol * self.root_time) ** 2)

    def _log_hazard(self, z: Any) -> Any:
        return -z * z / 2 - math.log(2 * math.pi) / 2 - self.arrays.special.log_ndtr(z)

    def _greatest_call(self, deviation: Any) -> Any:
        """The peak of a call's premium-adjusted forward delta, which falls to zero on either side."""
        xp = self.arrays.xp

        def miss(z: Any, level: Any) -> tuple[Any, Any]:
            hazard = self._log_hazard(z)
            return hazard - level, -z - xp.exp(hazard)

        z = self.arrays.newton(miss, 1.0 - deviation, xp.log(deviation))
        return xp.exp(self.arrays.special.log_ndtr(z) - deviation * (z + deviation / 2))


def expiry(arrays: Arrays, maturity: Any, market: Market, kind: str, premium_adjusted: bool) -> Expiry:
    if not isinstance(market, Market):
        raise ValueError(f"market must be a Market, such as Market(spot, rate, foreign_rate), got {market!r}")
    if choice("kind", kind, "spot", "forward") == "spot" and market.dividends is not None:
        raise ValueError("a spot delta is not a quote of a strike when there are dividend dates; use kind='forward'")
    time, market, xp = arrays.read("maturity", maturity, YEARS._replace(strict=True)), as_declared(market), arrays.xp
    if arrays.raises:
        raise_if_invalid(market)
    market, valid = (on_host(market), are_valid_on_host(market)) if arrays.on_host else screen(market)
    arrays.valid = arrays.valid & valid
    carry = xp.asarray(market.carry(time))
    forward = market.spot * xp.exp(carry) if market.dividends is None else xp.asarray(market.forward(time))
    arrays.require(forward > 0, "the dividends leave a forward of {}", forward)
    factor = xp.exp(carry - xp.asarray(market.interest(time))) if kind == "spot" else 1.0
    return Expiry(arrays, market.spot, forward, xp.sqrt(time), factor, bool(premium_adjusted))


@quietly
def strike_from_delta(
    delta: Any,
    vol: Any,
    maturity: Any,
    market: Market,
    *,
    kind: str = "spot",
    premium_adjusted: bool = False,
    or_nan: bool = False,
) -> Any:
    """The strike of the European option that has this Black-Scholes delta.

    Two strikes share a call's premium-adjusted delta, and this gives the higher, as the market does. A delta that no
    strike has raises `ValueError` in a bare call, and gives NaN in a traced one.

    Args:
        delta: Positive for a call and negative for a put; 0.25 is "25 delta".
        vol: The implied vol at that strike.
        maturity: The time to expiry, in years.
        market: The spot and rates. For a currency, the foreign rate is the `dividend_yield`.
        kind: "spot" or "forward": what the option is hedged with.
        premium_adjusted: Whether the premium is paid in the underlying, and so counts against the hedge.
        or_nan: Whether a bare call too gives NaN for an element with no answer.

    Examples:
        >>> print(jp.conventions.strike_from_delta([-0.25, 0.25], 0.1, 1.0, jp.Market(1.10, 0.04, 0.02)).round(4))
        [1.056  1.2046]
    """
    arrays = Arrays(delta, vol, maturity, market, or_nan=or_nan)
    delta, vol = arrays.read("delta", delta, SIGNED), arrays.read("vol", vol, VOL)
    return arrays.result(expiry(arrays, maturity, market, kind, premium_adjusted).strike(delta, vol))


@quietly
def delta_from_strike(
    strike: Any,
    vol: Any,
    maturity: Any,
    market: Market,
    *,
    is_call: Any = True,
    kind: str = "spot",
    premium_adjusted: bool = False,
) -> Any:
    """The Black-Scholes delta by which a European option at this strike is quoted.

    Args:
        strike: The strike, above 0.
        vol: The implied vol at that strike.
        maturity: The time to expiry, in years.
        market: The spot and rates. For a currency, the foreign rate is the `dividend_yield`.
        is_call: True for a call and false for a put. It broadcasts.
        kind: "spot" or "forward": what the option is hedged with.
        premium_adjusted: Whether the premium is paid in the underlying, and so counts against the hedge.

    Examples:
        >>> print(f"{jp.conventions.delta_from_strike(1.2046, 0.1, 1.0, jp.Market(1.10, 0.04, 0.02)):.3f}")
        0.250
    """
    arrays = Arrays(strike, vol, maturity, market, is_call)
    strike, vol = arrays.read("strike", strike, POSITIVE), arrays.read("vol", vol, VOL)
    sign = arrays.xp.where(arrays.read("is_call", is_call, Range(0.0, 1.0)) > 0, 1.0, -1.0)
    return arrays.result(expiry(arrays, maturity, market, kind, premium_adjusted).delta(strike, vol, sign))


@quietly
def atm_strike(
    vol: Any, maturity: Any, market: Market, *, atm: str = "delta_neutral", premium_adjusted: bool = False
) -> Any:
    """The strike that an at-the-money vol is quoted for.

    Args:
        vol: The at-the-money vol.
        maturity: The time to expiry, in years.
        market: The spot and rates.
        atm: "spot", "forward", or "delta_neutral" for the strike of a straddle with no delta.
        premium_adjusted: Whether that straddle's deltas are premium-adjusted.

    Examples:
        >>> print(f"{jp.conventions.atm_strike(0.1, 1.0, jp.Market(1.10, 0.04, 0.02)):.4f}")
        1.1278
    """
    arrays, atm = Arrays(vol, maturity, market), choice("atm", atm, *AT_THE_MONEY)
    vol = arrays.read("vol", vol, VOL)
    return arrays.result(expiry(arrays, maturity, market, "forward", premium_adjusted).at_the_money(vol, atm))
