"""Tying each declared rule to the items that it covers."""

from collections.abc import Iterator, Sequence

import numpy as np

from lotwise.case.columns import ReportedError, first_members, select
from lotwise.case.columns.bound import Amount, Choice, Limit
from lotwise.case.columns.choices import read_values
from lotwise.case.columns.counting import counting_doubt, rows_of
from lotwise.case.columns.macros import Macros, within_size
from lotwise.case.given.labels import split_groups
from lotwise.case.given.schema import ChoiceEntry, CostEntry, Entry, LimitEntry, ObjectiveEntry
from lotwise.dag import fold
from lotwise.errors import InputError, did_you_mean
from lotwise.files.column import factorize
from lotwise.rules.parse import (
    parse_condition,
)
from lotwise.rules.sites import Site, SiteScope
from lotwise.rules.tree import OVER_ITEMS, Expr, variables_in
from lotwise.text import listed

Cover = tuple[Site, np.ndarray | None]
"""A rule's rows, and their labels."""


class Binder(Macros):
    def limits(self, name: str, entry: LimitEntry, place: str) -> list[Limit]:
        rules = [
            within_size(rule.substitute(self.macros))
            for rule in self.columns.formulas.limit(entry.rule)
        ]
        self._sound(Expr("and", tuple(rules)))
        penalty = self._penalty(entry)
        members = self._members(entry, place)
        ends = ("_min", "_max") if rules[0].op == "<=" else ("_max", "_min")
        limits = []
        for end, rule in zip(ends if rules[1:] else [""], rules, strict=True):
            self._require_decision(rule)
            exprs, (entry, per_item) = [rule, *filter(None, [penalty])], rows_of(self, entry, rule)
            owner = f"limits.{name}{end}"
            if not (cover := self._cover(owner, place, entry, exprs, members, per_item, rule)):
                continue
            (used, capacity), sense = rule.args, rule.op
            if not self.decides(used) or (sense == ">=" and self.decides(capacity)):
                used, capacity = capacity, used
                sense = {"<=": ">=", ">=": "<="}.get(sense, sense)
            limits.append(
                Limit(name + end, place, *cover, entry, used, sense, capacity, penalty, name)
            )
        return limits

    def cost(self, name: str, entry: CostEntry | ObjectiveEntry, place: str) -> Amount:
        expr = self.read(entry.formulas[0])
        entry, per_item = rows_of(self, entry, expr)
        for free in () if per_item or entry.by_columns else expr.free_names():
            if free not in self.results and not self.columns.is_scalar(free):
                if per_item := self.columns.source.states_maths:
                    break
                raise InputError(f'"{free}" has a value per item. Put it inside sum(...).')
        owner = "the objective" if isinstance(entry, ObjectiveEntry) else f"costs.{name}"
        members = self._members(entry, place)
        if not entry.by_columns and (doubt := counting_doubt(self, expr, per_item)):
            self.columns.notes.append(f"{place}: {doubt}")
        if (members & self.active).any():
            cover = self._cover(owner, place, entry, [expr], members, per_item)
        else:  # its sums are 0, and any fixed part stands
            rows = np.arange(0 if entry.by_columns else 1)
            cover = Site(np.full(self.active.sum(), -1), rows[: self.active.sum()], False), None
        assert cover
        return Amount(name, place, *cover, entry, expr)

    def objective(self, entry: ObjectiveEntry, place: str) -> Amount:
        goal = self.cost(entry.name, entry, place)
        self._require_decision(goal.expr)
        if self.active.any() and not len(goal.site.members):
            raise InputError("covers only items with no demand.")
        return goal

    def measures(self, name: str, entry: CostEntry, place: str) -> list[Amount]:
        return self.measured(name, entry, place, self.read(entry.rule))

    def measured(self, name: str, entry: CostEntry, place: str, expr: Expr) -> list[Amount]:
        own = [n for n in expr.free_names() if n in self.results or not self.columns.is_scalar(n)]
        sums = any(node.op in OVER_ITEMS for node in expr.walk())
        per_item = self._free_decision(expr) or bool(own and not (entry.by and sums))
        if per_item and name in (*self.results, "item", "cycle_days"):
            raise InputError(f"the plan has a column {name} already. Choose another name.")
        members = self._members(entry, place)
        cover = self._cover(f"measures.{name}", place, entry, [expr], members, per_item, expr)
        return [Amount(name, place, *cover, entry, expr)] if cover else []

    def choices(self, name: str, entry: ChoiceEntry, place: str) -> list[Choice]:
        name = self.columns.formulas.meaning(name)
        if name not in (*self.results, *self.macros, *self.columns.broken):
            known = [*self.results, *self.macros]
            hint = did_you_mean(name, known) or f" They are {', '.join(known)}."
            raise InputError(f'"{name}" is not a decision of this case.{hint}')
        subject = self.read(name)
        if not self._free_decision(subject):
            raise InputError(f"{name} is not a figure for each item.")
        values = read_values(entry.values, self.results.get(name), self.columns)
        values = [self.checked(self.columns.formulas.tied(value)) for value in values]
        if any(map(self.decides, values)):
            raise InputError("a value must be a number or come from the data, not from decisions.")
        members, exprs = self._members(entry, place), [subject, *values]
        cover = self._cover(f"choices.{name}", place, entry, exprs, members, True)
        return [Choice(name, place, *cover, entry, subject, tuple(values))] if cover else []

    def requirement(self, name: str, place: str, rule: Expr, *, structural: bool = False) -> Limit:
        """A limit that the model itself needs of each item."""
        entry = LimitEntry(rule="")
        if not (cover := self._cover(name, place, entry, [rule], self.active, True)):
            raise ReportedError
        return Limit(
            name, place, *cover, entry, rule.args[0], rule.op, rule.args[1], None, name, structural
        )

    def require_data(self, expr: Expr, place: str, owner: str) -> None:
        """Each item must have the cells that this formula reads."""
        site = Site(np.where(self.active, 0, -1), np.flatnonzero(self.active), True)
        for summed in (True, False):
            self._require_cells([expr], site, summed, f"{owner} uses it")

    def _free_decision(self, expr: Expr) -> bool:
        return any(name in self.results for name in expr.free_names())

    def _require_decision(self, expr: Expr) -> None:
        if not self.decides(expr):
            raise InputError(
                f"the rule holds no decision. It needs one of {', '.join(self.results)}."
            )

    def _penalty(self, entry: LimitEntry) -> Expr | None:
        if entry.penalty is None:
            return None
        try:
            penalty = self.read(entry.formulas[1])
        except InputError as error:
            raise InputError(f"in `penalty`, {text}" for text in error.problems) from None
        if self.decides(penalty):
            raise InputError(
                "the penalty must be a number or come from the data, not from decisions."
            )
        return penalty

    def _members(self, entry: Entry, place: str) -> np.ndarray:
        if entry.where is None:
            return np.ones(self.columns.size, dtype=bool)
        try:
            condition = parse_condition(entry.where)
        except InputError as error:
            raise InputError(f"in `where`, {error}") from None
        if condition.totals():
            raise InputError("`where` chooses items by their data, and total(...) is not data.")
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

    def _cover(
        self,
        owner: str,
        place: str,
        entry: Entry,
        exprs: Sequence[Expr],
        members: np.ndarray,
        per_item: bool,
        optional: Expr | None = None,
    ) -> Cover | None:
        """A row is skipped where a cell of `optional` outside its sums is empty."""
        columns, by = self.columns, entry.by_columns
        if per_item and (idle := int((members & ~self.active).sum())):
            if not owner.startswith("measures."):
                columns.notes.append(f"{place}: skips {_count(idle)} with no demand.")
        elif by and all(map(columns.knows, by)) and not self.active.all():
            cells = _joined([columns.text(name) for name in by])
            if gone := sorted(set(cells[members]) - set(cells[members & self.active]) - {""}):
                columns.notes.append(f"{place}: skips {listed(gone)}, where no item has demand.")
        members = members & self.active
        if not members.any():
            columns.notes.append(f"{place}: covers only items with no demand, so it is left out.")
            return None
        group, labels = self._groups(owner, by, members, place)
        site = Site(group, np.flatnonzero(members) if per_item else first_members(group), per_item)
        self._check_picked(exprs, owner)
        self._require_cells(exprs, site, True, f"{owner} adds it up")
        free = dict.fromkeys(name for expr in exprs for name in expr.free_names())
        for name in () if per_item else free:
            self._check_constant(name, group, site.rows, " and ".join(by))
        if optional:
            site = self._without_empty(optional, site, place)
        self._require_cells(exprs, site, False, "a rule uses it")
        if per_item:
            labels = columns.items[site.rows]
        elif labels is not None:
            labels = labels[group[site.rows]]
        among_active = np.cumsum(self.active) - 1
        return Site(group[self.active], among_active[site.rows], per_item), labels

    def _cells(self, expr: Expr, site: Site) -> Iterator[tuple[str, np.ndarray, bool]]:
        """Each column that is read, its rows, and whether under a sum. An `if` reads one side."""
        waiting, seen = [(expr, site, False)], set()
        while waiting:
            if (place := waiting.pop()) in seen:
                continue
            seen.add(place)
            expr, site, summed = place
            inner = [(arg, site, summed) for arg in expr.args]
            if expr.op == "name" and expr.name not in self.results:
                yield expr.name, site.rows, summed
            elif expr.op in OVER_ITEMS:
                inner = [(expr.args[0], site.members, True)]
            elif expr.op == "if" and not (
                self.decides(test := expr.args[0]) or fold(test, variables_in)
            ):
                columns = self.columns
                holds = SiteScope(site, columns.numbers, columns.scope().item).values(test)
                sides = zip(expr.args, (np.isnan(holds), holds == 1, holds == 0), strict=True)
                inner = [(arg, site.only(chosen), summed) for arg, chosen in sides if chosen.any()]
            waiting += reversed(inner)

    def _require_cells(self, exprs: Sequence[Expr], site: Site, summed: bool, reason: str) -> None:
        needed: dict[str, np.ndarray] = {}
        for name, rows, under_sum in (cell for expr in exprs for cell in self._cells(expr, site)):
            if under_sum == summed:
                needed.setdefault(name, np.zeros(self.columns.size, dtype=bool))[rows] = True
        sound = [self.columns.require(name, rows, reason) for name, rows in needed.items()]
        if not all(sound):
            raise ReportedError

    def _check_picked(self, exprs: Sequence[Expr], owner: str) -> None:
        columns, sound = self.columns, True
        for node in (node for expr in exprs for node in expr.walk() if node.op == "item"):
            row = columns.position(node.value)
            if node.name not in self.results:
                sound &= columns.require(
                    node.name, np.arange(columns.size) == row, f"{owner} uses it"
                )
            elif not self.active[row] and self.results[node.name].idle is None:
                raise InputError(f'"{node.value}" has no demand, so it has no {node.name}.')
        if not sound:
            raise ReportedError

    def _without_empty(self, expr: Expr, site: Site, place: str) -> Site:
        columns = self.columns
        skipped, names = np.zeros(columns.size, dtype=bool), {}
        for name, rows, summed in self._cells(expr, site):
            if not summed and (empty := columns.empty(name)[rows]).any():
                skipped[rows[empty]] = names[name] = True
        kept, blanks = site.only(~skipped[site.rows]), ", ".join(names)
        if not len(kept):
            raise InputError(f"matches no item: {blanks} is empty for each of them.")
        if len(kept) < len(site):
            what = _count(len(site) - len(kept), "item" if site.per_item else "group")
            columns.notes.append(f"{place}: skips {what} where {blanks} is empty.")
        return kept

    def _groups(
        self, owner: str, by: list[str], members: np.ndarray, place: str
    ) -> tuple[np.ndarray, np.ndarray | None]:
        group = np.where(members, 0, -1)
        if not by:
            return group, None
        cells = [self._labels(owner, name, members, place) for name in by]
        group[members], labels = factorize(_joined(cells).tolist())
        return group, np.array(labels, dtype=object)

    def _labels(self, owner: str, by: str, members: np.ndarray, place: str) -> np.ndarray:
        columns = self.columns
        by = by if columns.knows(by) else columns.table.find(by) or by
        if by in self.results or by in self.macros:
            raise InputError(f'by: groups come from the data, and "{by}" is a decision.')
        if by != "item" and not columns.knows(by):
            raise InputError(f'by: unknown column "{by}".{did_you_mean(by, columns.known())}')
        if by in columns.broken:
            raise ReportedError
        columns.require_labels(by, members)
        cells = columns.text(by)
        if (blank := members & (cells == "")).any():
            cause = f"is empty, and {owner} groups by it. "
            cause += f"Fill it in, or add where = \"{by} != ''\"."
            columns.report(by, blank, lambda _: cause)
            raise ReportedError
        if by != "item":
            labels = list(dict.fromkeys(cells[members].tolist()))
            columns.notes += [f"{place}: {sentence}" for sentence in split_groups(labels)]
        return np.asarray(cells[members])

    def _check_constant(
        self, name: str, group: np.ndarray, first: np.ndarray, by: str | None
    ) -> None:
        if name in self.results:
            return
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


def _joined(columns: list[np.ndarray]) -> np.ndarray:
    """One label from several. A part with a comma is quoted, or two groups could share one."""
    if len(columns) == 1:
        return columns[0]
    parts = []
    for cells in columns:
        codes, labels = factorize(cells.tolist())
        quoted = [repr(label) if "," in label else label for label in labels]
        parts.append(np.array(quoted, dtype=object)[codes])
    return np.asarray(sum((", " + part for part in parts[1:]), parts[0]))


def _count(number: int, noun: str = "item") -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
