"""The nodes of a running figure: where they lie, how to interpolate on them, and how a payoff is put on them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from jaxprice._core.switch import chosen, padded
from jaxprice._core.tables import table
from jaxprice.grids._barycentric import cardinal_values, chebyshev_nodes, chebyshev_weights, gauss_legendre
from jaxprice.methods.pde._domain import Sizes
from jaxprice.methods.pde._solver import Solver
from jaxprice.methods.problem._drift import dividend_drop

# The error falls geometrically with the nodes. `benchmarks/audit.py --set NAME=VALUE` shows what other figures give.
NODES_PER_DIGIT, TAIL_NODES, EFFORT_GROWTH = 2.2, 1.4, 1.5  # the second is for jumps or a second factor
_EVEN = 2.5  # nodes are about evenly spaced within this many standard deviations of the figure


class _Tables(NamedTuple):
    nodes: np.ndarray
    weights: np.ndarray
    projection: np.ndarray  # from a function's Legendre moments, and its first value, to a polynomial at the nodes


@table
def _tables(degree: int, most: int) -> _Tables:
    """In the shapes of degree `most`. The polynomial keeps the first value, where absorbed paths gather."""
    nodes, orders = chebyshev_nodes(degree), np.arange(degree + 1)
    at_nodes = legendre.legvander(nodes, degree).T
    series, top = at_nodes * (orders[:, None] + 0.5), (-1.0) ** degree * (at_nodes[-1] - at_nodes[-2]) / 2
    projection = np.vstack([padded(series - series[:, :1] * top, (most + 1, degree + 1)), top])
    return _Tables(
        padded(nodes, (most + 1,), "edge"),
        padded(chebyshev_weights(degree), (most + 1,)),
        padded(projection, (most + 2, most + 1)),
    )


class Axis(NamedTuple):
    """Chebyshev nodes in the inverse hyperbolic sine of the figure, which is a logarithm near zero."""

    tables: _Tables
    unit: Array
    lower: Array
    upper: Array

    @staticmethod
    def of(solver: Solver, sizes: Sizes, time: Array, narrowed: Array | float) -> "Axis":
        """For a figure that is fixed by `time`, with the share `narrowed` of the variance of the spot by then."""
        model, resolution = solver.model, solver.resolution
        market, time, narrowed = jax.lax.stop_gradient((solver.market, time, narrowed))
        digits = sizes.switch("digits") or sizes.digits
        spread = solver.spread_type(model, market.spot, time, chosen(digits))
        lower, upper = spread.interval(market, 1.0, jnp.zeros(()))
        upper -= dividend_drop(market, time, market.spot)
        unit = _EVEN * jnp.sqrt(narrowed) * jnp.maximum(spread.diffusive, 0.3 * spread.total)

        share = NODES_PER_DIGIT * (TAIL_NODES if model.jumps is not None or sizes.nodes else 1.0)
        share *= EFFORT_GROWTH**resolution.effort
        tables = chosen(digits, lambda own: _tables(math.ceil(share * own), math.ceil(share * sizes.digits)))
        return Axis(tables, unit, jnp.arcsinh(lower / unit), jnp.arcsinh(upper / unit))

    def figure(self, place: Any) -> Array:
        return self.unit * jnp.sinh(self.lower + (self.upper - self.lower) * (place + 1) / 2)

    def place(self, figure: Array) -> Array:
        place = 2 * (jnp.arcsinh(figure / self.unit) - self.lower) / (self.upper - self.lower) - 1
        return jnp.where(place > -1, jnp.where(place < 1, place, 1.0), -1.0)

    @property
    def nodes(self) -> Array:
        return self.figure(self.tables.nodes)

    def interpolate(self, columns: Array, figure: Array) -> Array:
        """`columns` has the nodes on its last axis."""
        return jnp.sum(cardinal_values(self.tables.nodes, self.tables.weights, self.place(figure)) * columns, axis=-1)

    def project(self, fn: Callable[[Array], Array], breaks: Array) -> Array:
        """At the nodes, the polynomial that has the moments of `fn`."""
        size, cuts = len(self.tables.nodes), self.place(breaks)
        cuts = jnp.concatenate([-jnp.ones(1), cuts[jnp.argsort(jax.lax.stop_gradient(cuts))], jnp.ones(1)])
        (points, weights), half = gauss_legendre(size), jnp.diff(cuts)[:, None] / 2
        places = jnp.ravel(cuts[:-1, None] + half * (points + 1))
        masses = fn(self.figure(places)) * jnp.ravel(half * weights)

        def moment(pair: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
            return (pair[1], ((2 * k + 1) * places * pair[1] - k * pair[0]) / (k + 1)), jnp.sum(pair[1])

        moments = jax.lax.scan(moment, (0 * masses, masses), jnp.arange(float(size)))[1]
        return jnp.append(moments, fn(self.figure(-1.0))) @ self.tables.projection
