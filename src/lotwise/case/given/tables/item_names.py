"""Naming the rows of the item table."""

from contextlib import suppress

import numpy as np

from lotwise.case.given.schema import CaseFile
from lotwise.case.given.tables.items import ItemTable
from lotwise.errors import InputError
from lotwise.modelling.modelfile import ModelFile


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
