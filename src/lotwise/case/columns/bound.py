"""A case's rules, each tied to the items that it covers."""

from dataclasses import dataclass

import numpy as np

from lotwise.case.given.schema import ChoiceEntry, CostEntry, LimitEntry, ObjectiveEntry
from lotwise.rules.sites import Site
from lotwise.rules.tree import Expr, number


@dataclass(frozen=True, eq=False)
class Rule:
    name: str
    place: str
    """Where it was written, for messages."""
    site: Site
    """Over the items with demand."""
    labels: np.ndarray | None
    """For each row, its item or group. None for a rule that is one row by its form."""

    @property
    def group(self) -> np.ndarray:
        return self.site.group

    @property
    def anchors(self) -> np.ndarray:
        return self.site.rows

    @property
    def per_item(self) -> bool:
        return self.site.per_item


@dataclass(frozen=True, eq=False)
class Amount(Rule):
    """A cost or an objective, which is the sum of its rows; or a measure."""

    entry: CostEntry | ObjectiveEntry
    expr: Expr
    earned: bool = False
    """Whether it is a revenue."""

    @property
    def exprs(self) -> tuple[Expr, ...]:
        return (self.expr,)


@dataclass(frozen=True, eq=False)
class Limit(Rule):
    """`used sense capacity`, with the decisions on the left if only one side has any."""

    entry: LimitEntry
    used: Expr
    sense: str
    capacity: Expr
    penalty: Expr | None
    """For a soft limit, the cost of each unit by which a row is passed."""
    term: str
    """The name of that cost. The two ends of a range share it."""
    structural: bool = False
    """Whether it is part of the model, as the order of a stock's phases is."""

    @property
    def exprs(self) -> tuple[Expr, ...]:
        return (self.used, self.capacity, *filter(None, [self.penalty]))

    @property
    def charge(self) -> Expr:
        """What a row of a soft limit costs."""
        excess = Expr("-", (self.used, self.capacity)[:: -1 if self.sense == ">=" else 1])
        over = Expr("abs", (excess,)) if self.sense == "==" else Expr("max", (number(0), excess))
        return Expr("*", (self.penalty or number(0), over))


@dataclass(frozen=True, eq=False)
class Choice(Rule):
    """For each item, `subject` takes one of `values`."""

    entry: ChoiceEntry
    subject: Expr
    values: tuple[Expr, ...]

    @property
    def exprs(self) -> tuple[Expr, ...]:
        return (self.subject, *self.values)
