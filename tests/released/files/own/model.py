"""Cycle times for stock that shrinks, in a store with a shelf.

minimize    Σ  O/T + h·D·T·exprel2(θT)
subject to  Σ  D·T·exprel(θT)  ≤  B
"""

import pyomo.core as pyo

from lotwise.modelling import (
    STOCK_RESULTS,
    Data,
    Expr,
    Input,
    Item,
    M,
    Result,
    declare_convex,
    may_run_away,
    part_of_model,
    report_as,
    start_at,
)
from lotwise.modelling.growth import exprel_values

INPUTS = (
    Input("demand", "D", "units per period", at_least=0, idle_at_zero=True),
    Input("order_cost", "O", "money per order", above=0),
    Input("unit_cost", "c", "money per unit", above=0, optional=True),
    Input("holding_cost", "h", "money per unit per period", at_least=0, otherwise="unit_cost / 4"),
    Input("shrinkage", "θ", "share per period", at_least=0, at_most=5, usually_below=1),
    Input("longest", "L", "periods", above=0, default=2),
    Input("aisle", text=True, optional=True),
    Input("room", "B", "units", at_least=0, capacity_of="display", needs=("unit_cost",)),
)
OPTIONS = {"shrink": ("yes", "no")}
RESULTS = (*STOCK_RESULTS, Result("value", "money", idle=0.0, only_with="unit_cost"))
ITEMWISE = False


def build(data: Data) -> pyo.ConcreteModel:
    m = data.new_model()
    m.cycle_time = pyo.Var(m.ITEMS, domain=pyo.PositiveReals)
    shrinks = data.options["shrink"] == "yes"
    assert sorted(i for group in data.groups("aisle").values() for i in group) == sorted(data.items)
    assert data.having("unit_cost") == [i for i in data.items if data.has("unit_cost", i)]

    @m.Expression(m.ITEMS)
    def quantity(m: M, i: Item) -> Expr:
        growth = data.exprel(m.shrinkage[i] * m.cycle_time[i]) if shrinks else 1
        return m.demand[i] * m.cycle_time[i] * growth

    @m.Expression(m.ITEMS)
    def average_stock(m: M, i: Item) -> Expr:
        growth = data.exprel2(m.shrinkage[i] * m.cycle_time[i]) if shrinks else 1 / 2
        return m.demand[i] * m.cycle_time[i] * growth

    m.orders = pyo.Expression(m.ITEMS, rule=lambda m, i: 1 / m.cycle_time[i])
    m.peak_stock = pyo.Expression(m.ITEMS, rule=lambda m, i: m.quantity[i])
    m.value = pyo.Expression(m.ITEMS, rule=lambda m, i: m.unit_cost[i] * m.quantity[i])
    m.ordering = pyo.Expression(expr=sum(m.order_cost[i] * m.orders[i] for i in m.ITEMS))
    m.holding = pyo.Expression(expr=sum(m.holding_cost[i] * m.average_stock[i] for i in m.ITEMS))
    m.cost = pyo.Objective(expr=m.ordering + m.holding)
    m.fresh = pyo.Constraint(m.ITEMS, rule=lambda m, i: m.cycle_time[i] <= m.longest[i])
    part_of_model(m.fresh)
    if data.has("room"):
        m.shelf = pyo.Constraint(expr=sum(m.quantity[i] for i in m.ITEMS) <= m.room)
        report_as(m.shelf, "display")

    declare_convex(m.quantity, m.average_stock)
    may_run_away(m.cycle_time, where=lambda m, i: -m.holding_cost[i], because="Stock is free.")
    start_at(m.cycle_time, lambda m, i: (m.order_cost[i] / m.holding_cost[i] / m.demand[i]) ** 0.5)
    return m


def stock_cycle(item, options):
    rate, length = item["shrinkage"] * (options["shrink"] == "yes"), item["cycle_time"]
    left = [length * step / 10 for step in range(10, -1, -1)]
    return {"stock": [(length - u, item["demand"] * u * exprel_values(rate * u)) for u in left]}
