"""The meaning of each column taken alone: what its header suggests, if its cells bear that out, else what they show."""

import collections
import datetime as dt
import re
from collections.abc import Collection

from jaxprice.chains._reading.contents import Column, is_kind, is_written_date
from jaxprice.chains._reading.months import month
from jaxprice.chains._reading.notes import Doubt
from jaxprice.chains._reading.smiles import point
from jaxprice.chains._reading.words import KINDS, QUOTES, STYLES
from jaxprice.chains._tables.dates import Moment, day_of, is_date, moment, tenor
from jaxprice.chains._tables.values import is_number, key, reads_as

# Each meaning's columns, the most trusted first. "" holds those of no known meaning.
Meanings = collections.defaultdict[str, list[Column]]

QUOTED = ("bid", "ask", "price")
VOLS = ("vol", "bid_vol", "ask_vol")
SPANS = ("years", "days", "time", "tenor")
_RECENT = 10  # days; an older date is that of the listing


def meanings_of(columns: list[Column]) -> Meanings:
    found: Meanings = collections.defaultdict(list)
    counted = any(key(column.cells.name) in ("volume", "totalvolume") for column in columns)
    priced = any(column.hint.meaning in QUOTED for column in columns)
    for column in sorted(columns, key=lambda column: column.hint.rank):
        meaning = _meaning(column)
        if meaning in VOLS and priced and not column.hint.given and _is_volume(column, counted):
            meaning = "other"
        found[meaning].append(column)
    # A name, before a number that stands for one.
    found["underlying"].sort(key=lambda column: (not column.hint.given, not column.holds("underlying")))
    if {"rd", "rf"} <= {key(column.cells.name) for column in found["rate"]}:
        found["dividend_yield"] += [column for column in found["rate"] if key(column.cells.name) == "rf"]
    return found


def _is_volume(column: Column, counted: bool) -> bool:
    """Beside prices, a bare Vol is the volume if it is in whole numbers, unless another column is."""
    if re.search("imp|iv|volatil|sigma", key(column.cells.name)):
        return False
    values = column.numbers(slice(500))
    return not (values % 1 > 0).any() and (not counted or bool((values > 500).any()))


def _meaning(column: Column) -> str:
    named = column.hint.meaning
    if named in ("expiry", "tenor", "") and column.common and column.share(month) == 1:
        if named or not column.holds("spot"):
            return "month"
    if named in ("expiry", "tenor") and column.common:
        if column.holds("expiry") or column.holds("tenor"):
            return "expiry" if column.holds("expiry") else "tenor"
    if column.hint.given and named not in ("symbol", "ticker"):
        return named
    if not column.common:
        return named if named in (*QUOTED, *VOLS) and column.hint.usual else "other"
    if column.holds("symbol"):
        return "symbol"
    if named in ("symbol", "ticker", "underlying"):
        return _of_names(column)
    if named == "date" and not column.hint.usual and column.share(is_date) < 1:
        return "hour" if column.holds("hour") else "time" if key(column.cells.name) == "time" else "other"
    if named not in ("", "other") and column.holds(named):
        return named
    if named == "date" and column.holds("hour"):
        return "hour"
    if named == "price" and column.share(is_written_date) > 0.5:
        return "last_trade"
    if shown := _shown_by_cells(column):
        return shown
    if named == "type" and len(column.common) == 2 and key(column.cells.name).startswith(("iscall", "isput")):
        return "type"
    return "unreadable" if column.hint.usual else "other" if named == "other" else ""


def _of_names(column: Column) -> str:
    """A column that may hold the underlying's name, its price, codes of no known grammar, or one side's prices."""
    if column.holds("price") and (column.hint.side or column.hint.meaning == "underlying"):
        return "price" if column.hint.side else "underlying_price"
    if column.hint.side:
        return _shown_by_cells(column) or "other"
    repeats = 2 * (column.codes.max() + 1) <= len(column.codes)
    return "underlying" if repeats or column.hint.meaning == "underlying" else "other"


def _shown_by_cells(column: Column) -> str:
    words = {key(cell) for cell in column.common}
    # A lone letter may be an exchange's code.
    if column.share(is_kind) > 0.95 and ({KINDS.get(word) for word in words} >= {"call", "put"} or "call" in words):
        return "type"
    if words <= {"put", "puts"}:
        return "type"
    if words <= STYLES.keys() and any(len(word) > 4 for word in words):
        return "exercise"
    if words <= QUOTES.keys() and len(words) > 1:
        return "quote"
    if words <= {"am", "pm"} and "settle" in key(column.cells.name):
        return "morning"
    if column.hint.meaning == "other":
        return ""
    if column.share(is_written_date) == 1:
        return "dated"
    if column.share(point) > 0.5 and not column.share(is_number):
        return "delta"
    return "tenor" if column.share(lambda cell: tenor(cell) is not None) > 0.8 else ""


def _moments(column: Column, order: str | None) -> list[Moment]:
    orders = [order] if order else ["mdy", "dmy"]
    for each in orders:
        if all(reads_as(moment, cell, each) for cell in column.common):
            return [when for cell in column.common if (when := moment(cell, each))]
    return []


def _days(column: Column, order: str | None) -> set[dt.date]:
    return {day_of(when) for when in _moments(column, order)}


def settle_dates(found: Meanings, expiries: Collection[dt.date] | None, order: str | None, notes: list[str]) -> None:
    """Give a meaning to dates with no known header, and put first the most exact of the columns that agree.

    `expiries` are those known from elsewhere; None if nothing else tells the expiry.
    """
    nothing_else = expiries is None and not any(found[name] for name in ("expiry", *SPANS))
    known = _days(found["expiry"][0], order) if found["expiry"] else set(expiries or ())
    for column in [each for each in found["last_trade"] if not each.hint.given]:
        # On futures exchanges the last trading day is the expiry.
        timed = any(isinstance(when, dt.datetime) for when in _moments(column, order))
        late = len(known) > 0 and max(_days(column, order), default=dt.date.min) >= max(known) - dt.timedelta(1)
        if late and len(_days(column, order)) == len(known) or not timed and nothing_else and not found["dated"]:
            found["last_trade"].remove(column)
            found["dated"] += [column] * (not late)
    dated = sorted((each for each in found.pop("dated", []) if _days(each, order)), key=lambda c: max(_days(c, order)))
    if dated and nothing_else and (not found["month"] or len(dated) + len(found["date"]) > 1):
        found["expiry"].append(column := dated.pop())
        note = f"{column.name} is read as the expiry; if it is the day of the quotes, give {column.flag('date')}"
        notes.append(note if dated or found["date"] else Doubt(note))
    ends = _days(found["expiry"][0], order) if found["expiry"] else known
    for column in dated:
        if max(_days(column, order)) < max(ends, default=dt.date.max) and not _days(column, order) <= ends:
            found["date" if ends or not (found["tenor"] and found["date"]) else "expiry"].append(column)
    if not any(found[name] for name in ("expiry", "symbol", *SPANS)):
        found["expiry"] = found["month"][:1]
    if len(found["date"]) > 1 and not found["date"][0].hint.usual:
        # Listing, creation and trades all come before the quotes, and settlement after.
        past = [each for each in found["date"] if (days := _days(each, order)) and not days <= ends]
        found["date"] = sorted(past, key=lambda each: max(_days(each, order)), reverse=True) or found["date"]
    for meaning in ("date", "expiry"):
        if len(found[meaning]) > 1 and not found[meaning][0].hint.given:
            _most_exact_first(found[meaning], order)
    if found["date"] and not found["date"][0].hint.given and (used := _days(found["date"][0], order)):
        for column in found["date"][1:]:
            days = _days(column, order)
            if len(days) == 1 and not days & used and (min(days) - max(used)).days > -_RECENT:
                if not any(map(_has_zone, _moments(column, order))) or (min(days) - max(used)).days > 1:
                    said = (
                        f"{column.name} is not used, and gives another day, {min(days)}, than {found['date'][0].name}"
                    )
                    notes.append(Doubt(f"{said}; if it is the day of the quotes, give {column.flag('date')}"))


def _has_zone(when: Moment) -> bool:
    return isinstance(when, dt.datetime) and when.tzinfo is not None


def _most_exact_first(columns: list[Column], order: str | None) -> None:
    def exactness(column: Column) -> int:
        if not (days := _days(column, order)) or not days <= known:
            return -1
        first = _moments(column, order)[0]
        return isinstance(first, dt.datetime) + _has_zone(first)

    cells = columns[0].cells.drop_duplicates().head(2_000)
    readings = ((cell, each) for cell in cells for each in ([order] if order else ["mdy", "dmy"]))
    known = {day_of(when) for cell, each in readings if reads_as(moment, cell, each) and (when := moment(cell, each))}
    columns.sort(key=exactness, reverse=True)
