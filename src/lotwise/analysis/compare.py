"""`compare`: every method that fits a case, against that case's optimum."""

import math
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lotwise.analysis.method import DoesNotFitError, Method, textbook_methods
from lotwise.analysis.paper import gap_of, paper_names, runner_of
from lotwise.analysis.plan.evaluation import Evaluation, compiled_of, evaluate
from lotwise.answer import Answer, frame
from lotwise.case.case import Case, as_case
from lotwise.case.columns import Columns
from lotwise.errors import InputError, Problems
from lotwise.log import logger, stage
from lotwise.solving.solution import Solution
from lotwise.solving.solve import ONE_AT_A_TIME, solve

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Ran:
    method: str
    paper: str | None
    """None for the user's own, and "variant" for one of the case's."""
    objective: float | None
    gap: float | None
    """None where the plan is not feasible, solves another problem, or has no optimum to meet."""
    feasible: bool
    seconds: float
    breaks: tuple[str, ...] = ()
    assumes: str = ""
    own_objective: float | None = None
    """For a variant: what its own model says that its plan comes to."""


@dataclass(frozen=True)
class Skipped:
    method: str
    paper: str | None
    reason: str


@dataclass(frozen=True, eq=False)
class Compared(Answer):
    kind = "compare"

    case: Case
    solution: Solution = field(repr=False)
    ran: tuple[Ran, ...]
    """The best first."""
    not_run: tuple[Skipped, ...]
    evaluations: Mapping[str, Evaluation] = field(repr=False)
    """Each method's plan, cost terms and use of the limits, by its name."""

    @property
    def optimum(self) -> float | None:
        return self.solution.objective

    @cached_property
    def methods(self) -> "pd.DataFrame":
        return _rows(self.ran, Ran)

    @cached_property
    def skipped(self) -> "pd.DataFrame":
        return _rows(self.not_run, Skipped)


def _rows(rows: tuple[Any, ...], kind: Any) -> "pd.DataFrame":
    records = [asdict(row) for row in rows]
    return frame({key: [row[key] for row in records] for key in kind.__dataclass_fields__})


@stage("compare")
def compare(
    case: Any,
    *,
    methods: Mapping[str, Callable[[Case], Any]] | None = None,
    solver: str | None = None,
    progress: Callable[[int, int, str], None] | None = None,
) -> Compared:
    """Run each paper's methods, and your own, on a case.

    Each of `methods` takes the `Case` and returns a plan in any form that `check` takes, or just
    the order quantities. One that raises is listed as skipped, with the reason.
    """
    case = as_case(case)
    own: dict[str, float | None] = {}
    entries = [*_shipped(case), *_variants(case, solver, own), *_own(methods)]
    names = [method.name for _, method in entries]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f'methods: "{twice}" is already the name of a method.')
    report = progress or (lambda *_: None)
    report(0, len(entries) + 1, "the optimum")
    solution = solve(case, solver=solver)
    ran, skipped, evaluations = [], [], {}
    for done, (paper, method) in enumerate(entries, 1):
        report(done, len(entries) + 1, method.name)
        try:
            with stage(method.name), ONE_AT_A_TIME:
                row, evaluations[method.name] = _run(case, paper, method, solution)
            ran.append(replace(row, own_objective=own.get(method.name)))
        except Exception as error:  # one method's fault must not cost the others their rows
            skipped.append(Skipped(method.name, paper, _reason(error)))
            unforeseen = not isinstance(error, DoesNotFitError | InputError)
            logger.info("Skipped. %s", skipped[-1].reason, exc_info=unforeseen)
    sign = 1 if solution.sense == "minimize" else -1
    ran.sort(key=lambda r: (bool(r.assumes), not r.feasible, sign * (r.objective or 0.0)))
    return Compared(case, solution, tuple(ran), tuple(skipped), evaluations)


def _shipped(case: Case) -> Iterator[tuple[str | None, Method]]:
    if case.model.is_empty or case.maths.decisions or case.maths.inputs:
        return  # They know only the shipped models' own decisions and inputs.
    yield from (("textbook", method) for method in textbook_methods(case))
    for paper in paper_names():
        yield from ((paper, method) for method in runner_of(paper).METHODS)


def _variants(
    case: Case, solver: str | None, own: dict[str, float | None]
) -> Iterator[tuple[str, Method]]:
    """Each one's own objective goes into `own` when it is run."""

    def plan(name: str, case: Case) -> dict[str, np.ndarray]:
        try:
            found = solve(variant := case.variant(name), solver=solver)
        except InputError as error:
            raise DoesNotFitError(f"It is refused: {' '.join(error.problems[:2])}") from None
        if found.objective is None:
            raise DoesNotFitError(f"It is {found.status}. {found.message}")
        own[name], plan = found.objective, {"item": found.item_columns["item"]}
        # Only decisions carry over, since a variant may work out the other results in its own way.
        compiled, data = compiled_of(case), Columns(variant.source, Problems())
        stated = case.model.is_empty or compiled.variables.keys() <= case.results.keys()
        for result in compiled.decisions if stated else case.results:
            if result in found.item_columns:
                plan[result] = found.item_columns[result]
            elif data.knows(result):
                plan[result] = data.numbers(result)
        return plan if stated else _fewest(case, plan, compiled.decisions)

    for name in case.source.file.variants:
        if name != case.source.variant:
            yield "variant", Method(name, partial(plan, name))


def _fewest(
    case: Case, plan: dict[str, np.ndarray], first: Collection[str]
) -> dict[str, np.ndarray]:
    """The decisions, and then only as many further results as it takes to settle the plan.

    Shares and times come before amounts, which depend most on the variant's own formulas.
    """
    others = sorted(
        plan.keys() - {"item", *first},
        key=lambda name: ("units" in case.results[name].unit, list(plan).index(name)),
    )
    chosen = {name: plan[name] for name in ("item", *first) if name in plan}
    for more in ({}, *({name: plan[name]} for name in others)):
        with suppress(InputError):
            evaluate(case, chosen | more)
            return chosen | more
    return plan


def _own(methods: Any) -> Iterator[tuple[str | None, Method]]:
    if methods is not None and not isinstance(methods, Mapping):
        raise InputError('methods: give each by its name, as in {"my rule": function}.')
    for name, function in (methods or {}).items():
        if not callable(function):
            raise InputError(f'methods: "{name}" must be a function that takes the case.')
        yield None, Method(str(name), function)


def _run(case: Case, paper: str | None, method: Method, best: Solution) -> tuple[Ran, Evaluation]:
    if not len(case.items):
        raise DoesNotFitError("No item has demand.")
    compiled_of(case)  # outside the clock, since every method needs it
    began = time.perf_counter()
    plan: Any = method.plan(case)
    seconds = round(time.perf_counter() - began, 4)
    if plan is None:
        raise DoesNotFitError("It returned no plan.")
    if isinstance(plan, list | tuple | np.ndarray):
        plan = {"quantity": plan}
    found = evaluate(case, plan)
    objective, feasible = found.objective, found.feasible
    breaks = tuple(dict.fromkeys(violation.name for violation in found.violations))
    if method.objective:
        objective, feasible = method.objective(case, plan)
        breaks = () if feasible else breaks
    gap = gap_of(objective, best) if feasible and not method.assumes else None
    value = objective if math.isfinite(objective) else None
    return Ran(method.name, paper, value, gap, feasible, seconds, breaks, method.assumes), found


def _reason(error: Exception) -> str:
    text = " ".join(str(error).split())
    if isinstance(error, InputError):
        text = f"Its plan cannot be used: {' '.join(error.problems[:2])}"
    elif not isinstance(error, DoesNotFitError):
        text = f"It raised {type(error).__name__}{': ' * bool(text)}{text}"
    return text[:1].upper() + text[1:].rstrip(".") + "."
