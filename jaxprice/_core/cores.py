"""A bare call's batch, shared among the cores of a CPU. XLA runs a loop of small kernels on one core only."""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprice._core.batching import batch_shape
from jaxprice._core.compiling import FAST_TO_COMPILE, ON_ONE_CORE, Program, is_bare
from jaxprice._core.fields import leaves


class Thresholds(NamedTuple):
    """From how many solves a bare call on a CPU gains by each of two measures."""

    for_a_core: float = math.inf  # a thread for that many
    heavy: float = math.inf  # a program that runs faster and compiles more slowly


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _on_one_cpu(tree: Any) -> bool:
    devices = {device for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array) for device in leaf.devices()}
    return len(devices) == 1 and devices.pop().platform == "cpu"


def on_several_cores(program: Program, inputs: tuple[Any, ...], settings: Any, solved: Any, least: Thresholds) -> Any:
    """`program(*inputs, *settings)`, which gives results with the batch's axes first, and a flag.

    A large batch is cut along an axis of `solved`, the fields that call for a solve each.
    """
    if least == Thresholds() or not is_bare():
        return program(*inputs, *settings)
    own = batch_shape(solved)
    solves, heavy = math.prod(own), math.prod(own) >= least.heavy
    count = int(min(solves / least.for_a_core, max(own, default=1), _cores() if solves > least.for_a_core else 1))
    options = ON_ONE_CORE if heavy else ON_ONE_CORE + FAST_TO_COMPILE
    if count < 2 or not _on_one_cpu(inputs):
        return program(*inputs, *settings, options=options if heavy else FAST_TO_COMPILE)
    shape = batch_shape(inputs)
    axis = int(np.argmax(own)) - len(own)
    size = shape[axis]

    def part(first: int) -> tuple[Any, ...]:
        # Every count-th element gives each core a like share of the long maturities.
        index = np.minimum(np.arange(first, first + size + -size % count, count), size - 1)
        values = [
            np.take(np.asarray(leaf.value), index, axis)
            if leaf.broadcasts and np.ndim(leaf.value) >= -axis and np.shape(leaf.value)[axis] > 1
            else leaf.value
            for leaf in leaves(inputs)
        ]
        return jax.tree.unflatten(jax.tree.structure(inputs), values)

    def joined(*parts: Any) -> Any:
        place = len(shape) + axis
        whole = np.stack(parts, place + 1).reshape(*shape[:place], -1, *parts[0].shape[place + 1 :])
        return jnp.asarray(whole.take(range(size), place))

    parts = [part(first) for first in range(count)]
    call = program.for_part(parts[0], *inputs, *settings, options=options)
    with ThreadPoolExecutor(count) as pool:
        results, flags = zip(*pool.map(lambda each: call(*each), parts), strict=True)
    return jax.tree.map(joined, *results), any(flags)
