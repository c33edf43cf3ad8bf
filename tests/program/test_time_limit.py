"""Compiling under a time limit, with a clock that counts its readings."""

import io
import itertools
import logging
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from support import random_case

import lotwise
from lotwise import clock
from lotwise.program.from_pyomo.general import compile_model
from lotwise.program.from_pyomo.route import compile_case

RULES = {
    "costs": {"trucks": "sum(9 * ceil(quantity / 50))"},
    "limits": {"even": "abs(quantity - mean(quantity)) <= total('trucks')"},
}


@pytest.fixture
def readings(monkeypatch):
    """Each reading of the clock takes one second. Gives the count that some work makes."""
    monkeypatch.setattr(clock, "now", itertools.count().__next__)

    def count(work):
        before = clock.now()
        work()
        return clock.now() - before - 1

    return count


def interrupt(work, seconds):
    with pytest.raises(clock.OutOfTime), clock.limit(seconds):
        work()


def assert_same(program, other):
    assert [term.form for term in program.terms] == [term.form for term in other.terms]
    np.testing.assert_array_equal(program.start, other.start)
    np.testing.assert_array_equal(program.at(program.start).values, other.at(other.start).values)


def chain(size):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=(1, 9), initialize=2)
    m.apart = pyo.Constraint(range(size - 1), rule=lambda m, i: abs(m.x[i] - m.x[i + 1]) >= 1)
    m.cost = pyo.Objective(expr=sum(9 / x + x for x in m.x.values()))
    return m


@pytest.mark.parametrize("route", ["vector", "general"])
@pytest.mark.parametrize("model", ["multi_item_eoq", "discount_eoq"])
def test_a_case_compiles_as_ever_after_an_interruption(readings, caplog, model, route):
    def fresh():
        return lotwise.load(random_case(model, 0) | RULES)

    expected, case = compile_case(fresh(), route).program, fresh()
    total = readings(lambda: compile_case(case, route))
    for seconds in np.linspace(1, total - 1, 12):
        case = fresh()
        interrupt(lambda case=case: compile_case(case, route), seconds)
        assert_same(compile_case(case, route).program, expected)
    assert not [record for record in caplog.records if record.levelno >= logging.ERROR]


def test_an_interruption_leaves_a_pyomo_model_as_it_was(readings):
    def printed():
        m.pprint(ostream=(text := io.StringIO()))
        return text.getvalue()

    m = chain(5)
    before, expected = printed(), compile_model(chain(5)).program
    for seconds in np.linspace(1, readings(lambda: compile_model(chain(5))) - 1, 20):
        interrupt(lambda: compile_model(m), seconds)
        assert printed() == before
    assert_same(compile_model(m).program, expected)


def test_the_clock_is_read_for_each_row_and_each_item(readings):
    assert readings(lambda: compile_model(chain(200))) > 3 * 200
    case = lotwise.load(random_case("storage_eoq", 0, 200) | RULES)
    assert readings(case.build) > 3 * 200


def test_a_plan_can_be_valued_after_the_deadline(readings):
    compiled = compile_case(lotwise.load(random_case("storage_eoq", 0) | RULES))
    x = compiled.program.start.copy()
    x[compiled.variables["quantity"]] = 120
    with clock.limit(0):
        assert compiled.terms["trucks"].at(compiled.settled(x)) == 4 * 9 * 3


OWN_MODEL = """
import pyomo.core as pyo
from lotwise import clock
from lotwise.modelling import Input

INPUTS = (Input("demand", "D", "units per period", above=0),)


def slow(value):
    clock.spent += 1
    return value


def build(data):
    m = data.new_model()
    m.quantity = pyo.Var(m.ITEMS, domain=pyo.PositiveReals)
    m.cost = pyo.Objective(expr=sum(m.demand[i] / m.quantity[i] + m.quantity[i] for i in m.ITEMS))
    {build}
    return m


def extend(m):
    {extend}
"""
LOOPS = [
    "m.each = pyo.Constraint(m.ITEMS, rule=lambda m, i: slow(m.quantity[i]) <= 9)",
    "m.each = pyo.Expression(m.ITEMS, rule=lambda m, i: slow(m.quantity[i]))",
    "m.all = pyo.Constraint(rule=lambda m: sum(slow(m.quantity[i]) for i in m.ITEMS) <= 9)",
]


def own_case(folder, build="pass", extend="pass"):
    (path := folder / "own.py").write_text(OWN_MODEL.format(build=build, extend=extend))
    items = {"item": [f"P{i}" for i in range(30)], "demand": [50.0] * 30, "size": [2.0] * 30}
    given = {"model": str(path), "extend": str(path), "items": items}
    return lotwise.load(given | {"limits": {"room": "size * quantity <= 99"}})


@pytest.mark.parametrize(
    "loop",
    [
        *({place: loop} for place in ("build", "extend") for loop in LOOPS),
        {"build": "[slow(i) for i in data.items]"},
    ],
)
def test_a_loop_of_the_users_stops_at_the_deadline(monkeypatch, tmp_path, caplog, capsys, loop):
    """Here only the user's own code takes time: a second for each item."""
    monkeypatch.setattr(clock, "spent", 0, raising=False)
    monkeypatch.setattr(clock, "now", lambda: clock.spent)
    case = own_case(tmp_path, **loop)
    clock.spent = 0
    interrupt(case.build, 7)
    assert clock.spent == 7
    assert not caplog.records
    assert capsys.readouterr() == ("", "")


def test_pyomo_neither_swallows_nor_logs_an_interruption(readings, tmp_path, caplog):
    case = own_case(tmp_path)
    case.build()
    for seconds in range(1, readings(case.build) + 1):
        interrupt(case.build, seconds)
    assert not caplog.records


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_of_a_model_reads_the_clock_too(readings, copy):
    m = lotwise.load(random_case("storage_eoq", 0)).data().new_model()
    other = copy(m)
    assert list(other.ITEMS) == ["P0", "P1", "P2", "P3"]
    assert other.demand.index_set() is other.ITEMS is not m.ITEMS
    interrupt(lambda: list(other.ITEMS), 2)
