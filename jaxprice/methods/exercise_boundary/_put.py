"""The American put of strike 1, from its boundaries: the premium over the European, its error and the region."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.methods.closed_form._black import black
from jaxprice.methods.exercise_boundary._equation import Edge, Rates, Sizes, refine, solve_edge, solve_pair
from jaxprice.methods.exercise_boundary._premium import beyond, near_edge


def reported_shares() -> np.ndarray:
    """The times left at which the boundary is reported, as shares of the life."""
    return np.linspace(1.0, 0.0, 17) ** 2


class Put(NamedTuple):
    """The value, its estimated error, and the log spots between which exercise is optimal at the reported times."""

    value: Array
    error: Array
    lower: Array
    upper: Array


def european(rates: Rates, x: Array, life: Array) -> Array:
    r, q, vol, _ = rates
    return jnp.exp(-r * life) * black(x + (r - q) * life, vol * jnp.sqrt(life), -1.0)


def _reported(edge: Edge, life: Array) -> Array:
    return jnp.append(edge.level(life * reported_shares()[:-1]), edge.rates.start)


def _error(change: Array, edge: Edge, other: Edge) -> Array:
    """The `change` in value from one edge to the `other`, and a floor in case that passes through zero at this spot."""
    times = edge.horizon * reported_shares()[:8]
    # What a shift of the boundary costs: the gain there, for the time that a path spends beside it.
    cost = edge.rates.gain(edge.depths[-1]) * jnp.exp(edge.last_level) * jnp.sqrt(edge.horizon) / edge.rates.vol
    floor = 1e-3 * cost * jnp.max(jnp.abs(edge.depth(times) - other.depth(times)))
    return jnp.abs(change) + floor


def _cut(edge: Edge, life: Array, sizes: Sizes) -> Array:
    """The error from holding the boundary still past its horizon."""
    return jnp.where(edge.horizon < life, edge.depths[-1] * np.exp(-sizes.digits), 0.0)


def one_boundary(rates: Rates, life: Array, sizes: Sizes) -> tuple[Edge, Edge]:
    """What every spot shares in the usual case: the boundary, and a coarser one that starts it and checks it."""
    rough = solve_edge(rates, life, sizes.coarser)
    return refine(rough, sizes), jax.lax.stop_gradient(rough)


def under_one_boundary(edge: Edge, rough: Edge, x: Array, life: Array, sizes: Sizes) -> Put:
    """The usual case: exercise is optimal below a boundary."""

    def price(edge: Edge, x: Array, life: Array, sizes: Sizes) -> Array:
        premium = beyond(edge, x, edge.rates.side, life, None, sizes.premium, sizes.digits)
        near, excess = near_edge(edge, x, life)
        return jnp.where(near, excess - jnp.expm1(x), european(edge.rates, x, life) + premium)

    value = price(edge, x, life, sizes)
    upper = _reported(edge, life)
    fixed, edge, rough, x, life = jax.lax.stop_gradient((value, edge, rough, x, life))
    # The error falls like the sixth power of the nodes. Only the third is relied on.
    share = 2 * (rough.depths.size / edge.depths.size) ** 3
    error = share * _error(fixed - price(rough, x, life, sizes.coarser), edge, rough) + _cut(edge, life, sizes)
    return Put(value, error, jnp.full_like(upper, -jnp.inf), upper)


def between_two_boundaries(rates: Rates, x: Array, life: Array, sizes: Sizes) -> Put:
    """The case q < r < 0: exercise is optimal between two boundaries, which may meet."""

    def price(edges: Edge, opens: Array, x: Array, life: Array, sizes: Sizes) -> Array:
        side = jnp.where(x > jnp.mean(jax.vmap(lambda edge: edge.last_level)(edges)), 1.0, -1.0)
        upper, lower = jax.vmap(lambda edge: beyond(edge, x, side, life, opens, sizes.premium, sizes.digits))(edges)
        near, excess = jax.vmap(lambda edge: near_edge(edge, x, life))(edges)
        held = european(jax.tree.map(lambda both: both[0], edges.rates), x, life) + side * (upper - lower)
        return jnp.where(jnp.all(near) & (opens >= life), jnp.sum(excess) - jnp.expm1(x), held)

    edges, opens = solve_pair(rates, life, sizes)
    value = price(edges, opens, x, life, sizes)
    upper, lower = jnp.where(
        life * reported_shares() <= opens, jax.vmap(lambda edge: _reported(edge, life))(edges), jnp.nan
    )
    fixed, edges, opens, x, life = jax.lax.stop_gradient((value, edges, opens, x, life))
    finer = jax.vmap(lambda edge: refine(edge, sizes.finer))(edges)
    change = 1.5 * (fixed - price(finer, opens, x, life, sizes.finer))
    errors = jax.vmap(lambda a, b: _error(change, a, b) + _cut(a, jnp.minimum(life, opens), sizes))(edges, finer)
    # A search for the meeting that failed leaves it far from the time solved for.
    lost = (opens < life) & (jnp.abs(jnp.log(opens / edges.horizon[0])) > 1e-2)
    return Put(value, jnp.where(lost, jnp.inf, jnp.max(errors)), lower, upper)
