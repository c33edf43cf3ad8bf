"""Integer variables of the user's own, cases with no whole plan, and what is said of each."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from support import random_case

import lotwise


def test_json_and_terminal_label_the_prices(cli):
    ran = cli("solve", "soltan", "--set", "pack_size=12", "--json")
    (limit,) = ran.json["limits"]
    assert (ran.code, ran.json["shadow_prices_from"]) == (0, "relaxation")
    spent = lotwise.load("soltan").columns["unit_cost"] @ [84, 108, 96]
    assert (limit["used"], limit["slack"], limit["binding"]) == (spent, 16000 - spent, False)
    assert limit["shadow_price"] == pytest.approx(0.1257056, abs=1e-7)
    assert ran.json["relaxed_objective"] == pytest.approx(4891.290141)
    text = " ".join(cli("solve", "soltan", "--set", "pack_size=12").out.split())
    assert "Shadow prices are those of the continuous relaxation" in text
    assert "investment is binding at 16,000" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "setting", "limits", "conflict"),
    [
        ("soltan", {"pack_size": 100}, {"few": "sum(orders) <= 500"}, {"investment", "pack_size"}),
        (
            "soltan",
            {"whole_units": True},
            {"half": "sum(quantity) == 250.5"},
            {"half", "whole_units"},
        ),
        (
            "soltan",
            {"pack_size": 12},
            {"low": "quantity >= 37", "high": "quantity <= 47"},
            {"low", "high", "pack_size"},
        ),
        ("budiman", {"pack_size": 12}, {"one": "quantity['1'] == 2410"}, {"one", "pack_size"}),
        ("goyal", {"pack_size": 120}, {}, {"display", "pack_size"}),
    ],
)
def test_a_smallest_conflict_names_the_restriction(paper, setting, limits, conflict):
    case = lotwise.load(paper, set=setting)
    limits = {name: rule.replace("'1'", repr(case.items[0])) for name, rule in limits.items()}
    case = case.change(limits=limits)
    for found in (lotwise.solve(case), lotwise.solve(case.build())):
        assert (found.status, found.proof) == ("infeasible", "global")
        assert set(found.conflict) == conflict


def test_the_move_that_ends_a_conflict_does_so(cli):
    ran = cli("solve", "soltan", "--set", "pack_size=100", "--json")
    (move,) = ran.json["moves"]
    assert ran.code == 1
    assert move["needed"] == 100 * lotwise.load("soltan").columns["unit_cost"].sum()
    assert (
        cli("solve", "soltan", "--set", "pack_size=100", "--set", f"budget={move['needed']}").code
        == 0
    )


def test_a_conflict_among_fractions_does_not_blame_whole_units():
    case = lotwise.load("soltan", set={"whole_units": True}, limits={"few": "sum(orders) <= 50"})
    assert set(lotwise.solve(case).conflict) == {"investment", "few"}


def test_too_many_packs_for_a_large_budget():
    case = random_case("multi_item_eoq", 0, 700, mixed=False)
    case["parameters"]["pack_size"] = 1000
    found = lotwise.solve(case)
    assert (found.status, set(found.conflict)) == ("infeasible", {"investment", "pack_size"})


def test_no_plan_in_time_is_a_failure_and_not_a_no(cli, monkeypatch):
    monkeypatch.setattr("lotwise.solving.solve.OVERTIME_SECONDS", 0.0)
    rule = "sum(quantity) == 250.5"
    ran = cli("solve", "soltan", "--set", "whole_units=true", "--limit", f"half: {rule}",
              "--time-limit", "1e-9", "--json")  # fmt: skip
    assert (ran.code, ran.json["status"], ran.json["conflict"]) == (3, "failed", [])


def test_a_knapsack_of_the_users_own():
    worth, weight = np.random.default_rng(0).integers(5, 60, (2, 12))
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(12), domain=pyo.Binary)
    m.worth = pyo.Objective(expr=sum(int(worth[i]) * m.take[i] for i in m.take), sense=pyo.maximize)
    m.bag = pyo.Constraint(expr=sum(int(weight[i]) * m.take[i] for i in m.take) <= 150)
    plans = np.array(list(itertools.product((0, 1), repeat=12)))
    found = lotwise.solve(m)
    assert (found.proof, found.objective) == (
        "global",
        (plans @ worth)[plans @ weight <= 150].max(),
    )
    assert {entry.value for entry in m.take.values()} == {0, 1}


def test_negative_integers_and_an_objective_of_zero():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers)
    m.y = pyo.Var()
    m.cost = pyo.Objective(expr=(m.n + 3.4) ** 2 + (m.y - m.n) ** 2 - 0.16)
    found = lotwise.solve(m)
    assert (found.proof, m.n.value) == ("global", -3)
    assert m.y.value == pytest.approx(-3)


def test_an_unbounded_relaxation_is_checked_for_whole_plans():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 9))
    m.y = pyo.Var(domain=pyo.NonNegativeReals)
    m.cost = pyo.Objective(expr=-m.y)
    m.odd = pyo.Constraint(expr=2 * m.n[0] + 4 * m.n[1] == 7)
    assert set(lotwise.solve(m).conflict) == {"odd", "integer n"}
    m.odd.deactivate()
    assert lotwise.solve(m).status == "unbounded"


def test_an_extension_with_a_binary_variable(tmp_path):
    (tmp_path / "loan.py").write_text(
        "import pyomo.environ as pyo\n"
        "def extend(m):\n"
        "    m.loan = pyo.Var(domain=pyo.Binary)\n"
        "    spent = sum(m.unit_cost[i] * m.quantity[i] for i in m.ITEMS)\n"
        "    m.cash = pyo.Constraint(expr=spent <= 16000 + 8000 * m.loan)\n"
        "    m.cost.expr += 300 * m.loan\n"
    )
    soltan = lotwise.load("soltan", set={"pack_size": 12})
    items = {
        name: soltan.columns[name] for name in ("demand", "order_cost", "unit_cost", "holding_cost")
    }
    case = {"model": "multi_item_eoq", "items": items, "extend": str(tmp_path / "loan.py")}
    found = lotwise.solve(case | {"parameters": {"pack_size": 12}})
    borrowing = lotwise.solve(soltan.change(set={"budget": 24000})).objective + 300
    assert borrowing < 4903.66
    assert (found.proof, found.objective) == ("global", pytest.approx(borrowing, rel=1e-9))
