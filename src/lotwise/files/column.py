"""The cells of one column, stored compactly."""

import datetime
import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lotwise.files.numbers import DASH, readings

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

SEPARATOR = "\0"
PERCENT, UNCALCULATED = 1, 2
MIN_ARROW_CELLS = (
    80_000  # cells in a column, from which Arrow repays its loading on a table of five
)
_SAMPLE = 300
_PLAIN = f"0123456789+-eE.,{SEPARATOR}".encode()


@dataclass(frozen=True, eq=False)
class Column:
    """Stripped cells, joined in one string: a tenth of the memory of a list, and quick to search.

    A workbook or a frame also holds true numbers, which need no decimal mark. They are in
    `stored`, and their text is empty.
    """

    packed: str
    size: int
    stored: Floats | None = None
    formats: NDArray[np.uint8] | None = None
    """For a workbook: which cells are PERCENT, or UNCALCULATED."""

    @classmethod
    def from_values(cls, values: Sequence[Any]) -> "Column":
        """From the cells of a workbook or a frame."""
        kinds = set(map(type, values))
        if kinds <= {float} or (kinds == {int} and max(map(abs, values)) < 2**53):
            stored = np.array(values, dtype=float)
            if not np.isinf(stored).any():
                return cls(SEPARATOR * (len(values) - 1), len(values), stored)
        if kinds <= {str, type(None), datetime.date}:
            known = {value: cell_text(value) for value in set(values)}
            return cls(SEPARATOR.join(map(known.__getitem__, values)), len(values))
        stored = np.full(len(values), np.nan)
        texts = [""] * len(values)
        for index, value in enumerate(values):
            if _is_number(value):
                stored[index] = value
            else:
                texts[index] = cell_text(value)
        return cls(SEPARATOR.join(texts), len(values), stored)

    def typed(self) -> list[str]:
        """The cells that are text, with "" in the place of any other."""
        return self.packed.split(SEPARATOR) if self.size else []

    def text(self) -> list[str]:
        cells = self.typed()
        if self.stored is not None:
            where = np.flatnonzero(~np.isnan(self.stored))
            for index, value in zip(where.tolist(), self.stored[where].tolist(), strict=True):
                cells[index] = cell_text(value)
        return cells

    @cached_property
    def _ends(self) -> NDArray[np.intp]:
        """Where each cell ends in `packed`."""
        letters = np.frombuffer((self.packed + SEPARATOR).encode("ascii", "replace"), np.uint8)
        return np.flatnonzero(letters == 0)[: self.size]

    @cached_property
    def plain_numbers(self) -> Floats | None:
        """The values, if each filled cell is only digits, signs, an exponent and a decimal mark."""
        if not self.packed.isascii() or self.packed.encode().translate(None, _PLAIN):
            return None
        packed = self.packed.replace(",", ".")
        try:
            if self.size >= MIN_ARROW_CELLS:
                from lotwise.files import arrow

                values = arrow.floats(packed, self._ends)
            else:
                cells = packed.split(SEPARATOR)
                cells = cells if all(cells) else [cell or "nan" for cell in cells]
                values = np.fromiter(map(float, cells), float, self.size)
        except ValueError:
            return None
        return None if np.isinf(values).any() else values

    def distinct(self) -> tuple[NDArray[np.intp], list[str]]:
        """The cells' text, as `factorize` gives it."""
        if self.stored is not None and not self.has_text:
            values, first, codes = np.unique(self.stored, return_index=True, return_inverse=True)
            order = np.argsort(first)
            return np.argsort(order)[codes], [cell_text(value) for value in values[order].tolist()]
        if self.stored is None and self.size >= MIN_ARROW_CELLS:
            from lotwise.files import arrow

            return arrow.factorize(self.packed)
        return factorize(self.text())

    def cell(self, index: int) -> str:
        if self.stored is not None and not math.isnan(self.stored[index]):
            return cell_text(self.stored[index])
        return self.packed[self._ends[index - 1] + 1 if index else 0 : self._ends[index]]

    def filled(self) -> Mask:
        mask = np.diff(self._ends, prepend=-1) > 1
        return mask if self.stored is None else mask | ~np.isnan(self.stored)

    def holding(self, parts: Iterable[str]) -> NDArray[np.intp]:
        """The cells whose text, in lower case, holds any of `parts`."""
        lower = self.packed.replace("İ", "I").lower()  # the one letter that would grow
        # A search for one letter is many times quicker, and rules most parts out.
        found = [part for part in parts if part and all(letter in lower for letter in part)]
        starts = [match.start() for part in found for match in re.finditer(re.escape(part), lower)]
        return np.unique(np.searchsorted(self._ends, starts)) if starts else np.zeros(0, np.intp)

    def matching(self, pattern: re.Pattern[str], among: NDArray[np.intp]) -> Mask:
        """Which cells are `pattern`, where only those `among` can be."""
        mask = np.zeros(self.size, dtype=bool)
        mask[among] = [bool(pattern.fullmatch(self.cell(index))) for index in among.tolist()]
        return mask

    def select(self, keep: Mask) -> "Column":
        count = int(keep.sum())
        if count and keep[:count].all():
            packed = self.packed[: self._ends[count - 1]]
        else:
            packed = SEPARATOR.join(itertools.compress(self.typed(), keep.tolist()))
        stored = None if self.stored is None else self.stored[keep]
        return Column(packed, count, stored, None if self.formats is None else self.formats[keep])

    @property
    def has_text(self) -> bool:
        return len(self.packed) >= max(self.size, 1)

    @property
    def stored_count(self) -> int:
        return 0 if self.stored is None else int((~np.isnan(self.stored)).sum())

    @property
    def is_empty(self) -> bool:
        return not self.has_text and not self.stored_count

    @cached_property
    def _sample(self) -> tuple[list[str], int]:
        """Filled text cells from all over the column, and about how many there are in all."""
        if not self.has_text:
            return [], 0
        if self.size > 10 * _SAMPLE:
            # Windows on the string spare splitting it. Their first and last cells are cut.
            starts = range(0, len(self.packed), len(self.packed) // 30)
            windows = (self.packed[start : start + 200].split(SEPARATOR) for start in starts)
            seen = [cell for window in windows for cell in window[1:-1]]
            cells = list(filter(None, seen))
            if len(cells) > _SAMPLE / 3:
                return cells[:: len(cells) // _SAMPLE + 1], self.size * len(cells) // len(seen)
        cells = list(filter(None, self.typed()))
        return cells[:: len(cells) // _SAMPLE + 1], len(cells)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most filled cells are numbers. A long column is judged by a sample."""
        sample, count = self._sample
        weight = count / max(len(sample), 1)
        telling = [cell for cell in sample if not DASH.fullmatch(cell)]
        numbers = sum(bool(readings(cell)) for cell in telling)
        return (
            weight * numbers + self.stored_count > (weight * len(telling) + self.stored_count) / 2
        )

    @cached_property
    def votes(self) -> dict[str, float]:
        """For each decimal mark, the share of the typed cells that only this mark can read."""
        if "." not in self.packed and "," not in self.packed:
            return {}
        sample, count = self._sample
        if not any(map(readings, sample)):
            return {}
        votes, among = _count_marks(sample), len(sample)
        if not votes and count > among:
            marked = {cell for cell in self.typed() if "." in cell or "," in cell}
            votes, among = _count_marks(marked), count
        return {mark: number / among for mark, number in votes.items()}


def plain_spaces(text: str) -> str:
    """Without the invisible differences that stop a name from matching the one typed in a rule."""
    if text.isascii():
        return text
    return text.replace("\xa0", " ").replace("\u200b", "").replace("\ufeff", "")


def cell_text(value: Any) -> str:
    """A cell of a workbook or a frame, as its user sees it."""
    if isinstance(value, str):
        return plain_spaces(value).replace(SEPARATOR, "").strip()
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, datetime.date):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else cell_text(str(value))


def _is_number(value: Any) -> bool:
    if isinstance(value, str | bool | np.timedelta64):
        return False
    if isinstance(value, int | np.integer):
        # A longer whole number is a code, whose last digits a float would change.
        return abs(int(value)) < 2**53
    return isinstance(value, Real) and math.isfinite(value)


def _count_marks(cells: Iterable[str]) -> Counter[str]:
    return Counter(next(iter(found)) for found in map(readings, cells) if len(found) == 1)


def factorize(cells: list[str]) -> tuple[NDArray[np.intp], list[str]]:
    """Each cell's place among the distinct ones, and those in order of first appearance."""
    places: dict[str, int] = defaultdict(itertools.count().__next__)
    return np.fromiter(map(places.__getitem__, cells), np.intp, len(cells)), list(places)
