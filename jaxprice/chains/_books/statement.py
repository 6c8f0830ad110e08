"""Finding the tables of positions in a file. A broker's statement has titles, footers and other tables among them."""

import dataclasses
import datetime as dt
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from jaxprice.chains._books.columns import Words
from jaxprice.chains._books.terms import PAYOFFS
from jaxprice.chains._reading.exchanges.symbols import contract
from jaxprice.chains._reading.notes import Doubt
from jaxprice.chains._tables.dates import day_of, moment
from jaxprice.chains._tables.sheets import FileError, Row, Sheet, Source, open_sheets
from jaxprice.chains._tables.table import some_lines
from jaxprice.chains._tables.values import clean, is_missing, key, reads_as, shown

_SEARCHED = 20_000  # lines; a statement may list a year's trades before its positions
_MOST_CELLS = 20_000_000
_MOST_TABLES = 50
_FIGURE = re.compile(r"[\s($+-]*\.?\d[\d.,%)/: -]*$")
_OF_TRADES = {"exectime", "timeplaced", "datetime", "tradedate", "activitydate", "rundate", "transactiontype"}
_DATED = re.compile(r"\b(as of|downloaded|generated (at|on)|statement for|period)\b(.*)", re.IGNORECASE)
_DAY = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?|\d\d?/\d\d?/\d{2,4}|\b[A-Za-z]{3,9}[- ]\d\d?,?[- ]\d{4}")


@dataclasses.dataclass
class Section:
    header: list[Any]
    rows: list[Row] = dataclasses.field(default_factory=list)


@dataclasses.dataclass
class Statement:
    sections: list[Section]
    separator: str | None
    asides: list[Row]  # titles, footers and other tables
    notes: list[str]

    @property
    def doubts(self) -> list[str]:
        lost = [line for line, cells in self.asides if any(contract(cell) for cell in cells if isinstance(cell, str))]
        # Interactive Brokers lists each contract again, in tables of other things.
        if not lost or self.sections[0].header[1:2] == ["Header"]:
            return []
        return [Doubt(f"contracts under no header with a symbol and a quantity are left out: {some_lines(lost)}")]

    def date(self, order: str | None) -> dt.date | None:
        """The day that a title or a footer gives. The brokers that write such lines put the month first."""
        short = (row for section in self.sections for row in section.rows[-20:] if _filled(row[1]) == 1)
        for _, cells in itertools.chain(self.asides[:100], self.asides[-20:], short):
            if said := _DATED.search(" ".join(map(clean, cells[:6]))[:300]):
                for text in reversed(_DAY.findall(said[3])):
                    if reads_as(moment, text, order or "mdy") and (day := moment(text, order or "mdy")):
                        return day_of(day)
        return None


def read_statement(source: Source, words: Words, encoding: str | None, sheet: str | None) -> Statement:
    notes: list[str] = []
    sheets = open_sheets(source, encoding, notes)
    if sheet is not None:
        names = ", ".join(each.name for each in sheets if each.name is not None) or "none"
        sheets = [each for each in sheets if (each.name or "").casefold() == sheet.casefold()]
        if not sheets:
            raise FileError(f"--sheet {sheet!r} is not in the file, whose worksheets are: {names}")
    starts, failure = [], None
    for each in sheets:
        start: list[Row] = []
        try:
            for row in itertools.islice(_counted(each.rows), _SEARCHED):
                start.append(row)
                if _is_header(row[1], words):
                    break
        except FileError as error:
            failure = error
        else:
            starts.append((each, start))
    found = [(each, start, start[-1][1]) for each, start in starts if start and _is_header(start[-1][1], words)]
    if not found and failure is None:
        found = [(each, start, header) for each, start in starts if (header := _above_symbols(start))]
    if not found:
        widest = max((cells for _, start in starts for _, cells in start[:10]), key=len, default=[])
        seen = ", ".join(map(shown, widest[:12])) or "nothing"
        raise failure or FileError(
            f"no contract symbols, and no header with a payoff and a maturity; found {seen}. "
            "Name columns with --column MEANING=HEADER"
        )
    if len(found) > 1 and found[0][0].name is not None:
        listed = ", ".join(shown(each.name) for each, _, _ in found[:8])
        raise FileError(f"the worksheets {listed} each hold a table; choose one with --sheet")
    return _statement(*max(found, key=lambda each: len(each[2])), words, notes)


def _statement(sheet: Sheet, start: list[Row], first: list[Any], words: Words, notes: list[str]) -> Statement:
    rows = _counted(itertools.chain(start, sheet.rows))
    sections, asides = _split(rows, lambda cells: cells == first or _is_header(cells, words))
    # Beside positions, a table of trades or orders would count them twice.
    held = [section for section in sections if not _OF_TRADES & set(map(key, section.header))] or sections
    held = [section for section in held if "openpositions" in key(section.header[0])] or held
    others = [row for section in sections if all(section is not each for each in held) for row in section.rows]
    if not any(section.rows for section in held):
        raise FileError("the file has a header but no rows of data")
    if below := [line for line, _ in asides + others if line > start[-1][0] or others]:
        notes.append(f"left out as no part of the positions: {len(below)} lines, from line {min(below)}")
    words.vocabulary.check_given([cell for section in held for cell in section.header])
    return Statement([section for section in held if section.rows], sheet.separator, asides, notes)


def _split(rows: Iterable[Row], is_header: Callable[[list[Any]], bool]) -> tuple[list[Section], list[Row]]:
    """The tables of contracts, with those of one header joined, and the rows outside them."""
    sections: dict[tuple[Any, ...], Section] = {}
    asides, current, after_gap = list[Row](), None, False
    for line, cells in rows:
        if (filled := _filled(cells)) and is_header(cells):
            while not clean(cells[-1]) and (*cells[:-1],) in sections:
                cells = cells[:-1]
            current = sections.setdefault(tuple(cells), Section(cells))
            if len(sections) > _MOST_TABLES:
                raise FileError(f"the file has more than the limit of {_MOST_TABLES} tables with different columns")
        elif filled:
            # Interactive Brokers starts each line with its table's name, and marks each header.
            marked = current is not None and current.header[1:2] == ["Header"]
            if current and (cells[0] != current.header[0] if marked else after_gap and _starts_another(cells)):
                current = None
            (current.rows if current else asides).append((line, cells))
        after_gap = filled < 2
    return list(sections.values()), asides


def _counted(rows: Iterable[Row]) -> Iterator[Row]:
    cells = 0
    for row in rows:
        if (cells := cells + len(row[1])) > _MOST_CELLS:
            raise FileError(f"the book has more than the limit of {_MOST_CELLS:,} cells; split it")
        yield row


def _filled(cells: list[Any]) -> int:
    return len(cells) - cells.count("")


def _has_figure(cells: list[Any]) -> bool:
    return any(not isinstance(cell, str) or _FIGURE.match(cell) for cell in cells)


def _is_header(cells: list[Any], words: Words) -> bool:
    return (
        len(cells) > 1
        and sum(isinstance(c, str) and not _FIGURE.match(c) for c in cells) > 1
        and (words.is_header(cells))
    )


def _starts_another(cells: list[Any]) -> bool:
    names = [cell for cell in cells if not is_missing(cell)]
    return len(names) > 2 and not _has_figure(names) and not any(key(c) in PAYOFFS or contract(c) for c in names)


def _above_symbols(start: list[Row]) -> list[Any] | None:
    """The header of a table that is known only by its contract symbols. One is put in if the table has none."""
    first = next((i for i, (_, cells) in enumerate(start[:500]) if any(map(contract, cells))), None)
    if first is None:
        return None
    cells = start[first][1]
    for _, above in reversed(start[:first]):
        if 2 * _filled(above) > _filled(cells) and not _has_figure(above):
            return above
    start.insert(0, (0, [f"column_{i + 1}" for i in range(len(cells))]))
    return start[0][1]
