"""A checked case: a model, its data, and the user's limits and costs."""

import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import pyomo.core as pyo

from lotwise.case.columns import Columns
from lotwise.case.columns.bound import Amount, Choice, Limit
from lotwise.case.columns.current import read_current
from lotwise.case.columns.doubts import check_headers, check_rates_against_durations
from lotwise.case.columns.inputs import resolve_inputs, resolve_options
from lotwise.case.columns.limits import Binder
from lotwise.case.columns.listings import bind_listing
from lotwise.case.columns.maths import Maths
from lotwise.case.columns.model_doubts import model_notes
from lotwise.case.columns.unused import check_names
from lotwise.case.given.schema import ChoiceEntry, CostEntry, LimitEntry, ObjectiveEntry
from lotwise.case.given.source import Limits, Source, read_source
from lotwise.case.model.build import build_model, made_by_extend, own_limits, per_item_components
from lotwise.case.model.lowered import LoweredCase
from lotwise.case.statement import Statement, completed
from lotwise.errors import InputError, InputNote, Problems, did_you_mean
from lotwise.log import stage
from lotwise.modelling.declarations import Result
from lotwise.rules.tree import FUNCTIONS


@dataclass(frozen=True, eq=False, repr=False)
class Case(LoweredCase):
    """What `load` returns. Its data and rules are the fields of `CheckedCase`."""

    def build(self) -> pyo.ConcreteModel:
        """The case as a plain Pyomo model, with each limit and cost as a named component."""
        return build_model(self)

    def change(
        self,
        *,
        set: Mapping[str, Any] | None = None,
        limits: Limits | None = None,
        drop: Iterable[str] = (),
        scale: Mapping[str, float] | None = None,
        set_by: str = "--set",
        measures: Limits | None = None,
        objective: str | Mapping[str, str] | None = None,
    ) -> "Case":
        """A changed copy, checked anew. `scale` multiplies parameters or whole columns.

        A value is set in the unit that `[time_units]` gives its name. Messages put `set_by`
        before that name.
        """
        problems = Problems()
        source = self.source.changed(
            problems, set, limits, drop, scale, set_by, measures, objective
        )
        return _bind(self.name, source, problems)

    def variant(self, name: str) -> "Case":
        """The case with `[variants.NAME]` laid over it. Other changes to this case are kept."""
        problems = Problems()
        return _bind(self.name, self.source.with_variant(name, problems), problems)


@stage("load")
def load(
    case: Any,
    *,
    items: Any = None,
    tables: Mapping[str, Any] | None = None,
    history: Any = None,
    set: Mapping[str, Any] | None = None,
    limits: Limits | None = None,
    drop: Iterable[str] = (),
    measures: Limits | None = None,
    objective: str | Mapping[str, str] | None = None,
    variant: str | None = None,
) -> Case:
    """Read and check a case: a file, a folder, a shipped name, or a dict of the file's keys.

    `items`, `history` and each of `tables` (a path or a DataFrame) replace the case's files.
    `variant` names one of its `[variants]`.
    Raises `InputError` with every problem found, and warns with `InputNote` of anything skipped
    or suspect.
    """
    problems = Problems()
    given = {f"tables.{name}": table for name, table in (tables or {}).items()}
    given |= {"items": items, "history": history}
    given = {place: table for place, table in given.items() if table is not None}
    source, settings = read_source(case, given, set or {}, problems, variant)
    name = "case" if isinstance(case, Mapping) else str(case)
    source = source.changed(
        problems, settings, limits, drop, measures=measures, objective=objective
    )
    loaded = _bind(name, source, problems)
    for note in loaded.notes:
        warnings.warn(note, InputNote, stacklevel=2)
    return loaded


def as_case(case: Any) -> Case:
    return case if isinstance(case, Case) else load(case)


def _bind(name: str, source: Source, problems: Problems) -> Case:
    columns = Columns(source, problems)
    entries = {**source.file.limits, **source.added}
    switched_off = {*entries, *source.dropped}
    with problems.collect():
        _ = columns.items
    inputs = resolve_inputs(columns, switched_off)
    active = inputs.active
    tables = {
        listing.declared.name: bind_listing(listing, columns, inputs.columns).only(active)
        for listing in source.table.listings
    }
    case = Case(
        name,
        source,
        columns.items,
        active,
        {name: values[active] for name, values in inputs.columns.items()},
        inputs.capacities,
        resolve_options(columns),
        frozenset(switched_off),
        tables=tables,
        maths=Maths(
            inputs={n: expr for n, expr in columns.replaced.items() if n in source.model.inputs}
        ),
    )
    bare = case

    @cache
    def sample() -> Any:
        if problems.found:  # The model file may not be able to build on this data.
            raise InputError(())
        return bare.own_sample()

    results = _results(case, columns)
    results |= {name: Result(name, idle=None) for name in source.file.decisions}
    from_extend = _from_extend(case, columns, results)
    results |= {name: Result(name, idle=None) for name in from_extend}
    binder = Binder(
        columns,
        results,
        active,
        lambda name: name in from_extend or sample().component(name).ctype is pyo.Var,
    )
    statement = Statement(columns, binder, sample)
    limits: list[Limit] = []
    costs: list[Amount] = [*statement.terms]
    choices: list[Choice] = []
    measures: list[Amount] = []
    goal = None
    for label in columns.derived.keys() - binder.macros.keys():
        with problems.collect():
            columns.numbers(label)
    for section, label, entry in source.rules():
        with problems.collect(place := source.place(section, label)):
            match entry:
                case ObjectiveEntry():
                    goal = binder.objective(entry, place)
                case LimitEntry():
                    limits += binder.limits(label, entry, place)
                case ChoiceEntry():
                    choices += binder.choices(label, entry, place)
                case CostEntry() if section == "costs":
                    costs.append(binder.cost(label, entry, place))
                case CostEntry() if section == "revenues":
                    if label in (*source.file.costs, *statement.maths.terms):
                        raise InputError("a cost has this name too. Choose another.")
                    costs.append(replace(binder.cost(label, entry, place), earned=True))
                case CostEntry():
                    measures += binder.measures(label, entry, place)
    shown = statement.columns_of_plan()
    columns.notes += statement.note_shared_names(costs)
    check_names(columns, results, [limit.name for limit in limits], shown)
    # In its own formula, a replaced input is the figure that the case gives, which may have a unit.
    given = {name for name, formula in columns.replaced.items() if name in formula.names()}
    columns.time.check({*results, *binder.macros.keys() - given})
    current, current_keys = read_current(
        columns, {**results, **{n: Result(n) for n in shown}}, active
    )
    binder.used |= dict.fromkeys(_read_by_extend(columns, results))
    in_use = [*inputs.columns, *inputs.capacities]
    with problems.collect():
        check_headers(
            columns,
            [n for n in in_use if n not in inputs.idle_parts or n in binder.used],
            binder.used,
            current_keys,
        )
        check_rates_against_durations(columns, limits)
    problems.raise_any()
    statement.check_use([*limits, *costs, *choices, *filter(None, [goal])])
    problems.raise_any()

    if idle := int((~active).sum()):
        have = "item has" if idle == 1 else "items have"
        columns.notes.append(
            f"{idle:,} {have} no demand: listed with 0, and left out of the model."
        )
    shared = [label for label in binder.used if columns.is_scalar(label)]
    varying = [label for label in binder.used if label not in shared]
    enforced: list[Amount | Limit | Choice] = [*limits, *costs, *choices, *filter(None, [goal])]
    named = {name for rule in enforced for expr in rule.exprs for name in expr.names()}
    named |= {
        n
        for e in (*statement.maths.inputs.values(), *statement.maths.results.values())
        for n in e.names()
    }
    named |= source.extend.words if source.extend else set()
    case = replace(
        case,
        columns={**{label: columns.numbers(label)[active] for label in varying}, **case.columns},
        scalars={label: float(columns.numbers(label)[0]) for label in shared},
        results=results,
        ruled=frozenset(results.keys() & named),
        limits=tuple(limits),
        costs=tuple(costs),
        goal=goal,
        choices=tuple(choices),
        measures=tuple(measures),
        maths=statement.maths,
        from_extend=from_extend,
        picked={
            (node.name, node.value): (
                0.0 if node.name in results else columns.numbers(node.name)[row]
            )
            for rule in (*enforced, *measures, *shown.values())
            for expr in rule.exprs
            for node in expr.walk()
            if node.op == "item" and not active[row := columns.position(node.value)]
        },
        notes=tuple(dict.fromkeys([*source.table.notes, *columns.notes])),
        current={"item": columns.items, **current} if current else None,
    )
    case = completed(case, statement.limits, shown)
    _check_dropped(case, problems)
    problems.raise_any()
    case = case.keeping_algebra(notes=(*case.notes, *model_notes(case, columns)))
    _ = case.lowered  # for its errors
    return case


def _read_by_extend(columns: Columns, results: Mapping[str, Result]) -> list[str]:
    """The numbers that the script is seen to read, for reports to list and sweeps to vary."""
    script, inputs = columns.source.extend, columns.source.model.inputs
    trial = Columns(columns.source, Problems())
    names = []
    for name in script.attributes_read if script else ():
        with suppress(InputError):  # `extend` gets the error, if the name is indeed the model's
            wanted = name not in (*results, *inputs) and trial.knows(name)
            if wanted and not trial.is_text(name):
                trial.problems = Problems()
                trial.numbers(name)
                trial.problems.raise_any()
                names.append(name)
    return names


def _results(case: Case, columns: Columns) -> dict[str, Result]:
    if (declared := case.model.results) or case.model.is_empty:
        present = {*case.columns, *columns.replaced, *columns.broken, None}
        return {name: entry for name, entry in declared.items() if entry.only_with in present}
    columns.problems.raise_any()
    model = case.model.build(case.data(slice(0, 100)))
    found = (part.name for part in per_item_components(model))
    return {
        name: Result(name)
        for name in found
        if name not in columns.replaced or name not in case.model.inputs
    }


def _from_extend(case: Case, columns: Columns, results: Mapping[str, Result]) -> tuple[str, ...]:
    """What the script adds for each item, if the case's formulas name any of it."""
    source = case.source
    if not source.extend or columns.problems.found or not len(case.items):
        return ()
    named = {word for text in source.formulas for word in re.findall(r"\w+", text)}
    wanted = {n for n in named & source.extend.words if n not in results and not columns.knows(n)}
    wanted -= {*FUNCTIONS, "sum", "min", "max", "abs", "if", "else", "and", "or", "not", "in"}
    if not any(name.isidentifier() for name in wanted):
        return ()
    with suppress(
        InputError
    ):  # The script may need the rules' parts, and then they cannot use its.
        return tuple(
            n
            for n in made_by_extend(replace(case, maths=Maths()))
            if n in wanted or n in source.file.choices
        )
    return ()


def _check_dropped(case: Case, problems: Problems) -> None:
    source = case.source
    known = [*source.rule_names, *source.file.parameters]
    known += ["current"] if source.file.current else []
    known += [
        name
        for name in source.dropped_inputs
        if name in {*source.file.columns, *source.file.derived, *source.table.headers}
    ]
    known += [entry.capacity_of for entry in case.model.inputs.values() if entry.capacity_of]
    if not set(source.dropped) <= set(known):
        known += own_limits(case)
    for name in source.dropped:
        if name not in known:
            problems.add(f"--drop {name}: the case has no such limit.{did_you_mean(name, known)}")
