"""The date of a chain's quotes, and the time that each option has left."""

import datetime as dt

import numpy as np
import pandas as pd

from jaxprice.chains._reading.clock import years_to
from jaxprice.chains._reading.listings import Listing
from jaxprice.chains._tables.dates import DAYS_A_YEAR, day_of, header_unit, is_date, moment, tenor
from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.values import is_missing, number, parse_column

_LONGEST = 100.0


def moments(column: pd.Series, order: str | None) -> pd.Series:
    return parse_column(column, lambda cell: moment(cell, order), object)


def calendar_days(stamps: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(stamps.to_numpy())
    days = np.array([*(day_of(stamp) for stamp in distinct), None], "datetime64[D]")
    return pd.Series(days[codes], stamps.index)


def _latest(stamps: pd.Series) -> dt.datetime | None:
    return max(stamps.dropna().unique(), key=lambda stamp: pd.Timestamp(stamp).tz_localize(None), default=None)


def one_snapshot(rows: pd.DataFrame, given: dt.datetime | None, notes: list[str]) -> pd.DataFrame:
    """The rows of one day, and of each contract its latest quote. Older dates of unrepeated contracts are trades."""
    if "date" not in rows or rows["date"].nunique() < 2:
        return rows
    days = calendar_days(rows["date"])
    terms = rows[[name for name in ("type", "strike", "expiry", "maturity", "morning") if name in rows]]
    terms = terms.assign(day=days).drop_duplicates()
    if days.nunique() > 1:
        if not terms.drop(columns="day").duplicated().any() and ("spot" not in rows or rows["spot"].nunique() < 2):
            notes.append("the dates differ between options, so they are read as the dates of the last trades")
            return rows.assign(last_trade=rows["date"], date=pd.Series(_latest(rows["date"]), rows.index, object))
        chosen = days == pd.Timestamp(day_of(given)) if given else np.zeros(len(rows), bool)
        if not chosen.any():
            span = f"{days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}"
            raise FileError(f"the file holds quotes of {days.nunique()} days, {span}; choose one with --date")
        rows = rows[chosen]
    clock = rows["date"].map(lambda stamp: pd.Timestamp(stamp).tz_localize(None), na_action="ignore")
    newest = clock.groupby([rows[name] for name in terms if name != "day"], dropna=False).transform("max")
    if (older := clock < newest).any():
        notes.append(f"{older.sum()} quotes are left out for a later one of the same option")
    return rows[~older]


def quote_date(
    rows: pd.DataFrame, given: dt.datetime | None, titled: dt.datetime | None, notes: list[str]
) -> dt.datetime | None:
    stamp = (_latest(rows["date"]) if "date" in rows else None) or titled
    traded = _latest(rows["last_trade"]) if "last_trade" in rows else None
    if given is not None:
        return stamp if stamp and day_of(stamp) == day_of(given) and not isinstance(given, dt.datetime) else given
    if stamp is None:
        if traded is not None:
            notes.append(f"the quotes are dated {traded:%Y-%m-%d}, the day of the latest trade; --date overrides it")
        return traded and day_of(traded)
    friday = day_of(stamp) - dt.timedelta(stamp.weekday() - 4)
    shut = day_of(traded) <= friday if traded else "morning" in rows and not rows["crypto"].any()
    if stamp.weekday() > 4 and shut:
        notes.append(f"the file is stamped on a weekend, so the quotes are dated Friday {friday}; --date overrides it")
        return friday
    return stamp


def holds_dates(column: pd.Series) -> bool:
    return any(is_date(cell) for cell in column.drop_duplicates().head(200))


def spans(column: pd.Series, unit: str | None, mark: str, notes: list[str]) -> pd.Series:
    """A column of tenors or plain numbers, in years. `unit`, or else the header, gives that of the numbers."""
    if unit not in (None, "days", "years"):
        raise FileError(f"--time-unit must be days or years, got {unit!r}")
    tenors = parse_column(column, lambda cell: np.nan if tenor(cell) is None else tenor(cell))
    plain = parse_column(column, lambda cell: np.nan if is_missing(cell) or tenor(cell) else number(cell, mark))
    if unit is None and (named := header_unit(column.name)):
        return tenors.fillna(plain * named)
    if unit is None and plain.notna().any():
        whole, most = bool((plain.dropna() % 1 == 0).all()), plain.max()
        unit = "days" if most > 50 else "years" if most <= 5 or not whole and plain.min() < 1 else None
        if unit is None:
            raise FileError(f"{column.name} runs up to {most:g}, which may be days or years; give --time-unit")
        if whole or unit == "days":
            notes.append(f"{column.name} is read in {unit}; --time-unit overrides it")
    return tenors.fillna(plain / (DAYS_A_YEAR if unit == "days" else 1))


def maturities(rows: pd.DataFrame, date: dt.datetime | None) -> pd.Series:
    """Years to settlement: from the two dates where both are known, else as the file gives them."""
    if date is None or "expiry" not in rows:
        years = rows["maturity"]
    else:
        listings = rows.get("listing", [None] * len(rows))
        ends = zip(rows["expiry"], listings, strict=True)
        years = pd.Series([years_to(date, end, listing or Listing()) for end, listing in ends], rows.index)
    if not years.abs().max() <= _LONGEST:
        line = rows["line"].iloc[years.abs().argmax()]
        raise FileError(f"line {line}: the maturity is over {_LONGEST:g} years away; check --date and --time-unit")
    return years
