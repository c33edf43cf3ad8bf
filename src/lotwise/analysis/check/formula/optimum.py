"""The values of a formula's names on one case, at its optimum."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from lotwise.analysis.check.formula.read import columns_of, figures_in
from lotwise.analysis.plan.results import Results
from lotwise.case.case import Case
from lotwise.rules.columns import ColumnScope
from lotwise.rules.tree import Expr
from lotwise.solving.solution import Optimum, Solution
from lotwise.solving.tables import term_values
from lotwise.tolerances import ON_STEP, ROUNDING, TINY

NEAR_ZERO = 1e-3
"""A figure below this share of its parts, or of its usual size, is mostly the solver's rounding."""


class AtOptimum(ColumnScope):
    """Names over the items with demand. Decisions, totals and shadow prices are the optimum's."""

    def __init__(self, case: Case, solution: Solution, optimum: Optimum) -> None:
        super().__init__(self._lookup, lambda item: case.positions[item], len(case.items))
        self.case, self.solution, self.optimum = case, solution, optimum
        self.columns = columns_of(case)
        self.group: np.ndarray | None = None
        """If set, each item's sums run over the items that have its number here."""

    def _lookup(self, name: str) -> np.ndarray:
        if name in self.case.results:
            return np.asarray(self.solution.item_columns[name][self.case.active])
        return np.asarray(self.columns.numbers(name)[self.case.active])

    def item(self, name: str, item: str) -> Any:
        picked = self.case.picked
        return picked[name, item] if (name, item) in picked else super().item(name, item)

    def term(self, name: str) -> float:
        return self.solution.totals[name]

    def tolerance(self, expr: Expr) -> float:
        solved = figures_in(expr) or any(name in self.case.results for name in expr.names())
        return ON_STEP if solved else ROUNDING

    def total(self, body: Expr) -> Any:
        if self.group is None:
            return super().total(body)
        return np.bincount(self.group, self.column(body))[self.group]

    def extreme(self, body: Expr, largest: bool) -> Any:
        if self.group is None:
            return super().extreme(body, largest)
        sign, found = (1 if largest else -1), np.full(self.group.max() + 1, -np.inf)
        np.maximum.at(found, self.group, sign * self.column(body))
        return sign * found[self.group]

    def shadow(self, limit: str) -> Any:
        """For each item, the prices of the rows that cover it; 0 if none does."""
        item, row = self._cover(limit)
        return np.bincount(item, self._rows(limit, "shadow_price")[row], self.size)

    def _rows(self, limit: str, key: str) -> np.ndarray:
        table = self.solution.limit_columns
        return np.asarray(table[key][table["name"] == limit])

    def _cover(self, limit: str) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of an item, and a row of the limit that covers it."""
        if declared := next((x for x in self.case.limits if x.name == limit), None):
            rows = np.arange(len(declared.anchors))
            if declared.per_item:
                return declared.anchors, rows
            of_group = np.full(declared.group.max() + 2, -1)  # the last is for group −1
            of_group[declared.group[declared.anchors]] = rows
            item = np.flatnonzero(of_group[declared.group] >= 0)
            return item, of_group[declared.group[item]]
        compiled = self.optimum.compiled
        own = next((x for x in compiled.limits if x.name == limit), None)
        if own is None or own.labels[0] is None:
            item = np.arange(self.size if own else 0)
            return item, np.zeros_like(item)
        program = compiled.program
        row = program.evaluator.jac_row - own.rows[0]
        owner = program.owner[program.evaluator.jac_col]
        inside = (row >= 0) & (row < len(own.rows)) & (owner >= 0)
        row, item = np.divmod(np.unique(row[inside] * self.size + owner[inside]), self.size)
        return item, row

    def within(self, limit: str) -> tuple["AtOptimum", np.ndarray]:
        """A scope whose sums run as in the limit's own rule, and the items that it leaves out."""
        item, row = self._cover(limit)
        group = np.zeros(self.size, dtype=np.intp)
        group[item] = row + 1
        scope = copy(self)
        if declared := next((x for x in self.case.limits if x.name == limit), None):
            scope.group = declared.group + 1
        elif not set(self._rows(limit, "group").tolist()) <= self.case.positions.keys():
            scope.group = group
        return scope, group == 0

    def is_single(self, expr: Expr) -> bool:
        """Whether it is one figure for the whole case, by its form."""
        prices = [node.value for node in expr.walk(into_sums=False) if node.op == "shadow"]
        one_row = all(self._rows(name, "group").tolist() == [None] for name in prices)
        return one_row and all(map(self.columns.is_scalar, expr.free_names()))

    def empty(self, expr: Expr) -> np.ndarray:
        """The items that leave one of its cells empty, such as an optional input."""
        empty = np.zeros(self.size, dtype=bool)
        for name in expr.free_names():
            if name not in self.case.results:
                empty |= self.columns.empty(name)[self.case.active]
        return empty

    def magnitude(self, expr: Expr) -> Any:
        """The size of a figure before its parts cancel, and never 0 for a decision or a price."""
        match expr.op:
            case "+" | "-" | "neg":
                return sum(map(self.magnitude, expr.args))
            case "*":
                return self.magnitude(expr.args[0]) * self.magnitude(expr.args[1])
            case "/":
                return self.magnitude(expr.args[0]) / np.abs(self.evaluate(expr.args[1]))
            case "diff" if expr.args[1].op == "name":  # It is 0 at the optimum, as a slope is.
                natural = self.magnitude(expr.args[0]) / self.magnitude(expr.args[1])
                return np.fmax(np.abs(self.evaluate(expr)), np.nan_to_num(natural, posinf=0))
            case "sum":
                return np.broadcast_to(self.magnitude(expr.args[0]), self.size).sum()
            case "name" if expr.name in self.case.results:
                return Results(self.optimum.compiled, [expr.name]).sizes(self.optimum.x)[0]
            case "shadow":
                return np.maximum(np.abs(self.shadow(expr.value)), self._least_price(expr.value))
            case "total":
                return max(abs(self.term(expr.value)), NEAR_ZERO**2 * self._moving_part)
        return np.abs(self.evaluate(expr))

    def _least_price(self, limit: str) -> float:
        amounts = np.maximum(*(np.abs(self._rows(limit, key)) for key in ("used", "capacity")))
        return float(0.1 * NEAR_ZERO * self._moving_part / (amounts.sum() or 1.0)) + TINY

    @cached_property
    def _moving_part(self) -> float:
        """The size of the objective without its constants, which would hide errors."""
        compiled, x, step = self.optimum.compiled, self.optimum.x, 1e-4
        here, near = (term_values(compiled, point) for point in (x, x * (1 - step)))
        return float(np.nansum([abs(here[name] - near[name]) for name in here])) / step
