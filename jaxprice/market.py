"""The market: spot, rates, yields and dividends."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.fields import Numbers, Record, Rule, as_array, as_list, increasing, listed, parameter

__all__ = ["Curve", "Dividends", "Market"]


class Curve(Record):
    """Continuously compounded zero rates at `times`, with flat forward rates between them and after the last."""

    times: Numbers = listed(0.0)
    zero_rates: Numbers = listed(usual=1.0)

    def __check_init__(self) -> None:
        if self.times.shape != self.zero_rates.shape or not self.times.size:
            raise ValueError(
                f"Curve.times and Curve.zero_rates need one shape, not empty; got {self.times.shape} "
                f"and {self.zero_rates.shape}"
            )

    def joint_rules(self) -> Iterator[Rule]:
        yield increasing("Curve.times", self.times)

    def _forward_rates(self) -> Array:
        lengths = jnp.diff(self.times, prepend=0.0)
        growth = jnp.diff(self.times * self.zero_rates, prepend=0.0)
        return jnp.where(lengths > 0, growth / jnp.where(lengths > 0, lengths, 1.0), self.zero_rates)

    def _segment(self, time: Any) -> Array:
        return jnp.sum(jnp.asarray(time)[..., None] > self.times[:-1], axis=-1)

    def _integral(self, time: Any) -> Array:
        i = self._segment(time)
        return (self.times * self.zero_rates)[i] + self._forward_rates()[i] * (time - self.times[i])


class Dividends(Record):
    """On each date the spot S drops to max(S (1 - proportional) - cash, 0)."""

    times: Numbers = listed(0.0)
    cash: Numbers = listed(0.0)
    proportional: Numbers = listed(0.0, 0.999)

    def __init__(self, times: Any, cash: Any = 0.0, proportional: Any = 0.0) -> None:
        self.times = as_list(times)
        for name, value in (("cash", as_list(cash)), ("proportional", as_list(proportional))):
            if value.shape not in ((1,), self.times.shape):
                raise ValueError(f"Dividends.{name} has shape {value.shape}, but times has {self.times.shape}")
            setattr(self, name, jnp.broadcast_to(value, self.times.shape))

    def joint_rules(self) -> Iterator[Rule]:
        yield increasing("Dividends.times", self.times)


def _rate(value: Any) -> Array | Curve:
    return value if isinstance(value, Curve) else as_array(value)


def _dividends(value: Any) -> Dividends | None:
    if value is not None and not isinstance(value, Dividends):
        raise ValueError(f"Market.dividends must be Dividends(times, cash, proportional), got {value!r}")
    return value if value is not None and value.times.size else None


def _integral(rate: Array | Curve, time: Any) -> Array:
    return rate._integral(time) if isinstance(rate, Curve) else rate * time


def _instant(rate: Array | Curve, time: Any) -> Array:
    return rate._forward_rates()[rate._segment(time)] if isinstance(rate, Curve) else rate


class Market(Record):
    """Today's spot, with a rate and a dividend yield (numbers or `Curve`s) and dated `Dividends`."""

    spot: Numbers = parameter(0.0, strict=True)
    rate: Numbers | Curve = parameter(usual=1.0, converter=_rate, default=0.0)
    dividend_yield: Numbers | Curve = parameter(usual=1.0, converter=_rate, default=0.0)
    dividends: Dividends | None = parameter(converter=_dividends, default=None)

    def discount(self, time: Any) -> Array:
        """Today's value of 1 paid at `time`."""
        return jnp.exp(-self.interest(as_array(time)))

    def forward(self, time: Any) -> Array:
        """The forward price for `time`, taking every cash dividend to be paid in full."""
        time = as_array(time)
        spot = self.spot
        if self.dividends is not None:
            for date, cash, share in zip(*jax.tree.leaves(self.dividends), strict=True):
                after = spot * (1 - share) - cash * jnp.exp(-self.carry(date))
                spot = jnp.where((date > 0) & (date <= time), after, spot)
        return spot * jnp.exp(self.carry(time))

    def interest(self, time: Any) -> Array:
        """The rate, integrated from today to `time`."""
        return _integral(self.rate, time)

    def carry(self, time: Any) -> Array:
        """The rate less the yield, integrated from today to `time`."""
        return _integral(self.rate, time) - _integral(self.dividend_yield, time)

    def rates_at(self, time: Any) -> tuple[Array, Array]:
        """The instantaneous rate and yield."""
        return _instant(self.rate, time), _instant(self.dividend_yield, time)

    @property
    def rate_changes(self) -> list[Array]:
        """The dates on which a forward rate changes, one array for each curve."""
        return [rate.times[:-1] for rate in (self.rate, self.dividend_yield) if isinstance(rate, Curve)]

    @property
    def is_flat(self) -> bool:
        """Constant rates and no dividend dates."""
        return not self.rate_changes and self.dividends is None
