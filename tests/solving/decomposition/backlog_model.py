"""Pricing with Weibull decay and partial backlogging: stock lasts for t1, and a shortage for t2."""

import numpy as np
import pyomo.core as pyo

from lotwise.modelling import Input

INPUTS = tuple(map(Input, ("a", "b", "k", "c", "h", "s", "g", "alpha", "beta", "delta")))
OPTIONS = {"decay": ("weibull", "constant"), "times": ("phases", "ends")}

_nodes, _weights = np.polynomial.legendre.leggauss(8)
GAUSS = list(zip(((_nodes + 1) / 2).tolist(), (_weights / 2).tolist(), strict=True))
SQUARED = [(u * u, 2 * u * w) for u, w in GAUSS]


def build(data):
    m = data.new_model()
    m.p = pyo.Var(m.ITEMS, bounds=lambda m, i: (0, m.a[i] / m.b[i]))
    m.t1 = pyo.Var(m.ITEMS, domain=pyo.PositiveReals)
    if phases := data.options["times"] == "phases":
        m.t2 = pyo.Var(m.ITEMS, domain=pyo.NonNegativeReals)
    else:
        m.T = pyo.Var(m.ITEMS, domain=pyo.PositiveReals)
        m.order = pyo.Constraint(m.ITEMS, rule=lambda m, i: m.t1[i] <= m.T[i])

    def profit(i):
        p, t1, t2 = m.p[i], m.t1[i], m.t2[i] if phases else m.T[i] - m.t1[i]
        c, g, alpha, beta, delta = m.c[i], m.g[i], m.alpha[i], m.beta[i], m.delta[i]
        d, E = m.a[i] - m.b[i] * p, data.exprel(-delta * t2)
        W = sum(w * u * pyo.exp(-delta * t2 * u) for u, w in GAUSS)
        if data.options["decay"] == "constant":
            J, H = data.exprel(alpha * t1), data.exprel2(alpha * t1)
        else:
            J = sum(w * pyo.exp(alpha * v**beta * t1**beta) for v, w in SQUARED)
            H = sum(
                w * k * y * pyo.exp(alpha * (y**beta - (v * y) ** beta) * t1**beta)
                for y, w in SQUARED
                for v, k in SQUARED
            )
        per_cycle = (
            *(p * d * t1, p * d * t2 * E, -m.k[i], -c * d * t1 * J, -c * (t2 * E) * d),
            *(-m.h[i] * d * t1**2 * H, -m.s[i] * W * t2**2 * d, g * d * t1, g * d * t2 * E),
        )
        return sum(term / (t1 + t2 if phases else m.T[i]) for term in per_cycle) - g * d

    m.quantity = pyo.Expression(m.ITEMS, rule=lambda m, i: (m.a[i] - m.b[i] * m.p[i]) * m.t1[i])
    m.profit = pyo.Objective(expr=sum(map(profit, m.ITEMS)), sense=pyo.maximize)
    return m
