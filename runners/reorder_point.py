"""The textbook ways to set reorder points."""

import numpy as np

from lotwise.analysis.method import DoesNotFitError, Method
from lotwise.analysis.plan import evaluate
from lotwise.case.case import Case
from lotwise.functions import FUNCTIONS
from lotwise.runners._shared.fit import Plan, best_between, in_packs, nearest_factor

SAFETY_FACTORS = (-4.0, 6.0)


def _lead_time_demand(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """μ and σ"""
    given = case.columns
    varying = given["demand"] * np.nan_to_num(given.get("lead_time_sd", 0.0))
    spread = np.sqrt(given["lead_time"] * given["demand_sd"] ** 2 + varying**2)
    return given["demand"] * given["lead_time"], spread


def _eoq(case: Case, more_per_order: np.ndarray | float = 0.0) -> np.ndarray:
    given = case.columns
    if not ((given["order_cost"] > 0) & (given["holding_cost"] > 0)).all():
        raise DoesNotFitError("an item has no order cost or no holding cost, and so no EOQ.")
    per_order = given["order_cost"] + more_per_order
    return np.sqrt(2 * given["demand"] * per_order / given["holding_cost"])


def one_service_level(case: Case) -> Plan:
    """The EOQ and z·σ of safety stock, with the one z for all items that suits the case best."""
    (mean, spread), eoq = _lead_time_demand(case), _eoq(case)

    def plan_at(factor: float, z: float) -> Plan:
        lots = in_packs(case, factor * eoq)
        return {"quantity": lots, "safety_stock": np.maximum(z * spread, -mean)}

    def lots_fit(factor: float) -> bool:
        """Whether no limit is broken that z cannot mend, such as a cap on orders."""
        low, high = (evaluate(case, plan_at(factor, z)).violations for z in SAFETY_FACTORS)
        return set(low).isdisjoint(high)

    factor = nearest_factor(lots_fit, [1.25, 0.8])
    return best_between(case, lambda z: plan_at(factor, z), *SAFETY_FACTORS)


def iteration(case: Case) -> Plan:
    """Q = √(2·D·(K + v·n(r))/h) and P(X > r) = h·Q/(v·D) in turn, for each item alone."""
    given, spread = case.columns, _lead_time_demand(case)[1]
    cost = given.get("shortage_cost", np.zeros(1))
    if not (cost > 0).all():
        raise DoesNotFitError("it needs a shortage_cost for every item.")
    lots = _eoq(case)
    for _ in range(1000):
        risk = given["holding_cost"] * lots / (cost * given["demand"])
        if (risk >= 1).any():
            item = case.items[np.argmax(risk)]
            raise DoesNotFitError(f'it has no answer for "{item}", whose shortage_cost is too low.')
        z = -FUNCTIONS["normal_quantile"].values(risk)
        before, lots = lots, _eoq(case, cost * spread * FUNCTIONS["normal_loss"].values(z))
        if np.allclose(lots, before, rtol=1e-12, atol=0):
            break
    return {"quantity": in_packs(case, lots), "safety_stock": z * spread}


METHODS = (
    Method("one service level", one_service_level, in_sweeps=True),
    Method("textbook iteration", iteration),
)
