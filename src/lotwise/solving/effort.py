"""How hard a solve is to try, and the tools that its stages share."""

import math
import time
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from lotwise.log import progress
from lotwise.solving.local.refine import LocalSolver
from lotwise.solving.verdict import Evidence
from lotwise.text import percent
from lotwise.tolerances import DEFAULT_GAP

STARTS = 24


class Goal(IntEnum):
    """What would answer the question."""

    PLAN = 0
    """Any plan, or the finding that there is none."""
    OPTIMUM = 1
    """Any plan that passes the whole re-check, if the first few runs reach one."""
    BEST = 2
    """The best that the local searches find."""
    PROOF = 3
    """That, with a proof where one is cheap."""


@dataclass
class Effort:
    solver: LocalSolver = field(default_factory=LocalSolver)
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    starts: int | None = None
    gap: float = DEFAULT_GAP
    """At which a plan counts as proven."""
    aim: float = DEFAULT_GAP
    """The gap that the search works towards. On a small case it is tighter than `gap`."""
    patient: bool = False
    """Whether a proof was asked for, so that all the time may be used."""
    goal: Goal = Goal.PROOF
    time_limit: float = 60.0
    deadline: float = math.inf
    """On the monotonic clock."""

    @property
    def each(self) -> int:
        """Starts for each block."""
        return self.starts or STARTS

    @property
    def any_plan(self) -> bool:
        return self.goal is Goal.PLAN

    @property
    def late(self) -> bool:
        return time.monotonic() >= self.deadline

    def within(self, seconds: float, **changes: Any) -> "Effort":
        """For a question on the side, which gets no more than these seconds."""
        deadline = time.monotonic() + min(seconds, self.time_limit)
        return replace(self, time_limit=min(seconds, self.time_limit), deadline=deadline, **changes)

    def tell(self, evidence: Evidence) -> None:
        if self.goal is Goal.PROOF:
            gap = (
                f"gap {percent(evidence.gap, 2)}" if math.isfinite(evidence.gap) else "no bound yet"
            )
            used = self.time_limit - max(self.deadline - time.monotonic(), 0)
            progress(used, self.time_limit, gap if evidence.best else "no plan yet")
