"""A whole Pyomo model as the text of an .nl or a .gms file."""

import io
import re
from typing import Any

import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr.numeric_expr import Expr_ifExpression, MaxExpression, MinExpression
from pyomo.core.expr.numvalue import is_potentially_variable, native_types
from pyomo.repn.plugins.gams_writer import ProblemWriter_gams
from pyomo.repn.plugins.nl_writer import NLWriter

from lotwise.dag import Memo, fold
from lotwise.modelling.hints import add_component, hints_of
from lotwise.modelling.terms import is_named, value_of


def _refuse(model: Any, kinds: tuple[type, ...], what: str) -> None:
    """A rule's kinks and jumps are rows and binaries by now. Those of `[replace]` are not."""

    def operands(part: Any) -> Any:
        plain = type(part) in native_types or is_named(part) or not part.is_expression_type()
        return () if plain else part.args

    def holds(part: Any, inner: list[bool]) -> bool:
        return any(inner) or (issubclass(type(part), kinds) and not part.is_fixed())

    seen = Memo()
    for entry in model.component_data_objects(pyo.Expression):
        if fold(entry.expr, holds, seen, operands):
            name = hints_of(model).label(entry.parent_component())
            raise ValueError(f"{name} has {what}. Move that into a cost or a limit.")


def as_nl(model: Any) -> str:
    """With each variable and limit named in a comment, and none presolved away."""
    _refuse(model, (MaxExpression, MinExpression), "a min or a max")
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
    _refuse(model, (MaxExpression, MinExpression, Expr_ifExpression), "a min, a max or an `if`")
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
