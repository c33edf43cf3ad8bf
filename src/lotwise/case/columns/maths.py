"""What a case adds to its model's maths: decisions, stocks, and the formulas of `[replace]`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from lotwise.case.columns.decisions import Decision
from lotwise.rules.tree import Expr


@dataclass(frozen=True, eq=False)
class Maths:
    decisions: Mapping[str, Decision] = field(default_factory=dict)
    derived: Mapping[str, Expr] = field(default_factory=dict)
    """The derived names that are results of the model."""
    stocks: Mapping[str, Expr] = field(default_factory=dict)
    inputs: Mapping[str, Expr] = field(default_factory=dict)
    results: Mapping[str, Expr] = field(default_factory=dict)
    """The model's inputs and results that have another formula. In it, their own name is what
    they were before."""
    terms: tuple[str, ...] = ()
    """The model's terms whose place a cost or a revenue takes."""
    earns: bool = False
    """Whether the case has revenues, which make the objective a profit."""
    nodes: Mapping[Expr, int] = field(default_factory=dict)
    """The size of each fixed rule that has been refined."""

    @property
    def replaces(self) -> bool:
        return bool(self.inputs or self.results or self.terms)

    def only(self, rows: np.ndarray) -> "Maths":
        return replace(
            self, decisions={name: one.only(rows) for name, one in self.decisions.items()}
        )
