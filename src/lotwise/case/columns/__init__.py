"""What each name stands for: a column of the table, a parameter or a derived column.

`select` chooses items by a `where` clause. It is here because the two call each other: a clause
reads derived columns, and a derived column may test text.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from lotwise.case.columns.formulas import ReportedError
from lotwise.case.columns.names import Names
from lotwise.case.columns.time_units import TimeUnits
from lotwise.case.given.labels import loose
from lotwise.case.given.source import Source
from lotwise.case.given.tables.fields import as_text, refuse_error_cells
from lotwise.case.given.tables.item_names import group_input, row_names
from lotwise.errors import InputError, Problems, did_you_mean
from lotwise.files.limits import MAX_MESSAGES
from lotwise.files.table import header_key
from lotwise.rules.columns import ColumnScope
from lotwise.rules.evaluate import OPERATORS
from lotwise.rules.parse import MAX_DEPTH, parse_expression, parse_limit
from lotwise.rules.tree import Expr, TextTest
from lotwise.text import listed

__all__ = ["Columns", "ReportedError", "first_members", "select"]

MOST_CATEGORIES = 5000  # past this, a column holds names, and is not searched for near misses


class Columns(Names):
    """Resolves names over every row of the table, and reports bad cells once."""

    def __init__(self, source: Source, problems: Problems) -> None:
        super().__init__(source, problems)
        self._values: dict[str, np.ndarray] = {}
        self._unreadable: dict[str, np.ndarray] = {}
        self._open: list[str] = []
        self.time = TimeUnits(self)

    def numbers(self, name: str) -> np.ndarray:
        """A value per row, in the period: NaN where a cell is empty or unreadable."""
        if name in self.broken:
            raise ReportedError
        if self._open[-1:] == [name] and name in self.parameters:  # under [replace]
            return np.full(self.size, self.parameters[name])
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
        if (
            key is None
            and self._open
            and self._open[0] in self.source.model.inputs
            and self.is_deciding(name)
        ):
            given = self._open[0]
            text = self.source.file.derived.get(given, "...")
            raise InputError(
                f"the input {given} cannot hold a decision, such as {name}. To give it that "
                f'formula, write under [replace]: {given} = "{text}".'
            )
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
                curves = source.curves
                if section == "limits":
                    rules += parse_limit(text, curves=curves)
                else:
                    rules.append(parse_expression(text, curves=curves))
        names += [name for rule in rules for name in rule.summed_names()]
        return {inner for name in names for inner in self.names_behind(name)}

    def _derive(self, name: str) -> np.ndarray:
        if name in self._open:
            circle = " → ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f"the definitions go round in a circle: {circle}.")
        if len(self._open) > MAX_DEPTH // 4:
            raise InputError(f"derived columns are nested more than {MAX_DEPTH // 4} deep.")
        self._open.append(name)
        try:
            section = "replace" if name in self.source.file.replace else "derived"
            with self.problems.collect(self.source.place(section, name)):
                expr = self.derived[name]
                for inner in expr.names():  # first, so that nested definitions do not stack up
                    self.numbers(inner)
                for inner in set(expr.summed_names()) - {name}:
                    if not self.require(inner, True, f"derived.{name} adds it up"):
                        raise ReportedError
                values = self.scope().column(expr)
                if expr.has("integral") and np.isinf(values).any():
                    raise InputError("an integral diverges. Look at its integrand near each end.")
                return values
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

    @cached_property
    def items(self) -> np.ndarray:
        source, table = self.source, self.table
        group = group_input(table, source.file, source.model)
        group = group if group and self.key(group[0]) else None
        names, grouped, sound = row_names(table, group)
        if grouped and group:
            self.notes.append(f"Names repeat, so each row goes by its {group[0]} and its name.")
        if table.name_key is not None:
            with self.problems.collect():
                refuse_error_cells(table.fields[table.name_key])
            if not sound:
                self._report_names(table.name_key, names)
        return names

    def _report_names(self, key: str, names: np.ndarray) -> None:
        first: dict[str, int] = {}
        chosen = "item" in self.renamed or key == "item"
        hint = "" if chosen else ' To name rows by another column: [columns] item = "...".'
        inputs = self.source.model.inputs.values()
        added = next((entry.name for entry in inputs if entry.idle_at_zero), "demand")
        advice = f' To make one item of such rows, write under [combine]: {added} = "sum".{hint}'
        messages = []
        for row, name in enumerate(names):
            if not name:
                messages.append(f"{self.table.place(row, key)}: the item has no name.{hint}")
            elif first.setdefault(name, row) != row:
                messages.append(
                    f'{self.table.place(row, key)}: "{name}" is named twice; '
                    f"see row {self.table.rows[first[name]]}.{advice}"
                )
                advice = ""
            if len(messages) == MAX_MESSAGES:
                messages.append(f"{self.table.source}: later rows were not checked for names.")
                break
        self.problems.add(*messages)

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


def select(condition: Expr, columns: Columns, word: str = "where") -> tuple[np.ndarray, list[str]]:
    """The rows that meet the condition, and what may have kept others from it."""
    for name in condition.names():
        if name != "item" and not (columns.knows(name) or columns.is_provided(name)):
            hint = did_you_mean(name, columns.known()) + f" If it is text, write '{name}'."
            raise InputError(f'unknown name "{name}" in `{word}`.{hint}')
    literals = {node.value for node in condition.walk() if node.op == "text"}
    selection = _Selection(columns, literals, word)
    chosen = selection.rows(condition)
    for name, cells in selection.texts.items():
        # A clause that names an empty or an error cell has seen to them.
        columns.require_labels(name, ~np.isin(cells, list(literals)))
        if "" not in literals and (blank := cells == "").any():
            for fate, rows in (("leaves out", blank & ~chosen), ("takes in", blank & chosen)):
                if rows.any():
                    selection.doubts.append(
                        f"{name} is empty for {listed(columns.items[rows].tolist(), most=3)}, "
                        f"which `{word}` {fate}."
                    )
    return chosen, selection.doubts


@dataclass
class _Selection:
    columns: Columns
    literals: set[str]
    word: str
    doubts: list[str] = field(default_factory=list)
    texts: dict[str, np.ndarray] = field(default_factory=dict)

    def rows(self, condition: Expr) -> np.ndarray:
        parts = condition.args
        if condition.op == "not":
            return ~self.rows(parts[0])
        if condition.op in ("and", "or"):
            join = np.logical_and if condition.op == "and" else np.logical_or
            return reduce(join, map(self.rows, parts))
        if condition.op == "in":
            tests = (self._compare("==", parts[0], choice) for choice in parts[1:])
            return reduce(np.logical_or, tests, np.zeros(self.columns.size, dtype=bool))
        return self._compare(condition.op, parts[0], parts[1])

    def _compare(self, op: str, left: Expr, right: Expr) -> np.ndarray:
        columns, sides = self.columns, (left, right)
        quoted = any(side.op == "text" for side in sides)
        ordered = op not in ("==", "!=")  # as text, 12 would be less than 5
        if ordered and not quoted and "item" in (*left.names(), *right.names()):
            raise InputError(
                f"item names are text, so `{self.word}` takes them with ==, != or in [...]."
            )
        if not quoted and (
            ordered or not any(s.op == "name" and columns.is_text(s.name) for s in sides)
        ):
            a, b = (columns.scope().column(side) for side in sides)
            if blank := int((np.isnan(a) | np.isnan(b)).sum()):
                names = ", ".join(left.names() + right.names())
                self.doubts.append(f"{names} is empty for {blank:,} of the items in `where`.")
            return np.asarray(OPERATORS[op](a, b))
        a, b = map(self._text, sides)
        for literal, cells in ((left, b), (right, a)):
            if literal.op == "text" and op in ("==", "!="):
                self._look_for_near_values(literal.value, cells)
        return np.asarray(OPERATORS[op](a, b), dtype=bool)

    def _text(self, side: Expr) -> np.ndarray:
        if side.op == "name":
            if side.name not in self.texts:
                self.texts[side.name] = self.columns.text(side.name)
            return self.texts[side.name]
        if side.op not in ("text", "number"):
            raise InputError("`where` compares text with arithmetic.")
        text = side.value if side.op == "text" else f"{side.value:.15g}"
        return np.full(self.columns.size, text, object)

    def _look_for_near_values(self, wanted: str, cells: np.ndarray) -> None:
        present = set(cells.tolist())
        if len(present) > MOST_CATEGORIES:
            present &= {wanted}
        near = sorted(
            cell
            for cell in present - self.literals
            if header_key(cell) == header_key(wanted) != "" or loose(cell) == loose(wanted)
        )
        if near:
            items = listed(self.columns.items[np.isin(cells, near)].tolist(), most=3)
            self.doubts.append(
                f"'{near[0]}' in the table does not match '{wanted}', so `{self.word}` does not "
                f"count {items} as '{wanted}'."
            )
        elif wanted and wanted not in present:
            self.doubts.append(f"no item has the value '{wanted}'.")
