"""`[combine]`, against pandas."""

import numpy as np
import pandas as pd
import pytest

import lotwise

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
ITEMS = "Code,Sold,unit_cost,zone,memo\nT7,40,3,dry,x\nT2,90,5,dry,y\nT7,25,4,wet,z\n"
COSTS = 'parameters = { order_cost = 9, holding_rate = 0.2 }\ncolumns.demand = "Sold"\n'


@pytest.mark.parametrize("how", ["sum", "mean", "min", "max", "first"])
def test_each_way_agrees_with_pandas(how):
    random = np.random.default_rng(4)
    rows = pd.DataFrame({"item": [f"N{n}" for n in random.integers(30, size=200)]})
    rows["demand"] = np.where(random.random(200) < 0.1, np.nan, random.uniform(1, 50, 200))
    case = {"model": "multi_item_eoq", "items": rows, "combine": {"demand": how}}
    loaded = lotwise.load(case | {"parameters": {"order_cost": 9, "holding_cost": 1}})
    expected = rows.groupby("item", sort=False).demand.agg(how)
    assert loaded.items.tolist() == expected.index.tolist()
    assert np.allclose(loaded.columns["demand"], expected)
    assert any("is empty" in note for note in loaded.notes) == (how != "first")


def test_the_messages_lead_to_a_plan(folder, refused):
    assert '[combine]: demand = "sum"' in refused(folder(COSTS, ITEMS))
    text = COSTS + 'combine.demand = "sum"\n'
    message = refused(folder(text, ITEMS))
    assert 'items.csv, row 4, column "unit_cost": "4" differs from "3" in row 2' in message
    text += 'combine.unit_cost = "max"\n'
    assert lotwise.load(folder(text, ITEMS)).columns["demand"].tolist() == [65, 90]
    text += 'limits.x = { rule = "sum(quantity) <= 9", by = "zone" }\n'
    assert '[combine]: zone = "first"' in refused(folder(text, ITEMS))
    assert lotwise.solve(folder(text + 'combine.zone = "first"', ITEMS)).limits.group.tolist() == [
        "dry"
    ]


def test_a_cell_that_is_joined_to_two_rows_is_added_once(folder):
    text = COSTS + 'combine = { unit_cost = "mean", safety_stock = "sum", demand = "sum" }\n'
    text += 'tables.s = { file = "s.csv", on = "Code" }'
    case = lotwise.load(folder(text, ITEMS, s_csv="Code,safety_stock\nT2,6\nT7,8\n"))
    assert case.columns["safety_stock"].tolist() == [8, 6]


def test_one_name_at_two_locations_stays_two_rows():
    items = {"item": ["Own"] * 3, "location": ["Ayr", "Ely", "Ayr"], "capacity": [10, 50, 30]}
    parameters = {"holding_cost": 1, "decay_rate": 0.1, "lot_size": 35, "shortage_cost": 2}
    case = {"model": "multi_warehouse", "items": items, "parameters": parameters}
    loaded = lotwise.load(case | {"combine": {"capacity": "sum"}})
    assert dict(zip(loaded.items, loaded.columns["capacity"], strict=True)) == {
        "Ayr/Own": 40,
        "Ely/Own": 50,
    }


@pytest.mark.parametrize(
    ("line", "swap", "words"),
    [
        ('demand = "add"', ("", ""), 'combine.demand: needs "sum", "mean"'),
        ('unit_cst = "max"', ("", ""), 'Did you mean "unit_cost"'),
        ('demand = "sum"', ("25", "x"), 'row 4, column "Sold": "x" is not a number'),
        ('demand = "sum"', ("25", "-45"), 'row 2, column "Sold" (the sum of 2 rows): -5 is neg'),
        ('demand = "sum"', ("T2", ""), 'row 3, column "Code": the item has no name'),
    ],
)
def test_bad_input(folder, refused, line, swap, words):
    assert words in refused(folder(f"{COSTS}[combine]\n{line}", ITEMS.replace(*swap)))
