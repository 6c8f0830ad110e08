"""A bare call's batch, shared among the cores of a CPU. XLA runs a loop of small kernels on one core only."""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprice._core.batching import batch_shape
from jaxprice._core.compiling import Program, is_bare
from jaxprice._core.fields import leaves


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_several_cores(program: Program, inputs: tuple[Any, ...], settings: Any, solved: Any, least: int | None) -> Any:
    """`program(*inputs, *settings)`, which gives results with the batch's axes first, and a flag.

    The batch is cut along an axis of `solved`, the fields that call for a solve each, into parts of `least` solves or
    more. With None it is not cut.
    """
    if least is None or not is_bare():
        return program(*inputs, *settings)
    shape, own = batch_shape(inputs), batch_shape(solved)
    count = min(_cores(), math.prod(own) // least, max(own, default=1))
    devices = {device for leaf in jax.tree.leaves(inputs) if isinstance(leaf, jax.Array) for device in leaf.devices()}
    if count < 2 or len(devices) != 1 or devices.pop().platform != "cpu":
        return program(*inputs, *settings)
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
    call = program.for_part(parts[0], *inputs, *settings)
    with ThreadPoolExecutor(count) as pool:
        results, flags = zip(*pool.map(lambda each: call(*each), parts), strict=True)
    return jax.tree.map(joined, *results), any(flags)
