"""One item's part of the objective against its quantity, with every other decision held."""

from dataclasses import dataclass, replace

import numpy as np

from lotwise.program.compiled import Compiled

MOST_POINTS, LEAST_POINTS = 200, 24
WORK = 1_000_000  # points × items: each point settles the whole plan
MOST_ITEMS = 100_000
MOST_STEPS = 3  # on each side of the plan


@dataclass(frozen=True)
class CostCurve:
    item: str
    quantity: np.ndarray
    objective: np.ndarray
    """NaN stands between the two sides of a step."""
    chosen: tuple[float, float]
    whole: bool
    """Whether only these quantities are possible, as with multiples of a supplier's cycle."""


@np.errstate(all="ignore")
def cost_curve(compiled: Compiled, x: np.ndarray, stakes: np.ndarray) -> CostCurve | None:
    """For the item with the largest of `stakes` among those that have steps, if any has."""
    program = compiled.program
    stepped = program.integer & (program.owner >= 0) & (compiled.follows | (program.upper > 1))
    if not stepped.any() or "quantity" not in compiled.results or len(stakes) > MOST_ITEMS:
        return None
    rows = np.unique(program.owner[stepped])
    item = _Item(compiled, x, int(rows[np.argmax(stakes[rows])]))
    if item.scaled.any():
        points = item.along_its_size()
    elif len(item.counted) == 1:
        points = item.along_its_count()
    else:
        return None
    chosen = item.at(x)
    if not (chosen[0] > 0 and np.isfinite(points[:, 1]).sum() > 1):
        return None
    name = str(compiled.items[item.row])
    return CostCurve(name, points[:, 0], points[:, 1], chosen[:2], not item.scaled.any())


class _Item:
    def __init__(self, compiled: Compiled, x: np.ndarray, row: int) -> None:
        self.compiled, self.x, self.row = compiled, x, row
        program = compiled.program
        own = program.owner == row
        self.steps = own & program.integer & compiled.follows
        self.counted = np.flatnonzero(own & program.integer & ~compiled.follows)
        sizing = program.positive & ~program.integer
        if "quantity" in compiled.variables:
            sizing = np.isin(np.arange(program.size), compiled.variables["quantity"])
        self.scaled = own & sizing & ~compiled.follows
        terms = (t.only((t.rows == 0) & own[t.cols].any(axis=1)) for t in program.terms)
        kept = tuple(term for term in terms if len(term.rows))
        self.part = replace(program, terms=kept, offset=np.zeros(1), equal=program.equal[:1])

    def at(self, x: np.ndarray) -> tuple[float, float, bytes]:
        """The quantity, the item's part of the objective, and which step it is on."""
        x = self.compiled.settled(x)
        quantity = self.compiled.results["quantity"].at(x)[self.row]
        value = self.compiled.sign * self.part.at(x).values[0]
        return float(quantity), float(value), x[self.steps].tobytes()

    def times(self, factor: float) -> tuple[float, float, bytes]:
        return self.at(np.where(self.scaled, factor * self.x, self.x))

    def _edges(self, factors: np.ndarray) -> np.ndarray:
        """Those of `factors` that lie on another step than the one before."""
        steps = np.array([self.times(factor)[2].hex() for factor in (1.0, *factors)])
        return factors[steps[1:] != steps[:-1]]

    def along_its_size(self) -> np.ndarray:
        """Past the next few steps on each side."""
        below = self._edges(1.5 ** -np.arange(1.0, 6))[:MOST_STEPS]
        above = self._edges(1.5 ** np.arange(1.0, 9))[:MOST_STEPS]
        count = int(np.clip(WORK // len(self.compiled.items), LEAST_POINTS, MOST_POINTS))
        grid = np.linspace(0.8 * min([0.6, *below]), 1.2 * max([1.6, *above]), count)
        points: list[tuple[float, float]] = []
        before = None
        for factor in np.union1d(grid, [1 - 1e-5, 1, 1 + 1e-5]):
            quantity, value, step = self.times(factor)
            points += [(np.nan, np.nan)] * (before not in (None, step)) + [(quantity, value)]
            before = step
        return np.array(points)

    def along_its_count(self) -> np.ndarray:
        program, (index,) = self.compiled.program, self.counted
        counts = np.round(self.x[index]) + np.arange(-5, 4)
        points = []
        for count in counts[(counts >= program.lower[index]) & (counts <= program.upper[index])]:
            x = self.x.copy()
            x[index] = count
            points.append(self.at(x)[:2])
        return np.array(points)
