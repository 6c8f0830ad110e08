"""A Parquet file's table, less its columns of lists."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq


def read(data: bytes, allowed: int, most_rows: int, cell_bytes: int) -> tuple[int, int, Any]:
    """The counts of rows and columns, and the table, or None if it is too large."""
    about = pq.read_metadata(pa.BufferReader(data))
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    rows = max(about.num_rows, sum(group.num_rows for group in groups))
    leaves = [about.schema.column(i) for i in range(about.num_columns)]
    single = [leaf for leaf in leaves if not leaf.max_repetition_level]  # a list is no cell
    cells = rows * sum(max(cell_bytes, leaf.length) for leaf in single)
    if rows > most_rows or max(cells, sum(group.total_byte_size for group in groups)) > allowed:
        return rows, about.num_columns, None
    # As a dictionary, a repeated string is held once. Those stored as changes to the last are read a few at a time.
    chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
    changes = {chunk.path_in_schema for chunk in chunks if any("_BYTE_ARRAY" in each for each in chunk.encodings)}
    texts = [leaf.path for leaf in single if leaf.physical_type == "BYTE_ARRAY" and leaf.path not in changes]
    file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=texts, pre_buffer=False)
    batches, size = [], 0
    wanted = [leaf.path for leaf in single]
    for batch in file.iter_batches(16 if changes else rows + 1, columns=wanted, use_threads=False):
        batch.validate(full=True)
        batches.append(batch)
        if (size := size + sum(map(_spelled_out, batch.columns))) > allowed:
            return rows, about.num_columns, None
    return rows, about.num_columns, pa.Table.from_batches(batches, None if batches else file.schema_arrow)


def _spelled_out(column: Any) -> int:
    """The bytes that a column takes once each row has its own copy of its text."""
    if pa.types.is_struct(column.type):
        return sum(map(_spelled_out, column.flatten()))
    if pa.types.is_dictionary(column.type) and not pa.types.is_primitive(column.type.value_type):
        return pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0
    return column.nbytes
