"""From each layout of table to one: a column of raw cells for each meaning, with one entry an option."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxprice.chains._reading.columns import Vocabulary, chain_columns
from jaxprice.chains._reading.symbols import contract
from jaxprice.chains._tables.dates import is_date, tenor
from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.table import Table
from jaxprice.chains._tables.values import clean, is_missing, is_number, key, mostly, number, reads_as

Cells = dict[str, pd.Series]

_TIMES = ("expiry", "days", "years", "time")
_STRIKES = ("strike", "moneyness")
_FACTS = ("spot", "date", "rate", "dividend_yield", "expiry")
_LABEL = re.compile(r"#? *([^\d:=]{1,30})[:=] *(.*)")


def listed_cells(table: Table, words: Vocabulary) -> Cells:
    """A tidy table, or one with calls and puts side by side."""
    words.check_given(table.header)
    positions = chain_columns(table.header, table.titles, words)
    columns = table.columns(positions.values())
    by_side: dict[str, Cells] = {"": {}, "call": {}, "put": {}}
    for (side, meaning), position in positions.items():
        by_side[side][meaning] = columns[position]
    for side, cells in by_side.items():
        _settle_by_content(cells, side)
    shared = by_side.pop("")
    sides = {side: {**shared, **cells} for side, cells in by_side.items() if cells}
    if not sides or "type" in shared and any(name in shared for name in ("bid", "price", "vol")):
        return shared
    lines = next(iter(columns.values())).index
    for side, cells in sides.items():
        cells["type"] = pd.Series(side, lines, object, "type")
    blank = pd.Series("", lines, object)
    names = {meaning: column.name for cells in sides.values() for meaning, column in cells.items()}
    return {
        meaning: pd.concat([cells.get(meaning, blank) for cells in sides.values()]).rename(name)
        for meaning, name in names.items()
    }


def _settle_by_content(cells: Cells, side: str) -> None:
    """Give a meaning to the columns whose names allow several."""
    if "underlying" in cells and mostly(cells["underlying"], is_number):
        cells.setdefault("underlying_price", cells.pop("underlying"))
    for column in [cells.pop(name) for name in ("symbol", "ticker") if name in cells]:
        if mostly(column, contract):
            cells.setdefault("symbol", column)
        elif side and mostly(column, is_number):
            cells.setdefault("price", column)
        elif not side and 2 * column.nunique() <= len(column):
            cells.setdefault("underlying", column)


def _is_label(cell: Any) -> bool:
    return is_number(cell) or tenor(cell) is not None or is_date(cell)


def is_matrix_header(cells: list[Any], words: Vocabulary) -> bool:
    """A corner that is blank or names an axis, then strikes or maturities."""
    filled = [cell for cell in cells[1:] if clean(cell)]
    labels = [cell for cell in filled if _is_label(cell)]
    if not labels or len(labels) + sum(bool(words.meaning(cell)) for cell in filled) < len(filled):
        return False
    if len(labels) == 1:
        return _corner(cells[0], words) in _STRIKES
    return _corner(cells[0], words) is not None or key(cells[0]) in ("", "index", "unnamed0")


def _corner(cell: Any, words: Vocabulary, part: int = 0) -> str | None:
    """The axis that a corner such as "strike \\ maturity" names first (the rows) or second (the columns)."""
    parts = re.split(r"[\\/|]", clean(cell))
    found = words.meaning(parts[part]) if part < len(parts) else None
    return found[0] if found and found[0] in (*_TIMES, *_STRIKES, "vol") else None


def matrix_cells(table: Table, words: Vocabulary, spot: Any) -> Cells:
    """A matrix of vols, with strikes down the side and maturities across the top, or the other way round."""
    across = [i for i, cell in enumerate(table.header) if i and _is_label(cell)]
    extra = {found[0]: i for i, cell in enumerate(table.header) if i and (found := words.meaning(cell))}
    columns = table.columns([0, *across, *extra.values()])
    down = pd.concat([columns[0]] * len(across))
    top = pd.Series(np.repeat(np.array(table.header, object)[across], len(columns[0])), down.index, object)
    if spot is None and "spot" in extra:
        spot = columns[extra["spot"]].iloc[0]
    named = [_corner(table.header[0], words, part) for part in (0, 1)]
    times, strikes = (top, down) if _strikes_run_down(down, top, named[0], spot) else (down, top)
    cells = {meaning: pd.concat([columns[i]] * len(across)) for meaning, i in extra.items()}
    cells["moneyness" if "moneyness" in named else "strike"] = strikes.rename("strike")
    cells[next((name for name in named if name in _TIMES), "expiry")] = times.rename("maturity")
    cells["vol"] = pd.concat([columns[i] for i in across]).rename("vol")
    quoted = ~cells["vol"].map(is_missing).to_numpy(bool)
    return {meaning: column[quoted] for meaning, column in cells.items()}


def _strikes_run_down(down: pd.Series, top: pd.Series, corner: str | None, spot: Any) -> bool:
    def dated(cell: Any) -> bool:
        return not is_number(cell)

    def distance(labels: pd.Series) -> float:
        sizes = [_rough(cell) for cell in labels.drop_duplicates()]
        return float(np.median([abs(math.log(size / _rough(spot))) for size in sizes]))

    if mostly(top, dated) != mostly(down, dated):
        return mostly(top, dated)
    if corner in (*_STRIKES, *_TIMES):
        return corner in _STRIKES
    if spot is None:
        return True  # the missing spot is refused later
    if not 2 * min(distance(down), distance(top)) < max(distance(down), distance(top)):
        raise FileError("either side of the matrix could be the strikes; write strike or maturity in its corner cell")
    return distance(down) < distance(top)


def _rough(cell: Any) -> float:
    sizes = [number(cell, mark) for mark in ".," if reads_as(number, cell, mark)]
    return sizes[0] if sizes and sizes[0] > 0 else 1e-9


def _own_number(cell: Any) -> Any:
    """A title is often left as it came when the table is saved with another decimal mark."""
    readings = [number(cell, mark) for mark in ".," if reads_as(number, cell, mark)]
    return readings[0] if len(readings) == 1 and "%" not in str(cell) else cell


def title_facts(table: Table, words: Vocabulary) -> dict[str, Any]:
    """The spot, date, rates and expiry that the lines above the header state, as raw cells."""
    facts: dict[str, Any] = {}
    for row in table.titles:
        texts = [clean(cell) for cell in row]
        pairs = [(match[1], match[2]) for text in texts if (match := _LABEL.fullmatch(text))]
        for label, value in (*pairs, *zip(texts, row[1:], strict=False)):
            meaning = (words.meaning(label) or ("",))[0]
            if meaning in ("underlying", "underlying_price") or key(label) == "last":
                meaning = "spot"
            if meaning in _FACTS and (is_date(value) if meaning in ("date", "expiry") else is_number(value)):
                facts.setdefault(meaning, value if meaning in ("date", "expiry") else _own_number(value))
        # The old CBOE download has no labels: "SPX (S&P 500 INDEX),1290.59,+7.24", then "Jan 24 2011 @ 14:03 ET".
        if len(row) > 2 and re.fullmatch(r"\S+ \(.+\)", texts[0]) and is_number(row[1]):
            facts.setdefault("spot", _own_number(row[1]))
        for text in (texts[0], ", ".join(texts[:2]).removeprefix("Date: ")) if texts else ():
            if is_date(text) and not is_number(text):
                facts.setdefault("date", text)
    return facts
