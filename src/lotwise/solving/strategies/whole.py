"""The whole program in SCIP: branch and cut if it is linear, and else spatial branch and bound."""

import math

from lotwise import clock
from lotwise.solving.strategies.search import Search
from lotwise.solving.strategies.settle import settle
from lotwise.solving.verdict import Source, Stop
from lotwise.tolerances import CLOSED_GAP, EXACT_GAP, SPATIAL_GAP

REVIEWS = 12  # of the gap, over the time limit
MAX_EXCLUSIONS = 30
SECONDS_TO_SETTLE = 0.5  # are kept for SCIP's last plan


def branch_and_cut(search: Search) -> Stop | None:
    """A MILP's gap may stay put for long and then close, so this never counts as stalled."""
    evidence, before = search.evidence, None
    stop = _by_scip(search, search.effort.aim, patient=True)
    # A big M can hide in SCIP's tolerances until the model is scaled for a plan, and cut off at it.
    while stop is Stop.TOLERANCES and evidence.best is not before:
        before, stop = evidence.best, _by_scip(search, search.effort.aim, patient=True)
    return stop


def spatial_branch_and_bound(search: Search) -> Stop | None:
    core, effort, aim = search.core, search.effort, search.effort.aim
    if (core.lower < core.upper)[~core.integer].any() and not search.evidence.curvature.convex:
        aim = min(effort.gap, max(aim, SPATIAL_GAP))
    return _by_scip(search, aim, patient=effort.global_)


def _by_scip(search: Search, aim: float, *, patient: bool) -> Stop | None:
    from lotwise.solving.backends import scip
    from lotwise.solving.backends.scip_algebra import UnsupportedError

    evidence, effort, core, best = search.evidence, search.effort, search.core, search.evidence.best
    try:
        x = best.x if best else core.complete(core.start)
        cutoff = evidence.ceiling + evidence.size if best else math.inf
        model = scip.ScipProgram(core, x, not effort.any_plan, cutoff)
    except scip.TooLargeError:
        return Stop.TOO_LARGE
    except UnsupportedError as error:
        evidence.detail = str(error)
        return Stop.NO_FUNCTION
    except Exception as error:  # PySCIPOpt raises nothing narrower, as for a coefficient of 1e20
        if not str(error).startswith("SCIP:"):
            raise
        return Stop.NO_BOUND
    if best is not None and not model.offer_start():
        return Stop.REJECTED

    # The bound joins the evidence only at the end, since a late warning discredits all of it.
    bound, excluded, last_gap, exclusions = -math.inf, math.inf, math.inf, 0
    reserve, nodes = min(clock.left() / 10, SECONDS_TO_SETTLE), evidence.nodes
    impossible: dict[bytes, bool] = {}
    try:
        while True:
            within = aim * evidence.size / 2 if evidence.best else 0.0
            with clock.limit(min(clock.left() - reserve, max(effort.time_limit / REVIEWS, 0.4))):
                status = model.solve(within, aim / 2 * (not evidence.best))
            evidence.nodes, refused = nodes + model.nodes, None
            failed = status in ("error", "unbounded", "inforunbd", "warned")
            if failed:
                bound = -math.inf
            elif not effort.any_plan or model.bound() == math.inf:
                bound = max(bound, min(model.bound(), excluded))
            for rank, (objective, point) in enumerate(model.points(4)):
                if evidence.best and objective >= evidence.ceiling - EXACT_GAP * evidence.size:
                    break
                if (key := point.tobytes()) not in impossible:
                    plan, evidence.locally_infeasible = evidence.best, False
                    impossible[key] = settle(search, point)
                    refused = point if rank == 0 and evidence.best is plan else refused
                    evidence.start = evidence.start if evidence.best is plan else "SCIP"
            if failed:
                return Stop.WARNED if status == "warned" else Stop.NO_BOUND
            gap = evidence.gap_to(max(bound, evidence.bound))
            closed = gap <= max(effort.gap, CLOSED_GAP)
            effort.tell(evidence, gap)
            if search.answered or bound == math.inf or gap <= max(aim, CLOSED_GAP):
                return None
            if status == "timelimit":
                if clock.left() <= reserve:
                    return None if closed else Stop.TIME
                if evidence.best and gap >= min(last_gap / 2, 1.0) and (closed or not patient):
                    return None if closed else Stop.STALLED
                last_gap = gap
            elif refused is not None and evidence.stepped and exclusions < MAX_EXCLUSIONS:
                # SCIP's best point breaks a limit by less than SCIP can see.
                surely = impossible[refused.tobytes()] and not model.faint[core.integer].any()
                excluded = excluded if surely else bound
                model.exclude(refused)
                exclusions += 1
            elif closed or not (
                status == "gaplimit" and evidence.best and aim * evidence.size / 2 != within
            ):
                return None if closed else Stop.TOLERANCES
    finally:
        evidence.raise_bound(bound, Source.SCIP)
