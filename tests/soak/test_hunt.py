"""A few seeds of each kind. `make soak` runs thousands, and replays any one of these."""

import pytest

import lotwise
from soak.kinds import KINDS, draw
from soak.properties import hunt

SEEDS = [(kind, seed) for kind in KINDS for seed in range(1 if kind == "long" else 3)]
ONCE_WRONG = [("conflict", 7), ("conflict", 43), ("twins", 49), ("uncertain", 3), ("runaway", 3)]
# Three seeds meet few of the structures that these kinds draw.
SEEDS += [("declared", seed) for seed in (8, 16, 23, 26, 31, 41, 60, 70, 87, 99, 132)]
SEEDS += [("replaced", seed) for seed in range(3, 8)]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "seed"), SEEDS + ONCE_WRONG)
def test_no_wrong_claim_and_no_failure(kind, seed):
    this = hunt(seed, kind)
    assert not this.found("wrong") + this.found("failed")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lotwise.InputNote")
def test_a_root_of_a_stock_may_stand_under_an_if():
    """Its solve takes the whole time limit, so only its reading is tried here."""
    case = lotwise.load(draw(60192, "declared")[0].as_case())
    assert "interest" in dict(case.lowered.charges)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        pytest.param("forms", 942, id="an equality given twice, not convex"),
        pytest.param("runaway", 1034, id="a pole that backorders must follow to"),
        pytest.param("uncertain", 1182, id="a slack beside terms that cancel"),
    ],
)
def test_cases_that_are_easy_to_get_wrong(kind, seed):
    assert hunt(seed, kind).findings == []
