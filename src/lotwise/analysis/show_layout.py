"""The statements of a model, laid out as a page of text or a LaTeX document."""

import re
import textwrap
from typing import TYPE_CHECKING

from lotwise.analysis.show_model import Statement
from lotwise.analysis.show_print import GLUE, Latex, Plain, tex_text
from lotwise.text import printable

if TYPE_CHECKING:
    from lotwise.analysis.show import Algebra

WIDTH = 80
_BREAKS = re.compile(r"(?<! )(?:(?= [+−≤≥]|   )|(?<=·)()|()(?= ))")


def formula(line: Statement, style: Plain) -> str:
    return style.write(line.tree, depth=int(line.over is not None))


def as_row(line: Statement) -> dict[str, str | None]:
    return {
        "section": line.section,
        "name": line.name,
        "formula": formula(line, Plain()).replace(GLUE, " "),
        "latex": formula(line, Latex()),
        "for_each": line.over,
        "remark": line.remark,
    }


def _sections(algebra: "Algebra") -> list[tuple[str, list[Statement]]]:
    titles = {
        "objective": algebra.sense,
        "limit": "subject to",
        "variable": "by choosing",
        "definition": "where",
    }
    return [
        (title, lines)
        for section, title in titles.items()
        if (lines := [line for line in algebra.lines if line.section == section])
    ]


def _label(line: Statement) -> str:
    return f"{line.name}: " if line.section in ("objective", "limit") else ""


def _wrapped(text: str) -> list[str]:
    """Break a long formula where it is least deep in brackets, before a sign if there is one."""
    lines, text = [], f"  {text}"
    while len(text) > WIDTH:
        breaks = [found for found in _BREAKS.finditer(text) if found.start() > WIDTH // 4]
        if not breaks:
            break

        def badness(found: re.Match[str], text: str = text) -> tuple[int, int]:
            depth = text.count("(", 0, found.start()) - text.count(")", 0, found.start())
            return 3 * depth + 2 * (found.lastindex or 0), -found.start()

        fitting = [found for found in breaks if found.start() <= WIDTH]
        cut = min(fitting or breaks[:1], key=badness).start()
        lines.append(text[:cut])
        text = " " * 6 + text[cut:].lstrip(" ")
    return [line.replace(GLUE, " ").rstrip() for line in (*lines, text)]


def _summary(maths: str) -> list[str]:
    """A docstring at this width. Its prose flows; its formulas, set out with spaces, do not."""
    lines = []
    for paragraph in maths.split("\n\n"):
        for text in paragraph.splitlines() if "  " in paragraph else [paragraph]:
            indent = " " * (2 + (len(text) - len(text.lstrip()) + 4) * ("  " in paragraph))
            lines += textwrap.wrap(f"  {printable(text)}", WIDTH, subsequent_indent=indent)
    return lines


def as_text(algebra: "Algebra") -> str:
    style = Plain()
    page = textwrap.wrap(printable(f"{algebra.title} ({algebra.case.model.name})"), WIDTH)
    for title, lines in _sections(algebra):
        page += ["", title]
        for line in lines:
            text = printable(_label(line)) + formula(line, style)
            if line.over:
                text += f"   for{GLUE}{style.member('i', line.over)}"
            if line.remark:
                text += f"   ({printable(line.remark)})"
            page += _wrapped(text)
    page += ["", "sets"]
    for name, meaning in algebra.sets.items():
        page += _wrapped(printable(f"{name}: {meaning}"))
    page += ["", "inputs, with the paper's symbols"]
    rows = [[printable(cell) for cell in row.values()] for row in algebra.data]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        lead = "  " + "".join(f"{cell:{n}}  " for cell, n in zip(row[:-1], widths, strict=False))
        page += textwrap.wrap(lead + row[-1], WIDTH, subsequent_indent=" " * min(len(lead), 50))
    if algebra.maths:
        page += ["", "as the model file sums it up, before the case's changes"]
        page += _summary(algebra.maths)
    page += [""] * bool(algebra.notes)
    for note in algebra.notes:
        page += textwrap.wrap(printable(note), WIDTH)
    return "\n".join(page) + "\n"


_PREAMBLE = r"""\documentclass{article}
\usepackage{amsmath}
\usepackage[margin=2cm]{geometry}
% A paragraph, not a display, so that TeX breaks a long formula itself.
\newcommand{\statement}[1]{\par\smallskip\noindent\hangindent=4em\quad #1\par}
\begin{document}
\raggedright\lineskip=4pt\lineskiplimit=4pt"""


def as_latex(algebra: "Algebra") -> str:
    style = Latex()
    title = tex_text(f"{algebra.title} ({algebra.case.model.name})")
    page = [_PREAMBLE, rf"\section*{{{title}}}"]
    for title, lines in _sections(algebra):
        page.append(rf"\subsection*{{{title.capitalize()}}}")
        for line in lines:
            text = rf"{tex_text(_label(line))}$\displaystyle {formula(line, style)}$"
            if line.over:
                text += rf" \quad \mbox{{for ${style.member('i', line.over)}$}}"
            if line.remark:
                text += rf" \quad ({tex_text(line.remark)})"
            page.append(rf"\statement{{{text}}}")
    page.append(r"\subsection*{Sets}")
    page += [rf"\statement{{{tex_text(f'{n}: {text}')}}}" for n, text in algebra.sets.items()]
    page.append(r"\subsection*{Inputs}")
    for row in algebra.data:
        symbol, unit = (f" ({row[key]})" if row[key] else "" for key in ("symbol", "unit"))
        said = tex_text(f"{symbol}: {row['value']}{unit}")
        page.append(rf"\statement{{{style.name(row['name'])}{said}}}")
    page += [rf"\par\medskip {tex_text(note)}" for note in algebra.notes]
    return "\n".join([*page, r"\end{document}", ""])
