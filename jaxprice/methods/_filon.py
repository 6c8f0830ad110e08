"""Integrals of f(u) exp(i u x) over panels, whose cost and accuracy do not depend on how fast exp(i u x) turns.

On each panel f is expanded in Legendre polynomials, whose Fourier transforms are spherical Bessel functions
(Bakhvalov and Vasil'eva 1968).
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

# The closed forms of the Bessel functions cancel below this argument, and their power series above it.
_SWITCH = 3.0
_SERIES_TERMS = 13


class _Tables(NamedTuple):
    nodes: np.ndarray
    transform: np.ndarray  # values at the nodes -> 2 i^k times the k-th Legendre coefficient
    series: np.ndarray  # j_k(w) / w^k in powers of w^2
    sine: np.ndarray  # the factors of sin(w) and cos(w) in j_k(w), in powers of 1 / w^2, less one or two of 1 / w
    cosine: np.ndarray


@functools.cache
def _tables(size: int) -> _Tables:
    nodes, weights = np.polynomial.legendre.leggauss(size)
    k = np.arange(size)
    transform = np.polynomial.legendre.legvander(nodes, size - 1) * weights[:, None] * (2 * k + 1) * 1j**k
    series = [1 / np.cumprod(2.0 * k + 1)]
    for m in range(1, _SERIES_TERMS):
        series.append(-series[-1] / (2 * m * (2 * k + 2 * m + 1)))
    rising = np.zeros((size, size + 1), complex)  # j_k(w) = Re(exp(i w) * this polynomial in 1 / w)
    rising[0, 1], rising[1, 1:3] = -1j, (-1, -1j)
    for n in range(1, size - 1):
        rising[n + 1] = (2 * n + 1) * np.roll(rising[n], 1) - rising[n - 1]
    odd = (k % 2 == 1)[:, None]
    sine = np.where(odd, -rising.imag[:, 2::2], -rising.imag[:, 1::2])
    cosine = np.where(odd, rising.real[:, 1::2], rising.real[:, 2::2])
    return _Tables(nodes, transform, np.array(series), sine.T, cosine.T)


def _horner(coefficients: np.ndarray, z: Array) -> Array:
    return functools.reduce(lambda total, row: total * z + row, coefficients[-2::-1], jnp.asarray(coefficients[-1]))


def _bessel(w: Array, size: int) -> Array:
    """The spherical Bessel functions of orders below `size`, on a new last axis."""
    tables, k, w = _tables(size), np.arange(size), w[..., None]
    small = jnp.abs(w) < _SWITCH
    z = jnp.where(small, w, 1 / w)
    power = math.prod(jnp.where((k >> bit) & 1, z ** (1 << bit), 1.0) for bit in range((size - 1).bit_length()))
    odd = k % 2 == 1
    sine, cosine = jnp.sin(w) * z * jnp.where(odd, z, 1.0), jnp.cos(w) * z * jnp.where(odd, 1.0, z)
    large = sine * _horner(tables.sine, z * z) + cosine * _horner(tables.cosine, z * z)
    return jnp.where(small, power * _horner(tables.series, z * z), large)


class Panels(NamedTuple):
    """Intervals with `size` Gauss nodes each. They are constants to differentiation."""

    centre: Array
    half: Array
    size: int

    @property
    def offsets(self) -> Array:
        """The nodes, from each panel's centre."""
        return self.half[:, None] * _tables(self.size).nodes

    def integrate(self, values: Array, turn: Array, x: Array) -> tuple[Array, Array]:
        """The real part of the integral of f(u) exp(i u x), and its error, for one `x`.

        `values` holds f exp(-i turn offset) at the nodes: taking off each panel's own `turn` leaves a smoother function.
        """
        frozen = jax.lax.stop_gradient(x)
        w = (frozen + turn) * self.half
        bessel = self.half[:, None] * _bessel(w, self.size)
        phase = (frozen * self.centre)[:, None]
        weights = jnp.stack([jnp.cos(phase) * bessel, -jnp.sin(phase) * bessel])
        return _integral(values, x, weights, self.centre[:, None] + self.offsets), self._error(values, jnp.abs(w))

    def _error(self, values: Array, w: Array) -> Array:
        last = jnp.abs(jax.lax.stop_gradient(values) @ _tables(self.size).transform[:, -6:])
        tail, before = last[:, 4] + last[:, 5], last[:, 0] + last[:, 1]
        # The first neglected polynomials barely reach the integral unless exp(i u x) turns about as fast as they do.
        # That holds only as far as the coefficients are seen to fall.
        falling = tail / jnp.maximum(before, jnp.finfo(w.dtype).tiny)
        resonance = 0.1 * jnp.minimum((w / self.size) ** 4, self.size / w)
        return jnp.sum(self.half * tail * jnp.minimum(falling + resonance, 1.0))


def _dot(values: Array, weights: Array) -> Array:
    coefficients = values @ _tables(values.shape[-1]).transform
    return jnp.vdot(weights, jnp.stack([coefficients.real, coefficients.imag]))


@jax.custom_jvp
def _integral(values: Array, x: Array, weights: Array, nodes: Array) -> Array:
    """The integral at `x`, for which `weights` were made."""
    return _dot(values, weights)


def _integral_slopes(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    # A derivative in x is the same integral of i u f, so every Greek of every order reuses the weights.
    values, x, weights, nodes = primals
    slope = jnp.zeros_like(x)
    if not isinstance(tangents[0], SymbolicZero):
        slope += _integral(tangents[0], x, weights, nodes)
    if not isinstance(tangents[1], SymbolicZero):
        slope += _integral(1j * nodes * values, x, weights, nodes) * tangents[1]
    return _integral(*primals), slope


_integral.defjvp(_integral_slopes, symbolic_zeros=True)
