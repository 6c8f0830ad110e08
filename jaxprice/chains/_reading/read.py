"""Reading an option chain as it was downloaded."""

import dataclasses
import datetime as dt
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxprice.chains._reading import checks
from jaxprice.chains._reading import times as _times
from jaxprice.chains._reading.clock import local, venue_by_zone
from jaxprice.chains._reading.columns import chain_vocabulary, is_chain_header
from jaxprice.chains._reading.layouts import Cells, is_matrix_header, listed_cells, matrix_cells, title_facts
from jaxprice.chains._reading.listings import listing_by_name, underlying_of
from jaxprice.chains._reading.parse import NUMBERS, PRICES, RATES, parse_cells
from jaxprice.chains._reading.words import STYLES
from jaxprice.chains._tables.dates import date_order as order_of_dates
from jaxprice.chains._tables.dates import day_of, given_moment
from jaxprice.chains._tables.sheets import FileError, Source
from jaxprice.chains._tables.table import find_table, some_lines
from jaxprice.chains._tables.values import decimal_mark, key

_COLUMNS = ["line", "expiry", "maturity", "strike", "is_call", "american", *PRICES, "vol", "bid_size", "age"]
_NSE_NAME = re.compile(r"option-chain-\w+-(.+)-(\d\d?-[a-z]{3}-\d{4})", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Chain:
    """One day's options on one underlying.

    Attributes:
        options: A row for each call and each put, unfiltered, with NaN for what the file lacks: line, expiry, maturity
            (years), strike, is_call, american, bid, ask, price, vol (in a file without prices), bid_size, age (days
            since the last trade), forward, rate and dividend_yield.
        spot: The underlying's price.
        date: The day of the quotes, if known.
        underlying: Its name, if known.
        notes: Whatever the reader inferred or left out.
        time: The date and time of the quotes, if the file gives a time of day.
        venue: "us", "india" or "crypto", if it is known whose hours the expiries keep.

    Examples:
        >>> chain = jp.chains.read(jp.chains.SAMPLE)
        >>> len(chain.options), chain.expiries
        (250, 6)
    """

    options: pd.DataFrame = dataclasses.field(repr=False)
    spot: float
    date: dt.date | None
    underlying: str | None
    notes: tuple[str, ...]
    time: dt.datetime | None = None
    venue: str | None = None

    @property
    def expiries(self) -> int:
        """The number of distinct expiry dates."""
        return self.options["expiry"].nunique() or self.options["maturity"].nunique()


def read(
    source: Source,
    *,
    spot: float | None = None,
    date: str | dt.date | None = None,
    rate: float | None = None,
    dividend_yield: float | None = None,
    expiry: str | dt.date | None = None,
    underlying: str | None = None,
    exercise: str | None = None,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    vol_unit: str | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Chain:
    """Read an option chain as it was downloaded. The keywords supply what it lacks, and override what it says.

    Args:
        source: A CSV or xlsx file, or a DataFrame.
        spot: The underlying's price.
        date: The day of the quotes; picks one if there are several.
        rate: A flat rate, in place of the implied one.
        dividend_yield: A flat yield, in place of the implied one.
        expiry: The expiry; picks one if there are several.
        underlying: Its name; picks one if there are several.
        exercise: "european" or "american".
        vol_unit: "decimal" or "percent".
        time_unit: That of maturities which are bare numbers, such as "days" or "years".
        columns: Maps a meaning to a header, as in {"strike": "Basis"}.
        date_order: "dmy" or "mdy", for dates that could be either.
        decimal: "point" or "comma".
        encoding: That of a text file which is not UTF-8 or UTF-16.
        sheet: The worksheet, if there are several.

    Raises:
        FileError: If the file is unreadable or ambiguous. The message names the command-line flag that settles it,
            which is the keyword of the same name.

    Examples:
        >>> print(jp.chains.read(jp.chains.SAMPLE).date)
        2025-01-02
    """
    _check_given(spot, rate, dividend_yield, exercise)
    words = chain_vocabulary(columns)
    table = find_table(
        source,
        lambda row: is_chain_header(row, words) or is_matrix_header(row, words),
        "a strike and a price or an implied vol",
        encoding,
        sheet,
    )
    notes, facts = table.notes, title_facts(table, words)
    listed = is_chain_header(table.header, words)
    cells = listed_cells(table, words) if listed else matrix_cells(table, words, spot or facts.get("spot"))
    if isinstance(source, pd.DataFrame) or not (named := _NSE_NAME.search(Path(source).name)):
        named = None
    elif expiry is None and "expiry" not in cells:
        notes.append(f"the expiry, {named[2]}, is taken from the file's name; --expiry overrides it")
        facts["expiry"] = named[2]
    for meaning, given in (("spot", spot), ("rate", rate), ("dividend_yield", dividend_yield)):
        if given is not None and meaning != "spot":
            cells.pop(meaning, None)
        elif given is None and meaning in facts and meaning not in cells:
            cells[meaning] = pd.Series(facts[meaning], next(iter(cells.values())).index, object, meaning)

    dated = [cells[name] for name in ("date", "expiry", "last_trade") if name in cells]
    order = order_of_dates([*dated, pd.Series([facts.get("date", ""), facts.get("expiry", "")])], date_order)
    mark = decimal_mark([cells[name] for name in (*NUMBERS, "expiry") if name in cells], table.separator, decimal)
    rows = parse_cells(cells, mark, order, vol_unit, time_unit, notes)
    rows, name = _one_underlying(_complete(rows, notes), underlying, notes)
    given_date = given_moment("--date", date, order)
    rows = _times.one_snapshot(rows, given_date, notes)
    titled = None if given_date else given_moment("the title's date", facts.get("date"), order)
    stamp = _times.quote_date(rows, given_date, titled, notes)
    rows = _one_expiry(rows, given_moment("--expiry", expiry, order), facts.get("expiry"), order)
    rows = _sort_out_underlying_price(rows)
    _refuse_if_lacking(rows, spot, stamp)
    rows["maturity"] = _times.maturities(rows, stamp)
    spot = _spot(rows) if spot is None else float(spot)
    rows = _in_the_spots_units(rows, spot, cells, notes)
    for meaning, given in (("rate", rate), ("dividend_yield", dividend_yield)):
        if given is not None:
            rows[meaning] = float(given)
    name = name or (named[1].upper() if named else None)
    venue = (rows["listing"].dropna().iloc[0].venue if "listing" in rows else None) or venue_by_zone(stamp)
    stamp = stamp and local(stamp, venue)
    options = _options(rows, spot, stamp, name, exercise, notes)
    time = stamp if isinstance(stamp, dt.datetime) else None
    return Chain(options, spot, stamp and day_of(stamp), name, tuple(notes), time, venue and venue.name)


def _check_given(spot: Any, rate: Any, dividend_yield: Any, exercise: str | None) -> None:
    if spot is not None and not 0 < spot < math.inf:
        raise FileError(f"--spot must be above 0, got {spot}")
    for flag, value in zip(RATES.values(), (rate, dividend_yield), strict=True):
        if value is not None and not abs(value) < 1:
            raise FileError(f"{flag} must be a decimal between -1 and 1 (0.05 means 5%), got {value}")
    if exercise is not None and key(exercise) not in STYLES:
        raise FileError(f"--exercise must be european or american, got {exercise!r}")


def _complete(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rows that name a contract."""
    if "strike" not in rows:
        if "moneyness" not in rows:
            raise FileError("no column holds strikes or contract symbols; name it with --column strike=HEADER")
        rows["strike"] = rows["moneyness"] / (100 if rows["moneyness"].median() > 10 else 1)
        rows["relative"] = True
    needed = ["strike", *(name for name in ("expiry", "maturity") if name in rows)][:2]
    if "vol" not in rows:
        if "type" not in rows:
            raise FileError("no column tells calls from puts; name it with --column type=HEADER")
        needed.append("type")
    if (rows["strike"] <= 0).any():
        raise FileError(f"line {rows['line'][rows['strike'] <= 0].iloc[0]}: the strike must be above 0")
    lacking = rows[needed].isna().any(axis=1)
    if lacking.all():
        raise FileError(f"no row has all of: {', '.join(needed)}")
    if lacking.any():
        notes.append(f"left out for lack of a {' or '.join(needed)}: {some_lines(rows['line'][lacking])}")
    return rows[~lacking]


def _one_underlying(rows: pd.DataFrame, given: str | None, notes: list[str]) -> tuple[pd.DataFrame, str | None]:
    name = None if given is None else underlying_of(given)
    names = sorted(rows["underlying"].dropna().unique()) if "underlying" in rows else []
    if not names:
        return rows, name
    # A digit after the root marks a contract adjusted for a merger or a split, which delivers something else.
    plain = [each for each in names if not (each[-1:].isdigit() and each[:-1] in names and not each.isdigit())]
    listed = ", ".join(names[:8]) + ", ..." * (len(names) > 8)
    if name is None and len(plain) > 1:
        raise FileError(f"the file holds {len(names)} underlyings ({listed}); choose one with --underlying")
    if name is None and len(names) > 1:
        notes.append(f"adjusted contracts are left out: the file holds {listed}")
    name = name or plain[0]
    if name not in names:
        raise FileError(f"--underlying {given} is not in the file, which holds {listed}")
    return (rows if len(names) == 1 else rows[rows["underlying"] == name]), name


def _one_expiry(rows: pd.DataFrame, given: dt.datetime | None, titled: Any, order: str | None) -> pd.DataFrame:
    """Supply the expiry of a file that has none, or keep to one expiry of a file that has several."""
    if "expiry" in rows and given is not None:
        rows = rows[_times.calendar_days(rows["expiry"]) == pd.Timestamp(day_of(given))]
        if rows.empty:
            raise FileError(f"--expiry {given:%Y-%m-%d} is not in the file")
    elif "maturity" in rows and given is not None:
        raise FileError("--expiry does not apply: the file gives times to maturity, not dates")
    elif not {"expiry", "maturity"} & set(rows) and (given := given or given_moment("the expiry", titled, order)):
        rows = rows.assign(expiry=pd.Series(given, rows.index, object))
    return rows


def _sort_out_underlying_price(rows: pd.DataFrame) -> pd.DataFrame:
    """At Deribit the underlying's price is the forward of each expiry; elsewhere it is the spot."""
    meaning = "forward" if "crypto" in rows and rows["crypto"].any() else "spot"
    if "underlying_price" in rows and meaning not in rows:
        rows = rows.rename(columns={"underlying_price": meaning})
    return rows.copy()


def _refuse_if_lacking(rows: pd.DataFrame, spot: float | None, date: dt.datetime | None) -> None:
    lacking = {}
    if spot is None and not ("spot" in rows and (rows["spot"] > 0).any()):
        lacking["spot"] = "--spot"
    if "maturity" not in rows or rows["maturity"].isna().any():
        if date is None:
            lacking["quote date"] = "--date"
        if "expiry" not in rows:
            lacking["expiry"] = "--expiry"
    if lacking:
        raise FileError(f"the file gives no {' and no '.join(lacking)}; supply {' and '.join(lacking.values())}")


def _spot(rows: pd.DataFrame) -> float:
    spots = rows["spot"][rows["spot"] > 0]
    if spots.max() > 1.05 * spots.min():
        line = rows["line"].iloc[rows["spot"].argmax()]
        raise FileError(
            f"the spot runs from {spots.min():g} to {spots.max():g} (line {line}), as if for "
            "several underlyings or days; name their column with --column underlying=HEADER, or give --spot"
        )
    return float(spots.median())


def _in_the_spots_units(rows: pd.DataFrame, spot: float, cells: Cells, notes: list[str]) -> pd.DataFrame:
    written = cells.get("strike", pd.Series())
    if "relative" in rows or checks.in_percent(written) is False:
        notes.append("strikes are read as shares of the spot")
        rows["strike"] *= spot
    elif checks.in_percent(written):
        notes.append("strikes are read in percent of the spot")
        rows["strike"] *= spot / 100
    elif key(written.name) == "strikeprice" and rows["strike"].median() > 100 * spot:
        notes.append("strikes are read in thousandths, as OptionMetrics writes them")
        rows["strike"] /= 1000
    low, high = rows["strike"].min(), rows["strike"].max()
    if low > 3 * spot or high < spot / 3:
        raise FileError(f"the strikes, {low:g} to {high:g}, are far from the spot, {spot:g}; check --spot")
    prices = [name for name in PRICES if name in rows]
    if prices and "crypto" in rows and rows["crypto"].any() and "_" not in rows["underlying"].dropna().iloc[0]:
        if rows[prices].max(axis=1).median() < min(1.0, 1e-3 * spot):
            notes.append("prices are in coin, and are converted at the spot")
            rows[prices] *= spot
            if "forward" in rows and "rate" not in rows:
                rows["dividend_yield"] = 0.0  # a coin's worth of premium is a coin at expiry too
    return rows


def _options(
    rows: pd.DataFrame, spot: float, date: dt.datetime | None, name: str | None, exercise: str | None, notes: list[str]
) -> pd.DataFrame:
    options = rows.reindex(columns=[*_COLUMNS, "forward", *RATES])
    kind = rows.get("type", pd.Series(None, rows.index, object))
    options["is_call"] = (kind == "call") | kind.isna() & (rows["strike"] >= spot)
    options["expiry"] = _times.calendar_days(rows["expiry"]) if "expiry" in rows else pd.NaT
    if date is not None and "last_trade" in rows:
        options["age"] = (pd.Timestamp(day_of(date)) - _times.calendar_days(rows["last_trade"])).dt.days
    styles = rows.get("exercise", pd.Series(None, rows.index, object))
    if exercise is not None:
        styles = pd.Series(STYLES[key(exercise)], rows.index)
    elif styles.isna().any() and "vol" not in rows and not listing_by_name(name).exercise:
        guess = "american" if (styles == "american").any() or checks.looks_american(options, spot) else "european"
        reason = "show" if guess == "american" else "show no sign of"
        notes.append(f"read as {guess.title()}, since the quotes {reason} early exercise; --exercise overrides it")
        styles = styles.fillna(guess)
    options["american"] = styles == "american"
    checks.check_sides(options)
    return options.sort_values(["maturity", "strike", "is_call"], ignore_index=True).replace([np.inf], np.nan)
