"""The time of one piece on each of a method's tiles, beside the model of it by which a bare call chooses among them."""

import functools

import numpy as np
from harness import time_peer

import jaxprice as jp

MARKET, PAYING = jp.Market(100.0, 0.04), jp.Market(100.0, 0.04, dividends=jp.Dividends([0.2, 0.7], 1.0))
BLACK, HESTON = jp.BlackScholes(0.25), jp.Heston(0.04, 1.5, 0.05, 0.5, -0.7)
KINDS = {
    "closed form": (jp.ClosedForm(), jp.European(), BLACK, MARKET),
    "Fourier": (jp.Fourier(), jp.European(), HESTON, MARKET),
    "flat American": (jp.ExerciseBoundary(), jp.American(), BLACK, MARKET),
    "European by PDE": (jp.PDE(), jp.European(), BLACK, MARKET),
    "Bermudan": (jp.PDE(), jp.Bermudan([0.25, 0.5, 0.75]), BLACK, MARKET),
    "American with dividends": (jp.PDE(), jp.American(), BLACK, PAYING),
}

for name, (method, exercise, model, market) in KINDS.items():
    one = jp.Option(jp.Vanilla(100.0, False), 1.0, exercise), model, market
    tiling = method.for_values(*one).tiling(*one, jp.methods.Resolution(method.default_tol(*one)))
    for rows, width in tiling.tiles:
        option = jp.Option(jp.Put(np.linspace(90, 110, width)), np.linspace(0.8, 1, rows)[:, None], exercise)
        timing = time_peer(functools.partial(jp.price, option, model, market, method=method))
        modelled = tiling.time((rows, width), rows)
        print(f"{name:24}{rows:6} x {width:<5}{1e6 * timing.seconds:9.0f} us, modelled {modelled:7.0f}", flush=True)
