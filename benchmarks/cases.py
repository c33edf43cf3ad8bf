"""Seeded item tables and case files. Each is a folder with items.csv and case.toml."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

SEED = 20
SUPPLIERS = 200
CAPITAL = '"sum(unit_cost * quantity) <= money"'
SERVICE = '[limits]\nservice = "sum(demand * fill_rate) >= target * sum(demand)"\n'
DECAY = """
[limits]
storage = "sum(space*I(0)) <= storage_capacity"
[costs]
ordering = "order_cost/T"
holding = "(holding_cost + decay_cost*decay_rate)*integral(I(t), t, 0, t1)/T"
"""
NO_BACKLOG = """
[decisions]
t1 = { above = 0 }
[derived]
T = "t1"
[stock.I]
phases = [{ from = 0, to = "T", rate = "-decay_rate*I - demand" }]
known = "I(T) = 0"
"""
BACKLOG = """backlog = "-backorder_cost*integral(I(t), t, t1, T)/T"
[decisions]
t1 = { from = 0 }
T = { above = 0 }
[stock.I]
phases = [{ from = 0, to = "t1", rate = "-decay_rate*I - demand" }, { to = "T", rate = "-demand" }]
known = "I(t1) = 0"
"""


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


def _priced_lots(items: pd.DataFrame) -> pd.Series:
    """The best lots when money, floor space and deliveries cost 0.1, 1.5 and 60 a unit."""
    price = items.holding_cost / 2 + 0.1 * items.unit_cost + 1.5 * items.space
    return np.sqrt(items.demand * (items.order_cost + 60) / price)


def _three_limits(
    folder: Path, items: pd.DataFrame, capital: str = CAPITAL, more: str = "", **given: float | None
) -> Path:
    lots = _priced_lots(items)
    numbers = {
        "money": items.unit_cost @ lots,
        "floor_area": items.space @ lots,
        "max_orders": (items.demand / lots).sum(),
    }
    numbers = {name: value for name, value in (numbers | given).items() if value is not None}
    rules = "[limits]\n" + (f"capital = {capital}\n" if capital else "")
    rules += 'floor = "sum(space * quantity) <= floor_area"\n'
    rules += 'deliveries = "sum(orders) <= max_orders"\n'
    return _write(folder, items, "multi_item_eoq", numbers, rules + more)


def three_limits(folder: Path, size: int) -> Path:
    """Money, floor space and deliveries. Capacities are the use at prices above 0: all bind."""
    return _three_limits(folder, _catalogue(size)[0])


def soft_limit(folder: Path, size: int) -> Path:
    """More money can be had at half its shadow price, so the limit is passed."""
    return _three_limits(folder, _catalogue(size)[0], f"{{ rule = {CAPITAL}, penalty = 0.05 }}")


def overflow(folder: Path, size: int) -> Path:
    """The soft limit, written as a cost with one `max`."""
    costs = '\n[costs]\ninterest = "0.05 * max(0, sum(unit_cost * quantity) - money)"\n'
    return _three_limits(folder, _catalogue(size)[0], "", costs)


def racks(folder: Path, size: int) -> Path:
    """The three limits, and a `max` for each item: what does not fit its rack costs rent."""
    items, _ = _catalogue(size)
    random = np.random.default_rng(SEED + 7)
    items["rack"] = np.ceil(_priced_lots(items) * random.uniform(0.7, 1.5, size))
    costs = '\n[costs]\nrent = "sum(2 * space * max(0, quantity - rack))"\n'
    return _three_limits(folder, items, more=costs)


def turns(folder: Path, size: int) -> Path:
    """The limit on money, written as a ratio of sums."""
    items, _ = _catalogue(size)
    least = 2 * (items.unit_cost @ items.demand) / (items.unit_cost @ _priced_lots(items))
    rule = '"sum(unit_cost * demand) / sum(unit_cost * average_stock) >= min_turns"'
    return _three_limits(folder, items, rule, min_turns=least, money=None)


def conflict(folder: Path, size: int) -> Path:
    """Too little money for so few deliveries."""
    items, _ = _catalogue(size)
    return _three_limits(folder, items, money=0.8 * items.unit_cost @ _priced_lots(items))


def packs(folder: Path, size: int) -> Path:
    """The three limits, with each item in packs of up to a third of its lot."""
    items, _ = _catalogue(size)
    sizes = np.array([1, 6, 12, 24, 48, 100])
    most = np.searchsorted(sizes, _priced_lots(items) / 3).clip(1)
    items["pack_size"] = sizes[np.random.default_rng(SEED + 8).integers(most)]
    return _three_limits(folder, items)


def suppliers(folder: Path, size: int, count: int = SUPPLIERS, minimum: bool = True) -> Path:
    """The three limits, and besides a credit line per supplier and a minimum order per item."""
    items, _ = _catalogue(size)
    random = np.random.default_rng(SEED + 1)
    supplier, lots = random.integers(count, size=size), _priced_lots(items)
    credit = np.bincount(supplier, items.unit_cost * lots, count) * random.uniform(0.9, 1.3, count)
    items["supplier"] = [f"S{number:03d}" for number in supplier]
    items["credit_line"] = credit[supplier].round()
    rules = 'credit = { rule = "sum(unit_cost * quantity) <= credit_line", by = "supplier" }\n'
    if minimum:
        items["min_order"] = np.ceil(lots * random.uniform(0.3, 1.1, size))
        rules += 'minimum = "quantity >= min_order"\n'
    return _three_limits(folder, items, more=rules)


def stock_or_not(folder: Path, size: int) -> Path:
    """An `extend` file gives each item a binary: stock it, or pay to have it shipped direct."""
    items, lots = _catalogue(size)
    random = np.random.default_rng(SEED + 9)
    items["direct_cost"] = (items.holding_cost * lots * random.uniform(0.9, 2.5, size)).round(2)
    numbers = {"money": 0.4 * items.unit_cost @ lots}
    _write(folder, items, "multi_item_eoq", numbers)
    shutil.copy(Path(__file__).with_name("stock_or_not.py"), folder)
    case = folder / "case.toml"
    case.write_text('extend = "stock_or_not.py"\n' + case.read_text())
    return folder


def backorders(folder: Path, size: int) -> Path:
    """Planned backorders that are cheap enough for a demand-weighted fill rate to bind."""
    items, _ = _catalogue(size)
    random = np.random.default_rng(SEED + 10)
    items["backorder_cost"] = (items.holding_cost * random.uniform(2, 10, size)).round(2)
    return _write(folder, items, "multi_item_eoq", {"target": 0.95}, SERVICE)


def warehouses(folder: Path, size: int) -> Path:
    """`size` locations, each with a small owned warehouse and two rented ones."""
    random = np.random.default_rng(SEED + 11)
    lot = np.repeat(np.ceil(random.lognormal(9, 0.7, size)), 3)
    owned = np.tile([True, False, False], size)
    items = pd.DataFrame(
        {
            "item": [f"W{number:06d}" for number in range(3 * size)],
            "location": np.repeat([f"L{number:05d}" for number in range(size)], 3),
            "holding_cost": random.uniform(5, 20, 3 * size).round(2),
            "decay_rate": random.uniform(0.02, 0.4, 3 * size).round(3),
            "lot_size": lot,
            "shortage_cost": np.repeat(random.uniform(1, 200, size).round(2), 3),
            "capacity": np.ceil(lot * np.where(owned, random.uniform(0.2, 0.6, 3 * size), 0.7)),
        }
    )
    return _write(folder, items, "multi_warehouse", {})


def history(folder: Path, size: int) -> Path:
    """Demand from 104 weeks of sales, with 50 rows for each item."""
    items = _catalogue(size)[0].drop(columns="demand")
    random, rows = np.random.default_rng(SEED + 12), 50 * size
    rules = '[history]\nfile = "sales.csv"\nitem = "SKU"\ndate = "Date"\nquantity = "Units"\n'
    _write(folder, items, "multi_item_eoq", {}, rules + 'every = "week"\n')
    case = folder / "case.toml"
    case.write_text('period = "year"\n' + case.read_text())
    days = pd.date_range("2024-01-01", periods=728).strftime("%Y-%m-%d")
    sales = {
        "Date": pd.Categorical.from_codes(np.sort(random.integers(len(days), size=rows)), days),
        "SKU": pd.Categorical.from_codes(random.integers(size, size=rows), items["item"]),
        "Units": random.integers(1, 20, rows),
    }
    pd.DataFrame(sales).to_csv(folder / "sales.csv", index=False)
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


def declared_decay(folder: Path, size: int, backorders: bool, declared: bool) -> Path:
    """`decaying`, with or without its backorders, from the shipped model or from its equation."""
    text = (decaying(folder, size) / "case.toml").read_text()
    if not backorders:
        items = pd.read_csv(folder / "items.csv").drop(columns="backorder_cost")
        items.to_csv(folder / "items.csv", index=False)
    if declared:
        text = text.partition("\n")[2] + DECAY + (BACKLOG if backorders else NO_BACKLOG)
        (folder / "case.toml").write_text(text)
    return folder


def priced_backlog(folder: Path) -> Path:
    """One item with a price, Weibull decay and partial backlogging."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "case.toml").write_text(Path(__file__).with_name("priced_backlog.toml").read_text())
    return folder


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


def budget(folder: Path, size: int) -> Path:
    items, lots = _catalogue(size)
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


def supplier_caps(folder: Path, size: int, count: int) -> Path:
    """Packs and incremental breaks. Each supplier's cap is the value of its items' plain lots."""
    items, _ = _catalogue(size)
    random = np.random.default_rng(SEED + 11)
    items = items.drop(columns=["holding_cost", "space"])
    eoq = np.sqrt(2 * items.demand * items.order_cost / (0.2 * items.unit_cost))
    items["pack_size"] = np.where(eoq > 30, random.choice([1, 6, 12, 24], size), 1)
    items["supplier"] = [f"S{number}" for number in random.integers(count, size=size)]
    items["cap"] = (eoq * items.unit_cost).groupby(items.supplier).transform("sum").round()
    breaks = {
        "item": np.tile(items["item"], 2),
        "min_quantity": np.concatenate([np.ceil(0.8 * eoq), np.ceil(2 * eoq) + 1]),
        "unit_cost": np.concatenate([0.98 * items.unit_cost, 0.95 * items.unit_cost]).round(4),
    }
    rules = (
        '[options]\ndiscount = "incremental"\n\n[tables.price_breaks]\nfile = "breaks.csv"\n\n'
        '[limits]\ncredit = { rule = "sum(lot_value) <= cap", by = "supplier" }\n'
    )
    _write(folder, items, "discount_eoq", {"holding_rate": 0.2}, rules)
    pd.DataFrame(breaks).to_csv(folder / "breaks.csv", index=False)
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
    return _write(folder, items, "reorder_point", {"target": 0.98}, SERVICE)


def season(folder: Path, size: int) -> Path:
    """A budget that leaves some items out."""
    items = _catalogue(size)[0][["item", "demand", "unit_cost"]].copy()
    random = np.random.default_rng(SEED + 6)
    items["demand_sd"] = (items.demand * random.uniform(0.1, 0.45, size)).round(2)
    items["shortage_cost"] = (items.unit_cost * random.uniform(1.1, 3, size)).round(2)
    items["leftover_cost"] = (items.unit_cost * random.uniform(-0.6, 0.1, size)).round(2)
    return _write(folder, items, "newsvendor", {"budget": 0.6 * items.unit_cost @ items.demand})
