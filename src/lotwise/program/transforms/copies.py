"""A program made of copies of some blocks of a separable one."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from lotwise.program.program import VARIABLE_FIELDS, Program
from lotwise.program.structure import Grouping, Structure
from lotwise.program.term import Term
from lotwise.program.transforms.rewrite import Rewrite

BATCH_ENTRIES = 100_000  # arrays this short stay in the cache, and reuse the same memory
MAX_BATCHES = 16  # a batch of blocks may cost a pass over the whole program


class Copier:
    def __init__(self, structure: Structure) -> None:
        self.structure, self.source = structure, structure.program
        self.variables = Grouping(structure.block, structure.count)

    @cached_property
    def own_rows(self) -> Grouping:
        return Grouping(self.structure.row_block, self.structure.count)

    def part(self, blocks: np.ndarray) -> tuple[Rewrite, Structure]:
        """Copies of these blocks, with the shared rows and the hubs still known as such."""
        rewrite, structure = self.copies(blocks), self.structure
        common = np.arange(len(structure.shared) + 1)
        hubs = np.flatnonzero(np.isin(rewrite.cols, structure.hubs))
        return rewrite, Structure(rewrite.program, rewrite.program.owner, common, hubs)

    def copies(self, blocks: np.ndarray) -> Rewrite:
        """Copy k is of `blocks[k]`, and k is its variables' `owner`.

        The objective and the shared rows come first and add up all copies. Each copy has its
        block's own rows to itself.
        """
        rewrite, terms = self.lazy_copies(blocks)
        return replace(rewrite, program=replace(rewrite.program, terms=tuple(terms)))

    def lazy_copies(
        self, blocks: np.ndarray, **fields: np.ndarray
    ) -> tuple[Rewrite, Iterator[Term]]:
        """The copies without their terms, and the terms, each made only when it is asked for.

        `fields` take the place of the variables' own, such as `lower`.
        """
        source, structure = self.source, self.structure
        cols, owner, first_col = self.variables.gather(blocks)
        own, _, first_row = self.own_rows.gather(blocks)
        common = np.flatnonzero(~structure.is_own)
        place = np.where(structure.is_own, self.own_rows.slot, np.cumsum(~structure.is_own) - 1)
        first_row += len(common)

        def row_in(copy: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return np.asarray(place[rows] + structure.is_own[rows] * first_row[copy])

        def terms() -> Iterator[Term]:
            for term, chosen, copy in self.gathered(blocks):
                cols, numbers = (a.take(chosen, axis=0) for a in (term.cols, term.numbers))
                slots = first_col[copy, None] + self.variables.slot.take(cols)
                rows = row_in(copy, term.rows[chosen])
                yield Term(term.form, rows, term.coef[chosen], slots, numbers)

        rows = np.concatenate([common, own])
        fields["owner"] = owner
        fields |= {name: getattr(source, name)[cols] for name in {*VARIABLE_FIELDS} - {*fields}}
        sums = np.flatnonzero(fields["defined_by"])
        fields["defined_by"][sums] = row_in(owner[sums], fields["defined_by"][sums])
        program = Program((), source.offset[rows], source.equal[rows], **fields)
        return Rewrite(program, source, cols, rows, 1.0), terms()

    def gathered(self, blocks: np.ndarray) -> Iterator[tuple[Term, np.ndarray, np.ndarray]]:
        """Terms in batches: the elements in these blocks, once for each copy, and that copy."""
        copies, block = Grouping(blocks, self.structure.count), self.structure.block
        wanted = (copies.sizes > 0)[block] & (block >= 0)
        for term in self.source.terms:
            elements = np.flatnonzero(wanted.take(term.cols[:, 0]))
            owners = block[term.cols[elements, 0]]
            for batch in batches(copies.sizes[owners]):
                copy, place, _ = copies.gather(owners[batch])
                yield term, elements[batch][place], copy


def batches(sizes: np.ndarray) -> list[slice]:
    """Slices of equal length that cover `sizes`. There are several only if its sum is large."""
    length = len(sizes) // min(max(int(sizes.sum()) // BATCH_ENTRIES, 1), MAX_BATCHES) + 1
    return [slice(first, first + length) for first in range(0, len(sizes), length)]
