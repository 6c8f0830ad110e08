"""The matrix exponential by Arnoldi projection (Youbi, Pindza and Mare 2017, section 4.2)."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.settings import require_count, setting
from jaxprice.schemes._base import Scheme, System
from jaxprice.schemes._dense import DenseOperator
from jaxprice.schemes._pade import Pade


class Krylov(Scheme):
    """One exponential step, projected on a Krylov space that carries the forcing too.

    Args:
        dimension: The dimension of that space.
        shift_invert: Whether to build it from the shifted inverse of the operator (van den Eshof and Hochbruck 2006),
            for one real factorisation and an error that does not depend on the stiffness. If false it is built from
            the operator itself, which stalls on a fine grid until the dimension nears the number of nodes.

    Examples:
        >>> method = jp.PDE(scheme=jp.schemes.Krylov(dimension=30))
        >>> print(f"{jp.price(call, model, market, method=method, tol=1e-3):.2f}")
        10.45
    """

    dimension: int = setting(40)
    shift_invert: bool = setting(True)

    def __check_init__(self) -> None:
        require_count(self, "dimension")

    def advance(self, system: System, state: Array, duration: Array) -> Array:
        operator, rates, size = system.operator, system.rates, state.size
        dimension = min(self.dimension, size + len(rates))
        # Each exponential of the forcing is one more unknown, e' = rate e, scaled to weigh like the state.
        unit = 1 + jnp.linalg.norm(jax.lax.stop_gradient(state).ravel())

        def force(vector: Array) -> Array:
            return jnp.tensordot(vector / unit, system.forcing, axes=1)

        if self.shift_invert:
            shift = dimension / (math.sqrt(2) * duration) + jnp.max(rates, initial=0)
            shift = jax.lax.stop_gradient(shift)
            solve = operator.factor(shift)

            def act(vector: Array) -> Array:
                tail = vector[size:] / (shift - rates)
                head = solve(operator.mass(vector[:size].reshape(state.shape)) + force(tail))
                return shift * jnp.concatenate([head.ravel(), tail])
        else:

            def act(vector: Array) -> Array:
                head = operator.solve_mass(operator.apply(vector[:size].reshape(state.shape)) + force(vector[size:]))
                return jnp.concatenate([head.ravel(), rates * vector[size:]])

        start = jnp.concatenate([state.ravel(), jnp.full_like(rates, unit, state.dtype)])
        basis, projected = _arnoldi(act, start, dimension)
        identity = jnp.eye(dimension, dtype=state.dtype)
        small = (
            DenseOperator(shift * (projected - identity), projected) if self.shift_invert else DenseOperator(projected)
        )
        # A rational exponential needs no inverse of the projection, and is not thrown by a stray Ritz value far right.
        reduced = System(small, jnp.zeros((0, dimension), state.dtype), rates[:0], system.spectrum, system.tol)
        return (Pade().advance(reduced, basis @ start, duration) @ basis[:, :size]).reshape(state.shape)


def _arnoldi(act: Callable[[Array], Array], start: Array, dimension: int) -> tuple[Array, Array]:
    """Orthonormal rows that span the Krylov space, and the map projected on them. Rows past a breakdown are zero."""

    def normalised(vector: Array, floor: Array | float) -> Array:
        square = vector @ vector
        return jnp.where(square > floor, vector, 0) * jax.lax.rsqrt(jnp.where(square > floor, square, 1))

    def extend(carry: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], Array]:
        basis, vector = carry
        basis = basis.at[index].set(vector)
        image = rest = act(vector)
        for _ in range(2):  # once is not enough to stay orthogonal
            rest = rest - (basis @ rest) @ basis
        return (basis, normalised(rest, (image @ image) * (10 * jnp.finfo(start.dtype).eps) ** 2)), image

    empty = jnp.zeros((dimension, len(start)), start.dtype)
    (basis, _), images = jax.lax.scan(extend, (empty, normalised(start, 0)), jnp.arange(dimension))
    return basis, basis @ images.T
