"""Guha and Singh's closed form and Hessian test (equations 8 to 14), for all locations at once."""

from dataclasses import dataclass

import numpy as np

from lotwise.analysis.method import DoesNotFitError
from lotwise.case.case import Case
from lotwise.runners._shared.as_published import require_as_published


@dataclass(frozen=True, eq=False)
class System:
    """F1·a + F2·b = F3 and F2·a + F4·b = F5, with an entry for each location.

    With two warehouses, the second takes what is left, as the third does otherwise. Only
    F1·a = F3 remains then, and F2 = 0, F4 = 1, F5 = 0 stand in for b = 0.
    """

    rows: np.ndarray
    """For each location, the table rows of its first, second and last warehouse."""
    Q: np.ndarray
    F1: np.ndarray
    F2: np.ndarray
    F3: np.ndarray
    F4: np.ndarray
    F5: np.ndarray

    @classmethod
    def of(cls, case: Case) -> "System":
        rows = _warehouse_rows(case)
        three = rows[:, 1] != rows[:, 2]
        A1, A2, A3 = case.columns["holding_cost"][rows.T]
        x, y, z = case.columns["decay_rate"][rows.T]
        Q, D = (case.columns[name][rows[:, 0]] for name in ("lot_size", "shortage_cost"))
        F1 = (1 - z**2) * A3 - (1 - 2 * z + x**2) * A1 + (x - z) ** 2 * D
        F2 = (1 - z**2) * A3 - (1 - z) * A2 + (z - y) * A1 + (y - z) * (x - z) * D
        F3 = z * Q * (z - x) * D + Q * (1 - z**2) * A3 - Q * (1 - z) * A1
        F4 = (1 - z**2) * A3 - (1 - 2 * z + y**2) * A2 + (y - z) ** 2 * D
        F5 = z * Q * (z - y) * D + Q * (1 - z**2) * A3 - Q * (1 - z) * A2
        return cls(rows, Q, F1, F2 * three, F3, np.where(three, F4, 1.0), F5 * three)

    def hessian_test(self) -> tuple[np.ndarray, np.ndarray]:
        """r and r·t − s², by (10) to (12). Conditions (13) and (14) ask that both be above 0."""
        r, s, t = self.F1 / self.Q, self.F2 / self.Q, self.F4 / self.Q
        return r, r * t - s**2

    def stock(self) -> np.ndarray:
        """The solution of (8) and (9), in table order. Nothing keeps it from being negative."""
        determinant = self.F1 * self.F4 - self.F2**2
        size = np.abs(self.F1 * self.F4) + self.F2**2
        if (np.abs(determinant) <= 1e-12 * size).any():
            raise DoesNotFitError("equations (8) and (9) have no single solution on these data")
        a = (self.F3 * self.F4 - self.F2 * self.F5) / determinant
        b = (self.F1 * self.F5 - self.F2 * self.F3) / determinant
        stock = np.empty(self.rows.max() + 1)
        for rows, amount in zip(self.rows.T, (a, b, self.Q - a - b), strict=True):
            stock[rows] = amount
        return stock


def _warehouse_rows(case: Case) -> np.ndarray:
    require_as_published(case, "multi_warehouse")
    if "allocation" in case.switched_off:
        raise DoesNotFitError("it shares out a whole lot, and this case drops that limit")
    capacities = case.columns.get("capacity", np.empty(0))
    if "warehouse_capacity" not in case.switched_off and not np.isnan(capacities).all():
        raise DoesNotFitError("it takes every warehouse's capacity to be unlimited")
    labels = case.columns.get("location", np.zeros(len(case.items)))
    _, location, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if len(odd := counts[(counts < 2) | (counts > 3)]):
        raise DoesNotFitError(
            f"it is for two or three warehouses at a location, and one here has {odd[0]:,}"
        )
    first = np.cumsum(counts) - counts
    places = np.column_stack([first, first + 1, first + counts - 1])
    return np.argsort(location, kind="stable")[places]


def closed_form(case: Case) -> dict[str, np.ndarray]:
    return {"stock": System.of(case).stock()}
