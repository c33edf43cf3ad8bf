"""`show`: the model as built, in algebra, and its export to other tools."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lotwise.analysis.catalogue import maths_of
from lotwise.analysis.show import typeset
from lotwise.analysis.show.statements import Reader, Statement, names_in
from lotwise.answer import Answer, frame
from lotwise.case.case import Case, as_case
from lotwise.errors import InputError
from lotwise.files.write import check_target, write_whole
from lotwise.functions import FUNCTIONS
from lotwise.log import stage
from lotwise.text import number

if TYPE_CHECKING:
    import pandas as pd

EXPORTS = (".nl", ".gms", ".tex", ".txt")


@dataclass(frozen=True, eq=False)
class Algebra(Answer):
    kind = "show"

    sense: str
    lines: tuple[Statement, ...] = field(repr=False)
    sets: Mapping[str, str] = field(repr=False)
    data: tuple[Mapping[str, str], ...] = field(repr=False)
    """Each input's name, symbol in the paper, value or range, and unit."""
    notes: tuple[str, ...]
    case: Case

    def __str__(self) -> str:
        return self.text

    @property
    def title(self) -> str:
        return self.case.source.file.title or self.case.name

    @property
    def maths(self) -> str:
        """The model file's own summary, in the paper's symbols."""
        return maths_of(self.case.model)

    @property
    def text(self) -> str:
        return typeset.as_text(self)

    @property
    def latex(self) -> str:
        """A whole document, which needs only the amsmath and geometry packages."""
        return typeset.as_latex(self)

    @property
    def statements(self) -> "pd.DataFrame":
        return frame([typeset.as_row(line) for line in self.lines])

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the model with its data (.nl, .gms) or the algebra (.tex, .txt)."""
        path = Path(path)
        suffix = path.suffix.lower()
        if suffix not in EXPORTS:
            raise InputError(f"{path}: the name of an export must end in {', '.join(EXPORTS)}.")
        check_target(path, self.case.paths)
        if suffix in (".tex", ".txt"):
            content = self.latex if suffix == ".tex" else self.text
        else:
            from lotwise.analysis.show.export import as_gms, as_nl

            model = self.case.build()
            try:
                content = as_nl(model) if suffix == ".nl" else as_gms(model)
            except (ArithmeticError, KeyError, RuntimeError, ValueError) as error:
                raise InputError(f"{path}: this format cannot hold the model: {error}") from error
        write_whole(path, content, inputs=self.case.paths)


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
