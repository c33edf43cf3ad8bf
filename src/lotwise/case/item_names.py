"""Naming the rows of the item table."""

from typing import TYPE_CHECKING

import numpy as np

from lotwise.files.limits import MAX_MESSAGES

if TYPE_CHECKING:
    from lotwise.case.columns import Columns


def name_key(columns: "Columns") -> str | None:
    """The column that names the rows."""
    inputs = columns.source.model.inputs
    taken = {columns.renamed.get(name, name) for name in inputs}
    return columns.key("item") or next(
        (key for key in columns.table.headers if key not in taken and _holds_names(columns, key)),
        None,
    )


def _holds_names(columns: "Columns", key: str) -> bool:
    cells = columns.table.text(key)
    coded = any(len(cell) > 1 and cell[0] == "0" and cell.isdigit() for cell in cells[:1000])
    return coded or (any(cells) and not columns.table.is_numeric(key))


def item_names(columns: "Columns") -> np.ndarray:
    key = name_key(columns)
    if key is None:
        return np.array([str(row) for row in range(1, columns.size + 1)], dtype=object)
    names = columns.table.text(key)
    distinct = set(names.tolist())
    groups = [
        e.name for e in columns.source.model.inputs.values() if e.text and columns.key(e.name)
    ]
    if len(distinct) < columns.size and "" not in distinct and groups:
        columns.notes.append(f"Names repeat, so each row goes by its {groups[0]} and its name.")
        names = columns.text(groups[0]) + "/" + names
        distinct = set(names.tolist())
    if len(distinct) < columns.size or "" in distinct:
        _report_names(columns, key, names)
    return names


def _report_names(columns: "Columns", key: str, names: np.ndarray) -> None:
    first: dict[str, int] = {}
    hint = "" if columns.key("item") else ' To name rows by another column: [columns] item = "...".'
    messages = []
    for row, name in enumerate(names):
        if not name:
            messages.append(f"{columns.table.place(row, key)}: the item has no name.{hint}")
        elif first.setdefault(name, row) != row:
            messages.append(
                f'{columns.table.place(row, key)}: "{name}" is named twice; '
                f"see row {columns.table.rows[first[name]]}.{hint}"
            )
        if len(messages) == MAX_MESSAGES:
            messages.append(f"{columns.table.source}: later rows were not checked for names.")
            break
    columns.problems.add(*messages)
