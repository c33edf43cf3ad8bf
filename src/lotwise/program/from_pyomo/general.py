"""The general route: any Pyomo model, walked expression by expression."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from lotwise.case.build import per_item_components, the_objective
from lotwise.errors import InputError
from lotwise.modelling.hints import grouped_by, hints_of, split_index
from lotwise.program.builder import Builder
from lotwise.program.compiled import Compiled, LimitRows, Runaway
from lotwise.program.from_pyomo.definitions import stacked_definition
from lotwise.program.from_pyomo.parts import comparisons, is_strictly_positive, objective_terms
from lotwise.program.from_pyomo.translate import Translator
from lotwise.program.node import Column, Operand, stack, variable

_UNDERSTOOD = (
    pyo.Block, pyo.Var, pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Expression, pyo.Objective,
    pyo.Constraint, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck,
)  # fmt: skip


@np.errstate(all="ignore")
def compile_model(model: Any) -> Compiled:
    _refuse_what_would_be_ignored(model)
    hints, builder = hints_of(model), Builder()
    indices = _item_indices(model)
    position = {index: place for place, index in enumerate(indices)}
    free = [v for v in model.component_data_objects(pyo.Var, active=True) if not v.fixed]
    number = {id(v): place for place, v in enumerate(free)}

    def leaf(entry: Any) -> Operand:
        if id(entry) in number:
            return variable(number[id(entry)])
        value = pyo.value(entry, exception=False)
        if value is None or (entry.is_variable_type() and not entry.fixed):
            raise InputError(f"The model uses {entry.name}, which has no value.")
        return np.float64(value)

    translate = Translator(leaf, hints)

    def start(entry: Any) -> float:
        rule = hints.starts.get(entry.parent_component().name)
        try:
            return float(translate(rule(model, entry.index())) if rule else entry.value)
        except (ArithmeticError, TypeError, ValueError):
            return np.nan

    def column(exprs: list[Any]) -> Column:
        return Column(len(exprs), stack(enumerate(map(translate, exprs))))

    builder.add_variables(
        len(free),
        lower=np.array([-np.inf if v.lb is None else v.lb for v in free], dtype=float),
        upper=np.array([np.inf if v.ub is None else v.ub for v in free], dtype=float),
        start=np.array([start(v) for v in free], dtype=float),
        positive=np.array([is_strictly_positive(v) for v in free], dtype=bool),
        step=np.array([not v.is_continuous() for v in free], dtype=bool),
        owner=np.array([_owner(v, position) for v in free], dtype=np.intp),
    )
    objective = the_objective(model)
    sign = 1.0 if objective.is_minimizing() else -1.0
    named: dict[str, list[tuple[int, Operand]]] = {}
    for name, side, part in objective_terms(objective):
        named.setdefault(name, []).append((0, side * translate(part)))
    terms = {name: Column(1, stack(parts)) for name, parts in named.items()}
    for term in terms.values():
        builder.add_column(np.zeros(1, dtype=np.intp), term, sign)

    limits = []
    for component in model.component_objects(pyo.Constraint, active=True):
        active = [(index, row) for index, row in component.items() if row.active]
        rows = [(_label(index), *found) for index, row in active for found in comparisons(row)]
        if rows:
            labels, used, senses, capacity = map(list, zip(*rows, strict=True))
            sides = column(used), column(capacity)
            structural = component.name in hints.structural
            limits.append(
                LimitRows.add(
                    builder, hints.label(component), labels, np.array(senses), sides, structural
                )
            )

    by_name: dict[str, list[int]] = {}
    for place, entry in enumerate(free):
        by_name.setdefault(entry.parent_component().name, []).append(place)
    variables = {name: np.array(found) for name, found in by_name.items()}
    runaways = tuple(
        Runaway(found, np.array([translate(where(model, free[j].index())) for j in found]), because)
        for name, (where, because) in hints.runaways.items()
        if (found := variables.get(name)) is not None
    )
    definitions = tuple(
        stacked_definition([free[j] for j in variables[name]], variables[name], hints, translate)
        for name in hints.follows
        if name in variables
    )
    results = {
        part.name: column([part[i] if i in part else np.nan for i in indices])  # noqa: SIM401
        for part in _result_components(model)
    }
    items = np.array([_label(index) or "" for index in indices], dtype=object)
    program = builder.finish()
    compiled = Compiled(
        program,
        sign,
        "general",
        items,
        variables,
        results,
        terms,
        tuple(limits),
        runaways,
        free,
        definitions,
    )
    totals = model.component(hints.totals).items() if hints.totals else ()
    return replace(compiled, own_totals={name: column([total]) for name, total in totals})


def _owner(entry: Any, position: dict[Any, int]) -> int:
    if grouped_by(entry.parent_component()):
        return -1
    return position.get(entry.index(), position.get(split_index(entry)[0], -1))


def _label(index: Any) -> str | None:
    if isinstance(index, tuple):
        return ", ".join(map(str, index))
    return None if index in (None, "") else str(index)


def _item_indices(model: Any) -> list[Any]:
    """The set ITEMS or, in a model without one, every index that a variable has."""
    if model.component("ITEMS") is not None:
        return list(model.ITEMS)
    return list(
        dict.fromkeys(v.index() for v in model.component_data_objects(pyo.Var, active=True))
    )


def _result_components(model: Any) -> list[Any]:
    if model.component("ITEMS") is None:
        return list(model.component_objects(pyo.Var, active=True))
    over_items = per_item_components(model)
    listed = hints_of(model).results
    if listed is None:
        return over_items
    if missing := [name for name in listed if model.component(name) is None]:
        raise InputError(f"The model lists {missing[0]} in RESULTS, but has no such component.")
    extra = [part for part in over_items if part.ctype is pyo.Var and part.name not in listed]
    return [model.component(name) for name in listed] + extra


def _refuse_what_would_be_ignored(model: Any) -> None:
    """A disjunction or an SOS set would otherwise be ignored, and the answer wrong."""
    for component in model.component_objects(active=True):
        if component.ctype not in _UNDERSTOOD:
            kind = component.ctype.__name__
            raise InputError(f"The model has {component.name}, and lotwise cannot solve a {kind}.")
    for entry in model.component_data_objects(pyo.Var, active=True):
        low, high = entry.bounds
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        if entry.fixed and entry.value is not None:
            low, high = max(low, entry.value), min(high, entry.value)
        if low > high or (is_strictly_positive(entry) and high <= 0):
            raise InputError(
                f"The model's bounds, domain or fixed value leave {entry.name} no value."
            )
        if not (entry.fixed or entry.is_continuous() or entry.is_integer()):
            raise InputError(f"The domain of {entry.name} must be a range of reals or of integers.")
