"""Black's (1976) formula, and the normal distribution under it."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon, own_arithmetic
from jaxprice._core.tables import table


def normal_cdf(z: Array) -> Array:
    # Several times faster than `ndtr` on the CPU, and as accurate in the lower tail.
    return 0.5 * jax.lax.erfc(-z * math.sqrt(0.5))


def normal_pdf(z: Array) -> Array:
    return jnp.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


@table
def _mills_polynomial() -> np.ndarray:
    """(z + 6) times Mills's ratio, in falling powers of (z - 4) / (z + 6), which runs from -1 to 1 for z above -1."""

    def scaled_ratio(t: float) -> float:
        z = (4 + 6 * t) / (1 - t)
        if z < 2:
            return (z + 6) * math.sqrt(math.pi / 2) * math.erfc(z * math.sqrt(0.5)) * math.exp(z * z / 2)
        return (z + 6) / functools.reduce(lambda rest, n: z + n / rest, range(200, 0, -1), z)

    # Many more samples than terms average the samples' rounding away.
    angles = np.pi * (np.arange(256) + 0.5) / 256
    values = np.array([scaled_ratio(t) for t in np.cos(angles)])
    turns = np.outer(np.arange(27), 2 * np.arange(256) + 1) % 1024
    series = np.array([math.fsum(row) for row in np.cos(np.pi * turns / 512) * values]) / 128
    series[0] /= 2
    return np.polynomial.chebyshev.cheb2poly(series)[::-1]


def _scaled_mills(t: Array) -> Array:
    return functools.reduce(lambda total, term: total * t + term, _mills_polynomial().tolist())


@jax.custom_jvp
def mills_ratio(z: Array) -> Array:
    """normal_cdf(-z) / normal_pdf(z) for z from -1 up, however large."""
    scale = 1 / (z + 6)
    return scale * _scaled_mills((z - 4) * scale)


mills_ratio.defjvps(lambda tangent, ratio, z: (z * ratio - 1) * tangent)


@jax.custom_jvp
def normal_pair(z: Array) -> tuple[Array, Array]:
    """The density and the distribution function, in a fraction of the time of `normal_cdf` on a large array."""
    density = normal_pdf(z)
    far = jnp.minimum(jnp.abs(z), 1e6)
    # Ending on a division keeps XLA from evaluating the polynomial again wherever the result is used.
    tail = density * _scaled_mills((far - 4) / (far + 6)) / (far + 6)
    return density, jnp.where(z < 0, tail, 1 - tail)


@normal_pair.defjvp
def _pair_slopes(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    density, _ = pair = normal_pair(*primals)
    return pair, (-primals[0] * density * tangents[0], density * tangents[0])


def log_ratio(top: Array, bottom: Array) -> Array:
    """log(top / bottom), to full relative precision even when the two are close."""
    up = top >= bottom
    size = jnp.log1p(jnp.where(up, top - bottom, bottom - top) / jnp.where(up, bottom, top))
    return jnp.where(up, size, -size)


def standardised(moneyness: Array, deviation: Array) -> tuple[Array, Array]:
    """Black's d1 and d2, with finite derivatives down to a deviation of zero."""
    centre = moneyness / (deviation + epsilon() ** 1.25)
    centre = jnp.where(jnp.abs(centre) > 1e3, jnp.sign(centre) * 1e3, centre)
    return centre + deviation / 2, centre - deviation / 2


def _black_by(cdf: Callable[[Array], Array]) -> Callable[[Array, Array, Array | float], Array]:
    @jax.custom_jvp
    def black(moneyness: Array, deviation: Array, sign: Array | float) -> Array:
        d1, d2 = standardised(moneyness, deviation)
        return jnp.maximum(sign * (jnp.exp(moneyness) * cdf(sign * d1) - cdf(sign * d2)), 0.0)

    @black.defjvp
    @own_arithmetic
    def slopes(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        # Plain differentiation leaves two terms of size 1 / deviation that cancel.
        moneyness, deviation, sign = primals
        d1, d2 = standardised(moneyness, deviation)
        delta = sign * jnp.exp(moneyness) * cdf(sign * d1)
        return black(*primals), delta * tangents[0] + normal_pdf(d2) * tangents[1]

    return black


# Of log(forward / strike), vol * sqrt(maturity) and a sign: the undiscounted call (+1) or put (-1) over its strike.
black = _black_by(normal_cdf)
# The same but for a few roundings, in a quarter of the kernels: for a solver of which it is a small part.
short_black = _black_by(lambda z: normal_pair(z)[1])


def black_digital(moneyness: Array, deviation: Array, sign: Array | float) -> Array:
    """The probability of ending above (`sign` +1) or below (-1) the strike."""
    return normal_cdf(sign * standardised(moneyness, deviation)[1])


def peak_density(distance: Array, deviation: Array) -> Array:
    """The normal density at `distance` from its mean: what an error in that distance costs a digital."""
    return normal_pdf(standardised(distance, deviation)[1] + deviation / 2) / (deviation + epsilon() ** 1.25)
