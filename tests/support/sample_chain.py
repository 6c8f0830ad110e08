"""Writes the synthetic sample: `python tests/support/sample_chain.py`.

The prices are Heston's, with noise, a spread and a tick of 0.01. No market quoted them.
"""

import jax
import numpy as np
import pandas as pd

import jaxprice as jp
from jaxprice.chains import SAMPLE

HESTON = {"v0": 0.04, "kappa": 2.0, "theta": 0.06, "xi": 0.6, "rho": -0.7}
SPOT, RATE, DIVIDEND_YIELD = 100.0, 0.04, 0.015
_DATE, _DAYS = pd.Timestamp("2025-01-02"), (15, 50, 78, 169, 351, 715)


def sample() -> pd.DataFrame:
    terms = [
        (days, strike, kind)
        for days in _DAYS
        for strike in np.unique(np.round(SPOT * np.exp(np.linspace(-0.6, 0.4, 21) * np.sqrt(days / 365))))
        for kind in ("call", "put")
    ]
    days, strike, kind = map(np.array, zip(*terms, strict=True))
    option = jp.Option(jp.Vanilla(strike, kind == "call"), days / 365)
    price = np.asarray(jp.price(option, jp.Heston(**HESTON), jp.Market(SPOT, RATE, DIVIDEND_YIELD)))
    half_spread = 0.01 + 0.02 * np.sqrt(price)
    mid = price + half_spread * np.random.default_rng(0).uniform(-0.8, 0.8, len(price))
    contracts = {"expiry": _DATE + pd.to_timedelta(days, "D"), "type": kind, "strike": strike, "exercise": "european"}
    quotes = {"bid": np.maximum(mid - half_spread, 0.0), "ask": mid + half_spread}
    return pd.DataFrame({"underlying": "SYNTHETIC", "quote_date": _DATE, "spot": SPOT, **contracts, **quotes}).round(
        {"bid": 2, "ask": 2}
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    sample().to_csv(SAMPLE, index=False, float_format="%g", lineterminator="\n")
