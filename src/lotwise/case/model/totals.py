"""`total('name')`: the model's objective and its terms, with the case's own costs added."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from lotwise.case.columns.bound import Amount, Limit
from lotwise.dag import fold
from lotwise.errors import InputError, did_you_mean
from lotwise.modelling.terms import is_named, objective_terms
from lotwise.rules.formulations import joined
from lotwise.rules.tree import Expr


@dataclass(frozen=True)
class OwnObjective:
    """The model's objective, as far as rules can name it."""

    name: str
    sign: float
    """1 if it is minimized, −1 if it is maximized."""
    sides: Mapping[str, float]
    """For each term, −1 if the objective takes it away, as a profit does a cost; else 1."""

    @classmethod
    def of(cls, objectives: list[Any]) -> "OwnObjective":
        """From one model's objective, or from those of several prototypes."""
        sides: dict[str, float] = {}
        for objective in objectives:
            for name, side, part in objective_terms(objective):
                sides[name] = max(side if is_named(part) else 1.0, sides.get(name, -1.0))
        first = objectives[0]
        return cls(first.local_name, 1.0 if first.is_minimizing() else -1.0, sides)


@dataclass(frozen=True)
class Totals:
    own: OwnObjective
    costs: tuple[Amount, ...]
    soft: tuple[Limit, ...]
    replaced: bool
    """Whether the case has another objective. Penalties are then part of that one."""
    open_ended: bool
    """Whether `extend` may add terms, which only the whole model shows."""
    goal: Amount | None = None
    _charges: dict[tuple[Amount | Limit, bool], Expr] = field(default_factory=dict)

    @property
    def declared(self) -> list[str]:
        return list(dict.fromkeys([*(c.name for c in self.costs), *(x.term for x in self.soft)]))

    @property
    def names(self) -> list[str]:
        goal = [self.goal.name] if self.goal else []
        return list(dict.fromkeys([self.own.name, *self.own.sides, *self.declared, *goal]))

    def written_out(self, expr: Expr, inside: tuple[Amount | Limit, ...] = ()) -> Expr:
        """`expr` with no `total`. `inside` are the rules that it is a part of."""

        def written(node: Expr, args: list[Expr]) -> Expr:
            return self._total(node.value, inside) if node.op == "total" else node.with_args(args)

        return fold(expr, written)

    def charge(self, rule: Amount | Limit, inside: tuple[Amount | Limit, ...] = ()) -> Expr:
        """What a cost comes to, or the penalties of a soft limit."""
        if rule in inside:
            raise InputError(
                f"total(...) takes in {rule.name}, which is worked out from it. "
                "Name the terms that it should cover, as in total('holding')."
            )
        # A charge depends on where it stands only in whether that is inside a limit.
        if (key := (rule, any(isinstance(outer, Limit) for outer in inside))) not in self._charges:
            each = rule.expr if isinstance(rule, Amount) else rule.charge
            each = self.written_out(each, (*inside, rule))
            self._charges[key] = Expr("across", (each,), value=rule.site)
        return self._charges[key]

    def _total(self, name: str, inside: tuple[Amount | Limit, ...]) -> Expr:
        own = Expr("own", value=name)
        if name == self.own.name:
            # A soft limit on the cost would otherwise be charged for its own penalty.
            apart = self.replaced or any(isinstance(rule, Limit) for rule in inside)
            rules: list[Amount | Limit] = [*self.costs, *(() if apart else self.soft)]
            charges = [self.charge(rule, inside) for rule in rules]
            charges = [
                -c if getattr(r, "earned", False) else c
                for r, c in zip(rules, charges, strict=True)
            ]
            if not charges:
                return own
            return own + joined(charges) if self.own.sign > 0 else own - joined(charges)
        if self.goal and name == self.goal.name:
            return self.charge(self.goal, inside)
        parts = [self.charge(cost, inside) for cost in self.costs if cost.name == name]
        parts += [self.charge(limit, inside) for limit in self.soft if limit.term == name]
        if name in self.own.sides or (self.open_ended and not parts):
            parts.insert(0, own)
        if not parts:
            raise unknown_total(name, self.names)
        return joined(parts)


def unknown_total(name: str, known: list[str]) -> InputError:
    known = list(dict.fromkeys(known))
    return InputError(
        f"total('{name}'): the case has no such term.{did_you_mean(name, known)} "
        f"It has {', '.join(known)}."
    )
