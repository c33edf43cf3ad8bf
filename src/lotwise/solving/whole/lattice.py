"""Whole units, packs and integer variables, all as one thing: variables that move in steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lotwise.case.case import Case
from lotwise.program.builder import Builder
from lotwise.program.compiled import Compiled
from lotwise.program.evaluate import LINEAR, tally
from lotwise.program.node import Node, take, variable
from lotwise.program.program import Program
from lotwise.program.transforms.presolve import presolve
from lotwise.solving.kkt import Candidate, examine
from lotwise.solving.local.refine import LocalSolver, dual_for

ROUNDING = 1e-12  # how far sums of exact multiples may be off, as a share


@dataclass(frozen=True, eq=False)
class Lattice:
    """`program` begins with the variables and rows of `relaxed`.

    A quantity that is a formula gets a variable of its own, tied to it by a link row.
    """

    relaxed: Compiled
    """The same problem in real numbers."""
    program: Program
    step: np.ndarray
    """What each variable must be a multiple of; 0 where it is free."""
    names: dict[str, np.ndarray]
    """The stepped variables, under the name that restricts them."""
    links: np.ndarray
    linked: np.ndarray
    """The stepped variable of each link row, which is in no other row."""
    packs: np.ndarray | None
    """Each item's pack size, or NaN."""

    @cached_property
    def core(self) -> Program:
        return tightened(self.program, self.step)[0]

    def extend(self, x: np.ndarray) -> np.ndarray:
        """A point of the relaxed program, as a point of this one."""
        x = np.concatenate([x, self.program.start[len(x) :]])
        if len(self.links):
            point = self.program.at(x)
            layout = point.layout
            jac = layout.by_variable(point.jac)[self.linked]
            x[self.linked] -= point.values[self.links] / jac
        return x

    def settle(self, x: np.ndarray, solver: LocalSolver) -> tuple[Candidate | None, bool]:
        """Fix the steps nearest to `x`, solve for the rest, and re-check every limit unscaled.

        Without a plan, the flag says whether the steps alone break a limit.
        """
        core, stepped = self.core, self.step > 0
        x = core.complete(np.nan_to_num(x))
        x[stepped] = np.round(x[stepped] / self.step[stepped]) * self.step[stepped] + 0.0
        rest = core.with_bounds(np.where(stepped, x, core.lower), np.where(stepped, x, core.upper))
        for _ in range(3):  # a fixed count can fix a quantity, and that another variable
            x = rest.complete(x)
            free = (rest.lower < rest.upper) & (rest.defined_by == 0)
            if not free.any():
                break
            rest = presolve(_folded(rest, x)).core
        x = rest.complete(x)
        free = rest.lower < rest.upper
        if self._breaks(x, free & (rest.defined_by == 0)):
            return None, True
        points = [x]
        if (free & (rest.defined_by == 0)).any() and rest.terms:
            points = [*_solve_rest(rest, x, solver), x]
        multipliers = np.zeros(self.program.rows)
        checked = (examine(self.program, self.program.at(point), multipliers) for point in points)
        return next((found for found in checked if found.feasible), None), False

    def _breaks(self, x: np.ndarray, free: np.ndarray) -> bool:
        program = self.program
        point = program.at(x)
        free = free | ((program.defined_by > 0) & free.any())
        decided = tally(point.layout.jac_row, free[point.layout.jac_col], program.rows) == 0
        excess = np.where(program.equal, np.abs(point.values), point.values)
        return bool((decided & (excess > ROUNDING * point.magnitudes))[1:].any())


def _solve_rest(rest: Program, x: np.ndarray, solver: LocalSolver) -> list[np.ndarray]:
    points = []
    if dual := dual_for(rest):
        result = dual.solve(x, rounds=25)
        here = examine(rest, result.point, result.multipliers)
        if here.optimal:
            points.append(solver.confirm(rest, result).x if rest.size < 2000 else here.x)
        if here.optimal or result.diverged:
            return [*points, here.x]
        points.append(here.x)
    found = solver.solve(rest, np.where(rest.positive & (x <= 0), rest.typical, x), rounds=2)
    return [found.x, *points]


def _folded(program: Program, x: np.ndarray) -> Program:
    """The program with each term of fixed variables turned into a constant."""
    fixed = (program.lower >= program.upper) & (program.defined_by == 0)
    constant = [fixed[term.cols].all(axis=1) for term in program.terms]
    pairs = list(zip(program.terms, constant, strict=True))
    gone = replace(program, terms=tuple(t.only(c) for t, c in pairs if c.any()))
    terms = tuple(t.only(~c) for t, c in pairs if not c.all())
    return replace(program, terms=terms, offset=gone.at(x).values)


@np.errstate(all="ignore")
def tightened(program: Program, step: np.ndarray) -> tuple[Program, bool]:
    """The presolved program with bounds moved in to whole steps, and whether any then cross."""
    presolved = presolve(program)
    core, stepped = presolved.core, step > 0
    fewest = np.ceil(core.lower / step * (1 - ROUNDING * np.sign(core.lower)))
    fewest = np.where(core.positive, np.maximum(fewest, 1), fewest)
    most = np.floor(core.upper / step * (1 + ROUNDING * np.sign(core.upper)))
    lower = np.where(stepped, fewest * step, core.lower)
    upper = np.where(stepped, most * step, core.upper)
    crossed = presolved.contradictory or bool((lower > upper).any())
    return core.with_bounds(lower, np.maximum(lower, upper)), crossed


def lattice_of(compiled: Compiled, case: Case | None) -> Lattice:
    program = compiled.program
    names = {
        f"integer {name}": found[program.integer[found]]
        for name, found in compiled.variables.items()
        if program.integer[found].any()
    }
    step, none = program.integer.astype(float), np.empty(0, dtype=np.intp)
    if case is not None and case.packs is not None:
        return _with_packs(compiled, case, case.packs, names)
    if not names:
        return Lattice(compiled, program, step, names, none, none, None)
    return _with_counts(compiled, step, names)


def _with_packs(
    compiled: Compiled, case: Case, packs: np.ndarray, names: dict[str, np.ndarray]
) -> Lattice:
    program = compiled.program
    holder = np.full(len(packs), -1)
    builder = Builder()
    fields = ("lower", "upper", "start", "positive", "step", "owner", "defined_by")
    builder.add_variables(program.size, **{name: getattr(program, name) for name in fields})
    builder.add_rows(program.rows - 1, program.equal[1:])
    rough = compiled.results["quantity"].at(program.start)
    links, linked = [holder[:0]], [holder[:0]]
    for places, node in compiled.results["quantity"].pieces:
        chosen = packs[places] > 0
        items, node = places[chosen], take(node, chosen)
        if isinstance(node, Node) and node.op == "var" and not program.integer[node.index].any():
            holder[items] = node.index
        elif len(items):
            start = np.fmax(rough[items], packs[items])
            holder[items] = builder.add_variables(
                len(items), lower=0.0, start=start, positive=True, owner=items
            )
            links.append(builder.add_rows(len(items), True))
            linked.append(holder[items])
            builder.add(links[-1], node)
            builder.add(links[-1], variable(holder[items]), -1.0)
    if len(links) > 1:
        more = builder.finish()
        offset = more.offset + np.pad(program.offset, (0, more.rows - program.rows))
        program = replace(more, terms=(*program.terms, *more.terms), offset=offset)
    step = program.integer.astype(float)
    step[holder[holder >= 0]] = packs[holder >= 0]
    packed = ~np.isnan(case.columns.get("pack_size", np.full(len(packs), np.nan)))
    for name, chosen in (("pack_size", packed), ("whole_units", (holder >= 0) & ~packed)):
        if chosen.any():
            names[name] = holder[chosen]
    return Lattice(
        compiled, program, step, names, np.concatenate(links), np.concatenate(linked), packs
    )


def _with_counts(compiled: Compiled, step: np.ndarray, names: dict[str, np.ndarray]) -> Lattice:
    """A model's own integer variables. Those that `Case.build` made to count packs are links."""
    program, none = compiled.program, np.empty(0, dtype=np.intp)
    plain = Lattice(compiled, program, step, names, none, none, None)
    limit = next((x for x in compiled.limits if x.structural and x.name == "whole_packs"), None)
    term = next((term for term in program.terms if term.form == LINEAR), None)
    if limit is None or term is None:
        return plain
    counts = term.only(np.isin(term.rows, limit.rows) & program.integer[term.cols[:, 0]])
    linked, uses = counts.cols[:, 0], np.bincount(program.evaluator.jac_col)
    untouched = (uses[linked] == 1) & (program.lower[linked] == 1) & np.isinf(program.upper[linked])
    if len(linked) != len(limit.rows) or not untouched.all() or (program.owner[linked] < 0).any():
        return plain
    packs = np.full(len(compiled.items), np.nan)
    packs[program.owner[linked]] = np.abs(counts.coef)
    names = {name: found for name, found in names.items() if not np.isin(found, linked).all()}
    names["whole_units" if (np.abs(counts.coef) == 1).all() else "pack_size"] = linked
    terms = (t.only(~np.isin(t.rows, limit.rows)) for t in program.terms)
    upper, positive = program.upper.copy(), program.positive.copy()
    upper[linked], positive[linked] = 1.0, True
    offset = program.offset.copy()
    offset[limit.rows] = 0.0
    relaxed = replace(
        program,
        terms=tuple(t for t in terms if len(t.rows)),
        offset=offset,
        upper=upper,
        positive=positive,
    )
    return Lattice(
        replace(compiled, program=relaxed), program, step, names, counts.rows, linked, packs
    )
