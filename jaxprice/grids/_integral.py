"""The integral of a function against a shifted density, on any space (Ngounda 2012, chapter 5)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._linalg import lu_factor, lu_solve, real_product
from jaxprice.grids._barycentric import gauss_legendre
from jaxprice.grids._base import Space
from jaxprice.grids._factored import Factored
from jaxprice.schemes._base import Operator


class Integral(NamedTuple):
    """The load of x -> integral of u(x + size) density(size), by where u is taken."""

    matrix: Array  # acts on the flattened state
    ends: Array  # (side, *state): multiplies the end values
    beyond: Array  # (side, 2, *state): multiplies a and b, where u = a + b exp(x - end) past that end


def shifted_integral(
    space: Space, density: Callable[[Array], Array], pieces: Array, digits: float, logarithmic: bool = True
) -> Integral:
    """The density is smooth between `pieces` and negligible outside. Unless `logarithmic`, x is log of the coordinate.

    Each panel is integrated over just the part that each piece covers, so a narrow density is resolved too.
    """
    panels = space.edges.size - 1
    per_panel = space.points.size // panels
    points, weights = gauss_legendre(int((0.6 if per_panel > 2 else 0.25) * digits) + per_panel // 2 + 2)

    def to_x(y: Array) -> Array:
        return y if logarithmic else jnp.log(jnp.maximum(y, jnp.finfo(y.dtype).eps ** 2))

    edges = to_x(space.edges)

    def row(x: Array) -> tuple[Array, Array, Array]:
        inner = jnp.clip((edges - x)[:, None], pieces[:-1], pieces[1:])
        cuts = jnp.concatenate([pieces[None, :-1], inner, pieces[None, 1:]])
        half = jnp.diff(cuts, axis=0)[..., None] / 2
        size = cuts[:-1, :, None] + half * (points + 1)
        mass = (half * weights * density(size)).reshape(panels + 2, -1)
        target = x + size.reshape(mass.shape)
        inside = _clip(target[1:-1], edges[:-1, None], edges[1:, None])
        state, ends = space.weigh(inside if logarithmic else jnp.exp(inside), mass[1:-1])
        growth = jnp.exp(jnp.minimum(target[0] - edges[0], 0.0)), jnp.exp(jnp.clip(target[-1] - edges[-1], 0.0, 50.0))
        beyond = [[jnp.sum(part), jnp.sum(part * rise)] for part, rise in zip(mass[:: panels + 1], growth, strict=True)]
        return state.ravel(), ends, jnp.array(beyond)

    rows, ends, beyond = jax.vmap(row)(to_x(space.test_points))
    columns = jax.vmap(space.load, in_axes=1)
    matrix = columns(rows).reshape(rows.shape[1], -1).T
    return Integral(matrix, columns(ends), jax.vmap(columns, in_axes=1)(beyond))


def _clip(x: Array, lower: Array, upper: Array) -> Array:
    # Only points of no weight lie outside their panel, so the derivative may pass through.
    return x + jax.lax.stop_gradient(jnp.clip(x, lower, upper) - x)


class WithIntegral(Operator):
    """A local operator plus a dense `matrix`, less `loss` times the mass matrix. Solves are dense."""

    local: Operator
    matrix: Array
    loss: Array
    embedding: Array

    def mass(self, state: Array) -> Array:
        return self.local.mass(state)

    def apply(self, state: Array) -> Array:
        spread = real_product(state.ravel(), self.matrix.T).reshape(state.shape)
        return self.local.apply(state) + spread - self.loss * self.local.mass(state)

    def solve_mass(self, load: Array) -> Array:
        return self.local.solve_mass(load)

    def factor(self, shift: Array) -> Factored:
        frozen, z = jax.lax.stop_gradient((self, jnp.asarray(shift)))
        free = frozen.embedding.reshape(len(frozen.embedding), -1)
        mass, operator = (
            free @ jax.vmap(fn)(frozen.embedding).reshape(free.shape).T for fn in (frozen.mass, frozen.apply)
        )
        # Rows differ in scale as much as the elements do in width.
        scale = 1 / jnp.abs(jnp.diagonal(z * mass - operator))
        matrix = scale[:, None] * (z * mass - operator)
        return Factored(self, jnp.asarray(shift), (lu_factor(matrix), matrix, scale, free), _substitute)


def _substitute(factors: Any, load: Array) -> Array:
    lu, matrix, scale, free = factors
    return real_product(lu_solve(lu, matrix, scale * real_product(load.ravel(), free.T)), free).reshape(load.shape)


def with_integral(space: Space, local: Operator, matrix: Array, loss: Array) -> WithIntegral:
    shape = jax.eval_shape(space.load, space.test_points).shape
    free = jnp.eye(len(matrix)) if space.embedding is None else jnp.asarray(space.embedding.T)
    return WithIntegral(local, matrix, loss, free.reshape(-1, *shape))
