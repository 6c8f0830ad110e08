"""Integrals of f(u) exp(i u x) over panels, whose cost and accuracy do not depend on how fast exp(i u x) turns.

On each panel f is expanded in Legendre polynomials, whose Fourier transforms are spherical Bessel functions
(Bakhvalov and Vasil'eva 1968).
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.fast_complex import cos_sin, squared_size
from jaxprice._core.tables import table

# The recurrence for the Bessel functions cancels below this argument, and their power series above it.
_SWITCH = 3.0
_SERIES_TERMS = 13


class _Tables(NamedTuple):
    nodes: np.ndarray
    transform: np.ndarray  # values at the nodes -> 2 i^k times the k-th Legendre coefficient
    series: np.ndarray  # row k: j_k(w) / w^k in falling powers of w^2


@table
def _tables(size: int) -> _Tables:
    nodes, weights = np.polynomial.legendre.leggauss(size)
    k = np.arange(size)
    transform = np.polynomial.legendre.legvander(nodes, size - 1) * weights[:, None] * (2 * k + 1) * 1j**k
    series = [1 / np.cumprod(2.0 * k + 1)]
    for m in range(1, _SERIES_TERMS):
        series.append(-series[-1] / (2 * m * (2 * k + 2 * m + 1)))
    return _Tables(nodes, transform, np.transpose(series[::-1]))


def _bessel(w: Array, size: int) -> Array:
    """The spherical Bessel functions of orders below `size`, on a new first axis.

    Past the argument the recurrence loses digits, but more slowly than the Legendre coefficients fall.
    """
    small = jnp.abs(w) < _SWITCH
    z = jnp.where(small, w, 1 / w)

    def next_order(state: tuple[Array, Array], row: Any) -> tuple[tuple[Array, Array], Array]:
        # For large w this is the Bessel recurrence. For small w, `this` holds w^n, which the power series multiplies.
        (last, this), (odd, series) = state, row
        factor = functools.reduce(lambda total, term: total * (z * z) + term, series)
        return (this, jnp.where(small, z * this, odd * z * this - last)), jnp.where(small, factor * this, this)

    cos, sin = cos_sin(w)
    start = z * cos, jnp.where(small, 1.0, z * sin)
    return jax.lax.scan(next_order, start, (2.0 * np.arange(size) + 1, _tables(size).series))[1]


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
        """The real part of the integral of f(u) exp(i u x), and each panel's error, for one `x`.

        `values` holds f exp(-i turn offset) at the nodes: without each panel's own `turn`, f is smoother.
        """
        frozen = jax.lax.stop_gradient(x)
        w = (frozen + turn) * self.half
        bessel = _bessel(w, self.size).T
        weights = tuple((self.half * part)[:, None] * bessel for part in cos_sin(frozen * self.centre))
        return _integral(values, x, weights, self.centre, self.half), self._error(values, jnp.abs(w))

    def _error(self, values: Array, w: Array) -> Array:
        sizes = squared_size(jax.lax.stop_gradient(values) @ _tables(self.size).transform[:, -6:])
        tail, before = jnp.sqrt(2 * sizes.reshape(-1, 3, 2).sum(-1)).T[::-2]
        # The error is the first neglected Legendre terms. They integrate to almost nothing unless exp(i u x) oscillates
        # about as fast as they do, so they are discounted, but only if the coefficients are seen to be falling.
        falling = tail / jnp.maximum(before, jnp.finfo(w.dtype).tiny)
        resonance = 0.1 * jnp.minimum((w / self.size) ** 4, self.size / w)
        return self.half * tail * jnp.minimum(2 * falling + resonance + 0.005, 1.0)


def _dot(values: Array, weights: tuple[Array, ...]) -> Array:
    coefficients = values @ _tables(values.shape[-1]).transform
    return jnp.vdot(weights[0], coefficients.real) - jnp.vdot(weights[1], coefficients.imag)


@jax.custom_jvp
def _integral(values: Array, x: Array, weights: tuple[Array, ...], centre: Array, half: Array) -> Array:
    """The integral at `x`, for which `weights` were made."""
    return _dot(values, weights)


@functools.partial(_integral.defjvp, symbolic_zeros=True)
@own_arithmetic
def _integral_slopes(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    # A derivative in x is the same integral of i u f, so delta and gamma reuse the weights.
    values, x, weights, centre, half = primals
    slope = jnp.zeros_like(x)
    if not isinstance(tangents[0], SymbolicZero):
        slope += _dot(tangents[0], _following(x, weights, centre, half))
    if not isinstance(tangents[1], SymbolicZero):
        u = centre[:, None] + Panels(centre, half, values.shape[-1]).offsets
        slope += _integral(1j * u * values, *primals[1:]) * tangents[1]
    return _integral(*primals), slope


@jax.custom_jvp
def _following(x: Array, weights: tuple[Array, ...], centre: Array, half: Array) -> tuple[Array, ...]:
    """`weights` as a function of `x`, for mixed derivatives. Reverse mode would drop a rule that a tangent enters."""
    return weights


@_following.defjvp
@own_arithmetic
def _following_slopes(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    weights, (centre, half) = _following(*primals), primals[2:]
    nodes, transform, _ = _tables(weights[0].shape[-1])
    times_node = np.linalg.solve(transform, nodes[:, None] * transform).T
    joined = jax.lax.complex(*weights)
    slope = 1j * (centre[:, None] * joined + half[:, None] * (joined @ times_node))
    return weights, (slope.real * tangents[0], slope.imag * tangents[0])
