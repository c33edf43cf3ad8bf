"""Headers and cells that say something else than the case takes them for."""

import math

import pytest

import lotwise

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
COSTS = "parameters = { order_cost = 30, holding_rate = 0.25 }\n"
MIXED = "item,Demand (per week),Holding Cost (per year),order_cost\nCup,70,2,30\n"
ZONES = "item,demand,unit_cost,zone\nCup,900,4,cold\nJug,500,9,{}\nPan,700,6,dry\n"


def notes(case):
    return " ".join(lotwise.load(case).notes)


def quantity(case):
    return lotwise.solve(case).items.quantity[0]


def test_two_units_of_time_stop_a_case_until_one_is_converted(folder, refused):
    message = refused(folder("", MIXED))
    assert 'period = "year"' in message
    assert 'demand = "week"' in message
    assert 'Write under [time_units]: demand = "week"' in refused(folder('period = "year"', MIXED))
    for cure in (
        'period = "year"\ntime_units.demand = "week"',
        'derived.demand = "demand * 365 / 7"',
    ):
        assert quantity(folder(cure, MIXED)) == approx(math.sqrt(3650 * 30))
        assert not notes(folder(cure, MIXED))


def test_scaling_a_column_does_not_convert_it(folder, refused):
    assert "mix units of time" in refused(folder('derived.demand = "1000 * demand"', MIXED))


def test_a_column_that_is_not_used_contradicts_nothing(folder):
    items = (
        "item,Demand (weekly),Holding Cost (weekly),Holding Rate (yearly),unit_cost\nA,9,2,0.2,5"
    )
    assert quantity(folder("parameters.order_cost = 4", items)) == approx(6)


def test_one_short_unit_keeps_its_numbers_and_gets_a_note(folder):
    items = "item,Demand (per day),unit_cost\nCup,15,4\n"
    assert quantity(folder(COSTS, items)) == approx(30)
    assert "the period is a day, for holding_rate too" in notes(folder(COSTS, items))
    assert not notes(folder(COSTS + 'period = "day"', items))
    assert not notes(folder(COSTS, items.replace("day", "year")))


@pytest.mark.parametrize(
    ("header", "cell"),
    [("Holding Cost (%)", "0.25"), ("Holding Cost", "25%"), ("Holding Cost %", "25")],
)
def test_a_percentage_is_not_money_and_the_advice_works(folder, refused, header, cell):
    items = f"item,demand,unit_cost,order_cost,{header}\nCup,15,4,30,{cell}\n"
    message = refused(folder("", items))
    lines = [f'holding_rate = "{header}"', 'holding_rate = "holding_rate / 100"'][
        : 1 + (cell == "25")
    ]
    assert all(line in message for line in lines)
    cure = "\n".join(map(".".join, zip(("columns", "derived"), lines, strict=False)))
    assert quantity(folder(cure, items)) == approx(30)


def test_a_parameter_in_percent_is_not_money(folder, refused):
    case = folder('parameters = { order_cost = 30, holding_cost = "25%" }', ZONES)
    assert "Write holding_rate = 0.25" in refused(case)
    assert quantity(lotwise.load(case, set={"holding_cost": 60})) == approx(30)
    assert "--set order_cost: this is a percentage" in refused(case, set={"order_cost": "5%"})


def test_thousands_are_noted_until_they_are_scaled(folder):
    items = "item,Demand ('000),unit_cost\nCup,15,4\n"
    assert 'demand = "1000 * demand"' in notes(folder(COSTS, items))
    assert not notes(folder(COSTS + 'derived.demand = "1000 * demand"', items))


@pytest.mark.parametrize(
    "clause", ["where = \"zone == 'cold'\"", "where = \"zone != 'dry'\"", "by = 'zone'"]
)
@pytest.mark.parametrize("cell", ["#N/A", "#REF!"])
def test_an_error_cell_is_no_label(folder, refused, clause, cell):
    case = folder(
        COSTS + f"limits.x = {{ rule = 'sum(quantity) <= 99', {clause} }}", ZONES.format(cell)
    )
    assert f'items.csv, row 3, column "zone": "{cell}" is' in refused(case)


def test_an_error_cell_is_no_name_but_is_harmless_where_unused(folder, refused):
    assert not notes(folder(COSTS, ZONES.format("#N/A")))
    assert "row 3" in refused(folder(COSTS, ZONES.format("dry").replace("Jug", "#N/A")))


@pytest.mark.parametrize(
    ("where", "said"),
    [
        ("zone == 'cold'", "zone is empty for Jug, which `where` leaves out."),
        ("zone not in ['dry']", "zone is empty for Jug, which `where` takes in."),
        ("zone in ['cold', '']", ""),
    ],
)
def test_an_empty_label_in_where_is_noted(folder, where, said):
    rule = f'limits.x = {{ rule = "sum(quantity) <= 99", where = "{where}" }}'
    assert notes(folder(COSTS + rule, ZONES.format(""))).partition("limits.x: ")[2] == said


@pytest.mark.parametrize(
    ("one", "other", "alike"),
    [
        ("Elm Ltd", "Elm Ltd.", True),
        ("Elm Ltd", "ELM  Limited", True),
        ("Müller", "Muller", True),
        ("North-East", "North East", True),
        ("007", "7", True),
        ("A+", "A-", False),
        ("1.5", "15", False),
        ("Elm", "Elk", False),
    ],
)
def test_groups_that_look_like_one_are_noted(folder, one, other, alike):
    rule = "limits.x = { rule = 'sum(quantity) <= 99', by = 'zone' }"
    said = notes(folder(COSTS + rule, ZONES.format(other).replace("cold", one)))
    assert (f"'{one}' and '{other}' count as two groups" in said) == alike


def test_a_dash_is_zero_where_a_number_is_needed_and_else_empty(folder):
    items = "item,demand,unit_cost,backorder_cost,cap,fee\n"
    items += "Cup,15,4,-,-,-\nJug,–,4,2,9,1\nPan,15,4,-,9,2\n"
    case = folder(COSTS + "limits.x = 'quantity <= cap'\ncosts.fees = 'sum(fee)'", items)
    solution = lotwise.solve(case)
    assert solution.items.quantity.tolist() == approx([30, 0, 9])
    assert solution.terms["fees"] == approx(2)
    assert 'column "demand"' in notes(case)


def test_a_backslash_in_a_path_gets_its_hint(folder, refused):
    for path in (r"old\new.csv", r"old\stock.csv"):
        case = folder(COSTS + f'tables.x = {{ file = "{path}", on = "item" }}', ZONES)
        assert "backslash" in refused(case)


def test_days_are_not_taken_for_units_in_silence(folder, refused):
    items = "item,demand,order_cost,holding_cost,{}\nA,9,1,1,{}\n"
    assert "safety_stock is units" in refused(folder("", items.format("safety_stock", "7 days")))
    with pytest.warns(lotwise.InputNote, match="safety_stock is units"):
        lotwise.load(folder("", items.format("Safety stock (days)", "7")))
