"""Large batches: sharded over devices and processes, cut into chunks, and sharing their solves."""

import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from jaxprice._core.batching import map_batch

JOB = [sys.executable, str(Path(__file__).parents[1] / "support" / "sharded_job.py")]


def run(*commands):
    processes = [subprocess.Popen(c, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) for c in commands]
    try:
        return [process.communicate(timeout=600)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()


@pytest.mark.long
def test_four_devices_equal_one():
    (output,) = run([*JOB, "4"])
    assert "equal on 4 devices" in output, output


@pytest.mark.long
def test_two_processes_equal_one_device():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    for output in run([*JOB, "1", port, "0"], [*JOB, "1", port, "1"]):
        assert "equal on 2 devices" in output, output


@pytest.mark.parametrize("chunk", [1, 4, 7, 1000])
def test_chunks_keep_every_element_in_place(chunk):
    first, second = jnp.arange(11.0)[:, None, None], jnp.arange(5.0)
    result = map_batch(lambda a, b: jnp.stack([a, 100 * a + b]), first, second, chunk=chunk)
    np.testing.assert_array_equal(result[..., 1], 100 * first + second)


@pytest.mark.long
def test_working_memory_does_not_grow_with_the_solves():
    def memory(size):
        numbers = jax.ShapeDtypeStruct((size,), float)
        price = jax.jit(
            lambda t: jp.price(jp.Option(jp.Put(100.0), t), jp.BlackScholes(0.2), jp.Market(90), method=jp.PDE())
        )
        return price.lower(numbers).compile().memory_analysis().temp_size_in_bytes

    assert memory(1_000_000) < 100e6


@pytest.mark.long
def test_one_solve_serves_every_strike_and_spot():
    def price(strike, spot):
        return jp.price(jp.Option(jp.Call(strike), 1.0), jp.BlackScholes(0.2), jp.Market(spot), method=jp.PDE())

    # Only the solve is complex, so no complex array may have the batch's length.
    levels = jnp.linspace(80.0, 120.0, 997)
    for fn in (price, jax.vmap(price)):
        types = [word for word in jax.jit(fn).lower(levels, levels).as_text().split() if "complex" in word]
        assert types
        assert not [word for word in types if "997" in word]
