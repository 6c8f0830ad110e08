"""One step of the forward equation.

Its operator is the transpose of a backward one (Wyns and in 't Hout 2016), so the unknowns are the probabilities of the
nodes, shaped (spots, variances). They keep their sum and the spot's mean exactly, and need no boundary condition
where the variance touches zero, however the density piles up there.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.linalg import inverse
from jaxprice.calibration._leverage.mesh import Mesh

_THETA = 1 / 3  # the least at which the modified Craig-Sneyd scheme is stable for any correlation


def advanced(mass: Array, heston: Any, mesh: Mesh, leverage: Array, middle: Array, length: Array) -> Array:
    """The mass after a step, by the modified Craig-Sneyd scheme (in 't Hout and Welfert 2009).

    The scheme is transposed too. Taken in its usual order, it is unstable where the mesh of spots is finest.
    """
    axis, nodes, spots = mesh.axis, mesh.axis.nodes, Spots(mesh.growth)
    first, second = axis.derivatives()
    # As in the backward solver, a cut end has no noise and no drift that would carry the paths outside.
    outward = np.r_[-1.0, np.zeros(axis.size - 2), 1.0]
    drift, noise = heston.factor_drift(nodes, middle), heston.factor_vol(nodes, middle) * axis.inner
    own = jnp.where(drift * outward > 0, 0.0, drift)[:, None] * first + (noise**2 / 2)[:, None] * second
    mixed = (heston.correlation(middle) * jnp.sqrt(nodes) * noise)[:, None] * first
    variance = leverage[:, None] ** 2 * nodes
    in_spot, in_variance = spots.solver(_THETA * length * variance), inverse(jnp.eye(axis.size) - _THETA * length * own)

    def change(mass: Array, share_mixed: float, share_rest: float) -> Array:
        across = spots.carry(leverage[:, None] * mass) @ mixed
        return length * (share_mixed * across + share_rest * (spots.spread(variance * mass) + mass @ own))

    solved = in_spot(mass @ in_variance)
    return mass + change(solved + in_spot(change(solved, 1 / 2, 1 / 2 - _THETA) @ in_variance), 1.0, 1.0)


def advanced_locally(mass: Array, mesh: Mesh, vols: Array, length: Array) -> Array:
    """The same step for the spot alone, under a local vol."""
    spots, variance = Spots(mesh.growth), length * vols[:, None] ** 2
    solve = spots.solver(_THETA * variance)
    change = spots.spread(variance * solve(mass[:, None]))
    return mass + (change + (1 / 2 - _THETA) * spots.spread(variance * solve(change)))[:, 0]


class Spots:
    """Three-point differences in the total return itself, which keep it a martingale. The ends absorb."""

    def __init__(self, growth: Array) -> None:
        gaps = jnp.diff(growth)
        below, above = -jnp.expm1(-gaps[:-1]), jnp.expm1(gaps[1:])
        parts = 1 / below, 1 / above, above / below, below / above
        self._down, self._up, self._back, self._on = (jnp.pad(part / (below + above), 1)[:, None] for part in parts)

    def spread(self, flow: Array) -> Array:
        """The transpose of Y^2 u'' / 2."""
        return _moved(self._down * flow, self._up * flow)

    def carry(self, flow: Array) -> Array:
        """The transpose of Y u'."""
        return _moved(-self._back * flow, self._on * flow)

    def solver(self, variance: Array) -> Callable[[Array], Array]:
        """Solves x - spread(variance x) = b in each column. The matrix is dominant, so it needs no pivoting."""
        down, up = self._down * variance, self._up * variance
        below, above = jnp.roll(up, 1, 0), jnp.roll(down, -1, 0)

        def eliminate(ratio: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
            pivot = 1 / (row[1] - row[0] * ratio)
            return pivot * row[2], pivot

        def sweep(last: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            value = row[1] + row[0] * last
            return value, value

        zero = jnp.zeros_like(variance[0])
        pivots = jax.lax.scan(eliminate, zero, (below, 1 + down + up, above))[1]

        def solve(right: Array) -> Array:
            reduced = jax.lax.scan(sweep, zero, (pivots * below, pivots * right))[1]
            return jax.lax.scan(sweep, zero, (pivots * above, reduced), reverse=True)[1]

        return solve


def _moved(down: Array, up: Array) -> Array:
    """What each node gains when these amounts leave it for its neighbours."""
    return jnp.pad(down[1:], ((0, 1), (0, 0))) + jnp.pad(up[:-1], ((1, 0), (0, 0))) - down - up
