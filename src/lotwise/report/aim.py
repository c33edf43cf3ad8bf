"""How reports speak of the objective: as a cost or a profit, or by the case's name for it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lotwise.text import number

if TYPE_CHECKING:
    from lotwise.case.case import Case
    from lotwise.solving.solution import Solution


@dataclass(frozen=True)
class Aim:
    sense: str
    case: "Case | None"

    @classmethod
    def of(cls, solution: "Solution") -> "Aim":
        return cls(solution.sense, solution.case)

    @property
    def is_money(self) -> bool:
        return not (self.case and self.case.goal)

    @property
    def noun(self) -> str:
        return self.case.goal.name if self.case and self.case.goal else self._by("cost", "profit")

    @property
    def verb(self) -> str:
        return self._by("costs", "earns") if self.is_money else "scores"

    @property
    def per(self) -> str:
        """What follows an amount, with its leading space."""
        return f" {self.case.period.per}" if self.case and self.is_money else ""

    @property
    def unit(self) -> str:
        return f"money{self.per}" if self.case and self.is_money else "in its own unit"

    @property
    def terms_title(self) -> str:
        return f"{self.noun.capitalize()} terms" if self.is_money else "Terms of the objective"

    @property
    def definition(self) -> list[str]:
        """A sentence that says what another objective is, or none."""
        if not (self.case and (goal := self.case.goal)):
            return []
        name = "The objective" if goal.name == "objective" else f"The objective, {goal.name},"
        soft = any(limit.penalty for limit in self.case.limits)
        return [f"{name} is to {goal.entry.written}{', with any penalties' * soft}."]

    def value(self, amount: float | None) -> str:
        """ "a cost of 4,910 per year"."""
        article = "an" if self.noun[:1].lower() in "aeio" else "a"
        return f"{article} {self.noun} of {number(amount)}{self.per}"

    def change(self, gain: float, amount: str) -> str:
        """What something would do: "save 3"."""
        if not self.is_money:
            lower = (gain >= 0) == (self.sense == "minimize")
            return f"{'lower' if lower else 'raise'} the {self.noun} by {amount}"
        return f"{self._by('save', 'earn') if gain >= 0 else self._by('cost', 'lose')} {amount}"

    def _by(self, minimized: str, maximized: str) -> str:
        return minimized if self.sense == "minimize" else maximized


def item_stakes(solution: "Solution") -> np.ndarray | None:
    """Each item's part of the objective that decisions can change, in absolute terms."""
    if solution.optimum is None:
        return None
    compiled = solution.optimum.compiled
    point = compiled.program.at(solution.optimum.x)
    owner = compiled.program.owner[point.layout.part_col]
    counted = (point.layout.part_row == 0) & (owner >= 0)
    stakes = np.abs(np.bincount(owner[counted], point.parts[counted], len(compiled.items)))
    if solution.case is None:
        return stakes
    every = np.zeros(len(solution.case.all_items))
    every[solution.case.active] = stakes
    return every
