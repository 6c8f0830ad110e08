"""A time step for `pointwise` coefficients that solves along the elements and then along the nodes.

Its factors are small, and so can be made anew for each step.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import kept_with_slopes
from jaxprice.grids._elements.coupled import invert
from jaxprice.grids._elements.pointwise import Coefficients, Points, reference_points
from jaxprice.schemes._craig_sneyd import THETA, corrected


def craig_sneyd(
    points: Points,
    terms: Coefficients,
    length: Array,
    values: Array,
    ends: Array,
    load: Array | float = 0.0,
    nonlocal_part: Callable[[Array], Array] | None = None,
) -> Array:
    """`values` after one step of the modified Craig-Sneyd scheme.

    The outer two edges change by `ends`. A steady `load`, and the load of a linear `nonlocal_part`, are explicit. The
    implicit parts only steady the step, which keeps its order whatever they are, so they are not differentiated.
    """
    reference, half, weights = reference_points(points.degree), points.half_widths, points.weights
    mass = jax.lax.stop_gradient(weights)
    scale = length * points.joined(mass) / points.joined(weights)  # the length, but it sees the edges move
    whole = scale * terms.diffusion / half, scale * terms.drift, length * terms.own
    implicit = [THETA * jax.lax.stop_gradient(part) for part in whole]
    along_elements = _factor(mass, implicit[0], implicit[1], points.degree)
    along_nodes = invert(jnp.eye(len(terms.own)) - implicit[2], len(terms.own))
    derivatives = np.concatenate([reference.stiffness, reference.convection])

    def applied(u: Array, share: float, diffusion: Array, drift: Array, own: Array) -> Array:
        bends, slopes = jnp.split(jnp.tensordot(derivatives, u, 1), 2)
        total = drift * slopes - diffusion * bends + share * scale * terms.mixed * (slopes @ terms.slopes.T)
        total += mass * (u @ own.T)
        return total if nonlocal_part is None else total + share * scale * nonlocal_part(u)

    def solved(load: Array) -> Array:
        return _substitute(along_elements, kept_with_slopes(load), ends) @ along_nodes.T

    first = applied(values, 1.0, *whole) + scale * load
    rest = [part / 2 - taken for part, taken in zip(whole, implicit, strict=True)]
    return values + corrected(solved, lambda u: applied(u, 0.5, *rest), first)


def _factor(mass: Array, diffusion: Array, drift: Array, degree: int) -> tuple[Array, ...]:
    """Eliminate each element's inner points, and then the edges in turn, at every node at once."""
    reference, index = reference_points(degree), np.arange(degree + 1)[:, None, None]
    same, stiffness, convection = (
        each[..., None, None] for each in (np.eye(degree + 1), reference.stiffness, reference.convection)
    )
    matrix = mass[:, None] * same + diffusion[:, None] * stiffness - drift[:, None] * convection

    def exchange(k: Array, matrix: Array) -> Array:
        """Swap the roles of one point's value and its load."""
        here, column = index == k, matrix[:, k]
        row = jnp.where(here, 1.0, -matrix[k]) / column[k]
        return jnp.where(here[:, None], row, jnp.where(here, 0.0, matrix) + column[:, None] * row)

    def eliminate(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        inverse = 1 / (row[0] - row[1] * previous)
        return inverse, inverse

    matrix = jax.lax.fori_loop(1, degree, exchange, matrix)
    below, above = matrix[-1, 0, :-1], matrix[0, -1]
    rows = matrix[-1, -1, :-1] + matrix[0, 0, 1:], below * above[:-1]
    inverse = jax.lax.scan(eliminate, jnp.zeros_like(below[0]), rows)[1]
    return matrix, inverse, *(jnp.pad(inverse * part, ((1, 1), (0, 0))) for part in (below, above[1:]))


def _substitute(factors: tuple[Array, ...], load: Array, ends: Array) -> Array:
    matrix, inverse, down, up = factors

    def sweep(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[1] - row[0] * previous
        return value, value

    inside = functools.reduce(jnp.add, (matrix[:, k] * load[k] for k in range(1, len(load) - 1)))
    on_edges = (load[-1] - inside[-1])[:-1] + (load[0] - inside[0])[1:]
    first, last = ends[:, None] * jnp.ones(load.shape[-1])
    reduced = jax.lax.scan(sweep, first, (down, jnp.concatenate([first[None], inverse * on_edges, last[None]])))[1]
    shared = jax.lax.scan(sweep, last, (up, reduced), reverse=True)[1]
    # A choice compiles to a far faster kernel than joining the three parts would.
    left, right, index = shared[:-1], shared[1:], np.arange(len(load))[:, None, None]
    inner = inside + matrix[:, 0] * left + matrix[:, -1] * right
    return jnp.where(index == 0, left, jnp.where(index == len(load) - 1, right, inner))
