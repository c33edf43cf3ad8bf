"""Testing closed forms against the optimum, on the given data and on variations of them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

import numpy as np

from lotwise.analysis.check.formula.branches import Branch, branches_taken
from lotwise.analysis.check.formula.errors import Sides, plan_with, sides_of
from lotwise.analysis.check.formula.factor import common_factor
from lotwise.analysis.check.formula.optimum import AtOptimum
from lotwise.analysis.check.formula.read import Formula, figures_in, read_formulas
from lotwise.analysis.check.formula.steps import Given, path_of
from lotwise.analysis.check.formula.variations import InFractions, Scale, Variations
from lotwise.analysis.check.formula.verdict import (
    TOLERANCE,
    Counterexample,
    FormulaCheck,
    Grade,
    Mark,
    Trial,
)
from lotwise.analysis.check.plan import Solve, check_plan
from lotwise.analysis.plan.evaluation import Evaluation, Violation, compiled_of, evaluate
from lotwise.case.case import Case
from lotwise.errors import InputError, SolverError
from lotwise.rules.tree import Expr
from lotwise.solving.solution import Solution, relative_gap
from lotwise.text import listed, percent
from lotwise.tolerances import CLOSED_GAP, SAME_OBJECTIVE, STATIONARY

VARIATIONS, LARGE, VARIATIONS_IF_LARGE = 20, 2000, 6
MOST_PUSHES = 24
THRESHOLD_BISECTIONS = 8  # to close in on where the test of an `if` turns
MOST_PUSHES_ACROSS = 60  # to reach the other sides of each `if`
FEWEST = 3


@dataclass(eq=False)
class _Record:
    """What the trials have shown of one formula so far."""

    formula: Formula
    marks: list[Mark] = field(default_factory=list)
    ratios: list[tuple[float, float]] = field(default_factory=list)
    worst_error: Counterexample | None = None
    worst_loss: Counterexample | None = None
    violations: list[Violation] = field(default_factory=list)

    def keep(self, example: Counterexample) -> None:
        if self.worst_error is None or example.error > self.worst_error.error * (1 + STATIONARY):
            self.worst_error = example  # of equal errors, the first has the simplest data
        lost = self.worst_loss.loss if self.worst_loss else None
        if example.loss is not None and (lost is None or example.loss > lost * (1 + STATIONARY)):
            self.worst_loss = example
        if example.plan and example.plan.violations:
            self.violations.append(max(example.plan.violations, key=_share))

    def grade(self) -> Grade:
        formula, enough = self.formula, self.worst_error and len(self.ratios) >= FEWEST
        factor = common_factor(self.ratios) if enough else None
        return Grade(
            formula.text,
            formula.name,
            formula.line,
            tuple(self.marks),
            self.worst_error,
            self.worst_loss,
            max(self.violations, key=_share, default=None),
            factor if factor and abs(factor - 1) > TOLERANCE else None,
        )


def _share(violation: Violation) -> float:
    return float(np.nan_to_num(violation.share, nan=np.inf, posinf=np.inf))


class _Tester:
    def __init__(
        self, case: Case, formulas: list[Formula], solve: Solve, tolerance: float, varied: list[str]
    ) -> None:
        self.case, self.formulas, self.solve = case, formulas, solve
        self.tolerance, self.varied = tolerance, varied
        self.records = [_Record(formula) for formula in formulas]
        self.trials: list[Trial] = []
        self.counterexample: Counterexample | None = None
        self.skipped_items = 0
        self.branches: dict[Branch, Expr] = {}
        """The sides of each `if` that some trial has taken."""

    def vary(self, scale: Scale) -> Trial:
        try:
            case = InFractions.of(self.case.change(scale=scale))
            return self.test(case, scale, self.solve(case))
        except InputError:
            self.trials.append(Trial(scale, "out of range"))
            return self.trials[-1]

    @np.errstate(all="ignore")
    def test(self, case: Case, scale: Scale, solution: Solution) -> Trial:
        if solution.optimum is None:
            self.trials.append(Trial(scale, solution.status))
            return self.trials[-1]
        scope = AtOptimum(case, solution, solution.optimum)
        sides = {formula: sides_of(formula, scope) for formula in self.formulas}
        for formula, each in sides.items():
            if each.left_out.all():
                raise InputError(f"--formula {formula.name}: no item has all of its inputs.")
        self.skipped_items = int(np.any([each.lacking for each in sides.values()], axis=0).sum())
        plans = self._plans(case, sides, solution)
        examples = {r.formula: self._mark(r, scale, sides[r.formula], plans) for r in self.records}
        marks = [record.marks[-1] for record in self.records]
        worst = max(self.records, key=lambda record: record.marks[-1].error)
        wrong, example = worst.marks[-1].wrong, examples[worst.formula]
        if wrong and example and self.counterexample is None:
            others = {f.name: sides[f] for f in sides if f.decision and f.name != example.name}
            self.counterexample = _beside(example, others) if others else example
        losses = [each.loss for each in examples.values() if each and each.loss is not None]
        self.branches |= (taken := branches_taken(scope, self.formulas))
        self.trials.append(
            Trial(
                scale,
                "fails" if wrong else "holds",
                max(mark.error for mark in marks),
                *_states(solution),
                solution.proof,
                max(losses, default=None),
                *(tuple(test for test, value in taken if value == side) for side in (True, False)),
            )
        )
        return self.trials[-1]

    def _is_off(self, sides: Sides) -> bool:
        """Also under a wide tolerance, since the report then says how far."""
        return bool(sides.errors.max() > min(self.tolerance, TOLERANCE))

    def _plans(
        self, case: Case, sides: dict[Formula, Sides], solution: Solution
    ) -> dict[Formula, Evaluation | None]:
        """The plan of each formula that is off. Those whose plan is another optimum are not."""
        plans: dict[Formula, Evaluation | None] = {f: None for f in sides if self._is_off(sides[f])}
        if not (off := [formula for formula in plans if formula.decision]):
            return plans
        last = {formula.name: formula for formula in sides if formula.decision}
        given = {name: sides[formula].planned() for name, formula in last.items()}
        joint = _plan_of(case, given)
        tie = self._as_good(case, given, joint, solution)
        for formula in off:
            if joint is None or last[formula.name] is not formula:
                plans[formula] = plan_with(formula.name, sides[formula])
            elif tie and sides[formula].errors.max() > TOLERANCE:
                del plans[formula]
            else:
                plans[formula] = joint
        return plans

    def _as_good(
        self, case: Case, given: dict[str, np.ndarray], plan: Evaluation | None, solution: Solution
    ) -> bool:
        """Another plan may tie with the solver's, or beat a local one."""
        if plan is None or not plan.feasible or solution.objective is None:
            return False
        loss = (plan.objective - solution.objective) * (1 if solution.sense == "minimize" else -1)
        if loss > SAME_OBJECTIVE * sum(map(abs, solution.terms.values())):
            return False
        return check_plan(case, given, self.solve, solution, exact=True).verdict == "optimal"

    def _mark(
        self,
        record: _Record,
        scale: Scale,
        own: Sides,
        plans: dict[Formula, Evaluation | None],
    ) -> Counterexample | None:
        formula = record.formula
        item = int(np.argmax(np.where(own.left_out, -1, own.errors)))
        tied = self._is_off(own) and formula not in plans
        error = 0.0 if tied else float(own.errors[item])
        values = float(own.values[item]), float(own.optimal[item])
        record.marks.append(Mark(len(self.trials), *values, error, error > self.tolerance))
        if len(ratios := own.ratios()):
            record.ratios.append((float(ratios.min()), float(ratios.max())))
        if formula not in plans:
            return None
        example = self._describe(formula, item, scale, own, plans[formula])
        record.keep(example)
        return example

    def _describe(
        self,
        formula: Formula,
        item: int,
        scale: Scale,
        own: Sides,
        plan: Evaluation | None,
    ) -> Counterexample:
        scope, case, solution = own.scope, own.scope.case, own.scope.solution
        single = scope.is_single(formula.both)
        names = formula.right.free_names() if single else formula.right.names()
        inputs = {name: scope.name(name) for name in names}
        inputs |= {text: scope.column(node) for text, node in figures_in(formula.right).items()}
        data = {name: scope.name(name) for name in self.varied}
        if single:
            data = {name: values for name, values in data.items() if np.ptp(values) == 0}
        columns = {"item": case.items, **({} if single else _columns(formula.name, own))}
        columns["error"] = own.errors
        optimum = float(solution.objective or 0)
        gap = relative_gap(plan.objective, optimum, solution.sense) if plan else 0.0
        return Counterexample(
            len(self.trials),
            scale,
            case,
            formula.name,
            None if single else str(case.items[item]),
            float(own.values[item]),
            float(own.optimal[item]),
            {name: float(values[item]) for name, values in inputs.items()},
            _states(solution)[0],
            optimum,
            plan,
            columns | {name: scope.name(name) for name in scale},
            float(own.errors[item]),
            max(gap, 0.0) if plan and plan.feasible else None,
            {name: float(v[item]) for name, v in data.items() if not np.isnan(v[item])},
        )

    def seen(self) -> set[tuple[str, str]]:
        return {
            (name, state)
            for trial in self.trials
            for state, names in (("binding", trial.binding), ("slack", trial.slack))
            for name in names
        }

    def unreached(self) -> dict[Branch, Expr]:
        others = {(text, not value): test for (text, value), test in self.branches.items()}
        return {side: test for side, test in others.items() if side not in self.branches}


def _columns(name: str, sides: Sides) -> dict[str, np.ndarray]:
    values = np.where(sides.left_out, np.nan, sides.values)
    return {f"formula_{name}": values, f"optimal_{name}": sides.optimal}


def _beside(example: Counterexample, others: dict[str, Sides]) -> Counterexample:
    """The counterexample's table shows the whole plan, not only the decision that is worst."""
    columns = {"item": example.case.items}
    for name, sides in others.items():
        columns |= _columns(name, sides)
    errors = [example.item_columns["error"], *(sides.errors for sides in others.values())]
    columns |= {**example.item_columns, "error": np.max(errors, axis=0)}
    return replace(example, item_columns=columns)


def _plan_of(case: Case, given: dict[str, np.ndarray]) -> Evaluation | None:
    try:
        return evaluate(case, given)
    except InputError:  # formulas for only some of the decisions, or without a value
        return None


def _states(solution: Solution) -> tuple[tuple[str, ...], tuple[str, ...]]:
    limits = solution.limit_columns
    unequal = limits["sense"] != "=="
    binding, slack = (
        tuple(dict.fromkeys(limits["name"][unequal & rows].tolist()))
        for rows in (limits["binding"], ~limits["binding"])
    )
    return binding, slack


def check_formula(
    case: Case,
    sources: list[Given],
    solve: Solve,
    solution: Solution | None,
    seed: int,
    count: int | None,
    tolerance: float | str | None,
    progress: Callable[[int, int, str], None] | None,
) -> FormulaCheck:
    if count is not None and count < FEWEST:
        raise InputError(f"--variations: needs at least {FEWEST}.")
    tolerance = TOLERANCE if tolerance is None else _read_tolerance(tolerance)
    smooth = InFractions.of(case)
    compiled = compiled_of(smooth)
    if compiled.program.integer.any():  # the usual gap would let a right total fail
        solve = partial(solve, gap=CLOSED_GAP)
    formulas, notes = read_formulas(smooth, compiled, sources)
    if solution is None or solution.whole:
        solution = solve(smooth)
    if solution.status == "failed":
        raise SolverError(f"There is no optimum to compare the formula with. {solution.message}")
    variations = Variations(case, formulas, seed)
    tester = _Tester(case, formulas, solve, tolerance, variations.names)
    first = tester.test(smooth, {}, solution)
    if solution.optimum is not None:
        count = count or (VARIATIONS_IF_LARGE if len(case.items) > LARGE else VARIATIONS)
        _explore(tester, variations, count, progress or (lambda *_: None))
        notes += _notes(tester, variations)
    holds = solution.optimum is not None and tester.counterexample is None
    varied = [
        t for t in tester.trials if t.status == "holds" and len(t.scale) == len(variations.names)
    ]
    if holds and len(varied) < FEWEST:
        raise SolverError(
            f"The formula is right on the given data, but only {len(varied)} variations of them "
            "had an optimum, which is too few for a verdict. Try more with --variations."
        )
    return FormulaCheck(
        "holds" if holds else "fails",
        tuple(formula.text for formula in formulas),
        first.status == "holds" and not holds,
        tester.counterexample,
        tuple(tester.trials),
        case,
        solution,
        seed,
        tuple(notes),
        tolerance,
        tuple(record.grade() for record in tester.records if record.marks),
        tuple(filter(None, map(path_of, sources))),
    )


def _read_tolerance(given: float | str) -> float:
    text = str(given).strip()
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = np.nan
    if not 0 < share < 1:
        hint = f"For {text}%, write the % sign." if 1 <= share < 100 else "Write 0.5% or 0.005."
        raise InputError(f"--tolerance {text}: needs a share above 0 and below 100%. {hint}")
    return share


def _explore(
    tester: _Tester,
    variations: Variations,
    count: int,
    progress: Callable[[int, int, str], None],
) -> None:
    """First find data on both sides of each limit and each `if`, then draw round them."""
    wanted = {(name, state) for name, _ in tester.seen() for state in ("binding", "slack")}
    centres: list[Scale] = [{}]
    all_slack: Scale = {}
    for push in islice(variations.pushes(), MOST_PUSHES):
        if not (missing := wanted - tester.seen()):
            break
        progress(0, count, "Making limits bind and go slack")
        tester.vary(push)
        if news := missing & tester.seen():
            centres.append(push)
            all_slack |= push if any(state == "slack" for _, state in news) else {}
    centres += [all_slack] if len(all_slack) > 1 else []
    centres += _across_each_if(tester, variations, partial(progress, 0, count))
    done = 0
    for attempt in range(2 * count):
        if done == count:
            break
        progress(done, count, "Solving variations")
        done += tester.vary(variations.draw(centres[attempt % len(centres)])).error is not None


def _across_each_if(
    tester: _Tester, variations: Variations, progress: Callable[[str], None]
) -> list[Scale]:
    """Data on each side not yet taken. An `if` inside another is sought from where it was met."""
    found: list[Scale] = []
    waiting: list[tuple[Scale, dict[Branch, Expr]]] = [({}, tester.unreached())]
    pushes_left = MOST_PUSHES_ACROSS
    for base, wanted in waiting:
        for push in variations.pushes_across(wanted.values()):
            if not (pushes_left and wanted.keys() & tester.unreached()):
                break
            progress("Trying both sides of each if")
            scale = base | {name: base.get(name, 1.0) * factor for name, factor in push.items()}
            seen, pushes_left = set(tester.branches), pushes_left - 1
            tester.vary(scale)
            if news := tester.branches.keys() - seen:
                found.append(scale)
                _close_in(tester, base, push, min(news))
                inner = tester.unreached().items()
                waiting.append((scale, {s: t for s, t in inner if (s[0], not s[1]) in news}))
    return found


def _close_in(tester: _Tester, base: Scale, push: Scale, side: Branch) -> None:
    """Bisection on the push, since a formula with a wrong threshold is wrong only near it."""
    short, past = 0.0, 1.0
    for _ in range(THRESHOLD_BISECTIONS):
        share = (short + past) / 2
        moved = {name: float(f"{factor**share:.5g}") for name, factor in push.items()}
        trial = tester.vary(base | {name: base.get(name, 1.0) * moved[name] for name in push})
        taken = side[0] in (trial.true if side[1] else trial.false)
        short, past = (short, share) if taken else (share, past)


def _notes(tester: _Tester, variations: Variations) -> list[str]:
    case, seen, notes = tester.case, tester.seen(), []
    for state, other in (("binding", "slack"), ("slack", "binding")):
        if never := sorted(name for name, s in seen if s == other and (name, state) not in seen):
            notes.append(f"Not tested with {listed(never)} {state}: no variation made it so.")
    for test, value in tester.unreached():
        notes.append(f"Not tested where {test} is {str(value).lower()}: no variation made it so.")
    if variations.zero:
        notes.append(f"Tested only with {listed(variations.zero)} at 0, as given.")
    if variations.factored:
        notes.append(
            f"{listed(variations.factored)} varied for all items together, since the formula "
            "uses it outside its sums."
        )
    if count := tester.skipped_items:
        items = "1 item is" if count == 1 else f"{count:,} items are"
        notes.append(f"{items} left out, for an empty cell that the formula needs.")
    rights = [f.right for f in tester.formulas if f.decision]
    if decisions := [name for name in case.results if any(name in r.names() for r in rights)]:
        notes.append(
            f"On the right-hand side, {listed(decisions)} took the optimum's value. So this tests "
            "an equation that the optimum must meet, not a way to find it."
        )
    if any(mark.wrong and mark.error < STATIONARY for r in tester.records for mark in r.marks):
        notes.append(f"An error below {percent(STATIONARY)} may be the solver's own rounding.")
    if case.packs is not None:
        notes.append("Whole units and packs are set aside: the formula is tested in fractions.")
    if any(trial.proof == "local" for trial in tester.trials):
        notes.append("Some optima are the best found, not proven the best; --global proves them.")
    return notes
