"""`[tables.NAME]`: the columns of a table with one row per key, added to the items."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lotwise.case.given.labels import near_label
from lotwise.case.given.tables.fields import Cells, joint_codes, refuse_error_cells, row_messages
from lotwise.case.given.tables.items import ItemTable, Part
from lotwise.errors import InputError, did_you_mean
from lotwise.files.column import factorize
from lotwise.files.numbers import quote
from lotwise.files.table import Table


def join(items: ItemTable, name: str, other: Table, on: Sequence[tuple[str, str]]) -> ItemTable:
    """`on` pairs the keys of the items' columns with those of `other`."""
    ours = [items.fields[key] for key, _ in on]
    theirs = [Cells(other, key) for _, key in on]
    for field in (*ours, *theirs):
        refuse_error_cells(field)
    own_cells, their_cells = ([field.text() for field in side] for side in (ours, theirs))
    pairs = zip(own_cells, their_cells, strict=True)
    codes = joint_codes(factorize([*a.tolist(), *b.tolist()])[0] for a, b in pairs)
    wanted, offered = codes[: len(items)], codes[len(items) :]
    keyed = np.flatnonzero(np.any([cells != "" for cells in their_cells], axis=0))
    row_of = np.full(codes.max() + 1, -1)
    row_of[offered[keyed[::-1]]] = keyed[::-1]  # the first row of each key is written last
    rows = row_of[wanted]

    def twice(row: int) -> str:
        return (
            f"{theirs[0].place(row)}: {_key(their_cells, row)} stands twice; see row "
            f"{other.rows[row_of[offered[row]]]}. [tables.{name}] needs one row per key."
        )

    def missing(row: int) -> str:
        if not any(cells[row] for cells in own_cells):
            return f"{ours[0].place(row)}: is empty, and [tables.{name}] joins on it."
        hint = ""
        if len(on) == 1:
            cell, known = own_cells[0][row], their_cells[0]
            twin = near_label(cell, known[:20_000])
            hint = f' Did you mean "{twin}"?' if twin else did_you_mean(cell, known[:2000])
        return f"{ours[0].place(row)}: {other.source} has no row for {_key(own_cells, row)}.{hint}"

    problems = row_messages(keyed[row_of[offered[keyed]] != keyed], twice, other.source)
    if problems := problems + row_messages(np.flatnonzero(rows < 0), missing, items.source):
        raise InputError(problems)
    if keyless := len(other) - len(keyed):
        first = int(np.setdiff1d(np.arange(len(other)), keyed)[0])
        more = f" {keyless:,} rows are like this." * (keyless > 1)
        items = items.noting(f"{theirs[0].place(first)}: is empty, so no item joins it.{more}")
    keys = {}
    for key in other.headers:
        if key not in {field.key for field in theirs}:
            keys[key] = items.free_key(name, key)
            items = replace(items, fields={**items.fields, keys[key]: Cells(other, key, rows)})
    return replace(items, parts=(*items.parts, Part(name, other, keys)))


def _key(columns: Sequence[np.ndarray], row: int) -> str:
    return " with ".join(quote(cells[row]) for cells in columns)
