"""32 strikes against one, as bare calls with their error estimates. Inputs are synthetic.

python benchmarks/ladders.py [--greeks | --vmap] [MODEL:CONTRACT ...]
"""

import sys

import jax
import numpy as np
from harness import in_turns, time_bare

import jaxprice as jp

STRIKES, MONTHS = np.linspace(80, 120, 32), np.arange(1, 13) / 12
HESTON = 0.04, 2.0, 0.05, 0.5, -0.7
MODELS = {
    "Black-Scholes": jp.BlackScholes(0.25),
    "Merton": jp.Merton(0.2, 0.5, -0.1, 0.15),
    "Kou": jp.Kou(0.2, 1.0, 0.4, 12.0, 8.0),
    "local-vol": jp.LocalVol(lambda spot, time: (0.2 + 0.05 * time) * (100 / spot) ** 0.4),
    "Heston": jp.Heston(*HESTON),
    "Bates": jp.Bates(*HESTON, 0.3, -0.1, 0.15),
}
CONTRACTS = {
    "knock-out": {"barrier": jp.Barrier(70.0)},
    "knock-in": {"barrier": jp.Barrier(85.0, knock="in")},
    "discrete": {"barrier": jp.Barrier(70.0, monitoring_times=MONTHS)},
    "dividends": {},
    "Bermudan": {"exercise": jp.Bermudan(MONTHS[2::3])},
    "American": {"exercise": jp.American()},
}


def measure(model_name, contract, mode):
    """The times of the ladder and of its middle strike."""
    model, paid = MODELS[model_name], jp.Dividends(MONTHS[1::3], 1.0) if contract == "dividends" else None
    market, verb = jp.Market(100.0, 0.05, 0.01, paid), jp.greeks if mode == "--greeks" else jp.solve

    def option(strike):
        return jp.Option(jp.Put(strike), 1.0, **CONTRACTS[contract])

    def solve(option):
        return verb(option, model, market, method=jp.PDE())

    ladder, middle = option(STRIKES), option(STRIKES[16])
    mapped = jax.jit(jax.vmap(lambda strike: solve(option(strike))))
    calls = (lambda: mapped(STRIKES)) if mode == "--vmap" else (lambda: solve(ladder)), lambda: solve(middle)
    many, one = in_turns(*map(time_bare, calls), budget=0.6)
    assert np.all(many.result.status == jp.Status.OK)
    assert abs(many.result.price[16] - one.result.price) <= 2 * 120 * jp.PDE().default_tol(middle, model, market)
    jax.clear_caches()
    return many, one


if __name__ == "__main__":
    mode = next((word for word in sys.argv[1:] if word.startswith("--")), None)
    chosen = [word.split(":") for word in sys.argv[1:] if word != mode]
    every = [(m, c) for m in MODELS for c in CONTRACTS if not (MODELS[m].spot_dependent and "exercise" in CONTRACTS[c])]
    for pair in chosen or every:
        many, one = measure(*pair, mode)
        print(
            f"{' '.join(pair)}: 32 strikes {many.seconds * 1e3:.3g} ms, one {one.seconds * 1e3:.3g} ms, "
            f"ratio {many.seconds / one.seconds:.2f}, first call {many.compile_seconds:.1f} s",
            flush=True,
        )
