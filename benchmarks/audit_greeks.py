"""Audit of `Greeks.errors` and `Greeks.status`, on the seeded problems of `audit.py`.

Each row is solved as under `jit`, with nothing refined, and then in a bare call if anything was flagged.

The truth is the derivative by a closed form or another independent method, where a row has one. Elsewhere it is a
difference of far finer prices, over three steps, which gives its own error too. A calibrated leverage is too rough in
its first hours for that, so its truth is the derivative of a far finer solve. An option is missed if its status is OK
and any of its five Greeks is out by more than 100 tol of its natural size.

    python benchmarks/audit_greeks.py [--share 0.3] [--seed 0] [words from the names of rows]
"""

import argparse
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
from audit_problems import EDGE_ROWS, ROWS

import jaxprice as jp
from jaxprice._core.modules import replaced
from jaxprice._verbs.bumps import along_vega, bumped
from jaxprice._verbs.greek_sizes import ROOM, natural_sizes
from jaxprice._verbs.running import evaluate
from jaxprice._verbs.sensitivities import GREEKS, USUAL
from jaxprice._verbs.solving import SOLVE, scale_of, settle
from jaxprice.methods.problem._timeline import date_lists

_VARYING = "SABR barrier", "Piecewise Heston, PDE", "SLV barrier", "Calibrated SLV barrier"
VARYING_ROWS = [row for row in (*audit_two_factor.ROWS, *audit_slv.ROWS) if row.name.startswith(_VARYING)]
_EXOTIC = "Autocall, knock-in", "Autocall, local vol, cont", "Autocall, CEV", "Chooser", "Compound, PDE", "Asian, 12"
_EXOTIC += "Asian, Heston, PDE", "Lookback, PDE", "Forward start, Heston"
EXOTIC_ROWS = [row for row in (*audit_events.ROWS, *audit_paths.ROWS) if row.name.startswith(_EXOTIC)]
GROUPS = {"Ordinary": ROWS, "Near an edge": EDGE_ROWS, "Varying": VARYING_ROWS, "Exotic": EXOTIC_ROWS}


def unrefined(verb, problem, method, tol, *more):
    return jax.tree.map(np.asarray, evaluate(verb, problem, (*settle(problem, method, tol), *more)))


def by_differences(problem, method, tol, reach, sizes):
    """Each Greek and its error, from steps of 1, 2 and 4 times `reach` standard deviations."""
    option, model, market = problem
    spot, time = np.asarray(market.spot), np.asarray(option.maturity)
    spread = np.minimum(sizes["theta"] * time, 1.0)
    room = [np.abs(level - spot) / 5 for level in (option.barrier.levels if option.barrier else ())]
    fixings = getattr(option.on, "times", None)
    dates = np.concatenate([[] if fixings is None else fixings, *date_lists(option, market)])
    spread = np.minimum(spread, spread * np.sqrt(dates.min(initial=np.inf) / time) * 3) if dates.size else spread
    steps = {
        "spot": np.min([reach * spread / sizes["delta"], *room], axis=0),
        "time": reach * min(dates.min(), 0.03) if dates.size else reach * time,
        "rate": reach * np.minimum(spread / time, 0.1),
        "vol": reach * spread / sizes["vega"] / 2,
    }

    if not market.is_flat:
        steps["rate"] = np.min(steps["rate"])

    def price(name, step):
        moves = {each: np.asarray(step if each == name else 0.0) for each in steps}
        own = model.vega_from(model) is not None
        bumps = {"time": moves["time"], "rate": moves["rate"], **({} if own else {"vol": moves["vol"]})}
        *terms, later = bumped(option, along_vega(model, moves["vol"]) if own else model, market, bumps, True)
        found = unrefined(SOLVE, (*terms, replaced(later, spot=spot + moves["spot"])), method, tol)
        exercised = option.is_american & (
            found["price"] <= option.payoff(spot + moves["spot"]) + 1e-13 / sizes["delta"]
        )
        return found["price"], found["error"], np.asarray(exercised)

    centre, error, exercised = price(None, 0.0)
    found = {}
    for name, greek in (("spot", "delta"), ("time", "theta"), ("rate", "rho"), ("vol", "vega")):
        stencil = np.array([[price(name, sign * k * steps[name]) for sign in (1, -1)] for k in (1, 2, 4)])
        sides, across = stencil[:, :, 0], np.any(stencil[:, :, 2] != exercised, axis=(0, 1))
        slopes = [(up - down) / (2 * k * steps[name]) for k, (up, down) in zip((1, 2, 4), sides, strict=True)]
        bends = [
            (up + down - 2 * centre) / (k * steps[name]) ** 2 for k, (up, down) in zip((1, 2, 4), sides, strict=True)
        ]
        for which, (near, middle, far) in ((greek, slopes), ("gamma", bends))[: 1 + (name == "spot")]:
            best, rough = (4 * near - middle) / 3, (4 * middle - far) / 3
            doubt = np.abs(best - rough) + error / steps[name] * (which != "gamma")
            found[which] = best, np.where(across, np.inf, doubt)  # no difference holds across the exercise boundary
    return found


def true_greeks(row, problem, truth, sizes, allowed):
    """Each Greek, and how far it may be out."""
    other, twin = truth if isinstance(truth, tuple) else (truth, problem)
    rough = isinstance(problem[1], jp.LocalStochasticVol) and problem[1].bumps
    if rough or (isinstance(other, jp.methods.Method) and other != row.method and type(twin[1]) is type(problem[1])):
        exact = unrefined(GREEKS, twin, other, max(row.tol / row.finer, 1e-11), ())
        return np.array([(exact[name], exact[f"{name}_error"]) for name in USUAL]).swapaxes(0, 1)
    method, tol = row.method, max(row.tol / (row.finer if other is row.method else 30), 1e-13)

    def at(reach):
        found = by_differences(problem, method, tol, reach * (ROOM * row.tol) ** 0.25 / 4, sizes)
        return np.array([found[name] for name in USUAL]).swapaxes(0, 1)

    best = at(1.0)
    if np.mean(best[1] >= allowed / 2) > 0.2 and isinstance(problem[1], jp.BlackScholes):
        shorter = at(0.05)
        best = np.where(shorter[1] < best[1], shorter, best)
    # Prices too rough for a first difference are too rough for a second.
    best[1, 1] = np.where(best[1, 0] < allowed[0] / 2, best[1, 1], np.inf)
    return best


def audit(row, size, seed):
    """Unrefined and then bare: each Greek's error over what is promised, NaN if unknown, and which are flagged."""
    problem, truth = row.build(Draw(size, [seed, zlib.crc32(row.name.encode())]))
    option, model, market = problem
    found = unrefined(GREEKS, problem, row.method, row.tol, ())
    sizes = jax.tree.map(np.asarray, jax.jit(natural_sizes)(option, model, market))
    unit = ROOM * row.tol * np.broadcast_to(scale_of(*problem), found["price"].shape)
    allowed = np.array([unit * sizes[name] for name in USUAL])
    exact, doubt = true_greeks(row, problem, truth, sizes, allowed)

    def judged(found):
        error = np.nan_to_num(np.abs(np.array([found[name] for name in USUAL]) - exact) / allowed, nan=np.inf)
        return np.where(doubt < allowed / 2, error, np.nan).reshape(len(USUAL), -1), np.ravel(found["status"]) != 0

    if not np.any(found["status"]):
        return 2 * judged(found)
    with warnings.catch_warnings(action="ignore"):
        return *judged(found), *judged(vars(jp.greeks(*problem, method=row.method, tol=row.tol)))


def line(name, error, flagged, bare_error, bare_flagged):
    claimed = np.nan_to_num(np.fmax(np.where(flagged, 0.0, error), np.where(bare_flagged, 0.0, bare_error)))
    worst = f"{np.max(claimed):.2g} ({USUAL[np.argmax(claimed.max(1))]})"
    cells = [name, len(flagged), flagged.sum(), bare_flagged.sum(), np.sum((claimed > 1).any(0)), worst]
    print("| " + " | ".join(map(str, [*cells, f"{np.mean(np.isnan(error)):.0%}"])) + " |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--share", type=float, default=0.3, help="the share of each row's problems to draw")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print("| Problem | Count | Flagged | In a bare call | Missed | Worst OK error / promise | Greeks unchecked |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for title, rows in GROUPS.items():
        results = []
        for row in rows:
            if any(word in row.name for word in options.words) if options.words else "Vanishing" not in row.name:
                # A difference of two-factor prices takes 25 fine solves.
                two_factors = "Heston", "Bates", "two-factor", "SABR", "SLV"
                costly = row.method == jp.PDE() and any(word in row.name for word in two_factors)
                results.append(audit(row, max(2, round(row.size * options.share / (1 + 2 * costly))), options.seed))
                line(row.name, *results[-1])
                jax.clear_caches()
        if results:
            line(f"**{title}**", *(np.concatenate(part, axis=-1) for part in zip(*results, strict=True)))


if __name__ == "__main__":
    main()
