"""The verdict on a closed form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lotwise.analysis.check.formula.factor import name_of
from lotwise.analysis.plan import Evaluation, Violation
from lotwise.answer import Answer, frame
from lotwise.case.case import Case
from lotwise.solving.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

TOLERANCE = 1e-5  # on each decision: an objective is flat at its optimum, and would hide far more


@dataclass(frozen=True, eq=False)
class Counterexample:
    """`case.change(scale=scale)` on the checked case gives these data again."""

    trial: int
    """0 is the given data."""
    scale: Mapping[str, Any] = field(repr=False)
    case: Case = field(repr=False)
    name: str
    """The formula's left side."""
    item: str | None
    """The item for which the formula is furthest off. None for a figure of the whole case."""
    value: float
    optimal: float
    inputs: Mapping[str, float]
    """What the formula's names stand for, at that item."""
    binding: tuple[str, ...]
    optimum: float
    plan: Evaluation | None = field(repr=False)
    """The formulas' plan, with what they leave open kept at the optimum's."""
    item_columns: Mapping[str, np.ndarray] = field(repr=False)
    """The varied inputs, and each formula's value beside the optimum's."""
    error: float = 0.0
    loss: float | None = None
    """What the plan loses as a share of the optimum, if it is feasible."""
    data: Mapping[str, float] = field(default_factory=dict, repr=False)
    """Every input that the variations change: the item's, or those that all items share."""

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
    loss: float | None = None
    """The largest among the formulas' feasible plans."""
    true: tuple[str, ...] = ()
    false: tuple[str, ...] = ()
    """The tests of `if` at the optimum. One that differs between items is in both."""


@dataclass(frozen=True)
class Mark:
    """One formula in one trial, at the item where it is furthest off."""

    trial: int
    value: float
    optimal: float
    error: float
    wrong: bool


@dataclass(frozen=True, eq=False)
class Grade:
    """How one formula did over all the trials."""

    formula: str
    name: str
    line: int | None
    """In its file."""
    marks: tuple[Mark, ...] = field(repr=False)
    worst_error: Counterexample | None = field(repr=False)
    """None if the formula is right to the solver's accuracy, as are the next two."""
    worst_loss: Counterexample | None = field(repr=False)
    """Among the trials in which its plan is feasible."""
    worst_violation: Violation | None
    factor: float | None
    """The optimum is this many times the formula, in every trial."""

    @property
    def wrong(self) -> int:
        return sum(mark.wrong for mark in self.marks)

    @property
    def verdict(self) -> str:
        return "fails" if self.wrong else "holds"

    @property
    def error(self) -> float:
        return max(mark.error for mark in self.marks)

    @property
    def loss(self) -> float | None:
        return self.worst_loss.loss if self.worst_loss else None

    @property
    def factor_name(self) -> str | None:
        return None if self.factor is None else name_of(self.factor)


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
    tolerance: float = TOLERANCE
    grades: tuple[Grade, ...] = field(default=(), repr=False)
    """One for each formula. Empty if the case has no optimum."""
    paths: tuple[Path, ...] = ()

    @property
    def error(self) -> float | None:
        """The worst of any formula in any trial, as a share of the optimum's value."""
        return max((grade.error for grade in self.grades), default=None)

    @property
    def loss(self) -> float | None:
        return max((grade.loss for grade in self.grades if grade.loss is not None), default=None)

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """A row for each formula."""
        keys = ("formula", "verdict", "wrong", "error", "loss", "factor")
        return frame({key: [getattr(grade, key) for grade in self.grades] for key in keys})

    @property
    def tested(self) -> list[Trial]:
        return [trial for trial in self.trials if trial.status in ("holds", "fails")]
