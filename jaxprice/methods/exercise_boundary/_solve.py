"""Boundaries from their equation: from a first guess, from a coarser one, or as a pair that may meet."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.lanes import across_lanes
from jaxprice.grids._barycentric import chebyshev_nodes
from jaxprice.methods.exercise_boundary._edge import Edge, Rates, Sizes, node_times, perpetual, safe_root, series_matrix
from jaxprice.methods.exercise_boundary._equation import MOST_STEPS, Collocation, as_solution, newton, solved_depths


def _first_guess(rates: Rates, times: Array) -> Array:
    """The asymptotes near maturity, levelling off at the perpetual boundary; the constants blend them to about 5%."""
    r, _, vol, side = rates
    spread = vol * jnp.sqrt(times)
    chance = (1.4 * rates.gain(jnp.zeros(())) / spread + 0.8 * jnp.abs(r)) * times
    tail = jnp.where(side > 0, jnp.sqrt(2 * jnp.log1p(1 / chance)) - 1.12 * jnp.abs(rates.start) / spread, 0.0)
    early = spread * jnp.sqrt(jnp.sqrt(0.64**4 + 0.53 * jnp.maximum(tail, 0.0) ** 4))
    limit = jnp.minimum(perpetual(rates, 0.0)[0], 1e3 * early)
    return limit * jnp.exp(2 / 3 * jnp.log(-jnp.expm1(-early / limit * jnp.sqrt(early / limit))))


def solve_edge(rates: Rates, life: Array, sizes: Sizes, solved: Array | None = None) -> Edge:
    """The boundary over `life` years. If its depths are already `solved`, they only gain their derivatives."""
    fixed = jax.lax.stop_gradient(rates)
    horizon = _horizon(fixed, life, sizes)
    if solved is None:
        span = jax.lax.stop_gradient(horizon)
        solved = solved_depths(fixed, span, _first_guess(fixed, node_times(sizes.nodes) * span), sizes)
    return Edge(rates, horizon, as_solution(rates, horizon, solved, sizes))


def _horizon(rates: Rates, life: Array, sizes: Sizes) -> Array:
    settled = perpetual(rates, max(sizes.digits - 3, 4.0))[1]
    return jnp.where(life < settled, life, settled)


def _early_times(own: int, count: int) -> np.ndarray:
    """The nodes of `count` that come before the second of `own`, and then that one."""
    shares, second = node_times(count), node_times(own)[1]
    return np.append(shares[shares < second], second)


def _better_guess(depths: Array, early: Array, count: int) -> Array:
    """Depths on `count` nodes from those on fewer, and from the first guess at the `_early_times`. Nodes come first."""
    later = np.polynomial.chebyshev.chebvander(chebyshev_nodes(count)[len(early) :], len(depths)) @ series_matrix(
        len(depths)
    )
    # Up to its second node the old polynomial is a poor guess, so there the asymptote is scaled to meet that node.
    return jnp.concatenate([early[:-1] * (depths[1] / early[-1]), safe_root(later @ depths**2)])


def refine(edge: Edge, sizes: Sizes) -> Edge:
    """The edge on the nodes of `sizes`, with its derivatives in its rates and horizon."""
    rates, horizon, depths, _ = jax.lax.stop_gradient(edge)
    guess = _better_guess(depths, _first_guess(rates, _early_times(depths.size, sizes.nodes) * horizon), sizes.nodes)
    return edge._replace(
        depths=as_solution(edge.rates, edge.horizon, solved_depths(rates, horizon, guess, sizes), sizes)
    )


def solve_twice(rates: Rates, life: Array, sizes: Sizes) -> tuple[Edge, Edge]:
    """What `refine` and a coarser `solve_edge` give, from one traced body."""
    fixed, count, own = jax.lax.stop_gradient(rates), sizes.nodes, sizes.coarser.nodes
    horizon = _horizon(fixed, life, sizes)

    def both(rates: Rates, horizon: Array) -> Array:
        rules = jax.tree.map(lambda *each: np.stack(each), Collocation.of(sizes.coarser, sizes), Collocation.of(sizes))
        guesses = _first_guess(rates, np.append(rules.times[0], _early_times(own, count))[:, None] * horizon)

        def one(guess: Array, rule: Collocation) -> tuple[Array, Array]:
            depths = newton(rates, horizon, guess, rule)
            return _better_guess(depths[-own:], guesses[count:], count), depths

        return jax.lax.scan(one, guesses[:count], rules)[1]

    coarse, fine = across_lanes(both)(fixed, jax.lax.stop_gradient(horizon))
    rough = Edge(rates, horizon, as_solution(rates, horizon, coarse[-own:], sizes.coarser))
    return Edge(rates, horizon, as_solution(rates, horizon, fine, sizes)), rough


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
    _, span, depths, _ = jax.lax.while_loop(lambda state: (state[0] != state[1]) & (state[3] < MOST_STEPS), step, start)
    meets = span < limit
    edges = both(rates, jnp.where(meets, span, life), depths)
    # The last step is taken here, where it carries the derivatives of the meeting time.
    return edges, jnp.where(meets, span * jnp.exp(jnp.clip(to_meet(edges), -1.0, 1.0)), 2 * life)
