"""Dense and tridiagonal solves that are safe under `vmap`. Use these, never `jnp.linalg` or `lax.linalg` directly.

On a CPU, jaxlib 0.10 hands a batched LAPACK call to XLA's thread pool and waits for it from inside that pool. As many
such calls at once as there are cores then hang for ever. So on a CPU a batch goes to LAPACK one matrix at a time.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic


def _one_at_a_time(fn: Callable[..., Any]) -> Callable[..., Any]:
    """`fn`, of arrays, such that `vmap` loops over it on a CPU. It has no reverse-mode derivative."""
    looped = jax.custom_batching.sequential_vmap(own_arithmetic(fn))
    return lambda *arrays: jax.lax.platform_dependent(*arrays, cpu=looped, default=fn)


@jax.custom_jvp
def inverse(matrix: Array) -> Array:
    """The inverse of each matrix in the last two axes."""
    if matrix.ndim > 2:
        return jax.vmap(inverse)(matrix)
    return _one_at_a_time(jnp.linalg.inv)(matrix)


@inverse.defjvp
@own_arithmetic
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = inverse(*primals)
    return result, -result @ tangents[0] @ result


def lu_factor(matrix: Array) -> tuple[Array, Array]:
    """Factors of one matrix for `lu_solve`. They carry no derivative."""
    return _one_at_a_time(lambda a: tuple(jax.lax.linalg.lu(a)[:2]))(jax.lax.stop_gradient(matrix))


def lu_solve(factors: tuple[Array, Array], matrix: Array, right: Array) -> Array:
    """The solution of `matrix` x = `right`, given `lu_factor(matrix)`. Differentiable in both."""

    def substitute(transposed: int) -> Callable[[Any, Array], Array]:
        solver = _one_at_a_time(lambda lu, pivots, b: jax.scipy.linalg.lu_solve((lu, pivots), b, transposed))
        return lambda _, b: solver(*factors, b)

    right = right.astype(jnp.result_type(matrix, right))
    factors = factors[0].astype(right.dtype), factors[1]
    return jax.lax.custom_linear_solve(lambda x: matrix @ x, right, substitute(0), substitute(1))


def solve(matrix: Array, right: Array) -> Array:
    """The solution of one system, for a vector or a matrix `right`."""
    return lu_solve(lu_factor(matrix), matrix, right)


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of one symmetric matrix. They carry no derivative."""
    return _one_at_a_time(lambda a: tuple(jnp.linalg.eigh(a, symmetrize_input=False)))(jax.lax.stop_gradient(matrix))


def tridiagonal_solve(below: Array, diagonal: Array, above: Array, right: Array) -> Array:
    """`lax.linalg.tridiagonal_solve` for one system: `right` has shape (n, columns); below[0] and above[-1] are 0."""

    def apply(x: Array) -> Array:
        return below[:, None] * jnp.roll(x, 1, 0) + diagonal[:, None] * x + above[:, None] * jnp.roll(x, -1, 0)

    solver = _one_at_a_time(jax.lax.linalg.tridiagonal_solve)
    lower, middle, upper = jax.lax.stop_gradient((below, diagonal, above))
    return jax.lax.custom_linear_solve(
        apply,
        right,
        lambda _, b: solver(lower, middle, upper, b),
        lambda _, b: solver(jnp.roll(upper, 1), middle, jnp.roll(lower, -1), b),
    )


def real_product(left: Array, right: Any) -> Array:
    """`left @ right` for a real `right`, without promoting it when `left` is complex."""
    return jax.lax.complex(left.real @ right, left.imag @ right) if jnp.iscomplexobj(left) else left @ right
