"""Complex functions for characteristic functions, several times faster under XLA than the general ones.

They do without the guards for huge and infinite arguments. Each is differentiated once, by formula, rather than once
for each direction of a Jacobian.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import kept, own_arithmetic

_Function = Callable[[Array], Array]


def _with_slope(slope: Callable[[Array, Array], Array]) -> Callable[[_Function], _Function]:
    """Give a function the derivative `slope(argument, value)`."""

    def decorate(fn: _Function) -> _Function:
        wrapped = jax.custom_jvp(fn)
        wrapped.defjvps(own_arithmetic(lambda tangent, value, z: slope(z, value) * tangent))
        return wrapped

    return decorate


def squared_size(z: Array) -> Array:
    return z.real**2 + z.imag**2


def cos_sin(angle: Array) -> tuple[Array, Array]:
    half = kept(jnp.tan(angle / 2))
    scale = 1 / (1 + half * half)
    return (1 - half * half) * scale, 2 * half * scale


@_with_slope(lambda z, value: -value * value)
def reciprocal(z: Array) -> Array:
    scale = 1 / squared_size(z)
    return jax.lax.complex(z.real * scale, -z.imag * scale)


@_with_slope(lambda z, value: value)
def exp(z: Array) -> Array:
    size, (cos, sin) = jnp.exp(z.real), cos_sin(z.imag)
    return jax.lax.complex(size * cos, size * sin)


@_with_slope(lambda z, value: value + 1)
def expm1(z: Array) -> Array:
    growth, half = jnp.expm1(z.real), kept(jnp.tan(z.imag / 2))
    sin = (1 + growth) * 2 * half * (1 / (1 + half * half))
    return jax.lax.complex(growth - half * sin, sin)


@_with_slope(lambda z, value: reciprocal(1 + z))
def log1p(z: Array) -> Array:
    return jax.lax.complex(0.5 * jnp.log1p(2 * z.real + squared_size(z)), jnp.arctan2(z.imag, 1 + z.real))


@_with_slope(lambda z, value: 0.5 * reciprocal(value))
def sqrt(z: Array) -> Array:
    larger = jnp.sqrt(0.5 * (jnp.sqrt(squared_size(z)) + jnp.abs(z.real)))
    smaller = 0.5 * z.imag / jnp.where(larger > 0, larger, 1.0)
    right = z.real >= 0
    real = jnp.where(right, larger, jnp.abs(smaller))
    return kept(jax.lax.complex(real, jnp.where(right, smaller, jnp.copysign(larger, z.imag))))
