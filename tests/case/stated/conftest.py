import pytest


@pytest.fixture
def decaying():
    """The EOQ for stock that decays, stated in formulas. Sections given are laid over its own."""

    def case(rate="-theta*I - D", known="I(T) = 0", **sections):
        keys = {
            "parameters": {"A": 100, "h": 2, "D": 500, "theta": 0.1},
            "decisions": {"T": {"above": 0}},
            "stock": {"I": {"phases": [{"from": 0, "to": "T", "rate": rate}], "known": known}},
            "costs": {"ordering": "A/T", "holding": "h*integral(I(t), t, 0, T)/T"},
        }
        for name, entries in sections.items():
            keys[name] = keys[name] | entries if name in keys else entries
        for column in sections.get("items", ()):
            keys["parameters"].pop(column, None)
        return keys

    return case
