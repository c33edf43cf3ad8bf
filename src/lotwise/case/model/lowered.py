"""A case's rules as smooth rows, terms and further variables: what both routes build."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pyomo.core as pyo

from lotwise.case.columns.bound import Amount, Choice, Limit, Rule
from lotwise.case.given.schema import ObjectiveEntry
from lotwise.case.model.stated import StatedCase, the_objective
from lotwise.case.model.totals import OwnObjective, Totals
from lotwise.errors import InputError, Problems
from lotwise.rules.calculus.expansion import Expanded, Expansion
from lotwise.rules.facts import Facts
from lotwise.rules.formulations import picked
from lotwise.rules.lowering import Extra, Gain, Lowering, Rows, RuleJump
from lotwise.rules.ranges import Range
from lotwise.rules.sites import SiteScope
from lotwise.rules.tree import STEPS, Expr, op
from lotwise.tolerances import FEASIBLE


@dataclass(frozen=True, eq=False)
class SmoothLimit:
    stated: Limit
    rows: Rows
    """With what a soft limit is passed by already taken from `used`."""
    relief: Sequence[tuple[float, Extra]] = ()
    """Those variables, each with the sign that gives it back."""
    penalty: np.ndarray | None = None


@dataclass(eq=False)
class Lowered:
    facts: Facts
    totals: Totals | None
    """None if no rule needs to know the model's objective."""
    extras: list[Extra] = field(default_factory=list)
    defining: list[Rows] = field(default_factory=list)
    """The rows that tie the extras to the decisions."""
    jumps: list[RuleJump] = field(default_factory=list)
    choices: list[Rows] = field(default_factory=list)
    limits: list[SmoothLimit] = field(default_factory=list)
    charges: list[tuple[str, Expr]] = field(default_factory=list)
    """The costs and penalties that the objective takes on, by name."""
    goal: tuple[str, float, Expr] | None = None
    """Another objective: its name, 1 to minimize or −1 to maximize, and its rule."""
    measures: list[tuple[Amount, Expr]] = field(default_factory=list)
    own_terms: list[tuple[str, str]] = field(default_factory=list)
    """Where a rule takes a total to be the model's, and its name."""
    earned: frozenset[str] = frozenset()
    """The charges that are revenues."""
    expanded: list[tuple[str, Expanded]] = field(default_factory=list)
    """Each integral and stock that the program holds as algebra, and where it was written."""
    expansion: Expansion | None = None
    """For a model of formulas alone, whose totals are reported in a form that keeps its digits."""

    @property
    def nodes(self) -> int:
        """The size of the largest fixed rule; 0 if there is none."""
        return max((part.nodes for _, part in self.expanded), default=0)


class LoweredCase(StatedCase):
    """A case that lowers its rules once, so that every model of it shares their variables."""

    @cached_property
    def lowered(self) -> Lowered:
        return lower(self)

    def without_ranges(self, names: Collection[str]) -> Self:
        """The case, with nothing declared of the ranges of these results."""
        lapsed = {name: replace(self.results[name], at_least=None) for name in names}
        return replace(self, results={**self.results, **lapsed})

    def sample_model(self) -> Any:
        return self.model_of(self._sample_rows())

    def own_sample(self) -> Any:
        """As the model file builds it, before any decision or replacement of the case."""
        return self.built_by_file(self.data(self._sample_rows()))

    def _sample_rows(self) -> np.ndarray | slice:
        """Enough items to show each of the model's terms and limits."""
        if not (self.model.itemwise or self.model.groupwise):
            return slice(None)
        inputs = self.data(slice(0, 0)).columns
        marks = [table.count > 0 for table in self.tables.values()]
        for values in map(self.columns.__getitem__, inputs):
            marks += [~np.isnan(values), np.abs(values) > 0] if values.dtype.kind == "f" else []
        return np.unique([0, *map(np.argmax, marks)])


def lower(case: LoweredCase) -> Lowered:
    rules = case.rules if len(case.items) else ()
    soft = tuple(limit for limit in case.limits if limit.penalty)
    nodes = {node.op for rule in rules for expr in rule.exprs for node in expr.walk()}
    needs_totals = bool(rules and (soft or case.goal or "total" in nodes))
    sample = case.sample_model() if needs_totals or nodes & set(STEPS) else None
    ranges = {name: _range(case, name, sample) for name in case.results}
    facts = Facts(case.items, case.columns, case.scalars, case.picked, ranges)
    totals = None
    if needs_totals:
        own = OwnObjective.of([the_objective(sample)])
        totals = Totals(own, case.costs, soft, bool(case.goal), bool(case.source.extend), case.goal)
    lowered = Lowered(facts, totals, earned=frozenset(c.name for c in case.costs if c.earned))
    lowered = replace(lowered, expansion=case.expansion) if case.model.is_empty else lowered
    for name, (_, parts) in case.formulas.items() if len(case.items) else ():
        lowered.expanded += [(case.place_of(name), part) for part in parts]
    writer, problems = _Writer(case, lowered, Lowering(facts)), Problems()
    for rule in rules:
        writer.lowering.rule = rule.name
        with problems.collect(rule.place):
            if isinstance(rule, Limit):
                writer.limit(rule)
            elif isinstance(rule, Choice):
                writer.choice(rule)
            elif rule is case.goal:
                writer.goal(rule)
            elif rule in case.costs:
                writer.cost(rule, charged=not case.goal)
            else:
                writer.measure(rule)
        named = (name for expr in rule.exprs for name in expr.totals())
        declared = [*totals.declared, *([case.goal.name] if case.goal else [])] if totals else []
        writer.lowered.own_terms += [(rule.place, n) for n in named if n not in declared]
    problems.raise_any()
    made = writer.lowering
    return replace(writer.lowered, extras=made.extras, defining=made.rows, jumps=made.jumps)


def _range(case: LoweredCase, name: str, model: Any) -> Range:
    """From the declaration and a Var's domain. A bound may differ between items, so it is left."""
    if name in case.maths.decisions:
        # One variable of a rule may stand for several items, so all get the widest range.
        own = case.maths.decisions[name]
        return Range(
            float(own.low.min(initial=np.inf)), float(own.high.max(initial=-np.inf))
        ).above_zero(own.positive)
    declared = case.results[name].at_least
    found = Range(-np.inf if declared is None else declared)
    component = None if model is None else model.component(name)
    if component is not None and component.ctype is pyo.Var:
        domains = {id(entry.domain): entry.domain for entry in component.values()}.values()
        lows = [domain.bounds()[0] for domain in domains]
        if lows and None not in lows and not case.source.extend:
            strict = all(domain is pyo.PositiveReals for domain in domains)
            found = found.larger(Range(float(min(lows))).above_zero(strict))
    return found


@dataclass
class _Writer:
    case: LoweredCase
    lowered: Lowered
    lowering: Lowering

    def _plain(self, expr: Expr, *inside: Amount | Limit) -> Expr:
        totals = self.lowered.totals
        return totals.written_out(expr, inside) if totals else expr

    def _algebra(self, expr: Expr, rule: Rule, *inside: Amount | Limit) -> Expr:
        """With its totals, integrals and stocks written out."""
        found, parts = self.case.expansion.of(self._plain(expr, *inside), rule.site)
        self.lowered.expanded += [(rule.place, part) for part in parts]
        return found

    def _summed(self, amount: Amount, gain: Gain) -> Expr:
        each = self.lowering.smooth(self._algebra(amount.expr, amount, amount), amount.site, gain)
        return Expr("across", (each,), value=amount.site)

    def _refuse_taken(self, name: str, taken: Sequence[str] = ()) -> None:
        assert self.lowered.totals
        totals = self.lowered.totals
        if name in (totals.own.name, *totals.own.sides, *(c.name for c in totals.costs), *taken):
            raise InputError(
                f'this adds a term called "{name}", and the case has one. Choose another name.'
            )

    def goal(self, goal: Amount) -> None:
        assert self.lowered.totals
        self._refuse_taken(goal.name, self.lowered.totals.declared)
        assert isinstance(goal.entry, ObjectiveEntry)
        sign = 1.0 if goal.entry.sense == "minimize" else -1.0
        self.lowered.goal = goal.name, sign, self._summed(goal, Gain.LOW.times(int(sign)))

    def cost(self, cost: Amount, charged: bool) -> None:
        if charged:
            gain = Gain.HIGH if cost.earned else Gain.LOW
            self.lowered.charges.append((cost.name, self._summed(cost, gain)))
        else:
            self._plain(cost.expr, cost)

    def limit(self, limit: Limit) -> None:
        site, inside = limit.site, [limit] if limit.penalty else []
        sides = [self._algebra(side, limit, *inside) for side in (limit.used, limit.capacity)]
        sides = [
            self.case.expansion.as_it_empties(side, other) if written.op == "stock" else side
            for side, other, written in zip(sides, sides[::-1], limit.exprs, strict=False)
        ]
        gain = Gain.LOW.times({"<=": 1, ">=": -1, "==": 0}[limit.sense])
        used = self.lowering.smooth(sides[0], site, gain)
        capacity = self.lowering.smooth(sides[1], site, gain.times(-1))
        relief, penalty = [], None
        if limit.penalty:
            self._refuse_taken(limit.term)
            penalty = self._penalty(limit, limit.penalty)
            each = self.lowering.smooth(self._algebra(limit.penalty, limit), site, Gain.BOTH)
            for sign, kind in ((1, "over"), (-1, "under")):
                if limit.sense in ("==", "<=" if sign > 0 else ">="):
                    high, low = sides[::sign]
                    excess = partial(_excess, high, low)
                    over = self.lowering.variable(kind, site, Range(0.0), excess, like=sides)
                    used = used - over if sign > 0 else used + over
                    relief.append((float(sign), over.value))
                    charge = Expr("across", (each * over,), value=site)
                    self.lowered.charges.append((limit.term, charge))
        rows = Rows(limit.name, site, used, limit.sense, capacity)
        self.lowered.limits.append(SmoothLimit(limit, rows, relief, penalty))

    def _penalty(self, limit: Limit, penalty: Expr) -> np.ndarray:
        values = self.lowered.facts.numbers(penalty, limit.site)
        if (values < 0).any():
            row = int(np.argmax(values < 0))
            who = f" for {limit.labels[row]}" if limit.labels is not None and np.ptp(values) else ""
            raise InputError(
                f"the penalty is {values[row]:g}{who}. It is what each unit over the limit "
                "costs, so it cannot be negative."
            )
        return values

    def choice(self, choice: Choice) -> None:
        lowering, site, subject = self.lowering, choice.site, self._algebra(choice.subject, choice)
        for value in choice.values:
            self.lowered.facts.numbers(value, site)
        nearness = [-op("abs", subject - value) for value in choice.values]
        picks = lowering.one_of("choice", site, nearness)
        values = [lowering.smooth(self._algebra(v, choice), site, Gain.BOTH) for v in choice.values]
        chosen = picked(picks, values)
        subject = lowering.smooth(subject, site, Gain.BOTH)
        self.lowered.choices.append(Rows(f"choices of {choice.name}", site, subject, "==", chosen))

    def measure(self, measure: Amount) -> None:
        self.lowered.measures.append(
            (measure, self.case.expansion.regular(self._plain(measure.expr)))
        )


def _excess(high: Expr, low: Expr, scope: SiteScope) -> np.ndarray:
    """By how much `high` passes `low`. A solver's last digit is nothing to pay for."""
    above, below = scope.values(high), scope.values(low)
    noise = FEASIBLE * np.minimum(np.abs(above), np.abs(below))
    return np.where(above - below <= noise, 0.0, above - below)
