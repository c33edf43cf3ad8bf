"""The columns of the decomposition. Each option is a copy of a block, within ranges of its own.

All options form one program, with the variables that their ranges fix replaced by numbers, so
that Newton's method solves every subproblem at once.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lotwise.clock import tick
from lotwise.program.convexity.blocks import BlockCurvature
from lotwise.program.convexity.intervals import box_of, enclose
from lotwise.program.evaluate import tally
from lotwise.program.structure import Structure
from lotwise.program.transforms.copies import Copier
from lotwise.program.transforms.fixing import fixing
from lotwise.program.transforms.presolve import presolve
from lotwise.program.transforms.pricing import priced
from lotwise.program.transforms.rewrite import with_variables
from lotwise.solving.decomposition.arrays import group_minima
from lotwise.solving.decomposition.master import Swaps
from lotwise.solving.decomposition.newton import MAX_USABLE_VIOLATION, Blocks, Step
from lotwise.solving.decomposition.parts import Parts
from lotwise.solving.decomposition.prices import Dual, Picked, sample_of
from lotwise.tolerances import ALMOST_ZERO, ROUNDING, TINY

MAX_DENSE_COLUMNS = 12  # with more shared rows, a table of uses is a sparse matrix


class Options:
    """Option k is `parts[k]`. Its program begins with the objective and the shared rows."""

    @np.errstate(all="ignore")
    def __init__(self, copier: Copier, parts: Parts, *, simplify: bool = False) -> None:
        source, self.copier, self.parts, self.count = copier.source, copier, parts, len(parts)
        self.common = np.append(0, copier.structure.shared)
        common = len(self.common)
        positive = parts.lower > ALMOST_ZERO * source.typical[parts.cols]
        positive |= source.positive[parts.cols]
        low, held = parts.lower, parts.lower >= parts.upper
        whole, terms = copier.lazy_copies(
            parts.block, lower=low, upper=parts.upper, positive=positive
        )
        fixed = fixing(
            whole.program, held, low, throughout=simplify, terms=terms, itemized_rows=common
        )
        self.cells = fixed.cols
        """The cell of each variable."""
        holder, rows = whole.program.owner[fixed.constant_cols], fixed.constant_rows
        program, constants = fixed.program, fixed.constants
        del terms, whole, fixed  # These take several times the memory of what is left.
        program.offset[:common] = source.offset[self.common]
        if not program.size:
            program = with_variables(program, 1, upper=0.0, owner=0)
        presolved = presolve(program, keep=np.arange(program.rows) < common)
        self.program, option = presolved.core, program.owner

        self.infeasible = np.zeros(self.count, dtype=bool)
        """The options that are infeasible, by their own rows or by a division by 0."""
        self.infeasible[option[presolved.crossed]] = True
        self.infeasible[copier.own_rows.gather(parts.block)[1][presolved.clashing[common:]]] = True
        self.infeasible[holder[~np.isfinite(constants)]] = True
        for term in program.terms:
            undefined = ~np.isfinite(term.coef + term.numbers.sum(axis=1))
            self.infeasible[option[term.cols[undefined, 0]]] = True
        constants[self.infeasible[holder]] = 0
        self.constants = self._tabled(holder * common + rows, constants)
        """[option, objective or shared row]: what the fixed variables cost and use."""

        cols = np.resize(parts.cols[self.cells], program.size)
        self.item = source.owner[cols]
        # Once its leader is fixed, each item of a block is a subproblem of its own.
        if (apart := parts.any(held & np.isin(parts.cols, copier.structure.leaders))[option]).any():
            keys = option * (source.owner.max() + 2) + np.where(apart, self.item + 1, 0)
            block = np.unique(keys, return_inverse=True)[1]
        else:
            block = np.cumsum(np.diff(option, prepend=-1) > 0) - 1
        self.option_of = np.zeros(block.max() + 1, dtype=np.intp)
        """The option that each subproblem belongs to."""
        self.option_of[block] = option
        hubs = np.flatnonzero(np.isin(cols[: len(self.cells)], copier.structure.hubs))
        self.structure = Structure(self.program, block, np.arange(common), hubs)

    @cached_property
    def dual(self) -> Dual:
        return Dual(Blocks(self.structure))

    @cached_property
    def curvature(self) -> BlockCurvature:
        return BlockCurvature(self.structure)

    def multipliers(self, prices: np.ndarray) -> np.ndarray:
        """`prices` are those of the objective and the shared rows."""
        return np.pad(prices, (0, self.program.rows - len(prices)))

    def priced_blocks(self, prices: np.ndarray) -> Structure:
        """The subproblems as a program with no shared rows, which are priced into the objective."""
        program = priced(self.structure, self.multipliers(prices)).program
        return Structure(program, self.structure.block)

    def start(self, prices: np.ndarray, tolerance: float = 0.0, steps: int = 0) -> Step:
        """The subproblems at these prices, after up to `steps` Newton steps from `parts.x`."""
        blocks = self.dual.blocks
        x = blocks.inside(np.resize(self.parts.x[self.cells], self.program.size))
        return blocks.minimize(self.program.at(x), self.multipliers(prices), tolerance, steps)

    def reached(self, step: Step) -> Parts:
        x = self.parts.x.copy()
        x[self.cells] = step.point.x[: len(self.cells)]
        return self.parts.at(x)

    def total(self, of_blocks: np.ndarray) -> np.ndarray:
        return tally(self.option_of, of_blocks, self.count)

    def constant(self, prices: np.ndarray) -> np.ndarray:
        return np.asarray(self.constants @ prices[: len(self.common)])

    @np.errstate(all="ignore")
    def merit(self, step: Step) -> np.ndarray:
        """Each option's priced cost; ∞ where it does not keep its own rows."""
        merit = self.total(np.where(step.unmet <= MAX_USABLE_VIOLATION, step.merit, np.inf))
        merit += self.constant(step.multipliers)
        return np.where(self.infeasible | ~np.isfinite(merit), np.inf, merit)

    def convex(self, prices: np.ndarray) -> np.ndarray:
        return np.asarray(self.total(~self.curvature.convex(self.multipliers(prices))) == 0)

    def table(self, parts: np.ndarray) -> Any:
        """[option, objective or shared row], from a value for each element of the program."""
        entries, places = self._entries
        return self._tabled(places, parts[entries]) + self.constants

    def _tabled(self, places: np.ndarray, values: np.ndarray) -> Any:
        common = len(self.common)
        if common <= MAX_DENSE_COLUMNS:
            return tally(places, values, self.count * common).reshape(-1, common)
        from scipy.sparse import csr_array

        return csr_array((values, np.divmod(places, common)), shape=(self.count, common))

    @cached_property
    def _entries(self) -> tuple[Any, np.ndarray]:
        """The elements that a table holds, and the place of each in it."""
        layout, common = self.program.evaluator, len(self.common)
        owner = self.program.owner[layout.part_col]
        wanted = (layout.part_row < common) & ~self.infeasible[owner]
        entries = slice(None) if wanted.all() else np.flatnonzero(wanted)
        return entries, owner[entries] * common + layout.part_row[entries]

    def uses(self, step: Step) -> Any:
        """The table of what each option costs and uses at this step."""
        parts = step.point.parts
        if not np.isfinite(parts.sum()):
            parts = np.nan_to_num(parts, posinf=0, neginf=0)
        return self.table(parts)

    @cached_property
    def ranges(self) -> tuple[Any, Any]:
        """Tables of the least and the most that each option can cost and use."""
        program, lows, highs = self.program, [np.empty(0)], [np.empty(0)]
        for term in program.evaluator.terms:
            tick()
            value = enclose(term, box_of(term, program.lower, program.upper)).value
            lows.append(np.broadcast_to(value.low, term.rows.shape))
            highs.append(np.broadcast_to(value.high, term.rows.shape))
        return self.table(np.concatenate(lows)), self.table(np.concatenate(highs))


@dataclass(frozen=True, eq=False)
class Allowed:
    """The options among which each block takes its cheapest. They are in the order of blocks."""

    options: Options
    mask: np.ndarray

    @property
    def firsts(self) -> np.ndarray:
        return self.options.parts.first_of_block

    def merits(self, step: Step) -> np.ndarray:
        return np.where(self.mask, self.options.merit(step), np.inf)

    def value(self, step: Step) -> float:
        total = float(np.minimum.reduceat(self.merits(step), self.firsts).sum())
        return total if np.isfinite(total) else -np.inf

    @np.errstate(all="ignore")
    def natural_prices(self, step: Step) -> np.ndarray:
        """The price at which a limit weighs as much as the costs of the options that use it."""
        sizes = abs(self.options.uses(step)[np.flatnonzero(self.mask)])
        cost, use = sizes @ np.eye(1, sizes.shape[1])[0], sizes[:, 1:]
        natural = ((use != 0).T @ cost) / (use.T @ np.ones(len(cost)))
        return np.where(np.isfinite(natural) & (natural > 0), natural, 1.0)

    def sampled_prices(self, step: Step, within: float) -> np.ndarray | None:
        """The best prices for a sample of the blocks, if there are enough to take one."""
        options, structure = self.options, self.options.copier.structure
        if (blocks := sample_of(len(self.firsts), len(structure.shared))) is None:
            return None
        blocks[structure.block[structure.hubs]] = True
        chosen = blocks[options.parts.block]
        sample = Options(options.copier, options.parts.take(np.flatnonzero(chosen)))
        sample.parts = replace(sample.parts, block=(np.cumsum(blocks) - 1)[sample.parts.block])
        sizes, common = abs(options.uses(step)), len(options.common)
        share = ((chosen & self.mask) @ sizes) / (self.mask @ sizes + TINY)
        sample.program.offset[:common] *= share
        allowed, start = Allowed(sample, self.mask[chosen]), sample.start(step.multipliers[:common])
        found = sample.dual.choose(allowed, start, within, np.inf, cold=True, sharp=False)
        usable = found.value > -np.inf and not found.diverged
        return found.step.multipliers[1:common] if usable else None

    def pick(self, step: Step, max_move: np.ndarray) -> Picked:
        """Each block's cheapest option, and the swaps that a price move of `max_move` can make."""
        options, merit = self.options, self.merits(step)
        block = options.parts.block
        best = group_minima(merit, block)[1]
        chosen = np.zeros(options.count, dtype=bool)
        chosen[best] = True
        fixed_use = (chosen.astype(float) @ options.constants)[1:]
        others = np.flatnonzero(~chosen & np.isfinite(merit))
        use = options.uses(step)[:, 1:]
        cheapest = best[block[others]]
        change, regret = use[others] - use[cheapest], merit[others] - merit[cheapest]
        moved = abs(change) @ max_move
        noise = 1e4 * ROUNDING * (abs(use[others]) @ max_move) + TINY
        kept = np.flatnonzero((regret < 2 * moved) & (moved > noise))
        others = others[kept]
        group = np.cumsum(np.diff(block[others], prepend=-1) > 0) - 1
        swaps = Swaps(group, regret[kept], change[kept]) if len(kept) else None
        return Picked(chosen[options.option_of], fixed_use, swaps, best, others)
