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

from jaxprice.grids._element_basis import basis
from jaxprice.grids._factored import Factored
from jaxprice.schemes._base import Operator


def _times(state: Array, matrix: np.ndarray) -> Array:
    """state @ matrix.T for a real matrix, without a complex product."""
    if jnp.iscomplexobj(state):
        return jax.lax.complex(state.real @ matrix.T, state.imag @ matrix.T)
    return state @ matrix.T


class _ElementOperator(Operator):
    half_widths: Array
    degree: int = eqx.field(static=True)

    def mass(self, state: Array) -> Array:
        return self.half_widths[:, None] * _times(state, basis(self.degree).mass)

    def solve_mass(self, load: Array) -> Array:
        zero = jnp.zeros(())
        return ConstantOperator(self.half_widths, self.degree, zero, zero).factor(jnp.ones(()))(load)


class ConstantOperator(_ElementOperator):
    """diffusion u'' + drift u' with constant coefficients: solves take time linear in the degree."""

    diffusion: Array
    drift: Array

    def apply(self, state: Array) -> Array:
        reference = basis(self.degree)
        spreading = (self.diffusion / self.half_widths)[:, None] * _times(state, reference.stiffness)
        return self.drift * _times(state, reference.convection) - spreading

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
        return Factored(self, jnp.asarray(shift), (ends, steps), _substitute_pairs)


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


def _solve_ends(matrix: Array, load: Array) -> Array:
    """Join the elements: `matrix` (2, 2, elements) acts on each one's two end values; the outer two are zero."""
    if load.shape[1] == 1:
        return 0 * load
    diagonal = matrix[1, 1, :-1] + matrix[0, 0, 1:]
    below, above = jnp.pad(matrix[1, 0, 1:-1], (1, 0)), jnp.pad(matrix[0, 1, 1:-1], (0, 1))
    shared = jax.lax.linalg.tridiagonal_solve(below, diagonal, above, (load[1, :-1] + load[0, 1:])[:, None])[:, 0]
    return jnp.stack([jnp.pad(shared, (1, 0)), jnp.pad(shared, (0, 1))])


class VariableOperator(_ElementOperator):
    """An operator given by one dense block for each element."""

    blocks: Array

    def apply(self, state: Array) -> Array:
        return jnp.sum(self.blocks * state[:, None, :], axis=-1)

    def factor(self, shift: Array) -> Factored:
        frozen, z = jax.lax.stop_gradient((self, jnp.asarray(shift)))
        matrix = z * frozen.half_widths[:, None, None] * basis(self.degree).mass - frozen.blocks
        inverse = jnp.linalg.inv(matrix[:, 2:, 2:])
        up = inverse @ matrix[:, 2:, :2]
        ends = jnp.moveaxis(matrix[:, :2, :2] - matrix[:, :2, 2:] @ up, 0, -1)
        return Factored(self, jnp.asarray(shift), (ends, inverse, matrix[:, :2, 2:], up), _substitute_blocks)


def _substitute_blocks(factors: Any, load: Array) -> Array:
    ends, inverse, coupling, up = factors
    interior = jnp.sum(inverse * load[:, None, 2:], axis=-1)
    end_values = _solve_ends(ends, (load[:, :2] - jnp.sum(coupling * interior[:, None], axis=-1)).T).T
    return jnp.concatenate([end_values, interior - jnp.sum(up * end_values[:, None], axis=-1)], axis=1)
