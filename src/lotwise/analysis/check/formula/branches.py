"""Which side of each `if` an optimum takes, in the case's rules and in the formulas."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from lotwise.analysis.check.formula.optimum import AtOptimum
from lotwise.analysis.check.formula.read import Formula
from lotwise.dag import fold
from lotwise.rules.tree import OVER_ITEMS, Expr, TextTest

Branch = tuple[str, bool]
"""A test as it was written, and whether it is true."""


def branches_taken(scope: AtOptimum, formulas: list[Formula]) -> dict[Branch, Expr]:
    """Each side that some item takes, with its test. An `if` on a side not taken takes none."""
    found: dict[Branch, Expr] = {}
    for expr, within, covered in _rules(scope, formulas):
        nodes: list[Expr] = []
        fold(expr, lambda node, _, nodes=nodes: nodes.append(node))  # type: ignore[misc]
        reached = {id(expr): covered}
        for node in reversed(nodes):
            here = reached.get(id(node), covered & False)
            sides = [covered & here.any() if node.op in OVER_ITEMS else here] * len(node.args)
            if node.op == "if":
                test = within.column(node.args[0])
                sides[1:] = here & (test == 1), here & (test == 0)
                for value, items in zip((True, False), sides[1:], strict=True):
                    if items.any() and _can_vary(node.args[0]):
                        found[node.value, value] = node.args[0]
            for arg, items in zip(node.args, sides, strict=True):
                reached[id(arg)] = reached.get(id(arg), False) | items
    return found


def _rules(
    scope: AtOptimum, formulas: list[Formula]
) -> Iterator[tuple[Expr, AtOptimum, np.ndarray]]:
    """Each formula that bears on the verdict, the scope of its sums, and the items it covers."""
    case, derived, every = scope.case, scope.columns.derived, np.ones(scope.size, dtype=bool)
    for rule in case.rules:
        if rule not in case.measures:
            within = copy(scope)
            within.group = rule.group + 1
            yield from ((expr, within, rule.group >= 0) for expr in rule.exprs)
    yield from ((formula.both, scope, every) for formula in formulas)
    waiting = [*case.columns, *case.scalars, *(n for f in formulas for n in f.both.names())]
    for name in (seen := list(dict.fromkeys(waiting))):
        if name in derived and name not in (inner := derived[name].names()):
            yield derived[name], scope, every
            seen += [other for other in inner if other not in seen]


def _can_vary(test: Expr) -> bool:
    """No variation changes text."""
    names = test.names()
    return not names or not all(isinstance(name, TextTest) for name in names)
