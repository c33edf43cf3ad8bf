"""Budiman et al.: Tables 2 to 5 re-run, with both multipliers, beside the optimum."""

from collections.abc import Iterator

import numpy as np

from lotwise.analysis.method import Method
from lotwise.analysis.paper import Claim, Comparison, Headline, Paper, PaperReport, Printed, named
from lotwise.analysis.plan import evaluate
from lotwise.case.case import Case
from lotwise.exhibits import Chart, Series, Table
from lotwise.runners.budiman.method import (
    saint,
    saint_multipliers,
    trial_and_error,
)
from lotwise.runners.budiman.runs import Run, multiplier_table, optimum_of, variation_table, vary
from lotwise.text import listed, number

TRIAL = Method("Budiman's trial-and-error λ", trial_and_error)
SAINT = Method("Budiman's Saint λ", saint)
METHODS = (TRIAL, SAINT)

Tables = list[tuple[Printed, Run]]


def reproduce(paper: Paper) -> PaperReport:
    plain, backorders = (Run.of(paper, paper.case(name)) for name in ("", "backorders"))
    varied = {run: vary(paper, run.case) for run in (plain, backorders)}
    half = {run: varied[run]["demand", -0.5] for run in varied}
    runs = (plain, half[plain], backorders, half[backorders])
    tables = [(paper.printed[f"table_{n}"], run) for n, run in enumerate(runs, 2)]
    readings = _readings(plain.case)
    exact = readings["exact", "printed"]
    printed_plan = _printed_plan(paper.printed["table_2"])

    comparisons = [found for table, run in tables for found in _compare(paper, table, run)]
    decayed = paper.compare(exact, "Table 2, exact decay", printed_plan)
    optima = {key: optimum_of(paper.solve(case)) for key, case in readings.items()}
    findings = [
        _main_finding(plain, optima["taylor", "none"]),
        _on_saint(plain, backorders),
        _on_totals(tables),
        _on_fill_rates(backorders),
        _on_half_demand(paper.printed["conclusion"], half),
        _on_readings(optima, decayed, _cost(plain.case, printed_plan)),
    ]
    return PaperReport(
        paper,
        Headline(f"{_total(tables[0][0]):,.0f}", comparisons[0]),
        findings,
        [*_table_claims(tables), *_conclusion_claims(paper.printed["conclusion"], half)],
        [*comparisons, decayed],
        [
            multiplier_table(plain, "Without backorders: equations (7) and (8)"),
            multiplier_table(backorders, "With backorders: equations (19), (22) and (23)"),
            Table.of_rows(
                "The optimum without backorders, by how decay and storage are modelled",
                [{"decay": d, "storage": s, "optimum": cost} for (d, s), cost in optima.items()],
            ),
            variation_table(plain, varied[plain], "without"),
            variation_table(backorders, varied[backorders], "with"),
        ],
        [_taylor_against_exact(plain.case, exact, printed_plan)],
    )


def _readings(case: Case) -> dict[tuple[str, str], Case]:
    """The same data under each choice of decay and of storage limit."""
    readings = {("taylor", "printed"): case, ("taylor", "none"): case.change(drop=["storage"])}
    for decay, storage in (("exact", "printed"), ("taylor", "peak"), ("exact", "peak")):
        changed = case.change(set={"decay": decay, "storage": storage})
        readings[decay, storage] = named(changed, f"{case.name}, {decay} decay")
    return readings


def _cost(case: Case, plan: dict[str, np.ndarray]) -> float:
    return evaluate(case, plan).objective


def _printed_plan(table: Printed) -> dict[str, np.ndarray]:
    return {key: np.array(table.numbers(key)) for key in table.entries if key != "cost"}


def _total(table: Printed) -> float:
    return sum(table.numbers("cost"))


def _compare(paper: Paper, table: Printed, run: Run) -> list[Comparison]:
    plans = {
        "Trial λ": trial_and_error(run.case),
        "Saint λ": saint(run.case),
        "Printed plan": _printed_plan(table),
    }
    return [
        paper.compare(run.case, f"{name}, {table.source}", plan) for name, plan in plans.items()
    ]


def _table_claims(tables: Tables) -> Iterator[Claim]:
    for table, run in tables:
        rerun = {"cycle_time": run.cycle_time, "fill_rate": run.store.fill_rate, "cost": run.costs}
        for key in table.entries:
            names = (f"{key.replace('_', ' ')} of {item}" for item in run.case.items)
            yield from table.claims(key, names, rerun[key])


def _falls(full: Run, half: Run) -> tuple[float, float]:
    """By what share the mean cycle time and the total cost fall."""
    return (
        1 - half.cycle_time.sum() / full.cycle_time.sum(),
        1 - half.costs.sum() / full.costs.sum(),
    )


def _conclusion_claims(conclusion: Printed, half: dict[Run, Run]) -> Iterator[Claim]:
    for full in half:
        which = "with" if full.store.backordered.any() else "without"
        for key, fall in zip(("cycle_time", "cost"), _falls(full, half[full]), strict=True):
            name = f"fall in {key.replace('_', ' ')} at half demand, {which} backorders"
            yield conclusion.claim(f"{key}_fall", name, fall)


def _main_finding(run: Run, unlimited: float) -> str:
    free = run.store.cycle_time(0.0)
    raises = (run.cycle_time > free).all()
    effect = "raises stock instead of capping it" if raises else "does not raise stock"
    return (
        f"As printed, the storage limit {effect}, at {number(run.optimum / unlimited, 3)} times "
        f"the cost of having no limit. The paper's shortcut needs "
        f"{number(run.saint_use / run.store.A, 3)} times the space allowed (space per unit is "
        "inferred)."
    )


def _on_saint(plain: Run, backorders: Run) -> str:
    T = plain.store.cycle_time(saint_multipliers(plain.store))
    alone = np.allclose(plain.store.f * plain.store.D / T, plain.store.A)
    return (
        f"That shortcut, equation (8), gives the limit's multiplier λ outright. Its cycles are "
        f"{_numbers(T, 3)}{', at which each item fills the store alone' if alone else ''}: they "
        f"use {number(plain.saint_use, 4)} of {number(plain.store.A)}. With backorders, "
        f"(23) uses {number(backorders.saint_use, 4)} of {number(backorders.store.A)}. The tables "
        "are re-run with the paper's other way to λ, trial and error, which gives cycles of "
        f"{_numbers(plain.cycle_time, 3)} for Table 2."
    )


def _on_totals(tables: Tables) -> str:
    below = [
        f"{table.source} ({number(_total(table))} against {number(run.optimum)})"
        for table, run in tables
        if _total(table) < run.optimum and run.best.proof != "local"
    ]
    text = "The paper prints a cost for each item, and they are summed here."
    if below:
        text += f" The sum is below the optimum in {listed(below)}: no feasible plan costs that."
    return text


def _on_fill_rates(run: Run) -> str:
    ours, best = run.store.fill_rate, run.best.item_columns["fill_rate"]
    if np.allclose(ours, best, rtol=1e-6):
        return f"Equation (22) gives the optimal fill rates, {_numbers(best, 4)}."
    return (
        f"Equation (22) gives fill rates of {_numbers(ours, 4)}, and the optimal ones are "
        f"{_numbers(best, 4)}: its term for the cost of decay is not multiplied by demand."
    )


def _on_half_demand(conclusion: Printed, half: dict[Run, Run]) -> str:
    without, with_ = (1 - half[full].optimum / full.optimum for full in half)
    return (
        f"Half the demand lowers the optimal cost by {without:.0%} without backorders and by "
        f"{with_:.0%} with them. The conclusion says about {conclusion.text('cost_fall')}."
    )


def _on_readings(optima: dict[tuple[str, str], float], exact: Comparison, taylor: float) -> str:
    return (
        f"The paper approximates decay by a Taylor series. By that, Table 2's cycles cost "
        f"{number(taylor)}, and with exact decay {number(exact.objective)}. With the limit on peak "
        f"stock, as in a real store, the optimum is {number(optima['taylor', 'peak'])} by the "
        f"series, and {number(optima['exact', 'peak'])} with exact decay."
    )


def _numbers(values: np.ndarray, digits: int) -> str:
    return listed([number(value, digits) for value in values])


def _taylor_against_exact(taylor: Case, exact: Case, printed: dict[str, np.ndarray]) -> Chart:
    shares = np.linspace(0.05, 1.1, 22)
    plans = [{"cycle_time": share * printed["cycle_time"]} for share in shares]
    return Chart(
        "Taylor against exact cost, without backorders",
        "cycle times (% of those in Table 2)",
        "cost (million IDR per day)",
        [
            Series("exact decay", 100 * shares, [_cost(exact, plan) / 1e6 for plan in plans]),
            Series(
                "Taylor form (3)",
                100 * shares,
                [_cost(taylor, plan) / 1e6 for plan in plans],
                "dashed",
            ),
            Series(
                "Table 2's cycles",
                [100, 100],
                [_cost(case, printed) / 1e6 for case in (taylor, exact)],
                "points",
            ),
        ],
        caption="The Taylor form holds while θT is small. At Table 2's cycles, θT is "
        f"{_numbers(taylor.columns['decay_rate'] * printed['cycle_time'], 3)}.",
    )
