"""Compiling under a time limit, with a clock that counts its readings."""

import io
import itertools
import logging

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
