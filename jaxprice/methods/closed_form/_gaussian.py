"""The normal distribution, in one variable and in two."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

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


@table
def _graded_rule() -> tuple[np.ndarray, np.ndarray]:
    """Gauss panels from 0 to 1, which widen as the integrand below fades."""
    edges, (points, weights) = (
        np.array([0.0, 0.05, 0.12, 0.2, 0.3, 0.45, 0.65, 1.0]),
        np.polynomial.legendre.leggauss(16),
    )
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (points + 1)).ravel(), (half * weights).ravel()


def both_below(first: Array, second: Array, angle: Array, sign: Array | float) -> Array:
    """The bivariate normal distribution, with a correlation of sign cos(angle).

    This is Sheppard's integral over the angle, taken in its logarithm so that a correlation near one is no harder.
    """
    shares, weights = _graded_rule()
    span = jnp.log(math.pi / 2 / angle)
    turn = math.pi / 2 * jnp.exp(-span * shares)
    h, k = first[..., None], sign * second[..., None]
    density = jnp.exp(-((h - k) ** 2) / (2 * jnp.sin(turn) ** 2) - h * k / (1 + jnp.cos(turn)))
    return normal_cdf(first) * normal_cdf(second) + sign * span / (2 * math.pi) * (density @ (weights * turn))
