"""Fitting a `VolSurface` to prepared quotes."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import jaxprice as jp
from jaxprice.chains._quotes import black
from jaxprice.chains._quotes.prepare import Quotes


def fit_surface(quotes: Quotes, progress: Callable[[int, float], Any] | None) -> tuple[jp.SurfaceFit, pd.DataFrame]:
    """The fit, and the quotes with `model_vol` and `missed`. Their bids and asks stand in for their weights."""
    table, dated = quotes.table, quotes.dividends is not None

    def columns(*names: str) -> list[np.ndarray]:
        return [table[name].to_numpy(float) for name in names]

    strike, is_call, maturity = columns("strike", "is_call", "maturity")
    # With dividend dates, vols would have to be turned back into prices by the PDE.
    bids, mids, asks = columns("bid", "mid", "ask") if dated else columns("bid_vol", "vol", "ask_vol")
    given: dict[str, Any] = {"prices" if dated else "implied_vols": mids, "bids": bids.clip(0.0), "asks": asks}
    report = progress and (lambda step, cost: progress(step, float(np.sqrt(cost / len(table)))))
    option = jp.Option(jp.Vanilla(strike, is_call), maturity)
    with warnings.catch_warnings(action="ignore", category=jp.AccuracyWarning):  # the caller reports the status
        found = jp.calibrate(jp.VolSurface, option, quotes.market, progress=report, **given)
    fitted = mids + np.asarray(found.residuals)
    if dated:
        fitted = table["vol"] * black.implied_vols(fitted, table) / black.implied_vols(mids, table)
    return found, table.assign(model_vol=fitted, missed=np.asarray(found.missed))
