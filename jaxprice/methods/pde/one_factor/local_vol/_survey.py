"""Time steps and elements drawn from a close look at the volatility, and the price of what they still miss."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import in_float64
from jaxprice.grids._elements.panels import interpolate, panel_edges
from jaxprice.grids._elements.probe import Axis, Coefficient, probe, unseen
from jaxprice.market import Market
from jaxprice.methods._base import Resolution
from jaxprice.methods.pde._domain import Sizes
from jaxprice.methods.pde.one_factor._lamperti import Reach, Variance, reach
from jaxprice.methods.pde.one_factor._solver import EFFORT_GROWTH, MARGIN
from jaxprice.models import OneFactorModel
from jaxprice.models._perturbed import calendar_offset
from jaxprice.schemes._radau import damping_steps

_LINES = np.array([0.0, -0.5, 0.5, -1.4, 1.4, -2.8, 2.8])  # in standard deviations from the spot
_PERIODS = 24

# Sizes follow the error model of `one_factor._solver`, with more elements of a lower degree, since each break in the
# volatility takes an edge. `benchmarks/audit.py --set` on the CEV and local-vol rows shows their effect.
DEGREES_PER_DECADE = 1.1
SEARCHED_BREAKS = 6  # in the spot, when the model does not list them; four times as many in time
SMOOTH_ELEMENTS = 4  # for a volatility that varies smoothly with the spot
KNOT_ELEMENTS = 1.3  # for each listed break: its own edge, and some grading beside it
EVENT_TIME_SHARE, SPARED_STEPS, SPARED_ELEMENTS = 0.6, 2, 7  # see `Plan.for_many_events`
STEPS, SEARCHED_STEPS = 40, 72  # the most in time, if the breaks are listed and if they are looked for


class Plan(NamedTuple):
    """The static sizes of a local-volatility solve."""

    sizes: Sizes
    effort: int
    samples: int  # along each line of a probe
    searched: int  # breaks to look for in the spot; four times as many in time

    @staticmethod
    def make(model: OneFactorModel, resolution: Resolution, elements: float, dates: int, slopes: bool) -> "Plan":
        """`elements` is what the contract needs under a constant volatility; `slopes` whether a slope is read."""
        tol, effort = max(resolution.tol, 1e-13), resolution.effort
        decades = max(-math.log10(tol), 3.0)
        knots = jax.eval_shape(lambda: model.known_breaks())
        if model.spot_dependent:
            elements += SMOOTH_ELEMENTS + (SEARCHED_BREAKS if knots is None else KNOT_ELEMENTS * knots[0].size)
        sizes = Sizes(
            math.ceil(elements * EFFORT_GROWTH**effort),
            math.ceil(DEGREES_PER_DECADE * decades) + 2 + 2 * slopes + effort,
            math.log(10) * (decades + effort) + 4.0,
            tol / MARGIN / math.sqrt(1 + dates) / 10**effort,
        )
        return Plan(sizes, effort, 4096 * 4**effort if in_float64() else 1024, SEARCHED_BREAKS * 2**effort)

    def for_many_events(self, resolution: Resolution) -> "Plan":
        """For a contract whose events cut its life into short stretches, and pay by the spot alone.

        Each stretch then takes several steps to damp the jumps that its event leaves. Those steps are so short that a
        lower order follows the volatility, and what they leave undamped is averaged over the paths. The mesh need
        resolve only the density of those, so it does with fewer elements too.
        """
        time_tol = max(resolution.tol, 1e-13) * EVENT_TIME_SHARE / 30**self.effort
        elements = self.sizes.elements - (SPARED_ELEMENTS if self.effort == 0 else 0)
        spared = SPARED_STEPS if time_tol < 1e-6 else 0
        return self._replace(sizes=self.sizes._replace(elements=elements, time_tol=time_tol, spared=spared))


class Calendar(NamedTuple):
    edges: Array  # of the time steps; those not needed have no length and come last
    periods: Array  # a fixed number, short where the steps are
    times: Array  # a table of
    gathered: Array  # the variance at the spot so far
    unseen: Array  # the variance that each step misses

    def variance_to(self, time: Array) -> Array:
        return interpolate(time, self.times, self.gathered)


def calendar(
    model: OneFactorModel, variance: Variance, first: Array, last: Array, travel: Array, dates: list[Array], plan: Plan
) -> Calendar:
    """Steps up to `last`, from a kink at time zero, for a solution that is read from `first` on."""
    rough = jnp.mean(jax.vmap(variance, (None, 0))(jnp.zeros(()), last * np.linspace(0.01, 0.99, 50))) * last
    lines = _LINES.copy() * jnp.minimum(jnp.sqrt(rough), 1.0) + travel[(_LINES > 0).astype(int)] * np.abs(_LINES) / 2.8
    coefficient = Coefficient(
        lambda times, y: jax.vmap(variance, (None, 0))(y, times), lines, lambda _: np.exp(-(_LINES[:, None] ** 2) / 4)
    )
    axis = Axis(jnp.zeros(()), last, jnp.maximum(4 * first, 0.05 * last))
    knots = model.known_breaks()
    known = knots[1] if knots else None if model.time_dependent else jnp.zeros(0)
    frozen = None if known is None else jax.lax.stop_gradient(known)
    found = probe(coefficient, axis, plan.samples if known is None else 512, frozen, 4 * plan.searched)
    if known is None:
        known = found.breaks - (calendar_offset(model) - jax.lax.stop_gradient(calendar_offset(model)))

    # Steps lengthen as the kink spreads, by the calendar and by the clock of the variance.
    rates = found.values[0]
    gathered = jnp.append(0.0, jnp.cumsum(rates * jnp.diff(found.bounds)))
    least = (1 if plan.sizes.spared else damping_steps(plan.sizes.time_tol)) - 0.01
    growth = jnp.where(first < last, 0.33, 0.0)
    by_time = jnp.maximum(first / least, growth * found.middles)
    by_variance = jnp.maximum(interpolate(first, found.bounds, gathered) / least, growth * gathered[1:]) / rates
    spacing = jnp.minimum(jnp.minimum(by_time, 1.3 * by_variance), found.spacing) / 1.6**plan.effort
    marks = jnp.concatenate([jnp.zeros(1), last[None], known, *dates])
    count = (STEPS if frozen is not None else SEARCHED_STEPS) * 2**plan.effort + marks.size
    edges = panel_edges(found.bounds, spacing, 0.5, marks, count, spare=True)

    fixed = jax.lax.stop_gradient(edges)
    used = jnp.sum(fixed < last)
    periods = interpolate(used * np.linspace(0.0, 1.0, _PERIODS + 1), np.arange(count + 1.0), fixed)
    missed = jnp.zeros(count) if frozen is not None else unseen(coefficient, axis, plan.samples, fixed, relative=False)
    return Calendar(edges, periods, found.bounds, gathered, missed)


def travel_of(market: Market, maturity: Array) -> Array:
    """The least and the most that the logarithm of the forward moves by `maturity`."""
    times = jnp.minimum(jnp.concatenate([maturity[None], *market.rate_changes]), maturity)
    moves = jnp.log(jnp.maximum(market.forward(times) / market.spot, 0.02))
    return jax.lax.stop_gradient(jnp.stack([jnp.min(moves, initial=0.0), jnp.max(moves, initial=0.0)]))


def reach_of(variance: Variance, dates: Calendar, travel: Array, plan: Plan) -> Reach:
    return reach(variance, dates.periods, dates.gathered[-1], travel, plan.sizes.digits)


class Mesh(NamedTuple):
    edges: Array
    unseen: Array  # the integral, over the log spot, of the share of the variance that it misses

    def narrower(self, walls: Array) -> Array:
        """The edges of a checking solve: its ends are drawn in, so that it shows what the domain cuts off."""
        outer, inner = self.edges[np.array([0, -1])], self.edges[np.array([1, -2])]
        return self.edges.at[np.array([0, -1])].set(jnp.where(walls, outer, outer + 0.1 * (inner - outer)))


def mesh(
    model: OneFactorModel,
    variance: Variance,
    dates: Calendar,
    paths: Reach,
    marks: Array,
    levels: Callable[[Array], Array],
    spacing: Callable[[Array], Array],
    plan: Plan,
) -> Mesh:
    """Elements between the first two `marks`, with edges on the rest and on the volatility's own breaks.

    `spacing` is what the solution needs where the volatility is smooth; `levels` gives the coordinate of a spot.
    """
    lower, upper = jax.lax.stop_gradient(marks[:2])

    def weight(y: Array) -> Array:
        # The volatility at a level matters less if few paths get there, if the spot is small there, or if it is so high
        # that paths do not stay.
        return jnp.exp(jnp.minimum(y, 0.0) - paths.distance_at(y) ** 2 / 2) / (1 + paths.spread_at(y) ** 2)

    middles = (dates.periods[1:] + dates.periods[:-1]) / 2
    coefficient = Coefficient(variance, middles[1::3] if model.time_dependent else middles[:2], weight)
    axis = Axis(lower, upper, jnp.minimum(jnp.sqrt(dates.gathered[-1]), 0.5) / 2)
    knots = model.known_breaks()
    known = levels(knots[0]) if knots else None if model.spot_dependent else jnp.zeros(0)
    found = probe(coefficient, axis, plan.samples // 2 if known is None else 1024, known, plan.searched)
    # Polynomials in the logarithm must also follow a straight line in the spot.
    wanted = jnp.minimum(spacing(found.middles), 0.7 + 0.25 * jnp.abs(found.middles))
    wanted = jnp.minimum(wanted, found.spacing)
    edges = panel_edges(found.bounds, wanted, 0.3, jnp.concatenate([marks, found.breaks]), plan.sizes.elements)
    if known is not None:
        return Mesh(edges, jnp.zeros(()))
    return Mesh(edges, jnp.sum(unseen(coefficient, axis, plan.samples, jax.lax.stop_gradient(edges), relative=True)))


def blind_error(dates: Calendar, in_space: Array, maturity: Array, jumps: bool) -> Array:
    """What the unseen part of the volatility may be worth, over the scale of a payoff that kinks or `jumps`."""
    spread = jnp.sqrt(dates.variance_to(maturity))
    in_time = jnp.sum(jnp.where(dates.edges[:-1] < maturity, dates.unseen, 0.0))
    return 0.3 * (in_time / spread + in_space) / (jnp.minimum(spread, 1.0) if jumps else 1.0)
