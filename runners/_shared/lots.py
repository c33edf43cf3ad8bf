"""A case as hand methods see it: one order size per item, to be tried by substitution.

Costs and limits come from the case's own compiled program, so no method restates a model. Nothing
here calls a solver: each search is a bisection along one item's own cost.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from lotwise.analysis.method import DoesNotFitError
from lotwise.analysis.plan.evaluation import compiled_of
from lotwise.case.case import Case
from lotwise.program.compiled import Compiled, LimitRows
from lotwise.program.evaluate import Point, tally
from lotwise.program.program import Program
from lotwise.program.structure import Structure
from lotwise.text import listed

REACH = 32.0  # searches go this far from the model's start, in natural logarithms
MET = 1e-10  # a limit may be passed by this share of what it adds up


@dataclass(frozen=True, eq=False)
class Lots:
    """Plans are factors, one per item, on the order sizes of `base`.

    An item's second decision, such as its backlog, keeps its ratio to the order size.
    """

    packs: np.ndarray | None
    compiled: Compiled
    itemwise: Program
    """The program without the terms that join two items."""
    joint: np.ndarray
    """The rows that have such terms."""
    sizes: np.ndarray
    """Each item's variable for its order size."""
    levels: np.ndarray
    """The items' other variables."""
    base: np.ndarray
    low: np.ndarray
    high: np.ndarray
    """The factors between which each item keeps its own rules."""

    @property
    def ones(self) -> np.ndarray:
        return np.ones(len(self.sizes))

    @cached_property
    def limits(self) -> list[LimitRows]:
        return [limit for limit in self.compiled.limits if not limit.structural]

    @cached_property
    def items(self) -> Structure:
        return Structure.by_item(self.itemwise)

    @cached_property
    def slope_item(self) -> np.ndarray:
        return self.itemwise.owner[self.itemwise.evaluator.jac_col]

    def x(self, factors: np.ndarray) -> np.ndarray:
        return self.base * factors[self.itemwise.owner]

    def at(self, factors: np.ndarray) -> Point:
        return self.itemwise.at(self.x(factors))

    def whole(self, point: Point) -> Point:
        """The same plan, with the terms that join items."""
        program = self.compiled.program
        return program.at(program.complete(point.x)) if self.joint.any() else point

    def result(self, name: str, factors: np.ndarray) -> np.ndarray:
        if name not in self.compiled.results:
            raise DoesNotFitError(f"The model reports no {name}.")
        return self.compiled.results[name].at(self.x(factors))

    def is_proportional(self, name: str) -> bool:
        with np.errstate(all="ignore"):
            ratio = self.result(name, self.ones / 8) / self.result(name, self.ones)
        return bool(np.allclose(ratio, 1 / 8, rtol=1e-9, atol=0))

    def item_costs(self, point: Point) -> np.ndarray:
        own = point.layout.part_row == 0
        return tally(self.items.part_block[own], point.parts[own], len(self.sizes))

    def cost_slopes(self, point: Point, moving: np.ndarray | None = None) -> np.ndarray:
        """Each item's change in cost per unit of log factor."""
        own = point.layout.jac_row == 0
        return tally(self.slope_item[own], log_slopes(point, moving)[own], len(self.sizes))

    def excess(self, point: Point) -> np.ndarray:
        """By what share each row is broken; 0 where it holds, and for the objective."""
        whole = self.whole(point)
        values = np.where(self.itemwise.equal, np.abs(whole.values), whole.values)
        broken = ~(values <= MET * whole.magnitudes)
        broken[0] = False
        with np.errstate(all="ignore"):
            return np.where(broken, np.nan_to_num(values / whole.magnitudes, nan=1.0), 0.0)

    def broken(self, factors: np.ndarray) -> list[LimitRows]:
        excess = self.excess(self.at(factors))
        return [limit for limit in self.limits if excess[limit.rows].any()]

    def plan(self, factors: np.ndarray) -> dict[str, np.ndarray]:
        """The plan by its results. With whole units or packs, quantities are rounded down."""
        quantity, packs = self.result("quantity", factors), self.packs
        if packs is not None:
            whole = packs * np.maximum(np.floor(quantity / packs + 1e-9), 1)
            quantity = np.where(np.isnan(packs), quantity, whole)
        shares = {"fill_rate": self.result("fill_rate", factors)} if len(self.levels) else {}
        return {"quantity": quantity, **shares}

    def pull(self, point: Point, rows: np.ndarray, moving: np.ndarray | None = None) -> np.ndarray:
        """For each item: above 0 if the broken ones of these rows want it smaller, below 0 if
        larger, and 0 if it breaks none."""
        values, layout = point.values, point.layout
        side = np.where(self.itemwise.equal, np.sign(values), ~(values <= 0)) * rows
        at = np.flatnonzero(side[layout.jac_row])
        weights = (side / point.magnitudes)[layout.jac_row[at]]
        return tally(self.slope_item[at], log_slopes(point, moving)[at] * weights, len(self.sizes))

    @cached_property
    def scale_free(self) -> np.ndarray:
        """Rows that no order size can mend or break, such as a least fill rate."""
        with np.errstate(all="ignore"):
            one, half = (p.values / p.magnitudes for p in map(self.at, (self.ones, self.ones / 2)))
            return np.asarray(np.abs(one - half) <= 1e-14)

    @cached_property
    def alone(self) -> "Lots":
        """Rebased on each item's best order by itself: under its own rules, but no shared limit."""
        with np.errstate(all="ignore"):
            return _each_alone(self)


def log_slopes(point: Point, moving: np.ndarray | None = None) -> np.ndarray:
    """Each term's slopes against the logarithms of the variables that move."""
    x = point.x if moving is None else point.x * moving
    return np.asarray(point.jac * x[point.layout.jac_col])


def bisect(too_large: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """The factors at which `too_large` changes from below 0 to above it, all at once."""
    logs, step = np.zeros(count), REACH / 2
    while step > 1e-13:
        signal = too_large(np.exp(logs))
        # No finite value means an overflow, and that happens only far from the start.
        logs -= step * np.sign(np.where(np.isfinite(signal), signal, logs))
        step /= 2
    return np.exp(logs)


_lots: WeakKeyDictionary[Case, Lots] = WeakKeyDictionary()


def lots_of(case: Case) -> Lots:
    """Raises `DoesNotFitError` unless each item is planned by its order size."""
    if case not in _lots:  # the methods that `compare` runs in turn share it
        _lots[case] = _read(case)
    return _lots[case]


def _read(case: Case) -> Lots:
    if "quantity" not in case.results:
        raise DoesNotFitError(f"It sets order quantities, and {case.model.name} has none.")
    if case.goal:
        raise DoesNotFitError("It is for the model's own objective.")
    if case.lowered.extras or case.choices:
        raise DoesNotFitError(
            "It has no place for a soft limit, for [choices], or for a rule with a kink or a jump."
        )
    compiled = compiled_of(case)
    program, count = compiled.program, len(case.items)
    owner, name = program.owner, "quantity" if "quantity" in compiled.variables else "cycle_time"
    sizes = compiled.variables.get(name, np.empty(0, dtype=int))
    sizes = sizes[np.argsort(owner[sizes])]
    others = np.setdiff1d(np.flatnonzero(program.defined_by == 0), sizes)
    # A second decision per item is taken for a backlog if the plan can state it as a fill rate.
    if not np.array_equal(owner[sizes], np.arange(count)) or not (
        len(others) == 0
        or ("fill_rate" in case.results and _one_each(owner[others]) and compiled.sign > 0)
    ):
        extra = dict.fromkeys(
            n for n, at in compiled.variables.items() if np.isin(at, others).any()
        )
        raise DoesNotFitError(
            f"It sets only order quantities, and this case decides {listed(list(extra))}."
            if extra
            else "It needs a decision named quantity or cycle_time for each item."
        )
    joint, terms = np.zeros(program.rows, dtype=bool), []
    items = Structure.by_item(program)
    for term in program.terms:
        single = ~items.joins(term)
        joint[term.rows[~single]] = True
        terms += [term.only(single)] if single.any() else []
    itemwise = replace(program, terms=tuple(terms)) if joint.any() else program
    base = program.typical
    low = np.maximum(program.lower[sizes] / base[sizes], np.exp(-REACH))
    high = np.minimum(program.upper[sizes] / base[sizes], np.exp(REACH))
    return Lots(case.packs, compiled, itemwise, joint, sizes, others, base, low, high)


def _one_each(owners: np.ndarray) -> bool:
    return bool((owners >= 0).all()) and len(np.unique(owners)) == len(owners)


def _search(
    lots: Lots,
    base: np.ndarray,
    rows: np.ndarray,
    moving: np.ndarray | None = None,
    towards: float | None = None,
) -> np.ndarray:
    """Each item's cheapest factor that keeps these rows, or with `towards` its last one."""

    def too_large(factors: np.ndarray) -> np.ndarray:
        scale = factors[lots.itemwise.owner]
        point = lots.itemwise.at(base * (scale if moving is None else np.where(moving, scale, 1)))
        wish = lots.cost_slopes(point, moving) if towards is None else -towards * lots.ones
        if not rows.any():
            return wish
        pull = lots.pull(point, rows, moving)
        return np.where(pull == 0, wish, pull)

    return bisect(too_large, len(lots.sizes))


def _by_turns(lots: Lots, own: np.ndarray, by_level: np.ndarray) -> np.ndarray:
    """Search the level and the size in turn. The level answers for the rows `by_level`."""
    owner, base = lots.itemwise.owner, lots.base
    is_level = np.isin(np.arange(len(base)), lots.levels)
    for turn in range(12 if len(lots.levels) else 0):
        change = _search(lots, base, by_level, is_level)
        base = np.where(is_level, base * change[owner], base)
        if turn and np.allclose(change, 1, rtol=0, atol=1e-6):
            break
        base = base * _search(lots, base, own & ~by_level)[owner]
    return base * _search(lots, base, own & ~lots.scale_free)[owner]


def _each_alone(lots: Lots) -> Lots:
    owner, layout = lots.itemwise.owner, lots.itemwise.evaluator
    own = lots.items.is_own & ~lots.joint
    rules = own & ~lots.scale_free
    base = _by_turns(lots, own, own & lots.scale_free)
    on_level = np.isin(np.arange(len(own)), layout.jac_row[np.isin(layout.jac_col, lots.levels)])
    if (rules & on_level).any():
        # A cap on backorders can be met by a smaller order or by a smaller backlog: try both.
        other = _by_turns(lots, own, own & on_level)
        costs = [lots.item_costs(lots.itemwise.at(x)) for x in (base, other)]
        base = np.where((costs[1] < costs[0])[owner], other, base)
    moved = base[lots.sizes] / lots.base[lots.sizes]
    kept = np.clip(moved, lots.low, lots.high)
    if len(lost := np.flatnonzero(np.abs(np.log(kept)) > REACH - 1)):
        item = lots.compiled.items[lost[0]]
        raise DoesNotFitError(
            f'It starts from each item\'s best order by itself, and "{item}" '
            "has none: look for an order or holding cost of 0, or for rules that clash."
        )
    base, low, high = base * (kept / moved)[owner], lots.low / kept, lots.high / kept
    if rules.any():
        low = np.maximum(low, np.minimum(_search(lots, base, rules, towards=-1), 1))
        high = np.minimum(high, np.maximum(_search(lots, base, rules, towards=1), 1))
    return replace(lots, base=base, low=low, high=high)
