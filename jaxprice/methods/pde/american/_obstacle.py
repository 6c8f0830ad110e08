"""The American price: the European, plus an early-exercise premium extrapolated over nested meshes."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon, held_within
from jaxprice._core.batching import map_batch
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods._base import Boundary, Estimate, Method, Resolution
from jaxprice.methods.closed_form._method import ClosedForm
from jaxprice.methods.fourier._method import Fourier
from jaxprice.methods.pde.american._bdf2 import march
from jaxprice.methods.pde.american._generator import JumpMean
from jaxprice.methods.pde.american._mesh import barrier_levels, build_mesh
from jaxprice.methods.pde.american._read import read
from jaxprice.methods.pde.american._steps import FEWEST, Step, build_steps
from jaxprice.methods.pde.american._terms import Terms
from jaxprice.methods.pde.problem._events import exercise_today
from jaxprice.methods.pde.problem._timeline import date_lists
from jaxprice.models import OneFactorModel

_SPLITS = (4, 2, 1)  # of the coarsest solve's cells and steps. That solve serves only to estimate the error.
_REPORTED = 33
GENERAL_TOL = 1e-5

# The coarsest solve at `GENERAL_TOL`. The boundary's place within a cell leaves an error that extrapolation cannot
# remove, of order two to three, so other tolerances scale these sizes by the power 1 / 2.5.
# `benchmarks/audit.py --set NAME=VALUE American` shows how many problems another figure would leave flagged.
BULK_CELLS = 80.0
FEATURE_CELLS = 16  # for each kink and barrier
DIVIDEND_CELLS, JUMP_CELLS, LOCAL_VOL_CELLS = 16, 32, 24  # each widens the mesh
MONITORING_CELLS = 12  # for each doubling of the dates, which thins the barrier's layer
BULK_STEPS = 16.0  # for one stretch; n stretches take sqrt(n) times as many, since steps are even in sqrt(time)
JUMP_STEPS, LOCAL_VOL_STEPS, SECOND_FEATURE_STEPS = 8, 8, 4
DIVIDEND_STEPS = 5  # for each: a put's boundary vanishes before a dividend and sweeps back in


class _Sizes(NamedTuple):
    """The cells and steps of the coarsest solve."""

    cells: int
    steps: int
    digits: float
    slack: float


def _sizes(option: Option, model: OneFactorModel, market: Market, resolution: Resolution) -> _Sizes:
    tol = min(max(resolution.tol, 1e-9, 300 * epsilon()), 1e-3)
    fineness = max((GENERAL_TOL / tol) ** 0.4, 0.6) * 2**resolution.effort
    dates = sum(times.size for times in date_lists(option, market))
    features = len(option.payoff.breakpoints()) + len(barrier_levels(option))
    jumps, dividends = model.jumps is not None, 0 if market.dividends is None else market.dividends.times.size
    cells = BULK_CELLS + FEATURE_CELLS * features + DIVIDEND_CELLS * (dividends > 0) + JUMP_CELLS * jumps
    cells += LOCAL_VOL_CELLS * model.spot_dependent
    cells += (option.monitoring_times is not None) * MONITORING_CELLS * math.log2(1 + dates)
    steps = (
        BULK_STEPS + JUMP_STEPS * jumps + LOCAL_VOL_STEPS * model.time_dependent + SECOND_FEATURE_STEPS * (features > 1)
    )
    steps = max(steps * math.sqrt(1 + dates), 3 * dates) + DIVIDEND_STEPS * dividends
    # The jump integral is a dense matrix.
    most = 4096 if model.jumps is None else 640
    return _Sizes(
        max(min(round(cells * fineness), most), 4 * features + 8),
        max(round(steps * fineness), FEWEST * (1 + dates)),
        math.log(1 / tol) + 1 + resolution.effort,
        max(1e-4 * tol, 2 * epsilon()),
    )


def solve(option: Option, model: OneFactorModel, market: Market, resolution: Resolution, pde: Method) -> Estimate:
    """Price a batch. The premium is added to an accurate European, by `pde` if nothing faster applies."""
    fine = resolution._replace(tol=min(resolution.tol / 10, 1e-7)) if epsilon() < 1e-10 else resolution
    plain = Option(option.payoff, option.maturity, barrier=option.barrier), model, market
    method = next((each for each in (ClosedForm(), Fourier()) if each.refusal(*plain) is None), pde)
    european = method.estimate(*plain, fine)
    sizes = _sizes(option, model, market, resolution)
    footprint = sizes.cells * (sizes.steps + (0 if model.jumps is None else sizes.cells))
    one = functools.partial(_price, sizes=sizes)
    estimate = map_batch(one, option, model, market, european, chunk=min(max(1, 2**16 // footprint), 16))
    leg = option.vanilla_leg
    if leg is None or not resolution.by_default or resolution.tol >= GENERAL_TOL:
        return estimate
    # The tighter default of flat Black-Scholes is for one exercise boundary.
    rate, dividend_yield = market.rates_at(option.maturity)
    two = (jnp.maximum(rate, dividend_yield) < 0) & (leg.sign * (dividend_yield - rate) > 0)
    return estimate._replace(tol=jnp.where(two, GENERAL_TOL, resolution.tol))


def _price(option: Option, model: OneFactorModel, market: Market, european: Estimate, sizes: _Sizes) -> Estimate:
    mesh = build_mesh(option, model, market, sizes.cells * _SPLITS[0], _SPLITS[0], sizes.digits)
    longest = jnp.max(build_steps(option, market, sizes.steps, 1)[0].length)
    spot = market.spot

    def level(split: int, option: Option, model: OneFactorModel, market: Market, *rest: Array) -> tuple:
        terms = Terms.on(mesh._replace(y=rest[0]).every(_SPLITS[0] // split), option)
        steps, firsts = build_steps(option, market, sizes.steps, split)
        jump_mean = None if model.jumps is None else JumpMean.on(terms.mesh, model.jumps, sizes.digits + 6)
        state, regions = march(terms, model, market, steps, jump_mean, longest, jnp.asarray(sizes.slack))
        return *read(terms, state.values, state.contact, market.spot), _boundary(market, steps, firsts, regions)

    inputs = option, model, market, mesh.y
    (fine, exercised, boundary), (middle, _, _) = (level(split, *inputs) for split in _SPLITS[:2])
    coarse, surely_exercised, _ = level(_SPLITS[2], *jax.lax.stop_gradient(inputs))
    best, rough = (4 * fine - middle) / 3, (4 * middle - coarse) / 3

    paid, alive = exercise_today(option, spot)
    held = european.price + (best[0] - best[1])
    value = jnp.where(exercised | (held < paid), paid, held)
    value = held_within(jnp.where(alive, value, european.price), european.price, None)

    def premium(values: Array) -> Array:
        return jnp.maximum(values[0] - values[1], paid - european.price)

    error = jnp.abs(premium(best) - premium(rough)) / 2 + jnp.abs(premium(fine) - premium(middle)) / 10
    # Where the boundary falls between nodes adds an irregular error, which both differences may miss by chance.
    error += jnp.abs(premium(best)) / (4 * sizes.cells**2)
    # What all the meshes miss alike, such as a cut tail or a spike in the volatility, shows in their European.
    share = jnp.minimum(4 * jnp.abs(held - european.price) / (jnp.abs(held) + epsilon()), 1.0)
    error += share * jnp.abs(best[1] - european.price) / 2 + european.error
    error = jnp.where(exercised & surely_exercised, 0.0, jnp.where(exercised, jnp.abs(fine - middle)[0] / 20, error))
    error = jnp.where(alive, error, european.error) + (sizes.slack + 50 * epsilon()) * option.scale(spot)
    return Estimate(value, error, boundary)


def _boundary(market: Market, steps: Step, firsts: Array, regions: Array) -> Boundary:
    """The region at a fixed number of the steps, and just before each date if there are dividends."""
    picked = np.round(np.linspace(steps.time.size - 1, 0, _REPORTED)).astype(int)
    times, ends = steps.time[picked], regions[picked, 1]
    if market.dividends is not None and firsts.size > 1:
        used = firsts[1:] < steps.time.size
        index = jnp.where(used, firsts[1:], 0)
        times = jnp.append(jnp.where(used, steps.stop[index], times[0]), times)
        ends = jnp.concatenate([jnp.where(used[:, None], regions[index, 0], ends[0]), ends])
        order = jnp.argsort(jax.lax.stop_gradient(times))
        times, ends = times[order], ends[order]
    return Boundary(*jax.lax.stop_gradient((times, ends[:, 0], ends[:, 1])))
