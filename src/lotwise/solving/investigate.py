"""The route of one solve: which searches run on a program, and in what order.

They all add to one `Evidence`, and none of them makes a claim.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from lotwise.log import logger, stage
from lotwise.program.compiled import Runaway
from lotwise.program.program import Program
from lotwise.program.transforms.fixing import without_constant_sums
from lotwise.program.transforms.presolve import presolve
from lotwise.solving.decomposition.newton import NotSeparableError
from lotwise.solving.effort import STARTS, Effort, Goal
from lotwise.solving.infeasible.feasibility import seek_plan
from lotwise.solving.kkt import examine, examine_at
from lotwise.solving.local.multistart import multistart
from lotwise.solving.local.optimum import Warm, conclude, convex_optimum, leave_saddles
from lotwise.solving.local.starts import better_than, evolved, start_with_values
from lotwise.solving.local.unbounded import at_pole, escaped, look_far
from lotwise.solving.verdict import Evidence, Source, Stop
from lotwise.tolerances import CLEARLY_BETTER, WRONG_SIDE

if TYPE_CHECKING:
    from lotwise.solving.decomposition.search import Decomposition

CHEAP_BOXES = 60_000  # what a proof may take when it was not asked for
SMALL = 600  # variables up to which Ipopt goes first, and gives the first prices
FEW_STEPS = 60  # stepped variables: up to here the aim is the very best plan, whatever the gap
MAX_SCIP_STEPS = 500  # beyond this SCIP is asked only for want of any plan, or on request


@dataclass(frozen=True)
class Leads:
    """What is known beforehand. Points and multipliers are the program's."""

    warm: Warm | None = None
    bound: float = -math.inf
    """From a convex relaxation."""
    families: Sequence[np.ndarray] = ()
    """The variables that go by one name."""
    runaways: Sequence[Runaway] = ()


def investigate(program: Program, effort: Effort, leads: Leads | None = None) -> Evidence:
    with stage("presolve"):
        program = without_constant_sums(program)
        if (start := start_with_values(program)) is not None:
            program = replace(program, start=start)
        evidence = Evidence(presolve(program))
    presolved, leads = evidence.presolved, leads or Leads()
    if presolved.contradictory:
        evidence.raise_bound(math.inf, Source.CONVEX)
        evidence.blame = presolved.clashing * 1.0
        return evidence
    if leads.warm:
        leads = replace(leads, warm=(leads.warm[0], leads.warm[1][presolved.rows]))
    search = _Search(evidence, effort, leads)
    if evidence.stepped:
        search.in_steps()
    else:
        search.in_reals()
    if escape := evidence.escape:
        warned = (
            hint
            for hint in leads.runaways
            if escape.variables[0] in hint.variables[hint.weight > 0]
        )
        if escape.towards > 0 and (hint := next(warned, None)):
            evidence.runaway = replace(escape, because=hint.because)
    return evidence


class _Search:
    def __init__(self, evidence: Evidence, effort: Effort, leads: Leads) -> None:
        self.evidence, self.effort, self.leads = evidence, effort, leads
        self.core, self.solver = evidence.core, effort.solver
        self.blocks: Decomposition | None = None
        self.decomposed = self.tried = False
        """Whether the blocks have been sought, and whether their bounds have."""

    def in_reals(self) -> None:
        evidence, effort, core, solver = self.evidence, self.effort, self.core, self.solver
        if not (core.lower < core.upper)[core.defined_by == 0].any():
            only = examine_at(core, core.complete(core.lower.clip(-1e300)))
            evidence.miss = only
            evidence.offer(replace(only, residuals=0 * only.residuals, complementarity=0.0))
            if not only.feasible and np.isfinite(only.violation + only.objective):
                evidence.raise_bound(math.inf, Source.CONVEX)
            return
        convex = evidence.curvature.convex
        hints = [self.leads.warm[0]] if self.leads.warm else []
        if not effort.any_plan:
            logger.info("the program is %s", "convex" if convex else "not shown convex")
            if convex:
                conclude(evidence, convex_optimum(evidence, solver, self.leads.warm), solver)
            else:
                if core.size > SMALL:
                    self._decompose()
                if not self.blocks:
                    conclude(evidence, [solver.solve(core, core.start, rounds=3)], solver)
        if not (evidence.best or evidence.decided):
            with stage("search for any plan"):
                evidence.offer(seek_plan(evidence, effort))
            if evidence.best and not effort.any_plan:
                hints.append(evidence.best.x)
        if evidence.decided or (evidence.best and effort.any_plan):
            return
        if evidence.best and not (convex and evidence.best.optimal):
            self._improve(hints, convex)
        if effort.goal is Goal.OPTIMUM:
            return
        if not (evidence.escape or (convex and evidence.best and evidence.best.optimal)):
            before = evidence.best
            self._prove()
            if evidence.best is not before and not evidence.closed(effort.gap):
                leave_saddles(evidence, solver)

    def _improve(self, hints: list[np.ndarray], convex: bool) -> None:
        """Whole starts, a look far out, and the second-order test."""
        evidence, effort, core, solver = self.evidence, self.effort, self.core, self.solver
        assert evidence.best is not None
        if effort.goal is Goal.OPTIMUM and not evidence.best.optimal:
            conclude(evidence, [solver.solve(core, evidence.best.x)], solver)
        if evidence.decided or effort.goal is Goal.OPTIMUM:
            return
        if core.size <= SMALL and not (convex or evidence.escape):
            self._decompose()
        if self.blocks and self.blocks.promising and evidence.best.optimal and not effort.patient:
            self._prove()
        if not (evidence.closed(effort.gap) and evidence.best.optimal):
            # Searching block by block covers far more ground than whole starts do.
            fewest, most, work = (0, STARTS // 4, 300) if self.blocks else (3, STARTS, 24_000)
            count = int(np.clip(work // core.size, fewest, most))
            clearly_better = evidence.ceiling - WRONG_SIDE * evidence.size
            count = effort.starts or (0 if convex else count)
            if (x := better_than(core, effort.random, evidence.best.x, clearly_better)) is not None:
                hints = [*hints, x]
            with stage("multistart"):
                conclude(evidence, multistart(core, solver, effort.random, count, hints), solver)
            evidence.start = evidence.start if convex else "multistart"
        if not (evidence.escape or evidence.best.optimal):
            self._last_tries()
        if not (convex or evidence.escape or evidence.closed(effort.gap)):
            with stage("runaways and saddles"):
                self._look_far()
                leave_saddles(evidence, solver)

    def _last_tries(self) -> None:
        """Ipopt as it comes, unscaled and from the model's own start; then from other starts."""
        evidence, core, solver = self.evidence, self.core, self.solver
        plain = solver.solve(core, core.start, start="plain")
        conclude(evidence, [plain], solver)
        if not (evidence.escape or (evidence.best and evidence.best.optimal)):
            conclude(evidence, multistart(core, solver, self.effort.random, 4, []), solver)

    def _look_far(self) -> None:
        evidence, leads = self.evidence, self.leads
        if not evidence.best or evidence.escape:
            return
        core, base = self.core, evidence.best
        if not (base.optimal or evidence.stepped):  # it may itself be far out
            base = (
                start if (start := examine_at(core, core.complete(core.start))).feasible else base
            )
        escape = at_pole(core, base) or look_far(
            core, base, self.solver, leads.families, leads.runaways
        )
        evidence.follow(escape)

    def in_steps(self) -> None:
        evidence, effort, core = self.evidence, self.effort, self.core
        evidence.raise_bound(self.leads.bound, Source.CONVEX)
        count = int(core.integer.sum())
        if count <= FEW_STEPS and not effort.any_plan:
            effort = self.effort = replace(effort, aim=min(effort.gap, 1e-10))
        x = self.leads.warm[0] if self.leads.warm else core.start
        self._decompose()
        if not (evidence.best or evidence.escape):
            with stage("search for any plan, in fractions"):
                fractions = seek_plan(evidence, effort)
            if evidence.decided:
                return
            x = fractions.x if fractions and not self.leads.warm else x
        with np.errstate(all="ignore"):
            for way in (np.round, np.floor, np.ceil):
                if self._wants_a_plan:
                    self._settle(np.where(core.integer, way(x / core.step) * core.step, x), None)
        if self._wants_a_plan:
            for point in evolved(core, effort.random, x)[:3]:
                self._settle(point, None)
        if not (effort.any_plan or (self.blocks and self.blocks.pool.convex)):
            self._look_far()
        if not (evidence.escape or (evidence.best and effort.any_plan)):
            self._prove()
        if evidence.best and not (
            effort.any_plan or evidence.escape or evidence.closed(effort.gap)
        ):
            self._settle(evolved(core, effort.random, evidence.best.x)[0], None)

    @property
    def _wants_a_plan(self) -> bool:
        """There is none yet, or only a runaway that an ordinary plan might beat."""
        evidence = self.evidence
        return not evidence.decided and (evidence.best is None or evidence.escape is not None)

    def _decompose(self) -> None:
        from lotwise.solving.decomposition.search import Decomposition

        x, multipliers = self.leads.warm or (self.core.start, None)
        if (best := self.evidence.best) and best.optimal:
            x, multipliers = best.x, best.multipliers
        multipliers = multipliers if multipliers is not None and multipliers[1:].any() else None
        self.decomposed = True
        try:
            self.blocks = Decomposition(self.evidence, self.effort, self._settle, x, multipliers)
            self.blocks.find_plan()
            self.evidence.start = "dual" if self.evidence.stepped else "multistart"
        except NotSeparableError as reason:
            logger.info("no decomposition: %s", reason)
            self.blocks = None

    def _prove(self) -> None:
        """Bounds by blocks; then SCIP, on what they leave open; then an attempt to beat them."""
        from lotwise.solving.decomposition.boxes import Budget

        evidence, effort, core = self.evidence, self.effort, self.core
        lacking = not (evidence.best and (evidence.best.optimal or evidence.stepped))
        wanted = effort.patient or evidence.stepped
        steps = int(core.integer.sum())
        by_scip = effort.patient or (evidence.stepped and (lacking or steps <= MAX_SCIP_STEPS))
        if effort.late or not (wanted or lacking or effort.goal is Goal.PROOF):
            evidence.stopped = Stop.TIME if wanted else None
            return
        if not self.decomposed:
            self._decompose()
        if self.blocks and not self.tried and (wanted or lacking or self.blocks.promising):
            # SCIP keeps a share of the time only where it could put it to use.
            deadline = effort.deadline - effort.time_limit / 3 * (by_scip and core.size <= 60)
            boxes = math.inf if wanted else CHEAP_BOXES
            if wanted or core.size * 30 < CHEAP_BOXES:
                try:
                    self.blocks.prove(Budget(boxes, deadline))
                except NotSeparableError as reason:
                    logger.info("no bound by blocks: %s", reason)
            self.tried = True
        finished = (
            evidence.decided or evidence.closed(effort.gap) or (evidence.best and effort.any_plan)
        )
        if not finished and by_scip and not effort.late:
            from lotwise.solving.whole_model import prove_by_scip

            with stage("SCIP"):
                prove_by_scip(evidence, effort, self._settle)
        elif not finished and wanted:
            evidence.stopped = Stop.TIME if effort.late else evidence.stopped or Stop.TOO_LARGE
        if not wanted and evidence.stopped is not Stop.BEATEN:
            evidence.stopped = None
        if evidence.source is not Source.CONVEX and evidence.bound > -math.inf:
            self._challenge()

    def _challenge(self) -> None:
        """A bound is a claim: a spread of plans over the whole range gets a try at beating it."""
        evidence, core = self.evidence, self.core
        best = evidence.best
        margin = (WRONG_SIDE + CLEARLY_BETTER) * evidence.size if best else 0.0
        around = best.x if best else core.start
        if (
            x := better_than(core, self.effort.random, around, evidence.bound - margin)
        ) is not None:
            evidence.offer(examine_at(core, x))
            self._settle(x, None)
            self._look_far()

    def _settle(self, x: np.ndarray, multipliers: np.ndarray | None) -> bool:
        """Offer the best plan near `x` that keeps its steps. True if those surely allow none."""
        evidence, core, solver = self.evidence, self.core, self.solver
        x = np.where(core.positive & (x <= 0), 1e-9 * core.typical, np.nan_to_num(x))
        multipliers = np.zeros(core.rows) if multipliers is None else multipliers
        if not evidence.stepped:
            here = examine(core, core.at(core.complete(x)), multipliers)
            found = solver.confirm(core, here)
            conclude(evidence, [found, *[here] * (here.feasible and not found.feasible)], solver)
            return False
        from lotwise.solving.local.fixed import with_steps_fixed

        plan, escape, none = with_steps_fixed(core, x, multipliers, solver)
        evidence.offer(plan)
        evidence.follow(escape or (escaped(core, plan) if plan else None))
        return none
