"""One of two settings, chosen while the program runs.

A solve and the coarser one that checks it differ only in their sizes. With the coarser one's tables padded to the
other's shapes, both are one traced body, which halves the wait for the compiler.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Switch(eqx.Module):
    fine: Any = eqx.field(static=True)
    coarse: Any = eqx.field(static=True)
    is_coarse: Array


def finest(setting: Any) -> Any:
    """The value that sets the shapes."""
    return setting.fine if isinstance(setting, Switch) else setting


def chosen(setting: Any, build: Callable[[Any], Any] = lambda value: value) -> Any:
    """`build` of a plain value, or of the one that a `Switch` is set to. Both results must have the same shapes."""
    if not isinstance(setting, Switch):
        return build(setting)
    return either(setting.is_coarse, build(setting.fine), build(setting.coarse))


def either(is_coarse: Array, fine: Any, coarse: Any) -> Any:
    return jax.tree.map(lambda one, two: one if one is two else jnp.where(is_coarse, two, one), fine, coarse)


def mapped(fn: Callable[[Any], Any], items: Any, switch: Switch | None) -> tuple[Any, Any]:
    """`vmap` of `fn`, and the axes to map its result by. The `switch` in it, and so the tables it picks, stay one."""
    found = jax.vmap(fn)(items)
    if switch is None:
        return found, 0
    parts, structure = jax.tree.flatten(found, is_leaf=is_switch)
    own = [replace(part, is_coarse=switch.is_coarse) if is_switch(part) else part for part in parts]
    axes = [None if is_switch(part) else 0 for part in parts]
    return jax.tree.unflatten(structure, own), jax.tree.unflatten(structure, axes)


def is_switch(part: Any) -> bool:
    return isinstance(part, Switch)


def padded(table: Any, shape: tuple[int, ...], mode: Any = "constant") -> Any:
    """`table`, lengthened at the end of each axis."""
    if table.shape == shape:
        return table
    widths = [(0, whole - own) for whole, own in zip(shape, table.shape, strict=True)]
    return (np if isinstance(table, np.ndarray) else jnp).pad(table, widths, mode)
