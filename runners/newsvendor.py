"""The textbook ways to buy for a season. Each plans every item alone, and is scaled down to fit."""

import numpy as np

from lotwise.analysis.method import DoesNotFitError, Method
from lotwise.case.case import Case
from lotwise.functions import FUNCTIONS
from lotwise.runners._shared.fit import Plan, in_packs, scaled_to_fit


def _fitted(case: Case, lots: np.ndarray) -> Plan:
    return scaled_to_fit(case, lambda factor: {"quantity": in_packs(case, factor * lots, least=0)})


def critical_ratio(case: Case) -> Plan:
    """P(X ≤ x) = (v − c)/(v + h)"""
    given = case.columns
    short = given["shortage_cost"]
    ratio = (short - given["unit_cost"]) / (short + given["leftover_cost"])
    if (ratio >= 1).any():
        raise DoesNotFitError(f'leftovers of "{case.items[np.argmax(ratio)]}" lose nothing.')
    z = FUNCTIONS["normal_quantile"].values(np.where(ratio > 0, ratio, 0.5))
    return _fitted(case, np.maximum(given["demand"] + z * given["demand_sd"], 0) * (ratio > 0))


METHODS = (
    Method("critical ratio", critical_ratio),
    Method("mean demand", lambda case: _fitted(case, case.columns["demand"])),
)
