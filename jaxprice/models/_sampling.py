"""The times at which to look at coefficients that read the time. None of it is differentiated.

Most of the variance may fall on one day, as on that of a company's earnings, and a survey of a few dozen times would
step over it. So the coefficients are first read in many cells, and each step of a survey gets two samples: one that
stands for its quiet cells, and one for its busy ones.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

SEARCHED_CELLS = 8192  # a day is seen in a life of 20 years
_CELLS = 64  # beside breaks that are listed
_BUSY = 2.0  # times a coefficient's mean


class Samples(NamedTuple):
    """Shares of the whole time: when to look, and how long each look stands for. Some have no length."""

    times: Any
    lengths: Any


def cells(model: Any, time: Array) -> Samples:
    """Cells, in order, that step over no piece of the coefficients."""
    known = model.known_breaks()
    edges: Any = np.linspace(0.0, 1.0, 1 + (SEARCHED_CELLS if known is None else _CELLS))
    if known is not None and (breaks := jnp.asarray(known[1], float)).size:
        edges = jnp.sort(jnp.append(edges, jax.lax.stop_gradient(jnp.clip(breaks / time, 0.0, 1.0))))
    return Samples((edges[1:] + edges[:-1]) / 2, edges[1:] - edges[:-1])


def near_start(model: Any) -> Array:
    """Today's factor and one above it, in case a coefficient vanishes at the first."""
    start = jnp.asarray(model.factor_start, float)
    return jnp.stack([start, start + 0.5 * jnp.abs(start) + 0.01])


@functools.partial(jax.jit, static_argnames=("steps", "power"))
def samples(model: Any, spots: Array, time: Array, steps: int, power: float = 1.0) -> Samples:
    """A quiet and a busy sample in each step. With nothing busy, step k ends at the share (k / `steps`) ** `power`."""
    (middles, lengths), factors = cells(model, time), near_start(model)

    def sizes(now: Array) -> Array:
        variances = jax.vmap(lambda spot: model.spot_vol(spot, factors, now) ** 2 + 0 * factors)(spots)
        own = model.factor_vol(factors, now) ** 2, jnp.abs(model.factor_drift(factors, now))
        return jnp.nan_to_num(jnp.vstack([variances, *(each + 0 * factors for each in own)]), posinf=0.0).sum(axis=1)

    table = jax.lax.stop_gradient(jax.vmap(sizes)(time * middles))
    means = lengths @ table
    activity = jnp.max(table / jnp.where(means > 0, means, 1.0), axis=1)
    rates = jnp.stack([jnp.where(activity > _BUSY, 0.0, 1.0), jnp.where(activity > _BUSY, activity, 0.0)])
    so_far = jnp.cumsum(rates * lengths, axis=1)
    # Busy cells take up to half of the steps.
    clock = jnp.append(0.0, (middles + lengths / 2) ** (1 / power) + so_far[1] / jnp.maximum(so_far[1, -1], 1.0))
    ticks = clock[-1] * np.arange(1, steps + 1) / steps
    cell = jnp.minimum(jnp.sum(clock[1:] < ticks[:, None], axis=1), lengths.size - 1)
    left = (clock[cell + 1] - ticks) / jnp.maximum(clock[cell + 1] - clock[cell], 1e-30)
    reached = so_far[:, cell] - jnp.clip(left, 0.0, 1.0) * (rates * lengths)[:, cell]
    amounts = jnp.maximum(jnp.diff(reached, axis=1, prepend=0.0), 0.0)
    median = jnp.minimum(jnp.sum(so_far[:, None] < (reached - amounts / 2)[..., None], axis=-1), lengths.size - 1)
    amounts /= jnp.maximum(jnp.take_along_axis(rates, median, axis=1), 1.0)
    return Samples(jnp.asarray(middles)[median].T.ravel(), amounts.T.ravel())
