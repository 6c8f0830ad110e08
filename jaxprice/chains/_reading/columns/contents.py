"""What a column's cells could be, whatever its header says."""

import collections
import dataclasses
import functools
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxprice.chains._reading.columns.headers import Hint, hint
from jaxprice.chains._reading.columns.names import Vocabulary
from jaxprice.chains._reading.columns.points import point
from jaxprice.chains._reading.exchanges.symbols import contract
from jaxprice.chains._reading.words import FLAGS, KINDS, QUOTES, STYLES
from jaxprice.chains._tables.dates import is_date, tenor, time_of_day
from jaxprice.chains._tables.table import Table
from jaxprice.chains._tables.values import clean, is_missing, is_number, key, number, reads_as

_LOOKS, _DISTINCT = 400, 30  # how many cells are looked at, and how many different ones are tested
# Exchanges mark a settlement price with s, and a bid or an ask that stands for the last price with b or a.
_MARKED_PRICE = re.compile(r"(.*\d) ?[sabSAB*]")
_TICKS = re.compile(r"(\d{1,4})[-']([0-7]|[0-5]\d|6[0-3])")
_NO_PRICE = {"cab", "cabinet", "unch", "unq"}
_MARKED_STRIKE = re.compile(r"(.*\d) ?([CP])")


def bare_price(cell: Any) -> Any:
    if not isinstance(cell, str) or cell[-1:].isdigit():
        return in_ticks(cell)
    return (
        ""
        if key(cell) in _NO_PRICE
        else in_ticks(match[1] if (match := _MARKED_PRICE.fullmatch(clean(cell))) else cell)
    )


def in_ticks(cell: Any, premium: bool = True) -> Any:
    """Chicago's notation: 12'4 is in eighths, for grains, and a premium such as 1-05 is in 64ths, for Treasuries."""
    if not (isinstance(cell, str) and (match := _TICKS.fullmatch(cell))):
        return cell
    parts = 8 if len(match[2]) == 1 else 64
    return int(match[1]) + int(match[2]) / parts if premium or parts == 8 else cell


def split_strike(cell: Any) -> tuple[Any, str | None]:
    """4000.00C as a strike and a type."""
    match = isinstance(cell, str) and not cell[-1:].isdigit() and _MARKED_STRIKE.fullmatch(clean(cell))
    return in_ticks(match[1] if match else cell, False), KINDS[match[2].lower()] if match else None


def filled_down(column: pd.Series) -> pd.Series:
    """Each empty cell as the one above it."""
    rows = np.where(column.to_numpy() == "", 0, np.arange(len(column)))
    return column.iloc[np.maximum.accumulate(rows)].set_axis(column.index)


def _is_price(cell: Any) -> bool:
    return bare_price(cell) == "" or is_number(bare_price(cell))


def is_written_date(cell: Any) -> bool:
    """A date that could not be a plain number."""
    return is_date(cell) and (not is_number(cell) or bool(re.fullmatch(r"(19|20)\d{6}", clean(cell))))


def is_kind(cell: Any) -> bool:
    return key(cell) in KINDS


def _is_name(cell: Any) -> bool:
    return not (is_number(cell) or is_date(cell) or contract(cell))


_TESTS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("bid", "ask", "price"), _is_price),
    **dict.fromkeys(("date", "last_trade", "expiry"), is_date),
    **dict.fromkeys(("underlying", "root"), _is_name),
    **dict.fromkeys(("morning", "adjusted"), lambda cell: key(cell) in FLAGS),
    **dict.fromkeys(("days", "years", "time", "tenor"), lambda cell: tenor(cell) is not None or is_number(cell)),
    **dict.fromkeys(("spot", "underlying_price", "forward"), lambda cell: is_number(in_ticks(cell, False))),
    "symbol": contract,
    "type": is_kind,
    "strike": lambda cell: is_number(split_strike(cell)[0]),
    "delta": lambda cell: is_number(cell) or point(cell),
    "exercise": lambda cell: key(cell) in STYLES,
    "quote": lambda cell: key(cell) in QUOTES,
    "hour": time_of_day,
    "bid_size": lambda cell: clean(cell)[:1].isdigit(),
}


@dataclasses.dataclass(eq=False)
class Column:
    """One column of a table's first rows."""

    position: int
    cells: pd.Series
    hint: Hint
    unique_name: bool = True
    mark: str = "."  # the decimal mark that most of the table's cells suggest

    @property
    def name(self) -> str:
        header, place = str(self.cells.name)[:60], f"#{self.position + 1}"
        return header if self.unique_name else f"{header} ({place})" if header else place

    def flag(self, meaning: str) -> str:
        """What to type to give the column a meaning."""
        plain = self.unique_name and re.fullmatch(r"[\w.-]{1,60}", str(self.cells.name))
        return f"--column {meaning}={self.cells.name if plain else f'#{self.position + 1}'}"

    @functools.cached_property
    def common(self) -> dict[Any, int]:
        """The commonest cells that are not missing, with their counts in a spread of rows."""
        filled = self.cells[self.cells.to_numpy() != ""]
        rows = np.random.default_rng(0).permutation(len(filled))[:_LOOKS]
        counts = collections.Counter(filled.iloc[rows]).most_common(_DISTINCT)
        return {cell: count for cell, count in counts if not is_missing(cell)}

    def share(self, test: Callable[[Any], Any]) -> float:
        return sum(count for cell, count in self.common.items() if test(cell)) / max(sum(self.common.values()), 1)

    def holds(self, meaning: str) -> bool:
        return self.share(_TESTS.get(meaning, is_number)) > 0.5

    @functools.cached_property
    def codes(self) -> np.ndarray:
        return pd.factorize(self.cells.to_numpy())[0]

    def numbers(self, rows: Any = slice(None)) -> np.ndarray:
        """The values of some rows, near enough to tell their shape; NaN for what is not a number."""
        codes, distinct = pd.factorize(self.cells.to_numpy()[rows])
        values = np.full(len(distinct), math.nan)
        for code, cell in enumerate(distinct):
            try:
                values[code] = _figure(cell, self.mark)
            except ValueError:
                continue
        return values[codes]


def _figure(cell: Any, mark: str) -> float:
    return number(bare_price(split_strike(cell)[0]), mark)


def columns_of(table: Table, words: Vocabulary) -> list[Column]:
    names = pd.Series([key(cell) for cell in table.header])
    unique = ~names.duplicated(keep=False) & (names != "")
    columns = [
        Column(at, cells, hint(table.header[at], words, at), bool(unique[at])) for at, cells in table.sample().items()
    ]
    cells = [cell for column in columns for cell in column.common if re.search("[.,]", str(cell))]
    commas, points = (sum(reads_as(_figure, cell, mark) for cell in cells) for mark in ",.")
    for column in columns:
        column.mark = "," if commas > points else "."
        if column.position in table.shared and not column.hint.given:
            # What stands beside a table is the underlying's: its price, never an option's.
            meaning = {"price": "spot", "bid": "other", "ask": "other", "vol": "other"}.get(column.hint.meaning)
            column.hint = Hint(meaning or column.hint.meaning)
    return columns
