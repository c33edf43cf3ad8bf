"""A statement's tree in plain text. `Latex` sets the same walk in another type."""

import math
from collections.abc import Iterable

from lotwise.analysis.show.statements import Statement
from lotwise.rules.tree import Expr, number
from lotwise.text import printable

TERM, FACTOR, POWER, ATOM = range(1, 5)
GLUE = "\u00a0"  # a space at which a line must not break
_INDICES = "ijklmn"
_OVER_ITEMS = {"sum": "sum", "largest": "max", "smallest": "min"}


def branches(tree: Expr) -> tuple[list[tuple[Expr, Expr]], Expr]:
    """Each test of an else-if chain with its value, and the value where none holds."""
    tested = []
    while tree.op == "if":
        tested.append((tree.args[0], tree.args[1]))
        tree = tree.args[2]
    return tested, tree


def _unsigned(tree: Expr) -> Expr | None:
    """A term without its leading minus, if it has one: (−a)·b is read as −a·b."""
    if tree.op == "neg":
        return tree.args[0]
    if tree.op == "number" and tree.value < 0:
        return number(-tree.value)
    if tree.op in ("*", "/") and (first := _unsigned(tree.args[0])):
        return tree.with_args([first, tree.args[1]])
    return None


class Plain:
    """Writes a tree. `depth` counts the indices in use, so that a sum takes a new one."""

    minus, comma, infinity, partial = "−", ", ", "∞", "∂"

    def write(self, tree: Expr, depth: int = 0, least: int = 0) -> str:
        text, level = self._node(tree, depth)
        return self.brackets(text) if level < least else text

    def _node(self, tree: Expr, depth: int) -> tuple[str, int]:
        args = tree.args

        def part(place: int, least: int = 0) -> str:
            return self.write(args[place], depth, least)

        if unsigned := _unsigned(tree):
            return self.minus + self._factor(unsigned, depth), TERM
        match tree.op:
            case "number" if math.isinf(tree.value):
                return self.infinity, ATOM
            case "number":
                digits = f"{abs(tree.value):.12g}"
                return self.digits(digits), FACTOR if "e" in digits else ATOM
            case "scalar" | "name" | "item":
                further = map(part, range(len(args)))
                return self.name(tree.name, *self._index(tree, depth), *further), ATOM
            case "bound":
                return self.name(tree.value), ATOM
            case "curve":
                return part(0) + self.brackets(self.listed(args[1:], depth)), ATOM
            case "words":
                return self.words(f"… {tree.value}"), ATOM
            case "text":
                return self.item(tree.value), ATOM
            case "sum" | "largest" | "smallest":
                body = self._factor(args[0], depth + 1)
                member = self.member(_INDICES[depth % len(_INDICES)], tree.value)
                return self.over_items(_OVER_ITEMS[tree.op], member, body), TERM
            case "groups":
                body = self._factor(args[0], depth)
                return self.over_items("sum", self.member("g", tree.value), body), TERM
            case "integral":
                return self.integral(tree, depth), TERM
            case "diff":
                return self._derivative(tree, depth)
            case "series":
                last = args[1] if tree.value == 1 else args[1] ** tree.value
                return self.series(part(0), self.write(last, depth)), POWER
            case "phases":
                rows = [(part(n + 1), part(n)) for n in range(1, len(args), 2)]
                return self.phases(part(0), rows), 0
            case "if":
                return self.choice(tree, depth)
            case "joined":
                parts = (part(n, TERM * (arg.op == "joined")) for n, arg in enumerate(args))
                return self.words(f" {tree.name} ").join(parts), 0
            case "not":
                return self.words("not ") + part(0, ATOM), TERM
            case "in":
                return self.one_of(part(0), self.listed(args[1:], depth)), 0
            case "+" | "-":
                return self._terms(tree, depth), TERM
            case "*":
                left = part(0, POWER if self.is_slash(args[0]) else FACTOR)
                right, level = self._node(args[1], depth)
                if args[1].op not in ("sum", "integral"):
                    right, level = self.brackets(right) if level < FACTOR else right, FACTOR
                return self.times(tree, left, right), level
            case "/":
                return self.fraction(args[0], args[1], depth)
            case "**":
                return self.power(part(0, ATOM), args[1], depth), POWER
            case "call":
                return self.call(tree, depth)
            case "is":
                return part(0) + self.words(f" is {tree.value}"), 0
            case "facts":
                return self.listed(args, depth), 0
        signs = tree.value if tree.op == "chain" else [tree.op] * (len(args) - 1)
        return part(0) + "".join(f" {self.sign(s)} {part(n)}" for n, s in enumerate(signs, 1)), 0

    def _index(self, tree: Expr, depth: int) -> list[str]:
        if tree.op == "name":
            index = _INDICES[(depth - 1) % len(_INDICES)]
            return [f"{self.words(printable(tree.value))}({index})" if tree.value else index]
        if tree.op == "item":  # a tuple holds a running index, such as a group's
            return [tree.value[0] if isinstance(tree.value, tuple) else self.item(tree.value)]
        return []

    def _factor(self, tree: Expr, depth: int) -> str:
        """After a minus or a Σ, where a product may end in a sum or an integral."""
        whole = tree.op in ("*", "/", "integral") and not _unsigned(tree)
        return self.write(tree, depth, TERM if whole else FACTOR)

    def _terms(self, tree: Expr, depth: int) -> str:
        text = self.write(tree.args[0], depth, TERM)
        for term in tree.args[1:]:
            taken = tree.op == "-"
            while unsigned := _unsigned(term):
                taken, term = not taken, unsigned
            bare = not taken or term.op == "sum"
            written = self.write(term, depth, TERM) if bare else self._factor(term, depth)
            text += f" {self.minus if taken else '+'} {written}"
        return text

    def _derivative(self, tree: Expr, depth: int) -> tuple[str, int]:
        """Ordinary in time or another variable of integration, and partial in any other name."""
        body, name, order = tree, tree.args[1], 0
        while body.op == "diff" and body.args[1] == name:
            body, order = body.args[0], order + 1
        above = "d" if name.op == "bound" else self.partial
        below = above + self.write(name, depth)
        if order > 1:
            above, below = (self.power(text, number(order), depth) for text in (above, below))
        return self.derivative(above, body, below, depth)

    def listed(self, trees: Iterable[Expr], depth: int) -> str:
        return self.comma.join(self.write(tree, depth) for tree in trees)

    def is_slash(self, tree: Expr) -> bool:
        return tree.op in ("/", "diff") or (tree.op == "*" and self.is_slash(tree.args[1]))

    def brackets(self, text: str) -> str:
        return f"({text})"

    def digits(self, text: str) -> str:
        return text

    def name(self, name: str, *indices: str) -> str:
        return printable(name) + f"[{','.join(indices)}]" * bool(indices)

    def words(self, text: str) -> str:
        return text

    def item(self, item: str) -> str:
        return printable(repr(item)).replace(" ", GLUE)

    def member(self, index: str, over: str) -> str:
        return f"{index}∈{over}"

    def over_items(self, op: str, member: str, body: str) -> str:
        return f"{op.replace('sum', 'Σ')}{{{member}}}{GLUE}{body}"

    def one_of(self, value: str, values: str) -> str:
        return f"{value} ∈ {{{values}}}"

    def times(self, tree: Expr, left: str, right: str) -> str:
        return f"{left}·{right}"

    def fraction(self, top: Expr, bottom: Expr, depth: int) -> tuple[str, int]:
        above = self.write(top, depth, POWER if top.op == "diff" else FACTOR)
        return f"{above}/{self.write(bottom, depth, POWER)}", FACTOR

    def power(self, base: str, exponent: Expr, depth: int) -> str:
        text = self.write(exponent, depth, ATOM)
        return f"{base}²" if text == "2" else f"{base}^{text}"

    def call(self, tree: Expr, depth: int) -> tuple[str, int]:
        return f"{self.name(tree.name)}({self.listed(tree.args, depth)})", ATOM

    def integral(self, tree: Expr, depth: int) -> str:
        ends = " to ".join(self.write(end, depth) for end in tree.args[1:]).replace(" ", GLUE)
        body = self._factor(tree.args[0], depth)
        return f"∫{{{ends}}}{GLUE}{body}{GLUE}d{self.name(tree.value)}"

    def derivative(self, above: str, body: Expr, below: str, depth: int) -> tuple[str, int]:
        return f"{above}{self.write(body, depth, ATOM)}/{below}", FACTOR

    def series(self, body: str, power: str) -> str:
        return f"series({body}, up{GLUE}to{GLUE}{power})"

    def choice(self, tree: Expr, depth: int) -> tuple[str, int]:
        tested, otherwise = branches(tree)
        parts = [f"{self.write(v, depth)} if {self.write(test, depth)}" for test, v in tested]
        return self.brackets(" else ".join([*parts, self.write(otherwise, depth)])), ATOM

    def phases(self, slope: str, rows: list[tuple[str, str]]) -> str:
        """A line for each phase."""
        spans = ((rate, f"while {span}".replace(" ", GLUE)) for rate, span in rows)
        return "\n".join(f"{slope} = {rate}   {span}" for rate, span in spans)

    def sign(self, op: str) -> str:
        return {"<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}.get(op, op)


def formula(line: Statement, style: Plain) -> str:
    return style.write(line.tree, depth=int(line.over is not None and line.index == "i"))
