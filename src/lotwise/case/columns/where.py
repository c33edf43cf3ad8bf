"""Choosing items with a `where` clause."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from lotwise.case.columns import Columns
from lotwise.case.given.labels import loose
from lotwise.errors import InputError, did_you_mean
from lotwise.files.table import header_key
from lotwise.rules.evaluate import OPERATORS
from lotwise.rules.tree import Expr
from lotwise.text import listed

MOST_CATEGORIES = 5000  # past this, a column holds names, and is not searched for near misses


def select(condition: Expr, columns: Columns, word: str = "where") -> tuple[np.ndarray, list[str]]:
    """The rows that meet the condition, and what may have kept others from it."""
    for name in condition.names():
        if name != "item" and not (columns.knows(name) or columns.is_provided(name)):
            hint = did_you_mean(name, columns.known()) + f" If it is text, write '{name}'."
            raise InputError(f'unknown name "{name}" in `{word}`.{hint}')
    literals = {node.value for node in condition.walk() if node.op == "text"}
    selection = _Selection(columns, literals, word)
    chosen = selection.rows(condition)
    for name, cells in selection.texts.items():
        # A clause that names an empty or an error cell has seen to them.
        columns.require_labels(name, ~np.isin(cells, list(literals)))
        if "" not in literals and (blank := cells == "").any():
            for fate, rows in (("leaves out", blank & ~chosen), ("takes in", blank & chosen)):
                if rows.any():
                    selection.doubts.append(
                        f"{name} is empty for {listed(columns.items[rows].tolist(), most=3)}, "
                        f"which `{word}` {fate}."
                    )
    return chosen, selection.doubts


@dataclass
class _Selection:
    columns: Columns
    literals: set[str]
    word: str
    doubts: list[str] = field(default_factory=list)
    texts: dict[str, np.ndarray] = field(default_factory=dict)

    def rows(self, condition: Expr) -> np.ndarray:
        parts = condition.args
        if condition.op == "not":
            return ~self.rows(parts[0])
        if condition.op in ("and", "or"):
            join = np.logical_and if condition.op == "and" else np.logical_or
            return reduce(join, map(self.rows, parts))
        if condition.op == "in":
            tests = (self._compare("==", parts[0], choice) for choice in parts[1:])
            return reduce(np.logical_or, tests, np.zeros(self.columns.size, dtype=bool))
        return self._compare(condition.op, parts[0], parts[1])

    def _compare(self, op: str, left: Expr, right: Expr) -> np.ndarray:
        columns, sides = self.columns, (left, right)
        quoted = any(side.op == "text" for side in sides)
        ordered = op not in ("==", "!=")  # as text, 12 would be less than 5
        if ordered and not quoted and "item" in (*left.names(), *right.names()):
            raise InputError(
                f"item names are text, so `{self.word}` takes them with ==, != or in [...]."
            )
        if not quoted and (
            ordered or not any(s.op == "name" and columns.is_text(s.name) for s in sides)
        ):
            a, b = (columns.scope().column(side) for side in sides)
            if blank := int((np.isnan(a) | np.isnan(b)).sum()):
                names = ", ".join(left.names() + right.names())
                self.doubts.append(f"{names} is empty for {blank:,} of the items in `where`.")
            return np.asarray(OPERATORS[op](a, b))
        a, b = map(self._text, sides)
        for literal, cells in ((left, b), (right, a)):
            if literal.op == "text" and op in ("==", "!="):
                self._look_for_near_values(literal.value, cells)
        return np.asarray(OPERATORS[op](a, b), dtype=bool)

    def _text(self, side: Expr) -> np.ndarray:
        if side.op == "name":
            if side.name not in self.texts:
                self.texts[side.name] = self.columns.text(side.name)
            return self.texts[side.name]
        if side.op not in ("text", "number"):
            raise InputError("`where` compares text with arithmetic.")
        text = side.value if side.op == "text" else f"{side.value:.15g}"
        return np.full(self.columns.size, text, object)

    def _look_for_near_values(self, wanted: str, cells: np.ndarray) -> None:
        present = set(cells.tolist())
        if len(present) > MOST_CATEGORIES:
            present &= {wanted}
        near = sorted(
            cell
            for cell in present - self.literals
            if header_key(cell) == header_key(wanted) != "" or loose(cell) == loose(wanted)
        )
        if near:
            items = listed(self.columns.items[np.isin(cells, near)].tolist(), most=3)
            self.doubts.append(
                f"'{near[0]}' in the table does not match '{wanted}', so `{self.word}` does not "
                f"count {items} as '{wanted}'."
            )
        elif wanted and wanted not in present:
            self.doubts.append(f"no item has the value '{wanted}'.")
