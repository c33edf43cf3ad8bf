"""Each strategy with no help but what it builds on, against a closed form or brute force."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import lotwise
from lotwise.solving.strategies import route

DEMAND, ORDER_COST, HOLDING = np.array([900.0, 2500.0, 400.0]), 40.0, np.array([2.0, 3.0, 1.5])
EOQ = np.sqrt(2 * ORDER_COST * DEMAND / HOLDING)
PRICED = ("column generation",)
BOUNDED = (*PRICED, "Lagrangian bound")


@pytest.fixture
def only(monkeypatch):
    """Solves with just the named strategies."""
    every = route.STRATEGIES

    def solve(case, *names, **flags):
        assert set(names) <= {strategy.name for strategy in every}
        monkeypatch.setattr(route, "STRATEGIES", tuple(s for s in every if s.name in names))
        return lotwise.solve(case, **flags)

    return solve


def shop(pack=None, **keys):
    items = {"item": list("ABC"), "demand": DEMAND, "holding_cost": HOLDING}
    parameters = {"order_cost": ORDER_COST} | ({"pack_size": pack} if pack else {})
    return {"model": "multi_item_eoq", "items": items, "parameters": parameters, **keys}


def cost(lots):
    return (ORDER_COST * DEMAND / lots + HOLDING * lots / 2).sum(axis=-1)


def best_in_packs(pack, room):
    lots = pack * np.array(list(itertools.product(range(1, 400 // pack), repeat=3)))
    return cost(lots[lots.sum(axis=1) <= room]).min()


def line(objective, low, high, start):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(low, high), initialize=start)
    m.cost = pyo.Objective(expr=objective(m.x))
    return m


def two_valleys(x):
    return (x**2 - 4) ** 2 + x


GRID = np.linspace(-3, 3, 600_001)
ROOM = {"room": "sum(quantity) <= 410"}


def test_fixed_point(only):
    found = only(shop(limits={"set": "quantity == 100"}), "fixed point")
    assert (found.proof, found.objective) == ("convex", approx(cost(np.full(3, 100))))
    clash = shop(limits={"set": "quantity == 100", "room": "sum(quantity) <= 299"})
    assert only(clash, "fixed point").status == "infeasible"


def test_first_pieces(only):
    """With no stock at all, every unit waits: the EOQ with the backorder cost for holding."""
    given = {"demand": 900, "demand_sd": 0, "lead_time": 0.1, "order_cost": 40, "holding_cost": 2}
    case = {"model": "reorder_point", "parameters": given | {"backorder_cost": 7}}
    found = only(case | {"limits": {"none": "fill_rate <= 0"}}, "first pieces")
    assert (found.proof, found.objective) == ("convex", approx(np.sqrt(2 * 40 * 900 * 7)))


@pytest.mark.parametrize("big", [410, 1e9])
def test_linear_solver(only, big):
    """One item's set-ups over seven periods, against every pattern of them."""
    demand, setup = [60, 20, 110, 45, 90, 15, 70], 130
    m = pyo.ConcreteModel()
    m.made, m.stock = (pyo.Var(range(7), domain=pyo.NonNegativeReals) for _ in range(2))
    m.runs = pyo.Var(range(7), domain=pyo.Binary)
    m.rules = pyo.ConstraintList()
    for t in range(7):
        m.rules.add((m.stock[t - 1] if t else 0) + m.made[t] - demand[t] == m.stock[t])
        m.rules.add(m.made[t] <= big * m.runs[t])
    m.cost = pyo.Objective(expr=sum(setup * m.runs[t] + m.stock[t] for t in range(7)))

    def total(runs):
        last = np.maximum.accumulate(np.arange(7) * runs)
        return setup * sum(runs) + (np.arange(7) - last) @ demand

    best = min(total((1, *runs)) for runs in itertools.product((0, 1), repeat=6))
    found = only(m, "linear solver")
    assert (found.proof, found.objective) == ("global", approx(best))


@pytest.mark.parametrize(("name", "start"), [("prices", "dual"), ("Ipopt", "cold")])
def test_convex(only, name, start):
    limit = {"value": "sum(holding_cost * quantity) <= 900"}
    found = only(shop(limits=limit), f"convex by {name}")
    assert (found.proof, found.solver["start"]) == ("convex", start)
    assert found.items["quantity"].to_numpy() == approx(EOQ * 900 / (HOLDING @ EOQ))


def test_local_solve_stays_in_the_valley_of_its_start(only):
    found = only(line(two_valleys, -3, 3, 2.5), "local solve")
    assert found.objective == approx(two_valleys(GRID[GRID > 0]).min())


@pytest.mark.parametrize("names", [("local solve", "multistart"), PRICED])
def test_other_starts_find_the_lower_valley(only, names):
    found = only(line(two_valleys, -3, 3, 2.5), *names)
    assert (found.proof, found.objective) == ("local", approx(two_valleys(GRID).min()))


def test_phase_one_proves_that_limits_clash(only):
    found = only(shop(limits=ROOM | {"few": "sum(orders) <= 20"}), "phase one")
    assert np.sqrt(DEMAND).sum() ** 2 / 410 > 20  # the fewest orders that the room allows
    assert (found.status, found.proof, set(found.conflict)) == (
        "infeasible",
        "convex",
        {"room", "few"},
    )


def test_diving_gives_a_plan_where_rounding_passes_a_limit(only):
    case = shop(25, limits={"room": "sum(quantity) <= 424"})
    assert only(case, *PRICED).status == "failed"
    found = only(case, *PRICED, "diving")
    assert found.items["quantity"].sum() <= 424
    assert found.objective == approx(best_in_packs(25, 424), rel=0.02)


def test_diving_goes_on_from_prices_that_are_far_too_low(only, monkeypatch):
    monkeypatch.setattr("lotwise.solving.decomposition.relaxation.Relaxation.price", lambda _: None)
    found = only(shop(5, limits={"room": "sum(quantity) <= 120"}), *PRICED, "diving")
    assert found.items["quantity"].sum() <= 120 < EOQ.sum() / 4


def test_relax_and_round(only):
    case = shop(costs={"crates": "sum(3 * ceil(quantity / 50))"})
    lots = np.sqrt(ORDER_COST * DEMAND / (HOLDING / 2 + 3 / 50))
    found = only(case, "convex by prices", "relax and round")
    assert found.bound == approx(cost(lots) + 3 * lots.sum() / 50)
    assert found.objective <= cost(lots) + 3 * np.ceil(lots / 50).sum()


def test_price_and_branch_improves_on_the_first_plan(only):
    """The rebate falls off in an S-curve, so the regions are not convex."""
    case = shop(30, limits=ROOM, costs={"rebate": "sum(9 / (1 + exp(quantity / 20 - 6)))"})
    lots = 30 * np.array(list(itertools.product(range(1, 13), repeat=3)))
    costs = cost(lots) + (9 / (1 + np.exp(lots / 20 - 6))).sum(axis=1)
    best = costs[lots.sum(axis=1) <= 410].min()
    assert only(case, *PRICED).objective != approx(best)
    assert only(case, *PRICED, "price and branch").objective == approx(best)


def test_evolution_finds_a_plan_that_rounding_misses(only):
    m = pyo.ConcreteModel()
    m.a, m.b = (pyo.Var(domain=pyo.Integers, bounds=(1, 60), initialize=3) for _ in range(2))
    m.exactly = pyo.Constraint(expr=m.a * m.b == 17 * 23)
    m.cost = pyo.Objective(expr=m.a + m.b)
    assert only(m.clone(), "local solve", "relax and round").status == "failed"
    assert only(m, "evolution").objective == 40


def test_runaways(only):
    m = line(lambda x: (x - 3) ** 2 - 1e-4 * x**3, 0, None, 2)
    assert only(m.clone(), "local solve").status == "optimal"
    assert only(m, "local solve", "runaways").status == "unbounded"


def test_the_lagrangian_bound_holds_and_branch_and_price_closes_its_gap(only):
    case, best = shop(30, limits=ROOM), best_in_packs(30, 410)
    root = only(case, *BOUNDED, "diving")
    assert root.proof == "local"
    assert cost(EOQ) < root.bound < best <= root.objective + 1e-9
    found = only(case, *BOUNDED, "branch and price")
    assert (found.proof, found.objective) == ("global", approx(best))


def test_independent_parts(only):
    """Twelve suppliers with a cap each, against brute force for each."""
    rooms = 300 + 11 * np.arange(12)
    items = {name: np.tile(shop()["items"][name], 12) for name in ("demand", "holding_cost")}
    items["item"] = [f"P{number}" for number in range(36)]
    items |= {"supplier": np.repeat(list("abcdefghijkl"), 3), "cap": np.repeat(rooms, 3)}
    limits = {"room": {"rule": "sum(quantity) <= cap", "by": "supplier"}}
    case = shop(30, limits=limits) | {"items": items}
    found = only(case, "independent parts", "spatial branch and bound")
    best = sum(best_in_packs(30, room) for room in rooms)
    assert (found.proof, found.objective) == ("global", approx(best, rel=1e-4))
    assert found.bound <= best * (1 + 1e-9)


def test_one_part_with_no_plan_leaves_none(only):
    items = shop()["items"] | {"supplier": list("aab"), "low": [50, 50, 30], "cap": [55, 55, 90]}
    limits = {
        "least": {"rule": "sum(quantity) >= low", "by": "supplier"},
        "most": {"rule": "sum(quantity) <= cap", "by": "supplier"},
    }
    case = shop(20, limits=limits) | {"items": items}
    found = only(case, "independent parts", "spatial branch and bound")
    assert (found.status, found.proof) == ("infeasible", "global")


def test_spatial_branch_and_bound(only):
    m = line(two_valleys, -3, 3, 2.5)
    found = only(m, "local solve", "spatial branch and bound", global_=True)
    assert (found.proof, found.objective) == ("global", approx(two_valleys(GRID).min()))


def test_the_challenge_refutes_a_false_bound(only, monkeypatch):
    upper = two_valleys(GRID[GRID > 0]).min()
    monkeypatch.setattr("lotwise.solving.backends.scip.ScipProgram.bound", lambda _: upper)
    monkeypatch.setattr("lotwise.solving.backends.scip.ScipProgram.points", lambda *_: [])
    names = "local solve", "spatial branch and bound"
    assert only(line(two_valleys, -3, 3, 2.5), *names, global_=True).proof == "global"
    found = only(line(two_valleys, -3, 3, 2.5), *names, "challenge", global_=True)
    assert (found.proof, found.objective) == ("local", approx(two_valleys(GRID).min()))


def test_the_second_order_test_leaves_a_peak(only):
    def hill():
        return line(lambda x: pyo.cos(x - 1), -3, 5, 1)

    assert only(hill(), "local solve").objective == approx(1)
    assert only(hill(), "local solve", "second-order test").objective == approx(-1)


def test_growth_past_the_largest_float_is_a_runaway():
    """With no ceiling on the price, demand turns negative and every cost becomes a gain."""
    m = pyo.ConcreteModel()
    m.price, m.cycle = (pyo.Var(domain=pyo.PositiveReals, initialize=1) for _ in range(2))
    demand = 30 - m.price
    bought = demand * (pyo.exp(0.3 * m.cycle) - 1) / 0.3
    m.profit = pyo.Objective(expr=m.price * demand - (20 + 6 * bought) / m.cycle, sense="maximize")
    found = lotwise.solve(m)
    assert found.status == "unbounded"
    assert "price" in found.message
    m.far = pyo.Constraint(expr=m.price**0.5 + m.cycle**0.5 <= 1e3)
    assert lotwise.solve(m, time_limit=3).status != "unbounded"


def test_whole_numbers_below_zero_are_searched_too(only):
    """The count has no lower bound, and its best value lies beyond the first ones tried."""
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, initialize=20)

    def cost_of(n, exp):
        return 0.001 * n**2 - 5 * exp(-8 * (n - 20.4) ** 2) - 3 * exp(-((n + 7.0) ** 2))

    m.cost = pyo.Objective(expr=cost_of(m.n, pyo.exp))
    found = only(m, *BOUNDED, "branch and price")
    assert found.objective == approx(cost_of(np.arange(-100, 100), np.exp).min())
