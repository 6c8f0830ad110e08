"""Black-Scholes prices, vols and early-exercise premiums for tables of quotes.

A table's `dividend_yield` is the flat yield that gives its forward with no dated dividends. The functions that take a
`Schedule` pay those dividends instead, and keep that forward by a borrow rate.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxprice as jp
from jaxprice._verbs.running import one_program_for_all_sizes
from jaxprice.chains._quotes.schedule import Schedule

_AMERICAN_TOL = 1e-6
_DATED_TOL = 1e-5  # the default of an American with dividends
_TERMS = ("strike", "is_call", "maturity", "spot", "rate", "dividend_yield")


def _problem(terms: Any, exercise: Any, dividends: jp.Dividends | None = None) -> tuple[jp.Option, jp.Market]:
    strike, is_call, maturity, spot, rate, dividend_yield = terms
    return jp.Option(jp.Vanilla(strike, is_call), maturity, exercise), jp.Market(spot, rate, dividend_yield, dividends)


def _european_vol(price: Any, terms: Any) -> jax.Array:
    return jp.implied_vol(price, *_problem(terms, jp.European()))


def _european_price(vol: Any, terms: Any) -> jax.Array:
    option, market = _problem(terms, jp.European())
    return jp.price(option, jp.BlackScholes(vol), market)


def _american_price(vol: Any, terms: Any) -> np.ndarray:
    option, market = _problem(terms, jp.American())
    solution = jp.solve(option, jp.BlackScholes(vol), market, tol=_AMERICAN_TOL)
    return np.where(np.asarray(solution.error) < 100 * _AMERICAN_TOL * terms[3], solution.price, np.nan)


def _where_usable(fn: Callable[[Any, Any], Any], values: Any, quotes: pd.DataFrame) -> np.ndarray:
    """`fn` of the prices or vols in `values`, and of their terms. It is NaN where any is missing or impossible."""
    table = np.vstack([np.asarray(values, float), quotes[list(_TERMS)].to_numpy(float).T])
    usable = np.isfinite(table).all(axis=0) & (table[:4] >= 0).all(axis=0) & (table[4] > 0)
    result = np.full(len(quotes), np.nan)
    if usable.any():
        with jax.enable_x64(True), one_program_for_all_sizes(), warnings.catch_warnings(action="ignore"):
            result[usable] = fn(table[0, usable], table[1:, usable])
    return result


def implied_vols(prices: Any, quotes: pd.DataFrame) -> np.ndarray:
    """European vols; NaN where there is none."""
    return _where_usable(_european_vol, prices, quotes)


def prices(vols: Any, quotes: pd.DataFrame) -> np.ndarray:
    return _where_usable(_european_price, vols, quotes)


def premiums(vols: Any, quotes: pd.DataFrame) -> np.ndarray:
    """What early exercise adds to the European price: zero for the quotes that are not `american`."""
    rate, dividend_yield = quotes["rate"], quotes["dividend_yield"]
    earned, forgone = np.where(quotes["is_call"], [dividend_yield, rate], [rate, dividend_yield])
    american = quotes["american"].to_numpy(bool) & (earned > np.minimum(forgone, 0.0))  # else waiting always pays
    vols = np.where(american, vols, np.nan)
    return np.where(american, _where_usable(_american_price, vols, quotes) - prices(vols, quotes), 0.0)


def on_own_future(quotes: pd.DataFrame) -> pd.DataFrame:
    """The same forwards, as prices that do not drift: it is the future that early exercise delivers."""
    growth = (quotes["rate"] - quotes["dividend_yield"]) * quotes["maturity"]
    return quotes.assign(spot=quotes["spot"] * np.exp(growth), dividend_yield=quotes["rate"])


def converted(quotes: pd.DataFrame, sweeps: int = 30) -> tuple[np.ndarray, np.ndarray]:
    """The vol at which each quote's own exercise style gives its `mid`, and the premium at that vol.

    Out of the money the premium changes slowly with the vol, so taking it off and inverting again converges.
    """
    mid = quotes["mid"].to_numpy()
    vols, premium = implied_vols(mid, quotes), np.zeros(len(quotes))
    moving = quotes["american"].to_numpy(bool) & np.isfinite(vols)
    for _ in range(sweeps):
        if not moving.any():
            break
        before = vols[moving]
        premium[moving] = premiums(before, quotes[moving])
        vols[moving] = implied_vols((mid - premium)[moving], quotes[moving])
        moving[moving] = np.abs(vols[moving] - before) > 1e-5
    return np.where(moving, np.nan, vols), premium


def _dated_price(vol: Any, terms: Any, exercise: Any, schedule: Schedule) -> Any:
    option, market = _problem(terms, exercise, schedule.dividends)
    return jp.price(option, jp.BlackScholes(vol), market, tol=_DATED_TOL)


def _dated_vol(price: Any, terms: Any, exercise: Any, schedule: Schedule) -> Any:
    return jp.implied_vol(price, *_problem(terms, exercise, schedule.dividends), tol=_DATED_TOL)


def _by_style(fn: Callable[..., Any], values: Any, quotes: pd.DataFrame, schedule: Schedule) -> np.ndarray:
    time, rate = quotes["maturity"].to_numpy(), quotes["rate"].to_numpy()
    quotes = quotes.assign(
        dividend_yield=rate - schedule.carry((rate - quotes["dividend_yield"].to_numpy()) * time, time)
    )
    american = quotes["american"].to_numpy(bool)
    early, late = (
        _where_usable(functools.partial(fn, exercise=style, schedule=schedule), np.where(own, values, np.nan), quotes)
        for style, own in ((jp.American(), american), (jp.European(), ~american))
    )
    return np.where(american, early, late)


def dated_prices(vols: Any, quotes: pd.DataFrame, schedule: Schedule) -> np.ndarray:
    """Prices in each quote's own exercise style."""
    return _by_style(_dated_price, vols, quotes, schedule)


def dated_vols(prices: Any, quotes: pd.DataFrame, schedule: Schedule) -> np.ndarray:
    """The inverse of `dated_prices`; NaN where there is no vol, or no single one."""
    return _by_style(_dated_vol, prices, quotes, schedule)
