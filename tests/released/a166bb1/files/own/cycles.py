"""One cycle for each supplier, which a plan gives in days."""

import pyomo.core as pyo

from lotwise.modelling import Input

INPUTS = (
    Input("demand", above=0),
    Input("holding_cost", above=0),
    Input("supplier", text=True, groups="SUPPLIERS"),
    Input("delivery_cost", above=0, same_within="supplier"),
)


def build(data):
    m = data.new_model()
    supplied = data.groups("supplier")
    m.cycle = pyo.Var(m.SUPPLIERS, domain=pyo.PositiveReals, initialize=0.1)
    m.days = pyo.Expression(m.ITEMS, rule=lambda m, i: 365 * m.cycle[data.group("supplier", i)])
    m.quantity = pyo.Expression(m.ITEMS, rule=lambda m, i: m.demand[i] * m.days[i] / 365)
    m.deliveries = pyo.Expression(
        expr=sum(m.delivery_cost[supplied[g][0]] / m.cycle[g] for g in m.SUPPLIERS)
    )
    m.holding = pyo.Expression(expr=sum(m.holding_cost[i] * m.quantity[i] / 2 for i in m.ITEMS))
    m.cost = pyo.Objective(expr=m.deliveries + m.holding)
    return m


def decisions(data, plan, rounding):
    firsts = [data.items.index(items[0]) for items in data.groups("supplier").values()]
    return {"cycle": plan["days"][firsts] / 365}
