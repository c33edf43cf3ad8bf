"""Seeded item tables and case files. Each is a folder with items.csv and case.toml."""

from pathlib import Path

import numpy as np
import pandas as pd

SEED = 20
SUPPLIERS = 200


def _write(folder: Path, items: pd.DataFrame, model: str, numbers: dict, rules: str = "") -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    items.to_csv(folder / "items.csv", index=False)
    parameters = "".join(f"{name} = {value:.8g}\n" for name, value in numbers.items())
    text = f'model = "{model}"\nitems = "items.csv"\n\n[parameters]\n{parameters}\n{rules}'
    (folder / "case.toml").write_text(text)
    return folder


def _catalogue(size: int) -> tuple[pd.DataFrame, pd.Series]:
    """Items whose demand and cost span orders of magnitude, and each one's unlimited lot."""
    random = np.random.default_rng(SEED)
    items = pd.DataFrame(
        {
            "item": [f"SKU{number:07d}" for number in range(size)],
            "demand": np.ceil(random.lognormal(6.5, 1.0, size)),
            "order_cost": random.uniform(20, 200, size).round(2),
            "unit_cost": (0.5 + random.lognormal(3, 0.8, size)).round(2),
            "space": random.uniform(0.05, 3, size).round(3),
        }
    )
    items["holding_cost"] = (items.unit_cost * random.uniform(0.1, 0.3, size)).round(3)
    return items, np.sqrt(2 * items.demand * items.order_cost / items.holding_cost)


def three_limits(folder: Path, size: int) -> Path:
    """Money, floor space and deliveries. Capacities are the use at prices above 0: all bind."""
    items, _ = _catalogue(size)
    price = items.holding_cost / 2 + 0.1 * items.unit_cost + 1.5 * items.space
    lots = np.sqrt(items.demand * (items.order_cost + 60) / price)
    numbers = {
        "money": items.unit_cost @ lots,
        "floor_area": items.space @ lots,
        "max_orders": (items.demand / lots).sum(),
    }
    rules = (
        "[limits]\n"
        'capital = "sum(unit_cost * quantity) <= money"\n'
        'floor = "sum(space * quantity) <= floor_area"\n'
        'deliveries = "sum(orders) <= max_orders"\n'
    )
    return _write(folder, items, "multi_item_eoq", numbers, rules)


def suppliers(folder: Path, size: int) -> Path:
    """The three limits, and besides a credit line per supplier and a minimum order per item."""
    three_limits(folder, size)
    items = pd.read_csv(folder / "items.csv")
    random = np.random.default_rng(SEED + 1)
    supplier = random.integers(SUPPLIERS, size=size)
    price = items.holding_cost / 2 + 0.1 * items.unit_cost + 1.5 * items.space
    lots = np.sqrt(items.demand * (items.order_cost + 60) / price)
    credit = np.bincount(supplier, items.unit_cost * lots) * random.uniform(0.9, 1.3, SUPPLIERS)
    items["supplier"] = [f"S{number:03d}" for number in supplier]
    items["credit_line"] = credit[supplier].round()
    items["min_order"] = np.ceil(lots * random.uniform(0.3, 1.1, size))
    items.to_csv(folder / "items.csv", index=False)
    with (folder / "case.toml").open("a") as case:
        case.write(
            'credit = { rule = "sum(unit_cost * quantity) <= credit_line", by = "supplier" }\n'
        )
        case.write('minimum = "quantity >= min_order"\n')
    return folder


def decaying(folder: Path, size: int) -> Path:
    items, lots = _catalogue(size)
    random = np.random.default_rng(SEED + 2)
    items["decay_rate"] = random.uniform(0.02, 0.9, size).round(3)
    items["decay_cost"] = items.pop("unit_cost")
    items["backorder_cost"] = (items.holding_cost * random.uniform(2, 10, size)).round(2)
    return _write(
        folder, items, "deteriorating_eoq", {"storage_capacity": 0.25 * items.space @ lots}
    )


def shelf(folder: Path, size: int, seed: int = SEED) -> Path:
    random = np.random.default_rng(seed)
    ranges = {
        "order_cost": (5, 15),
        "unit_cost": (1, 2),
        "holding_cost": (0.1, 0.6),
        "decay_rate": (0.01, 0.15),
        "disposal_cost": (0, 1),
        "demand_scale": (800, 2000),
        "elasticity": (2, 3.5),
        "stock_effect": (0.02, 0.25),
        "max_price": (4, 10),
        "space": (0.5, 2),
    }
    columns = {name: random.uniform(*ends, size).round(3) for name, ends in ranges.items()}
    items = pd.DataFrame({"item": [f"P{number}" for number in range(size)], **columns})
    return _write(folder, items, "display_pricing", {"display_capacity": 70 * size})


def three_items(folder: Path) -> Path:
    items, lots = _catalogue(3)
    return _write(folder, items, "multi_item_eoq", {"budget": 0.6 * items.unit_cost @ lots})
