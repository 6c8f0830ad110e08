"""Fitting a `LocalStochasticVol` to prepared quotes: a surface, then Heston, then the leverage that joins them."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd

import jaxprice as jp
from jaxprice._core.conversion import as_array
from jaxprice._core.modules import replaced
from jaxprice.chains._fits.parametric import Progress, fit_parameters, with_yield
from jaxprice.chains._fits.surface import fit_surface
from jaxprice.chains._quotes import black
from jaxprice.chains._quotes.prepare import MODEL_CUTS, Quotes
from jaxprice.chains._tables.dates import DAYS_A_YEAR

_FEWEST = 15  # quotes inside the cuts, for Heston to be fitted to those alone


def fit_slv(quotes: Quotes, progress: Progress, mixing: float) -> tuple[jp.Fit, pd.DataFrame, dict[str, Any]]:
    """The fit; the quotes with `model_vol`, `surface_vol` and `missed`; and what each stage adds to the summary."""
    surface, table = fit_surface(quotes, progress)
    days, delta = MODEL_CUTS
    usual = ((table["maturity"] * DAYS_A_YEAR).round(6) >= days) & (table["delta"].abs() >= delta)
    kept = dataclasses.replace(quotes, table=quotes.table[usual] if usual.sum() >= _FEWEST else quotes.table)
    heston, by_heston = fit_parameters("heston", with_yield(kept), progress)
    # The first instant is the surface's, so a variance of zero there would only call for an endless leverage.
    least = float(table["model_vol"].min()) ** 2 / 4
    start = replaced(heston.model, v0=as_array(max(float(heston.model.v0), least)))
    leverage = jp.calibrate_leverage(start, surface.model, mixing=mixing)
    vols, judged, accurate = _priced(leverage.model, surface.model, table)
    table = table.assign(surface_vol=table["model_vol"], model_vol=vols)

    statuses = int(leverage.status), int(surface.status), jp.Status.OK if accurate else jp.Status.INACCURATE
    errors = replaced(heston.standard_errors, xi=as_array(mixing * float(heston.standard_errors.xi) if mixing else 0.0))
    residuals, steps = as_array(vols - table["vol"]), int(surface.steps) + int(heston.steps)
    found = jp.Fit(leverage.model, residuals, next(filter(None, statuses), jp.Status.OK), steps, errors)  # type: ignore[arg-type]
    return (
        found,
        table,
        {
            "mixing": float(mixing),
            "heston_rmse_vol": _rms(by_heston["model_vol"] - by_heston["vol"]),
            "leverage_rmse_vol": _rms((vols - table["surface_vol"])[judged]),
            "leverage_quotes": int(judged.sum()),
            "leverage_error": float(leverage.error),
            "leverage_status": jp.Status(int(leverage.status)).name,
        },
    )


def _priced(model: jp.LocalStochasticVol, surface: jp.VolSurface, table: pd.DataFrame) -> tuple[Any, Any, bool]:
    """The model's vols; where its prices fix them, the rest being the surface's; and whether those met `tol`."""
    strike, is_call, maturity = (table[name].to_numpy(float) for name in ("strike", "is_call", "maturity"))
    option = jp.Option(jp.Vanilla(strike, is_call), maturity)
    with warnings.catch_warnings(action="ignore", category=jp.AccuracyWarning):
        own, wanted = (jp.solve(option, each, surface.market) for each in (model, surface))
    # As a proportion, since with dividend dates a quote's vol is not the formula's. Far out, a price may fix no vol.
    ratio = black.implied_vols(own.price, table) / black.implied_vols(wanted.price, table)
    judged = (np.asarray(wanted.price) > 10 * np.asarray(own.error)) & np.isfinite(ratio)
    vols = table["model_vol"].to_numpy() * np.where(judged, ratio, 1.0)
    return vols, judged, bool(np.all(np.asarray(own.status) == jp.Status.OK))


def _rms(misses: Any) -> float:
    return float(np.sqrt(np.nanmean(np.square(misses))))
