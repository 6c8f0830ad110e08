"""Operators on spectral elements. A solve eliminates each element's interior, then solves for the shared ends.

A state holds each element's coefficients, shaped (elements, modes); a load holds each element's own integrals.
"""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._linalg import real_product
from jaxprice.grids._element_basis import basis
from jaxprice.grids._factored import Factored
from jaxprice.schemes._base import Operator


class _ElementOperator(Operator):
    half_widths: Array
    degree: int = eqx.field(static=True)

    def mass(self, state: Array) -> Array:
        return self.half_widths[:, None] * real_product(state, basis(self.degree).mass.T)

    def solve_mass(self, load: Array) -> Array:
        zero = jnp.zeros(())
        return ConstantOperator(self.half_widths, self.degree, zero, zero).factor(jnp.ones(()))(load)


class ConstantOperator(_ElementOperator):
    """diffusion u'' + drift u' with constant coefficients: solves take time linear in the degree."""

    diffusion: Array
    drift: Array

    def apply(self, state: Array) -> Array:
        reference = basis(self.degree)
        spreading = (self.diffusion / self.half_widths)[:, None] * real_product(state, reference.stiffness.T)
        return self.drift * real_product(state, reference.convection.T) - spreading

    def factor(self, shift: Array) -> Factored:
        frozen, z = jax.lax.stop_gradient((self, jnp.asarray(shift)))
        half = frozen.half_widths

        def block(reference: Array) -> Array:
            mass, stiffness, convection, padding = reference[..., None]
            return z * (half * mass) + (frozen.diffusion / half * stiffness - frozen.drift * convection + padding)

        def eliminate(pivot: Array, references: tuple[Array, Array, Array]) -> tuple[Array, Any]:
            diagonal, upper, lower = map(block, references)
            inverse = _inverse(pivot)
            down, up = _product(upper, inverse), _product(inverse, lower)
            return diagonal - _product(down, lower), (inverse, down, up)

        diagonal, upper, lower = (jnp.asarray(blocks) for blocks in _paired(self.degree))
        ends, steps = jax.lax.scan(eliminate, block(diagonal[-1]), (diagonal[:-1], upper, lower), reverse=True)
        return Factored(self, jnp.asarray(shift), (_factor_ends(ends), steps), _substitute_pairs)


@functools.cache
def _paired(degree: int) -> tuple[np.ndarray, ...]:
    """The 2 x 2 blocks on, above and below the diagonal, each shaped (block, term, 2, 2)."""
    reference = basis(degree)
    pairs = degree // 2 + 1
    terms = np.zeros((4, 2 * pairs, 2 * pairs))
    terms[:3, : degree + 1, : degree + 1] = reference.mass, reference.stiffness, reference.convection
    terms[3, degree + 1 :, degree + 1 :] = 1.0  # an odd number of modes gets an idle partner
    blocks = terms.reshape(4, pairs, 2, pairs, 2).transpose(1, 3, 0, 2, 4)
    i = np.arange(pairs)
    return blocks[i, i], blocks[i[:-1], i[1:]], blocks[i[1:], i[:-1]]


def _product(left: Array, right: Array) -> Array:
    return left[:, :1] * right[:1] + left[:, 1:] * right[1:]


def _act(matrix: Array, vector: Array) -> Array:
    return matrix[:, 0] * vector[0] + matrix[:, 1] * vector[1]


def _inverse(matrix: Array) -> Array:
    adjugate = jnp.swapaxes(matrix[::-1, ::-1], 0, 1) * np.array([[1.0, -1.0], [-1.0, 1.0]])[..., None]
    return adjugate * (1 / (matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]))


def _substitute_pairs(factors: Any, load: Array) -> Array:
    ends, (inverse, down, up) = factors
    elements, modes = load.shape
    pairs = jnp.pad(load, ((0, 0), (0, modes % 2))).T.reshape(-1, 2, elements)

    def reduce(higher: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        return step[1] - _act(step[0], higher), higher

    def recover(lower: Array, step: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        solved = _act(step[0], step[2]) - _act(step[1], lower)
        return solved, solved

    end_load, reduced = jax.lax.scan(reduce, pairs[-1], (down, pairs[:-1]), reverse=True)
    end_values = _solve_ends(ends, end_load)
    _, interior = jax.lax.scan(recover, end_values, (inverse, up, reduced))
    return jnp.concatenate([end_values[None], interior]).reshape(-1, elements).T[:, :modes]


def _factor_ends(matrix: Array) -> tuple[Array, Array, Array]:
    """Join the elements: `matrix` (2, 2, elements) acts on each one's two end values, and the outer two are zero."""

    def eliminate(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        inverse = 1 / (row[0] - row[1] * previous)
        return inverse, inverse

    rows = matrix[1, 1, :-1] + matrix[0, 0, 1:], matrix[1, 0, :-1] * matrix[0, 1, :-1]
    _, inverse = jax.lax.scan(eliminate, jnp.zeros((), matrix.dtype), rows)
    return inverse, inverse * matrix[1, 0, :-1], inverse * matrix[0, 1, 1:]


def _solve_ends(factors: tuple[Array, Array, Array], load: Array) -> Array:
    def sweep(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[1] - row[0] * previous
        return value, value

    inverse, down, up = factors
    zero = jnp.zeros((), load.dtype)
    _, reduced = jax.lax.scan(sweep, zero, (down, inverse * (load[1, :-1] + load[0, 1:])))
    _, shared = jax.lax.scan(sweep, zero, (up, reduced), reverse=True)
    return jnp.stack([jnp.pad(shared, (1, 0)), jnp.pad(shared, (0, 1))])


class VariableOperator(_ElementOperator):
    """An operator given by one dense block for each element."""

    blocks: Array

    def apply(self, state: Array) -> Array:
        return jnp.sum(self.blocks * state[:, None, :], axis=-1)

    def factor(self, shift: Array) -> Factored:
        frozen, z = jax.lax.stop_gradient((self, jnp.asarray(shift)))
        matrix = z * frozen.half_widths[:, None, None] * basis(self.degree).mass - frozen.blocks
        inverse = _invert_blocks(matrix[:, 2:, 2:])
        up = inverse @ matrix[:, 2:, :2]
        ends = jnp.moveaxis(matrix[:, :2, :2] - matrix[:, :2, 2:] @ up, 0, -1)
        return Factored(self, jnp.asarray(shift), (_factor_ends(ends), inverse, matrix[:, :2, 2:], up), _substitute_blocks)


def _invert_blocks(blocks: Array) -> Array:
    """Gauss-Jordan elimination of all blocks at once.

    Each leading submatrix is the same problem at a lower degree, so no pivoting is needed.
    """

    def eliminate(k: Array, matrix: Array) -> Array:
        here = jnp.arange(matrix.shape[-1]) == k
        column = matrix[:, :, k]
        row = jnp.where(here, 1.0, matrix[:, k, :]) * (1 / column[:, k, None])
        rest = jnp.where(here, 0.0, matrix) - column[:, :, None] * row[:, None, :]
        return jnp.where(here[:, None], row[:, None, :], rest)

    return jax.lax.fori_loop(0, blocks.shape[-1], eliminate, blocks)


def _substitute_blocks(factors: Any, load: Array) -> Array:
    ends, inverse, coupling, up = factors
    interior = jnp.sum(inverse * load[:, None, 2:], axis=-1)
    end_values = _solve_ends(ends, (load[:, :2] - jnp.sum(coupling * interior[:, None], axis=-1)).T).T
    return jnp.concatenate([end_values, interior - jnp.sum(up * end_values[:, None], axis=-1)], axis=1)
