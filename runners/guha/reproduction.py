"""Guha and Singh: the closed form, two warehouses against three, and Tables 1 to 3 re-run."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lotwise.analysis.method import Method
from lotwise.analysis.paper import Claim, Comparison, Headline, Paper, PaperReport, Printed, named
from lotwise.case.case import Case
from lotwise.exhibits import Chart, Series, Table, Values
from lotwise.runners.guha.method import System, closed_form
from lotwise.text import listed, number

CLOSED_FORM = Method("Guha's closed form", closed_form)
METHODS = (CLOSED_FORM,)

SIZES = ("two", "three")
VARIED = ("holding_cost", "decay_rate", "shortage_cost")
DEAR_SHORTAGE = 200  # a cost that keeps the paper's assumption A3 < D
MONTHS = 12
SAME = 1e-7  # optima this close, as a share, are one


@dataclass(frozen=True, eq=False)
class Run:
    """A case, with the closed form's answer and the optimum."""

    case: Case
    stock: np.ndarray
    best_stock: np.ndarray
    rerun: Comparison

    @classmethod
    def of(cls, paper: Paper, case: Case) -> "Run":
        plan = closed_form(case)
        best = paper.solve(case).item_columns["stock"]
        return cls(case, plan["stock"], best, paper.compare(case, CLOSED_FORM, plan))

    @property
    def optimum(self) -> float:
        return np.nan if self.rerun.optimum is None else self.rerun.optimum

    @property
    def cost(self) -> float:
        return np.nan if self.rerun.objective is None else self.rerun.objective


Pair = dict[str, Run]  # by SIZES


def reproduce(paper: Paper) -> PaperReport:
    example = paper.printed["example"]
    base = {
        "two": Run.of(paper, paper.case("two_warehouses")),
        "three": Run.of(paper, paper.case()),
    }
    three = base["three"]
    varied = {name: _vary(paper, base, name) for name in VARIED}
    dear_case = three.case.change(set={"shortage_cost": DEAR_SHORTAGE})
    dear = Run.of(paper, named(dear_case, f"{paper.name}, D = {DEAR_SHORTAGE}"))
    locations = Run.of(paper, paper.case("locations"))
    printed = {
        size: paper.compare(run.case, "Printed plan", {"stock": example.numbers(f"{size}_stock")})
        for size, run in base.items()
    }
    findings = [
        _main_finding(base),
        _on_printed_plans(example, printed),
        _on_hessian(three),
        _on_sensitivity(paper, three, varied),
        _on_third_warehouse(varied, dear),
        *_on_inputs(example, three.case),
    ]
    return PaperReport(
        paper,
        Headline(example.text("three_cost"), three.rerun),
        findings,
        [*_example_claims(example, base), *_table_claims(paper, varied)],
        [
            three.rerun,
            printed["three"],
            base["two"].rerun,
            printed["two"],
            dear.rerun,
            locations.rerun,
        ],
        [
            *(
                _stock(run, f"Stock in {size} warehouses", example.numbers(f"{size}_stock"))
                for size, run in base.items()
            ),
            _stock(locations, "Stock at three locations (made-up data)"),
            *(_sensitivity(name, paper.printed[name], varied[name]) for name in VARIED),
            _ratings(paper, three, varied),
        ],
        [_triangle(three, example)],
    )


def _vary(paper: Paper, base: Pair, name: str) -> list[Pair]:
    return [
        {
            size: Run.of(paper, run.case.change(scale={name: 1 + change}))
            for size, run in base.items()
        }
        if change
        else base
        for change in paper.printed[name].numbers("change")
    ]


def _saving(pair: Pair) -> float:
    """What the third warehouse takes off the optimum, with the solver's noise left out."""
    saving = pair["two"].optimum - pair["three"].optimum
    return 0.0 if abs(saving) <= SAME * pair["two"].optimum else saving


def _example_claims(example: Printed, base: Pair) -> Iterator[Claim]:
    for size, run in base.items():
        names = (f"stock in {item}, {size} warehouses" for item in run.case.items)
        yield from example.claims(f"{size}_stock", names, run.stock)
        yield example.claim(f"{size}_cost", f"cost, {size} warehouses", run.cost)
    yield example.claim("saving", "saving by the third", base["two"].cost - base["three"].cost)


def _table_claims(paper: Paper, varied: dict[str, list[Pair]]) -> Iterator[Claim]:
    for name, pairs in varied.items():
        table = paper.printed[name]
        for size in SIZES:
            names = (f"{name} {_change(x)}, {size} warehouses" for x in table.numbers("change"))
            yield from table.claims(size, names, (pair[size].cost for pair in pairs))


def _change(share: float) -> str:
    return f"{share:+.0%}" if share else "as given"


def _main_finding(base: Pair) -> str:
    three, saving = base["three"], _saving(base)
    stores = f"puts {number(round(three.stock.min()))} units in one of them"
    return (
        "The paper's formula for filling three warehouses "
        f"{'is feasible' if three.rerun.feasible else stores}. In the best plan, the third saves "
        f"{number(saving) if saving else 'nothing'}."
    )


def _on_printed_plans(example: Printed, printed: dict[str, Comparison]) -> str:
    two, three = (printed[size].objective or 0.0 for size in SIZES)
    return (
        f"By the paper's own cost, equation (5), the printed plans cost {number(two)} with two "
        f"warehouses and {number(three)} with three, so that three cost "
        f"{'more' if three > two else 'no more'}. "
        f"The paper prints {example.text('two_cost')} and {example.text('three_cost')}."
    )


def _on_hessian(run: Run) -> str:
    r, determinant = (float(values[0]) for values in System.of(run.case).hessian_test())
    figures = f"r = {number(r, 4)} and r·t − s² = {number(determinant, 4)}"
    if min(r, determinant) <= 0:
        return f"The Hessian test (13), (14) fails ({figures}): the closed form is no minimum."
    return (
        f"The Hessian test (13), (14) holds ({figures}). It shows that the closed form is the "
        "minimum where stock may be negative, and does not test the signs."
    )


def _effects(table: Printed, base: Run, pairs: list[Pair]) -> tuple[float, float]:
    """The change in the three-warehouse cost in a table's last row: printed, and of the optimum."""
    costs = dict(zip(table.numbers("change"), table.numbers("three"), strict=True))
    return table.numbers("three")[-1] / costs[0] - 1, pairs[-1]["three"].optimum / base.optimum - 1


def _on_sensitivity(paper: Paper, base: Run, varied: dict[str, list[Pair]]) -> str:
    parts = []
    for name, pairs in varied.items():
        table = paper.printed[name]
        printed, true = _effects(table, base, pairs)
        step = _change(table.numbers("change")[-1])
        parts.append(f"{true:+.1%} for {name} {step} (printed: {printed:+.1%})")
    return f"The optimum changes by {listed(parts)}. Equation (5) puts no price on lost goods."


def _on_third_warehouse(varied: dict[str, list[Pair]], dear: Run) -> str:
    pairs = [pair for rows in varied.values() for pair in rows]
    saves = sum(_saving(pair) > 0 for pair in pairs)
    return (
        f"The third warehouse lowers the optimum in {saves or 'none'} of the {len(pairs)} rows of "
        f"Tables 1 to 3. With a shortage cost of {DEAR_SHORTAGE}, the optimum puts "
        f"{number(round(dear.best_stock[-1]))} units in it, and costs {number(dear.optimum)}."
    )


def _on_inputs(example: Printed, case: Case) -> Iterator[str]:
    monthly = case.columns["lot_size"][0] / MONTHS
    if len(set(demands := example.texts("monthly_demand"))) > 1:
        yield (
            f"The example gives the monthly demand as both {listed(demands)}. Its lot size is a "
            f"year's demand at {number(monthly)}."
        )
    A3, D = case.columns["holding_cost"][-1], case.columns["shortage_cost"][0]
    if A3 >= D:
        yield (
            "The paper assumes that a shortage costs more than holding in the third warehouse "
            f"(A3 < D). Its example has A3 = {number(A3)} and D = {number(D)}."
        )


def _stock(run: Run, title: str, printed: list[float] | None = None) -> Table:
    columns = {"warehouse": run.case.items} | ({"printed": printed} if printed else {})
    return Table(title, columns | {"closed form": run.stock, "optimum": run.best_stock.round(2)})


def _sensitivity(name: str, table: Printed, pairs: list[Pair]) -> Table:
    columns: dict[str, list] = {name: [_change(share) for share in table.numbers("change")]}
    for count, size in enumerate(SIZES, 2):
        columns[f"printed, {count}"] = table.numbers(size)
        columns[f"closed form, {count}"] = [pair[size].cost for pair in pairs]
        columns[f"optimum, {count}"] = [pair[size].optimum for pair in pairs]
    runs = [run for pair in pairs for run in pair.values()]
    outside = sum(not run.rerun.feasible for run in runs)
    return Table(
        f"{table.source} re-run: cost with 2 and with 3 warehouses",
        columns,
        note=f"{outside} of these {len(runs)} closed forms are not feasible." if outside else "",
    )


def _ratings(paper: Paper, base: Run, varied: dict[str, list[Pair]]) -> Table:
    ratings, rows = paper.printed["ratings"], []
    for name, pairs in varied.items():
        table = paper.printed[name]
        printed, true = _effects(table, base, pairs)
        rows.append(
            {
                "input": f"{name} {_change(table.numbers('change')[-1])}",
                "printed rating": ratings.text(name),
                "printed change": printed,
                "change in the optimum": true,
            }
        )
    title = f"{ratings.source}: how much each input matters, with three warehouses"
    return Table.of_rows(title, rows, percent=["printed change", "change in the optimum"])


def _triangle(run: Run, example: Printed) -> Chart:
    Q, (first, second, third) = run.case.columns["lot_size"][0], run.case.items
    points: dict[str, Values] = {
        "closed form (8), (9)": run.stock,
        "optimum": run.best_stock,
        "printed, three warehouses": example.numbers("three_stock"),
        "printed, two warehouses": example.numbers("two_stock"),
    }
    return Chart(
        "The feasible plans and the closed form",
        f"stock in {first} (units)",
        f"stock in {second} (units)",
        [
            Series("feasible plans", [0, Q, 0], [0, 0, Q], "area"),
            *(Series(name, [stock[0]], [stock[1]], "points") for name, stock in points.items()),
        ],
        caption=f"{third} holds the rest of the lot, which is negative beyond the long side. "
        f"The closed form lies {'inside' if run.rerun.feasible else 'outside'} the triangle.",
    )
