"""The current precision, and the rules of arithmetic that the library computes under."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_Fn = TypeVar("_Fn", bound=Callable[..., Any])
_FLOATS = np.dtype("float32"), np.dtype("float64")


def own_arithmetic(fn: _Fn) -> _Fn:
    """Trace `fn` with NumPy's broadcasting and promotion and with exact matrix products, whatever the caller has set.

    Accelerators multiply float32 matrices in fewer bits by default. JAX traces a custom derivative rule later, when
    the function that used it has returned, so each rule needs this decorator too.
    """

    @functools.wraps(fn)
    def wrapped(*args: Any, **kwargs: Any) -> Any:
        with (
            jax.default_matmul_precision("highest"),
            jax.numpy_dtype_promotion("standard"),
            jax.numpy_rank_promotion("allow"),
        ):
            return fn(*args, **kwargs)

    return cast(_Fn, wrapped)


def in_float64() -> bool:
    return jax.config.jax_enable_x64  # type: ignore[attr-defined]


def float_type() -> np.dtype:
    return _FLOATS[in_float64()]


def epsilon() -> float:
    """The spacing of floats near 1, in JAX's current precision."""
    return float(np.finfo(float_type()).eps)


def date_slack() -> float:
    """The share by which two counts of one date may differ, as `12 * (1 / 12)` and `1` may."""
    return max(1e-10, 4 * epsilon())


def held_within(value: Array, lower: Any, upper: Any) -> Array:
    """`value`, moved inside bounds that only its numerical error can cross. Its derivatives are left alone."""
    frozen = jax.lax.stop_gradient(value)
    return jax.lax.stop_gradient(jnp.clip(value, lower, upper)) + (value - frozen)


@jax.custom_jvp
def kept(z: Array) -> Array:
    """`z`, computed once. XLA repeats a chain of cheap operations wherever its result is used, but never a division."""
    if jnp.iscomplexobj(z):
        return jax.lax.complex(kept(z.real), kept(z.imag))
    return z / jnp.where(z == z, 1.0, z)


kept.defjvps(lambda tangent, value, z: tangent)


@jax.custom_jvp
def kept_with_slopes(x: Array) -> Array:
    """`kept`, for a real number, or rows of a few dozen, whose derivatives are each to be computed once too."""
    return kept(x)


@kept_with_slopes.defjvp
@own_arithmetic
def _kept_slopes(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # A derivative must stay linear, and the one linear operation that XLA never repeats is a product of matrices.
    (slope,) = tangents
    rows = slope if slope.ndim else slope * jnp.array([1.0, 0.0])
    rows = rows @ jnp.eye(rows.shape[-1], dtype=rows.dtype)
    return kept_with_slopes(*primals), rows if slope.ndim else rows[0]
