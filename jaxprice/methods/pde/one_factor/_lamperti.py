"""How far paths get when the volatility depends on the spot and on time. None of it is priced or differentiated.

Distances are in standard deviations by the Lamperti transform: the integral of dy over the local spread.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.grids._elements.panels import interpolate
from jaxprice.models import OneFactorModel

Variance = Callable[[Array, Array], Array]  # a year's variance at log spots y, at one time

_SAMPLES = 96  # on each side of the spot


def bounded_variance(vol: Array, maturity: Array) -> Array:
    """The square of `vol`, kept between sizes at which less, or more, changes no price."""
    eps, maturity = float(jnp.finfo(jnp.result_type(float)).eps), jax.lax.stop_gradient(maturity)
    most = jax.lax.rsqrt(eps * maturity)
    return jnp.maximum(jnp.where(jnp.abs(vol) > most, most, vol) ** 2, eps**1.4 / maturity)


def variance_of(model: OneFactorModel, origin: Callable[[Array], Array], maturity: Array) -> Variance:
    """The model's variance in y = log(spot / origin(time))."""

    def variance(y: Array, time: Array) -> Array:
        # The result is frozen, not the model: a user's function may close over traced values.
        vol = jax.lax.stop_gradient(model.local_vol(origin(time) * jnp.exp(y), time))
        return jnp.broadcast_to(bounded_variance(vol, maturity), jnp.shape(y))

    return variance


class Reach(NamedTuple):
    lower: Array  # passed with a probability under exp(-digits)
    upper: Array
    y: Array  # a table between them, and beyond
    variance: Array  # over the whole time, at each y
    distance: Array  # from where the drift alone takes the spot

    def spread_at(self, y: Array) -> Array:
        return jnp.exp(interpolate(y, self.y, jnp.log(self.variance)) / 2)

    def distance_at(self, y: Array) -> Array:
        return interpolate(y, self.y, self.distance)


def reach(variance: Variance, bounds: Array, total: Array, travel: Array, digits: float) -> Reach:
    """The reach over the periods between `bounds`, where the spot has variance `total` and drifts within `travel`."""
    scale = jnp.minimum(jnp.sqrt(total), 1.0) / 2
    offsets = scale * jnp.sinh(jnp.arcsinh(digits / scale) * np.linspace(0.0, 1.0, _SAMPLES))
    y = travel[:, None] + np.array([[-1.0], [1.0]]) * offsets
    table = jax.vmap(variance, (None, 0))(jnp.append(y, 0.0), (bounds[1:] + bounds[:-1]) / 2)
    # Where the volatility is undefined the domain goes on, so that the price shows it.
    table = jnp.where(jnp.isnan(table), 1e6, table)
    table, at_spot = table[:, :-1].reshape(-1, *y.shape), table[:, -1]
    mean = jnp.tensordot(jnp.diff(bounds), table, axes=1) * jnp.maximum(total / (jnp.diff(bounds) @ at_spot), 1.0)
    # A path could meet each level at its wildest, by the calendar or by the clock of the spot's own variance.
    by_clock = jnp.max(table / at_spot[:, None, None], axis=0) * total
    most = jnp.maximum(jnp.minimum(by_clock, jnp.max(table, axis=0) * bounds[-1]), mean)

    def distance(variance: Array) -> Array:
        steps = jnp.diff(offsets) * jax.lax.rsqrt(jnp.maximum(variance[:, 1:], variance[:, :-1]))
        return steps @ np.triu(np.ones((_SAMPLES - 1, _SAMPLES)), 1)

    # Half the offset allows for the drift of a logarithm. Past `digits` the spot is as good as zero, or out of any
    # martingale's reach. The travel counts twice, since paths may drift before or after they spread.
    ends = jnp.min(jnp.where(distance(most) ** 2 - offsets >= 2 * digits, offsets, digits), axis=1)
    rows = (jnp.concatenate([each[0, ::-1], each[1]]) for each in (y, mean, distance(mean)))
    return Reach(2 * travel[0] - ends[0], 2 * travel[1] + ends[1], *rows)


def clock(variance: Variance, maturity: Array) -> tuple[Array, Array]:
    """The variance at the spot up to maturity, and periods that are short where it gathers quickly."""
    shares = np.linspace(0.0, 1.0, 2049)
    rates = jax.vmap(variance, (None, 0))(jnp.zeros(()), maturity * (shares[1:] + shares[:-1]) / 2)
    gathered = np.tri(257, 256, -1) @ jnp.mean(rates.reshape(256, -1), axis=1)
    periods = interpolate(np.linspace(0.0, 2.0, 17), gathered / gathered[-1] + shares[::8], shares[::8])
    return maturity * jnp.mean(rates), maturity * periods


def spot_clock(model: OneFactorModel, spot: Array, maturity: Array) -> tuple[Array, Array]:
    """The variance at `spot` up to maturity, and the bounds of periods in which to sample the volatility."""
    variance = variance_of(model, lambda _: spot, maturity)
    if model.time_dependent:
        return clock(variance, maturity)
    return maturity * variance(jnp.zeros(()), maturity / 2), maturity * np.array([0.0, 1.0])


def local_reach(
    model: OneFactorModel, spot: Array, periods: Array, total: Array, travel: Array, digits: float
) -> Reach:
    """The reach from `spot`, given its `spot_clock`, if the drift moves the log spot by `travel`."""
    span = jnp.stack([jnp.minimum(travel, 0.0), jnp.maximum(travel, 0.0)])
    return reach(variance_of(model, lambda _: spot, periods[-1]), periods, total, span, digits)
