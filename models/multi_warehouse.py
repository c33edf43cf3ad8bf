"""One lot shared between warehouses where it decays (Guha and Singh, equation 5).

minimize    Σ over locations of
            (1/Q)·[ Σ_w A_w·( s_w·Σ_{u before w} (1 − θ_u)·s_u + (1 − θ_w²)·s_w²/2 )
                    + (D/2)·(Σ_w θ_w·s_w)² ]
subject to  Σ_w s_w = Q at each location,      0 ≤ s_w ≤ capacity_w

A row is a warehouse. Those of a location empty from its last row to its first.
"""

import pyomo.core as pyo

from lotwise.modelling import Data, Expr, Input, Item, M, Result, start_at

INPUTS = (
    Input("holding_cost", "A", "money per unit per period", at_least=0, time_power=-1),
    Input("decay_rate", "θ", "share of the stock lost", at_least=0, at_most=1),
    Input(
        "lot_size",
        "Q",
        "units",
        at_least=0,
        idle_at_zero=True,
        same_within="location",
        possible_headers="batch size",
    ),
    Input(
        "shortage_cost",
        "D",
        "money per unit short per period",
        at_least=0,
        same_within="location",
        time_power=-1,
        headers="stockout cost, stock out cost",
        possible_headers="backorder cost, penalty cost",
    ),
    Input(
        "location",
        unit="name",
        text=True,
        groups="LOCATIONS",
        optional=True,
        possible_headers="site, region, city",
    ),
    Input("capacity", unit="units", at_least=0, optional=True),
)
RESULTS = (Result("stock", "units", symbol="s"),)
GROUPWISE = "location"


def build(data: Data) -> pyo.ConcreteModel:
    rows = data.groups("location")
    neighbours = {w: group for group in rows.values() for w in group}
    m = data.new_model()
    m.stock = pyo.Var(m.ITEMS, domain=pyo.NonNegativeReals)

    def sold_before(w: Item) -> Expr:
        """The good units that other warehouses give out while this one waits."""
        earlier = neighbours[w][neighbours[w].index(w) + 1 :]
        return sum((1 - m.decay_rate[u]) * m.stock[u] for u in earlier)

    @m.Expression()
    def holding(m: M) -> Expr:
        return sum(
            m.holding_cost[w]
            * (m.stock[w] * sold_before(w) + (1 - m.decay_rate[w] ** 2) * m.stock[w] ** 2 / 2)
            / m.lot_size[w]
            for w in m.ITEMS
        )

    @m.Expression()
    def shortage(m: M) -> Expr:
        return sum(
            m.shortage_cost[group[0]]
            * sum(m.decay_rate[w] * m.stock[w] for w in group) ** 2
            / (2 * m.lot_size[group[0]])
            for group in rows.values()
        )

    m.cost = pyo.Objective(expr=m.holding + m.shortage)

    @m.Constraint(m.LOCATIONS)
    def allocation(m: M, location: str) -> Expr:
        return sum(m.stock[w] for w in rows[location]) == m.lot_size[rows[location][0]]

    if data.has("capacity"):

        @m.Constraint(data.having("capacity"))
        def warehouse_capacity(m: M, w: Item) -> Expr:
            return m.stock[w] <= m.capacity[w]

    start_at(m.stock, lambda m, w: m.lot_size[w] / len(neighbours[w]))
    return m


def group_cycle(rows: dict[str, dict[str, float]], options: dict[str, str]) -> dict[str, list]:
    """For reports: (share of the cycle, units) at one location. Equation (5) prices these areas.

    A warehouse waits, gives out its good units, and then discards the decayed ones.
    """
    curves, now = {}, 0.0
    for name, w in reversed(rows.items()):
        s, lost, Q = w["stock"], w["decay_rate"] * w["stock"], w["lot_size"]
        end = now + (s - lost) / Q
        curves[f"stock in {name}"] = [(0, s), (now, s), (end, lost), (end, 0), (1, 0)]
        now = end
    return {**curves, "shortage": [(0, 0), (now, 0), (1, -Q * (1 - now))]}
