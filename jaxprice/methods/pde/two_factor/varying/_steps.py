"""Time steps, drawn from a close look at how the coefficients change."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon, in_float64
from jaxprice.grids._elements.panels import interpolate, panel_edges
from jaxprice.grids._elements.probe import Axis, Coefficient, probe
from jaxprice.methods.pde.two_factor._warp import typical_factors, variance_at
from jaxprice.models._perturbed import calendar_offset
from jaxprice.models._sampling import SEARCHED_CELLS

SEARCHED_TIMES = 24  # the most breaks to look for, when the model does not list them
# Tuned shares. `benchmarks/audit.py --set NAME=VALUE` on the rows of `audit_two_factor.py` shows what each buys.
# Each is a number of steps, over those that one smooth stretch takes.
KINK_NEED, TODAY_NEED = 0.6, 0.4  # graded towards the kink at a stretch's end, and towards today's spot
SHORTEST_KINKED = 0.25  # the share of those that a stretch takes, however short it is
SMOOTH_NEED = 0.3  # for the whole life, over stretches that start with no kink
AHEAD_NEED = 0.5  # for each factor of e in the width of a density that is read at many times
ROUGH_NEED = 0.1  # for each length over which a polynomial follows the coefficients
BUMPY_NEED = 0.035  # the same for a table that follows quotes, whose ripples in time mostly cancel
VARIANCE_NEED = 0.6  # spread in proportion to the variance, or to how fast the factor moves
JUMP_NEED = 0.04  # for each expected jump: they are explicit, so a part of a step may hold about one

_LINES = (0.0, -0.7, 0.7, -2.0, 2.0)  # in standard deviations from the spot
_CELLS = 128  # of a stretch, over which steps are laid


class Calendar(NamedTuple):
    """What the coefficients ask of the time steps."""

    times: Array
    need: Array  # the steps up to each of the `times`, as a share of those of one smooth stretch over the whole life
    breaks: Array  # those that were looked for


def through_time(model: Any, spot: Array, maturity: Array) -> Coefficient:
    """The coefficients as functions of time: the variance at a few spots, and then the rest."""
    factors, spread = typical_factors(model, spot, maturity), model.scales_at(spot, maturity).widths().diffusive
    lines = np.array(_LINES if model.spot_dependent else _LINES[:1])
    size = jnp.max(jnp.abs(factors)) + epsilon()

    def readings(time: Array) -> Array:
        """Positive numbers that change by as much as the coefficients do."""
        spots = spot * jnp.exp(lines * jnp.minimum(spread * jnp.sqrt(time / maturity), 1.0))
        drift = model.factor_drift(factors * np.array([1.0, 2.0]), time) * maturity / size + jnp.zeros(2)
        noise = model.factor_vol(factors[1], time) ** 2 * maturity / size**2
        others = jnp.stack([0.1 + noise, 1.5 + model.correlation(time)])
        return jnp.concatenate([variance_at(model, spots, factors, time), jnp.exp(jnp.arcsinh(drift / 20)), others])

    weights = np.append(np.exp(-(lines**2) / 4), np.ones(4))
    return Coefficient(
        lambda times, line: jax.lax.stop_gradient(jax.vmap(readings)(times))[:, line],
        jnp.arange(weights.size),
        lambda _: jnp.asarray(weights)[:, None],
    )


def calendar(model: Any, spot: Array, maturity: Array, effort: int) -> Calendar:
    model, spot, maturity = jax.lax.stop_gradient((model, spot, maturity))
    if not model.time_dependent:
        return Calendar(maturity * np.array([0.0, 1.0]), jnp.zeros(2), jnp.zeros(0))
    coefficient = through_time(model, spot, maturity)
    known = model.known_breaks()
    samples = 512 if known is not None else SEARCHED_CELLS * 2**effort if in_float64() else SEARCHED_CELLS // 2
    axis = Axis(jnp.zeros(()), maturity, maturity * (1.0 if known is None else 0.02))
    found = probe(coefficient, axis, samples, known and jnp.asarray(known[1], float), SEARCHED_TIMES * 2**effort)
    breaks = found.breaks if known is None else jnp.zeros(0)
    # A listed piece may be shorter than a cell.
    bounds, values, spacing = found.bounds, found.values, found.spacing
    if known is not None and found.breaks.size:
        bounds = jnp.sort(jnp.append(bounds[::4], jnp.clip(found.breaks, 0.0, maturity)))
        rough_fn = through_time(model.sketch(), spot, maturity).fn
        values = jax.vmap(rough_fn, (None, 0))((bounds[1:] + bounds[:-1]) / 2, coefficient.lines)
    lengths = jnp.diff(bounds)
    rough = jnp.append(0.0, jnp.cumsum(jnp.nan_to_num(jnp.diff(found.bounds) / spacing)))
    rough = jnp.diff(rough if bounds is found.bounds else interpolate(bounds, found.bounds, rough))
    need = jnp.maximum(
        (BUMPY_NEED if model.bumps else ROUGH_NEED) * rough, VARIANCE_NEED * _busy_shares(values, lengths / maturity)
    )
    if model.jumps is not None:
        need = jnp.maximum(need, JUMP_NEED * model.jumps.intensity * lengths)
    return Calendar(bounds, jnp.append(0.0, jnp.cumsum(jnp.nan_to_num(need))), breaks)


def _busy_shares(values: Array, shares: Array) -> Array:
    """Each cell's largest share of the spot's variance, or of the factor's drift or noise, from `through_time`."""
    variances, drifts, noise = values[:-4][:3], values[-4:-2], values[-2]
    of_spot = variances * shares / (variances @ shares)[:, None]
    # The factor's are in units of its own size, and count for less if they move it by less than that.
    moves = jnp.stack([10 * jnp.mean(jnp.abs(drifts - 1 / drifts), axis=0), noise - 0.1]) * shares
    return jnp.max(jnp.vstack([of_spot, moves / jnp.maximum(jnp.sum(moves, axis=1, keepdims=True), 1.0)]), axis=0)


def breaks_in_time(model: Any, dates: Calendar) -> Array:
    """They are differentiated, since the price moves with them."""
    if model.time_dependent and (known := model.known_breaks()) is not None:
        return jnp.asarray(known[1], float)
    return on_calendar(model, dates.breaks)


def on_calendar(model: Any, times: Array) -> Array:
    """`times`, which draw nearer as time passes."""
    return times - (calendar_offset(model) - jax.lax.stop_gradient(calendar_offset(model)))


class Steps(NamedTuple):
    """The time steps of one contract."""

    dates: Calendar
    breaks: Array
    density: int  # about how many a single smooth stretch takes
    smooth: Array  # the times at which only a rate changes, so that the value has no fresh kink
    reversible: bool  # whether their loop may be differentiated in reverse, which makes it slower to compile

    def over(self, start: Array, stop: Array, maturity: Array) -> Array:
        """Their edges in one stretch. Those that are not needed have no length, and come last."""
        first, last, maturity = jax.lax.stop_gradient((start, stop, maturity))
        shares = (1 - np.cos(np.linspace(0.0, np.pi, _CELLS + 1))) / 2
        share = (last - first) / maturity
        # They lengthen as the root of the time since a kink was made, and since the paths left today's spot.
        kinked = KINK_NEED * jnp.maximum(jnp.sqrt(share), SHORTEST_KINKED) * -np.diff(np.sqrt(1 - shares))
        kinked = jnp.where(jnp.any(self.smooth == last), SMOOTH_NEED * share * np.diff(shares), kinked)
        offsets = (last - first) * shares
        need = kinked + TODAY_NEED * jnp.diff(jnp.sqrt((first + offsets) / maturity))
        marks = jnp.concatenate([jnp.stack([start, stop]), self.breaks]) - first
        return first + self._laid(first, offsets, need, marks, 3)

    def ahead(self, first: Array, last: Array, changes: list[Array], dividends: Array) -> Array:
        """Their edges from today to `last`, for a density that is read from `first` on."""
        rising = jnp.arcsinh(jnp.sqrt(last / first)) * np.linspace(0.0, 1.0, 2 * _CELLS + 1)
        bounds = first * jnp.sinh(rising) ** 2
        need = AHEAD_NEED * jnp.diff(rising + jnp.sqrt(bounds / last))
        # Of two marks that all but coincide only one is kept, and that must be the dividend's.
        others = jnp.concatenate([self.breaks, *changes])
        others = jnp.where(jnp.any(jnp.abs(others[:, None] - dividends) < 1e-5 * dividends, axis=1), 0.0, others)
        return self._laid(0.0, bounds, need, jnp.concatenate([jnp.zeros(1), last[None], others, dividends]), 5)

    def _laid(self, origin: Array | float, bounds: Array, need: Array, marks: Array, room: int) -> Array:
        """The edges of steps that meet the `need` of each cell between `bounds`, and that of the coefficients.

        Times are measured from `origin`, so that the cells of a short stretch are not lost in rounding.
        """
        times, asked, own = self.dates.times, self.dates.need, jnp.append(0.0, jnp.cumsum(need))
        cells = bounds
        if times.size > 2:
            # An event may be far shorter than a cell.
            busy = interpolate(asked[-1] * np.linspace(0.0, 1.0, _CELLS // 2), asked, times) - origin
            cells = jnp.sort(jnp.clip(jnp.concatenate([bounds, busy, jax.lax.stop_gradient(marks)]), 0.0, bounds[-1]))
            need = jnp.diff(interpolate(cells, bounds, own))
        need = jnp.maximum(need, jnp.diff(interpolate(origin + cells, times, asked)))
        # Cells that coincide but for rounding ask for nothing.
        spacing = (jnp.diff(cells) + epsilon() ** 0.8 * bounds[-1]) / (self.density * jnp.maximum(need, 1e-30))
        return panel_edges(cells, spacing, 2.0, marks, room * self.density + marks.size, spare=True)
