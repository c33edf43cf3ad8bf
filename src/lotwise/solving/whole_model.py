"""SCIP's spatial branch and bound, for small programs that do not fall into small blocks."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lotwise.program.structure import Structure
from lotwise.program.transforms.copies import Copier
from lotwise.program.transforms.presolve import presolve
from lotwise.solving.backends import scip
from lotwise.solving.backends.scip_algebra import UnsupportedError
from lotwise.solving.effort import Effort
from lotwise.solving.kkt import examine_at
from lotwise.solving.verdict import Evidence, Source, Stop
from lotwise.tolerances import CLOSED_GAP

SLICES = 12
MAX_PARTS = 2000
MAX_EXCLUSIONS = 30
Settle = Callable[[np.ndarray, None], bool]
"""Offers the best plan near a point. True if its whole numbers surely allow none."""


def prove_by_scip(evidence: Evidence, effort: Effort, settle: Settle) -> None:
    evidence.stopped, before = None, evidence.best
    if evidence.best and not evidence.stepped:
        _by_parts(evidence, effort, settle)
    if not evidence.closed(effort.gap):
        _prove(evidence, effort, settle)
    if evidence.best is not before:
        evidence.start = "SCIP"


def _by_parts(evidence: Evidence, effort: Effort, settle: Settle) -> None:
    """Together, SCIP's work grows with the product of independent parts' trees; alone, the sum."""
    assert evidence.best is not None
    parts, solver = Structure.independent(evidence.core), effort.solver
    if not 1 < parts.count <= MAX_PARTS:
        return
    copier, x, began = Copier(parts), evidence.best.x.copy(), time.monotonic()
    bound = constant = float(evidence.core.offset[0])
    for done in range(parts.count):
        now, left = time.monotonic(), parts.count - done
        if done >= 3 and (now - began) / done * left > 2 * (effort.deadline - now):
            return
        part = copier.copies(np.array([done]))
        inner = Evidence(presolve(part.program, keep=np.ones(part.program.rows, dtype=bool)))
        inner.offer(examine_at(inner.core, x[part.cols]))
        if inner.best is None:
            return

        def polish(point: np.ndarray, _: None, inner: Evidence = inner) -> bool:
            inner.offer(
                solver.solve(
                    inner.core, np.where(inner.core.positive, point + 1e-300, point), start="near"
                )
            )
            return False

        # Each part may leave an equal share of the whole gap open.
        share = effort.gap * evidence.size / parts.count / inner.size
        seconds = (effort.deadline - now) * min(1.0, 3 / left)
        _prove(
            inner,
            replace(effort.within(seconds), gap=share, aim=share, time_limit=SLICES * seconds),
            polish,
        )
        evidence.nodes += inner.nodes
        x[part.cols] = inner.best.x
        bound += min(inner.bound, inner.ceiling) - constant
        if not math.isfinite(bound):
            return
    settle(x, None)
    evidence.raise_bound(bound, Source.SCIP)


def _prove(evidence: Evidence, effort: Effort, settle: Settle) -> None:
    core, best = evidence.core, evidence.best
    aim = effort.aim
    if (core.lower < core.upper)[~core.integer].any() and not evidence.curvature.convex:
        aim = min(effort.gap, max(aim, 1e-5))  # branching on real numbers never ends exactly
    try:
        x = best.x if best else core.complete(core.start)
        cutoff = evidence.ceiling + evidence.size if best else math.inf
        model = scip.ScipProgram(core, x, effort.deadline, not effort.any_plan, cutoff)
    except scip.TooLargeError:
        evidence.stopped = Stop.TIME if effort.late else Stop.TOO_LARGE
        return
    except UnsupportedError as error:
        evidence.stopped, evidence.detail = Stop.NO_FUNCTION, str(error)
        return
    except Exception as error:  # PySCIPOpt raises nothing narrower, as for a coefficient of 1e20
        if not str(error).startswith("SCIP:"):
            raise
        evidence.stopped = Stop.NO_BOUND
        return
    if best is not None and not model.offer_start():
        evidence.stopped = Stop.REJECTED
        return
    earlier = evidence.bound, evidence.source
    ceiling, before, exclusions, nodes = math.inf, math.inf, 0, evidence.nodes
    tried: dict[bytes, bool] = {}
    stop = None
    while stop is None:
        pause = min(time.monotonic() + effort.time_limit / SLICES, effort.deadline)
        within = aim * evidence.size / 2 if evidence.best else 0.0
        status = model.solve(pause, within)
        evidence.nodes, refused = nodes + model.nodes, None
        for rank, (objective, point) in enumerate(model.points(4)):
            if evidence.best and objective >= evidence.ceiling - 1e-10 * evidence.size:
                break
            if (key := point.tobytes()) not in tried:
                plan = evidence.best
                tried[key] = settle(point, None)
                refused = point if rank == 0 and evidence.best is plan else refused
                evidence.in_vain = False
        if status in ("error", "unbounded", "inforunbd", "warned"):
            evidence.bound, evidence.source = -math.inf, None
            evidence.raise_bound(*earlier)
            stop = Stop.WARNED if status == "warned" else Stop.NO_BOUND
            break
        bound = min(model.bound(), ceiling)
        evidence.raise_bound(
            bound if not effort.any_plan or bound == math.inf else -math.inf, Source.SCIP
        )
        effort.tell(evidence)
        if evidence.decided or (evidence.best and effort.any_plan):
            return
        if effort.late:
            stop = Stop.TIME
        elif status == "timelimit":
            stalled = evidence.best is not None and evidence.gap >= min(before / 2, 1.0)
            done = evidence.closed(effort.gap) or not effort.patient
            stop = (
                Stop.STALLED if evidence.gap <= max(aim, CLOSED_GAP) or (stalled and done) else None
            )
            before = evidence.gap
        elif refused is not None and evidence.stepped and exclusions < MAX_EXCLUSIONS:
            # It broke a limit by less than SCIP can see.
            ceiling = ceiling if tried[refused.tobytes()] else bound
            model.exclude(refused)
            exclusions += 1
        elif (
            status != "gaplimit"
            or evidence.closed(effort.gap)
            or not evidence.best
            or aim * evidence.size / 2 >= within
        ):
            stop = Stop.TOLERANCES
    evidence.stopped = evidence.stopped or stop
