"""`show`: the model as built, in algebra, and its export to other tools."""

from dataclasses import replace
from typing import Any

import numpy as np

from lotwise.analysis.show.algebra import Algebra
from lotwise.analysis.show.reader import Reader
from lotwise.analysis.show.statements import names_in
from lotwise.case.case import as_case
from lotwise.case.columns import Columns
from lotwise.dag import fold
from lotwise.errors import InputError, Problems
from lotwise.functions import FUNCTIONS
from lotwise.log import stage
from lotwise.rules.tree import Expr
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
    if any(node.op == "series" for node in nodes):
        notes.append("A series is the Taylor series about 0, up to the power that is given.")
    notes += [f"Option {name} is {choice}." for name, choice in case.options.items()]
    names = dict.fromkeys(name for line in lines for name in names_in(line.tree))
    first = case.parameters if case.model.is_empty else case.model.inputs
    ordered = dict.fromkeys([*(name for name in first if name in names), *names])
    if "e" in names:  # e^x would be read as a power of the case's own e
        lines = [replace(line, tree=fold(line.tree, _exp_by_name)) for line in lines]
    data = filter(None, (_input(reader, name) for name in ordered))
    return Algebra(
        reader.sense,
        tuple(lines),
        {} if reader.sets.one_item else reader.sets.meanings,
        tuple(data),
        tuple(filter(None, notes)),
        case,
    )


def _exp_by_name(node: Expr, args: list[Expr]) -> Expr:
    spelt = (node.op, node.name) == ("call", "exp")
    return Expr("call", tuple(args), "exp", "by name") if spelt else node.with_args(args)


def _input(reader: Reader, name: str) -> dict[str, str] | None:
    case, written = reader.case, reader.written
    if name in case.results or name in case.maths.stocks or name in written.formulas.curves:
        return None
    if replaced := written.before_replacing(name):
        if replaced in case.results:
            return None
        source = replace(case.source, file=case.source.file.model_copy(update={"replace": {}}))
        values = Columns(source, Problems()).numbers(replaced)
    elif written.holds_decision(name) or written.columns.is_text(name):
        return None
    elif name in case.columns:
        values = case.columns[name]
    elif written.columns.knows(name):
        values = written.columns.numbers(name)
    else:  # perhaps a Param that a script made
        found = reader.model.component(name)
        if found is None or found.ctype.__name__ != "Param":
            return None
        values = np.array([v for v in found.extract_values().values() if np.isreal(v)], dtype=float)
    values = values[~np.isnan(values)]
    ends = dict.fromkeys(map(number, (values.min(), values.max()) if len(values) else ()))
    entry = case.model.inputs.get(replaced or name)
    return {
        "name": name,
        "symbol": entry.symbol if entry and not replaced else "",
        "value": " to ".join(ends),
        "unit": case.period.words(entry.unit) if entry else "",
    }
