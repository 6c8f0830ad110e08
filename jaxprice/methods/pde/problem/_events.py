"""What exercise, dividends and monitoring do to the value, as a function of the spot."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods.pde.problem._timeline import Event

_MOST_CROSSINGS = 4


class Value(NamedTuple):
    """A function of the spot, and the spots at which it is not smooth."""

    at: Callable[[Array], Array]
    breaks: Array


class Layer(NamedTuple):
    """One function to march: whether the barrier stops it, and what it is worth when stopped."""

    barred: bool
    rebate: Array | float = 0.0


def layers(option: Option) -> tuple[Layer, ...]:
    """A knock-in is the plain option (first) less what the barrier has yet to deliver (second), a knock-out."""
    if option.barrier is None:
        return (Layer(False),)
    return (Layer(True, option.barrier.rebate),) if option.barrier.knock == "out" else (Layer(False), Layer(True))


def at_maturity(option: Option) -> list[Value]:
    """The value of each layer once the last event is past."""
    paid = Value(option.payoff, option.kinks)
    if (barrier := option.barrier) is None or barrier.knock == "out":
        return [paid]
    return [paid, Value(lambda spot: paid.at(spot) - barrier.rebate, paid.breaks)]


def today(values: list[Value], option: Option, spot: Array) -> Array:
    """The contract's value from its layers."""
    results = [_stopped(value, layer, option).at(spot) for value, layer in zip(values, layers(option), strict=True)]
    return results[0] if len(results) == 1 else results[0] - results[1]


def before_event(values: list[Value], event: Event, option: Option, market: Market, samples: Array) -> list[Value]:
    """The layers just before a date, from those just after. Exercise is looked for between the sorted `samples`."""
    earlier = []
    for value, layer in zip(values, layers(option), strict=True):
        if option.monitoring_times is not None and layer.barred:
            value = _knocked(value, layer, option, event.monitor)
        if market.dividends is not None:
            value = _before_dividend(_stopped(value, layer, option), event)
        earlier.append(value)
    if option.is_european:
        return earlier
    gain = _exercise_gain(earlier[0], option, event.exercise, samples)
    gains = [gain] * len(earlier)
    if option.monitoring_times is not None and not option.is_american:
        # On a date that is both, an option that the barrier stops cannot be exercised.
        gains[-1] = _knocked(gain, Layer(True), option, event.monitor)
    return [_sum(*pair) for pair in zip(earlier, gains, strict=True)]


def _sum(first: Value, second: Value) -> Value:
    return Value(lambda spot: first.at(spot) + second.at(spot), jnp.concatenate([first.breaks, second.breaks]))


def _stopped(value: Value, layer: Layer, option: Option) -> Value:
    """The value with a continuous barrier applied."""
    return _knocked(value, layer, option, True) if layer.barred and option.monitoring_times is None else value


def _knocked(value: Value, layer: Layer, option: Option, watched: Array | bool) -> Value:
    barrier = option.barrier
    assert barrier is not None
    levels = jnp.stack(barrier.levels)
    return Value(
        lambda spot: jnp.where(watched & barrier.is_breached(spot), layer.rebate, value.at(spot)),
        jnp.concatenate([value.breaks, levels]),
    )


def _before_dividend(value: Value, event: Event) -> Value:
    def at(spot: Array) -> Array:
        after = spot * (1 - event.proportional) - event.cash
        return value.at(jnp.where(after > 0, after, 0.0))

    return Value(at, (jnp.append(value.breaks, 0.0) + event.cash) / (1 - event.proportional))


def _exercise_gain(held: Value, option: Option, allowed: Array, samples: Array) -> Value:
    """What exercising adds to holding. Its kinks, where the two are equal, are found to rounding."""
    kinks = option.kinks

    def excess(spot: Array) -> Array:
        return option.payoff(spot) - held.at(spot)

    def taken(spot: Array, amount: Array) -> Array:
        # Where nothing is paid, a held value that is negative by rounding must not count as a gain.
        return allowed & (amount > 0) & (option.payoff(spot) != 0)

    def gain(spot: Array) -> Array:
        amount = excess(spot)
        return jnp.where(taken(spot, amount), amount, 0.0)

    samples = jax.lax.stop_gradient(samples)
    amounts = jax.lax.stop_gradient(excess(samples))
    inside = taken(samples, amounts)
    # Keep the clearest changes of sign: where holding and exercising are worth the same, noise makes many.
    clarity = jnp.where(inside[1:] != inside[:-1], jnp.abs(jnp.diff(amounts)) / samples[1:], 0.0)
    found, index = jax.lax.top_k(clarity, _MOST_CROSSINGS)
    roots = _root(excess, samples[index], samples[index + 1], amounts[index], amounts[index + 1])
    return Value(gain, jnp.concatenate([kinks, jnp.where(found > 0, roots, 0.0)]))


def _root(fn: Callable[[Array], Array], left: Array, right: Array, at_left: Array, at_right: Array) -> Array:
    """A zero of `fn` in each bracket, by secant steps, with its first derivative."""

    def step(points: Any, _: None) -> tuple[Any, None]:
        old, at_old, new, at_new, slope = points
        apart = jnp.abs(new - old) > 1e-4 * (right - left)
        slope = jnp.where(apart & (at_new != at_old), (at_new - at_old) / jnp.where(apart, new - old, 1.0), slope)
        newer = jnp.clip(new - at_new / slope, left, right)
        return (new, at_new, newer, jax.lax.stop_gradient(fn(newer)), slope), None

    (_, _, root, _, slope), _ = jax.lax.scan(step, (left, at_left, right, at_right, jnp.ones_like(left)), length=4)
    residual = fn(root)
    return root - (residual - jax.lax.stop_gradient(residual)) / slope


def exercise_today(option: Option, spot: Array) -> tuple[Array, Array]:
    """What exercise pays now (minus infinity if it is not yet allowed), and whether the option has not knocked out."""
    paid, barrier = option.payoff(spot), option.barrier
    if barrier is None:
        return paid, jnp.asarray(True)
    hit = barrier.is_breached(spot) & (barrier.monitoring_times is None)
    return (paid, ~hit) if barrier.knock == "out" else (jnp.where(hit, paid, -jnp.inf), jnp.asarray(True))


def waiting_is_free(option: Option, market: Market, time: Array) -> Array | bool:
    """Whether an American call or put is as well held to the next date, there being no rate or yield at `time`.

    Deep in the money, holding then ties with exercise. Rounding would choose between them, and so choose rho.
    """
    if option.vanilla_leg is None or option.barrier is not None:
        return False
    rate, dividend_yield = market.rates_at(time)
    return (rate == 0) & (dividend_yield == 0)


def or_exercised(held: Array, option: Option, spot: Array, exercised: Array | bool = False) -> Array:
    """An American's value, from that of holding it. It is exercised today if that pays more, or if `exercised`."""
    paid, alive = exercise_today(option, spot)
    return jnp.where(alive & jnp.isfinite(paid) & (exercised | (paid > held)), paid, held)
