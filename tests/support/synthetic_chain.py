"""One synthetic chain, from Black's formula, for tests to write out in many layouts."""

import datetime as dt

import numpy as np
import pandas as pd
from scipy.stats import norm

DAY, EXPIRIES = dt.date(2025, 3, 14), (dt.date(2025, 4, 17), dt.date(2025, 9, 19))
SPOT, RATE, YIELD = 203.5, 0.04, 0.01
STRIKES = np.arange(170.0, 240, 5)


def vol(strike, time):
    return 0.3 - 0.2 * np.log(strike / SPOT) + 0.02 * time


def black(strike, time, sign):
    """The price and the delta."""
    forward, deviation = SPOT * np.exp((RATE - YIELD) * time), vol(strike, time) * np.sqrt(time)
    up = np.log(forward / strike) / deviation + deviation / 2
    price = sign * (forward * norm.cdf(sign * up) - strike * norm.cdf(sign * (up - deviation)))
    return np.exp(-RATE * time) * price, sign * np.exp(-YIELD * time) * norm.cdf(sign * up)


def options(expiries=EXPIRIES):
    """A row an option, in the order that `read` gives, with the look-alikes that downloads put beside prices."""
    rows = pd.DataFrame(
        [(e, k, s) for e in expiries for k in STRIKES for s in (-1, 1)], columns=["expiry", "K", "sign"]
    )
    rows["days"] = [(expiry - DAY).days for expiry in rows["expiry"]]
    price, rows["delta"] = black(rows["K"], rows["days"] / 365, rows["sign"])
    noise = np.random.default_rng(1)
    rows["mid"] = price.round(2) + 0.1
    rows["bid"], rows["ask"] = (rows["mid"] - 0.1).round(2), (rows["mid"] + 0.1).round(2)
    rows["last"] = (rows["mid"] * noise.uniform(0.6, 1.4, len(rows))).round(2)
    rows["iv"], rows["volume"] = vol(rows["K"], rows["days"] / 365), noise.integers(0, 400, len(rows))
    rows["intrinsic"] = np.maximum(rows["sign"] * (SPOT - rows["K"]), 0)
    rows["C"] = np.where(rows["sign"] > 0, "C", "P")
    rows["Call"] = np.where(rows["sign"] > 0, "Call", "Put")
    rows["occ"] = [f"XYZ{row.expiry:%y%m%d}{row.C}{1000 * row.K:08.0f}" for row in rows.itertuples()]
    return rows


def sides(rows):
    """The calls and the puts, row for row."""
    return (rows[rows["sign"] == sign].reset_index(drop=True) for sign in (1, -1))


def text(*columns, sep=","):
    """A table from (header, cells) pairs; a header may repeat, and one cell may stand for all."""
    frame = pd.DataFrame({at: cells for at, (_, cells) in enumerate(columns)})
    return frame.to_csv(index=False, header=[header for header, _ in columns], sep=sep, lineterminator="\n")


def dates(column, style):
    return column.map(lambda day: f"{day:{style}}")
