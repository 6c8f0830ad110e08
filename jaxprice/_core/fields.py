"""Numeric fields of the immutable objects: conversion, valid ranges, and whether they broadcast."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# A field is read as an array, but may be given as anything that `as_array` takes.
Numbers = Array | Any


def as_array(value: Any, dtype: Any = float) -> Array:
    """Convert a number, list, NumPy, pandas or DLPack array to JAX's current float type."""
    if getattr(getattr(value, "dtype", None), "kind", None) in ("m", "M"):
        raise ValueError(f"times are numbers of years, got {value.dtype}; divide a span by 365 days")
    if not isinstance(value, jax.Array | np.ndarray | np.generic | int | float):
        if hasattr(value, "to_numpy"):
            value = value.to_numpy(dtype=dtype, **({"na_value": np.nan} if dtype is float else {}))
        elif hasattr(value, "__dlpack__"):
            value = jnp.from_dlpack(value)
        elif isinstance(value, range):
            value = list(value)
        elif value is None or isinstance(value, str | bytes):
            raise ValueError(f"expected a number or an array of numbers, got {value!r}")
    return jnp.asarray(value, dtype=dtype)


def as_list(value: Any) -> Array:
    """Convert a list of dates or levels; a single number is a list of one."""
    return jnp.atleast_1d(as_array(value))


def optional(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: None if value is None else convert(value)


class Range(NamedTuple):
    """The finite values a field may take. `usual` is the size past which it looks like a percentage."""

    lower: float = -math.inf
    upper: float = math.inf
    strict: bool = False
    usual: float = math.inf

    def holds(self, value: Array) -> Array:
        above = value > self.lower if self.strict else value >= self.lower
        return jnp.isfinite(value) & above & (value <= self.upper)

    @property
    def harmless(self) -> float:
        """A valid value to compute with in place of a bad one."""
        if math.isfinite(self.lower):
            return (self.lower + self.upper) / 2 if math.isfinite(self.upper) else self.lower + 1
        return min(0.0, self.upper)

    def __str__(self) -> str:
        limits = ["finite"]
        if math.isfinite(self.lower):
            limits.append(f"{'above' if self.strict else 'at least'} {self.lower:g}")
        if math.isfinite(self.upper):
            limits.append(f"at most {self.upper:g}")
        return " and ".join(limits)


def parameter(
    lower: float = -math.inf,
    upper: float = math.inf,
    *,
    strict: bool = False,
    usual: float = math.inf,
    converter: Callable[[Any], Any] = as_array,
    **options: Any,
) -> Any:
    """Declare a numeric field that broadcasts and is valid from `lower` (excluded if `strict`) to `upper`.

    Pricing checks the range and calibration keeps to it. A concrete value larger in size than `usual` draws a warning.
    """
    return eqx.field(converter=converter, metadata={"range": Range(lower, upper, strict, usual)}, **options)


def listed(
    lower: float = -math.inf,
    upper: float = math.inf,
    *,
    strict: bool = False,
    usual: float = math.inf,
    converter: Callable[[Any], Any] = as_list,
    **options: Any,
) -> Any:
    """Declare a one-dimensional list, such as dates, that every contract of a batch shares."""
    metadata = {"range": Range(lower, upper, strict, usual), "shared": True}
    return eqx.field(converter=converter, metadata=metadata, **options)


class Leaf(NamedTuple):
    name: str
    value: Any
    range: Range | None
    broadcasts: bool


def leaves(tree: Any, name: str = "", spec: Any = None, shared: bool = False) -> Iterator[Leaf]:
    """The leaves of a tree in flattening order, each with what its field declares."""
    if isinstance(tree, eqx.Module):
        for field in dataclasses.fields(tree):
            if not field.metadata.get("static"):
                label = f"{type(tree).__name__}.{field.name}"
                inner_shared = shared or field.metadata.get("shared", False)
                yield from leaves(getattr(tree, field.name), label, field.metadata.get("range"), inner_shared)
    else:
        for node in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, eqx.Module)):
            if isinstance(node, eqx.Module):
                yield from leaves(node, name, None, shared)
            else:
                yield Leaf(name, node, spec, not shared)


class Rule(NamedTuple):
    """A condition that involves more than one field's range."""

    name: str
    value: Array
    holds: Array
    requirement: str


class Record(eqx.Module):
    """Base of the objects that describe what is priced."""

    def joint_rules(self) -> Iterator[Rule]:
        return iter(())


def increasing(name: str, times: Array, repeats: bool = False) -> Rule:
    if repeats:
        return Rule(name, times, jnp.all(jnp.diff(times) >= 0), "in increasing order")
    return Rule(name, times, jnp.all(jnp.diff(times) > 0), "strictly increasing")


class Function(eqx.Module):
    """A user's callable, split so that its numbers are traced and the rest is static."""

    numbers: list[Any] = eqx.field(metadata={"shared": True})
    structure: Any = eqx.field(static=True)

    def __init__(self, fn: Callable[..., Any]) -> None:
        if not callable(fn):
            raise ValueError(f"fn must be callable, got {fn!r}")
        parts, treedef = jax.tree.flatten(fn)
        numeric = [isinstance(part, float) or eqx.is_array(part) for part in parts]
        self.numbers = [jnp.asarray(part) for part, keep in zip(parts, numeric, strict=True) if keep]
        self.structure = treedef, tuple(None if keep else part for part, keep in zip(parts, numeric, strict=True))

    def restore(self) -> Any:
        treedef, rest = self.structure
        numbers = iter(self.numbers)
        return jax.tree.unflatten(treedef, [next(numbers) if part is None else part for part in rest])
