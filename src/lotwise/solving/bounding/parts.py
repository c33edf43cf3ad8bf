"""A bound from the parts of a program, each proven alone. SCIP's work grows with the product of
the parts' search trees when it takes them together, and with their sum this way."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lotwise.program.convexity.curvature import RowFacts
from lotwise.program.program import Program
from lotwise.program.structure import Structure
from lotwise.solving.bounding.search import Search
from lotwise.solving.decomposition.newton import Blocks, NotSeparableError
from lotwise.solving.kkt import Candidate, examine
from lotwise.solving.local.refine import LocalSolver

MOST_PARTS = 2000


def polished(program: Program, x: np.ndarray, solver: LocalSolver) -> Candidate:
    x = np.where(program.positive & (x <= 0), 1e-9 * program.typical, x)
    return solver.solve(program, x, start="near")


def prove_by_parts(program: Program, search: Search, solver: LocalSolver) -> None:
    """Raise the bound of `search`, and improve its plan, if the program falls apart."""
    assert search.best is not None
    split, deadline = program, search.deadline
    if Structure.independent(split).count == 1:
        split, deadline = (
            _priced(program, search.best.multipliers),
            deadline - search.time_limit / 3,
        )
    parts = Structure.independent(split)
    count = parts.count
    if not 1 < count <= MOST_PARTS:
        return
    x, bound, began = search.best.x.copy(), float(split.offset[0]), time.monotonic()
    for done, (cols, part) in enumerate(_parts(parts)):
        now = time.monotonic()
        if done >= 3 and (now - began) / done * (count - done) > 2 * (deadline - now):
            return
        share = (deadline - now) * min(1.0, 3 / (count - done))
        inner = Search(share * 12, search.tolerance, True, now + share)
        inner.best = examine(part, part.at(x[cols]), np.zeros(part.rows))
        # Each part may leave an equal share of the whole gap open.
        inner.tolerance = search.tolerance * search.size / count / inner.size

        def polish(point: np.ndarray, part: Program = part) -> tuple[Candidate | None, bool]:
            found = polished(part, point, solver)
            return (found if found.feasible else None), False

        inner.prove(part, np.zeros(part.size), x[cols], polish, inner.tolerance)
        search.nodes += inner.nodes
        x[cols], bound = inner.best.x, bound + min(inner.bound, inner.best.objective)
        if not np.isfinite(bound):
            return
    if not np.array_equal(x, search.best.x) and (found := polished(program, x, solver)).optimal:
        search.offer(found)
    search.raise_bound(bound, "SCIP")


def _parts(parts: Structure) -> Iterator[tuple[np.ndarray, Program]]:
    program = parts.program
    for label in range(parts.count):
        mine, rows = parts.block == label, parts.row_block == label
        rows[0] = True
        col, row = np.cumsum(mine) - 1, np.cumsum(rows) - 1
        terms = (term.only(mine[term.cols[:, 0]]) for term in program.terms)
        fields = ("lower", "upper", "start", "positive", "step")
        part = Program(
            tuple(replace(t, rows=row[t.rows], cols=col[t.cols]) for t in terms if len(t.rows)),
            np.append(0.0, program.offset[rows][1:]),
            program.equal[rows],
            owner=np.zeros(mine.sum(), dtype=np.intp),
            defined_by=row[program.defined_by[mine]],
            **{name: getattr(program, name)[mine] for name in fields},
        )
        yield np.flatnonzero(mine), part


def _priced(program: Program, multipliers: np.ndarray) -> Program:
    """The Lagrangian relaxation of the limits that items share, which bounds the program at any
    prices. Where nothing in such a limit can be negative, each item must also fit it alone."""
    try:
        blocks = Blocks(program)
    except NotSeparableError:
        return program
    shared = ~blocks.is_own
    alone = shared & RowFacts(program, logs=False).all("nonnegative")
    alone[0] = False
    item_rows = [t.only(alone[t.rows]) for t in program.terms]
    keys = [t.rows * blocks.count + program.owner[t.cols[:, 0]] for t in item_rows]
    added = np.unique(np.concatenate(keys))
    terms = [
        replace(t, rows=program.rows + np.searchsorted(added, key))
        for t, key in zip(item_rows, keys, strict=True)
    ]
    for term in program.terms:
        moved = shared[term.rows]
        coef = term.coef * np.where(moved, multipliers[term.rows], 1.0)
        terms.append(replace(term, rows=np.where(moved, 0, term.rows), coef=coef).only(coef != 0))
    offset = np.concatenate([program.offset, program.offset[added // blocks.count]])
    offset[0] = multipliers[shared] @ program.offset[shared]
    equal = np.pad(program.equal, (0, len(added)))
    terms = [term for term in terms if len(term.rows)]
    return replace(program, terms=tuple(terms), offset=offset, equal=equal)
