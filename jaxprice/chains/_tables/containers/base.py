"""What every format yields, and the limits that all of them keep."""

import datetime as dt
import decimal
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxprice.chains._tables.frames import pd

MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_BYTES = 2_000_000_000
# Quotes pack to between a third and a twentieth of their size. What packs far better is the same bytes over and over.
_MOST_GROWTH, _ALWAYS_ALLOWED = 50, 32_000_000
CELL_BYTES = 8  # what a cell counts for, besides its text
_ROW_BYTES = 100  # the least that a row counts for, since a short one takes about as long to read

Row = tuple[int, list[Any]]  # the line number, and cells that are text, floats or datetimes


class FileError(ValueError):
    """A file cannot be read, or is ambiguous. The message names the cause and, where one exists, the flag for it.

    Examples:
        >>> issubclass(jp.chains.FileError, ValueError)
        True
    """


class Sheet(NamedTuple):
    """One way to see a source as rows: a worksheet, or a text split at one separator."""

    rows: Iterator[Row]
    separator: str | None = None
    name: str | None = None  # of a worksheet
    file: str | None = None  # the name of the file inside an archive
    shared: tuple[int, ...] = ()  # the columns that repeat what a JSON file says once, beside its records


class Days1904(float):
    """A number from a workbook whose days count from 1904. If it is a date, it is 1,462 short of the usual serial."""


def allowance(size: int) -> int:
    """The bytes that a file of this size may unpack to, so that time and memory follow what the user sees on disk."""
    return min(MAX_BYTES, max(_ALWAYS_ALLOWED, _MOST_GROWTH * size))


def rows_allowed(allowed: int) -> int:
    return min(MAX_ROWS, allowed // _ROW_BYTES)


def check_unpacked(rows: int, allowed: int, cells: int = 0) -> None:
    check_size(rows, 0)
    if rows > (most := rows_allowed(allowed)):
        raise FileError(f"the file unpacks to more than the limit for its size, {most:,} rows; save it as plain CSV")
    if allowed < MAX_BYTES and CELL_BYTES * cells > allowed:
        raise too_large(allowed, "save it as plain CSV")


def too_large(allowed: int, advice: str = "save the table as CSV") -> FileError:
    return FileError(f"the file unpacks to more than the limit for its size, {allowed / 1e6:,.0f} MB; {advice}")


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS:
        raise FileError(f"the file has more than the limit of {MAX_ROWS:,} rows; split it by day or by underlying")
    if columns > MAX_COLUMNS:
        raise FileError(f"the file has more than the limit of {MAX_COLUMNS:,} columns")


def within(rows: Iterable[Row], allowed: int) -> Iterator[Row]:
    """The rows, until their text passes the allowance. A format may store a string once and use it in every row."""
    left = allowed
    for row in rows:
        left -= sum([len(cell) for cell in row[1] if type(cell) is str])
        if left < 0:
            raise too_large(allowed)
        yield row


def as_cell(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if type(value) is float:
        return value if value == value else ""
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return ""
    if isinstance(value, int | float | np.integer | np.floating | decimal.Decimal) and not isinstance(value, bool):
        return float(value)
    return value if isinstance(value, dt.datetime) else str(value)
