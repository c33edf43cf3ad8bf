"""What the headers say against the way that a case uses their columns: time, scale and percent."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from lotwise.case.columns import Columns
from lotwise.case.columns.bound import Limit
from lotwise.case.given.period import Period
from lotwise.files.implied import DAYS, Implied
from lotwise.files.numbers import quote
from lotwise.modelling.declarations import Input, Result
from lotwise.rules.tree import Expr
from lotwise.text import listed


@dataclass(frozen=True)
class Timed:
    """A figure of the model that holds time."""

    name: str
    key: str | None
    power: float
    says: str | None
    """The unit in its header."""
    listed_as: str | None
    """Its unit in `[time_units]`."""

    def words(self, unit: str | None) -> str:
        return f"in {unit}s" if self.power > 0 else f"per {unit}"


def check_headers(
    columns: Columns, inputs: Collection[str], in_rules: Collection[str], current: Mapping[str, str]
) -> None:
    """`inputs` are those that the model uses. `current` maps a result to the key of its column."""
    model, time = columns.source.model, columns.time
    timed = []
    for name in dict.fromkeys([*inputs, *in_rules]):
        if name in columns.broken or not columns.knows(name):
            continue
        entry, (key, scaled, holder) = model.inputs.get(name), _column_behind(columns, name)
        if key and not scaled:
            _note_scale(columns, name, key)
        if entry and entry.is_money:
            _refuse_percent(columns, entry, None if scaled else key)
        if entry and entry.time_power:
            timed.append(_timed(columns, entry, key, time.entry(holder)))
        elif key and entry and not entry.text:
            _doubt_time(columns, entry, key)
        elif key and not entry:
            _note_own_unit(columns, name, key, holder)
    for name, key in current.items():
        _note_scale(columns, name, key, "current")
        if (result := model.results.get(name)) and result.time_power:
            listing = name if name in time.given else time.by_key.get(key)
            timed.append(_timed(columns, result, key, listing))
    if time.period:
        _against_period(columns, timed, time.period)
    elif not ({"period", "time_units"} & columns.broken):
        _against_each_other(columns, timed)


def _column_behind(columns: Columns, name: str) -> tuple[str | None, bool, str]:
    """The column that a name reads, if no formula can have changed its unit of time.

    Also whether a formula scales it, and the name on the way that `[time_units]` lists.
    """
    scaled, holder, seen = False, name, set()
    while name in columns.derived and name not in seen:
        seen.add(name)
        formula = columns.derived[name]
        if not _only_scales(formula):
            return None, True, holder
        scaled, name = scaled or formula.op != "name", formula.names()[0]
        holder = holder if columns.time.entry(holder) else name
    return None if name in columns.parameters else columns.key(name), scaled, holder


def _only_scales(formula: Expr) -> bool:
    """Whether this is one name, times or over powers of ten."""
    nodes = list(formula.walk())
    numbers = [node.value for node in nodes if node.op == "number"]
    return (
        [node.op for node in nodes if node.op not in ("*", "/", "number")] == ["name"]
        and all(node.args[1].op == "number" for node in nodes if node.op == "/")
        and all(value > 0 and math.log10(value).is_integer() for value in numbers)
    )


def _timed(columns: Columns, entry: Input | Result, key: str | None, listing: str | None) -> Timed:
    found = columns.table.implied(key) if key else Implied()
    if key and found.odd_span and not listing and entry.name not in columns.derived:
        columns.notes.append(
            f"{columns.table.column_place(key)}: the header speaks of a stretch of time that is "
            f"not one day, week, month, quarter or year. {entry.name} is taken to be "
            f"{Period(columns.time.period).words(entry.unit)}; if it is not, convert it under "
            "[derived]."
        )
    says = found.time_unit
    listed_as = columns.time.unit(listing) if listing else None
    return Timed(entry.name, key, entry.time_power, says, listed_as)


def _note_scale(columns: Columns, name: str, key: str, section: str = "") -> None:
    if (scale := columns.table.implied(key).scale) == 1:
        return
    fix = f'write under [derived]: {name} = "{scale:.15g} * {name}"'
    if section:
        fix = f'write under [derived]: today = "{scale:.15g} * {key}", and name that in [{section}]'
    columns.notes.append(
        f"{columns.table.column_place(key)}: the header says that 1 stands for {scale:,.15g}, "
        f"and the figures are used as typed. To scale them, {fix}."
    )


def _refuse_percent(columns: Columns, entry: Input, key: str | None) -> None:
    name, source = entry.name, columns.source
    share = source.model.share_for(name)
    if name in columns.parameters and name in source.percents:
        place = source.place("parameters", name)
        fix = f"Write {share} = {columns.parameters[name]:g} in its place." if share else ""
    elif key and columns.table.implied(key).percent:
        place, header = columns.table.column_place(key), columns.table.headers[key]
        values = columns.table.parse(key, dash=np.nan)[0]
        bare = " / 100" * bool((values > 1).any())
        if share:
            instead = f", in place of the line for {name}" * (name in source.file.columns)
            fix = f'Write under [columns]{instead}: {share} = "{header}"'
            fix += f', and under [derived]: {share} = "{share}{bare}".' if bare else "."
        else:
            fix = ""
            if columns.knows("unit_cost") and name != "unit_cost":
                fix = "If it is a share of the unit's cost, write under [derived]: "
                fix += f'{name} = "unit_cost * {name}{bare}".'
    else:
        return
    columns.problems.add(
        f"{place}: this is a percentage, and {name} is {entry.unit}. "
        + (fix or "Give it as an amount, or work that out under [derived].")
    )


def _doubt_time(columns: Columns, entry: Input, key: str) -> None:
    """For an input that holds no time, such as a safety stock that is given in days."""
    table, name = columns.table, entry.name
    unit = table.implied(key).time_unit
    if unit and entry.unit and any(e.time_power for e in columns.source.model.inputs.values()):
        message = (
            f"{table.column_place(key)}: this names a {unit}, and {name} is {entry.unit}. "
            "If that is not what it holds, work it out under [derived]."
        )
        if table.is_numeric(key):
            columns.notes.append(message)
        else:  # the cells themselves say so
            columns.problems.add(message)


def _note_own_unit(columns: Columns, name: str, key: str, holder: str) -> None:
    """A rule may do its own converting, so the user's own columns never stop a case."""
    time, says = columns.time, columns.table.implied(key).time_unit
    if time.period and says not in (None, time.period) and not time.entry(holder):
        columns.notes.append(
            f"{columns.table.column_place(key)}: the header names a {says}, and the period is a "
            f"{time.period}. Rules use it as typed. To convert it, write under [time_units]: "
            f'{name} = "{says}" for a figure per {says}, or "{says}s" for a length of time.'
        )


def _against_period(columns: Columns, timed: list[Timed], period: str) -> None:
    for one in timed:
        if not one.key or one.says in (None, one.listed_as or period):
            continue
        start = f"{columns.table.column_place(one.key)}: the header says {one.words(one.says)}"
        if one.listed_as:
            columns.notes.append(
                f"{start}, but it is taken {one.words(one.listed_as)}, as [time_units] says."
            )
        elif one.name not in columns.broken:
            columns.problems.add(
                f"{start}, and the period is a {period}. "
                f'Write under [time_units]: {one.name} = "{one.says}".'
            )


def _against_each_other(columns: Columns, timed: list[Timed]) -> None:
    table, stated = columns.table, [one for one in timed if one.says]
    units = sorted({str(one.says) for one in stated}, key=DAYS.__getitem__)

    def lines(period: str) -> str:
        moved = " and ".join(f'{one.name} = "{one.says}"' for one in stated if one.says != period)
        top = f'period = "{period}" at the top of {columns.source.label}'
        return f"{top}, and under [time_units]: {moved}"

    said = listed([f"{quote(table.headers[str(o.key)])} is {o.words(o.says)}" for o in stated])
    if len(units) > 1:
        columns.problems.add(
            f"{table.source}: the headers mix units of time: {said}. Write {lines(units[-1])}."
        )
    # Rates that name no unit are yearly by custom, so only another unit is in doubt.
    elif units and units != ["year"]:
        silent = [one.name for one in timed if not one.says and one.name not in columns.derived]
        if silent:
            columns.notes.append(
                f"{table.source}: {said}, so the period is a {units[0]}, for {listed(silent)} too. "
                f"If {'that is' if len(silent) == 1 else 'those are'} per year, write "
                f'{lines("year")}. If not, write period = "{units[0]}".'
            )


def check_rates_against_durations(columns: Columns, limits: Collection[Limit]) -> None:
    """In `cycle_time <= max_age`, a unit of "day" for max_age was meant as "days"."""
    time, results = columns.time, columns.source.model.results
    for limit in limits:
        decision, name = results.get(limit.used.name), limit.capacity.name
        if decision and name and time.factor(name) != 1 and name not in time.model.inputs:
            wanted = decision.time_power
            if wanted * time.power(name) < 0:
                unit = str(time.unit(name))
                columns.problems.add(
                    f"{columns.source.place('time_units', str(time.entry(name)))}: the limit "
                    f"{limit.name} holds {decision.name} against {name}, so that is "
                    + (
                        f'a length of time. Write "{unit}s": '
                        if wanted > 0
                        else f'a rate. Write "{unit}": '
                    )
                    + f'"{unit}" means per {unit}, and "{unit}s" a number of {unit}s.'
                )
