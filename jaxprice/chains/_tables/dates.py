"""Dates, times of day and tenors as people write them."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable
from typing import Any

from jaxprice.chains._tables.frames import pd
from jaxprice.chains._tables.sheets import Days1904, FileError
from jaxprice.chains._tables.values import clean, is_missing, key, number, reads_as
from jaxprice.chains._tables.zones import zone_named

DAYS_A_YEAR = 365.0

Moment = dt.date  # a plain date has no time of day; a datetime has one, even at midnight

# English, with the Portuguese, Spanish, German and French abbreviations that differ.
_MONTH_NAMES = (
    "jan ene|feb fev|mar mrz|apr abr avr|may mai|jun juin|jul juil|aug ago aou|sep set|oct out okt|nov|dec dez dic"
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split("|"), 1) for name in names.split()}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b[.,]? *")
_CLOCK = re.compile(
    r"(?:t|[,;]? +(?:at |@ )?|;)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([ap])\.?m\b\.?)? ?"
    r"\(?([a-z]{1,8}|[a-z]+/[a-z_/]+)?\)? ?(?:([+-])(\d{1,2}):?(\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d{1,2})[-/.月] ?(\d{1,2})日?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)")
_SHORT_FIELDS = re.compile(r"(\d\d)[-/.](0[1-9]|1[012])[-/.](0[1-9]|[12]\d|3[01])")
_NAMED = [
    re.compile(pattern.replace("M", r"(?P<month>[^\W\d]{3,10})").replace("D", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"))
    for pattern in (
        r"D[-/. ]*M[-/., ']*(?P<year>\d{4}|\d\d)",
        r"M[-/. ]*D[-/, ']+(?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})[-/. ]*M[-/. ]*D",
    )
]
_TENOR = re.compile(r"(\d+(?:[.,]\d+)?) ?(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)(?: 0?0:00:00)?")
_NAMED_UNIT = re.compile(
    r"(day|week|month|year)s|(?<![a-z])(wk|mo|mth|yr)s?(?![a-z])"
    r"|[(\[] ?(?:in )?([dwmy])(?:ay|eek|onth|ear)? ?[)\]]"
)
_SHORT_UNITS = {
    r"(business|trading|working|bus|biz)[ ._]*days|(?<![a-z])bdays": 1 / 252,
    r"hours|(?<![a-z])hrs": 1 / (24 * DAYS_A_YEAR),
    r"minutes": 1 / (24 * 60 * DAYS_A_YEAR),
}
_TENOR_YEARS = {"d": 1 / DAYS_A_YEAR, "w": 7 / DAYS_A_YEAR, "m": 1 / 12, "y": 1.0}


def tenor(cell: Any) -> float | None:
    """30d, 2w, 6m or 1y, in years."""
    match = _TENOR.fullmatch(clean(cell).lower())
    return float(match[1].replace(",", ".")) * _TENOR_YEARS[match[2][0]] if match else None


def header_unit(header: Any) -> float | None:
    """The length in years of the unit that a header such as "Tenor (months)" or "maturity_days" names."""
    text = clean(header).lower()
    if short := next((years for words, years in _SHORT_UNITS.items() if re.search(words, text)), None):
        return short
    match = _NAMED_UNIT.search(text)
    return _TENOR_YEARS[next(filter(None, match.groups()))[0]] if match else None


def day_of(when: Moment) -> dt.date:
    return when.date() if isinstance(when, dt.datetime) else when


def moment(cell: Any, order: str | None = None) -> Moment | None:
    """A cell as a date, or a date and time; None if it is missing. `order` is "dmy" or "mdy", where that is known."""
    if isinstance(cell, dt.datetime) and not is_missing(cell):
        if not 1900 <= cell.year <= 2200:
            raise ValueError("is not a date")
        # Spreadsheets and data frames hold a plain date as a midnight with no zone.
        if cell.tzinfo is None and cell.time() == dt.time():
            return cell.date()
        return dt.datetime.combine(cell.date(), cell.timetz().replace(microsecond=0))
    if is_missing(cell):
        return None
    if isinstance(cell, Days1904) and 23_000 < cell < 80_000:
        cell = float(cell) + 1462  # the days from the usual count's start to 1904
    text = _WEEKDAY.sub("", clean(cell).lower()[:80])
    clock = _CLOCK.search(text)
    written = text[: clock.start()] if clock else text
    days = _days("20" + written if order == "ymd" and _SHORT_FIELDS.fullmatch(written) else written)
    if order is None and "dmy" in days and re.match(r"\d+\.", text):
        order = "dmy"  # those who write dots put the day first, unless the file or the user says otherwise
    if len(set(days.values())) > 1 and order is None:
        raise ValueError("may be day first or month first; give --date-order dmy or mdy")
    day = days.get("any") or (days.get(order) if order else next(iter(days.values()), None))
    if day is None:
        raise ValueError(f"is not a date in the {order} order of the others" if days else "is not a date")
    return dt.datetime.combine(day, _time(clock)) if clock else day


def time_of_day(cell: Any) -> dt.time | None:
    """A cell such as 15:45 or 3:45 PM ET, or None."""
    clock = _CLOCK.fullmatch(" " + clean(cell).lower()[:40])
    return _time(clock) if clock and reads_as(_time, clock) else None


def _time(clock: re.Match[str]) -> dt.time:
    hour, minute, second, half, name, sign, zone_hours, zone_minutes = clock.groups()
    zone = zone_named(name) if name else None
    if name and not zone and not sign and name not in ("h", "hrs", "uhr"):
        raise ValueError(f"names the unknown zone {name.upper()}; write its offset, such as +01:00")
    offset = dt.timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
    try:
        zone = dt.timezone(-offset if sign == "-" else offset) if sign else zone
        hour = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
        return dt.time(hour, int(minute), int(second or 0), tzinfo=zone)
    except ValueError:
        raise ValueError("has no valid time of day") from None


def _days(text: str) -> dict[str, Moment]:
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
    days: dict[str, Moment] = {}
    for order, parts in options.items():
        y, m, d = map(int, parts)
        y += 0 if y >= 100 else 2000 if y < 70 else 1900
        if 1900 <= y <= 2200 and reads_as(dt.date, y, m, d):
            days[order] = dt.date(y, m, d)
    return days


def _counted(value: float) -> dict[str, Moment]:
    """A date written as a number: a spreadsheet's days, yyyymmdd, yymmdd, or a Unix time in any unit."""
    if 25_000 < value < 80_000:
        when = dt.datetime(1899, 12, 30) + dt.timedelta(seconds=round(value * 86_400))
        return {"any": when.date() if value.is_integer() else when}
    if 1.9e7 < value < 2.2e7 and value.is_integer():
        return _days(str(int(value)))
    if 1e5 < value < 4e5 and value.is_integer():
        return _days(f"20{value:.0f}")
    seconds = next((value / unit for unit in (1, 1e3, 1e6, 1e9) if 3e8 < value / unit < 5e9), None)
    return {} if seconds is None else {"any": dt.datetime.fromtimestamp(round(seconds), dt.UTC)}


def is_date(cell: Any) -> bool:
    return not is_missing(cell) and any(reads_as(moment, cell, order) for order in ("dmy", "mdy"))


def date_order(columns: Iterable[pd.Series], given: str | None) -> str | None:
    """The order of day and month that the file's dates require, if any does."""
    if given is not None:
        if given not in ("dmy", "mdy", "ymd"):
            raise FileError(f"--date-order must be dmy, mdy or ymd, got {given!r}")
        return given
    columns = [column.drop_duplicates().head(5_000) for column in columns]
    # In 25/03/14 and 25/04/17, the field that hardly varies is the year.
    texts = [text for column in columns for text in map(clean, column) if re.match(r"\d\d?[-/.]\d", text)]
    short = [_SHORT_FIELDS.match(text) for text in texts]
    if short and all(match and not match.string[8:9].isdigit() for match in short):
        first, last = ({int(match[at]) for match in short if match} for at in (1, 3))
        if min(first) > 12 and max(last) - min(last) > 2 * (max(first) - min(first)) + 2:
            return "ymd"
    for column in columns:
        for cell in column:
            orders = [order for order in ("dmy", "mdy") if reads_as(moment, cell, order)]
            if len(orders) == 1:
                return orders[0]
    return None


def given_moment(flag: str, value: Any, order: str | None) -> Moment | None:
    try:
        return None if value is None else moment(value, order)
    except ValueError as error:
        raise FileError(f"{flag} {value!r} {error}; 2025-01-31 is always understood") from None
