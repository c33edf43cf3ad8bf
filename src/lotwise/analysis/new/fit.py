"""Which columns and sheets of the user's file a model would use."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from lotwise.analysis.new.headers import (
    EXACT,
    MONEY,
    NEAR,
    Match,
    driver_of,
    match_headers,
    spare_words,
)
from lotwise.analysis.new.headings import Heading, varies
from lotwise.analysis.new.listings import Listed
from lotwise.analysis.new.names import ALL, with_rivals
from lotwise.analysis.new.sales import Across, Log, find_across, repeats_a_rate
from lotwise.analysis.new.sheets import Book, Join
from lotwise.case.given.tables.items import OWN
from lotwise.files.numbers import readings
from lotwise.files.table import header_key
from lotwise.modelling.modelfile import ModelFile

MEASURED = ("demand", "demand_sd")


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
    def named(self) -> dict[str, Match]:
        """The columns that the user has named, as in --set demand=Sales."""
        found = {}
        for name, value in self.settings.items():
            if name in ("item", *self.model.inputs) and isinstance(value, str):
                alike = [h for h in self.headings if h.header == value.strip()]
                alike += [h for h in self.headings if h.key == header_key(value)]
                if alike and not readings(value):
                    found[name] = Match(name, (alike[0],), EXACT)
        return found

    @cached_property
    def names(self) -> Match | None:
        sheet = self.book.items
        if "item" in self.named or not sheet.names:
            return self.named.get("item")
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
        if column and column.settled and (column.rank == EXACT or column.heading.implied.time_unit):
            return None
        sheets = [book.items, *(join.sheet for join in book.joins)]
        found = log or find_across([series for sheet in sheets for series in sheet.series])
        return None if found and found.doubt and column and column.settled else found

    @cached_property
    def listed(self) -> list[Listed]:
        found = {listed.declared.name: listed for listed in reversed(self.book.listed)}
        return [found[name] for name in self.model.tables if name in found]

    @cached_property
    def matches(self) -> dict[str, Match]:
        found = self._match(self.sales.headings if self.sales else (), bool(self.sales))
        return {**({"item": self.names} if self.names else {}), **found, **self.named}

    def _match(self, taken: tuple[Heading, ...], measured: bool = False) -> dict[str, Match]:
        sheets = [self.book.items, *(join.sheet for join in self.book.joins)]
        busy = {h for sheet in sheets for series in sheet.series for h in series.headings}
        busy |= {*taken, *(match.heading for match in self.named.values())}
        busy |= {self.names.heading} if self.names else set()
        for steps in self.listed:  # a price among the steps is no list price
            if self.names and steps.starts_for(self.names.heading):
                busy |= set(steps.columns.values())
        free = [h for h in self.headings if h not in busy and h.key not in self.settings]
        return match_headers(free, self.model, {*self.settings, *MEASURED * measured})


class Selection:
    """What the case of the chosen model reads."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.model, self.book, self.own = fit, fit.model, fit.book, fit.book.items
        self.matches = dict(fit.matches)
        self.given = {*fit.settings, *(name for name, m in self.matches.items() if m.used)}
        self.given |= set(MEASURED) if fit.sales else set()
        for steps in fit.listed:
            if fit.names and steps.starts_for(fit.names.heading):
                self.given |= steps.columns.keys() & self.model.inputs.keys()
        self.results = self._find_results()
        self.of_results = {heading for found in self.results.values() for heading in found}
        self._ask_for_driver()
        self.joins = self._joins_in_use()
        self.headings = [*self.own.headings, *(h for join in self.joins for h in join.headings)]

    def claimed(self) -> set[Heading]:
        found = {heading for match in self.matches.values() for heading in match.headings[:1]}
        found |= {heading for listed in self.fit.listed for heading in listed.columns.values()}
        return found | set(self.fit.sales.headings if self.fit.sales else ())

    def _ask_for_driver(self) -> None:
        """Items differ in their demand, so a column is likelier meant than one number for all."""
        driver, claimed = driver_of(self.model), {*self.claimed(), *self.of_results}
        free = [h for h in self.own.headings if h.is_numeric and not (h in claimed or h.says(ALL))]
        free = [h for h in free if not (h.is_money or h.implied.percent or h.mentions(MONEY))]
        if driver and driver.name not in self.given and free:
            doubt = f"no header says which column holds {driver.name}"
            self.matches[driver.name] = Match(driver.name, tuple(free), NEAR, doubt)
            self.given.add(driver.name)

    def _find_results(self) -> dict[str, list[Heading]]:
        """The columns that give today's value of a result, or its floor."""
        claimed = self.claimed()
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
            lookup = join.is_complete and not join.ours.is_unique
            lookup &= not any(heading.key in self.fit.settings for heading in join.headings)
            if join.sheet.table in used or lookup:
                joins.insert(0, join)
                used.add(join.ours.table)
        return joins

    def written(self, heading: Heading) -> str:
        """Its header, after the name of its table if another table has the like."""
        tables = {
            h.table for h in self.headings if header_key(h.header) == header_key(heading.header)
        }
        if len(tables - {heading.table}) == 0:
            return heading.header
        owner = next((join.name for join in self.joins if join.sheet.table is heading.table), OWN)
        return f"{owner}.{heading.header}"

    def differs_within_items(self, heading: Heading) -> bool:
        names = self.matches.get("item")
        return bool(
            names and names.heading.table is heading.table and varies(heading, names.heading)
        )

    @property
    def demand(self) -> Match | None:
        driver = driver_of(self.model)
        return self.matches.get(driver.name) if driver else None
