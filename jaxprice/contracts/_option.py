"""The contract: a payoff, a maturity, exercise rights and a barrier."""

from collections.abc import Iterator

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.fields import Numbers, Record, Rule, in_years, increasing, level, parameter
from jaxprice.contracts._payoffs import Leg, Payoff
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


class Barrier(Record):
    """Knocks an option out or in when the spot is at or past a level.

    Args:
        lower: A level below the spot, or None.
        upper: A level above the spot, or None.
        knock: "out" or "in".
        rebate: Paid at the hit by a knock-out, and at maturity by a knock-in that was never hit.
        monitoring_times: The dates on which the barrier is watched; None to watch it continuously. Today, and dates
            after maturity, are ignored.

    Examples:
        >>> up_and_out = jp.Option(jp.Call(100.0), 1.0, barrier=jp.Barrier(upper=125.0))
        >>> print(f"{jp.price(up_and_out, jp.BlackScholes(0.15), jp.Market(100.0, 0.03)):.6f}")
        3.294087
    """

    lower: Numbers | None = level(strict=True, default=None)
    upper: Numbers | None = level(strict=True, default=None)
    knock: str = eqx.field(static=True, default="out")
    rebate: Numbers = parameter(default=0.0)
    monitoring_times: Numbers | None = in_years(shared=True, default=None)

    def __check_init__(self) -> None:
        if self.knock not in ("out", "in"):
            raise ValueError(f"Barrier.knock must be 'out' or 'in', got {self.knock!r}")
        if self.lower is None and self.upper is None:
            raise ValueError("Barrier needs a lower level, an upper level or both; got None for each")

    def joint_rules(self) -> Iterator[Rule]:
        if self.lower is not None and self.upper is not None:
            yield Rule("Barrier.upper", self.upper, self.upper > self.lower, "above Barrier.lower")
        if self.monitoring_times is not None:
            yield increasing("Barrier.monitoring_times", self.monitoring_times, repeats=True)

    @property
    def levels(self) -> list[Array]:
        """Those of `lower` and `upper` that are set."""
        return [each for each in (self.lower, self.upper) if each is not None]

    def is_breached(self, spot: Array) -> Array:
        """Whether `spot` is on or past a level."""
        below = False if self.lower is None else spot <= self.lower
        above = False if self.upper is None else spot >= self.upper
        return jnp.logical_or(below, above)


class Option(Record):
    """A contract, or a batch of contracts of one kind. Numeric fields broadcast, here and in its parts.

    Args:
        payoff: What is paid on exercise, such as `Call(100.0)`.
        maturity: The time to expiry, in years.
        exercise: `European()`, `American()` or `Bermudan(times)`.
        barrier: A `Barrier`, or None.
        payment: When a European's payoff is paid, in years from today: at `maturity` by default, or later. So is the
            rebate of a knock-in; that of a knock-out is still paid at the hit.
        on: What the payoff reads in place of the spot at maturity: an `Average`, a `Maximum`, a `Minimum`, a `Return`,
            or the value of another `Option`.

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
        if self.payment is not None and not self.is_european:
            style = type(self.exercise).__name__
            raise ValueError(f"Option.payment is for European exercise; {style} exercise pays when it takes place")

    def joint_rules(self) -> Iterator[Rule]:
        if self.payment is not None:
            # Two ways to count the same date may differ by rounding.
            holds = self.payment >= self.maturity * (1 - 4 * epsilon())
            yield Rule("Option.payment", self.payment, holds, "at least Option.maturity (both count from today)")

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
        return self.is_european and self.barrier is None and self.on is None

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
    def kinks(self) -> Array:
        """The breakpoints of a single contract's payoff, raised above zero as the `legs` are."""
        return _raised(jnp.asarray(self.payoff.breakpoints(), dtype=float))

    def scale(self, spot: Array) -> Array:
        """The size against which `tol` is measured."""
        scale = self.payoff.scale(spot)
        if self.barrier is not None:
            scale = jnp.where(scale > 0, scale, jnp.abs(self.barrier.rebate))  # a touch option paid at the hit
        return jnp.where(scale > 0, scale, 1.0)

    def at_expiry(self, spot: Array) -> Array:
        """The value when no time is left."""
        paid = self.payoff(spot)
        if self.barrier is None:
            return paid
        return jnp.where(self.barrier.is_breached(spot) == (self.barrier.knock == "in"), paid, self.barrier.rebate)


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
