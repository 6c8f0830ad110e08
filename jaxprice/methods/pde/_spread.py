"""How far, and how smoothly, the log spot spreads by maturity. Meshes are drawn from this; none of it is priced."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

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


def least_spread() -> float:
    """The standard deviation below which rounding hides the mesh. A smaller volatility is raised to it."""
    return float(jnp.finfo(jnp.result_type(float)).eps) ** 0.7


def spread(model: OneFactorModel, spot: Array, maturity: Array, digits: float, velocity: Array | float = 0.0) -> Spread:
    """The spread, with `lower` and `upper` bounding the whole path of log(S / F) + velocity t."""
    model, spot, maturity, velocity = jax.lax.stop_gradient((model, spot, maturity, velocity))
    variance = jnp.maximum(model.local_vol(spot, maturity / 2) ** 2 * maturity, least_spread() ** 2)
    jump_mean, jump_variance = (maturity * cumulant for cumulant in jump_cumulants(model.jumps))
    travel = velocity * maturity
    if model.jumps is None:
        lower, upper = (_normal_reach(variance, push + variance / 2, digits) for push in (-travel, travel))
        compensator = jnp.zeros(())
    else:
        lower, upper = (_jump_reach(model.jumps, maturity, variance, travel, digits, side) for side in (-1, 1))
        compensator = model.jumps.compensator() * maturity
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
