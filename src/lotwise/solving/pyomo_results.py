"""Leaving an answer in the user's Pyomo model, as Pyomo's own solvers do."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.block import BlockData

from lotwise.program.compiled import Compiled
from lotwise.program.from_pyomo.switches import Step
from lotwise.program.from_pyomo.variables import Helper
from lotwise.program.node import walk
from lotwise.solving.messages import UNFINISHED
from lotwise.solving.solution import Solution
from lotwise.tolerances import FEASIBLE, ROUNDING


def is_model(given: Any) -> bool:
    return isinstance(given, pyo.Block | BlockData)


def write_back(model: Any, solution: Solution) -> None:
    """The variables' values, and the import Suffixes `dual` and `rc`.

    Each is the change in the objective per unit added to a row's right side or to a variable's
    bound, whatever the sense. They are left empty where there are whole variables, or no optimum.
    """
    duals, reduced_costs = (_cleared_suffix(model, name) for name in ("dual", "rc"))
    if solution.optimum is None:
        return
    compiled = solution.optimum.compiled
    x = solution.optimum.x[: compiled.program.size]
    for entry, value in zip(compiled.pyomo_variables, _on_jumps(compiled, x), strict=False):
        if not isinstance(entry, Helper):
            entry.set_value(value > 0.5 if entry.is_logical_type() else value, skip_validation=True)
    program, multipliers = compiled.program, solution.optimum.multipliers
    if program.integer.any() or UNFINISHED in solution.notes:
        return
    for limit in compiled.limits if duals is not None else ():
        rates = -compiled.sign * limit.sign * multipliers[limit.rows]
        for row, rate in zip(limit.rows.tolist(), rates.tolist(), strict=True):
            constraint = compiled.pyomo_rows[row]
            duals[constraint] = duals.get(constraint, 0.0) + rate  # a range has two rows
    if reduced_costs is not None:
        held = (x <= program.lower) | (x >= program.upper)
        rates = np.where(held, compiled.sign * program.at(x).gradient(multipliers), 0.0)
        reduced_costs.update(zip(compiled.pyomo_variables, rates.tolist(), strict=False))


def _on_jumps(compiled: Compiled, x: np.ndarray) -> list[float]:
    """`x` with its last digits mended, since to Pyomo's `Expr_if` 99.99999999999 is not 100."""
    program = compiled.program
    for step in compiled.definitions:
        if not isinstance(step, Step) or step.at(x, 0.0) == x[step.variables]:
            continue
        held = {j for n in walk(step.operands.formulas) if n.op == "var" for j in np.ravel(n.index)}
        for trial in _nearby(x, [j for j in sorted(held) if not program.integer[j]]):
            inside = (trial >= program.lower) & (trial <= program.upper)
            if step.at(trial := np.where(inside, trial, x), 0.0) == x[step.variables]:
                x = trial
                break
    return list(x.tolist())


def _nearby(x: np.ndarray, movable: list[int]) -> Iterator[np.ndarray]:
    rounded = x.copy()
    rounded[movable] = [float(f"{value:.10g}") for value in x[movable]]
    yield rounded
    for share, j, way in product((ROUNDING, FEASIBLE), movable, (1, -1)):
        moved = x.copy()
        moved[j] *= 1 + way * share
        yield moved


def _cleared_suffix(model: Any, name: str) -> Any:
    suffix = model.component(name)
    if not (isinstance(suffix, pyo.Suffix) and suffix.active and suffix.import_enabled()):
        return None
    suffix.clear_all_values()
    return suffix
