"""A nonlinear program in arrays: minimize row 0, with each other row ≤ 0 or = 0."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lotwise.program.evaluate import Evaluator, Point
from lotwise.program.term import LINEAR, Term
from lotwise.tolerances import ALMOST_ZERO

VARIABLE_FIELDS = ("lower", "upper", "start", "positive", "step", "owner", "defined_by")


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
    step: np.ndarray
    """What each variable must be a multiple of; 0 where it is free."""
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

    @property
    def integer(self) -> np.ndarray:
        return np.asarray(self.step > 0)

    @property
    def linear(self) -> bool:
        return all(term.form == LINEAR for term in self.terms)

    @property
    def free(self) -> np.ndarray:
        """The variables that their bounds leave a choice, and that do not stand for a sum."""
        return np.asarray((self.lower < self.upper) & (self.defined_by == 0))

    @cached_property
    def definitions(self) -> tuple[Term, ...]:
        """The terms of the sums that variables stand for."""
        defining = np.zeros(self.rows, dtype=bool)
        defining[self.defined_by] = True
        defining[0] = False
        if not defining.any():
            return ()
        parts = (
            term.only(defining[term.rows] & (self.defined_by[term.cols[:, 0]] != term.rows))
            for term in self.terms
        )
        return tuple(part for part in parts if len(part.rows))

    @cached_property
    def nesting(self) -> int:
        """How deep sums lie within sums: 0 if there is none, 1 if none holds another."""
        depth = np.zeros(self.rows, dtype=np.intp)
        depth[self.defined_by] = 1
        depth[0], before = 0, 0
        while (deepest := int(depth.max())) > before:
            before = deepest
            for term in self.definitions:
                np.maximum.at(depth, term.rows, 1 + depth[self.defined_by[term.cols]].max(axis=1))
        return deepest

    @cached_property
    def _shared(self) -> list[Evaluator]:
        return []

    @property
    def evaluator(self) -> Evaluator:
        if not self._shared:
            self._shared.append(Evaluator(self.terms, self.offset, self.size))
        return self._shared[0]

    def at(self, x: np.ndarray) -> Point:
        return self.evaluator.at(x)

    @cached_property
    def typical(self) -> np.ndarray:
        """A positive magnitude for each variable."""
        size = np.abs(self.start)
        return np.where(size > 0, size, 1.0)

    @cached_property
    def lifted(self) -> np.ndarray:
        """The variables whose lower bound stands in for 0, where a root has no derivative."""
        return np.asarray((self.lower > 0) & (self.lower < ALMOST_ZERO * self.typical))

    def at_root(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.lifted & (x < ALMOST_ZERO * self.typical))

    def complete(self, x: np.ndarray) -> np.ndarray:
        """`x` within its bounds, with each variable that stands for a sum set to that sum."""
        x = np.clip(x, self.lower, self.upper)
        sums = np.flatnonzero(self.defined_by)
        for _ in range(self.nesting):
            point, layout = self.at(x), self.evaluator
            # Without the variable's own part, which could swamp a sum that is far smaller.
            inner = self.defined_by[layout.part_col] != layout.part_row
            totals = layout.by_row(np.where(inner, point.parts, 0)) + self.offset
            totals = totals[self.defined_by[sums]]
            x[sums] = np.where(np.isfinite(totals), totals, x[sums])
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
        self, lower: np.ndarray, upper: np.ndarray, equal: np.ndarray | None = None, **fields: Any
    ) -> "Program":
        """The same terms and offsets. `fields` are other changes to the variables."""
        equal = self.equal if equal is None else equal
        changed = replace(self, lower=lower, upper=upper, equal=equal, **fields)
        # Both use one evaluator, which is costly to build, even if neither has built it yet.
        vars(changed)["_shared"] = self._shared
        if "typical" in vars(self) and changed.start is self.start:
            vars(changed)["typical"] = self.typical
        return changed

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_shared"}
