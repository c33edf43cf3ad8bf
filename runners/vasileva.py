"""Vasileva et al.: the closed form (6), and a table of λ that is run down until the stock fits.

The method holds wherever each item costs a/q + b·q and the items share one linear limit:

    q(λ) = √( a / (b − λ·w) ),      with λ ≤ 0 and w the use of the limit per unit

In the paper a = c·k, b = r·a/2 and w = v/2.
"""

import math
from dataclasses import dataclass

import numpy as np

from lotwise.analysis.method import DoesNotFitError, Method
from lotwise.analysis.paper import Claim, Comparison, Headline, Paper, PaperReport
from lotwise.analysis.plan import evaluate
from lotwise.case.case import Case
from lotwise.exhibits import Chart, Series, Table
from lotwise.runners._shared.lots import Lots, lots_of
from lotwise.runners._shared.resource import Resource
from lotwise.text import listed, number

DIGITS = 4  # of λ, as in the paper's −1.284


@dataclass(frozen=True, eq=False)
class ClosedForm:
    a: np.ndarray
    b: np.ndarray
    w: np.ndarray
    capacity: float

    @np.errstate(divide="ignore")
    def quantities(self, multiplier: float) -> np.ndarray:
        """Equation (6), which is equation (2) at λ = 0."""
        return np.sqrt(self.a / (self.b - multiplier * self.w))

    def use(self, multiplier: float) -> float:
        """Expression (7)."""
        return float(self.w[self.w > 0] @ self.quantities(multiplier)[self.w > 0])


def closed_form(case: Case) -> ClosedForm:
    """Read a, b and w off the case's own cost and limit."""
    lots = lots_of(case)
    if (rows := sum(len(limit.rows) for limit in lots.limits)) > 1:
        names = listed([limit.name for limit in lots.limits])
        raise DoesNotFitError(f"It has one λ, for one limit, and this case has {rows:,} ({names}).")
    if len(lots.levels):
        raise DoesNotFitError("Its closed form has no place for backorders.")
    a, b = _cost_coefficients(lots)
    w, capacity = np.zeros_like(a), math.inf
    for limit in lots.limits:
        resource = Resource(lots, limit)
        if not (resource.is_linear and resource.at_most.all()):
            raise DoesNotFitError(f"It needs a limit Σ w·quantity ≤ capacity: {limit.name} is not.")
        w = resource.users * resource.loads(lots.ones) / lots.result("quantity", lots.ones)
        capacity = float(resource.capacity[0])
    if capacity <= 0:
        raise DoesNotFitError("No λ makes the stock fit: the limit leaves no room for any order.")
    if len(lost := np.flatnonzero((a <= 0) | ((b <= 0) & (w <= 0)))):
        raise DoesNotFitError(f'Item "{case.items[lost[0]]}" has an order or holding cost of 0.')
    return ClosedForm(a, b, w, capacity)


@np.errstate(all="ignore")
def _cost_coefficients(lots: Lots) -> tuple[np.ndarray, np.ndarray]:
    """Fit a/q + b·q to each item's slope at two quantities, and confirm it at others."""

    def slope(factor: float) -> np.ndarray:  # q·cost′(q) = b·q − a/q
        return lots.cost_slopes(lots.at(factor * lots.ones))

    holding, ordering = (4 * slope(2) - slope(0.5)) / 7.5, (slope(2) - 4 * slope(0.5)) / 7.5
    fits = all(
        np.all(
            np.abs(slope(f) - holding * f + ordering / f)
            <= 1e-8 * (np.abs(holding) + np.abs(ordering)) * max(f, 1 / f)
        )
        for f in (0.01, 0.3, 1.0, 7.0, 100.0)
    )
    noise = 1e-13 * (np.abs(holding) + np.abs(ordering))
    if lots.joint[0] or not (
        fits and (holding >= -noise).all() and lots.is_proportional("quantity")
    ):
        raise DoesNotFitError("It needs each item's cost to be a/quantity + b·quantity.")
    quantity = lots.result("quantity", lots.ones)
    return (ordering > noise) * ordering * quantity, (holding > noise) * holding / quantity


def tabular_multiplier(form: ClosedForm, step: float | None = None) -> float:
    """The first of λ = 0, −step, −2·step, … at which the stock fits.

    Use falls with each row, so the table is run in coarse steps first and each is then cut in ten.
    Without `step`, λ gets four digits whatever the units.
    """
    if form.use(0) <= form.capacity:
        return 0.0
    # With b = 0 the use is at its highest, and this λ makes even that fit.
    enough = (np.sqrt(form.a * form.w).sum() / form.capacity) ** 2
    if not 0 < enough < 1e300:
        raise DoesNotFitError("The limit is too far from the stock for a table of λ to reach it.")
    unit = step or 1.0
    power, rows = math.ceil(math.log10(enough / unit)), 1
    power = max(power, 0) if step else power
    while (power > 0) if step else (rows < 10 ** (DIGITS - 1) + 1 and power > -300):
        power, rows = power - 1, 10 * rows - 9
        while form.use(-rows * 10.0**power * unit) > form.capacity:
            rows += 1
    return -rows * 10.0**power * unit


def tabular_plan(case: Case) -> dict[str, np.ndarray]:
    form, lots = closed_form(case), lots_of(case)
    quantity = form.quantities(tabular_multiplier(form))
    return lots.plan(quantity / lots.result("quantity", lots.ones))


TABULAR = Method("tabular λ", tabular_plan)
METHODS = (TABULAR,)


def reproduce(paper: Paper) -> PaperReport:
    case, answer, figure = paper.case(), paper.printed["answer"], paper.printed["figure_1"]
    best, form = paper.solve(case), closed_form(case)
    multipliers = figure.numbers("multiplier")
    step = multipliers[0] - multipliers[1]
    found = tabular_multiplier(form, step)
    quantity, space = form.quantities(found), form.use(found)
    rerun = paper.compare(case, TABULAR, {"quantity": quantity})
    # Equation (8) leaves out the ½, so each unit takes twice the space.
    halved = ClosedForm(form.a, form.b, 2 * form.w, form.capacity)
    by_eight = {"quantity": halved.quantities(tabular_multiplier(halved, step))}
    comparisons = [
        rerun,
        paper.compare(case, "printed quantities", {"quantity": answer.numbers("quantity")}),
        paper.compare(case, "no limit, equation (2)", {"quantity": form.quantities(0)}),
        paper.compare(case, "limit (8) as printed", by_eight),
    ]
    evaluation = evaluate(case, {"quantity": quantity})
    lagrangian = evaluation.objective + found * (form.capacity - space)
    cost = answer.claim("cost", "total cost, equation (9)", lagrangian)
    quantities = answer.claims("quantity", [f"q{j + 1}" for j in range(len(quantity))], quantity)
    cells, discussion = _figure_claims(paper, form), paper.printed["discussion"]
    claims = [
        answer.claim("multiplier", "λ", found),
        answer.claim("space", "space used", space),
        cost,
        *quantities,
        *discussion.claims(
            "space",
            [f"space at λ = {text}" for text in discussion.texts("multiplier")],
            map(form.use, discussion.numbers("multiplier")),
        ),
        *cells,
    ]
    price, purchases = best.shadow_price("storage"), evaluation.terms["purchases"]
    findings = [
        _main_finding(quantities, cost),
        f"The paper steps the limit's multiplier λ until the stock fits, and stops at {found:g}. "
        f"The exact λ is {number(-price, 8)}, and the difference costs "
        f"{number(_loss(rerun), 3)} a month.",
        _misprints(cells),
        "Equation (8) leaves out a ½, and so limits whole orders instead of average stock. By it "
        f"the printed plan needs {number(2 * space)} m³ of {number(form.capacity)}, and a plan "
        "that kept to it would cost "
        f"{number(_loss(comparisons[3]))} more than the optimum.",
        f"Purchases are {purchases / evaluation.objective:.1%} of the cost, and no plan changes "
        f"them. The limit itself costs {number(-_loss(comparisons[2]), 4)} a month.",
    ]
    terms = {
        "term": list(best.terms),
        "tabular λ": [evaluation.terms[name] for name in best.terms],
        "optimum": list(best.terms.values()),
    }
    plans = {"item": case.items, "tabular λ": quantity, "optimum": best.item_columns["quantity"]}
    return PaperReport(
        paper,
        Headline(answer.text("cost"), rerun),
        findings,
        claims,
        comparisons,
        [Table("Cost terms", terms), Table("Order quantities", plans, digits=7)],
        [_space_chart(paper, form, -price)],
    )


def _loss(comparison: Comparison) -> float:
    return (comparison.objective or 0.0) - (comparison.optimum or 0.0)


def _figure_claims(paper: Paper, form: ClosedForm) -> list[Claim]:
    """Every cell of Figure 1, row by row."""
    figure = paper.printed["figure_1"]
    columns = [key for key in figure.entries if key != "multiplier"]
    claims = []
    for row, text in enumerate(figure.texts("multiplier")):
        values = {f"q{j}": q for j, q in enumerate(form.quantities(float(text)).tolist(), 1)}
        values["space"] = form.use(float(text))
        claims += [
            Claim(f"{key} at λ = {text}", figure.source, figure.texts(key)[row], values[key])
            for key in columns
        ]
    return claims


def _main_finding(quantities: list[Claim], cost: Claim) -> str:
    same = sum(claim.verdict == "reproduced" for claim in quantities)
    share = "All" if same == len(quantities) else f"{same} of the"
    start = f"{share} {len(quantities)} order quantities reproduce"
    if cost.verdict != "differs" or not cost.recomputed:
        return f"{start}, and the printed cost follows from the paper's equations."
    return (
        f"{start}, but the printed cost is {cost.value / cost.recomputed:.2f} times what the "
        "paper's own equations give."
    )


def _misprints(cells: list[Claim]) -> str:
    wrong, slight = [], 0
    for cell in cells:
        places, value = len(cell.printed.partition(".")[2]), cell.recomputed or 0.0
        if abs(value - cell.value) > 10.0**-places:
            wrong.append(f"{cell.claim} reads {cell.printed} for {value:.{places}f}")
        else:
            slight += cell.verdict != "reproduced"
    rest = f" In {slight} more, only the last digit is rounded the other way." if slight else ""
    if not wrong:
        return f"All {len(cells)} cells of Figure 1 follow from equation (6).{rest}"
    return f"Figure 1 has {len(cells)} cells, and differs in {len(wrong)}: {listed(wrong)}.{rest}"


def _space_chart(paper: Paper, form: ClosedForm, exact: float) -> Chart:
    figure = paper.printed["figure_1"]
    grid = np.linspace(1.25 * exact, 0, 60)
    return Chart(
        "Space against λ",
        "λ (MKD per m³ per month)",
        "Space for the average stock (m³)",
        [
            Series("equations (6) and (7)", grid, [form.use(value) for value in grid]),
            Series("capacity", grid[[0, -1]], [form.capacity] * 2, "dashed"),
            Series("Figure 1", figure.numbers("multiplier"), figure.numbers("space"), "points"),
            Series("optimum", [exact], [form.use(exact)], "points"),
        ],
        caption=f"The stock just fills the store at λ = {number(exact)}.",
    )
