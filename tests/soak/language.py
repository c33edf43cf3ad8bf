"""The rule language once more, on arrays with a row per plan and a column per item."""

import ast
import operator
from functools import cache, reduce

import numpy as np

OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.In: np.isin,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.USub: operator.neg,
    ast.Not: np.logical_not,
}
ON_JUMP = 1e-8  # as the manual says, a value this near to a jump is on it


def snapped(value, to):
    return np.where(np.abs(value - to) <= ON_JUMP * np.abs(to), to, value)


FUNCTIONS = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "ceil": lambda x: np.ceil(snapped(x, np.round(x))),
    "floor": lambda x: np.floor(snapped(x, np.round(x))),
    "round": lambda x: FUNCTIONS["floor"](x + 0.5),
}


@cache
def parse(text):
    return ast.parse(text, mode="eval").body


def evaluate(text, names, group=None):
    """`group` numbers each item's group, with −1 for one left out. A name may stand for a text."""

    def total(values):
        values = np.where(group >= 0, values, 0.0)
        return (values @ (group[:, None] == np.arange(group.max() + 1)))[..., group]

    def largest(values):
        together = (group[:, None] == group) & (group >= 0)
        return np.where(together, values[..., None, :], -np.inf).max(axis=-1)

    def value(node):
        match node:
            case ast.Constant(value=constant):
                return constant
            case ast.List(elts=parts):
                return [value(part) for part in parts]
            case ast.Name(id=name):
                found = names[name]
                return value(parse(found)) if isinstance(found, str) else found
            case ast.Subscript(value=column, slice=item):
                return value(column)[..., names["item"] == value(item)]
            case ast.UnaryOp(op=op, operand=operand):
                return OPERATORS[type(op)](value(operand))
            case ast.Compare(left=a, ops=[ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() as op]):
                threshold = value(node.comparators[0])
                return OPERATORS[type(op)](snapped(value(a), threshold), threshold)
            case ast.IfExp(test=test, body=yes, orelse=no):
                return np.where(value(test), value(yes), value(no))
            case ast.BinOp(left=a, op=op, right=b) | ast.Compare(left=a, ops=[op], comparators=[b]):
                return OPERATORS[type(op)](value(a), value(b))
            case ast.BoolOp(op=op, values=parts):
                return reduce(OPERATORS[type(op)], map(value, parts))
            case ast.Call(func=ast.Name(id="sum" | "count"), args=[body]):
                return total(value(body))
            case ast.Call(func=ast.Name(id="mean"), args=[body]):
                return total(value(body)) / total(1.0)
            case ast.Call(func=ast.Name(id="max"), args=[body]):
                return largest(value(body))
            case ast.Call(func=ast.Name(id="min"), args=[body]):
                return -largest(-value(body))
            case ast.Call(func=ast.Name(id="total"), args=[name]):
                return names[f"total {value(name)}"]
            case ast.Call(func=ast.Name(id=name), args=args):
                return FUNCTIONS[name](*map(value, args))
        raise NotImplementedError(ast.unparse(node))

    return value(parse(text))
