"""Long tables as JSON text, made a column at a time and with no object for each row."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic_core import to_json

from lotwise.log import progress

BLOCK = 4_000  # rows whose texts fit the processor's cache


@dataclass(frozen=True, eq=False)
class Records:
    """Columns, which JSON has as a list of objects."""

    columns: Mapping[str, Any]


def json_pieces(value: Any) -> Iterator[bytes]:
    """Strict JSON: null, never NaN."""
    if not _holds_records(value):
        yield _encode(value)
    elif isinstance(value, Records):
        yield from _objects(value.columns)
    elif isinstance(value, dict):
        for at, (key, part) in enumerate(value.items()):
            yield (b"," if at else b"{") + _encode(key) + b":"
            yield from json_pieces(part)
        yield b"}"
    else:
        for at, part in enumerate(value):
            yield b"," if at else b"["
            yield from json_pieces(part)
        yield b"]"


def json_cells(values: Sequence[Any] | np.ndarray) -> list[bytes]:
    """The JSON of each cell. A number has the fewest digits that read back as the same."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiub":
        return _encode(values.tolist())[1:-1].split(b",")
    cells = values.tolist() if isinstance(values, np.ndarray) else list(values)
    # A line break in a text is escaped, so it parts the cells as a comma could not.
    return _encode(cells, indent=1)[3:-2].split(b",\n ")


def rows_of(columns: list[list[bytes]], before: list[bytes], end: bytes) -> bytes:
    """The rows, with each cell after its column's one of `before`."""
    row = [part for prefix in before for part in (prefix, b"")] + [end]
    parts = row * len(columns[0])
    for at, cells in enumerate(columns):
        parts[2 * at + 1 :: len(row)] = cells
    return b"".join(parts)


def _objects(columns: Mapping[str, Any]) -> Iterator[bytes]:
    sequences = [v if isinstance(v, np.ndarray) else list(v) for v in columns.values()]
    keys = [(b"," if at else b",{") + _encode(key) + b":" for at, key in enumerate(columns)]
    (size,) = set(map(len, sequences)) or {0}
    yield b"["
    for start in range(0, size, BLOCK):
        progress(start, size, "Writing JSON")
        rows = rows_of([json_cells(v[start : start + BLOCK]) for v in sequences], keys, b"}")
        yield rows if start else rows[1:]
    yield b"]"


def _holds_records(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_holds_records, value.values() if isinstance(value, dict) else value))
    return isinstance(value, Records)


def _encode(value: Any, indent: int | None = None) -> bytes:
    return to_json(value, indent=indent, inf_nan_mode="null", fallback=_plain)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else dict(value)
