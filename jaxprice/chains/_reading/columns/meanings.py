"""The meaning of each column taken alone: what its header suggests, if its cells bear that out, else what they show."""

import collections
import re

from jaxprice.chains._reading.columns.contents import Column, is_kind, is_written_date
from jaxprice.chains._reading.columns.months import month
from jaxprice.chains._reading.columns.points import point
from jaxprice.chains._reading.words import KINDS, QUOTES, STYLES
from jaxprice.chains._tables.dates import is_date, tenor
from jaxprice.chains._tables.values import is_number, key

# Each meaning's columns, the most trusted first. "" holds those of no known meaning.
Meanings = collections.defaultdict[str, list[Column]]

QUOTED = ("bid", "ask", "price")
VOLS = ("vol", "bid_vol", "ask_vol")
SPANS = ("years", "days", "time", "tenor")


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
