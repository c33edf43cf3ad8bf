"""A nonlinear program in arrays: minimize row 0, with each other row ≤ 0 or = 0."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lotwise.program.evaluate import LINEAR, Evaluator, Point


@dataclass(frozen=True, eq=False)
class Term:
    """Adds coef[e] × form(x[cols[e]], numbers[e]) to row rows[e], for each element e."""

    form: tuple
    rows: np.ndarray
    coef: np.ndarray
    cols: np.ndarray
    numbers: np.ndarray

    @classmethod
    def linear(cls, rows: np.ndarray, coef: Any, cols: Any) -> "Term":
        size = len(rows)
        cols = np.broadcast_to(cols, size).reshape(size, 1)
        return cls(
            LINEAR, rows, np.broadcast_to(coef, size).astype(float), cols, np.empty((size, 0))
        )

    def only(self, chosen: np.ndarray) -> "Term":
        parts = (self.rows, self.coef, self.cols, self.numbers)
        return self if chosen.all() else Term(self.form, *(part[chosen] for part in parts))


@dataclass(frozen=True, eq=False)
class Program:
    terms: tuple[Term, ...]
    offset: np.ndarray
    """Each row's constant."""
    equal: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray
    positive: np.ndarray
    """Variables that may come close to 0 but not reach it."""
    integer: np.ndarray
    owner: np.ndarray
    """Each variable's item, or −1."""
    defined_by: np.ndarray
    """For a variable that stands for a wide sum, the row `sum − variable = 0`; else 0."""

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def rows(self) -> int:
        return len(self.offset)

    @cached_property
    def evaluator(self) -> Evaluator:
        return Evaluator(self.terms, self.offset, self.size)

    def at(self, x: np.ndarray) -> Point:
        return self.evaluator.at(x)

    @cached_property
    def typical(self) -> np.ndarray:
        """A positive magnitude for each variable."""
        size = np.abs(self.start)
        return np.where(size > 0, size, 1.0)

    def complete(self, x: np.ndarray) -> np.ndarray:
        """`x` within its bounds, with each variable that stands for a sum set to that sum."""
        x = np.clip(x, self.lower, self.upper)
        sums = np.flatnonzero(self.defined_by)
        for _ in range(min(len(sums), 4)):  # one pass for each level of nested sums
            x[sums] += np.nan_to_num(self.at(x).values[self.defined_by[sums]], posinf=0, neginf=0)
        return x

    def keep_rows(self, kept: np.ndarray) -> "Program":
        """The program with only these rows (a mask), the objective and the sums' definitions."""
        kept = kept.copy()
        kept[self.defined_by] = kept[0] = True
        number = np.cumsum(kept) - 1
        terms = (term.only(kept[term.rows]) for term in self.terms)
        return replace(
            self,
            terms=tuple(replace(t, rows=number[t.rows]) for t in terms if len(t.rows)),
            offset=self.offset[kept],
            equal=self.equal[kept],
            defined_by=number[self.defined_by],
        )

    def with_bounds(
        self, lower: np.ndarray, upper: np.ndarray, equal: np.ndarray | None = None
    ) -> "Program":
        changed = replace(
            self, lower=lower, upper=upper, equal=self.equal if equal is None else equal
        )
        vars(changed)["evaluator"] = self.evaluator
        return changed

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "evaluator"}
