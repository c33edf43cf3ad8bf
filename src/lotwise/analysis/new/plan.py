"""What goes into a new case file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from lotwise.analysis.new.draft import Draft
from lotwise.analysis.new.headers import Match
from lotwise.modelling.declarations import Input


@dataclass(frozen=True, eq=False)
class Plan:
    draft: Draft
    copies: Mapping[str, Path]
    """The files to put beside the case, by their names there."""
    shipped: str | None = None
    picked: bool = False
    """Whether lotwise chose the model."""
    matches: Mapping[str, Match] = field(default_factory=dict)
    unmatched: tuple[str, ...] = ()
    """Headers that stand for no input. Rules can still use them."""
    off: tuple[Input, ...] = ()
    """The capacities that were not given, so that their limits are off."""
    notes: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()
