"""Tables whose columns have types: DataFrames and Parquet files."""

from __future__ import annotations

import importlib.util
from collections.abc import Iterator
from typing import Any

from jaxprice.chains._tables.containers.base import (
    CELL_BYTES,
    FileError,
    Row,
    Sheet,
    as_cell,
    check_size,
    check_unpacked,
    rows_allowed,
    too_large,
)
from jaxprice.chains._tables.containers.isolated.run import in_a_process
from jaxprice.chains._tables.containers.records import short_names
from jaxprice.chains._tables.frames import pd

# Limits for the process that reads Parquet: a floor, and an amount for each byte that the file may unpack to.
_MEMORY, _MEMORY_A_BYTE = 800_000_000, 3
_SECONDS, _SECONDS_A_BYTE = 4, 2e-8
_DAMAGED = "the Parquet file is damaged or cut short, or passes a limit; write it again, or as CSV"


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    check_size(*frame.shape)
    return Sheet(_rows(frame))


def _rows(frame: pd.DataFrame) -> Iterator[Row]:
    # A pivoted table keeps its strikes in the index; a filtered one keeps only its old row numbers there.
    pivoted = any(not isinstance(name, str) or name[:1].isdigit() for name in frame.columns)
    named = any(name is not None and name not in frame.columns for name in frame.index.names)
    numbered = isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0
    if named or (pivoted and not numbered):
        frame = frame.reset_index(allow_duplicates=True)
    yield 1, [" ".join(map(str, name)) if isinstance(name, tuple) else as_cell(name) for name in frame.columns]
    for line, values in enumerate(frame.itertuples(index=False, name=None), 2):
        yield line, [as_cell(value) for value in values]


def parquet_sheet(data: bytes, allowed: int) -> Sheet:
    if importlib.util.find_spec("pyarrow") is None:
        raise FileError("a Parquet file needs pyarrow; install it with pip install 'jaxprice[parquet]'")
    limits = _SECONDS + _SECONDS_A_BYTE * allowed, _MEMORY + _MEMORY_A_BYTE * allowed
    found = in_a_process("parquet", *limits, data, allowed, rows_allowed(allowed), CELL_BYTES)
    if found is None:
        raise FileError(_DAMAGED)
    rows, columns, table = found
    check_size(rows, columns)
    check_unpacked(rows, allowed)
    if table is None:
        raise too_large(allowed)
    return Sheet(_parquet_rows(table))


def _parquet_rows(table: Any) -> Iterator[Row]:
    import pyarrow as pa

    try:
        if any(map(pa.types.is_struct, table.schema.types)):
            while any(map(pa.types.is_struct, table.schema.types)):
                table = table.flatten()
            table = table.rename_columns(short_names([tuple(name.split(".")) for name in table.column_names]))
        yield from _rows(table.to_pandas(use_threads=False))
    except Exception:  # damage can raise nearly anything, as late as when a time stamp is looked at
        raise FileError(_DAMAGED) from None
