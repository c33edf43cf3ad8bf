import pyomo.environ as pyo


def extend(model):
    model.paired = pyo.Constraint(expr=model.cycle_time["Milk"] == model.cycle_time["Butter"])
    model.lot_cap = pyo.Constraint(expr=model.quantity["Milk"] <= model.most)
    model.hired = pyo.Var(bounds=(0, 50), initialize=1)
    model.space = pyo.Constraint(
        expr=sum(model.volume[i] * model.peak_stock[i] for i in model.ITEMS) <= 15 + model.hired
    )
    model.hire = pyo.Expression(expr=45 * model.hired)
    model.cost.expr = model.cost.expr + model.hire
