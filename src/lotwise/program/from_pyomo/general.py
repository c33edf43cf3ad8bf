"""The general route: any Pyomo model, walked expression by expression."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.gdp import Disjunct, Disjunction

from lotwise.case.model.build import per_item_components, the_objective
from lotwise.clock import tick
from lotwise.errors import InputError
from lotwise.modelling.hints import hints_of
from lotwise.program.builder import Builder
from lotwise.program.compiled import Compiled, LimitRows, RunawayHint
from lotwise.program.from_pyomo.definitions import stacked_definition
from lotwise.program.from_pyomo.logic import BLOCKS, LOGIC, indicator_over, logical_rows
from lotwise.program.from_pyomo.parts import comparisons, label_of, objective_terms
from lotwise.program.from_pyomo.switches import Row, Switches
from lotwise.program.from_pyomo.translate import Translator
from lotwise.program.from_pyomo.variables import Variables
from lotwise.program.node import Column, Operand, stack

_UNDERSTOOD = (pyo.Block, pyo.Objective, pyo.Constraint, pyo.Suffix, *LOGIC)
_PLAIN = (pyo.Var, pyo.Expression)


@dataclass
class _Limit:
    name: str
    structural: bool
    rows: list[Row] = field(default_factory=list)
    entries: list[Any] = field(default_factory=list)
    """The Pyomo entry behind each row."""


@np.errstate(all="ignore")
def compile_model(model: Any) -> Compiled:
    _refuse_what_would_be_ignored(model)
    hints, objective = hints_of(model), the_objective(model)
    _refuse_moved_zeros(model)
    declared = list(model.component_data_objects(pyo.Var, active=True, descend_into=BLOCKS))
    indices = _item_indices(model, declared)
    found = Variables(declared, indices)
    switches = Switches(found)
    translate = Translator(found.leaf, hints, switches=switches)

    def start(entry: Any) -> float:
        tick()
        rule = hints.starts.get(entry.parent_component().name)
        try:
            return float(translate(rule(model, entry.index())) if rule else entry.value)
        except (ArithmeticError, TypeError, ValueError):
            return np.nan

    def column(exprs: list[Any]) -> Column:
        tick()
        return _stacked([translate(expr) for expr in exprs])

    # Everything is translated before anything is built, since that is what finds the variables.
    sign = 1.0 if objective.is_minimizing() else -1.0
    named: dict[str, list[tuple[int, Operand]]] = {}
    for name, side, part in objective_terms(objective):
        tick()
        named.setdefault(name, []).append((0, side * translate(part)))
    terms = {name: Column(1, stack(parts)) for name, parts in named.items()}
    stated = list(_limits(model, translate))
    totals = model.component(hints.totals).items() if hints.totals else ()
    own_totals = {name: column([total]) for name, total in totals}
    operands = tuple(map(column, hints.operands))
    translate.only_reported = True
    results = {
        part.name: column([part[i] if i in part else np.nan for i in indices])  # noqa: SIM401
        for part in _result_components(model)
    }
    own = len(stated)
    stated += [_Limit(name, True, rows) for name, rows in switches.rows.items()]
    variables, entries = found.by_name(), found.entries
    runaways = tuple(
        RunawayHint(
            some, np.array([translate(where(model, entries[j].index())) for j in some]), why
        )
        for name, (where, why) in hints.runaways.items()
        if (some := variables.get(name)) is not None
    )
    definitions = [
        stacked_definition([entries[j] for j in variables[name]], variables[name], hints, translate)
        for name in hints.follows
        if name in variables
    ]

    builder = Builder()
    found.add_to(builder, start)
    for term in terms.values():
        builder.add_column(np.zeros(1, dtype=np.intp), term, sign)
    limits = []
    behind: dict[int, Any] = {}
    for limit in stated:
        labels, used, senses, capacity = map(list, zip(*limit.rows, strict=True))
        sides = _stacked(used), _stacked(capacity)
        limits.append(
            LimitRows.add(builder, limit.name, labels, np.array(senses), sides, limit.structural)
        )
        behind.update(zip(limits[-1].rows.tolist(), limit.entries, strict=False))
    limits[own:] = [replace(limit, defining=True) for limit in limits[own:]]
    program = builder.finish()
    unowned = np.flatnonzero(program.owner[: len(entries)] < 0).tolist()
    return Compiled(
        program,
        sign,
        "general",
        np.array([label_of(index) or "" for index in indices], dtype=object),
        {hints.shared.get(name, name): index for name, index in variables.items()},
        results,
        terms,
        tuple(limits),
        runaways,
        entries,
        (*definitions, *switches.definitions),
        own_totals=own_totals,
        pyomo_rows=behind,
        pyomo_names={j: entries[j].name for j in unowned},
        jumps=tuple(switches.jumps({limit.name: limit.rows for limit in limits[own:]})),
        operands=operands,
    )


def _stacked(operands: list[Operand]) -> Column:
    return Column(len(operands), stack(enumerate(operands)))


def _limits(model: Any, translate: Translator) -> Iterator[_Limit]:
    """A Disjunct's rows count as structural, since an inactive one has no slack or shadow price."""
    hints, seen = hints_of(model), set()
    stating = model.component_objects((pyo.Constraint, *LOGIC), active=True, descend_into=BLOCKS)
    for component in sorted(stating, key=lambda component: component.is_reference()):
        shown = component.ctype in (pyo.Constraint, pyo.LogicalConstraint, Disjunction)
        limit = _Limit(hints.label(component), not shown or component.name in hints.structural)
        for index, entry in component.items():
            tick()
            if not entry.active or id(entry) in seen:
                continue
            seen.add(id(entry))
            on = indicator_over(entry, model, translate)
            if component.ctype is pyo.Constraint:
                rows = [
                    Row(label_of(index), translate(used), sense, translate(capacity))
                    for used, sense, capacity in comparisons(entry)
                ]
                rows = rows if on is None else [translate.switches.switched(on, r) for r in rows]
            else:
                rows = list(logical_rows(entry, on, translate))
            limit.structural |= on is not None
            limit.rows += rows
            limit.entries += [entry] * len(rows)
        if limit.rows:
            yield limit


def _item_indices(model: Any, declared: list[Any]) -> list[Any]:
    """The set ITEMS or, in a model without one, every index that a variable has."""
    if model.component("ITEMS") is not None:
        return list(model.ITEMS)
    return list(dict.fromkeys(entry.index() for entry in declared))


def _result_components(model: Any) -> list[Any]:
    if model.component("ITEMS") is None:
        return list(model.component_objects(pyo.Var, active=True, descend_into=BLOCKS))
    over_items = per_item_components(model)
    listed = hints_of(model).results
    if listed is None:
        return over_items
    if missing := [name for name in listed if model.component(name) is None]:
        raise InputError(f"The model lists {missing[0]} in RESULTS, but has no such component.")
    extra = [part for part in over_items if part.ctype is pyo.Var and part.name not in listed]
    return [model.component(name) for name in listed] + extra


def _refuse_moved_zeros(model: Any) -> None:
    for (name, item), was_zero in hints_of(model).zeros.items():
        tick()
        param = model.component(name)  # `extend` may have put something else under that name.
        is_input = isinstance(param, pyo.Param) and param.mutable and item in param
        if is_input and was_zero != (not param[item].value):
            raise InputError(
                f'{name} of item "{item}" was moved {"from" if was_zero else "to"} 0 after the '
                f"model was built, and the model has other formulas at {name} = 0. Give the value "
                "in the table, with --set, or with case.change."
            )


def _refuse_what_would_be_ignored(model: Any) -> None:
    if not model.is_constructed():
        raise InputError("The model is abstract: solve what its create_instance() returns.")
    if model.is_indexed():
        raise InputError(f"{model.name} is an indexed Block: solve the model that holds it.")
    for component in model.component_objects(active=True, descend_into=BLOCKS):
        tick()
        ctype = component.ctype
        # An Arc or a derivative stands for constraints that exist only after its transformation.
        pending = issubclass(ctype, _PLAIN) and ctype not in _PLAIN
        if pending or (isinstance(component, ActiveComponent) and ctype not in _UNDERSTOOD):
            raise InputError(
                f"The model has {component.name}, and lotwise cannot solve a {ctype.__name__}. "
                "Apply the Pyomo transformation that writes it as constraints."
            )
        if ctype is Disjunct and any(
            any(True for _ in part.component_data_objects(pyo.Objective, active=True))
            for part in component.values()
        ):
            raise InputError(f"The Disjunct {component.name} has an Objective of its own.")
