"""The early-exercise premium of a put of strike 1: interest less dividends, earned inside the exercise region."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.switch import padded
from jaxprice.grids._barycentric import gauss_legendre
from jaxprice.methods.closed_form._gaussian import normal_pair
from jaxprice.methods.exercise_boundary._edge import Edge, Rates

# Within this share of the boundary layer the integrand is too steep for its quadrature, and a series takes over.
_NEAR = 2e-3


def _layer(rates: Rates, life: Array) -> Array:
    """The distance from the boundary over which the value changes its shape."""
    return 1 / jnp.maximum(jnp.maximum(1 / (rates.vol * jnp.sqrt(life)), jnp.abs(rates.drift) / rates.vol**2), 1.0)


def _window(edge: Edge, x: Array, side: Array, life: Array, digits: float) -> tuple[Array, Array, Array]:
    """The roots of the times from today between which the spot may or may not be past the edge.

    Before them it surely is not. After them it surely is if the flag is set, and otherwise surely is not.
    """
    rates, reach = edge.rates, (2 * digits) ** 0.5
    today, last = (side * (x - at) / rates.vol for at in (edge.level(life), rates.start))
    today = jnp.maximum(today, 1e-5 * _layer(rates, life) / rates.vol)
    drifts = side * (rates.drift + jnp.array([0.0, 1.0]) * rates.vol**2) / rates.vol
    # A boundary is convex, so its chord bounds how fast it nears the spot.
    least = jnp.min(drifts) + jnp.minimum(last - today, 0.0) / life
    square = reach**2 - 4 * today * least
    root = jnp.sqrt(jnp.maximum(square, 0.0))
    first = 2 * today / (reach + root)
    gone = jnp.maximum(first, (reach + root) / (2 * least))
    most, farthest = jnp.max(drifts), jnp.maximum(today, last)
    arrived = (reach + jnp.sqrt(reach**2 - 4 * farthest * most)) / (-2 * most)
    return first, jnp.where(least > 0, gone, jnp.where(most < 0, arrived, jnp.inf)), most < 0


def premium_rule(points: int, size: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights for `beyond`, padded to `size`."""
    nodes, weights = (padded(part, (size or points,)) for part in gauss_legendre(points))
    # The points are drawn towards maturity, where the boundary has a logarithmic singularity.
    return (nodes + 1) * (nodes + 3) / 8, weights * (nodes + 2) / 4


def beyond(edge: Edge, x: Array, side: Array, life: Array, opens: Array | None, rule: Any, digits: float) -> Array:
    """The gains made past an edge, as seen from a log spot `x` above it (`side` 1) or below it (-1).

    Only the last `opens` years before maturity count, if that is given. The time from today is life / cosh(t)^2, which
    is logarithmic for a spot close to the edge and takes out the square root of the edge at maturity.
    """
    r, q, vol, _ = edge.rates
    first, last, arrives = _window(*jax.lax.stop_gradient((edge, x, side, life)), digits)
    ends = jax.lax.stop_gradient(jnp.arccosh(jnp.maximum(jnp.sqrt(life) / jnp.stack([last, first]), 1.0)))
    if opens is not None:
        closed = opens < life
        ends = jnp.where(closed, jnp.minimum(ends, jnp.arctanh(jnp.sqrt(jnp.where(closed, opens / life, 0.5)))), ends)
    nodes, weights = rule
    length = ends[1] - ends[0]
    decay = jnp.exp(-ends[0] - length * nodes)
    tanh = 2 / (1 + decay**2) - 1
    sech = decay * (1 + tanh)
    time, spread = life * sech**2, vol * jnp.sqrt(life) * sech
    d = (x - edge.level(life * (tanh**2 + epsilon() ** 2)) + edge.rates.drift * time) / spread
    interest, dividends = normal_pair(-side * (d + np.array([[0.0], [1.0]]) * spread))[1]
    gains = r * jnp.exp(-r * time) * interest - q * jnp.exp(x - q * time) * dividends
    # The quadrature covers the `_window`. After it the spot is surely on one side, and the gains have a formula.
    uncertain = 2 * length * jnp.dot(gains * time * tanh, weights)
    rest = life * jnp.tanh(ends[0]) ** 2
    certain = jnp.exp(-r * life) * jnp.expm1(r * rest) - jnp.exp(x - q * life) * jnp.expm1(q * rest)
    return uncertain + jnp.where(arrives, certain, 0.0)


def near_edge(edge: Edge, x: Array, life: Array) -> tuple[Array, Array]:
    """Whether `x` is close to the edge or past it, and the value less the payoff there, from the PDE's power series."""
    rates = edge.rates
    at, speed = edge.last_level, -rates.side * edge.last_speed
    gap = x - at
    near = rates.side * gap < _NEAR * _layer(rates, life)
    gap = jnp.where(near & (rates.side * gap > 0), gap, 0.0)
    second = rates.gain(edge.depths[-1]) * jnp.exp(at) / rates.vol**2
    third = -(rates.dividend_yield * jnp.exp(at) + 2 * second * (rates.drift + speed)) * gap / (3 * rates.vol**2)
    return near, gap**2 * (second + third)
