"""Audit of `Solution.error` and `Solution.status` on seeded random problems, hard corners included.

Each problem is solved under `jit`, so nothing refines, unless its row says "bare". It is compared with an independent
price where one exists, and with a much finer solve elsewhere. It is missed if its true error is above the tolerance and
its status is OK. It is understated if it is flagged, and its true error is over twice the estimate.

    python benchmarks/audit.py [--tight] [--share 0.1] [--seed 0] [words from the names of rows]

`--set` changes one of the solvers' tuned sizes first, to show what it buys:

    python benchmarks/audit.py --set one_factor.BARRIER_ELEMENTS=1 Down-and-out
"""

import argparse
import sys
import warnings
import zlib

import audit_events
import audit_paths
import audit_slv
import audit_two_factor
import harness  # noqa: F401
import jax
import numpy as np
from audit_draws import Draw
from audit_problems import ROWS

import jaxprice as jp
from jaxprice._verbs.solving import scale_of


def retune(setting):
    """Apply "part_of_module_name.NAME=VALUE" to the library."""
    target, value = setting.split("=")
    where, _, name = target.rpartition(".")
    found = [
        module for key, module in sys.modules.items() if "jaxprice" in key and where in key and name in vars(module)
    ]
    if not found:
        sys.exit(f"no module of jaxprice matches {target}")
    for module in found:
        setattr(module, name, type(getattr(module, name))(value))


def solved(problem, method, tol, bare=False):
    def solve(*problem):
        return jp.solve(*problem, method=method, tol=tol)

    with warnings.catch_warnings(action="ignore"):
        solution = (solve if bare else jax.jit(solve))(*problem)
    return np.asarray(solution.price), np.asarray(solution.error), np.asarray(solution.status)


def audit(row, size, tight, seed):
    """Errors and estimates in units of the tolerance, whether each is flagged, and whether its truth can be trusted."""
    problem, truth = row.build(Draw(size, [seed, zlib.crc32(row.name.encode())]))
    tol = row.tight if tight else row.tol
    price, estimate, status = solved(problem, row.method, tol, "bare" in row.name)
    if isinstance(truth, np.ndarray):
        doubt = np.zeros(size)
    elif isinstance(truth, list):
        truth, doubt = map(np.asarray, truth)
    else:
        method, other = truth if isinstance(truth, tuple) else (truth, problem)
        truth, doubt, _ = solved(other, method, max(tol / row.finer, 1e-13))
    allowed = tol * np.asarray(scale_of(*problem))
    found = np.abs(price - truth) / allowed, estimate / allowed, status != jp.Status.OK, doubt <= allowed
    return [np.ravel(part) for part in found]


def line(name, error, estimate, flagged, known):
    claimed = known & ~flagged
    # Below a hundredth of the tolerance the truth's own error would blur the ratio.
    telling = known & (error > 0.01)
    ratio = f"{np.median(estimate[telling] / error[telling]):.2g}" if telling.any() else "-"
    cells = [name, len(error), flagged.sum(), np.sum(~(error[claimed] <= 1))]
    cells += [np.sum(known & flagged & (error > 2 * estimate))]
    cells += [f"{np.max(error[claimed], initial=0):.2g}", ratio, np.sum(~known & ~flagged)]
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--tight", action="store_true", help="use the tolerances reached on request")
    parser.add_argument("--share", type=float, default=1.0, help="the share of each row's problems to draw")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="change a tuned size")
    options = parser.parse_args()
    for setting in options.set:
        retune(setting)
    print("| Problem | Count | Flagged | Missed | Understated | Worst OK error / tol | Estimate / error | Unchecked |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    results = []
    for row in (*ROWS, *audit_events.ROWS, *audit_paths.ROWS, *audit_two_factor.ROWS, *audit_slv.ROWS):
        if not options.words or any(word in row.name for word in options.words):
            results.append(audit(row, max(2, round(row.size * options.share)), options.tight, options.seed))
            line(row.name, *results[-1])
            jax.clear_caches()
    line("**All**", *map(np.concatenate, zip(*results, strict=True)))


if __name__ == "__main__":
    main()
