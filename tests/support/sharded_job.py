"""Prices one batch sharded and on one device, and fails if they differ. JAX fixes its devices at start, hence a script.

Usage: sharded_job.py DEVICES [PORT PROCESS], where a port makes it one of two processes on this machine.
"""

import sys

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", int(sys.argv[1]))
distributed = len(sys.argv) > 2
if distributed:
    address = f"127.0.0.1:{sys.argv[2]}"
    jax.distributed.initialize(
        address, 2, int(sys.argv[3]), coordinator_bind_address=address, cluster_detection_method="deactivate"
    )

import jaxprice as jp  # noqa: E402

size = 400
random = np.random.default_rng(0)
strikes, vols, maturities = random.uniform(80, 120, size), random.uniform(0.1, 0.5, size), random.uniform(0.1, 2, size)
market = jp.Market(100.0, 0.04)


def barriers(strikes):
    option = jp.Option(jp.Put(strikes), maturities, barrier=jp.Barrier(70.0))
    return jp.price(option, jp.BlackScholes(vols), market, method=jp.PDE())


def deltas(strikes):
    return jp.greeks(jp.Option(jp.Put(strikes), maturities), jp.BlackScholes(vols), market).delta


def americans(strikes):
    return jp.price(jp.Option(jp.Put(strikes), maturities, jp.American()), jp.BlackScholes(vols), market)


def implied_vols(strikes):
    return jp.implied_vol(0.3 * strikes, jp.Option(jp.Put(strikes), maturities), market)


explicit, automatic = (
    jax.make_mesh((jax.device_count(),), ("book",), (kind,)) for kind in (AxisType.Explicit, AxisType.Auto)
)
jobs = [(jax.jit(barriers), [explicit])]
if not distributed:
    jobs = [(jax.jit(barriers), [explicit, automatic]), *((fn, [explicit]) for fn in (deltas, americans, implied_vols))]
for fn, meshes in jobs:
    expected = np.asarray(fn(strikes))
    assert np.isfinite(expected).all()
    for mesh in meshes:
        result = fn(
            jax.make_array_from_callback((size,), NamedSharding(mesh, PartitionSpec("book")), strikes.__getitem__)
        )
        assert len(result.sharding.device_set) == jax.device_count()
        for shard in result.addressable_shards:
            assert mesh is automatic or shard.data.size == size // jax.device_count()
            np.testing.assert_allclose(shard.data, expected[shard.index], rtol=0, atol=1e-10)
print("equal on", jax.device_count(), "devices")
