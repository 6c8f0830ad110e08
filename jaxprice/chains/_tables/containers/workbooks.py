"""Workbooks: xlsx, xlsm, xlsb, xls and ods.

python-calamine reads them all, and far faster than openpyxl. But it lays a worksheet out as a full rectangle, copies a
shared string into each cell, and ends the process when memory runs out. So it runs in its own process, within limits.
"""

import importlib.util
import io
import pickle
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from jaxprice.chains._tables.containers.archives import zip_members
from jaxprice.chains._tables.containers.base import Days1904, FileError, Row, Sheet, check_size, rows_allowed, too_large
from jaxprice.chains._tables.containers.isolated.run import in_a_process

_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
# Limits for that process: a floor, and an amount for each byte that the workbook unpacks to. Both leave a factor of
# three or more over what a full worksheet of numbers takes.
_MEMORY, _MEMORY_A_BYTE = 400_000_000, 8
_SECONDS, _SECONDS_A_BYTE = 4, {"dense": 2e-7, "sparse": 6e-7}
_SHEET_ROWS = 1_048_576  # the most that any spreadsheet program writes
_UNREADABLE = "is damaged, or passes a limit, as when a cell lies far from the table; save the table as CSV"


def is_workbook(data: bytes) -> bool:
    return data.startswith(_OLD_EXCEL) or any(member.filename.lower() in _PARTS for member in zip_members(data) or ())


def worksheets(data: bytes, allowed: int) -> list[Sheet]:
    if importlib.util.find_spec("python_calamine") is None:
        raise FileError("a workbook needs python-calamine; install it with pip install 'jaxprice[cli]'")
    try:
        size, from_1904, is_xlsx = _survey(data, allowed)
    except FileError:
        raise
    except Exception:  # damage can raise nearly anything from the zip reader
        raise FileError("the workbook is damaged; save it again, or as CSV") from None
    found = _read("dense", data, size, allowed)
    if is_xlsx and (found is None or isinstance(found, list) and not all(chunks is not None for _, chunks in found)):
        # A stray cell far from the table is no trouble to a reader that goes cell by cell.
        found = _read("sparse", data, size, allowed) or found
    if found is None:
        raise FileError(f"the workbook {_UNREADABLE}")
    if found == "too large":
        raise too_large(allowed)
    if found == "password":
        raise FileError("the workbook has a password; save it without one")
    return [Sheet(_rows(name, chunks, from_1904), name=name) for name, chunks in found]


def _survey(data: bytes, allowed: int) -> tuple[int, bool, bool]:
    """The size of the parts that hold cells, whether days count from 1904, and whether the workbook is xlsx."""
    if data.startswith(_OLD_EXCEL):
        return 4 * len(data), b"\x22\0\2\0\1\0\x0e\0\2\0" in data, False  # the records Date1904 and CalcPrecision
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = {part.filename.lower(): part for part in archive.infolist() if part.filename.endswith((".xml", ".bin"))}
    if (size := sum(part.file_size for part in parts.values())) > allowed:
        raise too_large(allowed)
    if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts.values()):
        raise zipfile.BadZipFile
    for part in parts.values():
        if part.file_size > len(b"<row/>") * _SHEET_ROWS:
            with archive.open(part) as stream:
                rows = sum(piece.count(b"<row") for piece in iter(lambda: stream.read(1 << 22), b""))
            if rows > _SHEET_ROWS + 1:  # one is <rowBreaks>
                raise FileError(f"a worksheet has more than the limit of {_SHEET_ROWS:,} rows; save it as CSV")
    main = next((parts[name] for name in ("xl/workbook.xml", "xl/workbook.bin") if name in parts), None)
    start = archive.open(main).read(1 << 16) if main else b""
    is_xlsx = "xl/workbook.xml" in parts
    flag = re.search(rb"""date1904=["'](1|true)""" if is_xlsx else rb"(?s)\x99\x01[\x0c-\x7f](.)", start)  # BrtWbProp
    return size, bool(flag and (is_xlsx or flag[1][0] & 1)), is_xlsx


def _read(way: str, data: bytes, size: int, allowed: int) -> Any:
    seconds, memory = _SECONDS + _SECONDS_A_BYTE[way] * size, _MEMORY + _MEMORY_A_BYTE * size
    return in_a_process("workbook", seconds, memory, data, way, allowed, rows_allowed(allowed))


def _rows(name: str, chunks: list[bytes] | None, from_1904: bool) -> Iterator[Row]:
    if chunks is None:
        raise FileError(f"the worksheet {name[:40]!r} {_UNREADABLE}")
    for chunk in chunks:
        for line, cells in pickle.loads(chunk):
            check_size(line - 1, len(cells))
            yield line, [Days1904(cell) if type(cell) is float else cell for cell in cells] if from_1904 else cells
