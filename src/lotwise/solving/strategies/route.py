"""The route of one solve: the strategies in order, with what each needs and its share of the time.

A plan comes first, then a better one, then the bound. No strategy makes a claim: they add to one
`Evidence`, which `verdict.judge` weighs. The route ends as soon as the question is answered.
"""

import math
from dataclasses import replace

from lotwise import clock
from lotwise.program.program import Program
from lotwise.program.transforms.fixing import without_constant_sums
from lotwise.program.transforms.presolve import presolve
from lotwise.solving.effort import Effort, Goal
from lotwise.solving.local.starts import start_with_values
from lotwise.solving.strategies import blocks, checks, convex, feasibility, heuristics, parts, whole
from lotwise.solving.strategies.search import Hints, Need, Search, Strategy
from lotwise.solving.verdict import Evidence, Source
from lotwise.tolerances import EXACT_GAP, FAR_IF_MOVING

MAX_IPOPT_FIRST = 600  # variables, in a program that is not convex
MAX_EXACT_STEPS = 60  # whole variables: up to here the aim is the very best plan, whatever the gap
MAX_MILP_FIRST = 2000  # whole variables, in a linear program that falls into blocks
MAX_SCIP_RIVAL = 60  # variables, up to which SCIP may do better than the blocks
MAX_SCIP_STEPS = 500  # whole variables, unless a proof was asked for or there is no plan


def _is_milp(s: Search) -> bool:
    linear = s.evidence.stepped and s.core.linear
    return linear and (s.core.integer.sum() <= MAX_MILP_FIRST or not blocks.are_small(s.core))


def _prices_first(s: Search) -> bool:
    long = s.core.size > MAX_IPOPT_FIRST and not s.effort.any_plan
    return s.evidence.stepped or (long and not s.convex)


def _prices_are_bounded(s: Search) -> bool:
    return not (
        s.evidence.diverged or (s.blocks and s.blocks.mixture and s.blocks.mixture.diverged)
    )


def _may_round(s: Search) -> bool:
    if not (best := s.evidence.best) or s.evidence.runaway:
        return True
    if (s.core.positive & (best.x * FAR_IF_MOVING < s.core.typical)).any():
        return True  # A first plan whose cycles have all but vanished is next to none.
    cheap = s.evidence.stepped and s.core.size <= MAX_IPOPT_FIRST
    cheap = cheap and (s.hints.warm is not None or s.evidence.curvature.convex)
    return cheap and not (s.blocks and s.blocks.settled(s.blocks.estimate))


def _is_doubtful(s: Search) -> bool:
    return bool(s.effort.starts) or not (s.stationary and blocks.proof_is_cheap(s))


def _suits_scip(s: Search) -> bool:
    few = s.core.integer.sum() <= MAX_SCIP_STEPS
    return s.effort.global_ or (s.proof_asked and (few or not s.evidence.best))


def _share_of_bounds(s: Search) -> float:
    """Time is kept for a first plan, and for SCIP where it could put that to use."""
    if not s.evidence.best:
        return 0.3
    return 0.5 if _suits_scip(s) and s.core.size <= MAX_SCIP_RIVAL else 1.0


ALL_FIXED: Need = (lambda s: not s.core.free.any(), "there is something to decide")
STEPS: Need = (lambda s: s.evidence.stepped, "no decision is a whole number")
NO_STEPS: Need = (lambda s: not s.evidence.stepped, "there are whole numbers")
LINEAR: Need = (lambda s: s.core.linear, "the model is not linear")
MILP_FIRST: Need = (_is_milp, "this long table falls into blocks")
NOT_MILP: Need = (lambda s: not _is_milp(s), "the model is linear")
CONVEX: Need = (lambda s: s.convex, "the model is not shown convex")
NOT_CONVEX: Need = (lambda s: not s.convex, "the model is convex")
IPOPT_FIRST: Need = (lambda s: not _prices_first(s), "prices go first on a long table")
PRICES_FIRST: Need = (_prices_first, "phase one has had its turn")
OPTIMIZING: Need = (lambda s: not s.effort.any_plan, "any plan will do")
LONG_FORMULAS: Need = (
    lambda s: s.effort.long_formulas and s.core.size <= MAX_IPOPT_FIRST,
    "prices are quick on these formulas",
)
THOROUGH: Need = (
    lambda s: s.effort.goal is not Goal.OPTIMUM or _prices_first(s),
    "only the first few runs count",
)

PLAN: Need = (lambda s: s.evidence.best, "there is no plan")
NO_PLAN: Need = (lambda s: not s.evidence.best, "there is a plan")
STALLED: Need = (lambda s: not s.stationary, "Ipopt has converged")
NO_FINITE_PLAN: Need = (lambda s: not s.evidence.best or s.evidence.runaway, "there is a plan")
FINITE: Need = (lambda s: not s.evidence.runaway, "there is a runaway")
NOISE: Need = (lambda s: s.evidence.noise is not None, "no search ended beside a 0/0")
MAY_ROUND: Need = (_may_round, "there is a plan")
DOUBTFUL: Need = (_is_doubtful, "the prices suggest that the plan is best")
SPARED: Need = (lambda s: not s.restarted, "multistart has had its turn")
OPEN_GAP: Need = (lambda s: not (s.stationary and s.evidence.closed(s.effort.gap)), "it is proven")

BLOCKS: Need = (lambda s: s.blocks, "there are no priced blocks")
HARD_BLOCKS: Need = (lambda s: not (s.blocks and s.blocks.pool.convex), "each region is convex")
BOUNDED_PRICES: Need = (_prices_are_bounded, "the prices grew without end")
PRICED: Need = (lambda s: s.blocks and s.blocks.mixture, "no prices were reached")
ESTIMATED_GAP: Need = (blocks.leave_a_gap, "the prices leave no gap")
ROOT_BOUND: Need = (blocks.have_a_root, "there is no Lagrangian bound")
UNSETTLED: Need = (blocks.short_of_aim, "it is proven")
PARTS: Need = (parts.worth_splitting, "there are none to split off")
ONE_PART: Need = (lambda s: s.part_bounds is None, "the parts went apart")
BOUND_WANTED: Need = (lambda s: s.proof_asked or blocks.proof_is_cheap(s), "--global is off")
SCIP_WANTED: Need = (_suits_scip, "--global is off")
NEW_BOUND: Need = (
    lambda s: s.evidence.source not in (None, Source.CONVEX),
    "no search gave a bound",
)

STRATEGIES = (
    # A plan.
    Strategy("fixed point", heuristics.fixed_point, (ALL_FIXED, NO_STEPS), 1.0),
    Strategy("linear solver", whole.branch_and_cut, (STEPS, LINEAR, MILP_FIRST), 0.9),
    Strategy("convex by prices", convex.by_prices, (NO_STEPS, OPTIMIZING, CONVEX), 0.9),
    Strategy(
        "convex by Ipopt", convex.by_ipopt, (NO_STEPS, OPTIMIZING, CONVEX, BOUNDED_PRICES), 0.9
    ),
    Strategy(
        "local solve", heuristics.local_solve, (NO_STEPS, OPTIMIZING, IPOPT_FIRST, NOT_CONVEX)
    ),
    Strategy("off a 0/0", heuristics.off_indeterminate, (NO_STEPS, OPTIMIZING, FINITE, NOISE)),
    Strategy("first pieces", heuristics.first_pieces, (NO_STEPS, OPTIMIZING, IPOPT_FIRST, STALLED)),
    Strategy("phase one", feasibility.phase_one, (NO_STEPS, NO_PLAN, IPOPT_FIRST), 0.8),
    Strategy("round first", heuristics.relax_and_round, (STEPS, NO_PLAN, LONG_FORMULAS)),
    Strategy(
        "column generation", blocks.column_generation, (NOT_CONVEX, FINITE, OPEN_GAP, THOROUGH), 0.6
    ),
    Strategy("diving", blocks.diving, (BLOCKS, NO_PLAN, BOUNDED_PRICES)),
    Strategy(
        "price and branch", blocks.price_and_branch, (PRICED, HARD_BLOCKS, ESTIMATED_GAP), 0.25
    ),
    Strategy("relax and round", heuristics.relax_and_round, (PRICES_FIRST, OPEN_GAP, MAY_ROUND)),
    Strategy("evolution", heuristics.evolution, (STEPS, NO_FINITE_PLAN)),
    # A better one.
    Strategy("multistart", heuristics.multistart, (NO_STEPS, PLAN, OPEN_GAP, DOUBTFUL)),
    Strategy("runaways", heuristics.runaways, (PLAN, NOT_CONVEX, HARD_BLOCKS, FINITE, OPEN_GAP)),
    Strategy("off a later 0/0", heuristics.off_indeterminate, (NO_STEPS, FINITE, NOISE)),
    # The bound.
    Strategy(
        "Lagrangian bound",
        blocks.lagrangian_bound,
        (BLOCKS, FINITE, BOUND_WANTED),
        _share_of_bounds,
    ),
    Strategy("late multistart", heuristics.multistart, (NO_STEPS, PLAN, FINITE, OPEN_GAP, SPARED)),
    Strategy(
        "independent parts", parts.each_alone, (FINITE, OPEN_GAP, THOROUGH, NOT_MILP, PARTS), 1.0
    ),
    Strategy(
        "branch and price",
        blocks.branch_and_price,
        (ROOT_BOUND, ONE_PART, UNSETTLED),
        _share_of_bounds,
    ),
    Strategy(
        "spatial branch and bound",
        whole.spatial_branch_and_bound,
        (FINITE, OPEN_GAP, ONE_PART, NOT_MILP, SCIP_WANTED),
        1.0,
    ),
    # What was found is put to the test.
    Strategy("challenge", checks.challenge, (NEW_BOUND,), checks=True),
    Strategy(
        "second-order test",
        checks.second_order,
        (NO_STEPS, PLAN, OPTIMIZING, NOT_CONVEX, FINITE, OPEN_GAP),
        checks=True,
    ),
)


def investigate(
    program: Program, effort: Effort, hints: Hints | None = None, seconds: float = math.inf
) -> Evidence:
    """Presolve, and follow the route for at most `seconds`. Only presolve raises `OutOfTime`."""
    program, hints = without_constant_sums(program), hints or Hints()
    if (start := start_with_values(program)) is not None:
        program = replace(program, start=start)
    evidence = Evidence(presolved := presolve(program), is_sound=effort.is_sound)
    if presolved.contradictory:
        evidence.raise_bound(math.inf, Source.CONVEX)
        evidence.blame = presolved.clashing * 1.0
        return evidence
    evidence.raise_bound(hints.bound, Source.CONVEX)
    if hints.warm:
        hints = replace(hints, warm=(hints.warm[0], hints.warm[1][presolved.rows]))
    if 0 < evidence.core.integer.sum() <= MAX_EXACT_STEPS and effort.goal is not Goal.PLAN:
        effort = replace(effort, aim=min(effort.gap, EXACT_GAP))
    with clock.limit(seconds):
        Search(evidence, effort, hints, STRATEGIES).run()
    return evidence
