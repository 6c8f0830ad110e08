"""The integral equation of one exercise boundary (Andersen, Lake and Offengenden 2016).

Everything here is for a put of strike 1, in the log spot, with time counted back from maturity. The equation says that
the value meets the payoff with the same slope. It is collocated on Chebyshev nodes in the root of
time, between which the square of the boundary's depth is a polynomial, and solved by Newton's method.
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
from jaxprice.grids._barycentric import chebyshev_nodes, gauss_legendre
from jaxprice.methods.closed_form._black import normal_pair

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
        return (_to_series(self.depths.size) if self.to_series is None else self.to_series) @ self.depths**2

    def padded(self, count: int) -> "Edge":
        """The same boundary, in the shapes of one with `count` nodes."""
        own = self.depths.size
        return Edge(
            *self[:2], self.depths[_source(own, count)], padded(_to_series(own) @ _used(own, count), (count + 1, count))
        )

    def depth(self, time: Array) -> Array:
        x = 2 * jnp.sqrt(jnp.where(time < self.horizon, time / self.horizon, 1.0)) - 1
        first, *terms, later = jnp.unstack(self._series)
        latest, twice = jnp.zeros(()), 2 * x
        for term in reversed(terms):
            later, latest = term + twice * later - latest, later
        return _root(first + x * later - latest)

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


def _root(square: Array) -> Array:
    return jnp.sqrt(jnp.maximum(square, float(jnp.finfo(square.dtype).tiny) ** 0.6))


def node_times(count: int) -> np.ndarray:
    """The nodes as shares of the horizon, without the one at maturity."""
    return ((chebyshev_nodes(count)[1:] + 1) / 2) ** 2


@table
def _to_series(count: int) -> np.ndarray:
    """The matrix from values at the nodes, and zero at maturity, to Chebyshev coefficients."""
    return np.linalg.inv(np.polynomial.chebyshev.chebvander(chebyshev_nodes(count), count))[:, 1:]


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
    interpolate = np.polynomial.chebyshev.chebvander(2 * z - 1, count) @ _to_series(count)
    return np.sqrt(times) * np.sin(angle), np.pi / 4 * weights * np.sqrt(times) * np.cos(angle), interpolate


def _source(own: int, count: int) -> np.ndarray:
    """Padding from `own` nodes to `count` repeats the first."""
    return np.maximum(np.arange(count) - (count - own), 0)


def _used(own: int, count: int) -> np.ndarray:
    return np.eye(count)[count - own :]


class _Collocation(NamedTuple):
    """The tables of one solve, perhaps padded."""

    times: Any
    shares: Any
    weights: Any
    interpolate: Any
    source: Any  # the node whose step each one takes
    small: Any  # a step after which the next would not matter

    @staticmethod
    def of(sizes: Sizes, largest: Sizes | None = None) -> "_Collocation":
        own, (count, points) = sizes.nodes, (largest or sizes)[:2]
        source = _source(own, count)
        shares, weights, interpolate = (part[source] for part in _quadrature(own, sizes.points))
        # The error left after a step is about the square of its size, and that of the nodes is their sixth power.
        return _Collocation(
            node_times(own)[source],
            padded(shares, (count, points), "edge"),
            padded(weights, (count, points)),
            padded(interpolate @ _used(own, count), (count, points, count), "edge"),
            source + (count - own),
            np.array(max(3 / own**3, 2 * epsilon() ** 0.5)),
        )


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
    """The asymptotes near maturity, levelling off at the perpetual boundary; the constants blend them to about 5%."""
    r, _, vol, side = rates
    spread = vol * jnp.sqrt(times)
    chance = (1.4 * rates.gain(jnp.zeros(())) / spread + 0.8 * jnp.abs(r)) * times
    tail = jnp.where(side > 0, jnp.sqrt(2 * jnp.log1p(1 / chance)) - 1.12 * jnp.abs(rates.start) / spread, 0.0)
    early = spread * jnp.sqrt(jnp.sqrt(0.64**4 + 0.53 * jnp.maximum(tail, 0.0) ** 4))
    limit = jnp.minimum(perpetual(rates, 0.0)[0], 1e3 * early)
    return limit * jnp.exp(2 / 3 * jnp.log(-jnp.expm1(-early / limit * jnp.sqrt(early / limit))))


def _equation(rates: Rates, horizon: Array, rule: _Collocation) -> Callable[[Array], tuple[Array, Array]]:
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
        earlier = _root(jnp.tensordot(interpolate, depths**2, 1))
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


def _newton(rates: Rates, horizon: Array, guess: Array, rule: _Collocation) -> Array:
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
    return jax.lax.while_loop(lambda state: jnp.any(state[1]) & (state[2] < _MOST_STEPS), step, start)[0]


def _solved(rates: Rates, horizon: Array, guess: Array, sizes: Sizes) -> Array:
    return across_lanes(lambda rates, span, guess: _newton(rates, span, guess, _Collocation.of(sizes)))(
        rates, horizon, guess
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(3,))
def _as_solution(rates: Rates, horizon: Array, depths: Array, sizes: Sizes) -> Array:
    """`depths`, which solve the equation, with the derivatives that it implies."""
    return depths


@_as_solution.defjvp
@own_arithmetic
def _implicit_slope(sizes: Sizes, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    depths = _as_solution(*primals, sizes)

    def mismatch(*terms: Any) -> Any:
        rates, horizon = jax.tree.map(lambda part: part[None], terms)
        return jax.tree.map(
            lambda part: part[..., 0], _equation(rates, horizon, _Collocation.of(sizes))(depths[:, None])
        )

    _, moved, jacobian = jax.jvp(mismatch, primals[:2], tangents[:2], has_aux=True)
    return depths, -depths * jax.lax.custom_linear_solve(
        lambda x: jacobian @ x, moved, lambda _, b: _eliminate(jacobian, b), lambda _, b: _eliminate(jacobian.T, b)
    )


def solve_edge(rates: Rates, life: Array, sizes: Sizes, solved: Array | None = None) -> Edge:
    """The boundary over `life` years. If its depths are already `solved`, they only gain their derivatives."""
    fixed = jax.lax.stop_gradient(rates)
    horizon = _horizon(fixed, life, sizes)
    if solved is None:
        span = jax.lax.stop_gradient(horizon)
        solved = _solved(fixed, span, _first_guess(fixed, node_times(sizes.nodes) * span), sizes)
    return Edge(rates, horizon, _as_solution(rates, horizon, solved, sizes))


def _horizon(rates: Rates, life: Array, sizes: Sizes) -> Array:
    settled = perpetual(rates, max(sizes.digits - 3, 4.0))[1]
    return jnp.where(life < settled, life, settled)


def _early_times(own: int, count: int) -> np.ndarray:
    """The nodes of `count` that come before the second of `own`, and then that one."""
    shares, second = node_times(count), node_times(own)[1]
    return np.append(shares[shares < second], second)


def _better_guess(depths: Array, early: Array, count: int) -> Array:
    """Depths on `count` nodes from those on fewer, and from the first guess at the `_early_times`. Nodes come first."""
    later = np.polynomial.chebyshev.chebvander(chebyshev_nodes(count)[len(early) :], len(depths)) @ _to_series(
        len(depths)
    )
    # Up to its second node the old polynomial is a poor guess, so there the asymptote is scaled to meet that node.
    return jnp.concatenate([early[:-1] * (depths[1] / early[-1]), _root(later @ depths**2)])


def refine(edge: Edge, sizes: Sizes) -> Edge:
    """The edge on the nodes of `sizes`, with its derivatives in its rates and horizon."""
    rates, horizon, depths, _ = jax.lax.stop_gradient(edge)
    guess = _better_guess(depths, _first_guess(rates, _early_times(depths.size, sizes.nodes) * horizon), sizes.nodes)
    return edge._replace(depths=_as_solution(edge.rates, edge.horizon, _solved(rates, horizon, guess, sizes), sizes))


def solve_twice(rates: Rates, life: Array, sizes: Sizes) -> tuple[Edge, Edge]:
    """What `refine` and a coarser `solve_edge` give, from one traced body."""
    fixed, count, own = jax.lax.stop_gradient(rates), sizes.nodes, sizes.coarser.nodes
    horizon = _horizon(fixed, life, sizes)

    def both(rates: Rates, horizon: Array) -> Array:
        rules = jax.tree.map(
            lambda *each: np.stack(each), _Collocation.of(sizes.coarser, sizes), _Collocation.of(sizes)
        )
        guesses = _first_guess(rates, np.append(rules.times[0], _early_times(own, count))[:, None] * horizon)

        def one(guess: Array, rule: _Collocation) -> tuple[Array, Array]:
            depths = _newton(rates, horizon, guess, rule)
            return _better_guess(depths[-own:], guesses[count:], count), depths

        return jax.lax.scan(one, guesses[:count], rules)[1]

    coarse, fine = across_lanes(both)(fixed, jax.lax.stop_gradient(horizon))
    rough = Edge(rates, horizon, _as_solution(rates, horizon, coarse[-own:], sizes.coarser))
    return Edge(rates, horizon, _as_solution(rates, horizon, fine, sizes)), rough


def solve_pair(rates: Rates, life: Array, sizes: Sizes) -> tuple[Edge, Array]:
    """Both boundaries of the case q < r < 0, upper first, and the time before maturity at which they meet.

    Until they meet (Andersen and Lake 2021) a spot reaches one without passing the other, so each solves its own
    equation. The time returned is at least `life` if they do not meet.
    """

    def both(rates: Rates, span: Array, solved: Array | None = None) -> Edge:
        sides = jnp.array([1.0, -1.0])
        return jax.vmap(lambda side, each: solve_edge(rates._replace(side=side), span, sizes, each))(sides, solved)

    def to_meet(edges: Edge) -> Array:
        """Newton's step towards the meeting, in the logarithms of time and of the depths' sum."""
        depth = jnp.sum(edges.depths[:, -1])
        growth = jnp.sum(jax.vmap(lambda edge: edge.last_speed * edge.horizon)(edges)) / depth
        return jnp.log(jnp.log(edges.rates.dividend_yield[0] / edges.rates.rate[0]) / depth) / jnp.maximum(growth, 1e-3)

    fixed, limit = jax.lax.stop_gradient((rates, life))

    def step(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        span, _, _, count = state
        edges = both(fixed, span)
        change = to_meet(edges)
        # Lengthen the span cautiously: soon after the boundaries meet, the upper one's equation has no solution.
        stride = jnp.clip(change, -1.0, 0.3 + 0.5 * jnp.clip(change, 0.0, 3.0))
        following = jnp.where(jnp.abs(change) < 1e-3, span, jnp.minimum(span * jnp.exp(stride), limit))
        return following, span, edges.depths, count + 1

    early = jnp.minimum((jnp.log(fixed.dividend_yield / fixed.rate) / (12 * fixed.vol)) ** 2, limit)
    start = early, jnp.zeros_like(early), jnp.zeros((2, sizes.nodes)), jnp.zeros((), int)
    _, span, depths, _ = jax.lax.while_loop(
        lambda state: (state[0] != state[1]) & (state[3] < _MOST_STEPS), step, start
    )
    meets = span < limit
    edges = both(rates, jnp.where(meets, span, life), depths)
    # The last step is taken here, where it carries the derivatives of the meeting time.
    return edges, jnp.where(meets, span * jnp.exp(jnp.clip(to_meet(edges), -1.0, 1.0)), 2 * life)
