"""Optima computed with SciPy, SymPy and mpmath, and textbook examples."""

import pytest

import lotwise

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
approx = pytest.approx


def solve(case, **changes):
    return lotwise.solve(lotwise.load(case, **changes))


def test_vasileva():
    solution = solve("vasileva")
    assert (solution.status, solution.proof) == ("optimal", "convex")
    assert solution.objective == approx(13_822_676.600857, abs=1e-6)
    assert solution.shadow_price("storage") == approx(1.2831667, abs=1e-7)
    assert solution.terms["purchases"] == 13_379_290
    assert solve("vasileva", drop=["storage"]).objective == approx(13_822_577.974921, abs=1e-6)


def test_soltan():
    solution = solve("soltan")
    assert solution.objective == approx(4891.290141, abs=1e-6)
    assert list(solution.items.quantity) == approx([83.390175, 117.931517, 93.233050], abs=1e-6)
    assert solution.shadow_price("investment") == approx(0.1257056, abs=1e-7)
    assert solve("soltan", drop=["investment"]).objective == approx(4458.635577, abs=1e-6)


@pytest.mark.parametrize(
    ("case", "scale", "cost", "cycles"),
    [
        ("budiman", 1, 27_900_436.07, [33.137265, 21.747041, 33.154815]),
        ("budiman", 0.5, 6_984_447.53, [16.560514, 10.884428, 16.573596]),
        ("budiman/backorders", 1, 10_945_380.46, [36.129335, 18.813806, 34.061280]),
        ("budiman/backorders", 0.5, 2_746_545.87, [18.039271, 9.429479, 17.018003]),
    ],
)
def test_budiman(case, scale, cost, cycles):
    solution = lotwise.solve(lotwise.load(case).change(scale={"demand": scale}))
    assert solution.objective == approx(cost, abs=0.01)
    assert list(solution.items.cycle_time) == approx(cycles, abs=2e-6)


@pytest.mark.parametrize(
    ("decay", "storage", "cost"),
    [
        ("taylor", "peak", 3_327_274.62),
        ("exact", "peak", 3_332_916.91),
        ("exact", "printed", 67_533_810.3),
    ],
)
def test_budiman_with_other_options(decay, storage, cost):
    solution = solve("budiman", set={"decay": decay, "storage": storage})
    assert (solution.objective, solution.proof) == (approx(cost, rel=1e-6), "convex")


@pytest.mark.parametrize("route", ["vector", "general"])
@pytest.mark.parametrize("rate", [0, 1e-9])
def test_exact_decay_meets_taylor_as_decay_vanishes(route, rate):
    def optimum(decay):
        settings = {"decay": decay, "storage": "peak", "decay_rate": rate}
        return lotwise.solve(lotwise.load("budiman/backorders", set=settings), route=route)

    assert optimum("exact").objective == approx(optimum("taylor").objective, rel=1e-9)


@pytest.mark.parametrize(
    ("shortage", "stock", "cost"),
    [(2, [45_000, 15_000, 0], 269_700), (200, [0, 18_168.39, 41_831.61], 486_877.40)],
)
def test_guha(shortage, stock, cost):
    solution = solve("guha", set={"shortage_cost": shortage})
    assert (solution.objective, solution.proof) == (approx(cost, abs=0.005), "convex")
    assert list(solution.items.stock) == approx(stock, abs=0.005)
    assert solution.items.stock.min() == 0


EXAMPLE_2 = {"order_cost": 15, "unit_cost": 1.5, "elasticity": 3.8, "display_capacity": 350}
TABLE_1 = {
    "demand_scale": 1000,
    "disposal_cost": 0,
    "decay_rate": 0.05,
    "elasticity": 2.5,
    "unit_cost": 1.5,
}
TABLE_2 = TABLE_1 | {
    "holding_cost": 0.2,
    "unit_cost": 1,
    "elasticity": 2.8,
    "max_price": 3,
    "stock_effect": 0.1,
}


@pytest.mark.parametrize(
    ("settings", "plan", "profit"),
    [
        ({}, (1.70752, 0, 49.0153, 0.204023), 66.4230),
        ({"stock_effect": 0.4}, (10, 73.634, 26.366, 0.55092), 111.0384),
        (EXAMPLE_2 | {"stock_effect": 0.12}, (10, 0, 3.395, 5.85247), -2.0702),
        (TABLE_1 | {"stock_effect": 0.15}, (10, 75.2461, 24.7539, 1.202361), 79.5516),
        (TABLE_1 | {"stock_effect": 0.2, "max_price": 8}, (8, 72.1557, 27.8443, 1.035345), 88.2206),
        (TABLE_2 | {"display_capacity": 300}, (1.68513, 0, 162.6161, 0.666568), 129.4149),
        (TABLE_2 | {"display_capacity": 120}, (1.711546, 0, 120, 0.51956), 128.1827),
    ],
)
def test_goyal(settings, plan, profit):
    solution = solve("goyal", set=settings)
    assert (solution.sense, solution.proof) == ("maximize", "global")
    assert solution.objective == approx(profit, abs=5e-5)
    row = solution.items.iloc[0]
    assert (row.price, row.end_stock, row.quantity) == approx(plan[:3], abs=5e-4)
    assert row.cycle_time == approx(plan[3], abs=5e-6)
    assert sum(solution.terms.values()) == approx(solution.objective)


def case_file(folder, table, rest=""):
    (folder / "items.csv").write_text(table)
    (folder / "case.toml").write_text(f'model = "multi_item_eoq"\nitems = "items.csv"\n{rest}')
    return lotwise.solve(folder)


def test_postek_et_al_chapter_6(tmp_path):
    table = "holding_cost,order_cost,demand,space\n"
    table += "1,200,1300,3\n2.8,250,700,8\n1.2,200,500,5\n0.8,180,2000,3\n"
    solution = case_file(tmp_path, table, '[limits]\nroom = "sum(space * quantity) <= 4000"')
    assert list(solution.items.quantity) == approx([306.2, 153.2, 151.0, 367.0], abs=0.05)
    assert solution.objective == approx(4239.725351, abs=1e-6)
    assert solution.shadow_price("room") == approx(0.757458, abs=1e-6)


@pytest.mark.parametrize(
    ("table", "quantity", "cost"),
    [
        ("order_cost,holding_cost,demand,backorder_cost\n8,0.225,1300,5\n", 310.812555, 66.921364),
        ("order_cost,holding_cost,demand,production_rate\n4,0.08,80,110\n", 171.269768, 3.736795),
    ],
    ids=["stockpyl example 3.8", "stockpyl problem 3.22"],
)
def test_single_items(tmp_path, table, quantity, cost):
    solution = case_file(tmp_path, table)
    assert (solution.items.quantity[0], solution.objective) == approx((quantity, cost), abs=1e-6)


FLOOR = (
    "item,demand,unit_cost,order_cost,area\n1,1500,60,60,0.5\n2,1500,30,60,1.2\n3,2500,80,60,0.3\n"
)
BUDGET = "[parameters]\nholding_rate = 0.18\nbudget = 16000\n[limits]\n"


def test_soltan_with_a_second_limit(tmp_path):
    solution = case_file(tmp_path, FLOOR, BUDGET + 'floor = "sum(area * quantity) <= 180"')
    assert solution.objective == approx(4968.942273, abs=1e-6)
    assert list(solution.items.quantity) == approx([85.701458, 88.673195, 102.471459], abs=1e-6)
    assert list(solution.limits.shadow_price) == approx([0.0675675, 5.599235], abs=1e-6)


def test_soltan_with_50_orders_a_year(tmp_path):
    rules = 'deliveries = "sum(orders) <= 50"\nfloor = "sum(area * quantity) <= 900"'
    solution = case_file(tmp_path, FLOOR, BUDGET + rules)
    assert (solution.status, solution.proof) == ("infeasible", "convex")
    assert {move.name: move.needed for move in solution.moves} == {
        "investment": approx(18_406.88, abs=0.005),
        "deliveries": approx(57.5215, abs=5e-5),
    }
