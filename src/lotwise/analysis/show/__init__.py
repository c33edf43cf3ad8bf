"""`show`: the model as built, in algebra, and its export to other tools."""

from typing import Any

import numpy as np

from lotwise.analysis.show.algebra import Algebra
from lotwise.analysis.show.reader import Reader
from lotwise.analysis.show.statements import names_in
from lotwise.case.case import as_case
from lotwise.errors import InputError
from lotwise.functions import FUNCTIONS
from lotwise.log import stage
from lotwise.text import number


@stage("show")
def show(case: Any) -> Algebra:
    """The model of a case, over symbolic items: `.text`, `.latex`, and `.export(path)`."""
    case = as_case(case)
    if not len(case.items):
        raise InputError(f"{case.name}: no item has demand, so there is no model to show.")
    reader = Reader(case)
    lines = reader.statements()
    nodes = [node for line in lines for node in line.tree.walk()]
    called = {node.name for node in nodes if node.op == "call"}
    notes = [reader.note, *(f.definition for name, f in FUNCTIONS.items() if name in called)]
    notes += [f"Option {name} is {choice}." for name, choice in case.options.items()]
    names = dict.fromkeys(name for line in lines for name in names_in(line.tree))
    ordered = dict.fromkeys([*(name for name in case.model.inputs if name in names), *names])
    data = filter(None, (_input(reader, name) for name in ordered))
    return Algebra(
        reader.sense,
        tuple(lines),
        reader.sets.meanings,
        tuple(data),
        tuple(filter(None, notes)),
        case,
    )


def _input(reader: Reader, name: str) -> dict[str, str] | None:
    case = reader.case
    if name in case.results:
        return None
    if name in case.columns:
        values = case.columns[name]
    elif reader.columns.is_text(name):
        return None
    elif reader.columns.knows(name):
        values = reader.columns.numbers(name)
    else:  # perhaps a Param that a script made
        found = reader.model.component(name)
        if found is None or found.ctype.__name__ != "Param":
            return None
        values = np.array([v for v in found.extract_values().values() if np.isreal(v)], dtype=float)
    values = values[~np.isnan(values)]
    ends = dict.fromkeys(map(number, (values.min(), values.max()) if len(values) else ()))
    entry = case.model.inputs.get(name)
    return {
        "name": name,
        "symbol": entry.symbol if entry else "",
        "value": " to ".join(ends),
        "unit": case.period.words(entry.unit) if entry else "",
    }
