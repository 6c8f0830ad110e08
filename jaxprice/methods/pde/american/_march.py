"""The backward march on one mesh, for many options at once: each date's events, then the stretch before it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.batching import any_in_batch
from jaxprice._core.lanes import in_each_lane
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods.pde.american._generator import JumpMean, Stencil
from jaxprice.methods.pde.american._read import Regions, region
from jaxprice.methods.pde.american._sizes import SPLITS, Sizes
from jaxprice.methods.pde.american._stages import STAGES, Stages
from jaxprice.methods.pde.american._steps import Stretch
from jaxprice.methods.pde.american._terms import Terms, before_date
from jaxprice.models import OneFactorModel

_EXTRA_JUMP_DIGITS = 6  # mass lost from the jumps' density is lost again at every jump


class Level(NamedTuple):
    """The choices of one march. The first two are traced if one body serves all the meshes."""

    split: Any  # of each coarse step
    stride: Any  # of its mesh over the finest, which alone reports the exercise region
    kinds: int  # 2 if the European is marched too
    sizes: Sizes
    one_sided: bool  # whether that region is known to reach to the mesh's first node


class Marched(NamedTuple):
    values: Array  # today's, laid out as `Terms.final` is
    contact: Array  # where exercise is optimal today
    regions: Regions


def march(terms: Terms, option: Option, model: OneFactorModel, market: Market, route: Stretch, level: Level) -> Marched:
    """Take each lane's option from maturity back to today."""
    sizes, stencil, jump_mean = level.sizes, Stencil.on(terms.mesh), None
    if model.jumps is not None:
        digits = sizes.digits + _EXTRA_JUMP_DIGITS
        jump_mean = in_each_lane(
            lambda at, law: JumpMean.on(at, law.jumps, digits), terms.mesh, model, lanes_first=True
        )
    scale = in_each_lane(lambda option, origin: option.scale(origin), option, terms.mesh.origin)
    slack = jax.lax.stop_gradient(sizes.slack * scale)

    def seen(terms: Terms, contact: Array, excess: Array) -> Array | None:
        if isinstance(level.stride, int):
            return region(terms, contact, excess) if level.stride == 1 else None
        return jax.lax.cond(
            level.stride == 1, lambda: region(terms, contact, excess), lambda: jnp.zeros_like(excess[:2])
        )

    def over(stretch: Stretch, last: tuple[Array, Array]) -> tuple[Any, Regions]:
        values, on_date = last[0], None
        now = Terms.on(terms.mesh, option, level.kinds, stretch.start) if option.has_window else terms
        if market.dividends is not None or option.barrier is not None:
            values, margin = before_date(now, option, market, values, stretch.stop)
            on_date = seen(now, margin < -slack, margin)
        stages = Stages(now, option, model, market, stencil, jump_mean, stretch, level)

        def contact(excess: list[Array], share: Array | float) -> Array:
            return (excess[0][:, 0] <= 0) & (stages.coefficients(share).drain[:, 0] * option.maturity > slack)

        def coarse_step(index: Array, state: Any) -> tuple[Any, Array | None]:
            count, fixed = STAGES * level.split, isinstance(level.split, int)
            timing = stages.timing(index * count + np.arange(count if fixed else STAGES * SPLITS[0]))
            state = jax.lax.fori_loop(
                0, count, lambda i, state: stages.advance(state, jax.tree.map(lambda part: part[i], timing)), state
            )
            share = jnp.minimum((index + 1) / jnp.maximum(stretch.steps, 1), 1.0)
            return state, seen(now, contact(state.start, share), state.start[0][:, 0])

        steps = jnp.arange(float(sizes.most_steps))
        (excess, *_), on_steps = _scan_wanted(coarse_step, stages.begin(values), steps, steps[:, None] < stretch.steps)
        today = stages.values(excess), contact(excess, 1.0)
        return jax.tree.map(functools.partial(jnp.where, stretch.steps > 0), today, last), Regions(on_date, on_steps)

    start = terms.final, jnp.zeros_like(terms.walls)
    if len(route.steps) == 1:
        (values, contact), regions = over(jax.tree.map(lambda part: part[0], route), start)
        return Marched(values, contact, jax.tree.map(lambda part: part[None], regions))
    (values, contact), regions = _scan_wanted(over, start, route, route.steps > 0)
    return Marched(values, contact, regions)


def _scan_wanted(fn: Callable[[Any, Any], tuple[Any, Any]], state: Any, inputs: Any, wanted: Array) -> tuple[Any, Any]:
    """A scan of `fn(input, state)` that skips the rounds which no lane wants, and reports zeros for them."""
    fn = jax.jit(fn)  # so that it is traced once
    report = jax.eval_shape(fn, jax.tree.map(lambda part: part[0], inputs), state)[1]
    blank = jax.tree.map(lambda part: jnp.zeros(part.shape, part.dtype), report)

    def attempt(state: Any, each: tuple[Any, Array]) -> tuple[Any, Any]:
        return jax.lax.cond(any_in_batch(each[1]), fn, lambda _, state: (state, blank), each[0], state)

    # Reverse mode keeps one state for each round, and works through the round again.
    return jax.lax.scan(jax.checkpoint(attempt, prevent_cse=False), state, (inputs, wanted))
