"""A move that is called enough gives a plan, and a proof that none exists is checked apart."""

import numpy as np
import pytest
from support import random_case

import lotwise
from lotwise.program.from_pyomo.route import compile_case
from lotwise.solving.strategies.certificate import refutes

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")


def case(limits, **more):
    items = {"item": ["A", "B"], "demand": [700, 1900], "order_cost": [30, 55]}
    parameters = {"holding_cost": 3, **more}
    return {"model": "multi_item_eoq", "items": items, "parameters": parameters, "limits": limits}


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"pack_size": 35}, {"backorder_cost": 4}])
@pytest.mark.parametrize(
    ("rules", "numbers"),
    [
        ({"a": "sum(orders) <= {}", "b": "sum(quantity) <= {}"}, {"a": 7, "b": 310}),
        ({"a": "quantity >= {}", "b": "sum(quantity) <= {}"}, {"a": 150, "b": 230}),
        ({"a": "sum(orders) <= {}", "b": "sum(quantity^2) <= {}"}, {"a": 7, "b": 0}),
    ],
)
def test_every_enough_move_gives_a_plan_as_printed_and_as_given(rules, numbers, more):
    def solve(**changes):
        values = numbers | changes
        return lotwise.solve(case({k: rule.format(values[k]) for k, rule in rules.items()}, **more))

    found = solve()
    assert found.status == "infeasible" and any(move.enough for move in found.moves)
    for name in {move.name for move in found.moves if move.enough}:
        moves = [move for move in found.moves if move.name == name]
        furthest = max(moves, key=lambda move: abs(move.needed - move.capacity))
        for value in {furthest.needed, furthest.printed}:
            assert solve(**{name: value}).status == "optimal"


def test_a_move_counts_whole_packs():
    found = lotwise.solve(
        case({"moq": "quantity >= 150", "room": "sum(quantity) <= 230"}, pack_size=35)
    )
    assert [move.needed for move in found.moves if move.name == "room"] == [350]


def test_the_certificate_refuses_what_proves_nothing():
    def claim(rules, x, weights):
        program = compile_case(lotwise.load(case(rules))).program
        return refutes(program, np.array(x, dtype=float), np.array([0, *weights], dtype=float))

    roots = np.sqrt([700, 1900])
    edge = {"a": "sum(orders) <= 7", "b": "sum(quantity) <= 310"}
    assert not claim(edge, 100 * roots, [1, 1e-4])  # at these prices the sum dips below 0
    assert claim(edge, 5 * roots, [25, 1])
    assert not claim(edge | {"b": "sum(quantity) <= 701"}, 5 * roots, [25, 1])
    # Far out on a plateau the slope is nothing, though a plan lies behind.
    assert not claim({"a": "sum(exp(-(quantity / 9)^2)) >= 1.5"}, [200, 200], [1])
    # Stationary, but at the worst point of a limit that is not convex.
    assert not claim({"a": "sum((quantity - 50)^2) >= 10"}, [50, 50], [1])


def test_a_small_conflict_takes_few_runs_of_ipopt():
    limits = {"a": "sum(orders) <= 5", "b": "sum(orders) >= 4", "c": "cycle_time <= 3"}
    found = lotwise.solve(random_case("deteriorating_eoq", 0, 5) | {"limits": limits})
    assert (found.status, found.proof) == ("infeasible", "convex")
    assert found.solver["runs"] < 120
