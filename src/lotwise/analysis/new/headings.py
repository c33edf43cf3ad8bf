"""One column of the user's file, with all that its header and its cells tell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotwise.analysis.new.draft import toml_value
from lotwise.analysis.new.words import Words, names_a_currency, run_together, vocabulary, words_of
from lotwise.case.given.tables.fields import joint_codes
from lotwise.files.column import Floats
from lotwise.files.implied import Implied
from lotwise.files.table import Table

# In brackets, these change what a header means, where a unit or a symbol does not.
_QUALIFIERS = (
    "std, sd, stdev, deviation, dev, variance, cv, error, min, max, minimum, maximum, peak, total, "
    "value, old, Abweichung, Wert, écart, valeur, desviación, desvio, valor"
)
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


@dataclass(frozen=True, eq=False)
class Heading:
    table: Table
    key: str

    @property
    def header(self) -> str:
        return " ".join(self.table.headers[self.key].split())

    @cached_property
    def words(self) -> Words:
        return words_of(self.header)

    @cached_property
    def forms(self) -> list[Words]:
        """Its words, apart and as one; those outside brackets; those of a lower header row."""
        shorter = [_BRACKETS.sub(" ", _BRACKETS.sub(" ", self.header))]
        shorter += self.table.spellings[self.key][1:2]
        qualifiers = vocabulary(_QUALIFIERS)
        forms = (
            form for form in map(words_of, shorter) if not qualifiers.within(self.words - form)
        )
        return [self.words, run_together(self.header), *forms]

    @cached_property
    def implied(self) -> Implied:
        return self.table.implied(self.key)

    @cached_property
    def is_numeric(self) -> bool:
        return self.table.is_numeric(self.key) or bool(self.table.cell_unit(self.key))

    @cached_property
    def is_money(self) -> bool:
        texts = [self.header, self.table.units[self.key], *self.table.sample(self.key, 10)]
        return any(map(names_a_currency, texts))

    @cached_property
    def values(self) -> Floats:
        """NaN where a cell holds no number."""
        return self.table.parse(self.key, dash=np.nan)[0]

    @cached_property
    def figures(self) -> Floats:
        """The numbers above 0."""
        return self.values[self.values > 0]

    @property
    def coded(self) -> tuple[np.ndarray, np.ndarray]:
        return self.table.codes(self.key)

    @cached_property
    def labels(self) -> frozenset[str]:
        return frozenset(self.coded[1].tolist()) - {""}

    @property
    def is_unique(self) -> bool:
        """Whether each row has a text of its own."""
        return len(self.labels) == len(self.table)

    def place_in(self, listing: str, spare: Words = frozenset()) -> int | None:
        """The place of the first phrase in a list that this header says."""
        timed = bool(self.implied.time_unit or self.implied.odd_span)
        places = (vocabulary(listing).place(form, timed, spare) for form in self.forms)
        return next((place for place in places if place is not None), None)

    def says(self, listing: str, spare: Words = frozenset()) -> bool:
        return self.place_in(listing, spare) is not None

    def mentions(self, listing: str) -> bool:
        return vocabulary(listing).within(self.words)


def distinct_rows(headings: Sequence[Heading]) -> int:
    return int(joint_codes(heading.coded[0] for heading in headings).max()) + 1


def varies(heading: Heading, group: Heading) -> bool:
    """Whether the column differs between rows that agree in another of its table."""
    return distinct_rows([group, heading]) > distinct_rows([group])


def either(headings: Sequence[Heading], most: int = 6) -> str:
    """Their headers as a case file takes them, with "or" between."""
    return " or ".join(
        [toml_value(h.header) for h in headings[:most]] + ["another"] * (len(headings) > most)
    )
