"""Each supplier's cycle, and each item's carrier.

minimize    Σ over suppliers  S/T  +  Σ over items  (h·D·T/2 + fee/T + rate·D)
"""

import pyomo.core as pyo

from lotwise.modelling import Input, Result, Rows, part_of_model

INPUTS = (
    Input("demand", "D", "units per period", above=0),
    Input("holding_cost", "h", "money per unit per period", above=0),
    Input("supplier", text=True, groups="SUPPLIERS"),
    Input("delivery_cost", "S", "money per delivery", above=0, same_within="supplier"),
)
TABLES = (Rows("carriers", (Input("fee", at_least=0), Input("rate", at_least=0))),)
RESULTS = (Result("quantity", "units per order"), Result("carrier"))
ITEMWISE = True


def build(data):
    m = data.new_model()  # also the Set SUPPLIERS, and the Block carriers with its Set ROWS
    supplied, offer = data.groups("supplier"), m.carriers
    m.cycle = pyo.Var(m.SUPPLIERS, domain=pyo.PositiveReals, initialize=0.1)
    m.uses = pyo.Var(offer.ROWS, domain=pyo.Binary)

    def cycle_of(i):
        return m.cycle[data.group("supplier", i)]

    def chosen(i, value):
        return sum(m.uses[i, k] * value(k) for k in data.rows("carriers", i))

    m.quantity = pyo.Expression(m.ITEMS, rule=lambda m, i: m.demand[i] * cycle_of(i))
    m.carrier = pyo.Expression(m.ITEMS, rule=lambda m, i: chosen(i, lambda k: k))
    m.one_carrier = pyo.Constraint(m.ITEMS, rule=lambda m, i: chosen(i, lambda k: 1) == 1)
    part_of_model(m.one_carrier)

    m.deliveries = pyo.Expression(
        expr=sum(m.delivery_cost[supplied[g][0]] / m.cycle[g] for g in m.SUPPLIERS)
    )
    m.holding = pyo.Expression(expr=sum(m.holding_cost[i] * m.quantity[i] / 2 for i in m.ITEMS))
    m.freight = pyo.Expression(
        expr=sum(
            m.uses[i, k] * (offer.fee[i, k] / cycle_of(i) + offer.rate[i, k] * m.demand[i])
            for i, k in offer.ROWS
        )
    )
    m.cost = pyo.Objective(expr=m.deliveries + m.holding + m.freight)
    return m
