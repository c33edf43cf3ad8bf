import pyomo.environ as pyo


def extend(model):
    @model.Constraint(model.ITEMS)
    def top(m, i):
        given = m.stock[i] + m.t[i] * m.integral[i] + m.diff[i] + m.span[i]
        return m.quantity[i] + m.on_hand[i] <= given + 100 * m.review_period[i]

    model.pair = pyo.Constraint(expr=model.quantity["A"] >= model.quantity["B"])
