"""Naming the rows of the item table."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from lotwise.case.given.schema import CaseFile
from lotwise.case.given.tables.fields import refuse_error_cells
from lotwise.case.given.tables.items import ItemTable
from lotwise.errors import InputError
from lotwise.files.limits import MAX_MESSAGES
from lotwise.modelling.modelfile import ModelFile

if TYPE_CHECKING:
    from lotwise.case.columns import Columns


def find_name_key(table: ItemTable, file: CaseFile, model: ModelFile) -> str | None:
    own = table.parts[0]
    if key := _named_key(table, file, "item") if "item" in file.columns else own.find("item"):
        return key
    taken = {_named_key(table, file, name) or name for name in model.inputs}
    return next((key for key in own.keys if key not in taken and _holds_names(table, key)), None)


def _named_key(table: ItemTable, file: CaseFile, name: str) -> str | None:
    with suppress(InputError):  # reported where the name is used
        return table.find(file.columns.get(name, name))
    return None


def _holds_names(table: ItemTable, key: str) -> bool:
    cells = table.text(key)
    coded = any(len(cell) > 1 and cell[0] == "0" and cell.isdigit() for cell in cells[:1000])
    return coded or (any(cells) and not table.is_numeric(key))


def group_input(table: ItemTable, file: CaseFile, model: ModelFile) -> tuple[str, str] | None:
    """The name and key of the text input, such as a location, between which names may repeat."""
    texts = (entry.name for entry in model.inputs.values() if entry.text)
    return next(((name, key) for name in texts if (key := _named_key(table, file, name))), None)


def row_names(table: ItemTable, group: tuple[str, str] | None) -> tuple[np.ndarray, bool, bool]:
    """The names, whether they had to take in the group's, and whether each row has its own."""
    if table.name_key is None:
        return np.array([str(row) for row in range(1, len(table) + 1)], dtype=object), False, True
    names = table.text(table.name_key)
    distinct = set(names.tolist())
    grouped = len(distinct) < len(table) and "" not in distinct and group is not None
    if grouped and group:
        names = table.text(group[1]) + "/" + names
        distinct = set(names.tolist())
    return names, grouped, len(distinct) == len(table) and "" not in distinct


def item_names(columns: "Columns") -> np.ndarray:
    source, table = columns.source, columns.table
    group = group_input(table, source.file, source.model)
    group = group if group and columns.key(group[0]) else None
    names, grouped, sound = row_names(table, group)
    if grouped and group:
        columns.notes.append(f"Names repeat, so each row goes by its {group[0]} and its name.")
    if table.name_key is not None:
        with columns.problems.collect():
            refuse_error_cells(table.fields[table.name_key])
        if not sound:
            _report_names(columns, table.name_key, names)
    return names


def _report_names(columns: "Columns", key: str, names: np.ndarray) -> None:
    first: dict[str, int] = {}
    chosen = "item" in columns.renamed or key == "item"
    hint = "" if chosen else ' To name rows by another column: [columns] item = "...".'
    inputs = columns.source.model.inputs.values()
    added = next((entry.name for entry in inputs if entry.idle_at_zero), "demand")
    advice = f' To make one item of such rows, write under [combine]: {added} = "sum".{hint}'
    messages = []
    for row, name in enumerate(names):
        if not name:
            messages.append(f"{columns.table.place(row, key)}: the item has no name.{hint}")
        elif first.setdefault(name, row) != row:
            messages.append(
                f'{columns.table.place(row, key)}: "{name}" is named twice; '
                f"see row {columns.table.rows[first[name]]}.{advice}"
            )
            advice = ""
        if len(messages) == MAX_MESSAGES:
            messages.append(f"{columns.table.source}: later rows were not checked for names.")
            break
    columns.problems.add(*messages)
