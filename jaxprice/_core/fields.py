"""Numeric fields of the immutable objects: conversion, valid ranges, and whether they broadcast."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import float_type
from jaxprice._core.compiling import is_bare
from jaxprice._core.mistakes import NotNumbers, require_numbers
from jaxprice._core.modules import replaced
from jaxprice._core.printing import Printed, shown
from jaxprice._core.transfer import to_device

# A field is read as an array, but may be given as anything that `as_array` takes.
Numbers = Array | Any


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


def optional(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: None if value is None else convert(value)


class Range(NamedTuple):
    """The finite values a field may take. `usual` is the size past which it looks like a `mistake`."""

    lower: float = -math.inf
    upper: float = math.inf
    strict: bool = False
    usual: float = math.inf
    mistake: str = "a percentage; it is read as a decimal (0.2 means 20%)"
    waived: str = ""  # if set, there is no lower limit beside a record that `allows_negative`, and this says so

    def holds(self, value: Array) -> Array:
        above = value > self.lower if self.strict else value >= self.lower
        return (abs(value) < math.inf) & above & (value <= self.upper)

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

    Pricing checks the range and calibration keeps to it.

    Args:
        lower: The least valid value.
        upper: The greatest valid value.
        strict: Whether `lower` itself is invalid.
        usual: A concrete value larger in size than this draws an `InputWarning`, as a likely percentage.
        converter: Turns what the user passes into an array.
        **options: Passed to `equinox.field`, such as `default`.

    Examples:
        >>> class Flat(jp.models.OneFactorModel):
        ...     vol: jax.Array = jp.models.parameter(0.0, usual=5.0, default=0.2)
        ...
        ...     def local_vol(self, spot, time):
        ...         return self.vol
        >>> Flat()
        Flat(vol=0.2)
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


# Longer than any stand-in for a perpetual, and short of a spreadsheet's count of days, 20250620 or a Unix time.
YEARS = Range(0.0, usual=30_000.0, mistake="a date; it is read as years, which jaxprice.conventions.years gives")


def in_years(shared: bool = False, **options: Any) -> Any:
    """Declare a time, or a list of times that is `shared` by a batch. With a default, it may be None."""
    return _declared(YEARS, shared, options, optional=not shared)  # a time of None is not printed


def level(strict: bool = False, shared: bool = False, **options: Any) -> Any:
    """Declare a spot, a strike or a barrier. With a default, it may be None."""
    allowed = Range(0.0, strict=strict, waived="Bachelier and normal vols take any sign")
    return _declared(allowed, shared, options)


def _declared(allowed: Range, shared: bool, options: dict[str, Any], **metadata: Any) -> Any:
    convert: Callable[[Any], Any] = as_list if shared else as_array
    converter = optional(convert) if "default" in options else convert
    return eqx.field(converter=converter, metadata={"range": allowed, "shared": shared, **metadata}, **options)


def fixed() -> Any:
    """Declare numbers that every contract of a batch shares, and that are neither fitted nor differentiated."""
    return eqx.field(metadata={"shared": True, "fixed": True})


class Leaf(NamedTuple):
    name: str
    value: Any
    range: Range | None
    broadcasts: bool
    fixed: bool = False


def leaves(tree: Any, name: str = "", spec: Any = None, shared: bool = False, fixed: bool = False) -> Iterator[Leaf]:
    """The leaves of a tree in flattening order, each with what its field declares."""
    if isinstance(tree, eqx.Module):
        for field in dataclasses.fields(tree):
            if not (about := field.metadata).get("static"):
                label, value = f"{type(tree).__name__}.{field.name.lstrip('_')}", getattr(tree, field.name)
                within = shared or about.get("shared", False), fixed or "fixed" in about
                yield from leaves(value, label, about.get("range"), *within)
    else:
        for node in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, eqx.Module)):
            if isinstance(node, eqx.Module):
                yield from leaves(node, name, None, shared)
            else:
                yield Leaf(name, node, spec, not shared, fixed)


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


class Rule(NamedTuple):
    """A condition that involves more than one field's range."""

    name: str
    value: Array
    holds: Array
    requirement: str
    advice: str = ""


class Record(Printed):
    """Base of the objects that describe what is priced."""

    @property
    def allows_negative(self) -> bool:
        """Whether the spot, strikes and barriers that are checked beside this may be zero or negative."""
        return False

    def joint_rules(self) -> Iterator[Rule]:
        """Conditions on several fields at once, which the verbs check beside each field's range."""
        return iter(())


def increasing(name: str, times: Array, repeats: bool = False) -> Rule:
    if repeats:
        return Rule(name, times, (times[1:] >= times[:-1]).all(), "in increasing order")
    return Rule(name, times, (times[1:] > times[:-1]).all(), "strictly increasing")


class Function(eqx.Module):
    """A user's callable, split so that its numbers are traced and the rest is static."""

    numbers: list[Any] = eqx.field(metadata={"shared": True})
    structure: Any = eqx.field(static=True)

    def __init__(self, fn: Callable[..., Any]) -> None:
        if not callable(fn):
            raise ValueError(f"fn must be callable, got {fn!r}")
        parts, treedef = jax.tree.flatten(as_declared(fn))
        numeric = [isinstance(part, float) or eqx.is_array(part) for part in parts]
        self.numbers = [
            as_array(part) if isinstance(part, float) else jnp.asarray(part)
            for part, keep in zip(parts, numeric, strict=True)
            if keep
        ]
        self.structure = treedef, tuple(None if keep else part for part, keep in zip(parts, numeric, strict=True))

    def __repr__(self) -> str:
        fn = self.restore()
        return getattr(fn, "__name__", None) or shown(fn)

    def restore(self) -> Any:
        treedef, rest = self.structure
        numbers = iter(self.numbers)
        return jax.tree.unflatten(treedef, [next(numbers) if part is None else part for part in rest])


def leaf_paths(tree: Any, prefix: str = "") -> list[str]:
    """The dotted name of each leaf, looking inside a user's callable for the names that it gave its parameters."""
    found = []
    for path, node in jax.tree.leaves_with_path(tree, is_leaf=lambda node: isinstance(node, Function)):
        name = prefix + ".".join(jax.tree_util.keystr((key,), simple=True).lstrip("_") for key in path)
        if isinstance(node, Function):
            found += leaf_paths(eqx.filter(node.restore(), eqx.is_array), name + ".")
        else:
            found.append(name)
    return found


def entries(tree: Any, batch_axes: int = 0) -> dict[str, np.ndarray]:
    """Each number of a concrete tree under a name such as "kappa" or "fn.values[3]". The first axes are a batch's."""
    found = {}
    for name, leaf in zip(leaf_paths(tree), map(np.asarray, jax.tree.leaves(tree)), strict=True):
        for index in np.ndindex(leaf.shape[batch_axes:]):
            found[name + (str(list(index)) if index else "")] = leaf[(..., *index)]
    return found
