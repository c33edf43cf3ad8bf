"""Pyomo expressions to `Node`s. The same walk serves a prototype item and a whole model."""

from collections import deque
from collections.abc import Callable, Generator
from functools import cache, reduce
from itertools import pairwise
from operator import is_
from typing import Any, TypeAlias

import numpy as np
from pyomo.core.expr import logical_expr as le
from pyomo.core.expr import numeric_expr as ne
from pyomo.core.expr import relational_expr as re
from pyomo.core.expr.numvalue import native_logical_types, native_numeric_types, native_types
from pyomo.core.expr.template_expr import GetAttrExpression, GetItemExpression

from lotwise.clock import tick
from lotwise.errors import InputError
from lotwise.functions import FUNCTIONS
from lotwise.modelling.hints import Hints
from lotwise.modelling.snapshot import Snapshot
from lotwise.modelling.terms import is_named, signed_parts
from lotwise.program.from_pyomo.kinds import NotItemwiseError
from lotwise.program.from_pyomo.switches import Switches
from lotwise.program.node import (
    MAX_INLINE_TERMS,
    Node,
    Operand,
    add,
    advanced,
    call,
    limit_size,
    walk,
)

MAX_RECURRENCE_LAG = 8  # a long sum is compared with this many earlier ones, to find a recurrence
Steps: TypeAlias = Generator[Any, Operand, Operand]
"""A translation that yields each subexpression and is sent its result, in place of recursion."""


class Translator:
    """`leaf` gives the operand for each Var and Param, and for each expression that `is_leaf`.

    A test becomes 1 where it holds and 0 elsewhere. Without `switches`, it may hold only data.
    """

    def __init__(
        self,
        leaf: Callable[[Any], Operand],
        hints: Hints,
        is_leaf: Callable[[Any], bool] = lambda _: False,
        switches: Switches | None = None,
    ) -> None:
        self.leaf, self.is_leaf, self.hints = leaf, is_leaf, hints
        self._changed = cache(Snapshot.changes)
        self.calls = {id(spelt.expression): spelt for spelt in hints.calls}
        self.steps = {id(level): (equation, values) for level, equation, values in hints.steps}
        self._switches = switches
        self.only_reported = False
        """Whether all rows are done. A step that no row holds needs no binary."""
        # Each expression is kept with its operand, so that Python cannot reuse its id.
        self._done: dict[int, tuple[Any, Operand]] = {}
        self._long_sums: dict[tuple, deque] = {}
        self._recurrent: set[int] = set()

    @property
    def switches(self) -> Switches:
        if self._switches is None:
            raise NotItemwiseError("the model has a kink or a jump")
        return self._switches

    def __call__(self, expr: Any) -> Operand:
        begun: list[tuple[Any, Steps]] = []
        met: set[int] = set()
        while True:
            if (value := self._leaf_or_known(expr)) is None:
                if id(expr) in met:  # it is met again inside its own translation
                    name = next(part.name for part, _ in reversed(begun) if is_named(part))
                    raise InputError(f"The Expression {name} is defined in terms of itself.")
                met.add(id(expr))
                begun.append((expr, self._translate(expr)))
            while begun:
                try:
                    expr = begun[-1][1].send(value)
                    break
                except StopIteration as finished:
                    value, whole = limit_size(finished.value), begun.pop()[0]
                    self._done[id(whole)] = whole, value
            else:
                return value

    def _leaf_or_known(self, expr: Any) -> Operand | None:
        if type(expr) in native_numeric_types or type(expr) in native_logical_types:
            return np.float64(expr)
        if id(expr) not in self._done:
            tick()
            if expr is None:
                raise InputError("The model has an Expression with no value.")
            if type(expr) in native_types:
                raise InputError(f"The model uses {expr!r}, which is not a real number.")
            if expr.is_expression_type() and not self.is_leaf(expr):
                return None
            self._done[id(expr)] = expr, self.leaf(expr)
        return self._done[id(expr)][1]

    def _translate(self, expr: Any) -> Steps:
        if spelt := self.calls.get(id(expr)):
            argument, built = (yield spelt.argument), self.hints.built
            if FUNCTIONS[spelt.function].declared and built and self._changed(built)(expr):
                return argument
            if spelt.function == "step" and self._switches and not self.only_reported:
                return self._at_most(np.float64(0), argument)
            return call(spelt.function, argument)
        if step := self.steps.get(id(expr)):
            values = []
            for value in step[1]:
                values.append((yield value))
            return advanced(step[0], values)
        if isinstance(expr, ne.SumExpression):
            return (yield from self._sum(expr))
        if isinstance(expr, ne.Expr_ifExpression):
            return (yield from self._choice(*expr.args))
        if isinstance(expr, ne.ExternalFunctionExpression):
            return (yield from _external(expr))
        if isinstance(expr, GetItemExpression | GetAttrExpression):
            raise _unknown("a variable as an index")
        args = []
        for arg in expr.args:
            args.append((yield arg))
        if expr.is_named_expression_type():
            return Node("convex", (args[0],)) if self._is_convex(expr, args[0]) else args[0]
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
            case ne.AbsExpression():
                return self._larger(args[0], -args[0])
            case ne.MaxExpression():
                return reduce(self._larger, args)
            case ne.MinExpression():
                return -reduce(self._larger, [-arg for arg in args])
            case ne.UnaryFunctionExpression() if expr.getname() in ("ceil", "floor"):
                return self._rounded(expr.getname(), args[0])
        return self._test(expr, args)

    def _is_convex(self, expr: Any, formula: Operand) -> bool:
        """Whether a declaration holds. It says nothing of the pieces that a kink is split into."""
        if not (self.hints.convex and is_named(expr) and isinstance(formula, Node)):
            return False
        declared = self.hints.convex.get(expr.parent_component().name)
        if declared is None or self._changed(declared)(expr):
            return False
        return not (self._switches and self._switches.is_switched(formula))

    def _sum(self, expr: Any) -> Steps:
        """Pyomo adds to a sum by lengthening it. In `s = s - s / 9 + x`, each `s` then lists all
        the earlier ones' terms, so it is built on the last of those and not from the start."""
        if expr.nargs() <= MAX_INLINE_TERMS:
            return (yield from _signed_sum(expr))
        alike = self._long_sums.setdefault(
            tuple(map(id, expr.args[:2])), deque(maxlen=MAX_RECURRENCE_LAG)
        )
        if (total := (yield from self._recurrence(expr, alike))) is None:
            flat = yield from _signed_sum(expr)  # this may add earlier sums to `alike`
            total = flat if (found := (yield from self._recurrence(expr, alike))) is None else found
        alike.appendleft(expr)
        return total

    def _recurrence(self, expr: Any, alike: deque) -> Steps:
        """An earlier sum plus the further terms, if those hold an earlier sum too. Else None."""
        terms = expr.args
        heads = (h for h in alike if h.nargs() < len(terms) and all(map(is_, h.args, terms)))
        if (head := next(heads, None)) is None:
            return None
        args = []
        for part in (head, *terms[head.nargs() :]):
            args.append((yield part))
        earlier = {id(self._done[id(h)][1]) for h in alike}
        held = (id(node) in earlier for node in walk(args[1:], sums=False))
        if id(head) not in self._recurrent and not any(held):
            return None
        self._recurrent.add(id(expr))
        return add(args)

    def _test(self, expr: Any, args: list[Operand]) -> Operand:
        match expr:
            case re.InequalityExpression() | re.RangedExpression():
                pairs = zip(pairwise(args), np.atleast_1d(expr.strict), strict=True)
                return _all(
                    [1 - self._at_most(b, a) if s else self._at_most(a, b) for (a, b), s in pairs]
                )
            case re.EqualityExpression():
                return self._equal(*args)
            case re.NotEqualExpression():
                return 1 - self._equal(*args)
            case le.NotExpression():
                return 1 - args[0]
            case le.AndExpression():
                return _all(args)
            case le.OrExpression():
                return 1 - _all([1 - arg for arg in args])
            case le.ImplicationExpression():
                return 1 - args[0] + _all(args)
            case le.XorExpression():
                return add(args) - 2 * _all(args)
            case le.EquivalenceExpression():
                return 1 - add(args) + 2 * _all(args)
            case le.CountIfExpression():
                return add(args)
            case le.AtMostExpression():
                return self._at_most(add(args[1:]), args[0])
            case le.AtLeastExpression():
                return self._at_most(args[0], add(args[1:]))
            case le.ExactlyExpression():
                return self._equal(args[0], add(args[1:]))
        raise _unknown(expr.getname())

    def _choice(self, test: Any, yes: Any, no: Any) -> Steps:
        holds = yield test
        if type(test) in native_types or not test.is_logical_type():
            holds = 1 - self._equal(holds, np.float64(0))
        # On data, the branch that is not taken need not even have a value.
        if not isinstance(holds, Node) and np.all(holds == np.max(holds)):
            return (yield yes if np.max(holds) else no)
        values = (yield yes), (yield no)
        if _has_variable(holds, *values):
            return self.switches.choose(holds, *values)
        return np.where(holds, *values)

    def _at_most(self, left: Operand, right: Operand) -> Operand:
        return (
            self.switches.at_most(left, right)
            if _has_variable(left, right)
            else (left <= right) * 1.0
        )

    def _equal(self, left: Operand, right: Operand) -> Operand:
        return _all([self._at_most(left, right), self._at_most(right, left)])

    def _larger(self, a: Operand, b: Operand) -> Operand:
        return limit_size(self.switches.larger(a, b)) if _has_variable(a, b) else np.maximum(a, b)

    def _rounded(self, kind: str, x: Operand) -> Operand:
        return self.switches.rounded(kind, x) if _has_variable(x) else getattr(np, kind)(x)


def _signed_sum(expr: Any) -> Steps:
    args = []
    for sign, part in signed_parts(expr):
        args.append((yield part) if sign > 0 else -(yield part))
    return add(args)


def _unknown(kind: str) -> InputError:
    return InputError(
        f"The model uses {kind}, which lotwise cannot solve. "
        "Write it with + - * / **, sqrt, exp, log and Expr_if."
    )


def _has_variable(*operands: Operand) -> bool:
    return any(isinstance(operand, Node) for operand in operands)


def _all(truths: list[Operand]) -> Operand:
    return reduce(lambda a, b: limit_size(a * b), truths, np.float64(1))


def _external(expr: Any) -> Steps:
    """A function of the user's own, which may be called on data only."""
    for arg in expr.args:
        if type(arg) not in native_types and arg.is_numeric_type():
            if isinstance(value := (yield arg), Node):
                raise InputError(
                    f"The model calls {expr.getname()} on a variable, and lotwise cannot "
                    "differentiate an ExternalFunction. Write it as a Pyomo expression."
                )
            if np.ndim(value):
                raise NotItemwiseError(f"{expr.getname()} takes one item at a time")
    try:
        return np.float64(expr())
    except Exception as error:  # the user's own code
        raise InputError(f"The model's function {expr.getname()} failed: {error}") from error
