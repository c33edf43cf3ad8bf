"""A result's main table as Parquet. A number with no finite value is null."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from lotwise.files.arrow import from_bytes, from_numpy
from lotwise.report.document import Document, one_table


def render(document: Document) -> bytes:
    table = one_table(document, ".parquet")
    fields = {name: _array(values) for name, values in table.columns.items()}
    units = {name: {"unit": unit} for name, unit in table.units.items() if unit}
    schema = [pa.field(name, each.type, metadata=units.get(name)) for name, each in fields.items()]
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(list(fields.values()), schema=pa.schema(schema)), sink)
    return bytes(sink.getvalue())


def _array(values: Any) -> Any:
    if not (isinstance(values, np.ndarray) and values.dtype.kind in "fiub"):
        cells = values.tolist() if isinstance(values, np.ndarray) else list(values)
        kinds = set(map(type, cells)) - {type(None)}
        if any(issubclass(kind, str) for kind in kinds):
            return _texts(cells if kinds == {str} else list(map(_text, cells)))
        if kinds and kinds <= {bool, np.bool_}:
            return from_numpy(np.array(cells, dtype=bool), _filled(cells))
        values = np.array(cells, dtype=float)
    return from_numpy(values, np.isfinite(values))


def _texts(cells: list[Any]) -> Any:
    data = [(cell or "").encode(errors="replace") for cell in cells]
    ends = np.fromiter(map(len, data), np.int64, len(data)).cumsum()
    return from_bytes(b"".join(data), ends, _filled(cells)).cast(pa.string())


def _filled(cells: list[Any]) -> np.ndarray:
    return np.array([cell is not None for cell in cells], dtype=bool)


def _text(cell: Any) -> str | None:
    """For a column that mixes text and numbers."""
    return None if cell is None or cell != cell else str(cell)
