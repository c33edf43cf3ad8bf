"""v = max(a, 0), where a model file says only v ≥ a and v ≥ 0.

That is the whole truth while no row or cost can gain by a larger v. Where one may, a binary y
completes it with v ≤ y·a.
"""

from collections.abc import Iterator

import numpy as np

from lotwise.clock import tick
from lotwise.program.compiled import Compiled
from lotwise.program.convexity.intervals import box_of, enclose, variable_ranges
from lotwise.program.evaluate import tally
from lotwise.program.from_pyomo.definitions import Follows
from lotwise.program.from_pyomo.switches import add_switched
from lotwise.program.node import Column, variable
from lotwise.program.program import Program
from lotwise.program.transforms.rewrite import extended, extending
from lotwise.tolerances import ROUNDING, ROUTES_AGREE


def _parts(compiled: Compiled) -> Iterator[tuple[np.ndarray, Column]]:
    for found in compiled.definitions:
        if isinstance(found, Follows) and len(found.arguments) == 1:
            yield found.variables, found.arguments[0]


@np.errstate(all="ignore")
def loose_parts(compiled: Compiled) -> np.ndarray:
    """A mask of the positive parts that the program might gain by leaving at a false value."""
    program = compiled.program
    parts = np.zeros(program.size, dtype=bool)
    for index, _ in _parts(compiled):
        parts[index] = True
    if not parts.any():
        return parts
    sums = program.defined_by > 0
    rows, cols, falls, rises = _directions(program, parts | sums)
    is_floor = _is_floor(compiled, rows, cols) & parts[cols]
    counted = ~is_floor & (rows != np.where(sums[cols], program.defined_by[cols], -1))
    # A row gains by falling, an equality either way, and a sum's row as the sum's variable does.
    wants_less, wants_more = np.ones(program.rows, dtype=bool), program.equal.copy()
    up = down = np.zeros(program.size, dtype=bool)
    for _ in range(program.nesting + 1):
        defining = program.defined_by[sums]
        wants_less[defining], wants_more[defining] = down[sums], up[sums]
        less, more = wants_less[rows] & counted, wants_more[rows] & counted
        up = tally(cols, (falls & less) | (rises & more), program.size) > 0
        down = tally(cols, (rises & less) | (falls & more), program.size) > 0
    return parts & (up | (tally(cols, is_floor, program.size) == 0) | (program.lower != 0))


def _directions(program: Program, wanted: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each pair of a row and a `wanted` variable in it, and whether the row may fall, or rise."""
    lower, upper = variable_ranges(program)
    found = [np.empty((4, 0))]
    for whole in program.terms:
        tick()
        if len((term := whole.only(wanted[whole.cols].any(axis=1))).rows):
            slopes = enclose(term, box_of(term, lower, upper), gradient=True).gradient
            for slot, slope in slopes.items():
                entries = np.broadcast_arrays(term.rows, term.cols[:, slot], slope.low, slope.high)
                found.append(np.array(entries)[:, wanted[term.cols[:, slot]]])
    rows, cols, low, high = np.concatenate(found, axis=1)
    pairs, pair = np.unique((rows * program.size + cols).astype(np.intp), return_inverse=True)
    falls, rises = (~(tally(pair, end, len(pairs)) >= 0) for end in (low, -high))
    return *np.divmod(pairs, program.size), falls, rises


def _is_floor(compiled: Compiled, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """The pairs whose row is a multiple of a − v ≤ 0. Two points in general position tell."""
    program, random = compiled.program, np.random.default_rng(0)
    ratios = []
    for _ in range(2):
        x = program.complete(program.typical * random.uniform(0.5, 1.5, program.size))
        excess = -x
        for index, argument in _parts(compiled):
            excess[index] += argument.at(x)
        ratios.append(program.at(x).values[rows] / excess[cols])
    same = np.isclose(ratios[0], ratios[1], rtol=ROUTES_AGREE, atol=0) & (ratios[0] > ROUNDING)
    return np.asarray(same & (rows > 0) & ~program.equal[rows])


def with_exact_parts(compiled: Compiled, program: Program, loose: np.ndarray) -> Program:
    """`program` begins with the variables and rows of `compiled`."""
    builder = extending(program)
    for index, argument in _parts(compiled):
        argument, index = argument.only(loose[index]), index[loose[index]]
        positive = builder.add_variables(
            len(index), lower=0.0, upper=1.0, start=0.5, step=1.0, owner=program.owner[index]
        )
        above_zero, above, below = (builder.add_rows(len(index), False) for _ in range(3))
        for rows, sign in ((above_zero, -1.0), (above, -1.0), (below, 1.0)):
            builder.add(rows, variable(index), sign)
        builder.add_column(above, argument)
        add_switched(builder, below, argument, positive, -1.0)
    return extended(program, builder)
