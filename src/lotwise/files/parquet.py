"""Parquet files. Every row is an item, as in a frame, and rows count from 1."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lotwise.errors import InputError
from lotwise.files.arrow import to_numpy
from lotwise.files.column import SEPARATOR, Column, cell_text
from lotwise.files.limits import check_shape


def read_parquet(data: bytes, source: str) -> tuple[list[str], list[Column]]:
    """The headers, and the columns."""
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        check_shape(source, file.metadata.num_rows, len(file.schema_arrow))
        if not (file.metadata.num_rows and len(file.schema_arrow)):
            raise InputError(f"{source} has no rows.")
        table = file.read()
        return list(map(cell_text, table.column_names)), list(map(_column, table.columns))
    except (pa.ArrowException, OSError, UnicodeError):
        raise InputError(
            f"{source}: the Parquet file is damaged, incomplete or encrypted. Write it again."
        ) from None


def _column(cells: Any) -> Column:
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if pa.types.is_decimal(cells.type) and not cells.type.scale:
        return _text(cells.cast(pa.string()))  # a long code, perhaps
    if pa.types.is_float32(cells.type) or pa.types.is_decimal(cells.type):
        cells = cells.cast(pa.string()).cast(pa.float64())  # so that 0.1 stays 0.1
    kind = cells.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        stored = to_numpy(cells.cast(pa.float64(), safe=False).combine_chunks(), np.float64, np.nan)
        if not (np.abs(stored) >= (2**53 if pa.types.is_integer(kind) else np.inf)).any():
            return Column(SEPARATOR * (len(stored) - 1), len(stored), stored)
    elif pa.types.is_timestamp(kind):
        midnight = r" 00:00:00(\.0+)?(Z|[-+]\d+)?$"
        return _text(pc.replace_substring_regex(cells.cast(pa.string()), midnight, ""))
    elif pa.types.is_date(kind) or pa.types.is_string(kind) or pa.types.is_large_string(kind):
        return _text(cells.cast(pa.large_string()))
    elif pa.types.is_temporal(kind):  # as a number, a length of time would lose its unit
        return _text(pc.if_else(cells.is_valid(), f"a value of type {kind}", None))
    return Column.from_values(cells.to_pylist())


def _text(cells: Any) -> Column:
    """Each distinct text is cleaned once."""
    coded = cells.combine_chunks().dictionary_encode()
    texts = np.array([*map(cell_text, coded.dictionary.to_pylist()), ""], dtype=object)
    return Column(SEPARATOR.join(texts[to_numpy(coded.indices, np.int32, -1)].tolist()), len(cells))
