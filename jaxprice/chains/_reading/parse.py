"""From the raw cells of a chain to values."""

import math
import re
from typing import Any

import pandas as pd

from jaxprice.chains._reading import checks
from jaxprice.chains._reading import times as _times
from jaxprice.chains._reading.layouts import Cells
from jaxprice.chains._reading.listings import CRYPTO, underlying_of
from jaxprice.chains._reading.symbols import Contract, contract
from jaxprice.chains._reading.words import KINDS, STYLES
from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.values import clean, is_missing, key, keyword, number, parse_column

PRICES = ["bid", "ask", "price"]
_VOLS = ("vol", "bid_vol", "ask_vol")
_LEVELS = ("strike", "spot", "underlying_price", "forward")
RATES = {"rate": "--rate", "dividend_yield": "--dividend-yield"}
NUMBERS = (*PRICES, *_VOLS, *_LEVELS, *RATES, "moneyness", "days", "years", "time")
# `key` drops punctuation, so the cell 1.0 arrives here as "10".
_IS_CALL = {"true": "call", "1": "call", "10": "call", "false": "put", "0": "put", "00": "put"}


def parse_cells(
    cells: Cells, mark: str, order: str | None, vol_unit: str | None, time_unit: str | None, notes: list[str]
) -> pd.DataFrame:
    """The cells as values. A symbol fills in whichever terms have no column."""

    def numbers(name: str) -> pd.Series:
        return parse_column(cells[name], lambda cell: number(cell, mark))

    found = {name: numbers(name) for name in (*PRICES, *_LEVELS, "moneyness") if name in cells}
    priced = any((found[name] > 0).any() for name in ("ask", "price") if name in found)
    if not priced or "vol" in cells and not {"type", "symbol"} & cells.keys():  # a vol needs no call or put
        for name in PRICES:
            found.pop(name, None)
        vols = {name: numbers(name) for name in _VOLS if name in cells}
        if "vol" not in vols and len(vols) < 2:
            raise FileError("the file has no prices (a bid and an ask, or one price) and no implied vols")
        vol = vols["vol"] if "vol" in vols else (vols["bid_vol"] + vols["ask_vol"]) / 2
        found["vol"] = vol / (100 if checks.vols_in_percent(cells[next(iter(vols))], vol, vol_unit) else 1)
    for name in RATES.keys() & cells.keys():
        found[name] = checks.decimal_rates(cells[name], numbers(name), RATES[name], notes)
    for name in cells.keys() & {"date", "last_trade"}:
        found[name] = _times.moments(cells[name], order)
    if "expiry" in cells and _times.holds_dates(cells["expiry"]):
        found["expiry"] = _times.moments(cells["expiry"], order)
    span = next((name for name in ("years", "days", "time", "expiry") if name in cells and name not in found), None)
    if span and not {"expiry", "date"} <= found.keys():
        unit = next((unit for unit in ("days", "years") if unit in span + key(cells[span].name)), None)
        found["maturity"] = _times.spans(cells[span], time_unit or unit, mark, notes)
    if "type" in cells:
        kinds = _IS_CALL if key(cells["type"].name) == "iscall" else KINDS
        found["type"] = parse_column(cells["type"], lambda cell: keyword(cell, kinds) or None, object)
    if "exercise" in cells:
        found["exercise"] = parse_column(cells["exercise"], lambda cell: keyword(cell, STYLES) or None, object)
    if "underlying" in cells:
        found["underlying"] = parse_column(cells["underlying"], _name, object)
    if "bid_size" in cells:
        found["bid_size"] = parse_column(cells["bid_size"], lambda cell: _size(clean(cell)))
    lines = next(iter(cells.values())).index
    rows = pd.DataFrame({name: column.reset_index(drop=True) for name, column in found.items()})
    rows["line"] = lines.to_numpy()
    return _with_symbols(rows, cells["symbol"]) if "symbol" in cells else rows


def _name(cell: Any) -> str | None:
    return None if is_missing(cell) else underlying_of(clean(cell))


def _size(text: str) -> float:
    """A size matters only for being zero; "0 x 12" gives the bid's, then the ask's."""
    return math.nan if not text[:1].isdigit() else 0.0 if re.match(r"0([.,]0*)?( ?[x*]|$)", text) else 1.0


def _with_symbols(rows: pd.DataFrame, symbols: pd.Series) -> pd.DataFrame:
    codes, distinct = pd.factorize(symbols.to_numpy())
    blank = (None,) * len(Contract._fields)
    terms = pd.DataFrame([contract(cell) or blank for cell in distinct], columns=Contract._fields, dtype=object)
    terms["exercise"] = [each and each.exercise for each in terms["listing"]]
    terms["morning"] = [bool(each and each.morning) for each in terms["listing"]]
    terms["crypto"] = [bool(each and each.venue is CRYPTO) for each in terms["listing"]]
    terms = terms.iloc[codes].set_axis(rows.index).astype({"strike": float})
    if (
        "type" in rows
        and (clash := rows["type"].notna() & terms["type"].notna() & (rows["type"] != terms["type"])).any()
    ):
        raise FileError(f"line {rows['line'][clash].iloc[0]}: the symbol and the type disagree on call or put")
    for name in terms:
        # Crypto symbols fix the hour of expiry too, and a column of names may hold the future's, not the coin's.
        trusted = name == "underlying" or name == "expiry" and terms["crypto"].any()
        first, second = (terms, rows) if trusted or name not in rows else (rows, terms)
        rows[name] = first[name].where(first[name].notna(), second.get(name))
    return rows
