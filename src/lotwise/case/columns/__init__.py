"""What each name stands for: a column of the table, a parameter or a derived column."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property

import numpy as np

from lotwise.case.columns.time_units import TimeUnits
from lotwise.case.given.schema import BLANKS
from lotwise.case.given.source import Source
from lotwise.case.given.tables.fields import as_text, refuse_error_cells
from lotwise.case.given.tables.item_names import item_names
from lotwise.errors import InputError, Problems, did_you_mean, nearest
from lotwise.files.limits import MAX_MESSAGES
from lotwise.files.table import header_key
from lotwise.rules.evaluate import ColumnScope
from lotwise.rules.parse import MAX_DEPTH, parse_expression, parse_limit
from lotwise.rules.tree import Expr, TextTest


class ReportedError(InputError):
    """Stops a check whose input has already had its error."""

    def __init__(self) -> None:
        super().__init__(())


class Columns:
    """Resolves names over every row of the table, and reports bad cells once."""

    def __init__(self, source: Source, problems: Problems) -> None:
        self.source, self.table, self.problems = source, source.table, problems
        self.size = len(self.table)
        self.parameters = source.parameters
        self.notes: list[str] = []
        self.broken = set(source.broken)
        self._unread = source.dropped_inputs - source.dropped_parameters
        self.renamed: dict[str, str] = {}
        self.derived: dict[str, Expr] = {}
        self._values: dict[str, np.ndarray] = {}
        self._unreadable: dict[str, np.ndarray] = {}
        self._open: list[str] = []
        self.time = TimeUnits(self)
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

    def numbers(self, name: str) -> np.ndarray:
        """A value per row, in the period: NaN where a cell is empty or unreadable."""
        if name in self.broken:
            raise ReportedError
        if self._open[-1:] == [name] and self.key(name):  # demand = "12 * demand"
            return self._read(name)
        if name not in self._values:
            if name in self.derived:
                values = self._derive(name)
            elif isinstance(name, TextTest):
                values = self._test(name)
            elif name in self.parameters:
                values = np.full(self.size, self.parameters[name])
            else:
                values = self._read(name)
            self._values[name] = values * self.source.scaled.get(name, 1.0) * self.time.factor(name)
        return self._values[name]

    def _test(self, test: TextTest) -> np.ndarray:
        from lotwise.case.columns.where import select

        holds, doubts = select(test.condition, self, "if")
        self.notes += [f"{self.source.label}, in {test}: {doubt}" for doubt in doubts]
        return holds.astype(float)

    def provide(self, name: str, values: np.ndarray) -> None:
        """Let rules see an input with its defaults filled in."""
        self._values[name] = values

    def is_provided(self, name: str) -> bool:
        return name in self._values

    def _read(self, name: str) -> np.ndarray:
        key = self.key(name)
        if key is None:
            raise InputError(f'unknown name "{name}".{did_you_mean(name, self.known())}')
        values, self._unreadable[key], messages = self.table.parse(key, self._dash(name))
        self.problems.add(*messages)
        return values * self.time.cell_factor(key)

    def _dash(self, name: str) -> float:
        """What a lone dash stands for: 0 where a number is needed, and else an empty cell."""
        entry = self.source.model.inputs.get(name)
        optional = name == "pack_size" or (entry and not self._is_needed(name))
        return 0.0 if not optional and name in self._needed else np.nan

    def _is_needed(self, name: str) -> bool:
        entry = self.source.model.inputs[name]
        parts = parse_expression(entry.otherwise).names() if entry.otherwise else []
        return entry.required and not (parts and all(map(self.knows, parts)))

    @cached_property
    def _needed(self) -> set[str]:
        """The names behind a required input or under a sum."""
        source = self.source
        names = [name for name in source.model.inputs if self._is_needed(name)]
        rules = list(self.derived.values())
        for section, _, entry in source.rules(dropped=True):
            with suppress(InputError):  # reported when the rule is bound
                text = entry.formulas[0]
                rules += parse_limit(text) if section == "limits" else [parse_expression(text)]
        names += [name for rule in rules for name in rule.summed_names()]
        return {inner for name in names for inner in self.names_behind(name)}

    def names_behind(self, name: str) -> list[str]:
        """A name, and all those that its formula uses at any depth."""
        found = [name]
        for current in found:  # grows as it goes
            if current in self.derived:
                found += [inner for inner in self.derived[current].names() if inner not in found]
        return found

    def _derive(self, name: str) -> np.ndarray:
        if name in self._open:
            circle = " → ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f"the definitions go round in a circle: {circle}.")
        if len(self._open) > MAX_DEPTH // 4:
            raise InputError(f"derived columns are nested more than {MAX_DEPTH // 4} deep.")
        self._open.append(name)
        try:
            with self.problems.collect(self.source.place("derived", name)):
                expr = self.derived[name]
                for inner in expr.names():  # first, so that nested definitions do not stack up
                    self.numbers(inner)
                for inner in set(expr.summed_names()) - {name}:
                    if not self.require(inner, True, f"derived.{name} adds it up"):
                        raise ReportedError
                return self.scope().column(expr)
        finally:
            self._open.pop()
        self.broken.add(name)
        raise ReportedError

    def scope(self) -> ColumnScope:
        return ColumnScope(self.numbers, self.position, self.size)

    def text(self, name: str) -> np.ndarray:
        if name == "item":
            return self.items
        key = None if name in self.derived or name in self.parameters else self.key(name)
        if key:
            return self.table.text(key)
        return as_text(self.numbers(name))

    def require_labels(self, name: str, rows: np.ndarray | bool = True) -> None:
        """Report each of `rows` whose text is a spreadsheet's error, and stop."""
        if (
            name != "item"
            and name not in (*self.derived, *self.parameters)
            and (key := self.key(name))
        ):
            try:
                refuse_error_cells(self.table.fields[key], rows)
                self.table.text(key)
            except InputError as error:
                self.problems.add(*error.problems)
                raise ReportedError from None

    def is_text(self, name: str) -> bool:
        key = None if name in self.derived or name in self.parameters else self.key(name)
        return name == "item" or bool(key and not self.table.is_numeric(key))

    def cells_behind(self, name: str) -> list[str]:
        """The names, each a column of the table, from which this one's value in a row comes."""
        names, seen, stack = [], set(), [name]
        while stack:
            current = stack.pop()
            if current in seen or current in self.parameters:
                continue
            seen.add(current)
            inner = self.derived[current].free_names() if current in self.derived else [current]
            names += [current] if current in inner and self.key(current) else []
            stack += inner
        return names

    def empty(self, name: str) -> np.ndarray:
        """The rows where a name has no value because a cell is empty."""
        blank = np.zeros(self.size, dtype=bool)
        missing = np.isnan(self.numbers(name))
        if missing.any():
            for inner in self.cells_behind(name):
                blank |= self.blank(inner)
        return blank & missing

    def blank(self, name: str) -> np.ndarray:
        return np.isnan(self._read(name)) & ~self._unreadable[str(self.key(name))]

    def require(self, name: str, rows: np.ndarray | bool, reason: str) -> bool:
        """Report each of `rows` that lacks a finite value. True if none does."""
        lacking = ~np.isfinite(self.numbers(name)) & rows
        if not lacking.any():
            return True
        unexplained = lacking.copy()
        for inner in self.cells_behind(name):
            self.report(inner, self.blank(inner) & lacking, lambda _: f"is empty, and {reason}.")
            unexplained &= ~np.isnan(self._read(inner))
        self.report(name, unexplained, lambda _: "has no finite value. Is there a division by 0?")
        return False

    def place(self, name: str, row: int) -> str:
        if name in self.parameters:
            return self.source.place("parameters", name)
        key = self.key(name)
        if key and name not in self.derived:
            return self.table.place(row, key)
        where = self.source.place("derived", name) if name in self.derived else name
        return f"{where}, for {self.table.source} row {self.table.rows[row]}"

    def report(self, name: str, rows: np.ndarray, cause: Callable[[int], str]) -> None:
        """One error per row, up to a screenful."""
        found = np.flatnonzero(rows)
        self.problems.add(*(f"{self.place(name, i)}: {cause(i)}" for i in found[:MAX_MESSAGES]))
        if len(found) > MAX_MESSAGES and name not in self.parameters:
            self.problems.add(
                f"{self.table.source}, {name}: "
                f"and {len(found) - MAX_MESSAGES:,} more rows like these."
            )

    def nearest_header(self, name: str, taken: Iterable[str]) -> str | None:
        """The header most likely meant for a missing input."""
        used = {*taken, *self.renamed.values()}
        free = [key for key in self.table.headers if key not in used]
        words = set(name.split("_"))
        key = next((key for key in free if words <= set(key.split("_"))), None)
        key = key or nearest(name, free)
        return self.table.headers[key] if key else None

    @cached_property
    def items(self) -> np.ndarray:
        return item_names(self)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.items)}

    def position(self, item: str) -> int:
        if item not in self._positions:
            hint = did_you_mean(item, self.items[:2000])
            raise InputError(f'{self.table.source} has no item "{item}".{hint}')
        return self._positions[item]


def first_members(group: np.ndarray) -> np.ndarray:
    """The first row of each group. Rows with a negative group number are in none."""
    first = np.full(group.max(initial=0) + 2, len(group))  # the last is for the rows in none
    np.minimum.at(first, np.maximum(group, -1), np.arange(len(group)))
    return first[:-1][first[:-1] < len(group)]
