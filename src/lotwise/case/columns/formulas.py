"""Reading a formula in a case's own terms: its symbols, its stocks, and its functions of time.

A derived name such as `D = "a + b*t"` is a curve: it has no value of its own, and its formula is
written out wherever it is used. Until an integral or a rate binds it, its `t` is a `free` node.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from math import inf, pi

from lotwise.case.given.schema import StockEntry
from lotwise.case.given.source import Source
from lotwise.dag import fold
from lotwise.errors import InputError, Problems
from lotwise.modelling.declarations import Input, Result
from lotwise.rules.calculus.algebra import is_zero
from lotwise.rules.parse import parse_expression, parse_limit
from lotwise.rules.tree import CALCULUS, OVER_ITEMS, Expr, Stock, bound, number, variables_in
from lotwise.text import in_ascii

MAX_NESTING = 5  # of integrals, derivatives, series and stocks
MAX_DEFINITIONS = 25  # within one another
TIME = Expr("free", value="t")


class ReportedError(InputError):
    """Stops a check whose input has already had its error."""

    def __init__(self) -> None:
        super().__init__(())


class Formulas:
    def __init__(
        self,
        source: Source,
        written: Mapping[str, Expr],
        is_given: Callable[[str], bool],
        problems: Problems,
    ) -> None:
        """`written` are the derived names, as parsed. `is_given` tells a parameter or a column."""
        self.source, self.written, self.problems = source, written, problems
        self._is_given, self._stocks = is_given, source.file.stock
        self._open: list[str] = []
        self._read: dict[tuple[str, str], Expr | None] = {}

    def expression(self, text: str, *, shadows: bool = False) -> Expr:
        return self.tied(parse_expression(text, shadows=shadows, curves=self.source.curves))

    def limit(self, text: str) -> list[Expr]:
        return list(map(self.tied, parse_limit(text, curves=self.source.curves)))

    def tied(self, expr: Expr, *, symbols: bool = True) -> Expr:
        """With its curves and stocks written out, and its symbols too if asked."""
        found = self._resolved(expr, symbols)
        if (free := next((n for n in found.walk() if n.op == "free"), None)) is not None:
            bare = (node.name for node in expr.walk() if node.op == "name")
            if curve := next((name for name in bare if name in self.curves), ""):
                raise InputError(
                    f"{curve} depends on {free.value}. Give that a value, as in {curve}(T), or use "
                    f"it inside integral(..., {free.value}, a, b)."
                )
            raise InputError(
                f'"{free.value}" has no value here. Give a time, as in I(0) or I(T), or use it '
                f"inside integral(..., {free.value}, a, b)."
            )
        check_nesting(found)
        return found

    def is_own(self, name: str) -> bool:
        model, file = self.source.model, self.source.file
        named = (self.written, file.decisions, self._stocks, model.inputs, model.results)
        return any(name in names for names in named) or self._is_given(name)

    @cached_property
    def symbols(self) -> dict[str, str]:
        """The model's letters, in Greek and spelt out, each with the name that it stands for."""
        model = self.source.model
        declared: list[Input | Result] = [*model.inputs.values(), *model.results.values()]
        return {
            spelling: entry.name
            for entry in declared
            if entry.symbol
            for spelling in (
                "".join(map(in_ascii, entry.symbol)),
                unicodedata.normalize("NFKC", entry.symbol),
            )
        }

    def meaning(self, name: str) -> str:
        """A symbol's name, unless the case uses that letter for something of its own."""
        script = self.source.extend
        if name not in self.symbols or self.is_own(name) or (script and name in script.assigned):
            return name
        return self.symbols[name]

    @cached_property
    def _dummies(self) -> set[str]:
        """The names that mean nothing but a variable of integration, or time."""
        found = {"t"} if self._stocks else set()
        for text in self.source.formulas:
            for parse in (parse_limit, parse_expression) if "(" in text else ():
                with suppress(InputError):  # reported where the formula is read
                    trees = parse(text, curves=self.source.curves)
                    for tree in trees if isinstance(trees, list) else [trees]:
                        found |= {str(n.value) for n in tree.walk() if n.op == "integral"}
                        found |= {"t"} if tree.has("call") else set()
        return {name for name in found if not self.is_own(name)}

    @cached_property
    def curves(self) -> dict[str, frozenset[str]]:
        """The derived names that depend on such a variable, with the variables."""
        found: dict[str, frozenset[str]] = {}

        def free(node: Expr, inner: list[frozenset[str]]) -> frozenset[str]:
            if node.op == "name":
                name = "t" if node.name in self._stocks else node.name
                own = name in self._dummies or node.name in self._stocks
                return frozenset([name]) if own else found.get(name, frozenset())
            if node.op == "integral":
                inner[0] -= {str(node.value)}
            return frozenset().union(*inner)

        while self._dummies or self._stocks:
            now = {name: held for name, tree in self.written.items() if (held := fold(tree, free))}
            if now == found:
                break
            found = now
        return found

    def _resolved(self, expr: Expr, symbols: bool = True) -> Expr:
        def resolved(node: Expr, args: list[Expr]) -> Expr:
            match node.op:
                case "name" | "call" if node.name in self._stocks:
                    return self._level(node.name, args[0] if args else TIME)
                case "name" if node.name in self.curves:
                    return self._curve(node.name)
                case "name" if node.name in self._dummies:
                    return Expr("free", value=node.name)
                case "name" | "item" if symbols and self.meaning(node.name) != node.name:
                    return Expr(node.op, name=self.meaning(node.name), value=node.value)
                case "name" if node.name in ("pi", "π") and not self.is_own(node.name):
                    return number(pi)
                case "**" if node.args[0] == Expr("name", name="e") and not self.is_own("e"):
                    return Expr("exp", (args[1],))
                case "call":
                    return self._called(node.name, args[0])
                case "integral":
                    return self._integral(node, *args)
                case "diff" | "series":
                    return node.with_args([self._through(args[0], args[1].name), args[1]])
            return node.with_args(args)

        return fold(expr, resolved)

    def _integral(self, node: Expr, body: Expr, *ends: Expr) -> Expr:
        variable = Expr("bound", value=node.value)
        body = body.replaced({Expr("free", value=str(node.value)): variable})
        if any(part.op in OVER_ITEMS and fold(part, variables_in) for part in body.walk()):
            raise InputError(
                f"a sum over the items cannot hold {node.value}. Put it outside integral()."
            )
        if self.is_own(name := str(node.value)) and (user := self._user_of(name, body)):
            raise InputError(
                f"this integral runs over {name}, but {user} uses the case's own {name}. "
                f"Give one of them another name, or take {name} out of the data if it is to vary."
            )
        far = Expr("name", name="inf")
        endless = {} if self.is_own("inf") else {far: number(inf), -far: number(-inf)}
        return node.with_args([body, *(endless.get(end, end) for end in ends)])

    def _user_of(self, name: str, body: Expr) -> str | None:
        """A stock or a derived name in an integrand, whose definition holds this name."""
        stocks = {str(n.value.level.value): n for n in body.walk() if n.op == "phases"}
        derived = {n: self.written[n] for n in body.names() if n in self.written and n != name}
        for user, tree in {**derived, **stocks}.items():
            if name in used_at_any_depth(tree.names(), self.written):
                return user
        return None

    def _called(self, name: str, argument: Expr) -> Expr:
        if name not in self.written:
            raise ReportedError
        if len(variables := self.curves.get(name, ())) != 1:
            cause = "depends on several variables" if variables else "does not depend on t"
            raise InputError(
                f"{name} {cause}, so it takes no argument. For a product, write {name}*(...)."
            )
        body, free = self._curve(name), Expr("free", value=min(variables))
        if argument == free or not body.has("diff", "series"):
            return body.replaced({free: argument})
        variable = bound(free.value)
        return Expr("at", (body.replaced({free: variable}), argument), value=variable.value)

    def _through(self, body: Expr, name: str) -> Expr:
        """With each definition that depends on this name written out, for the chain rule."""

        def definition(inner: str) -> Expr | None:
            entry = self.source.model.inputs.get(inner)
            if entry and entry.otherwise and not (inner in self.written or self._is_given(inner)):
                return parse_expression(entry.otherwise)
            return None if inner == name else self.written.get(inner)

        found = {}
        for inner in body.names() if name else ():
            if (tree := definition(inner)) is not None and inner not in tree.names():
                with self._within(inner):
                    tree = self._through(self._resolved(tree), name)
                if name in tree.names():
                    if inner in (*self.source.file.time_units, *self.source.scaled):
                        raise InputError(
                            f"{inner} is rescaled, so write it out inside diff() or series()."
                        )
                    found[inner] = tree
        return body.substitute(found)

    @contextmanager
    def _within(self, name: str) -> Iterator[None]:
        if name in self._open:
            circle = " → ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f"the definitions go round in a circle: {circle}.")
        if len(self._open) > MAX_DEFINITIONS:
            raise InputError(f"definitions are nested more than {MAX_DEFINITIONS} deep.")
        self._open.append(name)
        try:
            yield
        finally:
            self._open.pop()

    def _once(self, key: tuple[str, str], section: str, read: Callable[[], Expr]) -> Expr:
        """A bad definition has its error at its own place, and its uses have none."""
        if key not in self._read:
            with self._within(key[0]), self.problems.collect(self.source.place(section, key[0])):
                self._read[key] = read()
        if (found := self._read.setdefault(key, None)) is None:
            raise ReportedError
        return found

    @property
    def _solving(self) -> str:
        """The stock whose equation is being read."""
        return next((name for name in reversed(self._open) if name in self._stocks), "")

    def _curve(self, name: str) -> Expr:
        return self._once(
            (name, self._solving), "derived", lambda: self._resolved(self.written[name])
        )

    def _level(self, name: str, time: Expr) -> Expr:
        if name == self._solving:
            return Expr("call", (time,), name)
        return Expr("stock", (time, self.stock(name)))

    def stock(self, name: str) -> Expr:
        """Its `phases` node."""
        return self._once((name, ""), "stock", lambda: self._phases(name, self._stocks[name]))

    def _phases(self, name: str, entry: StockEntry) -> Expr:
        time, level = bound("t"), bound(name)

        def read(text: str, what: str) -> Expr:
            try:
                if re.match(r"[^=<>!]*[^=<>!]=[^=]", text):
                    raise InputError(f'give only the right side of "{text[:40]}".')
                tree = parse_expression(text, curves=self.source.curves)
                if what.endswith("rate"):
                    tree = self._resolved(tree.replaced({Expr("name", name="t"): TIME}))
                    tree = tree.replaced({Expr("call", (TIME,), name): level, TIME: time})
                if (tree := self.tied(tree) if not what.endswith("rate") else tree).has("call"):
                    raise InputError(
                        f"the stock is defined by its own value at some time. Make that value a "
                        f'decision, and tie it down with a limit such as "{name}(0) == Q".'
                    )
                if free := next((n.value for n in tree.walk() if n.op == "free"), None):
                    raise InputError(
                        f'"{free}" has no value here. Time is t, and a stock cannot depend on '
                        "another variable of integration."
                    )
                return tree
            except InputError as error:
                raise InputError(f"in {what}, {cause}" for cause in error.problems) from None

        ends = [read(entry.phases[0].start or "0", "phase 1's from")]
        rates = []
        for place, phase in enumerate(entry.phases, 1):
            if phase.start and not self._same(read(phase.start, f"phase {place}'s from"), ends[-1]):
                raise InputError(
                    f"the phases are out of order, or leave a gap: phase {place} starts at "
                    f"{phase.start}, and the one before it ends at {entry.phases[place - 2].to}."
                )
            ends.append(read(phase.to, f"phase {place}'s to"))
            rates.append(read(phase.rate, f"phase {place}'s rate"))
        left, right = _known_value(name, entry, self.source.curves)
        when = self.tied(left)
        known = next((k for k, end in enumerate(ends) if self._same(when, end)), None)
        if known is None:
            times = [entry.phases[0].start or "0", *(phase.to for phase in entry.phases)]
            raise InputError(
                f"`known` must be at the start or the end of a phase: {', '.join(times)}."
            )
        return Expr(
            "phases", (read(right, "known"), *ends, *rates), value=Stock(time, level, known)
        )

    def _same(self, a: Expr, b: Expr) -> bool:
        """Whether two times are one, once the derived names are written out."""
        difference = a - b
        for _ in range(MAX_DEFINITIONS):
            names = (n for n in difference.names() if n in self.written)
            plain = {n: self.written[n] for n in names if n not in self.written[n].names()}
            difference = difference.substitute(plain)
        return a == b or is_zero(difference)


def used_at_any_depth(names: Iterable[str], definitions: Mapping[str, Expr]) -> list[str]:
    """These names, and all those that their definitions use."""
    found = list(names)
    for current in found:  # grows as it goes
        if current in definitions:
            found += [inner for inner in definitions[current].names() if inner not in found]
    return found


def check_nesting(expr: Expr) -> None:
    if fold(expr, lambda node, inner: (node.op in CALCULUS) + max(inner, default=0)) > MAX_NESTING:
        raise InputError(
            f"integrals, derivatives, series and stocks are nested more than {MAX_NESTING} deep."
        )


def _known_value(name: str, entry: StockEntry, curves: set[str]) -> tuple[Expr, str]:
    """The time, and the text of the value there."""
    example = f'known = "{name}({entry.phases[-1].to}) = 0"'
    given = [text.replace("==", "=") for text in entry.known if text.strip()]
    if not given:
        raise InputError(f"the stock has no known value. Give one, as in {example}.")
    left, _, right = given[0].partition("=")
    if given[1:] or (f"{name}(" in right.replace(" ", "") and "=" in right):
        raise InputError(
            "the stock has two known values, and one settles it. Keep one here, and write the "
            f'other under [limits], as in "{name}(0) == Q".'
        )
    with suppress(InputError):
        if (
            (call := parse_expression(left, curves=curves)).op == "call"
            and call.name == name
            and right
        ):
            return call.args[0], right
    raise InputError(f"`known` gives the stock at one time, as in {example}.")
