"""Tying each declared limit and cost to the items that it covers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lotwise.case.columns import Columns, ReportedError, first_members, group_codes
from lotwise.case.labels import split_groups
from lotwise.case.schema import CostEntry, LimitEntry
from lotwise.case.where import select
from lotwise.errors import InputError, did_you_mean
from lotwise.modelling.declarations import Result
from lotwise.rules.parse import (
    MAX_DEPTH,
    MAX_LENGTH,
    parse_condition,
    parse_expression,
    parse_limit,
)
from lotwise.rules.tree import STEPS, Expr
from lotwise.text import listed


@dataclass(frozen=True, eq=False)
class Cost:
    name: str
    entry: CostEntry
    expr: Expr
    group: np.ndarray
    """For each item with demand, 0 if the sums cover it, else −1."""


@dataclass(frozen=True, eq=False)
class Limit:
    """`used sense capacity`, with the decisions on the left if only one side has any."""

    name: str
    entry: LimitEntry
    used: Expr
    sense: str
    capacity: Expr
    group: np.ndarray
    """For each item with demand, the number of its group; −1 if the limit leaves it out."""
    anchors: np.ndarray
    """For each row of the limit, the item whose columns stand outside the sums."""
    labels: np.ndarray | None
    """For each row, its item or group. None for a limit that is one row by its form."""
    per_item: bool


class Binder:
    def __init__(self, columns: Columns, results: Mapping[str, Result], active: np.ndarray) -> None:
        self.columns, self.results, self.active = columns, results, active
        self.used: dict[str, None] = {}
        """The columns and parameters that the bound rules need."""
        self.macros = self._macros()

    def _macros(self) -> dict[str, Expr]:
        """Derived columns that hold decisions: rules get their definitions in their place."""
        macros: dict[str, Expr] = {}
        waiting = dict(self.columns.derived)
        deciding = set(self.results)
        while more := [
            n for n, e in waiting.items() if deciding & set(e.names()) and n not in deciding
        ]:
            deciding.update(more)
        waiting = {
            name: expr for name, expr in waiting.items() if name in deciding - set(self.results)
        }
        while waiting:
            ready = [name for name, expr in waiting.items() if not set(expr.names()) & set(waiting)]
            name = (ready or list(waiting))[0]
            expr = waiting.pop(name)
            with self.columns.problems.collect(self.columns.source.place("derived", name)):
                self.columns.broken.add(name)
                if not ready:
                    raise InputError("the definitions go round in a circle.")
                macros[name] = _within_size(expr.substitute(macros))
                self._check_names(macros[name])
                self.columns.broken.discard(name)
        return macros

    def limits(self, name: str, entry: LimitEntry, place: str) -> list[Limit]:
        rules = [_within_size(rule.substitute(self.macros)) for rule in parse_limit(entry.rule)]
        self._check_names(Expr("and", tuple(rules)))
        _refuse_steps(Expr("and", tuple(rules)))
        members = self._members(entry, place)
        if len(rules) == 1:
            return self._limit(name, entry, rules[0], members, place)
        ends = ("min", "max") if rules[0].op == "<=" else ("max", "min")
        pairs = zip(ends, rules, strict=True)
        return [
            x for end, r in pairs for x in self._limit(f"{name}_{end}", entry, r, members, place)
        ]

    def cost(self, name: str, entry: CostEntry, place: str) -> Cost:
        expr = _within_size(parse_expression(entry.rule).substitute(self.macros))
        self._check_names(expr)
        _refuse_steps(expr)
        for free in expr.free_names():
            if free in self.results or not self.columns.is_scalar(free):
                raise InputError(f'"{free}" has a value per item. Put it inside sum(...).')
        members = self._members(entry, place) & self.active
        self._check_cells(expr, members, f"costs.{name}")
        return Cost(name, entry, expr, np.where(members, 0, -1)[self.active])

    def decides(self, expr: Expr) -> bool:
        return any(name in self.results for name in expr.names())

    def _check_names(self, expr: Expr) -> None:
        columns = self.columns
        unknown = []
        for name in expr.names():
            if name in self.results:
                if name in columns.table.headers and name not in columns.renamed.values():
                    note = (
                        f'Rules take "{name}" to be the decision, not the column of that name. '
                        "To use the column, rename it under [columns]: "
                        f'old_{name} = "{columns.table.headers[name]}".'
                    )
                    columns.notes.append(note)
            elif columns.knows(name) or columns.is_provided(name):
                self.used[name] = None
            elif (absent := columns.source.model.results.get(name)) is not None:
                unknown.append(f'"{name}" exists only where items have {absent.only_with}.')
            else:
                known = [*self.results, *columns.known()]
                unknown.append(f'unknown name "{name}".{did_you_mean(name, known)}')
        if unknown:
            raise InputError(unknown)

    def _members(self, entry: CostEntry, place: str) -> np.ndarray:
        if entry.where is None:
            return np.ones(self.columns.size, dtype=bool)
        try:
            condition = parse_condition(entry.where)
        except InputError as error:
            raise InputError(f"in `where`, {error}") from None
        for name in condition.names():
            if name in self.results or name in self.macros:
                raise InputError(
                    f'`where` chooses items by their data, and "{name}" is a decision.'
                )
        members, doubts = select(condition, self.columns)
        self.columns.notes += [f"{place}: {doubt}" for doubt in doubts]
        if not members.any():
            raise InputError(
                f'where = "{entry.where}" matches no item'
                + "".join(f"; {doubt.rstrip('.')}" for doubt in dict.fromkeys(doubts))
                + "."
            )
        return members

    def _check_cells(self, expr: Expr, members: np.ndarray, owner: str) -> None:
        """Every cell under a sum or picked by name must hold a number."""
        columns, sound = self.columns, True
        for name in expr.summed_names():
            if name not in self.results:
                sound &= columns.require(name, members, f"{owner} adds it up")
        for node in expr.walk():
            if node.op != "item":
                continue
            row = columns.position(node.value)
            if node.name not in self.results:
                sound &= columns.require(
                    node.name, np.arange(columns.size) == row, f"{owner} uses it"
                )
            elif not self.active[row] and self.results[node.name].idle is None:
                raise InputError(f'"{node.value}" has no demand, so it has no {node.name}.')
        if not sound:
            raise ReportedError

    def _limit(
        self, name: str, entry: LimitEntry, rule: Expr, members: np.ndarray, place: str
    ) -> list[Limit]:
        columns = self.columns
        if not self.decides(rule):
            raise InputError(
                f"the rule holds no decision. It needs one of {', '.join(self.results)}."
            )
        free = [name for name in rule.free_names() if name not in self.results]
        per_item = len(free) < len(rule.free_names())
        if per_item and (idle := int((members & ~self.active).sum())):
            columns.notes.append(f"{place}: skips {_count(idle)} with no demand.")
        elif entry.by and columns.knows(entry.by) and not self.active.all():
            cells = columns.text(entry.by)
            if gone := sorted(set(cells[members]) - set(cells[members & self.active]) - {""}):
                columns.notes.append(f"{place}: skips {listed(gone)}, where no item has demand.")
        members = members & self.active
        if not members.any():
            columns.notes.append(f"{place}: covers only items with no demand, so it is left out.")
            return []
        self._check_cells(rule, members, f"limits.{name}")
        group, labels = self._groups(name, entry, members, place)
        anchors = np.flatnonzero(members) if per_item else first_members(group)
        for column in free:
            if not per_item:
                self._check_constant(column, group, anchors, entry.by)
        skipped = np.zeros(columns.size, dtype=bool)
        for column in free:
            skipped |= columns.empty(column)
        kept = anchors[~skipped[anchors]]
        blanks = ", ".join(column for column in free if columns.empty(column).any())
        if not len(kept):
            raise InputError(f"matches no item: {blanks} is empty for each of them.")
        if len(kept) < len(anchors):
            what = _count(len(anchors) - len(kept), "item" if per_item else "group")
            columns.notes.append(f"{place}: skips {what} where {blanks} is empty.")
        for column in free:
            if not columns.require(
                column, np.isin(np.arange(columns.size), kept), "a rule uses it"
            ):
                raise ReportedError
        if per_item:
            labels = columns.items[kept]
        elif labels is not None:
            labels = labels[group[kept]]
        used, capacity = rule.args
        sense = rule.op
        if not self.decides(used) or (sense == ">=" and self.decides(capacity)):
            used, capacity = capacity, used
            sense = {"<=": ">=", ">=": "<="}.get(sense, sense)
        among_active = np.cumsum(self.active) - 1
        group = group[self.active]
        return [
            Limit(name, entry, used, sense, capacity, group, among_active[kept], labels, per_item)
        ]

    def _groups(
        self, name: str, entry: LimitEntry, members: np.ndarray, place: str
    ) -> tuple[np.ndarray, np.ndarray | None]:
        columns = self.columns
        group = np.where(members, 0, -1)
        if entry.by is None:
            return group, None
        by = entry.by if columns.knows(entry.by) else columns.table.find(entry.by) or entry.by
        if by != "item" and not columns.knows(by):
            raise InputError(f'by: unknown column "{by}".{did_you_mean(by, columns.known())}')
        if by in columns.broken:
            raise ReportedError
        columns.require_labels(by, members)
        cells = columns.text(by)
        if (blank := members & (cells == "")).any():
            cause = f"is empty, and limits.{name} groups by it. "
            cause += f"Fill it in, or add where = \"{by} != ''\"."
            columns.report(by, blank, lambda _: cause)
            raise ReportedError
        group[members], labels = group_codes(cells[members])
        if by != "item":
            columns.notes += [f"{place}: {sentence}" for sentence in split_groups(labels)]
        return group, np.array(labels, dtype=object)

    def _check_constant(
        self, name: str, group: np.ndarray, first: np.ndarray, by: str | None
    ) -> None:
        values = self.columns.numbers(name)
        lead = values[first[group]]
        differs = (group >= 0) & (values != lead) & ~(np.isnan(values) & np.isnan(lead))
        if differs.any():
            row = int(np.argmax(differs))
            rows = self.columns.table.rows
            scope = f"within each {by}" if by else "for all its items (or add `by`)"
            raise InputError(
                f'"{name}" stands outside sum(...), so it must be the same {scope}. It differs '
                f"between rows {rows[first[group[row]]]} and {rows[row]} "
                f"of {self.columns.table.source}."
            )


def _refuse_steps(expr: Expr) -> None:
    for node in expr.walk():
        if node.op in (*STEPS, "total"):
            raise InputError(f"{node.op} works on data only. Put it in a column under [derived].")


def _count(number: int, noun: str = "item") -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def _within_size(expr: Expr) -> Expr:
    """Definitions that each use the last one twice would otherwise grow without end."""
    level, size = [expr], 0
    for _ in range(MAX_DEPTH + 20):
        size += len(level)
        level = [arg for node in level for arg in node.args]
        if size > MAX_LENGTH:
            break
        if not level:
            return expr
    raise InputError("the rule is too long or too deep once its derived names are written out.")
