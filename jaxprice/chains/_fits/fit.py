"""Fitting a named model to prepared quotes."""

import dataclasses
import itertools
import os
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxprice as jp
from jaxprice._core.arithmetic import in_float64
from jaxprice._core.modules import replaced
from jaxprice.chains._fits.models import BOUNDS, MODELS, model_name, name_of, parameters_of, sensitivities_of
from jaxprice.chains._fits.quoted_range import Quoted
from jaxprice.chains._fits.saved import SavedFit
from jaxprice.chains._fits.surface import fit_surface
from jaxprice.chains._quotes import black
from jaxprice.chains._quotes.prepare import Quotes
from jaxprice.chains._quotes.schedule import Schedule
from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.values import clean
from jaxprice.models import Model

_PDE_TOL, _DATED_TOL = 1e-6, 1e-5  # of the spot: far inside any spread


@dataclasses.dataclass(frozen=True, kw_only=True)
class ChainFit(SavedFit):
    """A `SavedFit` with its quotes, as `fit` returns it.

    Attributes:
        model: The model.
        market: The market that it was fitted in.
        date: The day from which times count.
        underlying: The underlying's name.
        summary: How good the fit was.
        time: The date and time from which times count, if the quotes had a time of day.
        venue: Whose hours the expiries keep, if that is known.
        quoted: The strikes and maturities that were fitted.
        table: `Quotes.table` with `model_vol` added, and for a surface, whether each quote is `missed`.
        standard_errors: That of each parameter, by name.
        notes: Whatever was inferred, left out or doubtful.

    Examples:
        >>> quotes = jp.chains.prepare(jp.chains.read(jp.chains.SAMPLE))
        >>> jp.chains.fit(quotes, "black-scholes").summary["status"]
        'OK'
    """

    table: pd.DataFrame = dataclasses.field(repr=False)
    standard_errors: dict[str, Any]
    notes: tuple[str, ...]
    _surface_fit: jp.SurfaceFit | None = dataclasses.field(default=None, repr=False, compare=False)

    def vegas(self, option: jp.Option, market: jp.Market | None = None, **settings: Any) -> jax.Array:
        """A surface's bucketed vegas, as `SurfaceFit.vegas` gives them. The last axis follows the rows of `table`."""
        if self._surface_fit is None:
            raise ValueError('bucketed vegas need a surface; fit the model "surface"')
        return self._surface_fit.vegas(option, market, **settings)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the smiles and the residuals, with a surface's density and local vol. Returns the Matplotlib figure."""
        from jaxprice.chains._fits.plots import draw

        subject = " ".join(clean(part) for part in (self.underlying, self.date) if part)
        title = f"{name_of(self.model)}, {len(self.table)} quotes, {100 * self.summary['rmse_vol']:.2f} vol points rms"
        return draw(self.table, f"{subject}: {title}" if subject else title, path, self.model)


def fit(quotes: Quotes, model: str = "heston", progress: Callable[[int, float], Any] | None = None) -> ChainFit:
    """Fit a model to the quotes' implied vols, with their weights. A doubtful fit draws an `AccuracyWarning`.

    Args:
        quotes: What `prepare` returned.
        model: "black-scholes", "cev", "merton", "kou", "heston", "bates", "local-vol" or "surface".
        progress: Called after each step with the steps so far, and the weighted root mean square error in vol.

    Examples:
        >>> quotes = jp.chains.prepare(jp.chains.read(jp.chains.SAMPLE))
        >>> print(f"{jp.chains.fit(quotes, 'heston').model.rho:.1f}")
        -0.7
    """
    name = model_name(model)
    best, table = fit_surface(quotes, progress) if name == "surface" else _fit_parameters(name, quotes, progress)
    status = jp.Status(int(best.status))
    if status != jp.Status.OK:
        cause = "stopped short of a minimum" if status == jp.Status.NOT_CONVERGED else "rests on inaccurate prices"
        warnings.warn(f"the {name} fit {cause}; its status is {status.name}", jp.AccuracyWarning, stacklevel=2)
    return ChainFit(
        best.model,
        quotes.market,
        quotes.chain.date,
        quotes.chain.underlying,
        {**errors(table), "status": status.name, "steps": int(best.steps)},
        quotes.chain.time,
        quotes.chain.venue,
        Quoted.of(table),
        table=table,
        standard_errors=sensitivities_of(best.standard_errors),
        notes=(*quotes.notes, *_remarks(best.model, table)),
        _surface_fit=best if isinstance(best, jp.SurfaceFit) else None,
    )


def _fit_parameters(name: str, quotes: Quotes, progress: Any) -> tuple[jp.Fit, pd.DataFrame]:
    named, table = MODELS[name], quotes.table
    if len(table) < len(named.fields):
        raise FileError(f"{len(table)} quotes cannot fix the {len(named.fields)} parameters of {name}")
    bounds = {field: limits for field, limits in BOUNDS.items() if field in named.fields}
    steps, weight = itertools.count(), np.sum(table["weight"] ** 2)
    report = progress and (lambda _, cost: progress(next(steps), float(np.sqrt(cost / weight))))
    fitter = _best_fit if quotes.dividends is None else _fit_with_dividends
    best, residuals = fitter(named.starts(table), quotes, {"bounds": bounds, "progress": report})
    return best, table.assign(model_vol=table["vol"] + residuals)


def errors(table: pd.DataFrame) -> dict[str, Any]:
    """How near the model comes to some quotes. A price rises with its vol, so vols tell what is inside bid-ask."""
    miss, quoted = table["model_vol"] - table["vol"], table[table["bid"].notna()]
    inside = quoted["model_vol"].between(quoted["bid_vol"], quoted["ask_vol"].fillna(np.inf))
    return {
        "quotes": len(table),
        "rmse_vol": float(np.sqrt(np.mean(miss**2))),
        "max_vol_error": float(miss.abs().max()),
        "inside_bid_ask": float(inside.mean()) if len(quoted) else None,
    }


def _best_fit(starts: list[Model], quotes: Quotes, settings: dict[str, Any]) -> tuple[jp.Fit, np.ndarray]:
    """The best of the fits from each start, and its residuals."""

    def column(name: str) -> np.ndarray:
        return quotes.table[name].to_numpy(float)

    option, market = jp.Option(jp.Vanilla(column("strike"), column("is_call")), column("maturity")), quotes.market
    by_formula, weights = starts[0].has_characteristic, column("weight") ** 2
    if by_formula:
        # A formula needs only each expiry's own rate and yield, and then one program serves any number of expiries.
        market = jp.Market(market.spot, column("rate"), column("dividend_yield"))
    settings = {**settings, "weights": weights, "tol": _PDE_TOL if in_float64() and not by_formula else None}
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
    table = quotes.table
    table = table.assign(dividend_yield=table["rate"] - np.log(table["forward"] / table["spot"]) / table["maturity"])
    best, residuals = _best_fit(starts, dataclasses.replace(quotes, table=table, dividends=None), settings)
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


def _remarks(model: Model, table: pd.DataFrame) -> list[str]:
    values = parameters_of(model)
    resting = [name for name, limits in BOUNDS.items() if values.get(name) in limits]
    remarks = [f"{name} rests on its limit, {values[name]:g}" for name in resting]
    if table["maturity"].nunique() == 1 and (len(values) > 2 or "vols" in values):
        remarks.append("one expiry cannot fix how the smile changes with maturity; trust the fit at that expiry only")
    return remarks
