"""Where to solve in the log spot, and the resolution that each part needs."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.contracts import Option
from jaxprice.grids._base import Grid, Layout
from jaxprice.market import Market
from jaxprice.methods.pde._domain import Domain, Feature, Frame, dividends_paid, frame_velocity, spacing_of
from jaxprice.methods.pde.problem._events import Layer
from jaxprice.methods.pde.problem._timeline import stretches
from jaxprice.methods.pde.two_factor._sizes import Sizes
from jaxprice.methods.pde.two_factor._spread import reach, swing, widths
from jaxprice.models import Heston

# The tails are exponential and long, so elements widen fast away from a feature.
_GROWTH = 0.65


def _spreading(point: Any, model: Heston, maturity: Array, shift: Array, sign: int, dull: Any = 0.0) -> list[Feature]:
    """What a kink (`sign` -1) or the spot (+1) spreads into, if the forward moves by `shift`. `dull` widens it."""
    spread, jumps = widths(model, maturity), model.jumps
    calm = point + sign * (shift if jumps is None else shift - jumps.compensator() * maturity)
    # Paths with no jump stay sharp, unless they are too rare to matter.
    count = 0.0 if jumps is None else jumps.intensity * maturity
    sharp = jnp.minimum(spread.sharp * jnp.exp(jnp.minimum(count / 8, 10.0)), spread.total) + dull
    features = [
        Feature(point, calm + sign * spread.peak, sharp, _GROWTH),
        Feature(point, point + sign * (shift - spread.total**2 / 2), spread.total + dull, _GROWTH),
    ]
    if jumps is not None:
        # Each jump makes a blurred copy of them.
        first, second = jumps.moments()
        copies = calm + sign * first * (count + jnp.sqrt(count) + 1)
        features.append(Feature(calm, copies, 1.5 * jnp.sqrt(sharp**2 + jnp.abs(second - first**2)), _GROWTH))
    return features


def around_strike(model: Heston, maturity: Array, grid: Grid, sizes: Sizes) -> Domain:
    """The domain of a unit strike with no rates. It knows nothing of the spot, so one solve serves them all."""
    fixed, time = jax.lax.stop_gradient((model, maturity))
    velocity = frame_velocity(fixed, time)
    lower, upper = reach(fixed, time, sizes.digits, -velocity)
    # A path may pass the thin tail's end and still return to the strike.
    surge = 0.4 * swing(fixed, time, sizes.digits)
    lower, upper = lower - jnp.maximum(surge, 0.0), upper - jnp.minimum(surge, 0.0)
    spacing = spacing_of(_spreading(0.0, fixed, time, -velocity * time, -1))
    layout = Layout(-upper, -lower, jnp.zeros(1), spacing, jnp.log, (False, False), *sizes[:2])
    frame = Frame(jnp.exp(-velocity * maturity), jnp.ones(()), velocity)
    return Domain(grid.space(layout), frame, jnp.zeros(2, dtype=bool))


def around_spot(option: Option, model: Heston, market: Market, layer: Layer, grid: Grid, sizes: Sizes) -> Domain:
    """The domain that the paths from today's spot reach. Only a continuous barrier moves it when differentiated."""
    levels = (None, None) if option.barrier is None else (option.barrier.lower, option.barrier.upper)
    option, model, market = jax.lax.stop_gradient((option, model, market))
    maturity, walled = option.maturity, layer.barred and option.monitoring_times is None
    start = jax.lax.stop_gradient(jnp.clip(market.spot, *levels)) if walled else market.spot
    marks = [None if level is None else jnp.log(level / start) for level in levels]

    # Riding on the forward would make a barrier, or what exercise pays, move through the mesh.
    velocity, near = frame_velocity(model, maturity), [jnp.asarray(False)] * 2
    moving = jnp.asarray(grid.follows_layout and option.is_european)
    if layer.barred:
        still = _interval(model, market, Frame(start, jnp.zeros(()), velocity), maturity, sizes.digits)
        near = [
            jnp.asarray(False) if mark is None else (side * mark < side * end * 1.2) | (not grid.follows_layout)
            for side, mark, end in zip((-1, 1), marks, still, strict=True)
        ]
        moving &= ~(near[0] | near[1])
    frame = Frame(start, moving.astype(float), velocity)
    ends = list(_interval(model, market, frame, maturity, sizes.digits))

    kinks = jnp.log(option.payoff.breakpoints() / frame.origin(market, maturity))
    features = _features(option, model, market, frame, kinks)
    for i, mark in enumerate(marks):
        if mark is None:
            continue
        fixed = jax.lax.stop_gradient(mark)
        if layer.barred:
            width = jnp.where(near[i], _layer_width(option, model, market), jnp.inf)
            features.append(Feature(fixed, fixed, width, _GROWTH))
        if walled:
            ends[i] = jnp.where(near[i], mark, ends[i])
        elif layer.barred or option.is_american:
            kinks = jnp.append(kinks, fixed)

    def locate(level: Any) -> Array:
        return jnp.log(jnp.asarray(level) / start)

    walls = walled and levels[0] is not None, walled and levels[1] is not None
    layout = Layout(ends[0], ends[1], kinks, spacing_of(features), locate, walls, *sizes[:2])
    return Domain(grid.space(layout), frame, jnp.stack(near) & walled)


def _interval(model: Heston, market: Market, frame: Frame, maturity: Array, digits: float) -> tuple[Array, Array]:
    """The ends that the paths reach in the frame."""
    carry, still = market.carry(maturity) / maturity, 1 - frame.moving
    lower, upper = reach(model, maturity, digits, still * carry - frame.moving * frame.velocity)
    if market.rate_changes:
        # A curve strays from its average.
        times = jnp.minimum(jnp.concatenate(market.rate_changes), maturity)
        stray = still * (market.carry(times) - carry * times)
        lower, upper = lower + jnp.min(stray, initial=0.0), upper + jnp.max(stray, initial=0.0)
    if market.dividends is not None:
        cash, proportional = dividends_paid(market, maturity, frame.start)
        # Near zero the value is linear in the spot.
        lower = jnp.log(jnp.maximum(jnp.exp(lower) - cash, jnp.exp(jnp.minimum(lower, -digits / 2)))) + proportional
    return lower, upper


def _features(option: Option, model: Heston, market: Market, frame: Frame, kinks: Array) -> list[Feature]:
    maturity, spread = option.maturity, widths(model, option.maturity)
    shift = market.carry(maturity) - jnp.log(frame.origin(market, maturity) / frame.start)
    drop = jnp.zeros(())
    if market.dividends is not None:
        cash, proportional = dividends_paid(market, maturity, frame.start)
        drop = jnp.log(jnp.maximum(1 - cash, 0.05)) + proportional
    features = _spreading(0.0, model, maturity, shift + drop, 1)
    for kink in kinks:
        # A kink that few paths reach needs less.
        dull = 0.15 * jnp.maximum(jnp.abs(kink - shift - drop) - 2 * spread.total, 0.0)
        features += _spreading(kink, model, maturity, shift + drop, -1, dull)
        if not option.is_european:
            # The exercise boundary starts at the kink, and stays near it where the variance is low.
            leg = option.payoff.vanilla_leg()
            sides = (-1.0, 1.0) if leg is None else (0.0, leg.sign)
            first, last = (kink + side * spread.diffusive for side in sides)
            features.append(Feature(first, last, 0.35 * spread.sharp + dull, 0.4))
    if option.is_american:
        features.append(Feature(0.0, 0.0, 0.3 * spread.sharp, 0.4))
    if option.exercise_times is not None or option.monitoring_times is not None or market.dividends is not None:
        # An event soon after today leaves a kink that has hardly spread when the price is read.
        stops = stretches(option, market)[1]
        first = jnp.maximum(jnp.min(jnp.where(stops > 0, stops, jnp.inf)), 1e-4 * maturity)
        features.append(Feature(0.0, 0.0, jnp.maximum(widths(model, first).sharp, 0.02 * spread.sharp), 0.6))
    return features


def _layer_width(option: Option, model: Heston, market: Market) -> Array:
    """The width of the layer at a barrier: that of one stretch, or less where the drift presses against it."""
    maturity, spread = option.maturity, widths(model, option.maturity)
    if option.monitoring_times is None:
        width = 0.1 * spread.sharp / (1 + jnp.abs(market.carry(maturity)) / spread.sharp)
    else:
        starts, stops = stretches(option, market)
        width = 0.5 * spread.sharp * jnp.sqrt(jnp.min(jnp.where(stops > 0, stops - starts, jnp.inf)) / maturity)
    return jnp.maximum(width, 1e-3 * spread.total)
