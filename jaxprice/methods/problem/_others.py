"""The options that a compound option or an event reads. Each is marched first, and kept on the dates it is read."""

import jax.numpy as jnp
from jax import Array

from jaxprice._core.modules import replaced
from jaxprice.contracts import Event, Option, Value
from jaxprice.contracts._events import others_of
from jaxprice.market import Market
from jaxprice.methods.problem._payment import paid_at_expiry
from jaxprice.methods.problem._timeline import is_before


class Looks(Event):
    """The dates on which an option's value is read. It changes nothing, but is solved for as a choice is."""

    def before(self, held: Value, index: Array, *others: Value) -> Value:
        return Value(held.at, held.breaks, held.samples)


def others(option: Option, market: Market) -> list[Option]:
    """A single contract's `others`, each with its `Looks` as its first event."""
    dates = [event.times for event in option.all_events for _ in others_of(event)]
    if option.inner is not None:
        early = option.exercise_times
        dates.insert(0, jnp.append(jnp.zeros(0) if early is None else early, option.maturity))
    found = []
    for other, times in zip(option.others, dates, strict=True):
        looks = replaced(Looks, times=jnp.where(is_before(option.maturity, times), 0.0, times))
        # One that has expired is never read, but its mesh must have a width.
        maturity = jnp.where(other.maturity > 0, other.maturity, 1e-3 * jnp.min(times, initial=1.0, where=times > 0))
        undelayed, _ = paid_at_expiry(other, market, whole=True)
        found.append(replaced(undelayed, maturity=maturity, events=(looks, *(other.events or ()))))
    return found


def family(option: Option, market: Market) -> list[Option]:
    """A single contract, and then the family of each of its `others`."""
    return [option, *(each for other in others(option, market) for each in family(other, market))]


def descendants(option: Option) -> list[Option]:
    """All the options that a batch reads, at any depth and as they were given."""
    return [each for other in option.others for each in (other, *descendants(other))]
