"""Budiman et al.'s cycle times, and their two ways to a multiplier λ ≤ 0 (equations 4 to 24)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotwise.analysis.method import DoesNotFitError
from lotwise.case.case import Case
from lotwise.runners._shared.as_published import require_as_published

DIGITS = 12  # of λ, by trial and error


@dataclass(frozen=True, eq=False)
class Store:
    """A case in the paper's symbols. R is NaN for an item without backorders."""

    D: np.ndarray
    O: np.ndarray  # noqa: E741
    h: np.ndarray
    S: np.ndarray
    theta: np.ndarray
    R: np.ndarray
    f: np.ndarray
    A: float

    @classmethod
    def of(cls, case: Case) -> "Store":
        require_as_published(case, "deteriorating_eoq")
        limited = "storage_capacity" in case.capacities
        if limited and case.options["storage"] != "printed":
            raise DoesNotFitError(
                'it is derived for the paper\'s limit Σ f·D/T (storage = "printed"), '
                "and this case limits peak stock"
            )
        columns, blank = case.columns, np.full(len(case.items), np.nan)
        store = cls(
            columns["demand"],
            columns["order_cost"],
            columns["holding_cost"],
            columns["decay_cost"],
            columns["decay_rate"],
            columns.get("backorder_cost", blank),
            columns["space"] if limited else np.zeros_like(blank),
            case.capacities.get("storage_capacity", math.inf),
        )
        if store.A == 0:
            raise DoesNotFitError("no λ meets a storage capacity of 0")
        if not (store.gamma > 0).all():
            raise DoesNotFitError("equation (7) has no value for an item that is free to hold")
        return store

    @cached_property
    def backordered(self) -> np.ndarray:
        return ~np.isnan(self.R)

    @cached_property
    def alpha_2(self) -> np.ndarray:
        """As printed under (17): its S·θ lacks the factor D that (16) gives it."""
        return (self.D * self.h + self.S * self.theta + self.D * self.R) / 2

    @cached_property
    def fill_rate(self) -> np.ndarray:
        """Equation (22), and 1 without backorders."""
        return np.where(self.backordered, self.D * self.R / (2 * self.alpha_2), 1.0)

    @cached_property
    def gamma(self) -> np.ndarray:
        """What multiplies T in the cost: γ(K) of (18), or its like in (4)."""
        K, alpha_3 = self.fill_rate, self.D * self.R / 2
        plain = self.D * (self.h + self.S * self.theta) / 2
        return np.where(self.backordered, alpha_3 * (1 - K), plain)  # α₂K² − 2α₃K + α₄ at (22)

    def cycle_time(self, multiplier: float | np.ndarray) -> np.ndarray:
        """Equation (7), or (19) with backorders. In α₅ each item takes its own λ·f·D."""
        with np.errstate(invalid="ignore"):
            return np.sqrt((self.O - multiplier * self.f * self.D) / self.gamma)

    def storage_used(self, T: np.ndarray) -> float:
        """The left side of (5)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.sum(self.f * self.D / T, where=self.f > 0))

    def item_costs(self, T: np.ndarray) -> np.ndarray:
        """Equation (4), or (14) with backorders."""
        K, R = self.fill_rate, np.nan_to_num(self.R)
        carrying = self.h + self.S * self.theta
        return self.O / T + self.D * T / 2 * (carrying * K**2 + R * (1 - K) ** 2)

    def plan(self, multiplier: float | np.ndarray) -> dict[str, np.ndarray]:
        T = self.cycle_time(multiplier)
        if not (np.isfinite(T) & (T > 0)).all():
            raise DoesNotFitError("equation (7) or (19) gives an item no cycle time above 0")
        return {"cycle_time": T} | ({"fill_rate": self.fill_rate} if self.backordered.any() else {})


def trial_multiplier(store: Store) -> float:
    """Lower λ from 0 until the limit is met, step back, and go on in steps a tenth the size."""

    def fits(multiplier: float) -> bool:
        return store.storage_used(store.cycle_time(multiplier)) <= store.A

    if fits(0.0):
        return 0.0
    step = 1.0
    while not fits(-10 * step):
        step *= 10
    while step > 1e-300 and fits(-step):
        step /= 10
    too_high = 0.0
    for _ in range(DIGITS):
        while not fits(found := too_high - step):
            too_high = found
        step /= 10
    return found


def saint_multipliers(store: Store) -> np.ndarray:
    """Equation (8), or (23) with backorders, as printed: a λ for each item."""
    D, f, A = store.D, store.f, store.A
    if math.isinf(A):
        raise DoesNotFitError("it needs a storage_capacity")
    if not (f > 0).all():
        raise DoesNotFitError("equations (8) and (23) divide by each item's space, and one is 0")
    DR = D * store.R
    plain = D * (store.h + store.S * store.theta)
    rate = np.where(store.backordered, DR * (DR - 1) / (2 * store.alpha_2), plain)
    return store.O / (f * D) - f * D * rate / (2 * A**2)


def trial_and_error(case: Case) -> dict[str, np.ndarray]:
    store = Store.of(case)
    return store.plan(trial_multiplier(store))


def saint(case: Case) -> dict[str, np.ndarray]:
    store = Store.of(case)
    return store.plan(saint_multipliers(store))
