"""The contract: a payoff, a maturity, exercise rights and a barrier."""

from collections.abc import Iterator

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxprice._core.fields import Numbers, Record, Rule, as_array, as_list, increasing, listed, optional, parameter
from jaxprice.contracts._payoffs import Payoff


def same_date(first: Array, second: Array) -> Array:
    """Whether two dates differ by rounding only, as `12 * (1 / 12)` and `1` may."""
    slack = max(1e-10, 4 * float(jnp.finfo(jnp.result_type(float)).eps))
    return jnp.abs(first - second) <= slack * jnp.maximum(jnp.abs(first), jnp.abs(second))


class European(Record):
    """Exercise at maturity only."""


class American(Record):
    """Exercise at any time, today included."""


class Bermudan(Record):
    """Exercise at `times` and at maturity. Today, and dates after maturity, are ignored."""

    times: Numbers = listed(0.0)

    def joint_rules(self) -> Iterator[Rule]:
        yield increasing("Bermudan.times", self.times, repeats=True)


class Barrier(Record):
    """Knocks the option out or in when the spot is at or past `lower` or `upper`.

    A knock-out pays `rebate` at the hit; a knock-in pays it at maturity if it was never hit. The barrier is watched
    continuously, or only at `monitoring_times` (of which today, and dates after maturity, are ignored).
    """

    lower: Numbers | None = parameter(0.0, strict=True, converter=optional(as_array), default=None)
    upper: Numbers | None = parameter(0.0, strict=True, converter=optional(as_array), default=None)
    knock: str = eqx.field(static=True, default="out")
    rebate: Numbers = parameter(default=0.0)
    monitoring_times: Numbers | None = listed(0.0, converter=optional(as_list), default=None)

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

    def is_breached(self, spot: Array) -> Array:
        below = False if self.lower is None else spot <= self.lower
        above = False if self.upper is None else spot >= self.upper
        return jnp.logical_or(below, above)


class Option(Record):
    """A contract, or a batch of contracts of one kind. `maturity` is in years."""

    payoff: Payoff
    maturity: Numbers = parameter(0.0)
    exercise: European | American | Bermudan = European()
    barrier: Barrier | None = None

    def __check_init__(self) -> None:
        if not isinstance(self.payoff, Payoff):
            raise ValueError(f"Option.payoff must be a payoff such as Call(100.0), got {self.payoff!r}")
        if not isinstance(self.exercise, European | American | Bermudan):
            raise ValueError(
                f"Option.exercise must be European(), American() or Bermudan(times), got {self.exercise!r}"
            )
        if not isinstance(self.barrier, Barrier | None):
            raise ValueError(f"Option.barrier must be a Barrier or None, got {self.barrier!r}")

    @property
    def is_european(self) -> bool:
        return isinstance(self.exercise, European)

    @property
    def is_american(self) -> bool:
        return isinstance(self.exercise, American)

    @property
    def exercise_times(self) -> Array | None:
        return self.exercise.times if isinstance(self.exercise, Bermudan) else None

    @property
    def monitoring_times(self) -> Array | None:
        return None if self.barrier is None else self.barrier.monitoring_times

    @property
    def is_plain(self) -> bool:
        """European with no barrier: its value depends on the spot at maturity alone."""
        return self.is_european and self.barrier is None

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
