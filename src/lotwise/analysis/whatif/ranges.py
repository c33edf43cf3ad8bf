"""Reading `NAME=FROM:TO:COUNT` and `NAME=a,b,c`. It needs no case, so slips are refused at once."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from typing import Any

from lotwise.errors import InputError, Problems
from lotwise.files.numbers import quote, read_number

MAX_POINTS = 10_000
FORMS = "NAME=FROM:TO:COUNT or NAME=a,b,c, as in budget=10000:20000:6"


@dataclass(frozen=True)
class Spec:
    name: str
    typed: tuple[str, ...]
    """The values as text; for a range, its two ends."""
    count: int | None = None

    def __len__(self) -> int:
        return self.count or len(self.typed)

    def numbers(self) -> tuple[float, ...]:
        numbers = [read_number(text, ".") for text in self.typed]
        if self.count is None:
            return tuple(numbers)
        first, last = (Fraction(repr(end)) for end in numbers)  # so that 0.1 + 0.2 is 0.3
        step = (last - first) / max(self.count - 1, 1)
        return tuple(float(first + step * place) for place in range(self.count))


def read_specs(*given: Any) -> list[Spec]:
    """From text, lists of text, or {name: values}, where the values may be text too."""
    problems, specs = Problems(), []
    for part in given:
        many = isinstance(part, list | tuple)
        for entry in part if many else [part]:
            if isinstance(entry, Spec):
                specs.append(entry)
            elif isinstance(entry, Mapping):
                for name, values in entry.items():
                    with problems.collect(str(name)):
                        specs.append(_spec(str(name), values))
            else:
                with problems.collect(quote(str(entry))):
                    name, equals, values = str(entry).partition("=")
                    if not (isinstance(entry, str) and equals and name.strip()):
                        raise InputError(f"write {FORMS}.")
                    specs.append(_spec(name, values))
    problems.raise_any()
    if not specs:
        raise InputError(f"Say what to sweep: write {FORMS}.")
    names = [spec.name for spec in specs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0]} is swept twice. Give all its values in one list.")
    if (total := math.prod(map(len, specs))) > MAX_POINTS:
        raise InputError(f"The grid has {total:,} points; the most is {MAX_POINTS:,}.")
    return specs


def _spec(name: str, values: Any) -> Spec:
    name = name.strip().removeprefix("options.")
    if isinstance(values, str) and ":" in values:
        return _range(name, [part.strip() for part in values.split(":")])
    if isinstance(values, str):
        values = values.split(",")
        if any(re.fullmatch(r"0\d\d(\.\d*)?", value) for value in values[1:]):
            raise InputError("a comma separates values. Write 12000, not 12,000.")
    listed = islice(values, MAX_POINTS + 1) if isinstance(values, Iterable) else [values]
    typed = tuple(str(value).strip() for value in listed)
    if not typed or not all(typed):
        raise InputError(f"a value is missing. Write {FORMS}.")
    if len(typed) > MAX_POINTS:
        raise InputError(f"there are too many values; the most is {MAX_POINTS:,}.")
    return Spec(name, typed)


def _range(name: str, parts: list[str]) -> Spec:
    if len(parts) != 3 or not all(parts):
        raise InputError("a range is FROM:TO:COUNT, as in 10000:20000:6.")
    *ends, count = parts
    if any("," in part for part in parts):
        raise InputError("a range takes no comma. Write 12000 or 0.5.")
    first, last = (read_number(end, ".") for end in ends)
    least = 1 if first == last else 2
    if not (re.fullmatch(r"[0-9]{1,9}", count) and least <= int(count) <= MAX_POINTS):
        raise InputError(
            f"COUNT is the number of points, a whole number from {least} to {MAX_POINTS:,}; "
            f"not {quote(count)}."
        )
    return Spec(name, tuple(ends), int(count))
