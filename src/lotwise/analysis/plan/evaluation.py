"""`evaluate`: what a plan costs and which limits it breaks. No solver is called."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from lotwise.analysis.plan.cells import Cells, read_cells
from lotwise.analysis.plan.invert import EXACT, invert
from lotwise.analysis.plan.results import Results
from lotwise.answer import frame
from lotwise.case.case import Case, as_case
from lotwise.errors import InputError
from lotwise.program.compiled import Compiled
from lotwise.program.from_pyomo.route import compile_case
from lotwise.program.integration import at_given_plan
from lotwise.solving.kkt import Candidate, examine_at
from lotwise.solving.reported import broken_rows
from lotwise.solving.solve import ONE_AT_A_TIME
from lotwise.solving.tables import limit_columns, plan_fields
from lotwise.text import listed
from lotwise.tolerances import BINDING, FEASIBLE

if TYPE_CHECKING:
    import pandas as pd

NO_VALUE = "finite objective"
_compiled: "WeakKeyDictionary[Case, Compiled]" = WeakKeyDictionary()


@dataclass(frozen=True)
class Violation:
    """A limit by its name, or a bound such as "stock >= 0". `amount` is in its own units."""

    name: str
    group: str | None
    amount: float
    share: float = field(default=0.0, compare=False)
    """`amount` against the size of what is limited."""
    fractional: bool = field(default=False, compare=False)
    """Whether it is of a variable that must be whole."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    objective: float
    """Not finite where the model has no value, as for a quantity of 0."""
    terms: Mapping[str, float]
    violations: tuple[Violation, ...]
    item_columns: Mapping[str, np.ndarray] = field(repr=False)
    limit_columns: Mapping[str, np.ndarray] = field(repr=False)
    x: np.ndarray = field(repr=False)
    """The plan in the variables of the case's program."""
    totals: Mapping[str, float] = field(default_factory=dict, repr=False)
    measures: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """As in a `Solution`."""

    @property
    def feasible(self) -> bool:
        return not self.violations

    @cached_property
    def items(self) -> "pd.DataFrame":
        return frame(self.item_columns)

    @cached_property
    def limits(self) -> "pd.DataFrame":
        return frame(self.limit_columns)


def evaluate(case: Any, plan: Any) -> Evaluation:
    """Take a plan exactly as given: a path, a DataFrame, or a dict by column or by item.

    It may use any results that determine the decisions, such as `quantity` or `cycle_time`.
    """
    case = as_case(case)
    with ONE_AT_A_TIME:
        compiled = compiled_of(case)
        cells = read_cells(case, compiled, plan)
        x = invert(cells, Results(compiled, cells.names))
        if len(left := unset_variables(compiled, cells)):
            names = dict.fromkeys(compiled.describe_variable(j)[0] for j in left[:20])
            raise InputError(f"{cells.table.source}: add a value for {listed(list(names))}.")
        if finer := at_given_plan(case, compiled, x).finer:
            return evaluate(finer, plan)
        return evaluate_at(case, compiled, x, cells.idle)


def compiled_of(case: Case) -> Compiled:
    """Kept while the case lives, since a search evaluates many plans on one case."""
    if not len(case.items):
        raise InputError(f"{case.name}: no item has demand, so there is no plan to judge.")
    if case not in _compiled:
        _compiled[case] = compile_case(case)
    return _compiled[case]


def unset_variables(compiled: Compiled, cells: Cells) -> np.ndarray:
    """Variables of no item that matter, and that the plan does not give."""
    program = compiled.program
    unset = (program.owner < 0) & (program.defined_by == 0) & ~compiled.follows
    for name in cells.shared:
        unset[compiled.variables[name]] = False
    if unset.any():
        unset &= np.bincount(program.evaluator.jac_col, minlength=program.size) > 0
    return np.flatnonzero(unset)


@np.errstate(all="ignore")
def evaluate_at(
    case: Case, compiled: Compiled, x: np.ndarray, idle: Mapping[str, float] | None = None
) -> Evaluation:
    here = examine_at(compiled.program, compiled.settled(x))
    fields = plan_fields(compiled, here.x, case)
    binding = np.abs(here.point.values) <= BINDING * here.row_size
    limits = limit_columns(compiled, here.x, binding, here.multipliers, here.point.magnitudes)
    del limits["shadow_price"]
    violations = [
        *_broken_limits(compiled, here),
        *_broken_bounds(compiled, here),
        *_broken_packs(case, fields["item_columns"]),
        *(Violation("no demand", item, amount, 1.0) for item, amount in (idle or {}).items()),
    ]
    if not (violations or np.isfinite(here.objective)):
        violations.append(Violation(NO_VALUE, None, np.inf, np.inf))
    objective = compiled.sign * here.objective + 0.0
    return Evaluation(
        objective, violations=tuple(violations), limit_columns=limits, x=here.x, **fields
    )


def _broken_limits(compiled: Compiled, here: Candidate) -> list[Violation]:
    values = here.point.values
    excess = np.where(compiled.program.equal, np.abs(values), values)
    broken = broken_rows(compiled, here.point, here.scale, FEASIBLE)
    memo: dict[int, Any] = {}
    found: list[Violation] = []
    for limit in compiled.limits:
        if (which := broken[limit.rows]).any():
            amounts = excess[limit.rows][which]
            capacity = np.abs(limit.capacity.at(here.x, memo))
            shares = amounts / np.where(capacity > 0, capacity, here.row_size[limit.rows])[which]
            rows = zip(limit.labels[which].tolist(), amounts.tolist(), shares.tolist(), strict=True)
            found += [Violation(limit.name, *row) for row in rows]
    return found


def _broken_bounds(compiled: Compiled, here: Candidate) -> list[Violation]:
    program, x = compiled.program, here.x
    scale = np.where(program.positive, np.maximum(here.scale, program.typical), here.scale)
    at_zero = program.positive & (program.lower <= 0)
    tests = (
        (">", at_zero & (x <= 0), np.zeros(program.size)),
        (">=", ~at_zero & (program.lower - x > FEASIBLE * here.scale), program.lower),
        ("<=", x - program.upper > FEASIBLE * here.scale, program.upper),
        ("", program.integer & (np.abs(x - np.round(x)) > 1e-6), np.round(x)),
    )
    found = []
    for name, index in compiled.variables.items():
        for sign, broken, bound in tests:
            for j in index[broken[index] & ~compiled.follows[index]].tolist():
                item = str(compiled.items[program.owner[j]]) if program.owner[j] >= 0 else None
                rule = f"{name} {sign} {bound[j]:.12g}" if sign else f"{name} is whole"
                amount = float(abs(x[j] - bound[j]))
                found.append(Violation(rule, item, amount, float(amount / scale[j]), not sign))
    return found


def _broken_packs(case: Case, items: Mapping[str, np.ndarray]) -> list[Violation]:
    if case.packs is None:
        return []
    quantity = items["quantity"][case.active]
    off = np.abs(quantity - case.packs * np.round(quantity / case.packs))
    listed_sizes = case.columns.get("pack_size", np.full(len(off), np.nan))
    return [
        Violation(
            "whole_units" if np.isnan(listed_sizes[i]) else "pack_size",
            case.items[i],
            float(off[i]),
            float(off[i] / max(abs(quantity[i]), case.packs[i])),
        )
        for i in np.flatnonzero(off > 2 * EXACT * np.abs(quantity)).tolist()
    ]
