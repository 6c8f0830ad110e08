"""One exercise boundary, for a put of strike 1, in the log spot, with time counted back from maturity.

It is held on Chebyshev nodes in the root of time, between which the square of its depth is a polynomial.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.switch import padded
from jaxprice._core.tables import table
from jaxprice.grids._barycentric import chebyshev_nodes


class Rates(NamedTuple):
    """A put's market. `side` is 1 for the boundary above the exercise region, and -1 for the one below it."""

    rate: Array
    dividend_yield: Array
    vol: Array
    side: Array

    @property
    def drift(self) -> Array:
        return self.rate - self.dividend_yield - self.vol**2 / 2

    @property
    def _from_strike(self) -> Array:
        return (self.side > 0) & (self.rate >= self.dividend_yield)

    @property
    def start(self) -> Array:
        """The boundary at maturity: the strike, or else the spot at which interest and dividends cancel."""
        return jnp.log(
            jnp.where(self._from_strike, 1.0, self.rate) / jnp.where(self._from_strike, 1.0, self.dividend_yield)
        )

    def gain(self, depth: Array) -> Array:
        """Interest less dividends, over the spot, at `depth` from `start` into the exercise region."""
        excess = jnp.where(self._from_strike, self.rate - self.dividend_yield, 0.0)
        return excess + (excess + self.dividend_yield) * _expm1(self.side * depth)


def _expm1(x: Array) -> Array:
    """In a fraction of the time of XLA's, and to 1e-13."""
    series = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120))))
    return jnp.where(jnp.abs(x) < epsilon() ** (1 / 6), series, jnp.exp(x) - 1)


class Sizes(NamedTuple):
    """The collocation nodes, the quadrature points for each and for the premium, and minus the log of the accuracy."""

    nodes: int
    points: int
    premium: int
    digits: float

    @property
    def coarser(self) -> "Sizes":
        return Sizes(self.nodes * 5 // 7, self.points * 4 // 5, self.premium * 3 // 4, self.digits)

    @property
    def finer(self) -> "Sizes":
        return Sizes(self.nodes * 7 // 5, self.points * 7 // 5, self.premium * 5 // 4, self.digits + 2)


class Edge(NamedTuple):
    """A boundary: its depth from `rates.start` at the nodes up to `horizon`, after which it stays put."""

    rates: Rates
    horizon: Array
    depths: Array
    to_series: Any = None  # if the depths are padded, the matrix that leaves the spare ones out

    @property
    def _series(self) -> Array:
        return (series_matrix(self.depths.size) if self.to_series is None else self.to_series) @ self.depths**2

    def padded(self, count: int) -> "Edge":
        """The same boundary, in the shapes of one with `count` nodes."""
        own = self.depths.size
        return Edge(
            *self[:2],
            self.depths[padding_source(own, count)],
            padded(series_matrix(own) @ used_nodes(own, count), (count + 1, count)),
        )

    def depth(self, time: Array) -> Array:
        x = 2 * jnp.sqrt(jnp.where(time < self.horizon, time / self.horizon, 1.0)) - 1
        first, *terms, later = jnp.unstack(self._series)
        latest, twice = jnp.zeros(()), 2 * x
        for term in reversed(terms):  # Clenshaw's recurrence for a Chebyshev series
            later, latest = term + twice * later - latest, later
        return safe_root(first + x * later - latest)

    def level(self, time: Array) -> Array:
        """The log of the boundary at a positive `time` before maturity."""
        return self.rates.start - self.rates.side * self.depth(time)

    @property
    def last_level(self) -> Array:
        return self.rates.start - self.rates.side * self.depths[-1]

    @property
    def last_speed(self) -> Array:
        """How fast the depth grows with time at the horizon."""
        return self._series @ np.arange(self.depths.size + 1) ** 2 / (2 * self.horizon * self.depths[-1])


def safe_root(square: Array) -> Array:
    """A square root whose derivatives stay finite at zero and below."""
    return jnp.sqrt(jnp.maximum(square, float(jnp.finfo(square.dtype).tiny) ** 0.6))


def node_times(count: int) -> np.ndarray:
    """The nodes as shares of the horizon, without the one at maturity."""
    return ((chebyshev_nodes(count)[1:] + 1) / 2) ** 2


@table
def series_matrix(count: int) -> np.ndarray:
    """The matrix from values at the nodes, and zero at maturity, to Chebyshev coefficients."""
    return np.linalg.inv(np.polynomial.chebyshev.chebvander(chebyshev_nodes(count), count))[:, 1:]


def padding_source(own: int, count: int) -> np.ndarray:
    """Padding from `own` nodes to `count` repeats the first."""
    return np.maximum(np.arange(count) - (count - own), 0)


def used_nodes(own: int, count: int) -> np.ndarray:
    """The matrix that picks the `own` nodes out of `count` padded ones."""
    return np.eye(count)[count - own :]


def perpetual(rates: Rates, digits: float) -> tuple[Array, Array]:
    """The depth of the perpetual option's boundary, and the time by which it is reached. Infinite if there is none."""
    r, q, vol, _ = rates
    drift, variance = rates.drift, vol**2
    square = drift**2 + 2 * r * variance
    exists = (square > 0) & ((r > 0) | (drift > 0))
    root = jnp.sqrt(jnp.where(exists, square, 1.0))
    # The put's case, and its mirror image for a boundary that starts from r / q; each in a form that does not cancel.
    pull, carry = jnp.where(q > r, -drift - variance, drift), jnp.maximum(r, q)
    ratio = jnp.where(pull > 0, variance / (root + pull), (root - pull) / (2 * carry))
    depth = jnp.log1p(ratio)
    travel = depth * jnp.maximum(-rates.side * pull, 0.0) / variance
    return jnp.where(exists, depth, jnp.inf), jnp.where(exists, (digits + travel) * 2 * variance / root**2, jnp.inf)
