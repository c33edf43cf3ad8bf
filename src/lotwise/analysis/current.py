"""Today's plan beside the best one: the saving, the limits that it breaks, and for which items."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import TYPE_CHECKING, ParamSpec

import numpy as np

from lotwise.analysis.plan.cells import LABEL, read_cells
from lotwise.analysis.plan.evaluation import (
    Evaluation,
    Violation,
    compiled_of,
    evaluate_at,
    unset_variables,
)
from lotwise.analysis.plan.invert import invert
from lotwise.analysis.plan.losses import item_losses
from lotwise.analysis.plan.results import Results
from lotwise.answer import frame
from lotwise.case.case import Case
from lotwise.errors import InputError
from lotwise.program.compiled import Compiled
from lotwise.solving import solve as solving
from lotwise.solving.kkt import examine_at
from lotwise.solving.solution import Solution
from lotwise.text import listed

if TYPE_CHECKING:
    import pandas as pd

Arguments = ParamSpec("Arguments")
ROUNDING = 1e-12  # of the objective: a smaller difference is no saving


@dataclass(frozen=True, eq=False)
class Current:
    objective: float | None
    """None where the model has no value for today's plan, as for a quantity of 0."""
    saving: float | None
    """What the best plan gains on it. Below 0 if today's plan gains by breaking a limit."""
    violations: tuple[Violation, ...]
    plan: Evaluation = field(repr=False)
    item_savings: np.ndarray | None = field(default=None, repr=False)
    """Each item's part of the saving."""

    @property
    def terms(self) -> Mapping[str, float]:
        return self.plan.terms

    @cached_property
    def item_columns(self) -> dict[str, np.ndarray]:
        saving = {} if self.item_savings is None else {"saving": self.item_savings}
        return {**self.plan.item_columns, **saving}

    @cached_property
    def items(self) -> "pd.DataFrame":
        """`item`, the model's results under today's plan, and `saving`."""
        return frame(self.item_columns)

    @property
    def limits(self) -> "pd.DataFrame":
        return self.plan.limits


def _with_current(plain: Callable[Arguments, Solution]) -> Callable[Arguments, Solution]:
    @wraps(plain, assigned=("__doc__", "__annotations__"))
    def solve(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Solution:
        solution = plain(*arguments, **keywords)
        case = solution.case
        if case is None or case.current is None or not len(case.items):
            return solution
        with solving.ONE_AT_A_TIME:
            return replace(solution, current=_compare(case, solution))

    solve.__qualname__ = "solve"  # so that it pickles, for a pool of workers
    return solve


solve = _with_current(solving.solve)
"""What `lotwise.solve` is. Sweeps and checks call the plain one, and skip the comparison."""


def _compare(case: Case, solution: Solution) -> Current:
    optimum = solution.optimum
    compiled = optimum.compiled if optimum else compiled_of(case)
    today = _evaluate(case, compiled)
    if not np.isfinite(today.objective):
        return Current(None, None, today.violations, today)
    if solution.objective is None:
        return Current(today.objective, None, today.violations, today)
    noise = ROUNDING * abs(today.objective)
    saving = compiled.sign * (today.objective - solution.objective)
    savings = None
    if optimum:
        # With no prices on the limits, the items' parts add up to the saving.
        program, savings = compiled.program, np.zeros(len(case.all_items))
        best, here = examine_at(program, optimum.x), examine_at(program, today.x)
        savings[case.active] = item_losses(program, best, here, len(case.items))
        savings[np.abs(savings) < noise] = 0
    saving = saving if abs(saving) > noise else 0.0
    return Current(today.objective, saving, today.violations, today, savings)


def why_no_plan(case: Case) -> str:
    """What keeps `[current]` from being a whole plan; "" if it is one."""
    try:
        with solving.ONE_AT_A_TIME:
            _decisions(case, compiled_of(case))
    except InputError as error:
        return error.problems[0].removeprefix(f"{LABEL}: ")
    return ""


def _evaluate(case: Case, compiled: Compiled) -> Evaluation:
    try:
        x = _decisions(case, compiled)
    except InputError as error:
        place = f"{case.source.label}, [current]"
        raise InputError(f"{place}: {problem}" for problem in error.problems) from None
    return evaluate_at(case, compiled, x)


def _decisions(case: Case, compiled: Compiled) -> np.ndarray:
    cells = read_cells(case, compiled, case.current)
    x = invert(cells, Results(compiled, cells.names))
    if len(left := unset_variables(compiled, cells)):
        names = dict.fromkeys(compiled.describe_variable(j)[0] for j in left[:20])
        raise InputError(f"add today's value of {listed(list(names))}, as a number.")
    return x
