from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from support import MODELS, random_case

import lotwise
from lotwise.analysis.plan import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")

SADDLE = {"price": [6.036963], "end_stock": [29.767122], "cycle_time": [2.995380]}
DECISIONS = ("price", "quantity", "fill_rate", "end_stock", "stock")


@pytest.fixture(scope="module")
def soltan():
    case = lotwise.load("soltan")
    best = lotwise.solve(case)
    return lambda plan, **more: lotwise.check(case, plan, optimum=best, **more)


def typed(solution, digits):
    columns = solution.item_columns
    return {n: [f"{v:.{digits - 1}e}" for v in columns[n]] for n in DECISIONS if n in columns}


def moved(case, found, names):
    plan = found.plan.item_columns
    return evaluate(case, {name: plan[name] + found.direction[name] for name in names})


def goyal_profit(price, end_stock, shelf=100.0):
    """The paper's profit on the inferred inputs, with the shelf full."""
    base, k = 1000 * price**-2.5, 0.2
    cycle = np.log((shelf + base / k) / (end_stock + base / k)) / k
    area = (end_stock + base / k) * np.expm1(k * cycle) / k - base * cycle / k
    return (price - 1.5) * base + (-10 + ((price - 1.5) * 0.15 - 0.575) * area) / cycle


def test_the_rounded_optimum_is_optimal_unless_taken_exactly(soltan):
    plan = {"quantity": [83.39, 117.93, 93.23]}
    found = soltan(plan)
    assert (found.verdict, found.point, found.rounded) == ("optimal", "local_optimum", True)
    assert found.multipliers["investment"] == pytest.approx(0.1257056, rel=1e-6)
    assert soltan(plan, exact=True).verdict == "suboptimal"
    assert soltan({"quantity": ["83.3900", "117.9300", "93.2300"]}).verdict == "suboptimal"


def test_soltans_heuristic_is_close_but_not_optimal(soltan):
    found = soltan({"quantity": [82.929484, 118.227954, 93.467404]})
    assert (found.verdict, found.point) == ("suboptimal", "not_stationary")
    assert found.loss == pytest.approx(4891.338213 - 4891.290141, abs=2e-5)
    assert found.item_losses.sum() == pytest.approx(found.loss, rel=1e-3)
    assert np.argmax(found.item_losses) == 0
    better = moved("soltan", found, ["quantity"])
    assert better.feasible and better.objective < found.objective - 0.04


def test_a_limit_broken_within_rounding_is_excused_aloud_and_gains_nothing(soltan):
    found = soltan({"quantity": [84, 118, 93]})
    assert (found.verdict, found.violations) == ("suboptimal", ())
    assert found.excused[0].amount == 20
    assert found.objective < found.optimum < found.repaired and found.gap > 0
    assert soltan({"quantity": [84, 118, 93]}, exact=True).verdict == "infeasible"


def test_the_allowance_ends_where_rounding_does(soltan):
    # Rounding can take off at most (60 + 30 + 80) / 2 = 85.
    assert soltan({"quantity": [84, 120, 93]}).verdict == "suboptimal"  # over by 80
    assert soltan({"quantity": [85, 121, 92]}).verdict == "infeasible"  # over by 90


def test_coarse_rounding_excuses_no_real_loss_or_overrun(soltan):
    over = soltan({"cycle_time": [0.06, 0.08, 0.04]})
    assert (over.verdict, over.too_coarse) == ("infeasible", True)
    assert over.violations[0].amount == pytest.approx(1000)
    free = lotwise.load("soltan", drop=["investment"])
    worse = lotwise.check(free, {"cycle_time": [0.1, 0.1, 0.1]})
    assert (worse.verdict, worse.too_coarse) == ("suboptimal", True)
    assert worse.gap == pytest.approx(4815 / 4458.635577 - 1)


def test_a_large_constant_hides_no_loss():
    case = lotwise.load("vasileva")
    c = case.columns
    carrying = c["holding_rate"] * c["unit_cost"] + 1.284 * c["space"]
    found = lotwise.check(case, {"quantity": np.sqrt(2 * c["order_cost"] * c["demand"] / carrying)})
    assert found.verdict == "suboptimal"
    assert found.loss == pytest.approx(13822676.723355 - 13822676.600857, abs=1e-5)


@pytest.mark.parametrize("digits", [6, 2])
def test_goyals_stationary_point_is_a_saddle(digits):
    plan = {name: np.round(value, digits) for name, value in SADDLE.items()}
    found = lotwise.check("goyal/inferred_1", plan)
    assert (found.verdict, found.point) == ("suboptimal", "saddle")
    assert np.sign(found.eigenvalues).tolist() == [-1, 1]
    slope = goyal_profit(6.036963, 29.767122, 100.001) - goyal_profit(6.036963, 29.767122, 99.999)
    assert found.multipliers["display"] == pytest.approx(slope / 0.002, rel=1e-4)
    better = moved("goyal/inferred_1", found, SADDLE)
    price, end, peak = (better.item_columns[n][0] for n in ("price", "end_stock", "peak_stock"))
    assert better.feasible and goyal_profit(price, end, peak) > 53.808029 + 1


@pytest.mark.parametrize(("money", "goods"), [(1e-6, 1e6), (1e6, 1e-5)])
def test_the_saddle_does_not_depend_on_units(money, goods):
    each = money / goods
    scale = {"order_cost": money, "display_capacity": goods, "demand_scale": goods * each**2.5}
    scale |= dict.fromkeys(["unit_cost", "holding_cost", "max_price"], each)
    factors = {"price": each, "end_stock": goods, "cycle_time": 1}
    plan = {name: [SADDLE[name][0] * factor] for name, factor in factors.items()}
    plan["cycle_time"] = ["2.99538"]
    case = lotwise.load("goyal/inferred_1")
    found = lotwise.check(case.change(scale=scale), plan)
    assert found.point == "saddle"
    assert found.eigenvalues == pytest.approx(lotwise.check(case, SADDLE).eigenvalues, rel=1e-3)


def test_one_saddle_among_many_items_is_found_without_a_dense_matrix():
    size = 120
    row = lotwise.load("goyal/inferred_1").columns
    items = {name: np.repeat(values, size) for name, values in row.items()}
    limits = {"shelf": "peak_stock <= 100"}
    case = lotwise.load({"model": "display_pricing", "items": items, "limits": limits})
    best = lotwise.solve(case)
    plan = {name: best.item_columns[name].round(5) for name in SADDLE}
    assert lotwise.check(case, plan, optimum=best).point == "local_optimum"
    for name, value in SADDLE.items():
        plan[name][7] = round(value[0], 3)
    found = lotwise.check(case, plan, optimum=best)
    assert (found.point, found.eigenvalues) == ("saddle", None)
    assert np.argmax(found.item_losses) == np.argmax(np.abs(found.direction["price"])) == 7
    assert moved(case, found, SADDLE).objective > found.objective + 1


@pytest.fixture(scope="module")
def concave():
    """Two warehouses whose cost is highest between the two ends, and its value by hand."""
    items = {"holding_cost": [20.0, 2.0], "decay_rate": [0.3, 0.1]}
    parameters = {"lot_size": 100, "shortage_cost": 1}
    costs = {"pair": "0.6 * stock['1'] * stock['2']"}
    case = {"model": "multi_warehouse", "items": items, "parameters": parameters, "costs": costs}

    def cost(a):
        b = 100 - a
        held = 20 * (a * 0.9 * b + 0.91 * a * a / 2) + 0.99 * b * b
        return (held + (0.3 * a + 0.1 * b) ** 2 / 2) / 100 + 0.6 * a * b

    return lotwise.load(case), cost


def test_a_local_worst_is_no_optimum(concave):
    case, cost = concave
    top = brentq(lambda a: cost(a + 1) - cost(a - 1), 1, 99)
    found = lotwise.check(case, {"stock": [top, 100 - top]})
    assert found.point == "saddle" and (found.eigenvalues < 0).all()
    assert "a local worst" in lotwise.to_json(found)
    assert cost(found.better.item_columns["stock"][0]) < cost(top) - 1


def test_a_local_optimum_can_still_be_suboptimal(concave):
    case, cost = concave
    found = lotwise.check(case, {"stock": [100, 0]})
    assert (found.verdict, found.point) == ("suboptimal", "local_optimum")
    assert found.loss == pytest.approx(cost(100) - cost(0))
    assert found.item_losses.sum() == pytest.approx(found.loss)


@pytest.mark.parametrize(("first", "verdict"), [(0, "optimal"), (2, "suboptimal")])
def test_a_plan_that_beats_the_solver_never_shows_a_negative_loss(concave, first, verdict):
    case, cost = concave
    good, poor = lotwise.solve(case), lotwise.check(case, {"stock": [100, 0]})
    stuck = replace(good, objective=poor.objective, optimum=replace(good.optimum, x=poor.plan.x))
    found = lotwise.check(case, {"stock": [first, 100 - first]}, optimum=stuck, exact=True)
    assert (found.verdict, found.beats_solver) == (verdict, True)
    assert found.loss == pytest.approx(cost(first) - cost(0), abs=1e-6)


def test_another_optimum_than_the_solvers_is_optimal():
    items = {"holding_cost": [10.0, 10.0], "decay_rate": [0.0, 0.0]}
    parameters = {"lot_size": 100, "shortage_cost": 1}
    case = {"model": "multi_warehouse", "items": items, "parameters": parameters}
    assert lotwise.check(case, {"stock": [12.5, 87.5]}).verdict == "optimal"


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_random_cases_with_limits_and_costs(model, tmp_path):
    name = "stock" if model == "multi_warehouse" else "quantity"
    given = random_case(model, 3)
    cap = 0.9 * lotwise.solve(given).item_columns[name].max()
    given["limits"] = {"cap": f"{name} <= {cap}", "again": f"2 * {name} <= {2 * cap}"}
    given["costs"] = {"crowding": f"1e-6 * sum({name}) ** 2"}
    case = lotwise.load(given)
    best = lotwise.solve(case)
    lotwise.save(best, tmp_path / "plan.csv")
    for plan, rounded in ((tmp_path / "plan.csv", False), (typed(best, 4), True)):
        found = lotwise.check(case, plan, optimum=best)
        assert (found.verdict, found.point, found.rounded) == ("optimal", "local_optimum", rounded)

    other = lotwise.solve(
        case.change(
            scale={
                "holding_rate" if model == "storage_eoq" else "holding_cost": np.array(
                    [3, 0.3, 0.4, 2]
                )
            }
        )
    )
    found = lotwise.check(case, typed(other, 12), optimum=best)
    assert found.verdict == "suboptimal" and found.gap > 0
    better = moved(case, found, typed(other, 12))
    sign = 1 if best.sense == "minimize" else -1
    assert better.feasible and sign * better.objective < sign * found.objective


def test_many_items_with_a_limit_per_group():
    given = random_case("storage_eoq", 5, size=20_000)
    given["items"]["supplier"] = np.arange(20_000) % 50
    given["limits"] = {"orders_cap": {"rule": "sum(orders) <= 6000", "by": "supplier"}}
    case = lotwise.load(given)
    best = lotwise.solve(case)
    quantity = best.item_columns["quantity"].round(2)
    assert lotwise.check(case, {"quantity": quantity}, optimum=best).verdict == "optimal"
    quantity[123] = round(quantity[123] + 0.05, 2)
    found = lotwise.check(case, {"quantity": quantity}, optimum=best)
    assert (found.verdict, found.point) == ("suboptimal", "not_stationary")


def test_whole_units_are_exact_and_meet_the_integer_optimum():
    case = lotwise.load("soltan", set={"whole_units": True})
    best = lotwise.solve(case, gap=1e-8)

    def judge(**plan):
        return lotwise.check(case, plan, optimum=best)

    assert judge(quantity=[84, 120, 92]).verdict == "optimal"
    assert judge(cycle_time=[0.056, 0.08, 0.0368]).verdict == "optimal"
    assert judge(quantity=[84, 118, 93]).verdict == "infeasible"
    assert judge(cycle_time=[0.0553, 0.0787, 0.0372]).verdict == "suboptimal"
    worse = judge(quantity=[83, 118, 93])
    assert (worse.verdict, worse.optimum) == ("suboptimal", pytest.approx(4891.863354))
    fractions = judge(quantity=[83.39, 117.93, 93.23])
    assert [v.name for v in fractions.violations] == ["whole_units"] * 3


def test_packs_flag_what_is_no_multiple():
    case = lotwise.load("soltan", set={"pack_size": 12})
    assert lotwise.check(case, {"quantity": [84, 108, 96]}).verdict == "optimal"
    (violation,) = lotwise.check(case, {"quantity": [84, 110, 84]}).violations
    assert (violation.name, violation.group, violation.amount) == ("pack_size", "2", 2)


def test_cases_without_an_optimum_get_an_answer():
    tight = lotwise.load("soltan", limits=["few: sum(orders) <= 50"])
    found = lotwise.check(tight, {"quantity": [83.39, 117.93, 93.23]})
    assert (found.verdict, found.optimum, found.violations[0].name) == ("infeasible", None, "few")
    assert "The case itself is infeasible" in lotwise.to_json(found)
    found = lotwise.check(lotwise.load("goyal/inferred_1", drop=["max_price"]), SADDLE)
    assert (found.verdict, found.point, found.gap) == ("suboptimal", "saddle", None)
    assert "max_price" in lotwise.to_json(found)


def test_a_variable_that_extend_adds_is_given_or_filled_in(tmp_path):
    (tmp_path / "extra.py").write_text(
        "import pyomo.core as pyo\n"
        "def extend(m):\n"
        "    m.bay = pyo.Var(domain=pyo.NonNegativeReals, initialize=100)\n"
        "    m.fits = pyo.Constraint(m.ITEMS, rule=lambda m, i: m.quantity[i] <= m.bay)\n"
        "    m.cost.expr += 3 * m.bay\n"
    )
    case = lotwise.load(
        {**random_case("multi_item_eoq", 1, 3, False), "extend": str(tmp_path / "extra.py")}
    )
    best = lotwise.solve(case)
    assert lotwise.check(case, best.items, optimum=best).verdict == "optimal"
    assert lotwise.check(case, typed(best, 4), optimum=best).verdict == "optimal"
    plan = {"quantity": [30.0, 40.0, 50.0]}
    found = lotwise.check(case, plan, optimum=best)
    assert found.verdict == "suboptimal"
    assert found.objective == pytest.approx(evaluate(case, {**plan, "bay": 50}).objective)
    with pytest.raises(lotwise.InputError, match="add a value for bay"):
        evaluate(case, plan)


def test_the_command(cli, tmp_path):
    plan = tmp_path / "plan.csv"
    plan.write_text("item,quantity,remark\n1,83.39,x\n2,117.93,\n3,93.23,\n")
    ran = cli("check", "soltan", plan, "--out", tmp_path / "check.html")
    assert ran.code == 0 and "Rounding was allowed for" in ran.out and '"remark"' in ran.out
    ran = cli("check", "soltan", plan, "--set", "budget=15000", "--json")
    assert (ran.code, ran.json["verdict"]) == (1, "infeasible")
    assert ran.json["violations"][0]["amount"] == pytest.approx(999.7)
    assert cli("check", "soltan", plan, "--exact", "--out", tmp_path / "check.xlsx").code == 1
    assert cli("check", "soltan", plan, "--out", plan).code == 2
    assert cli("check", "soltan").code == 2
    assert cli("check", "soltan", plan, "--formula", "quantity = 1").code == 2
    with pytest.raises(lotwise.InputError):
        lotwise.save(lotwise.check("soltan", plan), plan)


def test_without_a_plan_todays_is_checked_in_the_cases_period(cli, tmp_path):
    (tmp_path / "items.csv").write_text("item,demand,usual\nA,730,20\n")
    (tmp_path / "case.toml").write_text(
        'model = "multi_item_eoq"\nitems = "items.csv"\nperiod = "year"\n'
        'parameters = { order_cost = 10, holding_cost = 2 }\ncurrent = { quantity = "usual" }'
    )
    ran = cli("check", tmp_path, "--json", "--out", tmp_path / "a.csv")
    assert (ran.code, ran.json["objective"]) == (1, pytest.approx(10 * 730 / 20 + 20))
    assert "cycle_days" in (tmp_path / "a.csv").read_text()
    assert "per year" in cli("sweep", tmp_path, "order_cost=5,10").out
    assert cli("check", tmp_path, "--drop", "current").code == 2


def test_the_report_accounts_for_the_whole_loss_in_the_digits_needed(cli, tmp_path):
    (plan := tmp_path / "plan.csv").write_text("item,quantity\n1,70\n2,100\n3,80\n")
    unused = 0.1257056 * (16000 - 60 * 70 - 30 * 100 - 80 * 80)
    words = " ".join(cli("check", "soltan", plan).out.split())
    assert f"The other {unused:.1f} is the worth" in words and " 83.39 " in words
    plan.write_text("item,quantity\n1,83.38000\n2,117.93000\n3,93.23000\n")
    assert " 83.3902 " in cli("check", "soltan", plan).out


def test_a_whole_plan_gets_no_verdict_where_the_solve_failed():
    case = lotwise.load("soltan", set={"pack_size": 12})
    solved = lotwise.solve(case)
    failed = replace(solved, status="failed", proof=None, objective=None, optimum=None)
    with pytest.raises(lotwise.SolverError, match="keeps every limit, but no optimum"):
        lotwise.check(case, {"quantity": [84, 108, 96]}, optimum=failed)


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("by_rule", [True, False])
def test_a_plan_beside_the_optimum_but_across_a_jump_is_suboptimal(whole, by_rule):
    items = {"item": ["a"], "demand": [9e6], "order_cost": [40], "unit_cost": [0.02]}
    breaks = {"item": ["a"], "min_quantity": [3e6], "unit_cost": [0.02 if by_rule else 0.018]}
    keys = {"items": items, "tables": {"price_breaks": {"file": breaks}}, "whole_units": whole}
    keys["costs"] = {"rebate": "sum(-18600 if quantity >= 3e6 else 0)"} if by_rule else {}
    case = lotwise.load({"model": "discount_eoq", "parameters": {"holding_rate": 0.2}, **keys})
    found = lotwise.check(case, {"quantity": [2_999_999]})
    assert found.verdict == "suboptimal"
    assert found.plan.objective == pytest.approx(180_000 + 120 + 6000)
    assert lotwise.check(case, {"quantity": [3_000_000]}).verdict == "optimal"
