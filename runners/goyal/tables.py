"""One of Goyal and Pandey's tables, re-run row by row on one set of inputs."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lotwise.analysis.check import check
from lotwise.analysis.paper import Claim, Paper, Printed, named
from lotwise.case.case import Case
from lotwise.case.locate import data_folder
from lotwise.exhibits import Table
from lotwise.runners.goyal.conditions import Shelf
from lotwise.runners.goyal.method import Point, four_steps
from lotwise.solving.solution import Solution, relative_gap

SYMBOLS = {"stock_effect": "β", "display_capacity": "B", "unit_cost": "c"}
DECISIONS = {"end_stock": "Y", "quantity": "q", "price": "P", "cycle_time": "T"}


@dataclass(frozen=True, eq=False)
class Row:
    inputs: dict[str, float]
    case: Case
    shelf: Shelf
    point: Point
    kind: str
    best: Solution

    @property
    def optimum(self) -> float:
        return np.nan if self.best.objective is None else self.best.objective

    @property
    def gap(self) -> float:
        return relative_gap(self.point.profit, self.optimum, self.best.sense)


@dataclass(frozen=True, eq=False)
class Rerun:
    printed: Printed
    inferred: bool
    first_step: int
    rows: list[Row]

    @property
    def label(self) -> str:
        return f"{self.printed.source}, {'inferred' if self.inferred else 'stated'}"

    @property
    def results(self) -> list[str]:
        return [key for key in self.printed.entries if key not in SYMBOLS]

    def column(self, key: str) -> list[float]:
        return [getattr(row.point, key) for row in self.rows]

    def printed_point(self, place: int) -> Point:
        """A printed P, Y and t, with what they give on these inputs. Table 2 has Y = 0."""
        cells = {key: self.printed.numbers(key)[place] for key in self.results}
        plan = (cells["price"], cells.get("end_stock", 0.0), cells["cycle_time"])
        return Point.at(self.rows[place].shelf, 0, *plan)

    def claims(self) -> Iterator[Claim]:
        table = replace(self.printed, source=f"{self.label} inputs")
        for key in self.results:
            names = (f"{key.replace('_', ' ')}, row {n + 1}" for n in range(len(self.rows)))
            yield from table.claims(key, names, self.column(key))

    def misses(self) -> dict[str, float]:
        """Each result's largest difference from the print, as a share of the printed number."""
        ratios = {
            key: np.divide(self.column(key), self.printed.numbers(key)) for key in self.results
        }
        return {key.replace("_", " "): float(abs(ratio - 1).max()) for key, ratio in ratios.items()}

    def plans(self) -> Table:
        columns: dict[str, list] = {"row": list(range(1, len(self.rows) + 1))}
        for key in self.results:
            if key in DECISIONS:
                columns[f"printed {DECISIONS[key]}"] = self.printed.numbers(key)
                columns[f"re-run {DECISIONS[key]}"] = self.column(key)
        return Table(f"{self.label} inputs: plans", columns)

    def profits(self) -> Table:
        columns = {
            "row": list(range(1, len(self.rows) + 1)),
            **{SYMBOLS[key]: [row.inputs[key] for row in self.rows] for key in self.rows[0].inputs},
            "printed": self.printed.numbers("profit"),
            "re-run": self.column("profit"),
            "step": self.column("step"),
            "kind": [row.kind for row in self.rows],
            "optimum": [row.optimum for row in self.rows],
            "gap": [round(row.gap, 8) for row in self.rows],
        }
        return Table(f"{self.label} inputs: profit", columns, percent=["gap"], digits=5)


def rerun(
    paper: Paper, printed: Printed, name: str, *, inferred: bool = False, first_step: int = 1
) -> Rerun:
    """The case `name` with each row's inputs: the printed ones, or those of `name`_rows.csv."""
    base = paper.case(name)
    settings = _inferred_rows(paper, name) if inferred else _stated_rows(printed)
    done: dict[tuple[float, ...], Row] = {}
    for place, inputs in enumerate(settings, 1):
        if (key := tuple(inputs.values())) not in done:
            case = named(base.change(set=inputs), f"{base.name}, row {place}")
            shelf = Shelf.of(case)
            point = four_steps(shelf, first_step=first_step)
            kind = kind_of(paper, case, point)
            done[key] = Row(inputs, case, shelf, point, kind, paper.solve(case))
    return Rerun(printed, inferred, first_step, [done[tuple(row.values())] for row in settings])


def kind_of(paper: Paper, case: Case, point: Point) -> str:
    """What `lotwise check` finds the point to be."""
    found = check(case, point.plan, optimum=paper.solve(case))
    return "infeasible" if found.violations else str(found.point).replace("_", " ")


def _stated_rows(printed: Printed) -> list[dict[str, float]]:
    names = [key for key in printed.entries if key in SYMBOLS]
    return [
        dict(zip(names, row, strict=True)) for row in zip(*map(printed.numbers, names), strict=True)
    ]


def _inferred_rows(paper: Paper, name: str) -> list[dict[str, float]]:
    lines = (data_folder() / paper.name / f"{name}_rows.csv").read_text("utf-8").splitlines()
    return [{key: float(cell) for key, cell in row.items()} for row in csv.DictReader(lines)]
