"""The law of the log spot, as the weight of each of the elements' points in a mean."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.grids._barycentric import chebyshev_cardinals, gauss_legendre
from jaxprice.grids._elements.basis import basis
from jaxprice.grids._elements.pointwise import Points
from jaxprice.grids._elements.space import ElementSpace


class Marginal(NamedTuple):
    """A row for each element, and a last one for what lies past them."""

    values: Array  # of the density, at the Chebyshev nodes
    before: Array  # the chance of lying below the element, and the mean of exp(y) on those paths


class Densities(NamedTuple):
    """Weights are shaped (point, element). Those on the outer two edges belong to paths that have stopped there."""

    points: Points
    space: ElementSpace

    def _value(self, values: Array, y: Array) -> Array:
        return self.space.evaluate(self.points.state(values[..., None])[..., 0], jnp.zeros(2), y)

    def at_point(self, y: Array) -> Array:
        """The weights of a spot that is sure to be at `y`."""
        return jax.grad(self._value)(jnp.zeros(self.points.weights.shape[:2]), y)

    def marginal(self, weights: Array) -> Marginal:
        points, stopped = self.points, weights[0, 0]
        density = points.joined(weights.at[0, 0].set(0.0).at[-1, -1].set(0.0)[..., None] / points.weights)
        moments = density * points.weights * jnp.exp(points.places * np.arange(2))
        first = stopped * jnp.exp(points.edges[0] * np.arange(2))
        before = first + np.tri(points.edges.size, points.edges.size - 1, -1) @ moments.sum(0)
        values = points.state(density)[..., 0] @ basis(points.degree).to_values
        return Marginal(jnp.pad(values, ((0, 1), (0, 0))), before)

    def below(self, row: Callable[[Array], Marginal], level: Array) -> tuple[Array, Array]:
        """The chance that y is below `level`, and the mean of exp(y) on those paths. `row` reads a `Marginal`."""
        edges, (nodes, weights) = self.points.edges, gauss_legendre(self.points.degree + 2)
        element = jnp.sum(level >= edges[1:])
        here, start = row(element), edges[element]
        length = jnp.clip(level, start, edges[-1]) - start
        offsets = length * (nodes + 1) / 2
        width = jnp.append(jnp.diff(edges), 1.0)[element]
        masses = chebyshev_cardinals(self.points.degree, 2 * offsets / width - 1) @ here.values * weights * length / 2
        chance, mean = here.before + jnp.stack([masses.sum(), masses @ jnp.exp(start + offsets)])
        # Paths that stopped at the lower end are as good as at zero.
        return chance, jnp.where(level < edges[0], 0.0, mean)

    def dropped(self, weights: Array, left: Array, cash: Array) -> Array:
        """The weights at each node of the factor, once exp(y) has been multiplied by `left` and has lost `cash`."""
        points, edges = self.points, self.points.edges
        breaks = jnp.log((jnp.exp(edges) + cash) / left)

        def before(values: Array) -> Array:
            def at(y: Array) -> Array:
                return self._value(values, jnp.log(jnp.maximum(left * jnp.exp(y) - cash, jnp.exp(edges[0]))))

            return points.joined(points.values(self.space.project(at, breaks, jnp.zeros(2))[..., None]))[..., 0]

        transposed = jax.vjp(before, jnp.zeros(weights.shape[:2]))[1]
        return jax.vmap(lambda column: transposed(column)[0], -1, -1)(weights)
