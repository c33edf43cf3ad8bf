"""A made-up paper: every item gets an equal share of the store."""

import numpy as np

from lotwise.analysis.method import DoesNotFitError, Method
from lotwise.analysis.paper import (
    Claim,
    Comparison,
    Headline,
    Paper,
    PaperReport,
    Printed,
    count_verdicts,
    named,
)
from lotwise.analysis.plan import evaluate
from lotwise.case.case import Case
from lotwise.exhibits import Bars, Chart, Series, Table, Values
from lotwise.solving.solution import Solution, relative_gap
from lotwise.text import listed, number


def equal_shares(case: Case) -> dict[str, Values]:
    if "room" not in case.capacities:
        raise DoesNotFitError("it needs the model packed_eoq, with room.")
    count = len(case.items)
    return {"quantity": np.full(count, case.capacities["room"] / count)}


def doubled(case: Case, plan) -> tuple[float, bool]:
    return 2 * evaluate(case, plan).objective, True


METHODS = (
    Method("equal shares", equal_shares),
    Method("dear shares", equal_shares, assumes="All costs double.", objective=doubled),
)


def reproduce(paper: Paper) -> PaperReport:
    case = paper.case()
    best: Solution = paper.solve(case)
    plan = equal_shares(case)
    found = evaluate(case, plan)
    rerun: Comparison = paper.compare(case, METHODS[0])
    half = named(case.change(scale={"demand": 0.5}), "half demand")
    comparisons = [
        rerun,
        paper.compare(case, METHODS[1]),
        paper.compare(half, "the same plan", plan, note="Not planned anew."),
        paper.compare(paper.case("small"), "the same plan", plan),
    ]
    example: Printed = paper.printed["example"]
    table = paper.printed["table"]
    claims = [
        example.claim("cost", "cost of equal shares", found.objective),
        *table.claims("quantity", table.texts("item"), plan["quantity"]),
        Claim("gap", "Section 2", "50%", relative_gap(found.objective, best.objective, best.sense)),
    ]
    counts = [f"{count} {verdict}" for verdict, count in count_verdicts(claims).items()]
    findings = [f"The paper prints {number(example.number('cost'))}: {listed(counts)}."]
    printed, optimal = table.numbers("quantity"), best.item_columns["quantity"]
    tables = [
        Table("Plans", {"item": case.items, "printed": printed}, units={"printed": "units"}),
        Table.of_rows("Gaps", [{"method": "equal shares", "gap": rerun.gap}], percent=["gap"]),
    ]
    pictures = [
        Chart("Plans", "printed", "optimal", [Series("items", printed, optimal, "points")]),
        Bars("Plans", "units", "item", list(case.items), {"optimal": optimal}),
    ]
    headline = Headline(example.text("cost"), rerun, measure="cost")
    return PaperReport(paper, headline, findings, claims, comparisons, tables, pictures)
