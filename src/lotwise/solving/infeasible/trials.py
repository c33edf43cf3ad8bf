"""When no plan exists: a smallest set of limits that conflict."""

from dataclasses import dataclass, replace
from itertools import combinations
from math import comb

import numpy as np

from lotwise.program.compiled import Compiled
from lotwise.program.convexity.curvature import curvature_of, implied_upper
from lotwise.program.program import Program, Term
from lotwise.program.transforms.presolve import presolve
from lotwise.solving.infeasible.certificate import least_shift, least_use, settle_by_prices
from lotwise.solving.kkt import Candidate, examine
from lotwise.solving.local.item_search import draw
from lotwise.solving.local.refine import LocalSolver

FAR = 1e10
BROKEN = 1e-9
VANISHED = 1e-6  # as a factor on a variable's start
SUBSETS = 120  # how many sets of limits are tried in the search for a smaller conflict
SMALL = 2000  # variables
LONG = 300  # variables from which prices settle a question sooner than Ipopt does


@dataclass(frozen=True)
class Trial:
    """The least by which some limits must be broken."""

    x: np.ndarray
    excess: np.ndarray
    """For each row of the whole program, by how much it is broken at `x`."""
    blame: np.ndarray
    """For each row, its share in the proof that it cannot be less."""
    feasible: bool
    settled: bool
    """Whether the solver converged, so that `feasible` can be believed when False."""


class Feasibility:
    def __init__(self, compiled: Compiled, solver: LocalSolver, seed: int) -> None:
        self.compiled, self.program, self.solver = compiled, compiled.program, solver
        self.random = np.random.default_rng(seed)
        self.owner = compiled.limit_of_row
        self.soft = np.zeros(self.program.rows, dtype=bool)
        for limit in compiled.limits:
            self.soft[limit.rows] = not limit.structural
        self._tried: dict[bytes, Trial] = {}

    def is_convex(self, rows: np.ndarray) -> bool:
        """Whether these limit rows are shown convex, so that failing to meet them is a proof."""
        part = presolve(self.program.keep_rows(rows | ~self.soft))
        return part.contradictory or curvature_of(part.core).feasible_set_convex

    def test(self, rows: np.ndarray) -> Trial:
        """Can these limit rows (a mask) hold together?"""
        key = np.packbits(rows).tobytes()
        if key not in self._tried:
            self._tried[key] = self._by_prices(rows) or self._least_excess(rows, rows, None)
        return self._tried[key]

    def _by_prices(self, rows: np.ndarray) -> Trial | None:
        if self.program.size < LONG or not (
            found := settle_by_prices(self.program, rows | ~self.soft)
        ):
            return None
        here = self._examine(found.x)
        blame = np.abs(found.multipliers) * here.row_size * rows
        return Trial(found.x, self._excess(here), blame, found.feasible, settled=True)

    def least_move(self, rows: np.ndarray, loose: np.ndarray) -> Trial:
        program, kept, rest = self.program, rows | ~self.soft, self.test(rows & ~loose)
        if program.size >= LONG and not program.equal[loose].any() and self.is_convex(rows):
            x, blame = None, loose * 1.0
            if loose.sum() == 1:
                x = least_use(program, kept, int(np.argmax(loose)))
            elif rest.feasible and (found := least_shift(program, kept, loose, rest.x)):
                x, blame = found.x, np.abs(found.multipliers) * loose
            if x is not None:
                return Trial(x, self._excess(self._examine(x)), blame, False, settled=True)
        return self._least_excess(rows, loose, rest.x)

    def _least_excess(self, rows: np.ndarray, loose: np.ndarray, x: np.ndarray | None) -> Trial:
        """Minimize t with each `loose` row within t × its size, and other `rows` kept."""
        program, ceiling = self.program, implied_upper(self.program.keep_rows(rows))
        starts = [program.start] if x is None else [program.start, x]
        convex = curvature_of(program.keep_rows(rows | ~self.soft)).feasible_set_convex
        if not convex:
            starts += [
                draw(
                    program, np.where(ceiling > program.lower, ceiling, program.upper), self.random
                )
                for _ in range(5 if program.size < SMALL else 1)
            ]
        best = None
        for start in starts:
            trial, worst = self._descend(rows, loose, start)
            if trial.feasible or (convex and trial.settled):
                return trial
            if best is None or (not trial.settled, worst) < best[0]:
                best = (not trial.settled, worst), trial
        assert best is not None
        return best[1]

    @np.errstate(all="ignore")
    def _descend(self, rows: np.ndarray, loose: np.ndarray, x: np.ndarray) -> tuple[Trial, float]:
        program = self.program
        here = self._examine(program.complete(x))
        blame, settled, worst = np.zeros(program.rows), False, np.inf
        # A variable that runs off must not make a limit of 0 look large, and so all but met.
        first = self._examine(program.complete(program.start)).row_size
        empty = program.offset == 0
        floor = self._floor(loose)
        for attempt in range(5):
            size = np.where(empty, np.fmin(here.row_size, first), np.abs(program.offset))
            elastic, origin = _elastic(program, rows | ~self.soft, loose, size, here.scale)
            elastic.lower[:-1] = np.clip(floor, elastic.lower[:-1], elastic.upper[:-1])
            over = np.nan_to_num(self._excess(here) / size, nan=1.0)[loose].max(initial=0)
            reached = self.solver.solve(elastic, np.append(here.x, 1.5 * over + 1.1), rounds=1)
            here = self._examine(reached.x[:-1])
            share = self._excess(here) / np.where(
                empty, np.fmin(here.row_size, first), here.row_size
            )
            share[0] = 0
            worst = float(np.nan_to_num(share[rows | ~self.soft], nan=np.inf).max(initial=0))
            blame = (
                np.bincount(origin, np.abs(reached.multipliers) * size[origin], program.rows)
                * loose
            )
            if worst <= BROKEN:
                break
            # Only a run that ends near where it began was scaled for the place where it ended.
            steady = abs(np.log(reached.x[-1] / (over + 1))) < 0.1
            settled = self.solver.status in _CONVERGED and reached.violation < 1e-6
            if settled and steady and attempt:
                break
        return Trial(here.x, self._excess(here), blame, worst <= BROKEN, settled), worst

    def _floor(self, loose: np.ndarray) -> np.ndarray:
        """Keeps a lot from meeting a capacity of 0 by shrinking into the rounding error."""
        program, layout = self.program, self.program.evaluator
        entries, sized = loose[layout.jac_row], program.offset[layout.jac_row] != 0
        held = np.zeros(program.size, dtype=bool)
        held[layout.jac_col[entries & ~sized]] = True
        held[layout.jac_col[entries & sized]] = False
        return np.where(held & program.positive, VANISHED * program.typical, -np.inf)

    def _examine(self, x: np.ndarray) -> Candidate:
        return examine(self.program, self.program.at(x), np.zeros(self.program.rows))

    def _excess(self, here: Candidate) -> np.ndarray:
        values = here.point.values
        excess = np.where(self.program.equal, np.abs(values), np.maximum(values, 0))
        excess[0] = 0
        return excess

    def rows_of(self, limits: tuple[int, ...] | list[int]) -> np.ndarray:
        return np.isin(self.owner, limits)

    def _conflicts(self, rows: np.ndarray) -> bool:
        trial = self.test(rows)
        return trial.settled and not trial.feasible

    def smallest_conflict(self) -> list[int]:
        """Places in `compiled.limits`. No limit can be left out of the set."""
        every = np.unique(self.owner[self.soft]).tolist()
        blame = np.nan_to_num(self.test(self.soft).blame)
        blamed = np.unique(self.owner[blame > 1e-6 * blame.max()]).tolist()
        conflict = blamed if blamed and self._conflicts(self.rows_of(blamed)) else every
        for number in list(conflict):
            rest = [other for other in conflict if other != number]
            if rest and self._conflicts(self.rows_of(rest)):
                conflict = rest
        budget = SUBSETS if self.program.size < SMALL else 0
        for size in range(1, len(conflict)):
            if (budget := budget - comb(len(every), size)) < 0:
                break
            for subset in combinations(every, size):
                if self._conflicts(self.rows_of(subset)):
                    return list(subset)
        return conflict


_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")


def _elastic(
    program: Program, kept: np.ndarray, loose: np.ndarray, size: np.ndarray, scale: np.ndarray
) -> tuple[Program, np.ndarray]:
    """Minimize the last variable, 1 + t, and the row of `program` behind each of its rows.

    It is 1 + t so that it has a scale at t = 0, and it may dip just under 1 so that a feasible
    point comes out strictly inside its limits.
    """
    mirrored = np.flatnonzero(loose & program.equal)
    origin = np.concatenate([np.arange(program.rows), mirrored])
    mirror = np.zeros(program.rows, dtype=np.intp)
    mirror[mirrored] = program.rows + np.arange(len(mirrored))
    terms = [term.only(term.rows > 0) for term in program.terms]
    for term in program.terms:
        part = term.only(mirror[term.rows] > 0)
        terms.append(replace(part, rows=mirror[part.rows], coef=-part.coef))
    stretched = np.flatnonzero(loose[origin])
    terms.append(
        Term.linear(np.append(0, stretched), np.append(1, -size[origin[stretched]]), program.size)
    )
    offset = np.concatenate([[0], program.offset[1:], -program.offset[mirrored]])
    offset[stretched] += size[origin[stretched]]
    reach = FAR * scale
    floor = np.where(program.positive, scale / FAR, -reach)
    elastic = Program(
        tuple(terms),
        offset,
        (program.equal & ~loose)[origin],
        lower=np.append(np.clip(floor, program.lower, program.upper), 0.999),
        upper=np.append(np.clip(reach, program.lower, program.upper), np.inf),
        start=np.append(np.maximum(scale, program.typical), 1),
        positive=np.append(program.positive, True),
        step=np.append(program.step, 0.0),
        owner=np.append(program.owner, -1),
        defined_by=np.append(program.defined_by, 0),
    )
    wanted = kept[origin]
    wanted[0] = True
    return elastic.keep_rows(wanted), origin[wanted]
