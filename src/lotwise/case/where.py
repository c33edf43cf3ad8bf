"""Choosing items with a `where` clause."""

from functools import reduce

import numpy as np

from lotwise.case.columns import Columns
from lotwise.errors import InputError
from lotwise.files.table import header_key
from lotwise.rules.evaluate import OPERATORS
from lotwise.rules.tree import Expr
from lotwise.text import listed


def select(condition: Expr, columns: Columns, place: str) -> np.ndarray:
    """The rows that meet the condition."""
    parts = condition.args
    if condition.op == "not":
        return ~select(parts[0], columns, place)
    if condition.op in ("and", "or"):
        join = np.logical_and if condition.op == "and" else np.logical_or
        return reduce(join, (select(part, columns, place) for part in parts))
    if condition.op == "in":
        tests = (_compare("==", parts[0], choice, columns, place) for choice in parts[1:])
        return reduce(np.logical_or, tests, np.zeros(columns.size, dtype=bool))
    return _compare(condition.op, parts[0], parts[1], columns, place)


def _compare(op: str, left: Expr, right: Expr, columns: Columns, place: str) -> np.ndarray:
    sides = (left, right)
    quoted = any(side.op == "text" for side in sides)
    ordered = op not in ("==", "!=")  # as text, 12 would be less than 5
    if ordered and not quoted and "item" in (*left.names(), *right.names()):
        raise InputError("item names are text, so `where` takes them with ==, != or in [...].")
    if not quoted and (
        ordered or not any(s.op == "name" and columns.is_text(s.name) for s in sides)
    ):
        a, b = (columns.scope().column(side) for side in sides)
        if blank := int((np.isnan(a) | np.isnan(b)).sum()):
            names = ", ".join(left.names() + right.names())
            columns.notes.append(
                f"{place}: {names} is empty for {blank:,} of the items in `where`."
            )
        return np.asarray(OPERATORS[op](a, b))
    a, b = (_text(side, columns) for side in sides)
    for literal, cells in ((left, b), (right, a)):
        if literal.op == "text" and op in ("==", "!="):
            _warn_of_near_values(literal.value, cells, columns, place)
    return np.asarray(OPERATORS[op](a, b), dtype=bool)


def _text(side: Expr, columns: Columns) -> np.ndarray:
    if side.op == "name":
        return columns.text(side.name)
    if side.op not in ("text", "number"):
        raise InputError("`where` compares text with arithmetic.")
    return np.full(columns.size, side.value if side.op == "text" else f"{side.value:.15g}", object)


def _warn_of_near_values(wanted: str, cells: np.ndarray, columns: Columns, place: str) -> None:
    present = set(cells.tolist())
    if len(present) > 5000:  # names, not categories
        present &= {wanted}
    near = sorted(c for c in present if c != wanted and header_key(c) == header_key(wanted) != "")
    if near:
        items = listed(columns.items[np.isin(cells, near)].tolist(), most=3)
        columns.notes.append(
            f"{place}: '{near[0]}' in the table does not match '{wanted}', so `where` does not "
            f"count {items} as '{wanted}'."
        )
    elif wanted and wanted not in present:
        columns.notes.append(f"{place}: no item has the value '{wanted}'.")
