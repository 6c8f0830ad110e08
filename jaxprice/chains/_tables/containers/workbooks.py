"""Workbooks: xlsx, xlsm, xlsb, xls and ods.

python-calamine reads them all, and far faster than openpyxl. But it lays a worksheet out as a full rectangle, copies a
shared string into each cell, and ends the process when memory runs out. So it runs in its own process, within limits.
"""

import importlib.util
import io
import os
import pickle
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxprice.chains._tables.containers.archives import zip_members
from jaxprice.chains._tables.containers.base import Days1904, FileError, Row, Sheet, check_size, too_large

_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_WORKER = Path(__file__).with_name("workbook_process.py")
# Limits for that process: a floor, and an amount for each byte that the workbook unpacks to. Both leave a factor of
# three or more over what a full worksheet of numbers takes.
_MEMORY, _MEMORY_A_BYTE = 400_000_000, 8
_SECONDS, _SECONDS_A_BYTE = 4, {"dense": 1e-7, "sparse": 5e-7}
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
    found = _in_a_process("dense", data, size, allowed)
    if is_xlsx and (found is None or isinstance(found, list) and not all(chunks is not None for _, chunks in found)):
        # A stray cell far from the table is no trouble to a reader that goes cell by cell.
        found = _in_a_process("sparse", data, size, allowed) or found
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


def _in_a_process(way: str, data: bytes, size: int, allowed: int) -> Any:
    """What `workbook_process` makes of the bytes, or None if it fails or passes a limit."""
    seconds, memory = round(_SECONDS + _SECONDS_A_BYTE[way] * size), _MEMORY + _MEMORY_A_BYTE * size
    command = [sys.executable, "-P", "-S", str(_WORKER), way, str(seconds), str(memory), str(allowed)]
    path = os.pathsep.join(str(folder) for folder in sys.path if folder)
    try:
        # The process limits its own CPU time. The clock serves where it cannot, and allows for a busy machine.
        done = subprocess.run(
            command, input=data, capture_output=True, timeout=10 * seconds, env={**os.environ, "PYTHONPATH": path}
        )
    except subprocess.TimeoutExpired:
        return None
    except OSError as error:
        raise FileError(f"cannot start Python to read the workbook: {error.strerror}; save it as CSV") from None
    return None if done.returncode else pickle.loads(done.stdout)


def _rows(name: str, chunks: list[bytes] | None, from_1904: bool) -> Iterator[Row]:
    if chunks is None:
        raise FileError(f"the worksheet {name[:40]!r} {_UNREADABLE}")
    for chunk in chunks:
        for line, cells in pickle.loads(chunk):
            check_size(line - 1, len(cells))
            yield line, [Days1904(cell) if type(cell) is float else cell for cell in cells] if from_1904 else cells
