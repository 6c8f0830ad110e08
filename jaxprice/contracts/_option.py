"""The contract: a payoff, a maturity, exercise rights, a barrier and events."""

import functools
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import date_slack, epsilon
from jaxprice._core.fields import Numbers, Record, Rule, in_years, increasing
from jaxprice.contracts._barrier import Barrier
from jaxprice.contracts._events import Event, habits, others_of
from jaxprice.contracts._payoff_base import Leg, Payoff
from jaxprice.contracts._readings import Reading


class European(Record):
    """Exercise at maturity only: the default.

    Examples:
        >>> jp.Option(jp.Put(100.0), 1.0).exercise
        European()
    """


class American(Record):
    """Exercise at any time, today included.

    Examples:
        >>> print(f"{jp.price(jp.Option(jp.Put(100.0), 1.0, jp.American()), model, market):.4f}")
        6.0904
    """


class Bermudan(Record):
    """Exercise on given dates, and at maturity.

    Args:
        times: The dates, in years and in increasing order. Today, and dates after maturity, are ignored.

    Examples:
        >>> jp.Option(jp.Put(100.0), 1.0, jp.Bermudan([0.25, 0.5, 0.75])).exercise
        Bermudan(times=[0.25, 0.5, 0.75])
    """

    times: Numbers = in_years(shared=True)

    def joint_rules(self) -> Iterator[Rule]:
        yield increasing("Bermudan.times", self.times, repeats=True)


def _events(value: Any) -> tuple[Event, ...] | None:
    events = () if value is None else tuple(value) if isinstance(value, list | tuple) else (value,)
    if not all(isinstance(event, Event) for event in events):
        raise ValueError(f"Option.events must be a contracts.Event or a list of them, got {value!r}")
    return events or None


class Option(Record):
    """A contract, or a batch of contracts of one kind. Numeric fields broadcast, here and in its parts.

    Args:
        payoff: What is paid on exercise, such as `Call(100.0)`.
        maturity: The time to expiry, in years.
        exercise: `European()`, `American()` or `Bermudan(times)`.
        barrier: A `Barrier`, or None.
        payment: When a European's payoff is paid, in years from today: at `maturity` by default, or later. So is the
            rebate of a knock-in; that of a knock-out is still paid at the hit, and what an event pays on its date.
        on: What the payoff reads in place of the spot at maturity: an `Average`, a `Maximum`, a `Minimum`, a `Return`,
            or the value of another `Option`.
        redemption: An `Autocall`, or None. It ends the contract whether or not that has knocked in.
        events: A `contracts.Event` of your own, or a list of them. On one date they happen in this order, after
            exercise, the dividend and the barrier's check, and before the `redemption`.

    Examples:
        >>> surface = jp.Option(jp.Call([90.0, 100.0, 110.0]), maturity=[[0.5], [1.0]])
        >>> jp.price(surface, model, market).shape
        (2, 3)
    """

    payoff: Payoff
    maturity: Numbers = in_years()
    exercise: European | American | Bermudan = European()
    barrier: Barrier | None = None
    payment: Numbers | None = in_years(default=None)
    on: "Reading | Option | None" = eqx.field(default=None, metadata={"optional": True})
    redemption: Event | None = eqx.field(default=None, metadata={"optional": True})
    events: Any = eqx.field(converter=_events, default=None, metadata={"optional": True})

    def __check_init__(self) -> None:
        if not isinstance(self.payoff, Payoff):
            raise ValueError(f"Option.payoff must be a payoff such as Call(100.0), got {self.payoff!r}")
        if not isinstance(self.exercise, European | American | Bermudan):
            raise ValueError(
                f"Option.exercise must be European(), American() or Bermudan(times), got {self.exercise!r}"
            )
        if not isinstance(self.barrier, Barrier | None):
            raise ValueError(f"Option.barrier must be a Barrier or None, got {self.barrier!r}")
        if not isinstance(self.on, Reading | Option | None):
            raise ValueError(f"Option.on must be an Average, Maximum, Minimum, Return or Option, got {self.on!r}")
        if not isinstance(self.redemption, Event | None):
            raise ValueError(f"Option.redemption must be Autocall(times, levels, amounts), got {self.redemption!r}")
        if self.payment is not None and not self.is_european:
            style = type(self.exercise).__name__
            raise ValueError(f"Option.payment is for European exercise; {style} exercise pays when it takes place")

    def joint_rules(self) -> Iterator[Rule]:
        if self.payment is not None:
            # Two ways to count the same date may differ by rounding.
            holds = self.payment >= self.maturity * (1 - 4 * epsilon())
            yield Rule("Option.payment", self.payment, holds, "at least Option.maturity (both count from today)")
        if isinstance(self.on, Reading):
            yield from self.on.rules_within(self.maturity)
        if (inner := self.inner) is not None:
            yield from _compound_rules(self.maturity, inner)

    # The rest is for pricing methods, the library's and your own.

    @property
    def paid_at(self) -> Array:
        """The time of `payment`, or else the maturity."""
        return self.maturity if self.payment is None else self.payment

    @property
    def is_european(self) -> bool:
        """Whether it is exercised at maturity only."""
        return isinstance(self.exercise, European)

    @property
    def is_american(self) -> bool:
        """Whether it can be exercised at any time."""
        return isinstance(self.exercise, American)

    @property
    def is_plain(self) -> bool:
        """Whether it is European and pays by the spot at maturity alone."""
        return self.is_european and self.barrier is None and self.on is None and not self.all_events

    @property
    def all_events(self) -> tuple[Event, ...]:
        """The `events` and then the `redemption`, less any that has no date."""
        events = *(self.events or ()), self.redemption
        return tuple(event for event in events if event is not None and event.times.size)

    @property
    def inner(self) -> "Option | None":
        """The option that a compound option is on; otherwise None."""
        return self.on if isinstance(self.on, Option) else None

    @property
    def others(self) -> list["Option"]:
        """The options whose values it reads: the `inner` one, and then those of its events."""
        first = [] if self.inner is None else [self.inner]
        return first + [other for event in self.all_events for other in others_of(event)]

    @property
    def is_linear(self) -> bool:
        """Whether nobody has a choice before maturity, so that its value is linear in what it pays then."""
        return self.is_european and all(habits(event).linear for event in self.all_events)

    @property
    def has_window(self) -> bool:
        """Whether its barrier is watched continuously, but perhaps not all the time."""
        return self.barrier is not None and self.barrier.window is not None and self.monitoring_times is None

    @property
    def exercise_times(self) -> Array | None:
        """The dates of a Bermudan; otherwise None."""
        return self.exercise.times if isinstance(self.exercise, Bermudan) else None

    @property
    def monitoring_times(self) -> Array | None:
        """The dates of a discrete barrier; otherwise None."""
        return None if self.barrier is None else self.barrier.monitoring_times

    @property
    def legs(self) -> tuple[Leg, ...] | None:
        """The payoff's legs, with strikes of zero raised by less than rounding so that they have a logarithm."""
        legs = self.payoff.legs()
        return None if legs is None else tuple(map(_above_zero, legs))

    @property
    def vanilla_leg(self) -> Leg | None:
        """The only leg of a single call or put; None for any other payoff."""
        legs = self.payoff.legs()
        if legs is None or len(legs) != 1 or legs[0].digital:
            return None
        single = _is_literally(legs[0].weight, 1) and _is_literally(self.payoff.constant(), 0)
        return _above_zero(legs[0]) if single else None

    @property
    def may_jump(self) -> bool:
        """Whether the payoff has a digital leg, or breakpoints of a kind that is not known."""
        legs = self.payoff.legs()
        return bool(len(self.payoff.breakpoints())) if legs is None else any(leg.digital for leg in legs)

    @property
    def kinks(self) -> Array:
        """The breakpoints of a single contract's payoff, raised above zero as the `legs` are.

        A compound option has none, since its breakpoints are not spots.
        """
        return jnp.zeros(0) if self.inner is not None else _raised(jnp.asarray(self.payoff.breakpoints(), dtype=float))

    def scale(self, spot: Array) -> Array:
        """The size against which `tol` is measured."""
        if isinstance(self.on, Reading):
            return jnp.where((scale := self.on.scale(self.payoff, spot)) > 0, scale, 1.0)
        scale = self.payoff.scale(spot if self.inner is None else self.inner.scale(spot))
        scale = functools.reduce(jnp.maximum, [event.scale(spot) for event in self.all_events], scale)
        if self.barrier is not None:
            lower, upper = map(jnp.abs, self.barrier.rebates)
            rebate = lower if self.barrier.upper_rebate is None else jnp.maximum(lower, upper)
            scale = jnp.where(scale > 0, scale, rebate)  # a touch option paid at the hit
        return jnp.where(scale > 0, scale, 1.0)

    def at_expiry(self, spot: Array) -> Array:
        """The value when no time is left."""
        if isinstance(self.on, Reading):
            return self.on.at_expiry(self.payoff, spot)
        return self.unless_barred(self.payoff(spot if self.inner is None else self.inner.at_expiry(spot)), spot)

    def unless_barred(self, paid: Array, spot: Array) -> Array:
        """`paid` at an expiry today, or the rebate if that is what the barrier leaves."""
        if (barrier := self.barrier) is None:
            return paid
        hit = barrier.is_breached(spot) & barrier.in_window(0.0)
        return jnp.where(hit == (barrier.knock == "in"), paid, barrier.rebate_at(spot))


def _compound_rules(maturity: Array, inner: Option) -> Iterator[Rule]:
    """The inner option must still be there at `maturity`, and be worth the same whatever path led to it."""
    early, late = maturity * (1 - date_slack()), maturity * (1 + date_slack())
    if inner.inner is None:
        yield Rule("The inner Option.maturity", inner.maturity, inner.maturity >= early, "at least the outer one")
    else:
        yield Rule("The inner Option.maturity", inner.maturity, inner.maturity > late, "after the outer one")

    def any_due(times: Array, start: Array) -> Array:
        return ((times > 0) & (times >= start[..., None] * (1 - date_slack())) & (times <= late[..., None])).any(-1)

    if (barrier := inner.barrier) is not None:
        start = 0 * maturity if barrier.window is None else barrier.window[0]
        holds = start >= early if barrier.monitoring_times is None else ~any_due(barrier.monitoring_times, start)
        advice = "a hit before then is not priced, so give the barrier a window that starts later"
        yield Rule("The start of the inner option's Barrier", start, holds, "after the outer maturity", advice)
    if inner.redemption is not None:
        holds = ~any_due(inner.redemption.times, 0 * maturity)
        yield Rule("The outer Option.maturity", maturity, holds, "before the inner option's first redemption date")


def least_strike() -> float:
    """What stands in for a strike of zero: too small to change a price, and large enough to divide by twice."""
    return epsilon() ** 1.5


def _raised(strike: Array) -> Array:
    return strike + jnp.where(strike > 0, 0.0, least_strike())


def _above_zero(leg: Leg) -> Leg:
    # A spot that is absorbed at zero is below any raised strike, but not below a strike of zero.
    weight = jnp.where((leg.strike > 0) | (leg.sign > 0), leg.weight, 0.0) if leg.digital else leg.weight
    return leg._replace(weight=weight, strike=_raised(leg.strike))


def _is_literally(value: Array | float, number: int) -> bool:
    return isinstance(value, int | float) and value == number
