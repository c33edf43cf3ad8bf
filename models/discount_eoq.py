"""Order quantities with price breaks, under an investment limit.

minimize    Σ  D·(K + V(Q))/Q + i·V(Q)/2 + h·Q/2
subject to  Σ  V(Q)  ≤  R

V(Q) is the price of a lot. Tier t runs from break b_t to the next, at the price c_t; tier 0 has
the list price. With all-units discounts V = c_t·Q. With incremental ones the units below each
break keep their own price, so V = c_t·Q + Σ_{u ≤ t} (c_{u−1} − c_u)·b_u.
"""

import math

import pyomo.core as pyo

from lotwise.modelling import (
    Data,
    Expr,
    Input,
    Item,
    M,
    Result,
    Rows,
    is_one_between,
    just_below,
    part_of_model,
    start_at,
    stock_results,
)

INPUTS = (
    Input("demand", "D", "units per period", at_least=0, idle_at_zero=True),
    Input("order_cost", "K", "money per order", at_least=0),
    Input("unit_cost", "c", "money per unit", at_least=0),
    Input(
        "holding_rate", "i", "share of value per period", at_least=0, usually_below=1, optional=True
    ),
    Input(
        "holding_cost",
        "h",
        "money per unit per period",
        at_least=0,
        optional=True,
        needed_without="holding_rate",
    ),
    Input("budget", "R", "money", at_least=0, capacity_of="investment"),
)
TABLES = (
    Rows(
        "price_breaks",
        (
            Input(
                "min_quantity",
                "b",
                "units",
                at_least=0,
                headers="min|minimum|from|break|breakpoint|threshold qty|units, moq, breakpoint, "
                "min|minimum order qty, from, price break, Mindest|Staffel|ab Menge, ab, "
                "quantité min|minimum|minimale, seuil, cantidad|quantidade mínima, desde",
                possible_headers="qty, min, break, Staffel",
            ),
            Input("unit_cost", "c", "money per unit", at_least=0),
        ),
        steps="min_quantity",
        usually_falls="unit_cost",
    ),
)
OPTIONS = {"discount": ("all_units", "incremental")}
RESULTS = (
    *stock_results(quantity="Q", cycle_time="T"),
    Result("lot_value", "money per order", symbol="V", at_least=0),
    Result("unit_price", "money per unit", idle=None, at_least=0),
)
ITEMWISE = True


def build(data: Data) -> pyo.ConcreteModel:
    m = data.new_model()
    last = {i: len(data.rows("price_breaks", i)) for i in data.items}
    m.DISCOUNTED = pyo.Set(initialize=[i for i in data.items if last[i]])
    m.TIERS = pyo.Set(
        initialize=[(i, t) for i in m.DISCOUNTED for t in range(last[i] + 1)], dimen=2
    )
    m.quantity = pyo.Var(m.ITEMS, domain=pyo.PositiveReals)
    m.tier = pyo.Var(m.TIERS, domain=pyo.Binary)

    def start(i: Item, t: int) -> Expr:
        if t > last[i]:
            return math.inf
        return m.price_breaks.min_quantity[i, t] if t else 0

    def price(i: Item, t: int) -> Expr:
        return m.price_breaks.unit_cost[i, t] if t else m.unit_cost[i]

    def tiers(i: Item) -> list[tuple[int, Expr]]:
        """Each tier, with 1 if the order lies in it and else 0."""
        return [(t, m.tier[i, t]) for t in range(last[i] + 1)] if last[i] else [(0, 1)]

    def surcharges(i: Item) -> list[tuple[Expr, Expr]]:
        """What the units below each tier cost beyond its price, and again the 1 or 0."""
        if data.options["discount"] == "all_units":
            return []
        drops = [(price(i, t - 1) - price(i, t)) * start(i, t) for t, _ in tiers(i)[1:]]
        return [(sum(drops[:t]), chosen) for t, chosen in tiers(i)[1:]]

    @m.Expression(m.ITEMS)
    def cycle_time(m: M, i: Item) -> Expr:
        return m.quantity[i] / m.demand[i]

    @m.Expression(m.ITEMS)
    def orders(m: M, i: Item) -> Expr:
        return m.demand[i] / m.quantity[i]

    @m.Expression(m.ITEMS)
    def average_stock(m: M, i: Item) -> Expr:
        return m.quantity[i] / 2

    @m.Expression(m.ITEMS)
    def peak_stock(m: M, i: Item) -> Expr:
        return m.quantity[i]

    @m.Expression(m.ITEMS)
    def lot_value(m: M, i: Item) -> Expr:
        by_unit = sum(price(i, t) * (chosen * m.quantity[i]) for t, chosen in tiers(i))
        return by_unit + sum(s * chosen for s, chosen in surcharges(i))

    @m.Expression(m.ITEMS)
    def unit_price(m: M, i: Item) -> Expr:
        by_unit = sum(price(i, t) * chosen for t, chosen in tiers(i))
        return by_unit + sum(s * (chosen / m.quantity[i]) for s, chosen in surcharges(i))

    @m.Expression()
    def purchases(m: M) -> Expr:
        return sum(m.demand[i] * m.unit_price[i] for i in m.ITEMS)

    @m.Expression()
    def ordering(m: M) -> Expr:
        return sum(m.order_cost[i] * m.orders[i] for i in m.ITEMS)

    @m.Expression()
    def holding(m: M) -> Expr:
        on_value = sum(m.holding_rate[i] * m.lot_value[i] / 2 for i in data.having("holding_rate"))
        on_units = sum(m.holding_cost[i] * m.average_stock[i] for i in data.having("holding_cost"))
        return on_value + on_units

    m.cost = pyo.Objective(expr=m.purchases + m.ordering + m.holding)

    @m.Constraint(m.DISCOUNTED)
    def one_tier(m: M, i: Item) -> Expr:
        return sum(chosen for _, chosen in tiers(i)) == 1

    @m.Constraint(m.DISCOUNTED)
    def tier_starts(m: M, i: Item) -> Expr:
        return sum(start(i, t) * chosen for t, chosen in tiers(i)[1:]) <= m.quantity[i]

    @m.Constraint(m.DISCOUNTED)
    def tier_ends(m: M, i: Item) -> Expr:
        """The last tier has no end."""
        ends = sum(just_below(start(i, t + 1)) * chosen for t, chosen in tiers(i)[:-1])
        return (1 - m.tier[i, last[i]]) * m.quantity[i] <= ends

    for physics in (m.one_tier, m.tier_starts, m.tier_ends):
        part_of_model(physics)

    def within_tier(m: M, index: tuple[Item, int]) -> tuple[Expr, Expr, Expr]:
        i, t = index
        return start(i, t), m.quantity[i], start(i, t + 1)

    is_one_between(m.tier, within_tier)

    if data.has("budget"):

        @m.Constraint()
        def investment(m: M) -> Expr:
            return sum(m.lot_value[i] for i in m.ITEMS) <= m.budget

    def list_price_eoq(m: M, i: Item) -> Expr:
        holding = m.holding_cost[i] if data.has("holding_cost", i) else 0
        holding += m.holding_rate[i] * m.unit_cost[i] if data.has("holding_rate", i) else 0
        return pyo.sqrt(2 * m.order_cost[i] * m.demand[i] / holding)

    start_at(m.quantity, list_price_eoq)
    start_at(m.tier, lambda m, index: 1 / (last[index[0]] + 1))
    return m


def stock_cycle(item: dict[str, float], options: dict[str, str]) -> dict[str, list]:
    """For reports: (time, units) over one cycle."""
    return {"stock": [(0, item["quantity"]), (item["cycle_time"], 0)]}
