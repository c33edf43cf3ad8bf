"""Seeded random points, for multistart and for testing a bound against plans."""

import numpy as np

from lotwise import clock
from lotwise.functions import FUNCTIONS
from lotwise.program.convexity.curvature import implied_upper
from lotwise.program.program import Program
from lotwise.program.values import row_values
from lotwise.tolerances import ROUNDING, TINY

MAX_SCREENED_VALUES = 200_000  # over all the points of one screening
MAX_SCREENED_POINTS = 3000
PARENTS, GENERATIONS = 24, 40
MAX_EVOLVED = 200  # variables


@np.errstate(all="ignore")
def draw(
    program: Program, ceiling: np.ndarray, random: np.random.Generator, count: int
) -> np.ndarray:
    """[point, variable]. Often on a bound, since that is where concave problems have optima."""
    shape, lower = (count, program.size), program.lower
    centre = np.clip(program.start, lower, ceiling)
    spread = np.exp(random.uniform(-3, 3, shape) * random.choice([1, 1, 1, 2.5], shape))
    shifted = centre + program.typical * random.normal(size=shape) * spread
    x = np.where(lower >= 0, centre * spread, shifted)
    x = np.where(x < lower, 2 * lower - x, x)
    kind, share = random.uniform(size=shape), random.uniform(size=shape)
    boxed = np.isfinite(lower) & np.isfinite(ceiling)
    x = np.where(boxed & ((kind > 0.6) | (x > ceiling)), lower + share * (ceiling - lower), x)
    x = np.where((kind > 0.8) & np.isfinite(program.upper), np.minimum(program.upper, ceiling), x)
    x = np.where((kind < 0.3) & np.isfinite(lower) & ~(program.positive & (lower <= 0)), lower, x)
    return np.clip(x, lower, program.upper)


@np.errstate(all="ignore")
def screened(
    program: Program, random: np.random.Generator, around: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points over the whole range, each with its objective and its violations as shares, summed.

    Most differ from `around` in a few variables only, and so stand a chance under tight limits.
    """
    count = int(np.clip(MAX_SCREENED_VALUES // program.size, 2, MAX_SCREENED_POINTS))
    points = draw(program, implied_upper(program), random, count)
    centre = np.clip(program.start if around is None else around, program.lower, program.upper)
    wide = np.abs(centre) * np.exp(random.uniform(-12, 12, points.shape))
    points = np.where(random.uniform(size=points.shape) < 0.25, wide, points)
    if around is not None:
        share = random.choice([1.0, 2.0 / program.size, 1.0 / program.size], (count, 1))
        points = np.where(random.uniform(size=points.shape) < share, points, around)
    return _valued(program, points)


def _valued(program: Program, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    points = np.where(program.step > 0, np.round(points / program.step) * program.step, points)
    points = np.clip(points, program.lower, program.upper)
    values, sizes = row_values(program, points)
    excess = (np.where(program.equal, np.abs(values), values) / (sizes + TINY))[:, 1:]
    violation = np.maximum(np.nan_to_num(excess, nan=np.inf) - ROUNDING, 0).sum(axis=1)
    violation[(program.positive & (points <= 0)).any(axis=1) | ~np.isfinite(values[:, 0])] = np.inf
    return points, values[:, 0], violation


@np.errstate(all="ignore")
def evolved(program: Program, random: np.random.Generator, x: np.ndarray) -> np.ndarray:
    """Points with unlike whole numbers, by least violation and then least objective.

    A (μ + λ) evolution strategy from `x` and the screened points. It needs no derivatives, so it
    crosses the gaps between whole numbers that rounding falls into.
    """
    found = [screened(program, random), _valued(program, x[None])]
    count = int(np.clip(MAX_SCREENED_VALUES // 10 // program.size, 2, MAX_SCREENED_POINTS // 4))
    for _ in range(GENERATIONS if program.size <= MAX_EVOLVED else 1):
        clock.tick()
        points, objective, violation = map(np.concatenate, zip(*found, strict=True))
        order = np.lexsort((objective, violation))
        firsts = np.unique(points[order][:, program.integer], axis=0, return_index=True)[1]
        kept = order[np.sort(firsts)[:PARENTS]]
        parents = points[kept[(len(kept) * random.uniform(size=count) ** 2).astype(int)]]
        size = np.where(program.positive, parents, np.maximum(np.abs(parents), program.typical))
        spread = 10 ** random.uniform(-3, 0, (count, 1)) * size + program.step
        moved = random.uniform(size=parents.shape) < random.uniform(size=(count, 1))
        children = parents + moved * spread * random.normal(size=parents.shape)
        found = [(points[kept], objective[kept], violation[kept]), _valued(program, children)]
    return found[0][0]


def better_than(
    program: Program, random: np.random.Generator, around: np.ndarray, ceiling: float
) -> np.ndarray | None:
    """The best screened plan whose objective is under `ceiling`."""
    points, objective, violation = screened(program, random, around)
    objective = np.where(violation == 0, objective, np.inf)
    return points[objective.argmin()] if objective.min() < ceiling else None


@np.errstate(all="ignore")
def start_with_values(program: Program) -> np.ndarray | None:
    """Another start, if a rule such as log(quantity − 500) has no value at the program's own."""
    if not any(_has_domain(term.form) for term in program.terms):
        return None
    layout, x = program.evaluator, program.start
    for factor in (1, *(2.0 ** (sign * k / 2) for k in range(1, 60) for sign in (1, -1))):
        clock.tick()
        point = program.at(program.complete(x))
        lacking = np.zeros(program.size, dtype=bool)
        lacking[layout.jac_col[~np.isfinite(point.jac)]] = True
        lacking[layout.part_col[~np.isfinite(point.parts)]] = True
        if not lacking.any():
            return None if x is program.start else point.x
        x = np.where(lacking | program.defined_by[lacking].any(), program.start * factor, x)
    return None


def _has_domain(form: tuple) -> bool:
    """Whether a form has a function with a limited domain, or a root of a formula."""
    if form[0] in ("x", "p", "k"):
        return False
    root = form[0] == "pow" and form[1][0] != "x" and (form[2][0] == "p" or form[2][1] % 1 != 0)
    limited = form[0] in FUNCTIONS and np.isfinite(FUNCTIONS[form[0]].domain).any()
    return bool(root or limited or any(map(_has_domain, form[1:])))
