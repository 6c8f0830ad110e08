"""The march that finds the leverage, and the one that tests it. Each carries the target's own density beside it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import linalg
from jaxprice._core.modules import replaced
from jaxprice.calibration._leverage.density import Forward
from jaxprice.calibration._leverage.mesh import Mesh
from jaxprice.calibration._leverage.survey import vols_at
from jaxprice.methods.closed_form._inverse_black import inverse_black
from jaxprice.models._leverage import EDGE, Leverage, bells, row_at, spline_at, total_return

_LOWER = (1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.25)
QUANTILES = (*_LOWER, 0.5, *(1 - each for each in reversed(_LOWER)))
CENTRAL = slice(5, -5)  # of those: from the 1st percentile to the 99th

_KNOTS = 72  # a ninth of a deviation apart at the money
# A node counts fully where the density of its knots' coordinate is above _FAINT, and by its square below that. So these
# penalties on the spline's slope and bend take over near a density of 3e-4, and level it off where only noise is left.
_FAINT, _ON_SLOPE, _ON_BEND = 2e-2, 2e-4, 4e-3
_LEAST_SHARE = 1e-3  # of the variance's mean over all spots
# Each step's spline is forecast from a smoothed level and trend. That is of second order, like plain extrapolation,
# which zigzags when most paths have next to no variance and the leverage is large.
_LEVEL_GAIN, _TREND_GAIN = 0.35, 0.07


def _in_substeps(step: Any, state: Any, mesh: Mesh, read: Any) -> Any:
    """What is `read` of the state at each later time, as `step(state, middle, length)` advances it."""

    def row(state: Any, ends: tuple[Array, Array]) -> tuple[Any, Any]:
        length = (ends[1] - ends[0]) / mesh.substeps
        middles = ends[0] + length * (np.arange(mesh.substeps) + 0.5)
        state = jax.lax.scan(lambda state, middle: (step(state, middle, length), None), state, middles)[0]
        return state, read(state)

    return jax.lax.scan(jax.checkpoint(row, prevent_cse=False), state, (mesh.times[:-1], mesh.times[1:]))[1]


def _regression(mass: Array, nodes: Array, guess: Array, scores: Array) -> Array:
    """The spline of the logarithm of the mean variance at each spot."""
    cells, guessed = jnp.asarray(jnp.gradient(jnp.arcsinh(scores))), spline_at(guess, scores)
    chance, moment, local = mass[:, :-1].sum(1), mass[:, :-1] @ nodes, mass[:, -1]
    # In the wings any of these three may be the error of the scheme, and of either sign.
    density = jnp.minimum(jnp.minimum(local, chance), moment * jnp.exp(-guessed)) / cells
    seen = density > 1e-12
    weights = jnp.where(seen, cells * density**2 / (density**2 + _FAINT**2), 0.0) * _KNOTS / (2 * EDGE)
    logs = jnp.log(jnp.where(seen, moment, 1.0) / jnp.where(seen, chance, 1.0))
    slopes, bends = (np.diff(np.eye(_KNOTS), order, axis=0) for order in (1, 2))
    penalty = _ON_SLOPE * slopes.T @ slopes + _ON_BEND * bends.T @ bends
    matrix, right = _normal_equations(scores, weights, logs - guessed)
    row = guess + linalg.solve(matrix + penalty, right - penalty @ guess)
    return jnp.clip(row, jnp.log(_LEAST_SHARE * moment.sum()), jnp.log(nodes[-1]))


def _normal_equations(scores: Array, weights: Array, values: Array) -> tuple[Array, Array]:
    """Those of the spline's weighted least squares. Each cell's sums fill a block of four rows."""
    cell, parts = bells(scores, _KNOTS)
    heights = jnp.stack(parts, axis=1)
    products = (weights[:, None] * heights)[:, :, None] * jnp.append(heights, values[:, None], axis=1)[:, None]
    sums = jax.ops.segment_sum(products, cell + 1, _KNOTS + 2, indices_are_sorted=True)
    index = np.clip(np.arange(-2, _KNOTS)[:, None] + np.arange(4), 0, _KNOTS - 1)
    columns = np.append(index, np.full((len(index), 1), _KNOTS), axis=1)
    whole = jnp.zeros((_KNOTS, _KNOTS + 1)).at[index[:, :, None], columns[:, None]].add(sums)
    return whole[:, :-1], whole[:, -1]


def leverage_for(heston: Any, target: Any, market: Any, mesh: Mesh) -> Leverage:
    """The local vol over the root of the mean variance, which each step takes from those before it."""
    forward = Forward(heston, mesh)

    def step(state: tuple[Array, ...], middle: Array, length: Array) -> tuple[Array, ...]:
        mass, level, trend, _ = state
        halfway, after = jnp.interp(middle + length * np.array([0.0, 0.5]), mesh.times, mesh.widths)
        logs = spline_at(level + trend / 2, mesh.growth / halfway)
        mass = forward.advanced(mass, vols_at(target, market, mesh.growth, middle), logs, middle, length)
        row = _regression(mass, forward.nodes, expected := level + trend, mesh.growth / after)
        return mass, expected + _LEVEL_GAIN * (row - expected), trend + _TREND_GAIN * (row - expected), row

    today = jnp.full(_KNOTS, jnp.log(heston.factor_start))
    rows = _in_substeps(step, (forward.today(), today, 0 * today, today), mesh, lambda state: state[-1])
    table = jnp.concatenate([today[None], rows])
    return replaced(Leverage, target=target, market=market, times=mesh.times, widths=mesh.widths, log_variances=table)


def misses(heston: Any, leverage: Leverage, mesh: Mesh) -> tuple[Array, Array, Array]:
    """Strikes at the `QUANTILES` of each later time, the model's vol there less the target's, and where both exist.

    On the mesh that found the leverage they would vanish whatever its error, so this must be given another.
    """
    target, market, returns, forward = leverage.target, leverage.market, jnp.exp(mesh.growth), Forward(heston, mesh)

    def step(mass: Array, middle: Array, length: Array) -> Array:
        vols, (width, row) = vols_at(target, market, mesh.growth, middle), row_at(leverage, middle)
        return forward.advanced(mass, vols, spline_at(row, mesh.growth / width), middle, length)

    def read(mass: Array) -> tuple[Array, Array, Array]:
        struck = returns[jnp.sum(jnp.cumsum(mass[:, -1]) < np.array(QUANTILES)[:, None], axis=1)]
        paid = jnp.maximum(jnp.where(struck < 1, -1.0, 1.0)[:, None] * (returns - struck[:, None]), 0.0)
        return struck, paid @ mass[:, :-1].sum(1), paid @ mass[:, -1]

    (struck, *values), times = _in_substeps(step, forward.today(), mesh, read), mesh.times[1:, None]
    floor, scale = total_return(market, times)
    strikes = floor + scale * struck
    moneyness, signs = jnp.log((floor + scale) / strikes), jnp.where(struck < 1, -1.0, 1.0)
    own, wanted = inverse_black(jnp.stack(values) * scale / strikes, moneyness, signs) / jnp.sqrt(times)
    # Paths that have ended at a spot of zero, or at an end of the mesh, have no vol to match.
    inside = (strikes > 0.01 * (floor + scale)) & (struck > returns[1]) & (struck < returns[-2])
    return strikes, own - wanted, inside
