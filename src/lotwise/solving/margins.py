"""Taking away the margin beside a jump, wherever a plan can be forced into it.

A strict inequality is written with a margin, so the plans just beside a jump are on neither side.
That loses nothing while they can slide to the margin's edge. Whole units, choices, equalities and
bounds can stop them. There the two sides get new rows, which meet where the plan's side changes.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lotwise.clock import tick
from lotwise.program.builder import Builder
from lotwise.program.compiled import Compiled, Jump
from lotwise.program.convexity.curvature import RowFacts
from lotwise.program.evaluate import Point, tally
from lotwise.program.from_pyomo.definitions import Follows
from lotwise.program.from_pyomo.switches import add_switched
from lotwise.program.node import variable
from lotwise.program.program import Program
from lotwise.program.transforms.presolve import MAX_BOUND_ROW_ELEMENTS, presolve
from lotwise.program.transforms.rewrite import extended, extending
from lotwise.rules.formulations import magnitude
from lotwise.tolerances import FEASIBLE, LARGE_COUNT, ON_STEP, ON_STEP_EDGES, PAST_STEP, ROUNDING

MAX_EUCLID_ROUNDS = 40
FINEST_ROUNDED_GRID = 1e-4  # of one step: the margin of a count up to a few thousand is narrower


@dataclass(frozen=True)
class _Sides:
    """What is known of a jump's two sides, for each of its variables."""

    stuck: np.ndarray
    """Whether a plan may be held inside the margin."""
    threshold: np.ndarray
    """The size of the side that is data, or 1 where that is 0. NaN if both hold decisions."""
    signed: np.ndarray
    """Whether the right side is never negative."""


def tie_rows(compiled: Compiled) -> tuple[np.ndarray, np.ndarray]:
    """Each row by which a model file ties a binary to the decisions, with that binary."""
    program = compiled.program
    binary, own = np.zeros(program.size, dtype=bool), np.zeros(program.rows, dtype=bool)
    for found in compiled.definitions:
        if isinstance(found, Follows) and len(found.arguments) > 1:
            binary[found.variables] = True
    for limit in compiled.limits:
        own[limit.rows] = limit.structural and not limit.defining
    layout = program.evaluator
    tied = (own & ~program.equal)[layout.jac_row] & binary[layout.jac_col]
    return layout.jac_row[tied], layout.jac_col[tied]


def _jumps(compiled: Compiled) -> list[Jump]:
    own = (found for found in compiled.definitions if isinstance(found, Follows))
    return [*compiled.jumps, *(j for found in own for j in found.jumps(compiled.program.start))]


def _distance(jump: Jump, x: np.ndarray) -> np.ndarray:
    """From the jump, as a share."""
    left = jump.left.at(x)
    right = jump.right.at(x) if jump.op in ("<=", ">") else np.round(left)
    return np.asarray(np.abs(left / right - 1))


@np.errstate(all="ignore")
def is_beside_a_jump(compiled: Compiled, x: np.ndarray) -> bool:
    found = (_distance(jump, x) for jump in _jumps(compiled))
    return any(((off > ON_STEP) & (off < 2 * PAST_STEP)).any() for off in found)


@np.errstate(all="ignore")
def without_margins(compiled: Compiled, program: Program) -> Program:
    """`program` begins with the variables and rows of `compiled`, and has all the steps."""
    if not (jumps := _jumps(compiled)):
        return program
    follows = np.pad(compiled.follows, (0, program.size - compiled.program.size))
    corners, cornered = _corners(compiled), np.zeros(compiled.program.rows, dtype=bool)
    for corner in corners:
        cornered |= corner.values > ROUNDING * corner.magnitudes
    if not (_in_steps(program, follows) or cornered.any()):
        return program
    sides = _sides_of(program, jumps)
    rows, binaries = tie_rows(compiled)
    exact = np.zeros(program.size, dtype=bool)
    exact[binaries[cornered[rows]]] = True
    for jump, known in zip(jumps, sides, strict=True):
        exact[jump.variables] |= known.stuck
        exact[jump.variables] |= jump.rows is not None and cornered[jump.rows].any(axis=0)
    if not exact.any():
        return program
    dropped = np.zeros(program.rows, dtype=bool)
    # An item's tiers share their rows, so dropping one tier's rows leaves the others to rewrite.
    for _ in range(2):
        dropped[rows[exact[binaries]]] = True
        exact[binaries[dropped[rows]]] = True
    dropped[rows[exact[binaries]]] = True
    builder = extending(program)
    for jump, known in zip(jumps, sides, strict=True):
        tick()
        chosen = exact[jump.variables]
        if jump.rows is not None:
            dropped[jump.rows[:, chosen]] = True
        for is_open, needed in enumerate((jump.closed, jump.open)):
            if (some := chosen & needed).any():
                add = _add_test if jump.op in ("<=", ">") else _add_rounding
                share = ON_STEP_EDGES[1] if is_open else _reach(jump, known, corners)[some]
                add(builder, program, jump, known, some, bool(is_open), share)
    terms = (term.only(~dropped[term.rows]) for term in program.terms)
    offset = np.where(dropped, 0.0, program.offset)
    rest = replace(program, terms=tuple(term for term in terms if len(term.rows)), offset=offset)
    return extended(rest, builder)


def _in_steps(program: Program, follows: np.ndarray) -> bool:
    """Whether some decision is whole, or in an equality."""
    limits = program.equal.copy()
    limits[program.defined_by] = False
    held = (term.cols[limits[term.rows]] for term in program.terms)
    return bool((program.integer & ~follows).any() or any((~follows[c]).any() for c in held))


def _corners(compiled: Compiled) -> list[Point]:
    """The plans with the decisions at their least and at their most, and true values elsewhere."""
    program = compiled.program
    limits = np.zeros(program.rows, dtype=bool)
    for limit in compiled.limits:
        limits[limit.rows] = not limit.structural
    entries = sum(np.bincount(term.rows, minlength=program.rows) for term in program.terms)
    short = limits & (entries <= MAX_BOUND_ROW_ELEMENTS)
    bounded = presolve(program, keep=~short).core if short.any() else program
    return [
        program.at(compiled.settled(np.where(given, ends, program.start)))
        for ends in (bounded.lower, bounded.upper)
        if (given := np.isfinite(ends) & (ends != 0) & ~compiled.follows).any()
    ]


def _reach(jump: Jump, known: _Sides, corners: list[Point]) -> np.ndarray:
    """How far past the jump its closed side goes, as a share. A plan that can, slides onto it."""
    reach = ON_STEP_EDGES[0] * known.stuck
    for corner in corners:
        off = _distance(jump, corner.x)
        reach = np.fmax(reach, np.where((off > ROUNDING) & (off <= ON_STEP), off, 0.0))
    return np.asarray(np.minimum(reach, ON_STEP_EDGES[0]))


def _sides_of(program: Program, jumps: list[Jump]) -> list[_Sides]:
    builder, numbers = extending(program), []
    for jump in jumps:
        finite = np.broadcast_to(jump.closed | jump.open, len(jump.variables))
        numbers.append(rows := [builder.add_rows(len(finite), False) for _ in range(3)])
        for some, side, sign in zip(rows, (jump.left, jump.right), (1, -1), strict=False):
            builder.add_column(some[finite], part := side.only(finite))
            builder.add_column(rows[2][finite], part, sign)
    both = extended(program, builder)
    random = np.random.default_rng(0)
    here, there = (
        both.at(both.complete(both.typical * random.uniform(0.5, 1.5, both.size))) for _ in range(2)
    )
    pinned, grid = _pinned(both, here, random), _grid(both, here, there)
    constant = np.bincount(here.layout.jac_row, minlength=both.rows) == 0
    signed = RowFacts(both, logs=False).all("nonnegative") & (both.offset >= 0)
    size = np.where(constant, np.abs(both.offset) + (both.offset == 0), np.nan)
    found = []
    for jump, (left, right, difference) in zip(jumps, numbers, strict=True):
        threshold = np.fmin(size[left], size[right])
        if jump.op in ("<=", ">"):
            sizes = here.magnitudes[difference]
            clear = grid[difference] > 2 * PAST_STEP * np.where(threshold > 0, threshold, sizes)
        else:
            units = np.concatenate([grid[left], np.ones(len(left))])
            places = np.tile(np.arange(len(left)), 2)
            clear = (grid[left] > 0) & (_gcd(places, units, len(left)) > FINEST_ROUNDED_GRID)
        # A model file's threshold may itself hold a margin that moves with the lot.
        held = pinned[difference] | (pinned[right] & (jump.rows is None))
        found.append(_Sides(held & ~clear & ~constant[difference], threshold, signed[right]))
    return found


def _pinned(program: Program, here: Point, random: np.random.Generator) -> np.ndarray:
    """The rows that stay as they are along a random move that keeps the equalities and steps."""
    from scipy.sparse import diags_array

    from lotwise.solving.local.projection import Face

    scale = np.where(program.integer | (program.lower >= program.upper), 0.0, program.typical)
    slopes = (here.jacobian() @ diags_array(scale)).tocsr()
    slopes.data = np.nan_to_num(slopes.data, posinf=0, neginf=0)
    lengths = np.sqrt(slopes.power(2) @ np.ones(program.size))
    normals = (diags_array(1 / np.where(lengths > 0, lengths, 1)) @ slopes).tocsr()
    face = Face(normals, program.equal & (lengths > 0))
    moves = (face.nearest(random.normal(size=program.size))[0] for _ in range(2))
    return np.asarray(sum(np.abs(normals @ move) for move in moves) <= 1e3 * FEASIBLE)


def _grid(program: Program, here: Point, there: Point) -> np.ndarray:
    """For each row that is linear in whole variables, a number that divides all of its values."""
    layout = here.layout
    other = ~program.integer[layout.jac_col] | (here.jac != there.jac)
    linear = tally(layout.jac_row, other, program.rows) == 0
    wanted, rows = linear[layout.jac_row], np.flatnonzero(linear)
    steps = (here.jac * program.step[layout.jac_col])[wanted]
    places = np.append(layout.jac_row[wanted], rows)
    return _gcd(places, np.append(steps, program.offset[rows]), program.rows)


def _gcd(places: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Euclid's algorithm on the values of each place. It gives 0 where it does not end."""
    values, noise = np.abs(values), np.zeros(size)
    np.maximum.at(noise, places, ROUNDING * values)
    for _ in range(MAX_EUCLID_ROUNDS):
        tick()
        least, large = np.full(size, np.inf), values > noise[places]
        places, values = places[large], values[large]
        np.minimum.at(least, places, values)
        rest = np.abs(values - least[places] * np.round(values / least[places]))
        unfinished = tally(places, rest > noise[places], size) > 0
        if not unfinished.any():
            break
        kept = np.flatnonzero(np.isfinite(least))
        places, values = np.append(places, kept), np.append(rest, least[kept])
    return np.where(unfinished | np.isinf(least), 0.0, least)


def _add_test(
    builder: Builder,
    _: Program,
    jump: Jump,
    known: _Sides,
    chosen: np.ndarray,
    is_open: bool,
    share: Any,
) -> None:
    """Where the test holds, left − right ≤ tolerance; and where it does not, ≥."""
    index, left, right = jump.variables[chosen], jump.left.only(chosen), jump.right.only(chosen)
    rows, sign = builder.add_rows(len(index), False), -1.0 if is_open else 1.0
    threshold = known.threshold[chosen]
    relative = share * (np.isnan(threshold) & known.signed[chosen])
    off = is_open == (jump.op == "<=")
    add_switched(builder, rows, left, index, sign, off=off)
    add_switched(builder, rows, right, index, -sign * (1 + relative), off=off)
    switch = 1 - variable(index) if off else variable(index)
    builder.add(rows, switch, -sign * share * np.nan_to_num(threshold, nan=1.0))


def _add_rounding(
    builder: Builder,
    program: Program,
    jump: Jump,
    _: _Sides,
    chosen: np.ndarray,
    is_open: bool,
    share: Any,
) -> None:
    """n − 1 + tolerance ≤ x ≤ n + tolerance for ceil, and its mirror image for floor."""
    index, way = jump.variables[chosen], 1.0 if jump.op == "ceil" else -1.0
    count = variable(index)
    sign = int((program.lower[index] >= 0).all())
    tolerances = [share * magnitude(count, sign)]
    if is_open:  # What counts as on a jump grows with the count, but never past half a step.
        grows = sign * (np.abs(program.start[index]) < LARGE_COUNT)
        tolerances = [share - 1, share * grows * (count - way) - 1]
    for tolerance in tolerances:
        rows, side = builder.add_rows(len(index), False), -1.0 if is_open else 1.0
        builder.add_column(rows, jump.left.only(chosen), side * way)
        builder.add(rows, way * count + tolerance, -side)
