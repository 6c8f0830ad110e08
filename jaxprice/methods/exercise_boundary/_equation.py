"""The integral equation of one exercise boundary (Andersen, Lake and Offengenden 2016).

Everything here is for a put of strike 1, in the log spot, with time counted back from maturity. The equation says that
the value meets the payoff with the same slope. It is collocated on Chebyshev nodes in the root of
time, between which the square of the boundary's depth is a polynomial, and solved by Newton's method.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.grids._barycentric import chebyshev_nodes, gauss_legendre
from jaxprice.methods._black import epsilon, normal_cdf, normal_pdf

_MOST_STEPS = 40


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
        return excess + (excess + self.dividend_yield) * jnp.expm1(self.side * depth)


class Sizes(NamedTuple):
    """The collocation nodes, the quadrature points for each and for the premium, and minus the log of the accuracy."""

    nodes: int
    points: int
    premium: int
    digits: float

    @property
    def finer(self) -> "Sizes":
        return Sizes(self.nodes * 7 // 5, self.points * 7 // 5, self.premium * 5 // 4, self.digits + 2)


class Edge(NamedTuple):
    """A boundary: its depth from `rates.start` at the nodes up to `horizon`, after which it stays put."""

    rates: Rates
    horizon: Array
    depths: Array

    def depth(self, time: Array) -> Array:
        x = 2 * jnp.sqrt(jnp.where(time < self.horizon, time / self.horizon, 1.0)) - 1
        series = _to_series(self.depths.size) @ self.depths**2
        later, latest = jnp.zeros_like(x), jnp.zeros_like(x)
        for k in range(self.depths.size, 0, -1):
            later, latest = series[k] + 2 * x * later - latest, later
        return _root(series[0] + x * later - latest)

    def level(self, time: Array) -> Array:
        """The log of the boundary at a positive `time` before maturity."""
        return self.rates.start - self.rates.side * self.depth(time)

    @property
    def last_level(self) -> Array:
        return self.rates.start - self.rates.side * self.depths[-1]

    @property
    def last_speed(self) -> Array:
        """How fast the depth grows with time at the horizon."""
        count = self.depths.size
        slope = np.arange(count + 1) ** 2 @ _to_series(count)
        return slope @ self.depths**2 / (2 * self.horizon * self.depths[-1])


def _root(square: Array) -> Array:
    return jnp.sqrt(jnp.maximum(square, float(jnp.finfo(square.dtype).tiny) ** 0.6))


def node_times(count: int) -> np.ndarray:
    """The nodes as shares of the horizon, without the one at maturity."""
    return ((chebyshev_nodes(count)[1:] + 1) / 2) ** 2


@functools.cache
def _to_series(count: int) -> np.ndarray:
    """The matrix from values at the nodes, and zero at maturity, to Chebyshev coefficients."""
    return np.linalg.inv(np.polynomial.chebyshev.chebvander(chebyshev_nodes(count), count))[:, 1:]


@functools.cache
def _quadrature(count: int, points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each node: the root of the time back to each point, its weight, and the matrix that interpolates there.

    The points are Gauss-Legendre in an angle, which takes out the square roots at both ends of the integral.
    """
    x, weights = gauss_legendre(points)
    angle = np.pi / 4 * (x + 1)
    times = node_times(count)[:, None]
    z = np.sqrt(times) * np.cos(angle)
    interpolate = np.polynomial.chebyshev.chebvander(2 * z - 1, count) @ _to_series(count)
    return np.sqrt(times) * np.sin(angle), np.pi / 4 * weights * np.sqrt(times) * np.cos(angle), interpolate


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


def _first_guess(rates: Rates, times: Array) -> Array:
    """The asymptote near maturity, levelling off at the perpetual boundary."""
    r, q, vol, side = rates
    spread = vol * jnp.sqrt(times)
    chance = 5 * (rates.gain(jnp.zeros(())) + jnp.maximum(jnp.abs(r), jnp.abs(q)) * spread) * times / spread
    tail = jnp.sqrt(2 * jnp.log1p(1 / chance)) * spread - jnp.abs(rates.start)
    early = jnp.maximum(0.64 * spread, jnp.where(side > 0, tail, 0.0))
    early += jnp.maximum(side * jnp.minimum(vol**2 / 2, rates.drift + vol**2), 0.0) * times
    limit = jnp.minimum(perpetual(rates, 0.0)[0], 1e3 * early)
    return -limit * jnp.expm1(-early / limit)


def _mismatch(rates: Rates, horizon: Array, depths: Array, sizes: Sizes) -> tuple[Array, Array]:
    """How far the slopes differ at each node, and the Jacobian of that in the logarithms of the depths.

    The difference is a sum of positive terms less another. The log of their ratio is far closer to linear.
    """
    _, q, vol, side = rates
    root, weights, interpolate = _quadrature(sizes.nodes, sizes.points)
    root, weights = root * jnp.sqrt(horizon), weights * jnp.sqrt(horizon)
    times = node_times(sizes.nodes) * horizon
    drift = rates.drift + vol**2

    earlier = _root(interpolate @ depths**2)
    d = (earlier - depths[:, None]) / (vol * root) + side * drift / vol * root
    density = jnp.exp(-(d**2) / 2 - q * root**2) * (2 * weights / (2 * np.pi) ** 0.5)
    gain = rates.gain(earlier) / vol
    flux = jnp.sum(gain * density, axis=1)
    dividends = jnp.sum(2 * weights * root * jnp.exp(-q * root**2) * normal_cdf(d), axis=1)
    spread = vol * jnp.sqrt(times)
    last = (rates.start - depths + drift * times) / spread
    kept = jnp.where(side > 0, jnp.exp(-q * times), 0.0)
    paid, owed = jnp.where(side * q < 0, 0.0, side * q), jnp.where(side * q < 0, -side * q, 0.0)
    floor = float(jnp.finfo(d.dtype).tiny) ** 0.5
    left = jnp.maximum(kept * normal_cdf(last) + paid * dividends, floor)
    right = jnp.maximum(flux + owed * dividends, floor)

    by_d = density * ((paid / left - owed / right)[:, None] * root + gain * d / right[:, None]) / (vol * root)
    by_earlier = by_d - density * side * (gain + q / vol) / right[:, None]
    own = -jnp.sum(by_d, axis=1) - kept * normal_pdf(last) / (spread * left)
    # Where the interpolant dips under zero, close to maturity, the depth is held at its floor.
    by_square = jnp.where(earlier > 1e-6 * depths[0], by_earlier / earlier, 0.0)
    jacobian = jnp.einsum("ij,ijk->ik", by_square, interpolate) * depths**2 + jnp.diag(own * depths)
    return jnp.log(left / right), jacobian


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _depths(rates: Rates, horizon: Array, sizes: Sizes) -> Array:
    # The error left after a step is about the square of its size.
    small = max(0.3 * np.exp(-sizes.digits / 2), 2 * epsilon() ** 0.5)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        depths, _, count = state
        mismatch, jacobian = _mismatch(rates, horizon, depths, sizes)
        change = jnp.linalg.solve(jacobian, mismatch)
        size = jnp.max(jnp.abs(change))
        return depths * jnp.exp(-change * jnp.minimum(1.0, 0.5 / size)), size, count + 1

    start = _first_guess(rates, node_times(sizes.nodes) * horizon), jnp.ones_like(horizon), jnp.zeros((), int)
    out = jax.lax.while_loop(lambda state: (state[1] > small) & (state[2] < _MOST_STEPS), step, start)
    return out[0]


@_depths.defjvp
def _depths_slope(sizes: Sizes, primals: tuple[Rates, Array], tangents: tuple[Rates, Array]) -> tuple[Array, Array]:
    depths = _depths(*primals, sizes)
    _, moved, jacobian = jax.jvp(lambda *inputs: _mismatch(*inputs, depths, sizes), primals, tangents, has_aux=True)
    return depths, -depths * jnp.linalg.solve(jacobian, moved)


def solve_edge(rates: Rates, life: Array, sizes: Sizes) -> Edge:
    """The boundary over `life` years."""
    settled = perpetual(jax.lax.stop_gradient(rates), sizes.digits)[1]
    horizon = jnp.where(life < settled, life, settled)
    return Edge(rates, horizon, _depths(rates, horizon, sizes))


def refine(edge: Edge, sizes: Sizes) -> Edge:
    """The edge after one Newton step on the nodes of `sizes`: close enough to the truth to measure the error by."""
    depths = edge.depth(node_times(sizes.nodes) * edge.horizon)
    # The first node lies before any of the edge's own, where its polynomial is a poor guess.
    depths = jnp.where(np.arange(sizes.nodes) > 0, depths, depths[1] * np.sqrt(np.divide(*node_times(sizes.nodes)[:2])))
    mismatch, jacobian = _mismatch(edge.rates, edge.horizon, depths, sizes)
    return edge._replace(depths=depths * jnp.exp(-jnp.clip(jnp.linalg.solve(jacobian, mismatch), -1.0, 1.0)))


def solve_pair(rates: Rates, life: Array, sizes: Sizes) -> tuple[Edge, Array]:
    """Both boundaries of the case q < r < 0, upper first, and the time before maturity at which they meet.

    Until they meet (Andersen and Lake 2021) a spot reaches one without passing the other, so each solves its own
    equation. The time returned is at least `life` if they do not meet.
    """

    def both(rates: Rates, span: Array) -> Edge:
        return jax.vmap(lambda side: solve_edge(rates._replace(side=side), span, sizes))(jnp.array([1.0, -1.0]))

    def to_meet(edges: Edge) -> Array:
        """Newton's step towards the meeting, in the logarithms of time and of the depths' sum."""
        depth = jnp.sum(edges.depths[:, -1])
        growth = jnp.sum(jax.vmap(lambda edge: edge.last_speed * edge.horizon)(edges)) / depth
        return jnp.log(jnp.log(edges.rates.dividend_yield[0] / edges.rates.rate[0]) / depth) / jnp.maximum(growth, 1e-3)

    fixed, limit = jax.lax.stop_gradient((rates, life))

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        span, _, count = state
        # A short stride: soon after the meeting the upper equation has no solution.
        change = to_meet(both(fixed, span))
        longer = jnp.minimum(span * jnp.exp(jnp.clip(change, -1.0, 0.3 + 0.5 * jnp.clip(change, 0.0, 3.0))), limit)
        return longer, jnp.abs(jnp.log(longer / span)), count + 1

    early = jnp.minimum((jnp.log(fixed.dividend_yield / fixed.rate) / (12 * fixed.vol)) ** 2, limit)
    start = early, jnp.where(early < limit, 1.0, 0.0), jnp.zeros((), int)
    span = jax.lax.while_loop(lambda state: (state[1] > 1e-3) & (state[2] < _MOST_STEPS), step, start)[0]
    meets = span < limit
    edges = both(rates, jnp.where(meets, span, life))
    # The last step is taken here, where it carries the derivatives of the meeting time.
    return edges, jnp.where(meets, span * jnp.exp(jnp.clip(to_meet(edges), -1.0, 1.0)), 2 * life)
