"""`compare`: every method that fits a case, against that case's optimum."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lotwise.analysis.method import DoesNotFitError, Method, textbook_methods
from lotwise.analysis.paper import gap_of, paper_names, runner_of
from lotwise.analysis.plan.evaluation import Evaluation, compiled_of, evaluate
from lotwise.answer import Answer, frame
from lotwise.case.case import Case, as_case
from lotwise.errors import InputError
from lotwise.log import logger, stage
from lotwise.solving.solution import Solution
from lotwise.solving.solve import ONE_AT_A_TIME, solve

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Ran:
    method: str
    paper: str | None
    """None for the user's own."""
    objective: float | None
    gap: float | None
    """None where the plan is not feasible, solves another problem, or has no optimum to meet."""
    feasible: bool
    seconds: float
    breaks: tuple[str, ...] = ()
    assumes: str = ""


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
    entries = [*_shipped(case), *_own(methods)]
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
            ran.append(row)
        except Exception as error:  # one method's fault must not cost the others their rows
            skipped.append(Skipped(method.name, paper, _reason(error)))
            unforeseen = not isinstance(error, DoesNotFitError | InputError)
            logger.info("Skipped. %s", skipped[-1].reason, exc_info=unforeseen)
    sign = 1 if solution.sense == "minimize" else -1
    ran.sort(key=lambda r: (bool(r.assumes), not r.feasible, sign * (r.objective or 0.0)))
    return Compared(case, solution, tuple(ran), tuple(skipped), evaluations)


def _shipped(case: Case) -> Iterator[tuple[str | None, Method]]:
    yield from (("textbook", method) for method in textbook_methods(case))
    for paper in paper_names():
        yield from ((paper, method) for method in runner_of(paper).METHODS)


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
