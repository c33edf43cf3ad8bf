"""One formula applied to many elements, which is what a program's rows are made of."""

from dataclasses import dataclass
from typing import Any

import numpy as np

LINEAR = ("x", 0)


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

    @property
    def operations(self) -> set[str]:
        """The names of all that its formula is made of."""
        waiting, seen = [self.form], {}
        while waiting:
            if id(form := waiting.pop()) not in seen and form[0] not in ("x", "p", "k"):
                seen[id(form)] = form[0]
                waiting += form[1:]
        return set(seen.values())

    def only(self, chosen: np.ndarray) -> "Term":
        if chosen.all():
            return self
        parts, kept = (self.rows, self.coef, self.cols, self.numbers), np.flatnonzero(chosen)
        return Term(self.form, *(part.take(kept, axis=0) for part in parts))
