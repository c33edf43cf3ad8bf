"""Soft limits, other objectives, totals, groups and measures, against closed forms."""

import pickle

import numpy as np
import pytest
from scipy.optimize import brentq
from support import MODELS, random_case

import lotwise
from lotwise.analysis.plan import evaluate
from lotwise.errors import InputError

DEMAND, HOLDING, AREA = np.array([[1500, 1500, 2500], [10.8, 5.4, 14.4], [0.5, 1.2, 0.3]])
FLOOR = "sum(area * quantity) <= 180"


def at_price(price):
    """The best quantities when each unit of quantity is charged `price`."""
    return np.sqrt(2 * 60 * DEMAND / (HOLDING + 2 * price))


@pytest.mark.parametrize(
    ("penalty", "cost", "over", "price"),
    [
        (3, 4746.599881, 61.356286, 3),
        (30, 4910.161131, 0, 9.4320666),
        (0, 4458.635577, 146.940016, 0),
    ],
)
def test_a_soft_limit(three, route, penalty, cost, over, price):
    case = three(limits={"floor": {"rule": FLOOR, "penalty": penalty}})
    solution = lotwise.solve(case, route=route)
    row = solution.limits.iloc[0]
    assert (solution.proof, solution.objective) == ("convex", pytest.approx(cost))
    assert (row.used, row.capacity, row.over) == pytest.approx((180 + over, 180, over))
    assert row.shadow_price == pytest.approx(price) and row.shadow_price <= penalty
    assert solution.terms["floor"] == pytest.approx(penalty * over)
    assert sum(solution.terms.values()) == pytest.approx(cost)


def test_a_soft_range_with_a_penalty_for_each_item(three, route):
    limits = {"lot": {"rule": "160 <= quantity <= 170", "penalty": "rate * area"}}
    solution = lotwise.solve(three(limits=limits, parameters={"rate": 0.2}), route=route)
    quantity = at_price(0.2 * AREA * [-1, 1, -1])
    assert solution.item_columns["quantity"] == pytest.approx(quantity)
    assert solution.terms["lot"] == pytest.approx(0.2 * AREA @ np.abs(quantity - [160, 170, 160]))


@pytest.mark.parametrize(("target", "sign"), [(200, 1), (500, -1)])
def test_a_soft_equality_pays_both_ways(three, route, target, sign):
    limits = [f"fill: sum(area * quantity) == {target} penalty 1"]
    solution = lotwise.solve(lotwise.load(three(), limits=limits), route=route)
    assert solution.item_columns["quantity"] == pytest.approx(at_price(sign * AREA))
    assert solution.limits.over[0] == pytest.approx(abs(AREA @ at_price(sign * AREA) - target))


def test_a_plan_that_passes_a_soft_limit_is_feasible_and_pays(three):
    case = three(limits={"floor": {"rule": FLOOR, "penalty": 3}})
    plan = evaluate(case, {"quantity": [100, 100, 100]})
    assert plan.feasible
    assert (plan.terms["floor"], plan.limits.over[0]) == pytest.approx((60, 20))


def test_the_least_floor_at_a_given_cost(three, route):
    objective = {"minimize": "sum(area * quantity)"}
    case = three(objective=objective, limits={"spend": "total('cost') <= 5000"})
    solution = lotwise.solve(case, route=route)
    assert (solution.proof, solution.objective) == ("convex", pytest.approx(171.217273))
    assert solution.terms == {"objective": pytest.approx(171.217273)}
    assert solution.totals["cost"] == pytest.approx(5000)
    if route == "vector":
        assert pickle.loads(pickle.dumps(solution)).totals == solution.totals


def test_the_cost_takes_in_declared_costs_under_another_objective(three, route):
    case = three(
        objective={"maximize": "min(orders)"},
        costs={"rent": "3 * max(0, sum(area * quantity) - 100)", "fee": "200"},
        limits={"spend": "total('cost') <= 6000"},
    )

    def cost(orders):
        quantity = DEMAND / orders
        return 180 * orders + HOLDING @ quantity / 2 + 3 * max(0, AREA @ quantity - 100) + 200

    solution = lotwise.solve(case, route=route)
    assert solution.sense == "maximize"
    assert solution.objective == pytest.approx(brentq(lambda n: cost(n) - 6000, 15, 40))
    assert (solution.totals["cost"], solution.totals["fee"]) == pytest.approx((6000, 200))


def test_a_cap_on_one_term(three, route):
    solution = lotwise.solve(three(limits={"cap": "total('holding') <= 1500"}), route=route)
    free = at_price(0)
    assert solution.item_columns["quantity"] == pytest.approx(free * 3000 / (HOLDING @ free))


def test_a_soft_cap_on_the_cost_is_not_charged_for_itself(three, route):
    limits = {"spend": {"rule": "total('cost') <= 4000", "penalty": 0.5}}
    solution = lotwise.solve(three(limits=limits), route=route)
    assert solution.terms["spend"] == pytest.approx(0.5 * (HOLDING @ at_price(0) - 4000))


def test_limits_and_costs_by_several_columns(three, route):
    case = three(
        columns={"supplier": ["Oak", "Oak", "Oak"], "free": [200, 900, 200]},
        limits={"credit": {"rule": "sum(quantity) <= 250", "by": ["supplier", "zone"]}},
        costs={"rent": {"rule": "max(0, sum(quantity) - free) / 10 + 5", "by": "zone"}},
    )
    solution = lotwise.solve(case, route=route)
    price = brentq(lambda price: at_price(price)[::2].sum() - 250, 0, 9)
    assert solution.limits.group.tolist() == ["Oak, cold", "Oak, dry"]
    assert solution.shadow_price("credit", "Oak, cold") == pytest.approx(price - 0.1)
    assert solution.terms["rent"] == pytest.approx(5 + 2 * 5)


def test_groups_whose_names_run_together_stay_apart(three):
    columns = {"supplier": ["a, b", "a", "a"], "zone": ["c", "b, c", "b, c"]}
    case = lotwise.load(three(columns=columns), limits=["l: sum(quantity) <= 90 by supplier, zone"])
    assert case.limits[0].group.tolist() == [0, 1, 1]


def test_measures(three, route):
    measures = {
        "space": "sum(area * quantity)",
        "holding_share": "total('holding') / total('cost')",
        "longest": {"rule": "max(365 * cycle_time)", "by": "zone"},
        "crates": {"rule": "ceil(quantity / 50)", "where": "zone == 'cold'"},
        "share": {"rule": "quantity / sum(quantity)", "by": "supplier"},
    }
    solution, best = lotwise.solve(three(measures=measures), route=route), at_price(0)
    days = 365 * best / DEMAND
    assert solution.measures == {
        "space": pytest.approx(AREA @ best),
        "holding_share": pytest.approx(0.5),
        "longest": pytest.approx({"cold": days[0], "dry": days[1]}),
    }
    assert solution.item_columns["crates"] == pytest.approx([3, np.nan, 3], nan_ok=True)
    assert solution.item_columns["share"] == pytest.approx([*best[:2] / best[:2].sum(), 1])
    assert not solution.whole


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_every_model_takes_the_forms(model):
    given = random_case(model, 1, size=3)
    plain = lotwise.solve(given)
    (own, whole), *_, (term, value) = plain.totals.items()
    assert whole == pytest.approx(plain.objective) and value > 0
    result = next(iter(plain.case.results))
    cap = 0.9 * plain.item_columns[result].sum()
    soft = [f"cap: sum({result}) <= {cap} penalty 0.01"]
    measures = {"whole": f"total('{own}')", "part": f"total('{term}')"}
    first = lotwise.solve(lotwise.load(given, limits=soft, measures=measures))
    second = lotwise.solve(given | {"costs": {"cap": f"0.01 * max(0, sum({result}) - {cap})"}})
    assert first.objective == pytest.approx(second.objective)
    assert first.measures["whole"] == pytest.approx(first.objective)
    assert first.measures["part"] == pytest.approx(abs(first.terms[term]))
    again = lotwise.solve(lotwise.load(given, objective=f"{plain.sense} total('{own}')"))
    assert again.objective == pytest.approx(plain.objective)


def test_totals_see_what_extend_adds_and_extend_sees_every_column(three, tmp_path):
    script = tmp_path / "more.py"
    script.write_text(
        "import pyomo.core as pyo\n"
        "def extend(m):\n"
        "    m.rent = pyo.Expression(expr=sum(m.area[i] * m.quantity[i] for i in m.ITEMS))\n"
        "    m.cost.expr += m.rent\n"
    )
    case = three(extend=str(script), measures={"all": "total('cost') - total('rent')"})
    solution = lotwise.solve(lotwise.load(case, limits={"cap": "total('rent') <= 180"}))
    assert solution.measures["all"] == pytest.approx(4910.161131)
    with pytest.raises(InputError, match=r"--limit cap: total\('rant'\).*\"rent\""):
        lotwise.solve(lotwise.load(case, limits={"cap": "total('rant') <= 180"}))


def test_one_item_needs_no_table():
    parameters = {"demand": 1500, "order_cost": 60, "holding_cost": 10.8}
    costs = {"trucks": "sum(400 * ceil(quantity / 100) * orders)"}
    case = {"model": "multi_item_eoq", "parameters": parameters, "costs": costs}
    assert lotwise.solve(case).objective == pytest.approx(7440)


def test_clauses_of_a_limit_come_in_any_order_and_columns_keep_their_names(three):
    line = "l: sum(by * quantity) <= penalty penalty penalty / 100 by where "
    line += "where zone != 'c by' or zone != 'b'"
    columns = {"by": AREA.tolist(), "where": ["x"] * 3, "zone": ["a", "b", "c by"]}
    case = lotwise.load(three(columns=columns, parameters={"penalty": 180}), limits=[line])
    assert lotwise.solve(case).item_columns["quantity"] == pytest.approx(at_price(1.8 * AREA))


def test_each_new_rule_can_be_dropped(three):
    keys = {"objective": {"minimize": "sum(orders)"}, "choices": {"quantity": [10]}}
    case = three(**keys, measures={"trips": "sum(orders)"})
    solution = lotwise.solve(lotwise.load(case, drop=["objective", "quantity", "trips"]))
    assert solution.item_columns["quantity"] == pytest.approx(at_price(0))
    assert solution.measures == {}


def test_a_measure_outlives_the_limit_of_its_name(three):
    measures = {"floor": "sum(area * quantity)"}
    case = lotwise.load(three(limits={"floor": FLOOR}), measures=measures, drop=["floor"])
    assert lotwise.solve(case).measures == {"floor": pytest.approx(AREA @ at_price(0))}


def soft(penalty, rule=FLOOR):
    return {"limits": {"floor": {"rule": rule, "penalty": penalty}}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (soft(-3), "limits.floor: the penalty is -3.* cannot be negative"),
        (soft("area - 1", "quantity <= 90"), "limits.floor: the penalty is -0.5 for a"),
        (soft("orders"), "limits.floor: the penalty must be a number"),
        (soft("rnt"), 'limits.floor: in `penalty`, unknown name "rnt"'),
        (soft("area"), 'limits.floor: "area" stands outside sum'),
        (soft(True), "limits.floor.penalty.*needs a finite number"),
        ({"limits": {"holding": {"rule": FLOOR, "penalty": 1}}}, "limits.holding: .*another name"),
        ({"limits": {"l": "total('holdng') <= 1"}}, 'limits.l: .*no such term.*"holding"'),
        ({"limits": {"l": "max() <= 1"}}, r"limits.l: max\(\) needs arguments"),
        ({"limits": {"l": {"rule": FLOOR, "by": []}}}, "limits.l.by.*needs a column"),
        ({"limits": {"l": {"rule": FLOOR, "by": ["zone", "zon"]}}}, 'unknown column "zon"'),
        ({"limits": {"l": "max(quantity, 1 / (area - 0.5)) <= 1"}}, 'limits.l: .*for item "a"'),
        ({"limits": {"objective": {"minimize": "sum(orders)"}}}, "belongs at the top"),
        ({"costs": {"tax": "0.1 * total('cost')"}}, "costs.tax: total.* takes in tax"),
        ({"costs": {"c": {"rule": "sum(orders)", "penalty": 1}}}, "costs.c.penalty: unknown key"),
        ({"costs": {"c": "sum(sqrt(quantity - 9) if quantity > 9 else 0)"}}, "must exist"),
        ({"objective": "sum(orders)"}, "objective: needs . minimize"),
        ({"objective": {"minimise": "sum(orders)"}}, 'Did you mean "minimize"'),
        ({"objective": {"minimize": "area"}}, "objective: .*inside sum"),
        ({"objective": {"minimize": "sum(area)"}}, "objective: the rule holds no decision"),
        ({"measures": {"orders": "2 * quantity"}}, "measures.orders: the plan has a column"),
        ({"measures": {"m": "sum(orders)"}, "limits": {"l": "m <= 9"}}, '"m" is a measure'),
        ({"choices": {"cycle_tim": [1]}}, 'choices.cycle_tim: .*Did you mean "cycle_time"'),
        ({"choices": {"quantity": []}}, "choices.quantity: needs a list of values"),
        ({"choices": {"quantity": [-5, 5]}}, "choices.quantity: -5.* is below 0"),
        ({"choices": {"quantity": ["1 week"]}}, "is a length of time, and quantity is not"),
        ({"choices": {"cycle_time": ["1 week"]}}, 'needs the key "period"'),
        ({"choices": {"quantity": ["orders"]}}, "not from decisions"),
    ],
)
def test_a_bad_use_names_its_place_and_cause(three, keys, message):
    with pytest.raises(InputError, match=message):
        lotwise.load(three(**keys))
