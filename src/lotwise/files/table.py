"""A user's table: named columns, read as text or as numbers when asked."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lotwise.errors import InputError
from lotwise.files import decimals
from lotwise.files.column import PERCENT, UNCALCULATED, Column, Floats, Mask, factorize
from lotwise.files.dates import ORDERS, TIME_OF_DAY, read_dates
from lotwise.files.decimals import Convention, Dialect
from lotwise.files.errors import UnsettledError
from lotwise.files.implied import Implied, implied
from lotwise.files.limits import MAX_MESSAGES
from lotwise.files.numbers import DASH, ERROR_CELL, quote
from lotwise.files.timed import Timed, timed_cells

_UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


@lru_cache(maxsize=4096)
def header_key(header: str, *, keep_case: bool = False) -> str:
    """The name that a header goes by: `Order Cost ($)` is `order_cost`."""
    whole = unicodedata.normalize("NFKC", header)
    whole = bare = whole if keep_case else whole.lower()
    for _ in range(3):  # units nest, as in ($/(unit·year))
        bare = _UNIT.sub(" ", bare)
    return _join_words(bare) or _join_words(whole)


def cased_key(header: str) -> str:
    """As `header_key`, but with its capitals: `D (units)` is `D`."""
    return _join_words(_UNIT.sub(" ", unicodedata.normalize("NFKC", header)))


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
        spellings: Sequence[Sequence[str]] = (),
        units: Sequence[str] = (),
        titles: Sequence[str] = (),
        sheet: str | None = None,
    ) -> None:
        self.source, self.sheet = source, sheet
        self.titles = tuple(titles)
        """The text above the header."""
        self.spellings: dict[str, tuple[str, ...]] = {}
        """Each column's header, and then its parts if it stood in two rows."""
        self.units: dict[str, str] = {}
        """What a row of units says under each header."""
        self.rows = rows
        self.notes = list(notes)
        self.headers: dict[str, str] = {}
        self._columns: dict[str, Column] = {}
        self._sharing: dict[str, list[str]] = {}
        self._dialect = dialect
        self._expected = frozenset(expected)
        self._parsed: dict[str, tuple[Floats, Mask, Convention]] = {}
        self._codes: dict[str, tuple[NDArray[np.intp], NDArray[np.object_]]] = {}
        self._timed: dict[str, Timed | None] = {}

        names = [header_key(header) or f"column_{at}" for at, header in enumerate(headers, 1)]
        for at, (name, header, column) in enumerate(zip(names, headers, columns, strict=True)):
            if not header and column.is_empty:
                continue
            key, count = name, 1
            while key in self.headers or (key != name and key in names):
                count += 1
                key = f"{name}_{count}"
            self.headers[key] = header or key
            self._columns[key] = column
            self.spellings[key] = tuple(spellings[at]) if spellings and header else (header,)
            self.units[key] = units[at] if units else ""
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
        keys = keys or self._by_part(wanted)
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

    def _by_part(self, wanted: str) -> list[str]:
        """A header of two rows also answers to either of them, the lower first."""
        for part in (slice(1, 2), slice(2, 3)):
            found = [k for k, s in self.spellings.items() if wanted in map(header_key, s[part])]
            if found:
                return found
        return []

    def place(self, index: int, key: str) -> str:
        """Where a cell is, for a message."""
        return f"{self.source}, row {self.rows[index]}, column {quote(self.headers[key])}"

    def text(self, key: str) -> NDArray[np.object_]:
        """The cells as stripped text, "" where empty."""
        cells = self._columns[key].text()
        if not self._columns[key].packed.isascii():  # a Mac may store é as e and an accent
            cells = [unicodedata.normalize("NFC", cell) for cell in cells]
        return np.array(cells, dtype=object)

    def is_numeric(self, key: str) -> bool:
        """Whether most of the filled cells are numbers."""
        return self._columns[key].is_numeric

    def codes(self, key: str) -> tuple[NDArray[np.intp], NDArray[np.object_]]:
        """Each cell's place among the distinct texts, and those in order of first appearance."""
        if key not in self._codes:
            codes, labels = self._columns[key].distinct()
            if not self._columns[key].packed.isascii():
                merged, labels = factorize([unicodedata.normalize("NFC", text) for text in labels])
                codes = merged[codes]
            self._codes[key] = codes, np.array(labels, dtype=object)
        return self._codes[key]

    def dates(self, key: str, order: str | None = None) -> NDArray[np.datetime64]:
        """The cells as days, NaT where empty. `order` is "dmy", "mdy" or "ymd"."""
        if order is not None and order not in ORDERS:
            raise InputError(f'date_order must be "dmy", "mdy" or "ymd", not {quote(order)}.')
        column = self._columns[key]
        if ":" in column.packed:
            column = replace(column, packed=TIME_OF_DAY.sub("", column.packed))
        codes, texts = column.distinct()
        found = read_dates(texts, order)
        days = np.array(found.days, dtype="datetime64[D]")
        bad = (np.isnat(days) & np.array(list(map(bool, texts)), dtype=bool))[codes]
        if bad.any():

            def cause(cell: str) -> str:
                if read_dates([cell]).days[0]:
                    return f"{quote(cell)} has its day and month in another order than the rest."
                return f"{quote(cell)} is not a date."

            raise InputError(self._objections(key, bad, cause, "dates"))
        if found.open_at is not None:
            raise UnsettledError(
                f"{self.place(int((codes == found.open_at).argmax()), key)}: "
                f"{quote(texts[found.open_at])} could have its day or its month first, and no "
                'other date settles it. Add date_order = "dmy", "mdy" or "ymd" under [history].',
                "date_order",
            )
        return days[codes]

    def implied(self, key: str) -> Implied:
        """What the header, a row of units under it, and the cells' % marks say of the numbers."""
        found = implied(f"{self.headers[key]}, ({self.units[key]})")
        if unit := self.cell_unit(key):
            found = replace(found, time_unit=unit, odd_span=False, span_days=None)
        return replace(found, percent=found.percent or bool(self.percent_marks(key).any()))

    def cell_unit(self, key: str) -> str | None:
        """The unit of time in which cells such as "14 days" are read."""
        timed = self._timed_cells(key)
        return timed.unit if timed else None

    def _timed_cells(self, key: str) -> Timed | None:
        if key not in self._timed:
            self._timed[key] = None if self.is_numeric(key) else timed_cells(self._columns[key])
        return self._timed[key]

    def percent_marks(self, key: str) -> Mask:
        """The cells typed or formatted as a percentage. Their values are fractions already."""
        column = self._columns[key]
        mask = np.zeros(len(self), bool) if column.formats is None else column.formats == PERCENT
        if self.is_numeric(key) or self.cell_unit(key):
            mask[column.holding("%％")] = True
        return mask

    def errors(self, key: str) -> Mask:
        """The cells that hold an error such as #N/A, or a formula with no saved value."""
        column = self._columns[key]
        mask = column.matching(ERROR_CELL, column.holding(["#", "err:"]))
        return mask if column.formats is None else mask | (column.formats == UNCALCULATED)

    def dashes(self, key: str) -> Mask:
        """The cells that hold only a dash, as accounting formats show 0."""
        return self._columns[key].matching(DASH, np.flatnonzero(self._read(key)[1]))

    def sample(self, key: str, count: int = 200) -> list[str]:
        """Filled cells from all over the column."""
        column = self._columns[key]
        filled = np.flatnonzero(column.filled())
        return [column.cell(index) for index in filled[:: len(filled) // count + 1].tolist()]

    def numbers(self, key: str, dash: float | None = None) -> Floats:
        """The cells as numbers, NaN where empty. Raises with all the bad cells."""
        values, _, messages = self.parse(key, dash)
        if messages:
            raise InputError(messages)
        return values

    def parse(self, key: str, dash: float | None = None) -> tuple[Floats, Mask, list[str]]:
        """The values (NaN where empty or bad), which cells are bad, and the messages for those.

        A lone dash is bad, unless `dash` says what it stands for: 0, or NaN for an empty cell.
        """
        values, bad, convention = self._read(key)
        values, bad = values.copy(), bad.copy()
        if dash is not None and (dashes := self.dashes(key)).any():
            values[dashes], bad[dashes] = dash, False
            more = f", here and in {dashes.sum() - 1:,} more" * int(dashes.sum() > 1)
            note = f"{self.place(int(dashes.argmax()), key)}: a dash was read as {dash:g}{more}."
            if not np.isnan(dash) and note not in self.notes:
                self.notes.append(note)
        return values, bad, self._objections(key, bad, convention.objection, "numbers")

    def _read(self, key: str) -> tuple[Floats, Mask, Convention]:
        if key not in self._parsed:
            timed = self._timed_cells(key)
            column, convention = (
                timed.numbers if timed else self._columns[key],
                self._convention(key),
            )
            if assumed := decimals.assumption(column, convention, self._dialect):
                self.notes.append(f"{self.source}, column {quote(self.headers[key])}: {assumed}")
            values, bad = decimals.read_values(column, convention)
            self._parsed[key] = values * timed.factors if timed else values, bad, convention
        return self._parsed[key]

    def rounding(self, key: str) -> Floats:
        """Half a unit in the last digit typed: 0.005 for 83.39. NaN where there is no number."""
        return decimals.read_rounding(self._columns[key], self._convention(key))

    def _convention(self, key: str) -> Convention:
        # Item codes such as 1.10 look like numbers, and say nothing of the decimal mark.
        others = {name: column for name, column in self._columns.items() if name != "item"}
        wanted = [others[name] for name in others if name in self._expected or name == key]
        everything = list(others.values())
        witnesses = [wanted, everything] if len(wanted) > 1 else [everything]
        timed = self._timed_cells(key)
        column = timed.numbers if timed else self._columns[key]
        return decimals.settle(column, witnesses, self._dialect)

    def _objections(self, key: str, bad: Mask, cause: Callable[[str], str], kind: str) -> list[str]:
        where, column = np.flatnonzero(bad), self._columns[key]
        messages = [f"{self.place(i, key)}: {cause(column.cell(i))}" for i in where[:MAX_MESSAGES]]
        if len(where) > MAX_MESSAGES:
            messages.append(
                f"{self.source}, column {quote(self.headers[key])}: "
                f"and {len(where) - MAX_MESSAGES:,} more cells that cannot be read as {kind}."
            )
        gaps = np.flatnonzero(np.diff(self.rows[: where[0] + 1]) > 1) if len(where) else where
        if len(gaps) and not all(other.cell(where[0]) for other in self._columns.values()):
            last = self.rows[gaps[-1]]
            messages.append(
                f"{self.source}: if the table ends at row {last}, add last_row = {last} to the "
                "case file."
            )
        return messages
