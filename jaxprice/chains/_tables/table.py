"""Finding the table in a sheet: its header, the title lines above it, and which rows hold data."""

import dataclasses
import itertools
import operator
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxprice.chains._tables.sheets import FileError, Row, Sheet, Source, open_sheets
from jaxprice.chains._tables.values import clean, is_number, shown

TITLE_LINES, _LOOK_AHEAD = 60, 20
_SAMPLE_ROWS, _SAMPLE_CELLS = 20_000, 1_000_000
_TOTAL = re.compile(r"\s*((grand |sub)?totals?|sum|summe|gesamt)\s*:?\s*$", re.IGNORECASE)
_DIGIT = re.compile(r"\d")
_SPLIT_DATE = re.compile(r"^[^,]*[a-z]{3}\.? \d\d?, \d{4}$", re.IGNORECASE)

IsHeader = Callable[[list[Any]], bool]


class Header(NamedTuple):
    """Where a header is among a sheet's first rows. Of several sheets, only those of the best `rank` count."""

    at: int
    rank: int = 0
    absent: bool = False  # the row holds data, and the columns have no names


@dataclasses.dataclass
class Table:
    header: list[Any]
    titles: list[list[Any]]
    rows: Iterator[Row]
    separator: str | None
    is_header: IsHeader
    notes: list[str]
    sheet: str | None = None
    source_name: str | None = None
    shared: Collection[int] = ()  # columns that repeat what stood beside the table
    remarks: list[Row] = dataclasses.field(default_factory=list)  # those among the data, as far as it has been read
    first_line: int = 0
    _data: Iterator[Row] | None = None

    def data_rows(self) -> Iterator[Row]:
        """The rows below the header, less blank ones, totals, footers, units and repeats of the header."""
        skipped = []
        for line, cells in self.rows:
            filled = [cell for cell in cells if cell != ""] if "" in cells else cells
            text = "".join(map(str, filled)) if self.separator is None else "".join(filled)
            if not text or text.isspace() or cells == self.header:
                continue
            if not _DIGIT.search(text) and self.is_header(cells):
                if filled == [cell for cell in self.header if cell != ""]:
                    continue
                raise FileError(f"line {line} starts a second table with other columns; keep one table to a file")
            if _TOTAL.match(str(filled[0])) or self._is_remark(filled, text):
                skipped.append(line)
                self.remarks.append((line, filled))
            else:
                yield line, cells
        if skipped:
            self.notes.append(f"left out as headings, totals, units or remarks: {some_lines(skipped)}")

    def _is_remark(self, filled: list[Any], text: str) -> bool:
        if len(filled) == 1 or text[0] == "#" and str(filled[0])[:2] == "# ":
            return len(self.header) > 1
        if len(filled) <= 3 and len(filled) < len(self.header):
            # A heading may be split at a comma, as in "June 20, 2025", or come once for each side.
            whole = ", ".join(map(clean, filled))
            if len(self.header) > 3 and (not any(map(is_number, filled)) or _SPLIT_DATE.search(whole)):
                return True
        return not _DIGIT.search(text)

    def _misfit(self, cells: list[Any], needed: int) -> str | None:
        """Why a row's cells may have slipped out of their columns."""
        if self.separator is None or needed <= len(cells) <= len(self.header):
            return None
        if len(cells) >= needed and not "".join(cells[len(self.header) :]).strip():
            return None
        cause = "it is cut short" if len(cells) < needed else f"a value holds an unquoted {self.separator!r}"
        return f"{len(cells)} cells where the header has {len(self.header)}; perhaps {cause}"

    def sample(self) -> dict[int, pd.Series]:
        """Every column of the first rows, which `columns` will give again."""
        rows, width = self._data or self.data_rows(), len(self.header)
        head = list(itertools.islice(rows, min(_SAMPLE_ROWS, _SAMPLE_CELLS // width)))
        self._data, self.first_line = itertools.chain(head, rows), head[0][0] if head else 0
        return self._columns(iter(head), range(width), 0)

    def columns(self, wanted: Iterable[int]) -> dict[int, pd.Series]:
        """Some columns, indexed by line number. Equal cells share one object, so memory grows slowly."""
        wanted = list(wanted)
        return self._columns(self._data or self.data_rows(), wanted, max(wanted) + 1)

    def _columns(self, rows: Iterator[Row], wanted: Iterable[int], needed: int) -> dict[int, pd.Series]:
        kept: dict[int, list[np.ndarray]] = {index: [] for index in wanted}
        lines, width, pick = [], len(self.header), operator.itemgetter(*kept)
        while chunk := list(itertools.islice(rows, _SAMPLE_ROWS)):
            for at, (line, cells) in enumerate(chunk):
                if len(cells) != width:
                    if problem := self._misfit(cells, needed):
                        raise FileError(f"line {line} has {problem}")
                    chunk[at] = line, cells + [""] * (width - len(cells))
            lines.append(np.array([line for line, _ in chunk]))
            picked = np.array([pick(cells) for _, cells in chunk], object).reshape(len(chunk), -1)
            for column, parts in zip(picked.T, kept.values(), strict=True):
                codes, distinct = pd.factorize(column)
                parts.append(distinct[codes])
        if not lines:
            raise FileError("the file has a header but no rows of data")
        index = pd.Index(np.concatenate(lines))
        return {i: pd.Series(np.concatenate(parts), index, object, clean(self.header[i])) for i, parts in kept.items()}


def some_lines(lines: Any) -> str:
    lines = sorted(set(lines))
    more = f" and {len(lines) - 3} more" if len(lines) > 3 else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:3]))}{more}"


def only_table(tables: list[Table]) -> Table:
    if len(tables) > 1:
        listed = ", ".join(shown(table.sheet) for table in tables[:12])
        raise FileError(f"the worksheets {listed} each hold a table; choose one with --sheet")
    return tables[0]


def find_tables(
    source: Source,
    locate: Callable[[list[list[Any]]], Header | None],
    is_header: IsHeader,
    wanted: str,
    encoding: str | None,
    sheet: str | None,
) -> list[Table]:
    """The table of a text, or that of each worksheet which has one. `locate` is shown the first rows.

    `is_header` tells a second table further down, and `wanted` describes a header, for the refusal.
    """
    notes: list[str] = []
    found: list[tuple[int, Table]] = []
    widest: list[Any] = []
    failure = None
    for each in _chosen(open_sheets(source, encoding, notes), sheet):
        head, error = _first_rows(each)
        cells = [row for _, row in head]
        if header := locate(cells):
            names = [""] * len(cells[header.at]) if header.absent else cells[header.at]
            rows = itertools.chain(head[header.at + (not header.absent) :], _raising(error) if error else each.rows)
            file = each.file or (None if isinstance(source, pd.DataFrame) else Path(source).name)
            table = Table(
                names, cells[: header.at], rows, each.separator, is_header, notes, each.name, file, each.shared
            )
            found.append((header.rank, table))
        failure, widest = error or failure, max([widest, *cells[:10]], key=len)
    if not found:
        seen = ", ".join(shown(cell) for cell in widest[:12]) or "nothing"
        raise failure or FileError(f"no header with {wanted}; found {seen}. Name columns with --column MEANING=HEADER")
    best = [table for rank, table in found if rank == max(rank for rank, _ in found)]
    return best if best[0].sheet is not None else [max(best, key=lambda table: len(table.header))]


def _chosen(sheets: list[Sheet], name: str | None) -> list[Sheet]:
    if name is None:
        return sheets
    if chosen := [each for each in sheets if (each.name or "").casefold() == name.casefold()]:
        return chosen
    names = ", ".join(each.name for each in sheets if each.name is not None)
    raise FileError(f"--sheet {name!r} is not in the file, whose worksheets are: {names or 'none'}")


def _first_rows(sheet: Sheet) -> tuple[list[Row], FileError | None]:
    """A fault among them matters only if this sheet is the one to read."""
    head: list[Row] = []
    try:
        for row in itertools.islice(sheet.rows, TITLE_LINES + _LOOK_AHEAD):
            head.append(row)
    except FileError as error:
        return head, error
    return head, None


def _raising(error: FileError) -> Iterator[Row]:
    yield from ()
    raise error


def stacked(tables: list[Table], labels: list[Any], name: str) -> Table:
    """Tables with the same header as one, with a last column that holds each one's label."""
    first, width = tables[0], len(tables[0].header)
    rows = (
        (line, [*cells[:width], *[""] * (width - len(cells)), label])
        for table, label in zip(tables, labels, strict=True)
        for line, cells in table.data_rows()
    )
    return dataclasses.replace(first, header=[*first.header, name], rows=iter(()), _data=rows)
