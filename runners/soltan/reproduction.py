"""Soltan: the heuristic's tables re-run, beside its two rivals and the optimum."""

from dataclasses import replace

import numpy as np

from lotwise.analysis.method import Method
from lotwise.analysis.paper import Claim, Comparison, Headline, Paper, PaperReport, named
from lotwise.case.case import Case
from lotwise.exhibits import Chart, Series, Table
from lotwise.runners.soltan.method import Search, heuristic, least_quantities, trade_off
from lotwise.runners.soltan.rivals import (
    fixed_cycle,
    parsons,
    staggered_cycle,
    staggered_objective,
)
from lotwise.solving.solution import Solution
from lotwise.text import listed, number

HEURISTIC = Method("Soltan's heuristic", heuristic)
PARSONS = Method("Parsons' factor", parsons)
TOGETHER = Method("fixed cycle, together", fixed_cycle)
STAGGERED = Method(
    "fixed cycle, staggered",
    staggered_cycle,
    assumes="Orders are spread through the cycle, and the limit holds for the peak of the summed "
    "stock instead of the sum of the peaks.",
    objective=staggered_objective,
)
METHODS = (HEURISTIC, PARSONS, TOGETHER, STAGGERED)


def reproduce(paper: Paper) -> PaperReport:
    case, example, table = paper.case(), paper.printed["example"], paper.printed["table_2"]
    best, items = paper.solve(case), case.items.tolist()
    # The paper gives no increment, and the start item that it names may not be the one it used.
    increment = round(table.numbers("Q1")[1] - table.numbers("Q1")[0], 2)
    searches = {item: trade_off(case, item, increment) for item in items}
    cells = {item: _table_claims(paper, case, search) for item, search in searches.items()}
    start = max(items, key=lambda item: [c.verdict for c in cells[item]].count("reproduced"))
    search = searches[start]
    walks = {
        item: paper.compare(
            case, f"heuristic from item {item}", {"quantity": found.quantities(found.best)}
        )
        for item, found in searches.items()
    }
    factor, together, staggered = (paper.compare(case, m) for m in (PARSONS, TOGETHER, STAGGERED))
    alone, quantity = search.quantities(search.tried[0]), search.quantities(search.best)
    prices, names = case.columns["unit_cost"], [f"Q{item}" for item in items]
    claims = [
        *example.claims("alone", [f"{name} by itself, equation (13)" for name in names], alone),
        example.claim("investment", "investment without the limit", prices @ alone),
        *example.claims("least", [f"least {n}, step 3" for n in names], least_quantities(case)),
        *example.claims("quantity", [f"best {name}" for name in names], quantity),
        example.claim("cost", "best cost", search.best.cost),
        *cells[start],
    ]
    slip = _walk_as_printed(case, alone, items.index(start), increment, quantity)
    general = [paper.compare(variant, HEURISTIC) for variant in _variants(paper, case)]
    general = [replace(row, method="heuristic") for row in general]
    findings = [
        _main_finding(walks[start]),
        _start_finding(cells[start], start, example.text("start_item")),
        _parsons_finding(factor, walks[start]),
        f"Equations (10) and (11) print ρ_j where (8) and (9) give ρ_s. Followed as printed, they "
        f"reach Q{start} = {number(quantity[items.index(start)], 4)} with an investment of "
        f"{number(prices @ slip)}, against a budget of {number(case.capacities['budget'])}.",
        f"One cycle for all items costs {number(together.objective)} if orders arrive together. "
        f"Staggered, it costs {number(staggered.objective)}, but that limits the peak of the "
        "summed stock: another problem, so it has no gap.",
        _general_finding(general),
    ]
    plans = {
        "item": items,
        "by itself": alone,
        "heuristic": quantity,
        "optimum": best.item_columns["quantity"],
    }
    return PaperReport(
        paper,
        Headline(example.text("cost"), walks[start]),
        findings,
        claims,
        [
            *walks.values(),
            paper.compare(case, "equation (10) as printed", {"quantity": slip}),
            factor,
            together,
            staggered,
            *general,
        ],
        [Table("Order quantities", plans), _alternatives(search, names, start, increment)],
        _charts(search, best, items.index(start)),
    )


def _table_claims(paper: Paper, case: Case, search: Search) -> list[Claim]:
    """Each row of Table 2, beside the nearest plan that this search tried."""
    table, keys = paper.printed["table_2"], [f"Q{item}" for item in case.items]
    path = np.array([search.quantities(trial) for trial in search.tried])
    claims = []
    for row, printed in enumerate(np.array([table.numbers(key) for key in keys]).T):
        near = int(np.argmin(np.abs(path - printed).sum(axis=1)))
        values = dict(zip(keys, path[near].tolist(), strict=True))
        values["cost"] = search.tried[near].cost
        values["investment"] = float(case.columns["unit_cost"] @ path[near])
        claims += [
            Claim(f"{key}, row {row + 1}", table.source, table.texts(key)[row], value)
            for key, value in values.items()
        ]
    return claims


def _walk_as_printed(
    case: Case, alone: np.ndarray, start: int, increment: float, until: np.ndarray
) -> np.ndarray:
    """Steps 4 to 7 with equation (10) as it is printed, up to the start item's best quantity."""
    prices, others = case.columns["unit_cost"], np.arange(len(alone)) != start
    quantity = np.where(others, alone, least_quantities(case))
    while quantity[start] < until[start] - increment / 2:
        loads = np.where(others, prices * quantity, 0)
        quantity = np.where(
            others, quantity - increment * loads / loads.sum(), quantity + increment
        )
    return quantity


def _variants(paper: Paper, case: Case) -> list[Case]:
    """Made-up changes, for what the paper claims of its heuristic but does not show."""
    curved = {"investment": "sum(unit_cost * quantity ** 0.9) <= 10000"}
    return [
        named(case.change(set={"backorder_cost": 40}), "backorders at 40"),
        named(case.change(limits=curved), "nonlinear limit"),
        paper.case("floor"),
    ]


def _share(gap: float | None) -> str:
    return "no feasible plan" if gap is None else f"{number(100 * max(round(gap, 9), 0), 2)}%"


def _main_finding(rerun: Comparison) -> str:
    outcome = f"comes within {_share(rerun.gap)} of the optimum"
    outcome = outcome if rerun.feasible else "finds no feasible plan"
    return f"The paper's step-by-step search for order quantities that fit a budget {outcome}."


def _start_finding(cells: list[Claim], start: str, stated: str) -> str:
    first = "That heuristic starts by cutting one item's order until the budget is met."
    if any(c.verdict != "reproduced" for c in cells if c.claim.startswith("Q")):
        return f"{first} No start item gives the quantities of Table 2."
    which = "as the text says" if start == stated else f"not the stated item {stated}"
    return f"{first} Table 2 follows from start item {start}, {which}."


def _parsons_finding(factor: Comparison, rerun: Comparison) -> str:
    if factor.gap is not None and factor.gap < 1e-9:
        return (
            "Shrinking all orders by one factor (Parsons' method) gives the optimum here, with no "
            "search, because each item's use of the budget is proportional to its holding cost."
        )
    return f"Parsons' common factor loses {_share(factor.gap)}, the heuristic {_share(rerun.gap)}."


def _general_finding(rows: list[Comparison]) -> str:
    results = listed([f"{_share(row.gap)} ({row.case})" for row in rows])
    return (
        "The paper also claims other objectives, nonlinear limits and several limits. On made-up "
        f"changes to its example, the heuristic's gaps are {results}."
    )


def _alternatives(search: Search, names: list[str], start: str, increment: float) -> Table:
    rows = [
        {"rank": rank, **dict(zip(names, search.quantities(t), strict=True)), "cost": t.cost}
        for rank, t in enumerate(search.alternatives(), 1)
    ]
    note = f"The start item ({start}) and the increment ({increment:g}) are inferred from Table 2."
    return Table.of_rows("The heuristic's nearest alternatives", rows, digits=7, note=note)


def _charts(search: Search, best: Solution, start: int) -> list[Chart]:
    optimum, item = best.item_columns["quantity"][start], best.item_columns["item"][start]
    # The first steps cost many times the optimum, and would flatten the rest.
    path = [t for t in search.tried if not t.excess and t.cost <= 1.05 * search.best.cost]
    steps = [search.quantities(trial)[start] for trial in path]
    chart = Chart(
        "The heuristic's path beside the optimum",
        f"Order quantity of item {item} (units)",
        "Cost ($ per year)",
        [
            Series("steps of the heuristic", steps, [trial.cost for trial in path], "path"),
            Series("optimum", [optimum], [best.objective], "points"),
        ],
        caption="Each step spends the whole budget. Those within 5% of the best cost are shown.",
    )
    return [chart]
