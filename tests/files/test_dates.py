import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lotwise.errors import InputError
from lotwise.files.read import table_from_frame


def days(cells, order=None):
    return table_from_frame({"date": cells}).dates("date", order).astype(str).tolist()


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-01-31", "2024/1/31", "31.01.2024", "1/31/24", "31-Jan-24", "January 31st, 2024"),
        *("2024-01-31T23:10:00Z", "1/31/2024 9:05 PM", "20240131", 20240131, 45322, 45322.75),
        *("31 janvier 2024", "31. Januar 2024", "31 de enero de 2024", "Wed, 31 Jan 2024"),
        datetime.date(2024, 1, 31),
        datetime.datetime(2024, 1, 31, 8),
    ],
)
def test_one_day_in_many_forms(cell):
    assert days([cell]) == ["2024-01-31"]


@pytest.mark.parametrize(
    "cell", ["2024-04", "04/2024", "Apr 2024", "abr-24", "2024-W14", "Q2 2024", 202404]
)
def test_a_longer_span_is_its_first_day(cell):
    assert days([cell]) == ["2024-04-01"]


@given(
    st.lists(st.dates(datetime.date(2020, 1, 1), datetime.date(2026, 1, 1)), min_size=1),
    st.sampled_from([("%d/%m/%Y", "dmy"), ("%m/%d/%y", "mdy"), ("%y-%m-%d", "ymd")]),
)
def test_dates_written_by_the_standard_library_come_back(dates, form):
    assert days([date.strftime(form[0]) for date in dates], form[1]) == list(map(str, dates))


def test_the_order_is_settled_by_one_date_or_asked_for():
    assert days(["03/04/2024", "13/04/2024", ""]) == ["2024-04-03", "2024-04-13", "NaT"]
    assert days(["03/04/2024", "04/13/2024"])[0] == "2024-03-04"
    with pytest.raises(InputError, match=r'row 2.*"03/04/2024" could have.*date_order'):
        days(["01/01/2024", "03/04/2024"])
    with pytest.raises(InputError, match="date_order"):
        days(["24-01-05", "24-01-20"])
    with pytest.raises(InputError, match=r"row 3.*another order"):
        days(["13/04/2024", "14/04/2024", "04/15/2024"])


@pytest.mark.parametrize("cell", ["soon", "2024-02-30", "12", "#N/A", "9" * 40, "1/2/3/4"])
def test_a_bad_date_is_named(cell):
    with pytest.raises(InputError, match=r"row 2.*is not a date"):
        days(["2024-01-01", cell])


def test_a_frame_of_timestamps():
    frame = pd.DataFrame({"date": pd.to_datetime(["2024-01-31 10:00", None, "2024-02-01 00:00"])})
    found = table_from_frame(frame).dates("date")
    np.testing.assert_array_equal(found, frame["date"].to_numpy().astype("datetime64[D]"))


@pytest.mark.parametrize("cells", [["b", "é", "", "e\u0301", "b"], [9.0, 2.5, np.nan, 9.0, np.nan]])
def test_codes_are_the_text_in_order_of_appearance(cells):
    table = table_from_frame({"item": cells})
    codes, labels = table.codes("item")
    assert labels[codes].tolist() == table.text("item").tolist()
    assert labels.tolist() == list(dict.fromkeys(table.text("item")))
