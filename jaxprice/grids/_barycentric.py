"""Polynomial building blocks on [-1, 1] (Berrut and Trefethen 2004). Constant matrices are built in NumPy."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic


def chebyshev_nodes(degree: int) -> np.ndarray:
    """The Chebyshev-Lobatto points on [-1, 1], increasing.

    Args:
        degree: One less than the number of points.

    Examples:
        >>> print(jp.grids.chebyshev_nodes(3).round(6))
        [-1.  -0.5  0.5  1. ]
    """
    return np.sin(np.pi * np.arange(-degree, degree + 1, 2) / (2 * degree))


def chebyshev_weights(degree: int) -> np.ndarray:
    """The barycentric weights of `chebyshev_nodes`. On mapped nodes they give a rational interpolant.

    Args:
        degree: One less than the number of points.

    Examples:
        >>> print(abs(jp.grids.chebyshev_weights(3)))
        [0.5 1.  1.  0.5]
    """
    weights = (-1.0) ** np.arange(degree + 1)
    weights[[0, -1]] /= 2
    return weights


def differentiation_matrix(nodes: Any, weights: Any, order: int = 1) -> Any:
    """The matrix from values at `nodes` to the interpolant's derivative there (Schneider and Werner 1986).

    Args:
        nodes: Increasing points. NumPy inputs give a NumPy matrix.
        weights: Their barycentric weights.
        order: Which derivative.

    Examples:
        >>> nodes, weights = jp.grids.chebyshev_nodes(4), jp.grids.chebyshev_weights(4)
        >>> print((jp.grids.differentiation_matrix(nodes, weights, 2) @ nodes**2).round(6))
        [2. 2. 2. 2. 2.]
    """
    xp = jnp if isinstance(nodes, jax.Array) or isinstance(weights, jax.Array) else np
    identity = xp.eye(len(nodes))
    inverse_gap = (1 - identity) / (nodes[:, None] - nodes[None, :] + identity)
    matrix = identity
    for k in range(1, order + 1):
        matrix = k * inverse_gap * (weights[None, :] / weights[:, None] * xp.diag(matrix)[:, None] - matrix)
        matrix = matrix - identity * matrix.sum(axis=1, keepdims=True)
    return matrix


def gauss_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points and weights on [-1, 1].

    Args:
        count: The number of points.

    Examples:
        >>> points, weights = jp.grids.gauss_legendre(3)
        >>> print(f"{weights @ points**4:.6f}")
        0.400000
    """
    return np.polynomial.legendre.leggauss(count)


def cardinal_values(nodes: Any, weights: Any, x: Array) -> Array:
    """Each node's cardinal function at `x`, along a new last axis. Its derivative is wrong where `x` is a node."""
    gap = x[..., None] - nodes
    # XLA may round a test for zero and the value it guards in two ways. This cannot be zero however it is rounded.
    size = jnp.maximum(jnp.abs(gap), jnp.finfo(gap.dtype).eps ** 2)
    terms = weights / jnp.where(gap < 0, -size, size)
    return terms / terms.sum(axis=-1, keepdims=True)


def chebyshev_cardinals(degree: int, x: Array) -> Array:
    """`cardinal_values` on `chebyshev_nodes`, with derivatives of every order that are right on the nodes too."""
    nodes, weights = chebyshev_nodes(degree), chebyshev_weights(degree)

    @jax.custom_jvp
    def cardinals(x: Array) -> Array:
        return cardinal_values(nodes, weights, x)

    @cardinals.defjvp
    @own_arithmetic
    def slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        values = cardinals(*primals)
        return values, (values @ differentiation_matrix(nodes, weights)) * tangents[0][..., None]

    return cardinals(x)


def barycentric_weights(nodes: Any, blend: int | None = None) -> Array:
    """The barycentric weights of an interpolant, scaled to be of order 1 at most.

    Args:
        nodes: Increasing points.
        blend: None for the polynomial through them. A degree gives the rational interpolant that blends local
            polynomials, which has no poles and is well conditioned on any nodes (Floater and Hormann 2007).

    Examples:
        >>> weights = jp.grids.barycentric_weights([0.0, 1.0, 2.0])
        >>> print((weights / weights[0]).round(6))
        [ 1. -2.  1.]
    """
    nodes = jnp.asarray(nodes, float)
    size = len(nodes) if blend is None else min(blend + 1, len(nodes))
    windows = np.arange(len(nodes) - size + 1)[:, None] + np.arange(size)
    gaps = nodes[windows][:, :, None] - nodes[windows][:, None, :] + np.eye(size)
    terms = -jnp.log(jnp.abs(gaps)).sum(axis=2)  # in logarithms, since the products overflow
    return jnp.zeros_like(nodes).at[windows].add(jnp.exp(terms - terms.max())) * (-1.0) ** np.arange(len(nodes))


def interpolation_matrix(nodes: Any, weights: Any, x: Any) -> Array:
    """The matrix from values at `nodes` to the interpolant at `x`, along a new last axis.

    It is differentiable in all three arguments, on the nodes too: the nearest node's pole is multiplied out.

    Args:
        nodes: Increasing points.
        weights: Their barycentric weights.
        x: Where to evaluate; any shape.

    Examples:
        >>> nodes, weights = jp.grids.chebyshev_nodes(4), jp.grids.chebyshev_weights(4)
        >>> jp.grids.interpolation_matrix(nodes, weights, jnp.array([0.1, 0.2])).shape
        (2, 5)
    """
    gap = jnp.asarray(x, float)[..., None] - jnp.asarray(nodes)
    nearest = jnp.arange(gap.shape[-1]) == jnp.argmin(jnp.abs(gap), axis=-1, keepdims=True)
    least = jnp.sum(jnp.where(nearest, gap, 0), axis=-1, keepdims=True)
    terms = jnp.asarray(weights) * jnp.where(nearest, 1, least / jnp.where(nearest, 1, gap))
    return terms / terms.sum(axis=-1, keepdims=True)


def interpolate(nodes: Any, weights: Any, values: Any, x: Any) -> Array:
    """The value of a barycentric interpolant.

    Args:
        nodes: Increasing points.
        weights: Their barycentric weights.
        values: The function at the nodes.
        x: Where to evaluate it; any shape.

    Examples:
        >>> nodes, weights = jp.grids.chebyshev_nodes(4), jp.grids.chebyshev_weights(4)
        >>> print(f"{jp.grids.interpolate(nodes, weights, nodes**3, 0.5):.6f}")
        0.125000
    """
    return interpolation_matrix(nodes, weights, x) @ jnp.asarray(values)


def clenshaw_curtis(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """`chebyshev_nodes`, and the quadrature weights that are exact for polynomials of that degree.

    Args:
        degree: One less than the number of points.

    Examples:
        >>> points, weights = jp.grids.clenshaw_curtis(4)
        >>> print(f"{weights @ points**4:.6f}")
        0.400000
    """
    nodes, moments = chebyshev_nodes(degree), np.zeros(degree + 1)
    moments[::2] = 2 / (1 - np.arange(0, degree + 1, 2) ** 2)
    return nodes, np.linalg.solve(np.polynomial.chebyshev.chebvander(nodes, degree).T, moments)
