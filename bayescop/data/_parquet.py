"""A Parquet file's columns. Their types are known, but text among them may still hold numbers or dates."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from bayescop.data._grid import Body, Column, Remarks, check_bytes, check_shape
from bayescop.data.options import Options
from bayescop.runtime.errors import InputError


def read_parquet(raw: bytes, options: Options, remarks: Remarks) -> Body:
    remarks.facts["Format"] = "Parquet"
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(raw))
        about = file.metadata
        check_shape(about.num_rows, about.num_columns)
        unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_bytes(unpacked, "Unpacked, the file")
        table = file.read()[(options.first_row or 1) - 1 : options.last_row]
        # pandas stores an index with no name under this one; unless it holds dates, it only labels rows.
        kept = [
            (name, cells)
            for name, cells in zip(table.column_names, table.columns, strict=True)
            if not (name.startswith("__index_level_") and pa.types.is_integer(cells.type))
        ]
        columns = [_column(cells) for _, cells in kept]
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"The Parquet file is damaged or unusual ({error}).") from None
    if not len(table) or not columns:
        raise InputError("The file holds no rows of data.")
    return Body([name for name, _ in kept], columns, np.arange(len(table)) + (options.first_row or 1))


def _column(cells: pa.ChunkedArray) -> Column:
    kind = cells.type
    if getattr(kind, "extension_name", "") == "pandas.period":
        cells = pa.chunked_array([cells.to_pandas().dt.to_timestamp()])
    elif pa.types.is_decimal(kind):
        cells = cells.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_dictionary(kind):
        cells = cells.cast(kind.value_type)
    kind = cells.type

    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        nothing = pa.chunked_array([pa.repeat("", len(cells))])
        return Column(nothing, cells.cast(pa.float64(), safe=False).to_numpy())
    if pa.types.is_timestamp(kind):
        cells = cells.cast(pa.timestamp("us", kind.tz), safe=False)
    if pa.types.is_nested(kind) or pa.types.is_duration(kind):
        cells = pa.chunked_array(
            [["" if cell is None else str(cell) for cell in cells.to_pylist()]], pa.string()
        )
    return Column(cells.cast(pa.string()).fill_null(""))
