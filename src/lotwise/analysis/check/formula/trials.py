"""Testing a closed form against the optimum, on the given data and on variations of them."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from lotwise.analysis.check.formula.read import AtOptimum, Formula, read_formulas
from lotwise.analysis.check.formula.variations import InFractions, Scale, Variations
from lotwise.analysis.check.formula.verdict import Counterexample, FormulaCheck, Trial
from lotwise.analysis.check.plan import Solve, check_plan
from lotwise.analysis.plan.evaluation import Evaluation, compiled_of, evaluate
from lotwise.analysis.plan.results import Results
from lotwise.case.case import Case
from lotwise.errors import InputError, SolverError
from lotwise.solving.solution import Solution
from lotwise.text import listed

TOLERANCE = 1e-5  # on each decision: an objective is flat at its optimum, and would hide far more
VARIATIONS, LARGE, VARIATIONS_IF_LARGE = 20, 2000, 6
MOST_PUSHES = 24
FEWEST = 3


class _Tester:
    def __init__(self, case: Case, formulas: list[Formula], solve: Solve) -> None:
        self.case, self.formulas, self.solve = case, formulas, solve
        self.trials: list[Trial] = []
        self.counterexample: Counterexample | None = None
        self.skipped_items = 0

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
        scope, names = AtOptimum(case, solution), [formula.name for formula in self.formulas]
        best = np.array([scope.name(name) for name in names])
        lacking = np.array([scope.lacking(formula) for formula in self.formulas]) | np.isnan(best)
        if lacking.all(axis=1).any():
            raise InputError("--formula: no item has all the inputs that the formula uses.")
        values = np.where(lacking, best, [scope.column(f.expr) for f in self.formulas])
        sizes = Results(solution.optimum.compiled, names).sizes(solution.optimum.x)
        errors = np.where(
            lacking, 0, np.nan_to_num(np.abs(values - best) / sizes, nan=np.inf, posinf=np.inf)
        )
        self.skipped_items = int(lacking.any(axis=0).sum())
        wrong, plan = bool(errors.max() > TOLERANCE), None
        if wrong:
            given = dict(zip(names, values, strict=True))
            plan = _plan_of(case, given)
            wrong = not self._as_good(case, given, plan, solution)
        binding, slack = _states(solution)
        status = "fails" if wrong else "holds"
        self.trials.append(
            Trial(scale, status, float(errors.max()), binding, slack, solution.proof)
        )
        if wrong and self.counterexample is None:
            shown = np.where(lacking, np.nan, values)
            self.counterexample = self._describe(scope, shown, errors, plan)
        return self.trials[-1]

    def _as_good(self, case: Case, given: Any, plan: Evaluation | None, solution: Solution) -> bool:
        """Another plan may tie with the solver's, or beat a local one."""
        if plan is None or not plan.feasible or solution.objective is None:
            return False
        loss = (plan.objective - solution.objective) * (1 if solution.sense == "minimize" else -1)
        if loss > 1e-9 * sum(map(abs, solution.terms.values())):
            return False
        return check_plan(case, given, self.solve, solution, exact=True).verdict == "optimal"

    def _describe(
        self, scope: AtOptimum, values: np.ndarray, errors: np.ndarray, plan: Evaluation | None
    ) -> Counterexample:
        case, trial = scope.case, self.trials[-1]
        which, item = map(int, np.unravel_index(np.argmax(errors), errors.shape))
        formula = self.formulas[which]
        inputs = {name: float(scope.name(name)[item]) for name in formula.expr.names()}
        for name in formula.shadows:
            inputs[f"shadow('{name}')"] = float(
                np.broadcast_to(scope.shadow(name), scope.size)[item]
            )
        columns = {"item": case.items}
        for each, row in zip(self.formulas, values, strict=True):
            columns |= {f"formula_{each.name}": row, f"optimal_{each.name}": scope.name(each.name)}
        columns |= {"error": errors.max(axis=0), **{name: scope.name(name) for name in trial.scale}}
        return Counterexample(
            len(self.trials) - 1,
            trial.scale,
            case,
            formula.name,
            str(case.items[item]),
            float(values[which, item]),
            float(scope.name(formula.name)[item]),
            inputs,
            trial.binding,
            float(scope.solution.objective or 0),
            plan,
            columns,
        )

    def seen(self) -> set[tuple[str, str]]:
        return {
            (name, state)
            for trial in self.trials
            for state, names in (("binding", trial.binding), ("slack", trial.slack))
            for name in names
        }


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
    texts: list[str],
    solve: Solve,
    solution: Solution | None,
    seed: int,
    count: int | None,
    progress: Callable[[int, int, str], None] | None,
) -> FormulaCheck:
    if count is not None and count < FEWEST:
        raise InputError(f"--variations: needs at least {FEWEST}.")
    smooth = InFractions.of(case)
    compiled = compiled_of(smooth)
    if compiled.program.integer.any():
        raise InputError("--formula: this model has integer variables. Check a plan instead.")
    formulas = read_formulas(smooth, compiled, texts)
    if solution is None or solution.whole:
        solution = solve(smooth)
    if solution.status == "failed":
        raise SolverError(f"There is no optimum to compare the formula with. {solution.message}")
    tester, variations = _Tester(case, formulas, solve), Variations(case, formulas, seed)
    first = tester.test(smooth, {}, solution)
    notes: list[str] = []
    if solution.optimum is not None:
        large = len(case.items) > LARGE
        count = count or (VARIATIONS_IF_LARGE if large else VARIATIONS)
        _explore(tester, variations, count, large, progress or (lambda *_: None))
        notes = _notes(tester, variations)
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
    )


def _explore(
    tester: _Tester,
    variations: Variations,
    count: int,
    hurry: bool,
    progress: Callable[[int, int, str], None],
) -> None:
    """First find data on which each limit binds and on which it is slack, then draw round them."""
    wanted = {(name, state) for name, _ in tester.seen() for state in ("binding", "slack")}
    centres: list[Scale] = [{}]
    all_slack: Scale = {}
    for push in islice(variations.pushes(), MOST_PUSHES):
        if not (missing := wanted - tester.seen()) or (hurry and tester.counterexample):
            break
        progress(0, count, "Making limits bind and go slack")
        tester.vary(push)
        if news := missing & tester.seen():
            centres.append(push)
            all_slack |= push if any(state == "slack" for _, state in news) else {}
    centres += [all_slack] if len(all_slack) > 1 else []
    done = 0
    for attempt in range(2 * count):
        if done == count or (hurry and tester.counterexample):
            break
        progress(done, count, "Solving variations")
        done += tester.vary(variations.draw(centres[attempt % len(centres)])).error is not None


def _notes(tester: _Tester, variations: Variations) -> list[str]:
    case, seen, notes = tester.case, tester.seen(), []
    for state, other in (("binding", "slack"), ("slack", "binding")):
        if never := sorted(name for name, s in seen if s == other and (name, state) not in seen):
            notes.append(f"Not tested with {listed(never)} {state}: no variation made it so.")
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
    used = {name for formula in tester.formulas for name in formula.expr.names()}
    if decisions := [name for name in case.results if name in used]:
        notes.append(
            f"On the right-hand side, {listed(decisions)} took the optimum's value. So this tests "
            "an equation that the optimum must meet, not a way to find it."
        )
    if case.packs is not None:
        notes.append("Whole units and packs are set aside: the formula is tested in fractions.")
    if any(trial.proof == "local" for trial in tester.trials):
        notes.append("Some optima are the best found, not proven the best; --global proves them.")
    return notes
