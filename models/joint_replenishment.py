"""Items that share their supplier's deliveries, under an investment limit.

minimize    Σ over suppliers of  (S + Σ s/k)/T + (T/2)·Σ h·D·k
subject to  Σ  C·Q  ≤  R,      Q = D·k·T,      k = 1, 2, 3, ...

A supplier delivers every T, and an item comes with every k-th delivery.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import reduce

import numpy as np
import pyomo.core as pyo

from lotwise import InputError
from lotwise.modelling import Data, Doubt, Expr, Input, Item, M, Result, start_at, stock_results

INPUTS = (
    Input("demand", "D", "units per period", at_least=0, idle_at_zero=True),
    Input("order_cost", "s", "money per order", at_least=0),
    Input(
        "delivery_cost",
        "S",
        "money per delivery",
        at_least=0,
        same_within="supplier",
        headers="delivery fee|charge, major|joint|shared order|ordering|setup cost, major cost, "
        "Liefer Kosten|Pauschale, frais|coût livraison, costo|coste|custo entrega",
    ),
    Input(
        "holding_cost",
        "h",
        "money per unit per period",
        at_least=0,
        otherwise="unit_cost * holding_rate",
    ),
    Input("unit_cost", "C", "money per unit", at_least=0, optional=True),
    Input(
        "holding_rate", "i", "share of value per period", at_least=0, usually_below=1, optional=True
    ),
    Input(
        "supplier",
        unit="name",
        text=True,
        groups="SUPPLIERS",
        optional=True,
        headers="vendor, supplier|vendor name|id|code, Lieferant, fournisseur, "
        "proveedor, fornecedor",
    ),
    Input("budget", "R", "money", at_least=0, capacity_of="investment", needs=("unit_cost",)),
)
OPTIONS = {"multiples": ("whole", "powers_of_two")}
RESULTS = (
    *stock_results(quantity="Q"),
    Result("multiple", "deliveries per order", symbol="k", idle=None, at_least=1),
    Result("base_cycle", "periods", symbol="T", idle=None, at_least=0),
)
ITEMWISE = True


def build(data: Data) -> pyo.ConcreteModel:
    m = data.new_model()
    supplied = data.groups("supplier")
    m.delivery_cycle = pyo.Var(m.SUPPLIERS, domain=pyo.PositiveReals)
    if data.options["multiples"] == "whole":
        m.multiple = pyo.Var(m.ITEMS, domain=pyo.PositiveIntegers, initialize=1)
    else:
        # Over ITEMS itself, it would be listed in the plan.
        m.doublings = pyo.Var(data.items, domain=pyo.NonNegativeIntegers, initialize=1)
        m.multiple = pyo.Expression(m.ITEMS, rule=lambda m, i: data.call("exp2", m.doublings[i]))

    @m.Expression(m.ITEMS)
    def base_cycle(m: M, i: Item) -> Expr:
        return m.delivery_cycle[data.group("supplier", i)]

    @m.Expression(m.ITEMS)
    def cycle_time(m: M, i: Item) -> Expr:
        return m.multiple[i] * m.base_cycle[i]

    @m.Expression(m.ITEMS)
    def quantity(m: M, i: Item) -> Expr:
        return m.demand[i] * m.cycle_time[i]

    @m.Expression(m.ITEMS)
    def orders(m: M, i: Item) -> Expr:
        return 1 / m.cycle_time[i]

    @m.Expression(m.ITEMS)
    def average_stock(m: M, i: Item) -> Expr:
        return m.quantity[i] / 2

    @m.Expression(m.ITEMS)
    def peak_stock(m: M, i: Item) -> Expr:
        return m.quantity[i]

    @m.Expression()
    def deliveries(m: M) -> Expr:
        return sum(m.delivery_cost[supplied[g][0]] / m.delivery_cycle[g] for g in m.SUPPLIERS)

    @m.Expression()
    def ordering(m: M) -> Expr:
        return sum(m.order_cost[i] * m.orders[i] for i in m.ITEMS)

    @m.Expression()
    def holding(m: M) -> Expr:
        return sum(m.holding_cost[i] * m.average_stock[i] for i in m.ITEMS)

    m.cost = pyo.Objective(expr=m.deliveries + m.ordering + m.holding)

    if data.has("budget"):

        @m.Constraint()
        def investment(m: M) -> Expr:
            return sum(m.unit_cost[i] * m.quantity[i] for i in m.ITEMS) <= m.budget

    @m.Expression(m.SUPPLIERS)
    def full_delivery_cost(m: M, g: str) -> Expr:
        return m.delivery_cost[supplied[g][0]] + sum(m.order_cost[i] for i in supplied[g])

    @m.Expression(m.SUPPLIERS)
    def holding_growth(m: M, g: str) -> Expr:
        return sum(m.holding_cost[i] * m.demand[i] for i in supplied[g])

    start_at(m.delivery_cycle, common_cycle)
    return m


def common_cycle(m: M, g: str) -> Expr:
    """The best cycle if every item came with every delivery."""
    return pyo.sqrt(2 * m.full_delivery_cost[g] / m.holding_growth[g])


def doubts(data: Data) -> Iterator[Doubt]:
    yield Doubt(
        "delivery_cost",
        data.columns["delivery_cost"] == 0,
        "delivery_cost is 0, so the supplier's items gain nothing by coming together, and no "
        "cycle is short enough to be the best.",
    )


def decisions(data: Data, plan: dict, rounding: dict) -> dict[str, np.ndarray]:
    """For `check`: each T and k behind a plan's columns, with k whole if their rounding allows.

    Where the plan gives neither, T is the supplier's shortest cycle.
    """
    demand, supplier = data.columns["demand"], data.group_numbers("supplier")
    none = np.full(len(demand), np.nan)
    plan, rounding = defaultdict(lambda: none, plan), defaultdict(lambda: none, rounding)

    def least(values: np.ndarray) -> np.ndarray:
        """For each item, among those of its supplier."""
        found = np.full(supplier.max() + 1, np.nan)
        np.fmin.at(found, supplier, values)
        return found[supplier]

    def first_given(*choices: np.ndarray) -> np.ndarray:
        return reduce(lambda a, b: np.where(np.isnan(a), b, a), choices)

    cycles = {name: plan[name] / demand for name in ("quantity", "peak_stock")}
    cycles |= {"cycle_time": plan["cycle_time"], "orders": 1 / plan["orders"]}
    cycles |= {"average_stock": 2 * plan["average_stock"] / demand}
    cycle, k, base = first_given(*cycles.values()), plan["multiple"], plan["base_cycle"]
    guess = first_given(least(base), least(cycle / k), least(cycle))
    k = first_given(k, np.maximum(np.round(cycle / guess), 1))
    if len(lacking := np.flatnonzero(~(guess * k > 0) | (cycle <= 0))):
        raise InputError(
            f'give item "{data.items[lacking[0]]}" a quantity or a cycle_time above 0, or its '
            "multiple and base_cycle."
        )

    # Each cell puts T in a range, and the narrowest has the most digits.
    reads = {name: values / k for name, values in cycles.items()} | {"base_cycle": base}
    middle = np.array(list(reads.values()))
    half = middle * np.array([rounding[name] / plan[name] + 1e-12 for name in reads])
    low, high = np.fmax.reduce(middle - half), np.fmin.reduce(middle + half)
    finest = least(np.fmin.reduce(np.where(half == least(np.fmin.reduce(half)), middle, np.nan)))
    agreed = -least(-low) <= least(high)
    T = np.where(agreed, np.clip(finest, -least(-low), least(high)), guess)
    k = np.where((low > T) | (high < T), first_given(cycle / T, k), k)
    leaders = np.unique(supplier, return_index=True)[1]
    return {"delivery_cycle": T[leaders], "multiple": k, "doublings": np.log2(k)}


def stock_cycle(item: dict[str, float], options: dict[str, str]) -> dict[str, list]:
    """For reports: (time, units) over one cycle."""
    return {"stock": [(0, item["quantity"]), (item["cycle_time"], 0)]}
