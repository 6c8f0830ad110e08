"""What a solve and its coarser twin may both have missed of coefficients whose breaks were not listed.

A search finds only the strongest breaks. The rest make errors that are as good as random, so the two solves may agree
by chance. Each step and element is therefore checked against a much finer rule, and the errors are added in squares.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.grids._barycentric import gauss_legendre
from jaxprice.grids._elements.basis import lobatto
from jaxprice.grids._elements.panels import interpolate
from jaxprice.grids._elements.probe import Coefficient
from jaxprice.grids._elements.space import ElementSpace
from jaxprice.methods.pde.two_factor._warp import typical_factors, variance_at
from jaxprice.methods.pde.two_factor.varying._equation import extrapolated
from jaxprice.methods.pde.two_factor.varying._terrain import Terrain

_FINE = 19  # points of the finer rule


def _against_fine(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A rule on [0, 1], less the finer one."""
    fine, fine_weights = gauss_legendre(_FINE)
    return np.append(points, (fine + 1) / 2), np.append(weights, -fine_weights / 2)


def in_time(coefficient: Coefficient, edges: Array, cuts: int) -> Array:
    """The share of a coefficient's integral so far that the steps miss, by the end of each."""
    middles = np.concatenate([(np.arange(n) + 0.5) / n for n in (cuts, cuts + 1)])
    first = np.arange(middles.size) < cuts
    points, weights = _against_fine(middles, extrapolated(first / cuts, ~first / (cuts + 1), cuts))
    lengths = jnp.diff(edges)
    times = edges[:-1, None] + lengths[:, None] * points
    values = jax.vmap(coefficient.fn, (None, 0))(times.ravel(), coefficient.lines).reshape(-1, *times.shape)
    so_far = np.tri(lengths.size).T
    missed, whole = jnp.sqrt((lengths * (values @ weights)) ** 2 @ so_far), (lengths * values.mean(-1)) @ so_far
    return jnp.max(coefficient.weight(edges) * missed / whole, axis=0)


def in_space(model: Any, found: Terrain, space: ElementSpace, offset: Array, maturity: Array) -> Array:
    """The integral, over the log spot, of the share of the variance that the elements miss."""
    nodes, weights, _ = lobatto(space.degree)
    points, weights = _against_fine(np.clip((nodes + 1) / 2, 1e-6, 1 - 1e-6), weights / 2)
    y, factors = space.place(2 * points - 1) - offset, typical_factors(model, found.origin, maturity)
    middles = (found.bounds[1:] + found.bounds[:-1]) / 2

    def along(time: Array, weight: Array) -> Array:
        values = jnp.log(variance_at(model, found.origin * jnp.exp(y.ravel()), factors, time)).reshape(y.shape)
        missed = 2 * space.half_widths * (values @ weights) * interpolate(jnp.mean(y, axis=1), middles, weight)
        return jnp.sqrt(jnp.sum(missed**2))

    return jnp.mean(jax.vmap(along)(found.times[-2:], found.weights[-2:]))
