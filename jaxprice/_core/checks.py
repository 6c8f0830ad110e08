"""Input checks: errors and warnings for concrete values, masks for traced ones."""

import functools
import math
import warnings
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import in_float64, own_arithmetic
from jaxprice._core.batching import batch_shape
from jaxprice._core.compiling import Memo
from jaxprice._core.fields import Range, Record, Rule
from jaxprice._core.status import InputWarning, PrecisionWarning
from jaxprice._core.tracing import is_bare
from jaxprice._core.trees import Leaf, leaves


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


@functools.cache
def _warn_float32() -> None:
    warnings.warn(
        "jaxprice is computing in float32, with tolerances near 1e-4. For full accuracy call "
        "jax.config.update('jax_enable_x64', True) before building any array.",
        PrecisionWarning,
        stacklevel=5,
    )


def warn_once_in_float32() -> None:
    if not in_float64():
        _warn_float32()


def _joint_rules(tree: Any) -> Iterator[Rule]:
    for node in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Record)):
        if isinstance(node, Record):
            yield from node.joint_rules()
            yield from _joint_rules(list(vars(node).values()))


def _with_ranges(tree: Any) -> Iterator[Leaf]:
    """The leaves, each with the range that it has in this company."""
    records = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Record))
    signed = any(isinstance(node, Record) and node.allows_negative for node in records)
    for leaf in leaves(tree):
        yield leaf._replace(range=Range()) if signed and leaf.range is not None and leaf.range.waived else leaf


def _rules(tree: Any) -> Iterator[Rule]:
    for leaf in _with_ranges(tree):
        if leaf.range is not None:
            holds = leaf.range.holds(leaf.value)
            holds = holds if leaf.broadcasts else holds.all()
            yield Rule(leaf.name, leaf.value, holds, str(leaf.range), leaf.range.waived)
    yield from _joint_rules(tree)


@own_arithmetic
def are_valid(tree: Any) -> Array:
    return functools.reduce(jnp.logical_and, [rule.holds for rule in _rules(tree)], jnp.asarray(True))


def are_valid_on_host(tree: Any) -> np.ndarray:
    return functools.reduce(np.logical_and, [rule.holds for rule in _rules(on_host(tree))], np.asarray(True))


@own_arithmetic
def screen(tree: Any) -> tuple[Any, Array]:
    """The tree with each bad value replaced by a harmless one, and which elements of the batch were valid.

    Replacing keeps NaN out of shared solves and out of the gradients of the valid elements.
    """
    safe = [
        leaf.value if leaf.range is None else jnp.where(leaf.range.holds(leaf.value), leaf.value, leaf.range.harmless)
        for leaf in _with_ranges(tree)
    ]
    return jax.tree.unflatten(jax.tree.structure(tree), safe), are_valid(tree)


def on_host(tree: Any) -> Any:
    """A concrete tree with its numbers in NumPy."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if eqx.is_inexact_array(leaf) else leaf, tree)


def raise_if_invalid(tree: Any) -> None:
    """Raise ValueError for the first bad value of a concrete tree. It works in NumPy, so nothing is compiled."""
    batch_shape(tree)
    for name, value, holds, requirement, advice in _rules(on_host(tree)):
        ok, values = np.asarray(holds), np.asarray(value)
        if ok.all():
            continue
        index = tuple(int(i) for i in np.argwhere(~ok)[0])
        bad = np.broadcast_to(values, ok.shape)[index] if index else values
        text = f"{name} must be {requirement}, got {bad}"
        if index:
            text += f" at index {index[0] if len(index) == 1 else index}"
        raise ValueError(f"{text} ({advice})" if advice and np.isfinite(bad).all() else text)


def can_see(tree: Any) -> bool:
    """Whether this is a bare call, and this process holds all of every array."""
    return is_bare() and all(getattr(leaf, "is_fully_addressable", True) for leaf in jax.tree.leaves(tree))


_limits = Memo("jaxprice's usual sizes")


def _unusual(tree: Any) -> Iterator[str]:
    """A message for each field of a concrete tree that looks like a mistake."""
    values, structure = jax.tree.flatten(tree)
    if (limits := _limits.get(structure)) is None:
        ranged = [(i, leaf.name, leaf.range) for i, leaf in enumerate(leaves(tree)) if leaf.range is not None]
        limits = _limits.keep(structure, [each for each in ranged if each[2].usual < math.inf])
    for i, name, allowed in limits:
        numbers, usual = np.asarray(values[i]), allowed.usual
        if (np.abs(numbers) > usual).any() if numbers.ndim else abs(float(numbers)) > usual:
            yield f"{name} = {numbers[np.abs(numbers) > usual][0]:g} looks like {allowed.mistake}"


def is_unusual(tree: Any) -> bool:
    return any(_unusual(tree))


def warn_if_unusual(tree: Any, stacklevel: int = 4) -> None:
    for message in _unusual(tree):
        warnings.warn(message, InputWarning, stacklevel=stacklevel)
