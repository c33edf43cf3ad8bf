"""Taking Pyomo objectives and constraints apart, for both routes."""

from collections.abc import Iterator
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import numeric_expr as ne
from pyomo.core.expr import relational_expr as re
from pyomo.core.expr.numvalue import is_potentially_variable, native_numeric_types

from lotwise.modelling.hints import hints_of


def signed_parts(expr: Any, sign: float = 1.0) -> Iterator[tuple[float, Any]]:
    """The parts of a sum, each with its sign. Named Expressions stay whole."""
    waiting = [(sign, expr)]  # no recursion: Pyomo nests a sum of Params as deep as it is long
    while waiting:
        sign, part = waiting.pop()
        if isinstance(part, ne.SumExpression):
            waiting += [(sign, arg) for arg in reversed(part.args)]
        elif isinstance(part, ne.NegationExpression):
            waiting.append((-sign, part.args[0]))
        else:
            yield sign, part


def is_named(expr: Any) -> bool:
    return type(expr) not in native_numeric_types and expr.is_named_expression_type()


def objective_terms(objective: Any) -> Iterator[tuple[str, float, Any]]:
    """Each part of the objective under the name of its Expression, or as "other"."""
    hints = hints_of(objective.model())
    parts = list(signed_parts(objective.expr))
    rest = "other" if any(is_named(part) for _, part in parts) else objective.local_name
    for sign, part in parts:
        yield (hints.label(part.parent_component()) if is_named(part) else rest), sign, part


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
