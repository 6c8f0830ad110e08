"""Day counts: from two dates to the years between them."""

import datetime as dt
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_DAY = np.timedelta64(1, "D")
_MOMENT = "datetime64[us]"


class _Moments(NamedTuple):
    clock: np.ndarray  # as read where each was given
    offset: np.ndarray  # of that clock from UTC; NaT if it has no zone

    @property
    def days(self) -> np.ndarray:
        return self.clock.astype("datetime64[D]")


def _moment(name: str, value: Any) -> tuple[Any, Any]:
    if isinstance(value, str):
        try:
            value = dt.datetime.fromisoformat(value.strip())
        except ValueError:
            raise ValueError(f"{name} must read like 2025-06-20 or 2025-06-20T16:00-04:00, got {value!r}") from None
    if value is None or type(value).__name__ == "NAType" or value != value:
        return None, None
    if isinstance(value, dt.datetime):
        return value.replace(tzinfo=None), value.utcoffset()
    if not isinstance(value, dt.date | np.datetime64):
        raise ValueError(f"{name} must be a date, a datetime or text such as '2025-06-20', got {value!r}")
    return value, None


def _moments(name: str, value: Any) -> _Moments:
    if getattr(getattr(value, "dtype", None), "tz", None) is not None:  # a pandas column with a zone
        column = getattr(value, "dt", value)
        clock, utc = (np.asarray(each, _MOMENT) for each in (column.tz_localize(None), column.tz_convert(None)))
        return _Moments(clock, clock - utc)
    if np.ma.isMaskedArray(value):
        value = value.filled(np.datetime64("NaT", "D")) if value.dtype.kind == "M" else value.tolist()
    if (cells := np.asarray(value)).dtype.kind == "M":
        return _Moments(cells.astype(_MOMENT), np.full(cells.shape, "NaT", "timedelta64[us]"))
    if cells.dtype.kind == "U":
        cells = np.asarray(value, object)  # or a number among the strings would pass for text
    read = [_moment(name, cell) for cell in cells.ravel().tolist()]
    clock, offset = (np.array([each[i] for each in read], kind) for i, kind in enumerate((_MOMENT, "timedelta64[us]")))
    return _Moments(clock.reshape(cells.shape), offset.reshape(cells.shape))


def _actual_days(start: _Moments, end: _Moments) -> np.ndarray:
    for name, own, other in (("start", start, end), ("end", end, start)):
        # A bare date is a day on the other's calendar, but a time of day could be anywhere.
        if np.any(lost := np.isnat(own.offset) & ~np.isnat(other.offset) & (own.clock > own.days)):
            time = np.broadcast_to(own.clock, lost.shape)[lost][0].item()
            raise ValueError(f"{name} ({time}) has no time zone and the other has one; give a zone to both or neither")
    return (end.clock - start.clock) / _DAY - np.nan_to_num((end.offset - start.offset) / _DAY)


def _calendar_years(start: _Moments, end: _Moments) -> np.ndarray:
    """Each day counts for its share of its own year."""

    def place(clock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        year = clock.astype("datetime64[Y]")
        first, following = year.astype(_MOMENT), (year + np.timedelta64(1, "Y")).astype(_MOMENT)
        return year, (clock - first) / (following - first)

    span = np.round(_actual_days(start, end) * 86400e6).astype("timedelta64[us]")
    (first, before), (last, after) = place(end.clock - span), place(end.clock)
    return (last - first) / np.timedelta64(1, "Y") + (after - before)


def _thirty_days(start: _Moments, end: _Moments, european: bool) -> np.ndarray:
    months = [each.days.astype("datetime64[M]") for each in (start, end)]
    first, last = ((each.days - month) / _DAY + 1 for each, month in zip((start, end), months, strict=True))
    last = np.where((first >= 30) | european, np.minimum(last, 30), last)
    return 30 * ((months[1] - months[0]) / np.timedelta64(1, "M")) + last - np.minimum(first, 30)


def _business_days(start: _Moments, end: _Moments, holidays: np.ndarray, weekmask: Any) -> np.ndarray:
    first, last = np.broadcast_arrays(start.days, end.days)
    known, count = ~(np.isnat(first) | np.isnat(last)), np.full(first.shape, np.nan)
    first, last = first[known], last[known]
    between = np.busday_count(np.minimum(first, last), np.maximum(first, last), weekmask, holidays)
    count[known] = np.where(last < first, -between, between)
    return count


_BASES: dict[str, Callable[[_Moments, _Moments], np.ndarray]] = {
    "act/365": lambda start, end: _actual_days(start, end) / 365,
    "act/360": lambda start, end: _actual_days(start, end) / 360,
    "act/act": _calendar_years,
    "30/360": lambda start, end: _thirty_days(start, end, european=False) / 360,
    "30e/360": lambda start, end: _thirty_days(start, end, european=True) / 360,
}


def _short_name(basis: Any) -> str:
    name = re.sub(r"[^a-z0-9]", "", str(basis).lower())
    name = re.sub(r"^(business(days)?|bd)", "bus", name.replace("actual", "act"))
    name = re.sub(r"(?<=365)f(ixed)?$", "", name)
    for known in (*_BASES, "bus/252"):
        if name == known.replace("/", ""):
            return known
    raise ValueError(f"basis must be one of {', '.join(_BASES)} and bus/252, got {basis!r}")


def years(start: Any, end: Any, basis: str = "act/365", holidays: Any = None, *, weekmask: Any = None) -> Any:
    """The years from `start` to `end` by a day count: negative if `end` is earlier, and NaN if either is missing.

    The actual bases count the time of day, across zones if both have one. The others count whole days, each on the
    calendar of its own zone.

    Args:
        start: A date, a datetime, ISO 8601 text, or a list, NumPy array or pandas column of them.
        end: The same. The two broadcast.
        basis: "act/365", "act/360", "act/act" (ISDA), "30/360" (bond basis), "30e/360" or "bus/252",
            which counts the first day and not the last. Long forms such as "Actual/365" serve too.
        holidays: For "bus/252", the dates that do not count.
        weekmask: For "bus/252", the days of the working week, as NumPy takes them: "Mon Tue Wed Thu Fri" by default.

    Returns:
        A float, or a NumPy array.

    Examples:
        >>> print(jp.conventions.years("2025-01-02", ["2025-07-01", "2025-12-28"], "act/360"))
        [0.5 1. ]
        >>> print(252 * jp.conventions.years("2025-12-22", "2025-12-29", "bus/252", holidays=["2025-12-25"]))
        4.0
    """
    basis, ends = _short_name(basis), (_moments("start", start), _moments("end", end))
    if isinstance(holidays, set | frozenset | dict):
        holidays = list(holidays)
    closed = _moments("holidays", () if holidays is None else holidays).days.ravel()
    if basis == "bus/252":
        found = _business_days(*ends, closed, "1111100" if weekmask is None else weekmask) / 252
    elif closed.size or weekmask is not None:
        raise ValueError(f"holidays and weekmask count under bus/252 only, and the basis is {basis}")
    else:
        with np.errstate(invalid="ignore"):
            found = _BASES[basis](*ends)
    return found if np.ndim(found) else float(found)
