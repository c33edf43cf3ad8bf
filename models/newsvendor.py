"""One order for a season with uncertain demand, under a budget.

minimize    Σ  c·x + h·E(x − X)⁺ + v·E(X − x)⁺
subject to  Σ  c·x  ≤  R,      x ≥ 0

Demand X is normal with mean μ and spread σ, and is not cut off at 0. h is below 0 where leftovers
can be sold off, and v includes the revenue that is lost.
"""

from collections.abc import Iterator

import numpy as np
import pyomo.core as pyo

from lotwise.modelling import (
    Data,
    Doubt,
    Expr,
    Input,
    Item,
    M,
    Result,
    is_one_between,
    is_positive_part,
    just_below,
    part_of_model,
    start_at,
)

INPUTS = (
    Input("demand", "μ", "units per period", at_least=0, idle_at_zero=True),
    Input("demand_sd", "σ", "units per period", at_least=0, zero_differs=True, time_power=-0.5),
    Input("unit_cost", "c", "money per unit", at_least=0),
    Input("shortage_cost", "v", "money per unit short", at_least=0),
    Input("leftover_cost", "h", "money per unit left", above="-shortage_cost"),
    Input("budget", "R", "money", at_least=0, capacity_of="investment"),
)
RESULTS = (
    Result("quantity", "units", symbol="x", at_least=0),
    Result("fill_rate", "share of demand", idle=None),
    Result("service_level", "share of seasons", idle=None, at_least=0),
    Result("leftover", "units", at_least=0),
    Result("shortage", "units", at_least=0),
)
ITEMWISE = True
PERIOD = "the season"


def build(data: Data) -> pyo.ConcreteModel:
    m = data.new_model()
    m.CERTAIN = pyo.Set(initialize=[i for i in data.items if data.is_zero("demand_sd", i)])
    m.quantity = pyo.Var(m.ITEMS, domain=pyo.NonNegativeReals)
    m.unmet = pyo.Var(m.CERTAIN, domain=pyo.NonNegativeReals)  # (μ − x)⁺, which has a kink

    def z(i: Item) -> Expr:
        return (m.quantity[i] - m.demand[i]) / m.demand_sd[i]

    @m.Expression(m.ITEMS)
    def shortage(m: M, i: Item) -> Expr:
        return m.unmet[i] if i in m.CERTAIN else m.demand_sd[i] * data.call("normal_loss", z(i))

    @m.Expression(m.ITEMS)
    def leftover(m: M, i: Item) -> Expr:
        return m.quantity[i] - m.demand[i] + m.shortage[i]

    @m.Expression(m.ITEMS)
    def fill_rate(m: M, i: Item) -> Expr:
        return 1 - m.shortage[i] / m.demand[i]

    if data.is_ruled("service_level"):
        add_step_of_service(m)

    @m.Expression(m.ITEMS)
    def service_level(m: M, i: Item) -> Expr:
        if i not in m.CERTAIN:
            return data.call("normal_cdf", z(i))
        if data.is_ruled("service_level"):
            return m.enough[i]
        return data.call("step", m.quantity[i] / m.demand[i] - 1)

    @m.Expression()
    def purchases(m: M) -> Expr:
        return sum(m.unit_cost[i] * m.quantity[i] for i in m.ITEMS)

    @m.Expression()
    def leftovers(m: M) -> Expr:
        return sum(m.leftover_cost[i] * m.leftover[i] for i in m.ITEMS)

    @m.Expression()
    def shortages(m: M) -> Expr:
        return sum(m.shortage_cost[i] * m.shortage[i] for i in m.ITEMS)

    m.cost = pyo.Objective(expr=m.purchases + m.leftovers + m.shortages)

    if data.has("budget"):
        m.investment = pyo.Constraint(expr=m.purchases <= m.budget)

    @m.Constraint(m.CERTAIN)
    def demand_is_met_or_not(m: M, i: Item) -> Expr:
        return m.quantity[i] + m.unmet[i] >= m.demand[i]

    part_of_model(m.demand_is_met_or_not)
    is_positive_part(m.unmet, lambda m, i: m.demand[i] - m.quantity[i])
    start_at(m.quantity, lambda m, i: m.demand[i])
    start_at(m.unmet, lambda m, i: m.demand[i] / 10)
    return m


def add_step_of_service(m: M) -> None:
    """With no spread, the service level jumps from 0 to 1 at x = μ. A rule on it needs a binary."""
    m.enough = pyo.Var(m.CERTAIN, domain=pyo.Binary, initialize=1)

    @m.Constraint(m.CERTAIN)
    def covered(m: M, i: Item) -> Expr:
        return m.quantity[i] >= m.enough[i] * m.demand[i]

    @m.Constraint(m.CERTAIN)
    def not_covered(m: M, i: Item) -> Expr:
        return (1 - m.enough[i]) * m.quantity[i] <= just_below(m.demand[i])

    part_of_model(m.covered)
    part_of_model(m.not_covered)
    is_one_between(m.enough, lambda m, i: (m.demand[i], m.quantity[i], np.inf))


def doubts(data: Data) -> Iterator[Doubt]:
    given = data.columns
    yield Doubt(
        "demand_sd",
        given["demand_sd"] > given["demand"] / 2,
        "demand_sd is more than half the demand, so the normal curve is a poor fit: it gives "
        "demand below 0 more than once in 50 seasons.",
    )
    yield Doubt(
        "shortage_cost",
        given["shortage_cost"] <= given["unit_cost"],
        "shortage_cost is no more than unit_cost, so the item never pays. It should include the "
        "revenue that is lost, and not only the margin.",
    )
