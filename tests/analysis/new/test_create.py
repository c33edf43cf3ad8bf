import re
import shlex
import shutil
import tomllib

import numpy as np
import openpyxl
import pytest

import lotwise
from lotwise.case.locate import shipped_cases

EXAMPLE = re.compile(r"^# (?=\w+ = )", re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped_cases())
def test_a_shipped_case_is_copied_whole_and_its_examples_solve(name):
    path = lotwise.new("mine", paper=name).path
    ours, theirs = lotwise.load(path), lotwise.load(name)
    assert ours.source.file == theirs.source.file
    np.testing.assert_equal(dict(ours.columns), dict(theirs.columns))
    # Whole units are left out only because they are slow on some.
    text = path.read_text(encoding="utf-8").replace("# whole_units", "## whole_units")
    path.write_text(EXAMPLE.sub("", text), encoding="utf-8")
    solution = lotwise.solve(path, starts=2)
    assert solution.status == "optimal"
    if theirs.model.is_empty:  # A model in formulas is copied with its own comments.
        assert text == shipped_cases()[name].read_text(encoding="utf-8")
    else:
        assert {"in_all", "each_item", "one_item", "per_group"} <= set(solution.limits["name"])


def test_from_a_sheet_to_a_plan(cli, tmp_path):
    (tmp_path / "my stock.csv").write_text(
        "SKU,Supplier,Annual Demand,Setup cost,Unit price\n"
        '"O\'Neil ""7""",X,1500,60,60\nB,Y,9,6,3\n'
    )
    ran = cli("new", "my $shop", "--items", "my stock.csv")
    assert ran.code == 0
    assert "Chose the model multi_item_eoq" in ran.out
    assert "what you pay" in ran.out
    step = shlex.split(ran.out.splitlines()[-1].removeprefix("Next: lotwise "))
    blank = cli(*step)
    assert blank.code == 2
    assert blank.err.count("\n") == 1
    assert "holding_rate: this is still blank" in blank.err
    path = tmp_path / "my $shop" / "case.toml"
    path.write_text(path.read_text().replace('= "?"', "= 0.18"))
    assert cli(*step, "--json").json["items"][0]["quantity"] == pytest.approx(129.0994, abs=1e-4)
    path.write_text(EXAMPLE.sub("", path.read_text()))
    assert cli(*step).code == 0


def test_odd_headers_and_file_names_stay_text(tmp_path):
    header = 'Demand (a "b" \\ #\nextend = 1)'
    path = tmp_path / 'it\'s "#1".csv'
    quoted = header.replace('"', '""')
    path.write_text(f'item,"{quoted}",order_cost,holding_cost\nA,8,1,1\n')
    created = lotwise.new("mine", items=path)
    assert "extend" not in tomllib.loads(created.path.read_text())
    assert lotwise.solve(created.path).objective == pytest.approx(4)


def test_reading_keys_are_carried_into_the_case(cli, tmp_path):
    book = openpyxl.Workbook()
    for name, demand in (("Old", 2), ("New", "8,000")):
        sheet = book.create_sheet(name)
        sheet.append(["item", "demand", "order_cost"])
        sheet.append(["A", demand, 1])
    book.save(tmp_path / "book.xlsx")
    assert "--sheet" in cli("new", "mine", "--items", "book.xlsx").err
    options = "--sheet", "New", "--decimal", ",", "--set", "holding_cost=1"
    assert cli("new", "mine", "--items", "book.xlsx", *options).code == 0
    assert lotwise.solve("mine").objective == pytest.approx(4)


def test_a_bad_cell_is_reported_at_once(tmp_path):
    (tmp_path / "stock.csv").write_text("item,demand\nA,5\nB,n/a\nC,6\n")
    created = lotwise.new(".", items="stock.csv")
    assert [path.name for path in created.written] == ["case.toml"]
    assert "row 3" in created.problems[0]


@pytest.mark.parametrize("taken", ["case.toml", "items.csv"])
def test_nothing_is_overwritten(cli, tmp_path, taken):
    (tmp_path / taken).write_text("mine")
    assert cli("new", ".", "--from", "soltan").code == 2
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {taken: "mine"}


def test_a_failed_write_leaves_nothing(cli, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(shutil, "copyfileobj", full_disk)
    assert "No space left" in cli("new", "a/b", "--from", "soltan").err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "options", ["", "--from soltn", "--items none.csv", "--from soltan --model storage_eoq"]
)
def test_bad_arguments_exit_2(cli, tmp_path, options):
    assert cli("new", "mine", *options.split()).code == 2
    assert not list(tmp_path.iterdir())
