"""A close look at the coefficients, and the time steps and elements that are drawn from it.

Its shares and floors are tuned: the rows of `benchmarks/audit_two_factor.py` show what they give.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon, in_float64
from jaxprice.grids._base import Grid, Layout
from jaxprice.grids._elements.panels import interpolate, panel_edges
from jaxprice.grids._elements.probe import Axis, Coefficient, probe
from jaxprice.grids._elements.space import ElementSpace
from jaxprice.methods.pde.two_factor._features import TwoFactorSpread
from jaxprice.methods.pde.two_factor._warp import Warp, typical_factors, variance_at
from jaxprice.models._perturbed import calendar_offset

SEARCHED_SPOTS, SEARCHED_TIMES = 6, 24  # the most breaks to look for, when the model does not list them
_LINES = np.array([0.0, -0.7, 0.7, -2.0, 2.0])  # in standard deviations from the spot
_CELLS = 128  # of a stretch, over which steps are laid


class Calendar(NamedTuple):
    """What the coefficients ask of the time steps."""

    times: Array
    need: Array  # the steps up to each of the `times`, as a share of those of one smooth stretch over the whole life
    breaks: Array  # those that were looked for


def through_time(model: Any, spot: Array, maturity: Array) -> Coefficient:
    """The coefficients as functions of time: the variance at a few spots, and then the rest."""
    factors, spread = typical_factors(model, spot, maturity), model.scales_at(spot, maturity).widths().diffusive
    lines = _LINES if model.spot_dependent else _LINES[:1]
    size = jnp.max(jnp.abs(factors)) + epsilon()

    def readings(time: Array) -> Array:
        """Positive numbers that change by as much as the coefficients do."""
        spots = spot * jnp.exp(lines * jnp.minimum(spread * jnp.sqrt(time / maturity), 1.0))
        drift = model.factor_drift(factors * np.array([1.0, 2.0]), time) * maturity / size + jnp.zeros(2)
        noise = model.factor_vol(factors[1], time) ** 2 * maturity / size**2
        others = jnp.stack([0.1 + noise, 1.5 + model.correlation(time)])
        return jnp.concatenate([variance_at(model, spots, factors, time), 4 + jnp.tanh(drift / 20) * 3.9, others])

    weights = np.append(np.exp(-(lines**2) / 4), np.ones(4))
    return Coefficient(
        lambda times, line: jax.lax.stop_gradient(jax.vmap(readings)(times))[:, line],
        jnp.arange(weights.size),
        lambda _: weights[:, None],
    )


def calendar(model: Any, spot: Array, maturity: Array, effort: int) -> Calendar:
    model, spot, maturity = jax.lax.stop_gradient((model, spot, maturity))
    if not model.time_dependent:
        return Calendar(maturity * np.array([0.0, 1.0]), jnp.zeros(2), jnp.zeros(0))
    coefficient = through_time(model, spot, maturity)
    known = model.known_breaks()
    samples = 512 if known is not None else 2048 * 2**effort if in_float64() else 1024
    axis = Axis(jnp.zeros(()), maturity, 0.02 * maturity)
    found = probe(coefficient, axis, samples, known and jnp.asarray(known[1], float), SEARCHED_TIMES * 2**effort)
    lengths = jnp.diff(found.bounds)
    variance = found.values[0] * lengths
    # Steps are also short where the variance gathers quickly.
    need = jnp.maximum(0.1 * lengths / found.spacing, 0.6 * variance / jnp.sum(variance))
    if model.jumps is not None:
        need = jnp.maximum(need, 0.04 * model.jumps.intensity * lengths)  # jumps are explicit: about one to a part
    need = jnp.append(0.0, jnp.cumsum(jnp.nan_to_num(need)))
    return Calendar(found.bounds, need, found.breaks if known is None else jnp.zeros(0))


def breaks_in_time(model: Any, dates: Calendar) -> Array:
    """They are differentiated, since the price moves with them."""
    if model.time_dependent and (known := model.known_breaks()) is not None:
        return jnp.asarray(known[1], float)
    return dates.breaks - (calendar_offset(model) - jax.lax.stop_gradient(calendar_offset(model)))


class Steps(NamedTuple):
    """The time steps of one contract."""

    dates: Calendar
    breaks: Array
    density: int  # about how many a single smooth stretch takes
    smooth: Array  # the times at which only a rate changes, so that the value has no fresh kink

    def over(self, start: Array, stop: Array, maturity: Array) -> Array:
        """Their edges in one stretch. Those that are not needed have no length, and come last."""
        first, last, maturity = jax.lax.stop_gradient((start, stop, maturity))
        shares = (1 - np.cos(np.linspace(0.0, np.pi, _CELLS + 1))) / 2
        # They lengthen as the root of the time since a kink was made, and since the paths left today's spot.
        kinked = jnp.maximum(jnp.sqrt((last - first) / maturity), 0.25) * -np.diff(np.sqrt(1 - shares))
        kinked = jnp.where(jnp.any(self.smooth == last), 0.5 * jnp.diff(shares) * (last - first) / maturity, kinked)
        offsets = (last - first) * shares
        need = 0.6 * kinked + 0.4 * jnp.diff(jnp.sqrt((first + offsets) / maturity))
        marks = jnp.concatenate([jnp.stack([start, stop]), self.breaks]) - first
        return first + self._laid(first, offsets, need, marks, 3)

    def ahead(self, first: Array, last: Array, changes: list[Array], dividends: Array) -> Array:
        """Their edges from today to `last`, for a density that is read from `first` on."""
        rising = jnp.arcsinh(jnp.sqrt(last / first)) * np.linspace(0.0, 1.0, 2 * _CELLS + 1)
        bounds = first * jnp.sinh(rising) ** 2
        need = 0.5 * jnp.diff(rising + jnp.sqrt(bounds / last))
        # Of two marks that all but coincide only one is kept, and that must be the dividend's.
        others = jnp.concatenate([self.breaks, *changes])
        others = jnp.where(jnp.any(jnp.abs(others[:, None] - dividends) < 1e-5 * dividends, axis=1), 0.0, others)
        return self._laid(0.0, bounds, need, jnp.concatenate([jnp.zeros(1), last[None], others, dividends]), 5)

    def _laid(self, origin: Array | float, bounds: Array, need: Array, marks: Array, room: int) -> Array:
        """The edges of steps that meet the `need` of each cell between `bounds`, and that of the coefficients.

        Times are measured from `origin`, so that the cells of a short stretch are not lost in rounding.
        """
        need = jnp.maximum(need, jnp.diff(interpolate(origin + bounds, self.dates.times, self.dates.need)))
        most = room * self.density + marks.size
        return panel_edges(bounds, jnp.diff(bounds) / (self.density * need), 2.0, marks, most, spare=True)


class Terrain(NamedTuple):
    """What a volatility that reads the spot asks of the elements, in cells of the log of the spot over `origin`."""

    origin: Array
    bounds: Array
    stretch: Array  # how much further apart features are than today's volatility would leave them
    spacing: Array  # the length of an element that follows the volatility
    breaks: Array  # the spots of those that were looked for
    times: Array  # at which it was sampled
    weights: Array  # how much it matters in each cell, at each of them


def terrain(spread: TwoFactorSpread, ends: Array, first: Array, effort: int) -> Terrain:
    """That between `ends`, for a solution that is read from the time `first` on."""
    model, spot, maturity = spread.model, spread.start, spread.maturity
    warp, factors = Warp.of(model, spot, maturity), typical_factors(model, spot, maturity)
    times = maturity * (np.geomspace(0.004, 0.9, 7) if model.time_dependent else np.array([0.5, 0.5]))
    width = jnp.minimum(spread.total, 1.0)

    def weight(y: Array) -> Array:
        # The volatility at a level matters less if few paths get there, if the spot is small there, or if it is so high
        # that paths do not stay. Early times are a small share of the life.
        ratio, distance = warp.at(y)
        far = distance / (spread.total * jnp.sqrt(times / maturity))[:, None]
        chance = jnp.exp(jnp.minimum(y, 0.0) - far**2 / (2 + far)) / (1 + (ratio * spread.total) ** 2)
        return chance * jnp.minimum(times / first, 1.0)[:, None]

    coefficient = Coefficient(lambda y, time: variance_at(model, spot * jnp.exp(y), factors, time), times, weight)
    known = model.known_breaks()
    levels = known and jnp.log(jnp.asarray(known[0], float) / spot)
    samples = 1024 if known is not None or not in_float64() else 2048 * 2**effort
    axis = Axis(ends[0], ends[1], jnp.minimum(spread.sharp, 0.5) * jnp.sqrt(first / maturity) / 2)
    found = probe(coefficient, axis, samples, levels, SEARCHED_SPOTS * 2**effort)
    ratio, distance = warp.at(found.middles)
    stretch = jnp.maximum(ratio, 0.03) * (width + 0.5 * distance) / (width + 0.5 * jnp.abs(found.middles))
    breaks = spot * jnp.exp(found.breaks) if known is None else jnp.zeros(0)
    stretch, spacing = jnp.clip(stretch, 0.3, 3.0), jnp.nan_to_num(found.spacing, nan=1.0)
    return Terrain(spot, found.bounds, stretch, spacing, breaks, times, weight(found.middles))


class SurveyedElements(Grid):
    """Elements that follow both a layout and a `Terrain`, with edges on the `breaks` of the volatility."""

    terrain: Terrain
    breaks: Array
    coordinate: str = eqx.field(static=True, default="log")

    @property
    def follows_layout(self) -> bool:
        return True

    def space(self, layout: Layout) -> ElementSpace:
        ends, found = jnp.stack([layout.lower, layout.upper]), self.terrain
        lower, upper, offset = jax.lax.stop_gradient((*ends, layout.locate(found.origin)))
        # The terrain's cells may be too wide for the layer at a wall, or too few to reach it.
        inner = found.bounds[::2] + offset
        graded = (upper - lower) * np.geomspace(1e-6, 0.3, 48)
        bounds = jnp.sort(
            jnp.clip(jnp.concatenate([inner, lower + graded, upper - graded, jnp.stack([lower, upper])]), lower, upper)
        )
        middles, places = (bounds[1:] + bounds[:-1]) / 2, (found.bounds[1:] + found.bounds[:-1]) / 2 + offset
        wanted = jax.lax.stop_gradient(layout.spacing(middles)) * interpolate(middles, places, found.stretch)
        # Polynomials in the logarithm must also follow a straight line in the spot.
        wanted = jnp.minimum(wanted, 0.7 + 0.35 * jnp.abs(middles))
        wanted = jnp.minimum(wanted, interpolate(middles, places, found.spacing))
        marks = jnp.concatenate([ends, jax.lax.stop_gradient(layout.kinks), layout.locate(self.breaks)])
        return ElementSpace(panel_edges(bounds, wanted, 0.65, marks, layout.elements), layout.degree)
