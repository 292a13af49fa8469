"""A Parquet file as a sheet of typed columns."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import FeedergymError
from ..limits import check_limit, check_shape
from ..origin import Origin, quote
from .sheet import Sheet, name_columns


def read_parquet(origin: Origin, data: bytes) -> Sheet:
    """Read the columns of numbers, text and times, once their size is known to be in bounds."""
    try:
        return _read(origin, data)
    except (FeedergymError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise origin.error(f"the Parquet file is damaged ({quote(error)})") from error


def _read(origin: Origin, data: bytes) -> Sheet:
    from pyarrow import parquet

    about = parquet.read_metadata(pa.BufferReader(data))
    groups = [about.row_group(index) for index in range(about.num_row_groups)]
    check_shape(origin.path, sum(group.num_rows for group in groups), about.num_columns)
    size = sum(group.total_byte_size for group in groups)
    check_limit(origin.path, "bytes", size, " when unpacked")

    fields = []
    for field in about.schema.to_arrow_schema():
        if is_plain(field.type):
            fields.append(field)
        else:
            origin.note(f"Column {quote(field.name)} holds {field.type} and is left out.")
    # Text stays in its dictionary until it is measured: one long value may fill every row.
    names = list(dict.fromkeys(field.name for field in fields))
    file = parquet.ParquetFile(pa.BufferReader(data), metadata=about, read_dictionary=names)
    table = file.read(names, use_threads=False)
    table.validate(full=True)
    size = sum(_text_bytes(chunk) for column in table.columns for chunk in column.chunks)
    check_limit(origin.path, "bytes", size, " when unpacked")

    headers, columns, rows = table.column_names, table.columns, table.num_rows
    del table
    if not rows or not columns:
        raise origin.error("the file holds no readings")
    for index, column in enumerate(columns):
        columns[index] = simplified(column)
    headers = ["" if header.startswith("__index_level_") else header for header in headers]
    return Sheet(origin, name_columns(headers, columns), np.arange(1, rows + 1))


def is_plain(kind: pa.DataType) -> bool:
    """Whether a column holds numbers, text or times."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return (
        pa.types.is_primitive(kind)
        or pa.types.is_decimal(kind)
        or kind in (pa.string(), pa.large_string(), pa.binary(), pa.null())
    )


def _text_bytes(chunk: pa.Array) -> int:
    if not pa.types.is_dictionary(chunk.type) or pa.types.is_primitive(chunk.type.value_type):
        return 0
    return pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0


def simplified(chunks: pa.ChunkedArray) -> pa.Array:
    """Numbers and timestamps keep their type; all else becomes text."""
    if pa.types.is_dictionary(chunks.type):
        chunks = chunks.cast(chunks.type.value_type)
    kind = chunks.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind):
        return pa.concat_arrays(chunks.chunks)
    return pc.utf8_trim_whitespace(pa.concat_arrays(chunks.cast(pa.string()).chunks)).fill_null("")
