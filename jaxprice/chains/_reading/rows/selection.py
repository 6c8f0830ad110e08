"""Which rows make the chain: those of one underlying and of plain contracts, each with one bid and one ask."""

import numpy as np
import pandas as pd

from jaxprice.chains._reading.exchanges.listings import underlying_of
from jaxprice.chains._reading.notes import Doubt, Questions
from jaxprice.chains._reading.rows.times import calendar_days
from jaxprice.chains._tables.dates import Moment, day_of
from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.table import some_lines


def complete(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rows that name a contract."""
    level = next((name for name in ("strike", "moneyness", "point") if name in rows), None)
    needed = [level or "strike", *(name for name in ("expiry", "maturity") if name in rows)][:2]
    needed += ["type"] * ("vol" not in rows)
    future = rows["future"] if "future" in rows else pd.Series(False, rows.index)
    if level == "strike" and (bad := (rows[level] <= 0) & ~future).any():
        raise FileError(f"line {rows['line'][bad].iloc[0]}: the strike must be above 0")
    lacking = rows.reindex(columns=needed).isna().any(axis=1) & ~future
    if (lacking | future).all():
        raise FileError(f"no row has all of: {', '.join(needed)}")
    if lacking.any():
        note = f"left out for lack of a {' or '.join(needed)}: {some_lines(rows['line'][lacking])}"
        notes.append(Doubt(f"many rows are {note}; --column names another column") if lacking.mean() > 0.3 else note)
    return rows[~lacking].assign(future=future)


def one_underlying(
    rows: pd.DataFrame, given: str | None, questions: Questions, notes: list[str]
) -> tuple[pd.DataFrame, str | None]:
    name = None if given is None else underlying_of(given)
    names = sorted(rows["underlying"][~rows["future"]].dropna().unique()) if "underlying" in rows else []
    if names:
        # A digit after the root marks a contract adjusted for a merger or a split, which delivers something else.
        plain = [each for each in names if not (each[-1:].isdigit() and each[:-1] in names and not each.isdigit())]
        listed = ", ".join(each[:30] for each in names[:8]) + ", ..." * (len(names) > 8)
        if name is None and len(plain) > 1:
            questions.ask(f"the file holds {len(names)} underlyings ({listed}); choose one with --underlying")
        if name is None and len(names) > 1:
            notes.append(f"adjusted contracts are left out: the file holds {listed}")
        if (name := name or plain[0]) not in names:
            raise FileError(f"--underlying {given} is not in the file, which holds {listed}")
        rows = rows[(rows["underlying"] == name) | rows["underlying"].isna() & (len(names) == 1)]
    if rows["adjusted"].all():
        notes.append(Doubt("these contracts are adjusted; --spot must be the worth of what they deliver"))
    elif rows["adjusted"].any():
        notes.append(f"adjusted contracts are left out: {some_lines(rows['line'][rows['adjusted']])}")
        rows = rows[~rows["adjusted"]]
    return rows, name


def one_expiry(rows: pd.DataFrame, given: Moment | None, titled: Moment | None) -> pd.DataFrame:
    """Supply the expiry of a file that has none, or keep to one expiry of a file that has several."""
    if "expiry" in rows and given is not None:
        days = calendar_days(rows["expiry"])
        rows = rows[(days == pd.Timestamp(day_of(given))) | rows["future"]]
        if rows["future"].all():
            span = f"{days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}"
            raise FileError(f"--expiry {given:%Y-%m-%d} is not in the file, whose expiries run from {span}")
    elif "maturity" in rows and given is not None:
        raise FileError("--expiry does not apply: the file gives times to maturity, not dates")
    elif not {"expiry", "maturity"} & set(rows) and (given or titled):
        rows = rows.assign(expiry=pd.Series(given or titled, rows.index, object))
    return rows


def with_bids_beside_asks(rows: pd.DataFrame) -> pd.DataFrame:
    """One row for each contract, where its bid and its ask have a row each."""
    if "quote" not in rows:
        return rows
    value, bid, ask = ("vol", "bid_vol", "ask_vol") if "vol" in rows else ("price", "bid", "ask")
    if value not in rows:
        return rows
    terms = [rows[name] for name in ("type", "strike", "moneyness", "point", "delta", "maturity") if name in rows]
    code = rows.groupby(terms, dropna=False, sort=False).ngroup()
    low, high, middle = (
        rows[value].where(rows["quote"] == side).groupby(code).transform("last") for side in ("bid", "ask", "mid")
    )
    rows = rows.assign(**{bid: low, ask: high, value: middle.fillna((low + high) / 2)})
    return rows[~np.asarray(code.duplicated())]
