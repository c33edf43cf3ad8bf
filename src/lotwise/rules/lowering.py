"""Kinks and jumps on decisions, rewritten as further variables and smooth rows.

A rule is walked from the top, with the way in which a solver would like each part to be wrong.
`max(a, b)` in a cost needs only t ≥ a and t ≥ b (its epigraph), since t gains nothing by being
larger. Where that is not certain, a binary picks the argument. Likewise `ceil(e)` is an integer
with the row e ≤ n if it gains by being small, n < e + 1 if by being large, or both. The rows
themselves are in `formulations`.

The rewritten rule has four nodes of its own:

    known    `value` is a `Known`: a part without decisions, folded into numbers
    extra    `value` is an `Extra`
    split    an `if` on data: `value` is its test, a `Known`
    across   as in `Expr`
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import Flag, auto
from functools import partial, reduce
from operator import mul
from typing import Any

import numpy as np

from lotwise import functions
from lotwise.clock import tick
from lotwise.dag import Memo, fold
from lotwise.errors import InputError
from lotwise.rules import formulations
from lotwise.rules.facts import Facts, Ranges
from lotwise.rules.ranges import Range
from lotwise.rules.sites import Site, SiteScope
from lotwise.rules.tree import FUNCTIONS, ROUNDINGS, STEPS, TESTS, Expr, number, op

ONE = number(1)
BINARY = Range(0.0, 1.0)


class Gain(Flag):
    """How a solver could gain from a wrong value."""

    LOW = auto()
    HIGH = auto()
    OUTSIDE = auto()
    """By leaving its range, on which the directions further up rest."""
    BOTH = LOW | HIGH

    def times(self, sign: int) -> "Gain":
        """For an operand with which the value rises (1), falls (−1), or does either (0)."""
        if sign == 0:
            return self | Gain.BOTH
        return self if sign > 0 or Gain.BOTH in self else self ^ Gain.BOTH


EXACT = Gain.BOTH
"""For what a binary may switch off. Nothing would then keep a one-sided variable finite."""


@dataclass(frozen=True, eq=False)
class Known:
    values: np.ndarray
    """For each item; NaN outside the site."""


@dataclass(frozen=True, eq=False)
class Extra:
    """A variable for each row of a site."""

    name: str
    site: Site
    range: Range
    whole: bool
    true_value: Callable[[SiteScope], np.ndarray]
    like: Sequence[Expr] = ()
    """Figures of its order of magnitude, for a start where its true value is 0."""

    def start(self, scope: SiteScope) -> np.ndarray:
        """Its true value, but for a 0, which would give a solver no scale."""
        scope = scope.at(self.site)
        size = reduce(np.fmax, (np.abs(scope.values(expr)) for expr in self.like), 0.0) / 10
        value = self.true_value(scope)
        value = np.where(value == 0, np.where(self.range.high > 0, size, -size), value)
        value = np.where(np.isfinite(value), value, 1.0)
        return np.asarray(np.clip(value, self.range.low, self.range.high))


@dataclass(frozen=True, eq=False)
class Rows:
    """`used sense capacity`, for each row of a site."""

    name: str
    site: Site
    used: Expr
    sense: str
    capacity: Expr


@dataclass(frozen=True, eq=False)
class RuleJump:
    """The variable of a test `left <= right`, or of the `ceil` or `floor` of `left`."""

    variable: Extra
    op: str
    left: Expr
    right: Expr
    closed: Rows | None
    open: Rows | None
    """Its rows for the side that takes in the jump, and for the side that stops short of it."""


@dataclass
class Lowering:
    facts: Facts
    rule: str = ""
    """The rule at hand, after which new variables and rows are named."""
    extras: list[Extra] = field(default_factory=list)
    rows: list[Rows] = field(default_factory=list)
    jumps: list[RuleJump] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.ranges = Ranges(self.facts)
        self._done: dict[tuple[Expr, Site, Gain], Expr] = {}
        self._with_steps, self._per_item = Memo(), Memo()
        self._defined: dict[Site, Memo] = {}
        self._names: Counter[str] = Counter()

    def smooth(self, expr: Expr, site: Site, gain: Gain) -> Expr:
        """`expr` without kinks or jumps, and never wrong in the way of `gain`."""
        if not self._has_steps(expr):
            return expr
        if not self.facts.decides(expr):
            return self._known(self.facts.numbers(expr, site), site)
        if (step := _is_step(expr)) and site.per_item and not self._differs_by_item(expr):
            site = site.groups
        if (key := (expr, site, gain)) not in self._done:
            tick()
            self._done[key] = (self._step if step else self._arithmetic)(expr, site, gain)
        return self._done[key]

    def _has_steps(self, expr: Expr) -> bool:
        return fold(expr, lambda node, inner: _is_step(node) or any(inner), self._with_steps)

    def _differs_by_item(self, expr: Expr) -> bool:
        def differs(node: Expr, inner: list[bool]) -> bool:
            return any(inner) or (node.op == "name" and node.name not in self.facts.scalars)

        return fold(expr, differs, self._per_item, Expr.outside_sums)

    def variable(
        self,
        kind: str,
        site: Site,
        bounds: Range,
        true_value: Expr | Callable[[SiteScope], np.ndarray],
        *,
        whole: bool = False,
        like: Sequence[Expr] = (),
    ) -> Expr:
        stem = re.sub(r"\W", "_", f"{self.rule}_{kind}")
        self._names[stem] += 1
        name = f"{stem}_{self._names[stem]}" if self._names[stem] > 1 else stem
        if isinstance(true_value, Expr):
            true_value = partial(SiteScope.values, expr=true_value)
        self.extras.append(Extra(name, site, bounds, whole, true_value, like))
        return Expr("extra", value=self.extras[-1])

    def one_of(self, kind: str, site: Site, merits: Sequence[Expr]) -> list[Expr]:
        """A 1 or a 0 for each alternative, with one 1. It belongs at the highest merit."""
        if len(merits) == 1:
            return [ONE]
        picks = [
            self.variable(kind, site, BINARY, partial(_is_best, merits, place), whole=True)
            for place in range(len(merits) if merits[2:] else 1)
        ]
        if len(picks) == 1:
            return [picks[0], 1 - picks[0]]
        self._require(kind, site, formulations.joined(picks), "==", ONE)
        return picks

    def _require(self, kind: str, site: Site, used: Expr, sense: str, capacity: Expr) -> Rows:
        self.rows.append(Rows(f"{kind} in {self.rule}", site, used, sense, capacity))
        return self.rows[-1]

    def _known(self, values: Any, site: Site) -> Expr:
        return Expr("known", value=Known(np.append(values, np.nan)[site.slots]))

    def _arithmetic(self, expr: Expr, site: Site, gain: Gain) -> Expr:
        if expr.op in ("sum", "across"):
            site = site.members if expr.op == "sum" else expr.value
        gains = self._gains(expr, site, gain)
        args = (self.smooth(arg, site, way) for arg, way in zip(expr.args, gains, strict=True))
        return replace(expr, args=tuple(args))

    def _gains(self, expr: Expr, site: Site, gain: Gain) -> list[Gain]:
        """For each operand of a smooth operation."""
        if expr.op in ("+", "-", "neg", "sum", "across"):
            return [gain] * (len(expr.args) - 1) + [
                gain.times(-1 if expr.op in ("-", "neg") else 1)
            ]
        bounded = gain | Gain.OUTSIDE
        if expr.op == "advance":
            return [bounded.times(0)] * len(expr.args)
        first, *others = (self.ranges.of(arg, site) for arg in expr.args)
        if expr.op in FUNCTIONS:
            function = functions.FUNCTIONS[expr.op]
            inside = np.all((first.low >= function.domain[0]) & (first.high <= function.domain[1]))
            return [bounded.times(function.direction * bool(inside))]
        second = others[0]
        if expr.op == "**":
            if self.facts.decides(expr.args[1]):
                return [bounded.times(0), bounded.times((first - Range(1.0, 1.0)).sign)]
            return [bounded.times(second.sign * (first.sign > 0)), gain]
        if all(self._has_steps(arg) and self.facts.decides(arg) for arg in expr.args):
            gain = bounded
        if expr.op == "*":
            return [gain.times(second.sign), gain.times(first.sign)]
        return [gain.times(second.sign), bounded.times(-first.sign * abs(second.sign))]

    def _step(self, expr: Expr, site: Site, gain: Gain) -> Expr:
        if expr.op in TESTS:
            return self._test(expr, site, gain)
        if expr.op in ROUNDINGS:
            return self._rounding(expr, site, gain)
        if expr.op == "if":
            on_data = not self.facts.decides(expr.args[0])
            return (self._split if on_data else self._choice)(expr, site, gain)
        if expr.op in ("largest", "smallest"):
            return self._among_items(expr, site, gain)
        return self._extreme(expr, site, gain)

    def _extreme(self, expr: Expr, site: Site, gain: Gain) -> Expr:
        sense, safe = (">=", Gain.HIGH) if expr.op == "min" else ("<=", Gain.LOW)
        args = expr.args if expr.op != "abs" else (expr.args[0], -expr.args[0])
        data = [arg for arg in args if not self.facts.decides(arg)]
        deciding = [arg for arg in args if self.facts.decides(arg)]
        for arg in data:
            self.facts.numbers(arg, site)
        if gain & Gain.BOTH == safe:
            # The bounds hold it to the arguments that are data.
            top = self.variable(expr.op, site, self.ranges.of(expr, site), expr, like=args)
            for arg in deciding:
                self._require(expr.op, site, self.smooth(arg, site, safe), sense, top)
            return top
        args = (*deciding, *([op(expr.op, *data)] if data[1:] else data))
        values = [self.smooth(arg, site, EXACT) for arg in args]
        picks = self.one_of(expr.op, site, [-a if expr.op == "min" else a for a in args])
        if gain & (safe | Gain.OUTSIDE):
            for row in formulations.extreme(expr.op, picks, values):
                self._require(expr.op, site, *row)
        return formulations.picked(picks, values)

    def _among_items(self, expr: Expr, site: Site, gain: Gain) -> Expr:
        largest, body, members = expr.op == "largest", expr.args[0], site.members
        kind, sense, safe = ("max", "<=", Gain.LOW) if largest else ("min", ">=", Gain.HIGH)
        site, one_sided = site.groups, gain & Gain.BOTH == safe
        members = members.only(site.slots[members.rows] >= 0)
        value = self.smooth(body, members, safe if one_sided else EXACT)
        if not one_sided:
            pick = self.variable(kind, members, BINARY, partial(_is_leader, expr), whole=True)
            self._require(kind, site, op("sum", pick), "==", ONE)
            picked = op("sum", pick * value)
            if not gain & (safe | Gain.OUTSIDE):
                return picked
        like = [op("largest", op("abs", body))]
        top = self.variable(kind, site, self.ranges.of(expr, site), expr, like=like)
        self._require(kind, members, value, sense, top)
        if not one_sided:
            self._require(kind, site, top, sense, picked)
        return top

    def _rounding(self, expr: Expr, site: Site, gain: Gain) -> Expr:
        bounds = self.ranges.of(expr, site)
        count = self.variable(expr.op, site, bounds, expr, whole=True)
        value = self.smooth(expr.args[0], site, gain & Gain.BOTH)
        kind, value = ("floor", value + 0.5) if expr.op == "round" else (expr.op, value)
        size = formulations.magnitude(count, bounds.sign)
        margin = formulations.rounding_margin(size, both_rows=Gain.BOTH in gain)
        rows = formulations.rounding(kind, count, value, margin)
        sides = [
            self._require(expr.op, site, *row) if way in gain else None
            for way, row in zip((Gain.LOW, Gain.HIGH), rows, strict=True)
        ]
        closed, beyond = sides if kind == "ceil" else sides[::-1]
        self.jumps.append(RuleJump(count.value, kind, value, number(0), closed, beyond))
        return count

    def _split(self, expr: Expr, site: Site, gain: Gain) -> Expr:
        test, *branches = expr.args
        holds = self.facts.numbers(test, site) == 1
        taken = [
            self.smooth(branch, site.only(rows), gain)
            for branch, rows in zip(branches, (holds, ~holds), strict=True)
            if rows.any()
        ]
        return (
            Expr("split", tuple(taken), value=self._known(holds, site).value)
            if taken[1:]
            else taken[0]
        )

    def _choice(self, expr: Expr, site: Site, gain: Gain) -> Expr:
        test, yes, no = expr.args
        require, checked = (
            partial(self._require_defined, site),
            self._defined.setdefault(site, Memo()),
        )
        for branch in (yes, no):
            fold(branch, require, checked, Expr.outside_sums)
        lead = self.ranges.of(yes - no, site)
        holds = self.smooth(test, site, gain.times(lead.sign) & Gain.BOTH)
        yes, no = self.smooth(yes, site, EXACT), self.smooth(no, site, EXACT)
        return formulations.either(holds, yes, no)

    def _require_defined(self, site: Site, node: Expr, _: list[None]) -> None:
        """A branch is worked out even where it is not taken, so its domain would be a limit."""
        if node.op not in ("/", "**", *FUNCTIONS):
            return
        operand = node.args[node.op == "/"]
        if operand.op == "name" or not self.facts.decides(operand):
            return
        found = self.ranges.of(operand, site)
        if node.op in FUNCTIONS:
            outside = found.low < functions.FUNCTIONS[node.op].domain[0]
        elif node.op == "**":
            outside = (found.low < 0) & (self.ranges.of(node.args[1], site).low % 1 != 0)
        else:
            outside = (found.low < 0) & (found.high > 0)
        if np.any(outside):
            raise InputError(
                "where an `if` tests a decision, both of its values must exist for every "
                "plan. Keep a root, logarithm or divisor in range with max, as in "
                "sqrt(max(quantity - 100, 0))."
            )

    def _test(self, test: Expr, site: Site, gain: Gain) -> Expr:
        """1 where the test holds, and else 0."""
        match test.op:
            case "not":
                return 1 - self.smooth(test.args[0], site, gain.times(-1))
            case "and":
                return formulations.joined(
                    [self.smooth(part, site, gain) for part in test.args], mul
                )
            case "or":
                same = op("not", op("and", *(op("not", part) for part in test.args)))
            case "==":
                same = op("and", op("<=", *test.args), op(">=", *test.args))
            case ">=":
                same = op("<=", *test.args[::-1])
            case "<" | ">" | "!=":
                same = op("not", op({"<": ">=", ">": "<=", "!=": "=="}[test.op], *test.args))
            case _:
                return self._at_most(test, site, gain)
        return self.smooth(same, site, gain)

    def _at_most(self, test: Expr, site: Site, gain: Gain) -> Expr:
        holds = self.variable("if", site, BINARY, test, whole=True)
        left, right = (self.smooth(side, site, EXACT) for side in test.args)
        on = off = None
        if Gain.HIGH in gain:
            on = self._require("if", site, *formulations.indicator_on(holds, left, right))
        if Gain.LOW in gain:
            if data := [side for side in test.args if not self.facts.decides(side)]:
                threshold = self.facts.numbers(data[0], site)
                margin = self._known(formulations.threshold_margin(threshold), site)
            else:
                sign = self.ranges.of(test.args[1], site).sign
                margin = formulations.decision_margin(formulations.magnitude(right, sign))
            off = self._require("if", site, *formulations.indicator_off(holds, left, right, margin))
        self.jumps.append(RuleJump(holds.value, "<=", left, right, on, off))
        return holds


def _is_step(expr: Expr) -> bool:
    return expr.op in STEPS or expr.op in TESTS


def _is_best(merits: Sequence[Expr], place: int, scope: SiteScope) -> np.ndarray:
    return np.asarray(np.argmax([scope.values(merit) for merit in merits], axis=0) == place, float)


def _is_leader(extreme: Expr, scope: SiteScope) -> np.ndarray:
    """1 for the first item of each group that has its largest, or smallest, value."""
    site = scope.site
    tied = scope.values(extreme.args[0]) == scope.values(extreme)
    first = site.within_groups(np.minimum, np.where(tied, site.rows, np.inf))
    return np.asarray(first == site.rows, float)
