"""The restricted master problem, in its dual form: the next prices λ + δ maximize a local model.

    max  e·δ − ½ δᵀMδ + Σ_blocks min(0, min_swaps regret + change·δ) + min_hubs z·(c + Aᵀ(λ + δ))

e is the shared rows' excess, which is the dual's gradient, and −M is its Hessian. The kinks at
which a block swaps options are smoothed by log-sum-exp, at a temperature that falls towards 0.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lotwise.clock import tick
from lotwise.program.evaluate import tally
from lotwise.program.structure import Structure
from lotwise.program.term import LINEAR
from lotwise.solving.decomposition.arrays import group_starts
from lotwise.tolerances import FEASIBLE, TINY

MAX_DENSE_ROWS = 300  # with more shared rows, the dual's Hessian is a sparse matrix


class Hubs:
    """Variables that enter only linearly. Each is a constraint of the dual, and its value z is
    that constraint's multiplier. A soft limit's excess, for one, caps its price at the penalty."""

    def __init__(self, structure: Structure) -> None:
        program, self.cols = structure.program, structure.hubs
        self.count, self.rows = len(self.cols), len(structure.shared)
        self.lower, self.upper = program.lower[self.cols], program.upper[self.cols]
        linear = [term for term in program.terms if term.form == LINEAR and self.count]
        parts = [term.only(np.isin(term.cols[:, 0], self.cols)) for term in linear]
        none = np.empty(0, dtype=np.intp)
        rows, cols, coef = (
            np.concatenate([none, *(getattr(part, name).ravel() for part in parts)])
            for name in ("rows", "cols", "coef")
        )
        hub, limit = np.searchsorted(self.cols, cols), rows > 0
        self.cost = tally(hub[~limit], coef[~limit], self.count)
        self.row = np.searchsorted(structure.shared, rows[limit])
        self.hub, self.coef = hub[limit], coef[limit]
        free = (self.cost == 0) & np.isinf(self.upper)
        free &= np.bincount(self.hub, minlength=self.count) == 1
        relieved = free[self.hub] & (self.coef < 0) & ~program.equal[rows[limit]]
        self.unpriced = np.isin(np.arange(self.rows), self.row[relieved])
        """The shared rows whose price is 0, since a hub relaxes them at no cost."""

    def use(self, z: np.ndarray) -> np.ndarray:
        return tally(self.row, self.coef * z[self.hub], self.rows)

    def reduced_cost(self, prices: np.ndarray, weight: float = 1.0) -> np.ndarray:
        parts = self.coef * prices[self.row]
        net = weight * self.cost + tally(self.hub, parts, self.count)
        gross = weight * np.abs(self.cost) + tally(self.hub, np.abs(parts), self.count)
        return np.where(np.abs(net) <= FEASIBLE * gross, 0.0, net)

    def least(self, prices: np.ndarray, weight: float = 1.0) -> np.ndarray:
        """Each hub's least priced cost, which is −∞ where the prices break its constraint."""
        net = self.reduced_cost(prices, weight)
        return np.asarray(net * np.select([net > 0, net < 0], [self.lower, self.upper], 0.0))


@dataclass(frozen=True)
class Swaps:
    """A swap replaces a block's cheapest option by another of its options."""

    block: np.ndarray
    """Each swap's block. Those that have swaps are numbered from 0, in order."""
    regret: np.ndarray
    """Each swap's reduced cost."""
    change: Any
    """[swap, shared row]: the change in use, as a dense or sparse matrix."""


@dataclass(frozen=True)
class Proposal:
    prices: np.ndarray
    z: np.ndarray
    gain: float
    """How far the model expects the dual to rise."""
    shares: np.ndarray | None = None
    """Each swap's weight in the convex combination of options that meets the limits."""


@dataclass(frozen=True)
class Master:
    equal: np.ndarray
    hubs: Hubs

    def propose(
        self, prices: np.ndarray, z: np.ndarray, excess: np.ndarray, matrix: Any
    ) -> Proposal:
        """The model without swaps is a quadratic program: a primal-dual active-set method."""
        hubs, equal = self.hubs, self.equal
        free = equal | (prices > 0) | (excess + hubs.use(z) > 0)
        net = hubs.reduced_cost(prices)
        basic = ((z > hubs.lower) | (net < 0)) & ((z < hubs.upper) | (net > 0))
        new, seen, one_at_a_time = prices, set(), False
        for _ in range(30 if hubs.count else 12):
            tick()
            z = np.clip(z, hubs.lower, hubs.upper)
            slope = excess + hubs.use(z) + matrix @ (prices * ~free)
            try:
                step, shift = self._solve(matrix, free, basic, slope, prices * free)
            except (np.linalg.LinAlgError, RuntimeError):
                return Proposal(prices, z, 0.0)
            new, z = (prices + step) * free, z + shift
            left = excess + hubs.use(z) - matrix @ (new - prices)
            wanted = equal | np.where(free, new > 0, left > 0)
            net = hubs.reduced_cost(new)
            inward = ((net < 0) & (z < hubs.upper)) | ((net > 0) & (z > hubs.lower))
            inside = np.where(basic, (hubs.lower <= z) & (z <= hubs.upper), inward)
            wrong = np.concatenate([wanted != free, inside != basic])
            if not wrong.any():
                break
            one_at_a_time |= (key := (free.tobytes(), basic.tobytes())) in seen
            seen.add(key)
            if one_at_a_time:  # Murty's least-index rule cannot cycle
                wrong[np.argmax(wrong) + 1 :] = False
            free, basic = free ^ wrong[: len(free)], basic ^ wrong[len(free) :]
        new = np.where(equal, new, np.maximum(new, 0))
        move = new - prices
        gain = excess @ move - move @ (matrix @ move) / 2 + self._hub_gain(prices, new)
        return Proposal(new, np.clip(z, hubs.lower, hubs.upper), float(gain))

    def _hub_gain(self, prices: np.ndarray, new: np.ndarray) -> float:
        before = self.hubs.least(prices).sum()
        return np.inf if np.isinf(before) else float(self.hubs.least(new).sum() - before)

    def _solve(
        self, matrix: Any, free: np.ndarray, basic: np.ndarray, slope: np.ndarray, held: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """M·δ − A·Δz = slope on the free rows, with a reduced cost of 0 for the basic hubs."""
        hubs, rows = self.hubs, np.flatnonzero(free)
        scale = 1 / np.sqrt(matrix.diagonal()[rows])
        used = free[hubs.row] & basic[hubs.hub]
        row, hub = (np.cumsum(free) - 1)[hubs.row[used]], (np.cumsum(basic) - 1)[hubs.hub[used]]
        coef, count = hubs.coef[used] * scale[row], int(basic.sum())
        length = np.sqrt(tally(hub, coef**2, count))
        length[length == 0] = 1e-100  # none of its rows has a price, so it runs to its bound
        net = hubs.cost + tally(hubs.hub, hubs.coef * held[hubs.row], hubs.count)
        right = np.concatenate([scale * slope[rows], -net[basic] / length])
        corner = len(rows) + np.arange(count)
        i = np.concatenate([row, len(rows) + hub, corner])
        j = np.concatenate([len(rows) + hub, row, corner])
        border = np.concatenate([-coef / length[hub], coef / length[hub], np.full(count, 1e-15)])
        if isinstance(matrix, np.ndarray):
            system = np.pad(matrix[np.ix_(rows, rows)] * np.outer(scale, scale), (0, count))
            np.add.at(system, (i, j), border)
            found = np.linalg.solve(system, right)
        else:
            inner = matrix.tocsr()[rows][:, rows].tocoo()
            data = np.append(inner.data * scale[inner.row] * scale[inner.col], border)
            found = _solve_sparse(np.append(inner.row, i), np.append(inner.col, j), data, right)
        step, shift = np.zeros(len(free)), np.zeros(hubs.count)
        step[rows], shift[basic] = scale * found[: len(rows)], found[len(rows) :] / length
        return step, shift

    @np.errstate(all="ignore")
    def propose_with(
        self,
        swaps: Swaps,
        prices: np.ndarray,
        z: np.ndarray,
        excess: np.ndarray,
        matrix: Any,
        scale: np.ndarray,
        within: float,
    ) -> Proposal:
        """Newton's method on the smoothed model, to `within`. `scale` is each price's size."""
        firsts = group_starts(swaps.block)
        spread = np.maximum.reduceat(abs(swaps.change) @ scale, firsts) + TINY

        def smoothed(at: np.ndarray, temperature: float) -> tuple[float, np.ndarray, float, float]:
            """The smoothed model, the swaps' shares, the true model, and the shares' regret."""
            move, tau = at - prices, temperature * spread
            regret = swaps.regret + swaps.change @ move
            least = np.minimum(np.minimum.reduceat(regret, firsts), 0)
            # The exponent is clipped, since exp is many times slower on underflow.
            weights = np.exp(np.maximum((least[swaps.block] - regret) / tau[swaps.block], -60))
            total = np.add.reduceat(weights, firsts) + np.exp(np.maximum(least / tau, -60))
            true = excess @ move - move @ (matrix @ move) / 2 + least.sum()
            true += self.hubs.least(at).sum()
            shares = weights / total[swaps.block]
            return true - tau @ np.log(total), shares, true, shares @ regret - least.sum()

        at, temperature = prices, 0.02
        value, shares, start, bias = smoothed(at, temperature)
        true = start
        for _ in range(120):
            slope = excess - matrix @ (at - prices) + swaps.change.T @ shares
            curvature = _covariance(swaps, shares, temperature * spread)
            if isinstance(matrix, np.ndarray) and not isinstance(curvature, np.ndarray):
                curvature = curvature.toarray()
            step = self.propose(at, z, slope, matrix + curvature)
            z, share = step.z, 1.0
            while step.gain > (bias / 4 if bias > within else within / 100) and share > 1e-9:
                tick()
                trial = at + share * (step.prices - at)
                found = smoothed(trial, temperature)
                if found[0] >= value + share * step.gain / 4 or np.isinf(value):
                    at, (value, shares, true, bias) = trial, found
                    break
                share /= 4
            else:
                if bias <= within or temperature < 1e-11:
                    break
                temperature /= 5
                value, shares, true, bias = smoothed(at, temperature)
        return Proposal(at, z, float(true - start) if np.isfinite(start) else np.inf, shares)


def _covariance(swaps: Swaps, shares: np.ndarray, tau: np.ndarray) -> Any:
    """The Hessian of log-sum-exp: Σ over blocks of the covariance of their use, divided by τ."""
    live = np.flatnonzero(shares > 1e-12)
    change, block = swaps.change[live], swaps.block[live]
    weighted = change * (shares[live] / np.sqrt(tau[block]))[:, None]
    if isinstance(change, np.ndarray):
        mean = np.add.reduceat(weighted, group_starts(block))
    else:
        from scipy.sparse import csr_array

        member = (np.ones(len(live)), (block, np.arange(len(live))))
        mean = csr_array(member, shape=(len(tau), len(live))) @ weighted
    return weighted.T @ (change * ((1 + 1e-10) / np.sqrt(tau[block]))[:, None]) - mean.T @ mean


def _solve_sparse(i: np.ndarray, j: np.ndarray, data: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Sparse LU. Dense rows go last, so a budget beside 20,000 credit lines causes no fill-in."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    place = np.argsort(np.argsort(np.bincount(i, minlength=len(right)), kind="stable"))
    system = csc_array((data, (place[i], place[j])), shape=(len(right),) * 2)
    ordered = np.empty_like(right)
    ordered[place] = right
    factors = splu(system, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    found = factors.solve(ordered)
    return np.asarray((found + factors.solve(ordered - system @ found))[place])
