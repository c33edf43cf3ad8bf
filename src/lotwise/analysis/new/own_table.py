"""A new case for the user's own table. A guess that could change the answer much is a blank."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lotwise.analysis.new.choose import choose_model
from lotwise.analysis.new.draft import Draft, add_choices, add_examples, round_up, toml_value
from lotwise.analysis.new.headers import (
    EXACT,
    MONEY,
    NEAR,
    Match,
    driver_of,
    lacking,
    match_headers,
    spare_words,
    stand_ins,
)
from lotwise.analysis.new.headings import Heading, either, varies
from lotwise.analysis.new.listings import Listed, add_listed
from lotwise.analysis.new.names import ALL, with_rivals
from lotwise.analysis.new.plan import Plan
from lotwise.analysis.new.repeats import add_combine
from lotwise.analysis.new.sales import Across, Log, add_across, add_log, find_across, repeats_a_rate
from lotwise.analysis.new.sheets import Book, Join, read_book
from lotwise.analysis.new.trial import try_case
from lotwise.analysis.new.units import Units, time_hint
from lotwise.case.locate import CASE_FILE
from lotwise.case.schema import READING_KEYS, as_number, as_time_unit, validate
from lotwise.case.tables.items import OWN
from lotwise.errors import InputError, Problems, did_you_mean
from lotwise.files.implied import DAYS
from lotwise.files.numbers import quote, readings
from lotwise.files.table import header_key
from lotwise.modelling.declarations import Input
from lotwise.modelling.modelfile import ModelFile, load_model, shipped_models
from lotwise.text import listed

_LEAST_ORDER = (
    "moq, min|minimum order, min|minimum order qty|size, Mindestbestellmenge, "
    "minimum commande, pedido|lote mínimo"
)
MEASURED = ("demand", "demand_sd")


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


@dataclass(frozen=True, eq=False)
class Fit:
    """The columns that a book has for one model."""

    book: Book
    model: ModelFile
    settings: Mapping[str, Any]

    @cached_property
    def headings(self) -> list[Heading]:
        joined = (heading for join in self.book.joins for heading in join.headings)
        return [*self.book.items.headings, *joined]

    @cached_property
    def chosen(self) -> dict[str, Match]:
        """The columns that the user has named, as in --set demand=Sales."""
        found = {}
        for name, value in self.settings.items():
            if name in ("item", *self.model.inputs) and isinstance(value, str):
                named = [h for h in self.headings if h.header == value.strip()]
                named += [h for h in self.headings if h.key == header_key(value)]
                if named and not readings(value):
                    found[name] = Match(name, (named[0],), EXACT)
        return found

    @cached_property
    def names(self) -> Match | None:
        sheet = self.book.items
        if "item" in self.chosen or not sheet.names:
            return self.chosen.get("item")
        return sheet.names if sheet.log else with_rivals(sheet.names, sheet.headings)

    @cached_property
    def sales(self) -> Log | Across | None:
        """The history that gives demand, unless a column of the items surely does."""
        log, book = self.book.log, self.book
        if "demand" not in self.model.inputs or "demand" in self.settings:
            return None
        if log and log is book.items.log:
            return None if repeats_a_rate(log) else log
        column = self._match(()).get("demand")
        if column and column.settled:
            return None
        sheets = [book.items, *(join.sheet for join in book.joins)]
        return log or find_across([series for sheet in sheets for series in sheet.series])

    @cached_property
    def listed(self) -> list[Listed]:
        found = {listed.declared.name: listed for listed in reversed(self.book.listed)}
        return [found[name] for name in self.model.tables if name in found]

    @cached_property
    def matches(self) -> dict[str, Match]:
        found = self._match(self.sales.headings if self.sales else (), bool(self.sales))
        return {**({"item": self.names} if self.names else {}), **found, **self.chosen}

    def _match(self, taken: tuple[Heading, ...], measured: bool = False) -> dict[str, Match]:
        sheets = [self.book.items, *(join.sheet for join in self.book.joins)]
        busy = {h for sheet in sheets for series in sheet.series for h in series.headings}
        busy |= {*taken, *(match.heading for match in self.chosen.values())}
        busy |= {self.names.heading} if self.names else set()
        for steps in self.listed:  # a price among the steps is no list price
            if self.names and steps.starts_for(self.names.heading):
                busy |= set(steps.columns.values())
        free = [h for h in self.headings if h not in busy and h.key not in self.settings]
        return match_headers(free, self.model, {*self.settings, *MEASURED * measured})


class Writer:
    def __init__(self, fit: Fit, draft: Draft) -> None:
        self.fit, self.draft, self.model, self.book = fit, draft, fit.model, fit.book
        self.own = fit.book.items
        self.matches = dict(fit.matches)
        self.numbers = {k: v for k, v in fit.settings.items() if k not in fit.chosen}
        self.given = {*fit.settings, *(name for name, m in self.matches.items() if m.used)}
        self.given |= set(MEASURED) if fit.sales else set()
        for steps in fit.listed:
            if fit.names and steps.starts_for(fit.names.heading):
                self.given |= steps.columns.keys() & self.model.inputs.keys()
        self.results = self._find_results()
        self.of_results = {heading for found in self.results.values() for heading in found}
        self.used: set[Heading] = set()
        self._ask_for_driver()
        self.joins = self._joins_in_use()
        self.headings = [*self.own.headings, *(h for join in self.joins for h in join.headings)]

    def write(self, copies: Mapping[str, Path]) -> Plan:
        draft, sales = self.draft, self.fit.sales
        draft.names |= {heading.key for heading in self.headings}
        for match in self.matches.values():
            self._add_match(match)
        self._add_joins()
        for steps in self.fit.listed:
            add_listed(draft, steps)
        if isinstance(sales, Log):
            add_log(draft, sales, self.own.table)
        elif sales:
            add_across(draft, sales, {h: self._written(h) for h in sales.headings})
        elif log := self.book.log:
            draft.tell(f"The sales by date in {log.table.source} are not used as a history.")
        blanks = lacking(self.model, self.given)
        self._add_units(blanks)
        self._add_settings()
        self._add_blanks(blanks)
        self._add_floor()
        problems = self._try_with_today(copies)
        inputs = self.model.inputs.values()
        off = [entry for entry in inputs if entry.capacity_of and entry.name not in self.given]
        self._add_examples(off, {*self.given, *blanks})
        add_choices(draft, {*self.given, *blanks})
        claimed = {*self._claimed(), *self.used}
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

    def _claimed(self) -> set[Heading]:
        found = {heading for match in self.matches.values() for heading in match.headings[:1]}
        found |= {heading for listed in self.fit.listed for heading in listed.columns.values()}
        return found | set(self.fit.sales.headings if self.fit.sales else ())

    def _ask_for_driver(self) -> None:
        """Items differ in their demand, so a column is likelier meant than one number for all."""
        driver, claimed = driver_of(self.model), {*self._claimed(), *self.of_results}
        free = [h for h in self.own.headings if h.is_numeric and not (h in claimed or h.says(ALL))]
        free = [h for h in free if not (h.is_money or h.implied.percent or h.mentions(MONEY))]
        if driver and driver.name not in self.given and free:
            doubt = f"no header says which column holds {driver.name}"
            self.matches[driver.name] = Match(driver.name, tuple(free), NEAR, doubt)
            self.given.add(driver.name)

    def _find_results(self) -> dict[str, list[Heading]]:
        """The columns that give today's value of a result, or its floor."""
        claimed = self._claimed()
        free = [h for h in self.fit.headings if h.is_numeric and h not in claimed]
        free = [heading for heading in free if not heading.implied.time_unit]
        found = {
            name: [heading for heading in free if heading.says(result.headers, spare_words(result))]
            for name, result in self.model.results.items()
            if result.floor_without or not self.own.log
        }
        return {name: headings for name, headings in found.items() if headings}

    def _joins_in_use(self) -> list[Join]:
        """Those that give an input or lead to one, and each lookup that a rule may want."""
        used = {h.table for match in self.matches.values() if match.used for h in match.headings}
        used |= {
            h.table
            for h in (*self.of_results, *(self.fit.sales.headings if self.fit.sales else ()))
        }
        joins: list[Join] = []
        for join in reversed(self.book.joins):
            lookup = join.is_complete and not join.ours.is_unique and not join.sheet.gives
            if join.sheet.table in used or lookup:
                joins.insert(0, join)
                used.add(join.ours.table)
        return joins

    def _written(self, heading: Heading) -> str:
        """Its header, after the name of its table if another table has the like."""
        tables = {
            h.table for h in self.headings if header_key(h.header) == header_key(heading.header)
        }
        if len(tables - {heading.table}) == 0:
            return heading.header
        owner = next((join.name for join in self.joins if join.sheet.table is heading.table), OWN)
        return f"{owner}.{heading.header}"

    def _add_match(self, match: Match) -> None:
        name, header, draft = match.name, self._written(match.heading), self.draft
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
            section, ours = f"tables.{join.name}", self._written(join.ours)
            self.draft.add(section, "sheet", join.sheet.table.sheet)
            alike = ours == join.theirs.header
            self.draft.add(section, "on", ours if alike else {ours: join.theirs.header})
            sheet = quote(str(join.sheet.table.sheet))
            self.draft.tell(f"The sheet {sheet} joins the items on {either([join.ours])}.")
        read = [*(join.sheet.table for join in self.joins), self.book.log and self.book.log.table]
        read += [listed.item.table for listed in self.fit.listed]
        if idle := [quote(str(s.table.sheet)) for s in self.book.others if s.table not in read]:
            self.draft.tell(
                f"Nothing is read from the sheet{'s' * (len(idle) > 1)} {listed(idle)}."
            )

    def _add_units(self, blanks: list[str]) -> None:
        sales, row_unit = self.fit.sales, None
        if (names := self.matches.get("item")) and (names.doubt or len(names.headings) == 1):
            rows = "columns" if sales else ""
            if sales and sales is self.own.log:
                rows = "sales"
            elif self.own.listed in self.fit.listed:
                rows = "steps"
            row_unit = add_combine(self.draft, self.own.headings, self.matches, rows)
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
            row_unit,
            time_hint(self.own.headings),
        )
        units.add()
        for name, reads in units.reads.items():
            if match := self.matches.get(name):
                remark = ", ".join(filter(None, [*reads, match.remark]))
                self.matches[name] = replace(match, remark=remark)

    def _add_settings(self) -> None:
        draft, model, problems = self.draft, self.model, Problems()
        for name, value in self.numbers.items():
            with problems.collect(f"--set {name}"):
                if name in model.options:
                    if value not in model.options[name]:
                        raise InputError(f"needs {draft.remark('options', name)}.")
                    draft.add("options", name, value, draft.remark("options", name))
                elif column := next((h for h in self.headings if h.key == name), None):
                    raise InputError(f"{column.table.source} has a column for this.")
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
        words, driver = self.draft.remark("parameters", name), driver_of(self.model)
        column = self.matches.get(driver.name) if driver else None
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

    def _add_floor(self) -> None:
        """Where nothing makes running out cost anything, the best plan holds no stock for it."""
        floors = {name: e for name, e in self.model.results.items() if e.floor_without}
        for name in filter(self.results.__contains__, floors):
            heading, floor = self.results[name][0], f"least_{name}"
            figures, names = heading.figures, self.matches.get("item")
            repeats = (
                names and names.heading.table is heading.table and varies(heading, names.heading)
            )
            if (
                len(figures)
                and not repeats
                and (figures.max() < 1 or 50 <= figures.min() <= figures.max() < 100)
            ):
                self.draft.add("columns", floor, self._written(heading))
                if figures.max() > 1:
                    self.draft.add("derived", floor, f"{floor} / 100")
                self.draft.add("limits", f"keep_{name}", f"{name} >= {floor}")
                self.draft.tell(f"Each item's {name} is held to {either([heading])}.")
                self.used.add(heading)
        name = next(
            (n for n in reversed(floors) if self.given.isdisjoint(floors[n].floor_without)), None
        )
        if name and not self.draft.trial.get("limits"):
            costs = " or ".join(floors[name].floor_without)
            advice = f"the {floors[name].unit} with no shortage, as in 0.95; or give {costs}, and "
            self.draft.ask(
                "parameters", f"least_{name}", 0.95, advice + f"delete it and keep_{name}"
            )
            self.draft.add("limits", f"keep_{name}", f"{name} >= least_{name}")

    def _try_with_today(self, files: Mapping[str, Path]) -> tuple[str, ...]:
        """The problems of the case. `[current]` is on only if its columns give a whole plan."""
        today = {
            n: found for n, found in self.results.items() if not self.model.results[n].floor_without
        }
        if "quantity" not in today:
            return try_case(self.draft.trial, files)[0]
        current = {name: self._written(found[0]) for name, found in today.items()}
        cause = next(filter(None, map(self._against_today, today.values())), "")
        if not cause:
            problems, cause = try_case({**self.draft.trial, "current": current}, files)
        if cause:
            problems = try_case(self.draft.trial, files)[0]
        for name, header in current.items():
            self.draft.add("current", name, header, on=not cause)
        if cause:
            self.draft.tell(f"[current] is left off: {cause}")
        else:
            self.draft.tell(f"Today's plan is in {listed(list(map(quote, current.values())))}.")
            self.used |= {found[0] for found in today.values()}
        return problems

    def _against_today(self, headings: list[Heading]) -> str:
        heading, names, driver = headings[0], self.matches.get("item"), driver_of(self.model)
        demand = self.matches.get(driver.name) if driver else None
        lacks = np.isnan(heading.values)
        lacks |= (heading.values <= 0) & (headings == self.results["quantity"])
        if demand and demand.heading.table is heading.table:
            lacks &= demand.heading.values != 0
        if len(headings) > 1:
            return f"{either(headings)} may be today's."
        if lacks.any():
            return f"{heading.table.place(int(lacks.argmax()), heading.key)} has no quantity."
        if heading.implied.scale != 1 or heading.is_money:
            return f"{either([heading])} is not in units."
        if names and names.heading.table is heading.table and varies(heading, names.heading):
            return f"{either([heading])} differs between an item's rows."
        return ""

    def _size(self, match: Match) -> float:
        """About what moves a column's figures to whole units in the period."""
        found, period = match.heading.implied, self.draft.period
        return found.scale * (
            DAYS[period] / DAYS[found.time_unit] if period and found.time_unit else 1
        )

    def _add_examples(self, off: list[Input], given: set[str]) -> None:
        """With no plan to go by, the examples take their size from a period's demand."""
        draft, model, driver = self.draft, self.model, driver_of(self.model)
        total, rows = 1e6, np.arange(len(self.own.table))
        match = self.matches.get(driver.name) if driver else None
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
        names, claimed = self.matches.get("item"), self._claimed()
        item = (
            names.heading.coded[1][names.heading.coded[0][rows[0]]] if names and len(rows) else None
        )
        free = [h for h in self.headings if h not in claimed and h.key.isidentifier()]
        free = [heading for heading in free if self._written(heading) == heading.header]
        groups = (
            h for h in free if h.table is self.own.table and not (h.is_numeric or h.is_unique)
        )
        whole = (
            h for h in groups if "" not in h.coded[1] and not (names and varies(h, names.heading))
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
