"""The integral equation of one exercise boundary (Andersen, Lake and Offengenden 2016).

It says that the value meets the payoff with the same slope. It is collocated on the boundary's nodes, solved by
Newton's method, and differentiated implicitly.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon, own_arithmetic
from jaxprice._core.lanes import across_lanes
from jaxprice._core.switch import padded
from jaxprice._core.tables import table
from jaxprice.grids._barycentric import gauss_legendre
from jaxprice.methods.closed_form._gaussian import normal_pair
from jaxprice.methods.exercise_boundary._edge import (
    Rates,
    Sizes,
    node_times,
    padding_source,
    safe_root,
    series_matrix,
    used_nodes,
)

MOST_STEPS = 40


@table
def _quadrature(count: int, points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each node: the root of the time back to each point, its weight, and the matrix that interpolates there.

    The points are Gauss-Legendre in an angle, which takes out the square roots at both ends of the integral.
    """
    x, weights = gauss_legendre(points)
    # They are drawn towards maturity, where the boundary has a logarithmic singularity too.
    angle, weights = np.pi / 16 * (x + 1) * (5 - x), weights * (1 - x / 2)
    times = node_times(count)[:, None]
    z = np.sqrt(times) * np.cos(angle)
    interpolate = np.polynomial.chebyshev.chebvander(2 * z - 1, count) @ series_matrix(count)
    return np.sqrt(times) * np.sin(angle), np.pi / 4 * weights * np.sqrt(times) * np.cos(angle), interpolate


class Collocation(NamedTuple):
    """The tables of one solve, perhaps padded."""

    times: Any
    shares: Any
    weights: Any
    interpolate: Any
    source: Any  # the node whose step each one takes
    small: Any  # a step after which the next would not matter

    @staticmethod
    def of(sizes: Sizes, largest: Sizes | None = None) -> "Collocation":
        own, (count, points) = sizes.nodes, (largest or sizes)[:2]
        source = padding_source(own, count)
        shares, weights, interpolate = (part[source] for part in _quadrature(own, sizes.points))
        # The error left after a step is about the square of its size, and that of the nodes is their sixth power.
        return Collocation(
            node_times(own)[source],
            padded(shares, (count, points), "edge"),
            padded(weights, (count, points)),
            padded(interpolate @ used_nodes(own, count), (count, points, count), "edge"),
            source + (count - own),
            np.array(max(3 / own**3, 2 * epsilon() ** 0.5)),
        )


def _equation(rates: Rates, horizon: Array, rule: Collocation) -> Callable[[Array], tuple[Array, Array]]:
    """From the depths to how far the slopes differ at each node, and the Jacobian of that in the depths' logarithms.

    The difference is a sum of positive terms less another. The log of their ratio is far closer to linear. Every array
    has a last axis of lanes.
    """
    _, q, vol, side = rates
    shares, weights, interpolate = rule[1:4]
    root = shares[..., None] * jnp.sqrt(horizon)
    weights = 2 * weights[..., None] * jnp.sqrt(horizon) * jnp.exp(-q * root**2)
    times = rule.times[:, None] * horizon
    drift, spread = rates.drift + vol**2, vol * jnp.sqrt(times)
    per_spread = 1 / shares[..., None] * (1 / (vol * jnp.sqrt(horizon)))
    kept = jnp.where(side > 0, jnp.exp(-q * times), 0.0)
    paid, owed = jnp.where(side * q < 0, 0.0, side * q), jnp.where(side * q < 0, -side * q, 0.0)
    floor = float(jnp.finfo(root.dtype).tiny) ** 0.5

    def mismatch(depths: Array) -> tuple[Array, Array]:
        earlier = safe_root(jnp.tensordot(interpolate, depths**2, 1))
        d = (earlier - depths[:, None]) * per_spread + side * drift / vol * root
        (density, chance), gain = normal_pair(d), rates.gain(earlier) * (1 / vol)
        density, dividends = weights * density, jnp.sum(weights * root * chance, axis=1)
        last_density, last_chance = normal_pair((rates.start - depths + drift * times) / spread)
        left = jnp.maximum(kept * last_chance + paid * dividends, floor)
        right = jnp.maximum(jnp.sum(gain * density, axis=1) + owed * dividends, floor)

        per_right = 1 / right[:, None]
        by_d = density * per_spread * ((paid / left - owed / right)[:, None] * root + gain * d * per_right)
        by_earlier = by_d - density * side * (gain + q / vol) * per_right
        own = -jnp.sum(by_d, axis=1) - kept * last_density / (spread * left)
        # Where the interpolant dips under zero, close to maturity, the depth is held at its floor.
        by_square = jnp.where(earlier > 1e-6 * depths[0], by_earlier / earlier, 0.0)
        jacobian = jnp.einsum("ijk,ijl->ikl", interpolate, by_square) * depths**2
        return jnp.log(left / right), jacobian + np.eye(len(depths))[..., None] * (own * depths)

    return mismatch


def _eliminate(matrix: Array, right: Array) -> Array:
    """Gauss-Jordan, which runs across lanes as LAPACK does not. A Volterra equation's matrix needs no pivoting."""
    index = np.arange(len(right)).reshape(-1, *(1,) * right.ndim)

    def with_pivot(rows: Array, k: Any) -> tuple[Array, Array, Array]:
        # The pivot's row and column are carried beside the matrix, so that XLA can work on it in place.
        row, column = (jax.lax.dynamic_index_in_dim(rows, k, axis, allow_negative_indices=False) for axis in (0, 1))
        return rows, row / jax.lax.dynamic_index_in_dim(row, k, 1, allow_negative_indices=False), column - (index == k)

    def clear(k: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        return with_pivot(state[0] - state[1] * state[2], k + 1)

    start = with_pivot(jnp.concatenate([matrix, right[:, None]], axis=1), 0)
    return jax.lax.fori_loop(0, len(right), clear, start)[0][:, -1]


def newton(rates: Rates, horizon: Array, guess: Array, rule: Collocation) -> Array:
    """The depths that solve the equation. Every array has a last axis of lanes."""
    equation, matters = _equation(rates, horizon, rule), rule.times[:, None] ** 0.6

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        depths, going, count = state
        mismatch, jacobian = equation(depths)
        change = _eliminate(jacobian, mismatch)
        change = change if isinstance(rule.source, np.ndarray) else change[rule.source]
        damping = jnp.minimum(1.0, 0.5 / jnp.max(jnp.abs(change), axis=0))
        # A lane that has finished stays put, so that its result does not depend on its neighbours.
        depths = jnp.where(going, depths * jnp.exp(-damping * change), depths)
        return depths, going & (jnp.max(jnp.abs(change) * matters, axis=0) > rule.small), count + 1

    start = guess, jnp.ones(horizon.shape, bool), jnp.zeros((), int)
    return jax.lax.while_loop(lambda state: jnp.any(state[1]) & (state[2] < MOST_STEPS), step, start)[0]


def solved_depths(rates: Rates, horizon: Array, guess: Array, sizes: Sizes) -> Array:
    return across_lanes(lambda rates, span, guess: newton(rates, span, guess, Collocation.of(sizes)))(
        rates, horizon, guess
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(3,))
def as_solution(rates: Rates, horizon: Array, depths: Array, sizes: Sizes) -> Array:
    """`depths`, which solve the equation, with the derivatives that it implies."""
    return depths


@as_solution.defjvp
@own_arithmetic
def _implicit_slope(sizes: Sizes, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    depths = as_solution(*primals, sizes)

    def mismatch(*terms: Any) -> Any:
        rates, horizon = jax.tree.map(lambda part: part[None], terms)
        return jax.tree.map(
            lambda part: part[..., 0], _equation(rates, horizon, Collocation.of(sizes))(depths[:, None])
        )

    _, moved, jacobian = jax.jvp(mismatch, primals[:2], tangents[:2], has_aux=True)
    return depths, -depths * jax.lax.custom_linear_solve(
        lambda x: jacobian @ x, moved, lambda _, b: _eliminate(jacobian, b), lambda _, b: _eliminate(jacobian.T, b)
    )
