"""Taking Pyomo objectives and constraints apart, for both routes."""

import math
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import relational_expr as re
from pyomo.core.expr.numvalue import is_potentially_variable

from lotwise.modelling.terms import is_named, objective_terms, signed_parts, value_of

__all__ = ["comparisons", "is_named", "is_strictly_positive", "objective_terms", "signed_parts"]


def comparisons(constraint: Any) -> list[tuple[Any, str, Any]]:
    """(used, sense, capacity), with the variables on the left if only one side has any."""
    expr = constraint.expr
    if isinstance(expr, re.RangedExpression):
        low, body, high = expr.args
        if constraint.equality:
            return [(body, "==", high)]
        return [*_at_most(low, body), *_at_most(body, high)]
    left, right = expr.args
    if not isinstance(expr, re.EqualityExpression):
        return _at_most(left, right)
    return [(right, "==", left) if _only_right_decides(left, right) else (left, "==", right)]


def _at_most(left: Any, right: Any) -> list[tuple[Any, str, Any]]:
    if _is_open(left, -math.inf) or _is_open(right, math.inf):
        return []
    return [(right, ">=", left) if _only_right_decides(left, right) else (left, "<=", right)]


def _only_right_decides(left: Any, right: Any) -> bool:
    return bool(is_potentially_variable(right) and not is_potentially_variable(left))


def _is_open(end: Any, infinity: float) -> bool:
    """Whether a side is absent or infinite. A Param with no value is left to be reported later."""
    if end is None or is_potentially_variable(end):
        return end is None
    try:
        return bool(value_of(end) == infinity)
    except Exception:  # an ExternalFunction is the user's own code
        return False


def label_of(index: Any) -> str | None:
    if isinstance(index, tuple):
        return ", ".join(map(str, index))
    return None if index in (None, "") else str(index)


def is_strictly_positive(variable: Any) -> bool:
    """Pyomo's Piecewise declares its weights PositiveReals, but most of them must be 0."""
    positive = variable.domain is pyo.PositiveReals
    return positive and not isinstance(variable.parent_block().parent_component(), pyo.Piecewise)
