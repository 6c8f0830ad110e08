"""Operators on spectral elements. A solve eliminates each element's interior, then solves for the shared ends.

A state holds each element's coefficients, shaped (elements, modes); a load holds each element's own integrals.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.linalg import real_product
from jaxprice._core.switch import Switch, chosen
from jaxprice._core.tables import table
from jaxprice.grids._elements.basis import basis
from jaxprice.grids._factored import Factored
from jaxprice.schemes._base import Operator


class _ElementOperator(Operator):
    half_widths: Array
    degree: int = eqx.field(static=True)
    switch: Switch | None

    def _inner_modes_used(self) -> Array | None:
        return None if self.switch is None else np.arange(2, self.degree + 1) <= chosen(self.switch)

    def mass(self, state: Array) -> Array:
        return self.half_widths[:, None] * real_product(state, basis(self.degree).mass.T)

    def solve_mass(self, load: Array) -> Array:
        zero = jnp.zeros(())
        return ConstantOperator(self.half_widths, self.degree, self.switch, zero, zero).factor(jnp.ones(()))(load)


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
        mass, stiffness, convection, far_mass = _bands(self.degree)
        scale, spreading, drift = z * frozen.half_widths, frozen.diffusion / frozen.half_widths, frozen.drift

        def diagonal(mass: Any, stiffness: Any) -> Array:
            return scale * mass + spreading * stiffness

        # Modes are eliminated from the highest down. The first off-diagonals stay opposite and the second stay equal.
        def eliminate(rest: Any, band: Any) -> tuple[Any, Any]:
            pivot, next_pivot, near = rest
            far, inverse = scale * band[3], _reciprocal(pivot)
            inverse = inverse if band[4] is None else jnp.where(band[4], inverse, 0.0)
            alpha, beta = near * inverse, far * inverse
            rest = next_pivot + near * alpha, diagonal(*band[:2]) - far * beta, far * alpha - drift * band[2]
            return rest, jnp.stack([inverse, alpha, beta])

        top = diagonal(mass[-1], stiffness[-1]), diagonal(mass[-2], stiffness[-2]), 0 * scale - drift * convection[-1]
        bands = mass[:-2], stiffness[:-2], convection[:-1], far_mass, self._inner_modes_used()
        (odd, even, near), steps = jax.lax.scan(eliminate, top, bands, reverse=True)
        left, right = (even + odd) / 4 + drift / 2, (even + odd) / 4 - drift / 2
        ends = jnp.array([[left, (even - odd) / 4 + near / 2], [(even - odd) / 4 - near / 2, right]])
        return Factored(self, jnp.asarray(shift), (factor_ends(ends), steps), _substitute_bands)


@table
def _bands(degree: int) -> tuple[np.ndarray, ...]:
    """The reference matrices are pentadiagonal once the two end modes are replaced by 1 and x.

    Returns the diagonals of mass and stiffness, the skew part of the convection, and the mass's second diagonal.
    """
    reference, change = basis(degree), np.eye(degree + 1)
    change[:2, :2] = [[1.0, -1.0], [1.0, 1.0]]
    mass, stiffness, convection = (
        change.T @ m @ change for m in (reference.mass, reference.stiffness, reference.convection)
    )
    return np.diag(mass), np.diag(stiffness), np.diag(convection - convection.T, 1) / 2, np.diag(mass, 2)


def _reciprocal(z: Array) -> Array:
    # XLA's complex division guards against overflow at several times the cost.
    return jnp.conj(z) * (1 / (z.real**2 + z.imag**2)) if z.dtype == jnp.complex128 else 1 / z


def _substitute_bands(factors: Any, load: Array) -> Array:
    ends, steps = factors
    rows = jnp.concatenate([(load[:, 0] + load[:, 1])[None], (load[:, 1] - load[:, 0])[None], load.T[2:]])

    def reduce(higher: tuple[Array, Array], step: tuple[Array, Array]) -> tuple[Any, Array]:
        (own, following), ((inverse, alpha, beta), row) = higher, step
        return (following - alpha * own, row - beta * own), inverse * own

    def recover(lower: tuple[Array, Array], step: tuple[Array, ...]) -> tuple[Any, Array]:
        (_, alpha, beta), reduced = step
        solved = reduced + alpha * lower[1] - beta * lower[0]
        return (lower[1], solved), solved

    (odd, even), reduced = jax.lax.scan(reduce, (rows[-1], rows[-2]), (steps, rows[:-2]), reverse=True)
    left, right = end_values = _solve_ends(ends, jnp.stack([even - odd, even + odd]) / 2)
    _, interior = jax.lax.scan(recover, ((left + right) / 2, (right - left) / 2), (steps, reduced))
    return jnp.concatenate([end_values, interior]).T


def factor_ends(matrix: Array) -> tuple[Array, Array, Array]:
    """Join the elements: `matrix` (2, 2, elements) acts on each one's two end values, and the outer two are zero."""

    def eliminate(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        inverse = _reciprocal(row[0] - row[1] * previous)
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
        factors = factor_blocks(jnp.moveaxis(matrix, 0, -1), self.switch)
        return Factored(self, jnp.asarray(shift), factors, substitute_blocks, rereads=True)


def factor_blocks(matrix: Array, switch: Switch | None) -> tuple[Any, Array, Array]:
    """Gauss-Jordan elimination of each element's interior, in place, up to the degree that a `switch` is set to.

    Each leading submatrix is the same problem at a lower degree, so no pivoting is needed. With the elements
    on the last axis, and real and imaginary parts apart, it takes half as long.
    """
    modes, last = np.arange(len(matrix))[:, None], chosen(switch or len(matrix) - 1)
    matrix = jnp.where((modes <= last) & (modes[:, None] <= last), matrix, 0.0)

    def eliminate(k: Array, parts: list[Array]) -> list[Array]:
        here, inverse = modes == k, _reciprocal(_joined([part[k, k] for part in parts]))
        row = _parted(jnp.where(here, 1.0, _joined([part[k] for part in parts])) * inverse)
        taken = _parted(_joined([part[:, k, None] for part in parts]) * _joined(row))
        each = zip(parts, row, taken, strict=True)
        return [jnp.where(here[:, None], new, jnp.where(here, 0.0, old) - less) for old, new, less in each]

    matrix = _joined(jax.lax.fori_loop(2, last + 1, eliminate, _parted(matrix)))
    return factor_ends(matrix[:2, :2]), matrix[:, 2:], matrix[2:, :2]


def _parted(z: Array) -> list[Array]:
    return [z.real, z.imag] if jnp.iscomplexobj(z) else [z]


def _joined(parts: list[Array]) -> Array:
    return jax.lax.complex(*parts) if len(parts) > 1 else parts[0]


def substitute_blocks(factors: Any, load: Array) -> Array:
    ends, from_interior, up = factors
    moved = jnp.sum(from_interior * load.T[2:], axis=1)
    left, right = end_values = _solve_ends(ends, load.T[:2] + moved[:2])
    return jnp.concatenate([end_values, moved[2:] - up[:, 0] * left - up[:, 1] * right]).T
