"""One step of the forward equation.

Its operator is the transpose of a backward one (Wyns and in 't Hout 2016), so the unknowns are the probabilities of the
nodes. They keep their sum and the spot's mean exactly, and need no boundary condition where the variance touches zero,
however the density piles up there. They have a row for each spot and a column for each variance, and then a column for
the target's own density, which is marched beside the model's.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import kept
from jaxprice._core.linalg import inverse
from jaxprice.calibration._leverage.mesh import Mesh
from jaxprice.schemes._craig_sneyd import THETA, corrected


class Forward:
    """The equation on one mesh."""

    def __init__(self, heston: Any, mesh: Mesh) -> None:
        self._heston, self._mesh, self._spots = heston, mesh, _Spots(mesh.growth)
        self.nodes, self._derivatives = mesh.axis.nodes, mesh.axis.derivatives()

    def today(self) -> Array:
        return (self._mesh.growth == 0)[:, None] * jnp.append(self._mesh.axis.cardinals(self._heston.factor_start), 1.0)

    def advanced(self, mass: Array, vols: Array, log_variances: Array, middle: Array, length: Array) -> Array:
        """The mass after a step, by the modified Craig-Sneyd scheme.

        The scheme is transposed too. Taken in its usual order, it is unstable where the mesh of spots is finest.
        """
        spots, (own, mixed) = self._spots, self._in_variance(middle)
        leverage = kept(vols * jnp.exp(-log_variances / 2))[:, None]
        variance = jnp.concatenate([leverage**2 * self.nodes, vols[:, None] ** 2], axis=1)
        in_spot = spots.solver(THETA * length * variance)
        in_variance = inverse(jnp.eye(len(own)) - THETA * length * own)

        def change(mass: Array, share_mixed: float, share_rest: float) -> Array:
            across = spots.carry(leverage * mass) @ mixed
            return length * (share_mixed * across + share_rest * (spots.spread(variance * mass) + mass @ own))

        rest = functools.partial(change, share_mixed=1 / 2, share_rest=1 / 2 - THETA)
        return mass + change(corrected(lambda right: in_spot(right @ in_variance), rest, mass), 1.0, 1.0)

    def _in_variance(self, time: Array) -> tuple[Array, Array]:
        """The variance's own terms, and its part of the mixed one. Neither touches the target's column."""
        heston, nodes, (first, second) = self._heston, self.nodes, self._derivatives
        # As in the backward solver, a cut end has no noise and no drift that would carry the paths outside.
        outward = np.r_[-1.0, np.zeros(nodes.size - 2), 1.0]
        drift, noise = heston.factor_drift(nodes, time), heston.factor_vol(nodes, time) * self._mesh.axis.inner
        own = jnp.where(drift * outward > 0, 0.0, drift)[:, None] * first + (noise**2 / 2)[:, None] * second
        mixed = (heston.correlation(time) * jnp.sqrt(nodes) * noise)[:, None] * first
        return jnp.pad(own, (0, 1)), jnp.pad(mixed, (0, 1))


class _Spots:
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
        scan = functools.partial(jax.lax.scan, unroll=4)  # a row's arithmetic costs less than a turn of the loop
        pivots = scan(eliminate, zero, (below, 1 + down + up, above))[1]

        def solve(right: Array) -> Array:
            reduced = scan(sweep, zero, (pivots * below, pivots * right))[1]
            return scan(sweep, zero, (pivots * above, reduced), reverse=True)[1]

        return solve


def _moved(down: Array, up: Array) -> Array:
    """What each node gains when these amounts leave it for its neighbours."""
    return jnp.pad(down[1:], ((0, 1), (0, 0))) + jnp.pad(up[:-1], ((1, 0), (0, 0))) - down - up
