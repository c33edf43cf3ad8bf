"""Goyal and Pandey's profit and their necessary conditions, as printed (equations 2 to 15).

Each condition is given as the slope of the profit that it stands for: its left side less its
right, times a factor that is never 0. So it can be solved, and held against the true derivative.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lotwise.analysis.method import DoesNotFitError
from lotwise.case.case import Case
from lotwise.runners._shared.as_published import require_as_published

AGREES_WITHIN = 1e-8


@dataclass(frozen=True)
class Shelf:
    """A one-item case in the paper's symbols. L is the highest price. B and L may be infinite."""

    K: float
    c: float
    h: float
    theta: float
    s: float
    x: float
    r: float
    beta: float
    B: float
    L: float

    @classmethod
    def of(cls, case: Case) -> "Shelf":
        require_as_published(case, "display_pricing")
        if len(case.items) > 1:
            raise DoesNotFitError(f"it is for one item, and this case has {len(case.items):,}")
        item = {name: float(values[0]) for name, values in case.columns.items()}
        room = case.capacities.get("display_capacity", math.inf)
        top = math.nan if "price_cap" in case.switched_off else item.get("max_price", math.nan)
        shelf = cls(
            K=item["order_cost"],
            c=item["unit_cost"],
            h=item["holding_cost"],
            theta=item["decay_rate"],
            s=item["disposal_cost"],
            x=item["demand_scale"],
            r=item["elasticity"],
            beta=item["stock_effect"],
            B=room / item["space"] if item["space"] else math.inf,
            L=math.inf if math.isnan(top) else top,
        )
        if shelf.k == 0:
            raise DoesNotFitError("its conditions divide by decay_rate + stock_effect, which is 0")
        if shelf.K == 0 or shelf.B == 0:
            raise DoesNotFitError("it needs an order cost and a display capacity above 0")
        return shelf

    @property
    def k(self) -> float:
        return self.theta + self.beta

    def alpha(self, P: Any) -> Any:
        return self.x * P**-self.r

    def alpha_slope(self, P: Any) -> Any:
        return -self.r * self.alpha(P) / P

    def delta(self, P: Any) -> Any:
        """Δ₁ − Δ₂: what a unit on display earns, less what it costs to keep."""
        return (P - self.c) * self.beta - self.h - self.theta * (self.c + self.s)

    def peak_stock(self, P: Any, Y: Any, T: Any) -> Any:
        """Equation (2) at t = 0."""
        return Y + (Y + self.alpha(P) / self.k) * np.expm1(self.k * T)

    def profit(self, P: Any, Y: Any, T: Any) -> Any:
        """Equation (4)."""
        alpha, k = self.alpha(P), self.k
        held = (Y + alpha / k) * np.expm1(k * T) / k - alpha * T / k
        return (P - self.c) * alpha + (self.delta(P) * held - self.K) / T

    def full_cycle(self, P: Any, Y: Any) -> Any:
        """Equation (6), and (13) at Y = 0: the cycle that starts with a full shelf."""
        alpha, k = self.alpha(P), self.k
        return np.log((self.B * k + alpha) / (Y * k + alpha)) / k

    def full_profit(self, P: Any, Y: Any) -> Any:
        return self.profit(P, Y, self.full_cycle(P, Y))

    def condition_7(self, P: Any, Y: Any) -> Any:
        """The slope in Y, with a full shelf."""
        k, T, flow = self.k, self.full_cycle(P, Y), Y * self.k + self.alpha(P)
        left = -self.K * k**2 / self.delta(P)
        right = k * (Y - self.B) + flow * k * T
        return (left - right) * self.delta(P) / (k**2 * T**2 * flow)

    def condition_8(self, P: Any, Y: Any, *, as_in_14: bool = False) -> Any:
        """The slope in P, with a full shelf. At Y = 0 it is (14), but for one exponent."""
        alpha, slope, delta, k = self.alpha(P), self.alpha_slope(P), self.delta(P), self.k
        T = self.full_cycle(P, Y)
        left = (alpha * self.theta + (self.theta * (P + self.s) + self.h) * slope) / k * T**2
        left += np.expm1(k * T) / k * (self.beta * (Y + alpha / k) + delta * slope / k) * T
        bracket = k * T * np.exp(T if as_in_14 else k * T) - np.expm1(k * T)
        dT_dP = (Y - self.B) * slope / ((alpha + k * self.B) * (alpha + k * Y))  # (9) and (15)
        right = -(self.K + delta / k * (Y + alpha / k) * bracket) * dT_dP
        return (left - right) / T**2

    def condition_11(self, P: Any, T: Any) -> Any:
        """The slope in T, at Y = 0."""
        k, weight = self.k, self.alpha(P) * self.delta(P)
        left = -self.K * k**2 / weight
        right = k * T * np.exp(k * T) - np.expm1(k * T)
        return (right - left) * weight / (k * T) ** 2

    def condition_12(self, P: Any, T: Any) -> Any:
        """The slope in P, at Y = 0."""
        alpha, slope, k = self.alpha(P), self.alpha_slope(P), self.k
        left = (alpha * self.theta + (P * self.theta + self.h + self.theta * self.s) * slope) * T
        right = -np.expm1(k * T) / k * (self.beta * alpha + self.delta(P) * slope)
        return (left - right) / (k * T)

    def condition_14(self, P: Any, *, as_printed: bool) -> Any:
        """The slope in P, with a full shelf and Y = 0. The print has eᵗ where (8) has e^(kt)."""
        return self.condition_8(P, 0.0, as_in_14=as_printed)


def condition_errors(shelf: Shelf) -> dict[str, float]:
    """Each condition's largest miss of the derivative of (4), as a share of the largest slope."""
    prices, shares = np.meshgrid(shelf.c * np.geomspace(1.1, 4, 9), np.linspace(0.1, 0.9, 5))
    P, Y, T = prices.ravel(), shares.ravel() * shelf.B, shares.ravel() / shelf.k
    along_full_shelf = _derivative(lambda price: shelf.full_profit(price, 0.0), P)
    pairs = {
        "(7)": (shelf.condition_7(P, Y), _derivative(lambda end: shelf.full_profit(P, end), Y)),
        "(8)": (shelf.condition_8(P, Y), _derivative(lambda p: shelf.full_profit(p, Y), P)),
        "(11)": (shelf.condition_11(P, T), _derivative(lambda t: shelf.profit(P, 0.0, t), T)),
        "(12)": (shelf.condition_12(P, T), _derivative(lambda p: shelf.profit(p, 0.0, T), P)),
        "(14)": (shelf.condition_14(P, as_printed=True), along_full_shelf),
        "(14) amended": (shelf.condition_14(P, as_printed=False), along_full_shelf),
    }
    return {
        name: float(np.abs(printed - true).max() / np.abs(true).max())
        for name, (printed, true) in pairs.items()
    }


def full_shelf_curvature(shelf: Shelf, P: float, Y: float) -> np.ndarray:
    """The eigenvalues of the profit's Hessian in (P, Y), with a full shelf, lowest first."""

    def gradient(price: Any, end: Any) -> np.ndarray:
        in_price = _derivative(lambda p: shelf.full_profit(p, end), price)
        return np.array([in_price, _derivative(lambda y: shelf.full_profit(price, y), end)])

    dP, dY = 1e-5 * P, 1e-5 * shelf.B
    by_price = (gradient(P + dP, Y) - gradient(P - dP, Y)) / (2 * dP)
    by_stock = (gradient(P, Y + dY) - gradient(P, Y - dY)) / (2 * dY)
    return np.linalg.eigvalsh([by_price, by_stock])


def _derivative(function: Callable[[Any], Any], at: Any) -> Any:
    """By a complex step, which loses no digits to subtraction."""
    return np.imag(function(at + 1e-30j)) / 1e-30
