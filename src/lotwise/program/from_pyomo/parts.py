"""Taking Pyomo objectives and constraints apart, for both routes."""

from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import relational_expr as re
from pyomo.core.expr.numvalue import is_potentially_variable

from lotwise.modelling.terms import is_named, objective_terms, signed_parts

__all__ = ["comparisons", "is_named", "is_strictly_positive", "objective_terms", "signed_parts"]


def comparisons(constraint: Any) -> list[tuple[Any, str, Any]]:
    """(used, sense, capacity), with the variables on the left if only one side has any."""
    expr = constraint.expr
    if isinstance(expr, re.RangedExpression):
        low, body, high = expr.args
        if constraint.equality:
            return [(body, "==", high)]
        ends = ((">=", low, constraint.has_lb()), ("<=", high, constraint.has_ub()))
        return [(body, sense, end) for sense, end, given in ends if given]
    if not (constraint.has_lb() or constraint.has_ub()):
        return []
    left, right = expr.args
    equal = isinstance(expr, re.EqualityExpression)
    if is_potentially_variable(right) and not is_potentially_variable(left):
        return [(right, "==" if equal else ">=", left)]
    return [(left, "==" if equal else "<=", right)]


def is_strictly_positive(variable: Any) -> bool:
    return variable.domain is pyo.PositiveReals
