"""`calibrate_leverage` against QuantLib's HestonSLVFDMModel, or on option chains.

    python benchmarks/slv.py [--meshes 2]
    python benchmarks/slv.py FILE ...

Both libraries fit one Heston model, which violates the Feller condition, to one local vol with a skew, out to two
years. Each then prices Europeans under its own leverage, on a fine grid, and its error is how far their vols are from
the local vol's. Only the calibrations are timed, on the processor and warm. Each of QuantLib's is then set beside each
of ours that is at least as accurate. Its third mesh takes some minutes.

On a chain, the quotes are priced under the model and under its surface. A quote is judged if its price is over ten
times that price's error, since below that a price fixes no vol. The others are counted, and left out of the misses.
"""

import argparse
import functools
import itertools
import time
from pathlib import Path
from typing import NamedTuple

import harness  # noqa: F401
import numpy as np
import peer
import QuantLib as ql

import jaxprice as jp
from jaxprice import chains

SPOT, RATE, YIELD, HESTON = 100.0, 0.03, 0.01, (0.055, 2.7, 0.085, 1.0, -0.7)
MARKET, TARGET = jp.Market(SPOT, RATE, YIELD), jp.CEV(2.3, 0.5)
DAYS = np.array([[30], [182], [730]])
STRIKES = SPOT * np.exp(0.23 * np.sqrt(DAYS / 365) * np.array([-1.3, 0.0, 1.0]))
EUROPEANS = jp.Option(jp.Vanilla(STRIKES, STRIKES >= SPOT), DAYS / 365)
BARRIER = jp.Option(jp.Call(SPOT), 1.0, barrier=jp.Barrier(upper=130.0))
# QuantLib's nodes in the spot and the variance, and its most and fewest steps a year. It gains
# most from the variance's. Its other coordinates, in place of the logarithm, miss by several vol points here.
MESHES = (101, 201, 300, 50), (201, 401, 600, 100), (301, 801, 1000, 200)


def timed(fn):
    start = time.process_time()
    result = fn()
    return result, time.process_time() - start


class Result(NamedTuple):
    name: str
    seconds: float
    rms: float
    worst: float


def show(name, seconds, prices, barrier):
    own, wanted = (jp.implied_vol(each, EUROPEANS, MARKET) for each in (prices, jp.price(EUROPEANS, TARGET, MARKET)))
    misses = 100 * np.abs(np.asarray(own - wanted))
    found = Result(name, seconds, np.sqrt(np.mean(misses**2)), misses.max())
    print(f"| {name} | {seconds:.2f} s | {found.rms:.4f} | {found.worst:.4f} | {barrier:.4f} |", flush=True)
    return found


def as_table(function, times):
    """A function of the spot and of time, as QuantLib takes a local vol or a leverage."""
    levels = SPOT * np.exp(0.05 * np.sinh(np.linspace(-5.6, 5.0, 1200)))
    values = np.broadcast_to(function(levels[:, None], times), (levels.size, times.size))
    table = ql.FixedLocalVolSurface(
        peer.TODAY, times.tolist(), levels.tolist(), ql.Matrix(values.tolist()), peer.DAY_COUNT
    )
    table.enableExtrapolation()
    return table


def heston_model():
    return ql.HestonModel(ql.HestonProcess(peer.flat(RATE), peer.flat(YIELD), peer.quote(SPOT), *HESTON))


def calibrated_by_quantlib(spots, variances, most, fewest):
    """The leverage, and the time that it took."""
    method = ql.FdmHestonGreensFct.Gaussian, ql.FdmSquareRootFwdOp.Log, ql.FdmSchemeDesc.ModifiedCraigSneyd()
    tolerances = 0.1, 1e-4, 10000, 1e-5, 1e-5, 2.5e-6, 1.0, 0.1, 0.9, 1e-5
    settings = ql.HestonSLVFokkerPlanckFdmParams(spots, variances, most, fewest, 2.0, 0, 2, *tolerances, *method)
    local = as_table(TARGET.local_vol, np.array([0.0, 3.0]))
    return timed(
        ql.HestonSLVFDMModel(local, heston_model(), peer.TODAY + int(DAYS.max()) + 1, settings).leverageFunction
    )


def priced_by_quantlib(leverage):
    def value(option, engine, spots=400):
        scheme = ql.FdmSchemeDesc.ModifiedCraigSneyd()
        option.setPricingEngine(engine(heston_model(), 150, spots, 80, 2, scheme, leverage))
        return option.NPV()

    def european(strike, days):
        option = ql.VanillaOption(peer.payoff(strike, strike >= SPOT), peer.european(days))
        return value(option, ql.FdHestonVanillaEngine)

    barrier = ql.BarrierOption(ql.Barrier.UpOut, 130.0, 0.0, peer.payoff(SPOT, True), peer.european(365))
    return np.vectorize(european, otypes=[float])(STRIKES, DAYS), value(barrier, ql.FdHestonBarrierEngine, 3200)


def against_quantlib(meshes):
    print("| Calibration | Time | Root mean square, vol points | Worst | Up-and-out call |")
    print("|---|--:|--:|--:|--:|")
    ours, theirs, firsts = [], [], []
    for name, settings in ("jaxprice, tol=5e-3", {"tol": 5e-3}), ("jaxprice", {}):
        call = functools.partial(jp.calibrate_leverage, jp.Heston(*HESTON), TARGET, MARKET, horizon=2.0, **settings)
        (fit, first), seconds = timed(call), np.median([timed(call)[1] for _ in range(5)])
        ours.append(show(name, seconds, *(jp.price(each, fit.model, MARKET) for each in (EUROPEANS, BARRIER))))
        firsts.append(first)
    leverage = as_table(fit.model.leverage, 2.001 * np.linspace(0.0, 1.0, 400) ** 2)
    show("the same, priced by QuantLib", seconds, *priced_by_quantlib(leverage))
    for mesh in MESHES[:meshes]:
        leverage, seconds = calibrated_by_quantlib(*mesh)
        name = "QuantLib, {} x {}, {} to {} steps a year".format(*mesh)
        theirs.append(show(name, seconds, *priced_by_quantlib(leverage)))

    print(f"\nOur first call, which compiles, took {max(firsts):.0f} s. At equal or better accuracy:\n")
    print("| HestonSLVFDMModel | Against | Times as accurate | Times as fast | At least 10 |")
    print("|---|---|--:|--:|---|")
    for other, own in itertools.product(theirs, ours):
        if own.rms <= other.rms and own.worst <= other.worst:
            ratio = other.seconds / own.seconds
            verdict = "yes" if ratio >= 10 else "no"
            print(f"| {other.name} | {own.name} | {other.rms / own.rms:.1f} | {ratio:.1f} | {verdict} |")


def on_chain(path):
    quotes = chains.prepare(chains.read(path), for_surface=True)
    fit, surface = chains.fit(quotes, "slv"), chains.fit(quotes, "surface").model
    heston, table = fit.model.heston, fit.table
    strike, is_call, maturity = (table[name].to_numpy(float) for name in ("strike", "is_call", "maturity"))
    option, market = jp.Option(jp.Vanilla(strike, is_call), maturity), surface.market
    own, wanted = (jp.solve(option, each, market) for each in (fit.model, surface))
    misses = 100 * np.abs(jp.implied_vol(own.price, option, market) - jp.implied_vol(wanted.price, option, market))
    misses = misses[np.asarray(wanted.price > 10 * own.error)]
    seconds = np.median([timed(lambda: jp.calibrate_leverage(heston, surface))[1] for _ in range(3)])
    feller = 2 * heston.kappa * heston.theta / heston.xi**2
    cells = [Path(path).stem, len(table), len(misses), f"{feller:.2f}", f"{seconds:.2f} s"]
    cells += [
        f"{each:.3f}" for each in (np.sqrt(np.mean(misses**2)), misses.max(), 100 * fit.summary["leverage_error"])
    ]
    print("|", " | ".join(map(str, cells)), "|", fit.summary["status"], "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--meshes", type=int, default=2, help="how many of QuantLib's three to try")
    options = parser.parse_args()
    if not options.files:
        against_quantlib(options.meshes)
    else:
        columns = "Chain", "Quotes", "Judged", "2 kappa theta / xi^2", "Time", "Root mean square, vol points", "Worst"
        print("|", " | ".join(columns), "| `error` | Status |")
        print("|---|--:|--:|--:|--:|--:|--:|--:|---|")
        for path in options.files:
            on_chain(path)
