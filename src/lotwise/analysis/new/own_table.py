"""A new case for the user's own table. A guess that could change the answer much is a blank."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lotwise.analysis.new.choose import choose_model
from lotwise.analysis.new.draft import Draft, add_choices, add_examples, round_up, toml_value
from lotwise.analysis.new.fit import MEASURED, Fit, Selection
from lotwise.analysis.new.headers import (
    Match,
    lacking,
    stand_ins,
)
from lotwise.analysis.new.headings import either
from lotwise.analysis.new.listings import add_listed, point_to_steps
from lotwise.analysis.new.plan import Plan
from lotwise.analysis.new.repeats import add_combine
from lotwise.analysis.new.results import add_floors, add_today, floor_name
from lotwise.analysis.new.sales import Log, add_across, add_log
from lotwise.analysis.new.sheets import Sheet, read_book
from lotwise.analysis.new.units import Units, time_hint
from lotwise.case.given.schema import READING_KEYS, as_number, as_time_unit, validate
from lotwise.case.locate import CASE_FILE
from lotwise.errors import InputError, Problems, did_you_mean
from lotwise.files.implied import DAYS
from lotwise.files.numbers import quote
from lotwise.modelling.declarations import Input
from lotwise.modelling.modelfile import load_model, shipped_models
from lotwise.text import listed

_LEAST_ORDER = (
    "moq, min|minimum order, min|minimum order qty|size, Mindestbestellmenge, "
    "minimum commande, pedido|lote mínimo"
)


def from_table(path: Path, model_name: str | None, settings: dict[str, Any]) -> Plan:
    models = list(map(load_model, shipped_models() if model_name is None else [str(model_name)]))
    reading = _reading({key: settings.pop(key) for key in READING_KEYS if key in settings})
    book = read_book(path, models, reading)
    fits = {model.name: Fit(book, model, settings) for model in models}
    measured = MEASURED if any(fit.sales for fit in fits.values()) else ()
    tables = [found.declared.name for found in book.listed]
    model = choose_model([(f.model, f.matches) for f in fits.values()], settings, measured, tables)
    plain = path.name.isprintable() and "\\" not in path.name and path.name.lower() != CASE_FILE
    copies = {path.name if plain else f"items{'.xlsx' if book.items.table.sheet else '.csv'}": path}
    if not model.shipped:
        copies[model.script.path.name] = model.script.path
    draft = Draft(model)
    draft.add("", "model", model.name if model.shipped else model.script.path.name)
    draft.add("", "items", next(iter(copies)), draft.remark("", "items"))
    if book.others and "sheet" not in reading:
        draft.add("", "sheet", book.items.table.sheet)
        draft.tell(f"The items are on the sheet {quote(str(book.items.table.sheet))}.")
    for key, value in reading.items():
        draft.add("", key, value)
    return replace(Writer(fits[model.name], draft).write(copies), picked=model_name is None)


def _reading(given: dict[str, Any]) -> dict[str, Any]:
    for key in ("header_row", "last_row"):
        if str(given.get(key)).isdecimal():
            given[key] = int(given[key])
    problems = Problems()
    validate(given, "reading the table", problems)
    problems.raise_any()
    return given


class Writer:
    def __init__(self, fit: Fit, draft: Draft) -> None:
        self.fit, self.draft, self.model, self.book = fit, draft, fit.model, fit.book
        self.own, self.chosen = fit.book.items, Selection(fit)
        self.matches, self.given = self.chosen.matches, self.chosen.given
        self.joins, self.headings = self.chosen.joins, self.chosen.headings
        self.numbers = {k: v for k, v in fit.settings.items() if k not in fit.named}
        self.floors: dict[str, float] = {}

    def write(self, copies: Mapping[str, Path]) -> Plan:
        draft, sales = self.draft, self.fit.sales
        draft.names |= {heading.key for heading in self.headings}
        for match in self.matches.values():
            self._add_match(match)
        self._add_joins()
        for steps in self.fit.listed:
            add_listed(draft, steps)
        if isinstance(sales, Log):
            add_log(draft, sales, self.own.table, self.book.logs[1:])
        elif sales:
            add_across(draft, sales, {h: self.chosen.written(h) for h in sales.headings})
        elif log := self.book.log:
            draft.tell(f"The sales by date in {log.table.source} are not used as a history.")
        blanks = lacking(self.model, self.given)
        self._add_units(blanks)
        self._add_settings()
        self._add_blanks(blanks)
        point_to_steps(draft, self.book.items.headings, [s.table for s in self._idle_sheets()])
        floors = add_floors(draft, self.chosen, self.floors)
        today, problems = add_today(draft, self.chosen, copies)
        inputs = self.model.inputs.values()
        off = [entry for entry in inputs if entry.capacity_of and entry.name not in self.given]
        self._add_examples(off, {*self.given, *blanks})
        add_choices(draft, {*self.given, *blanks})
        claimed = {*self.chosen.claimed(), *floors, *today}
        tables = [self.own.table, *(join.sheet.table for join in self.joins)]
        return Plan(
            draft,
            copies,
            matches=self.matches,
            unmatched=tuple(h.header for h in self.headings if h not in claimed),
            off=tuple(off),
            problems=problems,
            notes=tuple(note for table in tables for note in table.notes),
        )

    def _add_match(self, match: Match) -> None:
        name, header, draft = match.name, self.chosen.written(match.heading), self.draft
        if match.settled:
            draft.add("columns", name, header, match.remark or draft.remark("columns", name))
        elif not match.used:
            draft.add("columns", name, header, f"not used: {match.doubt}", on=False)
        elif len(match.headings) > 1:
            advice = f"{match.doubt or 'several columns fit'}. Write {either(match.headings)}"
            draft.ask("columns", name, header, advice)
        else:
            advice = f"{match.doubt}. To use it as {name}, write {toml_value(header)}"
            draft.ask("columns", name, header, advice)

    def _add_joins(self) -> None:
        for join in self.joins:
            section, ours = f"tables.{join.name}", self.chosen.written(join.ours)
            self.draft.add(section, "sheet", join.sheet.table.sheet)
            alike = ours == join.theirs.header
            self.draft.add(section, "on", ours if alike else {ours: join.theirs.header})
            sheet = quote(str(join.sheet.table.sheet))
            self.draft.tell(f"The sheet {sheet} joins the items on {either([join.ours])}.")
        if idle := [quote(str(sheet.table.sheet)) for sheet in self._idle_sheets()]:
            self.draft.tell(
                f"Nothing is read from the sheet{'s' * (len(idle) > 1)} {listed(idle)}."
            )

    def _idle_sheets(self) -> list[Sheet]:
        read = [*(join.sheet.table for join in self.joins), *(log.table for log in self.book.logs)]
        read += [listed.item.table for listed in self.fit.listed]
        return [sheet for sheet in self.book.others if sheet.table not in read]

    def _add_units(self, blanks: list[str]) -> None:
        sales, covered = self.fit.sales, None
        if (names := self.matches.get("item")) and (names.doubt or len(names.headings) == 1):
            rows = "columns" if sales else ""
            if sales and sales is self.own.log:
                rows = "sales"
            elif self.own.listed in self.fit.listed:
                rows = "steps"
            covered = add_combine(self.draft, self.own.headings, self.matches, rows)
        given, problems = {}, Problems()
        for name in [n for n in self.numbers if n == "period" or n.startswith("time_units.")]:
            with problems.collect(f"--set {name}"):
                given[name] = as_time_unit(self.numbers.pop(name)).removesuffix("s")
                entry = self.model.inputs.get(name.removeprefix("time_units."))
                if name != "period" and not (entry and entry.time_power):
                    raise InputError(f"{self.model.name} has no such input that holds time.")
        problems.raise_any()
        units = Units(
            self.draft,
            {name: match for name, match in self.matches.items() if match.used and name != "item"},
            [name for name in (*self.numbers, *blanks) if name in self.model.inputs],
            given,
            sales.counted if sales else (),
            covered,
            time_hint(self.own.headings),
        )
        units.add()
        for name, reads in units.reads.items():
            if match := self.matches.get(name):
                remark = ", ".join(filter(None, [*reads, match.remark]))
                self.matches[name] = replace(match, remark=remark)

    def _add_settings(self) -> None:
        draft, model, problems = self.draft, self.model, Problems()
        floors = {floor_name(e.name): e.name for e in model.results.values() if e.floor_without}
        for name, value in self.numbers.items():
            with problems.collect(f"--set {name}"):
                if name in model.options:
                    if value not in model.options[name]:
                        raise InputError(f"needs {draft.remark('options', name)}.")
                    draft.add("options", name, value, draft.remark("options", name))
                elif column := next((h for h in self.headings if h.key == name), None):
                    raise InputError(f"{column.table.source} has a column for this.")
                elif name in floors:
                    self.floors[floors[name]] = as_number(value)
                elif name in model.inputs:
                    number = as_number(value)
                    written = value if "%" in str(value) else number
                    draft.add("parameters", name, written, draft.remark("parameters", name))
                    if model.inputs[name].time_power:
                        draft.tell(f"{name} is taken as {self._unit(name)}.")
                else:
                    hint = did_you_mean(name, [*model.inputs, *model.options, *READING_KEYS])
                    raise InputError(f"{model.name} has no such input.{hint}")
        problems.raise_any()

    def _unit(self, name: str) -> str:
        words, column = self.draft.remark("parameters", name), self.chosen.demand
        if self.model.inputs[name].time_power and column and not self.draft.period:
            words += f", which is the time that {either(column.headings)} covers"
        return words

    def _add_blanks(self, blanks: list[str]) -> None:
        if blanks:
            advice = 'Replace each "?" with a number. If the items differ in it, move the line to '
            self.draft.say("parameters", advice + "[columns] and give the header of its column.")
        for name in blanks:
            entry, advice = self.model.inputs[name], self._unit(name)
            if parts := stand_ins(entry):
                advice += f"; or give {listed(parts)}"
            if stated := self.book.stated(entry):
                advice += f". {stated}"
            self.draft.ask("parameters", name, _trial(entry), advice)

    def _size(self, match: Match) -> float:
        """About what moves a column's figures to whole units in the period."""
        found, period = match.heading.implied, self.draft.period
        return found.scale * (
            DAYS[period] / DAYS[found.time_unit] if period and found.time_unit else 1
        )

    def _add_examples(self, off: list[Input], given: set[str]) -> None:
        """With no plan to go by, the examples take their size from a period's demand."""
        draft, model, match = self.draft, self.model, self.chosen.demand
        total, rows = 1e6, np.arange(len(self.own.table))
        if match and match.heading.table is self.own.table:
            demand = match.heading.values
            total, rows = float(np.nansum(demand)) * self._size(match), np.flatnonzero(demand > 0)
        for entry in off:
            remark = draft.remark("parameters", entry.name)
            if set(entry.needs) <= given:
                draft.add(
                    "parameters", entry.name, round_up(total), f"a made-up size; {remark}", False
                )
            else:
                draft.say("parameters", f"With {listed(entry.needs)}, add {entry.name} ({remark}).")
        if not model.results:
            return
        names, claimed = self.matches.get("item"), self.chosen.claimed()
        item = (
            names.heading.coded[1][names.heading.coded[0][rows[0]]] if names and len(rows) else None
        )
        free = [h for h in self.headings if h not in claimed and h.key.isidentifier()]
        free = [heading for heading in free if self.chosen.written(heading) == heading.header]
        groups = (
            h for h in free if h.table is self.own.table and not (h.is_numeric or h.is_unique)
        )
        whole = (
            h for h in groups if "" not in h.coded[1] and not self.chosen.differs_within_items(h)
        )
        result = "quantity" if "quantity" in model.results else next(iter(model.results))
        least = next((h for h in free if h.is_numeric and h.says(_LEAST_ORDER)), None)
        if least and result == "quantity":
            draft.example("limits", "least_order", f"quantity >= {least.key}")
            draft.tell(f"{either([least])} is not enforced until you switch on its limit.")
        add_examples(draft, result, total, item, next((h.key for h in whole), "item"))


def _trial(entry: Input) -> float:
    """A number that the input's range allows."""
    edges = [edge for edge in (entry.above, entry.at_least) if isinstance(edge, int | float)]
    return max(edges, default=0) + 1e-6
