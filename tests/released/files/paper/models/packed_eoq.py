"""Order quantities where a fuller store costs more per unit.

minimize    Σ  O·D/Q + h·(Q/2)^1.5
subject to  Σ  Q  ≤  B
"""

import pyomo.core as pyo

from lotwise.modelling import Data, Expr, Input, Item, M, Result, start_at

INPUTS = (
    Input("demand", "D", "units per period", at_least=0, idle_at_zero=True),
    Input("order_cost", "O", "money per order", at_least=0),
    Input("holding_cost", "h", "money per unit^1.5 per period", above=0),
    Input("room", "B", "units", at_least=0, capacity_of="store"),
)
RESULTS = (Result("quantity", "units per order"), Result("orders", "orders per period"))
ITEMWISE = True


def build(data: Data) -> pyo.ConcreteModel:
    m = data.new_model()  # the set ITEMS, and a Param for each input
    m.quantity = pyo.Var(m.ITEMS, domain=pyo.PositiveReals)

    @m.Expression(m.ITEMS)
    def orders(m: M, i: Item) -> Expr:
        return m.demand[i] / m.quantity[i]

    m.ordering = pyo.Expression(expr=sum(m.order_cost[i] * m.orders[i] for i in m.ITEMS))
    m.holding = pyo.Expression(
        expr=sum(m.holding_cost[i] * (m.quantity[i] / 2) ** 1.5 for i in m.ITEMS)
    )
    m.cost = pyo.Objective(expr=m.ordering + m.holding)
    if data.has("room"):
        m.store = pyo.Constraint(expr=sum(m.quantity[i] for i in m.ITEMS) <= m.room)

    start_at(m.quantity, lambda m, i: (m.order_cost[i] * m.demand[i] / m.holding_cost[i]) ** 0.4)
    return m
