import pytest

import lotwise


def limit(rule):
    return {"text": f"[limits]\nx = {rule}"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"swap": ("B,1500", "B,-3")}, 'items.csv, row 3, column "demand": -3 is negative'),
        ({"swap": ("B,1500", "B,")}, 'items.csv, row 3, column "demand": is empty'),
        ({"swap": ("B,1500", "B,n/a")}, 'row 3, column "demand": "n/a" is not a number'),
        ({"swap": ("B,1500,30", "B,1500,")}, 'row 3, column "unit_cost": is empty'),
        ({"swap": ("B,", "A,")}, 'row 3, column "item": "A" is named twice; see row 2'),
        ({"swap": ("\nB,", "\n,")}, "has no name"),
        ({"swap": ("demand", "Annual Demand")}, '[columns]: demand = "Annual Demand"'),
        ({"swap": ("volume", "order_cost")}, "parameters.order_cost: items.csv gives this too"),
        (
            {"swap": ("credit_line", "production_rate"), "text": "[derived]\ndemand = 'demand*3'"},
            'row 4, column "production_rate": production_rate must be above demand (7500)',
        ),
        (
            {"text": "budgit = 5"},
            'case.toml, parameters.budgit: nothing uses this parameter. Did you mean "budget"?',
        ),
        ({"text": "budget = nan"}, "parameters.budget: needs a finite number"),
        ({"text": "budget = true"}, "parameters.budget: needs a finite number"),
        ({"text": 'budget = "?"'}, "parameters.budget: this is still blank"),
        ({"text": "budget = -1"}, "parameters.budget: -1 is negative"),
        ({"text": "budget = 16,000"}, "case.toml: not valid TOML"),
        ({"top": "modle = 1"}, 'case.toml, modle: unknown key. Did you mean "model"?'),
        ({"top": "format = 2"}, "reads format 1, not 2"),
        ({"top": 'extend = "gone.py"'}, "case.toml, extend: "),
        (
            {"text": "[options]\ndecay = 'exact'"},
            "options.decay: multi_item_eoq has no such option",
        ),
        (
            {"text": "[columns]\ndemand = 'Sales'"},
            'columns.demand: items.csv has no column "Sales"',
        ),
        ({"text": "[columns]\nbackorder_cst = 'volume'"}, 'Did you mean "backorder_cost"?'),
        ({"text": "[derived]\na = 'b'\nb = 'a'"}, "circle"),
        ({"text": "[derived]\nquantity = '2'"}, "derived.quantity: quantity is a decision"),
        ({"text": "[costs]\nc = 'demand'"}, 'costs.c: "demand" has a value per item'),
        (
            limit('"sum(quantiy) <= 5"'),
            'case.toml, limits.x: unknown name "quantiy". Did you mean "quantity"?',
        ),
        ({"text": "[limits]\nwhole_units = true"}, "belongs at the top of the file"),
        (limit("{ rule = 'orders <= 5', where = 'zone > 5' }"), '"cold" is not a number'),
        (limit("{ rule = 'orders <= 5', where = 'item > 5' }"), "item names are text"),
        (limit('"sum(demand) <= 5"'), "holds no decision"),
        (limit('"fill_rate >= 0.9"'), "only where items have backorder_cost"),
        (limit("\"quantity['7'] <= 5\""), 'has no item "7"'),
        (
            limit('"sum(max_age * orders) <= 5"'),
            'row 3, column "max_age": is empty, and limits.x adds it up',
        ),
        (limit('"sum(zone * orders) <= 5"'), 'row 2, column "zone": "cold" is not a number'),
        (limit('"sum(orders) <= credit_line"'), "must be the same for all its items"),
        (limit('"quantity / (demand - 1500) <= 5"'), "The limit x (A) has no finite value"),
        (
            limit("{ rule = 'sum(orders) <= 5', where = \"zone == 'Cold'\" }"),
            "matches no item; 'cold' in the table",
        ),
        (limit("{ rule = 'sum(orders) <= 5', where = 'quantity > 5' }"), "is a decision"),
        (
            limit("{ rule = 'sum(orders) <= 5', were = 'demand > 5' }"),
            'limits.x.were: unknown key. Did you mean "where"?',
        ),
        (limit("{ rule = 'sum(orders) <= 5', by = 'suplier' }"), 'Did you mean "supplier"?'),
        (
            limit("{ rule = 'sum(orders) <= volume', by = 'supplier' }"),
            "differs between rows 2 and 3",
        ),
        (
            limit("{ rule = 'sum(orders) <= 5', by = 'max_age' }"),
            'row 3, column "max_age": is empty',
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_each_error_names_its_place_and_cause(cli, shop, changes, words):
    ran = cli("solve", shop(**changes))
    assert (ran.code, ran.out) == (2, "")
    assert words in ran.err


def test_all_errors_come_at_once(shop):
    text = 'budgit = 1\n[limits]\nx = "sum(quantiy) <= 5"\ny = "orders < 3"\nz = 5'
    folder = shop(text, top="colour = 1", swap=("1500,30", "-5,abc"))
    with pytest.raises(lotwise.InputError) as caught:
        lotwise.load(folder)
    for word in ("colour", "budgit", "quantiy", "limits.y", "limits.z", "-5", "abc"):
        assert sum(word in problem for problem in caught.value.problems) == 1, word
    assert len(caught.value.problems) == 7


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["soltn"], 'Did you mean "soltan"?'),
        (["soltan", "--set", "budget"], "write NAME=VALUE"),
        (["soltan", "--set", "budget=lots"], '--set budget: "lots" is not a number'),
        (["soltan", "--set", "budgit=1"], "--set budgit: nothing uses"),
        (["soltan", "--set", "quantity=1"], "is a decision"),
        (["soltan", "--limit", "sum(orders) <= 5"], "write NAME: RULE"),
        (["soltan", "--drop", "investmnt"], 'Did you mean "investment"?'),
        (["soltan", "--items", "nowhere.csv"], "nowhere.csv"),
        (["soltan", "--out", "a.csv", "--out=b.html"], "--out: give it once"),
        (["soltan", "--out", "plan.pdf"], "must end in"),
        (["budiman", "--set", "decay=fast"], 'needs "exact" or "taylor"'),
        (["guha", "--set", "whole_units=true"], "has no quantity"),
    ],
)
def test_bad_arguments(cli, arguments, words):
    ran = cli("solve", *arguments)
    assert (ran.code, ran.out) == (2, "")
    assert words in ran.err


def test_definitions_cannot_multiply_without_end(shop):
    chain = "".join(f"d{n + 1} = 'd{n} * d{n}'\n" for n in range(60))
    with pytest.raises(lotwise.InputError, match="too long"):
        lotwise.load(shop(f"[derived]\nd0 = 'quantity'\n{chain}[limits]\nx = 'd60 <= 5'"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"text": "[limits]\nx = 'cycle_time <= max_age'"}, "skips 1 item where max_age is empty"),
        (
            {"swap": ("max_age", "Backorder Cst")},
            'column "Backorder Cst" is not used as backorder_cost',
        ),
        (
            {"swap": ("volume", "Quantity"), "text": "[limits]\nx = 'quantity >= 1'"},
            "to be the decision",
        ),
        (
            {"text": "budget = 5\n[limits]\ninvestment = 'sum(quantity) <= 99'"},
            "budget: has no effect",
        ),
    ],
)
def test_what_is_skipped_or_suspect_is_said(cli, shop, changes, words):
    ran = cli("solve", shop(**changes))
    assert ran.code == 0
    assert words in ran.err


def test_a_rate_of_18_gets_a_warning():
    with pytest.warns(lotwise.InputNote, match="If you meant 18%, write 0.18"):
        lotwise.load("soltan", set={"holding_rate": 18})
