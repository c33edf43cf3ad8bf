"""A Pyomo model's kinks and jumps on decisions, as whole variables and smooth rows.

The rows are those of `rules.formulations`. Each variable gets its rows in both directions.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lotwise.clock import tick
from lotwise.errors import InputError
from lotwise.functions import FUNCTIONS
from lotwise.program.builder import Builder
from lotwise.program.compiled import Jump
from lotwise.program.from_pyomo.variables import Variables
from lotwise.program.node import (
    MAX_INLINE_TERMS,
    Column,
    Node,
    Operand,
    add,
    limit_size,
    stack,
    summands,
    take,
    variable,
    walk,
)
from lotwise.rules import formulations
from lotwise.rules.steps import step_value
from lotwise.tolerances import ON_STEP, PAST_STEP

POSITIVE, NONNEGATIVE, UNKNOWN = 1, 0, -1


class Row(NamedTuple):
    label: str | None
    used: Operand
    sense: str
    capacity: Operand


@dataclass(frozen=True, eq=False)
class Step:
    """The `Definition` of a test's binary, or of a `ceil` or `floor`."""

    variables: np.ndarray
    op: str
    operands: Column

    def at(self, x: np.ndarray, tolerance: float = ON_STEP, *, memo: Any = None) -> np.ndarray:
        """A step's operands hold only earlier steps, so steps in order may share a `memo`."""
        values = list(self.operands.at(x, memo))
        if self.op != "<=":  # The margin of a rounding is the same for any count.
            tolerance = min(tolerance, PAST_STEP / 2 / max(abs(values[0]), 1))
        return np.atleast_1d(step_value(self.op, values, tolerance))


class _Properties(NamedTuple):
    node: Node
    """The node is kept so that Python cannot reuse its id."""
    sign: int
    may_be_undefined: bool
    """Whether it may have no value somewhere within the bounds."""


class Switches:
    def __init__(self, variables: Variables) -> None:
        self.variables = variables
        self.rows: dict[str, list[Row]] = {}
        self.definitions: list[Step] = []
        self._jumps: dict[tuple[str, str], list[tuple[Node, int]]] = {}
        """By the name of their rows and their kind: each variable, and its first row."""
        self._known: dict[int, _Properties] = {}
        self._operands: dict[int, list[Operand]] = {}

    def at_most(self, left: Operand, right: Operand) -> Node:
        """1 where left ≤ right, and else 0."""
        holds = self._auxiliary("Expr_if", "<=", [left, right], 0.0, 1.0)
        on = formulations.indicator_on(holds, left, right, times)
        off = formulations.indicator_off(holds, left, right, self._margin(left - right), times)
        self._add_jump("Expr_if", "<=", holds, [on, off])
        return holds

    def larger(self, a: Operand, b: Operand) -> Operand:
        name = "abs, min or max"
        holds = self._auxiliary(name, "<=", [a, b], 0.0, 1.0)
        picks, values = [holds, 1 - holds], [b, a]
        self._require(name, formulations.extreme("max", picks, values, times))
        return formulations.picked(picks, values, _times_branch)

    def rounded(self, kind: str, value: Node) -> Node:
        name = "ceil or floor"
        least = -math.inf if self._properties(value).sign == UNKNOWN else 0.0
        count = self._auxiliary(name, kind, [value], least, math.inf)
        margin = formulations.rounding_margin()
        self._add_jump(name, kind, count, formulations.rounding(kind, count, value, margin))
        return count

    def jumps(self, numbers: Mapping[str, np.ndarray]) -> Iterator[Jump]:
        """`numbers` are the program's rows under each name of `rows`."""
        for (name, op), made in self._jumps.items():
            operands = [(*self._operands[id(node)], np.float64(0)) for node, _ in made]
            left, right = (
                Column(len(made), stack(enumerate(one[side] for one in operands)))
                for side in (0, 1)
            )
            rows = numbers[name][np.array([first for _, first in made]) + np.arange(2)[:, None]]
            yield Jump(np.array([node.index for node, _ in made]), op, left, right, rows=rows)

    def choose(self, holds: Operand, yes: Operand, no: Operand) -> Operand:
        if self._properties(yes).may_be_undefined or self._properties(no).may_be_undefined:
            first, second = ({id(node) for node in walk([branch])} for branch in (yes, no))
            tested = [x for node in walk([holds]) for x in self._operands.get(id(node), ())]
            needed_anyway = (first & second) | {id(node) for node in walk(tested)}
            yes = self.only_if(holds, yes, needed_anyway)
            no = self.only_if(1 - holds, no, needed_anyway)
        return formulations.either(holds, yes, no, _times_branch)

    def switched(self, on: Operand, row: Row) -> Row:
        """The row where `on` is 1, and 0 ≤ 0 where it is 0."""
        if not isinstance(on, Node):
            return row if on else Row(row.label, 0.0, "<=", 0.0)
        used, capacity = (self.only_if(on, side, set()) for side in row[1::2])
        return Row(row.label, *formulations.switched(on, used, row.sense, capacity, times))

    def only_if(self, on: Node, formula: Operand, needed_anyway: set[int]) -> Operand:
        """The formula where `on` is 1, and some finite number where it is 0.

        A branch is worked out even where it is not taken, so log(x) in it would forbid x ≤ 0.
        It becomes log(on·x + 1 − on).
        """

        def safe(node: Operand) -> bool:
            return not self._properties(node).may_be_undefined or id(node) in needed_anyway

        new: dict[int, Operand] = {}
        for node in walk([formula], safe):
            tick()
            if node.op == "var":
                raise InputError(
                    "Inside an Expr_if or a Disjunct, a test, abs, min, max or ceil holds a root, "
                    "logarithm or divisor that may have no value. Give its variables bounds "
                    "above 0, or give that part a variable of its own."
                )
            args, column = [new.get(id(arg), arg) for arg in node.args], node.column
            if column is not None and id(column) not in new:
                pieces = tuple((places, new.get(id(n), n)) for places, n in column.pieces)
                new[id(column)] = replace(column, pieces=pieces)
            if (inside := self._inside_domain(node)) is not None:
                args[0] = on * args[0] + (1 - on) * inside
            op = "add" if node.op == "convex" else node.op  # It was declared of another formula.
            new[id(node)] = limit_size(Node(op, tuple(args), node.index, new.get(id(column))))
        return new.get(id(formula), formula)

    def is_switched(self, formula: Node) -> bool:
        """Whether it holds the variable of a kink or a jump."""
        return bool(self._operands) and any(id(node) in self._operands for node in walk([formula]))

    def _auxiliary(
        self, name: str, op: str, operands: list[Operand], low: float, high: float
    ) -> Node:
        leaves = [node for node in walk(operands, sums=False) if not node.args]
        owners = {self.variables.owner[n.index] if n.op == "var" else -1 for n in leaves}
        made = self.variables.add_auxiliary(
            name, low, high, owners.pop() if len(owners) == 1 else -1
        )
        pieces = tuple((np.array([place]), part) for place, part in enumerate(operands))
        self.definitions.append(Step(np.array([made.index]), op, Column(len(pieces), pieces)))
        may_be_undefined = any(self._properties(operand).may_be_undefined for operand in operands)
        self._known[id(made)] = _Properties(
            made, NONNEGATIVE if low >= 0 else UNKNOWN, may_be_undefined
        )
        self._operands[id(made)] = operands
        return made

    def _require(self, name: str, rows: Iterable[formulations.Relation]) -> None:
        self.rows.setdefault(name, []).extend(Row(None, *row) for row in rows)

    def _add_jump(
        self, name: str, op: str, made: Node, rows: Iterable[formulations.Relation]
    ) -> None:
        self._jumps.setdefault((name, op), []).append((made, len(self.rows.get(name, ()))))
        self._require(name, rows)

    def _margin(self, difference: Node) -> Operand:
        parts = list(summands(difference))
        sizes = [
            abs(c) * n for c, n in parts if n is not None and self._properties(n).sign != UNKNOWN
        ]
        return formulations.threshold_margin(sum(c for c, n in parts if n is None), sizes)

    def _properties(self, formula: Operand) -> _Properties:
        if not isinstance(formula, Node):
            return _Properties(formula, int(np.sign(np.min(np.nan_to_num(formula)))), False)
        for node in walk([formula], lambda node: id(node) in self._known):
            inner = [
                self._properties(n) for n in (node.column.formulas if node.column else node.args)
            ]
            may_be_undefined = (
                any(part.may_be_undefined for part in inner)
                or self._inside_domain(node) is not None
            )
            self._known[id(node)] = _Properties(node, self._sign(node, inner), may_be_undefined)
        return self._known[id(formula)]

    def _sign(self, node: Node, inner: list[_Properties]) -> int:
        if node.op == "var":
            given, places = self.variables, np.atleast_1d(node.index)
            return min(int(np.sign(given.lower[j] or int(given.positive[j]))) for j in places)
        least = min(part.sign for part in inner)
        match node.op:
            case "add" if least >= NONNEGATIVE:
                return max(part.sign for part in inner)
            case "add" | "mul" | "total" | "convex":
                return least
            case "pow":
                return inner[0].sign
        return POSITIVE if node.op == "exp" else UNKNOWN

    def _inside_domain(self, node: Node) -> float | None:
        """A point inside the node's domain if its argument may leave that domain, and else None."""
        if node.op == "pow" and np.any((node.args[1] < 0) | (node.args[1] % 1 != 0)):
            domain = (0.0, math.inf)
        elif node.op in FUNCTIONS and math.isfinite(FUNCTIONS[node.op].domain[0]):
            domain = FUNCTIONS[node.op].domain
        else:
            return None
        sure = domain == (0.0, math.inf) and self._properties(node.args[0]).sign == POSITIVE
        return None if sure else domain[0] + 1


def _times_branch(on: Operand, branch: Operand) -> Operand:
    """A long branch stays in its brackets, or each level of nesting would double the terms."""
    return times(on, branch) if len(list(summands(branch))) <= MAX_INLINE_TERMS else on * branch


def add_switched(
    builder: Builder, rows: np.ndarray, column: Column, on: np.ndarray, by: Any, off: bool = False
) -> None:
    """Add `by` × the column to these rows, where the binaries `on` are 1 or, if `off`, are 0."""
    for places, formula in column.pieces:
        switch = 1 - variable(on[places]) if off else variable(on[places])
        for coef, node in summands(formula, take(by, places)):
            builder.add(rows[places], switch if node is None else switch * node, coef)


def times(on: Operand, formula: Operand) -> Operand:
    """on × formula, multiplied out, since a row's tolerance is relative to its terms' size."""
    return add(
        [on * coef if node is None else on * node * coef for coef, node in summands(formula)]
    )
