"""From a file to the cells of a chain: find the header, join worksheets, and tell a list from a matrix."""

import datetime as dt
import functools
import re
from typing import Any

import pandas as pd

from jaxprice.chains._reading.columns.contents import columns_of, is_kind, is_written_date
from jaxprice.chains._reading.columns.headers import hint, ideas_in
from jaxprice.chains._reading.columns.meanings import QUOTED, SPANS, VOLS
from jaxprice.chains._reading.columns.names import Vocabulary, chain_vocabulary
from jaxprice.chains._reading.columns.points import point
from jaxprice.chains._reading.exchanges.symbols import contract
from jaxprice.chains._reading.layouts import titles
from jaxprice.chains._reading.layouts.cells import Layout
from jaxprice.chains._reading.layouts.listed import listed_layout
from jaxprice.chains._reading.layouts.matrix import is_matrix_header, matrix_layout
from jaxprice.chains._reading.notes import Doubt, Questions
from jaxprice.chains._reading.settings import Settings
from jaxprice.chains._tables.dates import day_of, is_date, moment
from jaxprice.chains._tables.sheets import Source
from jaxprice.chains._tables.table import TITLE_LINES, Header, Table, find_tables, only_table, stacked
from jaxprice.chains._tables.values import clean, is_number, mostly, reads_as

_BY_CELLS, _BY_NAMES = 0, 1  # ranks of a header


def find_layout(source: Source, given: Settings, questions: Questions) -> tuple[Table, Layout, dict[str, Any]]:
    """The table, its cells by meaning, and the facts around it that no column gives."""
    words = chain_vocabulary(given.columns)
    locate, is_header = functools.partial(_locate, words=words), functools.partial(_is_list_header, words=words)
    tables = find_tables(source, locate, is_header, "a strike and a price or a vol", given.encoding, given.sheet)
    table = _joined(tables)
    words.check_given(table.header)
    columns, notes = columns_of(table, words), table.notes
    facts = titles.title_facts(table, words)
    named = titles.name_facts(table.source_name)
    ends = [each for each in (given.expiry, facts.get("expiry"), named.get("expiry")) if each]
    expiries = _days(ends) if ends or titles.has_dated_headings(table) else None
    spot = given.spot or facts.get("spot")
    below = [list(row) for row in zip(*(column.cells[:4] for column in columns), strict=True)]
    if not _is_list_header(table.header, words, QUOTED) and is_matrix_header(table.header, below, words):
        layout = matrix_layout(table, columns, words, expiries, given.date_order, spot, questions)
    else:
        layout = listed_layout(table, columns, expiries, given.date_order, spot is not None)
    cells = layout.cells
    for meaning in words.dropped:
        layout.drop(meaning)
        facts.pop(meaning, None)
    lines = next(iter(cells.values())).index if cells else pd.Index([0])
    if "expiry" in cells and titles.has_dated_headings(table) and not mostly(cells["expiry"], is_date):
        layout.drop("expiry")  # it lacks the year, which the headings have
    if layout.spot:
        facts.setdefault("spot", layout.spot)
    for meaning, others in (("expiry", ("symbol", *SPANS)), ("type", ("symbol", "side"))):
        if not cells.keys() & {meaning, *others} and (said := titles.from_headings(table, lines, meaning)) is not None:
            cells[meaning], layout.used[meaning] = said, "the headings"
    if not cells.keys() & {"expiry", "symbol", *SPANS} and not given.expiry and "expiry" in named.keys() - facts:
        notes.append(f"the expiry, {named['expiry']}, is taken from the file's name; --expiry overrides it")
    _doubt_unused_carry(layout, given, notes)
    if stamp := titles.footer_date(table):
        facts.setdefault("date", stamp)
    return table, layout, {**named, **facts}


def _doubt_unused_carry(layout: Layout, given: Settings, notes: list[str]) -> None:
    """Put-call parity makes up for rates and dividends that go unread, but only where both sides have prices."""
    cells = layout.cells
    sides = {*cells.get("side", cells.get("type", pd.Series())).unique()}
    sides = sides or {terms.type for cell in cells.get("symbol", pd.Series())[:5_000] if (terms := contract(cell))}
    if cells.keys() & QUOTED and len(sides) > 1 or "forward" in cells or given.dividend_yield is not None:
        return
    carry = {"rate", "yield", "dividend", "forward", "foreign"}
    if names := [each.name for each in layout.unused if ideas_in(each.name)[0] & carry and each.holds("rate")]:
        advice = "--column can name a forward or a dividend_yield, and --dividend gives cash"
        notes.append(Doubt(f"not used, though it may move the forward: {', '.join(names[:6])}; {advice}"))


def _days(cells: list[Any]) -> set[dt.date]:
    readings = [(cell, order) for cell in cells for order in ("dmy", "mdy") if reads_as(moment, cell, order)]
    return {day_of(when) for cell, order in readings if (when := moment(cell, order))}


def _named(cells: list[Any], words: Vocabulary) -> set[str]:
    return {hint(cell, words).meaning for cell in cells if isinstance(cell, str) and 0 < len(cell) <= 100}


def _is_list_header(cells: list[Any], words: Vocabulary, quotes: tuple[str, ...] = (*QUOTED, *VOLS)) -> bool:
    named = _named(cells, words)
    return bool(named & {"strike", "symbol", "ticker", "moneyness"} and named & set(quotes))


def _locate(rows: list[list[Any]], words: Vocabulary) -> Header | None:
    """A row that names the strike and a quote, else the first of a matrix or of any block of figures."""
    rows_with_text = [at for at, row in enumerate(rows[:TITLE_LINES]) if sum(cell != "" for cell in row) > 1]
    for at in rows_with_text:
        named = _named(rows[at], words)
        if "strike" in named and named & {*QUOTED, "ticker"} and not any(map(is_number, rows[at])):
            return Header(at, _BY_NAMES)
        # A quote of the underlying often comes first under much the same names, but with no contracts under them.
        if _is_list_header(rows[at], words, QUOTED) and any(
            contract(cell) for row in rows[at + 1 :][:3] for cell in row
        ):
            return Header(at, _BY_NAMES)
    fallback = None
    for at in rows_with_text:
        row, below = rows[at], [each for each in rows[at + 1 : at + 20] if sum(cell != "" for cell in each) > 1]
        if _is_list_header(row, words, QUOTED):
            if "moneyness" in _named(row, words):
                return Header(at, _BY_NAMES)
            fallback = fallback or Header(at, _BY_NAMES)
        if is_matrix_header(row, below, words) and not _is_option(row):
            return Header(at, _BY_NAMES)
        named = _named(row, words)
        if named & {"strike", "symbol", "ticker", "moneyness", "delta"} and named & set(VOLS):
            if not any(map(is_number, row)):
                return Header(at, _BY_NAMES)
        if len(below) >= 3 and all(_is_data(each) and len(each) <= len(row) + 1 for each in below[:3]):
            if not any(is_number(cell) or is_date(cell) for cell in row) and _filled(row) >= _filled(below[0]) - 1:
                return Header(at, _BY_NAMES if named & {"strike", "symbol"} else _BY_CELLS)
            if _is_data(row) and (_is_option(row) or words.placed):
                return Header(at, _BY_CELLS, absent=True)
    return fallback


def _filled(row: list[Any]) -> int:
    return sum(cell != "" for cell in row)


def _is_data(row: list[Any]) -> bool:
    figures = sum(map(is_number, row[:60]))
    return (
        figures >= 2
        or figures == 1
        and any(contract(cell) or point(cell) or is_written_date(cell) for cell in row[:60])
    )


def _is_option(row: list[Any]) -> bool:
    return any(map(contract, row[:60])) or any(map(is_kind, row[1:60])) and any(map(is_written_date, row[:60]))


def _joined(tables: list[Table]) -> Table:
    """Worksheets with one header are one table if they are named for bid and ask, calls and puts, or expiries."""
    if len(tables) > 1 and all(table.header == tables[0].header for table in tables):
        names = [clean(table.sheet) for table in tables]
        for name, ideas in (("quote_type", {"bid", "ask", "mid"}), ("call_put", {"call", "put"})):
            said = [sorted(ideas_in(each)[0] & ideas) for each in names]
            if all(len(each) == 1 for each in said) and len({each[0] for each in said}) == len(tables):
                return stacked(tables, [each[0] for each in said], name)
        days = [re.sub(r"^[A-Za-z^]+[ _](?=\d{4})", "", each) for each in names]
        dated = any(hint(cell, chain_vocabulary(None)).meaning == "expiry" for cell in tables[0].header)
        if all(map(is_written_date, days)) and not dated:
            tables[0].notes.append("the worksheets are read as one table, and their names as expiries")
            return stacked(tables, days, "expiry")
    return only_table(tables)
