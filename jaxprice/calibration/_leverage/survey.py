"""A look at the target, which gives the times of the table's rows and how far the spot goes. None is differentiated."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import kept
from jaxprice.grids._elements.probe import Axis, Coefficient, probe
from jaxprice.models._leverage import total_return
from jaxprice.models._smiles import spline
from jaxprice.models._smiles.model import Smiles

_DAY = 1 / 365
_ROWS, _FREE_ROWS = 256, 160  # of the table: in all, and at least, beside those on dates
# Rows are even in log(time) plus this times sqrt(time / horizon). The first term follows the density as it opens. The
# second keeps late steps short beside the variance's time of reversion, on which the splitting's error depends.
_LATE_STEPS = 30.0
_ROUGH_STEPS, _MOST_ROUGH = 0.5, 20.0  # what that sum gains for each length that a polynomial follows, and in all
_SEARCHED_CELLS, _SEARCHED_DATES = 2**15, 64  # over five years, no cell is longer than five hours
_SAME_DATE = 1e-5  # as a share of it
_LINES = (0.0, -1.5, 1.5)  # in deviations, along which the target is followed through time
_SAMPLES = 128  # of each row, against which the steps are checked
_DEVIATIONS, _WIDEST = 6.0, 12.0  # how far the log spot reaches: in local deviations, and at most


class Survey(NamedTuple):
    times: Array  # from 0 to the horizon
    first: Array  # the shortest maturity that they resolve
    variances: Array  # at the money, up to each of the times
    reach: Array  # of the logarithm of the total return, down and up


def vols_at(target: Any, market: Any, growth: Array, time: Array) -> Array:
    """The local vol of the total return. It has none where the spot has been absorbed at zero."""
    floor, scale = total_return(market, time)
    held = scale * jnp.exp(growth)
    alive = floor + held > 0
    spot = jnp.where(alive, floor + held, scale)
    return jnp.where(alive, target.local_vol(spot, time) * spot / held, 0.0)


def _rates(target: Any, market: Any, growth: Array, times: Array) -> Array:
    """Local variances, with a row of `growth` for each time."""
    vols = jax.vmap(lambda growth, time: vols_at(target, market, growth, time))(growth, times)
    return jnp.nan_to_num(jax.lax.stop_gradient(vols) ** 2)  # a user's function may close over traced values


def _may_surprise(target: Any) -> bool:
    """Whether anything may happen between two dates, as it may in a user's function."""
    return target.time_dependent and not isinstance(target, Smiles)


def survey_of(heston: Any, target: Any, market: Any, horizon: Array) -> Survey:
    heston, target, market, horizon = jax.lax.stop_gradient((heston, target, market, horizon))
    own = heston.known_breaks()
    dates = jnp.concatenate([jnp.zeros(0) if own is None else own[1], *target.jump_dates])
    first = jnp.minimum(jnp.minimum(_DAY, horizon / 50), 16 * jnp.min(dates, initial=_DAY, where=dates > 0))
    start = first / 20
    table = (start * jnp.expm1(jnp.log1p(horizon / start) * np.linspace(0.0, 1.0, 1024))).at[-1].set(horizon)
    if _may_surprise(target):
        table, variance, rough, found = _searched(target, market, table)
        dates = jnp.append(dates, found)
    elif isinstance(target, Smiles):
        table = jnp.sort(jnp.append(table, jnp.minimum(dates, horizon)))
        middles = jax.vmap(target.smile_at)(table[1:])[0][:, spline.CENTRE]
        variance, rough = jnp.append(0.0, middles**2), jnp.zeros(())
    else:
        variance, rough = table, jnp.zeros(())
    if market.dividends is not None:
        dates = jnp.append(dates, market.dividends.times)

    def ticks(times: Array) -> Array:
        return jnp.diff(jnp.log1p(times / start) + _LATE_STEPS * jnp.sqrt((times + start) / horizon))

    # A day that holds a month's variance, as that of a company's earnings may, moves the density as a month does.
    busy = jnp.nan_to_num(ticks(horizon * variance / variance[-1]))
    times = _through(dates, table, jnp.append(0.0, jnp.cumsum(jnp.maximum(ticks(table), busy) + rough)))
    return Survey(times, first, *_spread(target, market, times))


def _searched(target: Any, market: Any, table: Array) -> tuple[Array, Array, Array, Array]:
    """Closer times than the `table`'s, the variance up to each, each cell's roughness, and the breaks."""
    horizon, lines, known = table[-1], np.array(_LINES), target.known_breaks()
    usual = jnp.median(_rates(target, market, jnp.zeros((32, 1)), table[-512::16]))

    def rates(times: Array) -> Array:
        growth = jnp.minimum(jnp.sqrt(usual * times), 1.0)[:, None] * lines
        return _rates(target, market, growth, times) + 1e-2 * usual + 1e-12

    weights = jnp.exp(-(lines[:, None] ** 2) / 4)
    coefficient = Coefficient(lambda times, line: rates(times)[:, line], jnp.arange(lines.size), lambda _: weights)
    axis = Axis(jnp.zeros(()), horizon, horizon / 20)
    found = probe(coefficient, axis, _SEARCHED_CELLS, known and jnp.asarray(known[1], float), _SEARCHED_DATES)
    closer = jnp.sort(jnp.concatenate([table, found.bounds[1:-1], jnp.clip(found.breaks, 0.0, horizon)]))
    middles, lengths = (closer[1:] + closer[:-1]) / 2, jnp.diff(closer)
    rough = jnp.nan_to_num(_ROUGH_STEPS * lengths * jnp.interp(middles, found.middles, 1 / found.spacing))
    variance = jnp.append(0.0, jnp.cumsum(rates(middles).mean(1) * lengths))
    return closer, variance, rough * _MOST_ROUGH / jnp.maximum(rough.sum(), _MOST_ROUGH), found.breaks


def _through(dates: Array, table: Array, clock: Array) -> Array:
    """Times from 0 to the end of the `table`, through each of the `dates`, and between them even on the `clock`."""
    horizon = table[-1]
    dates = jnp.sort(jnp.where((dates > table[1]) & (dates < (1 - 2 * _SAME_DATE) * horizon), dates, horizon))
    dates = jnp.concatenate([jnp.zeros(1), dates, horizon[None]])
    # Each date that is clear of the last takes a node. Those of the rest, such as padding, go to the other steps.
    clear = jnp.append(True, dates[1:] > (1 + _SAME_DATE) * dates[:-1])
    dates, taken = jax.lax.cummax(jnp.where(clear, dates, 0.0)), jnp.cumsum(clear) - 1
    total, ticks = max(_ROWS, _FREE_ROWS + dates.size), jnp.interp(dates, table, clock)
    nodes = jnp.round(ticks / ticks[-1] * (total - taken[-1])) + taken
    times = jnp.interp(jnp.interp(jnp.arange(total + 1.0), nodes, ticks), clock, table)
    return kept(times.at[nodes.astype(int)].set(dates))


def _spread(target: Any, market: Any, times: Array) -> tuple[Array, Array]:
    """The variance at the money up to each time, and the reach, which follows from that at each level."""
    levels = np.sinh(np.linspace(0.0, 1.0, 25) * 9) / np.sinh(9) * _WIDEST * np.array([[-1.0], [1.0]])
    vols = jax.lax.map(lambda time: vols_at(target, market, jnp.asarray(levels), time), (times[1:] + times[:-1]) / 2)
    gains = jnp.nan_to_num(jax.lax.stop_gradient(vols) ** 2) * jnp.diff(times)[:, None, None]
    central = jnp.append(0.0, jnp.cumsum(gains[:, 0, 0]) + 1e-12)
    deviations = jnp.sqrt(jnp.maximum(gains.sum(0)[:, 1:], central[-1] / 4))
    distances = jnp.cumsum(np.abs(np.diff(levels)) / deviations, axis=1)
    wanted = _DEVIATIONS + jnp.sqrt(central[-1]) / 2
    return central, jnp.stack([jnp.interp(wanted, each, levels[1, 1:]) for each in distances])


def stepped_over(target: Any, market: Any, survey: Survey, substeps: int) -> Array:
    """At each later time, the vol that so many steps to a row have missed, and that a second march might miss too."""
    times, lengths = survey.times, jnp.diff(survey.times)
    if not _may_surprise(target):
        return jnp.zeros_like(lengths)
    shares = np.concatenate([(np.arange(count) + 0.5) / count for count in (substeps, _SAMPLES)])
    weights = np.repeat([1 / substeps, -1 / _SAMPLES], [substeps, _SAMPLES])
    growth = jnp.minimum(jnp.sqrt(survey.variances[1:]), 1.0)[:, None] * np.array(_LINES)
    sampled = (times[:-1, None] + lengths[:, None] * shares).ravel()
    rates = _rates(target, market, jnp.repeat(growth, shares.size, axis=0), sampled)
    gaps = jnp.cumsum(lengths[:, None] * (weights @ rates.reshape(lengths.size, shares.size, -1)), axis=0)
    gaps = jnp.max(jnp.abs(gaps) * np.exp(-np.square(_LINES) / 4), axis=1)
    return (jnp.sqrt(survey.variances[1:] + gaps) - jnp.sqrt(survey.variances[1:])) / jnp.sqrt(times[1:])
