"""How far, and how smoothly, the log spot spreads by maturity. Meshes are drawn from this; none of it is priced."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.methods.pde.one_factor._lamperti import local_spread
from jaxprice.models import OneFactorModel
from jaxprice.models._base import jump_cumulants
from jaxprice.models._jumps import Jumps


class Spread(NamedTuple):
    """Lengths in log(S / F) at maturity."""

    lower: Array  # passed with a probability under exp(-digits)
    upper: Array  # the same, with paths weighted by the spot, as a call weights them
    mean: Array
    total: Array  # the standard deviation
    diffusive: Array  # that of the paths with no jump
    drift: Array  # the mean of the paths with no jump


def spread(model: OneFactorModel, spot: Array, maturity: Array, digits: float, velocity: Array | float = 0.0) -> Spread:
    """The spread, with `lower` and `upper` bounding the whole path of log(S / F) + velocity t."""
    model, spot, maturity, velocity = jax.lax.stop_gradient((model, spot, maturity, velocity))
    variance, paths = local_spread(model, spot, maturity, velocity * maturity, digits)
    jump_mean, jump_variance = (maturity * cumulant for cumulant in jump_cumulants(model.jumps))
    travel = velocity * maturity
    if model.jumps is None:
        lower, upper = (_normal_reach(variance, push + variance / 2, digits) for push in (-travel, travel))
        compensator = jnp.zeros(())
    else:
        lower, upper = (_jump_reach(model.jumps, maturity, variance, travel, digits, side) for side in (-1, 1))
        compensator = model.jumps.compensator() * maturity
    if paths is not None:
        # How much further paths get than the spot's own volatility would take them.
        down = -paths.lower - _normal_reach(variance, variance / 2 - travel, digits)
        up = paths.upper - _normal_reach(variance, variance / 2 + travel, digits)
        least = -jnp.inf if model.jumps is None else 0.0
        lower, upper = lower + jnp.maximum(down, least), upper + jnp.maximum(up, least)
    # A martingale passes exp(digits) times its start with a probability under exp(-digits).
    upper = jnp.minimum(upper, digits + jnp.maximum(travel, 0.0))
    total = jnp.sqrt(variance + jump_variance)
    return Spread(-lower, upper, jump_mean - variance / 2, total, jnp.sqrt(variance), -variance / 2 - compensator)


def _normal_reach(variance: Array, push: Array, digits: float) -> Array:
    """The furthest that a Brownian path with total drift `push` gets."""
    width = jnp.sqrt(2 * digits * variance)
    against = push < -width / 2
    return jnp.where(against, width**2 / (-4 * jnp.where(against, push, -1.0)), push + width)


def _jump_reach(jumps: Jumps, maturity: Array, variance: Array, travel: Array, digits: float, side: int) -> Array:
    """Chernoff's bound on the running extreme, at the best of a range of exponents."""
    tilt = max(side, 0)
    total = variance + maturity * jumps.intensity * jumps.moments()[1]
    limit = side * jumps.strip()[tilt] - tilt
    trial = jnp.sqrt(2 * digits / total) * np.geomspace(0.01, 3.0, 24)
    exponent = trial / (1 + (trial / limit) ** 2) ** 0.5
    power = tilt + side * exponent
    growth = variance / 2 * power * (power - 1) + maturity * jumps.exponent(power) + side * exponent * travel
    bounds = (digits + jnp.maximum(growth, 0.0)) / exponent
    return jnp.min(jnp.where(jnp.isnan(bounds), jnp.inf, bounds))
