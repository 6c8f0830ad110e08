"""The date of a chain's quotes, and the time that each option has left."""

import datetime as dt
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxprice.chains._reading.exchanges.clock import local, years_to
from jaxprice.chains._reading.exchanges.listings import Listing, Venue
from jaxprice.chains._reading.notes import Doubt, Questions
from jaxprice.chains._tables.dates import DAYS_A_YEAR, Moment, day_of, header_unit, moment, tenor, time_of_day
from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.values import is_missing, number, parse_column
from jaxprice.chains._tables.zones import zone_named

_LONGEST = 100.0  # years; a longer maturity is a misread date or unit
_ONE_SNAPSHOT = np.timedelta64(1, "h")  # quotes this close are of one moment, even across midnight


def each(values: pd.Series, fn: Callable[[Any], Any], dtype: Any = object) -> pd.Series:
    """`fn` of each distinct value that is not missing."""
    codes, distinct = pd.factorize(values.to_numpy(object))
    results = np.array([*map(fn, distinct), None], dtype)[codes]
    return pd.Series(results, values.index, object if dtype is object else None)


def moments(column: pd.Series, order: str | None) -> pd.Series:
    """A header such as time_utc names the zone of the times that name none."""
    zone = next(filter(None, map(zone_named, re.findall(r"[A-Za-z]{2,}", str(column.name)))), None)

    def parse(cell: Any) -> Moment | None:
        when = moment(cell, order)
        return when.replace(tzinfo=zone) if isinstance(when, dt.datetime) and not when.tzinfo else when

    return parse_column(column, parse, object)


def with_hours(days: pd.Series, hours: pd.Series) -> pd.Series:
    clocks = parse_column(hours, time_of_day, object)
    pairs = pd.Series(list(zip(days, clocks, strict=True)), days.index)
    return each(pairs, lambda pair: dt.datetime.combine(*pair) if type(pair[0]) is dt.date and pair[1] else pair[0])


def calendar_days(stamps: pd.Series) -> pd.Series:
    return each(stamps, day_of, "datetime64[D]")


def _wall_clock(when: Moment) -> dt.datetime:
    return when.replace(tzinfo=None) if isinstance(when, dt.datetime) else dt.datetime.combine(when, dt.time.max)


def _latest(stamps: pd.Series) -> Moment | None:
    return max(stamps.dropna().unique(), key=_wall_clock, default=None)


def one_snapshot(
    rows: pd.DataFrame, given: Moment | None, venue: Venue | None, questions: Questions, notes: list[str]
) -> pd.DataFrame:
    """The rows of one day, and of each contract its latest quote. Older dates of unrepeated contracts are trades."""
    if "date" not in rows or rows["date"].nunique() < 2:
        return rows
    stamps = each(rows["date"], lambda when: local(when, venue, clamped=False))
    days, clock = calendar_days(stamps), each(stamps, _wall_clock, "datetime64[us]")
    names = ("type", "strike", "point", "delta", "quote", "expiry", "maturity", "morning")
    terms = rows[[name for name in names if name in rows]]
    if days.nunique() > 1 and clock.max() - clock.min() > _ONE_SNAPSHOT:
        repeated = terms.assign(day=days).drop_duplicates().drop(columns="day").duplicated().any()
        if not repeated and ("spot" not in rows or rows["spot"].nunique() < 2):
            notes.append("the dates differ between options, so they are read as the dates of the last trades")
            last = day_of(_latest(stamps) or dt.date.min)
            return rows.assign(last_trade=stamps, date=pd.Series(last, rows.index, object))
        chosen = days == pd.Timestamp(day_of(local(given, venue)) if given else "NaT")
        if not chosen.any():
            span = f"{days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}"
            questions.ask(f"the file holds quotes of {days.nunique()} days, {span}; choose one with --date")
            chosen = days == days.max()
        rows, clock, terms = rows[chosen], clock[chosen], terms[chosen]
    if isinstance(given, dt.datetime) and (by_then := clock <= _wall_clock(local(given, venue, clamped=False))).any():
        rows, clock, terms = rows[by_then], clock[by_then], terms[by_then]
    newest = clock.groupby([terms[name] for name in terms], dropna=False, sort=False).transform("max")
    if (older := clock < newest).any():
        notes.append(f"{older.sum()} quotes are left out for a later one of the same option")
    return rows[~older]


def stamp_of(rows: pd.DataFrame) -> Moment | None:
    return _latest(rows["date"]) if "date" in rows else None


def quote_date(
    rows: pd.DataFrame, given: Moment | None, stamp: Moment | None, venue: Venue | None, notes: list[str]
) -> Moment | None:
    """The moment from which times count, on the venue's clock."""
    stamp = stamp and local(stamp, venue)
    traded = _latest(rows["last_trade"]) if "last_trade" in rows else None
    traded = traded and day_of(local(traded, venue))
    if given is not None:
        return stamp if stamp and day_of(stamp) == given and type(given) is dt.date else local(given, venue)
    if stamp is None:
        if traded and (counted := _day_counted_from(rows)) and (counted - traded).days > 2 and counted.weekday() < 5:
            notes.append(f"the quotes are dated {counted}, by the days to expiry; --date overrides it")
            return counted
        if traded is not None:
            notes.append(f"the quotes are dated {traded}, the day of the latest trade; --date overrides it")
        return traded
    friday = day_of(stamp) - dt.timedelta(stamp.weekday() - 4)
    shut = venue.opens and not (traded and traded > friday) if venue else traded and traded <= friday
    if stamp.weekday() > 4 and shut:
        notes.append(f"the file is stamped on a weekend, so the quotes are dated Friday {friday}; --date overrides it")
        return friday
    if stamp.weekday() > 4 and venue is None:
        notes.append(f"the file is stamped on a weekend; if its quotes are Friday's, give --date {friday}")
    return stamp


def _day_counted_from(rows: pd.DataFrame) -> dt.date | None:
    if not {"days", "expiry"} <= set(rows):
        return None
    days = (calendar_days(rows["expiry"]) - pd.to_timedelta(rows["days"].clip(0, 36_500).round(), "D")).dropna()
    return days.iloc[0].date() if days.nunique() == 1 else None


def spans(column: pd.Series, meaning: str, unit: str | None, mark: str, notes: list[str]) -> pd.Series:
    """A column of tenors or plain numbers, in years. `unit`, or else the header, gives that of the numbers."""
    tenors = parse_column(column, lambda cell: np.nan if tenor(cell) is None else tenor(cell))
    plain = parse_column(column, lambda cell: np.nan if is_missing(cell) or tenor(cell) else number(cell, mark))
    length = header_unit(unit or column.name) or (header_unit(meaning) if meaning in ("days", "years") else None)
    if length is None and plain.notna().any():
        whole, most = bool((plain.dropna() % 1 == 0).all()), plain.max()
        unit = "days" if most > 50 else "years" if most <= 5 or not whole and plain.min() < 1 else None
        if unit is None:
            raise FileError(f"{column.name} runs up to {most:g}, which may be days or years; give --time-unit")
        note, length = f"{column.name} is read in {unit}; --time-unit overrides it", header_unit(unit)
        if whole and plain.nunique() > 2 and plain.min() <= 12 and (plain[plain > 2] % 3 == 0).all():
            notes.append(Doubt(f"{note}, as with months"))
        elif whole or unit == "days":
            notes.append(note)
    # Divided, so that a number of days comes out as it does from two dates.
    return tenors.where(tenors.notna(), plain.to_numpy() / round(1 / (length or 1.0), 10))


def maturities(rows: pd.DataFrame, now: Moment | None, venue: Venue | None) -> pd.Series:
    """Years to settlement: from the two dates where both are known, else as the file gives them."""
    if now is None or "expiry" not in rows:
        years = rows["maturity"]
    else:
        late = each(rows["expiry"], lambda expiry: years_to(now, expiry, Listing(venue)), float)
        early = each(rows["expiry"], lambda expiry: years_to(now, expiry, Listing(venue, morning=True)), float)
        years = early.where(rows["morning"], late)
        if venue is None and isinstance(now, dt.datetime) and "days" in rows:
            # Only the file knows the hour of expiry. An hour's difference is the change to summer time.
            finer = (rows["days"] - years * DAYS_A_YEAR).abs()
            if finer.max() < 1 and rows["days"].notna().all() and (rows["days"] % 1 > 0).any() and finer.max() > 0.05:
                years = rows["days"] / DAYS_A_YEAR
    if not years.abs().max() <= _LONGEST:
        line = rows["line"].iloc[years.abs().fillna(np.inf).argmax()]
        raise FileError(f"line {line}: the maturity is over {_LONGEST:g} years away; check --date and --time-unit")
    return years
