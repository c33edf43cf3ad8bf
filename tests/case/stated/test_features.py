"""A model stated in formulas is a model like any other."""

import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import exprel
from scipy.stats import lognorm

import lotwise
from lotwise.rules.calculus import quadrature

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
ITEMS = {"item": ["a", "b", "c"], "D": [500, 900, 40], "theta": [0.1, 0, 0.8]}
D, THETA = np.array(ITEMS["D"]), np.array(ITEMS["theta"])
SUPPLIED = {**ITEMS, "supplier": ["x", "y", "x"], "S": [30, 50, 30]}


def holding(T):
    """Per period, for each of ITEMS."""
    return np.array(
        [
            2 * d * t * ((exprel(r * t) - 1) / (r * t) if r else 0.5)
            for d, r, t in np.broadcast(D, THETA, T)
        ]
    )


def least(f, low=0.01, high=5):
    return minimize_scalar(f, bounds=(low, high), method="bounded", options={"xatol": 1e-11}).fun


@pytest.mark.parametrize("route", ["vector", "general"])
def test_it_agrees_with_the_shipped_model_under_a_limit(decaying, route):
    case = decaying(items=ITEMS, derived={"Q": "I(0)"}, limits={"room": "sum(Q) <= 400"})
    shipped = lotwise.solve(
        {
            "model": "deteriorating_eoq",
            "items": {"item": ITEMS["item"], "demand": D, "decay_rate": THETA},
            "parameters": {"order_cost": 100, "holding_cost": 2, "decay_cost": 0},
            "limits": {"room": "sum(peak_stock) <= 400"},
        }
    )
    found = lotwise.solve(case, route=route)
    assert (found.proof, found.solver["route"]) == ("convex", route)
    assert found.objective == pytest.approx(shipped.objective, rel=1e-9)
    assert found.item_columns["Q"] == pytest.approx(shipped.item_columns["quantity"], rel=1e-6)
    assert found.shadow_price("room") == pytest.approx(shipped.shadow_price("room"), rel=1e-5)


@pytest.mark.parametrize("scale", [1e-6, 1e-2, 1e7])
def test_it_needs_no_start_at_any_scale(scale):
    case = {"decisions": {"T": {"above": 0}}, "costs": {"c": f"{scale}/T + exp(T/{scale})"}}
    assert lotwise.solve(case).objective == pytest.approx(
        least(lambda u: 1 / u + np.exp(u)), rel=1e-9
    )


def test_packs_against_enumeration(decaying):
    case = decaying(items=ITEMS, parameters={"pack_size": 25}, derived={"quantity": "I(0)"})
    case["limits"] = {"room": "sum(quantity) <= 400"}

    def cost(lots):
        T = np.array(
            [
                np.log1p(r * q / d) / r if r else q / d
                for q, d, r in zip(lots, D, THETA, strict=True)
            ]
        )
        return (100 / T + holding(T)).sum()

    plans = (lots for lots in itertools.product(range(25, 400, 25), repeat=3) if sum(lots) <= 400)
    assert lotwise.solve(case).objective == pytest.approx(min(map(cost, plans)), rel=1e-9)


@pytest.mark.parametrize("route", ["vector", "general"])
def test_a_cost_of_a_shared_decision_alone_counts_once(decaying, route):
    case = decaying(items=ITEMS, decisions={"T": {"above": 0, "shared": True}})
    with pytest.warns(lotwise.InputNote, match="costs.ordering: .* counts once"):
        found = lotwise.solve(case, route=route)
    assert found.objective == pytest.approx(least(lambda T: 100 / T + holding(T).sum()), rel=1e-9)
    assert lotwise.check(case, found.items).verdict == "optimal"


@pytest.mark.parametrize("route", ["vector", "general"])
def test_a_decision_for_each_supplier(decaying, route):
    delivery = {"delivery": {"rule": "S/T", "by": "supplier"}}
    case = decaying(items=SUPPLIED, decisions={"T": {"above": 0, "by": "supplier"}}, costs=delivery)
    case["limits"] = {"fresh": "T <= 0.45"}
    found = lotwise.solve(case, route=route)
    x = least(lambda T: 130 / T + holding(T)[[0, 2]].sum(), high=0.45)
    y = least(lambda T: 150 / T + holding(T)[1], high=0.45)
    assert found.objective == pytest.approx(x + y, rel=1e-7)
    assert list(found.limits.group) == ["x", "y"]
    assert lotwise.check(case, {"T": [0.3, 0.2, 0.3]}).verdict == "suboptimal"
    with pytest.raises(lotwise.InputError, match="T needs one number for each supplier"):
        lotwise.check(case, {"T": [0.3, 0.2, 0.4]})


def test_each_item_has_a_stock_though_its_data_are_parameters(decaying):
    items = {"item": ["a", "b"], "A": [100, 300]}
    case = decaying(items=items, decisions={"T": {"above": 0, "shared": True}})
    expected = least(lambda T: 400 / T + 2 * holding(T)[0])
    assert lotwise.solve(case).objective == pytest.approx(expected, rel=1e-9)


def test_a_suppliers_cost_that_counts_for_each_item_gets_a_note(decaying):
    case = decaying(
        items=SUPPLIED, decisions={"T": {"above": 0, "by": "supplier"}}, costs={"delivery": "S/T"}
    )
    assert any("costs.delivery: counts for each item" in note for note in lotwise.load(case).notes)


@pytest.mark.parametrize("route", ["vector", "general"])
def test_a_range_may_come_from_a_column_with_gaps(decaying, route):
    items = {**ITEMS, "life": [0.2, None, 0.5]}
    found = lotwise.solve(
        decaying(items=items, decisions={"T": {"above": 0, "to": "life"}}), route=route
    )
    assert found.item_columns["T"] == pytest.approx([0.2, (200 / 1800) ** 0.5, 0.5])


def test_open_ends():
    case = {"decisions": {"x": {"above": 2}, "n": {"above": 2, "below": 9, "whole": True}}}
    found = lotwise.solve({**case, "costs": {"c": "x - n"}})
    assert found.item_columns["n"][0] == 8
    assert 2 < found.item_columns["x"][0] < 2.00001
    assert any(note.startswith("x must be above 2") for note in found.notes)


@pytest.mark.parametrize("route", ["vector", "general"])
def test_revenues_make_a_profit_whose_terms_are_named(route):
    case = {
        "decisions": {"p": {"from": 0}},
        "revenues": {"sales": "min(p, 6)*(10 - p)"},
        "costs": {"goods": "4*(10 - p)"},
        "limits": {"turnover": "total('sales') >= 1"},
        "measures": {"margin": "total('profit')/total('sales')"},
    }
    found = lotwise.solve(case, route=route)
    assert found.sense == "maximize"
    assert found.terms == pytest.approx({"sales": 24, "goods": -16})
    assert found.totals == pytest.approx({"profit": 8, "sales": 24, "goods": 16})
    assert found.measures["margin"] == pytest.approx(1 / 3)


def test_names_keep_their_case_and_may_be_greek():
    items = {"item": ["a"], "C": [4], "D (units)": [9], "d": [1]}
    case = {"items": items, "parameters": {"c": 25, "µ": "1/2"}, "decisions": {"λ": {"above": 0}}}
    found = lotwise.solve({**case, "costs": {"all": "C*D/λ + c*d*μ*2*λ"}})
    assert found.objective == pytest.approx(60)


def test_a_decision_called_t_is_not_the_time(decaying):
    case = decaying("-D - 0*theta", decisions={"t": {"from": 0}}, costs={"x": "(t - 3)^2"})
    case["stock"]["I"]["phases"][0]["rate"] = "-2*D*t - 0*theta"
    found = lotwise.solve(case)
    assert found.objective == pytest.approx(
        least(lambda T: 100 / T + 2 * 1000 * T**2 / 3), rel=1e-9
    )


def test_phases_stay_in_order_and_out_of_the_limits():
    phases = [{"to": "t1", "rate": -1}, {"to": "T", "rate": -1}]
    case = {
        "decisions": {"t1": {"from": 0}, "T": {"above": 0}},
        "stock": {"I": {"phases": phases, "known": "I(t1) = 0"}},
        "costs": {"c": "(I(0) - 3)^2 + (T - 1)^2"},
    }
    found = lotwise.solve(case)
    assert (found.objective, len(found.limits)) == (pytest.approx(2), 0)
    assert [v.name for v in lotwise.check(case, {"t1": [3], "T": [1]}).plan.violations] == [
        "phase 2 of I"
    ]


def test_reading_a_stock_outside_its_phases_gets_a_note(decaying):
    found = lotwise.solve(decaying(costs={"late": "0.001*I(1)"}))
    assert any("costs.late: at this plan it reads I" in note for note in found.notes)


def test_a_coarse_rule_is_refined():
    case = {
        "decisions": {"T": {"from": 1, "to": 30}},
        "costs": {"c": "20/T + integral(1/(1 + 9*t^2), t, 0, T) + T"},
    }
    found = lotwise.solve(case)
    assert found.solver["rule_nodes"] > quadrature.NODES[0]
    assert found.objective == pytest.approx(
        least(lambda T: 20 / T + np.arctan(3 * T) / 3 + T, 1, 30), rel=1e-9
    )


def test_a_wrong_closed_form_is_caught(decaying, monkeypatch):
    from lotwise.rules.calculus.integrals import Integrals

    right = Integrals._from_zero
    monkeypatch.setattr(Integrals, "_from_zero", lambda *given: right(*given) * 1.001)
    found = lotwise.solve(decaying())
    assert found.status == "failed"
    assert "costs.holding: a closed form and adaptive integration differ" in found.message


@pytest.mark.slow
def test_a_solver_cannot_hide_a_density_between_the_nodes():
    """With a lot far above the demand, a fixed rule sees no demand, and so no cost."""
    case = {
        "decisions": {"Q": {"above": 0}},
        "derived": {"f": "normal_pdf((log(x) - 5)/0.3)/(0.3*x)"},
        "costs": {
            "over": "integral((Q - x)*f, x, 0, Q)",
            "under": "4*integral((x - Q)*f, x, Q, inf)",
        },
    }
    found = lotwise.solve(case)
    assert found.item_columns["Q"][0] == pytest.approx(
        lognorm(0.3, scale=np.exp(5)).ppf(0.8), rel=1e-6
    )


@pytest.mark.parametrize("rate", ["-theta*I - D", "-theta*I - D*(1 + I/(300 + I))"])
def test_the_pyomo_model_solves_alone_and_a_case_pickles(decaying, rate):
    case = lotwise.load(decaying(rate))
    found, model = lotwise.solve(pickle.loads(pickle.dumps(case))), case.build()
    assert lotwise.solve(model).objective == pytest.approx(found.objective, rel=1e-9)
    assert pyo.value(model.T["1"]) == pytest.approx(found.item_columns["T"][0], rel=1e-6)


def test_check_takes_a_derived_column_and_a_formula(decaying):
    case = lotwise.load(decaying(derived={"Q": "I(0)"}))
    lot = lotwise.solve(case).item_columns["Q"]
    assert lotwise.check(case, {"Q": lot}).verdict == "optimal"
    assert lotwise.check(case, {"Q": 2 * lot}).verdict == "suboptimal"
    right = "h*I(0)*T - h*integral(I(t), t, 0, T) = A"
    assert lotwise.check(case, formula=right, variations=3).verdict == "holds"
    assert lotwise.check(case, formula="T = sqrt(2*A/(h*D))", variations=3).verdict == "fails"


def test_a_sweep_passes_through_no_decay(decaying):
    points = lotwise.sweep(decaying(), {"theta": [0, 0.1]}).points
    assert points["T"][0] == pytest.approx(0.2**0.5)
    assert points["T"][1] < points["T"][0]


def test_the_report_draws_each_stock():
    from lotwise.report.views.solve_pictures import solution_pictures

    found = lotwise.solve("two_warehouses")
    chart = next(one for one in solution_pictures(found) if one.title.startswith("Stock over time"))
    owned = next(series for series in chart.series if series.label == "Io")
    assert (owned.y[0], owned.y[-1]) == pytest.approx((150, 0), abs=1e-6)
    assert owned.x[-1] == pytest.approx(365 * found.item_columns["T"][0], rel=1e-3)


def test_the_blank_case_solves_with_each_example_on(cli, tmp_path):
    assert cli("new", tmp_path / "mine", "--blank").code == 0
    path = tmp_path / "mine" / "case.toml"
    before = cli("solve", path, "--json").json["objective"]
    path.write_text(path.read_text().replace("# sales", "sales").replace("# storage", "storage"))
    after = cli("solve", path, "--json").json
    assert after["limits"][0]["binding"]
    assert 30_000 - 1.01 * before < after["objective"] < 30_000 - before
    assert cli("new", tmp_path / "mine", "--blank").code == 2


@pytest.mark.parametrize("ceiling", ["a/b", 30])
def test_a_demand_that_rounds_below_0_at_the_ceiling_earns_nothing(decaying, ceiling):
    """No price pays here, and 3 − 0.1·30 is −4e-16."""
    case = decaying(decisions={"p": {"from": 0, "to": ceiling}}, derived={"D": "a - b*p"})
    case["parameters"] = {"A": 100, "h": 2, "theta": 0.5, "a": 3, "b": 0.1}
    case |= {"revenues": {"sales": "0.01*p*D"}}
    loaded = lotwise.load(case)
    assert 3 - 0.1 * loaded.maths.decisions["p"].high[0] >= 0
    assert (lotwise.solve(loaded, time_limit=3).objective or 0) <= 0


def test_a_first_order_condition_holds_at_the_optimum(decaying):
    case = decaying(derived={"TC": "(A + h*integral(I(t), t, 0, T))/T"})
    assert lotwise.check(case, formula="diff(TC, T) = 0", variations=3).verdict == "holds"
    assert lotwise.check(case, formula="diff(TC + T, T) = 0", variations=3).verdict == "fails"


def test_a_shared_part_of_an_items_cost_gets_a_note(decaying):
    case = decaying(items=ITEMS, decisions={"T": {"above": 0, "shared": True}})
    case["costs"] = {"all": f"A/T + {case['costs']['holding']}"}
    assert any("costs.all: counts for each item" in note for note in lotwise.load(case).notes)


def test_a_phase_that_is_squeezed_out_gets_a_note():
    phases = [{"to": "t1", "rate": -1}, {"to": "T", "rate": -1}]
    case = {
        "decisions": {"t1": {"from": 0}, "T": {"above": 0}},
        "stock": {"I": {"phases": phases, "known": "I(t1) = 0"}},
        "costs": {"c": "(I(0) - 3)^2 + (T - 1)^2"},
    }
    assert any("phase 2 of I has no length" in note for note in lotwise.solve(case).notes)


@pytest.mark.parametrize("end", ["I(T) == 0", "Y == I(T)"])
@pytest.mark.parametrize("power", [0.4, 0.5])
def test_a_stock_that_sells_by_a_power_of_itself_may_end_by_a_limit(decaying, end, power):
    """I′ = −20·Iᵇ empties at T if I(t) = (20·r·(T − t))^(1/r), with r = 1 − b."""
    case = decaying(f"-20*I^{power}", "I(0) = Q", decisions={"Q": {"above": 0}}, limits={"e": end})
    case["parameters"], r = {"A": 100, "h": 2} | ({"Y": 0} if "Y" in end else {}), 1 - power
    best = least(lambda T: 100 / T + 2 * (20 * r * T) ** (1 / r) / (1 + 1 / r))
    assert lotwise.solve(case).objective == pytest.approx(best, rel=1e-7)


def test_a_rule_may_pick_one_items_stock_whose_rate_has_a_power(decaying):
    items = {"item": ["a", "b"], "g": [0.2, 0.4]}
    case = decaying("-theta*I - D - I^g", items=items, derived={"Q": "I(0)"})
    found = lotwise.solve(case | {"limits": {"small": "Q['b'] <= 100"}}, starts=1)
    assert found.item_columns["Q"][1] == pytest.approx(100)


def test_numpy_numbers_are_numbers():
    case = {"decisions": {"x": {"from": np.int64(2), "to": np.float32(3)}}, "costs": {"c": "x"}}
    assert lotwise.solve(case).objective == pytest.approx(2)


def test_a_decision_may_choose_among_lengths_of_time():
    case = {"period": "year", "decisions": {"T": {"above": 0}}, "costs": {"c": "80/T + 1000*T"}}
    found = lotwise.solve(case | {"choices": {"T": ["1 month", "1 quarter"]}})
    assert found.objective == pytest.approx(570)


@pytest.mark.parametrize("cost", ["50/T + 10*Q/T", "Q + 10*Q/T", "50/sqrt(T) + 1e4*Q/T"])
def test_a_constant_part_does_not_hide_a_runaway_along_an_equality(cost):
    case = {"decisions": {"T": {"above": 0}, "Q": {"above": 0}}, "limits": {"lot": "Q == 1000*T"}}
    assert lotwise.solve(case | {"costs": {"all": cost}}).status == "unbounded"
