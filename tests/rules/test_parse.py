import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lotwise.errors import InputError
from lotwise.rules.columns import ColumnScope
from lotwise.rules.parse import MAX_LENGTH, parse_condition, parse_expression, parse_limit

VALUES = {"a": 1.5, "class": 2.25, "größe": 0.75}


def value(text):
    return ColumnScope(VALUES.__getitem__, int, 1).column(parse_expression(text))[0]


def joined(pair):
    (left, a), sign, (right, b) = pair
    return f"({left} {sign} {right})", {"+": a + b, "*": a * b, "/": a / b}[sign]


leaves = st.sampled_from(list(VALUES.items())) | st.floats(0.1, 9).map(lambda v: (repr(v), v))
formulas = st.recursive(
    leaves,
    lambda inner: (
        st.tuples(inner, st.sampled_from("+*/"), inner).map(joined)
        | inner.map(lambda f: (f"sqrt({f[0]})", math.sqrt(f[1])))
        | inner.map(lambda f: (f"({f[0]})^2", f[1] ** 2))
    ),
    max_leaves=10,
)


@given(formulas)
def test_a_formula_has_the_value_that_it_was_built_with(formula):
    assert value(formula[0]) == pytest.approx(formula[1], rel=1e-12)


@given(st.lists(st.tuples(st.sampled_from("+-"), leaves), min_size=1, max_size=40))
def test_long_sums_keep_their_signs(terms):
    text = "a" + "".join(f" {sign} {leaf[0]}" for sign, leaf in terms)
    expected = 1.5 + sum(leaf[1] if sign == "+" else -leaf[1] for sign, leaf in terms)
    assert value(text) == pytest.approx(expected, abs=1e-9)


PIECES = [
    *"()[],.:'\"+-*/^<>=!%#\\\n\0 1",
    "**",
    "<=",
    "sum",
    "a",
    "in",
    "not",
    "lambda",
    "1e400",
    "for",
]


@given(st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=14).map("".join))
def test_any_text_is_parsed_or_refused(text):
    for parse in (parse_expression, parse_limit, parse_condition):
        try:
            assert parse(text)
        except InputError as error:
            assert error.problems


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*a^2+1", 5.5),
        ("-a^2", -2.25),
        ("2^3^2", 512),
        ("1_000*a", 1500),
        ("log(exp(a))", 1.5),
        ("a −\n1", 0.5),
    ],
)
def test_precedence_and_spellings(text, expected):
    assert value(text) == pytest.approx(expected)


def test_a_thousand_terms_are_not_too_deep():
    assert np.isclose(value("+".join("a" * 1000)), 1500)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a <= 9**9**9**9", "too large"),
        ("a <= 1e999", "too large"),
        ("a <= (-8)**0.5", "no value"),
        ("a / 0 <= 1", "divides by zero"),
        ("__import__('os').getcwd() <= 1", "only numbers"),
        ("open('x') <= 1", 'unknown function "open"'),
        ("a.real <= 1", "only numbers"),
        ("[a for a in a] <= 1", "cannot read"),
        ("a[b] <= 1", "in quotes"),
        ("sqr(a) <= 1", 'Did you mean "sqrt"'),
        ("shadow('a') <= a", "unknown function"),
        ("sum(a, a) <= 1", "one argument"),
        ("a < 1", "takes <=, >= or =="),
        ("a = 1", 'write "=="'),
        ("a <= 16,000", "comma"),
        ("a <= 18%", "0.18"),
        ("a <= 1 # <= 2", "not allowed"),
        ("a", "needs <="),
        ("a <= 1 and a >= 0", "own limit"),
        ("1 <= a >= 2", "range"),
        ("", "empty"),
        ("(" * 500 + "a" + ")" * 500 + " <= 1", "nested"),
        ("-" * 9000 + "a <= 1", "nested"),
        ("a" + "*a" * 5000 + " <= 1", "nested"),
        ("a" * (MAX_LENGTH + 1), "the most is"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_limit(text)


def column(text, **columns):
    return ColumnScope(columns.__getitem__, int, 3).column(parse_expression(text)).tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("max(x, 2)", [2, 2.5, 4]),
        ("min(x, 3, y)", [-1.5, 1, 3]),
        ("abs(x)", [1.5, 2.5, 4]),
        ("ceil(x)", [-1, 3, 4]),
        ("floor(x)", [-2, 2, 4]),
        ("round(x)", [-1, 3, 4]),
        ("round(x / 3, 2)", [-0.5, 0.83, 1.33]),
        ("round(x * 100, -2)", [-100, 300, 400]),
        ("max(x) - min(y)", [3, 3, 3]),
        ("mean(y) * count()", [11, 11, 11]),
        ("count(x > 0)", [2, 2, 2]),
        ("1 if x < 0 else 2 if x < y else 3", [1, 3, 2]),
        ("y if 0 < x <= 2.5 or not y != 7 else 0", [0, 1, 7]),
        ("1 if y in [1, 7] else 0", [0, 1, 1]),
        ("ceil(0.1 * 3 * 10 * y / y)", [3, 3, 3]),
        ("floor(0.7 * y / y / 0.1)", [7, 7, 7]),
    ],
)
def test_kinks_and_jumps_on_data(text, expected):
    assert column(text, x=[-1.5, 2.5, 4], y=[3, 1, 7]) == expected


def test_an_empty_cell_matters_only_where_it_is_read():
    cells = {"x": [np.nan, 1, np.nan], "y": [0, 1, 1]}
    assert np.array_equal(column("x if y > 0 else 5", **cells), [5, 1, np.nan], equal_nan=True)
    both = column("1 if y > 0 and x > 0 else 5", **cells)
    assert np.array_equal(both, [5, 1, np.nan], equal_nan=True)


@pytest.mark.parametrize("name", ["if", "else", "max", "total", "count", "mean", "round"])
def test_a_column_keeps_its_name(name):
    text = f"max({name}, 2) if {name} < 3 else {name} * count()"
    assert column(text, **{name: [1, 2.5, 4]}) == [2, 2.5, 12]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("max() <= a", "needs arguments"),
        ("ceil(a, 2) <= 1", "one argument"),
        ("round(a, b) <= 1", "number of decimals"),
        ("total(cost) <= 1", "name in quotes"),
        ("count(a) <= 1", "or a test"),
        ("(1 if a else 2) <= a", "`if` needs a comparison"),
        ("(1 if a > 2) <= a", "cannot read"),
        ("a <= 1 if a > 2 else 3", "brackets round an `if`"),
    ],
)
def test_bad_uses_of_the_further_forms(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_limit(text)
