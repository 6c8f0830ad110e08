"""Tridiagonal systems with some unknowns held at zero, and the search for those that an obstacle holds."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.linalg import tridiagonal_solve


class Tridiagonal(NamedTuple):
    """Row i is own * u[i] + below[i] * (u[i] - u[i - 1]) + above[i] * (u[i] - u[i + 1]), a form that rounds well."""

    own: Array
    below: Array
    above: Array

    def __call__(self, u: Array) -> Array:
        rise, batch = jnp.diff(u), [(0, 0)] * (u.ndim - 1)
        return (
            self.own * u + self.below * jnp.pad(rise, [*batch, (1, 0)]) - self.above * jnp.pad(rise, [*batch, (0, 1)])
        )

    def solve(self, load: Array, held: Array) -> Array:
        """The solution for each row of `load`, with zero in place of the `held` unknowns and their equations."""
        below, above = jnp.where(held, 0.0, self.below), jnp.where(held, 0.0, self.above)
        columns = jnp.where(held, 0.0, jnp.atleast_2d(load)).T
        diagonal = self.own + self.below + self.above
        return tridiagonal_solve(-below, diagonal, -above, columns).T.reshape(load.shape)


@jax.custom_jvp
def solve_nonnegative(matrix: Tridiagonal, load: Array, held: Array, guess: Array, slack: Array) -> tuple[Array, Array]:
    """The u >= 0 with matrix(u) >= load and one of the two equal in each row, and where u is zero.

    This is Howard's policy iteration from `guess`. A u that is negative by less than `slack` is let be, or else
    rounding would decide wherever holding and exercising are worth the same.
    """

    def step(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        _, contact, _, count = state
        u = matrix.solve(load, contact | held)
        better = jnp.where(contact, matrix(u) >= load, u < -slack) & ~held
        return u, better, jnp.any(better != contact), count + 1

    start = jnp.zeros_like(load), guess & ~held, jnp.asarray(True), jnp.zeros((), int)
    u, contact, _, _ = jax.lax.while_loop(lambda state: state[2] & (state[3] < load.size), step, start)
    return u, contact


@solve_nonnegative.defjvp
@own_arithmetic
def _solve_nonnegative_slope(primals: tuple, tangents: tuple) -> tuple[tuple[Array, Array], tuple[Array, Any]]:
    matrix, load, held, _, _ = primals
    u, contact = solve_nonnegative(*primals)
    slope = _with_moving_edge(matrix, load, u, contact).solve(tangents[1] - tangents[0](u), contact | held)
    return (u, contact), (slope, np.zeros(contact.shape, jax.dtypes.float0))


def _with_moving_edge(matrix: Tridiagonal, load: Array, u: Array, contact: Array) -> Tridiagonal:
    """The same matrix, but with a derivative that follows the edge of the contact set between nodes.

    The slope of u in a parameter jumps whenever a node leaves the set. Second derivatives would miss those jumps, whose
    sum does not vanish on a fine mesh, so each is spread over the way from one node's leaving to the next one's.
    """
    pulling = contact & (load < 0)
    own = matrix.own
    for step, inward, outward in ((1, matrix.above, matrix.below), (-1, matrix.below, matrix.above)):
        way = jnp.where(pulling, inward * jnp.roll(u, -step) / jnp.where(pulling, -load, 1.0), 0.0)
        own -= outward * jnp.roll(way - jax.lax.stop_gradient(way), step)
    return matrix._replace(own=own)


def next_guess(contact: Array, earlier: Array) -> Array:
    """The contact set if it shrinks again as it just did. Howard's iteration frees only one node at a time."""
    edges = jnp.maximum(jnp.sum(contact[1:] != contact[:-1]), 1)
    stride = jnp.clip((jnp.sum(earlier) - jnp.sum(contact)) // edges, 0, 16)
    padded = jnp.pad(contact, 16, mode="edge")
    left, right = (jax.lax.dynamic_slice(padded, (16 + shift,), contact.shape) for shift in (-stride, stride))
    return contact & left & right
