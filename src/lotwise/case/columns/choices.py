"""`[choices]`: the values that a per-item result may take."""

import re

from lotwise.case.columns import Columns
from lotwise.case.given.period import conversion
from lotwise.errors import InputError
from lotwise.files.implied import DAYS
from lotwise.files.numbers import read_number
from lotwise.modelling.declarations import Result
from lotwise.rules.parse import parse_expression
from lotwise.rules.tree import Expr, number

MOST_VALUES = 200
_DURATION = re.compile(rf"\s*(\d[\d.]*)\s*({'|'.join(DAYS)})s?\s*", re.IGNORECASE)


def read_values(given: list[float | str], result: Result | None, columns: Columns) -> list[Expr]:
    """Each is a number, a length of time such as "2 weeks", or a formula on the item's data."""
    if len(given) > MOST_VALUES:
        raise InputError(
            f"lists {len(given):,} values; the most is {MOST_VALUES}. For every multiple of a "
            "size, use pack_size."
        )
    values = [_value(value, result, columns) for value in given]
    least = result.at_least if result else None
    for typed, value in zip(given, values, strict=True):
        if least is not None and value.op == "number" and value.value < least:
            raise InputError(f"{typed} is below {least:g}, which this result never is.")
    return list(dict.fromkeys(values))


def _value(given: float | str, result: Result | None, columns: Columns) -> Expr:
    if not isinstance(given, str):
        return number(given)
    if not (found := _DURATION.fullmatch(given)):
        return parse_expression(given)
    if result and result.time_power != 1 and result.name not in columns.source.file.decisions:
        raise InputError(f'"{given}" is a length of time, and {result.name} is not.')
    if not (period := columns.time.period):
        raise InputError(
            f'"{given}" needs the key "period", the unit of time of the plan. '
            'Write period = "year" at the top of the file.'
        )
    return number(read_number(found[1], ".") * conversion(found[2].lower(), period, 1))
