import pytest

ITEMS = {
    "item": ["a", "b", "c"],
    "demand": [1500, 1500, 2500],
    "holding_cost": [10.8, 5.4, 14.4],
    "area": [0.5, 1.2, 0.3],
    "zone": ["cold", "dry", "cold"],
    "supplier": ["Oak", "Oak", "Elm"],
}


@pytest.fixture
def three():
    """A case of three items with these keys. `size` keeps the first few."""

    def case(size=3, columns=None, parameters=None, **keys):
        items = {name: cells[:size] for name, cells in (ITEMS | (columns or {})).items()}
        parameters = {"order_cost": 60} | (parameters or {})
        return {"model": "multi_item_eoq", "items": items, "parameters": parameters, **keys}

    return case


@pytest.fixture(params=["vector", "general"])
def route(request):
    return request.param
