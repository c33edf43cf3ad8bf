"""The textbook ways to share deliveries. Their cycles are shortened, all by one factor, to fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lotwise.analysis.method import DoesNotFitError, Method
from lotwise.analysis.plan import evaluate
from lotwise.case.case import Case
from lotwise.case.columns import first_members
from lotwise.runners._shared.fit import Plan, scaled_to_fit


def _growth(case: Case) -> np.ndarray:
    """h·D"""
    given = case.columns
    if not ((given["holding_cost"] > 0) & (given["delivery_cost"] + given["order_cost"] > 0)).all():
        raise DoesNotFitError("an item costs nothing to hold or nothing to order.")
    return np.asarray(given["holding_cost"] * given["demand"])


def _with_best_cycles(case: Case, multiple: np.ndarray) -> Plan:
    supplier, given = case.data().group_numbers("supplier"), case.columns
    per_cycle = (
        given["delivery_cost"] + np.bincount(supplier, given["order_cost"] / multiple)[supplier]
    )
    cycle = np.sqrt(2 * per_cycle / np.bincount(supplier, _growth(case) * multiple)[supplier])
    return scaled_to_fit(case, lambda factor: {"multiple": multiple, "base_cycle": factor * cycle})


def silver(case: Case) -> Plan:
    """The item with the least s/(h·D) comes every time, and sets the others' multiples."""
    supplier, given, growth = case.data().group_numbers("supplier"), case.columns, _growth(case)
    ratio = given["order_cost"] / growth
    order = np.argsort(ratio, kind="stable")
    lead = order[first_members(supplier[order])][supplier]
    with_delivery = (given["delivery_cost"] + given["order_cost"]) / growth
    wanted = np.maximum(np.sqrt(ratio / with_delivery[lead]), 1)
    if case.options["multiples"] == "powers_of_two":
        return _with_best_cycles(case, np.exp2(np.round(np.log2(wanted))))
    return _with_best_cycles(case, np.round(wanted))


def all_together(case: Case) -> Plan:
    return _with_best_cycles(case, np.ones(len(case.items)))


def each_alone(case: Case) -> Plan:
    """The EOQ with a whole delivery's cost on each order."""
    given = case.columns
    cycle = np.sqrt(2 * (given["delivery_cost"] + given["order_cost"]) / _growth(case))
    return {"cycle_time": cycle}


def _cost_alone(case: Case, plan: Mapping[str, Any]) -> tuple[float, bool]:
    found = evaluate(case, plan)
    deliveries = float((case.columns["delivery_cost"] / plan["cycle_time"]).sum())
    limits = set(found.limit_columns["name"].tolist())
    fits = not any(violation.name in limits for violation in found.violations)
    return sum(found.terms.values()) - found.terms["deliveries"] + deliveries, fits


METHODS = (
    Method("Silver's heuristic", silver),
    Method("all items together", all_together),
    Method(
        "each item alone",
        each_alone,
        assumes="Each order is a delivery of its own, at any time.",
        objective=_cost_alone,
    ),
)
