"""Plans whose columns are a paper's letters: in sweeps, in each output, and read back."""

import gc
import json

import numpy as np
import pandas as pd
import pytest

import lotwise
from lotwise.analysis.plan import evaluate
from lotwise.analysis.plan.evaluation import compiled_of

MODEL = """
import pyomo.environ as pyo
from lotwise.modelling import Input

INPUTS = (Input("a"),)

def build(data):
    m = data.new_model()
    for rank, name in enumerate(RESULTS_FIRST):
        m.add_component(name, pyo.Expression(m.ITEMS, initialize=100.5 + rank))
    for name in DECISIONS:
        m.add_component(name, pyo.Var(m.ITEMS, bounds=(0, 100), initialize=1))
    m.spare = pyo.Var(["x"], bounds=(0, 1), initialize=0.5)
    misses = (
        (m.component(name)[i] - rank * m.a[i]) ** 2
        for rank, name in enumerate(DECISIONS, 1)
        for i in m.ITEMS
    )
    m.total = pyo.Objective(expr=7 + sum(misses) + (m.spare["x"] - 0.25) ** 2)
    return m
"""
LETTERS = ("T", "t", "Q", "q", "θ", "Θ", "t_2")
BEST = {name: 1.5 * rank for rank, name in enumerate(LETTERS, 1)}


@pytest.fixture
def case(tmp_path):
    """The best value of the k-th decision is k·a. The other results are constants."""

    def written(decisions=LETTERS, others=(), more=""):
        names = f"DECISIONS, RESULTS_FIRST = {decisions!r}, {others!r}\n"
        (tmp_path / "letters.py").write_text(names + MODEL, encoding="utf-8")
        text = f'model = "letters.py"\nparameters = {{ a = 1.5 }}\n{more}'
        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        return tmp_path / "case.toml"

    return written


def header_of(text, title):
    return text.split(f"\n{title}\n")[1].splitlines()[0].split()


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_a_written_plan_keeps_its_letters_and_reads_back(case, cli, tmp_path, suffix):
    path = tmp_path / f"plan.{suffix}"
    assert cli("solve", case(), "--out", path).code == 0
    read = {"csv": pd.read_csv, "parquet": pd.read_parquet}.get(suffix)
    table = read(path) if read else pd.read_excel(path, sheet_name="Plan", engine="openpyxl")
    assert table.drop(columns="item").iloc[0].to_dict() == pytest.approx(BEST)
    checked = cli("check", case(), path, "--json").json
    assert checked["verdict"] == "optimal"
    assert {name: checked["items"][0][name] for name in BEST} == pytest.approx(BEST)


def test_the_terminal_the_page_and_json_keep_the_letters(case, cli, tmp_path):
    ran = cli("solve", case(), "--out", tmp_path / "plan.html")
    assert header_of(ran.out, "Plan") == ["item", *LETTERS]
    page = (tmp_path / "plan.html").read_text("utf-8").replace("<wbr>", "")
    assert [name for name in LETTERS if f">{name}<" not in page] == []
    (row,) = cli("solve", case(), "--json").json["items"]
    assert {name: row[name] for name in BEST} == pytest.approx(BEST)


@pytest.mark.parametrize("missing", LETTERS)
def test_a_column_does_not_stand_for_another_letter(case, missing):
    plan = {name: [value] for name, value in BEST.items() if name != missing}
    with pytest.raises(lotwise.InputError, match=f"Add one of {missing}\\."):
        lotwise.check(case(), plan)


def test_a_measure_does_not_stand_for_a_decision(case):
    with pytest.raises(lotwise.InputError, match=r"Add one of T\."):
        lotwise.check(case(("T", "p"), more='measures = { t = "2 * T" }'), {"t": [3], "p": [3]})


def test_headers_with_units_are_told_apart_by_case_alone_where_that_matters(case, tmp_path):
    (tmp_path / "plan.csv").write_text("t (years),T (years),P\n3,1.5,4.5\n", encoding="utf-8")
    assert lotwise.check(case(("T", "t", "p")), tmp_path / "plan.csv").verdict == "optimal"


def test_a_variable_of_no_item_keeps_its_name_once_the_pyomo_model_is_gone(case):
    loaded = lotwise.load(case())
    compiled_of(loaded)
    gc.collect()
    with pytest.raises(lotwise.InputError, match=r"add a value for spare\[x\]"):
        evaluate(loaded, BEST)


def test_a_sweep_of_one_item_tables_its_plan(case, cli, tmp_path):
    path = case(("T", "t", "θ"), ("Q",))
    ran = cli("sweep", path, "a=1,2,3", "--out", tmp_path / "points.csv")
    assert header_of(ran.out, "Sweep") == ["a", "cost", "T", "t", "θ", "Q"]
    for table in (pd.read_csv(tmp_path / "points.csv"), lotwise.sweep(path, "a=1,2,3").points):
        assert table[["T", "t", "θ"]].to_numpy() == pytest.approx(np.outer([1, 2, 3], [1, 2, 3]))
    points = json.loads(lotwise.to_json(lotwise.sweep(path, "a=1,2")))["points"]
    assert [point["items"][0]["t"] for point in points] == pytest.approx([2, 4])


def test_a_result_overwrites_no_column_of_a_sweep(case, cli):
    path = case(("status", "objective", "cost", "message"))
    (row,) = lotwise.sweep(path, "a=2").points.to_dict("records")
    assert (row["status"], row["objective"]) == ("optimal", pytest.approx(7))
    titles = ("status (result)", "objective (result)", "cost", "message (result)")
    assert [row[title] for title in titles] == pytest.approx([2, 4, 6, 8])
    assert cli("sweep", path, "a=2").out.splitlines()[-1].split() == ["2", "7", "2", "4", "6", "8"]


def test_the_terminal_leaves_out_the_results_that_do_not_fit(case, cli):
    path = case(("T", "t"), tuple(f"result_{k}" for k in range(12)))
    out = cli("sweep", path, "a=1,2").out
    assert header_of(out, "Sweep")[:5] == ["a", "cost", "T", "t", "result_0"]
    assert out.count("\n─") == 1
    assert "has every result" in out
    assert "result_11" in lotwise.sweep(path, "a=1").points


def test_a_point_without_a_plan_has_empty_results(case):
    points = lotwise.sweep(case(more='limits = { high = "T >= 60 * a" }'), "a=2,1").points
    assert points["T"].tolist() == pytest.approx([np.nan, 60], nan_ok=True)


def test_a_sweep_of_several_items_has_no_plan_among_its_points():
    assert "quantity" not in lotwise.sweep("soltan", "budget=16000").points
