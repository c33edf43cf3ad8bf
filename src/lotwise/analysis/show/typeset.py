"""One statement of a model, set in plain text or in LaTeX."""

import unicodedata

from lotwise.analysis.show.statements import Statement
from lotwise.functions import FUNCTIONS
from lotwise.rules.tree import Expr
from lotwise.text import in_ascii, printable

TERM, FACTOR, POWER, ATOM = range(1, 5)
GLUE = "\u00a0"  # a space at which a line must not break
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
