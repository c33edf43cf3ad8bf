"""The (Q, r) model against published values, quadrature, and a simulated store."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, stats
from support import pounce, random_case

import lotwise
from lotwise.analysis.plan import evaluate
from lotwise.analysis.plan.evaluation import compiled_of

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
NAMES = "demand demand_sd lead_time order_cost holding_cost backorder_cost unit_cost"
# Snyder and Shen's example 5.1 and problem 5.1, as given in stockpyl; Axsäter's, in AMInventory.
EXAMPLE, PROBLEM = (1300, 150, 1 / 12, 8, 0.225, 7.5), (800, 40, 4 / 365, 50, 3.1, 45)
AXSATER = (50, 20, 4, 100, 2, 20)
THREE = [
    (1200, 200, 0.05, 50, 4, 40, 20),
    (5000, 500, 0.02, 80, 1, 15, 5),
    (300, 90, 0.1, 30, 12, 90, 60),
]
CERTAIN = (1200, 0, 0.05, 50, 4, 40)


def case_of(rows, **more):
    items = dict(zip(NAMES.split(), map(list, zip(*rows, strict=True)), strict=False))
    return {"model": "reorder_point", "items": items, **more}


@pytest.mark.parametrize(
    ("row", "limits", "plan", "cost"),
    [
        (EXAMPLE, {}, (328.44914, 126.86706), 78.07114627),
        (PROBLEM, {}, (166.95010, -1.985869), 484.2110418),
        (AXSATER, {}, (95.204886, 217.583242), 226.203036),
        (AXSATER[:5], {"fill": "fill_rate >= 0.9"}, (102.197267, 213.135622), 181.8852766),
    ],
)
def test_reference_values(row, limits, plan, cost):
    solution = lotwise.solve(case_of([row], limits=limits))
    assert solution.objective == approx(cost, rel=1e-8)
    assert (solution.items.quantity[0], solution.items.reorder_point[0]) == approx(plan, rel=1e-6)
    assert limits or solution.proof == "convex"


@pytest.mark.parametrize("route", ["vector", "general"])
def test_three_items_under_shared_limits(route):
    assert lotwise.solve(case_of(THREE), route=route).objective == approx(2531.254659, rel=1e-9)
    tight = lotwise.solve(case_of(THREE, parameters={"budget": 5000}), route=route)
    assert (tight.proof, tight.objective) == ("convex", approx(2633.962458, rel=1e-9))
    assert tight.shadow_price("investment") == approx(0.13914, abs=1e-5)
    limits = {"fill": "sum(demand * fill_rate) >= 0.98 * sum(demand)"}
    weighted = lotwise.solve(case_of([row[:5] for row in THREE], limits=limits), route=route)
    assert weighted.objective == approx(2288.014202, rel=1e-9) and weighted.proof != "convex"
    assert weighted.items.fill_rate.tolist() == approx([0.972, 0.998, 0.712], abs=5e-4)


def test_against_quadrature_and_a_search_with_every_cost():
    case = case_of([THREE[0]], parameters={"shortage_cost": 2, "lead_time_sd": 0.01})
    demand = stats.norm(60, np.sqrt(0.05 * 200**2 + (1200 * 0.01) ** 2))
    nodes, weights = np.polynomial.legendre.leggauss(200)

    def cost(plan):
        """The stock position is uniform on [r, r + Q]."""
        y = plan[1] + plan[0] * (nodes + 1) / 2
        short = demand.var() * demand.pdf(y) - (y - 60) * demand.sf(y)
        each = 4 * (y - 60 + short) + 40 * short + 2 * 1200 * demand.sf(y)
        return 50 * 1200 / plan[0] + each @ weights / 2

    best = optimize.minimize(cost, [150, 100], method="Nelder-Mead", tol=1e-9)
    assert lotwise.solve(case).objective == approx(best.fun, rel=1e-9)


def hessians(case, random):
    """Of the objective of a one-item case, scaled to a unit diagonal, at seeded plans."""
    compiled = compiled_of(lotwise.load(case))
    for _ in range(200):
        x = np.empty(2)
        x[compiled.variables["quantity"]] = 45 * 10 ** random.uniform(-1.5, 2)
        x[compiled.variables["safety_stock"]] = 45 * random.uniform(-6, 6)
        hessian = compiled.program.at(x).hessian(np.arange(compiled.program.rows) == 0).toarray()
        yield hessian / np.sqrt(np.abs(np.outer(np.diag(hessian), np.diag(hessian))))


def test_backorders_and_stock_are_convex_and_the_fill_rate_is_not_concave():
    def least(**parameters):
        case = case_of([(1200, 200, 0.05, 0)], parameters={"holding_cost": 0} | parameters)
        return min(np.linalg.eigvalsh(h)[0] for h in hessians(case, np.random.default_rng(0)))

    assert least(backorder_cost=1) > 0
    assert least(holding_cost=1) > 0
    assert least(shortage_cost=1) < -0.1


def test_no_spread_is_the_eoq_with_planned_backorders():
    ours = lotwise.solve(case_of([CERTAIN, (5000, 500, 0, 80, 1, None)]))
    share = 40 / (40 + 4)
    lot = np.sqrt(2 * 50 * 1200 / 4 / share)
    assert (ours.proof, ours.objective) == ("convex", approx(4 * share * lot + np.sqrt(8e5)))
    assert ours.items.reorder_point.tolist() == approx([60 - (1 - share) * lot, 0], abs=1e-6)
    assert ours.items.fill_rate.tolist() == approx([share, 1])
    assert ours.items.service_level.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("more", "safety_stock"),
    [
        ({"limits": {"service": "service_level >= 0.95"}}, 0),
        ({"parameters": {"shortage_cost": 3}}, 0),
        ({"limits": {"buffer": "safety_stock >= 5"}}, 5),
    ],
)
def test_no_spread_with_a_reason_never_to_be_short(more, safety_stock):
    solution = lotwise.solve(case_of([CERTAIN], **more))
    assert solution.objective == approx(np.sqrt(2 * 50 * 1200 * 4) + 4 * safety_stock)
    assert (solution.items.fill_rate[0], solution.items.service_level[0]) == approx((1, 1))


def test_a_small_spread_comes_close_to_none():
    plan = {"quantity": [180, 180], "reorder_point": [40, 40]}
    found = evaluate(case_of([CERTAIN, (1200, 1e-5, *CERTAIN[2:])]), plan).items
    assert found.iloc[0, 1:].tolist() == approx(found.iloc[1, 1:].tolist(), rel=1e-9)


def test_an_item_that_costs_nothing_to_run_out_of_keeps_a_floor():
    case = lotwise.load(case_of([THREE[0][:5]]))
    assert "nothing makes running out cost anything" in " ".join(case.notes)
    solution = lotwise.solve(case)
    assert solution.items.reorder_point[0] == approx(0, abs=1e-6)
    assert solution.shadow_price("reorder_floor") > 0
    assert lotwise.solve(case.change(drop=["reorder_floor"])).status == "unbounded"


def simulated(rate, lead_time, lot, point, seed, customers=200_000):
    """Customers come one by one at random, so demand is whole, never negative, and near normal."""
    sales = np.cumsum(np.random.default_rng(seed).exponential(1 / rate, customers))
    arrivals = sales[lot - 1 :: lot] + lead_time  # the store starts with r + Q on hand
    times = np.concatenate([sales, arrivals[arrivals < sales[-1]]])
    order = np.argsort(times, kind="stable")
    changes = np.where(order < customers, -1, lot)
    warm = times[order] > lead_time  # before that, too little is on order
    net, spans = (point + lot + np.cumsum(changes))[warm], np.diff(times[order][warm])
    return {
        "fill_rate": (net[changes[warm] < 0] >= 0).mean(),
        "average_stock": np.average(np.maximum(net[:-1], 0), weights=spans),
        "average_backorders": np.average(np.maximum(-net[:-1], 0), weights=spans),
        "orders": len(arrivals) / sales[-1],
    }


@pytest.mark.parametrize(("order_cost", "backorder_cost"), [(2, 60), (40, 30)])
def test_the_policy_in_a_simulated_store(order_cost, backorder_cost):
    """With several orders on their way at once, and with a safety stock below 0."""
    case = case_of([(4000, np.sqrt(4000), 0.1, order_cost, 10, backorder_cost)])
    lot, point = lotwise.solve(case).items.loc[0, ["quantity", "reorder_point"]].round().astype(int)
    # In whole units the position runs over r + 1 ... r + Q, which the model spreads by ± ½.
    model = evaluate(case, {"quantity": [lot], "reorder_point": [point + 0.5]}).items.iloc[0].copy()
    # A customer needs a whole unit on hand, which takes that ½ off again.
    model["fill_rate"] = evaluate(
        case, {"quantity": [lot], "reorder_point": [point]}
    ).items.fill_rate[0]
    runs = [simulated(4000, 0.1, lot, point, seed) for seed in range(40)]
    for name in runs[0]:
        seen = [run[name] for run in runs]
        error = stats.sem(seen)
        assert np.mean(seen) == approx(model[name], abs=3 * error), name
        assert error < (0.02 if name == "average_backorders" else 0.005) * model[name]


def test_an_executable_solves_the_built_model():
    case = lotwise.load(case_of([*THREE, (*CERTAIN, 10)], parameters={"budget": 6000}))
    model = case.build()
    pyo.SolverFactory("ipopt", executable=pounce()).solve(model, options={"bound_relax_factor": 0})
    assert pyo.value(model.cost) == approx(lotwise.solve(case).objective, rel=1e-8)


def test_the_textbook_methods():
    result = lotwise.compare(case_of([EXAMPLE[:5]], parameters={"shortage_cost": 7.5}))
    plan = result.evaluations["textbook iteration"].items
    assert (plan.quantity[0], plan.reorder_point[0]) == approx((318.5901811, 213.9704421))

    case = random_case("reorder_point", 0, 5)
    case |= {"parameters": {}, "limits": {"fill": "fill_rate >= 0.995"}}
    plan = lotwise.compare(case).evaluations["one service level"].items
    assert np.ptp(plan.service_level) < 1e-12 and plan.fill_rate.min() == approx(0.995)


def test_history_and_lead_times_in_days():
    weeks = {f"w{n}": [units] for n, units in enumerate([20, 26, 17, 23, 29, 21])}
    case = {
        "model": "reorder_point",
        "period": "year",
        "items": {"item": ["A"], "lead_time": [21], **weeks},
        "history": {"columns": list(weeks), "every": "week"},
        "time_units": {"lead_time": "day"},
        "parameters": {"order_cost": 30, "holding_cost": 2},
        "limits": {"service": "service_level >= 0.95"},
    }
    sales = np.ravel(list(weeks.values()))
    point = 3 * sales.mean() + stats.norm.ppf(0.95) * np.sqrt(3) * sales.std(ddof=1)
    assert lotwise.solve(case).items.reorder_point[0] == approx(point)


def test_notes_name_the_cell(tmp_path):
    rows = "item,demand,demand_sd,lead_time,lead_time_sd\nA,900,50,30,0\nB,0,9,9,0\nC,40,30,30,2\n"
    (tmp_path / "items.csv").write_text(rows)
    case = {
        "model": "reorder_point",
        "period": "year",
        "items": str(tmp_path / "items.csv"),
        "time_units": {"lead_time": "day"},
        "parameters": {"order_cost": 30, "holding_cost": 2, "backorder_cost": 9},
    }
    notes = " ".join(lotwise.load(case).notes)
    assert 'row 4, column "demand_sd": the spread' in notes and "items are like this" not in notes
    assert 'row 4, column "lead_time_sd": lead_time_sd is larger than lead_time' in notes


def test_a_sweep_sets_one_service_level_beside_the_best(cli, tmp_path):
    page = tmp_path / "curve.html"
    points = cli("sweep", "spares", "budget=10,18000", "--json", "--out", page).json["points"]
    tight, loose = (point["methods"]["one service level"] for point in points)
    compared = {row.method: row.objective for row in lotwise.compare("spares").ran}
    assert loose["objective"] == approx(compared["one service level"])
    assert loose["objective"] > points[1]["objective"]
    assert (tight["status"], tight["objective"]) == ("infeasible", None)
    assert ">one service level</text>" in page.read_text("utf-8")


def test_one_service_level_scales_its_lots_to_a_cap_on_orders():
    case = lotwise.load("spares", limits={"cap": "sum(orders) <= 30"})
    plan = lotwise.compare(case).evaluations["one service level"]
    eoq = np.sqrt(
        case.columns["demand"] * case.columns["order_cost"] / case.columns["holding_cost"]
    )
    assert plan.feasible and plan.items.orders.sum() == approx(30)
    assert np.ptp(plan.items.quantity / eoq) < 1e-12


def test_packs_and_todays_plan():
    today = {"quantity": 200, "reorder_point": 100}
    solution = lotwise.solve(case_of([THREE[0]], parameters={"pack_size": 50}, current=today))
    free = lotwise.load(case_of([THREE[0]]))
    costs = [
        lotwise.solve(free.change(limits={"q": f"quantity == {q}"})).objective
        for q in (150, 200, 250)
    ]
    assert solution.objective == approx(min(costs))
    as_today = evaluate(free, {name: [value] for name, value in today.items()}).objective
    assert solution.current.saving == approx(as_today - min(costs))


def test_a_fill_rate_beside_a_backorder_cost_is_proven():
    """Neither decision has a bound, so the proof needs an argument for the far corners."""
    case = lotwise.load("spares", limits={"served": "fill_rate >= 0.98"})
    solution = lotwise.solve(case, global_=True)
    assert solution.proof == "global"
    assert lotwise.solve("spares").objective < solution.bound <= solution.objective
