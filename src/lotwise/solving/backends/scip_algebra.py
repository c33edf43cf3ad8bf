"""The program's forms as sums of monomials in SCIP variables, each scaled to about 1.

SCIP multiplies products of sums out, which loosens its bounds badly. So a sum inside a product
or a function becomes a variable of its own, shared by every term that holds the same sum. No such
variable is given a bound that its definition does not imply.
"""

import math
from typing import Any

import numpy as np
import pyscipopt as scip

from lotwise.functions import FUNCTIONS, Function, Mixture
from lotwise.tolerances import MIXTURE_SLACK, SCIP_FEASIBLE, SCIP_ZERO

Monomial = tuple[tuple[int, float], ...]  # (variable, power), in order
Sum = dict[Monomial, float]  # () is the constant
# A scale taken at one point must not push the values at another under SCIP's tolerance.
MAX_SCALE = 1e3


class UnsupportedError(Exception):
    """The model uses a function that SCIP does not have."""


class Algebra:
    """Tracks each variable's value at one point, which sets scales and gives SCIP a start."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.variables: list[Any] = []
        self.values: list[float] = []
        self.loses_terms = False
        """Whether SCIP will take a coefficient for 0 where that could cut off a plan."""
        self._ranges: list[tuple[float, float]] = []
        self._named: dict[Any, Sum] = {}
        self._growths: dict[int, tuple[Sum, Sum]] = {}
        self._halves: dict[int, Sum] = {}

    def new(
        self,
        value: float,
        scale: float,
        lower: float = -math.inf,
        upper: float = math.inf,
        kind: str = "C",
    ) -> Sum:
        """A new variable, as scale × SCIP's."""
        scale = scale if 0 < scale < math.inf else 1.0
        low, high = (float(b / scale) if math.isfinite(b) else None for b in (lower, upper))
        self.variables.append(self.model.addVar(vtype=kind, lb=low, ub=high))
        self.values.append(np.float64(value) / scale)
        self._ranges.append((lower / scale, upper / scale))
        return {((len(self.values) - 1, 1.0),): float(scale)}

    def value(self, total: Sum) -> float:
        return sum(self._sizes(total))

    def magnitude(self, total: Sum) -> float:
        size = sum(map(abs, self._sizes(total)))
        # Where every part vanishes, the variables' own scales say what would be large.
        natural = sum(map(abs, total.values()))
        return (size if 1e-3 * natural < size < math.inf else natural) or 1.0

    def _sizes(self, total: Sum) -> list[float]:
        return [c * math.prod(self.values[v] ** p for v, p in m) for m, c in total.items()]

    def expression(self, total: Sum, scale: float = 1.0, *, capped: bool = False) -> Any:
        """`capped` says that it is only held down, so that losing a positive term is safe."""
        for monomial, coef in total.items():
            if abs(coef / scale) <= SCIP_ZERO and monomial and is_linear({monomial: coef}):
                ends = [coef / scale * end for end in self._ranges[monomial[0][0]]]
                self.loses_terms |= max(-min(ends), 0.0 if capped else max(ends)) > SCIP_FEASIBLE
        return scip.quicksum(
            math.prod((self.variables[v] ** p for v, p in monomial), start=float(coef / scale))
            for monomial, coef in total.items()
        )

    def of(self, form: tuple, x: list[Sum], numbers: list[float]) -> Sum:
        done: dict[int, Sum] = {}

        def build(part: tuple) -> Sum:
            if part[0] == "x":
                return x[part[1]]
            if part[0] in ("p", "k"):
                return add({(): numbers[part[1]] if part[0] == "p" else part[1]})
            if id(part) not in done:
                done[id(part)] = self._apply(part[0], [build(arg) for arg in part[1:]])
            return done[id(part)]

        return build(form)

    def with_cones(self, total: Sum) -> Sum:
        """In a sum bounded above, replace each u²/v by w with u² ≤ w·v: a rotated cone."""
        parts = []
        for monomial, coef in total.items():
            by_power = {power: variable for variable, power in monomial}
            fits = len(monomial) == 2 and by_power.keys() == {2, -1} and coef > 0
            if not (fits and self._ranges[by_power[-1]][0] >= 0):
                parts.append({monomial: coef})
                continue
            parts.append(times(self.new(self.value({monomial: 1.0}), 1.0, lower=0.0), coef))
            u, v, w = (self.variables[j] for j in (by_power[2], by_power[-1], -1))
            self.model.addCons(u * u - w * v <= 0)
        return add(*parts)

    def _apply(self, op: str, args: list[Sum]) -> Sum:
        if op in ("add", "convex"):
            return add(*args)
        if op == "mul":
            return self._product(*args)
        if op == "pow":
            return self._power(args[0], args[1].get((), 0.0))
        function = FUNCTIONS.get(op)
        if function is None or function.scip is None:
            raise UnsupportedError(op)
        value = float(function.values(self.value(args[0])))
        if not any(args[0]):
            return add({(): value})
        key = op, frozenset(args[0].items())
        if key not in self._named:
            self._named[key] = self._function(function, args[0], value)
        return self._named[key]

    def _function(self, function: Function, argument: Sum, value: float) -> Sum:
        scale = value if function.low >= 0 else 1.0
        scale = min(max(scale, 1 / MAX_SCALE), MAX_SCALE)
        named = self.new(value, scale, lower=0.0 if function.low >= 0 else -math.inf)
        if isinstance(function.scip, Mixture):
            self._mixture(named, argument, function.scip, scale)
        elif function.scip:
            outer = function.scip(scip, self.expression(argument))
            self.model.addCons(self.expression(named, scale) - outer / scale == 0)
        return named

    def _mixture(self, named: Sum, argument: Sum, mixture: Mixture, scale: float) -> None:
        """Define f by x·f(x) = parent(x) − 1, and by two quadrature rules that bound it at 0."""
        argument = self._single(argument)
        x, result = self.expression(argument), self.expression(named)
        below, above = (
            scip.quicksum(w * scip.exp(u * x) if u else w for u, w in rule)
            for rule in (mixture.below, mixture.above)
        )
        self.model.addCons((below - result) / scale <= MIXTURE_SLACK)
        self.model.addCons((result - above) / scale <= MIXTURE_SLACK)
        product = self._name(self._product(named, argument))
        simpler = self._apply(mixture.parent, [argument])
        error = add(product, times(simpler, -1), {(): 1.0})
        size = self.magnitude(simpler)
        for side in (1, -1):
            self.model.addCons(self.expression(error, side * size) <= MIXTURE_SLACK)
        self._growths[place_of(named)] = argument, times(product, 1 / scale)
        rises = all(c > 0 and self._is_nonnegative(m) for m, c in argument.items())
        if rises and place_of(simpler) in self._growths:
            ratio = scale_of(simpler) / scale_of(product)
            self._halves[place_of(product)] = times(self._growths[place_of(simpler)][1], ratio / 2)

    def _single(self, total: Sum) -> Sum:
        """The sum as one monomial."""
        return total if len(total) < 2 else self._name(total)

    def _name(self, total: Sum) -> Sum:
        key = frozenset(total.items())
        if key not in self._named:
            scale = min(self.magnitude(total), MAX_SCALE * abs(total.get((), math.inf)))
            signed = all(c >= 0 and self._is_nonnegative(m) for m, c in total.items())
            named = self.new(self.value(total), scale, lower=0.0 if signed else -math.inf)
            self.model.addCons(self.expression(add(total, times(named, -1)), scale) == 0)
            self._named[key] = named
        return self._named[key]

    def _is_nonnegative(self, monomial: Monomial) -> bool:
        return all(self._ranges[v][0] >= 0 for v, _ in monomial)

    def _product(self, a: Sum, b: Sum) -> Sum:
        if not any(a) or not any(b):
            return times(b, a.get((), 0.0)) if not any(a) else times(a, b.get((), 0.0))
        ((first, c),), ((second, d),) = self._single(a).items(), self._single(b).items()
        powers = dict(first)
        for variable, power in second:
            powers[variable] = powers.get(variable, 0.0) + power
        for variable in [v for v, p in powers.items() if p == 1 and v in self._growths]:
            argument, product = self._growths[variable]
            ((inner, slope),) = argument.items()
            # With its argument as a factor it is a plain exponential, which bounds that argument.
            if all(powers.get(v, 0) >= p > 0 for v, p in inner):
                ((own, scale),) = product.items()
                c *= scale / slope
                powers[variable] = 0.0
                for v, p in (*own, *((v, -p) for v, p in inner)):
                    powers[v] = powers.get(v, 0.0) + p
        monomial = tuple(sorted((v, p) for v, p in powers.items() if p))
        self._cap(monomial)
        return {monomial: c * d}

    def _cap(self, monomial: Monomial) -> None:
        """A mixture of a mixture is at most half of it for x ≥ 0. Times the same factors, that
        keeps average stock under peak stock, which SCIP's relaxations would not know."""
        for variable in (v for v, power in monomial if power == 1 and v in self._halves):
            rest = tuple(factor for factor in monomial if factor[0] != variable)
            if rest and self._is_nonnegative(rest) and ("cap", monomial) not in self._named:
                ((half, ratio),) = self._halves[variable].items()
                own, cap = {monomial: 1.0}, {tuple(sorted(rest + half)): ratio}
                self._named["cap", monomial] = cap
                excess = self.expression(add(own, times(cap, -1)), self.magnitude(cap))
                self.model.addCons(excess <= MIXTURE_SLACK)

    def _power(self, base: Sum, power: float) -> Sum:
        if power == 0 or not any(base):
            return add({(): float(np.float64(base.get((), 0.0)) ** power)})
        ((monomial, coef),) = self._single(base).items()
        if power % 1 and not (coef > 0 and self._is_nonnegative(monomial)):
            ((monomial, coef),) = self._name(base).items()
        return {tuple((v, p * power) for v, p in monomial): coef**power}


def add(*sums: Sum) -> Sum:
    total: Sum = {}
    for part in sums:
        for monomial, coef in part.items():
            total[monomial] = total.get(monomial, 0.0) + coef
    return {monomial: coef for monomial, coef in total.items() if coef}


def place_of(variable: Sum) -> int:
    """For a sum that is scale × one variable: that variable's place."""
    return next(iter(variable))[0][0]


def scale_of(variable: Sum) -> float:
    return next(iter(variable.values()))


def times(total: Sum, factor: float) -> Sum:
    return {monomial: coef * factor for monomial, coef in total.items()} if factor else {}


def is_linear(total: Sum) -> bool:
    return all(not m or (len(m) == 1 and m[0][1] == 1) for m in total)
