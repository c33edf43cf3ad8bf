"""Where each name is defined: by a column of the table, a parameter or a formula."""

import re
from collections.abc import Iterable

from lotwise.case.columns.formulas import Formulas, used_at_any_depth
from lotwise.case.given.schema import BLANKS
from lotwise.case.given.source import Source
from lotwise.errors import InputError, Problems, nearest
from lotwise.files.table import cased_key, header_key
from lotwise.rules.parse import parse_expression
from lotwise.rules.tree import Expr, TextTest

_SYMBOL = re.compile(r"[^\W\d_]{1,2}\d*(_\w{1,2})?")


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
        written: dict[str, Expr] = {}
        for name, formula in source.file.derived.items():
            with problems.collect(source.place("derived", name)):
                self.broken.add(name)
                if name not in (*source.settings, *self._unread):
                    if formula.strip() in BLANKS:
                        raise InputError("this is still blank. Give its formula.")
                    written[name] = parse_expression(formula, curves=source.curves)
                self.broken.discard(name)
        self.formulas = Formulas(source, written, self._is_given, problems)
        for name in (name for name in written if name not in self.formulas.curves):
            with problems.collect(source.place("derived", name)):
                self.broken.add(name)
                self.derived[name] = self.formulas.tied(written[name])
                self.broken.discard(name)
        self._check_parameters()
        self.replaced: dict[str, Expr] = {}
        """What `[replace]` gives. An input's formula on data alone is among the `derived`."""
        for key, formula in source.file.replace.items():
            with problems.collect(source.place("replace", key)):
                self._replace(self.formulas.meaning(key), formula)
        self._replace_dependants()

    def _is_given(self, name: str) -> bool:
        return name in self.parameters or name in self.broken or bool(self.key(name))

    def _replace(self, name: str, text: str) -> None:
        is_input, was_sound = name in self.source.model.inputs, name not in self.broken
        if is_input:
            self.broken.add(name)
        formula = self.formulas.expression(text)
        if was_sound:
            self.broken.discard(name)
        if is_input and name in self.derived:
            formula = formula.substitute({name: self.derived.pop(name)})
        elif (
            is_input
            and not self._is_given(name)
            and (own := self.source.model.inputs[name].otherwise)
        ):
            formula = formula.substitute({name: parse_expression(own)})
        if is_input and (tables := [t for t in self.table.listings if name in t.rows.columns]):
            raise InputError(
                f"the table {tables[0].declared.name} gives {name} too, which would stay as it is. "
                "Replace the terms that it is in."
            )
        if is_input and name not in formula.names() and self._is_given(name):
            if name in self.source.settings:
                raise InputError(
                    f"{self.source.place('parameters', name)} would have no effect on this."
                )
            self.notes.append(
                f"{self.source.place('replace', name)}: the {name} that the case gives is not used."
            )
        others = (inner for inner in formula.names() if inner != name)
        on_data = is_input and not formula.totals() and not any(map(self.is_deciding, others))
        (self.derived if on_data else self.replaced)[name] = formula

    def _replace_dependants(self) -> None:
        """A holding cost that is worked out from the unit cost follows that cost's new formula."""
        before = 0
        while before < (before := len(self.replaced)):
            for name, entry in self.source.model.inputs.items():
                if name in self.derived:
                    if not self.replaced.keys().isdisjoint(self.names_behind(name)):
                        self.replaced[name] = self.derived.pop(name)
                elif entry.otherwise and not (name in self.replaced or self.knows(name)):
                    parts = (formula := parse_expression(entry.otherwise)).names()
                    given = all(part in self.replaced or self.knows(part) for part in parts)
                    if given and not self.replaced.keys().isdisjoint(parts):
                        self.replaced[name] = formula

    def is_deciding(self, name: str) -> bool:
        """Whether it holds a decision, going by the case and by the model file's text."""
        source = self.source
        decisions = {*source.file.decisions, *source.model.results, *self.replaced}
        if not source.model.results and not source.model.is_empty:
            decisions |= source.model.script.assigned - {*source.model.inputs, *self.known()}
        return not decisions.isdisjoint(self.names_behind(name))

    def _header(self, header: str) -> str:
        if header.strip() in BLANKS:
            raise InputError("this is still blank. Give the header of its column.")
        return self.table.need(header)

    def _check_parameters(self) -> None:
        for name in self.parameters:
            place = self.source.place("parameters", name)
            key = self.renamed.get(name)
            if key is None and name in self.table.headers and name not in self.renamed.values():
                # The parameter c and the column C are two names.
                other = _SYMBOL.fullmatch(name) and cased_key(self.table.headers[name]) != name
                key = None if other and name not in self.source.settings else name
            if key is None and name != header_key(name):
                key = self.key(name)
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
        key = self._column(name)
        # "Holding Cost (%)", once it is named as the rate, is not the cost as well.
        share = self.source.model.share_for(name) if key in self.renamed.values() else None
        return None if share and self.renamed.get(share) == key else key

    def _column(self, name: str) -> str | None:
        """A name with capitals is just the header that has them. So is a symbol, in a model that
        the case states, where `d` must never be read from the column `D`."""
        exact = name != header_key(name) or (self.source.model.is_empty and _SYMBOL.fullmatch(name))
        if not exact:
            return self.table.find(name)
        headers = [text for text in self.table.headers.values() if cased_key(text) == name]
        return self.table.find(headers[0] if len(headers) == 1 else name) if headers else None

    def knows(self, name: str) -> bool:
        """Whether the user's files give this name."""
        given = name in (*self.parameters, *self.derived, *self.broken)
        return given or isinstance(name, TextTest) or bool(self.key(name))

    def known(self) -> list[str]:
        symbols = self.source.model.is_empty
        headers = (
            cased if symbols and _SYMBOL.fullmatch(cased := cased_key(header)) else key
            for key, header in self.table.headers.items()
        )
        return [*self.parameters, *self.derived, *self.renamed, *headers]

    def is_scalar(self, name: str) -> bool:
        """Whether the name is one number for all items by its definition."""
        found = [name]
        for current in found:  # grows as it goes
            if current not in self.derived:
                if current not in self.parameters:
                    return False
            elif current in (inner := self.derived[current].free_names()):
                if current not in self.parameters:  # It rescales a column.
                    return False
            else:
                found += [other for other in inner if other not in found]
        return True

    def names_behind(self, name: str) -> list[str]:
        """A name, and all those that its formula uses at any depth."""
        return used_at_any_depth([name], self.derived)

    def nearest_header(self, name: str, taken: Iterable[str]) -> str | None:
        """The header most likely meant for a missing input."""
        used = {*taken, *self.renamed.values()}
        free = [key for key in self.table.headers if key not in used]
        words = set(name.split("_"))
        key = next((key for key in free if words <= set(key.split("_"))), None)
        key = key or nearest(name, free)
        return self.table.headers[key] if key else None
