"""Goyal and Pandey: the four steps on the stated and the inferred inputs, beside the optimum."""

from collections.abc import Iterator

import numpy as np

from lotwise.analysis.method import Method
from lotwise.analysis.paper import Comparison, Headline, Paper, PaperReport, count_verdicts, named
from lotwise.case.case import Case
from lotwise.exhibits import Chart, Series, Table
from lotwise.runners.goyal.conditions import (
    AGREES_WITHIN,
    Shelf,
    condition_errors,
    full_shelf_curvature,
)
from lotwise.runners.goyal.method import (
    Point,
    algorithm,
    best_profit_at,
    four_steps,
    step_1,
    step_3,
)
from lotwise.runners.goyal.tables import Rerun, Row, kind_of, rerun
from lotwise.text import listed, number

FOUR_STEPS = Method("Goyal's four steps", algorithm)
METHODS = (FOUR_STEPS,)

LOW_PRICE = 3  # keeps Δ₁ < Δ₂ on Table 2's first inferred row, as that table's title has it
SMALL_SHELF = 120  # too small for step 3's order there, so that step 4 runs


def reproduce(paper: Paper) -> PaperReport:
    table_1, table_2 = paper.printed["table_1"], paper.printed["table_2"]
    stated_1 = rerun(paper, table_1, "")
    inferred_1 = rerun(paper, table_1, "inferred_1", inferred=True)
    stated_2 = rerun(paper, table_2, "example_2", first_step=3)
    inferred_2 = rerun(paper, table_2, "inferred_2", inferred=True, first_step=3)
    reruns = (stated_1, inferred_1, stated_2, inferred_2)

    capped = inferred_2.rows[0].case.change(set={"max_price": LOW_PRICE})
    capped = named(capped, f"{paper.name}/inferred_2, max_price {LOW_PRICE}")
    small = named(
        capped.change(set={"display_capacity": SMALL_SHELF}), f"{capped.name}, B {SMALL_SHELF}"
    )
    as_printed = four_steps(Shelf.of(small), printed_14=True)
    errors = condition_errors(inferred_1.rows[0].shelf)

    firsts = {table: _compare(paper, table) for table in reruns}
    headline = firsts[inferred_1][0]
    findings = [
        _main_finding(inferred_1),
        _on_saddle(inferred_1.rows[0]),
        _on_no_maximum(paper, paper.case(drop=["max_price"])),
        _on_stated(stated_1),
        _on_stated(stated_2),
        *_on_misprints(stated_1, stated_2),
        _on_fit(inferred_1),
        _on_fit(inferred_2),
        _on_conditions(errors, four_steps(Shelf.of(small)), as_printed),
    ]
    return PaperReport(
        paper,
        Headline(table_1.texts("profit")[0], headline, "profit"),
        findings,
        [*stated_1.claims(), *stated_2.claims()],  # each printed number counts once
        [
            *(found for pair in firsts.values() for found in pair),
            paper.compare(capped, FOUR_STEPS),
            paper.compare(small, FOUR_STEPS),
            paper.compare(small, "With (14) as printed", as_printed.plan),
        ],
        [
            *(table.profits() for table in reruns),
            inferred_1.plans(),
            inferred_2.plans(),
            _all_roots(paper, reruns),
            _conditions(errors),
        ],
        [_profit_against_price(table) for table in (inferred_1, stated_1)],
    )


def _compare(paper: Paper, table: Rerun) -> list[Comparison]:
    """A table's first row: the algorithm, and the printed plan."""
    row = table.rows[0]
    method = FOUR_STEPS.name if table.first_step == 1 else "Goyal's steps 3 and 4"
    method += " on inferred inputs" if table.inferred else ""
    return [
        paper.compare(row.case, method, row.point.plan),
        paper.compare(
            row.case, f"{table.printed.source}'s first plan", table.printed_point(0).plan
        ),
    ]


def _main_finding(table: Rerun) -> str:
    rows = table.rows
    saddles = sum(row.kind == "saddle" for row in rows)
    losses = [row.gap for row in rows]
    share = f"all {saddles}" if saddles == len(rows) else f"{saddles} of the {len(rows)}"
    return (
        f"In {share} rows of the main table, profit is level but not at a peak (a saddle). They "
        f"earn {min(losses):.0%} to {max(losses):.0%} less than the best plan found, on inputs "
        f"inferred to fit them and at prices up to {number(rows[0].shelf.L)}."
    )


def _on_saddle(row: Row) -> str:
    point = row.point
    low, high = full_shelf_curvature(row.shelf, point.price, point.end_stock)
    return (
        f"The first row has a price of {number(point.price, 7)}, and ends each cycle with "
        f"{number(point.end_stock)} in stock. The profit's Hessian in those two has the "
        f"eigenvalues {number(low, 2)} and {number(high, 4)} there, so the point is "
        f"{'a' if high < 0 else 'no'} maximum."
    )


def _on_no_maximum(paper: Paper, case: Case) -> str:
    found = paper.solve(case)
    if found.status != "unbounded":
        return f"Without a highest price, Example 1 is {found.status}."
    return (
        "The paper gives no highest price, and without one Example 1 has no maximum: the sales "
        "that the display brings in do not fall with price. Every optimum here rests on an "
        "assumed max_price."
    )


def _counts(table: Rerun) -> str:
    same, close, other = count_verdicts(table.claims()).values()
    return f"{same} reproduced, {close} close, {other} different"


def _on_stated(table: Rerun) -> str:
    row, printed = table.rows[0], table.printed
    return (
        f"{printed.source} on the stated inputs: {_counts(table)}. "
        "Its first plan, printed with a profit of "
        f"{printed.texts('profit')[0]}, earns {number(table.printed_point(0).profit, 4)}. The "
        f"algorithm ends at step {row.point.step} with {number(row.point.profit)}, and the optimum "
        f"is {number(row.optimum)}{': the item is not worth stocking' if row.optimum < 0 else ''}."
    )


def _on_misprints(stated_1: Rerun, stated_2: Rerun) -> Iterator[str]:
    costs: dict[tuple[str, ...], dict[str, None]] = {}
    table = stated_1.printed
    others = zip(*(table.texts(key) for key in table.entries if key != "unit_cost"), strict=True)
    for cells, cost in zip(others, table.texts("unit_cost"), strict=True):
        costs.setdefault(cells, {})[cost] = None
    for same in costs.values():
        if len(same) > 1:
            yield f"{table.source} prints the same row for unit costs of {listed(list(same))}."
    for place, row in enumerate(stated_2.rows):
        price, profit = (stated_2.printed.numbers(key)[place] for key in ("price", "profit"))
        if price < row.shelf.c and profit > 0:
            yield (
                f"{stated_2.printed.source} prints a profit of {number(profit, 7)} at a price of "
                f"{number(price, 7)}, which is below the unit cost of {number(row.shelf.c)}."
            )


def _on_fit(table: Rerun) -> str:
    misses = [f"{number(100 * miss, 2)}% in {name}" for name, miss in table.misses().items()]
    return (
        f"{table.printed.source} on the inferred inputs: {_counts(table)}. The algorithm differs "
        f"from the print by at most {listed(misses)}."
    )


def _on_conditions(errors: dict[str, float], amended: Point, as_printed: Point) -> str:
    printed = {name: error for name, error in errors.items() if "amended" not in name}
    agree = [name for name, error in printed.items() if error <= AGREES_WITHIN]
    text = (
        f"Of the paper's conditions for an optimum, {listed(agree) or 'none'} agree with the "
        "derivatives of its profit (4)."
    )
    if "(14)" not in agree and errors["(14) amended"] <= AGREES_WITHIN:
        text += (
            " So does (14), once its exp(t) is read as exp((θ + β)t), as in (8); step 4 uses that "
            f"reading. On a shelf of {SMALL_SHELF} it gives a price of {number(amended.price)}, "
            f"and {number(as_printed.price)} as printed."
        )
    return text


def _conditions(errors: dict[str, float]) -> Table:
    rows = [
        {"condition": name, "agrees": error <= AGREES_WITHIN, "largest miss": round(error, 8)}
        for name, error in errors.items()
    ]
    return Table.of_rows(
        "The printed conditions against the derivatives of (4)",
        rows,
        percent=["largest miss"],
        note="Over a grid of plans on the first inferred row, as a share of the largest slope.",
    )


def _all_roots(paper: Paper, reruns: tuple[Rerun, ...]) -> Table:
    rows = [
        {
            "inputs": table.label,
            "root of": "(7), (8)" if point.step == 2 else "(11), (12)",
            "P": point.price,
            "Y": point.end_stock,
            "T": point.cycle_time,
            "profit": point.profit,
            "kind": kind_of(paper, row.case, point),
        }
        for table in reruns
        for row in table.rows[:1]
        for point in (*step_1(row.shelf), *step_3(row.shelf))
    ]
    return Table.of_rows("Every root of the conditions, in each table's first row", rows, digits=5)


def _profit_against_price(table: Rerun) -> Chart:
    row, printed = table.rows[0], table.printed_point(0)
    prices = np.linspace(1.25 * row.shelf.c, row.shelf.L, 240)
    points = {
        "printed price and profit": (printed.price, table.printed.numbers("profit")[0]),
        "optimum": (row.best.item_columns["price"][0], row.optimum),
    }
    return Chart(
        f"Profit against price: the first row of {table.label} inputs",
        "price (rupees per unit)",
        "profit (rupees per period)",
        [
            Series("best profit at each price", prices, best_profit_at(row.shelf, prices)),
            *(Series(name, [x], [y], "points") for name, (x, y) in points.items()),
        ],
        caption=f"On these inputs the printed plan earns {number(printed.profit, 4)}, and the "
        f"optimum {number(row.optimum, 4)}. Prices end at the assumed max_price.",
    )
