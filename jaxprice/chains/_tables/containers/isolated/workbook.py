"""A workbook's sheets, each as its name and pickled chunks of its rows."""

import datetime as dt
import functools
import io
import itertools
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

Worksheets = list[tuple[str, Callable[[], Iterable[Sequence[Any]]]]]


def _dense(file: io.BytesIO) -> Worksheets:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    def rows(name: str) -> Iterable[Sequence[Any]]:
        sheet = book.get_sheet_by_name(name)
        return sheet.iter_rows() if sheet.height else ()

    book = CalamineWorkbook.from_filelike(file)
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return [(name, functools.partial(rows, name)) for name in names]


def _sparse(file: io.BytesIO) -> Worksheets:
    import openpyxl

    def rows(sheet: Any) -> Iterator[Sequence[Any]]:
        sheet.reset_dimensions()  # some writers record a wrong size, which would cut the table short
        return (["" if value is None else value for value in row] for row in sheet.iter_rows(values_only=True))

    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    return [(sheet.title, functools.partial(rows, sheet)) for sheet in book.worksheets]


def _cell(value: Any) -> Any:
    if type(value) in (str, float, dt.datetime):
        return value
    if type(value) is dt.date:
        return dt.datetime.combine(value, dt.time())
    return float(value) if type(value) is int else str(value)


class _TooLarge(Exception):
    pass


class _Packer:
    def __init__(self, allowed: int, rows: int) -> None:
        self.left, self.rows_left = allowed, rows

    def chunks(self, rows: Iterable[Sequence[Any]]) -> list[bytes]:
        trimmed = self._trimmed(rows)
        return [pickle.dumps(chunk) for chunk in iter(lambda: list(itertools.islice(trimmed, 5_000)), [])]

    def _trimmed(self, rows: Iterable[Sequence[Any]]) -> Iterator[tuple[int, list[Any]]]:
        """Rows without their empty ends, and one empty row for each run of them."""
        after_gap = False
        for line, values in enumerate(rows, 1):
            end = len(values) if values.count("") < len(values) else 0
            while end and values[end - 1] == "":
                end -= 1
            if end or not after_gap:
                cells = [_cell(value) for value in values[:end]]
                self.left -= end + sum([len(cell) for cell in cells if type(cell) is str])
                self.rows_left -= 1
                if self.left < 0 or self.rows_left < 0:
                    raise _TooLarge
                yield line, cells
            after_gap = not end


def read(data: bytes, way: str, allowed: int, most_rows: int) -> Any:
    """The sheets, with None for the rows of a damaged one; or "too large", "password" or None."""
    packer, found = _Packer(allowed, most_rows), list[tuple[str, list[bytes] | None]]()
    try:
        sheets = {"dense": _dense, "sparse": _sparse}[way](io.BytesIO(data))
    except BaseException as error:  # a panic in Rust is no Exception
        return "password" if "Password" in type(error).__name__ else None
    for name, rows in sheets:
        try:
            found.append((name, packer.chunks(rows())))
        except _TooLarge:
            return "too large"
        except MemoryError:
            raise
        except BaseException:
            found.append((name, None))
    return found
