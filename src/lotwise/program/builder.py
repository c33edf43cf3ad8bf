"""Collecting variables and rows into a `Program`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from lotwise.clock import tick
from lotwise.program.evaluate import LINEAR
from lotwise.program.node import Column, Node, Operand, Shape, summands, take, variable, walk
from lotwise.program.program import Program, Term
from lotwise.tolerances import FEASIBLE


class Builder:
    def __init__(self) -> None:
        self.size = 0
        self.rows = 1
        self._variables: list[dict[str, np.ndarray]] = []
        self._equal = [np.zeros(1, dtype=bool)]
        self._offsets: list[tuple[np.ndarray, Any]] = []
        self._terms: dict[tuple, list[Term]] = {}
        self._sums: dict[Column, np.ndarray] = {}

    def add_variables(
        self,
        count: int,
        *,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        start: Any = np.nan,
        positive: Any = False,
        step: Any = 0.0,
        owner: Any = -1,
        defined_by: Any = 0,
    ) -> np.ndarray:
        given = {
            "lower": lower,
            "upper": upper,
            "start": start,
            "positive": positive,
            "step": np.asarray(step, dtype=float),
            "owner": owner,
            "defined_by": defined_by,
        }
        self._variables.append({key: np.broadcast_to(v, count) for key, v in given.items()})
        self.size += count
        return np.arange(self.size - count, self.size)

    def add_rows(self, count: int, equal: Any) -> np.ndarray:
        self._equal.append(np.broadcast_to(equal, count))
        self.rows += count
        return np.arange(self.rows - count, self.rows)

    def add_column(self, rows: np.ndarray, column: Column, factor: Any = 1.0) -> None:
        """Add factor × column to these rows."""
        for places, node in column.pieces:
            self.add(rows[places], node, take(factor, places))

    def add(self, rows: np.ndarray, formula: Operand, factor: Any = 1.0) -> None:
        """Add each element of factor × formula to its row."""
        alike: dict[Node | None, Any] = {}
        for coef, node in summands(formula, factor):
            alike[node] = alike.get(node, 0.0) + coef
        for node, given in alike.items():
            tick()
            coef = np.broadcast_to(given, rows.shape).astype(float)
            if node is None:
                self._offsets.append((rows, coef))
            elif not (node.op == "total" and self._add_in_place(rows, coef, node)):
                self._add_term(rows, coef, node)

    def _add_in_place(self, rows: np.ndarray, coef: np.ndarray, node: Node) -> bool:
        """Add a sum's terms straight to the rows. False if the sum needs an auxiliary variable."""
        index = np.broadcast_to(node.index, rows.shape)
        if node.column.named or len(np.unique(index)) < len(index):
            return False
        element = np.full(node.column.size, -1)
        element[index] = np.arange(len(index))
        for places, inner in node.column.pieces:
            chosen = element[places]
            if not (wanted := chosen >= 0).all():
                inner, chosen = take(inner, wanted), chosen[wanted]
            self.add(rows[chosen], inner, coef[chosen])
        return True

    def _add_term(self, rows: np.ndarray, coef: np.ndarray, node: Node) -> None:
        shape = Shape(node)
        cols = np.empty((len(rows), len(shape.leaves)), dtype=np.intp)
        for slot, leaf in enumerate(shape.leaves):
            cols[:, slot] = (
                leaf.index
                if leaf.op == "var"
                else self._auxiliary_variables(leaf.column)[leaf.index]
            )
        numbers = np.empty((len(rows), len(shape.numbers)))
        for slot, number in enumerate(shape.numbers):
            numbers[:, slot] = number
        term = Term(shape.form, rows, coef, cols, numbers).only(coef != 0)
        if len(term.rows):
            self._terms.setdefault(shape.form, []).append(term)

    def _auxiliary_variables(self, column: Column) -> np.ndarray:
        """A variable y for each sum, with the row sum − y = 0, so that its users stay sparse."""
        if column not in self._sums:
            # Innermost first, so that a long chain of them needs no recursion.
            inner = walk(column.formulas, lambda node: node.column in self._sums)
            for each in [*(n.column for n in inner if n.column and n.column.named), column]:
                if each not in self._sums:
                    rows = self.add_rows(each.size, equal=True)
                    self._sums[each] = self.add_variables(each.size, defined_by=rows)
                    self.add_column(rows, each)
                    self.add(rows, variable(self._sums[each]), -1.0)
        return self._sums[column]

    def terms(self, more: Iterable[Term] = ()) -> tuple[Term, ...]:
        """The terms so far and any `more`, with those of one form joined."""
        by_form = {form: list(alike) for form, alike in self._terms.items()}
        for term in more:
            by_form.setdefault(term.form, []).append(term)
        return tuple(map(_joined, by_form.values()))

    def finish(self) -> Program:
        self.add_variables(0)
        fields = {
            key: np.concatenate([v[key] for v in self._variables]) for key in self._variables[0]
        }
        terms = tuple(map(_merge_opposite_terms, self.terms()))
        offset, magnitude, entries = (np.zeros(self.rows) for _ in range(3))
        for rows, values in self._offsets:
            tick()
            np.add.at(offset, rows, values)
            np.add.at(magnitude, rows, np.abs(values))
        for term in terms:
            entries += np.bincount(term.rows, minlength=self.rows)
        # A row with no variable holds if its two sides differ by less than the feasibility
        # tolerance. That is decided here, since only their difference is kept.
        offset[(entries == 0) & (np.abs(offset) < FEASIBLE * magnitude)] = 0.0
        start = fields["start"] = _usable_start(fields["start"].astype(float), fields["positive"])
        if self._sums:
            inside = np.clip(start, fields["lower"], fields["upper"])
            memo: dict[int, Any] = {}
            for column, sums in self._sums.items():
                tick()
                start[sums] = np.nan_to_num(column.at(inside, memo))
        return Program(terms, offset, np.concatenate(self._equal), **fields)


_TERM_ARRAYS = ("rows", "coef", "cols", "numbers")


def _joined(alike: list[Term]) -> Term:
    tick()
    arrays = (np.concatenate([getattr(term, key) for term in alike]) for key in _TERM_ARRAYS)
    return Term(alike[0].form, *arrays)


def _merge_opposite_terms(term: Term) -> Term:
    """Merge a·f(x) − b·f(x) into (a − b)·f(x), since one of the two alone would not be convex."""
    tick()
    negative = term.coef < 0
    if term.form == LINEAR or negative.all() or not negative.any():
        return term
    place = term.rows * (term.cols.max() + 1) + term.cols[:, 0]
    candidates = np.flatnonzero(np.isin(place, np.intersect1d(place[negative], place[~negative])))
    keys = np.column_stack([part[candidates] for part in (term.rows, term.cols, term.numbers)])
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    net = np.bincount(group, term.coef[candidates], len(first))
    # A pair that cancels stays, since its function's domain is still a limit.
    coef, merged = term.coef.copy(), net != 0
    coef[candidates[merged[group]]] = 0.0
    coef[candidates[first[merged]]] = net[merged]
    return replace(term, coef=coef).only(coef != 0)


def _usable_start(start: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """Replace each start that gives no scale, as when a cost is 0, by the median of the others."""
    usable = np.isfinite(start) & (start != 0) & ~(positive & (start < 0))
    if usable.all():
        return start
    return np.where(usable, start, np.median(np.abs(start[usable])) if usable.any() else 1.0)
