"""Tables whose columns have types: DataFrames and Parquet files."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from jaxprice.chains._tables.containers.base import (
    CELL_BYTES,
    FileError,
    Row,
    Sheet,
    as_cell,
    check_size,
    too_large,
)
from jaxprice.chains._tables.containers.records import short_names
from jaxprice.chains._tables.frames import pd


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
    try:
        import pyarrow.parquet  # noqa: F401
    except ImportError:
        raise FileError("a Parquet file needs pyarrow; install it with pip install 'jaxprice[parquet]'") from None
    return Sheet(_parquet_rows(data, allowed))


def _parquet_rows(data: bytes, allowed: int) -> Iterator[Row]:
    try:
        yield from _rows(_arrow_table(data, allowed).to_pandas(use_threads=False))
    except FileError:
        raise
    except Exception:  # damage can raise nearly anything, as late as when a time stamp is looked at
        raise FileError("the Parquet file is damaged or cut short; write it again, or as CSV") from None


def _arrow_table(data: bytes, allowed: int) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    about = pq.read_metadata(pa.BufferReader(data))
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    rows = max(about.num_rows, sum(group.num_rows for group in groups))
    check_size(rows, about.num_columns)
    leaves = [about.schema.column(i) for i in range(about.num_columns)]
    single = [leaf for leaf in leaves if not leaf.max_repetition_level]  # a list is no cell
    cells = rows * sum(max(CELL_BYTES, leaf.length) for leaf in single)
    if max(cells, sum(group.total_byte_size for group in groups)) > allowed:
        raise too_large(allowed)
    # As a dictionary, a repeated string is held once. Those stored as changes to the last are read a few at a time.
    chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
    changes = {chunk.path_in_schema for chunk in chunks if any("_BYTE_ARRAY" in each for each in chunk.encodings)}
    texts = [leaf.path for leaf in single if leaf.physical_type == "BYTE_ARRAY" and leaf.path not in changes]
    file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=texts)
    batches, size = [], 0
    for batch in file.iter_batches(16 if changes else rows + 1, None, [leaf.path for leaf in single], False, True):
        batch.validate(full=True)
        batches.append(batch)
        if (size := size + sum(map(_spelled_out, batch.columns))) > allowed:
            raise too_large(allowed)
    table = pa.Table.from_batches(batches, None if batches else file.schema_arrow)
    if not any(pa.types.is_struct(kind) for kind in table.schema.types):
        return table
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table.rename_columns(short_names([tuple(name.split(".")) for name in table.column_names]))


def _spelled_out(column: Any) -> int:
    """The bytes that a column takes once each row has its own copy of its text."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_struct(column.type):
        return sum(map(_spelled_out, column.flatten()))
    if pa.types.is_dictionary(column.type) and not pa.types.is_primitive(column.type.value_type):
        return pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0
    return column.nbytes
