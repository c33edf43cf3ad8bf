"""A whole Pyomo model as the text of an .nl or a .gms file."""

import io
import re
from typing import Any

import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.repn.plugins.gams_writer import ProblemWriter_gams
from pyomo.repn.plugins.nl_writer import NLWriter

from lotwise.modelling.hints import add_component, hints_of
from lotwise.modelling.terms import value_of


def as_nl(model: Any) -> str:
    """With each variable and limit named in a comment, and none presolved away."""
    text = io.StringIO()
    options = {"symbolic_solver_labels": True, "linear_presolve": False, "scale_model": False}
    NLWriter().write(model, text, io.StringIO(), io.StringIO(), **options)
    return text.getvalue()


def stages_as_variables(model: Any) -> None:
    """GAMS has no named expressions, and written out, each Runge-Kutta step would multiply the
    length of the formula. So each stage becomes a variable, with the equation that defines it."""
    if not (name := hints_of(model).stages):
        return
    stages = model.component(name)
    levels = add_component(model, "stage", pyo.Var(list(stages)), "stock")
    rows = add_component(model, "stage_is", pyo.Constraint(list(stages)), "stock")
    for key, stage in stages.items():
        if is_potentially_variable(stage.expr):
            levels[key].set_value(value_of(stage.expr), skip_validation=True)
            rows[key] = levels[key] == stage.expr
            stage.expr = levels[key]
        else:
            stage.expr = pyo.value(stage.expr)


def as_gms(model: Any) -> str:
    stages_as_variables(model)
    labels: dict[int, str] = {}

    def label(entry: Any) -> str:
        """Numbered, so that it is unique and no keyword; then as much of the name as GAMS takes."""
        if id(entry) not in labels:
            words = "_".join(re.findall(r"[A-Za-z0-9]+", entry.name))
            kind = "x" if entry.is_variable_type() else "e"
            labels[id(entry)] = f"{kind}{len(labels) + 1}_{words}"[:55]
        return labels[id(entry)]

    text = io.StringIO()
    # It would log a line per item on the bound of 1e100 that GAMS needs for a whole number.
    with LoggingIntercept(module="pyomo.core"):
        ProblemWriter_gams()(model, text, lambda _: True, {"labeler": label})
    return text.getvalue()
