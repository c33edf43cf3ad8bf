"""The cells of one column, stored compactly."""

import datetime
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lotwise.files.numbers import readings

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

SEPARATOR = "\0"
_SAMPLE = 300


@dataclass(frozen=True, eq=False)
class Column:
    """Stripped cells, joined in one string: a tenth of the memory of a list, and quick to search.

    A workbook or a frame also holds true numbers, which need no decimal mark. They are in
    `stored`, and their text is empty.
    """

    packed: str
    size: int
    stored: Floats | None = None

    @classmethod
    def from_values(cls, values: Sequence[Any]) -> "Column":
        """From the cells of a workbook or a frame."""
        if set(map(type, values)) <= {float}:
            stored = np.array(values, dtype=float)
            if not np.isinf(stored).any():
                return cls(SEPARATOR * (len(values) - 1), len(values), stored)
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

    def cell(self, index: int) -> str:
        """One cell as text. Quick near the top and the foot."""
        if self.stored is not None and not math.isnan(self.stored[index]):
            return cell_text(self.stored[index])
        if index < self.size // 2:
            return self.packed.split(SEPARATOR, index + 1)[index]
        return self.packed.rsplit(SEPARATOR, self.size - index)[index - self.size]

    def filled(self) -> Mask:
        mask = np.fromiter(map(bool, self.typed()), bool, self.size)
        return mask if self.stored is None else mask | ~np.isnan(self.stored)

    def select(self, keep: Mask) -> "Column":
        packed = SEPARATOR.join(compress(self.typed(), keep.tolist()))
        return Column(packed, int(keep.sum()), None if self.stored is None else self.stored[keep])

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
        share = sum(bool(readings(cell)) for cell in sample) / max(len(sample), 1)
        return share * count + self.stored_count > (count + self.stored_count) / 2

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
