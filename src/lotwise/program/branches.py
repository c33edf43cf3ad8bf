"""Which side of each `if` on a decision a plan takes, and whether the sides meet where it turns.

A test `left >= right` turns where left − right = 0. The secant method finds such a point along one
decision, for all the rows at once, and the two sides are compared there.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lotwise.case.case import Case
from lotwise.case.columns.bound import Amount, Limit
from lotwise.dag import Memo, fold
from lotwise.program.compiled import Compiled
from lotwise.program.true_values import TrueValues
from lotwise.rules.formulations import decision_margin, threshold_margin
from lotwise.rules.sites import Site, SiteScope
from lotwise.rules.tree import CALCULUS, OVER_ITEMS, ROUNDINGS, Expr, number
from lotwise.tolerances import ROUNDING, SIDES_MEET

# An `if` under these has no one value at a plan, or belongs to another rule.
NOT_SEARCHED = (*CALCULUS, "across")
LOGIC = ("and", "or", "not")
MAX_DECISIONS_TRIED = 8
MAX_SECANT_STEPS = 20
SMALL_STEP = 0.01  # of a decision's size
Guards = frozenset[tuple[Expr, int]]
"""The tests of the `if`s around one, each with the value that leads to it."""


@dataclass(frozen=True)
class Branch:
    """One `if` whose test holds a decision."""

    rule: str
    """The first rule that uses it."""
    test: str
    holds: int
    """In how many of the rows the test holds."""
    rows: int
    """The items or groups for which the plan reaches this `if`."""
    per_item: bool
    on_boundary: int
    """In how many rows the plan lies where the test turns."""
    meet: bool | None
    """None where the boundary was not found, and for `count`."""
    jump: float | None
    """The largest difference between the sides on the boundary."""


@np.errstate(all="ignore")
def branches_at(case: Case, compiled: Compiled, x: np.ndarray) -> tuple[Branch, ...]:
    if compiled.rules is None:
        return ()
    plan = _Plan(compiled, compiled.rules, x)
    found: dict[tuple, tuple[str, Site, Guards]] = {}
    for rule, node, site, guards in _reached(case, plan):
        # Only a sum makes its value depend on how a rule groups the items.
        summed = any(part.op in OVER_ITEMS for part in node.walk())
        key = node, site.per_item, site.group.tobytes() if summed else None
        rule, before, earlier = found.get(key, (rule, site, guards))
        rows = np.union1d(before.rows, site.rows)
        group = site.group if summed or not site.per_item else np.zeros_like(site.group)
        found[key] = rule, Site(group, rows, site.per_item), guards & earlier
    return tuple(_branch(plan, rule, key[0], at, ifs) for key, (rule, at, ifs) in found.items())


def _reached(case: Case, plan: "_Plan") -> Iterator[tuple[str, Expr, Site, Guards]]:
    """Each `if` on a decision, with its rule and the rows whose value depends on it."""
    totals, decides, memo = plan.rules.lowered.totals, plan.decides, Memo()

    def searched(node: Expr) -> tuple[Expr, ...]:
        return () if node.op in NOT_SEARCHED else node.args

    def has_one(node: Expr, inner: list[bool]) -> bool:
        return any(inner) or (node.op == "if" and decides(node.args[0]))

    rules: list[Amount | Limit] = [*filter(None, [case.goal]), *case.costs, *case.limits]
    for rule in rules:
        inside = () if isinstance(rule, Limit) and not rule.penalty else (rule,)
        exprs = [totals.written_out(expr, inside) if totals else expr for expr in rule.exprs]
        waiting, seen = [(expr, rule.site, Guards()) for expr in reversed(exprs)], set()
        while waiting:
            node, site, guards = waiting.pop()
            if (id(node), site) in seen or not (len(site) and fold(node, has_one, memo, searched)):
                continue
            seen.add((id(node), site))
            sites, inner = [site] * len(node.args), [guards] * len(node.args)
            if node.op == "if":
                if decides(node.args[0]):
                    yield rule.name, node, site, guards
                    inner[1:] = (guards | {(node.args[0], truth)} for truth in (1, 0))
                holds = plan.scope.at(site).values(node.args[0])
                sites[1:] = site.only(holds == 1), site.only(holds == 0)
            elif node.op in OVER_ITEMS:
                members, inner = site.members, [Guards()]
                sites = [members.only(np.isin(site.group[members.rows], site.group[site.rows]))]
            waiting += reversed(list(zip(node.args, sites, inner, strict=True)))


def _branch(plan: "_Plan", rule: str, node: Expr, site: Site, guards: Guards) -> Branch:
    test, here = node.args[0], plan.scope.at(site)
    counts = node.args[1:] == (number(1), number(0))
    on_boundary = np.zeros(len(site), dtype=bool)
    jumps = []  # for each comparison, the largest; NaN if its boundary is not found
    for comparison in filter(plan.decides, _comparisons(test)):
        largest = np.nan
        for line, steps, found in _boundaries(plan, comparison, site):
            there = line.scope(steps)
            found &= _turns(test, comparison, there)
            turning = found.any()
            # Where an outer `if` turns too, one of these two sides is never taken.
            for shift in (-SMALL_STEP / 100, SMALL_STEP / 100) if guards else ():
                near = line.scope(steps + shift)
                found &= np.all([near.values(outer) == truth for outer, truth in guards], axis=0)
            largest = np.fmax(largest, 0.0) if turning and not found.any() else largest
            on_boundary |= found & _is_within_margin(plan, comparison, here)
            if found.any() and not counts:
                jump = _jump(node, line, steps, there, found)
                largest = np.fmax(largest, np.nan if jump > 0 and _in_doubt(node, line) else jump)
        jumps.append(largest)
    jump = float(np.fmax.reduce(jumps))
    known = jump > 0 or not np.isnan(jumps).any()
    return Branch(
        rule,
        node.value,
        int((here.values(test) == 1).sum()),
        len(site),
        site.per_item,
        int(on_boundary.sum()),
        jump == 0 if known else None,
        jump if known else None,
    )


def _comparisons(test: Expr) -> list[Expr]:
    return [c for part in test.args for c in _comparisons(part)] if test.op in LOGIC else [test]


def _turns(test: Expr, comparison: Expr, scope: SiteScope) -> np.ndarray:
    """The rows in which this comparison settles the whole test."""

    def given(part: Expr, truth: float) -> Expr:
        if part is comparison:
            return number(truth)
        return part.with_args(given(arg, truth) for arg in part.args) if part.op in LOGIC else part

    return np.asarray(np.abs(scope.values(given(test, 1)) - scope.values(given(test, 0))) == 1)


def _is_within_margin(plan: "_Plan", comparison: Expr, scope: SiteScope) -> np.ndarray:
    """A plan on the strict side of a test keeps a margin from it, and still counts as on it."""
    left, right = map(scope.values, comparison.args)
    fixed = [scope.values(side) for side in comparison.args if not plan.decides(side)]
    margin = threshold_margin(fixed[0]) if fixed else decision_margin(np.abs(right))
    return np.asarray(np.abs(left - right) <= 2 * margin)


def _jump(
    node: Expr, line: "_Line", steps: np.ndarray, there: SiteScope, found: np.ndarray
) -> float:
    """The largest difference between the sides: 0 if they meet, and NaN if they have no value."""

    def sides(scope: SiteScope) -> np.ndarray:
        values = np.array([scope.values(side)[found] for side in node.args[1:]])
        return np.where(np.isfinite(values), values, np.nan)

    yes, no = values = sides(there)
    jump = np.abs(yes - no)
    # Both sides may be 0 on the boundary, so their size is also taken on either side of it.
    for shift in (0, SMALL_STEP, -SMALL_STEP):
        if (jump > 0).any():
            values = sides(line.scope(steps + shift)) if shift else values
            jump[jump <= SIDES_MEET * np.fmax(*np.abs(values))] = 0
    return float(np.fmax.reduce(jump))


def _in_doubt(node: Expr, line: "_Line") -> bool:
    """Whether the sides may differ only since the line breaks an equality between decisions."""
    decides = line.plan.decides
    others = (part for part in node.walk() if not part.args and part.name != line.name)
    return any(map(decides, node.args[1:])) and any(map(decides, others)) and line.is_tied


def _boundaries(
    plan: "_Plan", comparison: Expr, site: Site
) -> Iterator[tuple["_Line", np.ndarray, np.ndarray]]:
    """Lines from the plan, each with its steps to the boundary and the rows that get there."""
    stepped = (part.args[0] for part in comparison.walk() if part.op in (*ROUNDINGS, "if"))
    if any(map(plan.decides, stepped)):
        return  # A comparison that moves in steps is 0 over a range, or nowhere.
    named, left = comparison.names(), np.ones(len(site), dtype=bool)
    decisions = sorted(plan.compiled.decisions, key=lambda name: name not in named)
    for name in decisions[:MAX_DECISIONS_TRIED]:
        line = _Line(plan, name, site)
        steps, found = _secant(line, comparison, left)
        if found.any():
            left = left & ~found
            yield line, steps, found
        if not left.any():
            return


def _secant(line: "_Line", comparison: Expr, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of these rows, the step at which left = right, and whether it was found."""
    left, right = map(line.plan.scope.at(line.site).values, comparison.args)
    before, gap_before = np.zeros(len(rows)), left - right
    steps, size = line.first_step * rows, None
    for _ in range(MAX_SECANT_STEPS):
        left, right = map(line.scope(steps).values, comparison.args)
        gap = left - right
        if size is None:  # Only the rows that this decision moves are searched.
            size = np.abs(gap - gap_before) / SMALL_STEP
            rows = rows & (size > 0) & np.isfinite(size)
        found = rows & (np.abs(gap) <= ROUNDING * np.maximum(size, np.abs(right)))
        ahead = steps - gap * (steps - before) / (gap - gap_before)
        moving = rows & ~found & np.isfinite(ahead)
        if not moving.any():
            break
        if line.is_positive:  # A step may take at most nine tenths of a positive decision.
            ahead = np.maximum(ahead, (1 + steps) / 10 - 1)
        before, gap_before, steps = steps, gap, np.where(moving, ahead, steps)
    return steps, found


@dataclass(frozen=True, eq=False)
class _Plan:
    compiled: Compiled
    rules: TrueValues
    x: np.ndarray

    @property
    def decides(self) -> Callable[[Expr], bool]:
        return self.rules.lowered.facts.decides

    @cached_property
    def scope(self) -> SiteScope:
        return self.rules.scope(self.x)

    @cached_property
    def model(self) -> Compiled:
        """Without the rules' own helper variables, which are slow to settle and enter no result."""
        own = tuple(one for one in self.compiled.definitions if one is not self.rules)
        return replace(self.compiled, definitions=own)


@dataclass(frozen=True, eq=False)
class _Line:
    """The plan with one decision moved: for each row, by its own share of that decision's size."""

    plan: _Plan
    name: str
    site: Site

    @cached_property
    def _moved(self) -> tuple[np.ndarray, np.ndarray]:
        """The variables, and the row whose step each takes. One of no item needs a lone row."""
        index = self.plan.compiled.decisions[self.name]
        owner = self.plan.compiled.program.owner[index]
        row = np.where(owner >= 0, self.site.slots[owner], 0 if len(self.site) == 1 else -1)
        return index[row >= 0], row[row >= 0]

    @property
    def is_positive(self) -> bool:
        return bool(self.plan.compiled.program.positive[self._moved[0]].all())

    @property
    def is_tied(self) -> bool:
        """Whether an equality holds this decision and another."""
        program, decisions = self.plan.compiled.program, self.plan.compiled.decisions
        layout = program.evaluator
        rows = layout.jac_row[np.isin(layout.jac_col, decisions[self.name])]
        beside = layout.jac_col[np.isin(layout.jac_row, rows[program.equal[rows]])]
        return any(np.isin(beside, decisions[n]).any() for n in decisions if n != self.name)

    @property
    def first_step(self) -> np.ndarray:
        """Upwards, unless a bound is in the way."""
        (index, row), steps = self._moved, np.full(len(self.site), SMALL_STEP)
        steps[row[self._values(steps) > self.plan.compiled.program.upper[index]]] *= -1
        return steps

    def _values(self, steps: np.ndarray) -> np.ndarray:
        (index, row), program = self._moved, self.plan.compiled.program
        start = self.plan.x[index]
        least = np.where(program.positive[index], 0, program.typical[index])
        return np.asarray(start + steps[row] * np.maximum(np.abs(start), least))

    def scope(self, steps: np.ndarray) -> SiteScope:
        index, program, x = self._moved[0], self.plan.compiled.program, self.plan.x.copy()
        x[index] = np.clip(self._values(steps), program.lower[index], program.upper[index])
        return self.plan.rules.scope(self.plan.model.settled(x)).at(self.site)
