import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lotwise.errors import InputError
from lotwise.files.numbers import read_number
from lotwise.files.read import table_from_frame

quick = settings(derandomize=True, max_examples=200, deadline=None, database=None)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("$1,500.00", 1500),
        ("1 500,5", 1500.5),
        ("1\u202f500,5 €", 1500.5),
        ("1.234.567", 1234567),
        ("1'500.25", 1500.25),
        ("1,50,000", 150000),
        ("18%", 0.18),
        ("1,1 %", 0.011),
        ("(1,200.50)", -1200.5),
        ("-$5", -5),
        ("$-5", -5),
        ("−3", -3),
        ("EUR 12", 12),
        ("１２．５", 12.5),
        ("1,5E+03", 1500),
        (".5", 0.5),
        ("1.500", 1.5),
        ("0,125", 0.125),
        ("1234,567", 1234.567),
    ],
)
def test_typed_forms(text, value):
    assert read_number(text) == value


@pytest.mark.parametrize(
    "text",
    [
        *("", "-", ".", "n/a", "nan", "inf", "1e999", "TRUE", "1_000", "0x10", "10²", "12 kg"),
        *("1.2.3", "1 2", "12,34.5", "2024-01-05", "01.02.2024", "--5", "(-5)", "$5%", "9" * 500),
    ],
)
def test_not_numbers(text):
    with pytest.raises(InputError, match="is not a number"):
        read_number(text)


def test_an_ambiguous_value_names_the_key():
    with pytest.raises(InputError, match=r'could be 1500 or 1\.5.*decimal = ","'):
        read_number("1,500")
    assert (read_number("1,500", "."), read_number("1,500", ",")) == (1500, 1.5)


def test_the_stated_mark_is_enforced():
    with pytest.raises(InputError, match="decimal comma"):
        read_number("2.5", ",")
    with pytest.raises(InputError, match="decimal must be"):
        read_number("2.5", ";")


@quick
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_reads_back(value):
    assert read_number(repr(value)) == value
    assert read_number(repr(value).replace(".", ","), ",") == value


@quick
@given(
    st.integers(-(10**13), 10**13),
    st.sampled_from([",.", ".,", " ,", "\xa0,", "'."]),
    st.sampled_from(["{}", "${}", "{} €", " {} "]),
)
def test_money_needs_no_stated_mark(cents, marks, form):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert read_number(form.format(text)) == cents / 100


@quick
@given(st.text() | st.text("0123456789.,-+eE%$() '", max_size=10))
def test_any_text_is_a_finite_number_or_an_input_error(text):
    try:
        value = read_number(text)
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert math.isfinite(value)


@quick
@given(st.lists(st.text("0123456789.,-+e", max_size=6), min_size=1, max_size=3))
def test_the_fast_route_agrees_with_the_general_one(cells):
    fast = table_from_frame({"x": cells}).parse("x")
    general = table_from_frame({"x": [*cells, "$1"]}).parse("x")
    read_by_both = ~fast[1] & ~general[1][:-1]
    np.testing.assert_array_equal(fast[0][read_by_both], general[0][:-1][read_by_both])
    if not any("," in cell for cell in cells):
        assert fast[1].tolist() == general[1][:-1].tolist()
