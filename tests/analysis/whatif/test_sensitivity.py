import numpy as np
import pytest

import lotwise
from lotwise.report.output import document_of

ITEMS = {"item": ["A", "B"], "Annual Demand": [1000, 400], "width": [2, 3], "zone": [1, 2]}
BASE = {
    "model": "multi_item_eoq",
    "items": ITEMS,
    "columns": {"demand": "Annual Demand"},
    "parameters": {"order_cost": 50, "unit_cost": 10, "holding_rate": 0.2},
}


def test_each_input_of_the_plain_eoq_acts_by_its_square_root():
    result = lotwise.sensitivity(BASE)
    assert set(result.ranking["input"]) == {"demand", "order_cost", "unit_cost", "holding_rate"}
    points = result.points
    assert points["step"].tolist() == [-0.2, -0.1, 0.1, 0.2] * 4
    assert points["change"].tolist() == pytest.approx(np.sqrt(1 + points["step"]) - 1)
    slope = (np.sqrt(1.1) - np.sqrt(0.9)) / 0.2
    assert result.ranking["elasticity"].tolist() == pytest.approx([slope] * 4)
    assert "matter most, equally" in document_of(result).lead[0]


def test_the_inputs_of_rules_are_varied_once_each():
    case = BASE | {
        "parameters": BASE["parameters"] | {"depth": 2, "room": 900, "fee": 0.5, "spare": 0},
        "derived": {"area": "width * depth"},
        "costs": {"freight": "fee * sum(annual_demand) + spare * sum(orders)"},
        "limits": {"floor": {"rule": "sum(area * quantity) <= room", "where": "zone == 1"}},
    }
    result = lotwise.sensitivity(case, steps=[0.5])
    rules = {"width", "depth", "room", "fee"}
    assert set(result.ranking["input"]) == {"demand", *BASE["parameters"], *rules}
    freight = {e.input: e.points[0.5].terms["freight"] for e in result.effects}
    assert (freight["demand"], freight["fee"], freight["room"]) == pytest.approx((1050, 1050, 700))
    assert "zone" in result.notes[0]
    assert "spare" in result.notes[1]


def test_a_parameter_that_only_extend_reads_is_varied(tmp_path):
    script = tmp_path / "extra.py"
    script.write_text(
        "import pyomo.core as pyo\n"
        "def extend(m):\n    m.top = pyo.Constraint(expr=m.quantity['A'] <= m.most)\n"
    )
    case = BASE | {"extend": str(script), "parameters": BASE["parameters"] | {"most": 100}}
    point = lotwise.sensitivity(case, steps="-50%", inputs=["most"]).effects[0].points[-0.5]
    assert point.plan["quantity"][0] == pytest.approx(50)


def test_the_ranking_the_switches_and_the_tornado():
    result = lotwise.sensitivity(lotwise.load("soltan", set={"budget": 23000}))
    assert result.ranking["swing"].is_monotonic_decreasing
    switch = next(s for s in result.found if s.input == "budget")  # it is free from 24,770
    assert (switch.change, switch.low, switch.high) == ("stops", 0, 0.1)
    (tornado,) = document_of(result).pictures()
    assert list(tornado.names) == result.ranking["input"].tolist()
    assert tornado.base == result.objective
    alone = lotwise.solve(lotwise.load("soltan", set={"budget": 18400}))
    assert tornado.series["input -20%"][-1] == pytest.approx(alone.objective)


def test_an_infeasible_case_says_which_step_gives_a_plan(cli):
    limit = "trips: sum(orders) <= 50"  # needs a budget of 18,406.88
    ran = cli("sensitivity", "soltan", "--limit", limit, "--inputs", "budget")
    assert ran.code == 0
    assert "There is a plan at budget +20%." in " ".join(ran.out.split())


def test_json_has_every_step(cli):
    ran = cli("sensitivity", "guha", "--steps", "20", "--inputs", "holding_cost", "--json")
    assert ran.json["objective"] == pytest.approx(269_700)
    assert [p["step"] for p in ran.json["points"]] == [-0.2, 0.2]
    assert ran.json["points"][1]["change"] == pytest.approx(0.197, abs=5e-4)


@pytest.mark.parametrize(
    "option",
    [
        "--scheduler=odd://",
        "--steps=0",
        "--steps=150",
        "--steps=a",
        "--steps=",
        "--inputs=demnad",
        "--jobs=0",
    ],
)
def test_bad_options_exit_2(cli, option):
    ran = cli("sensitivity", "soltan", option)
    assert ran.code == 2
    assert option.partition("=")[0] in ran.err
