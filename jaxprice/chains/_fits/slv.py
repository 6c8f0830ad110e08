"""Fitting a `LocalStochasticVol` to prepared quotes: a surface, then Heston, then the leverage that joins them."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

import jaxprice as jp
from jaxprice._core.conversion import as_array
from jaxprice._core.modules import replaced
from jaxprice.calibration._leverage.fit import fit_and_misses
from jaxprice.chains._fits.models import limits_reached
from jaxprice.chains._fits.parametric import Progress, fit_parameters, with_yield
from jaxprice.chains._fits.surface import fit_surface
from jaxprice.chains._quotes.prepare import MODEL_CUTS, Quotes
from jaxprice.chains._tables.dates import DAYS_A_YEAR

_FEWEST = 15  # quotes inside the cuts, for Heston to be fitted to those alone


def fit_slv(
    quotes: Quotes, progress: Progress, mixing: float
) -> tuple[jp.Fit, pd.DataFrame, dict[str, Any], list[str]]:
    """The fit; the quotes with `model_vol`, `surface_vol` and `missed`; more for the summary; and notes."""
    surface, table = fit_surface(quotes, progress)
    days, delta = MODEL_CUTS
    usual = ((table["maturity"] * DAYS_A_YEAR).round(6) >= days) & (table["delta"].abs() >= delta)
    kept = dataclasses.replace(quotes, table=quotes.table[usual] if usual.sum() >= _FEWEST else quotes.table)
    heston, by_heston = fit_parameters("heston", with_yield(kept), progress)
    notes = [f"in Heston's own fit, {note}" for note in limits_reached(heston.model)]
    # The first instant is the surface's, so a variance of zero there would only call for an endless leverage.
    start, least = heston.model, float(table["model_vol"].min()) ** 2 / 4
    if float(start.v0) < least:
        notes.append(f"v0 was raised from {float(start.v0):.2g} to {least:.2g}, since a leverage needs some variance")
        start = replaced(start, v0=as_array(least))
    # The calibration's own check gives the model's vols. Pricing the quotes would take longer to compile than the rest.
    leverage, found = fit_and_misses(start, surface.model, mixing=mixing)
    misses = found.at(table["strike"].to_numpy(float), table["maturity"].to_numpy(float))
    judged = np.isfinite(misses)
    table = table.assign(surface_vol=table["model_vol"], model_vol=table["model_vol"] + np.where(judged, misses, 0.0))
    if not judged.all():
        notes.append(f"{np.sum(~judged)} quotes are too far out to check the leverage at, and keep the surface's vol")

    status: Any = int(leverage.status) or int(surface.status)
    errors = replaced(heston.standard_errors, xi=as_array(mixing * float(heston.standard_errors.xi) if mixing else 0.0))
    residuals, steps = as_array(table["model_vol"] - table["vol"]), int(surface.steps) + int(heston.steps)
    summary = {
        "mixing": float(mixing),
        "heston_rmse_vol": _rms(by_heston["model_vol"] - by_heston["vol"]),
        "leverage_rmse_vol": _rms(misses[judged]),
        "leverage_quotes": int(judged.sum()),
        "leverage_error": float(leverage.error),
        "leverage_status": jp.Status(int(leverage.status)).name,
    }
    return jp.Fit(leverage.model, residuals, status, steps, errors), table, summary, notes  # type: ignore[arg-type]


def _rms(misses: Any) -> float:
    return float(np.sqrt(np.nanmean(np.square(misses)))) if len(misses) else np.nan
