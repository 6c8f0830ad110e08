"""Batches whose fields are sharded over the explicit axes of a mesh: each device prices its own part."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from jaxprice._core.batching import batch_shape
from jaxprice._core.trees import leaves


def per_device(core: Callable[..., Any], inputs: int = 3) -> Callable[..., Any]:
    """`core(*batch, *settings)`, run on each device's part of the batch. Its results have the batch's axes first.

    Contracts are independent, so nothing passes between devices, and each one chunks its part as it would a whole.
    A mesh with automatic axes is not visible while tracing, and is left to the compiler.
    """

    @functools.wraps(core)
    def run(*args: Any) -> Any:
        batch, settings = args[:inputs], args[inputs:]
        found = list(leaves(batch))
        shardings = [jax.typeof(leaf.value).sharding for leaf in found]
        mesh = next((sharding.mesh for sharding in shardings if any(sharding.spec)), None)
        if mesh is None:
            return core(*args)
        axes: list[Any] = [None] * len(batch_shape(batch))
        for leaf, sharding in zip(found, shardings, strict=True):
            for i, name in enumerate(sharding.spec if leaf.broadcasts else (), len(axes) - np.ndim(leaf.value)):
                if axes[i] is None and name not in axes:
                    axes[i] = name

        def spec(shape: tuple[int, ...]) -> PartitionSpec:
            names = axes[len(axes) - len(shape) :]
            return PartitionSpec(*(name if size > 1 else None for name, size in zip(names, shape, strict=True)))

        specs = tuple(spec(np.shape(leaf.value) if leaf.broadcasts else ()) for leaf in found)

        def local(*values: Any) -> Any:
            return core(*jax.tree.unflatten(jax.tree.structure(batch), values), *settings)

        with jax.sharding.use_abstract_mesh(mesh):
            values = [jax.reshard(leaf.value, NamedSharding(mesh, s)) for leaf, s in zip(found, specs, strict=True)]
            return jax.shard_map(local, in_specs=specs, out_specs=PartitionSpec(*axes), check_vma=False)(*values)

    return run
