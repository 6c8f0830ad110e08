"""Collocation for a half-line on which the far end matters little.

The polynomials are in log(y - lower + scale), and the nodes are those of the Gauss-Radau rule for a Jacobi weight that
vanishes at the far end. Unlike Chebyshev's, such nodes keep what is unresolved out there from spoiling the rest.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.tables import table
from jaxprice.grids._barycentric import differentiation_matrix, interpolation_matrix

# The Jacobi weight is (1 - s)^_FAR (1 + s)^near. A larger `near` puts fewer nodes by the lower end; the next one in
# _NEAR takes over as `remoteness` passes each figure in _FROM.
_FAR, _NEAR, _FROM = 4.0, (-0.5, 0.0, 1.0, 2.0, 3.0), (1.2, 2.5, 4.5, 7.0)


@table
def _reference(size: int, near: float) -> tuple[np.ndarray, ...]:
    """Nodes stretched to run from 0 to 1, their barycentric weights, and two differentiation matrices."""
    a, b, k = _FAR, near + 1, np.arange(size - 1)
    order = 2 * k + a + b
    beside = 2 / order * np.sqrt(k * (k + a) * (k + b) * (k + a + b) / (order**2 - 1))
    recurrence = np.diag((b * b - a * a) / (order * (order + 2))) + np.diag(beside[1:], -1)
    nodes = np.append(0.0, np.linalg.eigvalsh(recurrence) + 1)
    nodes /= nodes[-1]
    weights = 1 / np.prod(4 * (nodes[:, None] - nodes) + np.eye(size), axis=1)
    weights /= np.abs(weights).max()
    return nodes, weights, differentiation_matrix(nodes, weights), differentiation_matrix(nodes, weights, 2)


class LogJacobi(eqx.Module):
    """`size` nodes from `lower` to `upper`, both included: nearly even up to `scale`, and geometric beyond.

    The lower end matters about exp(-`remoteness`) times as much as the middle, and gets fewer nodes if that is little.
    """

    lower: Array
    upper: Array
    scale: Array
    remoteness: Array
    size: int = eqx.field(static=True)

    def _unit(self) -> list[Array]:
        row = jnp.sum(self.remoteness > jnp.array(_FROM))
        return [jnp.array(np.stack(part))[row] for part in zip(*(_reference(self.size, b) for b in _NEAR), strict=True)]

    @property
    def _length(self) -> Array:
        return jnp.log1p((self.upper - self.lower) / self.scale)

    @property
    def nodes(self) -> Array:
        return self.lower + self.scale * jnp.expm1(self._length * self._unit()[0])

    @property
    def inner(self) -> np.ndarray:
        """Whether each node is off the ends."""
        return np.arange(self.size) % (self.size - 1) > 0

    def through(self, y: Array) -> "LogJacobi":
        """The same axis with its scale moved a little, so that a node falls on `y` unless that is near an end."""
        inner, share = self._unit()[0][1:-1], jnp.clip((y - self.lower) / (self.upper - self.lower), 1e-9, 1.0)
        length = start = self._length
        node = inner[jnp.argmin(jnp.abs(jnp.log(jnp.expm1(start * inner) / jnp.expm1(start) / share)))]
        for _ in range(3):
            miss = jnp.log(jnp.expm1(length * node) / jnp.expm1(length) / share)
            slope = 1 / jnp.expm1(-length) - node / jnp.expm1(-length * node)
            length = jnp.clip(length - miss / slope, start / 2, start + 1)
        return LogJacobi(
            self.lower, self.upper, (self.upper - self.lower) / jnp.expm1(length), self.remoteness, self.size
        )

    def derivatives(self) -> tuple[Array, Array]:
        """The matrices of the first and second derivative."""
        first, second = (self._unit()[k + 1] / self._length**k for k in (1, 2))
        stretch = (self.nodes - self.lower + self.scale)[:, None]
        return first / stretch, (second - first) / stretch**2

    def cardinals(self, y: Array) -> Array:
        """The weight of each node's value in the interpolant at `y`."""
        nodes, weights, *_ = self._unit()
        return interpolation_matrix(nodes, weights, jnp.log1p((y - self.lower) / self.scale) / self._length)
