"""Allowing for rounding in the current precision."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def epsilon() -> float:
    """The spacing of floats near 1, in JAX's current precision."""
    return float(jnp.finfo(jnp.result_type(float)).eps)


def held_within(value: Array, lower: Any, upper: Any) -> Array:
    """`value`, moved inside bounds that only its numerical error can cross. Its derivatives are left alone."""
    frozen = jax.lax.stop_gradient(value)
    return jax.lax.stop_gradient(jnp.clip(value, lower, upper)) + (value - frozen)
