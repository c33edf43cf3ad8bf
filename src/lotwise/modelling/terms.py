"""The terms of a Pyomo objective, and the parts of any sum."""

from collections.abc import Iterator
from typing import Any

from pyomo.core.expr import numeric_expr as ne
from pyomo.core.expr.numvalue import native_types

from lotwise.dag import fold
from lotwise.modelling.hints import hints_of


def signed_parts(expr: Any, sign: float = 1.0) -> list[tuple[float, Any]]:
    """The parts of a sum, each with its sign. Named Expressions stay whole."""
    waiting = [(sign, expr)]  # no recursion: Pyomo nests a sum of Params as deep as it is long
    parts: list[tuple[float, Any]] = []
    opened: dict[int, tuple[float, Any]] = {}
    while waiting:
        sign, part = waiting.pop()
        if id(part) in opened:
            # A recurrence, which written out could double with each step: open one level only.
            sign, outermost = next(iter(opened.values()))
            return [(sign, arg) for arg in outermost.args]
        if isinstance(part, ne.SumExpression):
            opened[id(part)] = sign, part
            waiting += [(sign, arg) for arg in reversed(part.args)]
        elif isinstance(part, ne.NegationExpression):
            waiting.append((-sign, part.args[0]))
        else:
            parts.append((sign, part))
    return parts


def value_of(expr: Any) -> Any:
    """As Pyomo's `value`, which works a shared part out anew for each use. None if it has none."""

    def operands(part: Any) -> Any:
        return part.args if type(part) not in native_types and part.is_expression_type() else ()

    def value(part: Any, inner: list[Any]) -> Any:
        if type(part) in native_types:
            return part
        if any(found is None for found in inner):
            return None
        return part._apply_operation(inner) if inner else part(exception=False)

    return fold(expr, value, operands=operands)


def is_named(expr: Any) -> bool:
    """Whether it is an Expression of the model's, and so has a name."""
    named = type(expr) not in native_types and expr.is_named_expression_type()
    return named and hasattr(expr, "parent_component")


def _is_nothing(part: Any) -> bool:
    return (type(part) in native_types or part.is_constant()) and value_of(part) == 0


def objective_terms(objective: Any) -> Iterator[tuple[str, float, Any]]:
    """Each part of the objective under the name of its Expression, or as "other"."""
    hints = hints_of(objective.model())
    parts = [pair for pair in signed_parts(objective.expr) if not _is_nothing(pair[1])]
    rest = "other" if any(is_named(part) for _, part in parts) else objective.local_name
    for sign, part in parts:
        yield (hints.label(part.parent_component()) if is_named(part) else rest), sign, part
