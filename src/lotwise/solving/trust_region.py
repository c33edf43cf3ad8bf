"""A trust region for fixed rules: ceilings on the decisions, under which the integrals are right.

A search may lead a rule where it cannot see, as past a density's peak, and no finer rule would
end that. The region shrinks away from such a plan, and grows where a sound plan presses on it.
"""

from dataclasses import dataclass, replace

import numpy as np

from lotwise.case.case import Case
from lotwise.solving.solution import Solution
from lotwise.tolerances import BINDING, RULE_REACH

GROWTH = 30.0  # of a ceiling that a sound plan presses on
FAR = 1e3  # times its start: how far a runaway is followed, to see whether the rule made it
MAX_GROWTH = 1e9  # times its start, past which a ceiling is not raised

Sizes = dict[str, np.ndarray]


@dataclass
class TrustRegion:
    stated: Case
    starts: Sizes
    """Found once, over the full ranges. Each decision's array runs over the items with demand."""

    def __post_init__(self) -> None:
        self.trusted = {name: np.abs(start) for name, start in self.starts.items()}

    def shrunk(self, case: Case, solution: Solution) -> Case | None:
        """Away from a plan at which the rule fails, or from a search that gave no plan."""
        ceilings = {}
        for name, trusted in self.trusted.items():
            if solution.optimum:
                reached = solution.item_columns[name][case.active]
                halfway = np.sqrt(np.abs(reached) * trusted)
                ceiling = np.where(reached > RULE_REACH * trusted, halfway, np.inf)
            else:
                ceiling = (FAR if solution.status == "unbounded" else GROWTH) * trusted
            high = case.maths.decisions[name].high
            ceilings[name] = np.where(RULE_REACH * ceiling < 2 * high, ceiling, high)
        return self._under(case, ceilings)

    def grown(self, case: Case, solution: Solution, runaway: str | None) -> Case | None:
        """Past the ceilings that a sound plan presses on, unless it bears out the runaway."""
        if self.bears_out(case, solution, runaway):
            return None
        ceilings = {}
        for name, pressed in self.pressed(case, solution).items():
            high = case.maths.decisions[name].high
            pressed &= high < MAX_GROWTH * np.fmax(np.abs(self.starts[name]), 1)
            self.trusted[name] = np.where(pressed, high, self.trusted[name])
            ceilings[name] = np.where(pressed, GROWTH * high, high)
        return self._under(case, ceilings)

    def pressed(self, case: Case, solution: Solution) -> Sizes:
        """The decisions that the plan takes to a ceiling of the region, each with a mask."""
        found = {}
        for name, whole in self.stated.maths.decisions.items():
            high, reached = case.maths.decisions[name].high, solution.item_columns[name]
            if (at := (reached[case.active] >= high * (1 - BINDING)) & (high < whole.high)).any():
                found[name] = at
        return found

    def bears_out(self, case: Case, solution: Solution, runaway: str | None) -> bool:
        """Whether the decision that ran away still gains at a ceiling far past its start."""
        if runaway not in (pressed := self.pressed(case, solution)):
            return False
        # A start may be far too small, and a runaway is told from an optimum only well past 1.
        far = case.maths.decisions[runaway].high >= FAR * np.fmax(np.abs(self.starts[runaway]), 1)
        return bool((pressed[runaway] & far).any())

    def cut(self, case: Case) -> list[str]:
        """The decisions that have a ceiling below their own."""
        whole = self.stated.maths.decisions
        return [n for n, one in case.maths.decisions.items() if (one.high < whole[n].high).any()]

    def _under(self, case: Case, ceilings: Sizes) -> Case | None:
        """The case under these ceilings, if they are new. It keeps the first starts."""
        decisions, moved = {}, False
        for name, decision in case.maths.decisions.items():
            high = ceilings.get(name, decision.high)
            high = np.where(high > np.maximum(decision.low, 0), high, decision.high)
            if decision.entry.group:
                high = np.full_like(high, high.max())
            high = np.ceil(high) if decision.entry.whole else high
            high = np.minimum(high, self.stated.maths.decisions[name].high)
            moved |= bool((high != decision.high).any())
            start = np.minimum(self.starts[name], high)
            decisions[name] = replace(decision, high=high, start=start, guessed=False)
        return replace(case, maths=replace(case.maths, decisions=decisions)) if moved else None
