"""Timing and reporting shared by the benchmarks. Importing it switches JAX to float64, and the cache on disk off."""

import os
import time
from typing import NamedTuple

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)
os.environ.setdefault("JAXPRICE_CACHE", "off")  # so that a first call is one


class Timing(NamedTuple):
    result: object
    seconds: float
    compile_seconds: float = 0.0
    megabytes: float = 0.0


def time_peer(fn, budget=1.0):
    """The median time of `fn()` over about `budget` seconds, and at least three calls."""
    times, start = [], time.perf_counter()
    while len(times) < 3 or time.perf_counter() - start < budget:
        before = time.perf_counter()
        result = fn()
        times.append(time.perf_counter() - before)
    return Timing(result, float(np.median(times)))


def time_jax(fn, *args, budget=1.0):
    """The warm median time of `jit(fn)(*args)`, the time to trace and compile it, and the memory XLA gives it."""
    jax.clear_caches()
    start = time.perf_counter()
    compiled = jax.jit(fn).lower(*args).compile()
    compile_seconds = time.perf_counter() - start
    memory = compiled.memory_analysis()
    size = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
    jax.block_until_ready(compiled(*args))
    warm = time_peer(lambda: jax.block_until_ready(compiled(*args)), budget)
    return warm._replace(compile_seconds=compile_seconds, megabytes=size / 1e6)


def time_bare(fn):
    """Make the first call of `fn()`, which compiles, and give `in_turns` the function and that time."""
    start = time.perf_counter()
    jax.block_until_ready(fn())
    return lambda: jax.block_until_ready(fn()), time.perf_counter() - start


def in_turns(*calls, budget=2.0):
    """The median time of each function, or result of `time_bare`. Taking turns, all meet the same load."""
    calls = [call if isinstance(call, tuple) else (call, 0.0) for call in calls]
    rounds, start = [], time.perf_counter()
    while len(rounds) < 5 or time.perf_counter() - start < budget:
        rounds.append([_burst(fn) for fn, _ in calls])
    seconds = np.median([[spent for _, spent in each] for each in rounds], axis=0)
    return [Timing(last[0], spent, call[1]) for last, spent, call in zip(rounds[-1], seconds, calls, strict=True)]


def _burst(fn):
    """A result of `fn()`, and its mean time over 30 ms or one call."""
    count, start = 0, time.perf_counter()
    while (spent := time.perf_counter() - start) < 0.03:
        result, count = fn(), count + 1
    return result, spent / count


def worst(values, truth):
    return float(np.max(np.abs(np.asarray(values) - np.asarray(truth))))


def report(name, ours, error=None, peer_name=None, peer=None, peer_error=None):
    """Print one result, and its ratio to a peer's if there is one."""

    def line(label, timing, size):
        return f"  {label}: {timing.seconds * 1e3:.4g} ms" + ("" if size is None else f", error {size:.1e}")

    print(name)
    label = f"jaxprice on {jax.default_backend()}"
    print(f"{line(label, ours, error)}, compile {ours.compile_seconds:.1f} s, {ours.megabytes:.3g} MB")
    if peer is not None:
        print(f"{line(peer_name, peer, peer_error)}, {peer.seconds / ours.seconds:.3g} times as long", flush=True)
