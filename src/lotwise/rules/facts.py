"""What a case's names stand for, and what follows from that for a rule: its values and range."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np

from lotwise import functions
from lotwise.clock import tick
from lotwise.dag import Memo, fold
from lotwise.errors import InputError
from lotwise.rules.evaluate import OPERATORS
from lotwise.rules.ranges import Range
from lotwise.rules.sites import Site, SiteScope
from lotwise.rules.steps import step_value
from lotwise.rules.tree import FUNCTIONS, ROUNDINGS, TESTS, Expr
from lotwise.tolerances import ON_STEP, ROUNDING

# The last four occur only while `calculus` works on a formula, and have no value yet.
_NO_DATA = ("own", "total", "before", "bound", "rule", "convolution", "path")


@dataclass(frozen=True, eq=False)
class Facts:
    """Arrays run over the items with demand."""

    items: np.ndarray
    columns: Mapping[str, np.ndarray]
    scalars: Mapping[str, float]
    picked: Mapping[tuple[str, str], float]
    """`name['item']` for the items without demand."""
    results: Mapping[str, Range]

    @cached_property
    def positions(self) -> dict[str, int]:
        return {item: position for position, item in enumerate(self.items)}

    @cached_property
    def _deciding(self) -> Memo:
        return Memo()

    def decides(self, expr: Expr) -> bool:
        def holds_decision(node: Expr, inner: list[bool]) -> bool:
            decision = node.name in self.results and (node.name, node.value) not in self.picked
            return decision or node.op in _NO_DATA or any(inner)

        return fold(expr, holds_decision, self._deciding)

    def scope(
        self,
        site: Site,
        result: Callable[[str], np.ndarray] | None = None,
        own: Callable[[str], float] | None = None,
    ) -> "PlanScope":
        """`result` and `own` give a plan's columns and totals. A rule on data needs neither."""

        def lookup(name: str) -> Any:
            if result and name in self.results:
                return result(name)
            return self.scalars[name] if name in self.scalars else self.columns[name]

        def cell(name: str, item: str) -> float:
            if (name, item) in self.picked:
                return self.picked[name, item]
            return float(np.broadcast_to(lookup(name), len(self.items))[self.positions[item]])

        return PlanScope(site, lookup, cell, self, own)

    def numbers(self, expr: Expr, site: Site) -> np.ndarray:
        """The values of a rule on data, each of them finite."""
        values = self.scope(site).values(expr)
        if len(bad := site.rows[~np.isfinite(values)]):
            raise InputError(
                "the rule has no finite value"
                + f' for item "{self.items[bad[0]]}"' * (site.per_item or len(site) > 1)
                + ". Look for a division by 0, or the root or logarithm of a negative number."
            )
        return values


@dataclass(frozen=True)
class PlanScope(SiteScope):
    facts: Facts
    own: Callable[[str], float] | None

    def tolerance(self, expr: Expr) -> float:
        return ON_STEP if self.facts.decides(expr) else ROUNDING

    def apply(self, expr: Expr, values: list[Any]) -> Any:
        if expr.op == "own" and self.own:
            return np.float64(self.own(expr.value))
        return super().apply(expr, values)


@dataclass
class Ranges:
    """The range of each part of a rule over all plans, worked out once."""

    facts: Facts
    _found: dict[tuple[Expr, Site], Range] = field(default_factory=dict)

    @np.errstate(all="ignore")
    def of(self, expr: Expr, site: Site) -> Range:
        if (expr, site) not in self._found:
            tick()
            self._found[expr, site] = self._range(expr, site)
        return self._found[expr, site]

    def _range(self, expr: Expr, site: Site) -> Range:
        facts, op = self.facts, expr.op
        if not facts.decides(expr):
            return Range.of(facts.scope(site).values(expr))
        if op in ("name", "item", "own"):
            return facts.results.get(expr.name, Range())
        if op == "bound":
            return Range(0.0) if expr.value.nonnegative else Range()
        if op in ("total", "before", "path", "advance"):
            return Range()
        if op in TESTS:
            return Range(0.0, 1.0)
        if op == "across":
            inner, rows = self.of(expr.args[0], expr.value), len(expr.value)
            return Range(*(np.broadcast_to(end, rows).sum() for end in (inner.low, inner.high)))
        if op in ("sum", "largest", "smallest"):
            how = {"sum": np.add, "largest": np.maximum, "smallest": np.minimum}[op]
            inner = self.of(expr.args[0], site.members)
            low, high = (site.within_groups(how, end) for end in (inner.low, inner.high))
            return Range(low, high).above_zero(np.all(inner.positive))
        first, *others = (self.of(arg, site) for arg in expr.args)
        match op:
            case "rule":
                return first
            case "convolution":
                return Range(0.0).unless(first.low < 0)
            case "if" if facts.decides(expr.args[0]):
                yes, no = others
                hull = Range(np.minimum(yes.low, no.low), np.maximum(yes.high, no.high))
                return hull.above_zero(yes.positive & no.positive)
            case "if":
                pairs = zip(*((one.low, one.high, one.positive) for one in others), strict=True)
                low, high, positive = (np.where(first.low == 1, *pair) for pair in pairs)
                return Range(low, high).above_zero(positive)
            case "max" | "min":
                return reduce(Range.larger if op == "max" else Range.smaller, others, first)
            case "abs":
                return first.larger(-first).larger(Range.of(0.0))
            case "**" if facts.decides(expr.args[1]):
                return Range(0.0).above_zero(True)
            case "**":
                return first.power(others[0].low).above_zero(first.positive)
        if op in ROUNDINGS:
            low, high = (step_value(op, [end], ON_STEP) for end in (first.low, first.high))
            return Range(np.where(first.positive & (op == "ceil"), np.maximum(low, 1), low), high)
        if op in FUNCTIONS:
            return first.image(functions.FUNCTIONS[op])
        found: Range = OPERATORS[op](first, *others)
        return found
