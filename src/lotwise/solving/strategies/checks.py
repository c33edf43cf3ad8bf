"""Attempts to refute what the other strategies found, before it is judged."""

from lotwise import clock
from lotwise.program.program import Program
from lotwise.solving.decomposition.prices import dual_for
from lotwise.solving.kkt import Candidate, examine_at
from lotwise.solving.local.optimum import conclude
from lotwise.solving.local.starts import better_than
from lotwise.solving.strategies.heuristics import runaways
from lotwise.solving.strategies.search import Search
from lotwise.solving.strategies.settle import settle
from lotwise.tolerances import CLEARLY_BETTER, WRONG_SIDE

MAX_SADDLES = 5


def challenge(search: Search) -> None:
    """A seeded spread of plans over the whole range gets a try at beating the bound."""
    evidence, core, best = search.evidence, search.core, search.evidence.best
    margin = (WRONG_SIDE + CLEARLY_BETTER) * evidence.size if best else 0.0
    around = best.x if best else core.start
    with clock.no_limit():  # the screening is short, and no bound may go untested
        x = better_than(core, search.effort.random, around, evidence.bound - margin)
    if x is not None:
        evidence.offer(examine_at(core, x))
        settle(search, x)
        if evidence.best and not evidence.runaway:
            runaways(search)


def second_order(search: Search) -> None:
    """Where a feasible direction curves downwards, go on from a better point along it."""
    evidence, core, solver = search.evidence, search.core, search.solver
    for _ in range(MAX_SADDLES):
        best = evidence.best
        if evidence.runaway or best is None or not best.optimal or _blocks_curve_up(core, best):
            return
        from lotwise.solving.local.stationary import shape_of

        shape = shape_of(core, best, convex=False)
        # Along a flat direction, a gain as small as the plan's own rounding shows nothing.
        negligible = shape.better and not shape.better.beats(best, CLEARLY_BETTER)
        if shape.point != "saddle" or negligible:
            return
        evidence.saddle = best
        if shape.better is None:
            return
        conclude(evidence, [solver.solve(core, shape.better.x, start="near"), shape.better], solver)


def _blocks_curve_up(program: Program, here: Candidate) -> bool:
    """If each block's Hessian is positive definite, the shared limits need no look."""
    dual = dual_for(program)
    return dual is not None and not dual.blocks.model(here.point, here.multipliers).indefinite.any()
