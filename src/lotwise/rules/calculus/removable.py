"""Removable singularities, as papers type them: (eˣ − 1)/x and (eˣ − 1 − x)/x², in any spelling.

With eˣ = 1 + x·exprel(x) and exprel(x) = 1 + x·exprel2(x), the large terms cancel exactly. The rate
that was divided by then drops out, so it may be 0, and no digits are lost beside 0.
"""

from lotwise.dag import fold
from lotwise.rules.calculus.algebra import ONE, Algebra
from lotwise.rules.tree import CALCULUS, Expr, bound, op

NEXT = {"exp": "exprel", "exprel": "exprel2"}
_MARK = bound("mark")  # The brackets that hold it are opened, and others such as (θ + b) stay shut.


def without_cancellation(algebra: Algebra, expr: Expr) -> Expr:
    """Only where the formula divides by a part of x. Else the same object is returned."""
    divisors = {name for node in expr.walk() if node.op == "/" for name in node.args[1].names()}

    def rewritten(node: Expr, args: list[Expr]) -> Expr:
        if any(new is not old for new, old in zip(args, node.args, strict=False)):
            node = node.with_args(args)
        for name in NEXT if node.op in ("+", "-") and not node.has(*CALCULUS) else ():
            for part in [part for part in node.walk() if part.op == name]:
                node = _shorter(algebra, node, part) if divisors & {*part.names()} else node
        return node

    return fold(expr, rewritten, operands=lambda node: () if node.op in CALCULUS else node.args)


def _shorter(algebra: Algebra, total: Expr, part: Expr) -> Expr:
    """The sum with this part's first term taken out, if that leaves it fewer terms."""
    (x,) = part.args
    before, after = (
        algebra.terms(total.replaced({part: marked}), _MARK)
        for marked in (part * _MARK, 1 + x * op(NEXT[part.op], x) * _MARK)
    )
    return algebra.at(algebra.written(after), _MARK, ONE) if len(after) < len(before) else total
