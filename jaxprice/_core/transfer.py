"""NumPy arrays to JAX's default device, with no compiling and little overhead."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array


def to_device(value: np.ndarray) -> Array:
    """`jax.device_put` of an array whose dtype JAX has, and which nothing will change: its memory may be shared."""
    return _putter(jax.config.jax_default_device)(value)  # type: ignore[attr-defined]


@functools.cache
def _putter(default_device: Any) -> Callable[[np.ndarray], Array]:
    """The last step of `jax.device_put` takes a fifth of its time. It is not public, so it is tried before use."""
    probe = np.arange(2, dtype="float32")
    usual = jax.device_put(probe)
    sharding, devices, aval = usual.sharding, list(usual.devices()), functools.lru_cache(256)(jax.core.ShapedArray)
    try:
        from jax._src.interpreters.pxla import batched_device_put

        def put(value: np.ndarray) -> Array:
            return batched_device_put(aval(value.shape, value.dtype), sharding, [value], devices, committed=False)

        quick = put(probe)
        if type(quick) is type(usual) and jax.typeof(quick) == jax.typeof(usual) and np.array_equal(quick, probe):
            return put
    except (ImportError, TypeError, ValueError, AttributeError):
        pass
    return jax.device_put
