"""The integral of a function against a shifted density, on any space (Ngounda 2012, chapter 5)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.linalg import lu_factor, lu_solve, real_product
from jaxprice._core.switch import Switch, chosen, finest, padded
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
    space: Space, density: Callable[[Array], Array], pieces: Array, digits: float | Switch, logarithmic: bool = True
) -> Integral:
    """The density is smooth between `pieces` and negligible outside. Unless `logarithmic`, x is log of the coordinate.

    Each panel is integrated over just the part that each piece covers, so a narrow density is resolved too.
    """
    per_panel = space.points.size // (space.edges.size - 1)

    def count(digits: float) -> int:
        return int((0.6 if per_panel > 2 else 0.25) * digits) + per_panel // 2 + 2

    rule = chosen(digits, lambda each: [padded(part, (count(finest(digits)),)) for part in gauss_legendre(count(each))])

    def to_x(y: Array) -> Array:
        return y if logarithmic else jnp.log(jnp.maximum(y, jnp.finfo(y.dtype).eps ** 2))

    def spread(start: Array, stop: Array) -> tuple[Array, Array]:
        half = (stop - start)[..., None] / 2
        return start[..., None] + half * (rule[0] + 1), half * rule[1]

    def weigh(x: Array, mass: Array) -> Array:
        state, ends = space.weigh(x if logarithmic else jnp.exp(x), mass)
        return jnp.concatenate([ends, state.ravel()])

    edges, starts, stops = to_x(space.edges), pieces[:-1], pieces[1:]
    fixed, fixed_weights = spread(edges[:-1], edges[1:])

    def row(y: Array) -> Array:
        x = to_x(y)
        offsets = edges - x
        # Panels that lie wholly inside a smooth piece of the density share one quadrature rule for every x. The panel
        # at each end of a piece is cut, and gets its own. Two indices tell the kinds apart: a second comparison could
        # be rounded the other way, and count a panel twice.
        after, before = jnp.sum(offsets[:, None] < starts, axis=0), jnp.sum(offsets[:, None] <= stops, axis=0) - 1
        panel = jnp.arange(len(fixed))[:, None]
        whole = jnp.any((panel >= after) & (panel < before), axis=1)
        inside = weigh(fixed, jnp.where(whole[:, None], fixed_weights * density(fixed - x), 0.0))
        start, stop = (jnp.clip(end, offsets[0], offsets[-1]) for end in (starts, stops))
        first, last = (jnp.where(after <= before, jnp.take(offsets, i, mode="clip"), stop) for i in (after, before))
        size, weights = spread(jnp.concatenate([start, last]), jnp.concatenate([first, stop]))
        inside += weigh(_clip(x + size, edges[0], edges[-1]), weights * density(size))

        low, high = (jnp.clip(end, starts, stops) for end in (offsets[0], offsets[-1]))
        size, weights = spread(jnp.stack([starts, high]), jnp.stack([low, stops]))
        mass = weights * density(size)
        past = size - jnp.stack([offsets[0], offsets[-1]])[:, None, None]
        beyond = [jnp.sum(part, axis=(1, 2)) for part in (mass, mass * jnp.exp(jnp.minimum(past, 50.0)))]
        return jnp.concatenate([jnp.stack(beyond, axis=1).ravel(), inside])

    # A narrow density carries each edge's kink, barely blurred, into another panel.
    breaks = jax.lax.stop_gradient(jnp.ravel(edges[:, None] - (starts + stops) / 2))
    loads = space.loads(row, breaks if logarithmic else jnp.exp(breaks))
    return Integral(loads[6:].reshape(len(loads) - 6, -1).T, loads[4:6], loads[:4].reshape(2, 2, *loads.shape[1:]))


def _clip(x: Array, lower: Array, upper: Array) -> Array:
    # Only rounding puts a point outside, so the derivative may pass through.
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
        matrix = z * mass - operator
        # A mode that the space has switched off has an empty row. The others differ in scale as the elements do.
        matrix += jnp.diag(jnp.diagonal(mass) == 0)
        scale = 1 / jnp.abs(jnp.diagonal(matrix))
        matrix = scale[:, None] * matrix
        return Factored(self, jnp.asarray(shift), (lu_factor(matrix), matrix, scale, free), _substitute)


def _substitute(factors: Any, load: Array) -> Array:
    lu, matrix, scale, free = factors
    return real_product(lu_solve(lu, matrix, scale * real_product(load.ravel(), free.T)), free).reshape(load.shape)


def with_integral(space: Space, local: Operator, matrix: Array, loss: Array) -> WithIntegral:
    shape = jax.eval_shape(space.load, space.test_points).shape
    free = jnp.eye(len(matrix)) if space.embedding is None else jnp.asarray(space.embedding.T)
    # `optimization_barrier` stops XLA from folding products with this constant while it compiles, which is very slow.
    return WithIntegral(local, matrix, loss, jax.lax.optimization_barrier(free.reshape(-1, *shape)))
