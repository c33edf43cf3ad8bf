"""Formulas, names and users' text in LaTeX."""

import re
import unicodedata

from lotwise.analysis.show.typeset import ATOM, FACTOR, POWER, Plain, branches
from lotwise.functions import FUNCTIONS
from lotwise.rules.tree import Expr
from lotwise.text import in_ascii, printable

MAX_NUMERATOR = 260  # characters; TeX cannot break a fraction across lines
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
_GREEK = {
    letter: rf"\{in_ascii(letter)}" for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
} | {  # TeX has no commands for those that look like Latin letters.
    letter: rf"\mathrm{{{latin}}}"
    for letter, latin in zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", "oABEZHIKMNOPTX", strict=True)
}
_LETTERS = _GREEK | {in_ascii(letter): command for letter, command in _GREEK.items()}
_LETTER = "|".join([*_LETTERS, "[A-Za-z]"])
_SYMBOL = re.compile(rf"({_LETTER})(?:([0-9]+)|_([^\W_]+))?")
_FORMS = {
    "abs": r"\left|{}\right|",
    "ceil": r"\left\lceil {}\right\rceil",
    "floor": r"\left\lfloor {}\right\rfloor",
} | {name: function.latex for name, function in FUNCTIONS.items() if function.latex}
_OPERATORS = {"log": r"\ln", "exp": r"\exp", "min": r"\min", "max": r"\max"}
_TOO_TALL_FOR_A_POWER = ("integral", "sum", "groups", "largest", "smallest", "if")


def tex_text(text: str) -> str:
    """Any text, in ASCII that plain pdflatex sets as text. It has no glyphs for most scripts."""
    return "".join(map(_tex_letter, unicodedata.normalize("NFC", printable(text))))


def _tex_letter(letter: str) -> str:
    if letter in _TEX_TEXT or letter.isascii():
        return _TEX_TEXT.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if letter in _GREEK:
        return rf"\ensuremath{{{_GREEK[letter]}}}"
    return f"(U+{ord(letter):04X})"


def _symbol(name: str) -> tuple[str, str]:
    """A name and its subscript. t1, t_r and theta are symbols, and any other name is a word."""
    if not (found := _SYMBOL.fullmatch(name)):
        return rf"\textit{{{tex_text(name)}}}", ""
    letter, below = found[1], found[2] or found[3] or ""
    if below and not re.fullmatch(rf"{_LETTER}|[A-Za-z]?[0-9]+", below):
        below = rf"\text{{{tex_text(below)}}}"
    return _LETTERS.get(letter, letter), _LETTERS.get(below, below)


def _is_word(factor: Expr, side: int) -> bool:
    """Whether a product's first (0) or last (−1) factor is a name of several letters."""
    while factor.op in ("*", "**") or (factor.op == "curve" and side == 0):
        factor = factor.args[side if factor.op == "*" else 0]
    return factor.op in ("scalar", "name", "item") and not _SYMBOL.fullmatch(factor.name)


def _is_tall(text: str) -> bool:
    return any(sign in text for sign in (r"\frac", r"\sum", r"\int_"))


class Latex(Plain):
    minus, comma, infinity, partial = "-", r",\; ", r"\infty", r"\partial "

    def is_slash(self, tree: Expr) -> bool:
        return False

    def brackets(self, text: str) -> str:
        if r"\begin{cases}" in text:
            return rf"\left({text}\right)"
        # TeX cannot break a line between \left and \right.
        return rf"\biggl({text}\biggr)" if _is_tall(text) else f"({text})"

    def digits(self, text: str) -> str:
        digits, _, exponent = text.partition("e")
        return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits

    def name(self, name: str, *indices: str) -> str:
        symbol, below = _symbol(name)
        below = ",".join(filter(None, [below, *indices]))
        return f"{symbol}_{{{below}}}" if below else symbol

    def words(self, text: str) -> str:
        return rf"\text{{{tex_text(text)}}}"

    def item(self, item: str) -> str:
        return self.words(item)

    def member(self, index: str, over: str) -> str:
        return rf"{index} \in {self.words(over)}"

    def over_items(self, op: str, member: str, body: str) -> str:
        return rf"\{op}_{{{member}}} {body}"

    def one_of(self, value: str, values: str) -> str:
        return rf"{value} \in \{{{values}\}}"

    def times(self, tree: Expr, left: str, right: str) -> str:
        """Symbols stand side by side. Words and digits would run together, and d·t read as dt."""
        first, second = tree.args
        differential = re.search(r"(?<![a-z])d$", left) and not right.startswith(("(", r"\biggl"))
        if differential or _is_word(first, -1) or re.match(r"\d|\\frac\{\d", right):
            return rf"{left} \cdot {right}"
        if _is_word(second, 0):
            return rf"{left}\,{right}" if first.op == "number" else rf"{left} \cdot {right}"
        if left[-1].isdigit() and right.startswith(r"\frac"):  # not a mixed number
            return rf"{left} \cdot {right}"
        return rf"{left}\,{right}" if right.startswith(r"\text") else f"{left} {right}"

    def fraction(self, top: Expr, bottom: Expr, depth: int) -> tuple[str, int]:
        if top.op == "*" and top.args[1].op == "integral" and not top.args[0].has("integral"):
            return self._node(Expr("*", (top.args[0] / bottom, top.args[1])), depth)
        (above, level), below = self._node(top, depth), self.write(bottom, depth)
        if len(above) <= MAX_NUMERATOR and not top.has("integral", "if", "series"):
            return rf"\frac{{{above}}}{{{below}}}", FACTOR
        if level < FACTOR and top.op != "integral":
            above, level = self.brackets(above), FACTOR
        dot = r" \cdot" if re.match(r"\d", above) else ""
        return rf"\frac{{1}}{{{below}}}{dot} {above}", min(level, FACTOR)

    def power(self, base: str, exponent: Expr, depth: int) -> str:
        return f"{base}^{{{_Small().write(exponent, depth)}}}"

    def call(self, tree: Expr, depth: int) -> tuple[str, int]:
        if tree.name == "exp" and not (tree.value or tree.has(*_TOO_TALL_FOR_A_POWER)):
            return self.power("e", tree.args[0], depth), POWER
        inside = self.listed(tree.args, depth)
        if tree.name in _FORMS:
            return _FORMS[tree.name].format(inside), POWER if tree.name == "exp2" else ATOM
        return (_OPERATORS.get(tree.name) or self.words(tree.name)) + self.brackets(inside), ATOM

    def integral(self, tree: Expr, depth: int) -> str:
        low, high = (_Small().write(end, depth) for end in tree.args[1:])
        body = self._factor(tree.args[0], depth)
        return rf"\int_{{{low}}}^{{{high}}} {body}\,d{self.name(tree.value)}"

    def derivative(self, above: str, body: Expr, below: str, depth: int) -> tuple[str, int]:
        if body.op in ("scalar", "name", "item", "curve"):
            return rf"\frac{{{above}{self.write(body, depth)}}}{{{below}}}", FACTOR
        return rf"\frac{{{above}}}{{{below}}}{self.brackets(self.write(body, depth))}", FACTOR

    def series(self, body: str, power: str) -> str:
        return rf"\left[{body}\right]_{{\text{{series up to }}{power}}}"

    def choice(self, tree: Expr, depth: int) -> tuple[str, int]:
        tested, otherwise = branches(tree)
        rows = [(self.write(v, depth), self.words("if ") + self.write(t, depth)) for t, v in tested]
        return _cases([*rows, (self.write(otherwise, depth), self.words("otherwise"))]), 0

    def phases(self, slope: str, rows: list[tuple[str, str]]) -> str:
        if len(rows) == 1:
            return rf"{slope} = {rows[0][0]}, \quad {rows[0][1]}"
        return f"{slope} = {_cases(rows)}"

    def sign(self, op: str) -> str:
        return _TEX_SIGNS[op]


def _cases(rows: list[tuple[str, str]]) -> str:
    gap = r" \\[3ex] " if any(map(_is_tall, map("".join, rows))) else r" \\ "
    lines = gap.join(rf"\displaystyle {value}, & {test}" for value, test in rows)
    return rf"\begin{{cases}} {lines} \end{{cases}}"


class _Small(Latex):
    """In an exponent or at the end of an integral, where a fraction takes a slash."""

    is_slash, fraction = Plain.is_slash, Plain.fraction
