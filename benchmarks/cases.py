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


def price_breaks(folder: Path, size: int) -> Path:
    """Three tiers and three limits. Capacities are near the use at prices above 0: all bind."""
    items, eoq = _catalogue(size)
    random = np.random.default_rng(SEED + 3)
    items["holding_rate"] = (items.pop("holding_cost") / items.unit_cost).round(3)
    starts = np.ceil(eoq.to_numpy() * random.uniform([[0.4], [1.5]], [[1.4], [5]], (2, size)))
    starts[1] += 1
    cuts = random.uniform(0.005, 0.03, (2, size)).cumsum(axis=0)
    prices = (items.unit_cost.to_numpy() * (1 - cuts)).round(4)
    breaks = {"item": np.tile(items["item"], 2), "min_quantity": starts.ravel()}

    price = np.vstack([items.unit_cost, prices])
    per_lot = (items.demand * (items.order_cost + 60)).to_numpy()
    per_unit = price * (items.holding_rate.to_numpy() / 2 + 0.1) + 1.5 * items.space.to_numpy()
    lots = np.maximum(np.sqrt(per_lot / per_unit), np.vstack([np.zeros(size), starts]))
    costs = price * items.demand.to_numpy() + per_lot / lots + per_unit * lots
    best = costs.argmin(axis=0), np.arange(size)
    numbers = {  # a little off that plan's use, so that prices alone do not settle every tier
        "budget": 0.99 * price[best] @ lots[best],
        "floor_area": 0.99 * items.space @ lots[best],
        "max_orders": 1.01 * (items.demand / lots[best]).sum(),
    }
    rules = (
        '[tables.price_breaks]\nfile = "breaks.csv"\n\n[limits]\n'
        'floor = "sum(space * quantity) <= floor_area"\n'
        'deliveries = "sum(orders) <= max_orders"\n'
    )
    _write(folder, items, "discount_eoq", numbers, rules)
    pd.DataFrame({**breaks, "unit_cost": prices.ravel()}).to_csv(folder / "breaks.csv", index=False)
    return folder


def joint_orders(folder: Path, size: int, count: int = SUPPLIERS) -> Path:
    """Suppliers of uneven size, with money and floor space both binding."""
    items, _ = _catalogue(size)
    random = np.random.default_rng(SEED + 4)
    supplier = random.permutation(
        np.r_[np.arange(count), random.integers(count, size=size - count)]
    )
    delivery = random.uniform(100, 1000, count).round()
    items["order_cost"] = (items.order_cost / 5).round(2)
    items["supplier"] = [f"S{number:03d}" for number in supplier]
    items["delivery_cost"] = delivery[supplier]

    growth = items.demand * (items.holding_cost / 2 + 0.1 * items.unit_cost + 1.5 * items.space)
    multiple = np.ones(size)
    for _ in range(20):
        per_cycle = delivery + np.bincount(supplier, items.order_cost / multiple)
        cycle = np.sqrt(per_cycle / np.bincount(supplier, growth * multiple))[supplier]
        multiple = np.ceil(np.sqrt(0.25 + items.order_cost / growth / cycle**2) - 0.5)
    lots = items.demand * multiple * cycle
    numbers = {"budget": items.unit_cost @ lots, "floor_area": items.space @ lots}
    rules = '[limits]\nfloor = "sum(space * quantity) <= floor_area"\n'
    return _write(folder, items, "joint_replenishment", numbers, rules)


def _uncertain(size: int) -> pd.DataFrame:
    items, _ = _catalogue(size)
    random = np.random.default_rng(SEED + 5)
    items["lead_time"] = (random.uniform(10, 60, size) / 365).round(4)
    share = random.uniform(0.1, 0.45, size)  # the spread of lead-time demand, against its mean
    items["demand_sd"] = (share * items.demand * np.sqrt(items.lead_time)).round(2)
    items["backorder_cost"] = (items.holding_cost * random.uniform(5, 40, size)).round(2)
    return items


def reorder_points(folder: Path, size: int) -> Path:
    """Backorder costs, with stock value and deliveries at their use under prices above 0."""
    items = _uncertain(size)
    holding, short = items.holding_cost + 0.1 * items.unit_cost, items.backorder_cost
    spread = items.demand_sd * np.sqrt(items.lead_time)
    per_lot = 2 * items.demand * (items.order_cost + 60)
    lots = np.sqrt(per_lot * (1 / holding + 1 / short)) + 0.3 * spread
    stock = lots / 2 * (short / (holding + short)) ** 2 + 0.5 * spread
    numbers = {"budget": items.unit_cost @ stock, "max_orders": (items.demand / lots).sum()}
    rules = '[limits]\ndeliveries = "sum(orders) <= max_orders"\n'
    return _write(folder, items, "reorder_point", numbers, rules)


def fill_rate(folder: Path, size: int) -> Path:
    """No backorder costs, and one fill rate over the catalogue."""
    items = _uncertain(size).drop(columns="backorder_cost")
    rules = '[limits]\nservice = "sum(demand * fill_rate) >= target * sum(demand)"\n'
    return _write(folder, items, "reorder_point", {"target": 0.98}, rules)


def season(folder: Path, size: int) -> Path:
    """A budget that leaves some items out."""
    items = _catalogue(size)[0][["item", "demand", "unit_cost"]].copy()
    random = np.random.default_rng(SEED + 6)
    items["demand_sd"] = (items.demand * random.uniform(0.1, 0.45, size)).round(2)
    items["shortage_cost"] = (items.unit_cost * random.uniform(1.1, 3, size)).round(2)
    items["leftover_cost"] = (items.unit_cost * random.uniform(-0.6, 0.1, size)).round(2)
    return _write(folder, items, "newsvendor", {"budget": 0.6 * items.unit_cost @ items.demand})
