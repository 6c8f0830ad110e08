"""One contract of any kind, marched backward on steps and elements that follow the volatility."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.grids._base import Layout
from jaxprice.grids._elements.lobatto import LobattoSpace
from jaxprice.grids._elements.space import ElementSpace
from jaxprice.market import Market
from jaxprice.methods._base import Estimate
from jaxprice.methods.pde._domain import Domain, Frame, Sizes, layout_around_spot, origin_of
from jaxprice.methods.pde._solver import Solver
from jaxprice.methods.pde.one_factor._lamperti import variance_of
from jaxprice.methods.pde.one_factor._solver import elements_for
from jaxprice.methods.pde.one_factor.local_vol._survey import (
    Calendar,
    Mesh,
    Plan,
    blind_error,
    calendar,
    mesh,
    reach_of,
    travel_of,
)
from jaxprice.methods.problem._events import meshed_layers
from jaxprice.methods.problem._legs import not_negative
from jaxprice.methods.problem._others import family
from jaxprice.methods.problem._timeline import count_dates

_MANY_DATES = 3
_JUMP_ELEMENTS = 6  # fewer than under a constant volatility, since the survey adds elements of its own


def solve(solver: Solver) -> Estimate:
    """The price, its distance from a coarser solve, and what both may have missed of the volatility."""
    model, (option, market, span) = solver.model, solver.placement()
    elements = math.ceil(elements_for(solver.option, market, False, solver.ladder))
    elements += _JUMP_ELEMENTS * (model.jumps is not None) + model.bumps
    plan = Plan.make(model, solver.resolution, elements, count_dates(option, market), not model.spot_dependent)
    many = any(event.times.size >= _MANY_DATES for event in option.all_events)
    if many and option.is_linear and not option.others:
        plan = plan.for_many_events(solver.resolution)
    edges, narrower, frames, unseen = [], [], [], jnp.zeros(())
    for each, stated in zip(family(option, market), family(solver.option, market), strict=True):
        dates, meshes, placed = _survey(solver.for_option(each), market, span, plan)
        maturity = jax.lax.stop_gradient(each.maturity)
        # Today and maturity are left out of the breaks: fixed there, they would hide the derivative in the maturity.
        steps = jnp.where((dates.edges > 0) & (dates.edges < maturity), dates.edges, -maturity)
        frames += [(*frame, steps) for frame in placed]
        edges += [one.edges for one in meshes]
        narrower += [one.narrower(walls) for one, (_, walls) in zip(meshes, placed, strict=True)]
        jumps = each.barrier is not None or bool(stated.all_events) or stated.may_jump
        unseen += blind_error(dates, sum((one.unseen for one in meshes), jnp.zeros(())), maturity, jumps)

    def value(solver: Solver, sizes: Sizes, data: tuple[list[Array], list[tuple[Frame, Array, Array]]]) -> Array:
        kind = LobattoSpace if model.spot_dependent and model.jumps is None else ElementSpace
        spaces = [kind(each, sizes.degree, sizes.switch("degree")) for each in data[0]]
        domains = [Domain(space, *frame) for space, frame in zip(spaces, data[1], strict=True)]
        return solver.on_domains(domains, solver.default_scheme(), sizes, solver.market.spot)

    price, check = solver.twice(value, plan.sizes, (edges, frames), (narrower, frames))
    estimate = solver.compared(price, check, unseen)
    return solver.doubted(estimate._replace(price=not_negative(price, solver.option)))


def _survey(
    solver: Solver, market: Market, span: Array | None, plan: Plan
) -> tuple[Calendar, list[Mesh], list[tuple[Frame, Array]]]:
    """The steps of the solver's own option; and for each of its layers a mesh, with its frame and walls."""
    model, option = solver.model, solver.option
    maturity, travel = jax.lax.stop_gradient(option.maturity), travel_of(market, option.maturity)
    layouts = []
    for layer in meshed_layers(option):
        rough = solver.spread(origin_of(option, market, layer), plan.sizes.digits)
        layouts.append(layout_around_spot(rough, option, market, layer, plan.sizes, span))
    start = jax.lax.stop_gradient(market.spot)
    variance = variance_of(model, lambda _: start, maturity)
    dates = calendar(model, variance, maturity, maturity, travel, [], plan)
    paths = reach_of(variance, dates, travel, plan)
    spread = jnp.sqrt(dates.gathered[-1])

    def stretch(y: Array) -> Array:
        """How much further apart features are at `y` than the spot's own volatility would leave them."""
        beyond = jnp.maximum(jnp.maximum(travel[0] - y, y - travel[1]), 0.0)
        return (
            jnp.maximum(paths.spread_at(y), 0.03 * spread) * (1 + 0.2 * paths.distance_at(y)) / (spread + 0.2 * beyond)
        )

    def mesh_for(layout: Layout, frame: Frame, _: Array) -> Mesh:
        ends = jnp.stack([layout.lower, layout.upper])
        if model.spot_dependent:
            wider = jnp.stack([jnp.minimum(layout.lower, paths.lower), jnp.maximum(layout.upper, paths.upper)])
            ends = jnp.where(np.array(layout.walls), ends, wider)

        def spacing(y: Array) -> Array:
            return jax.lax.stop_gradient(layout.spacing(y)) * (stretch(y) if model.spot_dependent else 1.0)

        marks = jnp.concatenate([ends, jax.lax.stop_gradient(layout.kinks)])
        in_frame = variance_of(model, lambda _: frame.start, maturity)
        return mesh(model, in_frame, dates, paths, marks, layout.locate, spacing, plan)

    return dates, [mesh_for(*each) for each in layouts], [layout[1:] for layout in layouts]
