"""min over y of Σ_items min over x of f(x, y), for a leader y: nested branch and bound.

The outer search branches on y, and the inner one bounds each item, or follower. Over a range of y
an item's bound is a minimum of linear functions, and so is concave. So is the sum of the bounds,
whose least value therefore lies at one end of the range.
"""

from dataclasses import dataclass, replace

import numpy as np

from lotwise.program.program import VARIABLE_FIELDS
from lotwise.program.structure import Grouping, Structure
from lotwise.solving.decomposition.arrays import joined
from lotwise.solving.decomposition.boxes import Boxes, BoxSearch, Budget, Problems, middle
from lotwise.tolerances import FEASIBLE

MAX_BATCH_PROBLEMS = 200_000
MIN_BATCH_PROBLEMS = 400
MIN_BATCH_RANGES = 4  # for each leader that is in an equality


@dataclass
class Nodes:
    """Ranges of leaders, each with a point for every follower of its block."""

    block: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    bound: np.ndarray
    value: np.ndarray
    x: np.ndarray
    """[slot, follower of each node in turn]."""


class LeaderSearch:
    """Every block of the structure has a leader, and the program has no shared rows."""

    def __init__(self, structure: Structure, item: np.ndarray) -> None:
        """`item` is each variable's, or −1 for a leader."""
        program, block = structure.program, structure.block
        span = item.max() + 2
        keys, follower = np.unique(block * span + item + 1, return_inverse=True)
        self.followers = Grouping(keys // span, structure.count)
        self.variables = Grouping(block, structure.count)
        self.leader = np.flatnonzero(item < 0)[np.argsort(block[item < 0])]
        # Each follower gets a copy of its leader. The leader's own terms are a follower too.
        self.cols = np.concatenate([self.leader[keys // span], np.flatnonzero(item >= 0)])
        self.follower = np.concatenate([np.arange(len(keys)), follower[item >= 0]])
        number = len(keys) + np.cumsum(item >= 0) - 1
        home = np.full(program.rows, -1)
        for term in program.terms:
            np.maximum.at(home, term.rows, np.where(item >= 0, follower, -1)[term.cols].max(axis=1))
        home[0] = -1
        terms = []
        for term in program.terms:
            whose = np.maximum(follower[term.cols].max(axis=1), home[term.rows])
            cols = np.where(item[term.cols] < 0, whose[:, None], number[term.cols])
            terms.append(replace(term, cols=cols))
        fields = {name: getattr(program, name)[self.cols] for name in VARIABLE_FIELDS}
        apart = replace(program, terms=tuple(terms), **fields)
        self.tied = any((t.cols[program.equal[t.rows]] < len(keys)).any() for t in terms)
        """Whether a leader is in an equality, as with packs, so that few values allow a plan."""
        self.program, self.inner = program, BoxSearch(Structure(apart, self.follower))

    def first(self, x: np.ndarray) -> Nodes:
        program, count = self.program, len(self.leader)
        lower, upper = program.lower[self.leader], program.upper[self.leader]
        unknown = np.full(count, np.inf)
        points = self.inner.encloser.grid(x[self.cols], 0.0)[:, self.followers.order]
        return Nodes(np.arange(count), lower, upper, -unknown, unknown, points)

    def only(self, nodes: Nodes, chosen: np.ndarray) -> Nodes:
        sizes = self.followers.sizes[nodes.block]
        members = Grouping(np.repeat(np.arange(len(sizes)), sizes), len(sizes)).gather(chosen)[0]
        parts = (nodes.block, nodes.lower, nodes.upper, nodes.bound, nodes.value)
        return Nodes(*(*(part[chosen] for part in parts), nodes.x[:, members]))

    def points(self, nodes: Nodes) -> np.ndarray:
        """The variables of each node's block in turn, in the program's order."""
        follower, node, _ = self.followers.gather(nodes.block)
        variables = self.inner.encloser.variables
        copies, place, _ = variables.gather(follower)
        keys = node[place] * self.program.size + self.cols[copies]
        firsts = np.unique(keys, return_index=True)[1]
        return np.asarray(nodes.x[variables.slot[copies], place][firsts])

    def around(
        self, x: np.ndarray, factors: np.ndarray, tolerance: np.ndarray, budget: Budget
    ) -> Nodes:
        """The best followers for each leader at these multiples of its value in `x`."""
        nodes = self.only(self.first(x), np.repeat(np.arange(len(self.leader)), len(factors)))
        cols = self.leader[nodes.block]
        value, step = x[cols] * np.resize(factors, len(cols)), self.program.step[cols]
        nearby = x[cols] + step * (np.arange(len(cols)) % len(factors) - len(factors) // 2)
        value = np.clip(np.where(step > 0, nearby, value), nodes.lower, nodes.upper)
        nodes.lower = nodes.upper = value
        self._bound(nodes, x[self.leader], tolerance, budget)
        return nodes

    @np.errstate(all="ignore")
    def least(
        self,
        x: np.ndarray,
        cutoff: np.ndarray,
        tolerance: np.ndarray,
        budget: Budget,
        within: float | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each block, a lower bound and the least value seen; and the point that has it.

        `within` keeps each leader to that factor of its value in `x`.
        """
        nodes, scale, count = self.first(x), x[self.leader], len(self.leader)
        if within:
            ends = np.sort([scale / within, scale * within], axis=0)
            nodes.lower, nodes.upper = np.clip(ends, nodes.lower, nodes.upper)
        waiting = self.only(nodes, np.arange(0))
        bound, best, x = np.full(count, np.inf), np.full(count, np.inf), x.copy()
        for _ in range(3):
            nodes = self._split(nodes, scale)
        while len(nodes.block) and not budget.spent:
            self._bound(nodes, scale, tolerance, budget)
            if self.tied:
                self._try_fractions(nodes, scale, np.minimum(cutoff, best), tolerance, budget)
            np.minimum.at(best, nodes.block, nodes.value)
            winners = np.flatnonzero(np.isfinite(nodes.value) & (nodes.value == best[nodes.block]))
            winners = winners[np.unique(nodes.block[winners], return_index=True)[1]]
            cols = self.variables.gather(nodes.block[winners])[0]
            x[cols] = self.points(self.only(nodes, winners))
            nodes = joined([nodes, waiting])
            done = nodes.bound >= (np.minimum(cutoff, best) - tolerance)[nodes.block]
            done |= self._middle(nodes, scale)[1] == 0
            np.minimum.at(bound, nodes.block[done], nodes.bound[done])
            now = ~done & self._selected(nodes, done)
            waiting = self.only(nodes, np.flatnonzero(~(done | now)))
            nodes = self._split(self.only(nodes, np.flatnonzero(now)), scale)
            if nodes.x.shape[1] < MIN_BATCH_PROBLEMS:
                nodes = self._split(nodes, scale)
            if nodes.x.shape[1] > 20 * MAX_BATCH_PROBLEMS:
                break
        nodes = joined([nodes, waiting])
        np.minimum.at(bound, nodes.block, nodes.bound)
        return bound, best, x

    def _try_fractions(
        self,
        nodes: Nodes,
        scale: np.ndarray,
        best: np.ndarray,
        tolerance: np.ndarray,
        budget: Budget,
    ) -> None:
        """Try each range's simplest fraction, which is likeliest to meet every item's equality."""
        wide = nodes.upper - nodes.lower > FEASIBLE * np.abs(nodes.lower)
        nodes.value[wide] = np.inf
        value = _simplest(nodes.lower, nodes.upper)
        chosen = wide & (nodes.bound < best[nodes.block]) & np.isfinite(value) & (value != 0)
        tried = self.only(nodes, np.flatnonzero(chosen))
        tried.lower = tried.upper = value[chosen]
        self._bound(tried, scale, tolerance, budget)
        nodes.value[chosen] = tried.value
        nodes.x[:, np.repeat(chosen, self.followers.sizes[nodes.block])] = tried.x

    def _selected(self, nodes: Nodes, done: np.ndarray) -> np.ndarray:
        """The nodes to branch on next: all of them, or best-bound first under equalities."""
        chosen = np.full(len(done), not self.tied)
        order = np.lexsort((np.where(done, np.inf, nodes.bound), nodes.block))
        rank = np.arange(len(order)) - np.searchsorted(nodes.block[order], nodes.block[order])
        chosen[order[rank < max(MIN_BATCH_RANGES, MIN_BATCH_PROBLEMS // len(self.follower))]] = True
        return chosen

    def _middle(self, nodes: Nodes, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        program, cols = self.program, self.leader[nodes.block]
        positive = (program.positive | (program.lower > 0))[cols]
        own = self.followers.order[self.followers.starts[nodes.block]]
        scale = self.inner.scale(own, values[nodes.block])[0]
        return middle(nodes.lower, nodes.upper, positive, scale, program.step[cols])

    def _split(self, nodes: Nodes, values: np.ndarray) -> Nodes:
        centre, width = self._middle(nodes, values)
        cut, count = np.flatnonzero(width > 0), len(centre)
        halves = self.only(nodes, np.concatenate([np.arange(count), cut]))
        halves.upper[cut] = centre[cut]
        halves.lower[count:] = (centre + self.program.step[self.leader[nodes.block]])[cut]
        return halves

    @np.errstate(all="ignore")
    def _bound(
        self, nodes: Nodes, values: np.ndarray, tolerance: np.ndarray, budget: Budget
    ) -> None:
        """Fill in each node's bound, and the best value and point found in it."""
        inner, count = self.inner, len(nodes.block)
        follower, node, _ = self.followers.gather(nodes.block)
        share = (tolerance / (2 * self.followers.sizes))[nodes.block[node]]
        nodes.x[0] = values[nodes.block[node]]  # The followers must agree on the leader's centre.
        ends, value = np.zeros((2, count)), np.zeros(count)
        for first in range(0, len(node), MAX_BATCH_PROBLEMS):
            part = slice(first, first + MAX_BATCH_PROBLEMS)
            size, mine = len(node[part]), node[part]
            unknown, slot = np.full(size, np.inf), np.zeros(size, dtype=np.intp)
            problems = Problems(follower[part], nodes.x[:, part], unknown, share[part], slot)
            boxes = inner.whole(problems)
            boxes.lower[0], boxes.upper[0] = nodes.lower[mine], nodes.upper[mine]
            inner.search(problems, _split_at_guess(boxes, problems, inner.step), budget)
            ends += [np.bincount(mine, side, count) for side in problems.bound]
            value += np.bincount(mine, problems.value, count)
            nodes.x[:, part] = problems.x
        nodes.bound, nodes.value = np.fmax(nodes.bound, ends.min(axis=0)), value


@np.errstate(all="ignore")
def _simplest(lower: np.ndarray, upper: np.ndarray, depth: int = 25) -> np.ndarray:
    """The fraction with the least denominator in each range, by continued fractions."""
    whole, fits = np.floor(lower), ~(np.ceil(lower) > upper)
    if fits.all() or not depth:
        return np.where(fits, np.ceil(lower), lower)
    low, high = (np.where(fits, 1.0, 1 / (end - whole)) for end in (upper, lower))
    return np.where(fits, np.ceil(lower), whole + 1 / _simplest(low, high, depth - 1))


def _split_at_guess(boxes: Boxes, problems: Problems, steps: np.ndarray) -> Boxes:
    """Branch three ways on each follower's first integer: below, at and above its guess."""
    step = steps[1:, problems.block]
    if not step.any():
        return boxes
    every = np.arange(step.shape[1])
    at = 1 + (step > 0).argmax(axis=0), every
    size = step[at[0] - 1, every]
    guess = np.clip(np.round(problems.guess[at] / size) * size, boxes.lower[at], boxes.upper[at])
    below, same, above = (boxes.only(every) for _ in range(3))
    below.upper[at], above.lower[at] = guess - size, guess + size
    same.lower[at] = np.where(size > 0, guess, same.lower[at])
    same.upper[at] = np.where(size > 0, guess, same.upper[at])
    sides = (part.only(part.lower[at] <= part.upper[at] + size / 2) for part in (below, above))
    return joined([same, *sides])
