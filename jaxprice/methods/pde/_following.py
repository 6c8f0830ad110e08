"""Meshes that follow the forward, for problems whose drift outruns their diffusion.

The paths then stay in a thin tube round the forward, and no fixed mesh can cover all of its course finely enough. So
each stretch gets a mesh of the tube alone. That mesh rides on the forward, except while a continuous barrier is inside
the tube: time is cut where the barrier enters and leaves, and in between the mesh stands still and ends on it.

The price is the value weighted by the density of the paths, and the equation is in Galerkin form. So it is enough for
the mesh and the steps to resolve that density, even where the value has finer features.
"""

import dataclasses
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.batching import map_batch
from jaxprice._core.tiling import Tiling
from jaxprice.contracts import Option
from jaxprice.grids import SpectralElements
from jaxprice.grids._base import Layout
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Method, Resolution
from jaxprice.methods.pde._domain import Domain, Frame, Sizes
from jaxprice.methods.pde._equation import Equation
from jaxprice.methods.pde._march import Route, by_scheme, march
from jaxprice.methods.pde._solver import Solver
from jaxprice.methods.pde._spread import Feature, spacing_of
from jaxprice.methods.problem._drift import carry_distance
from jaxprice.methods.problem._events import Layer, layers
from jaxprice.methods.problem._legs import not_negative
from jaxprice.methods.problem._timeline import stretches
from jaxprice.models import Model
from jaxprice.schemes import Pade, Radau

# The tube is about 14 standard deviations wide, and a barrier crosses it in one stretch. That takes an element for each
# of them, as many again for the layer at the barrier, and a step for every half.
_ELEMENTS, _STEPS = 28, 28
# The tube is drawn for the greatest volatility on the way. If the least is under a quarter of it, it is not resolved.
_MOST_VARIATION = 4.0
# Rounding blurs the layer at a barrier once the drift is over epsilon to this power (a million, in float64) times the
# spread, so the spread is raised to that. It matters only if the forward is as near to a barrier or a strike on a date.
_ROUNDING_POWER = -0.385


class FollowingPDE(Method):
    """The fallback of `PDE()` for a model with no jumps, and a contract with no exercise between dates."""

    kind: type[Solver] = eqx.field(static=True)

    @property
    def reads_coefficients(self) -> bool:
        return True

    def refusal(self, option: Option, model: Model, market: Market) -> str | None:
        if option.others:
            return "an option that reads another"
        return None if model.jumps is None and not option.is_american else "jumps or American exercise"

    def tiling(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Tiling:
        return Tiling(((1, 1),), 0, 1e4, threads=False)

    def estimate(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
        solver = self.kind(option, model, market, resolution)
        return map_batch(_estimate, solver, chunk=min(8, solver.chunk()), footprint=4 * solver.footprint())


def _estimate(solver: Solver) -> Estimate:
    sizes = solver.sizes()._replace(elements=_ELEMENTS)
    fine, trusted = _value(solver, sizes, _STEPS)
    coarse, _ = _value(solver.for_check(), solver.coarser(sizes), _STEPS * 2 // 3)
    return solver.compared(fine, coarse, jnp.where(trusted, 0.0, jnp.inf))


class _Tube(NamedTuple):
    """At time t, the paths are within `radius` sqrt(t) of the log forward. Nothing here is differentiated."""

    market: Market
    radius: Array
    vol: Array  # the least on the way
    least_variance: Array

    def centre(self, start: Array, stop: Array) -> tuple[Array, Array]:
        """The forward halfway through a stretch, and its rate of growth."""
        rate, dividend_yield = self.market.rates_at((start + stop) / 2)
        return self.market.forward((start + stop) / 2), rate - dividend_yield

    def crossings(self, start: Array, stop: Array, level: Array) -> Array:
        """The times within a stretch at which `level` is on the tube's edge; zero for each root that is not."""
        forward, growth = self.centre(start, stop)
        # In s = sqrt(t), they solve growth s^2 + offset = +-radius s.
        offset = jnp.log(forward / level) - growth * (start + stop) / 2
        larger = (self.radius + jnp.sqrt(self.radius**2 - 4 * growth * offset)) / 2
        times = jnp.stack([larger / growth, offset / larger]) ** 2
        return jnp.where((times > start * (1 + 1e-14)) & (times < stop * (1 - 1e-14)), times, 0.0)


def _value(solver: Solver, sizes: Sizes, steps: int) -> tuple[Array, Array]:
    """The price from one march, and whether it can be trusted."""
    option, model, market = solver.option, solver.model, solver.market
    maturity, today = jax.lax.stop_gradient((option.maturity, market))
    most, least = solver.spread(market.spot, sizes.digits).tube(today)
    floor = carry_distance(today, maturity, 0.0) / epsilon() ** _ROUNDING_POWER
    raised, most, least = least < floor, jnp.maximum(most, floor), jnp.maximum(least, floor)
    if (paid := today.dividends) is not None:
        # A cash dividend takes as much from a low path as from a high one, which spreads their logarithms.
        whole = dataclasses.replace(today, dividends=dataclasses.replace(paid, cash=0.0)).forward(maturity)
        most *= whole / jnp.maximum(today.forward(maturity), 1e-3 * whole)
    tube = _Tube(
        today,
        (math.sqrt(2 * sizes.digits) + most / 2) * most / jnp.sqrt(maturity),
        least / jnp.sqrt(maturity),
        floor**2 / maturity,
    )

    def equations_over(start: Array, stop: Array) -> list[Equation]:
        span = jax.lax.stop_gradient((start, stop))
        domains = [_domain(tube, option, layer, *span, sizes) for layer in layers(option)]
        return [solver.equation(domain, sizes) for domain in domains]

    starts, stops = stretches(option, market)
    dates = starts
    levels = jnp.asarray([] if option.barrier is None else option.barrier.levels)
    on_dates = today.forward(jnp.where(stops > 0, stops, maturity))[:, None] / jnp.append(option.kinks, levels)
    grazes = jnp.any(jnp.abs(jnp.log(jnp.append(on_dates, today.spot / levels))) < 8 * floor)
    if option.barrier is not None and option.monitoring_times is None:
        spans, levels = jax.lax.stop_gradient(((starts, stops), levels))
        cuts = jnp.concatenate([jnp.ravel(jax.vmap(tube.crossings, (0, 0, None))(*spans, level)) for level in levels])
        starts, dates = jnp.append(starts, cuts), jnp.append(dates, jnp.zeros_like(cuts))
        order = jnp.argsort(-jax.lax.stop_gradient(starts))
        starts, dates = starts[order], dates[order]
        stops = jnp.append(option.maturity, starts[:-1])
    scheme = Radau(steps) if model.spot_dependent or model.time_dependent else Pade(steps)
    held = march(option, market, Route(starts, stops, dates, equations_over, remeshes=True), by_scheme(scheme))
    return not_negative(held.value(option, market.spot), option), (most <= _MOST_VARIATION * least) & ~(raised & grazes)


def _domain(tube: _Tube, option: Option, layer: Layer, start: Array, stop: Array, sizes: Sizes) -> Domain:
    """One layer's domain over one stretch."""
    forward, growth = tube.centre(start, stop)
    middle, travel, width = (start + stop) / 2, growth * (stop - start), tube.vol * jnp.sqrt(stop)
    barrier = option.barrier if layer.barred else None
    levels = (None, None) if barrier is None else (barrier.lower, barrier.upper)
    marks = [
        jnp.asarray(side * jnp.inf) if at is None else jnp.log(at / forward)
        for side, at in zip((-1, 1), levels, strict=True)
    ]
    fixed = jax.lax.stop_gradient(jnp.stack(marks))
    walls = (jnp.abs(fixed) < tube.radius * jnp.sqrt(middle)) & (option.monitoring_times is None)
    if barrier is not None and option.has_window:
        walls &= barrier.in_window_after(start)
    still = jnp.any(walls)
    half = 1.02 * tube.radius * jnp.sqrt(stop) + jnp.where(still, jnp.abs(travel) / 2, 0.0)
    ends = jnp.where(walls, jnp.stack(marks), half * np.array([-1.0, 1.0]))

    features = [Feature(-half, half, width, 0.0)]
    # Paths that the drift drives into a wall die out within a layer of this width.
    layer_width = jnp.minimum(tube.vol**2 / jnp.abs(growth), tube.vol * jnp.sqrt(stop - start))
    features += [
        Feature(at, at, jnp.where(wall, layer_width, jnp.inf), 1.0)
        for wall, at in zip(walls, jax.lax.stop_gradient(ends), strict=True)
    ]
    kinks = jnp.zeros(0)
    if barrier is not None and (option.monitoring_times is not None or option.has_window):
        # A discrete barrier cuts the density at the start of the stretch, and the value at its end.
        kinks = jnp.clip(jnp.ravel(fixed[:, None] + travel * np.array([0.5, -0.5])), -2 * half, 2 * half)
        features += [Feature(at, at, tube.vol * jnp.sqrt(stop - start), 0.5) for at in kinks]
    origin = forward * jnp.exp(-jnp.where(still, 0.0, tube.market.carry(middle)))
    layout = Layout(ends[0], ends[1], kinks, spacing_of(features), jnp.log, (False, False), *sizes[:2])
    return Domain(
        SpectralElements().space(layout),
        Frame(origin, 1 - still.astype(float), jnp.zeros(())),
        walls,
        rides=True,
        least_variance=tube.least_variance,
    )
