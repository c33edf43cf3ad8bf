"""A result's main table as Parquet. A number with no finite value is null."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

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
        cells = list(values)
        kinds = set(map(type, cells)) - {type(None)}
        if any(issubclass(kind, str) for kind in kinds):
            return pa.array(cells if kinds == {str} else list(map(_text, cells)), pa.string())
        if kinds and kinds <= {bool, np.bool_}:
            return pa.array(cells, pa.bool_())
        values = np.array(cells, dtype=float)
    return pa.array(values, mask=~np.isfinite(values))


def _text(cell: Any) -> str | None:
    """For a column that mixes text and numbers."""
    return None if cell is None or cell != cell else str(cell)
