import pytest

import lotwise

NAMES = [
    "=1+2",
    "<script>alert(1)</script>",
    "[bold]",
    "$x$",
    "007",
    "_hidden",
    "倉庫の品物",
    "a\x1b[31mb\x07",
    "<r>&</r>",
    "_x0041_",
    "'=quoted",
    "mailto:stores",
    '-1,"5"',
    "1e5",
]


@pytest.fixture(scope="session")
def names():
    return NAMES


@pytest.fixture(scope="session")
def awkward():
    """A solution whose items, groups and limits are all named like code or numbers."""
    size = len(NAMES)
    items = {
        "item": NAMES,
        "demand": [100.0 + 37 * i for i in range(size)],
        "unit_cost": [5.0 + i for i in range(size)],
        "zone": [NAMES[i % 4] for i in range(size)],
        "buyer_phone": ["private"] * size,
    }
    case = {
        "title": "</title><script>$y$",
        "model": "multi_item_eoq",
        "items": items,
        "parameters": {"order_cost": 40, "holding_rate": 0.2},
        "limits": {"=<b>": {"rule": "sum(quantity) <= 300", "by": "zone"}},
    }
    return lotwise.solve(case)
