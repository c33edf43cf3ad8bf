"""Text to `Expr`, through `ast` and a list of allowed nodes. Nothing here runs the text."""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterator
from itertools import pairwise

from lotwise import functions
from lotwise.errors import InputError, did_you_mean
from lotwise.rules.evaluate import OPERATORS
from lotwise.rules.steps import step_value
from lotwise.rules.tree import (
    FUNCTIONS,
    OVER_ITEMS,
    ROUNDINGS,
    STEPS,
    Expr,
    TextTest,
    bound,
    number,
)
from lotwise.tolerances import ROUNDING

MAX_LENGTH = 20_000
MAX_DEPTH = 100
MAX_ORDER = 8  # of a series

_BINARY = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMPARE = {ast.LtE: "<=", ast.GtE: ">=", ast.Eq: "==", ast.Lt: "<", ast.Gt: ">", ast.NotEq: "!="}
_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "≠": "!=", "−": "-", "×": "*", "·": "*"}
_SPELLINGS["∞"] = "n_inf"
_SPELLINGS["\N{EN DASH}"] = "-"  # A minus that is copied from a PDF is often a dash.
# Each name gets this prefix, so that a column called "class" or "yield" is no Python keyword.
_PREFIX = "n_"
_TESTS = (ast.Compare, ast.BoolOp, ast.UnaryOp)
_LOGIC = ("and", "or", "not", "in")
_CALCULUS = {
    "integral": "integral(f, t, a, b)",
    "diff": "diff(f, x)",
    "series": "series(f, x, n)",
}
_TYPED = [name for name in FUNCTIONS if functions.FUNCTIONS[name].typed]
_MEANT = {"ln": "log", "int": "integral", "integrate": "integral", "Sum": "sum"}
_CALLS = ("sum", "mean", "count", "total", *_TYPED, "min", "max", "abs", *ROUNDINGS, *_CALCULUS)
_TOKEN = re.compile(
    r"""(?P<text>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")
      | (?P<number>(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\w*)
      | (?P<name>[^\W\d]\w*)
      | (?P<sign>[<>=!]=|.)""",
    re.VERBOSE | re.DOTALL,
)


def parse_expression(text: str, *, shadows: bool = False, curves: Collection[str] = ()) -> Expr:
    """Arithmetic: a cost, a derived column, or (with `shadows`) the right side of a formula.

    `curves` are the case's own names that may be called, as in I(t).
    """
    return _Reader(shadows, curves).number(_tree(text))


def parse_limit(text: str, *, curves: Collection[str] = ()) -> list[Expr]:
    """One comparison, or two for `low <= x <= high`."""
    tree = _tree(text)
    if not isinstance(tree, ast.Compare):
        if isinstance(tree, ast.BoolOp):
            raise InputError(
                'a limit is one comparison. Write each side of "and" as its own limit.'
            )
        if isinstance(tree, ast.IfExp):
            raise InputError(
                "a limit is one comparison. Put brackets round an `if`, as in "
                "quantity <= (100 if zone == 'cold' else 400)."
            )
        _Reader(curves=curves).number(tree)
        raise InputError("a limit needs <=, >= or ==.")
    signs = [_COMPARE.get(type(op)) for op in tree.ops]
    if not set(signs) <= {"<=", ">=", "=="}:
        raise InputError("a limit takes <=, >= or ==, since an optimum may sit right on it.")
    if len(signs) > 1 and signs not in (["<=", "<="], [">=", ">="]):
        raise InputError("a limit is one comparison, or a range such as 40 <= quantity <= 90.")
    sides = [_Reader(curves=curves).number(side) for side in (tree.left, *tree.comparators)]
    return [Expr(str(sign), pair) for sign, pair in zip(signs, pairwise(sides), strict=True)]


def parse_condition(text: str) -> Expr:
    """A `where` clause."""
    return _Reader().condition(_tree(text))


def split_clauses(text: str, words: Collection[str]) -> tuple[str, dict[str, str]]:
    """ "RULE where A by B" as the rule and its clauses, which may come in any order."""
    parts, current = {"": ""}, ""
    for kind, word in _tokens(text, (*words, "if", "else")):
        if kind == "keyword" and word in words:
            if word in parts:
                raise InputError(f"`{word}` is given twice.")
            parts[current := word] = ""
        else:
            parts[current] += word
    clauses = {word: part.strip() for word, part in parts.items()}
    return clauses.pop(""), clauses


def _tree(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the rule has {len(text):,} characters; the most is {MAX_LENGTH:,}.")
    if not text.strip():
        raise InputError("the rule is empty.")
    tokens = _tokens(unicodedata.normalize("NFC", text), ("if", "else"))
    source = "".join(_respell(*token) for token in tokens).strip()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(_TOO_DEEP) from None
    except (SyntaxError, ValueError) as error:
        reason = getattr(error, "msg", str(error)).split(". ")[0].split(";")[0]
        if "nested" in reason:
            raise InputError(_TOO_DEEP) from None
        raise InputError(f'cannot read "{_short(text)}": {reason}.') from None


_TOO_DEEP = f"the rule is nested more than {MAX_DEPTH} deep."


def _tokens(text: str, joining: Collection[str]) -> Iterator[tuple[str, str]]:
    """(kind, word). A `joining` word is a keyword only after a value, where no name can stand."""
    after_value = False
    for token in _TOKEN.finditer(text):
        kind, word = str(token.lastgroup), token.group()
        if kind == "name" and (word in _LOGIC or (after_value and word in joining)):
            kind = "keyword"
        if not word.isspace():
            after_value = kind in ("name", "number", "text") or word in (")", "]")
        yield kind, word


def _respell(kind: str, word: str) -> str:
    if kind == "name":
        return _PREFIX + word
    if kind != "sign":
        return word
    if word == "=":
        raise InputError('write "==" for an equality, or "<=" or ">=".')
    if word in "#%":
        hint = " Write 18% as 0.18." if word == "%" else ""
        raise InputError(f'"{word}" is not allowed in a rule.{hint}')
    return " " if word.isspace() else _SPELLINGS.get(word, word)


def _short(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= 60 else text[:57] + "..."


def _written(test: ast.expr) -> str:
    """A test in the user's own names, for reports."""
    try:
        tokens = _TOKEN.finditer(ast.unparse(test))
    except RecursionError:
        return f"the test at character {test.col_offset + 1}"
    return "".join(t.group().removeprefix(_PREFIX * (t.lastgroup == "name")) for t in tokens)


class _Reader:
    def __init__(self, shadows: bool = False, curves: Collection[str] = ()) -> None:
        self.shadows, self.curves = shadows, curves
        self.depth = 0

    def _nested(self, read: Callable[[ast.expr], Expr], node: ast.expr) -> Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(_TOO_DEEP)
        result = read(node)
        self.depth -= 1
        return result

    def number(self, node: ast.expr) -> Expr:
        return self._nested(self._number, node)

    def condition(self, node: ast.expr, word: str = "where") -> Expr:
        return self._nested(lambda inner: self._condition(inner, word), node)

    def test(self, node: ast.expr) -> Expr:
        """The test of an `if`: comparisons of numbers, and names that stand for tests on text."""
        return _on_numbers(self.condition(node, "if"))

    def _number(self, node: ast.expr) -> Expr:
        match node:
            case ast.Constant(value=int() | float() as value):
                return _constant(lambda: float(value))
            case ast.Name(id=name):
                return Expr("name", name=name.removeprefix(_PREFIX))
            case ast.Subscript(
                value=ast.Name(id=name), slice=ast.Constant(value=str() | int() as i)
            ):
                return Expr("item", name=name.removeprefix(_PREFIX), value=str(i))
            case ast.Subscript():
                raise InputError("pick an item by its name in quotes, as in quantity['A'].")
            case ast.UnaryOp(op=ast.UAdd()):
                return self.number(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                inner = self.number(node.operand)
                negative = inner.op == "number"
                return Expr("number", value=-inner.value) if negative else Expr("neg", (inner,))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._chain(node)
            case ast.BinOp() if type(node.op) in _BINARY:
                return _apply(
                    _BINARY[type(node.op)], self.number(node.left), self.number(node.right)
                )
            case ast.Call(func=ast.Name(id=name)):
                return self._call(name.removeprefix(_PREFIX), node)
            case ast.IfExp():
                branches = self.number(node.body), self.number(node.orelse)
                return Expr("if", (self.test(node.test), *branches), value=_written(node.test))
            case ast.Tuple():
                raise InputError(
                    "a comma is not allowed here. Write 16000 and 0.5, not 16,000 or 0,5."
                )
            case ast.List(elts=[_]) | ast.Set(elts=[_]):
                raise InputError("only round brackets group a formula. Write (...) here.")
            case ast.Constant(value=str()):
                raise InputError("text belongs in `where`, or in brackets as in quantity['A'].")
            case ast.Compare():
                raise InputError(
                    "a comparison is not allowed here. To choose items, use `where`; "
                    "for two values, write (a if test else b)."
                )
        raise InputError(
            f"only numbers, names, + - * / **, `a if test else b` and {', '.join(_CALLS)} "
            "are allowed."
        )

    def _chain(self, node: ast.expr) -> Expr:
        """a + b − c + ..., as a balanced tree: a long sum is not a deep one."""
        terms = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            terms.append((_BINARY[type(node.op)], self.number(node.right)))
            node = node.left
        terms = [("+", self.number(node)), *reversed(terms)]
        while len(terms) > 1:
            paired = [
                (sign, _apply("+" if sign == other else "-", left, right))
                for (sign, left), (other, right) in zip(terms[::2], terms[1::2], strict=False)
            ]
            terms = paired + terms[2 * len(paired) :]
        return terms[0][1]

    def _call(self, name: str, node: ast.Call) -> Expr:
        known = [*_CALLS, *(["shadow"] if self.shadows else [])]
        if name.lower() == "if" and name not in self.curves:
            raise InputError("write if(test, a, b) as (a if test else b).")
        if name == "sum" and len(node.args) == 4:
            raise InputError(
                "sum() runs over the items, and not over an index. Give the sum in closed form, "
                "or a row of the item table to each of its terms."
            )
        if name not in known and name not in self.curves:
            hint = did_you_mean(_MEANT.get(name, name), known) * (len(name) > 1)
            hint = (
                hint or f" The functions are {', '.join(known)}. For a product, write {name}*(...)."
            )
            raise InputError(f'unknown function "{name}".{hint}')
        given = node.args
        if node.keywords or any(isinstance(argument, ast.Starred) for argument in given):
            raise InputError(f"{name}() takes plain arguments.")
        if name in ("total", "shadow"):
            return _by_name(name, given)
        if name == "count":
            if len(given) > 1 or (given and not isinstance(given[0], _TESTS)):
                raise InputError("count() takes nothing, or a test as in count(zone == 'cold').")
            if not given:
                return Expr("sum", (number(1),))
            each = Expr("if", (self.test(given[0]), number(1), number(0)), value=_written(given[0]))
            return Expr("sum", (each,))
        if name in _CALCULUS and any(isinstance(argument, ast.Tuple) for argument in given):
            raise InputError(f"write {_CALCULUS[name]}, with no further brackets.")
        args = [self.number(argument) for argument in given]
        if name in _CALCULUS:
            return _calculus(name, args)
        if name not in known:
            if len(args) != 1:
                raise InputError(f"{name}() takes one argument, as in {name}(t).")
            return Expr("call", (args[0],), name)
        if name in ("min", "max"):
            if not args:
                raise InputError(
                    f"{name}() needs arguments: {name}(a, b) picks between them, and "
                    f"{name}(a) among the items."
                )
            return _apply(name if args[1:] else {"min": "smallest", "max": "largest"}[name], *args)
        if name == "round" and len(args) == 2:
            return _rounded_to(*args)
        if len(args) != 1:
            raise InputError(f"{name}() takes one argument.")
        if name == "mean":
            return Expr("/", (Expr("sum", (args[0],)), Expr("sum", (number(1),))))
        return _apply(name, args[0])

    def _condition(self, node: ast.expr, word: str) -> Expr:
        match node:
            case ast.BoolOp():
                op = "and" if isinstance(node.op, ast.And) else "or"
                return Expr(op, tuple(self.condition(part, word) for part in node.values))
            case ast.UnaryOp(op=ast.Not()):
                return Expr("not", (self.condition(node.operand, word),))
            case ast.Compare():
                pairs = zip(node.ops, pairwise([node.left, *node.comparators]), strict=True)
                return Expr("and", tuple(self._comparison(op, *pair) for op, pair in pairs))
        raise InputError(f"`{word}` needs a comparison, such as zone == 'cold'.")

    def _comparison(self, op: ast.cmpop, left: ast.expr, right: ast.expr) -> Expr:
        if type(op) in _COMPARE:
            return Expr(_COMPARE[type(op)], (self._operand(left), self._operand(right)))
        if isinstance(right, ast.List | ast.Tuple | ast.Set):
            choices = right.elts
        elif isinstance(right, ast.Constant):  # ('cold') is no tuple, but means one
            choices = [right]
        else:
            raise InputError("`in` needs a list, such as zone in ['cold', 'frozen'].")
        test = Expr("in", tuple(self._operand(part) for part in (left, *choices)))
        return Expr("not", (test,)) if isinstance(op, ast.NotIn) else test

    def _operand(self, node: ast.expr) -> Expr:
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            return Expr("text", value=node.value)
        return self.number(node)


def _by_name(function: str, given: list[ast.expr]) -> Expr:
    match given:
        case [ast.Constant(value=str() as name)]:
            return Expr(function, value=name)
    if function == "shadow":
        raise InputError("shadow() takes a limit's name in quotes, as in shadow('storage').")
    raise InputError(
        "total() takes a name in quotes, as in total('cost') or total('holding'). "
        "To add up over the items, use sum(...)."
    )


def _calculus(function: str, args: list[Expr]) -> Expr:
    form = _CALCULUS[function]
    if len(args) != form.count(",") + 1 or args[1].op not in ("name", "bound"):
        raise InputError(f"write {form}, with a name in the second place.")
    body, name, *rest = args
    if function == "integral":
        variable = bound(name.name)
        return Expr(function, (body.replaced({name: variable}), *rest), value=variable.value)
    if rest and (rest[0].op != "number" or rest[0].value not in range(MAX_ORDER + 1)):
        raise InputError(f"in {form}, n is a whole number from 0 to {MAX_ORDER}.")
    return Expr(function, (body, name), value=int(rest[0].value) if rest else None)


def _rounded_to(value: Expr, digits: Expr) -> Expr:
    if digits.op != "number" or digits.value not in range(-12, 13):
        raise InputError("the second argument of round() is a number of decimals, such as 2.")
    shift = number(10 ** abs(digits.value))
    there, back = ("*", "/") if digits.value > 0 else ("/", "*")
    return _apply(back, _apply("round", _apply(there, value, shift)), shift)


def _on_numbers(test: Expr) -> Expr:
    if test.op in ("and", "or", "not"):
        parts = tuple(map(_on_numbers, test.args))
        return parts[0] if len(parts) == 1 and test.op != "not" else Expr(test.op, parts)
    if any(side.op == "text" or side == Expr("name", name="item") for side in test.args):
        if any(side.op not in ("name", "text", "number") for side in test.args):
            raise InputError("`if` compares text with arithmetic.")
        left, *rest = (side.name or repr(side.value) for side in test.args)
        right = f"[{', '.join(rest)}]" if test.op == "in" else rest[0]
        name = TextTest(f"{left} {test.op} {right}")
        name.condition = test
        return Expr("name", name=name)
    if test.op != "in":
        return test
    if len(test.args) == 1:
        raise InputError("`in` needs a list with something in it.")
    return Expr("or", tuple(Expr("==", (test.args[0], choice)) for choice in test.args[1:]))


def _apply(op: str, *args: Expr) -> Expr:
    """The node, after checking that any arithmetic on plain numbers in it has an answer."""
    if op == "/" and args[1].op == "number" and args[1].value == 0:
        raise InputError("the rule divides by zero.")
    if op in OVER_ITEMS or any(arg.op != "number" for arg in args):
        return Expr(op, args)
    if op in STEPS:
        return number(step_value(op, [arg.value for arg in args], ROUNDING))
    function = OPERATORS.get(op) or getattr(math, op, None) or functions.FUNCTIONS[op].values
    return _constant(lambda: function(*(arg.value for arg in args)) + 0.0)


def _constant(compute: Callable[[], float]) -> Expr:
    # Floats overflow at once, where Python's integers would work on 9**9**9**9 for ever.
    try:
        value = compute()
    except OverflowError:
        value = math.inf
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if isinstance(value, complex) or math.isnan(value):
        raise InputError("the rule holds a root, power or logarithm that has no value.")
    if math.isinf(value):
        raise InputError("the rule holds a number that is too large.")
    return Expr("number", value=value)
