"""Reading a case's tables, and making one row per item of them: join, combine, then history."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lotwise.case.given.schema import BLANKS, CaseFile, HistoryEntry, SideTable, TableEntry
from lotwise.case.given.tables.combine import combine
from lotwise.case.given.tables.history import Sales, sales_in_columns, sales_in_rows, with_demand
from lotwise.case.given.tables.item_names import find_name_key, group_input, row_names
from lotwise.case.given.tables.items import OWN, ItemTable
from lotwise.case.given.tables.join import join
from lotwise.case.given.tables.rows import read_listing
from lotwise.case.given.variants import texts_in
from lotwise.errors import InputError, Problems, did_you_mean, nearest
from lotwise.files.numbers import quote
from lotwise.files.read import read_table, table_from_frame
from lotwise.files.table import Table, header_key
from lotwise.modelling.declarations import Rows
from lotwise.modelling.modelfile import ModelFile


@dataclass
class Assembly:
    label: str
    folder: Path
    file: CaseFile
    model: ModelFile
    given: Mapping[str, Any]
    """Paths or frames that replace a file, by place: "items", "history" or "tables.NAME"."""
    paths: list[Path] = field(default_factory=list)

    def item_table(self) -> ItemTable:
        history, problems = self.file.history, Problems()
        own = self._read_items()
        items = ItemTable.of(own)
        for name, entry in self.file.tables.items():
            if name not in self.model.tables:
                with problems.collect():
                    items = self._join(items, name, entry)
        log = None
        if history and not history.columns:
            with problems.collect():
                log = self._read_log(own, history)
        problems.raise_any()
        name_key = find_name_key(items, self.file, self.model)
        if history and log is own and "item" not in self.file.columns:
            name_key = self._log_keys(own, history, items)[0]
        items = replace(items, name_key=name_key)
        if self.file.combine is not None or log is own:
            items = self._combine(items)
        for name, declared in self.model.tables.items():
            if name in self.file.tables or f"tables.{name}" in self.given:
                items = self._add_listing(items, declared, self.file.tables.get(name, TableEntry()))
        return self._add_history(items, history, log) if history else items

    def _item_file(self) -> Any:
        return self.given.get(OWN, self._path(self.file.items))

    def _path(self, text: str | None) -> Path | None:
        return self.folder / text.replace("\\", "/") if text else None

    def _read(self, what: Any, source: str, expected: Collection[str], keys: dict) -> Table:
        if not isinstance(what, str | os.PathLike):
            return table_from_frame(what, source)
        self.paths.append(Path(what))
        return read_table(Path(what), expected=expected, **keys)

    def _expected(self) -> set[str]:
        found = {"item", *self.model.inputs, *map(header_key, self.file.columns.values())}
        if self.model.is_empty:  # Its formulas name its inputs.
            texts = texts_in(self.file.model_dump(exclude={"title", "note", "items"}))
            found |= set(map(header_key, re.findall(r"[^\W\d]\w*", " ".join(texts))))
        return found

    def _read_items(self) -> Table:
        if (what := self._item_file()) is not None:
            return self._read(what, "the table", self._expected(), self.file.reading())
        if (history := self.file.history) and (history.file or "history" in self.given):
            return self._read_side("history", history, history.headers())
        return table_from_frame({"item": ["1"]}, self.label)

    def _read_side(self, place: str, entry: SideTable, expected: Collection[str]) -> Table:
        """A table with no file of its own is another sheet of the item file."""
        what, keys = self.given.get(place, self._path(entry.file)), entry.reading()
        if what is None:
            what, written = self._item_file(), self._path(self.file.items)
            if not isinstance(what, str | os.PathLike) or (
                written and Path(what).suffix.lower() != written.suffix.lower()
            ):
                what = written  # what replaces the items has no such sheet
            keys["decimal"] = keys["decimal"] or self.file.decimal
        if what is None:
            raise InputError(f'{self.label}, {place}: the key "file" is missing.')
        return self._read(what, f"the table {place.removeprefix('tables.')}", expected, keys)

    def _own_key(self, items: ItemTable, name: str, place: str) -> str:
        """The column behind a name of the case, or a header."""
        if name == "item" and (key := find_name_key(items, self.file, self.model)):
            return key
        header = self.file.columns.get(name, name)
        if header.strip() in BLANKS:
            raise InputError(
                f"{self.label}, columns.{name}: this is still blank. Give the header of its column."
            )
        try:
            return items.need(header)
        except InputError as error:
            raise InputError(f"{self.label}, {place}: {error}") from None

    def _key(self, table: Table, headers: list[str], place: str) -> str:
        if key := next(filter(None, map(table.find, headers)), None):
            return key
        known = list(table.headers.values())
        hint = did_you_mean(headers[0], known) or f" It has {', '.join(map(quote, known[:12]))}."
        raise InputError(
            f"{self.label}, {place}: {table.source} has no column {quote(headers[0])}.{hint}"
        )

    def _join(self, items: ItemTable, name: str, entry: TableEntry) -> ItemTable:
        place = f"tables.{name}"
        if meant := nearest(name, self.model.tables, cutoff=0.5 if not entry.on else 0.8):
            raise InputError(f"{self.label}, {place}: did you mean [tables.{meant}]?")
        if entry.columns:
            raise InputError(
                f"{self.label}, {place}.columns: this table's columns join the items, so name them "
                "under [columns]."
            )
        if not entry.on:
            raise InputError(
                f'{self.label}, {place}: the key "on" is missing. '
                'Name the column that both tables have, as in on = "supplier".'
            )
        ours = [self._own_key(items, own, f"{place}.on") for own in entry.on]
        headers = [
            [header] if header != own else [own, items.headers[key]]
            for (own, header), key in zip(entry.on.items(), ours, strict=True)
        ]
        lacking = self._expected() - items.headers.keys() - {"item"}
        other = self._read_side(place, entry, {*lacking, *(h for both in headers for h in both)})
        own = items.parts[0].table
        if (other.source, other.headers) == (own.source, own.headers):
            raise InputError(
                f"{self.label}, {place}: this is {own.source}, the item table itself. "
                "Give its `file` or `sheet`, and the items' `sheet` at the top of the case file."
            )
        theirs = [self._key(other, both, f"{place}.on") for both in headers]
        return join(items, name, other, list(zip(ours, theirs, strict=True)))

    def _add_listing(self, items: ItemTable, declared: Rows, entry: TableEntry) -> ItemTable:
        place, names = f"tables.{declared.name}", [each.name for each in declared.inputs]
        for name in entry.columns.keys() - {"item", *names}:
            hint = did_you_mean(name, names) or f" It has {', '.join(names)}."
            raise InputError(f"{self.label}, {place}.columns: it has no input {name}.{hint}")
        on = entry.on or {"item": entry.columns.get("item", "item")}
        headers = {name: entry.columns.get(name, name) for name in names}
        other = self._read_side(place, entry, {*on.values(), *headers.values()})
        pairs = []
        for own, header in on.items():
            if own == "item":
                key, texts = items.name_key, row_names(items, None)[0]
            else:
                texts = items.text(key := self._own_key(items, own, f"{place}.on"))
            both = [header, items.headers[key]] if key and header == own else [header]
            pairs.append((texts, self._key(other, both, f"{place}.on")))
        keys, problems = {}, Problems()
        for name, header in headers.items():
            alike = [self.file.columns.get(name, name)] * (header == name)
            try:
                keys[name] = self._key(other, [header, *alike], place)
            except InputError as error:
                problems.add(f'{error} Name it there, as in columns = {{ {name} = "Header" }}.')
        problems.raise_any()
        listing = read_listing(declared, other, keys, pairs)
        given = {*self.file.columns, *self.file.parameters, *self.file.derived}
        for name in self.model.inputs.keys() & set(names) - given:
            if items.find(name) is None and (cells := listing.first_step(name)):
                items = replace(items, fields={**items.fields, name: cells})
        return replace(items, listings=(*items.listings, listing))

    def _combine(self, items: ItemTable) -> ItemTable:
        if items.name_key is None:
            raise InputError(
                f"{self.label}, [combine]: no column names the rows of {items.source}. "
                'Write under [columns]: item = "Your Header".'
            )
        ways, problems = {}, Problems()
        for name, header in self.file.columns.items():  # so that messages use the case's names
            with problems.collect(f"{self.label}, columns.{name}"):
                ways[items.find(header) or ""] = (name, "")
        for name, how in (self.file.combine or {}).items():
            if self.file.history and name == "demand" and how == "sum":
                continue  # as the history does
            with problems.collect():
                ways[self._own_key(items, name, f"combine.{name}")] = (name, how)
        problems.raise_any()
        group = group_input(items, self.file, self.model)
        return combine(items, [*([group[1]] if group else []), items.name_key], ways)

    def _read_log(self, own: Table, entry: HistoryEntry) -> Table:
        """The table of sales, which may be the item table itself."""
        what, items = self.given.get("history", self._path(entry.file)), self._item_file()
        same_file = what is None or what is items or (isinstance(what, Path) and what == items)
        same_sheet = entry.sheet in (None, self.file.sheet) and own.find(entry.date or "date")
        if (items is None and what is not None) or (same_file and same_sheet):
            return own
        return self._read_side("history", entry, entry.headers())

    def _log_keys(self, log: Table, entry: HistoryEntry, items: ItemTable) -> tuple[str, str, str]:
        name = [items.headers[items.name_key]] if items.name_key else []
        usual = {"item": ["item", *name], "date": ["date"], "quantity": ["quantity"]}
        keys, problems = [], Problems()
        for role, headers in usual.items():
            with problems.collect():
                header = getattr(entry, role)
                keys.append(self._key(log, [header] if header else headers, f"history.{role}"))
        problems.raise_any()
        return keys[0], keys[1], keys[2]

    def _add_history(self, items: ItemTable, entry: HistoryEntry, log: Table | None) -> ItemTable:
        names = row_names(items, group_input(items, self.file, self.model))[0]
        sales: Sales
        if log is None:
            keys = [self._own_key(items, header, "history.columns") for header in entry.columns]
            if len(set(keys)) < len(keys):
                raise InputError(f"{self.label}, history.columns: one column is listed twice.")
            sales = sales_in_columns(items, keys, names, entry.every)
            counted = [items.implied(key) for key in keys]
        else:
            found = self._log_keys(log, entry, items)
            sales, counted = sales_in_rows(log, found, entry, names), [log.implied(found[2])]
            keys = [found[2]] if log is items.parts[0].table else []
            items = items.noting(*log.notes)
        if "demand" in items.fields and "demand" not in keys:
            items = items.noting(
                f"{items.column_place('demand')}: is not used, since [history] gives demand."
            )
        if (
            scale := next((c.scale for c in counted if c.scale != 1), 1)
        ) != 1 and "demand" not in self.file.derived:
            items = items.noting(
                f"{sales.source}: a header says that 1 stands for {scale:,.15g}, and the sales are "
                f'used as typed. Write under [derived]: demand = "{scale:.15g} * demand".'
            )
        return with_demand(items, names, sales, entry.every)
