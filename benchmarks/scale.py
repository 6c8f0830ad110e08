"""Large books of unrelated options: time against size, and the peak memory of a process that prices only that book."""

import resource
import subprocess
import sys

import numpy as np
from harness import time_jax

import jaxprice as jp

KINDS = {
    "closed form": (1_000_000, None, {}),
    "American": (1_000_000, None, {"exercise": jp.American()}),
    "barrier by PDE": (100_000, jp.PDE(), {"barrier": jp.Barrier(70.0)}),
}


def measure(name):
    largest, method, terms = KINDS[name]
    for size in (largest // 10, largest):
        draw = np.random.default_rng(0).uniform
        option = jp.Option(jp.Put(draw(80, 120, size)), draw(0.1, 2, size), **terms)
        problem = option, jp.BlackScholes(draw(0.1, 0.5, size)), jp.Market(draw(90, 110, size), draw(0.01, 0.08, size))
        timing = time_jax(lambda *problem: jp.price(*problem, method=method), *problem, budget=0)
        assert np.isfinite(timing.result).all()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        print(
            f"{name}, {size:,}: {timing.seconds:.3g} s, {timing.seconds / size * 1e6:.3g} us each, "
            f"compile {timing.compile_seconds:.1f} s, arrays {timing.megabytes:.0f} MB, process {peak:.0f} MB",
            flush=True,
        )


if len(sys.argv) > 1:
    measure(sys.argv[1])
else:
    for name in KINDS:
        subprocess.run([sys.executable, __file__, name], check=True)
