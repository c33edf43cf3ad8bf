"""Pyomo expressions to `Node`s. The same walk serves a prototype item and a whole model."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr as ne
from pyomo.core.expr.numvalue import native_numeric_types

from lotwise.errors import InputError
from lotwise.functions import FUNCTIONS
from lotwise.modelling.hints import Hints
from lotwise.program.from_pyomo.parts import signed_parts
from lotwise.program.node import Column, Node, Operand, call, stack

WIDE = 12  # a sum over more variables is kept as one quantity, so no Hessian goes dense


class Translator:
    """`leaf` gives the operand for each Var and Param, and for each expression that `is_leaf`."""

    def __init__(
        self,
        leaf: Callable[[Any], Operand],
        hints: Hints,
        is_leaf: Callable[[Any], bool] = lambda _: False,
    ) -> None:
        self.leaf, self.is_leaf, self.convex = leaf, is_leaf, hints.convex
        self.calls = {id(spelt.expression): spelt for spelt in hints.calls}
        self._done: dict[int, tuple[Any, Operand]] = {}

    def __call__(self, expr: Any) -> Operand:
        if type(expr) in native_numeric_types:
            return np.float64(expr)
        if id(expr) not in self._done:
            # The expression is kept too, so that its id is not given to another.
            self._done[id(expr)] = expr, self._translate(expr)
        return self._done[id(expr)][1]

    def _translate(self, expr: Any) -> Operand:
        if expr is None:
            raise InputError("The model has an Expression with no value.")
        if not expr.is_expression_type() or self.is_leaf(expr):
            return self.leaf(expr)
        if spelt := self.calls.get(id(expr)):
            return call(spelt.function, self(spelt.argument))
        if isinstance(expr, ne.SumExpression):
            return add(
                [self(part) if sign > 0 else -self(part) for sign, part in signed_parts(expr)]
            )
        args = [self(arg) for arg in expr.args]
        if expr.is_named_expression_type():
            vouched = self.convex and expr.parent_component().name in self.convex
            return Node("convex", (args[0],)) if vouched and isinstance(args[0], Node) else args[0]
        match expr:
            case ne.ProductExpression():
                return args[1] * args[0] if isinstance(args[1], Node) else args[0] * args[1]
            case ne.DivisionExpression():
                return args[0] / args[1]
            case ne.PowExpression():
                return args[0] ** args[1]
            case ne.NegationExpression():
                return -args[0]
            case ne.UnaryFunctionExpression() if expr.getname() in FUNCTIONS:
                return call(expr.getname(), args[0])
            case ne.MaxExpression() | ne.MinExpression() if not any(
                isinstance(a, Node) for a in args
            ):
                return reduce(
                    np.maximum if isinstance(expr, ne.MaxExpression) else np.minimum, args
                )
        raise InputError(
            f"The model uses {expr.getname()}, which is not smooth. Ipopt needs derivatives: "
            "write it with + - * / **, sqrt, exp and log."
        )


def add(args: list[Operand]) -> Operand:
    nodes = [arg for arg in args if isinstance(arg, Node)]
    numbers = [arg for arg in args if not isinstance(arg, Node)]
    constant = [sum(numbers)] if numbers else []
    if not nodes:
        return sum(constant, np.float64(0))
    if len(nodes) > WIDE and _is_wide(nodes):
        total = _as_total(nodes)
        return total + constant[0] if constant else total
    return Node("add", (*nodes, *constant))


def _as_total(nodes: list[Node]) -> Operand:
    leaf = nodes[0]
    while leaf.args:
        leaf = next(arg for arg in leaf.args if isinstance(arg, Node))
    if not np.ndim(leaf.index):
        return Column(1, stack((0, node) for node in nodes)).pick(0)
    each = np.arange(len(leaf.index))  # on the vector route, a sum for each element
    return Column(len(each), tuple((each, node) for node in nodes)).pick(each)


def _is_wide(nodes: list[Node]) -> bool:
    seen, leaves, waiting = set(), 0, list(nodes)
    while waiting and leaves <= WIDE:
        node = waiting.pop()
        if isinstance(node, Node) and id(node) not in seen:
            seen.add(id(node))
            leaves += not node.args
            waiting += node.args
    return leaves > WIDE
