"""Where to solve: the frame of reference, the interval, and the resolution that each part of it needs."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.contracts import Option
from jaxprice.grids._base import Grid, Layout, Space
from jaxprice.market import Market
from jaxprice.methods.pde.one_factor._sizes import Sizes
from jaxprice.methods.pde.one_factor._spread import Spread, spread
from jaxprice.methods.pde.problem._events import Layer
from jaxprice.methods.pde.problem._timeline import stretches
from jaxprice.models import Model, OneFactorModel


class Frame(eqx.Module):
    """The grid's coordinate is log(S / origin(t)), or S / origin(t).

    A `moving` origin rides on the forward and on `velocity`, which takes the drift out of the equation.
    """

    start: Array
    moving: Array
    velocity: Array
    logarithmic: bool = eqx.field(static=True, default=True)

    def origin(self, market: Market, time: Array | float) -> Array:
        return self.start * jnp.exp(self.moving * (market.carry(time) + self.velocity * time))

    def coordinate(self, ratio: Array) -> Array:
        if not self.logarithmic:
            return ratio
        return jnp.log(jnp.where(ratio > 0, ratio, jnp.finfo(ratio.dtype).tiny ** 0.5))

    def ratio(self, y: Array) -> Array:
        return jnp.exp(y) if self.logarithmic else y


class Domain(NamedTuple):
    space: Space
    frame: Frame
    walls: Array  # whether each end is on a continuous barrier
    steps: Array | None = None  # calendar times on which a step should end, to follow the volatility


class Feature(NamedTuple):
    """The solution varies over `width` from `start` to `stop`, and more slowly further away.

    The width grows by `growth` times the distance, and by `taper` times its square for a feature with normal tails.
    """

    start: Any
    stop: Any
    width: Any
    growth: Any
    taper: float = 0.0


def spacing_of(features: list[Feature]) -> Callable[[Array], Array]:
    def one(y: Array, feature: Feature) -> Array:
        low, high = jnp.minimum(feature.start, feature.stop), jnp.maximum(feature.start, feature.stop)
        distance = jnp.maximum(jnp.maximum(low - y, y - high), 0.0)
        growth = feature.growth + feature.taper * distance / feature.width if feature.taper else feature.growth
        return feature.width + growth * distance

    return lambda y: functools.reduce(jnp.minimum, [one(y, feature) for feature in features])


def frame_velocity(model: Model, maturity: Array) -> Array:
    """The drift to ride on: that of the paths with no jump while they matter, and the mean when jumps are many."""
    if (jumps := model.jumps) is None:
        return jnp.zeros(())
    many = jnp.clip((jumps.intensity * maturity - 5) / 15, 0.0, 1.0)
    return jax.lax.stop_gradient(many * jumps.intensity * jumps.moments()[0] - jumps.compensator())


def features_from(point: Any, reach: Spread, shift: Any, model: OneFactorModel, maturity: Array, sign: int) -> Any:
    """What a kink (`sign` -1), or the spot (+1), at `point` spreads into, with `shift` added to every drift."""
    bulk = Feature(point, point + sign * (reach.mean + shift), reach.total, 0.2)
    features = [bulk]
    if (jumps := jax.lax.stop_gradient(model.jumps)) is not None:
        count = jumps.intensity * jax.lax.stop_gradient(maturity)
        first, second = jumps.moments()
        # Paths with no jump stay sharp, unless they are too rare to matter; each jump makes a blurred copy of them.
        sharp = jnp.maximum(reach.diffusive, 1e-3 * reach.total) * jnp.exp(jnp.minimum(count / 8, 10.0))
        calm = point + sign * (reach.drift + shift)
        blurred = jnp.sqrt(jnp.minimum(sharp, reach.total) ** 2 + second - first**2)
        copies = calm + sign * first * (count + 2 * jnp.sqrt(count) + 1)
        features = [bulk._replace(growth=0.0, taper=0.05), Feature(point, calm, sharp, 0.0, 0.05)]
        features.append(Feature(calm, copies, blurred, 0.25))
    return features


def around_strike(model: OneFactorModel, maturity: Array, grid: Grid, sizes: Sizes) -> Domain:
    """The domain of a unit strike with no rates. It knows nothing of the spot, so one solve serves them all."""
    velocity = frame_velocity(model, maturity)
    reach = spread(model, jnp.ones(()), maturity, sizes.digits, -velocity)
    shift = -velocity * jax.lax.stop_gradient(maturity)
    spacing = spacing_of(features_from(0.0, reach, shift, model, maturity, -1))
    layout = Layout(-reach.upper, -reach.lower, jnp.zeros(1), spacing, jnp.log, (False, False), *sizes[:2])
    frame = Frame(jnp.exp(-velocity * maturity), jnp.ones(()), velocity)
    return Domain(grid.space(layout), frame, jnp.zeros(2, dtype=bool))


def around_spot(
    option: Option, model: OneFactorModel, market: Market, layer: Layer, grid: Grid, sizes: Sizes
) -> Domain:
    """The domain that the paths from today's spot reach."""
    layout, frame, walls = layout_around_spot(option, model, market, layer, sizes, grid.follows_layout)
    if grid.coordinate == "spot":
        frame = Frame(frame.start, frame.moving, frame.velocity, logarithmic=False)
        in_logs = layout
        layout = layout._replace(
            lower=jnp.exp(layout.lower),
            upper=jnp.exp(layout.upper),
            kinks=jnp.exp(layout.kinks),
            spacing=lambda y: y * in_logs.spacing(jnp.log(y)),
            locate=lambda level: jnp.asarray(level) / frame.start,
        )
    return Domain(grid.space(layout), frame, walls)


def layout_around_spot(
    option: Option, model: OneFactorModel, market: Market, layer: Layer, sizes: Sizes, free: bool = True
) -> tuple[Layout, Frame, Array]:
    """The layout in log(S / origin). If `free`, the frame may move, and a barrier out of reach is left out."""
    barrier = option.barrier if layer.barred else None
    levels = (None, None) if barrier is None else (barrier.lower, barrier.upper)
    continuous = option.monitoring_times is None
    option, model, market = jax.lax.stop_gradient((option, model, market))
    maturity = option.maturity
    start = jax.lax.stop_gradient(jnp.clip(market.spot, *levels)) if barrier and continuous else market.spot
    marks = [None if level is None else jnp.log(level / start) for level in levels]

    # Riding on the drift would make a barrier, or a volatility that depends on the spot, move through the mesh.
    velocity = frame_velocity(model, maturity)
    moving = jnp.asarray(free and not model.spot_dependent)
    near = [jnp.asarray(False)] * 2
    if barrier is not None:
        _, *fixed = _interval(model, market, start, maturity, sizes.digits, 0.0, velocity)
        near = [
            jnp.asarray(False) if mark is None else (side * mark < side * end * 1.2) | (not free)
            for side, mark, end in zip((-1, 1), marks, fixed, strict=True)
        ]
        moving &= ~(near[0] | near[1])
    frame = Frame(start, moving.astype(float), velocity)
    reach, lower, upper = _interval(model, market, start, maturity, sizes.digits, frame.moving, velocity)

    shift = market.carry(maturity) - jnp.log(frame.origin(market, maturity) / start)
    kinks = jnp.log(option.payoff.breakpoints() / frame.origin(market, maturity))
    features = features_from(0.0, reach, shift, model, maturity, 1)
    if model.jumps is not None:
        features += [f for kink in kinks for f in features_from(kink, reach, shift, model, maturity, -1)[1:2]]
    if barrier is not None:
        # Against the drift, paths die out over a short length, and faster than one element can follow.
        against = jnp.where(upper < -lower, upper, lower)
        features.append(Feature(0.0, against, jnp.abs(against) / 5, 0.7))
    features += _dated_features(option, market, reach, start, shift)
    if option.exercise_times is not None:
        # Exercise soon before maturity meets a kink that has hardly spread, and would keep the crests of its ripples.
        last = 1 - stretches(option, market)[0][0] / maturity
        features += [
            Feature(kink, kink, reach.diffusive * jnp.sqrt(jnp.maximum(last, 1e-5)), 0.1, 0.05) for kink in kinks
        ]

    ends = [lower, upper]
    for i, mark in enumerate(marks):
        if mark is None:
            continue
        fixed_mark = jax.lax.stop_gradient(mark)
        width = _layer_width(option, market, reach, shift)
        features.append(Feature(fixed_mark, fixed_mark, jnp.where(near[i], width, jnp.inf), 0.3))
        if continuous:
            ends[i] = jnp.where(near[i], mark, ends[i])
        else:
            kinks = jnp.append(kinks, fixed_mark)
    walls = jnp.stack(near) & continuous
    static_walls = (continuous and levels[0] is not None, continuous and levels[1] is not None)

    def locate(level: Any) -> Array:
        return jnp.log(jnp.asarray(level) / start)

    return Layout(ends[0], ends[1], kinks, spacing_of(features), locate, static_walls, *sizes[:2]), frame, walls


def _interval(
    model: OneFactorModel, market: Market, start: Array, maturity: Array, digits: float, moving: Any, velocity: Array
) -> tuple[Spread, Array, Array]:
    """The spread, and the ends that its paths reach in the frame."""
    carry = market.carry(maturity) / maturity
    reach = spread(model, start, maturity, digits, (1 - moving) * carry - moving * velocity)
    lower, upper = reach.lower, reach.upper
    if market.rate_changes:
        # A curve strays from its average.
        times = jnp.minimum(jnp.concatenate(market.rate_changes), maturity)
        stray = (1 - moving) * (market.carry(times) - carry * times)
        lower, upper = lower + jnp.min(stray, initial=0.0), upper + jnp.max(stray, initial=0.0)
    if market.dividends is not None:
        cash, proportional = dividends_paid(market, maturity, start)
        # Near zero the value is linear in the spot, and the error of saying so is the square of where one starts.
        floor = jnp.minimum(lower, -digits / 2)
        lower = jnp.log(jnp.maximum(jnp.exp(lower) - cash, jnp.exp(floor))) + proportional
    return reach, lower, upper


def dividends_paid(market: Market, maturity: Array, start: Array) -> tuple[Array, Array]:
    """Today's value of the cash dividends over the spot, and the logarithm of what proportional ones leave."""
    paid = market.dividends
    assert paid is not None
    due = (paid.times > 0) & (paid.times <= maturity * (1 + 1e-6))
    proportional = jnp.sum(jnp.where(due, jnp.log1p(-paid.proportional), 0.0))
    cash = jnp.sum(jnp.where(due, paid.cash * jnp.exp(-market.carry(paid.times)), 0.0))
    return cash / start * jnp.exp(-proportional), proportional


def shortest_stretch(option: Option, market: Market) -> Array:
    """The square root of the shortest stretch, as a share of the maturity."""
    starts, stops = stretches(option, market)
    return jnp.sqrt(jnp.maximum(jnp.min(jnp.where(stops > 0, stops - starts, jnp.inf)) / option.maturity, 1e-5))


def _layer_width(option: Option, market: Market, reach: Spread, shift: Array) -> Array:
    """The width of the layer at a barrier: that of one stretch, or less where the drift presses against it."""
    width = reach.diffusive * shortest_stretch(option, market)
    if option.monitoring_times is None:
        width = width / (1.3 + jnp.abs(reach.drift + shift) * width / reach.diffusive**2)
    return jnp.maximum(width, 1e-4 * reach.total)


def _dated_features(option: Option, market: Market, reach: Spread, start: Array, shift: Array) -> list[Feature]:
    features = []
    if market.dividends is not None:
        cash, proportional = dividends_paid(market, option.maturity, start)
        drop = jnp.log(jnp.maximum(1 - cash, 0.05)) + proportional
        features.append(Feature(0.0, drop + shift + reach.mean, reach.total * (1 - jnp.minimum(cash, 0.7)), 0.15))
    if not option.is_european or market.dividends is not None or option.monitoring_times is not None:
        # An event soon after today leaves a kink that has hardly spread when the price is read.
        first = jnp.min(jnp.where((stops := stretches(option, market)[1]) > 0, stops, jnp.inf))
        features.append(Feature(0.0, 0.0, reach.diffusive * jnp.sqrt(jnp.maximum(first / option.maturity, 1e-5)), 0.35))
    if option.exercise_times is not None:
        width = reach.diffusive / (1 + 0.3 * option.exercise_times.size**0.5)
        features.append(Feature(-1.5 * reach.total, 1.5 * reach.total, jnp.maximum(width, 0.03 * reach.total), 0.2))
    return features
