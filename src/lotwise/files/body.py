"""The rows under a header, before anything has decided which of them are items."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lotwise.files import decimals
from lotwise.files.column import Column, Floats, Mask
from lotwise.files.decimals import Dialect
from lotwise.files.layout import Header
from lotwise.files.numbers import ERROR_CELL, readings
from lotwise.files.table import header_key


@dataclass
class Body:
    """Empty rows are left out, so `rows` jumps where there was one."""

    source: str
    header: Header
    columns: list[Column]
    rows: NDArray[np.int64]
    dialect: Dialect
    notes: list[str] = field(default_factory=list)
    short: dict[int, str] = field(default_factory=dict)
    """A message for each row with too few cells, which is no error in a total or a footnote."""
    percent_signs: Collection[int] = ()
    """The columns whose format adds a % sign to the number as it is."""
    _numbers: dict[int, Floats] = field(default_factory=dict, init=False)
    _filled: dict[int, Mask] = field(default_factory=dict, init=False)

    def select(self, keep: Mask) -> "Body":
        if keep.all():
            return self
        columns = [column.select(keep) for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[keep])

    def cells(self, index: int) -> list[str]:
        return [column.cell(index) for column in self.columns]

    def is_name(self, at: int) -> bool:
        return header_key(self.header.cells[at]) in ("item", "sku", "id", "code", "name")

    @cached_property
    def amounts(self) -> list[int]:
        """The columns that hold numbers, other than item codes."""
        return [at for at, c in enumerate(self.columns) if not self.is_name(at) and c.is_numeric]

    def apart(self, index: int) -> bool:
        """Whether an empty row stands above this one."""
        return bool(self.rows[index] > self.rows[index - 1] + 1)

    def filled(self, at: int) -> Mask:
        if at not in self._filled:
            self._filled[at] = self.columns[at].filled()
        return self._filled[at]

    def numbers(self, at: int) -> Floats:
        if at not in self._numbers:
            found = decimals.settle(self.columns[at], [self.columns], self.dialect)
            # A guess does no harm here: the table itself still refuses an ambiguous cell.
            convention = decimals.Convention(found.mark or found.likely or ".")
            self._numbers[at] = decimals.read_values(self.columns[at], convention)[0]
        return self._numbers[at]


def is_figure(cell: str) -> bool:
    """A number, or a formula or an error value where one would be."""
    return bool(readings(cell) or cell.startswith("=") or ERROR_CELL.fullmatch(cell))
