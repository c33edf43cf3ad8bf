"""Lagrangian relaxation: shared limits move into the objective, at a price."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from operator import is_

import numpy as np

from lotwise.program.convexity.curvature import RowFacts
from lotwise.program.convexity.intervals import box_of, enclose
from lotwise.program.evaluate import tally
from lotwise.program.program import Program
from lotwise.program.structure import Structure
from lotwise.program.term import Term
from lotwise.program.transforms.rewrite import Rewrite


def priced(structure: Structure, multipliers: np.ndarray) -> Rewrite:
    """min Σ multipliers × (objective and shared rows), under the blocks' own rows."""
    program, own = structure.program, structure.is_own
    weight = np.where(own, 1.0, multipliers)
    terms = (
        replace(t, rows=t.rows * own[t.rows], coef=t.coef * weight[t.rows]) for t in program.terms
    )
    offset = program.offset.copy()
    offset[0] = weight[~own] @ program.offset[~own]
    changed = replace(program, terms=merged(terms), offset=offset).keep_rows(own)
    rows = np.append(0, structure.own)
    return Rewrite(changed, program, np.arange(program.size), rows, 1.0)


def with_free_sums(program: Program) -> Program:
    """Each sum's variable as an ordinary one. What was declared convex need not be so in that."""

    @cache
    def undeclared(form: tuple) -> tuple:
        if form[0] in ("x", "p", "k"):
            return form
        return ("add" if form[0] == "convex" else form[0], *map(undeclared, form[1:]))

    free = program.with_bounds(program.lower, program.upper, defined_by=0 * program.defined_by)
    lapsed = [
        replace(term, form=form)
        if program.defined_by[term.cols].any() and (form := undeclared(term.form)) != term.form
        else term
        for term in (program.terms if program.nesting else ())
    ]
    return free if all(map(is_, lapsed, program.terms)) else replace(free, terms=tuple(lapsed))


def merged(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Add up the elements that differ only in their coefficients, so that they can cancel."""
    by_form: dict[tuple, list[Term]] = {}
    for term in terms:
        by_form.setdefault(term.form, []).append(term)
    found = []
    for form, alike in by_form.items():
        rows, coef, cols, numbers = (
            np.concatenate([getattr(term, name) for term in alike])
            for name in ("rows", "coef", "cols", "numbers")
        )
        keys = np.vstack([numbers.T, rows, cols.T])
        order = np.lexsort(keys)
        new = np.ones(len(order), dtype=bool)
        new[1:] = (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)
        total, first = np.bincount(np.cumsum(new) - 1, coef[order]), order[new]
        found.append(Term(form, rows[first], total, cols[first], numbers[first]).only(total != 0))
    return tuple(term for term in found if len(term.rows))


def with_block_limits(structure: Structure) -> Rewrite:
    """Add implied rows: where no term of a shared row is negative, each block must fit it alone.

    Without these rows, a block with economies of scale is unbounded at too low a price.
    """
    program, count = structure.program, structure.count
    filling = ~structure.is_own & RowFacts(program, logs=False).all("nonnegative")
    filling[0] = False
    plain = ~np.isin(structure.block, structure.block[structure.leaders])
    parts = [term.only(filling[term.rows] & plain[term.cols[:, 0]]) for term in program.terms]
    parts = [part for part in parts if len(part.rows)]
    highs = [enclose(t, box_of(t, program.lower, program.upper)).value.high for t in parts]
    keys = [part.rows * count + structure.block[part.cols[:, 0]] for part in parts]
    added, place = np.unique(
        np.concatenate([np.empty(0, dtype=np.intp), *keys]), return_inverse=True
    )
    most = tally(place, np.concatenate([np.empty(0), *highs]), len(added))
    added = added[~(most + program.offset[added // count] <= 0)]
    pairs = ((part, key, np.isin(key, added)) for part, key in zip(parts, keys, strict=True))
    terms = (
        replace(part, rows=program.rows + np.searchsorted(added, key)).only(needed)
        for part, key, needed in pairs
        if needed.any()
    )
    rows = np.concatenate([np.arange(program.rows), added // count])
    changed: Program = replace(
        program,
        terms=(*program.terms, *terms),
        offset=program.offset[rows],
        equal=np.pad(program.equal, (0, len(added))),
    )
    return Rewrite(changed, program, np.arange(program.size), rows, 1.0)
