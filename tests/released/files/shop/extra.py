import pyomo.environ as pyo


def extend(model):
    model.paired = pyo.Constraint(expr=model.cycle_time["007"] == model.cycle_time["C"])
    model.lot_cap = pyo.Constraint(expr=model.quantity["B"] <= model.most)
