"""An autocallable with its price, five Greeks and their error estimates, by bare calls. Inputs are synthetic."""

import numpy as np
from harness import in_turns, time_bare

import jaxprice as jp

MONTHS, MARKET = np.arange(1, 13) / 12, jp.Market(100.0, 0.03, 0.01)
CALLED = jp.Autocall(MONTHS, 102.0, 100 + 8 * MONTHS)
NOTES = {
    "put struck at maturity": jp.Option(jp.AssetPut(80.0) + jp.DigitalCall(80.0, 100.0), 1.0, redemption=CALLED),
    "continuous knock-in put": jp.Option(
        100 - jp.Put(100.0), 1.0, barrier=jp.Barrier(70.0, knock="in", rebate=100.0), redemption=CALLED
    ),
}


def fading_skew(spot, time):
    return (0.2 + 0.1 / (1 + 2 * time)) * (spot / 100) ** -0.7


MODELS = {"local vol in spot and time": jp.LocalVol(fading_skew), "CEV": jp.CEV(2.5, 0.5)}

if __name__ == "__main__":
    print("| Model | Monthly note | Warm, ms | First call, s | Price | Estimated error | Status |")
    print("|---|---|--:|--:|--:|--:|---|")
    for label, model in MODELS.items():
        for name, note in NOTES.items():
            (timing,) = in_turns(time_bare(lambda note=note, model=model: jp.greeks(note, model, MARKET)))
            found = timing.result
            figures = (
                f"{timing.seconds * 1e3:.0f} | {timing.compile_seconds:.0f} | {found.price:.6f} | {found.error:.0e}"
            )
            print(f"| {label} | {name} | {figures} | {jp.Status(int(found.status)).name} |", flush=True)
