"""Time steps: a fixed number, shared among the stretches between dates and graded towards the end of each."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods.pde.problem._timeline import stretches

FEWEST = 2  # in a stretch of the coarsest solve


class Step(NamedTuple):
    """One step back to calendar `time`. `ratio` is its length over that of the last, and 0 after the date `stop`."""

    time: Array
    length: Array
    ratio: Array
    stop: Array


def build_steps(option: Option, market: Market, coarse: int, split: int) -> tuple[Step, Array]:
    """`coarse` steps, each cut into `split`, and the index of the first step of each stretch.

    They are even in the root of the time from the stretch's end, in which a kink spreads and a boundary moves evenly.
    """
    starts, stops = stretches(option, market)
    used = stops > 0
    weights = jnp.cumsum(jnp.sqrt(jax.lax.stop_gradient(stops - starts)))
    spare = coarse - FEWEST * jnp.sum(used)
    ends = split * (jnp.round(spare * weights / weights[-1]).astype(int) + FEWEST * jnp.cumsum(used))
    firsts = jnp.append(0, ends[:-1])

    index = np.arange(coarse * split)
    stretch = jnp.searchsorted(ends, index, side="right", method="compare_all" if ends.size < 16 else "scan")
    k, count = (index - firsts[stretch]).astype(float), (ends - firsts)[stretch].astype(float)
    span = (stops - starts)[stretch]
    time = starts[stretch] + span * (1 - ((k + 1) / count) ** 2)
    ratio = jnp.where(k > 0, (2 * k + 1) / (2 * k - 1), 0.0)
    return Step(time, span * (2 * k + 1) / count**2, ratio, stops[stretch]), firsts
