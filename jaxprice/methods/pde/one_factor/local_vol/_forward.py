"""Every strike and maturity from one solve of the forward equation (Dupire 1994).

The unknown c is the call over its forward and discount factor, in y = log(strike / origin):
c_t = (variance / 2) (c_yy - c_y) - growth c_y, where the forward outgrows the origin at the rate `growth`. The spot
enters through the initial kink only, so delta and gamma leave the volatility function where it is.
"""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import held_within
from jaxprice._core.batching import batch_shape, map_batch
from jaxprice.contracts import Option
from jaxprice.grids._elements.lobatto import LobattoSpace
from jaxprice.market import Market
from jaxprice.methods._base import Estimate
from jaxprice.methods.pde._domain import Frame, Sizes
from jaxprice.methods.pde._solver import Solver
from jaxprice.methods.pde.one_factor._lamperti import bounded_variance, variance_of
from jaxprice.methods.pde.one_factor.local_vol._survey import Plan, blind_error, calendar, mesh, reach_of, travel_of
from jaxprice.models import OneFactorModel
from jaxprice.schemes import Radau, System

_ELEMENTS = 6  # for one maturity under a constant volatility, as for a backward solve of one strike
_SPAN_ELEMENTS = 2  # more, for the narrower fronts of earlier maturities
_MOST_TRAVEL = 6.0  # in standard deviations, before the mesh rides on the forward


def applies(solver: Solver) -> bool:
    option = solver.option
    return option.is_plain and bool(option.legs) and solver.market.dividends is None and solver.model.jumps is None


def solve(solver: Solver) -> Estimate:
    """Price a batch. Options with one model and market are given one span of maturities, and so share their solve."""
    option, model, market = solver.option, solver.model, solver.market
    rank = len(batch_shape((option, model, market)))
    own = batch_shape((model, market))
    maturity = jax.lax.stop_gradient(option.maturity).reshape(
        (1,) * (rank - option.maturity.ndim) + option.maturity.shape
    )
    shared = tuple(axis for axis, size in enumerate((1,) * (rank - len(own)) + own) if size == 1)
    span = jnp.min(maturity, shared, keepdims=True), jnp.max(maturity, shared, keepdims=True)
    digital = any(leg.digital for leg in option.legs or ())
    elements = _ELEMENTS + _SPAN_ELEMENTS * (span[0].size < maturity.size) + model.bumps
    plan = Plan.make(model, solver.resolution, elements, 0, digital)
    one = functools.partial(_estimate, plan=plan)
    return map_batch(one, solver, *span, chunk=8, cheap=option, footprint=solver.footprint())


def _estimate(solver: Solver, first: Array, last: Array, plan: Plan) -> Estimate:
    option, model, market = solver.option, solver.model, solver.market
    spot, sizes = jax.lax.stop_gradient(market.spot), plan.sizes
    first, travel = jnp.maximum(first, 1e-5 * last), travel_of(market, last)
    # Ride on the forward if the drift outruns the spreading. Otherwise the volatility's features stay put in the mesh.
    at_spot = jax.vmap(variance_of(model, lambda _: spot, last), (None, 0))(
        jnp.zeros(()), last * np.array([0.1, 0.5, 0.9])
    )
    moving = (travel[1] - travel[0]) ** 2 > _MOST_TRAVEL**2 * last * jnp.mean(at_spot)
    frame = Frame(spot, (moving | (not model.spot_dependent)).astype(float), jnp.zeros(()))
    travel *= 1 - frame.moving

    variance = variance_of(model, lambda time: frame.origin(market, time), last)
    dates = calendar(model, variance, first, last, travel, market.rate_changes, plan)
    paths = reach_of(variance, dates, travel, plan)
    sharpest = jnp.sqrt(dates.variance_to(first) / dates.gathered[-1])

    def spacing(y: Array) -> Array:
        # The drift carries the kink across the mesh. At each y it is as wide as it had spread when it got there.
        passed = jnp.clip(y / jnp.where(y > 0, travel[1] + 1e-30, travel[0] - 1e-30), 0.0, 1.0)
        width = jnp.clip(0.3 * jnp.abs(y) / paths.spread_at(y), sharpest, jnp.maximum(sharpest, jnp.sqrt(passed)))
        return jnp.maximum(paths.spread_at(y), 0.03 * jnp.sqrt(dates.gathered[-1])) * jnp.maximum(
            width, sharpest + 0.25 * paths.distance_at(y)
        )

    marks = jnp.stack([paths.lower, paths.upper, jnp.zeros(())])
    grid = mesh(model, variance, dates, paths, marks, lambda level: jnp.log(level / spot), spacing, plan)
    narrower = grid.narrower(jnp.zeros(2, dtype=bool))
    price, check = solver.twice(_value, sizes, (frame, grid.edges, dates.edges), (frame, narrower, dates.edges))
    digital = any(leg.digital for leg in option.legs or ())
    hidden = blind_error(dates, grid.unseen, option.maturity, digital)
    if digital:
        # Paths absorbed at zero are below the mesh, so a digital struck near its lower end cannot count them.
        lost = (paths.lower <= -sizes.digits) & (jnp.log(jnp.min(option.kinks) / spot) < paths.lower + 1)
        hidden += lost
    return solver.compared(price, check, hidden)


def _value(solver: Solver, sizes: Sizes, data: tuple[Frame, Array, Array]) -> Array:
    return _price(solver.option, _calls(solver.model, solver.market, *data, sizes), solver.market)


def _calls(
    model: OneFactorModel, market: Market, frame: Frame, edges: Array, steps: Array, sizes: Sizes
) -> Callable[[Array, Array], Array]:
    """The undiscounted call, as a function of its strike and maturity."""
    space = LobattoSpace(edges, sizes.degree, sizes.switch("degree"))

    def lowest(time: Array) -> Array:
        """The lowest strike over the forward: the call there is sure to be exercised."""
        return frame.origin(market, time) * jnp.exp(edges[0]) / market.forward(time)

    def frozen(time: Array) -> System:
        rate, dividend_yield = market.rates_at(time)
        growth, origin = (1 - frame.moving) * (rate - dividend_yield), frame.origin(market, time)

        def diffusion(y: Array) -> Array:
            return bounded_variance(model.local_vol(origin * jnp.exp(y), time), steps[-1]) / 2

        operator, end_mass, end_apply = space.discretise(diffusion, lambda y: -growth - diffusion(y))
        forcing = (1 - lowest(time)) * end_apply[0] - growth * lowest(time) * end_mass[0]
        return System(operator, forcing[None], jnp.zeros(1), tol=sizes.time_tol, switch=sizes.switch("time_tol"))

    kink, zero = jnp.log(market.spot / frame.start), jnp.zeros(())
    ends = jnp.stack([1 - lowest(zero), zero])
    state = space.project(lambda y: jnp.where(y < kink, -jnp.expm1(y - kink), 0.0), kink[None], ends)
    path = Radau().path(dataclasses.replace(frozen(steps[1] / 2), varying=frozen), state, steps)

    def call(strike: Array, maturity: Array) -> Array:
        y, forward = jnp.log(strike / frame.origin(market, maturity)), market.forward(maturity)
        below, above = y < edges[0], y > edges[-1]
        element, modes, at_ends = space.locate(jnp.where(below | above, 0.0, y))
        step, weights = path.locate(maturity)
        inside = weights @ path.values[step, :, element] @ modes + at_ends[0] * (1 - lowest(maturity))
        return jnp.where(below, forward - strike, jnp.where(above, 0.0, forward * inside))

    return call


def _price(option: Option, call: Callable[[Array, Array], Array], market: Market) -> Array:
    """Puts follow by parity, and digitals from the slope in the strike."""
    maturity, total = option.maturity, option.payoff.constant()
    for leg in option.legs or ():
        if leg.digital:
            as_call = -jax.jvp(lambda strike: call(strike, maturity), (leg.strike,), (jnp.ones(()),))[1]
            as_put = 1 - as_call
        else:
            as_call = call(leg.strike, maturity)
            as_put = as_call - (market.forward(maturity) - leg.strike)
        total += leg.weight * held_within(jnp.where(leg.sign > 0, as_call, as_put), 0.0, None)
    return market.discount(maturity) * total
