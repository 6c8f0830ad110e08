"""Work shared among the cores of a CPU. XLA runs a loop of small kernels on one core only."""

import contextvars
import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from jaxprice._core.arithmetic import in_float64


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), "jaxprice")


def in_threads(fn: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """`fn` of each item. They are started in order, by this thread and by a helper for each other core."""
    results, waiting, x64 = [None] * len(items), enumerate(items), in_float64()
    device = jax.config.jax_default_device  # type: ignore[attr-defined]

    def work() -> None:
        try:
            for i, item in waiting:
                results[i] = fn(item)
        finally:
            for _ in waiting:  # after a failure or an interrupt, leave the others nothing to start
                pass

    def help_out() -> None:
        with jax.enable_x64(x64), jax.default_device(device):
            work()

    helpers = [_pool().submit(contextvars.copy_context().run, help_out) for _ in range(min(cores(), len(items)) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results
