"""Spectral elements in one variable times a set of nodes in another: a sum of three Kronecker products.

A state is shaped (elements, modes, nodes). A solve eliminates each element's interior, then sweeps through the block
tridiagonal system of the shared ends, so its time and memory are linear in the number of elements.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.linalg import inverse
from jaxprice.grids._elements.basis import basis, lobatto
from jaxprice.grids._factored import Factored
from jaxprice.schemes._base import Operator

_WIDEST = 30


def along_modes(matrix: Any, state: Array) -> Array:
    """`matrix` applied to the middle axis."""
    return jnp.einsum("ij,ejn->ein", matrix, state)


class CoupledOperator(Operator):
    """diffusion u'' + drift u' + reaction u for a vector u: `diffusion` is a diagonal, and the others are matrices.

    If `lumped`, the mass matrix is diagonal in the values at the `lobatto` points, as a constraint on those needs.
    """

    half_widths: Array
    diffusion: Array
    drift: Array
    reaction: Array
    degree: int = eqx.field(static=True)
    lumped: bool = eqx.field(static=True, default=False)

    @property
    def unit_mass(self) -> np.ndarray:
        _, weights, values = lobatto(self.degree)
        return (values.T * weights) @ values if self.lumped else basis(self.degree).mass

    def mass(self, state: Array) -> Array:
        return self.half_widths[:, None, None] * along_modes(self.unit_mass, state)

    def apply(self, state: Array) -> Array:
        reference = basis(self.degree)
        spreading = along_modes(reference.stiffness, state) * (self.diffusion / self.half_widths[:, None, None])
        return along_modes(reference.convection, state) @ self.drift.T + self.mass(state) @ self.reaction.T - spreading

    def solve_mass(self, load: Array) -> Array:
        zero = jnp.zeros((1, 1))
        solve = CoupledOperator(self.half_widths, zero[0], zero, zero, self.degree, self.lumped).factor(jnp.ones(()))
        return jax.vmap(lambda column: solve(column[..., None])[..., 0], -1, -1)(load)

    def factor(self, shift: Array) -> Factored:
        frozen, z = jax.lax.stop_gradient((self, jnp.asarray(shift)))
        reference, size = basis(self.degree), frozen.diffusion.size
        terms = (
            (self.unit_mass, z * jnp.eye(size) - frozen.reaction),
            (reference.stiffness, jnp.diag(frozen.diffusion)),
            (reference.convection, -frozen.drift),
        )

        def block(half: Array, rows: slice, columns: slice) -> Array:
            mass, stiffness, convection = (jnp.kron(modes[rows, columns], nodes) for modes, nodes in terms)
            return half * mass + stiffness / half + convection

        return factor_blocks(self, shift, block, frozen.half_widths, size)


def factor_blocks(
    operator: Operator, shift: Array, block: Callable[[Any, slice, slice], Array], elements: Any, size: int
) -> Factored:
    """`block(element, rows, columns)` is the matrix between those modes of one of the `elements`, at `size` nodes."""
    ends, inner = slice(None, 2), slice(2, None)

    def condense(element: Any) -> tuple[Array, ...]:
        interior = invert(block(element, inner, inner), size)
        up, coupling = interior @ block(element, inner, ends), block(element, ends, inner)
        return block(element, ends, ends) - coupling @ up, interior, coupling, up

    joints, *eliminated = jax.lax.map(condense, elements)
    joined = _factor_ends(joints.reshape(-1, 2, size, 2, size))
    return Factored(operator, jnp.asarray(shift), (joined, *eliminated), _substitute)


def invert(matrix: Array, nodes: int) -> Array:
    """Gauss-Jordan elimination in blocks of at most `nodes`, with pivoting inside them only.

    Each leading submatrix is the same problem on fewer modes or nodes, so that is enough. It leaves nearly all of the
    work to matrix products, and keeps LAPACK to sizes at which it starts no threads, which stall on a busy machine.
    """
    size = len(matrix)
    width = -(-nodes // -(-nodes // _WIDEST))
    count = -(-size // width)
    if count == 1:
        return inverse(matrix)
    index = np.arange(count * width)
    padded = jnp.pad(matrix, (0, index.size - size)) + np.diag(index >= size)

    def eliminate(k: Array, matrix: Array) -> Array:
        here = (index[:, None] == k * width + np.arange(width)).astype(matrix.dtype)
        column, row = (jax.lax.dynamic_slice_in_dim(matrix, k * width, width, axis) for axis in (1, 0))
        pivot = inverse(jax.lax.dynamic_slice_in_dim(column, k * width, width))
        inside = index // width == k
        row = pivot @ jnp.where(inside, here.T, row)
        return jnp.where(inside | inside[:, None], 0.0, matrix) - jnp.where(inside[:, None], -here, column) @ row

    return jax.lax.fori_loop(0, count, eliminate, padded)[:size, :size]


def _act(matrices: Array, vectors: Array) -> Array:
    return jnp.einsum("...ij,...j->...i", matrices, vectors)


def _factor_ends(joints: Array) -> tuple[Array, Array, Array]:
    """Block elimination for the values on the inner edges; those on the outer two are zero."""

    def eliminate(previous: Array, row: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, Array, Array]]:
        below, diagonal, above = row
        pivot = invert(diagonal - below @ previous, len(diagonal))
        return (up := pivot @ above), (pivot, pivot @ below, up)

    rows = joints[:-1, 1, :, 0], joints[:-1, 1, :, 1] + joints[1:, 0, :, 0], joints[1:, 0, :, 1]
    return jax.lax.scan(eliminate, jnp.zeros_like(joints[0, 0, :, 0]), rows)[1]


def _substitute(factors: Any, load: Array) -> Array:
    (pivots, down, up), interior, coupling, lift = factors
    elements, _, size = load.shape

    def sweep(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[1] - _act(row[0], previous)
        return value, value

    inside = _act(interior, load[:, 2:].reshape(elements, -1))
    on_ends = load[:, :2] - _act(coupling, inside).reshape(elements, 2, size)
    zero = jnp.zeros(size, on_ends.dtype)
    _, reduced = jax.lax.scan(sweep, zero, (down, _act(pivots, on_ends[:-1, 1] + on_ends[1:, 0])))
    _, shared = jax.lax.scan(sweep, zero, (up, reduced), reverse=True)
    ends = jnp.concatenate([jnp.pad(shared, ((1, 0), (0, 0))), jnp.pad(shared, ((0, 1), (0, 0)))], axis=1)
    return jnp.concatenate([ends, inside - _act(lift, ends)], axis=1).reshape(load.shape)


class WithSharedIntegral(Operator):
    """A coupled operator, plus one dense `matrix` along the elements at every node, less `loss` times the mass.

    The matrix must be a mean of values, times `loss`. Solves then iterate on it, and gain a factor of
    loss / (Re shift + loss) each time, up to `tol`. So shifts must lie in the right half-plane.
    """

    local: CoupledOperator
    matrix: Array
    loss: Array
    tol: float = eqx.field(static=True)

    def mass(self, state: Array) -> Array:
        return self.local.mass(state)

    def integrate(self, state: Array) -> Array:
        return (self.matrix @ state.reshape(len(self.matrix), -1)).reshape(state.shape)

    def apply(self, state: Array) -> Array:
        return self.local.apply(state) + self.integrate(state) - self.loss * self.mass(state)

    def solve_mass(self, load: Array) -> Array:
        return self.local.solve_mass(load)

    def factor(self, shift: Array) -> Factored:
        frozen, z = jax.lax.stop_gradient((self, jnp.asarray(shift)))
        return Factored(self, jnp.asarray(shift), (frozen, z, frozen.local.factor(z + frozen.loss).factors), _iterate)


def _iterate(factors: Any, load: Array) -> Array:
    operator, shift, local = factors
    sweeps = jnp.clip(jnp.ceil(-np.log(operator.tol) / jnp.log1p(shift.real / operator.loss)), 1, 500).astype(int)

    def solver(*steps: Callable[[Array], Array]) -> Callable[[Any, Array], Array]:
        solve, integral = steps
        return lambda _, b: jax.lax.fori_loop(0, sweeps, lambda _, x: solve(b + integral(x)), jnp.zeros_like(b))

    def transposed(fn: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda x: jax.linear_transpose(fn, x)(x)[0]

    steps = functools.partial(_substitute, local), operator.integrate
    return jax.lax.custom_linear_solve(
        lambda x: shift * operator.mass(x) - operator.apply(x), load, solver(*steps), solver(*map(transposed, steps))
    )
