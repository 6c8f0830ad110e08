"""Dates, times of day and tenors as people write them."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable
from typing import Any

from jaxprice.chains._tables.frames import pd
from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.values import clean, is_missing, key, number, reads_as

DAYS_A_YEAR = 365.0

# English, with the Portuguese, Spanish, German and French abbreviations that differ.
_MONTH_NAMES = (
    "jan ene|feb fev|mar mrz|apr abr avr|may mai|jun juin|jul juil|aug ago aou|sep set|oct out okt|nov|dec dez dic"
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split("|"), 1) for name in names.split()}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b[.,]? *")
_CLOCK = re.compile(
    r"(?:t|,? +(?:at |@ )?)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?"
    r"([a-z]{1,4})? ?(?:([+-])(\d{1,2}):?(\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d{1,2})[-/.月] ?(\d{1,2})日?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)")
_NAMED = [
    re.compile(pattern.replace("M", r"(?P<month>[^\W\d]{3,10})").replace("D", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"))
    for pattern in (
        r"D[-/. ]*M[-/., ']*(?P<year>\d{4}|\d\d)",
        r"M[-/. ]*D[-/, ']+(?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})[-/. ]*M[-/. ]*D",
    )
]
_TENOR = re.compile(r"(\d+(?:[.,]\d+)?) ?(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)")
_NAMED_UNIT = re.compile(
    r"(day|week|month|year)s|(?<![a-z])(wk|mo|mth|yr)s?(?![a-z])"
    r"|[(\[] ?(?:in )?([dwmy])(?:ay|eek|onth|ear)? ?[)\]]"
)
_TENOR_YEARS = {"d": 1 / DAYS_A_YEAR, "w": 7 / DAYS_A_YEAR, "m": 1 / 12, "y": 1.0}


def tenor(cell: Any) -> float | None:
    """30d, 2w, 6m or 1y, in years."""
    match = _TENOR.fullmatch(clean(cell).lower())
    return float(match[1].replace(",", ".")) * _TENOR_YEARS[match[2][0]] if match else None


def header_unit(header: Any) -> float | None:
    """The length in years of the unit that a header such as "Tenor (months)" or "maturity_days" names."""
    match = _NAMED_UNIT.search(clean(header).lower())
    return _TENOR_YEARS[next(filter(None, match.groups()))[0]] if match else None


def moment(cell: Any, order: str | None = None) -> dt.datetime | None:
    """A cell as a date and time, or None if it is missing. `order` is "dmy" or "mdy", where the file shows it."""
    if isinstance(cell, dt.datetime):
        cell = cell.isoformat()
    if is_missing(cell):
        return None
    text = _WEEKDAY.sub("", clean(cell).lower()[:80])
    clock = _CLOCK.search(text)
    days = _days(text[: clock.start()] if clock else text)
    if order is None and "dmy" in days and re.match(r"\d+\.", text):
        order = "dmy"  # those who write dots put the day first, unless the file or the user says otherwise
    if len(set(days.values())) > 1 and order is None:
        raise ValueError("may be day first or month first; give --date-order dmy or mdy")
    day = days.get("any") or (days.get(order) if order else next(iter(days.values()), None))
    if day is None:
        raise ValueError(f"is not a date in the {order} order of the others" if days else "is not a date")
    if not clock:
        return day
    hour, minute, second, half, zone_name, sign, zone_hours, zone_minutes = clock.groups()
    offset = dt.timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
    try:
        zone = dt.timezone(-offset if sign == "-" else offset) if sign or zone_name in ("z", "utc", "gmt") else None
        hour = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        return day.replace(hour=hour, minute=int(minute), second=int(second or 0), tzinfo=zone)
    except ValueError:
        raise ValueError("has no valid time of day") from None


def _days(text: str) -> dict[str, dt.datetime]:
    """The dates that a text may be, by the order of day and month that each needs."""
    options: dict[str, tuple[Any, Any, Any]] = {}
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (part for part in match.groups() if part)
        options = {"any": (year, month, day)}
    elif match := _YEAR_LAST.fullmatch(text):
        first, _, second, year = match.groups()
        options = {"dmy": (year, second, first), "mdy": (year, first, second)}
    elif match := next(filter(None, (pattern.fullmatch(text) for pattern in _NAMED)), None):
        name = key(match["month"])
        options = {"any": (match["year"], _MONTHS.get(name[:4], _MONTHS.get(name[:3], 0)), match["day"])}
    elif re.fullmatch(r"\d+([.,]\d*)?(e\+?\d\d?)?", text):
        return _counted(number(text.replace(",", ".")))
    days = {}
    for order, parts in options.items():
        y, m, d = map(int, parts)
        y += 0 if y >= 100 else 2000 if y < 70 else 1900
        if 1900 <= y <= 2200 and reads_as(dt.datetime, y, m, d):
            days[order] = dt.datetime(y, m, d)
    return days


def _counted(value: float) -> dict[str, dt.datetime]:
    """A date written as a number: a spreadsheet's days, yyyymmdd, or Unix seconds or milliseconds."""
    if 25_000 < value < 80_000:
        return {"any": dt.datetime(1899, 12, 30) + dt.timedelta(seconds=round(value * 86_400))}
    if 1.9e7 < value < 2.2e7 and value.is_integer():
        return _days(str(int(value)))
    seconds = value / 1000 if value > 1e11 else value
    return {"any": dt.datetime.fromtimestamp(int(seconds), dt.UTC)} if 3e8 < seconds < 5e9 else {}


def is_date(cell: Any) -> bool:
    return not is_missing(cell) and any(reads_as(moment, cell, order) for order in ("dmy", "mdy"))


def date_order(columns: Iterable[pd.Series], given: str | None) -> str | None:
    """The order of day and month that the file's dates require, if any does."""
    if given is not None:
        if given not in ("dmy", "mdy"):
            raise FileError(f"--date-order must be dmy or mdy, got {given!r}")
        return given
    for column in columns:
        for cell in column.drop_duplicates().head(5_000):
            orders = [order for order in ("dmy", "mdy") if reads_as(moment, cell, order)]
            if len(orders) == 1:
                return orders[0]
    return None


def given_moment(flag: str, value: Any, order: str | None) -> dt.datetime | None:
    try:
        return None if value is None else moment(value, order)
    except ValueError as error:
        raise FileError(f"{flag} {value!r} {error}; 2025-01-31 is always understood") from None


def years_between(start: dt.datetime, end: dt.datetime) -> float:
    """Actual/365. Times of day count only if both ends have one and their zones can be compared."""
    timed = start.time() != dt.time() and end.time() != dt.time() and (start.tzinfo is None) == (end.tzinfo is None)
    return (end - start if timed else end.date() - start.date()) / dt.timedelta(DAYS_A_YEAR)
