"""Making a textbook plan, which knows no shared limit, fit a case. No solver is called."""

import math
from collections.abc import Callable, Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np

from lotwise.analysis.plan.evaluation import compiled_of, evaluate
from lotwise.case.case import Case

Plan = Mapping[str, Any]
GOLDEN = (math.sqrt(5) - 1) / 2


def in_packs(case: Case, quantity: np.ndarray, least: int = 1) -> np.ndarray:
    """Rounded down, to no less than `least` packs."""
    if case.packs is None:
        return quantity
    whole = np.maximum(np.floor(quantity / case.packs + 1e-9), least) * case.packs
    return np.where(np.isnan(case.packs), quantity, whole)


def nearest_factor(fits: Callable[[float], bool], steps: Iterable[float]) -> float:
    """The factor nearest to 1 that fits, going by powers of one of `steps`; 1 if none is found."""
    if fits(1.0):
        return 1.0
    for power, step in product(range(1, 30), steps):
        if fits(good := step**power):
            bad = good / step
            while abs(good - bad) > 1e-9 * good:
                middle = (good + bad) / 2
                good, bad = (middle, bad) if fits(middle) else (good, middle)
            return good
    return 1.0


def scaled_to_fit(case: Case, plan_at: Callable[[float], Plan]) -> Plan:
    """The plan at the largest factor up to 1 that meets the limits, or at 1 if none is found."""
    return plan_at(nearest_factor(lambda factor: evaluate(case, plan_at(factor)).feasible, [0.8]))


def best_between(case: Case, plan_at: Callable[[float], Plan], low: float, high: float) -> Plan:
    """Golden-section search for the best plan that meets the limits, or else comes nearest."""

    def merit(value: float) -> tuple[float, float, float]:
        found = evaluate(case, plan_at(value))
        broken = sum(violation.share for violation in found.violations)
        return broken, compiled_of(case).sign * found.objective, value

    left, right = merit(high - GOLDEN * (high - low)), merit(low + GOLDEN * (high - low))
    while high - low > 1e-7:
        if left < right:
            high = right[2]
            left, right = merit(high - GOLDEN * (high - low)), left
        else:
            low = left[2]
            left, right = right, merit(low + GOLDEN * (high - low))
    return plan_at(min(left, right)[2])
