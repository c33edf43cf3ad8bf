import datetime
import decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import lotwise
from lotwise.files.read import read_table


def written(path, **columns):
    pq.write_table(pa.table(columns), path, row_group_size=2)
    return path


@pytest.mark.parametrize(
    "cells",
    [
        pa.array([0.1, None, 3], pa.float32()),
        pa.array([0.1, np.nan, 3]),
        pa.array([decimal.Decimal("0.10"), None, decimal.Decimal(3)]),
        pa.array(["10%", None, " 3 "]),
        pa.array(["0.1", "", "3"]).dictionary_encode(),
    ],
    ids=lambda cells: str(cells.type),
)
def test_each_type_of_number_reads_the_same(tmp_path, cells):
    table = read_table(written(tmp_path / "t.parquet", x=cells))
    np.testing.assert_equal(table.numbers("x"), [0.1, np.nan, 3])


def test_codes_stay_whole_and_odd_columns_harm_only_where_used(tmp_path):
    path = written(
        tmp_path / "export.pq",
        code=[2**60 + 1, 7, None],
        name=["007", "é", "Total"],
        tags=[[1], [], None],
        wait=[datetime.timedelta(3), None, None],
        big=[1.0, np.inf, 2],
    )
    table = read_table(path)
    assert table.text("code").tolist() == [str(2**60 + 1), "7", ""]
    assert table.text("name").tolist() == ["007", "é", "Total"]
    for key, row in (("wait", 1), ("big", 2), ("tags", 1)):
        with pytest.raises(lotwise.InputError, match=f'export.pq, row {row}, column "{key}"'):
            table.numbers(key)


def test_a_sale_falls_on_its_own_day_in_its_time_zone(tmp_path):
    late = datetime.datetime(2025, 3, 1, 23, 30, tzinfo=datetime.UTC)
    path = written(tmp_path / "t.parquet", at=pa.array([late], pa.timestamp("ns", "+02:00")))
    assert str(read_table(path).dates("at")[0]) == "2025-03-02"


@pytest.mark.parametrize("keep", [slice(0, 60), slice(4, None), slice(0, 0)])
def test_a_cut_file_is_refused_by_name(tmp_path, keep):
    path = written(tmp_path / "t.parquet", x=[1, 2, 3])
    path.write_bytes(path.read_bytes()[keep])
    with pytest.raises(lotwise.InputError, match=r"t\.parquet"):
        read_table(path)


def test_items_a_join_and_a_history_in_and_a_plan_out(tmp_path, cli):
    written(tmp_path / "items.parquet", item=["=A", "007", "idle"], vendor=[1, 2, 2])
    written(tmp_path / "vendors.parquet", vendor=[2, 1], order_cost=[8.0, 2.0])
    days = [datetime.date(2025, month, 1) for month in (1, 1, 2)]
    written(tmp_path / "sales.parquet", item=["=A", "007", "=A"], date=days, quantity=[5, 18, 3])
    (tmp_path / "case.toml").write_text(
        'model = "multi_item_eoq"\nitems = "items.parquet"\nperiod = "month"\n'
        "parameters.holding_cost = 1\n"
        'tables.vendors = { file = "vendors.parquet", on = "vendor" }\n'
        'history = { file = "sales.parquet", every = "month" }\n'
    )
    assert cli("solve", tmp_path, "--out", tmp_path / "plan.parquet").code == 0
    plan = pq.read_table(tmp_path / "plan.parquet").to_pydict()
    assert (plan["item"], plan["quantity"]) == (["=A", "007", "idle"], pytest.approx([4, 12, 0]))
    assert plan["cycle_time"][2] is None
    assert cli("check", tmp_path, tmp_path / "plan.parquet").code == 0
