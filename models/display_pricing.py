"""Price and shelf stock, where stock on display lifts demand (Goyal and Pandey, equations 1 to 4).

maximize    Σ  (P − c)(α + β·Ī) − K/T − h·Ī − θ(c + s)·Ī
subject to  Σ  space·I(0)  ≤  B,      c ≤ P ≤ max_price,      Y ≥ 0

Demand is α + β·I with α = x·P^(−r). Stock falls from I(0) to Y over a cycle T. With k = θ + β:

I(0) = (Y + α/k)·e^(kT) − α/k,      Ī = [ (Y + α/k)(e^(kT) − 1)/k − αT/k ] / T
"""

import pyomo.core as pyo

from lotwise.modelling import (
    Data,
    Expr,
    Input,
    Item,
    M,
    Result,
    may_run_away,
    report_as,
    start_at,
    stock_results,
)
from lotwise.modelling.growth import exprel_values

INPUTS = (
    Input("order_cost", "K", "money per order", at_least=0),
    Input("unit_cost", "c", "money per unit", above=0),
    Input("holding_cost", "h", "money per unit per period", at_least=0, time_power=-1),
    Input(
        "decay_rate", "θ", "share of stock per period", at_least=0, usually_below=1, time_power=-1
    ),
    Input(
        "disposal_cost",
        "s",
        "money per unit lost; below 0 for salvage",
        at_least="-unit_cost",
        headers="scrap cost",
        possible_headers="waste cost",
    ),
    Input(
        "demand_scale",
        "x",
        "units per period at a price of 1",
        at_least=0,
        idle_at_zero=True,
        time_power=-1,
    ),
    Input("elasticity", "r", "none", at_least=0, headers="price elasticity"),
    Input("stock_effect", "β", "sales per unit on display per period", at_least=0, time_power=-1),
    Input(
        "max_price",
        unit="money per unit",
        at_least="unit_cost",
        optional=True,
        headers="maximum price, price cap, price ceiling",
    ),
    Input("space", unit="space per unit", at_least=0, default=1),
    Input("display_capacity", "B", "space", at_least=0, capacity_of="display"),
)
RESULTS = (
    Result("price", "money per unit", symbol="P", idle=None),
    *stock_results(quantity="Q", cycle_time="T"),
    Result("end_stock", "units", symbol="Y"),
)
ITEMWISE = True


def build(data: Data) -> pyo.ConcreteModel:
    m = data.new_model()
    m.price = pyo.Var(m.ITEMS, domain=pyo.PositiveReals, bounds=lambda m, i: (m.unit_cost[i], None))
    m.cycle_time = pyo.Var(m.ITEMS, domain=pyo.PositiveReals)
    m.end_stock = pyo.Var(m.ITEMS, domain=pyo.NonNegativeReals)

    def k(i: Item) -> Expr:
        return m.decay_rate[i] + m.stock_effect[i]

    @m.Expression(m.ITEMS)
    def base_demand(m: M, i: Item) -> Expr:
        return m.demand_scale[i] * m.price[i] ** -m.elasticity[i]

    # I(0) − Y and Ī as above, arranged so that they hold at k = 0 too.
    @m.Expression(m.ITEMS)
    def quantity(m: M, i: Item) -> Expr:
        Y, T = m.end_stock[i], m.cycle_time[i]
        return (k(i) * Y + m.base_demand[i]) * T * data.exprel(k(i) * T)

    @m.Expression(m.ITEMS)
    def average_stock(m: M, i: Item) -> Expr:
        Y, T = m.end_stock[i], m.cycle_time[i]
        return Y + (k(i) * Y + m.base_demand[i]) * T * data.exprel2(k(i) * T)

    @m.Expression(m.ITEMS)
    def peak_stock(m: M, i: Item) -> Expr:
        return m.end_stock[i] + m.quantity[i]

    @m.Expression(m.ITEMS)
    def orders(m: M, i: Item) -> Expr:
        return 1 / m.cycle_time[i]

    @m.Expression()
    def margin(m: M) -> Expr:
        return sum(
            (m.price[i] - m.unit_cost[i])
            * (m.base_demand[i] + m.stock_effect[i] * m.average_stock[i])
            for i in m.ITEMS
        )

    @m.Expression()
    def ordering(m: M) -> Expr:
        return sum(m.order_cost[i] * m.orders[i] for i in m.ITEMS)

    @m.Expression()
    def holding(m: M) -> Expr:
        return sum(m.holding_cost[i] * m.average_stock[i] for i in m.ITEMS)

    @m.Expression()
    def decay(m: M) -> Expr:
        return sum(loss(m, i) * m.average_stock[i] for i in m.ITEMS)

    m.profit = pyo.Objective(expr=m.margin - m.ordering - m.holding - m.decay, sense=pyo.maximize)

    if data.has("display_capacity"):

        @m.Constraint()
        def shelf(m: M) -> Expr:
            return sum(m.space[i] * m.peak_stock[i] for i in m.ITEMS) <= m.display_capacity

        report_as(m.shelf, "display")

    if data.has("max_price"):

        @m.Constraint(data.having("max_price"))
        def price_cap(m: M, i: Item) -> Expr:
            return m.price[i] <= m.max_price[i]

    def gain_per_unit_shown(m: M, i: Item) -> Expr:
        """The paper's Δ₁ − Δ₂ at the highest price."""
        if not data.has("max_price", i):
            return m.stock_effect[i]
        top_margin = m.max_price[i] - m.unit_cost[i]
        return top_margin * m.stock_effect[i] - m.holding_cost[i] - loss(m, i)

    may_run_away(
        m.price,
        where=lambda m, i: m.stock_effect[i],
        because="The demand that displayed stock brings (stock_effect) does not fall with price, "
        "so profit grows with price for ever. Give max_price.",
    )
    may_run_away(
        m.end_stock,
        where=gain_per_unit_shown,
        because="Each unit on display earns more than it costs to keep. Give display_capacity.",
    )
    start_at(m.price, lambda m, i: 1.5 * m.unit_cost[i])
    start_at(m.cycle_time, rough_cycle)
    start_at(m.end_stock, lambda m, i: rough_demand(m, i) * rough_cycle(m, i) / 4)
    return m


def loss(m: M, i: Item) -> Expr:
    """θ(c + s): what decay costs per unit of stock and period."""
    return m.decay_rate[i] * (m.unit_cost[i] + m.disposal_cost[i])


def rough_demand(m: M, i: Item) -> Expr:
    return m.demand_scale[i] * (1.5 * m.unit_cost[i]) ** -m.elasticity[i]


def rough_cycle(m: M, i: Item) -> Expr:
    """The EOQ cycle at that demand, cut short so that kT stays below 2."""
    eoq_orders = pyo.sqrt(
        rough_demand(m, i) * (m.holding_cost[i] + loss(m, i)) / (2 * m.order_cost[i])
    )
    return 1 / (eoq_orders + (m.decay_rate[i] + m.stock_effect[i]) / 2)


def stock_cycle(item: dict[str, float], options: dict[str, str]) -> dict[str, list]:
    """For reports: (time, units) over one cycle, from an item's inputs and results."""
    Y, T, k = item["end_stock"], item["cycle_time"], item["decay_rate"] + item["stock_effect"]
    alpha = item["demand_scale"] * item["price"] ** -item["elasticity"]
    left = [T * step / 100 for step in range(100, -1, -1)]
    return {"stock": [(T - u, Y + (k * Y + alpha) * u * exprel_values(k * u)) for u in left]}
