"""Lot sizing where the decay rate theta is a decision, and less decay costs more to hold."""

import pyomo.core as pyo

from lotwise.modelling import Input

INPUTS = tuple(map(Input, ("order", "spoil", "hold", "chill", "bend", "floor")))
OPTIONS = {"form": ("quotient", "expanded", "mirrored", "exprel")}


def build(data):
    m, form = data.new_model(), data.options["form"]
    m.theta = pyo.Var(m.ITEMS, bounds=lambda m, i: (m.floor[i], 1))
    m.T = pyo.Var(m.ITEMS, domain=pyo.PositiveReals)

    def cost(i):
        rate, T = 1 - m.theta[i] if form == "mirrored" else m.theta[i], m.T[i]
        unit = 100 * (m.hold[i] + m.spoil[i] * rate + m.chill[i] * (1 - rate) ** m.bend[i])
        if form == "exprel":
            return m.order[i] / T + unit * T * data.exprel2(rate * T)
        if form == "expanded":
            each = unit / (T * rate**2)
            return m.order[i] / T + each * pyo.exp(rate * T) - each - unit / rate
        return (m.order[i] + unit * (pyo.exp(rate * T) - 1 - rate * T) / rate**2) / T

    m.quantity = pyo.Expression(m.ITEMS, rule=lambda m, i: 100 * m.T[i])
    m.cost = pyo.Objective(expr=sum(map(cost, m.ITEMS)))
    return m
