"""Splitting and tiling: a program made of copies of some blocks of a separable one."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lotwise.program.program import VARIABLE_FIELDS, Program, Term
from lotwise.program.structure import Grouping, Structure
from lotwise.program.transforms.rewrite import Rewrite


class Copier:
    def __init__(self, structure: Structure) -> None:
        self.structure, self.source = structure, structure.program
        self.variables = Grouping(structure.block, structure.count)

    @cached_property
    def own_rows(self) -> Grouping:
        return Grouping(self.structure.row_block, self.structure.count)

    @cached_property
    def elements(self) -> list[Grouping]:
        block, count = self.structure.block, self.structure.count
        return [Grouping(block[term.cols[:, 0]], count) for term in self.source.terms]

    def copies(self, blocks: np.ndarray) -> Rewrite:
        """Copy k is of `blocks[k]`, and k is its variables' `owner`.

        The objective and the shared rows come first and add up all copies. Each copy has its
        block's own rows to itself.
        """
        source, structure = self.source, self.structure
        cols, owner, first_col = self.variables.gather(blocks)
        own, _, first_row = self.own_rows.gather(blocks)
        common = np.flatnonzero(~structure.is_own)
        place = np.where(structure.is_own, self.own_rows.slot, np.cumsum(~structure.is_own) - 1)

        def row_in(copy: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return np.asarray(
                place[rows] + structure.is_own[rows] * (len(common) + first_row[copy])
            )

        def terms() -> Iterator[Term]:
            for term, elements in zip(source.terms, self.elements, strict=True):
                chosen, copy, _ = elements.gather(blocks)
                if len(chosen):
                    slots = first_col[copy, None] + self.variables.slot[term.cols[chosen]]
                    rows = row_in(copy, term.rows[chosen])
                    yield Term(term.form, rows, term.coef[chosen], slots, term.numbers[chosen])

        rows = np.concatenate([common, own])
        fields = {name: getattr(source, name)[cols] for name in VARIABLE_FIELDS}
        fields |= {"owner": owner, "defined_by": row_in(owner, fields["defined_by"])}
        program = Program(tuple(terms()), source.offset[rows], source.equal[rows], **fields)
        return Rewrite(program, source, cols, rows, 1.0)
