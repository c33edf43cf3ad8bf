"""Items that share their supplier's deliveries, under an investment limit.

minimize    Σ over suppliers of  (S + Σ s/k)/T + (T/2)·Σ h·D·k
subject to  Σ  C·Q  ≤  R,      Q = D·k·T,      k = 1, 2, 3, ...

A supplier delivers every T, and an item comes with every k-th delivery.
"""

import pyomo.core as pyo

from lotwise.modelling import Data, Expr, Input, Item, M, Result, start_at, stock_results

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


def stock_cycle(item: dict[str, float], options: dict[str, str]) -> dict[str, list]:
    """For reports: (time, units) over one cycle."""
    return {"stock": [(0, item["quantity"]), (item["cycle_time"], 0)]}
