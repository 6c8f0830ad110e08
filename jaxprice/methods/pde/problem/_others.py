"""The options that a compound option or an event reads. Each is marched first, and kept on the dates it is read."""

import jax.numpy as jnp
from jax import Array

from jaxprice._core.modules import replaced
from jaxprice.contracts import Event, Option, Value
from jaxprice.contracts._events import others_of
from jaxprice.market import Market


class Looks(Event):
    """The dates on which an option's value is read. It changes nothing, but is solved for as a choice is."""

    def before(self, held: Value, index: Array, *others: Value) -> Value:
        return Value(held.at, held.breaks, held.samples)


def paid_later(option: Option, market: Market) -> Option:
    """The same contract with no `payment`: what that delays is worth less at maturity."""
    if option.payment is None:
        return option
    delay, barrier = jnp.exp(market.interest(option.maturity) - market.interest(option.payment)), option.barrier
    if barrier is not None and barrier.knock == "in":
        barrier = replaced(barrier, rebate=delay * barrier.rebate)
    return replaced(option, payoff=delay * option.payoff, barrier=barrier, payment=None)


def others(option: Option, market: Market) -> list[Option]:
    """A single contract's `others`, each with its `Looks` as its first event."""
    dates = [event.times for event in option.all_events for _ in others_of(event)]
    if option.inner is not None:
        dates.insert(0, jnp.append(jnp.zeros(0) if option.is_european else option.exercise_times, option.maturity))
    found = []
    for other, times in zip(option.others, dates, strict=True):
        looks = replaced(Looks, times=jnp.where(times <= option.maturity * (1 + 1e-6), times, 0.0))
        # One that has expired is never read, but its mesh must have a width.
        maturity = jnp.where(other.maturity > 0, other.maturity, 1e-3 * jnp.min(times, initial=1.0, where=times > 0))
        found.append(replaced(paid_later(other, market), maturity=maturity, events=(looks, *(other.events or ()))))
    return found


def family(option: Option, market: Market) -> list[Option]:
    """A single contract, and then the family of each of its `others`."""
    return [option, *(each for other in others(option, market) for each in family(other, market))]


def descendants(option: Option) -> list[Option]:
    """All the options that a batch reads, at any depth and as they were given."""
    return [each for other in option.others for each in (other, *descendants(other))]
