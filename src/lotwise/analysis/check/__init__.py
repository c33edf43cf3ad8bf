"""`check`: the verdict on a plan, or on a closed form."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, TypedDict, Unpack, overload

from lotwise.analysis.check.formula.steps import Given
from lotwise.analysis.check.formula.trials import check_formula
from lotwise.analysis.check.formula.verdict import FormulaCheck
from lotwise.analysis.check.plan import check_plan
from lotwise.analysis.check.verdict import Check
from lotwise.case.case import as_case
from lotwise.errors import InputError
from lotwise.log import stage
from lotwise.solving.solution import Solution
from lotwise.solving.solve import ONE_AT_A_TIME, solve

__all__ = ["Check", "FormulaCheck", "check"]

MAX_PROVEN_ITEMS = 30  # up to this many items, the search for whole units can afford a tight proof


class _Options(TypedDict, total=False):
    solver: str | None
    seed: int
    optimum: Solution | None
    exact: bool
    global_: bool
    time_limit: float
    variations: int | None
    tolerance: float | str | None
    progress: Callable[[int, int, str], None] | None


@overload
def check(case: Any, plan: Any = None, **options: Unpack[_Options]) -> Check: ...
@overload
def check(
    case: Any, *, formula: Given | Iterable[Given], **options: Unpack[_Options]
) -> FormulaCheck: ...
@overload
def check(
    case: Any, plan: Any, *, formula: Given | Iterable[Given] | None, **options: Unpack[_Options]
) -> Check | FormulaCheck: ...


@stage("check")
def check(
    case: Any,
    plan: Any = None,
    *,
    formula: Given | Iterable[Given] | None = None,
    solver: str | None = None,
    seed: int = 0,
    optimum: Solution | None = None,
    exact: bool = False,
    global_: bool = False,
    time_limit: float = 60.0,
    variations: int | None = None,
    tolerance: float | str | None = None,
    progress: Callable[[int, int, str], None] | None = None,
) -> Check | FormulaCheck:
    """Judge a plan (a path, a DataFrame or a dict), or formulas such as `"quantity = ..."`.

    Returns a `Check` for a plan and a `FormulaCheck` for formulas. With neither, it judges the
    case's `[current]` plan. A plan is judged to the digits typed unless `exact`. `optimum` is this
    case's solution, if it is at hand; `global_` and `time_limit` are as in `solve`.
    `formula` may be a file's path, or a list. Each formula is tested on `variations` seeded changes
    of the data, and holds within `tolerance`, such as 0.005 or "0.5%".
    """
    formulas = [formula] if isinstance(formula, str | os.PathLike) else list(formula or ())
    if plan is not None and formulas:
        raise InputError('Give a plan, or --formula "quantity = ...", but not both.')
    if seed < 0:
        raise InputError("--seed: needs a whole number from 0 up.")
    case = as_case(case)
    today = plan is None and not formulas
    if today and (plan := case.current) is None:
        raise InputError(
            'Give a plan, or --formula "quantity = ...", to say what is to be checked. '
            "With [current] in the case file, today's plan is checked."
        )
    solving = partial(solve, solver=solver, seed=seed, global_=global_, time_limit=time_limit)
    with ONE_AT_A_TIME:
        if formulas:
            return check_formula(
                case, formulas, solving, optimum, seed, variations, tolerance, progress
            )
        for flag, value in (("--variations", variations), ("--tolerance", tolerance)):
            if value is not None:
                raise InputError(f"{flag}: this is for --formula, not for a plan.")
        if case.packs is not None and len(case.items) <= MAX_PROVEN_ITEMS and not global_:
            solving = partial(solving, gap=1e-7)
        return replace(check_plan(case, plan, solving, optimum, exact), current=today)
