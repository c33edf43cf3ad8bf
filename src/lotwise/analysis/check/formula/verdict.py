"""The verdict on a closed form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lotwise.analysis.plan import Evaluation
from lotwise.answer import Answer, frame
from lotwise.case.case import Case
from lotwise.solving.solution import Solution

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Counterexample:
    """`case.change(scale=scale)` on the checked case gives these data again."""

    trial: int
    """0 is the given data."""
    scale: Mapping[str, Any] = field(repr=False)
    case: Case = field(repr=False)
    name: str
    item: str
    """The item for which the formula is furthest off."""
    value: float
    optimal: float
    inputs: Mapping[str, float]
    """What the formula's names stand for, at that item."""
    binding: tuple[str, ...]
    optimum: float
    plan: Evaluation | None = field(repr=False)
    """The formulas' plan, if they determine one."""
    item_columns: Mapping[str, np.ndarray] = field(repr=False)
    """The varied inputs, and each formula's value beside the optimum's."""

    @cached_property
    def items(self) -> "pd.DataFrame":
        return frame(self.item_columns)


@dataclass(frozen=True, eq=False)
class Trial:
    scale: Mapping[str, Any] = field(repr=False)
    status: str
    """"holds" or "fails"; else why there was no optimum to compare with."""
    error: float | None = None
    """The largest relative difference from the optimum."""
    binding: tuple[str, ...] = ()
    slack: tuple[str, ...] = ()
    """Inequalities. One with many rows may be in both."""
    proof: str | None = None


@dataclass(frozen=True, eq=False)
class FormulaCheck(Answer):
    kind = "formula"

    verdict: str
    """"holds" or "fails"."""
    formulas: tuple[str, ...]
    lucky: bool
    """Right on the given data, and wrong on others."""
    counterexample: Counterexample | None
    trials: tuple[Trial, ...] = field(repr=False)
    """The first is on the given data."""
    case: Case = field(repr=False)
    solution: Solution = field(repr=False)
    seed: int = 0
    notes: tuple[str, ...] = ()

    @property
    def tested(self) -> list[Trial]:
        return [trial for trial in self.trials if trial.status in ("holds", "fails")]
