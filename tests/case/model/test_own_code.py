"""`extend` files, users' model files, and plain Pyomo models."""

import numpy as np
import pyomo.environ as pyo
import pytest
from support import random_case

import lotwise
from lotwise.modelling.modelfile import load_model

approx = pytest.approx
EXTRA = """import pyomo.environ as pyo

def extend(m):
    room = {"A": 0.5, "B": 1.2, "007": 0.3}
    m.floor = pyo.Constraint(expr=sum(room[i] * m.quantity[i] for i in m.ITEMS) <= m.area)
"""


def test_extend_is_reported_like_any_limit(shop):
    folder = shop("budget = 16000\narea = 180", top='extend = "extra.py"')
    (folder / "extra.py").write_text(EXTRA)
    solution = lotwise.solve(folder)
    assert (solution.proof, solution.solver["route"]) == ("convex", "general")
    assert solution.shadow_price("floor") == approx(5.599235)
    assert lotwise.solve(lotwise.load(folder, drop=["floor"])).objective == approx(4891.290141)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("def extend(m):\n    m.quantiy\n", "extra.py, line 2: AttributeError"),
        ("\ndef extend(m)\n", "extra.py, line 2: SyntaxError"),
        ("x = 1\n", "needs a function extend"),
    ],
)
def test_a_broken_script_is_bad_input(cli, shop, source, words):
    folder = shop(top='extend = "extra.py"')
    (folder / "extra.py").write_text(source)
    ran = cli("solve", folder)
    assert ran.code == 2
    assert words in ran.err


def edited_model(folder, old="", new=""):
    source = load_model("storage_eoq").script.source
    assert old in source
    (folder / "mine.py").write_text(source.replace(old, new), encoding="utf-8")
    return random_case("storage_eoq", 0, 1200) | {"model": str(folder / "mine.py")}


def test_a_copied_model_file_takes_the_vector_route_when_large(tmp_path):
    solution = lotwise.solve(edited_model(tmp_path))
    assert solution.solver["route"] == "vector"
    assert solution.objective == approx(
        lotwise.solve(random_case("storage_eoq", 0, 1200)).objective
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "ordering",
    [
        "sum(m.orders[i] for i in m.ITEMS) ** 2 / 50",
        "sum(m.order_cost[i] * m.orders[i] + 5 for i in m.ITEMS)",
        "sum((90 if m.demand[i].value > 2900 else 30) * m.orders[i] for i in m.ITEMS)",
    ],
)
def test_a_model_that_is_not_itemwise_after_all_takes_the_general_route(tmp_path, ordering):
    case = edited_model(tmp_path, "sum(m.order_cost[i] * m.orders[i] for i in m.ITEMS)", ordering)
    solution = lotwise.solve(case)
    assert (solution.status, solution.solver["route"]) == ("optimal", "general")


def test_any_pyomo_model():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(0, None))
    m.gain = pyo.Objective(expr=-((m.x - 3) ** 2) - (m.y - 2) ** 2, sense=pyo.maximize)
    m.both = pyo.Constraint(expr=(-10, m.x + m.y, 3))
    solution = lotwise.solve(m)
    assert (m.x.value, m.y.value, solution.objective, solution.proof) == (
        approx(2),
        approx(1),
        approx(-2),
        "convex",
    )
    assert np.allclose(solution.limits.shadow_price, [0, 2])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("m.x = pyo.Constraint(expr=m.quantity['A'] <= 99)", "already has x, which would be lost"),
        ("m.k = pyo.Var(domain=pyo.RangeSet(0, 100, 25))", "domain of k"),
        ("m.quantity['A'].fix(-50)", "no value"),
    ],
)
def test_what_extend_cannot_do_is_refused(cli, shop, line, words):
    folder = shop("[limits]\nx = 'sum(quantity) <= 250'", top='extend = "extra.py"')
    (folder / "extra.py").write_text(f"import pyomo.environ as pyo\ndef extend(m):\n    {line}\n")
    ran = cli("solve", folder)
    assert (ran.code, words in ran.err) == (2, True)


def extended(shop, *lines, text="", swap=("", "")):
    folder = shop(text, top='extend = "extra.py"', swap=swap)
    body = "".join(f"    {line}\n" for line in lines)
    (folder / "extra.py").write_text(f"import pyomo.environ as pyo\ndef extend(m):\n{body}")
    return folder


def test_the_model_that_extend_returns_is_the_one_solved(shop):
    lines = ("m = m.clone()", "m.cap = pyo.Constraint(expr=m.quantity['A'] <= 80 * m.volume['A'])")
    case = lotwise.load(extended(shop, *lines, "return m"))
    assert lotwise.solve(case).items.quantity[0] == approx(40)
    assert type(case.build()) is pyo.ConcreteModel
    assert lotwise.solve(case.change(drop=["cap"])).items.quantity[0] > 100
    with pytest.raises(lotwise.InputError, match="returns another model"):
        lotwise.solve(extended(shop, "return pyo.ConcreteModel()"))


@pytest.mark.filterwarnings("ignore::lotwise.InputNote")
def test_extend_sees_every_column_and_parameter(shop):
    used = "sum(m.volume[i] * m.quantity[i] for i in m.ITEMS if m.zone[i] == 'cold')"
    line = f"m.cold = pyo.Constraint(expr={used} <= getattr(m, 'room_' + 'cold'))"
    case = lotwise.load(extended(shop, line, text="room_cold = 50"))
    declared = {"cold": {"rule": "sum(volume * quantity) <= 25", "where": "zone == 'cold'"}}
    ours = lotwise.solve(case.change(scale={"volume": 2}))
    assert ours.objective == approx(lotwise.solve(lotwise.load(shop(), limits=declared)).objective)


def test_a_column_neither_takes_a_name_from_extend_nor_stops_it_unread(shop):
    line = "m.volume = pyo.Constraint(expr=m.quantity['A'] <= 40)"
    junk = (",6000,", ",lots,")
    assert lotwise.solve(extended(shop, line, swap=junk)).limits.name.tolist() == ["volume"]
    with pytest.raises(lotwise.InputError, match='row 4, column "credit_line"'):
        lotwise.solve(extended(shop, "m.credit_line", swap=junk))


def test_one_item_needs_no_table():
    case = {"model": "multi_item_eoq", "parameters": {"order_cost": 8, "holding_cost": 4}}
    assert lotwise.solve(lotwise.load(case, set={"demand": 900})).items.quantity[0] == approx(60)
    with pytest.raises(lotwise.InputError, match="for one item give demand under"):
        lotwise.load(case)
