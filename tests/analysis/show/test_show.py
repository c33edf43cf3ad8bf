import math
import re
import shutil
import subprocess

import numpy as np
import pyomo.core as pyo
import pytest
from support import pounce, random_case

import lotwise
from lotwise.case.locate import shipped_cases

ODD = ["a b", "A_B", "x';\n$call y", "50% & {#}\\end^~", "Größe 中"]
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")


def odd_case(**more):
    case = random_case("multi_item_eoq", 2, size=len(ODD))
    case["items"]["item"] = ODD
    limits = {"odd $ name_": f"quantity[{ODD[3]!r}] <= 2 * quantity[{ODD[4]!r}]"}
    return lotwise.load(case | {"title": r"\input{x} 100% $_", "limits": limits} | more)


def formulas(case):
    found = {}
    for row in lotwise.show(case).statements.itertuples():
        found.setdefault(row.name, []).append(row.formula)
    return found


def value_of(formula, names, items):
    """The printed text as arithmetic, where a sum is over all items and runs to the end."""
    text = formula.translate(str.maketrans({"·": "*", "−": "-", "²": "**2", "^": "**"}))
    if text.startswith("Σ{i∈I} "):
        return sum(value_of(text[7:], names | {"i": item}, items) for item in items)
    functions = {
        "exprel": lambda x: math.expm1(x) / x,
        "exprel2": lambda x: (math.expm1(x) - x) / x**2,
    }
    return eval(text, functions, names)


@pytest.mark.parametrize(
    "model", ["storage_eoq", "multi_item_eoq", "deteriorating_eoq", "display_pricing"]
)
def test_the_printed_algebra_evaluates_to_the_built_model(model):
    raw = random_case(model, 5, size=3, mixed=False)
    if model in ("multi_item_eoq", "deteriorating_eoq"):
        raw["items"]["backorder_cost"] = [3.0, 4.0, 5.0]
    if model == "multi_item_eoq":
        raw["items"] |= {"production_rate": [4e3, 5e3, 6e3], "safety_stock": [1.0, 2.0, 3.0]}
    case = lotwise.load(raw)
    built = case.build()
    names = {
        part.name: {key: pyo.value(part[key]) for key in part}
        if part.is_indexed()
        else pyo.value(part)
        for part in built.component_objects((pyo.Var, pyo.Param, pyo.Expression))
    } | {"i": "P1"}
    rows = lotwise.show(case).statements
    definitions = rows.query("section == 'definition'")["formula"]
    assert len(definitions) >= 7
    for formula in definitions:
        left, right = (value_of(side, names, case.items) for side in formula.split(" = "))
        assert left == pytest.approx(right, rel=1e-9), formula
    assert value_of(rows["formula"][0], names, ()) == pytest.approx(
        pyo.value(next(built.component_objects(pyo.Objective)))
    )


@pytest.mark.parametrize("name", shipped_cases())
def test_every_shipped_case_fits_80_columns(cli, name):
    ran = cli("show", name)
    assert ran.code == 0
    assert max(map(len, ran.out.splitlines())) <= 80


def test_many_items_of_several_kinds_stay_symbolic():
    raw = random_case("multi_item_eoq", 1, size=5000)
    algebra = lotwise.show(raw)
    assert len(algebra.text.splitlines()) < 120
    (line,) = [line for line in algebra.lines if line.name == "backlog"]
    count = np.isfinite(raw["items"]["backorder_cost"]).sum()
    assert algebra.sets[line.over] == f"the items with backorder_cost ({count:,})"


def test_declared_rules_whole_units_and_dropped_limits():
    raw = random_case("multi_item_eoq", 1, mixed=False)
    raw["items"] |= {"zone": ["cold", "dry"] * 2, "line": [5, 6] * 2}
    raw |= {
        "whole_units": True,
        "derived": {"area": "space / (2 * unit_cost)"},
        "costs": {"carbon": "0.05 * sum(orders)"},
        "limits": {
            "cold": {"rule": "sum(area * quantity) <= 40", "where": "zone == 'cold'"},
            "credit": {"rule": "sum(quantity) <= line", "by": "zone"},
            "share": "quantity <= (1 - (0.2 - space)) * sum(quantity)",
        },
    }
    found = formulas(lotwise.load(raw, drop=["investment"]))
    assert found["cost"] == ["ordering + holding + carbon"]
    assert found["cold"] == ["Σ{i∈I1} area[i]·quantity[i] ≤ 40"]
    assert found["credit"] == ["Σ{i∈I(g)} quantity[i] ≤ line[g]"]
    assert found["share"] == ["quantity[i] ≤ (1 − (0.2 − space[i]))·Σ{j∈I} quantity[j]"]
    assert found["area"] == ["area[i] = space[i]/(2·unit_cost[i])"]
    assert "whole units" in found
    assert "investment" not in found


def test_what_extend_does_is_shown(tmp_path):
    script = tmp_path / "extra.py"
    script.write_text(
        "import pyomo.core as pyo\n"
        "def extend(m):\n"
        "    m.trips = pyo.Constraint(expr=sum(m.orders[i] for i in m.ITEMS) >= 3)\n"
        "    m.pair = pyo.Constraint(expr=m.orders['P0'] + m.orders['P1'] == 9)\n"
        "    m.quantity['P2'].fix(7)\n"
        "    m.cost.expr += 2 * m.quantity['P0']\n"
    )
    found = formulas(random_case("storage_eoq", 1, size=30) | {"extend": str(script)})
    assert found["trips"] == ["Σ{i∈I} orders[i] ≥ 3"]
    assert found["pair"] == ["orders['P0'] + orders['P1'] = 9"]
    assert found["quantity"] == ["quantity[i] > 0", "quantity['P2'] = 7"]
    assert found["cost"][0].endswith("+ 2·quantity['P0']")


def test_a_model_that_is_shown_for_some_items_says_so():
    assert "6 of the 40 items" in lotwise.show(random_case("multi_warehouse", 1, size=40)).notes[0]


def test_latex_escapes_users_text_and_compiles(tmp_path):
    algebra = lotwise.show(odd_case(whole_units=True))
    assert algebra.latex.isascii()
    assert r"\ensuremath{\backslash}input" in algebra.latex
    assert not re.search(r"(?<!\\)[%&]", algebra.latex.partition(r"\begin{document}")[2])
    if shutil.which("pdflatex"):
        algebra.export(tmp_path / "x.tex")
        command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "x.tex"]
        assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_an_outside_solver_finds_the_same_optimum_from_the_nl_file(tmp_path):
    case = odd_case()
    lotwise.show(case).export(tmp_path / "x.nl")
    assert [path.name for path in tmp_path.iterdir()] == ["x.nl"]
    log = subprocess.run([pounce(), "x.nl", "-AMPL"], cwd=tmp_path, capture_output=True, text=True)
    objective = re.search(r"Objective\.+:\s+\S+\s+(\S+)", log.stdout)[1]
    assert float(objective) == pytest.approx(lotwise.solve(case).objective, rel=1e-6)


def test_odd_names_cannot_break_a_gms_file(tmp_path):
    lotwise.show(odd_case(whole_units=True)).export(tmp_path / "x.gms")
    text = (tmp_path / "x.gms").read_text()
    assert text.isascii()
    assert not re.search(r"\$call|x'|[{#\\]", text)
    quantities = set(re.findall(r"x\d+_quantity\w*", text.lower()))
    assert len(quantities) == len(ODD)
    assert "USING minlp minimizing" in text


def test_out_is_checked(cli, tmp_path):
    lotwise.new(tmp_path, paper="soltan")
    items = shutil.copy(tmp_path / "items.csv", tmp_path / "items.txt")
    assert "overwrite the input" in cli("show", tmp_path, "--items", items, "--out", items).err
    assert items.read_bytes() == (tmp_path / "items.csv").read_bytes()
    assert ".nl, .gms" in cli("show", tmp_path, "--out", tmp_path / "x.lp").err
    ran = cli("show", tmp_path, "--json", "--out", tmp_path / "x.txt")
    assert ran.json["text"] == (tmp_path / "x.txt").read_text(encoding="utf-8")
