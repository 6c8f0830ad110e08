"""The times, the spots and the variances on which the density is marched. None of them is differentiated."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.grids._log_jacobi import LogJacobi
from jaxprice.models._leverage import total_return

_DAY = 1 / 365
# Times are even in log(time) plus this times sqrt(time / horizon). The first term follows the density as it opens. The
# second keeps late steps short beside the variance's time of reversion, on which the splitting's error depends.
_LATE_STEPS = 30.0
_ROWS, _FREE_ROWS = 256, 160  # of the table: in all, and at least, beside those on dates
_DEVIATIONS, _WIDEST = 6.0, 12.0  # how far the log spot reaches: in local deviations, and at most
_FACTOR_DIGITS = 18.0


class Sizes(NamedTuple):
    substeps: int  # between two of the times
    spots: int
    variances: int


class Mesh(NamedTuple):
    times: Array
    widths: Array  # about the deviation of `growth` at each time
    growth: Array  # the logarithm of the total return, which is 0 on one node
    axis: LogJacobi
    first: Array  # the shortest maturity that it resolves
    substeps: int


def vols_at(target: Any, market: Any, growth: Array, time: Array) -> Array:
    """The local vol of the total return. It has none where the spot has been absorbed at zero."""
    floor, scale = total_return(market, time)
    held = scale * jnp.exp(growth)
    alive = floor + held > 0
    spot = jnp.where(alive, floor + held, scale)
    return jnp.where(alive, target.local_vol(spot, time) * spot / held, 0.0)


def mesh_for(heston: Any, target: Any, market: Any, horizon: Array, sizes: Sizes) -> Mesh:
    heston, target, market, horizon = jax.lax.stop_gradient((heston, target, market, horizon))
    own = heston.known_breaks()
    dates = jnp.concatenate([jnp.zeros(0) if own is None else own[1], *target.jump_dates])
    first = jnp.minimum(jnp.minimum(_DAY, horizon / 50), 16 * jnp.min(dates, initial=_DAY, where=dates > 0))
    if market.dividends is not None:
        dates = jnp.append(dates, market.dividends.times)
    times = _times(dates, first, horizon)

    # One survey gives the variance at the money up to each time, and at each level up to the horizon.
    levels = np.sinh(np.linspace(0.0, 1.0, 25) * 9) / np.sinh(9) * _WIDEST * np.array([[-1.0], [1.0]])
    vols = jax.lax.map(lambda time: vols_at(target, market, jnp.asarray(levels), time), (times[1:] + times[:-1]) / 2)
    vols = jax.lax.stop_gradient(vols)  # a user's function may close over traced values
    variances = jnp.cumsum(jnp.nan_to_num(vols**2) * jnp.diff(times)[:, None, None], axis=0) + 1e-12
    central = jnp.append(0.0, variances[:, 0, 0])
    fine = jnp.sqrt(jnp.interp(first, times, central)) / 2
    deviations = jnp.sqrt(jnp.maximum(variances[-1, :, 1:], central[-1] / 4))
    distances = jnp.cumsum(np.abs(np.diff(levels)) / deviations, axis=1)
    wanted = _DEVIATIONS + jnp.sqrt(central[-1]) / 2
    lower, upper = (jnp.arcsinh(jnp.interp(wanted, each, levels[1, 1:]) / fine) for each in distances)
    spacing = (lower + upper) / (sizes.spots - 1)
    growth = fine * jnp.sinh(spacing * (np.arange(sizes.spots) - jnp.round(lower / spacing)))

    least, most, even, remoteness = heston.scales(horizon).factor_range(_FACTOR_DIGITS)
    # The first days need nodes about today's variance, however far it is from the later ones.
    start = heston.factor_start
    axis = LogJacobi(least, most, jnp.clip(2 * start, even / 30, even), remoteness, sizes.variances).through(start)
    widths = jnp.sqrt(central + (fine / 2) ** 2)
    return Mesh(times, widths, growth, axis, first, sizes.substeps)


def _times(dates: Array, first: Array, horizon: Array) -> Array:
    """From 0 to the horizon, through each of the `dates`."""
    start = first / 20
    table = start * jnp.expm1(jnp.log1p(horizon / start) * np.linspace(0.0, 1.0, 1024))
    clock = jnp.log1p(table / start) + _LATE_STEPS * (jnp.sqrt(table + start) - jnp.sqrt(start)) / jnp.sqrt(horizon)
    dates = jnp.sort(jnp.where((dates > start / 100) & (dates < 0.999 * horizon), dates, horizon))
    dates = jnp.concatenate([jnp.zeros(1), dates, horizon[None]])
    # Each date that is clear of the last takes a node. Those of the rest, such as padding, go to the other steps.
    clear = jnp.append(True, dates[1:] > 1.0001 * dates[:-1])
    dates, taken = jax.lax.cummax(jnp.where(clear, dates, 0.0)), jnp.cumsum(clear) - 1
    total, ticks = max(_ROWS, _FREE_ROWS + dates.size), jnp.interp(dates, table, clock)
    nodes = jnp.round(ticks / ticks[-1] * (total - taken[-1])) + taken
    index = jnp.arange(total + 1.0)
    times = jnp.interp(jnp.interp(index, nodes, ticks), clock, table)
    return times.at[nodes.astype(int)].set(dates)
