"""Pyomo's disjunctions, logical constraints and SOS sets, as rows over binaries."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.gdp import Disjunct, Disjunction

from lotwise.program.from_pyomo.parts import label_of
from lotwise.program.from_pyomo.switches import Row
from lotwise.program.from_pyomo.translate import Translator
from lotwise.program.node import Node, Operand, add

BLOCKS = (pyo.Block, Disjunct)
LOGIC = (Disjunct, Disjunction, pyo.LogicalConstraint, pyo.SOSConstraint)


def indicator_over(entry: Any, model: Any, translate: Translator) -> Operand | None:
    """1 where the Disjunct that holds this entry is chosen, and else 0. None if it is in none."""
    block = entry.parent_block()
    while block is not None and block is not model:
        if block.ctype is Disjunct:
            return translate(block.binary_indicator_var)
        block = block.parent_block()
    return None


def logical_rows(entry: Any, on: Operand | None, translate: Translator) -> Iterator[Row]:
    """The rows that an entry of a `LOGIC` component stands for. `on` is `indicator_over` it."""
    label, active = label_of(entry.index()), np.float64(1) if on is None else on
    if entry.ctype is Disjunct:
        if on is not None:
            yield Row(label, translate(entry.binary_indicator_var), "<=", on)
    elif entry.ctype is Disjunction:
        chosen = [translate(part.binary_indicator_var) for part in entry.disjuncts]
        yield Row(label, add(chosen), "==" if entry.xor else ">=", active)
    elif entry.ctype is pyo.LogicalConstraint:
        holds = translate(entry.expr)
        if isinstance(on, Node):
            holds = translate.switches.only_if(on, holds, set())
        yield Row(label, holds, ">=", active)
    else:
        for row in _special_ordered_set(entry, label, translate):
            yield translate.switches.switched(active, row)


def _special_ordered_set(entry: Any, label: str | None, translate: Translator) -> Iterator[Row]:
    """A binary for each run of `level` neighbours. One run is chosen, and the rest are 0."""
    members = [member for member, _ in sorted(entry.get_items(), key=lambda pair: pair[1])]
    level, name = entry.level, entry.parent_component().name
    if len(members) <= level:
        return
    auxiliary = translate.switches.variables.add_auxiliary
    runs = [auxiliary(name, 0.0, 1.0, -1) for _ in range(len(members) - level + 1)]
    yield Row(label, add(runs), "==", 1.0)
    for place, member in enumerate(members):
        value, free = translate(member), add(runs[max(place - level + 1, 0) : place + 1])
        for end, sense in zip(member.bounds, (">=", "<="), strict=True):
            if end is None:
                yield Row(label, value, sense, free * value)
            elif end != 0:
                yield Row(label, value, sense, free * end)
