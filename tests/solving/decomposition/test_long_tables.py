"""What only long tables set off (batches, samples, shared arrays), on short ones."""

from dataclasses import fields

import numpy as np
import pytest
from support import random_case

import lotwise
from lotwise.program.from_pyomo.route import compile_case
from lotwise.program.structure import Structure
from lotwise.program.transforms.presolve import presolve
from lotwise.solving.decomposition.newton import Blocks
from lotwise.solving.decomposition.options import Allowed

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")


@pytest.mark.parametrize("model", ["discount_eoq", "joint_replenishment"])
def test_batches_and_shared_arrays_change_no_answer(model, monkeypatch):
    case = random_case(model, 0, 12)
    expected = lotwise.solve(case)
    monkeypatch.setattr("lotwise.program.transforms.copies.BATCH_ENTRIES", 20)
    monkeypatch.setattr("lotwise.program.evaluate.MIN_SHARED_ENTRIES", 0)
    monkeypatch.setattr("lotwise.program.evaluate.MAX_WORKSPACE_ENTRIES", 0)
    found = lotwise.solve(case)
    assert (found.proof, found.objective) == ("global", approx(expected.objective, rel=1e-9))
    assert found.bound == approx(expected.bound, rel=1e-6)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("limits", [{}, {"few": {"rule": "sum(orders) <= 3000", "penalty": 5}}])
def test_prices_from_a_sample_lead_to_the_same_bound(limits, sparse, monkeypatch):
    case, sampled, original = random_case("discount_eoq", 0, 1100), [], Allowed.sampled_prices
    case["limits"] = case.get("limits", {}) | limits
    expected = lotwise.solve(case)

    def recorded(*arguments):
        sampled.append(original(*arguments))
        return sampled[-1]

    monkeypatch.setattr("lotwise.solving.decomposition.prices.SAMPLE_BLOCKS", 200)
    if sparse:
        monkeypatch.setattr("lotwise.solving.decomposition.options.MAX_DENSE_COLUMNS", 0)
    monkeypatch.setattr(Allowed, "sampled_prices", recorded)
    found = lotwise.solve(case)
    assert sampled[-1] is not None and found.proof == "global"
    assert found.bound <= expected.objective and expected.bound <= found.objective


@pytest.mark.parametrize("rent", ["sum(quantity^3) / 1e5", "sum(3 * max(0, quantity - 60))"])
def test_blocks_that_finish_apart_leave_the_model_of_the_whole(rent):
    case = random_case("multi_item_eoq", 0, 30, mixed=False) | {"costs": {"rent": rent}}
    program = presolve(compile_case(lotwise.load(case)).program).core
    blocks, multipliers = Blocks(Structure.smallest(program)), np.full(program.rows, 0.1)
    multipliers[0] = 1.0
    start = blocks.model(program.at(blocks.inside(program.start)), multipliers)
    before = start.point.x.copy()
    found = blocks._finish_apart(start, np.arange(0, 30, 4), 1e-3, 2)
    expected = blocks.model(found.point, found.multipliers)
    assert np.array_equal(start.point.x, before) and not np.array_equal(found.point.x, before)
    for name in (field.name for field in fields(found) if field.name not in ("point", "factors")):
        assert getattr(found, name) == approx(getattr(expected, name), rel=1e-9, abs=1e-12), name
    for ours, theirs in zip(found.factors, expected.factors, strict=True):
        assert ours == approx(theirs, rel=1e-9)
