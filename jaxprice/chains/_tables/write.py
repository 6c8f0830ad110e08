"""Writing files: whole or not at all, and with text that stays text."""

from __future__ import annotations

import contextlib
import csv
import math
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxprice.chains._tables.frames import pd
from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.values import is_number

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_XLSX_ROWS = 1_048_575


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch path beside `path`, which takes its place once the block has finished."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise FileError(f"cannot write {path}: it is not a regular file")
    scratch = target.with_name(f".{uuid.uuid4().hex}{Path(path).suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as xlsx, if the name ends so, or else as CSV. No text becomes a formula in a spreadsheet."""
    rows = ([None if pd.isna(cell) else cell for cell in row] for row in table.itertuples(index=False, name=None))
    with replacing(path) as scratch:
        if scratch.suffix.lower() == ".xlsx":
            if len(table) > _XLSX_ROWS:
                raise FileError(f"a worksheet holds {_XLSX_ROWS:,} rows at most; write a CSV file")
            _write_workbook(scratch, [list(table.columns), *rows])
            return
        # Excel needs the byte-order mark to read anything but ASCII.
        plain = all(
            str(cell).isascii() for cell in (*table.columns, *table.select_dtypes(exclude="number").values.flat)
        )
        with scratch.open("w", encoding="utf-8" if plain else "utf-8-sig", errors="replace", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(map(_inert, table.columns))
            writer.writerows(map(_inert, row) for row in rows)


def _inert(cell: Any) -> Any:
    """In a CSV file, only a leading apostrophe keeps a spreadsheet from evaluating text."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) and not is_number(cell) else cell


def _write_workbook(path: Path, rows: list[list[Any]]) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("jaxprice")

    def typed(value: Any) -> Any:
        if getattr(value, "tzinfo", None) or isinstance(value, float) and math.isinf(value):
            value = str(value)
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("", value))
        cell.data_type = "s"
        return cell

    with path.open("wb") as file:
        for row in rows:
            sheet.append([typed(value) for value in row])
        book.save(file)
