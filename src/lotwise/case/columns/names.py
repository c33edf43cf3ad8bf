"""Where each name is defined: by a column of the table, a parameter or a formula."""

from collections.abc import Iterable

from lotwise.case.given.schema import BLANKS
from lotwise.case.given.source import Source
from lotwise.errors import InputError, Problems, nearest
from lotwise.files.table import header_key
from lotwise.rules.parse import parse_expression
from lotwise.rules.tree import Expr, TextTest


class Names:
    """The definitions alone. No cell is read."""

    def __init__(self, source: Source, problems: Problems) -> None:
        self.source, self.table, self.problems = source, source.table, problems
        self.size = len(self.table)
        self.parameters = source.parameters
        self.notes: list[str] = []
        self.broken = set(source.broken)
        self._unread = source.dropped_inputs - source.dropped_parameters
        self.renamed: dict[str, str] = {}
        self.derived: dict[str, Expr] = {}
        for name, header in source.file.columns.items():
            with problems.collect(source.place("columns", name)):
                self.broken.add(name)
                self.renamed[name] = self._header(header)
                self.broken.discard(name)
        for name, formula in source.file.derived.items():
            with problems.collect(source.place("derived", name)):
                self.broken.add(name)
                if name not in (*source.settings, *self._unread):
                    if formula.strip() in BLANKS:
                        raise InputError("this is still blank. Give its formula.")
                    self.derived[name] = parse_expression(formula)
                self.broken.discard(name)
        self._check_parameters()

    def _header(self, header: str) -> str:
        if header.strip() in BLANKS:
            raise InputError("this is still blank. Give the header of its column.")
        return self.table.need(header)

    def _check_parameters(self) -> None:
        for name in self.parameters:
            place = self.source.place("parameters", name)
            key = self.renamed.get(name)
            if key is None and name in self.table.headers and name not in self.renamed.values():
                key = name
            if name in self.derived:
                self.problems.add(f"{place}: [derived] defines this name too. Keep one of them.")
            elif key and self.table.is_measured(key):
                if name not in self.source.settings:
                    self.problems.add(f"{place}: [history] gives this too. Remove one of them.")
            elif key and name in self.source.settings:
                self.notes.append(
                    f'{place} replaces column "{self.table.headers[key]}" throughout.'
                )
            elif key:
                self.problems.add(
                    f"{place}: {self.table.fields[key].source} gives this too, in column "
                    f'"{self.table.headers[key]}". Remove one of them, or pass --drop {name} '
                    "to use the column."
                )

    def key(self, name: str) -> str | None:
        """The table's column behind a name."""
        if name in self._unread:
            return None
        if name in self.renamed:
            return self.renamed[name]
        key = self.table.find(name) if name == header_key(name) else None
        # "Holding Cost (%)", once it is named as the rate, is not the cost as well.
        share = self.source.model.share_for(name) if key in self.renamed.values() else None
        return None if share and self.renamed.get(share) == key else key

    def knows(self, name: str) -> bool:
        """Whether the user's files give this name."""
        given = name in (*self.parameters, *self.derived, *self.broken)
        return given or isinstance(name, TextTest) or bool(self.key(name))

    def known(self) -> list[str]:
        return [*self.parameters, *self.derived, *self.renamed, *self.table.headers]

    def is_scalar(self, name: str) -> bool:
        """Whether the name is one number for all items by its definition."""
        if name in self.derived:
            return all(
                other != name and self.is_scalar(other) for other in self.derived[name].free_names()
            )
        return name in self.parameters

    def names_behind(self, name: str) -> list[str]:
        """A name, and all those that its formula uses at any depth."""
        found = [name]
        for current in found:  # grows as it goes
            if current in self.derived:
                found += [inner for inner in self.derived[current].names() if inner not in found]
        return found

    def nearest_header(self, name: str, taken: Iterable[str]) -> str | None:
        """The header most likely meant for a missing input."""
        used = {*taken, *self.renamed.values()}
        free = [key for key in self.table.headers if key not in used]
        words = set(name.split("_"))
        key = next((key for key in free if words <= set(key.split("_"))), None)
        key = key or nearest(name, free)
        return self.table.headers[key] if key else None
