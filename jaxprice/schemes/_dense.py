"""An operator held as full matrices."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.linalg import lu_factor, lu_solve, solve
from jaxprice.schemes._base import Operator


class DenseOperator(Operator):
    """An `Operator` held as full matrices. States are vectors.

    Args:
        matrix: The matrix A.
        mass_matrix: The matrix M; None for the identity.

    Examples:
        >>> print(jp.schemes.DenseOperator(-2 * jnp.eye(2)).apply(jnp.ones(2)))
        [-2. -2.]
    """

    matrix: Array
    mass_matrix: Array | None = None

    def mass(self, state: Array) -> Array:
        return state if self.mass_matrix is None else self.mass_matrix @ state

    def apply(self, state: Array) -> Array:
        return self.matrix @ state

    def solve_mass(self, load: Array) -> Array:
        return load if self.mass_matrix is None else solve(self.mass_matrix, load)

    def factor(self, shift: Array) -> Callable[[Array], Array]:
        mass = jnp.eye(len(self.matrix), dtype=self.matrix.dtype) if self.mass_matrix is None else self.mass_matrix
        shifted = shift * mass - self.matrix
        # Rows at clustered nodes are many orders larger than the rest, which would mislead the pivoting.
        scale = 1 / jnp.abs(jax.lax.stop_gradient(shifted)).max(axis=1)
        matrix = scale[:, None] * shifted
        return jax.tree_util.Partial(_solve, lu_factor(matrix), matrix, scale)


def _solve(factors: tuple[Array, Array], matrix: Array, scale: Array, load: Array) -> Array:
    return lu_solve(factors, matrix, scale * load)
