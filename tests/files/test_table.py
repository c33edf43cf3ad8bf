import datetime

import numpy as np
import pandas as pd
import pytest

from lotwise.errors import InputError
from lotwise.files.read import table_from_frame
from lotwise.files.table import header_key


@pytest.mark.parametrize(
    ("header", "key"),
    [
        ("Order Cost ($)", "order_cost"),
        (" Holding-cost\n[$/(unit·year)] ", "holding_cost"),
        ("Größe （m²）", "größe"),
        ("मांग", "मांग"),
        ("(kg)", "kg"),
        ("#", ""),
    ],
)
def test_header_key(header, key):
    assert header_key(header) == key


def test_a_shared_key_is_refused_only_when_asked_for():
    table = table_from_frame({"Cost ($)": [1], "Cost (EUR)": [2], "cost 2": [3]})
    assert table.numbers(table.find("Cost (EUR)")).tolist() == [2]
    assert table.numbers(table.find("cost_2")).tolist() == [3]
    assert table.find("price") is None
    with pytest.raises(InputError, match=r'"Cost \(\$\)" and "Cost \(EUR\)"'):
        table.find("cost")


def test_bad_cells_are_capped():
    values, bad, messages = table_from_frame({"x": [1, "", *["?"] * 25]}).parse("x")
    assert (values[0], np.isnan(values[1:]).all(), bad.sum()) == (1, True, 25)
    assert len(messages) == 21
    assert "and 5 more" in messages[-1]


@pytest.mark.parametrize("cell", [True, np.inf, "nan", "1e999", datetime.date(2024, 1, 5)])
def test_values_that_are_not_numbers(cell):
    with pytest.raises(InputError, match=r'the table, row 2, column "x": .* is not a number'):
        table_from_frame({"x": [1.0, cell]}).numbers("x")


def test_rounding():
    table = table_from_frame({"x": ["83.39", "84", "18%", "2.50", "1.5e3", 83.39, 84.0, None]})
    np.testing.assert_array_equal(
        table.rounding("x"), [0.005, 0.5, 0.005, 0.005, 50, 0.005, 0.5, np.nan]
    )


def test_a_caller_cannot_change_the_table():
    table = table_from_frame({"x": [1.0]})
    table.numbers("x")[0] = 9
    assert table.numbers("x").tolist() == [1]


def test_frames():
    frame = pd.DataFrame({"Demand": pd.array([7, None], dtype="Int64")}, index=["A\xa0B", "007"])
    table = table_from_frame(frame)
    assert table.text("item").tolist() == ["A B", "007"]
    assert table.text("demand").tolist() == ["7", ""]
    assert list(table_from_frame(frame.rename_axis("SKU")).headers) == ["sku", "demand"]
    assert list(table_from_frame(frame.reset_index(drop=True)).headers) == ["demand"]


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        ({"a": [1], "b": [1, 2]}, "differ in length"),
        ({"a": 5}, "give a list"),
        ({}, "no rows"),
        ([1, 2], "must be a DataFrame"),
    ],
)
def test_bad_frames(frame, message):
    with pytest.raises(InputError, match=message):
        table_from_frame(frame)


@pytest.mark.parametrize(
    ("cells", "unit", "values"),
    [
        (["2 weeks", "10 days", ""], "day", [14, 10, np.nan]),
        (["1,5 Monate", "2 Monate"], "month", [1.5, 2]),
        (["70/week", "3 units per day"], "day", [10, 3]),
        (["2 weeks", "3 per week"], None, None),
        (["2 weeks", "10"], None, None),
        (["2 day tickets", "3 day tickets"], None, None),
    ],
)
def test_cells_may_carry_their_unit_of_time(cells, unit, values):
    table = table_from_frame({"x": cells})
    assert table.implied("x").time_unit == unit
    if values:
        np.testing.assert_allclose(table.numbers("x"), values)
    else:
        assert table.parse("x")[1].any()


def test_a_unit_may_end_the_header():
    assert table_from_frame({"Lead_Time_Days": [3]}).implied("lead_time_days").time_unit == "day"
