"""The two older methods that Soltan's paper describes: Parsons' factor and the fixed cycle."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lotwise.analysis.method import DoesNotFitError
from lotwise.analysis.plan import evaluate
from lotwise.case.case import Case
from lotwise.program.evaluate import tally
from lotwise.runners._shared.lots import Lots, bisect, log_slopes, lots_of
from lotwise.runners._shared.resource import Resource

Plan = dict[str, np.ndarray]


def parsons(case: Case) -> Plan:
    """Cut every single-item quantity by one factor: the resource available over that required."""
    lots, factor = lots_of(case).alone, 1.0
    for limit in lots.broken(lots.ones):
        resource = Resource(lots, limit)
        if not (resource.is_linear and resource.at_most.all()):
            raise DoesNotFitError(f"It needs limits Σ w·quantity ≤ capacity: {limit.name} is not.")
        required = resource.total(resource.loads(lots.ones))
        factor = min(factor, *(resource.capacity[required > 0] / required[required > 0]))
    if factor <= 0:
        raise DoesNotFitError("The limits leave no room for any order.")
    return lots.plan(factor * lots.ones)


@np.errstate(all="ignore")
def _common_cycle(lots: Lots, limited: bool) -> np.ndarray:
    """The factors of the cheapest cycle that all items share, within the limits or without."""
    if not lots.is_proportional("cycle_time"):
        raise DoesNotFitError("It needs a cycle time that is proportional to the order size.")
    cycles = lots.result("cycle_time", lots.ones)
    equal = np.median(cycles) / cycles

    def too_long(scale: np.ndarray) -> np.ndarray:
        point = lots.at(equal * scale)
        whole, broken = lots.whole(point), (lots.excess(point) > 0) & ~lots.scale_free & limited
        if lots.joint.any():  # by substitution, as a sum under a root has no slope per item
            rise = lots.whole(lots.at(equal * scale * (1 + 1e-7))).values - whole.values
        else:
            rise = tally(point.layout.jac_row, log_slopes(point), len(broken))
        pulls = (np.sign(whole.values) * rise / whole.magnitudes)[broken]
        return np.array([pulls.sum() if broken.any() else rise[0]])

    return np.asarray(equal * bisect(too_long, 1))


def fixed_cycle(case: Case) -> Plan:
    """One cycle time for all items, with their orders arriving together."""
    lots = lots_of(case)
    lots = lots.alone if len(lots.levels) else lots
    return lots.plan(_common_cycle(lots, limited=True))


def _stock_limit(case: Case) -> tuple[Lots, Resource]:
    lots = lots_of(case)
    if len(lots.limits) != 1 or len(lots.limits[0].rows) != 1:
        raise DoesNotFitError("It spreads the orders under one shared limit, so it needs just one.")
    quantity, peak, average = (
        lots.result(name, lots.ones) for name in ("quantity", "peak_stock", "average_stock")
    )
    if not np.allclose([peak, 2 * average], quantity, rtol=1e-9, atol=0):
        raise DoesNotFitError("It needs stock that arrives at once and falls evenly to 0.")
    resource = Resource(lots, lots.limits[0])
    # The own limit of storage_eoq is on the average stock, which no timing of orders changes.
    names = {name for limit in case.limits for name in limit.used.names()} & set(case.results)
    on_peak = names <= {"quantity", "peak_stock"} if names else case.model.name != "storage_eoq"
    if not (on_peak and resource.is_linear and resource.at_most.all() and resource.capacity[0] > 0):
        raise DoesNotFitError(f"It needs a linear limit on peak stock: {resource.name} is not.")
    if case.packs is not None:
        raise DoesNotFitError("Whole units or packs would put the orders out of step.")
    return lots, resource


def staggered_peak(loads: np.ndarray) -> float:
    """The highest summed stock, if each order comes when the stock has fallen by its own load."""
    return float(loads.sum() + loads @ loads / loads.sum()) / 2


def staggered_cycle(case: Case) -> Plan:
    """One cycle time for all items, with their orders spread through it."""
    lots, resource = _stock_limit(case)
    factors = _common_cycle(lots, limited=False)
    peak = staggered_peak(resource.loads(factors)[resource.users])
    return lots.plan(factors * min(1.0, resource.capacity[0] / peak))


def staggered_objective(case: Case, plan: Mapping[str, Any]) -> tuple[float, bool]:
    lots, resource = _stock_limit(case)
    loads = resource.loads(np.asarray(plan["quantity"]) / lots.result("quantity", lots.ones))
    fits = staggered_peak(loads[resource.users]) <= resource.capacity[0] * (1 + 1e-9)
    return evaluate(case, plan).objective, bool(fits)
