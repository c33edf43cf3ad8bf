"""The item table as a case sees it: the item file's columns, and those that joined them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lotwise.case.given.tables.fields import Cells, Field, Measured, Parsed
from lotwise.case.given.tables.rows import Listing
from lotwise.errors import InputError, did_you_mean
from lotwise.files.implied import Implied
from lotwise.files.numbers import quote
from lotwise.files.table import Table, header_key

OWN = "items"


@dataclass(frozen=True, eq=False)
class Part:
    """A file's table, and the key that each of its columns has in the item table."""

    name: str
    table: Table
    keys: Mapping[str, str]

    def find(self, name: str) -> str | None:
        return self.keys.get(self.table.find(name) or "")


@dataclass(frozen=True, eq=False, repr=False)
class ItemTable:
    """Reads like a `Table`. A column is joined or combined on first use, so junk is harmless."""

    source: str
    rows: np.ndarray
    """Each item's row number in the item file; the first, where rows were combined."""
    fields: Mapping[str, Field]
    parts: tuple[Part, ...]
    """The item file first."""
    name_key: str | None = None
    """The column that names the rows."""
    remarks: tuple[str, ...] = ()
    listings: tuple[Listing, ...] = ()
    """The tables with many rows per item."""

    @classmethod
    def of(cls, table: Table) -> "ItemTable":
        fields = {key: Cells(table, key) for key in table.headers}
        return cls(table.source, table.rows, fields, (Part(OWN, table, {k: k for k in fields}),))

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def headers(self) -> dict[str, str]:
        return {key: field.header for key, field in self.fields.items()}

    @property
    def notes(self) -> list[str]:
        return [*(note for part in self.parts for note in part.table.notes), *self.remarks]

    def noting(self, *remarks: str) -> "ItemTable":
        return replace(self, remarks=(*self.remarks, *remarks))

    def free_key(self, part: str, key: str) -> str:
        while key in self.fields:
            key = f"{header_key(part)}_{key}"
        return key

    def find(self, name: str) -> str | None:
        """The key of the column called `name`, or `table.name`. Refuses one that fits two."""
        if self.is_measured(name):
            return name
        found = {part: key for part in self.parts if (key := part.find(name))}
        if len(found) > 1:
            sources = " and ".join(part.table.source for part in found)
            ways = " or ".join(f'"{part.name}.{self.headers[key]}"' for part, key in found.items())
            raise InputError(
                f"{quote(name)} is a column of {sources}. Say which, under [columns]: "
                f"{header_key(name)} = {ways}."
            )
        owner, _, rest = name.partition(".")
        named = (part.find(rest) for part in self.parts if part.name == owner and rest)
        return next(filter(None, (*found.values(), *named)), name if name in self.fields else None)

    def need(self, header: str) -> str:
        """As `find`, for a column that must be there."""
        if (key := self.find(header)) is None:
            nor = "".join(f", nor has {part.table.source}" for part in self.parts[1:])
            hint = did_you_mean(header, self.headers.values())
            raise InputError(f'{self.source} has no column "{header}"{nor}.{hint}')
        return key

    def column_place(self, key: str) -> str:
        return f"{self.fields[key].source}, column {quote(self.headers[key])}"

    def place(self, index: int, key: str) -> str:
        return self.fields[key].place(index)

    def text(self, key: str) -> np.ndarray:
        return self.fields[key].text()

    def is_numeric(self, key: str) -> bool:
        return self.fields[key].is_numeric

    def is_measured(self, key: str) -> bool:
        """Whether a history gives this column."""
        return isinstance(self.fields.get(key), Measured)

    def implied(self, key: str) -> Implied:
        return self.fields[key].implied

    def parse(self, key: str, dash: float | None = None) -> Parsed:
        return self.fields[key].parse(dash)
