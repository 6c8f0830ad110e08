"""Text in any usual encoding, and CSV."""

import codecs
import csv
import io
import re
from collections.abc import Iterator

from jaxprice.chains._tables.containers.base import FileError, Row, Sheet, check_size, check_unpacked

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LONGEST_LINE = 1_000_000


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("jaxprice-cp1252", _as_windows_text)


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


def csv_sheets(data: bytes, allowed: int, encoding: str | None, notes: list[str]) -> list[Sheet]:
    """The text split at each usual separator. The right one is that which shows a header."""
    rows, cells = max(map(data.count, b"\n\r")) - 1, max(map(data.count, b"\t;|,"))
    check_unpacked(rows, allowed, cells)
    return [Sheet(_rows(text_stream(data, encoding, notes), separator), separator) for separator in "\t;|,"]


def _lines(stream: io.TextIOWrapper) -> Iterator[str]:
    while line := stream.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise csv.Error(f"it is longer than the limit of {_LONGEST_LINE:,} characters")
        yield line


def _rows(stream: io.TextIOWrapper, separator: str) -> Iterator[Row]:
    reader = csv.reader(_lines(stream), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(re.search("[\r\n]", c) and c.count(separator) > 2 for c in cells):
                raise FileError(f"line {line} opens a quotation mark that swallows the next lines; close or remove it")
            check_size(0, len(cells))
            yield line, cells
            line = reader.line_num + 1
    except (csv.Error, UnicodeError) as error:
        raise FileError(f"line {line} cannot be read as CSV: {error}") from None
