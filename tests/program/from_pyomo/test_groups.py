"""The vector route on groups, text inputs and many rows per item, against the general route."""

import logging

import numpy as np
import pytest
from support import random_case

import lotwise
from lotwise.modelling.modelfile import ModelFile
from lotwise.program.from_pyomo.route import compile_case

OWN = """
import pyomo.core as pyo
from lotwise.modelling import Input, start_at
INPUTS = (
    Input("demand"),
    Input("extra", optional=True),
    Input("zone", text=True),
    Input("vendor", text=True, groups="VENDORS"),
    Input("fee", same_within="vendor"),
)
ITEMWISE = True
def build(data):
    m = data.new_model()
    of = data.groups("vendor")
    m.q = pyo.Var(m.ITEMS, bounds=lambda m, i: (1, m.demand[i]))
    m.t = pyo.Var(m.VENDORS, bounds=lambda m, g: (0, m.fee[of[g][0]]))
    m.mode = pyo.Var(m.VENDORS, [1, 2], domain=pyo.Binary)
    def weight(i):
        return (3 if data.group("zone", i) == "rare" else 1) * (m.extra[i] if data.has("extra", i) else 1)
    m.load_of = pyo.Expression(m.VENDORS, rule=lambda m, g: 2 + sum(weight(i) * m.q[i] for i in of[g]))
    m.cost = pyo.Objective(expr=7 + sum(m.demand[i] / m.q[i] for i in m.ITEMS) + sum(TERM for g in m.VENDORS))
    m.truck = pyo.Constraint(m.VENDORS, [1, 2], rule=lambda m, g, k: sum(m.q[i] for i in of[g]) <= k * m.t[g] + m.mode[g, k] + 5)
    start_at(m.t, lambda m, g: m.fee[of[g][0]] / 2)
    return m
"""  # noqa: E501


def own_case(tmp_path, term):
    (tmp_path / "own.py").write_text(OWN.replace("TERM", term))
    random, size = np.random.default_rng(0), 40
    vendor = random.integers(1, 7, size)
    items = {
        "item": [str(i) for i in range(1, size + 1)],  # some are a vendor's name too
        "demand": random.uniform(50, 90, size),
        "extra": np.where(random.uniform(size=size) < 0.5, 2.0, np.nan),
        "zone": ["rare" if i == 17 else "usual" for i in range(size)],
        "vendor": [str(number) for number in vendor],
        "fee": 10.0 + vendor,
    }
    return lotwise.load({"model": str(tmp_path / "own.py"), "items": items})


def assert_routes_agree(case):
    found = []
    for route in ("vector", "general"):
        compiled = compile_case(case, route)
        program, x = compiled.program, np.ones(compiled.program.size)
        for name, index in compiled.variables.items():
            x[index] = np.random.default_rng(len(name)).uniform(0.5, 2, len(index))
        values = program.at(program.complete(x)).values
        facts = {name: column.at(x) for name, column in (compiled.terms | compiled.results).items()}
        facts |= {f"rows of {limit.name}": values[limit.rows] for limit in compiled.limits}
        for key in ("owner", "lower", "upper", "step", "start"):
            facts |= {(key, n): getattr(program, key)[j] for n, j in compiled.variables.items()}
        labels = {limit.name: limit.labels.tolist() for limit in compiled.limits}
        found.append((compiled.route, labels, {"objective": values[0], **facts}))
    (fast, labels, ours), (general, same_labels, theirs) = found
    assert (fast, general, labels) == ("vector", "general", same_labels)
    assert ours.keys() == theirs.keys()
    for key, value in ours.items():
        if key not in (("start", "q"), ("start", "mode")):  # the file gives these none
            assert value == pytest.approx(theirs[key], rel=1e-10), key


def warehouses(sizes):
    random = np.random.default_rng(1)
    location = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    case = random_case("multi_warehouse", 0, len(location))
    case["items"]["location"] = [f"P{number}" for number in location]
    case["items"]["capacity"] = np.where(random.uniform(size=len(location)) < 0.3, 900.0, np.nan)
    case["limits"] = {"each": "stock <= 2 * stock['P3']", "all": "sum(decay_rate * stock) <= 9"}
    return lotwise.load(case)


def test_locations_of_any_size_in_any_order():
    assert_routes_agree(warehouses([1, 2, 3, 3, 3, 2, 2, 3, 16, 16]))


@pytest.mark.parametrize("discount", ["all_units", "incremental"])
def test_price_breaks(discount):
    case = random_case("discount_eoq", 0, 12) | {"options": {"discount": discount}}
    breaks = case["tables"]["price_breaks"]["file"]
    for step in range(15):  # so many that their sum is a wide one
        for column, cell in zip(breaks.values(), ("P0", 5000 + step, 4 - step / 9), strict=True):
            column.append(cell)
    assert_routes_agree(lotwise.load(case | {"limits": {"lot": "lot_value * orders <= 1e5"}}))


@pytest.mark.parametrize("multiples", ["whole", "powers_of_two"])
def test_suppliers(multiples):
    case = random_case("joint_replenishment", 0, 17) | {"options": {"multiples": multiples}}
    case["limits"] = {"truck": {"rule": "sum(quantity) <= 500", "by": "supplier"}}
    assert_routes_agree(lotwise.load(case))


def test_a_users_own_groups(tmp_path):
    case = own_case(tmp_path, "m.fee[of[g][0]] / m.t[g] + m.load_of[g] ** 2")
    assert_routes_agree(case)
    compiled = compile_case(case, "general")
    assert set(compiled.program.owner[compiled.variables["t"]]) == {-1}


@pytest.mark.parametrize(
    "term",
    ["sum(m.q[i] for i in of[g]) ** 2", "len(of[g]) * m.t[g]", "m.q[of[g][0]]", "m.t[g] + 1"],
)
def test_maths_that_one_item_cannot_show_is_declined_with_the_reason(tmp_path, term):
    with pytest.raises(lotwise.InputError, match="the routes differ on a sample, in the term cost"):
        compile_case(own_case(tmp_path, term), "vector")


@pytest.mark.parametrize("model", ["multi_warehouse", "discount_eoq", "joint_replenishment"])
def test_pyomo_sees_only_a_few_items_of_a_long_table(model, monkeypatch, caplog):
    case = random_case(model, 0, 3000)
    if model == "multi_warehouse":
        case["items"]["location"] = [f"L{i // 3}" for i in range(3000)]
    case, seen, build = lotwise.load(case), [], ModelFile.build
    monkeypatch.setattr(ModelFile, "build", lambda f, d: seen.extend(d.items) or build(f, d))
    with caplog.at_level(logging.INFO, "lotwise"):
        assert compile_case(case).route == "vector"
    assert 0 < len(seen) < 40
    assert (
        "Route: vector" in caplog.text and "build: " in caplog.text and "compile: " in caplog.text
    )


def test_the_log_says_why_the_vector_route_was_declined(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "lotwise"):
        compile_case(own_case(tmp_path, "m.t[g]"))
    assert "Route: general, since it is quick for a model file of your own" in caplog.text
