"""Each rewrite against the program that it came from, at random points."""

import numpy as np
import pytest
from support import random_case

import lotwise
from lotwise.program.from_pyomo.route import compile_case
from lotwise.program.structure import Structure
from lotwise.program.transforms.copies import Copier
from lotwise.program.transforms.elastic import least_violation
from lotwise.program.transforms.fixing import fixing
from lotwise.program.transforms.presolve import presolve
from lotwise.program.transforms.pricing import priced

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
MODELS = pytest.mark.parametrize(
    "model", ["deteriorating_eoq", "display_pricing", "discount_eoq", "joint_replenishment"]
)


def program_of(model, **changes):
    program = compile_case(lotwise.load(random_case(model, 0, 4) | changes)).program
    return program, program.typical * np.random.default_rng(0).uniform(0.5, 2, program.size)


@MODELS
@pytest.mark.parametrize("seed", range(3))
def test_fixing_keeps_every_rows_value(model, seed):
    program, x = program_of(model)
    random = np.random.default_rng(seed)
    held = random.uniform(size=program.size) < 0.5
    x = np.where(held & (program.upper == 1), random.integers(2, size=program.size), x)
    fixed = fixing(program, held, x, throughout=bool(seed))
    assert fixed.program.at(x[fixed.cols]).values == approx(program.at(x).values, rel=1e-11)
    assert np.array_equal(fixed.point(x[fixed.cols], x), x)


@MODELS
def test_pricing_gives_the_lagrangian(model):
    program, x = program_of(model, limits={"few": "sum(orders) <= 30"})
    structure, weights = Structure.smallest(program), np.linspace(1, 2, program.rows)
    values, found = program.at(x).values, priced(structure, weights).program.at(x).values
    assert found[0] == approx((weights * values)[~structure.is_own].sum(), rel=1e-12)
    assert found[1:] == approx(values[structure.own], rel=1e-12)


def test_two_copies_of_each_block_use_twice_as_much():
    program, x = program_of("deteriorating_eoq")
    structure = Structure.smallest(program)
    twice = Copier(structure).copies(np.repeat(np.arange(structure.count), 2))
    uses = (twice.program.at(x[twice.cols]).values - twice.program.offset)[:2]
    assert uses == approx(2 * (program.at(x).values - program.offset)[[0, *structure.shared]])


def test_an_elastic_equality_gives_way_on_both_sides():
    program, x = program_of("storage_eoq", limits={"load": "sum(quantity) == 100"})
    elastic = least_violation(program, program.equal, np.full(program.rows, 10.0))
    values = elastic.program.at(np.append(x, 1.5)).values
    excess = x.sum() - 100
    assert sorted(values[program.equal[elastic.rows]]) == approx([-excess - 5, excess - 5])


@pytest.mark.parametrize(
    ("rule", "end", "value"),
    [
        ("exp(-(quantity / 50)^2) >= 0.5", "upper", 50 * np.log(2) ** 0.5),
        ("log(quantity) >= 3", "lower", np.exp(3)),
        ("100 / quantity <= 4", "lower", 25),
    ],
)
def test_a_monotone_rule_on_one_variable_is_a_bound(rule, end, value):
    core = presolve(program_of("storage_eoq", limits={"x": rule})[0]).core
    assert (core.rows, list(getattr(core, end))) == (2, approx([value] * 4, rel=1e-14))
