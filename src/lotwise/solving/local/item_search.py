"""Multistart item by item, for a non-convex program whose items meet only in shared limits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lotwise.program.evaluate import tally
from lotwise.program.program import Program, Term
from lotwise.solving.decomposition.newton import Blocks
from lotwise.solving.kkt import Candidate
from lotwise.solving.local.refine import LocalSolver

BATCH = 60_000  # variables, over all copies of the program that are searched at once
ROUNDS = 12
HUNGRY = 0.02  # an item that wants this share of a limit moves the prices, so it is tried alone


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
        self, multipliers: np.ndarray, hints: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each item's best point found, the multipliers of its own rules, and its merit."""
        program, blocks, copies = self.program, self.blocks, self.copies
        x, multipliers = program.start.copy(), multipliers.copy()
        merit = np.full(blocks.count, np.inf)
        given = [*hints, program.start]
        priced = np.where(blocks.is_own, 0, multipliers)[self.row_of]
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
            prices = step.multipliers[self.many.own].reshape(copies, -1)[
                copy[blocks.own_item], np.arange(len(blocks.own))
            ]
            multipliers[blocks.own] = np.where(
                better[blocks.own_item], prices, multipliers[blocks.own]
            )
        return x, multipliers, merit

    @np.errstate(all="ignore")
    def improve(self, best: Candidate, solver: LocalSolver) -> Candidate:
        """Move items to the points that the shadow prices favour, while the whole plan gains."""
        for _ in range(ROUNDS):
            for x in self._proposals(best):
                trial = solver.solve(self.program, x, best.multipliers, "near", rounds=2)
                if trial.optimal and trial.beats(best, 1e-8):
                    best = trial
                    break
            else:
                break
        return best

    def _proposals(self, best: Candidate) -> Iterator[np.ndarray]:
        owner = self.program.owner
        x, gain, appetite = self._favoured(best, 1.0)
        modest = (gain > 0) & (np.abs(appetite) < HUNGRY)
        if modest.sum() > 1:
            yield np.where(modest[owner], x, best.x)
        for item in _top(gain, modest & (gain > 1e-6 * abs(best.objective))):
            yield np.where(owner == item, x, best.x)
        if not best.multipliers[self.blocks.shared].any() and not (gain > 0).any():
            return
        # Where scale pays, one item takes most of a limit, and no price tells which it should
        # be. So see who would bid at a lower price, and who would give way at a higher one.
        eager, gain, appetite = self._favoured(best, 0.75)
        meek, loss, freed = self._favoured(best, 1.5)
        hogs = freed < -HUNGRY
        promising = gain + np.maximum(loss[hogs], 0).sum() > 0
        bidders = _top(gain, promising & (appetite >= HUNGRY) & (freed > -0.3))
        for item in bidders:
            yield np.where(owner == item, eager, np.where(hogs[owner], meek, best.x))
        # Among many items, those that bid take up whatever is freed, and were tried above.
        for item in _top(loss, hogs & (loss > 0) & (self.blocks.count * HUNGRY <= 1))[:1]:
            yield np.where(owner == item, meek, best.x)

    def _favoured(self, best: Candidate, factor: float) -> tuple[np.ndarray, ...]:
        """Each item's best point with the shared prices times `factor`, what it would gain there
        at the true prices, and how much more of the shared limits it would take, as a share."""
        blocks, layout = self.blocks, best.point.layout
        multipliers = best.multipliers.copy()
        multipliers[blocks.shared] *= factor
        x, _, merit = self.best(multipliers, [])
        x = np.where(np.isfinite(merit)[self.program.owner], x, best.x)
        change = self.program.at(x).parts - best.point.parts
        priced = np.where(blocks.is_own, 0, best.multipliers)[layout.part_row]
        gain = -tally(blocks.part_item, change * priced, blocks.count)
        stake = tally(blocks.part_item, np.abs(best.point.parts * priced), blocks.count)
        shared = ~blocks.is_own[layout.part_row] & (layout.part_row > 0)
        share = shared * change / best.row_size[layout.part_row]
        appetite = tally(blocks.part_item, share, blocks.count)
        return x, np.where(np.abs(gain) > 1e-6 * stake, gain, 0), appetite


def _top(score: np.ndarray, eligible: np.ndarray) -> np.ndarray:
    found = np.flatnonzero(eligible)
    return found[np.argsort(-score[found], kind="stable")[:3]]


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
    repeated = ("lower", "upper", "start", "positive", "step", "defined_by")
    tiled = replace(
        program,
        terms=tuple(terms),
        offset=program.offset[row_of],
        equal=program.equal[row_of],
        owner=(program.owner + blocks.count * np.arange(copies)[:, None]).ravel(),
        **{name: np.tile(getattr(program, name), copies) for name in repeated},
    )
    return tiled, row_of
