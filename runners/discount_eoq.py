"""The textbook ways with price breaks. Each plans every item alone, and is scaled down to fit."""

import numpy as np

from lotwise.analysis.method import DoesNotFitError, Method
from lotwise.case.case import Case
from lotwise.runners._shared.fit import Plan, in_packs, scaled_to_fit


@np.errstate(all="ignore")
def best_alone(case: Case, with_breaks: bool = True) -> np.ndarray:
    """In each tier, the EOQ at its price, moved into the tier; of those, the cheapest."""
    size, given = len(case.items), case.columns
    demand, order_cost = given["demand"], given["order_cost"]
    rate, holding = (
        np.nan_to_num(given.get(name, np.zeros(size))) for name in ("holding_rate", "holding_cost")
    )
    breaks = case.tables.get("price_breaks") if with_breaks else None
    start, price, surcharge = np.zeros(size), given["unit_cost"], np.zeros(size)
    best, least = np.full(size, np.nan), np.full(size, np.inf)
    for tier in range(1 + (breaks.count.max() if breaks else 0)):
        end, next_price = np.full(size, np.inf), price.copy()
        if breaks:
            more = breaks.count > tier
            end[more] = breaks.columns["min_quantity"][breaks.first[more] + tier]
            next_price[more] = breaks.columns["unit_cost"][breaks.first[more] + tier]
        per_lot, per_unit = demand * (order_cost + surcharge), (rate * price + holding) / 2
        lot = np.clip(np.sqrt(np.maximum(per_lot, 0) / per_unit), start, end * (1 - 1e-6))
        cost = demand * price + per_lot / lot + per_unit * lot + rate * surcharge / 2
        better = np.isfinite(start) & (cost < least)
        best, least = np.where(better, lot, best), np.where(better, cost, least)
        if case.options["discount"] == "incremental":
            surcharge = surcharge + (price - next_price) * end
        start, price = end, next_price
    if not (best > 0).all():
        raise DoesNotFitError("an item has no order cost or no holding cost, and so no EOQ.")
    return best


def _fitted(case: Case, lots: np.ndarray) -> Plan:
    return scaled_to_fit(case, lambda factor: {"quantity": in_packs(case, factor * lots)})


METHODS = (
    Method("best break for each item", lambda case: _fitted(case, best_alone(case))),
    Method("EOQ at the list price", lambda case: _fitted(case, best_alone(case, False))),
)
