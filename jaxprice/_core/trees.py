"""The numbers of an option, a model or a market in one list, each with its name and what its field declares."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxprice._core.fields import Function, Range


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
