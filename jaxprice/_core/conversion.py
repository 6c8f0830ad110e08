"""From what a user passes (numbers, lists, NumPy, pandas or DLPack arrays) to arrays of JAX's current float type."""

import dataclasses
import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import float_type
from jaxprice._core.mistakes import NotNumbers, require_numbers
from jaxprice._core.modules import replaced
from jaxprice._core.tracing import is_bare
from jaxprice._core.transfer import to_device


def unmasked(value: Any, fill: float = math.nan) -> Any:
    """`value` with `fill` in place of whatever NumPy masks, in nested lists too."""
    if isinstance(value, list | tuple):
        return [part if isinstance(part, float | int) else unmasked(part, fill) for part in value]
    return np.ma.filled(value.astype(float), fill) if isinstance(value, np.ma.MaskedArray) else value


def as_array(value: Any, name: str | None = None) -> Array:
    """Convert a number, list, NumPy, pandas or DLPack array to JAX's current float type. Masked entries become NaN."""
    if type(value) in (float, int) and is_bare():
        return to_device(np.array(value, float_type()))
    return _placed(as_numbers(value, name))


def as_list(value: Any) -> Array:
    """Convert a list of dates or levels; a single number is a list of one."""
    numbers = as_numbers(value)
    return _placed(numbers if numbers.ndim else numbers.reshape(1))


def as_numbers(value: Any, name: str | None = None) -> Array | np.ndarray:
    """What `as_array` gives, but in NumPy if it can be, where reshaping it compiles nothing."""
    require_numbers(value, name)
    value = unmasked(value)
    if not isinstance(value, jax.Array | np.ndarray | np.generic | int | float):
        if hasattr(value, "to_numpy"):
            value = value.to_numpy(dtype=float, na_value=np.nan)
        elif hasattr(value, "__dlpack__"):
            value = jnp.from_dlpack(value)
        elif isinstance(value, range):
            value = list(value)
    if isinstance(value, jax.Array):
        if value.dtype == float_type() and not jax.typeof(value).weak_type:
            return value
        movable = is_bare() and not isinstance(value, jax.core.Tracer) and not value.committed
    else:
        movable = is_bare()
    if movable and (plain := np.asarray(value)).dtype.kind in "fiub":
        with np.errstate(over="ignore"):
            return np.array(plain, float_type(), order="C")
    return jnp.asarray(value, dtype=float)


def _placed(numbers: Array | np.ndarray) -> Array:
    return to_device(numbers) if isinstance(numbers, np.ndarray) else numbers


def broadcast(numbers: Array | np.ndarray, shape: tuple[int, ...]) -> Array | np.ndarray:
    """`broadcast_to`, in NumPy if the numbers are there."""
    return np.broadcast_to(numbers, shape) if isinstance(numbers, np.ndarray) else jnp.broadcast_to(numbers, shape)


def as_declared(tree: Any) -> Any:
    """`tree` with each numeric field as a float array, as its constructor would have left it.

    `eqx.tree_at` and `jax.tree.map` skip the constructor. A Python float left by them would not be fitted, and an
    integer would have no derivative.
    """
    if type(tree) is tuple:
        return tuple(map(as_declared, tree))
    if (fields := _numeric_fields(type(tree))) is None:
        return tree
    changed, members, floats = {}, vars(tree), float_type()
    for name, convert, is_float in fields:
        old = new = members[name] if name in members else getattr(tree, name)
        if _numeric_fields(type(old)) is not None:
            new = as_declared(old)
        elif convert is not None:
            try:
                new = old if old is None or (_is_jax_array(type(old)) and old.dtype == floats) else convert(old)
            except NotNumbers as error:
                raise NotNumbers(old, error.culprit, f"{type(tree).__name__}.{name}") from None
        elif is_float and isinstance(old, int | jax.Array | np.ndarray | np.generic) and not eqx.is_inexact_array(old):
            new = as_array(old)
        if new is not old:
            changed[name] = new
    return replaced(tree, **changed) if changed else tree


_by_class: Any = functools.cache


@_by_class
def _is_jax_array(kind: Any) -> bool:
    return issubclass(kind, jax.Array | jax.core.Tracer)


@_by_class
def _numeric_fields(kind: Any) -> list[tuple[str, Any, bool]] | None:
    """For each field of a module that is not static: its name, the converter to apply again, and if it is a float."""
    if not issubclass(kind, eqx.Module):
        return None
    found = []
    for field in dataclasses.fields(kind):
        convert = field.metadata.get("converter")
        # A user's converter may rescale its argument, so it cannot be applied twice.
        ours = "range" in field.metadata and getattr(convert, "__module__", "").startswith("jaxprice.")
        if not field.metadata.get("static"):
            found.append((field.name, convert if ours else None, field.type in (float, "float")))
    return found
