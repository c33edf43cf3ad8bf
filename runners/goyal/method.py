"""Goyal and Pandey's four steps (section 5).

The paper leaves the equations to "software". Here (7) and (11) are solved in closed form at each
price, which leaves one equation in the price. Where it has several roots, the one with the highest
profit (4) is taken, as the paper says under (9).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lotwise.analysis.method import DoesNotFitError
from lotwise.case.case import Case
from lotwise.runners.goyal.conditions import Shelf

HIGHEST_MARKUP = 1e4  # how far the search goes where the case has no max_price
GRID = 4000


@dataclass(frozen=True)
class Point:
    """A root of the conditions, and the step that ends with it: 2, 3 or 4."""

    step: int
    price: float
    end_stock: float
    cycle_time: float
    quantity: float
    profit: float

    @classmethod
    def at(cls, shelf: Shelf, step: int, P: float, Y: float, T: float) -> "Point":
        quantity = shelf.peak_stock(P, Y, T) - Y
        return cls(step, *map(float, (P, Y, T, quantity, shelf.profit(P, Y, T))))

    @property
    def plan(self) -> dict[str, list[float]]:
        return {name: [getattr(self, name)] for name in ("price", "end_stock", "cycle_time")}


def end_stock_by_7(shelf: Shelf, P: Any) -> Any:
    """With u = kT, (7) reads 1 − (1 + u)e⁻ᵘ = K·k²/(Δ(Bk + α)). It has no root where Δ ≤ 0."""
    from scipy.special import gammaincinv

    k, alpha = shelf.k, shelf.alpha(P)
    u = gammaincinv(2, shelf.K * k**2 / (shelf.delta(P) * (shelf.B * k + alpha)))
    return ((shelf.B * k + alpha) * np.exp(-u) - alpha) / k


def cycle_by_11(shelf: Shelf, P: Any) -> Any:
    """With u = kT, (11) reads (u − 1)eᵘ + 1 = −K·k²/(αΔ). It has no root where Δ ≥ 0."""
    from scipy.special import lambertw

    left = -shelf.K * shelf.k**2 / (shelf.alpha(P) * shelf.delta(P))
    left = np.where(left > 0, left, np.nan)
    root = np.sqrt(2 * left)  # Lambert's W loses its digits near 0, where the series does not
    u = np.where(left < 1e-8, root * (1 - root / 3), 1 + lambertw((left - 1) / math.e).real)
    return u / shelf.k


def step_1(shelf: Shelf) -> list[Point]:
    """Every root of (7) and (8) with Y ≥ 0, completed by (6) as step 2 does."""
    if math.isinf(shelf.B):
        return []
    prices = _roots(shelf, lambda P: shelf.condition_8(P, end_stock_by_7(shelf, P)))
    ends = [(P, end_stock_by_7(shelf, P)) for P in prices]
    return [Point.at(shelf, 2, P, Y, shelf.full_cycle(P, Y)) for P, Y in ends if Y >= 0]


def step_3(shelf: Shelf) -> list[Point]:
    """Every root of (11) and (12), whether its order fits the shelf or not."""
    prices = _roots(shelf, lambda P: shelf.condition_12(P, cycle_by_11(shelf, P)))
    return [Point.at(shelf, 3, P, 0.0, cycle_by_11(shelf, P)) for P in prices]


def step_4(shelf: Shelf, *, as_printed: bool = False) -> list[Point]:
    """Every root of (14) with Δ₁ < Δ₂, completed by (13)."""
    prices = _roots(shelf, lambda P: shelf.condition_14(P, as_printed=as_printed))
    prices = [P for P in prices if shelf.delta(P) < 0]
    return [Point.at(shelf, 4, P, 0.0, shelf.full_cycle(P, 0.0)) for P in prices]


def four_steps(shelf: Shelf, *, first_step: int = 1, printed_14: bool = False) -> Point:
    """The paper's Example 2 enters at step 3. Step 4 uses the amended (14) unless told not to."""
    points = (step_1(shelf) if first_step == 1 else []) or step_3(shelf)
    if not points:
        raise DoesNotFitError("neither (7) and (8) nor (11) and (12) have a root at a valid price")
    best = max(points, key=lambda point: point.profit)
    if best.step == 2 or best.quantity < shelf.B:
        return best
    if not (points := step_4(shelf, as_printed=printed_14)):
        raise DoesNotFitError(
            "the order overfills the shelf, and (14) has no root at a valid price"
        )
    return max(points, key=lambda point: point.profit)


def algorithm(case: Case) -> dict[str, list[float]]:
    return four_steps(Shelf.of(case)).plan


def best_profit_at(shelf: Shelf, P: np.ndarray) -> np.ndarray:
    """The profit at each price, with Y by (7) or T by (11) as far as 0 and the shelf allow."""
    with np.errstate(all="ignore"):
        Y = np.fmax(end_stock_by_7(shelf, P), 0.0)
        return shelf.profit(P, Y, np.fmin(cycle_by_11(shelf, P), shelf.full_cycle(P, Y)))


def _roots(shelf: Shelf, slope: Callable[[Any], Any]) -> list[float]:
    """The prices between the cost and the highest price at which a slope changes sign."""
    from scipy.optimize import brentq

    prices = np.geomspace(shelf.c, min(shelf.L, HIGHEST_MARKUP * shelf.c), GRID)
    with np.errstate(all="ignore"):
        slopes = slope(prices)
        signs = np.where(np.isfinite(slopes), np.where(slopes > 0, 1, -1), 0)
        return [
            brentq(slope, prices[i], prices[i + 1], xtol=1e-14 * shelf.c)
            for i in np.flatnonzero(signs[:-1] * signs[1:] < 0)
        ]
