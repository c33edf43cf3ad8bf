"""The shipped models once more, in NumPy, each with a way to draw its data.

The decisions are chosen so that any values within their ranges keep the model's own physics, and
the first is `quantity` wherever that is free. A plan is an array [decision, item]; `outcome` takes
[decision, plan, item] and gives the results, and the terms of a cost to minimize.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

from soak.language import ON_JUMP, snapped


@dataclass(frozen=True)
class Decision:
    usual: np.ndarray
    """Near the best value when there are no limits."""
    low: np.ndarray | float = 0.0
    high: np.ndarray | float = np.inf
    positive: bool = True
    most_drawn: np.ndarray | float = np.inf


@dataclass(frozen=True)
class Multiples:
    """One or more of a step."""

    step: float


@dataclass(frozen=True)
class Own:
    """A limit of the model's own, as a rule, and the input that holds its capacity."""

    name: str
    used: str
    input: str
    each: bool = False
    required: bool = False


def rounded(values, digits=3):
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values)


class Data:
    """Draws columns. In one case out of four the items differ by orders of magnitude."""

    def __init__(self, random, size):
        self.random, self.size = random, size
        self.spread = 10.0 if random.random() < 0.25 else 1.0

    def within(self, low, high):
        return rounded(np.exp(self.random.uniform(np.log(low), np.log(high), self.size)))

    def about(self, low, high):
        return self.within(low / self.spread, high * self.spread)

    def optional(self, **columns):
        """Each column is absent, or given for some of the items."""
        given = {name: self.random.random(self.size) < 0.6 for name in columns}
        return {
            name: np.where(given[name], rounded(values), np.nan)
            for name, values in columns.items()
            if self.random.random() < 0.4 and given[name].any()
        }


def filled(c, name, otherwise):
    values = c.get(name, np.full(len(c["item"]), np.nan))
    return np.where(np.isnan(values), otherwise, values)


def short_share(c):
    """The share of a lot that goes to backorders."""
    cost = filled(c, "backorder_cost", np.inf)
    usual = c["holding_cost"] / (c["holding_cost"] + cost)
    return Decision(usual, high=np.isfinite(cost) * 1.0, positive=False)


def eoq(c, holding):
    return np.sqrt(2 * c["order_cost"] * c["demand"] / holding)


def lot_results(c, quantity):
    return {
        "quantity": quantity,
        "cycle_time": quantity / c["demand"],
        "orders": c["demand"] / quantity,
        "average_stock": quantity / 2,
        "peak_stock": quantity,
    }


def growth_area(x):
    """(eˣ − 1 − x)/x²."""
    return np.where(x < 1e-3, 1 / 2 + x / 6 + x**2 / 24 + x**3 / 120, (np.expm1(x) - x) / x**2)


class Model:
    sign = 1
    """−1 where lotwise reports a profit."""
    own = ()
    extend = None
    positive = ("quantity", "cycle_time", "orders")
    """The results that no plan takes to 0."""
    signed = ()
    """The results that may be below 0, which the templates do not allow for."""
    agree = 1e-6
    """Between two valuations of one plan."""
    samples, enumerated = 3000, 30_000
    """How many plans the search values."""
    checks_terms = False
    """Whether each term has lotwise's name and value, and not only their sum."""

    def exact(self):
        """The model with adaptive integration, where it has a quicker rule for the search."""
        return self

    def sections(self, c):
        """The formulas that the model adds to its case."""
        return {}

    def tables(self, c):
        return {}

    def allowed(self, c, options):
        """For a (decision, item) that has only some values, those."""
        return {}

    def jumps(self, c):
        """The quantities at which the cost may jump or bend, as [jump, item]."""
        return np.empty((0, len(c["item"])))

    def options(self, random):
        return {}

    def constant(self, c):
        """The part of the cost that no decision moves."""
        return 0.0

    def read(self, c, plan):
        """The decisions behind the columns of a reported plan."""
        return [plan["quantity"]]


class MultiItemEoq(Model):
    name = "multi_item_eoq"
    own = (Own("investment", "sum(unit_cost * quantity)", "budget"),)

    def draw(self, data):
        demand = data.about(200, 3000)
        return {
            "demand": demand,
            "order_cost": data.about(20, 200),
            "holding_cost": data.about(1, 12),
            "unit_cost": data.about(5, 80),
            **data.optional(
                backorder_cost=data.about(2, 40),
                production_rate=demand * data.within(1.3, 8),
                safety_stock=data.about(2, 50),
            ),
        }

    def decisions(self, c):
        return [Decision(eoq(c, c["holding_cost"])), short_share(c)]

    def rise(self, c):
        return 1 - c["demand"] / filled(c, "production_rate", np.inf)

    def read(self, c, plan):
        quantity = plan["quantity"]
        return [quantity, plan.get("max_backorder", 0) / (self.rise(c) * quantity)]

    def outcome(self, c, options, x):
        quantity, short = x
        swing, safety = self.rise(c) * quantity, filled(c, "safety_stock", 0)
        results = lot_results(c, quantity) | {
            "average_stock": swing * (1 - short) ** 2 / 2 + safety,
            "peak_stock": swing * (1 - short) + safety,
        }
        terms = {
            "ordering": c["order_cost"] * results["orders"],
            "holding": c["holding_cost"] * results["average_stock"],
        }
        if "backorder_cost" in c:
            results |= {"max_backorder": swing * short, "fill_rate": 1 - short}
            terms["backorders"] = filled(c, "backorder_cost", 0) * swing * short**2 / 2
        return results, terms


class StorageEoq(Model):
    name = "storage_eoq"
    own = (Own("storage", "sum(space * average_stock)", "storage_capacity"),)
    positive = (*Model.positive, "average_stock", "peak_stock")

    def draw(self, data):
        return {
            "demand": data.about(200, 3000),
            "order_cost": data.about(20, 200),
            "unit_cost": data.about(5, 80),
            "holding_rate": data.within(0.02, 0.4),
            "space": data.about(0.2, 3),
        }

    def decisions(self, c):
        return [Decision(eoq(c, c["holding_rate"] * c["unit_cost"]))]

    def constant(self, c):
        return c["unit_cost"] @ c["demand"]

    def outcome(self, c, options, x):
        (quantity,) = x
        results = lot_results(c, quantity)
        return results, {
            "ordering": c["order_cost"] * results["orders"],
            "holding": c["holding_rate"] * (c["unit_cost"] * quantity + c["order_cost"]) / 2,
        }


class DeterioratingEoq(Model):
    name = "deteriorating_eoq"
    own = (Own("storage", "sum(space * peak_stock)", "storage_capacity"),)

    def options(self, random):
        return {"decay": "exact" if random.random() < 0.7 else "taylor"}

    def draw(self, data):
        return {
            "demand": data.about(200, 3000),
            "order_cost": data.about(20, 200),
            "holding_cost": data.about(1, 12),
            "decay_rate": data.within(0.01, 0.9),
            "decay_cost": data.about(1, 8),
            "space": data.about(0.2, 3),
            **data.optional(backorder_cost=data.about(2, 40)),
        }

    def decisions(self, c):
        carrying = c["holding_cost"] + c["decay_rate"] * c["decay_cost"]
        return [Decision(eoq(c, carrying)), short_share(c)]

    def read(self, c, plan):
        return [plan["quantity"], plan.get("max_backorder", 0) / plan["quantity"]]

    def outcome(self, c, options, x):
        quantity, short = x
        demand, rate = c["demand"], c["decay_rate"]
        peak, backlog = quantity * (1 - short), quantity * short
        exact = options["decay"] == "exact"
        lasts = np.log1p(rate * peak / demand) / rate if exact else peak / demand
        cycle = lasts + backlog / demand
        stock = demand * lasts**2 * (growth_area(rate * lasts) if exact else 1 / 2) / cycle
        results = {
            "quantity": quantity,
            "cycle_time": cycle,
            "orders": 1 / cycle,
            "average_stock": stock,
            "peak_stock": peak,
        }
        terms = {
            "ordering": c["order_cost"] / cycle,
            "holding": c["holding_cost"] * stock,
            "decay": c["decay_cost"] * rate * stock,
        }
        if "backorder_cost" in c:
            results |= {"max_backorder": backlog, "fill_rate": lasts / cycle}
            terms["backorders"] = filled(c, "backorder_cost", 0) * backlog**2 / (2 * demand * cycle)
        return results, terms


class DisplayPricing(Model):
    name = "display_pricing"
    sign = -1
    own = (
        Own("display", "sum(space * peak_stock)", "display_capacity", required=True),
        Own("price_cap", "price", "max_price", each=True, required=True),
    )
    positive = (*Model.positive, "price", "average_stock", "peak_stock")

    def draw(self, data):
        return {
            "order_cost": data.within(5, 15),
            "unit_cost": data.within(1, 2),
            "holding_cost": data.within(0.1, 0.6),
            "decay_rate": data.within(0.01, 0.15),
            "disposal_cost": data.within(0.05, 1),
            "demand_scale": data.about(800, 2000),
            "elasticity": data.within(1.5, 3.5),
            "stock_effect": data.within(0.02, 0.25),
            "space": data.about(0.5, 2),
        }

    def decisions(self, c):
        price = 2 * c["unit_cost"]
        quantity = eoq(c | {"demand": c["demand_scale"] * price ** -c["elasticity"]}, 0.6)
        return [
            Decision(quantity),
            Decision(price, low=c["unit_cost"]),
            Decision(quantity / 4, positive=False),
        ]

    def read(self, c, plan):
        return [plan["quantity"], plan["price"], plan["end_stock"]]

    def outcome(self, c, options, x):
        quantity, price, left = x
        base, k = c["demand_scale"] * price ** -c["elasticity"], c["decay_rate"] + c["stock_effect"]
        cycle = np.log1p(k * quantity / (k * left + base)) / k
        stock = left + (k * left + base) * cycle * growth_area(k * cycle)
        results = {
            "quantity": quantity,
            "price": price,
            "end_stock": left,
            "cycle_time": cycle,
            "orders": 1 / cycle,
            "average_stock": stock,
            "peak_stock": left + quantity,
        }
        return results, {
            "margin": -(price - c["unit_cost"]) * (base + c["stock_effect"] * stock),
            "ordering": c["order_cost"] / cycle,
            "holding": c["holding_cost"] * stock,
            "decay": c["decay_rate"] * (c["unit_cost"] + c["disposal_cost"]) * stock,
        }


class MultiWarehouse(Model):
    """The decisions are weights, by which each location shares out its lot."""

    name = "multi_warehouse"
    own = (Own("warehouse_capacity", "stock", "capacity", each=True),)
    positive = ()

    def draw(self, data):
        place = np.arange(data.size) // data.random.integers(2, 5)
        return {
            "location": np.array([f"L{number}" for number in place]),
            "holding_cost": data.about(5, 20),
            "decay_rate": data.within(0.02, 0.5),
            "lot_size": data.about(500, 60000)[place],
            "shortage_cost": data.about(1, 200)[place],
        }

    def decisions(self, c):
        return [Decision(np.full(len(c["item"]), 0.5), high=1.0, positive=False)]

    def read(self, c, plan):
        return [plan["stock"] / c["lot_size"]]

    def outcome(self, c, options, x):
        together = c["location"][:, None] == c["location"]
        lot, rate = c["lot_size"], c["decay_rate"]
        stock = lot * x[0] / (x[0] @ together)
        waits_for = ((1 - rate) * stock) @ np.tril(together, -1)
        lost = rate * stock
        return {"stock": stock}, {
            "holding": c["holding_cost"] * stock * (waits_for + (1 - rate**2) * stock / 2) / lot,
            "shortage": c["shortage_cost"] * lost * (lost @ together) / (2 * lot),
        }


class DiscountEoq(Model):
    name = "discount_eoq"
    own = (Own("investment", "sum(lot_value)", "budget"),)

    def options(self, random):
        return {"discount": "all_units" if random.random() < 0.6 else "incremental"}

    def draw(self, data):
        c = {
            "demand": data.about(200, 3000),
            "order_cost": data.about(20, 200),
            "unit_cost": data.about(5, 80),
            "holding_rate": data.within(0.05, 0.4),
        }
        first = rounded(self.decisions(c)[0].usual * data.within(0.3, 3))
        return c | {
            "break_1": first,
            "break_2": rounded(first * data.within(1.5, 4)),
            "share_1": 1 - data.within(0.002, 0.05),
            "share_2": 1 - data.within(0.051, 0.1),
        }

    def decisions(self, c):
        return [Decision(eoq(c, c["holding_rate"] * c["unit_cost"]))]

    def jumps(self, c):
        return np.array([c["break_1"], c["break_2"]])

    def prices(self, c):
        return c["unit_cost"] * np.array([np.ones(len(c["item"])), c["share_1"], c["share_2"]])

    def tables(self, c):
        breaks = {
            "item": np.tile(c["item"], 2),
            "min_quantity": self.jumps(c).ravel(),
            "unit_cost": self.prices(c)[1:].ravel(),
        }
        return {"price_breaks": pd.DataFrame(breaks)}

    def outcome(self, c, options, x):
        (quantity,) = x
        value = c["unit_cost"] * quantity
        for start, change in zip(self.jumps(c), np.diff(self.prices(c), axis=0), strict=True):
            cheaper = quantity - start * (options["discount"] == "incremental")
            value = value + change * cheaper * (snapped(quantity, start) >= start)
        results = lot_results(c, quantity) | {"lot_value": value, "unit_price": value / quantity}
        return results, {
            "purchases": value * results["orders"],
            "ordering": c["order_cost"] * results["orders"],
            "holding": c["holding_rate"] * value / 2,
        }


class JointReplenishment(Model):
    """A supplier's cycle is the first decision of its first item."""

    name = "joint_replenishment"
    own = MultiItemEoq.own

    def options(self, random):
        return {"multiples": "whole" if random.random() < 0.7 else "powers_of_two"}

    def draw(self, data):
        supplier = data.random.integers(2, size=data.size)
        return {
            "supplier": np.array(["North", "South"])[supplier],
            "delivery_cost": rounded(data.random.uniform(20, 300, 2))[supplier],
            "demand": data.within(50, 5000),
            "order_cost": data.within(5, 60),
            "holding_cost": data.within(1, 12),
            "unit_cost": data.about(5, 80),
        }

    def decisions(self, c):
        together = c["supplier"][:, None] == c["supplier"]
        fixed = c["delivery_cost"] + c["order_cost"] @ together
        cycle = np.sqrt(2 * fixed / ((c["holding_cost"] * c["demand"]) @ together))
        alone = eoq(c, c["holding_cost"]) / c["demand"]
        return [Decision(cycle), Decision(np.maximum(alone / cycle, 1), low=1.0)]

    def allowed(self, c, options):
        values = Multiples(1.0) if options["multiples"] == "whole" else 2.0 ** np.arange(40)
        return {(1, item): values for item in range(len(c["item"]))}

    def read(self, c, plan):
        return [plan["base_cycle"], plan["multiple"]]

    def outcome(self, c, options, x):
        leader = (c["supplier"][:, None] == c["supplier"]).argmax(axis=1)
        cycle, multiple = x[0][:, leader], x[1]
        results = lot_results(c, c["demand"] * multiple * cycle)
        return results | {"multiple": multiple, "base_cycle": cycle}, {
            "deliveries": c["delivery_cost"] / cycle * (leader == np.arange(len(leader))),
            "ordering": c["order_cost"] * results["orders"],
            "holding": c["holding_cost"] * results["average_stock"],
        }


@np.errstate(all="ignore")
def loss(x, spread):
    """E(X − x)⁺, for a normal X of mean 0."""
    z = x / spread
    found = spread * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - x * ndtr(-z)
    return np.where(spread > 0, found, np.maximum(-x, 0))


@np.errstate(all="ignore")
def second_loss(x, spread):
    """E[((X − x)⁺)²]/2."""
    return (np.where(spread > 0, spread**2 * ndtr(-x / spread), 0) - x * loss(x, spread)) / 2


@np.errstate(all="ignore")
def chance_of_enough(x, spread, size):
    """P(X ≤ x). As the manual says, with no spread a tiny share of `size` is not short."""
    return np.where(spread > 0, ndtr(x / spread), x >= -ON_JUMP * size)


class ReorderPoint(Model):
    name = "reorder_point"
    own = (Own("investment", "sum(unit_cost * average_stock)", "budget"),)
    signed = ("reorder_point", "safety_stock", "peak_stock")

    def draw(self, data):
        demand = data.about(200, 3000)
        c = {
            "demand": demand,
            "demand_sd": rounded(demand * data.within(0.02, 0.2)),
            "lead_time": data.within(0.02, 0.3),
            "order_cost": data.about(20, 200),
            "holding_cost": data.about(1, 12),
            "unit_cost": data.about(5, 80),
            **data.optional(shortage_cost=data.about(0.5, 10)),
        }
        if data.random.random() < 0.7:
            c["backorder_cost"] = rounded(c["holding_cost"] * data.within(2, 30))
        return c

    def spread(self, c):
        return c["demand_sd"] * np.sqrt(c["lead_time"])

    def decisions(self, c):
        lot, spread = eoq(c, c["holding_cost"]), self.spread(c)
        usual = np.where(spread > 0, spread, lot / 4)
        return [Decision(lot), Decision(usual, low=-np.inf, positive=False)]

    def read(self, c, plan):
        return [plan["quantity"], plan["safety_stock"]]

    def outcome(self, c, options, x):
        quantity, safety = x
        spread = self.spread(c)
        low, high = safety, safety + quantity
        waiting = (second_loss(low, spread) - second_loss(high, spread)) / quantity
        short = (loss(low, spread) - loss(high, spread)) / quantity
        results = lot_results(c, quantity) | {
            "safety_stock": safety,
            "reorder_point": safety + c["demand"] * c["lead_time"],
            "peak_stock": safety + quantity,
            "average_stock": (second_loss(-high, spread) - second_loss(-low, spread)) / quantity,
            "average_backorders": waiting,
            "fill_rate": (loss(-high, spread) - loss(-low, spread)) / quantity,
            "service_level": chance_of_enough(safety, spread, quantity),
        }
        return results, {
            "ordering": c["order_cost"] * results["orders"],
            "holding": c["holding_cost"] * results["average_stock"],
            "backorders": filled(c, "backorder_cost", 0) * waiting,
            "shortages": filled(c, "shortage_cost", 0) * c["demand"] * short,
        }


class Newsvendor(Model):
    name = "newsvendor"
    own = MultiItemEoq.own
    positive = ()
    signed = ("fill_rate",)

    def draw(self, data):
        demand, cost = data.about(50, 500), data.about(5, 80)
        return {
            "demand": demand,
            "demand_sd": rounded(demand * data.within(0.25, 0.5)),
            "unit_cost": cost,
            "shortage_cost": rounded(cost * data.within(1.1, 4)),
            "leftover_cost": rounded(cost * (data.within(0.4, 1.5) - 1)),
        }

    def decisions(self, c):
        most = c["demand"] + np.where(c["demand_sd"] > 0, 3 * c["demand_sd"], c["demand"])
        return [Decision(c["demand"], positive=False, most_drawn=most)]

    def outcome(self, c, options, x):
        (quantity,) = x
        spare, spread = quantity - c["demand"], c["demand_sd"]
        left, short = loss(-spare, spread), loss(spare, spread)
        results = {
            "quantity": quantity,
            "leftover": left,
            "shortage": short,
            "fill_rate": 1 - short / c["demand"],
            "service_level": chance_of_enough(spare, spread, c["demand"]),
        }
        return results, {
            "purchases": c["unit_cost"] * quantity,
            "leftovers": c["leftover_cost"] * left,
            "shortages": c["shortage_cost"] * short,
        }


def with_dip(model):
    """The model as `dip.py` changes it: the average stock dips around the lot `dip_at`."""

    class Changed(type(model)):
        extend = str(Path(__file__).with_name("dip.py"))

        def outcome(self, c, options, x):
            results, terms = super().outcome(c, options, x)
            factor = 1 - c["dip"] * np.exp(-((4 * (results["quantity"] / c["dip_at"] - 1)) ** 2))
            results["average_stock"] = results["average_stock"] * factor
            return results, terms | {n: terms[n] * factor for n in {"holding", "decay"} & {*terms}}

    return Changed()


MODELS = {
    model.name: model
    for model in (
        MultiItemEoq(),
        StorageEoq(),
        DeterioratingEoq(),
        DisplayPricing(),
        MultiWarehouse(),
        DiscountEoq(),
        JointReplenishment(),
        ReorderPoint(),
        Newsvendor(),
    )
}
