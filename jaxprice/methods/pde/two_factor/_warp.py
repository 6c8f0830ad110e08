"""How a volatility that reads the spot bends the scales that hold at today's spot. None of it is differentiated.

By the Lamperti transform, a path that would cover a distance z under today's volatility gets to the log spot x at which
the integral of dx over the volatility's ratio to today's is z.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice.grids._elements.panels import interpolate
from jaxprice.models._sampling import Samples, samples

_SAMPLES, _TIMES = 48, 6  # on each side of the spot, and over the life
_FURTHEST = 30.0
_WATCHED = (0.0, -2.0, 2.0, -5.0, 5.0)  # in half deviations: the spots at which a busy time is looked for


def typical_factors(model: Any, spot: Array, maturity: Array) -> Array:
    """Today's factor, and one well inside its range, in case the volatility vanishes at the first."""
    lower, upper, even, _ = model.scales_at(spot, maturity).factor_range(8.0)
    return jnp.stack([jnp.asarray(model.factor_start, float), lower + jnp.minimum(even, 0.6 * (upper - lower))])


def variance_at(model: Any, spots: Array, factors: Array, time: Array) -> Array:
    """A year's variance at each of `spots`, as a mean over `factors`. It is positive, and finite unless undefined."""
    vols = jax.vmap(lambda spot: model.spot_vol(spot, factors, time) + jnp.zeros_like(factors))(spots)
    # The result is frozen, not the model: a user's function may close over traced values.
    return jnp.clip(jnp.mean(jax.lax.stop_gradient(vols) ** 2, axis=1), epsilon(), 1 / epsilon())


class Warp(NamedTuple):
    """Tables of two rows, which run down and up from today's spot."""

    offsets: Array  # in the log spot
    ratio: Array  # of the volatility there to today's spot's, over the whole life
    wildest: Array  # the same at the time when it is greatest
    busiest: Array  # the time that stands out most, such as the day of an event

    @staticmethod
    def of(model: Any, spot: Array, maturity: Array) -> "Warp":
        return _warp(model.sketch(), spot, maturity)

    def reach(self, lower: Array, upper: Array, digits: float) -> tuple[Array, Array]:
        """How far paths get, if under today's volatility they would reach `lower` and `upper`."""
        # A volatility that dies away is not counted on to hold paths back, since it may do so only for a while.
        distances = _distances(self.offsets, jnp.maximum(self.wildest, 1.0))
        down, up = jax.vmap(interpolate, (0, 0, None))(jnp.stack([-lower, upper]), distances, self.offsets)
        # Below exp(-digits) the spot is as good as zero.
        return -jnp.minimum(down, jnp.maximum(digits, -lower)), up

    def at(self, y: Array) -> tuple[Array, Array]:
        """The ratio at log spots `y`, and their distances from today's."""
        places = jnp.concatenate([-self.offsets[:0:-1], self.offsets])
        tables = jnp.log(self.ratio), _distances(self.offsets, self.ratio)
        ratio, distance = (interpolate(y, places, jnp.concatenate([each[0, :0:-1], each[1]])) for each in tables)
        return jnp.exp(ratio), distance


def _distances(offsets: Array, ratio: Array) -> Array:
    steps = jnp.diff(offsets) * jax.lax.rsqrt(ratio[:, 1:] * ratio[:, :-1])
    return steps @ np.triu(np.ones((_SAMPLES - 1, _SAMPLES)), 1)


@jax.jit
def _warp(model: Any, spot: Array, maturity: Array) -> Warp:
    scale = jnp.minimum(jax.lax.stop_gradient(model.scales_at(spot, maturity).widths().diffusive), 1.0) / 2
    offsets = scale * jnp.sinh(jnp.arcsinh(_FURTHEST / scale) * np.linspace(0.0, 1.0, _SAMPLES))
    spots, factors = spot * jnp.exp(jnp.append(-offsets, offsets)), typical_factors(model, spot, maturity)
    when = Samples(jnp.full(1, 0.5), jnp.ones(1))
    if model.time_dependent:
        when = samples(model, spot * jnp.exp(scale * np.array(_WATCHED)), maturity, _TIMES)
    table = jax.vmap(variance_at, (None, None, None, 0))(model, spots, factors, maturity * when.times)
    # Where the volatility is undefined the domain goes on, so that the price shows it.
    table = jnp.where(jnp.isnan(table), 1e6, table).reshape(-1, 2, _SAMPLES)
    mean = jnp.tensordot(when.lengths, table, 1)
    counted = table * jnp.minimum(2 * _TIMES * when.lengths, 1.0)[:, None, None]  # a short time counts for less
    wildest = jnp.minimum(jnp.max(counted / table[:, :1, :1], axis=0), jnp.max(counted, axis=0) / mean[0, 0])
    relative = mean / mean[0, 0]
    ratio, wildest = (jnp.sqrt(jnp.clip(each, 1e-8, 1e8)) for each in (relative, jnp.maximum(wildest, relative)))
    busiest = jnp.argmax(jnp.max(table / mean, axis=(1, 2)) ** 2 * when.lengths)
    return Warp(offsets, ratio, wildest, maturity * when.times[busiest])
