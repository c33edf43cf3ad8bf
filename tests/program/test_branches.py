"""Which side of an `if` a plan takes, against closed forms and the plan's own columns."""

import numpy as np
import pytest

import lotwise
from lotwise.program.true_values import TrueValues
from lotwise.report.output import document_of

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
MODEL = """
import pyomo.environ as pyo
from lotwise.modelling import Input

INPUTS = (Input("S"),)

def build(data):
    m = data.new_model()
    m.T = pyo.Var(m.ITEMS, domain=pyo.PositiveReals, bounds=(0.01, 1), initialize=0.2)
    m.Q = pyo.Var(m.ITEMS, bounds=(0, 5000), initialize=200)
    m.lot = pyo.Constraint(m.ITEMS, rule=lambda m, i: m.Q[i] == 1000 * m.T[i])
    m.cost = pyo.Objective(expr=sum(m.S[i] / m.T[i] + 2000 * m.T[i] for i in m.ITEMS))
    return m
"""
INTEREST = "(1800*(T - M)^2 - 1800*M^2)/(2*T) if T >= M else -1800*(M - T/2)"
DEMAND = np.array([500.0, 2000, 7000, 30000, 9000, 40000])
ZONES = ["cold", "dry", "cold", "dry", "dry", "cold"]


@pytest.fixture
def credit(tmp_path):
    (tmp_path / "credit.py").write_text(MODEL, encoding="utf-8")

    def solved(order_cost, interest=INTEREST):
        case = {"model": str(tmp_path / "credit.py"), "costs": {"interest": f"sum({interest})"}}
        return lotwise.solve(case | {"parameters": {"S": order_cost, "M": 30 / 365}})

    return solved


def shop(route="auto", **keys):
    """The EOQs are 100, 200, 374, 775, 424 and 894."""
    items = {"item": list("abcdef"), "demand": DEMAND, "zone": ZONES, "fee": [5, 10, 35, 7, 8, 9]}
    parameters = {"order_cost": 50, "holding_cost": 5}
    case = {"model": "multi_item_eoq", "items": items, "parameters": parameters, **keys}
    return lotwise.solve(case, route=route)


def said(solution):
    return [line for line in document_of(solution).lead if line.startswith(("In ", "--json"))]


@pytest.mark.parametrize(
    ("order_cost", "cycle", "verb"), [(10, 0.05872202, "does not hold"), (30, 0.10170953, "holds")]
)
def test_the_sides_of_trade_credit_meet(credit, order_cost, cycle, verb):
    solution = credit(order_cost)
    assert solution.items["T"][0] == pytest.approx(cycle, rel=1e-6)
    assert said(solution) == [
        f"In interest, T >= M {verb}. The two sides meet where the test turns."
    ]


@pytest.mark.parametrize(
    "rule", ["900*(T - M)^2/T if T >= M else 0", "9*max(M - T, 0) if 1/T > 1/M else 0"]
)
def test_sides_that_are_both_0_on_the_boundary_meet(credit, rule):
    assert [branch.meet for branch in credit(30, rule).branches] == [True]


def test_a_plan_on_the_boundary_is_said_to_be_there(credit):
    solution = credit(10, "0 if T >= M else 35")
    assert solution.items["T"][0] == pytest.approx(30 / 365)
    assert said(solution) == [
        "In interest, T >= M holds. The plan lies on the boundary. "
        "The two sides do not meet: they differ by 35 there."
    ]


def test_no_jump_is_claimed_from_a_point_that_breaks_an_equality(credit):
    """Q = 1000·T, so the sides do meet."""
    (branch,) = credit(30, "Q if T >= M else 1000*M").branches
    assert branch.meet is not False


def test_a_test_that_cannot_turn_says_nothing_on_meeting(credit):
    (branch,) = credit(30, "T if T <= 2 + M else 50").branches
    assert (branch.holds, branch.meet, branch.jump) == (1, None, None)


@pytest.mark.parametrize("route", ["vector", "general"])
@pytest.mark.parametrize("test", ["quantity >= 400", "quantity > 400", "orders <= demand/400"])
def test_a_jump_is_counted_and_measured_over_the_items(route, test):
    solution = shop(route, costs={"freight": f"sum(0 if {test} else fee)"})
    quantity = solution.items["quantity"]
    assert (np.abs(quantity - 400) < 0.01).tolist() == [False, False, True, False, False, False]
    assert said(solution) == [
        f"In freight, {test.replace('/', ' / ')} holds for 4 of 6 items. The plan lies on the "
        "boundary for 1 of them. The two sides do not meet: they differ by up to 35 there."
    ]


def test_a_derived_if_is_reported_once_for_all_the_items_that_use_it():
    solution = shop(
        derived={"freight": "0 if quantity >= 600 else fee"},
        costs={"cold": {"rule": "sum(freight)", "where": "zone == 'cold'"}},
        limits={"cap": "sum(freight) <= 1000", "each": "0 <= freight + quantity <= 5000"},
    )
    assert [(b.rule, b.holds, b.rows, b.jump) for b in solution.branches] == [("cold", 2, 6, 35)]


def test_an_inner_if_counts_only_the_items_that_reach_it():
    inner = "(1 if quantity >= 150 else 2)"
    solution = shop(
        costs={
            "some": f"sum(0 if quantity >= 600 else {inner})",
            "none": "sum((3 if quantity >= 160 else fee) if quantity >= 5000 else 0)",
        }
    )
    assert [(b.test, b.holds, b.rows) for b in solution.branches] == [
        ("quantity >= 600", 2, 6),
        ("quantity >= 150", 3, 4),
        ("quantity >= 5000", 0, 6),
    ]


def test_a_jump_is_measured_only_where_the_whole_test_turns():
    (branch,) = shop(costs={"x": "sum(fee if zone == 'dry' and quantity >= 600 else 0)"}).branches
    assert (branch.holds, branch.rows, branch.jump) == (1, 6, 10)


def test_a_test_on_a_sum_has_a_row_for_each_group():
    rule = "0.01 * sum(quantity) if sum(quantity) >= 1385 else 0.02 * sum(quantity) - 13.85"
    solution = shop(costs={"haul": {"rule": rule, "by": "zone"}})
    assert sorted(solution.items.groupby(np.array(ZONES))["quantity"].sum() > 1385) == [False, True]
    assert said(solution) == [
        "In haul, sum(quantity) >= 1385 holds for 1 of 2 groups. "
        "The two sides meet where the test turns."
    ]


def test_a_count_has_no_sides_to_meet_and_data_and_measures_have_no_branches():
    solution = shop(
        limits={"few": "count(quantity >= 600) <= 4"},
        costs={"cooling": "sum(quantity * (0.01 if zone == 'cold' else 0))"},
        measures={"large": "count(quantity >= 300)"},
    )
    assert said(solution) == ["In few, quantity >= 600 holds for 2 of 6 items."]


def test_a_total_may_stand_in_the_test_of_an_objective():
    rule = "total('cost') + (0 if total('holding') <= 9000 else 20)"
    (branch,) = shop(objective={"minimize": rule}).branches
    assert (branch.holds, branch.rows, branch.jump) == (1, 1, 20)


def test_many_are_cut_short_and_json_has_them_all():
    solution = shop(costs={f"c{k}": f"sum(0.1 if quantity >= {k}000 else 0)" for k in range(2, 8)})
    assert said(solution)[4:] == ["--json has 2 more like these, under branches."]
    assert lotwise.to_json(solution).count('"jump":0.1') == 6


def test_a_linear_test_takes_few_evaluations(monkeypatch):
    solution = shop(costs={"x": "sum(0 if quantity >= 600 else fee)"})
    calls, scope = [], TrueValues.scope
    monkeypatch.setattr(TrueValues, "scope", lambda *given: calls.append(1) or scope(*given))
    assert solution.branches
    assert len(calls) <= 6


def test_an_inner_if_has_no_jump_where_the_outer_one_turns_with_it():
    """The cost is continuous. The inner sides differ at 300, but one of them is never taken."""
    rule = "sum((quantity if quantity >= 300 else 9) if quantity >= 300 else 300)/1000"
    assert [branch.jump for branch in shop(costs={"x": rule}).branches] == [0, 0]
