"""Fitting a model's parameters to prepared quotes, by `calibrate`."""

import dataclasses
import itertools
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxprice as jp
from jaxprice._core.arithmetic import in_float64
from jaxprice._core.modules import replaced
from jaxprice.chains._fits.models import MODELS, bounds_of
from jaxprice.chains._fits.starts import in_pieces, sabr_start
from jaxprice.chains._quotes import black
from jaxprice.chains._quotes.prepare import Quotes
from jaxprice.chains._quotes.schedule import Schedule
from jaxprice.chains._tables.sheets import FileError
from jaxprice.models import Model

_PDE_TOL, _DATED_TOL = 1e-6, 1e-5  # of the spot: far inside any spread

Progress = Callable[[int, float], Any] | None


def fit_parameters(
    name: str, quotes: Quotes, progress: Progress, beta: float | None = None
) -> tuple[jp.Fit, pd.DataFrame]:
    """The fit, and the quotes with `model_vol`."""
    table, bounds, frozen = quotes.table, bounds_of(name), ("beta",) * (beta is not None)
    if len(table) < (count := len(MODELS[name].fields.keys() - {"times", *frozen})):
        raise FileError(f"{len(table)} quotes cannot fix the {count} parameters of {name}")
    steps, weight = itertools.count(), np.sum(table["weight"] ** 2)
    report = progress and (lambda _, cost: progress(next(steps), float(np.sqrt(cost / weight))))
    starts: list[Model]
    if name == "piecewise-heston":
        # A piece's speed of reversion trades off against its other parameters, so Heston's serves them all.
        plain = fit_parameters("heston", with_yield(quotes), None)[0].model
        starts, frozen = [in_pieces(plain, table)], ("kappa",)
    else:
        starts = MODELS[name].starts(table) if beta is None else [sabr_start(table, beta)]
    fitter = _best_fit if quotes.dividends is None else _fit_with_dividends
    bounds = {field: limits for field, limits in bounds.items() if field not in frozen}
    best, residuals = fitter(starts, quotes, {"bounds": bounds, "progress": report, "frozen": frozen})
    return best, table.assign(model_vol=table["vol"] + residuals)


def with_yield(quotes: Quotes) -> Quotes:
    """The quotes with a yield that gives the same forwards, in place of any dated dividends."""
    if quotes.dividends is None:
        return quotes
    table = quotes.table
    table = table.assign(dividend_yield=table["rate"] - np.log(table["forward"] / table["spot"]) / table["maturity"])
    return dataclasses.replace(quotes, table=table, dividends=None)


def _best_fit(starts: list[Model], quotes: Quotes, settings: dict[str, Any]) -> tuple[jp.Fit, np.ndarray]:
    """The best of the fits from each start, and its residuals."""

    def column(name: str) -> np.ndarray:
        return quotes.table[name].to_numpy(float)

    option, market = jp.Option(jp.Vanilla(column("strike"), column("is_call")), column("maturity")), quotes.market
    by_formula, weights = starts[0].has_characteristic, column("weight") ** 2
    if by_formula:
        # A formula needs only each expiry's own rate and yield, and then one program serves any number of expiries.
        market = jp.Market(market.spot, column("rate"), column("dividend_yield"))
    one_factor = isinstance(starts[0], jp.models.OneFactorModel) and not by_formula
    settings = {**settings, "weights": weights, "tol": _PDE_TOL if in_float64() and one_factor else None}
    with warnings.catch_warnings(action="ignore", category=jp.AccuracyWarning):  # only the best start's matters
        fits = [jp.calibrate(start, option, market, implied_vols=column("vol"), **settings) for start in starts]
    costs = [np.sum(weights * np.square(np.asarray(each.residuals))) for each in fits]
    best = fits[np.argmin(np.nan_to_num(costs, nan=np.inf))]
    return best, np.asarray(best.residuals)


def _fit_with_dividends(starts: list[Model], quotes: Quotes, settings: dict[str, Any]) -> tuple[jp.Fit, np.ndarray]:
    """`_best_fit` in a market with dated dividends, where only the PDE can price, which is too slow to iterate on.

    A model's vols hardly change when a yield stands in for the dividends. So the fit is made with the yield, and made
    again once the PDE has measured that change.
    """
    table = (plain := with_yield(quotes)).table
    best, residuals = _best_fit(starts, plain, settings)
    if isinstance(best.model, jp.BlackScholes):
        return best, residuals
    change = np.nan_to_num(_dated_vols(best.model, quotes, table)[0] - (table["vol"] + residuals))
    shifted = dataclasses.replace(quotes, table=table.assign(vol=table["vol"] - change), dividends=None)
    best, residuals = _best_fit([best.model], shifted, settings)
    vols, accurate = _dated_vols(best.model, quotes, table)
    if int(best.status) == jp.Status.OK and not accurate:
        best = replaced(best, status=np.int32(jp.Status.INACCURATE))
    return best, np.where(np.isnan(vols), residuals, vols - table["vol"].to_numpy())


def _dated_vols(model: Model, quotes: Quotes, table: pd.DataFrame) -> tuple[np.ndarray, bool]:
    """The model's vols with dividends, NaN before the first, and whether its prices met their tolerance."""
    market, prices = quotes.market, np.full(len(table), np.nan)
    assert market.dividends is not None
    late = np.flatnonzero(table["maturity"] >= np.asarray(market.dividends.times)[0])
    if not late.size:
        return prices, True
    strike, is_call, time, rate, forward = (
        table[name].to_numpy(float)[late] for name in ("strike", "is_call", "maturity", "rate", "forward")
    )
    if not model.spot_dependent:
        # Flat rates to the same forward spare the solver a stretch for each node of the curves.
        schedule = Schedule(quotes.chain.spot, *map(np.asarray, jax.tree.leaves(market.dividends)))
        carry = schedule.carry(np.log(forward / schedule.spot), time)
        market = jp.Market(market.spot, rate, rate - carry, market.dividends)
    with warnings.catch_warnings(action="ignore", category=jp.AccuracyWarning):
        option = jp.Option(jp.Vanilla(strike, is_call), time)
        solution = jp.solve(option, model, market, tol=_DATED_TOL if in_float64() else None)
    prices[late] = solution.price
    vols = table["vol"].to_numpy() * black.implied_vols(prices, table) / black.implied_vols(table["mid"], table)
    return vols, bool(np.all(np.asarray(solution.status) == jp.Status.OK))
