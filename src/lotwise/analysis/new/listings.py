"""A sheet with many rows per item that a model asks for, such as price breaks."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lotwise.analysis.new.draft import Draft
from lotwise.analysis.new.headers import MONEY, rank_of
from lotwise.analysis.new.headings import Heading, either, varies
from lotwise.analysis.new.words import vocabulary, words_of
from lotwise.files.numbers import quote
from lotwise.files.table import Table
from lotwise.modelling.declarations import Rows

_STEPS = "break, discount, tier, Staffel, Rabatt, Staffelpreis, remise, palier, descuento, desconto"
_THRESHOLD = re.compile(r"\d ?\+|(?:[>≥]=?|\b(?:from|over|ab|dès|desde)) ?\d")
_SOURCES = "supplier, vendor, Lieferant, fournisseur, proveedor, fornecedor"


@dataclass(frozen=True)
class Listed:
    declared: Rows
    item: Heading
    columns: Mapping[str, Heading]

    def starts_for(self, names: Heading) -> bool:
        """Whether each item has a row from its first unit on, which then gives its own inputs."""
        if not self.declared.steps:
            return False
        codes, labels = self.item.coded
        first = self.columns[self.declared.steps].values <= 1
        return names.labels <= set(labels[np.unique(codes[first])].tolist())


def find_listed(headings: Sequence[Heading], item: Heading, declared: Rows) -> Listed | None:
    """One row for each item is a least order and its price, and one for each supplier a choice."""
    columns: dict[str, Heading] = {}
    for entry in declared.inputs:
        free = (h for h in headings if h is not item and h not in columns.values())
        ranks = {h: rank for h in free if (rank := rank_of(entry, h)) and not h.implied.percent}
        if not ranks:
            return None
        columns[entry.name] = min(ranks, key=lambda h: (not varies(h, item), ranks[h]))
    texts = [item.table.sheet or "", *(heading.header for heading in columns.values())]
    named = any(vocabulary(_STEPS).within(words_of(text)) for text in texts)
    stepped = all(varies(heading, item) for heading in columns.values())
    sourced = any(h.mentions(_SOURCES) and not h.is_numeric and varies(h, item) for h in headings)
    return Listed(declared, item, columns) if (named or stepped) and not sourced else None


def add_listed(draft: Draft, listed: Listed) -> None:
    section, table = f"tables.{listed.declared.name}", listed.item.table
    if table.sheet:
        draft.add(section, "sheet", table.sheet)
    columns = {name: heading.header for name, heading in listed.columns.items()}
    draft.add(section, "columns", {"item": listed.item.header, **columns})
    draft.tell(f"The {listed.declared.name.replace('_', ' ')} are in {table.source}.")


def point_to_steps(draft: Draft, headings: Sequence[Heading], idle: Sequence[Table]) -> None:
    """Prices that fall with the quantity, in a layout that no model reads."""
    across = [h for h in headings if h.mentions(MONEY) and _THRESHOLD.search(h.header.lower())]
    places = [either(across[:1])] if across else []
    for table in idle:
        texts = (table.sheet or "", *table.headers.values())
        if any(vocabulary(_STEPS).within(words_of(text)) for text in texts):
            places.append(f"The sheet {quote(str(table.sheet))}")
    if places and not draft.model.tables:
        draft.tell(
            f"{places[0]} may hold price breaks, which this case leaves out. To use them, give a "
            "sheet with a row for each break: the item, the least quantity and the price."
        )
