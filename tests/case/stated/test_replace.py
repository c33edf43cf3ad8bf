"""`[replace]`, symbols and variants on the shipped models."""

import numpy as np
import pytest
from scipy.optimize import minimize

import lotwise

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
ROUTES = pytest.mark.parametrize("route", ["vector", "general"])
DEMAND, PRICE = np.array([1000, 400]), np.array([5, 9])


def eoq(**keys):
    items = {"item": ["a", "b"], "demand": DEMAND, "unit_cost": PRICE}
    parameters = {"order_cost": 120, "holding_rate": 0.2}
    return {"model": "multi_item_eoq", "items": items, "parameters": parameters, **keys}


def least(f, start):
    options = {"xatol": 1e-10, "fatol": 1e-13, "maxfev": 20_000}
    return minimize(f, start, method="Nelder-Mead", options=options).fun


@ROUTES
def test_an_input_holds_a_decision_and_its_given_value(route):
    case = eoq(
        decisions={"p": {"above": 0}},
        replace={"demand": "demand*(2 - p/20)"},
        revenues={"sales": "p*demand"},
        costs={"goods": "unit_cost*demand"},
    )

    def loss(p, d, c):
        sold = d * (2 - p / 20)
        return np.sqrt(2 * 120 * sold * 0.2 * c) - (p - c) * sold

    best = sum(
        least(lambda x, d=d, c=c: loss(x[0], d, c), [20])
        for d, c in zip(DEMAND, PRICE, strict=True)
    )
    found = lotwise.solve(case, route=route)
    assert found.objective == pytest.approx(-best, rel=1e-9)
    assert found.item_columns["demand"] == pytest.approx(
        DEMAND * (2 - found.item_columns["p"] / 20)
    )
    assert set(found.limits.name) == {"demand_min"}


@pytest.mark.parametrize("derived", [{}, {"holding_cost": "holding_rate*unit_cost"}])
def test_an_input_that_is_worked_out_from_a_replaced_one_follows_it(derived):
    price = "unit_cost if quantity < 600 else 0.97*unit_cost"
    found = lotwise.solve(
        eoq(replace={"unit_cost": price}, derived=derived, costs={"goods": "unit_cost*demand"})
    )
    expected = 120 * 1000 / 600 + 0.2 * 4.85 * 300 + 4850 + np.sqrt(2 * 120 * 400 * 1.8) + 3600
    assert found.objective == pytest.approx(expected, rel=1e-9)


@ROUTES
@pytest.mark.parametrize(
    ("formula", "factor"),
    [
        ({"order_cost": "4*order_cost"}, 2),
        ({"unit_cost": "unit_cost/4"}, 0.5),
        ({"orders": "9*orders"}, 3),
        ({"holding": "2*holding_cost*quantity"}, 2),
    ],
)
def test_an_input_a_result_or_a_term_is_replaced(formula, factor, route):
    plain = np.sqrt(2 * 120 * DEMAND * 0.2 * PRICE).sum()
    assert lotwise.solve(eoq(replace=formula), route=route).objective == pytest.approx(
        factor * plain
    )


@ROUTES
def test_a_declared_convexity_lapses_under_a_replacement(route):
    """The decay rate has two troughs in x, and the deeper lies far from the start."""
    case = {
        "model": "deteriorating_eoq",
        "parameters": {"demand": 1000, "order_cost": 120, "holding_cost": 3, "decay_cost": 20},
        "decisions": {"x": {"from": 0, "to": 10, "start": 2}},
        "replace": {"θ": "0.5 - 0.1*exp(-(x - 2)^2) - 0.4*exp(-(x - 8)^2)"},
    }
    found = lotwise.solve(case, route=route)
    assert found.proof != "convex"
    assert found.item_columns["x"][0] == pytest.approx(8)


def test_a_cost_with_a_terms_name_is_added_with_a_note():
    case = lotwise.load(eoq(costs={"holding": "sum(quantity)"}))
    assert 'under [replace]: holding = "sum(quantity)"' in case.notes[-1]
    assert lotwise.solve(case).objective == pytest.approx(
        np.sqrt(240 * DEMAND * (0.2 * PRICE + 2)).sum()
    )


def test_symbols_work_in_rules_unless_the_case_has_the_name():
    assert lotwise.solve(eoq(limits={"cap": "Q <= D/10"})).item_columns[
        "quantity"
    ] == pytest.approx([100, 40])
    own = eoq(limits={"cap": "Q <= D"}, derived={"D": "30"})
    assert lotwise.solve(own).item_columns["quantity"] == pytest.approx([30, 30])


def test_columns_that_differ_in_case_stay_apart():
    case = eoq(limits={"cap": "C*quantity <= 100*c"})
    case["items"] |= {"C": [4, 5], "c": [1, 2]}
    assert lotwise.solve(case).item_columns["quantity"] == pytest.approx([25, 40])


def test_rules_know_what_extend_adds(tmp_path):
    script = tmp_path / "more.py"
    script.write_text(
        "import pyomo.environ as pyo\n"
        "def extend(m):\n"
        "    m.n = pyo.Var(m.ITEMS, bounds=(0, 9))\n"
        "    m.cost.expr -= sum(m.n.values())\n"
    )
    found = lotwise.solve(eoq(extend=str(script), limits={"few": "max(n, 1) <= 3"}))
    assert found.item_columns["n"] == pytest.approx([3, 3])


def test_another_objective_is_a_total_by_its_name():
    case = eoq(objective={"minimize": "quantity + demand/quantity", "name": "F"})
    found = lotwise.solve({**case, "measures": {"half": "total('F')/2"}})
    assert (found.totals["F"], found.measures["half"]) == pytest.approx(
        (2 * np.sqrt(DEMAND).sum(), np.sqrt(DEMAND).sum())
    )


def test_compare_prices_a_variants_plan_in_the_case(decaying):
    case = lotwise.load(
        decaying(derived={"Q": "I(0)"}, variants={"fresh": {"parameters": {"theta": 0}}}),
        set={"theta": 0.9, "A": 400},
    )
    T = np.sqrt(2 * 400 / (2 * 500))
    (row,) = lotwise.compare(case).methods.itertuples()
    assert (row.method, row.own_objective) == ("fresh", pytest.approx(800 / T))
    assert row.objective == pytest.approx(
        400 / T + 1000 * (np.exp(0.9 * T) - 1 - 0.9 * T) / 0.81 / T
    )


def test_a_variant_of_a_shipped_model_carries_over_its_cycle():
    parameters = {
        "demand": 1000,
        "order_cost": 120,
        "holding_cost": 3,
        "decay_cost": 20,
        "decay_rate": 0.5,
    }
    case = {
        "model": "deteriorating_eoq",
        "parameters": parameters,
        "variants": {"series": {"options": {"decay": "taylor"}}},
    }
    row = lotwise.compare(case).methods.set_index("method").loc["series"]
    T = np.sqrt(240 / 13_000)
    assert row.own_objective == pytest.approx(240 / T)
    assert row.objective == pytest.approx(120 / T + 13_000 * (np.exp(T / 2) - 1 - T / 2) * 4 / T)


def test_a_variant_may_make_a_decision_a_number(cli):
    found = cli("solve", "partial_backlog", "--variant", "no_shortages", "--json").json
    assert found["items"][0]["t2"] == 0
    assert (found["terms"]["backlog"], found["terms"]["lost"]) == pytest.approx((0, 0))
    ran = cli("solve", "partial_backlog", "--variant", "no_shortage")
    assert (ran.code, 'Did you mean "no_shortages"' in ran.err) == (2, True)


def test_a_cost_on_a_suppliers_cycle_counts_once_for_each_supplier():
    def workshop(delivery, **keys):
        items = {"item": list("abc"), "demand": [900, 400, 50], "supplier": ["x", "x", "y"]}
        parameters = {"order_cost": 6, "holding_cost": 2, "delivery_cost": delivery}
        case = {"model": "joint_replenishment", "items": items, "parameters": parameters}
        return lotwise.solve(case | keys).objective

    assert workshop(40, costs={"more": "delivery_cost/base_cycle"}) == pytest.approx(workshop(80))


def test_an_input_that_a_table_gives_too_is_not_replaced_in_part():
    breaks = {"item": ["a"], "min_quantity": [500], "unit_cost": [4.8]}
    case = eoq(model="discount_eoq", tables={"price_breaks": {"file": breaks}})
    with pytest.raises(lotwise.InputError, match=r"replace.unit_cost: the table price_breaks"):
        lotwise.load(case | {"replace": {"unit_cost": "2*unit_cost"}})


def test_a_replaced_result_names_the_terms_that_do_not_follow_it():
    (note,) = lotwise.load(eoq(replace={"orders": "2*orders"})).notes
    assert "ordering follows this, but the model works out holding without orders" in note


def test_an_input_that_is_worked_out_may_name_itself():
    found = lotwise.solve(eoq(replace={"holding_cost": "4*holding_cost"}))
    assert found.objective == pytest.approx(2 * np.sqrt(2 * 120 * DEMAND * 0.2 * PRICE).sum())


def test_a_variant_may_fix_the_only_decision(decaying):
    case = lotwise.load(decaying(variants={"monthly": {"parameters": {"T": 0.25, "theta": 0}}}))
    found = lotwise.solve(case.variant("monthly"))
    assert (found.objective, found.item_columns["T"][0]) == pytest.approx((400 + 125, 0.25))


def test_a_misspelt_cost_in_a_variant_gets_a_note(decaying):
    case = lotwise.load(decaying(variants={"v": {"costs": {"hold": "h*D*T/2"}}}))
    assert any('replaces nothing. Did you mean "holding"?' in note for note in case.notes)


def test_a_replaced_demand_keeps_its_unit_of_time_and_its_idle_items():
    more = {"decisions": {"ad": {"from": 0, "to": 99}}, "costs": {"ad_cost": "ad"}}
    more |= {"replace": {"demand": "demand*(1 + sqrt(ad)/99)"}, "revenues": {"margin": "demand"}}
    monthly = eoq(period="year", time_units={"demand": "month"}, **more)
    monthly["items"] = {"item": list("abz"), "demand": [*DEMAND / 12, 0], "unit_cost": [*PRICE, 1]}
    found = lotwise.solve(monthly)
    assert found.objective == pytest.approx(lotwise.solve(eoq(**more)).objective, rel=1e-9)
    assert found.item_columns["quantity"][2] == 0


def test_a_plan_that_the_prices_wrongly_suggest_is_best_gets_more_starts():
    """The first local optimum earns 54, and differential evolution finds 124.8."""
    numbers = {"order_cost": 10, "unit_cost": 1, "holding_cost": 0.5, "decay_rate": 0.05}
    numbers |= {"disposal_cost": 0.1, "demand_scale": 200, "elasticity": 2, "stock_effect": 0.2}
    case = {
        "model": "display_pricing",
        "parameters": numbers | {"max_price": 10, "display_capacity": 100},
        "decisions": {"ad": {"from": 0}},
        "replace": {"demand_scale": "demand_scale*(1 + 0.2*sqrt(ad))"},
        "costs": {"ads": "ad"},
        "revenues": {"fee": "0.05*average_stock"},
    }
    thorough = lotwise.solve(case, starts=100).objective
    assert lotwise.solve(case).objective == pytest.approx(thorough)
    assert thorough > 120
