"""One column of the item table, wherever its cells come from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from lotwise.errors import InputError
from lotwise.files.implied import Implied
from lotwise.files.limits import MAX_MESSAGES
from lotwise.files.numbers import quote
from lotwise.files.table import Table

Parsed = tuple[np.ndarray, np.ndarray, list[str]]
"""The values (NaN where empty or bad), which cells are bad, and the messages for those."""


class Field(ABC):
    """The methods are those of `Table`, for one column and with a value per item."""

    header: str
    source: str
    is_numeric: bool
    implied: Implied

    @abstractmethod
    def place(self, row: int) -> str: ...

    @abstractmethod
    def parse(self, dash: float | None = None) -> Parsed: ...

    @abstractmethod
    def text(self) -> np.ndarray: ...

    @abstractmethod
    def errors(self) -> np.ndarray: ...


class Cells(Field):
    """A column of a file. `rows` gives each item's row there, where that is not its own."""

    def __init__(self, table: Table, key: str, rows: np.ndarray | None = None) -> None:
        self.table, self.key, self.rows = table, key, rows
        self.header, self.source = table.headers[key], table.source

    @property
    def is_numeric(self) -> bool:  # type: ignore[override]
        return self.table.is_numeric(self.key)

    @property
    def implied(self) -> Implied:  # type: ignore[override]
        return self.table.implied(self.key)

    def at(self, rows: np.ndarray) -> "Cells":
        return Cells(self.table, self.key, rows if self.rows is None else self.rows[rows])

    def place(self, row: int) -> str:
        return self.table.place(row if self.rows is None else int(self.rows[row]), self.key)

    def parse(self, dash: float | None = None) -> Parsed:
        values, bad, messages = self.table.parse(self.key, dash=dash)
        bad = self._taken(bad)
        return self._taken(values), bad, messages if bad.any() else []

    def text(self) -> np.ndarray:
        return self._taken(self.table.text(self.key))

    def codes(self) -> tuple[np.ndarray, np.ndarray]:
        codes, labels = self.table.codes(self.key)
        return self._taken(codes), labels

    def errors(self) -> np.ndarray:
        return self._taken(self.table.errors(self.key))

    def _taken(self, values: np.ndarray) -> np.ndarray:
        return values if self.rows is None else values[self.rows]


@dataclass(eq=False)
class Measured(Field):
    """A figure worked out from a sales history, for spans of one `every`."""

    header: str
    source: str
    names: np.ndarray
    values: np.ndarray | None
    """None where the history is too short to give it."""
    every: str
    time_power: float
    is_numeric = True
    implied = Implied(None)

    def place(self, row: int) -> str:
        return f"{self.source}, the sales of {quote(self.names[row])}"

    def parse(self, dash: float | None = None) -> Parsed:
        if self.values is None:
            raise InputError(
                f"{self.source}: the history is one {self.every} long, "
                f"and {self.header} needs two or more."
            )
        return self.values.copy(), self.errors(), []

    def text(self) -> np.ndarray:
        return as_text(self.parse()[0])

    def errors(self) -> np.ndarray:
        return np.zeros(len(self.names), dtype=bool)


def as_text(values: np.ndarray) -> np.ndarray:
    return np.array([f"{v:.15g}" if v == v else "" for v in values.tolist()], dtype=object)


def row_messages(rows: np.ndarray, message: Callable[[int], str], source: str) -> list[str]:
    """A message for each of these rows, up to a screenful."""
    messages = [message(row) for row in rows[:MAX_MESSAGES].tolist()]
    more = len(rows) - MAX_MESSAGES
    return messages + [f"{source}: and {more:,} more rows like these."] * (more > 0)


def refuse_error_cells(field: Field, rows: np.ndarray | bool = True) -> None:
    """Read as text, #N/A would pass for a name."""
    if len(found := np.flatnonzero(field.errors() & rows)):
        cells = field.text()
        raise InputError(
            row_messages(
                found,
                lambda row: (
                    f"{field.place(row)}: {quote(cells[row])} is a spreadsheet's error, "
                    "not a value. Correct the cell."
                ),
                field.source,
            )
        )


def joint_codes(columns: Iterable[np.ndarray]) -> np.ndarray:
    """One number per row, the same for rows that agree in each of these columns of codes."""
    joint, *others = columns
    for codes in others:
        joint = np.unique(joint * (codes.max() + 1) + codes, return_inverse=True)[1]
    return joint
