"""Black's (1976) formula, and the normal distribution under it."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def epsilon() -> float:
    """The spacing of floats near 1, in JAX's current precision."""
    return float(jnp.finfo(jnp.result_type(float)).eps)


def normal_cdf(z: Array) -> Array:
    # Several times faster than `ndtr` on the CPU, and as accurate in the lower tail.
    return 0.5 * jax.lax.erfc(-z * math.sqrt(0.5))


def normal_pdf(z: Array) -> Array:
    return jnp.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


def mills_ratio(z: Array) -> Array:
    """normal_cdf(-z) / normal_pdf(z) for z >= 0, however large."""
    far = z > (30.0 if epsilon() < 1e-10 else 8.0)
    near = jnp.where(far, 0.0, z) * math.sqrt(0.5)
    inverse = 1 / jnp.where(far, z, 30.0)
    series = jnp.ones_like(inverse)
    for odd in (11, 9, 7, 5, 3, 1):
        series = 1 - odd * inverse**2 * series
    return jnp.where(far, inverse * series, math.sqrt(math.pi / 2) * jax.lax.erfc(near) * jnp.exp(near * near))


def log_ratio(top: Array, bottom: Array) -> Array:
    """log(top / bottom), to full relative precision even when the two are close."""
    up = top >= bottom
    size = jnp.log1p(jnp.where(up, top - bottom, bottom - top) / jnp.where(up, bottom, top))
    return jnp.where(up, size, -size)


def held_within(value: Array, lower: Any, upper: Any) -> Array:
    """`value`, moved inside bounds that only its numerical error can cross. Its derivatives are left alone."""
    frozen = jax.lax.stop_gradient(value)
    return jax.lax.stop_gradient(jnp.clip(value, lower, upper)) + (value - frozen)


def standardised(moneyness: Array, deviation: Array) -> tuple[Array, Array]:
    """Black's d1 and d2, with finite derivatives down to a deviation of zero."""
    centre = moneyness / (deviation + epsilon() ** 1.25)
    centre = jnp.where(jnp.abs(centre) > 1e3, jnp.sign(centre) * 1e3, centre)
    return centre + deviation / 2, centre - deviation / 2


@jax.custom_jvp
def black(moneyness: Array, deviation: Array, sign: Array | float) -> Array:
    """The undiscounted call (`sign` +1) or put (-1) over its strike.

    `moneyness` is log(forward / strike), and `deviation` is vol * sqrt(maturity).
    """
    d1, d2 = standardised(moneyness, deviation)
    return jnp.maximum(sign * (jnp.exp(moneyness) * normal_cdf(sign * d1) - normal_cdf(sign * d2)), 0.0)


@black.defjvp
def _black_slopes(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    # Plain differentiation leaves two terms of size 1 / deviation that cancel.
    moneyness, deviation, sign = primals
    d1, d2 = standardised(moneyness, deviation)
    delta = sign * jnp.exp(moneyness) * normal_cdf(sign * d1)
    return black(*primals), delta * tangents[0] + normal_pdf(d2) * tangents[1]


def black_digital(moneyness: Array, deviation: Array, sign: Array | float) -> Array:
    """The probability of ending above (`sign` +1) or below (-1) the strike."""
    return normal_cdf(sign * standardised(moneyness, deviation)[1])


def peak_density(distance: Array, deviation: Array) -> Array:
    """The normal density at `distance` from its mean: what an error in that distance costs a digital."""
    return normal_pdf(standardised(distance, deviation)[1] + deviation / 2) / (deviation + epsilon() ** 1.25)
