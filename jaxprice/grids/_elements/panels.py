"""Panels that follow a tabulated spacing, with an edge on each of many breaks."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


@functools.partial(jax.jit, static_argnames=("growth", "count", "spare"))
def panel_edges(bounds: Array, spacing: Array, growth: float, marks: Array, count: int, spare: bool = False) -> Array:
    """The edges of `count` panels, with lengths in proportion to the `spacing` of the cells between `bounds`.

    `marks` holds the two ends and then the breaks, in any order and perhaps outside; the edges move with them. The
    spacing is lowered until it grows by at most `growth` times the distance. If `spare`, no panel is made shorter than
    the spacing asks, and those left over have no length and come last.
    """
    middles = (bounds[1:] + bounds[:-1]) / 2
    rising = jax.lax.cummin(spacing - growth * middles) + growth * middles
    falling = jax.lax.cummin(spacing + growth * middles, reverse=True) - growth * middles
    least = jnp.diff(bounds) / 4
    need = jnp.append(0.0, jnp.cumsum(jnp.diff(bounds) / jnp.maximum(jnp.minimum(rising, falling), least)))

    # A break on an end, or on top of another, would leave a panel too thin to compute with.
    lower, upper = marks[:2]
    breaks = _sorted(jnp.where((marks[2:] > lower) & (marks[2:] < upper), marks[2:], upper))
    at_breaks = interpolate(jax.lax.stop_gradient(breaks), bounds, need)
    thin = float(jnp.finfo(need.dtype).eps) ** 0.42
    apart = (jnp.diff(at_breaks, prepend=0.0) > thin) & (at_breaks < need[-1] - thin)
    knots = jnp.concatenate([marks[:1], _sorted(jnp.where(apart, breaks, upper)), marks[1:2]])
    fixed = jax.lax.stop_gradient(knots)
    at_knots = interpolate(fixed, bounds, need)

    # The shortest common length, in units of the spacing, at which the panels of all pieces fit the count.
    demands = jnp.diff(at_knots)
    shortest = jnp.maximum(need[-1] / count, 1.0 if spare else 0.0)
    trials = jnp.ceil(demands / (shortest * np.append(np.geomspace(1.0, 8.0, 64), 1e9))[:, None] - 1e-3)
    trials = jnp.where(demands > 0, jnp.maximum(trials, 1.0), 0.0)
    counts = trials[jnp.argmax(jnp.sum(trials, axis=1) <= count)]
    if not spare:
        counts = counts.at[jnp.argmax(demands)].add(count - jnp.sum(counts))

    index, after = np.arange(count + 1.0), np.tri(counts.size) @ counts
    piece = jnp.minimum(jnp.sum(index[:, None] >= after, axis=1), counts.size - 1)
    share = (index - (after - counts)[piece]) / jnp.maximum(counts[piece], 1.0)
    placed = interpolate(at_knots[piece] + share * demands[piece], need, bounds)
    part = jnp.where(share > 0, (placed - fixed[piece]) / jnp.where(demands > 0, jnp.diff(fixed), 1.0)[piece], 0.0)
    return jnp.where(index < after[-1], knots[piece] + part * jnp.diff(knots)[piece], upper)


# The next three compile in a fraction of the time of `jnp.searchsorted`, `jnp.interp` and `jnp.sort`.


def cell_of(x: Array, places: Array) -> Array:
    """The interval between increasing `places` that holds each x, or the nearest: found by block, then within it."""
    inner, block = places[1:-1], math.isqrt(places.size)
    table = jnp.pad(inner, (0, block - inner.size % block), constant_values=jnp.inf).reshape(-1, block)
    row = jnp.sum(x[..., None] >= table[:-1, -1], axis=-1, dtype="int32")
    return row * block + jnp.sum(x[..., None] >= table[row], axis=-1, dtype="int32")


@jax.jit
def interpolate(x: Array, places: Array, values: Array) -> Array:
    """Straight lines through a table with increasing `places`, and level beyond it."""
    cell = cell_of(x, places)
    start, gap = places[cell], places[cell + 1] - places[cell]
    share = jnp.clip((x - start) / jnp.where(gap > 0, gap, 1.0), 0.0, 1.0)
    return values[cell] * (1 - share) + values[cell + 1] * share


def _sorted(values: Array) -> Array:
    earlier = np.tri(values.size, k=-1, dtype=bool)
    rank = jnp.sum((values < values[:, None]) | ((values == values[:, None]) & earlier), axis=1)
    return jnp.sum(jnp.where(rank == np.arange(values.size)[:, None], values, 0.0), axis=1)
