"""From a file or a DataFrame to rows of cells: encodings, separators, workbooks and size limits."""

from __future__ import annotations

import codecs
import csv
import datetime
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxprice.chains._tables.frames import pd

MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_BYTES = 2_000_000_000

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"
Row = tuple[int, list[Any]]  # the line number, and cells that are text, floats or datetimes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"7z\xbc\xaf": "a 7z archive",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
}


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
    name: str | None = None


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("jaxprice-cp1252", _as_windows_text)


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = bytearray()
            # In pieces, because a pipe has no size.
            while max(size, len(data)) <= limit and (piece := file.read(1 << 24)):
                data += piece
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from None
    if max(size, len(data)) > limit:
        raise FileError(f"{path} is larger than the limit of {limit / 1e6:,g} MB")
    if not data or data.isspace():
        raise FileError(f"{path} is empty")
    return bytes(data)


def text_stream(data: bytes, encoding: str | None, notes: list[str]) -> io.TextIOWrapper:
    """Decode as marked, else as UTF-8 with any other byte taken from Windows-1252."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if marked is None and data[:200].count(0) > len(data[:200]) // 3:
        marked = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    if marked is None and encoding is None and not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            note = "the file is not UTF-8 and its text is read as Windows-1252; --encoding names another code page"
            notes += [] if note in notes else [note]
    try:
        errors = "replace" if marked or encoding else "jaxprice-cp1252"
        return io.TextIOWrapper(io.BytesIO(data), marked or encoding or "utf-8", errors, newline="")
    except LookupError:
        raise FileError(f"--encoding {encoding!r} is not a known encoding; try cp1251, gbk or cp932") from None


def open_sheets(source: Source, encoding: str | None, notes: list[str]) -> list[Sheet]:
    if isinstance(source, pd.DataFrame):
        _check_size(*source.shape)
        return [Sheet(_frame_rows(source))]
    if not isinstance(source, str | os.PathLike):
        raise FileError(f"expected a path or a pandas DataFrame, got {type(source).__name__}")
    data = read_bytes(source, MAX_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _worksheets(data)
    for mark, kind in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise FileError(f"the file is {kind}; save it as CSV or xlsx")
    _check_size(max(data.count(b"\n"), data.count(b"\r")) - 1, 0)
    return [Sheet(_text_rows(text_stream(data, encoding, notes), separator), separator) for separator in "\t;|,"]


def _check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS:
        raise FileError(f"the file has more than the limit of {MAX_ROWS:,} rows; split it by day or by underlying")
    if columns > MAX_COLUMNS:
        raise FileError(f"the file has more than the limit of {MAX_COLUMNS:,} columns")


def _text_rows(stream: io.TextIOWrapper, separator: str) -> Iterator[Row]:
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(re.search("[\r\n]", c) and c.count(separator) > 2 for c in cells):
                raise FileError(f"line {line} opens a quotation mark that swallows the next lines; close or remove it")
            if len(cells) > MAX_COLUMNS:
                _check_size(0, len(cells))
            yield line, cells
            line = reader.line_num + 1
    except (csv.Error, UnicodeError) as error:
        raise FileError(f"line {line} cannot be read as CSV: {error}") from None


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return ""
    if isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool):
        return float(value)
    return value if isinstance(value, datetime.datetime) else str(value)


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    # A pivoted table keeps its strikes in the index; a filtered one keeps only its old row numbers there.
    pivoted = any(not isinstance(name, str) or name[:1].isdigit() for name in frame.columns)
    named = any(name is not None and name not in frame.columns for name in frame.index.names)
    numbered = isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0
    if named or (pivoted and not numbered):
        frame = frame.reset_index(allow_duplicates=True)
    yield 1, [" ".join(map(str, name)) if isinstance(name, tuple) else _cell(name) for name in frame.columns]
    for line, values in enumerate(frame.itertuples(index=False, name=None), 2):
        yield line, [_cell(value) for value in values]


def _worksheets(data: bytes) -> list[Sheet]:
    import openpyxl

    # A damaged workbook can raise nearly anything from the zip and XML parsers.
    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked <= MAX_BYTES:
            with warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return [Sheet(_worksheet_rows(sheet), name=sheet.title) for sheet in book.worksheets]
    except Exception:
        raise FileError("the file is a zip archive or a damaged workbook; unpack it, or save it as CSV") from None
    raise FileError(f"the workbook unpacks to more than the limit of {MAX_BYTES / 1e6:,g} MB")


def _worksheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers record a wrong size, which would cut the table short
    try:
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            _check_size(line - 1, len(values))
            yield line, [_cell(value) for value in values]
    except FileError:
        raise
    except Exception:
        raise FileError(f"the worksheet {sheet.title!r} is damaged; save it again, or as CSV") from None
