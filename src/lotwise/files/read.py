"""The one way in for a table: from a file, or from a frame."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from lotwise.errors import InputError
from lotwise.files.body import Body
from lotwise.files.column import Column, cell_text
from lotwise.files.decimals import Dialect
from lotwise.files.delimited import read_delimited
from lotwise.files.limits import MAX_MESSAGES, check_shape
from lotwise.files.numbers import check_decimal
from lotwise.files.sift import sift
from lotwise.files.table import Table, header_key
from lotwise.files.text import decode, read_bytes
from lotwise.log import progress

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
    last_row: int | None = None,
    case_keys: bool = True,
) -> Table:
    """Read a CSV, TSV or Parquet file, or a workbook.

    `expected` holds the headers hoped for, which help to find the header row and the sheet.
    The other options settle what the file leaves open. Sheets and rows count from 1.
    `case_keys` is False for a table that no case file describes: its notes then advise no key.
    """
    check_decimal(decimal)
    keys, data, source = _keys(expected), read_bytes(path), path.name
    progress(0, 0, f"Reading {source}")
    if _is_parquet(path, data):
        from lotwise.files.parquet import read_parquet

        headers, columns = read_parquet(data, source)
        return Table(
            source, headers, columns, np.arange(columns[0].size) + 1, dialect=Dialect(decimal)
        )
    if _is_workbook(path, data):
        from lotwise.files.workbook.sheets import Workbook

        book = Workbook(data, source)
        name, notes = book.choose(sheet, keys, header_row, case_keys)
        body = book.body(name, keys, decimal, header_row, last_row)
    else:
        text, notes = decode(data, source, encoding)
        del data
        name = None
        body = read_delimited(
            text,
            source,
            expected=keys,
            decimal=decimal,
            delimiter=delimiter,
            header_row=header_row,
            last_row=last_row,
        )
    return _finish(body, keys, notes, name, last_row is not None, case_keys)


def read_sheets(
    path: Path, *, expected: Collection[str] = (), decimal: str | None = None
) -> list[Table]:
    """The table on each visible sheet that has one. Nothing for a file that is no workbook."""
    check_decimal(decimal)
    keys, data, tables = _keys(expected), read_bytes(path), []
    if _is_workbook(path, data):
        from lotwise.files.workbook.sheets import Workbook

        book = Workbook(data, path.name)
        for name in book.visible:
            with suppress(InputError):
                tables.append(_finish(book.body(name, keys, decimal), keys, [], name))
    return tables


def _keys(expected: Collection[str]) -> set[str]:
    return {header_key(name) for name in expected} - {""}


def _is_parquet(path: Path, data: bytes) -> bool:
    """A text may start with PAR1 too, but will not end with it."""
    return path.suffix.lower() == ".parquet" or (data[:4] == data[-4:] == b"PAR1" and b"\0" in data)


def _is_workbook(path: Path, data: bytes) -> bool:
    """By its first bytes. Many an export called .xls is text, and is read as that."""
    if data.startswith((_ZIP, _OLD_OFFICE)):
        return True
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xlsm", ".xlsb", ".ods"):
        raise InputError(
            f"{path.name}: this is not an {suffix} workbook. "
            f"If it is text, name it {path.stem}.csv."
        )
    if suffix == ".xls" and data[:200].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        raise InputError(
            f"{path.name}: this is a web page or XML under the name of a workbook. "
            "Open it in a spreadsheet program, and save it as .xlsx or CSV."
        )
    return False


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


def _finish(
    body: Body,
    expected: set[str],
    notes: list[str],
    sheet: str | None,
    whole: bool = False,
    case_keys: bool = True,
) -> Table:
    progress(0, 0, f"Checking {body.source}")
    sifted = sift(body, expected, whole=whole, case_keys=case_keys)
    body = sifted.body
    rows, short, header = body.rows, body.short, body.header
    if problems := [short[row] for row in rows[np.isin(rows, list(short))].tolist()]:
        if len(problems) > MAX_MESSAGES:
            more = f"{body.source}: and {len(problems) - MAX_MESSAGES:,} more such rows."
            problems[MAX_MESSAGES:] = [more]
        raise InputError(problems)
    if not len(rows):
        raise InputError(f"{body.source}: there are no rows under the header.")
    units = sifted.units or [""] * len(header.cells)
    table = Table(
        body.source,
        header.cells,
        body.columns,
        rows,
        dialect=body.dialect,
        expected=expected,
        notes=notes + body.notes + sifted.notes,
        spellings=header.spellings,
        units=[unit + "%" * (at in body.percent_signs) for at, unit in enumerate(units)],
        titles=header.titles,
        sheet=sheet,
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
    if series.dtype.kind == "M":  # a Timestamp for each of millions of rows would be slow
        codes, moments = series.factorize()
        texts = [text.removesuffix(" 00:00:00") for text in moments.astype(str).tolist()]
        return np.array([*texts, None], dtype=object)[codes].tolist()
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
