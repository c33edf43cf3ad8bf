import pytest

import lotwise

ITEMS = """item,demand,unit_cost,volume,zone,supplier,credit_line,max_age
A,1500,60,0.5,cold,North,7000,0.05
B,1500,30,1.2,dry,North,7000,
007,2500,80,0.3,cold,South,6000,0.2
"""
HEAD = """model = "multi_item_eoq"
items = "items.csv"
{top}
[parameters]
order_cost = 60
holding_rate = 0.18
"""


@pytest.fixture
def shop(tmp_path):
    """Writes a case folder. The text goes on from inside [parameters]."""

    def write(text="", items=ITEMS, top="", swap=("", "")):
        (tmp_path / "items.csv").write_text(items.replace(*swap), encoding="utf-8")
        (tmp_path / "case.toml").write_text(HEAD.format(top=top) + text, encoding="utf-8")
        return tmp_path

    return write


@pytest.fixture
def folder(tmp_path):
    """Writes a case of `multi_item_eoq` on items.csv. Other files are given as name_csv="..."."""

    def write(case, items, **others):
        for name, text in {"items_csv": items, **others}.items():
            (tmp_path / ".".join(name.rsplit("_", 1))).write_text(text, encoding="utf-8")
        head = 'model = "multi_item_eoq"\nitems = "items.csv"\n'
        (tmp_path / "case.toml").write_text(head + case, encoding="utf-8")
        return tmp_path

    return write


@pytest.fixture
def refused():
    """The text of the error that loading a case gives."""

    def load(*arguments, **keywords):
        with pytest.raises(lotwise.InputError) as caught:
            lotwise.load(*arguments, **keywords)
        return str(caught.value)

    return load
