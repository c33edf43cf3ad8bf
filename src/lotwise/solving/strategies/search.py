"""One search: strategies take turns on the clock, and add plans and bounds to the evidence."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from lotwise import clock
from lotwise.log import logger
from lotwise.program.compiled import RunawayHint
from lotwise.solving.decomposition.newton import NotSeparableError
from lotwise.solving.effort import Effort, Goal
from lotwise.solving.verdict import Evidence, Stop
from lotwise.text import number

if TYPE_CHECKING:
    from lotwise.solving.decomposition.relaxation import Relaxation

LEAST_SECOND_TURN = 0.1  # of the time limit
SECONDS_PER_VARIABLE = 1.5e-6  # that a strategy may spend on arrays before it reads the clock

Warm = tuple[np.ndarray, np.ndarray]
"""A point near the optimum, with its multipliers."""


@dataclass(frozen=True)
class Hints:
    """What is known beforehand."""

    warm: Warm | None = None
    bound: float = -math.inf
    """From a convex relaxation."""
    families: Sequence[np.ndarray] = ()
    """The variables that go by one name."""
    runaways: Sequence[RunawayHint] = ()
    sign: float = 1.0
    """−1 if the user's objective is maximized."""


Need = tuple[Callable[["Search"], object], str]
"""A condition for a strategy to run, and the reason to give where it does not hold."""


@dataclass(frozen=True, eq=False)
class Strategy:
    name: str
    run: Callable[["Search"], Stop | None]
    """Adds plans and bounds. If it looks for a proof, it returns why it stopped without one."""
    needs: tuple[Need, ...]
    share: float | Callable[["Search"], float] = 0.5
    """The most that it may take of the time that is left, so that later ones get a turn."""
    checks: bool = False
    """Whether it tests what the others found. Then it runs last, even past the deadline."""

    def declines(self, search: "Search") -> str | None:
        return next((reason for holds, reason in self.needs if not holds(search)), None)


@dataclass(eq=False)
class Search:
    evidence: Evidence
    effort: Effort
    hints: Hints = field(default_factory=Hints)
    strategies: Sequence[Strategy] = ()
    blocks: "Relaxation | None" = None
    """The Lagrangian relaxation, once column generation has found small blocks."""
    part_bounds: np.ndarray | None = None
    """A bound for each independent part, once the parts are searched apart."""
    restarted: bool = False
    """Whether multistart has run."""

    def __post_init__(self) -> None:
        self.core, self.solver = self.evidence.core, self.effort.solver

    @property
    def convex(self) -> bool:
        return self.evidence.convex

    @property
    def stationary(self) -> bool:
        """Whether there is a plan that no small move improves. With steps, any plan counts."""
        best = self.evidence.best
        return best is not None and (best.optimal or self.evidence.stepped)

    @property
    def answered(self) -> bool:
        evidence, goal = self.evidence, self.effort.goal
        if evidence.decided or (evidence.best and goal is Goal.PLAN):
            return True
        return self.stationary and (goal is Goal.OPTIMUM or self.convex)

    @property
    def proof_asked(self) -> bool:
        unasked = self.effort.wants_bound or self.evidence.stepped
        return self.effort.global_ or (unasked and not self.effort.long_formulas)

    @property
    def seconds(self) -> float:
        """The time that is left. Only the search for a first plan goes on past the deadline."""
        until = max(self.effort.deadline - clock.now(), 0.0) if self.stationary else math.inf
        return min(clock.left(), until)

    def run(self) -> None:
        """Each strategy in order. Those that ran out of their share go on if time is left."""
        waiting = [s for s in self.strategies if not s.checks and self._turn(s)]
        while waiting and self.seconds > LEAST_SECOND_TURN * self.effort.time_limit:
            waiting = [s for s in waiting if self._turn(s, 1.0 if s is waiting[-1] else None)]
        if waiting:
            self.evidence.stopped = Stop.TIME
        for strategy in self.strategies:
            if strategy.checks:
                self._turn(strategy)

    def aside(self, evidence: Evidence, effort: Effort) -> None:
        """Put the same strategies to work on a subproblem."""
        effort = replace(effort, aside=True, time_limit=min(effort.time_limit, clock.left()))
        Search(evidence, effort, Hints(sign=self.hints.sign), self.strategies).run()
        self.evidence.nodes += evidence.nodes

    def _turn(self, strategy: Strategy, share: float | None = None) -> bool:
        """True if the strategy could have used more time."""
        evidence, began = self.evidence, clock.now()
        before = evidence.ceiling, evidence.bound, evidence.runaway
        with clock.no_limit():
            if self.answered and not strategy.checks:
                return False
        try:
            if self.seconds <= SECONDS_PER_VARIABLE * self.core.size and not strategy.checks:
                self._log(strategy, "declined, since no time is left")
                return True
            if reason := strategy.declines(self):
                self._log(strategy, f"declined, since {reason}")
                return False
            most = share or strategy.share
            seconds = (most(self) if callable(most) else most) * self.seconds
            with clock.limit(math.inf if strategy.checks else seconds):
                stop = strategy.run(self)
                if not strategy.checks:
                    clock.tick()
        except clock.OutOfTime:
            stop = Stop.TIME
        except NotSeparableError as reason:
            self._log(strategy, f"declined, since {reason}")
            return False
        if stop is not Stop.TIME:  # the first reason is that of the best-suited strategy
            evidence.stopped = evidence.stopped or stop
        gains = [*self._gains(*before), *([stop.value] if stop else [])]
        self._log(strategy, f"{'; '.join(gains) or 'no gain'}: {clock.now() - began:.3f} s")
        return stop is Stop.TIME

    def _gains(self, ceiling: float, bound: float, runaway: object) -> list[str]:
        evidence, sign, gains = self.evidence, self.hints.sign, []
        if evidence.ceiling < ceiling:
            gains.append(f"a plan at {number(sign * evidence.ceiling)}")
        if bound < evidence.bound < math.inf:
            gains.append(f"a bound of {number(sign * evidence.bound)}")
        gains += ["no plan exists"] * bool(bound < evidence.bound == math.inf)
        return gains + ["a runaway"] * (evidence.runaway not in (None, runaway))

    def _log(self, strategy: Strategy, text: str) -> None:
        level = logging.DEBUG if self.effort.aside else logging.INFO
        logger.log(level, "%s: %s", strategy.name, text)
