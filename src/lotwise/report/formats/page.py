"""A document as one HTML page that needs no network, or as a fragment for Jupyter."""

from dataclasses import dataclass
from functools import cache
from itertools import count, groupby
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from rich.cells import cell_len

from lotwise.exhibits import Bars, Table
from lotwise.report.document import Document, cell_text, is_text_column, parts_of, shown_rows
from lotwise.report.inputs import (
    Fact,
    case_facts,
    facts_table,
    input_tables,
    setting_facts,
    version_facts,
)
from lotwise.text import printable
from lotwise.version import __version__

PAGE_ROWS = 50
NOTEBOOK_ROWS = 30
PRINTED_WIDTH = 115  # letters across a page; a wider table is split
WRAP_TEXT_AT = 20
MOST_PADDING = 7.5
LONGEST_TITLE = 90


@dataclass(frozen=True)
class _Column:
    header: str
    unit: str
    textual: bool
    cells: list[str]

    @property
    def width(self) -> int:
        words = max(map(cell_len, f"{self.header} {self.unit} -".replace("_", " ").split()))
        widest = max(map(cell_len, self.cells))
        return max(words, min(widest, WRAP_TEXT_AT) if self.textual else widest) + 3

    @property
    def pads(self) -> list[float]:
        """Room after each number, in digits, that lines up the decimal points."""
        if self.textual:
            return [0] * len(self.cells)
        tails = [len(c.rstrip("%").partition(".")[2]) + 0.5 * ("." in c) for c in self.cells]
        longest = max(
            (t for t, c in zip(tails, self.cells, strict=True) if "e" not in c), default=0
        )
        longest = min(longest, MOST_PADDING)
        return [max(longest - tail, 0) for tail in tails]


def render(document: Document) -> bytes:
    numbers = count(1)
    page = _templates().get_template("page.html")
    text = page.render(
        document=document,
        figures=lambda part: _figures(part, f"picture{next(numbers)}"),
        inputs=_inputs,
        versions=version_facts(),
        version=__version__,
    )
    return text.encode(errors="replace")


def fragment(document: Document) -> str:
    return _templates().get_template("notebook.html").render(parts=list(parts_of(document)))


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("lotwise.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.globals |= {"laid_out": _laid_out, "grouped": _grouped}
    environment.globals |= {"PAGE_ROWS": PAGE_ROWS, "NOTEBOOK_ROWS": NOTEBOOK_ROWS}
    return environment


def _figures(document: Document, key: str) -> list[dict[str, Any]]:
    from lotwise.report.formats import (
        plots,  # matplotlib is slow to import, and Jupyter needs none of it
    )

    pictures = list(document.pictures())
    figures = []
    for place, picture in enumerate(pictures):
        wide = place == len(pictures) - 1 and place % 2 == 0
        caption = picture.caption
        if isinstance(picture, Bars) and len(picture.names) > plots.MOST_BARS:
            caption += f" The first {plots.MOST_BARS} of {len(picture.names):,} are drawn."
        drawing = Markup(plots.svg(picture, f"{key}-{place}", wide))
        title = plots.shortened(picture.title, LONGEST_TITLE)
        figures.append({"title": title, "svg": drawing, "caption": caption, "wide": wide})
    return figures


def _laid_out(table: Table, most: int) -> tuple[list[list[_Column]], str]:
    """The table in parts that each fit the page, and a sentence on the rows left out."""
    rows, rest = shown_rows(table, most, "The Excel report (.xlsx)")
    columns = [
        _Column(
            name,
            table.units.get(name, ""),
            is_text_column(values),
            [cell_text(table, name, values[row]) for row in rows],
        )
        for name, values in table.columns.items()
    ]
    parts = [columns[:1]]
    for column in columns[1:]:
        if not any(column.cells):
            continue
        if len(parts[-1]) > 1 and sum(c.width for c in (*parts[-1], column)) > PRINTED_WIDTH:
            parts.append(columns[:1])
        parts[-1].append(column)
    return parts, rest


def _inputs(document: Document) -> dict[str, Any]:
    case = document.case
    return {
        "facts": case_facts(case) if case else [],
        "tables": list(input_tables(case, document)) if case else [],
        "settings": list(setting_facts(document.settings)),
    }


def _grouped(facts: list[Fact]) -> list[tuple[str, list[tuple[str, str, str]]]]:
    """Facts as text, under their kinds."""
    table = facts_table("", facts)
    return [
        (kind, [(name, cell_text(table, "value", value), note) for _, name, value, note in same])
        for kind, same in groupby(facts, key=lambda fact: fact[0])
    ]
