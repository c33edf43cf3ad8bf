"""How often a rule counts: for each item, for each group, or once."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from lotwise.case.columns import first_members
from lotwise.case.columns.macros import Macros
from lotwise.case.given.schema import Entry, LimitEntry, ObjectiveEntry
from lotwise.errors import InputError
from lotwise.files.column import factorize
from lotwise.modelling.modelfile import EVERY_ITEM
from lotwise.rules.tree import OVER_ITEMS, Expr

AnyEntry = TypeVar("AnyEntry", bound=Entry)
EACH_ITEM = ""


def _groupings(names: Macros, expr: Expr, by_group: Mapping[str, str]) -> set[str]:
    """For each decision outside the sums, the column by which it has its values."""
    own = names.columns.source.file.decisions
    free = (name for name in expr.free_names() if name in names.results)
    found = {(own[name].group if name in own else by_group.get(name)) or EACH_ITEM for name in free}
    # Each item has a stock of its own, even where all of its data are parameters.
    stocked = found and any(node.op == "stock" for node in expr.walk(into_sums=False))
    return found | {EACH_ITEM} if stocked else found


def rows_of(names: Macros, entry: AnyEntry, expr: Expr) -> tuple[AnyEntry, bool]:
    """The entry, with `by` if its decisions imply one; and whether it has a row for each item."""
    columns = names.columns
    # A limit on a model's own result has a row for each item, whatever that result is of.
    by_group = {} if isinstance(entry, LimitEntry) else names.by_group
    if not (groupings := _groupings(names, expr, by_group)) or EACH_ITEM in groupings:
        return entry, bool(groupings)
    groupings.discard(EVERY_ITEM)
    if entry.by_columns:
        keys = {columns.key(by) or columns.table.find(by) or by for by in entry.by_columns}
        return entry, any((columns.key(text) or text) not in keys for text in groupings)
    inputs = columns.source.model.inputs
    of_group = {name for name in inputs if inputs[name].same_within in groupings}
    data = (name for name in expr.free_names() if name not in (*names.results, *of_group))
    if len(groupings) > 1 or not all(map(columns.is_scalar, data)):
        return entry, True
    if not groupings:
        return entry, False
    text = groupings.pop()
    if expr.has(*OVER_ITEMS) or isinstance(entry, ObjectiveEntry):
        raise InputError(
            f'it holds a decision of each {text}. Write it as a cost or limit with by = "{text}", '
            "or put that decision inside sum(...)."
        )
    return (entry.model_copy(update={"by": text}) if columns.knows(text) else entry), False


def _summands(expr: Expr) -> list[Expr]:
    return [p for arg in expr.args for p in _summands(arg)] if expr.op in ("+", "-") else [expr]


def _is_shared_only(names: Macros, expr: Expr) -> bool:
    groupings = _groupings(names, expr, names.by_group)
    data = (name for name in expr.free_names() if name not in names.results)
    return (
        bool(groupings) and EACH_ITEM not in groupings and all(map(names.columns.is_scalar, data))
    )


def counting_doubt(names: Macros, expr: Expr, per_item: bool) -> str:
    """A note, where a cost with no decision of an item may be meant once or for each item."""
    columns, groupings = names.columns, _groupings(names, expr, names.by_group)
    plain = columns.source.model.is_empty and expr.free_names() and not names.decides(expr)
    if expr.has(*OVER_ITEMS) or names.active.sum() < 2 or not (groupings or plain):
        return ""
    if not per_item:
        return (
            "holds nothing of an item, so it counts once. To count it for each item, put it "
            "inside sum(...)."
        )
    if any(_is_shared_only(names, part) for part in _summands(expr)):
        return (
            "counts for each item, and so does its part that holds only shared decisions. "
            "To count that part once, make it a cost of its own."
        )
    if len(groupings) != 1 or (text := groupings.pop()) in (EACH_ITEM, EVERY_ITEM):
        return ""
    if not columns.knows(text):
        return ""
    group = factorize(columns.text(text).tolist())[0]
    first = first_members(group)
    data = (columns.numbers(name) for name in expr.free_names() if name not in names.results)
    if len(first) == len(group) or not all(np.array_equal(v, v[first[group]]) for v in data):
        return ""
    return (
        f"counts for each item. To count it once for each {text}, write "
        f'{{ rule = "...", by = "{text}" }}.'
    )
