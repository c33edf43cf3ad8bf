"""A user's table: named columns, read as text or as numbers when asked."""

import re
import unicodedata
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from lotwise.errors import InputError
from lotwise.files import decimals
from lotwise.files.column import Column, Floats, Mask
from lotwise.files.decimals import Convention, Dialect
from lotwise.files.limits import MAX_MESSAGES
from lotwise.files.numbers import quote

_UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


def header_key(header: str) -> str:
    """The name that a header goes by: `Order Cost ($)` is `order_cost`."""
    whole = bare = unicodedata.normalize("NFKC", header).lower()
    for _ in range(3):  # units nest, as in ($/(unit·year))
        bare = _UNIT.sub(" ", bare)
    return _join_words(bare) or _join_words(whole)


def _join_words(text: str) -> str:
    # By category, since \w leaves out the vowel signs of Indic and Thai scripts.
    kinds = ((letter, unicodedata.category(letter)) for letter in text)
    kept = (letter if kind[0] in "LNM" else " " for letter, kind in kinds if kind != "Cf")
    return "_".join("".join(kept).split())


class Table:
    """Rows under a header. A column is parsed on first use, so junk in the others is harmless.

    `headers` maps each key to the header as typed, `rows` holds the row numbers that the user
    sees, and `notes` says what was skipped or assumed. Parsing a column can add a note.
    """

    def __init__(
        self,
        source: str,
        headers: Sequence[str],
        columns: Sequence[Column],
        rows: NDArray[np.int64],
        *,
        dialect: Dialect,
        expected: Collection[str] = (),
        notes: Sequence[str] = (),
    ) -> None:
        self.source = source
        self.rows = rows
        self.notes = list(notes)
        self.headers: dict[str, str] = {}
        self._columns: dict[str, Column] = {}
        self._sharing: dict[str, list[str]] = {}
        self._dialect = dialect
        self._expected = frozenset(expected)
        self._parsed: dict[str, tuple[Floats, Mask, list[str]]] = {}

        names = [header_key(header) or f"column_{at}" for at, header in enumerate(headers, 1)]
        for name, header, column in zip(names, headers, columns, strict=True):
            if not header and column.is_empty:
                continue
            key, count = name, 1
            while key in self.headers or (key != name and key in names):
                count += 1
                key = f"{name}_{count}"
            self.headers[key] = header or key
            self._columns[key] = column
            self._sharing.setdefault(name, []).append(key)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<Table {self.source}: {len(self):,} rows of {', '.join(self.headers)}>"

    def find(self, name: str) -> str | None:
        """The key of the column called `name`, or None. Refuses a name that fits two columns."""
        wanted = header_key(name)
        exact = [key for key, header in self.headers.items() if header == name.strip()]
        keys = exact or self._sharing.get(wanted) or [key for key in self.headers if key == wanted]
        if len(keys) > 1:
            typed = [self.headers[key] for key in keys]
            fix = "Rename or delete all but one"
            if len(set(typed)) == len(typed):
                fix += ", or give the exact header under [columns]"
            raise InputError(
                f"{self.source}: {quote(name)} fits more than one column: "
                f"{' and '.join(map(quote, typed))}. {fix}."
            )
        return keys[0] if keys else None

    def place(self, index: int, key: str) -> str:
        """Where a cell is, for a message."""
        return f"{self.source}, row {self.rows[index]}, column {quote(self.headers[key])}"

    def text(self, key: str) -> NDArray[np.object_]:
        """The cells as stripped text, "" where empty."""
        cells = self._columns[key].text()
        if not "".join(cells).isascii():  # a Mac may store é as e and an accent
            cells = [unicodedata.normalize("NFC", cell) for cell in cells]
        return np.array(cells, dtype=object)

    def is_numeric(self, key: str) -> bool:
        """Whether most of the filled cells are numbers."""
        return self._columns[key].is_numeric

    def numbers(self, key: str) -> Floats:
        """The cells as numbers, NaN where empty. Raises with all the bad cells."""
        values, _, messages = self.parse(key)
        if messages:
            raise InputError(messages)
        return values

    def parse(self, key: str) -> tuple[Floats, Mask, list[str]]:
        """The values (NaN where empty or bad), which cells are bad, and the messages for those."""
        if key not in self._parsed:
            column, convention = self._columns[key], self._convention(key)
            values, bad = decimals.read_values(column, convention)
            if assumed := decimals.assumption(column, convention, self._dialect):
                self.notes.append(f"{self.source}, column {quote(self.headers[key])}: {assumed}")
            self._parsed[key] = values, bad, self._objections(key, bad, convention)
        values, bad, messages = self._parsed[key]
        return values.copy(), bad.copy(), list(messages)

    def rounding(self, key: str) -> Floats:
        """Half a unit in the last digit typed: 0.005 for 83.39. NaN where there is no number."""
        return decimals.read_rounding(self._columns[key], self._convention(key))

    def _convention(self, key: str) -> Convention:
        # Item codes such as 1.10 look like numbers, and say nothing of the decimal mark.
        others = {name: column for name, column in self._columns.items() if name != "item"}
        wanted = [others[name] for name in others if name in self._expected or name == key]
        everything = list(others.values())
        witnesses = [wanted, everything] if len(wanted) > 1 else [everything]
        return decimals.settle(self._columns[key], witnesses, self._dialect)

    def _objections(self, key: str, bad: Mask, convention: Convention) -> list[str]:
        where = np.flatnonzero(bad)
        cells = self._columns[key].typed() if len(where) else []
        messages = [
            f"{self.place(index, key)}: {convention.objection(cells[index])}"
            for index in where[:MAX_MESSAGES]
        ]
        if len(where) > MAX_MESSAGES:
            messages.append(
                f"{self.source}, column {quote(self.headers[key])}: "
                f"and {len(where) - MAX_MESSAGES:,} more cells that cannot be read as numbers."
            )
        return messages
