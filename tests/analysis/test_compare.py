import numpy as np
import pandas as pd
import pytest
from support import MODELS, random_case

import lotwise
from lotwise.report.output import document_of

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
OPTIMUM = 4891.290141


def test_soltans_case(cli):
    ran = cli("compare", "soltan", "--json")
    methods = {row["method"]: row for row in ran.json["methods"]}
    assert ran.code == 0 and ran.json["optimum"] == pytest.approx(OPTIMUM)
    assert next(iter(methods)) == "Parsons' factor"
    assert methods["Soltan's heuristic"]["objective"] == pytest.approx(4891.338213)
    assert methods["fixed cycle, together"]["gap"] == pytest.approx(5208.75 / OPTIMUM - 1)
    assert methods["fixed cycle, staggered"]["gap"] is None
    assert 0 < methods["tabular λ"]["gap"] < 1e-4
    assert all(row["feasible"] and row["seconds"] >= 0 for row in methods.values())
    assert ran.json["skipped"] and all(row["reason"] for row in ran.json["skipped"])


def test_the_terminal_says_what_breaks_and_what_does_not_fit(cli):
    words = " ".join(cli("compare", "soltan", "--limit", "least: quantity >= 90").out.split())
    assert "The nearest method is Soltan's heuristic" in words
    assert '"Parsons\' factor" breaks least.' in words and "It has one λ" in words


def test_exit_codes(cli):
    ran = cli("compare", "soltan", "--limit", "few: sum(orders) <= 50", "--json")
    assert (ran.code, ran.json["status"], ran.json["optimum"]) == (1, "infeasible", None)
    assert ran.json["methods"] and not any(row["feasible"] for row in ran.json["methods"])
    assert cli("compare", "goyal", "--drop", "max_price").code == 1
    assert cli("compare", "soltan", "--set", "budgit=1").code == 2


def test_a_users_own_methods():
    def faulty(case):
        return 1 / 0

    result = lotwise.compare(
        "soltan",
        methods={
            "monthly": lambda case: {"cycle_time": [1 / 12] * 3},
            "array": lambda case: np.array([80.0, 120, 90]),
            "frame": lambda case: pd.DataFrame({"item": list("321"), "quantity": [90, 120, 80]}),
            "faulty": faulty,
            "short": lambda case: {"quantity": [1, 2]},
            "silent": lambda case: None,
            "zero": lambda case: [0, 0, 0],
        },
    )
    rows, reasons = result.methods.set_index("method"), result.skipped.set_index("method").reason
    cost = 60 * (1500 / 80 + 1500 / 120 + 2500 / 90) + 0.09 * (60 * 80 + 30 * 120 + 80 * 90)
    assert rows.gap[["array", "frame"]].tolist() == pytest.approx([cost / OPTIMUM - 1] * 2)
    assert rows.breaks["monthly"] == ("investment",) and np.isnan(rows.gap["monthly"])
    assert not rows.feasible["zero"] and np.isnan(rows.objective["zero"])
    assert "ZeroDivisionError" in reasons["faulty"] and "2 rows" in reasons["short"]
    assert reasons["silent"] == "It returned no plan."
    (bars,) = document_of(result).pictures()
    assert "array" in bars.names and "monthly" in bars.caption


@pytest.mark.parametrize("methods", [[len], {"x": 3}, {"Parsons' factor": len}])
def test_bad_methods_are_refused(methods):
    with pytest.raises(lotwise.InputError, match="methods: "):
        lotwise.compare("soltan", methods=methods)


def test_a_lower_profit_is_a_positive_gap():
    plan = {"price": [2.0], "cycle_time": [0.2], "end_stock": [0.0]}
    result = lotwise.compare("goyal", methods={"mine": lambda case: plan})
    row = result.methods.set_index("method").loc["mine"]
    assert row.gap == pytest.approx(1 - row.objective / 66.4230, abs=1e-5) and row.gap > 0


@pytest.mark.parametrize("model", MODELS)
def test_no_method_crashes_or_beats_a_proven_optimum(model):
    result = lotwise.compare(random_case(model, 5, 3))
    assert result.optimum is not None
    assert not [row for row in result.not_run if row.reason.startswith(("It raised", "Its plan"))]
    if result.solution.proof == "convex":
        assert all(row.gap >= 0 for row in result.ran if row.gap is not None)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_gaps_do_not_depend_on_the_unit_of_a_limit(unit):
    def gaps(scale):
        rule = f"investment: sum({scale} * quantity) <= {250 * scale}"
        return {r.method: r.gap for r in lotwise.compare(lotwise.load("soltan", limits=[rule])).ran}

    assert gaps(unit) == pytest.approx(gaps(1), abs=1e-8)


def test_thousands_of_items_with_one_that_has_no_demand():
    given = random_case("multi_item_eoq", 1, 3000, mixed=False)
    given["items"]["demand"][7] = 0
    rows = lotwise.compare(given).methods.set_index("method")
    assert len(rows) == 5 and rows.feasible.all()
    assert rows.gap["tabular λ"] < 1e-3 < rows.gap["Soltan's heuristic"]


def test_a_case_without_demand():
    items = {"demand": [0], "order_cost": [1], "holding_cost": [1]}
    result = lotwise.compare({"model": "multi_item_eoq", "items": items})
    assert not result.ran and "No method fits" in document_of(result).lead[0]
