"""Finding the table in a sheet: its header, the title lines above it, and which rows hold data."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxprice.chains._tables.sheets import FileError, Row, Sheet, Source, open_sheets
from jaxprice.chains._tables.values import clean, shown

_TITLE_LINES = 60
_TOTAL = re.compile(r"\s*((grand |sub)?totals?|sum|summe|gesamt)\s*:?\s*$", re.IGNORECASE)
_DIGIT = re.compile(r"\d")

IsHeader = Callable[[list[Any]], bool]


@dataclasses.dataclass
class Table:
    header: list[Any]
    titles: list[list[Any]]
    rows: Iterator[Row]
    separator: str | None
    is_header: IsHeader
    notes: list[str]

    def data_rows(self, keep_remarks: bool = False) -> Iterator[Row]:
        """The rows below the header, less blank ones, totals, footers, units and repeats of the header."""
        skipped = []
        for line, cells in self.rows:
            filled = [cell for cell in cells if cell != ""]
            text = "".join(map(str, filled)) if self.separator is None else "".join(filled)
            if not text.strip() or cells == self.header:
                continue
            if not _DIGIT.search(text) and self.is_header(cells):
                raise FileError(f"line {line} starts a second table with other columns; keep one table to a file")
            total = _TOTAL.match(str(filled[0])) and (len(filled) < len(self.header) or not keep_remarks)
            if total or not keep_remarks and self._is_remark(filled, text):
                skipped.append(line)
            else:
                yield line, cells
        if skipped:
            self.notes.append(f"left out as totals, units or remarks: {some_lines(skipped)}")

    def _is_remark(self, filled: list[Any], text: str) -> bool:
        if len(filled) == 1 or text[0] == "#" and str(filled[0])[:2] == "# ":
            return len(self.header) > 1
        return not _DIGIT.search(text)

    def misfit(self, cells: list[Any], needed: int = 0) -> str | None:
        """Why a row's cells may have slipped out of their columns."""
        if self.separator is None or needed <= len(cells) <= len(self.header):
            return None
        if len(cells) >= needed and not "".join(cells[len(self.header) :]).strip():
            return None
        cause = "it is cut short" if len(cells) < needed else f"a value holds an unquoted {self.separator!r}"
        return f"{len(cells)} cells where the header has {len(self.header)}; perhaps {cause}"

    def columns(self, wanted: Iterable[int]) -> dict[int, pd.Series]:
        """Some columns, indexed by line number. Equal cells share one object, so memory grows slowly."""
        kept: dict[int, list[np.ndarray]] = {index: [] for index in wanted}
        needed, lines, rows = max(kept) + 1, [], self.data_rows()
        while chunk := list(itertools.islice(rows, 20_000)):
            for line, cells in chunk:
                if len(cells) != len(self.header):
                    if problem := self.misfit(cells, needed):
                        raise FileError(f"line {line} has {problem}")
                    cells += [""] * (needed - len(cells))
            lines.append(np.array([line for line, _ in chunk]))
            for index, parts in kept.items():
                codes, distinct = pd.factorize(np.array([cells[index] for _, cells in chunk], dtype=object))
                parts.append(distinct[codes])
        if not lines:
            raise FileError("the file has a header but no rows of data")
        at = pd.Index(np.concatenate(lines))
        return {i: pd.Series(np.concatenate(parts), at, object, clean(self.header[i])) for i, parts in kept.items()}


def some_lines(lines: Any) -> str:
    lines = sorted(set(lines))
    more = f" and {len(lines) - 3} more" if len(lines) > 3 else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:3]))}{more}"


def find_table(source: Source, is_header: IsHeader, wanted: str, encoding: str | None, sheet: str | None) -> Table:
    """The table under the first row that `is_header` accepts. `wanted` describes such a row, for the refusal."""
    notes: list[str] = []
    sheets = open_sheets(source, encoding, notes)
    if sheet is not None:
        names = [each.name for each in sheets if each.name is not None]
        sheets = [each for each in sheets if (each.name or "").casefold() == sheet.casefold()]
        if not sheets:
            raise FileError(f"--sheet {sheet!r} is not in the file, whose worksheets are: {', '.join(names) or 'none'}")
    found: list[tuple[Sheet, Table]] = []
    widest: list[Any] = []
    failure = None
    for each in sheets:
        titles: list[list[Any]] = []
        try:
            for _, cells in itertools.islice(each.rows, _TITLE_LINES):
                if is_header(cells):
                    found.append((each, Table(cells, titles, each.rows, each.separator, is_header, notes)))
                    break
                titles.append(cells)
        except FileError as error:
            failure = error
        widest = max([widest, *titles[:10]], key=len)
    if not found:
        seen = ", ".join(shown(cell) for cell in widest[:12]) or "nothing"
        raise failure or FileError(f"no header with {wanted}; found {seen}. Name columns with --column MEANING=HEADER")
    if len(found) > 1 and found[0][0].name is not None:
        listed = ", ".join(repr(each.name) for each, _ in found)
        raise FileError(f"the worksheets {listed} each hold a table; choose one with --sheet")
    return max((table for _, table in found), key=lambda table: len(table.header))
