"""The `Solution` of a search for a proof, in real numbers or in whole ones."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lotwise.case.case import Case
from lotwise.program.compiled import Compiled
from lotwise.solving.bounding import messages as say
from lotwise.solving.bounding.parts import polished, prove_by_parts
from lotwise.solving.bounding.search import Search
from lotwise.solving.continuous import Outcome
from lotwise.solving.kkt import Candidate
from lotwise.solving.local.refine import LocalSolver
from lotwise.solving.local.unbounded import escaped
from lotwise.solving.solution import Optimum, Solution
from lotwise.solving.tables import limit_columns, plan_fields
from lotwise.solving.whole.lattice import Lattice

Report = Callable[[Compiled, Outcome], Solution]


def global_solution(
    lattice: Lattice, outcome: Outcome, search: Search, solver: LocalSolver, report: Report
) -> Solution:
    """--global on a continuous program, after the local search has had its turn."""
    compiled, core = lattice.relaxed, outcome.presolved.core
    local = report(compiled, outcome)
    if local.status == "unbounded" or local.proof == "convex":
        return replace(local, bound=local.objective, gap=0.0 if local.optimum else None)

    def polish(x: np.ndarray) -> tuple[Candidate | None, bool]:
        found = polished(core, x, solver)
        if found.feasible and not found.optimal and found.beats(search.best):
            outcome.escape = outcome.escape or escaped(core, found)
        return (found if found.optimal and found.beats(search.best) else search.best), False

    if outcome.presolved.contradictory:
        search.bound = math.inf
    else:
        search.best = outcome.best if outcome.status == "optimal" else None
        if search.best is not None:
            prove_by_parts(core, search, solver)
    if not search.closed and search.bound < math.inf:
        search.prove(core, lattice.step, core.complete(core.start), polish, search.tolerance)
    if outcome.escape:
        return report(compiled, replace(outcome, status="unbounded"))
    if search.best is not None:
        found = Outcome("optimal", outcome.presolved, outcome.curvature, search.best)
        found.start = outcome.start if search.best is outcome.best else "SCIP"
        return _with_bound(report(compiled, found), search, lattice)
    if search.bound == math.inf:
        return _infeasible(local, lattice, search, solver)
    if search.sighted and local.status == "infeasible":
        message = "SCIP found a plan, but Ipopt could not refine it to pass the re-check."
        return Solution("failed", None, local.sense, message, case=local.case)
    message = local.message.removesuffix(".")
    return replace(local, message=f"{message}. SCIP did not settle it: {search.stopped}.")


def whole_solution(
    lattice: Lattice,
    outcome: Outcome,
    search: Search,
    solver: LocalSolver,
    report: Report,
    seed: int,
) -> Solution:
    from lotwise.solving.whole.search import solve_whole  # loads SCIP, which most cases never need

    if outcome.status == "infeasible" and outcome.curvature.feasible_set_convex:
        note = "That is so even with fractions allowed; whole numbers may need a larger move."
        relaxed = report(lattice.relaxed, outcome)
        return replace(relaxed, notes=(*relaxed.notes, note), whole=True)
    relaxed = report(*solve_whole(lattice, outcome, search, solver, seed))
    if search.best is not None:
        return _with_bound(_whole_plan(lattice, search.best.x, relaxed), search, lattice)
    if search.bound == math.inf:
        return _infeasible(relaxed, lattice, search, solver)
    if relaxed.status == "unbounded":
        from lotwise.solving.infeasible.exact import Blame

        blame = Blame(lattice, lattice.program.start, solver, search.deadline)
        none = blame.conflicts([*blame.limits, *lattice.names])
        return (
            _infeasible(relaxed, lattice, search, solver) if none else replace(relaxed, whole=True)
        )
    message = say.none_found(search, list(lattice.names))
    return Solution("failed", None, relaxed.sense, message, case=relaxed.case, whole=True)


def _whole_plan(lattice: Lattice, x: np.ndarray, relaxed: Solution) -> Solution:
    compiled, case = lattice.relaxed, relaxed.case
    program, x = compiled.program, compiled.settled(x[: compiled.program.size])
    point = program.at(x)
    binding = program.equal | (point.values >= -1e-9 * point.magnitudes)
    limits = limit_columns(compiled, x, binding, np.full(program.rows, np.nan))
    multipliers = np.eye(1, program.rows)[0]
    if relaxed.optimum:
        limits["shadow_price"] = relaxed.limit_columns["shadow_price"]
        multipliers = relaxed.optimum.multipliers[: program.rows]
    fields = plan_fields(compiled, x, case)
    _exact_multiples(fields["item_columns"], lattice.packs, case)
    note = say.RELAXED_PRICES if relaxed.optimum else say.NO_PRICES
    return Solution(
        "optimal",
        "local",
        compiled.sense,
        objective=compiled.sign * float(point.values[0]) + 0.0,
        **fields,
        limit_columns=limits,
        solver={"start": relaxed.solver.get("start")},
        notes=(*relaxed.notes, note) if len(limits["name"]) else (),
        case=case,
        optimum=Optimum(compiled, x, multipliers),
        whole=True,
        relaxation=relaxed if relaxed.optimum else None,
    )


def _exact_multiples(
    columns: dict[str, np.ndarray], packs: np.ndarray | None, case: Case | None
) -> dict[str, np.ndarray]:
    """A quantity that is a formula meets its multiple only to the last digit or two."""
    if packs is not None and "quantity" in columns:
        rows = slice(None) if case is None else case.active
        quantity = columns["quantity"][rows]
        exact = np.round(quantity / packs) * packs
        decimal = np.round(exact, 9)  # 0.3, not 3 × 0.1
        exact = np.where(np.abs(decimal - exact) <= 1e-15 * exact, decimal, exact)
        columns["quantity"][rows] = np.where(packs > 0, exact, quantity)
    return columns


def _with_bound(solution: Solution, search: Search, lattice: Lattice) -> Solution:
    assert search.best is not None
    sign, known = lattice.relaxed.sign, math.isfinite(search.gap)
    checks = {"violation": search.best.violation, "bound_from": search.source if known else None}
    return replace(
        solution,
        proof="global" if search.closed else "local",
        message=say.about_bound(search, sign, list(lattice.names)),
        bound=sign * min(search.bound, search.best.objective) + 0.0 if known else None,
        gap=search.gap if known else None,
        solver={**solution.solver, **checks},
    )


def _infeasible(
    relaxed: Solution, lattice: Lattice, search: Search, solver: LocalSolver
) -> Solution:
    from lotwise.solving.infeasible.exact import Blame

    x = lattice.extend(relaxed.optimum.x) if relaxed.optimum else lattice.program.start
    blame = Blame(lattice, x, solver, search.deadline)
    blame.fractions_fit = relaxed.optimum is not None
    conflict = blame.smallest_conflict(list(relaxed.conflict))
    moves = blame.moves(conflict)
    return Solution(
        "infeasible",
        "global",
        relaxed.sense,
        say.no_plan(conflict, moves, list(lattice.names), blame.undecided),
        conflict=tuple(conflict),
        moves=tuple(moves),
        case=relaxed.case,
        whole=bool(lattice.names),
    )
