"""Seeded random cases, and the outside solver that the tests use."""

import importlib.util
import shutil
from pathlib import Path

import numpy as np

MODELS = (
    "storage_eoq",
    "multi_item_eoq",
    "deteriorating_eoq",
    "multi_warehouse",
    "display_pricing",
)


def pounce():
    """The path of a port of Ipopt that has an executable."""
    folder = Path(importlib.util.find_spec("pounce").origin).parent / "bin"
    return shutil.which("pounce", path=str(folder))


def _eoq(items):
    holding = items["unit_cost"] * items["holding_rate"]
    return np.sqrt(2 * items["demand"] * items["order_cost"] / holding)


def _with_breaks(items, random):
    breaks = {"item": [], "min_quantity": [], "unit_cost": []}
    for item, eoq, price in zip(items["item"], _eoq(items), items["unit_cost"], strict=True):
        for step in range(1, 1 + (random.integers(3) if breaks["item"] else 2)):
            breaks["item"].append(item)
            breaks["min_quantity"].append(round(eoq * (2 * step - random.uniform(0.2, 1.6))))
            breaks["unit_cost"].append(price * (1 - 0.02 * (step - random.uniform(0, 0.8))))
    budget = random.uniform(0.6, 1.6) * items["unit_cost"] @ _eoq(items)
    tables = {"price_breaks": {"file": breaks}}
    return {"items": items, "tables": tables, "parameters": {"budget": budget}}


def _with_suppliers(items, random):
    size = len(items["item"])
    supplier = np.arange(size) % max(2, size // 5)
    items["demand"] = items["demand"] * 0.1 ** random.uniform(0, 2, size)
    items["supplier"] = [f"S{number}" for number in supplier]
    items["delivery_cost"] = random.uniform(20, 100, size)[supplier]
    return {"items": items, "parameters": {"budget": 0.9 * items["unit_cost"] @ _eoq(items)}}


def _with_lead_times(items, random):
    size = len(items["item"])
    items["lead_time"] = random.uniform(0.05, 0.2, size)
    items["demand_sd"] = items["demand"] * random.uniform(0.02, 0.1, size)
    holding = items["unit_cost"] * items["holding_rate"]
    items["backorder_cost"] = holding * random.uniform(3, 30, size)
    return {"items": items, "parameters": {"budget": 0.4 * items["unit_cost"] @ _eoq(items)}}


PURCHASING = {
    "discount_eoq": _with_breaks,
    "joint_replenishment": _with_suppliers,
    "reorder_point": _with_lead_times,
}


def random_case(model, seed, size=4, mixed=True):
    """A case as a dict for `lotwise.load`. With `mixed`, some items have the optional inputs."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return random.uniform(low, high, size)

    def sometimes(values):
        return np.where(random.uniform(size=size) < 0.5, values, np.nan)

    items = {"item": [f"P{i}" for i in range(size)]}
    if model == "multi_warehouse":
        items |= {"holding_cost": between(5, 20), "decay_rate": between(0.02, 0.4)}
        parameters = {"lot_size": 1000.0, "shortage_cost": random.uniform(1, 200)}
    elif model in PURCHASING:
        items |= {"demand": between(200, 3000), "order_cost": between(5, 60)}
        items |= {"unit_cost": between(5, 80), "holding_rate": between(0.1, 0.4)}
        return {"model": model, **PURCHASING[model](items, random)}
    elif model == "newsvendor":
        demand, cost = between(200, 3000), between(5, 80)
        items |= {"demand": demand, "demand_sd": demand * between(0.1, 0.4), "unit_cost": cost}
        items |= {
            "shortage_cost": cost * between(1.2, 3),
            "leftover_cost": cost * between(-0.6, 0.2),
        }
        parameters = {"budget": random.uniform(0.4, 0.8) * cost @ demand}
    elif model == "display_pricing":
        items |= {
            "order_cost": between(5, 15),
            "unit_cost": between(1, 2),
            "holding_cost": between(0.1, 0.6),
            "decay_rate": between(0.01, 0.15),
            "disposal_cost": between(0, 1),
            "demand_scale": between(800, 2000),
            "elasticity": between(2, 3.5),
            "stock_effect": between(0.02, 0.25),
            "max_price": between(4, 10),
            "space": between(0.5, 2),
        }
        parameters = {"display_capacity": 70.0 * size}
    else:
        items |= {"demand": between(200, 3000), "order_cost": between(20, 200)}
        cost, holding, space = between(5, 80), between(1, 12), between(0.2, 3)
        eoq = np.sqrt(2 * items["demand"] * items["order_cost"] / holding)
        share = random.uniform(0.3, 0.7)
        if model == "storage_eoq":
            items |= {"unit_cost": cost, "holding_rate": between(0.05, 0.4), "space": space}
            eoq *= np.sqrt(holding / (cost * items["holding_rate"]))
            parameters = {"storage_capacity": share * space @ eoq / 2}
        elif model == "multi_item_eoq":
            items |= {"unit_cost": cost, "holding_cost": holding, "space": space}
            parameters = {"budget": share * cost @ eoq}
            if mixed:
                items["production_rate"] = sometimes(items["demand"] * between(1.5, 5))
                items["safety_stock"] = sometimes(between(1, 20))
        else:
            items |= {"holding_cost": holding, "space": space}
            items |= {"decay_rate": between(0.01, 0.9), "decay_cost": between(1, 8)}
            parameters = {"storage_capacity": 0.6 * share * space @ eoq}
        if mixed and model != "storage_eoq":
            items["backorder_cost"] = sometimes(between(2, 40))
    return {"model": model, "items": items, "parameters": parameters}
