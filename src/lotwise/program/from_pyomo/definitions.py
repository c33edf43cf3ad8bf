"""The variables that a model file declares to be determined by the decisions, for both routes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lotwise.clock import tick
from lotwise.modelling.hints import Hints
from lotwise.program.compiled import Jump
from lotwise.program.node import Column, Operand, stack
from lotwise.rules.steps import step_value
from lotwise.tolerances import ON_STEP


@dataclass(frozen=True, eq=False)
class Follows:
    """max(x, 0) for one argument; for (start, x, end), 1 where start ≤ x < end and else 0."""

    variables: np.ndarray
    arguments: tuple[Column, ...]

    def at(self, x: np.ndarray, *, memo: Any = None) -> np.ndarray:
        values = [column.at(x) for column in self.arguments]
        if len(values) == 1:
            return np.maximum(values[0], 0.0)
        start, value, end = values
        return step_value("<=", [start, value], ON_STEP) * step_value("<", [value, end], ON_STEP)

    def jumps(self, x: np.ndarray) -> list[Jump]:
        """One for each end of the range. Which ends are infinite is read at `x`.

        A binary at 0 tells on which side the value lies only if the range has just one end.
        """
        if len(self.arguments) == 1:
            return []
        start, value, end = self.arguments
        starts, ends = np.isfinite(start.at(x)), np.isfinite(end.at(x))
        return [
            Jump(self.variables, "<=", start, value, starts, starts & ~ends),
            Jump(self.variables, ">", end, value, ends & ~starts, ends),
        ]


def column_definition(
    entry: Any, index: np.ndarray, hints: Hints, translate: Callable[[Any], Operand]
) -> Follows:
    """For an entry of a prototype, which stands for the variables at `index`."""
    each = np.arange(len(index))
    arguments = map(translate, _arguments(entry, hints))
    return Follows(index, tuple(Column(len(each), ((each, one),)) for one in arguments))


def stacked_definition(
    entries: Iterable[Any], index: np.ndarray, hints: Hints, translate: Callable[[Any], Operand]
) -> Follows:
    """For the entries of one Var of a whole model."""
    arguments = zip(*(_arguments(entry, hints) for entry in entries), strict=True)
    columns = (Column(len(index), stack(enumerate(map(translate, one)))) for one in arguments)
    return Follows(index, tuple(columns))


def _arguments(entry: Any, hints: Hints) -> tuple:
    tick()
    found = hints.follows[entry.parent_component().name](entry.model(), entry.index())
    return found if isinstance(found, tuple) else (found,)
