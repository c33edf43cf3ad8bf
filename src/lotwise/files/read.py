"""The one way in for a table: from a file, or from a frame."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lotwise.errors import InputError
from lotwise.files.column import Column, cell_text
from lotwise.files.decimals import Dialect
from lotwise.files.delimited import read_delimited
from lotwise.files.limits import MAX_MESSAGES, check_shape
from lotwise.files.numbers import check_decimal
from lotwise.files.table import Table, header_key
from lotwise.files.text import decode, read_bytes
from lotwise.files.totals import Body, Sifter

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def read_table(
    path: Path,
    *,
    expected: Collection[str] = (),
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    header_row: int | None = None,
) -> Table:
    """Read a CSV, TSV or .xlsx file.

    `expected` holds the headers hoped for, which help to find the header row and the sheet.
    The other options settle what the file leaves open. Sheets and rows count from 1.
    """
    check_decimal(decimal)
    keys = {header_key(name) for name in expected} - {""}
    data, source = read_bytes(path), path.name
    if data.startswith(_OLD_OFFICE):
        raise InputError(
            f"{source}: this is an old .xls workbook, or one with a password. "
            "Save it as .xlsx or CSV, with no password."
        )
    if data.startswith(_ZIP):
        from lotwise.files.workbook import read_workbook

        body, notes = read_workbook(
            data, source, expected=keys, sheet=sheet, decimal=decimal, header_row=header_row
        )
        return _finish(body, keys, notes, {})
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        raise InputError(
            f"{source}: this is not an .xlsx workbook. If it is text, name it {path.stem}.csv."
        )
    text, guesses = decode(data, source, encoding)
    del data
    body, notes, short = read_delimited(
        text, source, expected=keys, decimal=decimal, delimiter=delimiter, header_row=header_row
    )
    return _finish(body, keys, guesses + notes, short)


def table_from_frame(frame: Any, source: str = "the table") -> Table:
    """A table from a DataFrame or a dict of columns. Every row is an item; rows count from 1."""
    if isinstance(frame, Mapping):
        named = [(name, _listed(values, name, source)) for name, values in frame.items()]
    elif hasattr(frame, "columns") and hasattr(frame, "iloc"):
        named = _index_columns(frame) + [(name, _cells(values)) for name, values in frame.items()]
    else:
        raise InputError(
            f"{source} must be a DataFrame or a dict of columns, not a {type(frame).__name__}."
        )
    sizes = {len(values) for _, values in named}
    if len(sizes) > 1:
        counts = ", ".join(f"{name} has {len(values)}" for name, values in named)
        raise InputError(f"{source}: the columns differ in length: {counts}.")
    if not any(sizes):
        raise InputError(f"{source} has no rows.")
    size = sizes.pop()
    check_shape(source, size, len(named))
    headers = [cell_text(name) for name, _ in named]
    columns = [Column.from_values(values) for _, values in named]
    return Table(source, headers, columns, np.arange(1, size + 1), dialect=Dialect())


def _finish(body: Body, expected: set[str], notes: list[str], short: dict[int, str]) -> Table:
    keep, skipped = Sifter(body).sift()
    rows = body.rows[keep]
    if problems := [short[row] for row in rows[np.isin(rows, list(short))].tolist()]:
        if len(problems) > MAX_MESSAGES:
            more = f"{body.source}: and {len(problems) - MAX_MESSAGES:,} more such rows."
            problems[MAX_MESSAGES:] = [more]
        raise InputError(problems)
    if not len(rows):
        raise InputError(f"{body.source}: there are no rows under the header.")
    columns = body.columns if keep.all() else [column.select(keep) for column in body.columns]
    table = Table(
        body.source,
        body.headers,
        columns,
        rows,
        dialect=body.dialect,
        expected=expected,
        notes=notes + skipped,
    )
    # These will be asked for anyway, and parsing them now completes the notes.
    for key in table.headers:
        if key in expected and key != "item" and table.is_numeric(key):
            table.parse(key)
    return table


def _index_columns(frame: Any) -> list[tuple[Any, list[Any]]]:
    """The levels of the index that say something: those with a name, or of text."""
    taken = {header_key(str(name)) for name in frame.columns}
    found = []
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is None and values.inferred_type == "string":
            name = "index" if "item" in taken else "item"
        if name is not None and header_key(str(name)) not in taken:
            taken.add(header_key(str(name)))
            found.append((name, _cells(values)))
    return found


def _cells(series: Any) -> list[Any]:
    """A Series or an Index as a list, with None for each kind of missing value."""
    cells: list[Any] = series.tolist()
    if series.dtype != np.float64:
        for index in np.flatnonzero(series.isna()):
            cells[index] = None
    return cells


def _listed(values: Any, name: Any, source: str) -> list[Any]:
    if hasattr(values, "isna"):
        return _cells(values)
    if isinstance(values, str | bytes | Mapping) or not np.iterable(values):
        raise InputError(f'{source}, column "{name}": give a list, with one value for each row.')
    return list(values)
