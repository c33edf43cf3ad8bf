"""The verdict on a plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lotwise.analysis.plan import Evaluation, Violation
from lotwise.answer import Answer, frame
from lotwise.case.case import Case
from lotwise.solving.solution import Solution

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Check(Answer):
    kind = "check"

    verdict: str
    """"optimal", "suboptimal" or "infeasible"."""
    point: str | None
    """"local_optimum", "saddle" or "not_stationary"; None where derivatives cannot tell."""
    case: Case = field(repr=False)
    plan: Evaluation = field(repr=False)
    """The plan as typed."""
    solution: Solution = field(repr=False)
    optimum: float | None = None
    """The best objective known. None where the case is infeasible or unbounded."""
    loss: float | None = None
    gap: float | None = None
    """The loss as a share of the optimum. Below 0 only for a plan that breaks a limit."""
    proof: str | None = None
    """How far `optimum` is proven, as in `Solution`."""
    rounded: bool = False
    """Whether the verdict or the point rests on an allowance for rounding."""
    too_coarse: bool = False
    """Whether an allowance was refused, since it would have excused too much."""
    repaired: float | None = None
    """The objective of a feasible plan that rounds to this one, where that gives the gap."""
    beats_solver: bool = False
    """Whether the plan is better than what `solve` found on its own."""
    kkt_residual: float | None = None
    eigenvalues: np.ndarray | None = None
    """Of the scaled reduced Hessian, for small cases. Below 0 is a way to improve."""
    better: Evaluation | None = field(default=None, repr=False)
    """A feasible plan nearby with a better objective."""
    item_losses: np.ndarray | None = field(default=None, repr=False)
    limit_multipliers: np.ndarray | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()
    given: tuple[str, ...] = ()
    """The results that the plan gave."""
    paths: tuple[Path, ...] = ()
    current: bool = False
    """Whether the plan is the case's own `[current]`."""

    @property
    def objective(self) -> float:
        return self.plan.objective

    @property
    def terms(self) -> Mapping[str, float]:
        return self.plan.terms

    @property
    def violations(self) -> tuple[Violation, ...]:
        """What the plan breaks beyond its rounding."""
        return self.plan.violations if self.verdict == "infeasible" else ()

    @property
    def excused(self) -> tuple[Violation, ...]:
        """What the plan as typed breaks, though a plan that rounds to it does not."""
        return () if self.verdict == "infeasible" else self.plan.violations

    @cached_property
    def multipliers(self) -> dict[Any, float]:
        """The shadow prices that the plan implies, by a limit's name or by (name, group)."""
        if self.limit_multipliers is None:
            return {}
        names, groups = (self.plan.limit_columns[key].tolist() for key in ("name", "group"))
        rows = zip(names, groups, self.limit_multipliers.tolist(), strict=True)
        return {name if group is None else (name, group): value for name, group, value in rows}

    @cached_property
    def direction(self) -> dict[str, np.ndarray] | None:
        """`item`, then the change in each result that leads from the plan to `better`."""
        if self.better is None:
            return None
        ours, theirs = self.plan.item_columns, self.better.item_columns
        moves = {name: theirs[name] - ours[name] for name in ours if name != "item"}
        for name, move in moves.items():
            move[np.abs(move) < 1e-11 * np.abs(ours[name])] = 0
        return {"item": ours["item"], **moves}

    @cached_property
    def item_columns(self) -> dict[str, np.ndarray]:
        """The plan's results, the optimum's for those that it gave, and each item's loss."""
        best = self.solution.item_columns
        columns = dict(self.plan.item_columns)
        columns |= {f"optimal_{name}": best[name] for name in self.given if name in best}
        return columns if self.item_losses is None else {**columns, "loss": self.item_losses}

    @cached_property
    def limit_columns(self) -> dict[str, np.ndarray]:
        columns = dict(self.plan.limit_columns)
        if self.limit_multipliers is not None:
            columns["multiplier"] = self.limit_multipliers
        prices = self.solution.limit_columns.get("shadow_price")
        if prices is not None and len(prices) == len(columns["name"]):
            columns["optimal_shadow_price"] = prices
        return columns

    @cached_property
    def items(self) -> "pd.DataFrame":
        return frame(self.item_columns)

    @cached_property
    def limits(self) -> "pd.DataFrame":
        return frame(self.limit_columns)
