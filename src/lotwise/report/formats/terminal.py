"""A document on the terminal. Numbers are never cut: a table that is too wide is split."""

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from lotwise.exhibits import Table
from lotwise.report.document import Document, cell_text, is_text_column, shown_rows
from lotwise.text import SPELL_OUT, printable

MOST_ROWS = 30
GAP = 2
WRAP_TEXT_AT = 24


class Terminal(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # rich would exit with 1, which means "infeasible"


def print_document(document: Document, console: Console) -> None:
    for place, paragraph in enumerate(document.lead):
        _paragraph(console, paragraph, "bold" if place == 0 else "")
    for table in document.tables:
        if table.terminal and len(table):
            _table(table, console)
    for section in document.sections:
        if section.terminal:
            console.print()
            _paragraph(console, section.title, "bold underline")
            print_document(section, console)
    if document.closing and (document.lead or document.tables):
        console.print()
    for paragraph in document.closing:
        _paragraph(console, paragraph)


def _shown(text: str, console: Console) -> str:
    """Spelt out before it is measured, so that lines and columns keep their widths."""
    return printable(text).encode(console.encoding, SPELL_OUT).decode(console.encoding)


def _paragraph(console: Console, text: str, style: str = "") -> None:
    for line in Text(_shown(text, console), style).wrap(console, console.width):
        line.rstrip()
        console.print(line)


def _table(table: Table, console: Console) -> None:
    rows, rest = shown_rows(table, MOST_ROWS)
    cells = {
        name: [_shown(cell_text(table, name, values[row]), console) for row in rows]
        for name, values in table.columns.items()
    }
    textual = {name: is_text_column(values) for name, values in table.columns.items()}
    first, *others = [name for i, name in enumerate(cells) if i == 0 or any(cells[name])]
    heads = {name: _shown(name, console) for name in cells}
    least = {name: _least_width(heads[name], cells[name], textual[name]) for name in cells}
    keys = [first, *(name for name in others[:1] if name == "group")]  # they name a row
    start = sum(least[name] + GAP for name in keys) - GAP
    parts, used = [[*keys]], start
    for name in others[len(keys) - 1 :]:
        if used + GAP + least[name] > console.width and len(parts[-1]) > len(keys):
            parts.append([*keys])
            used = start
        parts[-1].append(name)
        used += GAP + least[name]
    console.print()
    _paragraph(console, table.title, "bold")
    for place, names in enumerate(parts):
        grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        spare = console.width - sum(least[name] + GAP for name in names) + GAP
        # Spare room goes first to text that would wrap, then to headers.
        widths = {name: least[name] for name in names}
        for texts in (cells, {name: [heads[name]] for name in names}):
            for name in names:
                wanted = max(map(cell_len, texts[name])) - widths[name]
                extra = max(0, min(wanted, spare) if texts is cells else wanted * (wanted <= spare))
                widths[name], spare = widths[name] + extra, spare - extra
        for name in names:
            header = heads[name]
            header = header if cell_len(header) <= widths[name] else header.replace("_", " ")
            justify = "left" if textual[name] else "right"
            grid.add_column(Text(header), justify=justify, width=widths[name], overflow="fold")  # type: ignore[arg-type]
        for row in zip(*(cells[name] for name in names), strict=True):
            grid.add_row(*map(Text, row))
        if place:
            console.print()
        console.print(grid)
    for sentence in filter(None, (rest, table.note)):
        _paragraph(console, sentence, "dim")


def _least_width(header: str, cells: list[str], textual: bool) -> int:
    widest = max(map(cell_len, cells))
    word = max(map(cell_len, header.replace("_", " ").split() or [""]))
    return max(min(word, WRAP_TEXT_AT), min(widest, WRAP_TEXT_AT) if textual else widest)
