"""Budiman et al.'s runs: the trial-and-error answer to a case and its optimum, and their tables."""

from dataclasses import dataclass

import numpy as np

from lotwise.analysis.paper import Paper, named
from lotwise.case.case import Case
from lotwise.exhibits import Table
from lotwise.runners.budiman.method import (
    Store,
    saint_multipliers,
    trial_multiplier,
)
from lotwise.solving.solution import Solution
from lotwise.text import number

VARIED = ("demand", "holding_cost", "order_cost", "decay_cost", "decay_rate", "backorder_cost")
CHANGES = (-0.5, -0.25, 0.25, 0.5)


@dataclass(frozen=True, eq=False)
class Run:
    """A case, with the trial-and-error method's answer and the optimum."""

    case: Case
    store: Store
    multiplier: float
    cycle_time: np.ndarray
    costs: np.ndarray
    best: Solution

    @classmethod
    def of(cls, paper: Paper, case: Case) -> "Run":
        store = Store.of(case)
        multiplier = trial_multiplier(store)
        T = store.cycle_time(multiplier)
        return cls(case, store, multiplier, T, store.item_costs(T), paper.solve(case))

    @property
    def optimum(self) -> float:
        return optimum_of(self.best)

    @property
    def saint_use(self) -> float:
        return self.store.storage_used(self.store.cycle_time(saint_multipliers(self.store)))


Varied = dict[tuple[str, float], Run]


def vary(paper: Paper, case: Case) -> Varied:
    return {
        (name, change): Run.of(
            paper,
            named(case.change(scale={name: 1 + change}), f"{case.name}, {name} {change:+.0%}"),
        )
        for name in VARIED
        if name in case.columns
        for change in CHANGES
    }


def optimum_of(solution: Solution) -> float:
    return np.nan if solution.objective is None else solution.objective


def multiplier_table(run: Run, title: str) -> Table:
    store, best = run.store, run.best.item_columns
    multipliers = saint_multipliers(store)
    columns = {
        "item": run.case.items,
        "Saint λ": multipliers,
        "Saint T": store.cycle_time(multipliers),
        "trial T": run.cycle_time,
        "optimal T": best["cycle_time"],
    }
    if store.backordered.any():
        columns |= {"K by (22)": store.fill_rate, "optimal K": best["fill_rate"]}
    note = (
        f"Trial and error ends at λ = {number(run.multiplier)}. The limit's shadow price at the "
        f"optimum is {number(run.best.shadow_price('storage'))}."
    )
    return Table(title, columns, note=note)


def variation_table(base: Run, varied: Varied, which: str) -> Table:
    rows = [
        {
            "run": f"{name} {change:+.0%}",
            **{
                f"T {item}": f"{T:.2f}"
                for item, T in zip(run.case.items, run.cycle_time, strict=True)
            },
            "its method": round(run.costs.sum()),
            "optimum": np.round(run.optimum),
            "change": run.optimum / base.optimum - 1,
        }
        for (name, change), run in varied.items()
    ]
    return Table.of_rows(
        f"The runs that the paper describes, {which} backorders",
        rows,
        percent=["change"],
        note="T is by trial and error. The change is that of the optimum.",
    )
