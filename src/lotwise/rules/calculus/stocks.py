"""A stock equation I′ = f(t, I) with one known value, solved phase by phase.

A linear rate takes an integrating factor, and Bernoulli's a·I + b·Iⁿ is linear in I^(1−n). Any
other is left to Runge-Kutta steps.
"""

from dataclasses import dataclass

from lotwise.dag import fold
from lotwise.errors import InputError
from lotwise.rules.calculus.algebra import ONE, ZERO, may_be_root
from lotwise.rules.calculus.integrals import Integrals
from lotwise.rules.calculus.pieces import KINKS, Order, by_branch, pieces
from lotwise.rules.calculus.quadrature import Equation
from lotwise.rules.formulations import joined
from lotwise.rules.tree import Expr, Stock, bound, op, phases_of

ROOT_GRADING = 4  # of the steps near the known value, where the rate takes a root of a stock of 0


class Curve:
    """A stock's level at any time. The first and last phases are carried on past their ends."""

    def __init__(self, integrals: Integrals, order: Order, phases: Expr) -> None:
        self.algebra, self.stock = integrals.algebra, phases.value
        algebra, stock = self.algebra, self.stock
        known, ends, rates = phases_of(phases.with_args(map(algebra.tidy, phases.args)))
        order = order.with_ends(ends)
        parts = [
            list(pieces(order, rate, stock.time, a, b)) or [(rate, a, b)]
            for rate, a, b in zip(rates, ends, ends[1:], strict=False)
        ]
        smooth = [piece for phase in parts for piece in phase]
        anchor = sum(map(len, parts[: stock.known]))
        self.ends = [ends[0], *(end for *_, end in smooth)]
        self.levels, self.formulas = {anchor: known}, {}
        for place in (*range(anchor, len(smooth)), *reversed(range(anchor))):
            start, end = (place, place + 1) if place >= anchor else (place + 1, place)
            phase = _Phase(
                integrals,
                order,
                stock,
                self.ends[start],
                self.ends[end],
                end - start,
                self.levels[start],
            )
            found = by_branch(algebra, smooth[place][0], {stock.time, stock.level}, phase.solved)
            self.formulas[place] = algebra.tidy(found)
            self.levels[end] = algebra.at(found, stock.time, self.ends[end])

    def at(self, order: Order, time: Expr) -> Expr:
        algebra, order = self.algebra, order.with_ends(self.ends)
        if (time := algebra.tidy(time)) in self.ends:
            return self.levels[self.ends.index(time)]
        places = range(len(self.formulas))
        last = next((p for p in places if order.at_most(time, self.ends[p + 1])), places[-1])
        found = algebra.at(self.formulas[last], self.stock.time, time)
        for place in reversed(range(last)):
            if order.at_most(self.ends[place + 1], time):
                break
            earlier = algebra.at(self.formulas[place], self.stock.time, time)
            found = op("if", op("<=", time, self.ends[place + 1]), earlier, found)
        return found


@dataclass(frozen=True)
class _Phase:
    integrals: Integrals
    order: Order
    stock: Stock
    start: Expr
    end: Expr
    direction: int
    level: Expr
    """At `start`, which is the later time if `direction` is −1."""

    def solved(self, rate: Expr) -> Expr:
        algebra, (time, level, _) = self.integrals.algebra, self.stock
        by_power: dict[Expr, list[Expr]] = {ZERO: [], ONE: []}
        for monomial, factor in algebra.terms(rate, level).items():
            constant, moving = algebra.split(monomial, level)
            if any(level not in (atom, *atom.args[:1] * (atom.op == "**")) for atom, _ in moving):
                return self._by_steps(rate)
            power = joined([ZERO, *(p * (ONE if a == level else a.args[1]) for a, p in moving)])
            by_power.setdefault(algebra.tidy(power), []).append(factor * constant)
        inflow, decay = (joined([ZERO, *by_power.pop(power)]) for power in (ZERO, ONE))
        if not by_power:
            return self._linear(decay, inflow, self.level)
        power, parts = by_power.popitem()
        if (
            by_power
            or inflow != ZERO
            or time in algebra.variables(power)
            or not algebra.never_zero(root := 1 - power)
        ):
            return self._by_steps(rate)
        found = self._linear(root * decay, root * joined(parts), self.level**root)
        if algebra.sign(algebra.at(found, time, self.end)) > 0:
            return found ** (1 / root)
        return op("ramp", found) ** (1 / root)  # A square would rise again once stock runs out.

    def _linear(self, decay: Expr, inflow: Expr, level: Expr) -> Expr:
        """I′ = decay·I + inflow."""
        t, u, v = self.stock.time, bound("t"), bound("t")
        algebra, factor = self.integrals.algebra, ONE
        exponent = self._from_start(decay.replaced({t: v}), v, t)
        for monomial, weight in algebra.terms(exponent, t).items():
            constant, moving = algebra.split(monomial, t)
            if [(atom.op, power) for atom, power in moving] == [("log", 1)]:  # as for 1/(m − t)
                factor *= moving[0][0].args[0] ** (weight * constant)
            else:
                factor *= op("exp", algebra.written({monomial: weight}))
        carried = factor * (inflow / factor).replaced({t: u})
        return level * factor + self._from_start(carried, u, t)

    def _from_start(self, f: Expr, variable: Expr, time: Expr) -> Expr:
        ends = (self.start, time)[:: self.direction]
        return self.direction * self.integrals.of(self.order, f, variable, *ends)

    def _by_steps(self, rate: Expr) -> Expr:
        algebra, (time, level, _) = self.integrals.algebra, self.stock
        if any(node.op == "path" and time in algebra.variables(node) for node in rate.walk()):
            raise InputError(
                f"the rate of {level.value} is nonlinear, and uses a stock with no closed form."
            )
        rate = self.integrals.spelt(rate)
        constants: dict[Expr, Expr] = {}

        def moving(node: Expr) -> bool:
            return bool(algebra.variables(node) & {time, level})

        def template(node: Expr, args: list[Expr]) -> Expr:
            if node.op in KINKS and moving(node):
                raise InputError(
                    f"the rate of {level.value} has a kink or a jump at some level of the stock. "
                    f'End a phase there, and add a limit such as "{level.value}(t1) == 100".'
                )
            if node.op == "**" and node.args[0] == level and may_be_root(node.args[1]):
                return op("ramp", level) ** args[1]  # A stage may dip below an empty stock.
            if moving(node) or node.op == "number":
                return args[0] if node.op == "rule" else node.with_args(args)
            return constants.setdefault(node, bound("c"))

        shape = fold(rate, template, operands=lambda node: node.args if moving(node) else ())
        ends = (self.start, self.end)[:: self.direction]
        grading = list(self.integrals.rule.grading(rate, time, *ends, closed=True))
        rooted = any(n.op in ("**", "log") and level in algebra.variables(n) for n in rate.walk())
        if rooted and not algebra.never_zero(self.level):
            grading[self.direction < 0] = max(grading[self.direction < 0], ROOT_GRADING)
        equation = Equation(
            shape, time, level, (*constants.values(),), self.direction, (grading[0], grading[1])
        )
        return Expr("path", (time, self.start, self.level, *constants), value=equation)
