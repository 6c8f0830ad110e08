"""Audit of `Greeks.errors` and `Greeks.status`, on the seeded problems of `audit.py`. Nothing is refined.

The truth is the derivative by a closed form or another independent method, where a row has one. Elsewhere it is a
difference of far finer prices, over three steps, which gives its own error too. An option is missed if its status is OK
and any of its five Greeks is out by more than 100 tol of its natural size.

    python benchmarks/audit_greeks.py [--share 0.3] [--seed 0] [words from the names of rows]
"""

import argparse
import dataclasses
import zlib

import harness  # noqa: F401
import jax
import numpy as np
from audit_problems import EDGE_ROWS, ROWS, Draw

import jaxprice as jp
from jaxprice._verbs.bumps import along_vega, bumped
from jaxprice._verbs.promise import ROOM, natural_sizes
from jaxprice._verbs.running import evaluate
from jaxprice._verbs.sensitivities import GREEKS, USUAL
from jaxprice._verbs.solving import SOLVE, settle
from jaxprice.methods.pde.problem._timeline import date_lists


def unrefined(verb, problem, method, tol, *more):
    return jax.tree.map(np.asarray, evaluate(verb, problem, (*settle(problem, method, tol), *more)))


def by_differences(problem, method, tol, reach, sizes):
    """Each Greek and its error, from steps of 1, 2 and 4 times `reach` standard deviations."""
    option, model, market = problem
    spot, time = np.asarray(market.spot), np.asarray(option.maturity)
    spread = np.minimum(sizes["theta"] * time, 1.0)
    room = [np.abs(level - spot) / 5 for level in (option.barrier.levels if option.barrier else ())]
    dates = np.concatenate([[], *date_lists(option, market)])
    spread = np.minimum(spread, spread * np.sqrt(dates.min(initial=np.inf) / time) * 3) if dates.size else spread
    steps = {
        "spot": np.min([reach * spread * spot, *room], axis=0),
        "time": reach * min(dates.min(), 0.03) if dates.size else reach * time,
        "rate": reach * np.minimum(spread / time, 0.1),
        "vol": reach * spread / time**0.5 / 2,
    }

    if not market.is_flat:
        steps["rate"] = np.min(steps["rate"])

    def price(name, step):
        moves = {each: np.asarray(step if each == name else 0.0) for each in steps}
        own = model.vega_from(model) is not None
        bumps = {"time": moves["time"], "rate": moves["rate"], **({} if own else {"vol": moves["vol"]})}
        *terms, later = bumped(option, along_vega(model, moves["vol"]) if own else model, market, bumps, True)
        found = unrefined(SOLVE, (*terms, dataclasses.replace(later, spot=spot + moves["spot"])), method, tol)
        return found["price"], found["error"]

    centre, error = price(None, 0.0)
    found = {}
    for name, greek in (("spot", "delta"), ("time", "theta"), ("rate", "rho"), ("vol", "vega")):
        sides = [[price(name, sign * k * steps[name])[0] for sign in (1, -1)] for k in (1, 2, 4)]
        slopes = [(up - down) / (2 * k * steps[name]) for k, (up, down) in zip((1, 2, 4), sides, strict=True)]
        bends = [
            (up + down - 2 * centre) / (k * steps[name]) ** 2 for k, (up, down) in zip((1, 2, 4), sides, strict=True)
        ]
        for which, (near, middle, far) in ((greek, slopes), ("gamma", bends))[: 1 + (name == "spot")]:
            best, rough = (4 * near - middle) / 3, (4 * middle - far) / 3
            found[which] = best, np.abs(best - rough) + error / steps[name] * (which != "gamma")
    return found


def audit(row, size, seed):
    """For each Greek and option: the error and its estimate over what is promised, and whether the truth is known."""
    problem, truth = row.build(Draw(size, [seed, zlib.crc32(row.name.encode())]))
    found = unrefined(GREEKS, problem, row.method, row.tol, ())
    option, model, market = problem
    sizes = jax.tree.map(np.asarray, jax.jit(natural_sizes)(option.maturity, model, market))
    other, twin = truth if isinstance(truth, tuple) else (truth, problem)
    if isinstance(other, jp.methods.Method) and other != row.method and type(twin[1]) is type(model):
        exact = unrefined(GREEKS, twin, other, max(row.tol / row.finer, 1e-11), ())
        truths = {name: (exact[name], exact[f"{name}_error"]) for name in USUAL}
    else:
        finer = row.finer if other is row.method else 30
        truths = by_differences(problem, row.method, max(row.tol / finer, 1e-13), (ROOM * row.tol) ** 0.25 / 4, sizes)
    table = []
    for name in USUAL:
        allowed = ROOM * row.tol * np.asarray(option.scale(market.spot)) * sizes[name]
        value, doubt = truths[name]
        table.append([np.abs(found[name] - value) / allowed, found[f"{name}_error"] / allowed, doubt < allowed / 2])
    error, estimate, known = np.reshape(table, (len(USUAL), 3, -1)).swapaxes(0, 1)
    return error, estimate, known > 0, np.ravel(found["status"] != jp.Status.OK), np.ravel(found["price_miss"] > 1)


def line(name, error, estimate, known, flagged, by_price):
    claimed = np.where(known & ~flagged, error, 0.0)
    causes = ", ".join(
        f"{greek} {n}" for greek, n in zip(USUAL, np.sum((estimate > 1) & ~by_price, 1), strict=True) if n
    )
    worst = f"{np.max(claimed):.2g} ({USUAL[np.argmax(claimed.max(1))]})"
    cells = [name, len(flagged), flagged.sum(), causes, np.sum(~(claimed <= 1).all(0)), worst]
    print("| " + " | ".join(map(str, [*cells, f"{np.mean(~known):.0%}"])) + " |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--share", type=float, default=0.3, help="the share of each row's problems to draw")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print("| Problem | Count | Flagged | For | Missed | Worst OK error / promise | Greeks unchecked |")
    print("|---|--:|--:|---|--:|--:|--:|")
    results = []
    for row in ROWS + EDGE_ROWS:
        if any(word in row.name for word in options.words) if options.words else "Vanishing" not in row.name:
            results.append(audit(row, max(2, round(row.size * options.share)), options.seed))
            line(row.name, *results[-1])
            jax.clear_caches()
    line("**All**", *(np.concatenate(part, axis=-1) for part in zip(*results, strict=True)))


if __name__ == "__main__":
    main()
