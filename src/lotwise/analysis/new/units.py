"""`period`, `[time_units]` and `[derived]` for a new case: what a column's figures stand for."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lotwise.analysis.new.draft import Draft
from lotwise.analysis.new.headers import Match, amount_for, driver_of, inputs_of
from lotwise.analysis.new.headings import Heading, either
from lotwise.analysis.new.repeats import Covered
from lotwise.analysis.new.spans import SPANS
from lotwise.files.dates import MONTHS
from lotwise.files.implied import DAYS, Implied, dissect, fold, implied
from lotwise.files.numbers import quote
from lotwise.modelling.declarations import Input

_TOTALS = (
    "sold, sales, consumed, used, issued, vendue, consommée, vendida, consumida, ventas, vendas"
)
YEARLY_SHARE = (0.05, 0.6)  # of its value, what holding a unit can cost in a year and in no less


@dataclass
class Units:
    draft: Draft
    matches: Mapping[str, Match]
    """The columns in use, of inputs alone."""
    typed: Collection[str]
    """The inputs that the user gives as numbers."""
    given: Mapping[str, str]
    """`period` and each `time_units.NAME` that the user has set."""
    counted: Sequence[Heading] = ()
    """The columns of a history."""
    covered: Covered | None = None
    hint: str = ""
    """Words elsewhere on the sheet that name a unit of time."""
    reads: dict[str, list[str]] = field(default_factory=dict)
    """For each input, how its figures are read."""
    open_period: bool = False

    def __post_init__(self) -> None:
        self.inputs = inputs_of(self.draft.model)
        self.driver = driver_of(self.draft.model)

    def add(self) -> None:
        timed = [name for name in (*self.matches, *self.typed) if self.inputs[name].time_power]
        says = {name: self._says(name) for name in timed}
        period, meant = self._period(says), self.draft.model.period_means
        if meant and "period" not in self.given:
            period = period if self.counted or any(says.values()) else None
            if period:
                self.draft.ask("", "period", period, f"how long {meant} is: {SPANS}")
                self.open_period = True
        elif period:
            self.draft.add("", "period", period, "results are per this unit of time")
        else:
            self.draft.add("", "period", "year", "the unit of time of every rate", on=False)
        self.draft.period = period
        for name, match in self.matches.items():
            if not self.inputs[name].text:
                self._add_formula(self.inputs[name], match.headings, period)
        if self.counted and (scale := self.counted[0].implied.scale) != 1:
            for name in {"demand", "demand_sd"} & self.inputs.keys():
                self.draft.add("derived", name, f"{scale:.15g} * {name}", "as the header says")
            self.draft.tell(f"Sales are multiplied by {scale:,.15g}, as their header says.")
        for name, unit in says.items() if period else ():
            self._add_unit(self.inputs[name], unit, str(period), says)

    def _says(self, name: str) -> str | None:
        if unit := self.given.get(f"time_units.{name}"):
            return unit.removesuffix("s")
        if name not in self.matches:
            return None
        if self._is_odd(name):
            return None
        units = {_unit_of(h, self.inputs[name]) for h in self.matches[name].headings}
        unit = units.pop() if len(units) == 1 else None
        rows = self.covered if self.inputs[name] is self.driver else None
        return unit or (rows.unit if rows else None)

    def _implied(self, name: str) -> Implied:
        """For the combined rows."""
        found, rows = self.matches[name].heading.implied, self.covered
        if rows and rows.unit and rows.count > 1 and self.inputs[name] is self.driver:
            return replace(found, odd_span=True, span_days=rows.count * DAYS[rows.unit])
        return found

    def _is_odd(self, name: str) -> bool:
        return name in self.matches and self._implied(name).odd_span

    def _period(self, says: Mapping[str, str | None]) -> str | None:
        """None where nothing speaks of time, so that all rates are in one unit, the user's."""
        if "period" in self.given or not says:
            return self.given.get("period", "year" if self.counted else None)
        rates = {unit for name, unit in says.items() if self.inputs[name].time_power < 0}
        if len(rates) == 1 and None not in rates and not self.counted:
            return rates.pop()
        driver = self.matches.get(self.driver.name) if self.driver else None
        unsure = self.hint or self.covered or (driver and _is_open(driver))
        durations = any(self.inputs[name].time_power > 0 for name in says)
        spoken = any(says.values()) or any(map(self._is_odd, says)) or self.counted
        return "year" if spoken or durations or unsure else None

    def _add_unit(
        self, entry: Input, unit: str | None, period: str, says: Mapping[str, str | None]
    ) -> None:
        name, length = entry.name, entry.time_power > 0
        if self._is_odd(name) or (name in self.typed and not (unit or length)):
            return
        if unit is None and entry is not self.driver and entry.time_power == -1:
            # By custom, a cost beside a yearly demand is yearly.
            beside = self.driver and says.get(self.driver.name) == "year"
            unit = "year" if beside or self._is_yearly_share(entry) else None
        if unit is None:
            units = [f'"{each}{"s" * length}"' for each in DAYS]
            source = either(self.matches[name].headings[:1]) if name in self.matches else name
            hint = f" ({self.hint})" * bool(self.hint and not length)
            advice = (
                f"is {source} {'in' if length else 'per'} {', '.join(units[:-1])} or {units[-1]}?"
            )
            like = says.get(self.driver.name) if self.driver else None
            self.draft.ask("time_units", name, "day" if length else like or period, advice + hint)
            return
        self.reads.setdefault(name, []).append(f"in {unit}s" if length else f"per {unit}")
        if unit != period or self.open_period:
            self.draft.add("time_units", name, unit + "s" * length)

    def _is_yearly_share(self, entry: Input) -> bool:
        if not amount_for(entry) or not len(figures := self.matches[entry.name].heading.figures):
            return False
        share = np.median(figures) / (100 if figures.min() > 1 else 1)
        return bool(YEARLY_SHARE[0] <= share <= YEARLY_SHARE[1])

    def _add_formula(self, entry: Input, headings: Sequence[Heading], period: str | None) -> None:
        name, found, draft = entry.name, self._implied(entry.name), self.draft
        if len({heading.implied.scale for heading in headings}) > 1:
            advice = (
                f'write "{name}", or "1000 * {name}" if the column that you choose is in thousands'
            )
            return draft.ask("derived", name, name, advice)
        formula, reads = name, self.reads.setdefault(name, [])
        if found.scale != 1:
            formula = f"{found.scale:.15g} * {name}"
            reads.append(f"multiplied by {found.scale:,.15g}")
        elif advice := _doubt_about_scale(entry, headings[0]):
            return draft.ask("derived", name, name, f'{advice}. To use it as typed, write "{name}"')
        if entry.is_share:
            if (whole := _is_in_percent(entry, headings[0])) is None:
                figure = f"{headings[0].figures.max():g}"
                advice = f'write "{name} / 100" if {figure} means {figure}%, or else "{name}"'
                return draft.ask("derived", name, f"{name} / 100", advice)
            formula += " / 100" * whole
            reads += ["a percentage"] * found.percent
        if entry.time_power and found.odd_span and period:
            if not (found.span_days and entry.time_power == -1):
                advice = f"{either(headings[:1])} does not go by calendar days, weeks or months. "
                advice += f"Convert it to {period}s. From working days, five a week, that is "
                return draft.ask("derived", name, name, advice + _from_working_days(entry, period))
            formula += f" * {DAYS[str(period)]:.6g} / {found.span_days:.6g}"
            reads.append(f"for {found.span_days:.4g} days")
        if formula != name:
            draft.add(
                "derived",
                name,
                formula,
                f"{either(headings[:1])} is {', '.join(reads) or 'in percent'}",
            )
        return None


def _from_working_days(entry: Input, period: str | None) -> str:
    days, power = f"{DAYS[str(period)] * 5 / 7:.3g}", entry.time_power
    factor = days if abs(power) == 1 else f"sqrt({days})"
    return quote(f"{entry.name} {'/' if power > 0 else '*'} {factor}")


def _is_open(match: Match) -> bool:
    """Demand is for the user's period, but "Units sold" is for a time that it does not give."""
    numbered = re.search(r"\d", match.heading.key) and match.heading.implied.scale == 1
    return bool(not match.settled or numbered or match.heading.mentions(_TOTALS))


def _unit_of(heading: Heading, entry: Input) -> str | None:
    """A header such as "Demand 2025" is for a year."""
    found = heading.implied
    tokens = re.findall(r"\d+|[^\W\d_]+", fold(heading.header))
    spans = [token for token in tokens if token.isdigit() or token in MONTHS]
    dated = len(spans) == 1 and re.fullmatch(r"20\d\d", spans[0]) and entry.time_power == -1
    return found.time_unit or ("year" if dated and not found.odd_span else None)


def _doubt_about_scale(entry: Input, heading: Heading) -> str:
    table, counted = heading.table, entry.unit.startswith("units")
    for title in table.titles if entry.is_money or counted else ():
        if not title[:1].isdigit() and (scale := implied(title).scale) != 1:
            return f'the title {quote(title)} may call for "{scale:.15g} * {entry.name}"'
    if counted and (letter := re.search(r"(?:\(|\bin )(k|m|mm)(?:\)|$)", fold(heading.header))):
        scale = 1e3 if letter[1] == "k" else 1e6
        return f'{either([heading])} may call for "{scale:.15g} * {entry.name}"'
    for other in (Heading(table, key) for key in table.headers if entry.is_money):
        if other.says("currency, Währung, devise, moneda, moeda") and len(other.labels) > 1:
            return f"{either([other])} differs between rows. Write a formula that converts it"
    return ""


def _is_in_percent(entry: Input, heading: Heading) -> bool | None:
    """Whether 20 stands for 20%; None if the header and the cells leave it open."""
    bare = (heading.values > 0) & ~heading.table.percent_marks(heading.key)
    figures, marked = heading.values[bare], bool((heading.values[~bare] > 0).any())
    if not len(figures):
        return False
    if marked or not heading.implied.percent:
        return False if figures.max() <= 1 else None
    if figures.max() > 1:
        return None if amount_for(entry) and figures.min() < 1 < figures.max() / 5 else True
    yearly = amount_for(entry) and heading.implied.time_unit in (None, "year")
    return False if yearly and YEARLY_SHARE[0] <= np.median(figures) <= YEARLY_SHARE[1] else None


def time_hint(headings: Sequence[Heading]) -> str:
    """Where a title, the sheet's name or a column of words such as "monthly" names a unit."""
    table = headings[0].table
    for text in (*table.titles, table.sheet or ""):
        if implied(text).time_unit not in (None, "year") or implied(text).odd_span:
            return f"the sheet says {quote(text)}"
    for heading in headings:
        cells = [] if heading.is_numeric else table.sample(heading.key, 20)
        found = [dissect(cell) for cell in cells if not any(map(str.isdigit, cell))]
        if found and all(said.time_unit and len(rest.split()) < 3 for said, rest in found):
            if len({said.time_unit for said, _ in found}) > 1:
                return f"{either([heading])} differs between rows, so bring them to one unit first"
            return f"{either([heading])} says {quote(cells[0])}"
    return ""
