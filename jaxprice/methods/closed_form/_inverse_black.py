"""Black's formula inverted, to full precision in a fixed number of steps.

The out-of-the-money value and its distance from the upper bound are both log-concave in the deviation. Whichever is
smaller is matched in logarithms by Householder's fourth-order method, in the manner of Jaeckel (2015).
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice.methods.closed_form._black import standardised
from jaxprice.methods.closed_form._gaussian import mills_ratio, normal_cdf, normal_pdf

_STEPS = 3


def black_bounds(moneyness: Array, sign: Array | float) -> tuple[Array, Array]:
    """The values of `black` at a deviation of zero and of infinity."""
    return jnp.maximum(sign * jnp.expm1(moneyness), 0.0), jnp.where(sign > 0, jnp.exp(moneyness), 1.0)


@jax.custom_jvp
def inverse_black(value: Array, moneyness: Array, sign: Array | float) -> Array:
    """The deviation at which `black` gives `value`, which must lie strictly within `black_bounds`."""
    lower, upper = black_bounds(moneyness, sign)
    side = jnp.where(value - lower < upper - value, 1.0, -1.0)
    target = jnp.minimum(value - lower, upper - value) * jnp.exp(-moneyness / 2)
    target = jnp.maximum(target, 4 * jnp.finfo(target.dtype).tiny)
    distance = jnp.abs(moneyness)

    # The start solves the leading exponential, exp(-(h^2 + t^2) / 2) = 2 target, or the slope at the money.
    level = jnp.maximum(-jnp.log(2 * target), distance / 2)
    larger = 2 * jnp.sqrt(level + jnp.sqrt((level - distance / 2) * (level + distance / 2)))
    linear = math.sqrt(2 * math.pi) * target
    wing = distance * jax.lax.rsqrt(2 * jnp.log1p(0.4 * distance / target) + 1)
    start = jnp.where(side > 0, jnp.maximum(jnp.maximum(2 * distance / (larger + 1e-30), wing), linear), larger)
    start = jnp.where(side > 0, start, jnp.maximum(start, 1.35))

    def improve(deviation: Array, _: None) -> tuple[Array, None]:
        h, t = distance / deviation, deviation / 2
        ratio = _over_vega(h, t, side)
        miss = jnp.log(ratio / (math.sqrt(2 * math.pi) * target)) - (h * h + t * t) / 2
        slope = side * deviation / ratio
        second = 1 + h * h - t * t - slope
        third = second * (second - slope) - 2 * (h * h + t * t)
        newton = -miss / slope
        speedup = (1 + second * newton / 2) / (1 + newton * (second + third * newton / 6))
        return deviation * jnp.exp(newton * jnp.clip(speedup, 0.4, 2.5)), None

    return jax.lax.scan(improve, start, length=_STEPS)[0]


def _over_vega(h: Array, t: Array, side: Array) -> Array:
    """The value (`side` +1), or its distance from the upper bound (-1), over vega."""
    narrow = (t < 0.1) & (side > 0)
    first = mills_ratio(jnp.where(narrow, h, jnp.maximum(side * (h - t), -1.0)))
    # For small t the difference of two ratios cancels, so it is expanded about h instead.
    even, odd, power, series = first, 1 - h * first, 2 * t, 0.0 * t
    for n in range(1, 13, 2):
        series += power * odd
        even = n * even - h * odd
        odd = (n + 1) * odd - h * even
        power *= t * t * (1 / ((n + 1) * (n + 2)))
    return jnp.where(narrow, series, first - side * mills_ratio(h + t))


@inverse_black.defjvp
@own_arithmetic
def _inverse_slopes(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    _, moneyness, sign = primals
    deviation = inverse_black(*primals)
    d1, d2 = standardised(moneyness, deviation)
    delta = sign * jnp.exp(moneyness) * normal_cdf(sign * d1)
    vega = jnp.maximum(normal_pdf(d2), jnp.finfo(d2.dtype).tiny)
    return deviation, (tangents[0] - delta * tangents[1]) / vega
