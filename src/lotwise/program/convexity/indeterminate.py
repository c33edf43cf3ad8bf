"""Indeterminate forms, such as (exp(θ·T) − 1)/θ at θ = 0, and the cancellation beside them."""

from dataclasses import dataclass

import numpy as np

from lotwise.program.convexity.intervals import row_ends
from lotwise.program.evaluate import Point, tally
from lotwise.program.program import Program
from lotwise.program.values import term_values
from lotwise.tolerances import INDETERMINATE_MARGINS, LOST_DIGITS


@dataclass(frozen=True, eq=False)
class Indeterminate:
    """Row `rows[k]` is 0/0 or ∞ − ∞ where variable `cols[k]` is `values[k]`: a bound, or 0."""

    program: Program
    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, program: Program) -> "Indeterminate":
        """Each variable is moved alone, from a point at which nothing else is likely to vanish."""
        lower, upper, typical = program.lower, program.upper, program.typical
        inside = np.clip(program.start, lower, upper)
        wide = np.where(upper > inside, np.minimum(upper - inside, typical), lower - inside)
        x = inside + np.maximum(wide, -typical) * (0.3 + 0.1 * np.sin(np.arange(program.size)))
        terms = [term for term in program.terms if term.operations & {"pow", "log"}]
        found = [np.empty((3, 0))]
        for edge in (0 * x, lower, upper):
            tried = program.free & np.isfinite(edge) & ((edge != 0) | (len(found) == 1))
            keys, parts = [np.empty(0, dtype=np.intp)], [np.empty(0)]
            for whole in terms:
                for slot in range(whole.cols.shape[1]):
                    term = whole.only(tried[whole.cols[:, slot]])
                    moved = term.cols == term.cols[:, [slot]]
                    values = term_values(term, np.where(moved, edge[term.cols], x[term.cols]).T)
                    poles = ~np.isfinite(values)
                    keys.append((term.rows * program.size + term.cols[:, slot])[poles])
                    parts.append(values[poles])
            pairs, place = np.unique(np.concatenate(keys), return_inverse=True)
            pairs = pairs[np.isnan(tally(place, np.concatenate(parts), len(pairs)))]
            rows, cols = np.divmod(pairs, program.size)
            found.append(np.array([rows, cols, edge[cols]]))
        # A Runge-Kutta step has no enclosure, by which `spoils` could tell lost digits.
        stepping = (
            t.rows for t in program.terms if not all(isinstance(o, str) for o in t.operations)
        )
        every = np.hstack(found)
        rows, cols, values = every[:, ~np.isin(every[0], np.concatenate([np.empty(0), *stepping]))]
        return cls(program, rows.astype(np.intp), cols.astype(np.intp), values)

    @property
    def scales(self) -> np.ndarray:
        """A start may itself lie in the noise, so a small one gives no scale."""
        return np.asarray(np.maximum(self.program.typical[self.cols], 1.0))

    def distances(self, x: np.ndarray) -> np.ndarray:
        """From each of the values, as a share of its scale."""
        return np.asarray(np.abs(x[self.cols] - self.values) / self.scales)

    def gains(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """To first order, what a variable that is near its value gains by going on towards it."""
        program, cols = self.program, self.cols
        room = x[cols] - np.clip(self.values, program.lower[cols], program.upper[cols])
        return np.where(self.distances(x) < INDETERMINATE_MARGINS[-1], gradient[cols] * room, 0.0)

    @np.errstate(all="ignore")
    def spoils(self, point: Point) -> bool:
        """Whether one of the rows has lost its digits at this point."""
        if not (near := self.distances(point.x) < INDETERMINATE_MARGINS[-1]).any():
            return False
        program, values = self.program, point.values
        low, high = row_ends(program, program.terms, point.x, point.x)
        size = point.magnitudes.copy()
        # The objective's terms may cancel each other, so only its own value gives a size.
        size[0] = max(abs(values[0]), abs(values[0] - program.offset[0]))
        lost = ~(high - low <= LOST_DIGITS * size)
        lost[1:] &= program.equal[1:] | ~(high + program.offset <= 0)[1:]
        return bool(lost[self.rows[near]].any())
