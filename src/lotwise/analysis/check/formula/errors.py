"""One formula against one optimum: how far off it is, and the plan that it leads to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotwise.analysis.check.formula.optimum import NEAR_ZERO, AtOptimum
from lotwise.analysis.check.formula.read import Formula
from lotwise.analysis.plan.evaluation import Evaluation, evaluate_at
from lotwise.analysis.plan.invert import EXACT
from lotwise.analysis.plan.results import Results, least_squares
from lotwise.rules.tree import number
from lotwise.tolerances import STATIONARY, TINY

MAX_STEPS = 40


@dataclass(frozen=True, eq=False)
class Sides:
    """A formula's two sides, item by item."""

    scope: AtOptimum
    optimal: np.ndarray
    values: np.ndarray
    left_out: np.ndarray
    """The items that it says nothing about."""
    lacking: np.ndarray
    """Those of them that lack an input."""
    size: np.ndarray
    """What a difference is a share of."""

    @property
    def is_zero(self) -> np.ndarray:
        return np.asarray(np.abs(self.optimal) <= STATIONARY * self.size)

    @cached_property
    def errors(self) -> np.ndarray:
        """Infinite where the formula has no value, and 100% at most where the optimum is 0."""
        shares = np.abs(self.values - self.optimal) / self.size
        shares = np.where(self.is_zero, np.minimum(shares, 1), shares)
        shares = np.where(np.isfinite(self.values + shares), shares, np.inf)
        return np.where(self.left_out, 0, shares)

    def ratios(self) -> np.ndarray:
        """The optimum over the formula, but for items where both are 0."""
        both_zero = self.is_zero & (self.errors <= STATIONARY)
        return np.asarray((self.optimal / self.values)[~self.left_out & ~both_zero])

    def planned(self) -> np.ndarray:
        return np.where(self.left_out, self.optimal, self.values)


def sides_of(formula: Formula, scope: AtOptimum) -> Sides:
    left, outside = formula.left, np.zeros(scope.size, dtype=bool)
    if left.op == "shadow":
        scope, outside = scope.within(left.value)
    optimal, values = scope.column(left), scope.column(formula.right)
    lacking = scope.empty(formula.both) & np.isnan(optimal + values) & ~outside
    if formula.decision:
        lacking |= np.isnan(optimal)
    # A balance such as "a − b = 0" is judged against its parts; any other figure against itself.
    whole = not left.args or formula.right == number(0)
    size = np.fmax(np.abs(optimal), scope.magnitude(left) * (1 if whole else NEAR_ZERO)) + TINY
    return Sides(scope, optimal, values, lacking | outside, lacking, size)


def plan_with(name: str, sides: Sides) -> Evaluation | None:
    """The optimum with one result changed, by Newton steps that move one variable of each item."""
    scope, wanted = sides.scope, sides.planned()[None]
    compiled, x = scope.optimum.compiled, scope.optimum.x
    program, results = compiled.program, Results(compiled, [name])
    if np.isinf(sides.errors).any():
        return None
    for _ in range(MAX_STEPS):
        miss = np.where(np.isnan(wanted), 0, (wanted - results.at(x)) / sides.size)
        scale = np.where(program.positive, x, program.typical)
        step = results.spread(least_squares(results.blocks(x, scale) / sides.size, miss)[0])
        # A positive variable that chases 0 comes ever nearer, but its steps never shrink.
        if np.abs(miss).max() <= EXACT and np.abs(step).max() <= NEAR_ZERO:
            plan = evaluate_at(scope.case, compiled, x)
            # A choice such as a price tier may have to follow the result, and cannot be kept.
            tied = {limit.name for limit in compiled.limits if limit.structural}
            stale = program.integer.any() and any(v.name in tied for v in plan.violations)
            return None if stale else plan
        x = np.where(program.positive, x * np.exp(np.clip(step, -1, 1)), x + step * scale)
    return None
