"""What exercise, dividends, monitoring and events do to the value, as a function of the spot."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice.contracts import Bermudan, Event, Option, Value
from jaxprice.contracts._events import applied, habits, on_nothing, others_of
from jaxprice.market import Market
from jaxprice.methods.problem._timeline import Agenda, same_date


class Restarts(Bermudan):
    """Dates that stand for American exercise, which comes before a barrier's check on the same date."""


class Layer(NamedTuple):
    """One function to march: whether the barrier stops it, and what it is worth when stopped below and above."""

    barred: bool
    rebate: Array | float = 0.0  # one number, or one for each side
    lifted: bool = False  # whether this stands for the time outside the barrier's window


def layers(option: Option) -> tuple[Layer, ...]:
    """A knock-in is the plain option (first) less what the barrier has yet to deliver (second), a knock-out."""
    if (barrier := option.barrier) is None:
        return (Layer(False),)
    if barrier.knock == "in":
        return Layer(False), Layer(True)
    return (Layer(True, barrier.rebate if barrier.upper_rebate is None else jnp.stack(barrier.rebates)),)


def meshed_layers(option: Option) -> tuple[Layer, ...]:
    """One for each mesh that a contract needs. A window takes a second one for its barred layer, with no walls."""
    own = layers(option)
    return (*own, own[-1]._replace(lifted=True)) if option.has_window else own


def is_walled(option: Option, layer: Layer) -> bool:
    """Whether the layer's mesh may end on the barrier."""
    return layer.barred and option.monitoring_times is None and not layer.lifted


def payoff_value(option: Option, others: Sequence[Value] = ()) -> Value:
    """What exercise pays. A compound option reads the first of the `others`."""
    return Value(option.payoff, option.kinks) if option.inner is None else others[0].through(option.payoff)


def at_maturity(option: Option, paid: Value) -> list[Value]:
    """The value of each layer once the last event is past."""
    if (barrier := option.barrier) is None or barrier.knock == "out":
        return [paid]
    return [paid, paid - barrier.rebate]


def whole(values: list[Value], option: Option, time: Array | float = 0.0) -> Value:
    """The value of a contract that is entered at `time`, from its layers."""
    watched = option.barrier is None or option.barrier.in_window(time)
    first, *rest = (_stopped(*pair, option, watched) for pair in zip(values, layers(option), strict=True))
    return first - rest[0] if rest else first


def before_date(
    values: list[Value], due: Agenda, option: Option, market: Market, samples: Array, others: Sequence[Value] = ()
) -> list[Value]:
    """The layers just before a date, from those just after. Choices are looked for between the sorted `samples`."""
    values = [dataclasses.replace(value, samples=samples) for value in values]
    read = iter(others[option.inner is not None :])
    for event, own in reversed([(event, [next(read) for _ in others_of(event)]) for event in option.all_events]):
        values = _before_event(values, event, due.time, own)
    earlier = []
    for value, layer in zip(values, layers(option), strict=True):
        if layer.barred and (option.monitoring_times is not None or option.has_window):
            value = _knocked(value, layer, option, due.monitor)
        elif market.dividends is not None:
            value = _stopped(value, layer, option)
        earlier.append(value if market.dividends is None else value.before_drop(due.cash, due.proportional))
    if option.is_european:
        return earlier
    if market.dividends is not None:
        others = [other.before_drop(due.cash, due.proportional) for other in others]
    gain = _exercise_gain(earlier[0], payoff_value(option, others), due.exercise, bool(option.all_events))
    gains, any_time = [gain] * len(earlier), option.is_american or isinstance(option.exercise, Restarts)
    if (option.monitoring_times is not None or option.has_window) and not any_time:
        # On a date that is both, an option that the barrier stops cannot be exercised.
        gains[-1] = _knocked(gain, Layer(True), option, due.monitor)
    return [value + gain for value, gain in zip(earlier, gains, strict=True)]


def _before_event(values: list[Value], event: Event, time: Array, others: list[Value]) -> list[Value]:
    """An event befalls a contract whether or not it has knocked in."""
    matches = same_date(event.times, time) & (time > 0)
    index = jnp.argmax(matches)
    changed = [applied(event, values[0], index, others)]
    if len(values) > 1 and habits(event).linear and not others:
        changed.append(_less_at_same_breaks(applied(event, values[1], index, []), on_nothing(event, index)))
    elif len(values) > 1:
        changed.append(changed[0] - applied(event, values[0] - values[1], index, others))
    return [either(jnp.any(matches), new, old) for new, old in zip(changed, values, strict=True)]


def _less_at_same_breaks(first: Value, second: Value) -> Value:
    return dataclasses.replace(first, at=lambda spot: first.at(spot) - second.at(spot))


def either(flag: Array, chosen: Value, otherwise: Value) -> Value:
    """`chosen` if `flag` is true. The shorter list of breaks is filled with zeros, which lie under any mesh."""
    spare = jnp.zeros(max(otherwise.breaks.size - chosen.breaks.size, 0))
    breaks = jnp.append(chosen.breaks, spare)
    breaks = jnp.where(flag, breaks, jnp.append(otherwise.breaks, jnp.zeros(breaks.size - otherwise.breaks.size)))
    return Value(lambda spot: jnp.where(flag, chosen.at(spot), otherwise.at(spot)), breaks, otherwise.samples)


def _stopped(value: Value, layer: Layer, option: Option, watched: Any = True) -> Value:
    """The value with a continuous barrier applied."""
    return _knocked(value, layer, option, watched) if layer.barred and option.monitoring_times is None else value


def _knocked(value: Value, layer: Layer, option: Option, watched: Any) -> Value:
    barrier = option.barrier
    assert barrier is not None
    below, above = jnp.asarray(layer.rebate) if jnp.ndim(layer.rebate) else (layer.rebate,) * 2
    if barrier.lower is not None:
        value = value.at_or_below(barrier.lower, below, watched)
    return value if barrier.upper is None else value.at_or_above(barrier.upper, above, watched)


def _exercise_gain(held: Value, paid: Value, allowed: Array, may_cost: bool) -> Value:
    """What exercising adds to holding. Its kinks, where the two are equal, are found to rounding."""
    excess = paid - held

    def counts(spot: Array) -> Array:
        # Where nothing is paid, a held value that is negative by rounding must not count as a gain. But if an
        # event `may_cost` the holder something, walking away is one.
        return allowed & ((paid.at(spot) != 0) | may_cost)

    def gain(spot: Array) -> Array:
        amount = excess.at(spot)
        return jnp.where(counts(spot) & (amount > 0), amount, 0.0)

    return Value(gain, jnp.concatenate([paid.breaks, excess.zeros(counts)]))


def exercise_today(option: Option, spot: Array) -> tuple[Array, Array]:
    """What exercise pays now (minus infinity if it is not yet allowed), and whether the option has not knocked out."""
    paid, barrier = option.payoff(spot), option.barrier
    if barrier is None:
        return paid, jnp.asarray(True)
    hit = barrier.is_breached(spot) & (barrier.monitoring_times is None) & barrier.in_window(0.0)
    return (paid, ~hit) if barrier.knock == "out" else (jnp.where(hit, paid, -jnp.inf), jnp.asarray(True))


def waiting_is_free(option: Option, market: Market, time: Array) -> Array | bool:
    """Whether an American call or put is as well held to the next date, there being no rate or yield at `time`.

    Deep in the money, holding then ties with exercise. Rounding would choose between them, and so choose rho.
    """
    if option.vanilla_leg is None or option.barrier is not None or option.all_events:
        return False
    rate, dividend_yield = market.rates_at(time)
    return (rate == 0) & (dividend_yield == 0)


def or_exercised(held: Array, option: Option, spot: Array, exercised: Array | bool = False) -> Array:
    """An American's value, from that of holding it. It is exercised today if that pays more, or if `exercised`."""
    paid, alive = exercise_today(option, spot)
    return jnp.where(alive & jnp.isfinite(paid) & (exercised | (paid > held)), paid, held)
