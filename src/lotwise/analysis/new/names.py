"""Which column names the items."""

from collections.abc import Sequence

from lotwise.analysis.new.headers import NEAR, SURE, Match
from lotwise.analysis.new.headings import Heading
from lotwise.analysis.new.spans import DATES, holds_dates, period_unit

CODES = (
    "item, sku, item|sku|product|part|material|article|stock code|id|no|num|number|ref|key, "
    "Artikel|Material|Teile|Produkt|Sach Nummer|Nr, code|référence|réf|id article|produit, "
    "código|cod|id artículo|producto|produto|item|artigo|material"
)
NAMES = (
    "product, article, part, material, item|product|part|material|sku name|description, "
    "reference, ref, Artikel, Produkt, Artikel|Produkt Bezeichnung|Name, produit, "
    "nom produit|article, artículo, producto, produto, artigo, referencia, "
    "nombre|nome producto|produto|artículo|item"
)
VAGUE = (
    "code, id, name, warehouse, description, Bezeichnung, désignation, libellé, nom, código, "
    "descripción, descrição, nombre, nome"
)
ALL = f"{CODES},{NAMES},{VAGUE}"


def match_names(headings: Sequence[Heading]) -> Match | None:
    """By its header, or else the first column of text. Its names may repeat."""
    placed = [(place, h) for h in headings if (place := h.place_in(ALL)) is not None and h.labels]
    found = [heading for _, heading in sorted(placed, key=lambda pair: pair[0])]
    if found:
        codes = (heading for heading in found if heading.says(CODES) and heading.is_unique)
        return Match("item", (next(codes, found[0]),), SURE)
    times = [h for h in headings if period_unit(h) or h.says(DATES) or holds_dates(h)]
    texts = [h for h in headings if h.labels and not h.is_numeric and h not in times]
    texts.sort(key=lambda heading: not heading.mentions(NAMES))
    if unique := next((heading for heading in texts if heading.is_unique), None):
        return Match("item", (unique,), NEAR, remark="the first text without repeats")
    if texts:
        return Match("item", tuple(texts), NEAR, "no header says which column names the items")
    if times := [heading for heading in times if len(heading.labels) > 1]:
        doubt = "the rows look like periods, not items, so the table needs a column of names"
        return Match("item", tuple(times[:1]), NEAR, doubt)
    return None


def with_rivals(match: Match, headings: Sequence[Heading]) -> Match:
    """Where the names repeat and another column would tell the rows apart, either may be meant."""
    if match.heading.is_unique or match.doubt:
        return match
    rivals = (heading for heading in headings if heading.says(ALL) and heading.is_unique)
    return Match("item", (match.heading, *rivals), match.rank)
