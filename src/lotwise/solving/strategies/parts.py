"""Parts that share no limit, such as suppliers with a cap each, are solved and bounded apart.

Together, a search's tree grows with the product of the parts' trees; apart, with their sum.
"""

import math
from dataclasses import replace

import numpy as np

from lotwise import clock
from lotwise.program.evaluate import tally
from lotwise.program.structure import Structure
from lotwise.program.transforms.copies import Copier
from lotwise.program.transforms.presolve import presolve
from lotwise.solving.effort import Effort, Goal
from lotwise.solving.strategies.search import Search
from lotwise.solving.strategies.settle import as_plan, settle
from lotwise.solving.verdict import Evidence, Stop

MAX_UNASKED = 50  # parts, where neither a proof was asked for nor blocks were searched
TIGHTER_GAPS = (1.0, 0.1, 0.01, 0.001)
LEAST_SECONDS = 2.0  # in which a part's search gets anywhere


def worth_splitting(search: Search) -> bool:
    if not (search.proof_asked or (search.evidence.best and not search.blocks)):
        return False
    count = Structure.independent(search.core).count
    return count > 1 and (search.proof_asked or count <= MAX_UNASKED)


def each_alone(search: Search) -> Stop | None:
    """First a plan for each part that has none. Then the parts with the widest gaps."""
    parts, evidence = _Parts(search), search.evidence
    effort = replace(search.effort, wants_bound=search.proof_asked)
    try:
        stops = parts.work_on(
            np.flatnonzero(np.isinf(parts.costs)), replace(effort, goal=Goal.PLAN)
        )
        # Each part may be within its own gap and the whole not, if their objectives partly cancel.
        for gap in effort.gap * np.array(TIGHTER_GAPS if search.proof_asked else TIGHTER_GAPS[:1]):
            if any(stops) or not evidence.best or search.answered or evidence.closed(effort.gap):
                break
            widest = np.argsort(parts.bounds - parts.costs, kind="stable")
            stops = parts.work_on(widest, replace(effort, gap=gap, aim=min(gap, effort.aim)))
    finally:
        with clock.no_limit():
            parts.add_up()
    if evidence.best and not search.stationary:
        settle(search, evidence.best.x, evidence.best.multipliers)
    if search.answered or evidence.closed(effort.gap):
        return None
    return Stop.TIME if Stop.TIME in stops else next(filter(None, stops), None)


class _Parts:
    """Each part's best plan and bound. Costs and bounds leave out the objective's constant."""

    def __init__(self, search: Search) -> None:
        self.search, self.structure = search, Structure.independent(search.core)
        core, best, blocks, parts = search.core, search.evidence.best, search.blocks, self.structure
        self.copier, self.constant = Copier(parts), float(core.offset[0])
        self.x, self.multipliers = core.complete(core.start), np.zeros(core.rows)
        self.costs = np.full(parts.count, math.inf)
        if best:
            self.x, self.multipliers = best.x.copy(), best.multipliers.copy()
            own = best.point.parts * (core.evaluator.part_row == 0)
            self.costs = tally(parts.part_block, own, parts.count)
        if search.part_bounds is None:
            search.part_bounds = (
                blocks.bounds_of(parts) if blocks else np.full(parts.count, -np.inf)
            )
        self.bounds, self.source = search.part_bounds, search.evidence.source

    def work_on(self, parts: np.ndarray, effort: Effort) -> list[Stop | None]:
        """Until the whole is answered. Returns why each part's search left its gap open."""
        search, stops = self.search, []
        for done, part in enumerate(parts.tolist()):
            if not (seconds := search.seconds):
                raise clock.OutOfTime
            seconds = min(seconds, max(3 * seconds / (len(parts) - done), LEAST_SECONDS))
            with clock.limit(seconds):
                found = self._solved(part, effort)
            solved = found.closed(effort.gap) or (found.best and effort.any_plan)
            stops.append(None if solved else found.stopped)
            self.add_up()
            search.effort.tell(search.evidence)
            if search.answered or search.evidence.closed(search.effort.gap):
                break
        return stops

    def _solved(self, part: int, effort: Effort) -> Evidence:
        search, copy = self.search, self.copier.copies(np.array([part]))
        owner = search.core.owner[copy.cols]
        owner = np.unique(owner, return_inverse=True)[1] - (owner < 0).any()
        program = replace(copy.program, owner=owner, offset=np.append(0.0, copy.program.offset[1:]))
        found = Evidence(presolve(program, keep=np.ones(program.rows, dtype=bool)))
        if math.isfinite(self.costs[part]):
            found.offer(as_plan(found.core, self.x[copy.cols], self.multipliers[copy.rows]))
        found.raise_bound(self.bounds[part], self.source)
        search.aside(found, effort)
        search.evidence.detail = found.detail or search.evidence.detail
        if found.best:
            self.x[copy.cols], self.multipliers[copy.rows] = found.best.x, found.best.multipliers
            self.costs[part] = found.ceiling
        if found.runaway and search.evidence.best:
            limit = found.runaway.limit + self.constant + np.delete(self.costs, part).sum()
            variables = copy.cols[found.runaway.variables]
            search.evidence.follow(replace(found.runaway, variables=variables, limit=limit))
        self.bounds[part] = found.floor
        self.source = found.source or self.source
        return found

    def add_up(self) -> None:
        evidence = self.search.evidence
        if self.costs.sum() + self.constant < evidence.ceiling:
            evidence.offer(as_plan(evidence.core, self.x.copy(), self.multipliers))
        none = (self.bounds == math.inf).any()
        evidence.raise_bound(math.inf if none else self.bounds.sum() + self.constant, self.source)
