"""Tables with many rows per item, as the price breaks of `discount_eoq`."""

import pytest

import lotwise

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
ITEMS = "item,demand,unit_cost,family\nA,1300,10,x\nB,0,5,y\nC,600,8,x\n"
HEAD = "item,min_quantity,unit_cost\n"
RATE = "holding_rate = 0.2"


@pytest.fixture
def case(tmp_path):
    def write(breaks, keys="", items=ITEMS, rate=RATE, section="price_breaks"):
        (tmp_path / "items.csv").write_text(items)
        (tmp_path / "breaks.csv").write_text(breaks)
        (tmp_path / "case.toml").write_text(
            f'model = "discount_eoq"\nitems = "items.csv"\n[parameters]\norder_cost = 8\n{rate}\n'
            f'[tables.{section}]\nfile = "breaks.csv"\n{keys}'
        )
        return tmp_path

    return write


def tiers(case):
    """Each item's (from, price), as its Pyomo model has them."""
    m = case.build()
    found = {i: [(0, m.unit_cost[i].value)] for i in m.ITEMS}
    for i, k in m.price_breaks.ROWS:
        found[i].append((m.price_breaks.min_quantity[i, k](), m.price_breaks.unit_cost[i, k]()))
    return found


def test_rows_are_sorted_and_follow_their_items(case):
    loaded = lotwise.load(case(HEAD + "C,50,7\nA,800,8\nB,5,4\nA,400,9\n"))
    assert tiers(loaded) == {"A": [(0, 10), (400, 9), (800, 8)], "C": [(0, 8), (50, 7)]}
    assert tiers(loaded.change(scale={"unit_cost": 2}))["C"] == [(0, 16), (50, 14)]
    assert [path.name for path in loaded.paths].count("breaks.csv") == 1


def test_other_headers_and_another_key(case):
    keys = 'on = { family = "Range" }\ncolumns = { min_quantity = "From", unit_cost = "Price" }'
    loaded = lotwise.load(case("Range,From,Price\nx,100,6\n", keys))
    assert tiers(loaded) == {"A": [(0, 10), (100, 6)], "C": [(0, 8), (100, 6)]}


def test_a_row_from_zero_is_the_list_price(case):
    loaded = lotwise.load(case(HEAD + "A,0,11\nA,400,9\nC,1,8\n"))
    assert tiers(loaded) == {"A": [(0, 11), (400, 9)], "C": [(0, 8)]}
    assert 'breaks.csv, row 2, column "unit_cost": 11 holds from 0' in " ".join(loaded.notes)


def test_the_price_list_can_give_every_list_price(case):
    items = "item,demand\nA,1300\nC,600\n"
    loaded = lotwise.load(case(HEAD + "A,1,11\nA,400,9\nC,0,8\n", items=items))
    assert tiers(loaded) == {"A": [(0, 11), (400, 9)], "C": [(0, 8)]}
    with pytest.raises(lotwise.InputError, match='no column "unit_cost"'):
        lotwise.load(case(HEAD + "A,1,11\nC,20,8\n", items=items))


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ("A,400,9\nc,50,7\n", 'row 3, column "item": no item fits "c". Did you mean "C"? The row'),
        (
            "A,800,9.5\nA,400,9\n",
            'row 2, column "unit_cost": unit_cost rises from 9 to 9.5 for "A"',
        ),
        ("A,400,9\nC,50,8.5\n", 'row 3, column "unit_cost": unit_cost rises from 8 to 8.5 for "C"'),
    ],
)
def test_doubtful_rows_get_a_note(case, rows, note):
    assert note in " ".join(lotwise.load(case(HEAD + rows)).notes)


@pytest.mark.parametrize(
    ("rows", "error"),
    [
        (
            "A,400,9\nC,9,7\nA,400,8\n",
            'row 4, column "min_quantity": 400 stands twice for "A"; see row 2',
        ),
        ("A,400,9\nC,,7\n", 'row 3, column "min_quantity": is empty'),
        ("A,400,9\n,800,8\n", 'row 3, column "item": is empty'),
        ("A,-4,9\n", 'row 2, column "min_quantity": min_quantity must be at least 0'),
        ("A,400,9\nA,500,8\nC,50,ask\n", 'row 4, column "unit_cost": "ask" is not a number'),
        ("A,400,5%\n", 'row 2, column "unit_cost": is a percentage'),
        ("Z,400,9\n", "Nor does any other row match an item"),
    ],
)
def test_bad_rows_are_errors(case, refused, rows, error):
    assert error in refused(case(HEAD + rows))


def test_slips_in_the_case_file(case, refused):
    good = HEAD + "A,400,9\n"
    assert "did you mean [tables.price_breaks]?" in refused(case(good, section="breaks"))
    assert 'columns = { min_quantity = "Header" }' in refused(case("item,From,unit_cost\nA,4,9\n"))
    assert "has no input price" in refused(case(good, 'columns = { price = "unit_cost" }'))
    assert "Or give holding_rate" in refused(case(good, rate=""))
    gaps = "item,demand,unit_cost,holding_cost\nA,1300,10,2\nC,600,8,\n"
    assert "row 3" in refused(case(good, items=gaps, rate=""))
