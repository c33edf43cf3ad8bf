"""The search for the best local optimum of a program that is not shown convex. Seeded."""

from dataclasses import replace

import numpy as np

from lotwise.program.curvature import implied_upper
from lotwise.program.evaluate import tally
from lotwise.program.program import Program, Term
from lotwise.solving.blocks import Blocks, NotSeparableError
from lotwise.solving.kkt import Candidate, examine
from lotwise.solving.local import LocalSolver

STARTS = 24
BATCH = 60_000  # variables, over all copies of the program that are searched at once


def search(
    program: Program, solver: LocalSolver, seed: int, starts: int | None, hints: list[np.ndarray]
) -> list[Candidate]:
    """Every point reached, optimal or not. `hints` are further points to start from."""
    random = np.random.default_rng(seed)
    ceiling = implied_upper(program)
    try:
        items = ItemSearch(program, ceiling, random, starts or STARTS)
    except NotSeparableError:
        items = None
    found: list[Candidate] = []
    if items is not None and not len(items.blocks.shared):
        weights = np.eye(1, program.rows)[0]
        x, weights, _ = items.best(weights, hints)
        here = examine(program, program.at(x), weights)
        found.append(solver.refine(program, here, "exact" if here.optimal else "near"))
        if found[0].optimal:
            return found
    # Searching item by item covers far more ground than whole starts do, so fewer are needed.
    work = (120 if items else 24_000) // max(program.size, 1)
    count = starts or int(np.clip(work, 1 if items else 3, 12 if items else STARTS))
    points = [*hints, program.start, *(draw(program, ceiling, random) for _ in range(count - 1))]
    found += [solver.solve(program, x, rounds=2) for x in points]
    if (best := best_of(found)) is not None:
        found.append(items.improve(best, solver) if items else _recombine(program, found, solver))
    return found


def best_of(found: list[Candidate]) -> Candidate | None:
    best = None
    for candidate in found:
        if candidate.optimal and candidate.beats(best):
            best = candidate
    return best


def draw(program: Program, ceiling: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A random point, often on a bound, since that is where concave problems have optima."""
    size, lower = program.size, program.lower
    centre = np.clip(program.start, lower, ceiling)
    spread = np.exp(random.uniform(-3, 3, size))
    x = np.where(
        lower >= 0, centre * spread, centre + program.typical * random.normal(size=size) * spread
    )
    x = np.where(x < lower, 2 * lower - x, x)
    kind, share = random.uniform(size=size), random.uniform(size=size)
    boxed = np.isfinite(lower) & np.isfinite(ceiling)
    with np.errstate(invalid="ignore"):
        x = np.where(boxed & ((kind > 0.6) | (x > ceiling)), lower + share * (ceiling - lower), x)
    x = np.where((kind > 0.8) & np.isfinite(program.upper), np.minimum(program.upper, ceiling), x)
    return np.where((kind < 0.3) & np.isfinite(lower) & ~program.positive, lower, x)


def _recombine(program: Program, found: list[Candidate], solver: LocalSolver) -> Candidate:
    """Where the program falls into independent parts, take the best of each from any start."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    layout, good = program.evaluator, [c for c in found if c.optimal]
    limits = layout.slope_row > 0
    ends = [(layout.slope_col[limits], program.size + layout.slope_row[limits])]
    ends += [(np.repeat(t.cols[:, 0], t.cols.shape[1]), t.cols.ravel()) for t in program.terms]
    tails, heads = map(np.concatenate, zip(*ends, strict=True))
    nodes = program.size + program.rows
    count, part = connected_components(
        coo_array((np.ones(len(tails)), (tails, heads)), (nodes, nodes)), directed=False
    )
    costs = [
        tally(part[layout.part_col], c.point.parts * (layout.part_row == 0), count) for c in good
    ]
    choice = np.argmin(costs, axis=0)[part]
    x = np.array([c.x for c in good])[choice[: program.size], np.arange(program.size)]
    weights = np.array([c.weights for c in good])[choice[program.size :], np.arange(program.rows)]
    return solver.solve(program, x, weights, "exact")


class ItemSearch:
    """Many starts for every item at once, at given prices for the shared limits."""

    def __init__(
        self, program: Program, ceiling: np.ndarray, random: np.random.Generator, starts: int
    ) -> None:
        self.program, self.ceiling, self.random = program, ceiling, random
        self.blocks = Blocks(program)
        self.copies = int(np.clip(BATCH // program.size, 1, starts))
        self.batches = max(1, min(starts, 6) // self.copies)
        self.tiled, self.row_of = _tile(program, self.copies, self.blocks)
        self.many = Blocks(self.tiled)
        # At a price that is too low an item would take without end; no item can take more than all.
        upper = np.minimum(self.many.flat(self.many.upper), np.tile(ceiling, self.copies))
        self.many.confine(np.minimum(self.many.flat(self.many.lower), upper), upper)

    def best(
        self, weights: np.ndarray, hints: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each item's best point found, the multipliers of its own rules, and its merit."""
        program, blocks, copies = self.program, self.blocks, self.copies
        x, weights = program.start.copy(), weights.copy()
        merit = np.full(blocks.count, np.inf)
        given = [*hints, program.start]
        priced = np.where(blocks.is_own, 0, weights)[self.row_of]
        for _ in range(self.batches):
            points = [
                given.pop(0) if given else draw(program, self.ceiling, self.random)
                for _ in range(copies)
            ]
            point = self.tiled.at(self.many.inside(np.concatenate(points)))
            step = self.many.minimize(point, priced, 1e-4 if len(blocks.shared) else 1e-11, 60)
            broken = np.zeros(self.many.count)
            excess = (step.point.values / (step.point.magnitudes + 1e-300))[self.many.own]
            excess = np.where(self.tiled.equal[self.many.own], np.abs(excess), excess)
            np.maximum.at(broken, self.many.own_item, np.nan_to_num(excess, nan=1))
            scores = np.where(
                (broken < 1e-3) & np.isfinite(step.merit), step.merit, np.inf
            ).reshape(copies, -1)
            copy = scores.argmin(axis=0)
            better = scores.min(axis=0) < merit
            merit = np.minimum(merit, scores.min(axis=0))
            chosen = step.point.x.reshape(copies, -1)[copy[program.owner], np.arange(program.size)]
            x = np.where(better[program.owner], chosen, x)
            prices = step.weights[self.many.own].reshape(copies, -1)[
                copy[blocks.own_item], np.arange(len(blocks.own))
            ]
            weights[blocks.own] = np.where(better[blocks.own_item], prices, weights[blocks.own])
        return x, weights, merit

    @np.errstate(all="ignore")
    def improve(self, best: Candidate, solver: LocalSolver) -> Candidate:
        """Move items to the points that the shadow prices favour, while the whole plan gains."""
        program, owner = self.program, self.program.owner
        for _ in range(12):
            x, weights, merit = self.best(best.weights, [])
            now = self.blocks.model(best.point, best.weights)
            gain = np.where(now.merit - merit > 1e-5 * now.stake, now.merit - merit, 0)
            moves = self._moves(best, x, gain)
            for chosen in moves:
                mixed = weights.copy()
                mixed[self.blocks.own] = np.where(
                    chosen[self.blocks.own_item],
                    weights[self.blocks.own],
                    best.weights[self.blocks.own],
                )
                trial = solver.solve(program, np.where(chosen[owner], x, best.x), mixed, "near", 2)
                if trial.optimal and trial.beats(best, 1e-8):
                    best = trial
                    break
            else:
                break
        return best

    def _moves(self, best: Candidate, x: np.ndarray, gain: np.ndarray) -> list[np.ndarray]:
        """Sets of items to move together. Those that want much of a limit go one at a time."""
        layout, blocks = best.point.layout, self.blocks
        change = (self.program.at(x).parts - best.point.parts) / best.row_size[layout.part_row]
        shared = ~blocks.is_own[layout.part_row] & (layout.part_row > 0)
        appetite = tally(blocks.part_item, np.where(shared, change, 0), blocks.count)
        modest = (gain > 0) & (appetite < 0.01)
        ranked = [
            item for item in np.argsort(-gain * ~modest)[:3] if gain[item] > 0 and not modest[item]
        ]
        alone = [np.arange(blocks.count) == item for item in ranked]
        moves = [one | modest for one in alone[:1]] + ([modest, *alone[:1]] if modest.any() else [])
        return moves + alone[1:]


def _tile(program: Program, copies: int, blocks: Blocks) -> tuple[Program, np.ndarray]:
    """Copies of every item side by side, and the row of `program` behind each row of the result."""
    shared = np.flatnonzero(~blocks.is_own)
    row_of = np.concatenate([shared, np.tile(blocks.own, copies)])
    number = np.empty(program.rows, dtype=np.intp)
    number[shared], number[blocks.own] = (
        np.arange(len(shared)),
        len(shared) + np.arange(len(blocks.own)),
    )
    terms = []
    for term in program.terms:
        copy = np.repeat(np.arange(copies), len(term.rows))
        rows = np.tile(term.rows, copies)
        rows = number[rows] + blocks.is_own[rows] * copy * len(blocks.own)
        cols = np.tile(term.cols, (copies, 1)) + (copy * program.size)[:, None]
        terms.append(
            Term(
                term.form,
                rows,
                np.tile(term.coef, copies),
                cols,
                np.tile(term.numbers, (copies, 1)),
            )
        )
    repeated = ("lower", "upper", "start", "positive", "integer", "defined_by")
    tiled = replace(
        program,
        terms=tuple(terms),
        offset=program.offset[row_of],
        equal=program.equal[row_of],
        owner=(program.owner + blocks.count * np.arange(copies)[:, None]).ravel(),
        **{name: np.tile(getattr(program, name), copies) for name in repeated},
    )
    return tiled, row_of
