"""What `show` returns: the statements of a model, as a page of text or a LaTeX document."""

import os
import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from lotwise.analysis.catalogue import maths_of
from lotwise.analysis.show.latex import Latex, tex_text
from lotwise.analysis.show.statements import Statement
from lotwise.analysis.show.typeset import GLUE, Plain, formula
from lotwise.answer import Answer, frame
from lotwise.case.case import Case
from lotwise.errors import InputError
from lotwise.files.write import check_target, write_whole
from lotwise.text import printable

if TYPE_CHECKING:
    import pandas as pd

EXPORTS = (".nl", ".gms", ".tex", ".txt")
WIDTH = 80
_BREAKS = re.compile(r"(?<! )(?:(?= [+−≤≥]| else |   )|(?<=·)()|()(?= ))")


@dataclass(frozen=True, eq=False)
class Algebra(Answer):
    kind = "show"

    sense: str
    lines: tuple[Statement, ...] = field(repr=False)
    sets: Mapping[str, str] = field(repr=False)
    data: tuple[Mapping[str, str], ...] = field(repr=False)
    """Each input's name, symbol in the paper, value or range, and unit."""
    notes: tuple[str, ...]
    case: Case

    def __str__(self) -> str:
        return self.text

    @property
    def title(self) -> str:
        source = self.case.source
        variant = f", variant {source.variant}" if source.variant else ""
        return (source.file.title or self.case.name) + variant

    @property
    def maths(self) -> str:
        """The model file's own summary, in the paper's symbols."""
        return maths_of(self.case.model)

    @property
    def text(self) -> str:
        return as_text(self)

    @property
    def latex(self) -> str:
        """A whole document, which needs only the amsmath and geometry packages."""
        return as_latex(self)

    @property
    def statements(self) -> "pd.DataFrame":
        return frame([as_row(line) for line in self.lines])

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the model with its data (.nl, .gms) or the algebra (.tex, .txt)."""
        path = Path(path)
        suffix = path.suffix.lower()
        if suffix not in EXPORTS:
            raise InputError(f"{path}: the name of an export must end in {', '.join(EXPORTS)}.")
        check_target(path, self.case.paths)
        if suffix in (".tex", ".txt"):
            content = self.latex if suffix == ".tex" else self.text
        else:
            from lotwise.analysis.show.export import as_gms, as_nl

            model = self.case.build()
            try:
                content = as_nl(model) if suffix == ".nl" else as_gms(model)
            except (ArithmeticError, KeyError, RuntimeError, ValueError) as error:
                raise InputError(f"{path}: this format cannot hold the model: {error}") from error
        write_whole(path, content, inputs=self.case.paths)


def as_row(line: Statement) -> dict[str, str | None]:
    return {
        "section": line.section,
        "name": line.name,
        "formula": formula(line, Plain()).replace(GLUE, " ").replace("\n", "; "),
        "latex": formula(line, Latex()),
        "for_each": line.over,
        "remark": line.remark,
    }


def _heading(algebra: Algebra) -> str:
    model = algebra.case.model
    return algebra.title if model.is_empty else f"{algebra.title} ({model.name})"


def _sections(algebra: Algebra) -> list[tuple[str, list[Statement]]]:
    titles = {
        "objective": algebra.sense,
        "limit": "subject to",
        "variable": "by choosing",
        "stock": "with the stock",
        "definition": "where",
        "measure": "and report",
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
            branch = text.startswith(" else ", found.start())
            return 3 * depth + 2 * (found.lastindex or 0) - branch, -found.start()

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


def as_text(algebra: Algebra) -> str:
    style = Plain()
    page = textwrap.wrap(printable(_heading(algebra)), WIDTH)
    for title, lines in _sections(algebra):
        page += ["", title]
        for line in lines:
            after = f"   for{GLUE}{style.member(line.index, line.over)}" if line.over else ""
            if line.remark:
                after += f"   ({printable(line.remark)})"
            for text in formula(line, style).split("\n"):
                page += _wrapped(printable(_label(line)) + text + after)
    page += ["", "sets"] * bool(algebra.sets)
    for name, meaning in algebra.sets.items():
        page += _wrapped(printable(f"{name}: {meaning}"))
    whose = "the paper's" if algebra.case.model.shipped else "their"
    symbols = f", with {whose} symbols" * any(row["symbol"] for row in algebra.data)
    page += ["", f"inputs{symbols}"] * bool(algebra.data)
    rows = [[printable(cell) for cell in row.values()] for row in algebra.data]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        lead = "  " + "".join(
            f"{cell:{n}}  " for cell, n in zip(row[:-1], widths, strict=False) if n
        )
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


def as_latex(algebra: Algebra) -> str:
    style = Latex()
    title = tex_text(_heading(algebra))
    page = [_PREAMBLE, rf"\section*{{{title}}}"]
    for title, lines in _sections(algebra):
        page.append(rf"\subsection*{{{title.capitalize()}}}")
        for line in lines:
            text = rf"{tex_text(_label(line))}$\displaystyle {formula(line, style)}$"
            if line.over:
                text += rf" \quad \mbox{{for ${style.member(line.index, line.over)}$}}"
            if line.remark:
                text += rf" \quad ({tex_text(line.remark)})"
            page.append(rf"\statement{{{text}}}")
    page += [r"\subsection*{Sets}"] * bool(algebra.sets)
    page += [rf"\statement{{{tex_text(f'{n}: {text}')}}}" for n, text in algebra.sets.items()]
    page += [r"\subsection*{Inputs}"] * bool(algebra.data)
    for row in algebra.data:
        symbol, unit = (f" ({row[key]})" if row[key] else "" for key in ("symbol", "unit"))
        said = tex_text(f"{symbol}: {row['value']}{unit}")
        page.append(rf"\statement{{${style.name(row['name'])}${said}}}")
    page += [rf"\par\medskip {tex_text(note)}" for note in algebra.notes]
    return "\n".join([*page, r"\end{document}", ""])
