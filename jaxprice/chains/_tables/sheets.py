"""From a file or a DataFrame to rows of cells. A file's format is told by its content, never by its name."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TypeAlias

from jaxprice.chains._tables.containers import base
from jaxprice.chains._tables.containers.base import Days1904, FileError, Row, Sheet
from jaxprice.chains._tables.containers.text import csv_sheets, text_stream
from jaxprice.chains._tables.frames import pd

__all__ = ["Days1904", "FileError", "Row", "Sheet", "Source", "open_sheets", "read_bytes", "text_stream"]

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

_OTHER_FORMATS = {
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar[\0 ]": "a 7z, rar, zstd or tar archive; unpack it first",
    rb"%PDF": "a PDF; save the table as CSV or xlsx",
    rb"ARROW1|\x80[\2-\5][\x95c}\]]|\x89HDF": "a Feather, pickle or HDF5 file; save the table as Parquet or CSV",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)": "a web page or XML; save the table as CSV or xlsx",
}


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


def open_sheets(source: Source, encoding: str | None, notes: list[str]) -> list[Sheet]:
    # Here, since pricing one contract from the command line reads no table.
    from jaxprice.chains._tables.containers import archives, columnar, records, workbooks

    if isinstance(source, pd.DataFrame):
        return [columnar.frame_sheet(source)]
    if not isinstance(source, str | os.PathLike):
        raise FileError(f"expected a path or a pandas DataFrame, got {type(source).__name__}")
    data, inner = read_bytes(source, base.MAX_BYTES), None
    allowed = base.allowance(len(data))
    if archives.is_archive(data) and not workbooks.is_workbook(data):
        data, inner = archives.unpack(data, Path(source).name, allowed)
    if workbooks.is_workbook(data):
        sheets = workbooks.worksheets(data, allowed)
    elif archives.is_archive(data):
        raise FileError("the archive holds another archive; unpack it first")
    elif data.startswith(b"PAR1"):
        sheets = [columnar.parquet_sheet(data, allowed)]
    elif kind := next((kind for mark, kind in _OTHER_FORMATS.items() if re.match(mark, data[:1000])), None):
        raise FileError(f"the file is {kind}")
    elif records.is_json(_text(data[:1000], encoding, [])):
        sheets = [records.json_sheet(_text(data, encoding, notes), allowed, notes)]
    else:
        sheets = csv_sheets(data, allowed, encoding, notes)
    return [sheet._replace(file=inner) for sheet in sheets]


def _text(data: bytes, encoding: str | None, notes: list[str]) -> str:
    try:
        return text_stream(data, encoding, notes).read()
    except UnicodeError as error:
        raise FileError(f"the file is not in the --encoding given: {error}") from None
