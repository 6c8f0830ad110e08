"""What a payoff may read in place of the spot at maturity."""

import abc
from collections.abc import Iterator
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import date_slack
from jaxprice._core.fields import Numbers, Record, Rule, in_years, increasing, level, listed, parameter
from jaxprice._core.modules import replaced
from jaxprice.contracts._payoff_base import Payoff


class Reading(Record):
    """Base of what `Option.on` takes, beside another option."""

    @abc.abstractmethod
    def scale(self, payoff: Payoff, spot: Array) -> Array:
        """The size against which `tol` is measured."""

    @abc.abstractmethod
    def at_expiry(self, payoff: Payoff, spot: Array) -> Array:
        """What is paid when no time is left."""

    def later(self, elapsed: Array, spot: Array) -> Self:
        """The terms, but for their `times`, after `elapsed` years at a still spot. Theta differentiates this at 0."""
        return self

    def rules_within(self, maturity: Array) -> Iterator[Rule]:
        """The conditions that involve the option's maturity."""
        return iter(())


class Average(Reading):
    """The mean of the spot, for an Asian option.

    Args:
        times: The fixings, in years and up to maturity; 0 is today's spot. None averages over the whole life.
        geometric: Whether the mean is geometric, and not arithmetic.
        floating: Whether the payoff reads the final spot less the mean. A floating-strike call is then `Call(0)`.
        so_far: The mean of the fixings before today.
        past: How many those are, or how many years if the mean is continuous.

    Examples:
        >>> asian = jp.Option(jp.Call(100.0), 1.0, on=jp.Average([0.25, 0.5, 0.75, 1.0]))
        >>> print(f"{jp.price(asian, model, market):.4f}")
        6.9395
    """

    times: Numbers | None = in_years(shared=True, default=None)
    geometric: bool = eqx.field(static=True, default=False)
    floating: bool = eqx.field(static=True, default=False)
    so_far: Numbers | None = level(default=None)
    past: Numbers = parameter(0.0, default=0.0)

    def __check_init__(self) -> None:
        _require_flags(self, "geometric", "floating")

    def joint_rules(self) -> Iterator[Rule]:
        if self.times is not None:
            yield increasing("Average.times", self.times, repeats=True)
            if not self.times.size:
                yield Rule("Average.past", self.past, self.past > 0, "above 0 when Average.times is empty")
        if self.so_far is None:
            yield Rule("Average.past", self.past, self.past == 0, "0 unless Average.so_far gives those fixings' mean")
        elif self.geometric:
            holds = (self.so_far > 0) | (self.past == 0)
            yield Rule("Average.so_far", self.so_far, holds, "above 0 for a geometric mean")

    def rules_within(self, maturity: Array) -> Iterator[Rule]:
        if self.times is not None and self.times.size:
            yield Rule("Option.maturity", maturity, _by(self.times.max(), maturity), "at least the last Average.times")

    @property
    def count(self) -> Array | int:
        """The number of fixings from today on; 0 if the mean is continuous."""
        return 0 if self.times is None else self.times.size

    def scale(self, payoff: Payoff, spot: Array) -> Array:
        return payoff.scale(spot)

    def at_expiry(self, payoff: Payoff, spot: Array) -> Array:
        count = self.past + self.count
        mean = self._blended(spot, (count - self.past + (count == 0)) / jnp.where(count > 0, count, 1.0))
        return payoff(spot - mean if self.floating else mean)

    def later(self, elapsed: Array, spot: Array) -> Self:
        if self.times is not None:
            return self
        share = jnp.where(self.past > 0, elapsed / jnp.where(self.past > 0, self.past + elapsed, 1.0), 1.0)
        return replaced(self, so_far=self._blended(spot, share), past=self.past + elapsed)

    def _blended(self, spot: Array, share: Array) -> Array:
        """The mean in which `spot` has this `share`, and `so_far` the rest."""
        so_far = spot if self.so_far is None else jnp.where(self.past > 0, self.so_far, spot)
        return so_far * (spot / so_far) ** share if self.geometric else so_far + share * (spot - so_far)


class PaddedAverage(Average):
    """One whose first `times` are not fixings, but only there so that its list has a common length."""

    spare: Numbers = listed(default=(0.0,))

    @property
    def count(self) -> Array:
        return super().count - self.spare[0]


class Extreme(Reading):
    """What `Maximum` and `Minimum` share."""

    times: Numbers | None = in_years(shared=True, default=None)
    floating: bool = eqx.field(static=True, default=False)
    so_far: Numbers | None = level(strict=True, default=None)

    side: ClassVar[int]  # +1 for the maximum, and -1 for the minimum

    def __check_init__(self) -> None:
        _require_flags(self, "floating")

    def joint_rules(self) -> Iterator[Rule]:
        if self.times is not None:
            yield increasing(f"{type(self).__name__}.times", self.times, repeats=True)

    def today(self, spot: Array) -> Array:
        """The extreme until now, with today's spot if it is watched."""
        if self.so_far is None:
            return spot
        watched = self.times is None or jnp.any(self.times == 0)
        return jnp.where(watched & (self.side * (spot - self.so_far) > 0), spot, self.so_far)

    def scale(self, payoff: Payoff, spot: Array) -> Array:
        return payoff.scale(jnp.maximum(spot, self.today(spot)) if self.side > 0 else spot)

    def at_expiry(self, payoff: Payoff, spot: Array) -> Array:
        return payoff(spot - self.today(spot) if self.floating else self.today(spot))


class Maximum(Extreme):
    """The highest spot, for a lookback option.

    Args:
        times: The dates on which the spot is watched, in years; None to watch it continuously. 0 is today's spot, and
            dates after maturity are ignored.
        floating: Whether the payoff reads the final spot less the maximum. A floating-strike put is then `Put(0)`.
        so_far: The maximum until today, which is today's spot by default.

    Examples:
        >>> print(f"{jp.price(jp.Option(jp.Call(100.0), 1.0, on=jp.Maximum()), model, market):.4f}")
        19.1676
    """

    side = 1


class Minimum(Extreme):
    """The lowest spot, for a lookback option.

    Args:
        times: The dates on which the spot is watched, in years; None to watch it continuously. 0 is today's spot, and
            dates after maturity are ignored.
        floating: Whether the payoff reads the final spot less the minimum. A floating-strike call is then `Call(0)`.
        so_far: The minimum until today, which is today's spot by default.

    Examples:
        >>> print(f"{jp.price(jp.Option(jp.Call(0.0), 1.0, on=jp.Minimum(floating=True)), model, market):.4f}")
        17.2168
    """

    side = -1


class Return(Reading):
    """The final spot over the spot at `start`, for a forward-start option. Strikes are near 1.

    Args:
        start: The date on which the strike is set, in years and up to maturity.
        in_shares: Whether the payoff is multiplied by the spot at `start`.

    Examples:
        >>> forward_start = jp.Option(jp.Call(1.1), 1.0, on=jp.Return(0.25, in_shares=True))
        >>> print(f"{jp.price(forward_start, model, market):.4f}")
        4.5220
    """

    start: Numbers = in_years()
    in_shares: bool = eqx.field(static=True, default=False)

    def __check_init__(self) -> None:
        _require_flags(self, "in_shares")

    def rules_within(self, maturity: Array) -> Iterator[Rule]:
        yield Rule("Return.start", self.start, _by(self.start, maturity), "at most Option.maturity")

    def scale(self, payoff: Payoff, spot: Array) -> Array:
        return payoff.scale(jnp.ones(())) * (spot if self.in_shares else 1.0)

    def at_expiry(self, payoff: Payoff, spot: Array) -> Array:
        return payoff(jnp.ones(())) * (spot if self.in_shares else 1.0)

    def later(self, elapsed: Array, spot: Array) -> Self:
        return replaced(self, start=jnp.where(self.start > 0, self.start - elapsed, self.start))


def _by(time: Array, maturity: Array) -> Array:
    # Two ways to count the same date, such as a sum of its steps, may differ by rounding.
    return time <= maturity * (1 + date_slack())


def _require_flags(reading: Reading, *names: str) -> None:
    for name in names:
        value = getattr(reading, name)
        if getattr(value, "ndim", 0) or isinstance(value, float) or value not in (True, False):
            raise ValueError(f"{type(reading).__name__}.{name} must be True or False, got {value!r}")
