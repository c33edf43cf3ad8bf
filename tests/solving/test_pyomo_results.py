"""What a solve leaves in a Pyomo model."""

import pyomo.environ as pyo
import pytest

import lotwise

approx = pytest.approx
ROWS = {
    "at most": lambda m: m.x + m.y <= m.side,
    "at least": lambda m: m.x + 3 * m.y >= m.side + 90,
    "number first": lambda m: m.side >= m.x + m.y,
    "equal": lambda m: m.side == m.x + m.y,
    "one variable": lambda m: 2 * m.x <= m.side,
    "variables on both sides": lambda m: m.x <= m.y + m.side - 25,
    "top of a range": lambda m: (5, m.x + m.y, m.side),
    "foot of a range": lambda m: (m.side + 40, m.x + m.y, 99),
    "slack": lambda m: m.x <= m.side + 90,
}


def two_lots(sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, None)), pyo.Var(bounds=(1, None))
    m.side = pyo.Param(initialize=20, mutable=True)
    m.goal = pyo.Objective(expr=int(sense) * (900 / m.x + m.x + 400 / m.y + m.y), sense=sense)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


def slope(m):
    ends = []
    for side in (20.001, 19.999, 20):
        m.side = side
        ends.append(lotwise.solve(m).objective)
    return (ends[0] - ends[1]) / 0.002


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("row", ROWS)
def test_a_dual_is_the_objectives_slope_in_the_right_side(row, sense):
    m = two_lots(sense)
    m.row = pyo.Constraint(rule=ROWS[row])
    expected = slope(m)
    assert m.dual[m.row] == approx(expected, rel=1e-5, abs=1e-8)
    assert lotwise.solve(m).shadow_price("row") == approx(abs(expected), rel=1e-5, abs=1e-8)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_reduced_cost_is_its_slope_in_the_bound(sense):
    m = two_lots(sense)
    m.x.setub(m.side)
    expected = slope(m)
    assert (m.rc[m.x], m.rc[m.y]) == (approx(expected, rel=1e-5), 0)


def test_the_price_of_an_indexed_range():
    m = two_lots()
    m.row = pyo.Constraint([1, 2], rule=lambda m, i: (5, m.x if i == 1 else m.y, 10))
    solution = lotwise.solve(m)
    assert [solution.shadow_price("row", i) for i in (1, "2")] == approx([8, 3])
    with pytest.raises(lotwise.InputError, match="per group"):
        solution.shadow_price("row")


def test_no_dual_outlives_its_solve_and_an_export_suffix_is_left_alone():
    m = two_lots()
    m.row = pyo.Constraint(expr=m.x <= 10.5)
    lotwise.solve(m)
    m.x.domain = pyo.Integers
    lotwise.solve(m)
    assert (m.x.value, len(m.dual)) == (10, 0)
    m.dual.direction = pyo.Suffix.EXPORT
    m.dual[m.row] = 7
    lotwise.solve(m)
    assert m.dual[m.row] == 7
