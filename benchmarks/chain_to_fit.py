"""From a file on disk to a Heston fit, as a user runs it: a new process, first with an empty compile cache.

Usage: python benchmarks/chain_to_fit.py [FILE [FLAG ...]]. The default is the SPY chain in ../shared/chains, which
is not part of the repository. QuantLib reads no chains, so there is no peer.
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SPY = Path(__file__).resolve().parents[2] / "shared" / "chains" / "optionsdx_spy_2022-09-01.csv"


def timed(arguments, cache):
    """The report, and the seconds of wall clock and of processor time."""
    command = [sys.executable, "-m", "jaxprice", "calibrate", *arguments, "--json"]
    start, before = time.perf_counter(), sum(os.times()[2:4])
    done = subprocess.run(command, env={**os.environ, "JAXPRICE_CACHE": cache}, capture_output=True)
    if done.returncode:
        sys.exit(done.stderr.decode().strip())
    return json.loads(done.stdout), time.perf_counter() - start, sum(os.times()[2:4]) - before


def main():
    arguments = sys.argv[1:] or [str(SPY)]
    with tempfile.TemporaryDirectory() as cache:
        (report, *cold), *later = (timed(arguments, cache) for _ in range(4))
    warm = [statistics.median(run[i] for run in later) for i in (1, 2)]
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"{Path(arguments[0]).name}: {report['options_read']} options read, {report['quotes']} fitted")
    print(f"  {report['model']} to {100 * report['rmse_vol']:.2f} vol points root mean square; peak {megabytes:.0f} MB")
    for label, (wall, processor) in (("empty cache", cold), ("warm cache", warm)):
        print(f"  {label}: {wall:.1f} s ({processor:.1f} s of processor time)")


if __name__ == "__main__":
    main()
