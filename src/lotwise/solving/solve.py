"""`solve`: a case or a Pyomo model in, a re-checked `Solution` out."""

import math
import threading
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lotwise.case.case import Case, as_case
from lotwise.errors import InputError
from lotwise.program.compiled import Compiled
from lotwise.program.from_pyomo.general import compile_model
from lotwise.program.from_pyomo.route import compile_case
from lotwise.solving.backends.ipopt import SETTINGS, Ipopt
from lotwise.solving.bounding.answer import global_solution, whole_solution
from lotwise.solving.bounding.search import Search
from lotwise.solving.continuous import Outcome, solve_continuous
from lotwise.solving.local.refine import LocalSolver
from lotwise.solving.messages import explain
from lotwise.solving.pyomo_results import is_model, write_back
from lotwise.solving.shadow_prices import gains_from_loosening
from lotwise.solving.solution import Optimum, Solution
from lotwise.solving.tables import (
    binding_rows,
    limit_columns,
    plan_fields,
    with_idle_items,
)
from lotwise.solving.whole.lattice import lattice_of

BUILT_IN = "casadi"
ONE_AT_A_TIME = threading.RLock()  # neither CasADi's graphs nor MUMPS may be shared by threads


def solve(
    case: Any,
    *,
    solver: str | None = None,
    seed: int = 0,
    starts: int | None = None,
    route: str = "auto",
    warm: Solution | None = None,
    global_: bool = False,
    time_limit: float = 60.0,
    gap: float = 1e-4,
) -> Solution:
    """Solve a case (a `Case`, or anything that `load` takes) or a Pyomo `ConcreteModel`.

    A model gets the optimal values in its variables. `seed` and `starts` steer the search on a
    problem that is not shown convex, and `warm` is the solution of a like case to start from.
    `global_` asks SCIP for a proof. It, and the search for whole units, stop at a relative `gap`
    or after `time_limit` seconds.
    """
    if starts is not None and starts < 1:
        raise InputError("--starts: needs at least 1.")
    if seed < 0:
        raise InputError("--seed: needs a whole number from 0 up.")
    if not 0 < time_limit < math.inf:
        raise InputError("--time-limit: needs a number of seconds above 0.")
    if not 0 <= gap < 1:
        raise InputError("--gap: needs a share from 0 to below 1, such as 0.001 for 0.1%.")
    began = time.perf_counter()
    model, case = (case, None) if is_model(case) else (None, as_case(case))
    outside = None
    if solver not in (None, BUILT_IN):
        from lotwise.solving.backends.external import External

        outside = LocalSolver(External(str(solver)))
    if case is not None and not len(case.items):
        return replace(_nothing_to_plan(case), bound=0.0 if global_ else None)
    with ONE_AT_A_TIME:
        compiled = compile_model(model) if case is None else compile_case(case, route)
        local = LocalSolver(_kept_ipopt(warm))
        start = warm.optimum if warm else None
        lattice = lattice_of(compiled, case)
        outcome = solve_continuous(lattice.relaxed, local, seed=seed, starts=starts, warm=start)
        notes = _second_opinion(outcome, outside, local) if outside else []
        search = Search(time_limit, gap, global_, time.monotonic() + time_limit)
        reporter = partial(report, case=case)
        if outside and outcome.status == "failed" and notes:
            solution = reporter(lattice.relaxed, outcome)
        elif lattice.names:
            solution = whole_solution(lattice, outcome, search, local, reporter, seed)
        elif global_:
            solution = global_solution(lattice, outcome, search, local, reporter)
        else:
            solution = reporter(compiled, outcome)
    if model is not None:
        write_back(model, solution)
    details = {
        "name": solver if outside else "Ipopt (casadi)",
        "route": compiled.route,
        **solution.solver,
        "termination": (outside or local).status,
        "runs": local.runs,
        "iterations": local.iterations,
        "seed": seed,
        "settings": dict(SETTINGS),
        "seconds": round(time.perf_counter() - began, 3),
    }
    if global_ or lattice.names:
        details |= {"time_limit": time_limit, "gap_limit": gap, "nodes": search.nodes}
    if outside and getattr(outside.backend, "executable", None):
        details["executable"] = outside.backend.executable  # type: ignore[attr-defined]
    return replace(solution, solver=details, notes=(*solution.notes, *notes))


_last = Ipopt()


def _kept_ipopt(warm: Solution | None) -> Ipopt:
    """A run of warm solves shares one set-up; a lone solve leaves none behind in memory."""
    return _last if warm else Ipopt()


def _second_opinion(outcome: Outcome, outside: LocalSolver, local: LocalSolver) -> list[str]:
    """Let the user's solver find the plan: from scratch if convex, else in the best basin found."""
    ours, core = outcome.best, outcome.presolved.core
    if outcome.status != "optimal" or ours is None:
        return []
    convex = outcome.curvature.convex
    rounds = 3 if getattr(outside.backend, "executable", None) else 1
    theirs = outside.solve(
        core, core.start if convex else ours.x, start="cold" if convex else "near", rounds=rounds
    )
    outcome.start = "cold" if convex else outcome.start
    if theirs.optimal and not ours.beats(theirs, 1e-7):
        outcome.best = theirs
        return []
    if theirs.violation > 1e-4 or (convex and ours.beats(theirs, 1e-4)):
        outcome.status, outcome.best, local.status = "failed", theirs, outside.status
        return ["The built-in Ipopt does solve this case: leave out --solver."]
    polished = local.solve(core, theirs.x, ours.multipliers, "near")
    outcome.best = polished if polished.optimal and not ours.beats(polished) else ours
    return ["The built-in Ipopt refined this solver's plan and gave the shadow prices."]


def report(compiled: Compiled, outcome: Outcome, case: Case | None) -> Solution:
    curvature, best = outcome.curvature, outcome.best
    proven = curvature.convex if outcome.status == "optimal" else curvature.feasible_set_convex
    checks = (
        {} if best is None else {"violation": best.violation, "kkt_residual": best.stationarity}
    )
    solution = Solution(
        outcome.status,
        ("convex" if proven else "local") if outcome.status in ("optimal", "infeasible") else None,
        compiled.sense,
        explain(compiled, outcome),
        conflict=tuple(outcome.conflict),
        moves=tuple(outcome.moves),
        runaway=compiled.describe_variable(outcome.escape.variables[0])[0]
        if outcome.escape
        else None,
        solver={"start": outcome.start, **checks},
        case=case,
    )
    if outcome.status != "optimal" or best is None:
        return solution
    program = compiled.program
    x = best.x if program.integer.any() else compiled.settled(best.x)  # a relaxation stays one
    multipliers = outcome.presolved.multipliers(best.x, best.multipliers)
    same = best.point.layout is program.evaluator and x is best.x
    point = best.point if same else program.at(x)
    binding = binding_rows(compiled, point, multipliers)
    prices, tangled = gains_from_loosening(program, point, multipliers, binding)
    overlap = any(tangled[limit.rows].any() for limit in compiled.limits if not limit.structural)
    return replace(
        solution,
        objective=compiled.sign * float(point.values[0]) + 0.0,
        **plan_fields(compiled, x, case),
        limit_columns=limit_columns(compiled, x, binding, prices),
        notes=(_OVERLAP,) * overlap,
        optimum=Optimum(compiled, x, multipliers),
    )


_OVERLAP = (
    "Some binding limits overlap, so their shadow prices hold one way only: for loosening that "
    "limit alone or, where the others forbid that, for a move that they allow."
)


def _nothing_to_plan(case: Case) -> Solution:
    columns = with_idle_items(case, {name: np.empty(0) for name in case.results})
    message = "No item has demand, so there is nothing to order."
    return Solution("optimal", "convex", "minimize", message, 0.0, item_columns=columns, case=case)
