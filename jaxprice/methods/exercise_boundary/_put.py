"""The American put of strike 1, from its boundaries: the premium over the European, its error and the region."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.methods._base import Resolution
from jaxprice.methods.closed_form._black import short_black
from jaxprice.methods.exercise_boundary._edge import Edge, Rates, Sizes
from jaxprice.methods.exercise_boundary._premium import beyond, near_edge, premium_rule
from jaxprice.methods.exercise_boundary._solve import refine, solve_edge, solve_pair, solve_twice


def reported_shares() -> np.ndarray:
    """The times left at which the boundary is reported, as shares of the life."""
    return np.linspace(1.0, 0.0, 17) ** 2


class UnitPut(NamedTuple):
    """The value, its estimated error, and the log spots between which exercise is optimal at the reported times."""

    value: Array
    error: Array
    lower: Array
    upper: Array
    gap: Array  # the signed part of the error


def european(rates: Rates, x: Array, life: Array) -> Array:
    r, q, vol, _ = rates
    return jnp.exp(-r * life) * short_black(x + (r - q) * life, vol * jnp.sqrt(life), -1.0)


def _reported(edge: Edge, life: Array) -> Array:
    return jnp.append(edge.level(life * reported_shares()[:-1]), edge.rates.start)


def _compared(edge: Edge) -> Array:
    return edge.depth(edge.horizon * reported_shares()[:8])


def _error(change: Array, edge: Edge, shift: Array) -> Array:
    """The `change` in value as the `_compared` depths `shift`, and a floor in case it passes through zero here."""
    # What a shift of the boundary costs: the gain there, for the time that a path spends beside it.
    cost = edge.rates.gain(edge.depths[-1]) * jnp.exp(edge.last_level) * jnp.sqrt(edge.horizon) / edge.rates.vol
    return jnp.abs(change) + 1e-3 * cost * jnp.max(jnp.abs(shift))


def _either_side(edge: Edge, x: Array, shift: Array) -> Array:
    """A gap of twice gamma's jump, if `x` is so near the edge that the `shift` of its depths might pass it."""
    edge, shift = jax.lax.stop_gradient((edge, shift))
    jump = edge.rates.gain(edge.depths[-1]) * jnp.exp(edge.last_level) / edge.rates.vol**2
    away = x - edge.last_level
    return jnp.where(jnp.abs(away) < jnp.max(jnp.abs(shift)), 2 * jump * away**2, 0.0)


def _cut(edge: Edge, life: Array, sizes: Sizes) -> Array:
    """The error from holding the boundary still past its horizon."""
    return jnp.where(edge.horizon < life, edge.depths[-1] * np.exp(-sizes.digits), 0.0)


def one_boundary(rates: Rates, life: Array, sizes: Sizes, resolution: Resolution) -> tuple[Edge, Edge]:
    """What every spot shares in the usual case: the boundary, and a coarser one that starts it and checks it."""
    if resolution.compact:
        edge, rough = solve_twice(rates, life, sizes)
    else:
        rough = solve_edge(rates, life, sizes.coarser)
        edge = refine(rough, sizes)
    return edge, resolution.for_check(rough)


def under_one_boundary(edge: Edge, rough: Edge, x: Array, life: Array, sizes: Sizes, resolution: Resolution) -> UnitPut:
    """The usual case: exercise is optimal below a boundary."""

    def price(edge: Edge, rule: Any, x: Array, life: Array) -> tuple[Array, Array]:
        premium = beyond(edge, x, edge.rates.side, life, None, rule, sizes.digits)
        near, excess = near_edge(edge, x, life)
        return jnp.where(near, excess - jnp.expm1(x), european(edge.rates, x, life) + premium), _compared(edge)

    if resolution.compact:
        pair = [
            (each.padded(sizes.nodes)[2:], premium_rule(own.premium, sizes.premium))
            for each, own in ((edge, sizes), (rough, sizes.coarser))
        ]
        stacked = jax.tree.map(lambda *each: jnp.stack(each), *pair)
        values, depths = jax.vmap(lambda own, rule: price(Edge(*edge[:2], *own), rule, x, life))(*stacked)
    else:
        check = price(rough, premium_rule(sizes.coarser.premium), *resolution.for_check((x, life)))
        values, depths = zip(price(edge, premium_rule(sizes.premium), x, life), check, strict=True)  # type: ignore[assignment]
    upper = _reported(edge, life)
    change, shift, edge, life = jax.lax.stop_gradient((values[0] - values[1], depths[0] - depths[1], edge, life))
    # The error falls like the sixth power of the nodes. Only the third is relied on.
    share = 2 * (rough.depths.size / edge.depths.size) ** 3
    error = share * _error(change, edge, shift) + _cut(edge, life, sizes)
    gap = share * (values[0] - values[1]) + _either_side(edge, x, shift)
    return UnitPut(values[0], error, jnp.full_like(upper, -jnp.inf), upper, gap)


def between_two_boundaries(rates: Rates, x: Array, life: Array, sizes: Sizes, resolution: Resolution) -> UnitPut:
    """The case q < r < 0: exercise is optimal between two boundaries, which may meet."""

    def price(edges: Edge, opens: Array, x: Array, life: Array, sizes: Sizes) -> Array:
        side = jnp.where(x > jnp.mean(jax.vmap(lambda edge: edge.last_level)(edges)), 1.0, -1.0)
        upper, lower = jax.vmap(
            lambda edge: beyond(edge, x, side, life, opens, premium_rule(sizes.premium), sizes.digits)
        )(edges)
        near, excess = jax.vmap(lambda edge: near_edge(edge, x, life))(edges)
        held = european(jax.tree.map(lambda both: both[0], edges.rates), x, life) + side * (upper - lower)
        return jnp.where(jnp.all(near) & (opens >= life), jnp.sum(excess) - jnp.expm1(x), held)

    edges, opens = solve_pair(rates, life, sizes)
    value = price(edges, opens, x, life, sizes)
    upper, lower = jnp.where(
        life * reported_shares() <= opens, jax.vmap(lambda edge: _reported(edge, life))(edges), jnp.nan
    )
    fixed, edges, opens, x, life = resolution.for_check((value, edges, opens, x, life))
    finer = jax.vmap(lambda edge: refine(edge, sizes.finer))(edges)
    change = 1.5 * (fixed - price(finer, opens, x, life, sizes.finer))
    errors = jax.vmap(
        lambda a, b: _error(change, a, _compared(a) - _compared(b)) + _cut(a, jnp.minimum(life, opens), sizes)
    )(edges, finer)
    # A search for the meeting that failed leaves it far from the time solved for.
    lost = (opens < life) & (jnp.abs(jnp.log(opens / edges.horizon[0])) > 1e-2)
    sides = jax.vmap(lambda a, b: _either_side(a, x, 2 * (_compared(a) - _compared(b))))(edges, finer)
    gap = change + jnp.where(opens >= life, jnp.sum(sides), 0.0)
    return UnitPut(value, jnp.where(lost, jnp.inf, jnp.max(errors)), lower, upper, gap)
