"""The statements of a model, set as a page of text or as a LaTeX document."""

import re
import textwrap
import unicodedata
from typing import TYPE_CHECKING

from lotwise.analysis.show.statements import Statement
from lotwise.functions import FUNCTIONS
from lotwise.rules.tree import Expr
from lotwise.text import in_ascii, printable

if TYPE_CHECKING:
    from lotwise.analysis.show import Algebra


TERM, FACTOR, POWER, ATOM = range(1, 5)
GLUE = "\u00a0"  # a space at which a line must not break
WIDTH = 80
_BREAKS = re.compile(r"(?<! )(?:(?= [+−≤≥]|   )|(?<=·)()|()(?= ))")
_INDICES = "ijklmn"
_OVER_ITEMS = {"sum": "sum", "largest": "max", "smallest": "min"}
_TEX_SIGNS = {"<=": r"\le", ">=": r"\ge", "==": "=", ">": ">", "<": "<", "!=": r"\ne"}
_TEX_TEXT = {letter: f"\\{letter}" for letter in "#$%&_"} | {
    "\\": r"\ensuremath{\backslash}",
    "{": r"\ensuremath{\{}",
    "}": r"\ensuremath{\}}",
    "^": r"\^{}",
    "~": r"\~{}",
    "`": r"\`{}",
    '"': "''",
    "−": "--",
    "–": "--",
    "…": r"\ldots{}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "ł": r"\l{}",
    **{letter: rf"\ensuremath{{{letter}}}" for letter in "<>|"},
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def tex_text(text: str) -> str:
    """Any text, in ASCII that plain pdflatex sets as text. It has no glyphs for most scripts."""
    return "".join(map(_tex_letter, unicodedata.normalize("NFC", printable(text))))


def _tex_letter(letter: str) -> str:
    if letter in _TEX_TEXT or letter.isascii():
        return _TEX_TEXT.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if "α" <= letter <= "ω" and letter != "ο":  # TeX has no omicron
        return rf"\ensuremath{{\{in_ascii(letter)}}}"
    return f"(U+{ord(letter):04X})"


class Plain:
    """Writes a tree. `depth` counts the indices in use, so that a sum takes a new one."""

    minus, times, comma = "−", "·", ", "

    def write(self, tree: Expr, depth: int = 0, least: int = 0) -> str:
        text, level = self._node(tree, depth)
        return self.brackets(text) if level < least else text

    def _node(self, tree: Expr, depth: int) -> tuple[str, int]:
        args = tree.args

        def part(place: int, least: int = 0) -> str:
            return self.write(args[place], depth, least)

        match tree.op:
            case "number":
                digits = f"{abs(tree.value):.12g}"
                if tree.value < 0:
                    return self.minus + self.digits(digits), TERM
                return self.digits(digits), FACTOR if "e" in digits else ATOM
            case "scalar":
                return self.name(tree.name), ATOM
            case "name":
                index = _INDICES[(depth - 1) % len(_INDICES)]
                return self.indexed(
                    tree.name, ",".join([index, *map(part, range(len(args)))])
                ), ATOM
            case "item":  # a tuple holds a running index, such as a group's
                index = tree.value[0] if isinstance(tree.value, tuple) else self.item(tree.value)
                return self.indexed(
                    tree.name, ",".join([index, *map(part, range(len(args)))])
                ), ATOM
            case "words":
                return self.words(f"… {tree.value}"), ATOM
            case "text":
                return self.item(tree.value), ATOM
            case "sum" | "largest" | "smallest":
                body = self.write(args[0], depth + 1, FACTOR)
                member = self.member(_INDICES[depth % len(_INDICES)], tree.value)
                return self.over_items(tree.op, member, body), TERM
            case "groups":
                body = self.write(args[0], depth, FACTOR)
                return self.over_items("sum", self.member("g", tree.value), body), TERM
            case "if":
                text = part(1, TERM) + self.words(" if ") + part(0) + self.words(" else ")
                return self.brackets(text + part(2, TERM)), ATOM
            case "joined":
                parts = (part(n, TERM * (arg.op == "joined")) for n, arg in enumerate(args))
                return self.words(f" {tree.name} ").join(parts), 0
            case "not":
                return self.words("not ") + part(0, ATOM), TERM
            case "in":
                values = self.comma.join(part(n) for n in range(1, len(args)))
                return self.one_of(part(0), values), 0
            case "+" | "-":
                return self._terms(tree, depth), TERM
            case "neg":
                return self.minus + part(0, FACTOR), TERM
            case "*":
                left = part(0, POWER if self.is_slash(args[0]) else FACTOR)
                right = part(1, 0 if args[1].op == "sum" else FACTOR)
                return left + self.times + right, TERM if args[1].op == "sum" else FACTOR
            case "/":
                return self.fraction(args[0], args[1], depth), FACTOR
            case "**":
                return self.power(part(0, ATOM), args[1], depth), POWER
            case "call":
                inside = self.comma.join(self.write(arg, depth) for arg in args)
                return self.call(tree.name, inside), ATOM
            case "is":
                return part(0) + self.words(f" is {tree.value}"), 0
            case "and":
                return self.comma.join(self.write(arg, depth) for arg in args), 0
        return f" {self.sign(tree.op)} ".join(self.write(arg, depth) for arg in args), 0

    def _terms(self, tree: Expr, depth: int) -> str:
        text = self.write(tree.args[0], depth)
        for term in tree.args[1:]:
            taken = tree.op == "-"
            if term.op == "neg":
                taken, term = not taken, term.args[0]
            elif term.op == "number" and term.value < 0:
                taken, term = not taken, Expr("number", value=-term.value)
            least = FACTOR if taken and term.op != "sum" else 0
            text += f" {self.minus if taken else '+'} {self.write(term, depth, least)}"
        return text

    def is_slash(self, tree: Expr) -> bool:
        return tree.op == "/" or (tree.op == "*" and self.is_slash(tree.args[1]))

    def brackets(self, text: str) -> str:
        return f"({text})"

    def digits(self, text: str) -> str:
        return text

    def name(self, name: str) -> str:
        return printable(name)

    def words(self, text: str) -> str:
        return text

    def item(self, item: str) -> str:
        return printable(repr(item)).replace(" ", GLUE)

    def indexed(self, name: str, index: str) -> str:
        return f"{self.name(name)}[{index}]"

    def member(self, index: str, over: str) -> str:
        return f"{index}∈{over}"

    def over_items(self, op: str, member: str, body: str) -> str:
        return f"{_OVER_ITEMS[op].replace('sum', 'Σ')}{{{member}}}{GLUE}{body}"

    def one_of(self, value: str, values: str) -> str:
        return f"{value} ∈ {{{values}}}"

    def fraction(self, top: Expr, bottom: Expr, depth: int) -> str:
        return f"{self.write(top, depth, FACTOR)}/{self.write(bottom, depth, POWER)}"

    def power(self, base: str, exponent: Expr, depth: int) -> str:
        text = self.write(exponent, depth, ATOM)
        return f"{base}²" if text == "2" else f"{base}^{text}"

    def call(self, function: str, inside: str) -> str:
        return f"{self.name(function)}({inside})"

    def sign(self, op: str) -> str:
        return {"<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}.get(op, op)


class Latex(Plain):
    minus, times, comma = "-", r" \cdot ", r",\; "

    def is_slash(self, tree: Expr) -> bool:
        return False

    def brackets(self, text: str) -> str:
        # TeX cannot break a line between \left and \right.
        tall = "\\frac" in text or "\\sum" in text
        return rf"\biggl({text}\biggr)" if tall else f"({text})"

    def digits(self, text: str) -> str:
        digits, _, exponent = text.partition("e")
        return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits

    def name(self, name: str) -> str:
        return rf"\textit{{{tex_text(name)}}}"

    def words(self, text: str) -> str:
        return rf"\text{{{tex_text(text)}}}"

    def item(self, item: str) -> str:
        return self.words(item)

    def indexed(self, name: str, index: str) -> str:
        return f"{self.name(name)}_{{{index}}}"

    def member(self, index: str, over: str) -> str:
        return rf"{index} \in {self.words(over)}"

    def over_items(self, op: str, member: str, body: str) -> str:
        return rf"\{_OVER_ITEMS[op]}_{{{member}}} {body}"

    def one_of(self, value: str, values: str) -> str:
        return rf"{value} \in \{{{values}\}}"

    def fraction(self, top: Expr, bottom: Expr, depth: int) -> str:
        above, below = self.write(top, depth), self.write(bottom, depth)
        if len(above) > 260:  # nor can it break a fraction
            return rf"\frac{{1}}{{{below}}}{self.times}{self.write(top, depth, FACTOR)}"
        return rf"\frac{{{above}}}{{{below}}}"

    def power(self, base: str, exponent: Expr, depth: int) -> str:
        return f"{base}^{{{self.write(exponent, depth)}}}"

    def call(self, function: str, inside: str) -> str:
        if function in FUNCTIONS and FUNCTIONS[function].latex:
            return FUNCTIONS[function].latex.format(inside)
        return self.words(function) + self.brackets(inside)

    def sign(self, op: str) -> str:
        return _TEX_SIGNS[op]


def formula(line: Statement, style: Plain) -> str:
    return style.write(line.tree, depth=int(line.over is not None and line.index == "i"))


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
                text += f"   for{GLUE}{style.member(line.index, line.over)}"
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
                text += rf" \quad \mbox{{for ${style.member(line.index, line.over)}$}}"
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
