"""What the commands say of soft limits, other objectives, measures and choices."""

import math

import pytest

import lotwise
from lotwise.report.output import document_of

ITEMS = """item,demand,holding_cost,area,zone,today
a,1500,10.8,0.5,cold,100
b,1500,5.4,1.2,dry,200
c,2500,14.4,0.3,cold,150
"""
SOFT = "floor: sum(area * quantity) <= 180 penalty 3"
LEAST = ("--objective", "floor: minimize sum(area * quantity)")
LEAST += ("--limit", "spend: total('cost') <= 5000")
WEEKS = '[choices]\ncycle_time = ["1 week", "2 weeks", "4 weeks"]\n'


@pytest.fixture
def case(tmp_path):
    def write(more=""):
        (tmp_path / "items.csv").write_text(ITEMS)
        head = 'model = "multi_item_eoq"\nitems = "items.csv"\nperiod = "year"\n'
        (tmp_path / "case.toml").write_text(f"{head}[parameters]\norder_cost = 60\n{more}")
        return tmp_path / "case.toml"

    return write


def said(ran):
    return " ".join(ran.out.split())


def test_a_soft_limit_says_how_far_it_is_passed(cli, case):
    text = said(cli("solve", case(), "--limit", SOFT))
    assert "floor is passed by 61.36, at a penalty of 184.069 per year" in text
    assert "would save" not in text
    answer = cli("solve", case(), "--limit", SOFT, "--limit", "n: sum(orders) <= 99", "--json").json
    assert [row["over"] for row in answer["limits"]] == [pytest.approx(61.356286), None]


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [["solve"], ["check"], ["compare"], ["sensitivity"], ["sweep", "order_cost=50,60"]]
)
def test_another_objective_is_named_and_is_no_cost(cli, case, command, tmp_path):
    path, page = case('[current]\nquantity = "today"\n'), tmp_path / "report.html"
    text = said(cli(command[0], path, *command[1:], *LEAST, "--out", page))
    assert "floor, is to minimize sum(area * quantity)" in text and "171.217" in text
    for words in ("cost of", "costs", "Cost terms", "The cost", "saves", "would save"):
        assert words not in text and words not in page.read_text("utf-8").split("Inputs")[0]


def test_the_models_own_cost_stands_beside_another_objective(cli, case):
    assert "own cost under this plan is 5,000 per year" in said(cli("solve", case(), *LEAST))
    answer = cli("solve", case(), *LEAST, "--json").json
    assert answer["totals"]["cost"] == pytest.approx(5000)
    assert answer["objective_rule"] == "minimize sum(area * quantity)"


def test_a_price_is_told_for_a_step_that_is_small_beside_the_capacity(cli, case):
    path = case("backorder_cost = 9\nleast = 0.9\n[limits]\nfill = \"fill_rate['a'] >= least\"\n")
    here, near = (lotwise.solve(lotwise.load(path, set={"least": v})) for v in (0.9, 0.899))
    told = said(cli("solve", path)).split("0.001 less would save ")[1].split(". ")[0]
    assert float(told) == pytest.approx(here.objective - near.objective, rel=0.01)
    assert here.shadow_price("fill") == pytest.approx(1000 * float(told), rel=1e-3)


def test_a_sweep_tables_and_plots_its_measures(cli, case):
    path = case(
        'trips = 40\n[limits]\ncap = "sum(orders) <= trips"\n[measures]\n'
        'stock = "sum(holding_cost * average_stock)"\norders_a_year = "sum(orders)"\n'
        'space = { rule = "sum(area * quantity)", by = "zone" }\ndays = "365 * cycle_time"\n'
    )
    product = sum(math.sqrt(d * h) for d, h in ((1500, 10.8), (1500, 5.4), (2500, 14.4))) ** 2 / 2
    points = cli("sweep", path, "trips=10,20,30", "--json").json["points"]
    stock = [product / 10, product / 20, product / 30]
    assert [point["measures"]["stock"] for point in points] == pytest.approx(stock)
    assert (
        set(points[0]["measures"]["space"]) == {"cold", "dry"} and "days" in points[0]["items"][0]
    )
    result = lotwise.sweep(path, "trips=10,20,30")
    assert result.points["stock"].tolist() == pytest.approx(stock)
    assert "space (dry)" in result.points and "stock" in document_of(result).main_table.columns
    charts = {chart.title: chart for chart in document_of(result).pictures()}
    (curve,) = charts["stock against orders_a_year"].series
    assert (curve.x, curve.y) == (pytest.approx([10, 20, 30]), pytest.approx(stock))


@pytest.mark.slow
def test_a_sweep_of_a_penalty_shows_where_the_limit_is_kept(case):
    limits = [SOFT.replace("penalty 3", "penalty rent")]
    result = lotwise.sweep(lotwise.load(case("rent = 1\n"), limits=limits), "rent=3,30", jobs=2)
    assert result.limits["over"].tolist() == pytest.approx([61.356286, 0])


def test_what_only_a_measure_reads_is_not_varied(case):
    result = lotwise.sensitivity(case('[measures]\nspace = "sum(area * quantity)"\n'), steps=0.1)
    assert set(result.ranking["input"]) == {"demand", "order_cost", "holding_cost"}


@pytest.mark.parametrize(
    "command", [["sweep", "order_cost=50,60"], ["sensitivity", "--steps", "+5", "--inputs", "area"]]
)
def test_what_if_can_ask_for_proofs(cli, case, command):
    path = case('[costs]\nshelving = "sum(90 * sqrt(area * quantity))"\n')
    flags = ("--global", "--time-limit", 20, "--json")
    points = cli(command[0], path, *command[1:], *flags).json["points"]
    assert {point["proof"] for point in points} <= {"global", "convex"}
    assert all(p["bound"] == pytest.approx(p["objective"], rel=1e-3) for p in points)
    assert cli(command[0], path, *command[1:], "--time-limit", 0).code == 2


@pytest.mark.parametrize(
    ("quantities", "verdict"),
    [
        ((115.07, 115.07, 191.78), "optimal"),
        ((57.53, 115.07, 191.78), "suboptimal"),
        ((70, 115.07, 191.78), "infeasible"),
    ],
)
def test_check_allows_for_rounding_in_a_choice(cli, case, tmp_path, quantities, verdict):
    rows = "".join(f"{item},{quantity}\n" for item, quantity in zip("abc", quantities, strict=True))
    (tmp_path / "plan.csv").write_text(f"item,quantity\n{rows}")
    assert cli("check", case(WEEKS), tmp_path / "plan.csv", "--json").json["verdict"] == verdict


def test_a_saved_plan_with_measures_checks_as_optimal(cli, case, tmp_path):
    path = case(
        '[measures]\ndays = "365 * cycle_time"\n[limits]\nage = "max(cycle_time) <= 1"\n'
        '[costs]\nchange = "sum(abs(quantity - today))"\n'
    )
    cli("solve", path, "--limit", SOFT, "--out", tmp_path / "plan.csv")
    assert cli("check", path, tmp_path / "plan.csv", "--limit", SOFT).code == 0


def test_show_writes_each_form_as_it_was_typed(cli, case, tmp_path):
    path = case(
        f'{WEEKS}[costs]\ntrucks = {{ rule = "9 * ceil(sum(quantity) / 100)", by = "zone" }}\n'
        "[measures]\ncold = \"sum(quantity if zone == 'cold' else 0)\"\n"
    )
    text = said(cli("show", path, *LEAST, "--limit", "lot: quantity >= 90 penalty area"))
    for line in (
        "minimize floor: Σ{i∈I} area[i]·quantity[i] + lot",
        "spend: cost ≤ 5000",
        "cost = ordering + holding + trucks",
        "9·ceil((Σ{i∈I(g)} quantity[i])/100)",
        "lot = Σ{i∈I} area[i]·max(0, 90 − quantity[i])",
        "(1 week, 2 weeks and 4 weeks)",
        "cold = Σ{i∈I} (quantity[i] if zone[i] = 'cold' else 0)",
    ):
        assert line in text
    for suffix in ("nl", "gms", "tex"):
        assert cli("show", path, *LEAST, "--out", tmp_path / f"model.{suffix}").code == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--limit", SOFT.replace("3", "-3")), "--limit floor: the penalty is -3"),
        (("--limit", "l: total('rent') <= 1"), "--limit l: total('rent'): the case has no such"),
        (("--limit", "l: max() <= 1"), "--limit l: max() needs arguments"),
        (("--limit", f"{SOFT} penalty 4"), "--limit floor: `penalty` is given twice"),
        (("--limit", "l: sum(orders) <= 9 by"), '--limit l: by: unknown column ""'),
        (("--objective", "sum(orders)"), "--objective: write minimize RULE"),
        (("--measure", "m: sum(ordrs)"), '--measure m: unknown name "ordrs"'),
    ],
)
def test_a_bad_use_exits_with_its_place_and_cause(cli, case, flags, message):
    ran = cli("solve", case(), *flags)
    assert ran.code == 2 and message in ran.err
