"""The American price, extrapolated over nested meshes, and its error."""

import functools
import operator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon, held_within
from jaxprice._core.batching import shared_range
from jaxprice._core.lanes import in_each_lane, map_lanes
from jaxprice._core.modules import replaced
from jaxprice.contracts import European, Option
from jaxprice.market import Market
from jaxprice.methods._base import Boundary, Estimate, Method, Resolution
from jaxprice.methods.closed_form._method import ClosedForm
from jaxprice.methods.fourier._method import Fourier
from jaxprice.methods.pde.american._march import Level, march
from jaxprice.methods.pde.american._mesh import Mesh, build_mesh
from jaxprice.methods.pde.american._read import boundary, read
from jaxprice.methods.pde.american._sizes import GENERAL_TOL, SPLITS, Sizes
from jaxprice.methods.pde.american._steps import stretches
from jaxprice.methods.pde.american._terms import Terms
from jaxprice.methods.problem._events import exercise_today
from jaxprice.methods.problem._facts import Facts
from jaxprice.methods.problem._ladders import UnitStrike, is_scaled_ladder
from jaxprice.models import OneFactorModel

_CACHED_NODES = 16384  # over all the lanes that a CPU takes at once, so that a step's arrays stay in its cache
_LARGE_DIVIDENDS = 0.2  # of the spot, over the option's life


class _Readings(NamedTuple):
    """What the meshes give for each option."""

    values: Array  # [mesh, kind], finest first
    nearby: Array  # how far the two extrapolations differ round the spot, since at the spot they may cross
    irregular: Array  # the share of the value that the boundary's place between nodes may cost
    exercised: Array  # on the finest mesh, on the coarsest, and whether the former is too near its boundary to tell
    boundary: Boundary


def solve(
    option: Option, model: OneFactorModel, market: Market, resolution: Resolution, facts: Facts, pde: Method
) -> Estimate:
    """Price a batch. A European that has no formula is priced by `pde`."""
    european = _european(option, model, market, resolution, pde)
    ladder = is_scaled_ladder(option, model, market, resolution, facts)
    sizes = Sizes.of(option, model, market, resolution, ladder, facts.lean)
    one_sided = facts.no_negative_yield and option.vanilla_leg is not None and option.barrier is None
    level = Level(SPLITS[0], 1, 1 if european is None else 2, sizes, one_sided)
    on_meshes = functools.partial(_on_meshes, level=level, ladder=ladder, resolution=resolution)
    if ladder:
        unit = UnitStrike.of(option, model, market)
        found = on_meshes(unit.option, model, unit.market)
        values, nearby = unit.own_kind(found.values, 2), unit.own_kind(found.nearby)
        found = _Readings(
            jnp.asarray(unit.unit)[..., None, None] * values,
            unit.unit * nearby,
            unit.own_kind(found.irregular),
            unit.own_kind(found.exercised, 1),
            unit.own_boundary(found.boundary),
        )
    else:
        found = on_meshes(option, model, market)
    estimate = _extrapolated(option, market, found, european, sizes)
    leg = option.vanilla_leg
    if leg is None or not resolution.by_default or resolution.tol >= GENERAL_TOL:
        return estimate
    # The tighter default of flat Black-Scholes is for one exercise boundary.
    rate, dividend_yield = market.rates_at(option.maturity)
    two = (jnp.maximum(rate, dividend_yield) < 0) & (leg.sign * (dividend_yield - rate) > 0)
    return estimate._replace(tol=jnp.where(two, GENERAL_TOL, resolution.tol))


def _european(
    option: Option, model: OneFactorModel, market: Market, resolution: Resolution, pde: Method
) -> Estimate | None:
    """An accurate European, to add the premium to: where it is cheap, or may show something that all meshes miss."""
    fine = resolution._replace(tol=min(resolution.tol / 10, 1e-7)) if epsilon() < 1e-10 else resolution
    plain = replaced(option, exercise=European()), model, market
    method = next((each for each in (ClosedForm(), Fourier()) if each.refusal(*plain) is None), None)
    if method is None and option.barrier is None and option.legs and not (model.spot_dependent or model.time_dependent):
        return None
    return (method or pde).estimate(*plain, fine)


def _extrapolated(
    option: Option, market: Market, found: _Readings, european: Estimate | None, sizes: Sizes
) -> Estimate:
    spot, (fine, middle, coarse) = market.spot, jnp.moveaxis(found.values, -2, 0)
    best, rough = (4 * fine - middle) / 3, (4 * middle - coarse) / 3
    exercised, surely_exercised, in_doubt = jnp.moveaxis(found.exercised, -1, 0)
    paid, alive = exercise_today(option, spot)

    def held(values: Array) -> Array:
        return values[..., 0] if european is None else european.price + (values[..., 0] - values[..., 1])

    def gap(first: Array, second: Array) -> Array:
        return jnp.abs(jnp.maximum(held(first), paid) - jnp.maximum(held(second), paid))

    pays = exercised | (held(best) < paid)
    value = own = jnp.where(pays, paid, held(best))
    error = jnp.maximum(gap(best, rough), found.nearby) / 3 + sizes.leftover * gap(fine, middle)
    if european is not None:
        error *= 2  # the European takes the regular part out of both gaps, and leaves the irregular one
    elif market.dividends is not None:
        # Large dividends leave sharp kinks, round which the meshes converge less evenly.
        taken = 1 - market.forward(option.maturity) / (spot * jnp.exp(market.carry(option.maturity)))
        error *= 1 + 1.2 * jnp.minimum(taken / _LARGE_DIVIDENDS, 1.0)
    error += found.irregular * jnp.minimum(option.scale(spot), 4 * jnp.abs(value))
    if european is not None:
        # What all the meshes miss alike, such as a cut tail or a spike in the volatility, shows in their European.
        share = jnp.minimum(4 * jnp.abs(held(best) - european.price) / (jnp.abs(held(best)) + epsilon()), 1.0)
        error += share * jnp.abs(best[..., 1] - european.price) / 2 + european.error
    error = jnp.where(exercised, jnp.where(surely_exercised, 0.0, jnp.abs(fine - middle)[..., 0] / 10), error)
    if european is not None:
        value = held_within(jnp.where(alive, value, european.price), european.price, None)
        error = jnp.where(alive, error, european.error)
    error += (sizes.slack + 50 * epsilon()) * option.scale(spot)

    # Where the meshes disagree on whether to exercise, or cannot tell, the Greeks may be those of the other side.
    rough_pays = jnp.where(in_doubt, ~pays, surely_exercised | (held(rough) < paid))
    rougher = jnp.where(rough_pays, paid, held(rough))
    apart = (own - rougher) / jnp.where(pays == rough_pays, 3, 1)
    gaps = apart, jnp.where(exercised, 0.0, sizes.leftover * (held(fine) - held(middle)))
    if european is not None:
        gaps = *(jnp.where(alive, gap, 0.0) for gap in gaps), *european.gaps[:1]  # type: ignore[assignment]
    return Estimate(value, error, found.boundary, gaps=gaps)


def _on_meshes(
    option: Option, model: OneFactorModel, market: Market, level: Level, ladder: bool, resolution: Resolution
) -> _Readings:
    # The spot only places the mesh, so that its derivatives cost no solve. A ladder's mesh covers all of its spots.
    placed = eqx.tree_at(lambda m: m.spot, market, jnp.ones(()) if ladder else jax.lax.stop_gradient(market.spot))
    nodes = level.sizes.cells * SPLITS[0]
    numbers = nodes * (40 * level.kinds + (0 if model.jumps is None else 4 * nodes))
    return map_lanes(
        functools.partial(_in_lanes, finest=level, ladder=ladder, resolution=resolution),
        (option, model, placed),
        market.spot,
        chunk=max(1, _CACHED_NODES // (nodes * level.kinds if model.jumps is None else nodes**2 // 16)),
        footprint=8 * numbers,
        order=option.maturity,
    )


def _in_lanes(
    problem: tuple[Option, OneFactorModel, Market], spots: Array, finest: Level, ladder: bool, resolution: Resolution
) -> _Readings:
    sizes = finest.sizes

    def plan(option: Option, model: OneFactorModel, market: Market, low: Array, high: Array) -> tuple[Any, ...]:
        if ladder:
            market = eqx.tree_at(lambda m: m.spot, market, jnp.clip(1.0, low, high))
        mesh, spread = build_mesh(option, model, market, jnp.stack([low, high]), sizes.cells, SPLITS[0], sizes.digits)
        life, today = jax.lax.stop_gradient((option.maturity, market))
        rate, dividend_yield = today.interest(life), today.interest(life) - today.carry(life)
        interest, may_meet = jnp.abs(rate) + jnp.abs(dividend_yield), jnp.maximum(rate, dividend_yield) < 0
        return (
            mesh,
            stretches(option, market, model.jump_dates, sizes, sizes.steps_for(spread, interest, may_meet)),
            sizes.irregular(spread, interest),
        )

    span = shared_range(spots.min(0), spots.max(0), problem) if ladder else (problem[2].spot,) * 2
    mesh, route, irregular = in_each_lane(plan, *problem, *span)
    inputs = *problem, mesh, route, spots

    def solved(split: Any, option: Option, model: OneFactorModel, market: Market, *rest: Any) -> tuple[Any, ...]:
        (mesh, route, spots), level = rest, finest._replace(split=split, stride=SPLITS[0] // split)
        terms = Terms.on(mesh.every(level.stride), option, level.kinds)
        marched = march(terms, option, model, market, route, level)
        if option.has_window:
            terms = Terms.on(terms.mesh, option, level.kinds, 0.0)
        readings = in_each_lane(jax.vmap(read, (None,) * 4 + (0,)), terms, option, *marched[:2], spots)
        premium = marched.values[:, 0] - (marched.values[:, 1] if level.kinds == 2 else 0.0)
        return (
            *(jnp.moveaxis(part, -1, 1) for part in readings),
            premium[:, split * np.arange(sizes.cells + 1)],
            marched.regions,
        )

    if resolution.compact:
        each = jax.lax.map(lambda split: solved(split, *inputs), np.array(SPLITS, "int32"))
        fine, middle, coarse = (jax.tree.map(operator.itemgetter(i), each) for i in range(len(SPLITS)))
    else:
        fine, middle = (solved(split, *inputs) for split in SPLITS[:2])
        coarse = solved(SPLITS[2], *resolution.for_check(inputs))
    apart = jax.lax.stop_gradient(jnp.abs(4 * fine[3] - 5 * middle[3] + coarse[3]).max(0) / 3)

    def nearby(mesh: Mesh, apart: Array, spots: Array) -> Array:
        cells = jax.vmap(mesh.every(SPLITS[0]).cell_of)(jnp.log(spots / mesh.origin))
        return jnp.mean(apart[jnp.clip(cells[:, None] + np.arange(-1, 3), 0, sizes.cells)], axis=1)

    report = functools.partial(boundary, dated=problem[2].dividends is not None)
    region = in_each_lane(report, route, fine[4], lanes_first=True)
    return _Readings(
        jnp.stack([fine[0], middle[0], coarse[0]], axis=2),
        in_each_lane(nearby, mesh, apart, jax.lax.stop_gradient(spots)),
        jnp.broadcast_to(irregular, spots.shape),
        jnp.stack([fine[1], coarse[1], fine[2]], axis=2),
        jax.tree.map(lambda part: jnp.broadcast_to(part, (len(spots), *part.shape)), region),
    )
