"""A `VolSurface` on option chains: the share inside bid-ask, the time of a fit, and how well the PDE returns its vols.

    python benchmarks/surface.py [FILE ...] [--set SPREAD_BEND=1] [--no-pde]

With no file it uses the synthetic sample. `--set` changes one of the objective's weights first, to show what it buys.
Times are of the processor, warm.
"""

import argparse
import dataclasses
import time
from pathlib import Path

import harness
import numpy as np

import jaxprice as jp
from jaxprice import chains
from jaxprice.surface import _objective


def timed(fn):
    fn()
    times = []
    for _ in range(5):
        start = time.process_time()
        result = fn()
        times.append(time.process_time() - start)
    return result, np.median(times)


def row(path, with_pde):
    quotes = chains.prepare(chains.read(path), for_surface=True)
    table, market = quotes.table, quotes.market
    option = jp.Option(jp.Vanilla(table["strike"], table["is_call"]), table["maturity"])

    def inside(surface):
        prices = np.asarray(jp.price(option, surface, market))
        return (table["bid"] <= prices) & (prices <= table["ask"])

    def held_out(first):
        left_out = table.groupby("maturity").cumcount() % 3 == first
        return inside(chains.fit(dataclasses.replace(quotes, table=table[~left_out]), "surface").model)[left_out].mean()

    fit, seconds = timed(lambda: chains.fit(quotes, "surface"))
    cells = [Path(path).stem, len(table), table["maturity"].nunique(), f"{inside(fit.model).mean():.2%}"]
    cells += [f"{min(map(held_out, range(3))):.1%}", f"{seconds:.2f} s"]
    if with_pde:
        prices, seconds = timed(lambda: np.asarray(jp.price(option, fit.model, market, method=jp.PDE())))
        miss = harness.worst(jp.implied_vol(prices, option, market), fit.table["model_vol"])
        cells += [f"{100 * miss:.1e}", f"{seconds:.2f} s"]
    print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*", default=[chains.SAMPLE])
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--no-pde", action="store_true")
    options = parser.parse_args()
    for name, _, value in (setting.partition("=") for setting in options.set):
        setattr(_objective, name, type(getattr(_objective, name))(value))
    print("| Chain | Quotes | Expiries | Inside | Left out, inside | Fit | PDE's worst miss, vol points | PDE |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for path in options.files:
        row(path, not options.no_pde)
