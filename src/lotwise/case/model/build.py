"""A case as a Pyomo model: the model file's maths, then the declared rules."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from lotwise.case.model.components import Components
from lotwise.case.model.extend import extended
from lotwise.case.model.lowered import LoweredCase
from lotwise.case.model.stated import the_objective
from lotwise.clock import tick
from lotwise.errors import InputError
from lotwise.modelling.hints import add_component, hints_of, part_of_model
from lotwise.modelling.snapshot import Snapshot

__all__ = ["build_base", "build_model", "own_limits", "per_item_components", "the_objective"]


def build_base(
    case: LoweredCase, rows: np.ndarray | slice = slice(None), *, portable: bool = True
) -> Any:
    """The model file's own model for some items, less the limits that the case switches off."""
    model = case.model_of(rows, portable=portable)
    _remove(model, case.switched_off)
    return model


def build_model(case: LoweredCase, *, whole: bool = True) -> Any:
    """The whole model. `whole=False` leaves out the restriction to whole units and packs."""
    model = build_base(case)
    model.name, hints = case.model.name, hints_of(model)
    hints.results, hints.built = tuple(case.results), hints.built or Snapshot(model, hints.inputs)
    rules = Components(case, model)
    if not case.from_extend:  # The script may use the rules' parts, unless they use its own.
        rules.add()
    if whole and case.packs is not None:
        _add_packs(case, model, case.packs)
    if script := case.source.extend:
        model = extended(case, script, model)
        _refuse_wider_ranges(case, model)
        if case.lowered.extras and (stale := changed_results(case, model)):
            model = build_model(case.without_ranges(stale), whole=whole)
            hints_of(model).lapsed += stale
            return model
        if case.from_extend:
            (rules := Components(case, model)).add()
        _remove(model, case.source.dropped)
    rules.finish(model)
    return model


def _refuse_wider_ranges(case: LoweredCase, model: Any) -> None:
    """The algebra of the case's formulas rests on them."""
    for name, decision in case.maths.decisions.items():
        shared = {own: var for var, own in hints_of(model).shared.items()}
        for entry in model.component(shared.get(name, name)).values():
            low, high = entry.bounds
            low, high = -np.inf if low is None else low, np.inf if high is None else high
            row = slice(None) if name in shared else case.positions[entry.index()]
            if low < np.min(decision.low[row]) or high > np.max(decision.high[row]):
                raise InputError(
                    f"extend widens the range of {name}. Give its range under [decisions]."
                )


def made_by_extend(case: LoweredCase) -> list[str]:
    """The Vars and Expressions over ITEMS that the script adds."""
    assert case.source.extend
    model = build_base(case)
    before = {part.name for part in per_item_components(model)}
    model = extended(case, case.source.extend, model)
    return [part.name for part in per_item_components(model) if part.name not in before]


def changed_results(case: LoweredCase, model: Any) -> list[str]:
    """Those whose declared range, on which kinks rest, has lapsed by `extend` or `[replace]`."""
    built = hints_of(model).built
    ranged = (name for name, result in case.results.items() if result.at_least is not None)
    found = {name: model.component(name) for name in ranged}
    changed = built.changes() if built else lambda _: True
    return [n for n, part in found.items() if part is not None and any(map(changed, part.values()))]


def own_limits(case: LoweredCase) -> list[str]:
    """The names of the constraints that the model file and `extend` make."""
    if case.source.extend:
        model = build_model(
            replace(
                case,
                source=replace(case.source, dropped=()),
                switched_off=frozenset(limit.name for limit in case.limits),
            )
        )
    else:
        model = case.sample_model()
    return list(_limits(model))


def _limits(model: Any) -> dict[str, Any]:
    hints = hints_of(model)
    constraints = model.component_objects(pyo.Constraint)
    return {hints.label(c): c for c in constraints if c.name not in hints.structural}


def _remove(model: Any, names: Collection[str]) -> None:
    for name, constraint in _limits(model).items():
        if name in names:
            constraint.parent_block().del_component(constraint)


def _add_packs(case: LoweredCase, model: Any, packs: np.ndarray) -> None:
    sizes = {item: size for item, size in zip(case.items, packs.tolist(), strict=True) if size > 0}
    decided = model.quantity.values() if model.quantity.ctype is pyo.Var else ()
    may_be_none = any(entry.domain is not pyo.PositiveReals for entry in decided)
    domain = pyo.NonNegativeIntegers if may_be_none else pyo.PositiveIntegers
    count = add_component(model, "packs", pyo.Var(list(sizes), domain=domain), "whole")
    for item, size in sizes.items():
        tick()
        quantity = pyo.value(model.quantity[item], exception=False) or size
        count[item].value = max(1, round(quantity / size))
    rule = {item: model.quantity[item] == size * count[item] for item, size in sizes.items()}
    constraint = add_component(
        model, "whole_packs", pyo.Constraint(list(sizes), rule=rule), "limit"
    )
    part_of_model(constraint)
    hints_of(model).packs = (count.name, constraint.name)


def per_item_components(model: Any) -> list[Any]:
    """Every Var and Expression over ITEMS: the results of a model that lists none."""
    parts = model.component_objects((pyo.Var, pyo.Expression), descend_into=False)
    return [part for part in parts if part.is_indexed() and part.index_set() is model.ITEMS]
