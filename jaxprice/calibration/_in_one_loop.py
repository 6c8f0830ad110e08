"""A bare fit by formula, as one compiled loop over pieces of its quotes.

Each return to Python would take as long as such prices do. The program has room for a fixed number of pieces, and
visits those that are in use.
"""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.compiling import FAST_TO_COMPILE, LIGHT, ON_ONE_CORE, Program
from jaxprice._core.fields import Record
from jaxprice._core.modules import replaced
from jaxprice._core.pieces import types_of
from jaxprice._core.tiling import Tiling
from jaxprice._core.trees import leaves
from jaxprice._verbs.running import Verb, cut
from jaxprice.calibration._minimise import Point, Progress
from jaxprice.calibration._parameters import Box
from jaxprice.calibration._quotes import Compared, Quotes
from jaxprice.calibration._traced_fit import (
    Plan,
    Problem,
    linearised_at,
    search,
)
from jaxprice.calibration._trial import Trial, pricer_for
from jaxprice.methods import Method, Resolution

_LOOP_TILES = (8, 14), (4, 26), (4, 52)  # maturities, and the strikes of each
_FOR_LOOP = FAST_TO_COMPILE + LIGHT + ON_ONE_CORE
_ROOM = 32  # for pieces, in a compiled loop


class _Search(Record):
    """What a compiled search needs besides the quotes."""

    start: Trial
    box: Box = eqx.field(metadata={"shared": True})
    max_steps: Any = eqx.field(metadata={"shared": True})
    pieces: Any = eqx.field(metadata={"shared": True})


def _searched(
    quotes: Quotes, given: _Search, method: Method, resolution: Resolution, inverter: Any, free: tuple[int, ...]
) -> Any:
    """The search, on quotes whose first axis is the pieces."""
    model, x = given.start.model, given.start.x
    plan = Plan(pricer_for(method, resolution, inverter, x, quotes.values[0]), free, None, given.max_steps)
    problem = Problem(model, quotes, given.box, None)

    def linearised(x: Array) -> Point:
        def add(i: Array, sums: Point) -> Point:
            parts = [leaf.value[i] if leaf.broadcasts else leaf.value for leaf in leaves(quotes)]
            new = linearised_at(x, problem._replace(quotes=jax.tree.unflatten(jax.tree.structure(quotes), parts)), plan)
            table = sums.extra.at[i].set(jnp.stack(new.extra, -1))
            return Point(x, sums.cost + new.cost, sums.gradient + new.gradient, sums.curvature + new.curvature, table)

        table = jnp.zeros((*quotes.values.shape, len(Compared._fields)))
        start = Point(x, jnp.zeros(()), jnp.zeros(x.size), jnp.zeros((x.size, x.size)), table)
        return jax.lax.fori_loop(0, given.pieces, add, start)

    end = search(linearised, problem, plan)
    return tuple(end.best), end.steps, end.stationary


def _loop_tiling(inputs: Any, method: Method, resolution: Resolution) -> Tiling:
    quotes = inputs[0]
    cheap = quotes.values, quotes.weights, quotes.option.payoff, quotes.market
    return Tiling(_LOOP_TILES, 40, 12, 1.5, cheap, threads=False)


_SEARCH = Verb(Program(_searched, static=4), _loop_tiling)


def in_one_loop(quotes: Quotes, start: Trial, box: Box, plan: Plan, check: Callable[[], Any]) -> Progress | None:
    """None if the quotes make too many pieces."""
    if not 1 < quotes.values.size <= _ROOM * math.prod(_LOOP_TILES[-1]):
        return None
    settings, steps = (*plan.pricer, plan.free), np.array(min(plan.max_steps, 2**30), "int32")
    pieces = cut(_SEARCH, (quotes, replaced(_Search, start=start, box=box, max_steps=steps, pieces=steps)), settings)
    if len(pieces) > _ROOM:
        return None
    values, real = pieces.stacked(_ROOM)
    values[0], values[-1] = np.where(real, values[0], np.nan), np.array(len(pieces), "int32")
    run = _SEARCH.program.executable(pieces.outline.structure, types_of(values), settings, _FOR_LOOP, check)
    (*best, table), steps, stationary = jax.tree.map(np.asarray, run(*values))
    point = Point._make([*best, Compared._make(np.moveaxis(pieces.joined(*table[: len(pieces)]), -1, 0))])
    return Progress._make([point, None, None, steps, None, None, stationary])
