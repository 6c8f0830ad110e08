"""The former name of `numpy_or_jax`."""

from jaxprice._core.numpy_or_jax import module_of

__all__ = ["module_of"]
