"""The market: spot, rates, yields and dividends."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import date_slack, own_arithmetic
from jaxprice._core.conversion import as_array, as_list, as_numbers, broadcast
from jaxprice._core.fields import Numbers, Record, Rule, in_years, increasing, level, listed, parameter
from jaxprice._core.modules import replaced
from jaxprice._core.numpy_or_jax import is_on_host
from jaxprice._core.printing import shown

__all__ = ["Curve", "Dividends", "Market"]


class Curve(Record):
    """A rate or a yield that varies with time. Forward rates are flat between the nodes, and the last one continues.

    Args:
        times: The nodes, in years and strictly increasing.
        zero_rates: The continuously compounded rate from today to each node.

    Examples:
        >>> print(f"{jp.Market(100.0, jp.Curve([0.5, 2.0], [0.03, 0.04])).discount(2.0):.6f}")
        0.923116
    """

    times: Numbers = in_years(shared=True)
    zero_rates: Numbers = listed(usual=1.0)

    def __check_init__(self) -> None:
        if self.times.shape != self.zero_rates.shape or not self.times.size:
            raise ValueError(
                f"Curve.times and Curve.zero_rates need one shape, not empty; got {self.times.shape} "
                f"and {self.zero_rates.shape}"
            )

    def joint_rules(self) -> Iterator[Rule]:
        yield increasing("Curve.times", self.times)


class Dividends(Record):
    """Dated dividends. On each date the spot S drops to max(S (1 - proportional) - cash, 0).

    Args:
        times: The ex-dividend dates, in years and strictly increasing.
        cash: The amount on each date, or one amount for all.
        proportional: The share of the spot on each date, or one share for all.

    Examples:
        >>> print(jp.Market(100.0, dividends=jp.Dividends([0.25, 0.75], cash=1.5)).forward([0.5, 1.0]))
        [98.5 97. ]
    """

    times: Numbers = in_years(shared=True)
    cash: Numbers = listed(0.0)
    proportional: Numbers = listed(0.0, 0.999)

    def __init__(self, times: Any, cash: Any = 0.0, proportional: Any = 0.0) -> None:
        self.times = as_list(times)
        for name, value in (("cash", as_numbers(cash)), ("proportional", as_numbers(proportional))):
            if value.shape not in ((), (1,), self.times.shape):
                raise ValueError(f"Dividends.{name} has shape {value.shape}, but times has {self.times.shape}")
            setattr(self, name, as_array(broadcast(value, self.times.shape)))

    def joint_rules(self) -> Iterator[Rule]:
        yield increasing("Dividends.times", self.times)


def _rate(value: Any) -> Array | Curve:
    return value if isinstance(value, Curve) else as_array(value)


def _dividends(value: Any) -> Dividends | None:
    if value is not None and not isinstance(value, Dividends):
        raise ValueError(f"Market.dividends must be Dividends(times, cash, proportional), got {value!r}")
    return value if value is not None and value.times.size else None


def _forward_rates(curve: Curve, xp: Any = jnp) -> Array:
    lengths = xp.diff(curve.times, prepend=0.0)
    growth = xp.diff(curve.times * curve.zero_rates, prepend=0.0)
    return xp.where(lengths > 0, growth / xp.where(lengths > 0, lengths, 1.0), curve.zero_rates)


def _segment(curve: Curve, time: Any, xp: Any = jnp) -> Array:
    return xp.sum(xp.asarray(time)[..., None] > curve.times[:-1], axis=-1)


@own_arithmetic
def _integral(rate: Array | Curve, time: Any) -> Array:
    if not isinstance(rate, Curve):
        return rate * time
    xp: Any = np if is_on_host(rate.times) and is_on_host(time) else jnp  # so that `conventions` compiles nothing
    i, times = _segment(rate, time, xp), xp.asarray(rate.times)
    return (times * rate.zero_rates)[i] + _forward_rates(rate, xp)[i] * (time - times[i])


@own_arithmetic
def _instant(rate: Array | Curve, time: Any) -> Array:
    return _forward_rates(rate)[_segment(rate, time)] if isinstance(rate, Curve) else rate


class Market(Record):
    """Today's spot, rates and dividends.

    Args:
        spot: The price of the underlying: above 0, except under `Bachelier`.
        rate: The continuously compounded interest rate, as a decimal or a `Curve`.
        dividend_yield: A continuous yield, borrow cost or foreign rate, given like `rate`. It reads None in a market
            made by `Market.futures`.
        dividends: Dated `Dividends`, or None.

    Examples:
        >>> print(f"{jp.Market(100.0, rate=0.05, dividend_yield=0.01).forward(1.0):.4f}")
        104.0811
    """

    spot: Numbers = level(strict=True)
    rate: Numbers | Curve = parameter(usual=1.0, converter=_rate, default=0.0)
    dividend_yield: Numbers | Curve = parameter(usual=1.0, converter=_rate, default=0.0)
    dividends: Dividends | None = parameter(converter=_dividends, default=None)

    @staticmethod
    def futures(price: Any, rate: Any = 0.0) -> "Market":
        """The market of an option on a futures or forward price, which does not drift whatever the rate.

        Delta is per unit of that price, and rho holds it fixed. Under `BlackScholes` this is Black's (1976) model.

        Args:
            price: The futures price, which is kept as `spot`.
            rate: The rate that discounts the premium, as a decimal or a `Curve`; 0 if the premium is margined.

        Examples:
            >>> option, futures = jp.Option(jp.Call(50.0), 0.3846), jp.Market.futures(49.0, 0.05)
            >>> print(f"{jp.greeks(option, jp.BlackScholes(0.2), futures).rho:.4f}")
            -0.7471
        """
        return replaced(Market(price, rate), dividend_yield=None)

    @property
    def is_futures(self) -> bool:
        """Whether it was made by `Market.futures`."""
        return self.dividend_yield is None

    def __repr__(self) -> str:
        if self.is_futures:
            return f"Market.futures(price={shown(self.spot)}, rate={shown(self.rate)})"
        return super().__repr__()

    def discount(self, time: Any) -> Array:
        """Today's value of 1 paid at `time`."""
        return jnp.exp(-self.interest(as_array(time, "time")))

    @own_arithmetic
    def forward(self, time: Any) -> Array:
        """The forward price for `time`, taking every cash dividend to be paid in full."""
        time, spot = as_array(time, "time"), self.spot
        if (paid := self.dividends) is not None:
            # The dates take a first axis, in front of those of the batch.
            rank = max(time.ndim, spot.ndim, self.carry(0.0).ndim)
            dates, cash, share = (part.reshape(-1, *(1,) * rank) for part in jax.tree.leaves(paid))
            due = (dates > 0) & (dates <= time * (1 + date_slack()))
            kept = jnp.cumprod(jnp.where(due, 1 - share, 1.0), axis=0)
            spot = kept[-1] * (spot - jnp.sum(jnp.where(due, cash * jnp.exp(-self.carry(dates)) / kept, 0.0), axis=0))
        return spot * jnp.exp(self.carry(time))

    # The rest is for pricing methods, the library's and your own.

    @property
    def effective_yield(self) -> Array | Curve:
        """What the drift is short of the rate by: the `dividend_yield`, or for a futures price the rate itself."""
        return self.rate if self.is_futures else self.dividend_yield

    def interest(self, time: Any) -> Array:
        """The rate, integrated from today to `time`."""
        return _integral(self.rate, time)

    def carry(self, time: Any) -> Array:
        """The rate less the yield, integrated from today to `time`."""
        return _integral(self.rate, time) - _integral(self.effective_yield, time)

    def rates_at(self, time: Any) -> tuple[Array, Array]:
        """The instantaneous rate and yield."""
        return _instant(self.rate, time), _instant(self.effective_yield, time)

    @property
    def rate_changes(self) -> list[Array]:
        """The dates on which a forward rate changes, one array for each curve."""
        return [rate.times[:-1] for rate in (self.rate, self.dividend_yield) if isinstance(rate, Curve)]

    @property
    def is_flat(self) -> bool:
        """Whether the rates are constant and there are no dividend dates."""
        return not self.rate_changes and self.dividends is None
