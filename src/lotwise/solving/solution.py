"""The answer to one solve."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lotwise.answer import Answer, frame
from lotwise.errors import InputError, did_you_mean

if TYPE_CHECKING:
    import pandas as pd

    from lotwise.case.case import Case
    from lotwise.program.branches import Branch
    from lotwise.program.compiled import Compiled

LIMIT_KEYS = ("name", "group", "sense", "used", "capacity", "slack", "binding", "shadow_price")


@dataclass(frozen=True)
class Move:
    """How far one limit of a conflict would have to move. None where that was not found."""

    name: str
    group: str | None
    capacity: float | None
    needed: float | None
    enough: bool
    """Whether this move alone gives a plan, or other limits would still conflict."""
    printed: float | None = None
    """`needed` as the message gives it: rounded to the safe side."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """The point in the program's own terms, for analyses and warm starts."""

    compiled: "Compiled"
    x: np.ndarray
    multipliers: np.ndarray
    """A multiplier for each row of the program, and 1 for the objective."""


@dataclass(frozen=True, eq=False)
class Solution(Answer):
    kind = "solve"

    status: str
    """"optimal", "infeasible", "unbounded" or "failed"."""
    proof: str | None
    """"convex", "global" or "local": how far "optimal" or "infeasible" is proven."""
    sense: str
    message: str = ""
    objective: float | None = None
    bound: float | None = None
    terms: Mapping[str, float] = field(default_factory=dict)
    """They add up to the objective, so costs are negative in a profit."""
    item_columns: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False)
    limit_columns: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False)
    conflict: tuple[str, ...] = ()
    moves: tuple[Move, ...] = ()
    runaway: str | None = None
    """The variable that has no best value, when the status is "unbounded"."""
    solver: Mapping[str, Any] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    case: "Case | None" = field(default=None, repr=False)
    optimum: Optimum | None = field(default=None, repr=False)
    gap: float | None = None
    """From `objective` to `bound`, as a share of the part of the objective that decisions move."""
    whole: bool = False
    """Whether some decisions are whole numbers or choices."""
    relaxation: "Solution | None" = field(default=None, repr=False)
    """The same case with fractions allowed."""
    current: Any = field(default=None, repr=False)
    """Today's plan beside this one, where the case has `[current]`."""
    totals: Mapping[str, float] = field(default_factory=dict, repr=False)
    """What `total('name')` gives: the model's own cost or profit, and then each of its terms."""
    measures: Mapping[str, float | Mapping[str, float]] = field(default_factory=dict, repr=False)
    """Each is a number, or one by group. A measure of each item is a column of `items`."""
    prices_from: str = "plan"
    """Whose the shadow prices are: the "plan"'s, its "relaxation"'s, or with its "choices" held."""
    unfinished: bool = False
    """Whether the time limit cut the search short."""

    @property
    def shadow_prices_from(self) -> str:
        return self.prices_from

    @property
    def relaxed_objective(self) -> float | None:
        return self.relaxation.objective if self.relaxation else None

    @property
    def period(self) -> str | None:
        return self.case.period.name if self.case else None

    @property
    def objective_rule(self) -> Any:
        return self.case.goal.entry.written if self.case and self.case.goal else None

    @cached_property
    def items(self) -> "pd.DataFrame":
        """The plan: `item`, then the model's results."""
        return frame(self.item_columns or {"item": np.empty(0)})

    @cached_property
    def limits(self) -> "pd.DataFrame":
        """A row for each limit, or for each of its groups or items."""
        return frame(self.limit_columns or dict.fromkeys(LIMIT_KEYS, np.empty(0)))

    @cached_property
    def branches(self) -> "tuple[Branch, ...]":
        """For each `if` on a decision: the side that the plan takes, and whether the sides meet."""
        from lotwise.program.branches import branches_at

        if not (self.case and self.optimum):
            return ()
        return branches_at(self.case, self.optimum.compiled, self.optimum.x)

    def shadow_price(self, name: str, group: str | None = None) -> float:
        """The price of a limit that is one row, or of one group or item of it."""
        columns = self.limit_columns
        rows = zip(
            *(columns.get(key, ()) for key in ("name", "group", "shadow_price")), strict=True
        )
        wanted = None if group is None else str(group)
        found = [(g, price) for n, g, price in rows if n == name and wanted in (None, g)]
        if len(dict(found)) > 1:
            raise InputError(f"{name} has a price per group or item: pass one as `group`.")
        if not found:
            hint = did_you_mean(name, set(columns.get("name", ())) - {name})
            raise InputError(f'There is no limit "{name}"{f" for {group}" if group else ""}.{hint}')
        return float(max(price for _, price in found))  # of a range, at the end that binds


def relative_gap(objective: float, optimum: float, sense: str) -> float:
    """The loss against the optimum, as a share of it (in absolute terms if it is 0)."""
    loss = objective - optimum if sense == "minimize" else optimum - objective
    return loss / (abs(optimum) or 1.0)
