"""American exercise beside events, or in a compound option, as the limit of Bermudan exercise.

The obstacle solver's three-point meshes cannot carry the jumps that events leave, nor a second option. Spectral
elements can, so they solve the Bermudans, whose error has terms in the gap between dates and in its 3/2 power.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.modules import replaced
from jaxprice.contracts import Event, Option
from jaxprice.market import Market
from jaxprice.methods._base import Estimate
from jaxprice.methods.pde._solver import Solver
from jaxprice.methods.problem._events import Restarts, or_exercised
from jaxprice.methods.problem._others import descendants
from jaxprice.methods.problem._timeline import is_before, stretches
from jaxprice.models import OneFactorModel

# Over the life, for the coarsest of three Bermudans. Each refinement doubles them.
DATES, TWO_FACTOR_DATES = 32, 8
_SPLITS = (1, 2, 4)
_LEFTOVER = 0.01  # of the two finer prices' gap, since the two extrapolations may agree by chance
_MARGIN = 10.0  # extrapolation multiplies the Bermudans' own errors by about five


def applies(option: Option) -> bool:
    """Whether some exercise is American, and no other solver takes it."""
    own = option.is_american and bool(option.all_events or option.others)
    return own or any(other.is_american for other in descendants(option))


def solve(solver: Solver) -> Estimate:
    """Price a batch."""
    return solver.each(_estimate)


def _estimate(solver: Solver) -> Estimate:
    option, market, resolution = solver.option, solver.market, solver.resolution
    one_factor = isinstance(solver.model, OneFactorModel)
    dates = (DATES if one_factor else TWO_FACTOR_DATES) * 2**resolution.effort
    finer = resolution._replace(tol=resolution.tol / (_MARGIN if one_factor else 1.0))

    def bermudan(split: Array) -> tuple[Array, Array, tuple[Array, ...]]:
        dated = _dated(option, market, dates, split, jnp.zeros(1))
        found = dataclasses.replace(solver, option=dated, resolution=finer).estimate()
        return found.price, found.error, found.gaps

    (coarse, middle, fine), errors, gaps = jax.lax.map(bermudan, np.array(_SPLITS, float))
    rough, best = 2 * middle - coarse, 2 * fine - middle
    # A holder may exercise just short of a barrier, which dates approach only like the root of their gap.
    slow = any(each.is_american and each.barrier is not None for each in (option, *descendants(option)))
    held, other = best + (best - rough) / (2**1.5 - 1), best - (best - rough) * (2.0 if slow else 0.5)
    if option.is_american and option.inner is None:
        held, other = (or_exercised(each, option, market.spot) for each in (held, other))
    apart = (held - other,) if resolution.with_gaps else ()
    error = jnp.abs(held - other) + _LEFTOVER * jnp.abs(fine - middle) + jnp.max(errors)
    return Estimate(held, error, gaps=(*apart, *(gap[-1] for gap in gaps)))


def _dated(option: Option, market: Market, dates: int, split: Array, looks: Array) -> Option:
    """A single contract with dates in place of all American exercise. It is read on the `looks`, and so not before."""
    if option.is_american:
        starts, stops = stretches(replaced(option, exercise=replaced(Restarts, times=looks)), market)
        first = jnp.min(looks, initial=jnp.inf, where=looks > 0)
        first = jax.lax.stop_gradient(jnp.where(first < option.maturity, first, 0.0))
        # Each stretch is cut evenly, so that the three lists of dates are nested and keep their places among events.
        lengths = jnp.where(is_before(first, stops), stops - starts, 0.0)
        cuts = split * jnp.ceil(jax.lax.stop_gradient(dates * lengths / jnp.maximum(lengths.sum(), 1e-30)) - 1e-3)
        cuts = jnp.where(lengths > 0, jnp.maximum(cuts, split), 0.0)
        index, done = np.arange(_SPLITS[-1] * (dates + starts.size)), jnp.cumsum(cuts)
        own = jnp.minimum(jnp.sum(index[:, None] >= done, axis=1), starts.size - 1)
        times = stops[own] - lengths[own] * (index - (done - cuts)[own]) / jnp.maximum(cuts[own], 1.0)
        option = replaced(option, exercise=replaced(Restarts, times=jnp.where(index < done[-1], times, 0.0)))

    def with_dated_others(event: Event) -> Event:
        fields = {name: part for name, part in vars(event).items() if isinstance(part, Option)}
        return replaced(
            event, **{name: _dated(part, market, dates, split, event.times) for name, part in fields.items()}
        )

    changed: dict[str, Any] = {
        name: jax.tree.map(with_dated_others, getattr(option, name), is_leaf=lambda part: isinstance(part, Event))
        for name in ("events", "redemption")
    }
    if option.inner is not None:
        # An outer option that can be exercised early may read it at any time.
        read = option.maturity[None] if option.is_european else jnp.zeros(1)
        changed["on"] = _dated(option.inner, market, dates, split, read)
    return replaced(option, **changed)
