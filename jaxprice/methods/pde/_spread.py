"""What a mesh needs to know of a model: how far its paths go, and over what lengths the solution varies.

None of this is priced or differentiated. Its figures decide speed, and how often a price is flagged.
"""

import abc
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods.problem._drift import dividends_paid
from jaxprice.models import Jumps, Model

# With this many jumps expected, the paths that have none are too rare to matter: exp(-25) is about 1e-11.
_MANY_JUMPS = 25.0
_SHORTEST = 1e-5  # a stretch counts as at least this share of the maturity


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


class Spread(abc.ABC):
    """The paths of one model up to one maturity, leaving out those with a chance under exp(-digits).

    Lengths are in the log spot. A `shift` is how far the forward moves through the mesh by maturity.
    """

    total: Array  # the standard deviation at maturity
    diffusive: Array  # that of the paths with no jump

    def __init__(self, model: Any, start: Array, maturity: Array, digits: float) -> None:
        self.model, self.start, self.maturity = jax.lax.stop_gradient((model, start, maturity))
        self.digits = digits

    @abc.abstractmethod
    def reach(self, velocity: Array) -> tuple[Array, Array]:
        """The least and the greatest that log(S / F) + velocity t gets to."""

    def reach_back(self, velocity: Array) -> tuple[Array, Array]:
        """The same, for a mesh that is laid round the strike."""
        return self.reach(velocity)

    @abc.abstractmethod
    def tube(self, market: Market) -> tuple[Array, Array]:
        """The greatest and least spread at maturity that the volatility along the forward gives; 0 if it spikes."""

    @abc.abstractmethod
    def may_move(self, option: Option) -> bool:
        """Whether the mesh may ride on the forward, if no barrier is near."""

    @abc.abstractmethod
    def spreading(self, point: Any, shift: Array, sign: int) -> list[Feature]:
        """What a kink (`sign` -1), or today's spot (+1), at `point` spreads into."""

    @abc.abstractmethod
    def features(self, option: Option, market: Market, kinks: Array, shift: Array, ends: Array | None) -> list[Feature]:
        """What a mesh round the spot must resolve, bar a barrier's layer. `ends` are given if paths are stopped."""

    @abc.abstractmethod
    def barrier_layer(self, option: Option, market: Market, level: Array, shift: Array) -> Feature:
        """The layer at a barrier: as wide as one stretch spreads, or less where the drift presses against it."""

    def over(self, time: Array) -> Array:
        """How far the paths with no jump spread in `time`."""
        return self.diffusive * jnp.sqrt(jnp.maximum(time / self.maturity, _SHORTEST))

    def reaches_zero(self, lower: Array) -> Array:
        """Whether an interval's `lower` end only stands for zero, so that paths go on past it."""
        return (lower < -0.99 * self.digits) & self.model.spot_dependent

    def interval(self, market: Market, moving: Any, velocity: Array) -> tuple[Array, Array]:
        """The ends that the paths reach, in a frame that is still, or `moving` with the forward and `velocity`."""
        maturity, still = self.maturity, 1 - moving
        carry = market.carry(maturity) / maturity
        lower, upper = self.reach(still * carry - moving * velocity)
        if market.rate_changes:
            # A curve strays from its average.
            times = jnp.minimum(jnp.concatenate(market.rate_changes), maturity)
            stray = still * (market.carry(times) - carry * times)
            lower, upper = lower + jnp.min(stray, initial=0.0), upper + jnp.max(stray, initial=0.0)
        if market.dividends is not None:
            cash, proportional = dividends_paid(market, maturity, self.start)
            # Near zero the value is linear in the spot, with an error like the square of the lowest spot on the mesh.
            floor = jnp.minimum(lower, -self.digits / 2)
            lower = jnp.log(jnp.maximum(jnp.exp(lower) - cash, jnp.exp(floor))) + proportional
        return lower, upper


def frame_velocity(model: Model, maturity: Array) -> Array:
    """The drift to ride on: that of the paths with no jump while they matter, and the mean when jumps are many."""
    if (jumps := model.jumps) is None:
        return jnp.zeros(())
    many = jnp.clip((jumps.intensity * maturity - 5) / 15, 0.0, 1.0)
    return jax.lax.stop_gradient(many * jumps.intensity * jumps.moments()[0] - jumps.compensator())


def peclet_number(travel: Array, sharp: Array, total: Array, jumps: Jumps | None, time: Array) -> Array:
    """By how many of its own widths a front moves, where paths with no jump `travel` and spread over `sharp`."""
    calm = jnp.max(jnp.abs(travel) / sharp)
    if jumps is None:
        return calm
    count = jumps.intensity * time
    leap = count * jumps.moments()[0]
    overall = (jnp.max(jnp.abs(travel + leap)) + 0.2 * jnp.abs(leap)) / total
    return jnp.maximum(overall, calm * jnp.clip(1 - count / _MANY_JUMPS, 0.0, 1.0))
