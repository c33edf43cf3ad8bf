"""How hard a solve is to try, and the tools that its strategies share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from lotwise import clock
from lotwise.log import progress
from lotwise.solving.local.refine import LocalSolver
from lotwise.solving.verdict import Evidence
from lotwise.text import percent
from lotwise.tolerances import DEFAULT_GAP, USELESS_GAP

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
    global_: bool = False
    """Whether a proof was asked for, so that all the time may be used."""
    goal: Goal = Goal.PROOF
    time_limit: float = 60.0
    deadline: float = math.inf
    """When the search for better plans and bounds ends. The clock runs a little longer."""
    wants_bound: bool = False
    """Whether this is a part of a program with steps, whose bound is wanted unasked."""
    is_sound: Callable[[np.ndarray], bool] | None = field(default=None, kw_only=True)
    """If there are fixed rules for integrals: whether they hold at a point of the whole program."""
    aside: bool = False
    """Whether this is a question on the side, which shows no progress and logs only with -vv."""

    @property
    def each(self) -> int:
        """Starts for each block."""
        return self.starts or STARTS

    @property
    def long_formulas(self) -> bool:
        """On fixed rules, no search for a bound is cheap."""
        return self.is_sound is not None

    @property
    def any_plan(self) -> bool:
        return self.goal is Goal.PLAN

    def tell(self, evidence: Evidence, gap: float = math.inf) -> None:
        if self.goal is Goal.PROOF and not self.aside:
            gap = min(gap, evidence.gap)
            label = f"gap {percent(gap, 2)}" if gap < USELESS_GAP else "no bound yet"
            used = self.time_limit - max(self.deadline - clock.now(), 0)
            progress(used, self.time_limit, label if evidence.best else "no plan yet")
