"""Facts that a model file tells the solver. None of them changes the Pyomo model's maths."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from lotwise.clock import tick
from lotwise.modelling.calls import Call
from lotwise.modelling.declarations import Input
from lotwise.modelling.snapshot import Snapshot


@dataclass
class Hints:
    """Kept on the model, by component name, so that they survive `clone()`."""

    starts: dict[str, Callable[[Any, Any], Any]] = field(default_factory=dict)
    convex: dict[str, Snapshot] = field(default_factory=dict)
    """The Expressions that are declared convex, each with the model as it then stood."""
    built: Snapshot | None = None
    """The model as its file built it. What that file vouches for holds only of this."""
    lapsed: list[str] = field(default_factory=list)
    """The results whose declared range no longer holds."""
    zeros: dict[tuple[str, str], bool] = field(default_factory=dict)
    """Whether an item's input was 0, for each that the model file's maths branched on."""
    inputs: Mapping[str, Input] = field(default_factory=dict)
    structural: set[str] = field(default_factory=set)
    runaways: dict[str, tuple[Callable[[Any, Any], Any], str]] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    """The user's name for a component that had to take another in Pyomo."""
    results: tuple[str, ...] | None = None
    calls: list[Call] = field(default_factory=list)
    """The expressions that spell out a function which Pyomo lacks."""
    packs: tuple[str, str] | None = None
    """The Var that counts each item's packs, and the Constraint `quantity == size × count`."""
    follows: dict[str, Callable[[Any, Any], Any]] = field(default_factory=dict)
    """The arguments from which a Var that is no decision takes its value."""
    groups: dict[str, str] = field(default_factory=dict)
    """The text input behind each Set of groups."""
    declared: set[str] = field(default_factory=set)
    """The components that a case's rules made."""
    extras: list[str] = field(default_factory=list)
    """The Vars among them, in the order of the case's lowered rules."""
    operands: list[list[Any]] = field(default_factory=list)
    """The two sides of each of those rules' jumps in turn, with a formula for each row."""
    totals: str | None = None
    """The Expression that holds the model's own objective and its terms, for `total`."""
    own_objective: str = ""
    """The model's own Objective, which a case's `objective` switches off."""

    params: dict[str, str] = field(default_factory=dict)
    """The Param behind each name of the case's data."""
    columns: dict[str, Any] = field(default_factory=dict)
    """For each Param that the case's formulas made, its values for all of the case's items."""
    shared: dict[str, str] = field(default_factory=dict)
    """The decision that each Var over groups stands for."""
    guessed: list[str] = field(default_factory=list)
    """The decisions that were given no start."""
    stages: str | None = None
    """The Expression that holds the inner values of Runge-Kutta steps."""
    steps: list[tuple[Any, Any, list[Any]]] = field(default_factory=list)
    """The level that each of those steps ends at, its equation, and its arguments."""

    def label(self, component: Any) -> str:
        return self.labels.get(component.name, str(component.name))


def hints_of(model: Any) -> Hints:
    if "_lotwise_hints" not in vars(model):
        model._lotwise_hints = Hints()
    found: Hints = model._lotwise_hints
    return found


def grouped_by(component: Any) -> str | None:
    """The text input over whose groups a component runs. A label may be an item's name too."""
    model = component.model()
    if not (groups := hints_of(model).groups) or not component.is_indexed():
        return None
    first = next(iter(component.index_set().subsets()))
    return next((text for name, text in groups.items() if model.component(name) is first), None)


def split_index(entry: Any) -> tuple[Any, tuple]:
    """The item or group that an entry belongs to, and the rest of its index."""
    index = entry.index()
    return (index[0], index[1:]) if isinstance(index, tuple) else (index, ())


def start_at(variable: Any, rule: Callable[[Any, Any], Any]) -> None:
    """Start `variable[i]` at `rule(m, i)`, an expression in the inputs.

    The start also sets the variable's scale, so it should have the right order of magnitude.
    """
    model = variable.model()
    hints_of(model).starts[variable.name] = rule
    for index, entry in variable.items():
        tick()
        try:
            start = rule(model, index)
            value = start() if callable(start) else start  # pyo.value would log each failure
        except (ArithmeticError, ValueError):
            value = math.nan
        entry.set_value(value if math.isfinite(value) and value else 1.0, skip_validation=True)


def is_one_between(binary: Any, rule: Callable[[Any, Any], tuple[Any, Any, Any]]) -> None:
    """`rule(m, index)` gives (start, x, end), and the binary is 1 where start ≤ x < end.

    The model's constraints must say so too. This lets a plan give only the decisions.
    """
    hints_of(binary.model()).follows[binary.name] = rule


def is_positive_part(variable: Any, rule: Callable[[Any, Any], Any]) -> None:
    """As `is_one_between`, for a variable that stands for max(`rule(m, index)`, 0).

    The model need only hold it from below. Where a plan could gain by more, lotwise adds the rest.
    """
    hints_of(variable.model()).follows[variable.name] = rule


def declare_convex(*expressions: Any) -> None:
    """Vouch that these named Expressions are convex wherever the variables' bounds hold.

    That lapses for an entry if it, or anything under it, is changed afterwards.
    """
    if expressions:
        hints = hints_of(model := expressions[0].model())
        names = (expression.name for expression in expressions)
        hints.convex |= dict.fromkeys(names, Snapshot(model, hints.inputs))


def part_of_model(constraint: Any) -> None:
    """Mark a constraint as physics, not policy: it has no price and cannot be dropped."""
    hints_of(constraint.model()).structural.add(constraint.name)


def report_as(component: Any, name: str) -> None:
    """Report a component under a name that Pyomo keeps for itself, such as "display"."""
    hints_of(component.model()).labels[component.name] = name


def add_component(model: Any, name: str, component: Any, prefix: str) -> Any:
    """Add a component under the user's name, or under `prefix_name` if Pyomo cannot take that."""
    free = name if name.isidentifier() else f"{prefix}_{re.sub(r'[^0-9A-Za-z]', '_', name)}"
    while hasattr(model, free) or free.startswith("_"):
        free = f"{prefix}_{free}"
    model.add_component(free, component)
    report_as(component, name)
    return component


def may_run_away(variable: Any, *, where: Callable[[Any, Any], Any], because: str) -> None:
    """Have the solver look far out along `variable[i]` wherever `where(m, i)` is positive.

    A local solver stops at the first hilltop, and cannot see that the ground rises again.
    """
    hints_of(variable.model()).runaways[variable.name] = (where, because)
