"""Mixed-integer formulations of kinks and jumps, for a case's rules and for Pyomo models alike.

An operand is anything with arithmetic. A binary y switches a row on by multiplying both of its
sides, so no row has a big constant. `times` is how a caller writes that product.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import permutations
from operator import add, mul
from typing import Any, TypeAlias

import numpy as np

from lotwise.tolerances import ON_STEP, PAST_STEP

Relation: TypeAlias = tuple[Any, str, Any]  # the left side, the sense and the right side
Operator: TypeAlias = Callable[[Any, Any], Any]


def switched(on: Any, left: Any, sense: str, right: Any, times: Operator = mul) -> Relation:
    """y·a ≤ y·b: the row where y is 1, and 0 ≤ 0 where it is 0."""
    return times(on, left), sense, times(on, right)


def indicator_on(holds: Any, left: Any, right: Any, times: Operator = mul) -> Relation:
    """y = 1 implies a ≤ b."""
    return switched(holds, left, "<=", right, times)


def indicator_off(
    holds: Any, left: Any, right: Any, margin: Any, times: Operator = mul
) -> Relation:
    """y = 0 implies b < a, as b + margin ≤ a."""
    return switched(1 - holds, right + margin, "<=", left, times)


def rounding(kind: str, count: Any, value: Any, margin: Any) -> tuple[Relation, Relation]:
    """The row that keeps the integer n from being too low, and the one against too high.

    ceil: n − 1 < x ≤ n.   floor: n ≤ x < n + 1.
    """
    if kind == "ceil":
        return (value, "<=", count), (value, ">=", count - (1 - margin))
    return (value, "<=", count + (1 - margin)), (value, ">=", count)


def extreme(
    kind: str, picks: Sequence[Any], values: Sequence[Any], times: Operator = mul
) -> Iterator[Relation]:
    """yᵢ = 1 implies vⱼ ≤ vᵢ for each j, or ≥ for min. |x| is max(x, −x)."""
    for (pick, value), (_, other) in permutations(zip(picks, values, strict=True), 2):
        yield switched(pick, other, ">=" if kind == "min" else "<=", value, times)


def picked(picks: Sequence[Any], values: Sequence[Any], times: Operator = mul) -> Any:
    """Σ yᵢ·vᵢ, where exactly one yᵢ is 1."""
    return joined([times(*pair) for pair in zip(picks, values, strict=True)])


def either(holds: Any, yes: Any, no: Any, times: Operator = mul) -> Any:
    """y·a + (1 − y)·b. For two numbers it is b + y·(a − b), whose interval is exact."""
    if isinstance(yes, float) and isinstance(no, float):
        return no + holds * (yes - no)
    return picked([holds, 1 - holds], [yes, no], times)


def joined(parts: Sequence[Any], by: Operator = add) -> Any:
    """As a balanced tree, so that a long list is not a deep one."""
    half = len(parts) // 2
    return by(joined(parts[:half], by), joined(parts[half:], by)) if half else parts[0]


# No solver takes a strict inequality, so each holds by one of these margins. Where a plan can be
# forced into one, `solving/margins.py` takes it away again.


def rounding_margin(size: Any = 0.0, *, both_rows: bool = False) -> Any:
    """A share of one step. Given the `size` of n, it also clears what counts as on the jump.

    Beside the other row it must stay under a whole step, or large counts would have no plan.
    """
    if both_rows:  # This rises from about PAST_STEP towards 0.9 as the size grows.
        return 0.9 - 0.81 * (0.9 + PAST_STEP + 4 * ON_STEP * size) ** -1.0
    return PAST_STEP + 2 * ON_STEP * size


def threshold_margin(threshold: Any, sizes: Iterable[Any] = ()) -> Any:
    """For a test against numbers: a share of the threshold, or of 1 where that is 0.

    Given the `sizes` of the test's other terms, it also clears their rounding error.
    """
    fixed = PAST_STEP * np.where(threshold == 0, 1.0, np.abs(threshold))
    return joined([fixed, *(2 * ON_STEP * size for size in sizes)])


def decision_margin(size: Any) -> Any:
    """For a rule's test between two decisions, where b in a ≤ b has this `size`."""
    return PAST_STEP * (1 + size)


def just_below(end: Any) -> Any:
    """Where a range stops that excludes its positive `end`, since no solver takes x < end."""
    return (1 - PAST_STEP) * end


def magnitude(value: Any, sign: int) -> Any:
    """At least |x|, and smooth: ±x if its sign is known, and else √(1 + x²)."""
    return value if sign > 0 else -value if sign < 0 else (1 + value**2) ** 0.5
