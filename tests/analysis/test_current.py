import math

import openpyxl
import pytest

import lotwise

ITEMS = "item,demand,Order Qty,Weeks\nA,800,100,1\nB,200,10,4\nIdle,0,,\n"
COSTS = "[parameters]\norder_cost = 4\nholding_cost = 1\n"
TODAY = '[current]\nquantity = "Order Qty"\n'
ROOM = '[limits]\nroom = "sum(quantity) <= 60"\n'
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")


def cost(quantities, demands=(800, 200)):
    return [4 * demand / size + size / 2 for size, demand in zip(quantities, demands, strict=True)]


@pytest.fixture
def shop(tmp_path):
    def write(text=TODAY, items=ITEMS):
        (tmp_path / "items.csv").write_text(items)
        top = 'model = "multi_item_eoq"\nitems = "items.csv"\nperiod = "year"\n'
        (tmp_path / "case.toml").write_text(top + COSTS + text)
        return tmp_path

    return write


def test_the_saving_comes_first_and_splits_over_the_items(cli, shop):
    first, second = cli("solve", shop()).out.splitlines()[:2]
    assert first.startswith("This plan saves 47 per year (28.1%) against today's cost of 167.")
    assert second.startswith("The items that matter most are B (saves 45) and A (saves 2)")
    today = cli("solve", shop(), "--json").json["current"]
    assert (today["objective"], today["saving"]) == pytest.approx((167, 47))
    assert today["violations"] == []
    assert [row["saving"] for row in today["items"]] == pytest.approx([2, 45, 0])


def test_a_plan_that_breaks_a_limit_can_be_the_cheaper(cli, shop):
    folder = shop(TODAY + ROOM, ITEMS.replace("200,10", "200,40"))
    today = cli("solve", folder, "--json").json["current"]
    assert today["saving"] == pytest.approx(sum(cost([100, 40])) - sum(cost([40, 20])))
    assert [row["name"] for row in today["violations"]] == ["room"]
    words = " ".join(cli("solve", folder).out.split())
    assert "This plan adds 28 per year" in words
    assert "Today's plan breaks room by 80." in words


def test_with_no_plan_today_is_still_judged(cli, shop):
    ran = cli("solve", shop(TODAY + ROOM + 'least = "quantity >= 50"\n'), "--json")
    assert (ran.code, ran.json["current"]["saving"]) == (1, None)
    assert ran.json["current"]["objective"] == pytest.approx(167)


def test_today_may_be_given_as_cycles_in_weeks(shop):
    folder = shop('[current]\ncycle_time = "Weeks"\n[time_units]\ncycle_time = "weeks"\n')
    sizes = [800 * 7 / 365, 200 * 28 / 365]
    assert lotwise.solve(folder).current.objective == pytest.approx(sum(cost(sizes)))


def test_a_quantity_of_zero_gives_no_saving_and_an_empty_one_is_an_error(cli, shop):
    today = cli("solve", shop(items=ITEMS.replace("200,10", "200,0")), "--json").json["current"]
    assert (today["objective"], today["saving"]) == (None, None)
    folder = shop(items=ITEMS.replace("200,10", "200,"))
    assert 'items.csv, row 3, column "Order Qty": is empty' in cli("solve", folder).err
    assert cli("solve", folder, "--drop", "current", "--json").json.get("current") is None


def test_check_needs_no_plan_file(cli, shop):
    ran = cli("check", shop(), "--json")
    assert (ran.code, ran.json["objective"]) == (1, pytest.approx(167))
    best = ITEMS.replace("800,100", "800,80").replace("200,10", "200,40")
    assert cli("check", shop(items=best)).code == 0
    assert "[current]" in cli("check", shop("")).err


def test_a_profit_is_gained_not_saved():
    items = {"item": ["A"], "price_now": [9.0], "lot": [30.0], "left": [0.0]}
    given = {"order_cost": 10, "unit_cost": 3, "holding_cost": 1, "demand_scale": 4000}
    given |= {"elasticity": 2, "decay_rate": 0, "disposal_cost": 0, "stock_effect": 0}
    current = {"price": "price_now", "quantity": "lot", "end_stock": "left"}
    case = {"model": "display_pricing", "items": items, "parameters": given, "current": current}
    solution, sold = lotwise.solve(case), 4000 / 81
    assert solution.current.objective == pytest.approx(6 * sold - 10 * sold / 30 - 15)
    best = max(
        (p - 3) * 4000 / p**2 - math.sqrt(80_000) / p for p in (k / 1000 for k in range(4000, 9000))
    )
    assert solution.current.saving == pytest.approx(best - solution.current.objective, rel=1e-5)


def test_the_page_and_the_workbook_show_both_plans(shop):
    solution = lotwise.solve(folder := shop())
    lotwise.save(solution, folder / "plan.xlsx")
    header, *rows = openpyxl.load_workbook(folder / "plan.xlsx")["Against today"].values
    row = next(row for row in rows if row[0] == "B")
    assert header[1].startswith("today_quantity")
    assert row[1:] == pytest.approx((10, 40, 18.25, 73, 45))
    lotwise.save(solution, folder / "plan.html")
    assert "Against today" in (folder / "plan.html").read_text("utf-8")


@pytest.mark.parametrize(
    "command",
    [
        ["solve"],
        ["check"],
        ["check", "--formula", "quantity = sqrt(demand)", "--variations", "3"],
        ["sweep", "order_cost=2,8"],
        ["sensitivity"],
        ["compare"],
        ["show"],
    ],
    ids=lambda command: " ".join(command[:2]),
)
def test_every_command_speaks_of_the_period_by_name(cli, shop, command):
    folder = shop()
    ran = cli(command[0], folder, *command[1:], "--out", folder / "out.html")
    assert ran.code in (0, 1), ran.err
    text = ran.out + (folder / "out.html").read_text("utf-8")
    assert "per period" not in " ".join(text.split())
    assert "year" in text
