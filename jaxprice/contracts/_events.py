"""Things that happen to a contract on dates."""

import abc
import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.batching import map_batch, one_of
from jaxprice._core.conversion import as_array, as_list, as_numbers, broadcast
from jaxprice._core.fields import Numbers, Record, Rule, in_years, level, listed
from jaxprice._core.modules import replaced
from jaxprice.contracts._value import Value

if TYPE_CHECKING:
    from jaxprice.contracts._option import Option


class Event(Record):
    """Base of the things that happen on dates, such as a coupon, a choice or a redemption.

    To add one, declare its fields with `models.parameter` or `contracts.listed`, write `before`, and pass it to
    `Option(..., events=...)`. A field may also hold an `Option`, which is then valued beside the contract.

    Args:
        times: The dates, in years and strictly increasing. Today, and dates after maturity, are ignored.

    Examples:
        >>> class Coupons(jp.contracts.Event):
        ...     amount: jax.Array = jp.models.parameter()
        ...
        ...     def before(self, held, index):
        ...         return held + self.amount
        >>> bond = jp.Option(jp.Cash(100.0), 1.0, events=Coupons([0.5, 1.0], 3.0))
        >>> print(f"{jp.price(bond, model, market):.4f}")
        100.9026
    """

    times: Numbers = in_years(shared=True)

    @abc.abstractmethod
    def before(self, held: Value, index: Array, *others: Value) -> Value:
        """The contract's value just before a date.

        Args:
            held: Its value just after.
            index: Which of the `times` it is, as a traced integer.
            *others: The value just after the date of each field that is an `Option`, as if it were entered then.
        """

    def scale(self, spot: Array) -> Array:
        """The most that it pays on one date, which `tol` is measured against if the payoff is smaller."""
        return map_batch(_most_paid, self, spot, chunk=4096)

    def joint_rules(self) -> Iterator[Rule]:
        later = self.times[1:]
        holds = ((later > self.times[:-1]) | ((later == 0) & (self.times[:-1] == 0))).all()
        yield Rule(f"{type(self).__name__}.times", self.times, holds, "strictly increasing")


class Autocall(Event):
    """Ends a contract on the first date on which the spot is at or above a level, and pays an amount on that date.

    Args:
        times: The dates, in years and strictly increasing. Today, and dates after maturity, are ignored.
        levels: The level on each date, or one for all.
        amounts: All that is paid if it ends on each date, or one amount for all.

    Examples:
        >>> called = jp.Autocall([0.5, 1.0], levels=100.0, amounts=[104.0, 108.0])
        >>> note = jp.Option(jp.Cash(100.0) - jp.Put(100.0), 1.0, redemption=called)
        >>> print(f"{jp.price(note, model, market):.4f}")
        94.8923
    """

    levels: Numbers = level(shared=True)
    amounts: Numbers = listed()

    def __init__(self, times: Any, levels: Any, amounts: Any) -> None:
        self.times = as_list(times)
        for name, given in (("levels", levels), ("amounts", amounts)):
            value = as_numbers(given, f"Autocall.{name}")
            if value.shape not in ((), (1,), self.times.shape):
                raise ValueError(f"Autocall.{name} has shape {value.shape}, but times has {self.times.shape}")
            setattr(self, name, as_array(broadcast(value, self.times.shape)))

    def before(self, held: Value, index: Array, *others: Value) -> Value:
        return held.at_or_above(self.levels[index], self.amounts[index])

    def scale(self, spot: Array) -> Array:
        return jnp.max(jnp.abs(self.amounts), initial=0.0)


def others_of(event: Event) -> list["Option"]:
    """The fields of an event that are options, in the order of their declaration."""
    from jaxprice.contracts._option import Option

    fields = (getattr(event, name) for name in type(event).__dataclass_fields__)
    return [field for field in fields if isinstance(field, Option)]


def applied(event: Event, held: Value, index: Array, others: list[Value]) -> Value:
    # Theta brings the dates nearer. An amount that was worked out from them, as a snowball's is, must stay as it is.
    earlier = replaced(event, times=jax.lax.stop_gradient(event.times)).before(held, index, *others)
    if not isinstance(earlier, Value):
        kind = type(earlier).__name__
        raise ValueError(f"{type(event).__name__}.before must return a Value, such as held + 1.0; got {kind}")
    return earlier


def on_nothing(event: Event, index: Array) -> Value:
    """What the event of a single contract makes of values that are all zero: its own payments, and its own levels."""
    nothing = Value.of(0.0)
    return applied(event, nothing, index, [nothing] * len(others_of(event)))


class Habits(NamedTuple):
    """What an event does whatever its numbers are."""

    linear: bool  # in the value held
    levels: int  # how many spots it breaks the value at, on each date


def habits(event: Event) -> Habits:
    found = []

    def look(one: Event) -> None:
        reads: list[Array] = []

        def at(spot: Array) -> Array:
            reads.append(spot)
            return jnp.zeros_like(spot)

        # A number that was read off a value passes for a constant, whatever has been done to it since.
        held = Value(at, jnp.zeros(0), linear=True)
        value = applied(one, held, jnp.zeros((), int), [held] * len(others_of(one)))
        found.append(Habits(value.linear and not reads, np.size(value.breaks)))

    jax.eval_shape(look, one_of(event))
    return found[0]


def _most_paid(event: Event, spot: Array) -> Array:
    def on_date(index: Array) -> Array:
        value = on_nothing(event, index)
        beside = jnp.clip(value.breaks * np.array([[1 - 1e-6], [1 + 1e-6]]), spot / 10, spot * 10)
        return jnp.max(jnp.abs(value.at(jnp.append(beside, spot))))

    own = jnp.max(jax.vmap(on_date)(jnp.arange(event.times.size)))
    return functools.reduce(jnp.maximum, [other.scale(spot) for other in others_of(event)], own)
