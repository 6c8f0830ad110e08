"""Where to solve: the frame of reference, the interval, and the resolution that each part of it needs."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.modules import replaced
from jaxprice._core.switch import Switch
from jaxprice.contracts import Option
from jaxprice.grids._base import Grid, Layout, Space
from jaxprice.market import Market
from jaxprice.methods.pde._event_features import event_features
from jaxprice.methods.pde._spread import Spread, frame_velocity, spacing_of
from jaxprice.methods.problem._events import Layer, is_walled
from jaxprice.methods.problem._timeline import shortest_stretch

# A barrier is put on the mesh if it is within this multiple of the paths' reach.
_NEAR = 1.2
_FAR = 3.0  # standard deviations
_AS_ZERO = 1e-15  # of the spot: a path that falls so far is absorbed at once


class Sizes(NamedTuple):
    """The static sizes of one solve."""

    elements: int
    degree: int
    digits: float  # the domain leaves out paths with a probability under exp(-digits)
    time_tol: float  # for each stretch
    nodes: int = 0  # in the second factor
    steps: int = 0  # of a two-factor American with one stretch
    check: "tuple[Sizes, Array] | None" = None  # coarser sizes, and whether this run of the program is to use them
    cuts: int = 0  # of each time step, for two factors whose coefficients vary
    spared: int = 0  # time steps, in each stretch but the one that gamma is read from, which takes as many more

    def switch(self, name: str, plus: float = 0) -> Switch | None:
        """The choice of one size, if there is any."""
        if self.check is None:
            return None
        return Switch(getattr(self, name) + plus, getattr(self.check[0], name) + plus, self.check[1])


class Frame(eqx.Module):
    """The grid's coordinate is log(S / origin(t)), or S / origin(t).

    A `moving` origin rides on the forward and on `velocity`, which takes the drift out of the equation.
    """

    start: Array
    moving: Array
    velocity: Array
    logarithmic: bool = eqx.field(static=True, default=True)
    may_move: bool = eqx.field(static=True, default=True)  # if not, no derivative in a rate or a date passes through it

    def origin(self, market: Market, time: Array | float) -> Array:
        if not self.may_move:
            return jnp.broadcast_to(self.start, jnp.shape(time))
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
    rides: bool = False  # whether the frame may move even though the volatility depends on the spot
    least_variance: Array | float = 0.0  # for a year; the mesh cannot resolve less, so the model's is raised to it


def origin_of(option: Option, market: Market, layer: Layer) -> Array:
    """The spot round which a layer's mesh is laid: today's, or the continuous barrier that it is past."""
    spot, barrier = market.spot, option.barrier
    if barrier is not None and is_walled(option, layer):
        spot = jnp.clip(spot, barrier.lower, barrier.upper)
    return jax.lax.stop_gradient(spot)


def with_barrier_in_reach(option: Option, model: Any, market: Market) -> Option:
    """A batch with any lower barrier raised to where a mesh can end, if the volatility may take the spot to zero."""
    if (barrier := option.barrier) is None or barrier.lower is None or not model.spot_dependent:
        return option
    least = _AS_ZERO * jax.lax.stop_gradient(
        jnp.minimum(market.spot, jnp.inf if barrier.upper is None else barrier.upper)
    )
    return replaced(option, barrier=replaced(barrier, lower=jnp.where(barrier.lower < least, least, barrier.lower)))


def around_strike(spread: Spread, maturity: Array, grid: Grid, sizes: Sizes) -> Domain:
    """The domain of a unit strike with no rates. It knows nothing of the spot, so one solve serves them all."""
    velocity = frame_velocity(spread.model, spread.maturity)
    lower, upper = spread.reach_back(-velocity)
    spacing = spacing_of(spread.spreading(0.0, -velocity * spread.maturity, -1))
    layout = Layout(-upper, -lower, jnp.zeros(1), spacing, jnp.log, (False, False), *sizes[:2], sizes.switch("degree"))
    frame = Frame(jnp.exp(-velocity * maturity), jnp.ones(()), velocity)
    return Domain(grid.space(layout), frame, jnp.zeros(2, dtype=bool))


def around_spot(
    spread: Spread, option: Option, market: Market, layer: Layer, grid: Grid, sizes: Sizes, span: Array | None = None
) -> Domain:
    """The domain that the paths from today's spot reach. Only a continuous barrier moves it when differentiated."""
    layout, frame, walls = layout_around_spot(spread, option, market, layer, sizes, span, grid.follows_layout)
    if grid.coordinate == "spot":
        frame = dataclasses.replace(frame, logarithmic=False)
        in_logs = layout
        layout = layout._replace(
            lower=jnp.exp(layout.lower),
            upper=jnp.exp(layout.upper),
            kinks=jnp.exp(layout.kinks),
            spacing=lambda y: y * in_logs.spacing(jnp.log(y)),
            locate=lambda level: jnp.asarray(level) / frame.start,
        )
    return Domain(grid.space(layout), frame, walls)


def choose_frame(
    spread: Spread, option: Option, market: Market, layer: Layer, free: bool = True
) -> tuple[Frame, Array]:
    """The frame, and whether each barrier is near enough to matter. If not `free`, it is still and both are."""
    option, market = jax.lax.stop_gradient((option, market))
    velocity, near = frame_velocity(spread.model, spread.maturity), [jnp.asarray(False)] * 2
    if option.barrier is not None and layer.barred:
        ends = spread.interval(market, 0.0, velocity)
        for i, (side, level) in enumerate(((-1, option.barrier.lower), (1, option.barrier.upper))):
            if level is not None:
                near[i] = (side * jnp.log(level / spread.start) < side * ends[i] * _NEAR) | (not free)
        if option.barrier.lower is not None:
            near[0] |= spread.reaches_zero(ends[0])
    # Riding on the forward would make a barrier move through the mesh.
    may_move = free and spread.may_move(option)
    moving = ~(near[0] | near[1]) & may_move
    return Frame(spread.start, moving.astype(float), velocity, may_move=may_move), jnp.stack(near)


def layout_around_spot(
    spread: Spread, option: Option, market: Market, layer: Layer, sizes: Sizes, span: Array | None, free: bool = True
) -> tuple[Layout, Frame, Array]:
    """The layout in log(S / origin), its frame, and whether each end is on a continuous barrier.

    A `span` of log spots widens it to serve each of them.
    """
    start, maturity = spread.start, spread.maturity
    levels = (None, None) if option.barrier is None else (option.barrier.lower, option.barrier.upper)
    walled = is_walled(option, layer)
    option, market = jax.lax.stop_gradient((option, market))
    frame, near = choose_frame(spread, option, market, layer, free)
    ends = list(spread.interval(market, frame.moving, frame.velocity))

    shift = market.carry(maturity) - jnp.log(frame.origin(market, maturity) / start)
    kinks = jnp.log(option.kinks / frame.origin(market, maturity))
    features = spread.features(option, market, kinks, shift, jnp.stack(ends) if layer.barred else None)
    features += event_features(spread, option, market, lambda time: frame.origin(market, time), kinks)
    if span is not None:
        # What the spot needs round it, each spot needs, unless it is so far from the strike that its value is a line.
        low, high = jnp.clip(span, -_FAR * spread.total - jnp.abs(shift), _FAR * spread.total + jnp.abs(shift))
        for each in spread.features(option, market, kinks[:0], shift, None):
            features.append(
                each._replace(
                    start=jnp.minimum(each.start, each.stop) + low, stop=jnp.maximum(each.start, each.stop) + high
                )
            )
        ends = [ends[0] + span[0], ends[1] + span[1]]
    if free and (layer.lifted or (option.all_events and option.is_linear)):
        # Later dates have smoothed the payoff's kinks away. An edge on one may fall on the spot, and blur gamma.
        kinks = kinks[:0]
    for i, level in enumerate(levels):
        if level is None:
            continue
        mark = jnp.log(level / start)
        fixed = jax.lax.stop_gradient(mark)
        if layer.barred:
            thin = spread.barrier_layer(option, market, fixed, shift)
            if option.has_window:
                thin = thin._replace(width=jnp.minimum(thin.width, spread.over(shortest_stretch(option, market))))
            features.append(thin._replace(width=jnp.where(near[i], thin.width, jnp.inf)))
        if walled:
            ends[i] = jnp.where(near[i], mark, ends[i])
        elif layer.barred or option.is_american:
            kinks = jnp.append(kinks, fixed)
            if i == 0:
                ends[0] = jnp.where(spread.reaches_zero(ends[0]), jnp.minimum(ends[0], fixed - 1), ends[0])

    def locate(level: Any) -> Array:
        return jnp.log(jnp.asarray(level) / start)

    walls = walled and levels[0] is not None, walled and levels[1] is not None
    layout = Layout(ends[0], ends[1], kinks, spacing_of(features), locate, walls, *sizes[:2], sizes.switch("degree"))
    return layout, frame, near & walled
