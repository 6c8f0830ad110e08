"""Large books of unrelated options in bare calls: time against size, and the peak memory of the process."""

import functools
import resource
import subprocess
import sys
import time

import numpy as np
from harness import time_bare

import jaxprice as jp

KINDS = {
    "closed form": (1_000_000, None, {}),
    "American": (1_000_000, None, {"exercise": jp.American()}),
    "American with dividends": (100_000, None, {"exercise": jp.American()}),
    "barrier by PDE": (100_000, jp.PDE(), {"barrier": jp.Barrier(70.0)}),
}


def measure(name):
    largest, method, terms = KINDS[name]
    for size in (largest // 10, largest):
        draw = np.random.default_rng(0).uniform
        option = jp.Option(jp.Put(draw(80, 120, size)), draw(0.1, 2, size), **terms)
        paid = jp.Dividends(0.11 + np.arange(8) / 4, 0.6) if "dividends" in name else None
        market = jp.Market(draw(90, 110, size), draw(0.01, 0.08, size), dividends=paid)
        solve = functools.partial(jp.solve, option, jp.BlackScholes(draw(0.1, 0.5, size)), market, method=method)
        solve, first = time_bare(solve)
        start = time.perf_counter()
        solution, seconds = solve(), time.perf_counter() - start
        assert not np.any(solution.status)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        print(
            f"{name}, {size:,}: {seconds:.3g} s, {seconds / size * 1e6:.3g} us each, "
            f"first call {first:.1f} s, process {peak:.0f} MB",
            flush=True,
        )


if len(sys.argv) > 1:
    measure(sys.argv[1])
else:
    for name in KINDS:
        subprocess.run([sys.executable, __file__, name], check=True)
