"""The march that finds the leverage, and the one that tests it. Each carries the target's own density beside it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import linalg
from jaxprice._core.modules import replaced
from jaxprice.calibration._leverage.density import advanced, advanced_locally
from jaxprice.calibration._leverage.mesh import Mesh, vols_at
from jaxprice.methods.closed_form._inverse_black import inverse_black
from jaxprice.models._leverage import EDGE, Leverage, basis, row_at, total_return

QUANTILES = (0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99)

_KNOTS = 72  # a ninth of a deviation apart at the money
# A node counts fully where the density of its knots' coordinate is above _FAINT, and by its square below that. So these
# penalties on the spline's slope and bend take over near a density of 3e-4, and level it off where only noise is left.
_FAINT, _ON_SLOPE, _ON_BEND = 2e-2, 2e-4, 4e-3
_LEAST_SHARE = 1e-3  # of the variance's mean over all spots
# Each step's spline is forecast from a smoothed level and trend. That is of second order, like plain extrapolation,
# which zigzags when most paths have next to no variance and the leverage is large.
_LEVEL_GAIN, _TREND_GAIN = 0.35, 0.07


def _start(heston: Any, mesh: Mesh) -> tuple[Array, Array]:
    today = (mesh.growth == 0) * 1.0
    return today[:, None] * mesh.axis.cardinals(heston.factor_start), today


def _in_substeps(step: Any, state: Any, mesh: Mesh, read: Any) -> Any:
    """What is `read` of the state at each later time, as `step(state, middle, length)` advances it."""

    def row(state: Any, ends: tuple[Array, Array]) -> tuple[Any, Any]:
        length = (ends[1] - ends[0]) / mesh.substeps
        middles = ends[0] + length * (np.arange(mesh.substeps) + 0.5)
        state = jax.lax.scan(lambda state, middle: (step(state, middle, length), None), state, middles)[0]
        return state, read(state)

    return jax.lax.scan(jax.checkpoint(row, prevent_cse=False), state, (mesh.times[:-1], mesh.times[1:]))[1]


def _regression(mass: Array, local: Array, guess: Array, mesh: Mesh, width: Array) -> Array:
    """The spline of the logarithm of the mean variance at each spot."""
    design, cells = basis(mesh.growth / width, _KNOTS), jnp.asarray(jnp.gradient(jnp.arcsinh(mesh.growth / width)))
    chance, moment, guessed = mass.sum(1), mass @ mesh.axis.nodes, design @ guess
    # In the wings any of these three may be the error of the scheme, and of either sign.
    density = jnp.minimum(jnp.minimum(local, chance), moment * jnp.exp(-guessed)) / cells
    seen = density > 1e-12
    weights = jnp.where(seen, cells * density**2 / (density**2 + _FAINT**2), 0.0) * _KNOTS / (2 * EDGE)
    logs = jnp.log(jnp.where(seen, moment, 1.0) / jnp.where(seen, chance, 1.0))
    slopes, bends = (np.diff(np.eye(_KNOTS), order, axis=0) for order in (1, 2))
    weighted, penalty = design.T * weights, _ON_SLOPE * slopes.T @ slopes + _ON_BEND * bends.T @ bends
    row = guess + linalg.solve(weighted @ design + penalty, weighted @ (logs - guessed) - penalty @ guess)
    return jnp.clip(row, jnp.log(_LEAST_SHARE * moment.sum()), jnp.log(mesh.axis.upper))


def leverage_for(heston: Any, target: Any, market: Any, mesh: Mesh) -> Leverage:
    """The local vol over the root of the mean variance, which each step takes from those before it."""

    def step(state: tuple[Array, ...], middle: Array, length: Array) -> tuple[Array, ...]:
        mass, local, level, trend, _ = state
        halfway, after = jnp.interp(middle + length * np.array([0.0, 0.5]), mesh.times, mesh.widths)
        vols = vols_at(target, market, mesh.growth, middle)
        logs = basis(mesh.growth / halfway, _KNOTS) @ (level + trend / 2)
        mass = advanced(mass, heston, mesh, vols * jnp.exp(-logs / 2), middle, length)
        local = advanced_locally(local, mesh, vols, length)
        row = _regression(mass, local, expected := level + trend, mesh, after)
        return mass, local, expected + _LEVEL_GAIN * (row - expected), trend + _TREND_GAIN * (row - expected), row

    today = jnp.full(_KNOTS, jnp.log(heston.factor_start))
    rows = _in_substeps(step, (*_start(heston, mesh), today, 0 * today, today), mesh, lambda state: state[-1])
    table = jnp.concatenate([today[None], rows])
    return replaced(Leverage, target=target, market=market, times=mesh.times, widths=mesh.widths, log_variances=table)


def misses(heston: Any, leverage: Leverage, mesh: Mesh) -> tuple[Array, Array]:
    """Strikes at the `QUANTILES` of each later time, and the model's implied vol there less the target's.

    On the mesh that found the leverage they would vanish whatever its error, so this must be given another.
    """
    target, market, returns = leverage.target, leverage.market, jnp.exp(mesh.growth)

    def step(state: tuple[Array, Array], middle: Array, length: Array) -> tuple[Array, Array]:
        vols, (width, row) = vols_at(target, market, mesh.growth, middle), row_at(leverage, middle)
        logs = basis(mesh.growth / width, row.size) @ row
        mass = advanced(state[0], heston, mesh, vols * jnp.exp(-logs / 2), middle, length)
        return mass, advanced_locally(state[1], mesh, vols, length)

    def read(state: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        struck = returns[jnp.sum(jnp.cumsum(state[1]) < np.array(QUANTILES)[:, None], axis=1)]
        paid = jnp.maximum(jnp.where(struck < 1, -1.0, 1.0)[:, None] * (returns - struck[:, None]), 0.0)
        return struck, paid @ state[0].sum(1), paid @ state[1]

    (struck, *values), times = _in_substeps(step, _start(heston, mesh), mesh, read), mesh.times[1:, None]
    floor, scale = total_return(market, times)
    strikes = floor + scale * struck
    moneyness, signs = jnp.log((floor + scale) / strikes), jnp.where(struck < 1, -1.0, 1.0)
    own, wanted = inverse_black(jnp.stack(values) * scale / strikes, moneyness, signs) / jnp.sqrt(times)
    # Paths that have ended at a spot of zero, or at an end of the mesh, have no vol to match.
    inside = (strikes > 0.01 * (floor + scale)) & (struck > returns[1]) & (struck < returns[-2])
    return strikes, jnp.where(inside, own - wanted, 0.0)
