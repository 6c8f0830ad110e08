"""One contract of any kind, marched backward on steps and elements that follow the volatility."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import held_within
from jaxprice.contracts import Option
from jaxprice.grids._base import Layout
from jaxprice.grids._elements.lobatto import LobattoSpace
from jaxprice.grids._elements.space import ElementSpace
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Resolution
from jaxprice.methods.pde._domain import Domain, Frame, layout_around_spot
from jaxprice.methods.pde._march import march
from jaxprice.methods.pde.one_factor._lamperti import variance_of
from jaxprice.methods.pde.one_factor._sizes import Sizes, sizes_for
from jaxprice.methods.pde.one_factor.local_vol._survey import (
    Mesh,
    Plan,
    blind_error,
    calendar,
    mesh,
    reach_of,
    travel_of,
)
from jaxprice.methods.pde.problem import _events
from jaxprice.methods.pde.problem._timeline import date_lists
from jaxprice.models import BlackScholes, OneFactorModel
from jaxprice.schemes import Pade, Radau, Scheme


def scheme_for(model: OneFactorModel) -> Scheme:
    # A drift that varies with the spot can leave the spectrum outside any contour.
    return Radau() if model.time_dependent else Pade()


def solve(option: Option, model: OneFactorModel, market: Market, resolution: Resolution) -> Estimate:
    """The price, its distance from a coarser solve, and what both may have missed of the volatility."""
    elements = sizes_for(option, BlackScholes(jnp.ones(())), market, resolution._replace(effort=0)).elements
    dated = sum(times.size for times in date_lists(option, market))
    plan = Plan.make(model, resolution, elements + 6 * (model.jumps is not None), dated, not model.spot_dependent)
    maturity, travel = jax.lax.stop_gradient(option.maturity), travel_of(market, option.maturity)
    layouts = [layout_around_spot(option, model, market, layer, plan.sizes) for layer in _events.layers(option)]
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

    meshes = [mesh_for(*each) for each in layouts]

    def value(
        problem: tuple, frames: list[tuple[Frame, Array]], edges: list[Array], steps: Array, sizes: Sizes
    ) -> Array:
        kind = LobattoSpace if model.spot_dependent and model.jumps is None else ElementSpace
        domains = [Domain(kind(each, sizes.degree), *frame, steps) for each, frame in zip(edges, frames, strict=True)]
        option, local, market = problem
        return march(option, local, market, domains, scheme_for(model), sizes)(market.spot)

    # The ends of the calendar are not breaks: they would hold a step still while the maturity moves.
    steps = jnp.where((dates.edges > 0) & (dates.edges < maturity), dates.edges, -maturity)
    problem, frames = (option, model, market), [layout[1:] for layout in layouts]
    price = value(problem, frames, [each.edges for each in meshes], steps, plan.sizes)
    narrower = [each.narrower(walls) for each, (_, walls) in zip(meshes, frames, strict=True)]
    check = value(*jax.lax.stop_gradient((problem, frames, narrower, steps)), plan.sizes.coarser())

    jumps = option.barrier is not None or any(leg.digital for leg in option.payoff.legs() or ())
    in_space = sum((each.unseen for each in meshes), jnp.zeros(()))
    hidden = blind_error(dates, in_space, maturity, jumps) + 200 * jnp.finfo(price.dtype).eps
    error = jnp.abs(price - check) + hidden * option.scale(market.spot)
    if option.payoff.vanilla_leg() is not None:
        rebate = 0.0 if option.barrier is None else option.barrier.rebate
        price = held_within(price, jnp.where(rebate >= 0, 0.0, -jnp.inf), None)
    return Estimate(price, error)
