"""Which of several columns of dates gives the day of the quotes, and which the expiry."""

import datetime as dt
from collections.abc import Collection

from jaxprice.chains._reading.columns.contents import Column
from jaxprice.chains._reading.columns.meanings import SPANS, Meanings
from jaxprice.chains._reading.notes import Doubt
from jaxprice.chains._tables.dates import Moment, day_of, moment
from jaxprice.chains._tables.values import reads_as

_RECENT = 10  # days; an older date is that of the listing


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
    if nothing_else and len(guessed := [each for each in found["date"] if not each.hint.usual]) > 1:
        found["date"].remove(latest := max(guessed, key=lambda each: max(_days(each, order), default=dt.date.min)))
        found["dated"] += [latest] * (len(_days(latest, order)) > 1)
        found["date"] += [latest] * (len(_days(latest, order)) <= 1)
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
