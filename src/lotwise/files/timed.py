"""Cells that carry their own unit of time: `14 days`, `2 weeks`, `120/month`."""

import re
from dataclasses import dataclass

import numpy as np

from lotwise.files.column import SEPARATOR, Column, Floats, factorize
from lotwise.files.implied import DAYS, dissect
from lotwise.files.numbers import DASH

_CELL = re.compile(r"([$£€]? ?\d[\d.,' ]*?(?: ?[%€])?) ?([^\W\d][^\d]*|/[^\d]*)")
_LEFT_OVER = re.compile(r"[ /]*(?:(?:per )?(?:units?|pcs|stk|stuck|unites|unidades)[ /]*)?")


@dataclass(frozen=True)
class Timed:
    numbers: Column
    """The cells without their units."""
    unit: str
    factors: Floats
    """What moves each number to `unit`, where the cells mix units."""


def timed_cells(column: Column) -> Timed | None:
    """None unless every filled cell is a number and a unit, all rates or all lengths of time."""
    filled = np.flatnonzero(column.filled())
    if column.stored_count or not any(_split(column.cell(index)) for index in filled[:5].tolist()):
        return None
    codes, texts = factorize(column.typed())
    parts = {text: _split(text) for text in texts if text and not DASH.fullmatch(text)}
    found = {text: part for text, part in parts.items() if part}
    if len(found) < len(parts) or len({rate for _, _, rate in found.values()}) > 1:
        return None
    unit = min((unit for _, unit, _ in found.values()), key=DAYS.__getitem__)
    rows = [found.get(text, (text, unit, False)) for text in texts]
    numbers = np.array([number for number, _, _ in rows], dtype=object)[codes].tolist()
    factors = np.array([(DAYS[own] / DAYS[unit]) ** (-1 if rate else 1) for _, own, rate in rows])
    return Timed(Column(SEPARATOR.join(numbers), column.size), unit, factors[codes])


def _split(cell: str) -> tuple[str, str, bool] | None:
    """The number, the unit, and whether it is a rate."""
    if len(cell) > 60 or not (match := _CELL.fullmatch(cell)):
        return None
    said, rest = dissect(match[2])
    if not (said.time_unit and _LEFT_OVER.fullmatch(rest)):
        return None
    # Only the name of a length of time can be counted: "2 weeks", but not "2 per week".
    return match[1], said.time_unit, dissect(f"2 {match[2]}")[0].time_unit == said.time_unit
