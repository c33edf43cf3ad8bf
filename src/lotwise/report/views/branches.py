"""Which side of each `if` a plan takes, in words."""

from collections.abc import Sequence

from lotwise.program.branches import Branch
from lotwise.text import number

MOST_BRANCHES = 4


def branch_sentences(branches: Sequence[Branch]) -> list[str]:
    """Where there are too many, a plan on a boundary comes first, and then a jump."""
    if len(branches) > MOST_BRANCHES:
        branches = sorted(branches, key=lambda one: (not one.on_boundary, one.meet is not False))
    said = list(dict.fromkeys(_side(one) + _boundary(one) + _meeting(one) for one in branches))
    if (more := len(said) - MOST_BRANCHES) > 0:
        said[MOST_BRANCHES:] = [f"--json has {more:,} more like these, under branches."]
    return said


def _side(branch: Branch) -> str:
    rows = f"{branch.rows:,} {'items' if branch.per_item else 'groups'}"
    if branch.rows == 1:
        verb = "holds" if branch.holds else "does not hold"
    elif branch.holds == branch.rows:
        verb = f"holds for all {rows}"
    else:
        verb = f"holds for {f'{branch.holds:,}' if branch.holds else 'none'} of {rows}"
    return f"In {branch.rule}, {branch.test} {verb}."


def _boundary(branch: Branch) -> str:
    which = f" for {branch.on_boundary:,} of them" * (branch.rows > 1)
    return f" The plan lies on the boundary{which}." * bool(branch.on_boundary)


def _meeting(branch: Branch) -> str:
    where = "there" if branch.on_boundary else "where the test turns"
    if branch.meet is None:
        return ""
    if branch.meet:
        return f" The two sides meet {where}."
    by = "up to " * (branch.rows > 1) + number(branch.jump, 4)
    return f" The two sides do not meet: they differ by {by} {where}."
