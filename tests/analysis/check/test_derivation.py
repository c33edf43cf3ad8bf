"""Totals, prices, symbols and files in formulas, and how badly a formula fails."""

import math

import numpy as np
import pytest

import lotwise
from lotwise.analysis.check.formula.factor import name_of
from lotwise.modelling.modelfile import load_model, shipped_models

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")

ITEMS = {
    "item": ["kettle", "lamp", "radio"],
    "demand": [1500, 900, 2500],
    "unit_cost": [60, 30, 80],
    "order_cost": [50, 70, 40],
}
PRICE = "max(0, i/2*((sum(C*sqrt(2*O*D/h))/R)^2 - 1))"
DERIVATION = f"""\
# Order quantities under a budget
λ := shadow('investment')
Q0 := sqrt(2*O*D/h)  # without it

Q* = sqrt(2*O*D/(h + 2*λ*C))
   = Q0 / sqrt(1 + λ/i)
λ = {PRICE}
total('cost') = sum(O*D/Q
                    + h*Q/2)
total('ordering') = total('holding') + λ*R
"""


def shop(budget=None, columns=(), **more):
    parameters = {"holding_rate": 0.2} | ({"budget": budget} if budget else {})
    items = ITEMS | dict(columns)
    return {"model": "multi_item_eoq", "items": items, "parameters": parameters, **more}


def judge(case, formula, variations=4, **more):
    return lotwise.check(case, formula=formula, variations=variations, **more)


def verdicts(case, *formulas, **more):
    return [grade.verdict for grade in judge(case, formulas, **more).grades]


def words(ran):
    return " ".join(ran.out.split())


def test_totals_and_prices_on_either_side():
    right = [
        f"shadow('investment') = {PRICE}",
        f"{PRICE} = shadow('investment')",
        "total('cost') = (i + shadow('investment')) * sum(C*Q)",
        "Q = 2*total('holding')/i * sqrt(O*D/C)/sum(sqrt(O*D*C))",
        "shadow('investment') = (O*D/Q^2 - h/2)/C",
        "-O*D/Q^2 + h/2 + shadow('investment')*C = 0",
        "shadow('investment') * (R - sum(C*Q)) = 0",
        "D = Q/T",
    ]
    wrong = [
        f"shadow('investment') = 1.0001*{PRICE}",
        "total('cost') = sum(sqrt(2*O*D*h))",
        "total('holding') = total('ordering')",
        "-O*D/Q^2 + h/2 + 1.001*shadow('investment')*C = 0",
        "R = sum(C*Q)",
    ]
    assert verdicts(shop(9000), *right, *wrong) == ["holds"] * 8 + ["fails"] * 5


def test_a_price_that_forgets_the_slack_case_is_lucky():
    found = judge(shop(9000), f"shadow('investment') = {PRICE[7:-1]}")
    example = found.counterexample
    assert found.lucky and (example.item, example.optimal, found.error) == (None, 0, 1)
    assert example.value < 0 and found.loss is None
    assert "right in every trial where investment binds" in lotwise.to_json(found)


def test_a_large_constant_hides_no_wrong_price():
    price = "shadow('storage') = {}*(2*c*k/q^2 - r*a)/v"
    case = lotwise.load("vasileva")
    found = judge(case, [price.format(1), price.format(1.0001)])
    assert [grade.marks[0].wrong for grade in found.grades] == [False, True]


def test_in_a_formula_for_a_price_sums_run_over_the_limits_own_rows():
    columns = {"supplier": list("aab"), "credit": [5000, 5000, 3000]}
    rule = {"rule": "sum(unit_cost*quantity) <= credit"}
    formula = f"shadow('line') = {PRICE.replace('/R', '/credit')}"
    for how in ({"by": "supplier"}, {"where": "supplier == 'a'"}):
        case = shop(columns=columns, limits={"line": rule | how})
        assert verdicts(case, formula, formula.replace("i/2", "i")) == ["holds", "fails"]


def test_a_term_of_a_profit_is_its_own_amount():
    formulas = "total('ordering') = sum(K/T)", "total('profit') = -sum(K/T)"
    case = lotwise.load("goyal", set={"stock_effect": 0}, drop=["display"])
    assert verdicts(case, *formulas, variations=3) == ["holds", "fails"]


def test_a_term_below_zero_keeps_its_sign():
    items = {"demand": [50, 80], "demand_sd": [8, 20], "unit_cost": [3, 4]}
    parameters = {"leftover_cost": -1, "shortage_cost": 7}
    case = {"model": "newsvendor", "items": items, "parameters": parameters}
    formula = "total('leftovers') = {}*sum(leftover_cost*leftover)"
    assert verdicts(case, formula.format(1), formula.format(-1)) == ["holds", "fails"]


def test_a_model_with_whole_decisions():
    items = {"demand": [9000, 100], "order_cost": [50, 40], "holding_cost": [2, 3]}
    case = {"model": "joint_replenishment", "items": items, "parameters": {"delivery_cost": 90}}
    cycle = "T = sqrt(2*(S + sum(s/k))/sum(h*D*k))"
    assert verdicts(case, cycle, "k = 1", variations=3) == ["holds", "fails"]
    with pytest.raises(lotwise.InputError, match="no exact shadow price"):
        judge(case, "T = shadow('investment')")


def test_kinks_steps_and_counts():
    columns = {"top": [100, 110, 90], "zone": ["cold", "dry", "cold"]}
    limits = {"cap": {"rule": "quantity <= top", "where": "zone == 'cold'"}}
    right = [
        "E := sqrt(2*O*D/h)",
        "Q = min(E, top) if zone == 'cold' else E",
        "Q = top if shadow('cap') > 0 else E",
        "Q = (E + top - abs(E - top))/2 if zone != 'dry' else max(E, 0)",
        "total('holding') = count() * mean(h*Q/2)",
        "count(Q < 0.999999*E) = count(zone == 'cold' and top < 0.999999*E)",
        "ceil(Q/top) = 1 if zone == 'cold' else ceil(E/top)",
        "floor(Q/E) = 0 if zone == 'cold' and top < E else 1",
        "max(Q) = max(min(E, top) if zone == 'cold' else E)",
    ]
    found = verdicts(
        shop(columns=columns, limits=limits), *right, "Q = round(Q)", "Q = min(E, top)"
    )
    assert found == ["holds"] * 8 + ["fails"] * 2


def test_an_if_that_guards_an_empty_cell_is_judged():
    case = shop(columns={"kind": list("abb"), "backorder_cost": [40, None, None]})
    formula = "Q = sqrt(2*O*D/h*((h + p)/p if kind == 'a' else {}))"
    assert verdicts(case, formula.format(1), formula.format(2)) == ["holds", "fails"]


@pytest.mark.parametrize("model", shipped_models())
def test_each_symbol_is_one_name(model):
    file = load_model(model)
    symbols = [e.symbol for e in (*file.inputs.values(), *file.results.values()) if e.symbol]
    assert len(set(symbols)) == len(symbols) and all(map(str.isidentifier, symbols))


def test_greek_symbols_may_be_spelt_out():
    formulas = "K = R/(R + h + S*θ)", "K = R/(R + h + S*theta)", "K = R/(R + h)"
    assert verdicts("budiman/backorders", *formulas) == ["holds", "holds", "fails"]


@pytest.mark.parametrize("header", ["s", "P"])
def test_a_column_keeps_the_name_of_a_symbol(header):
    case = shop(columns={header: [2, 2, 2]})
    found = judge(case, f"Q = sqrt({header}*O*D/h)")
    assert found.verdict == "holds" and f'"{header}" is read from the case' in found.notes[0]


def test_a_column_that_is_the_symbols_own_input_varies_with_it():
    items = {"D": [900, 400], "h": [2, 5], "O": [30, 40]}
    columns = {"demand": "D", "holding_cost": "h", "order_cost": "O"}
    case = {"model": "multi_item_eoq", "items": items, "columns": columns}
    found = judge(case, "Q = sqrt(2*O*D/h)")
    assert found.verdict == "holds" and not found.notes


def test_a_definition_may_take_a_symbol_for_another_use():
    assert verdicts(shop(), "C := order_cost", "Q = sqrt(2*C*D/h)") == ["holds"]


def test_a_file_names_the_line_that_goes_wrong(cli, tmp_path):
    path = tmp_path / "steps.txt"
    path.write_text(DERIVATION, encoding="utf-8-sig", newline="\r\n")
    found = judge(shop(9000), path)
    assert [(g.line, g.verdict) for g in found.grades] == [
        (5, "holds"), (6, "fails"), (7, "holds"), (8, "holds"), (10, "holds"),
    ]  # fmt: skip
    assert found.summary["formula"][1] == "Q = Q0 / sqrt(1 + λ/i)"
    assert judge(shop(9000), DERIVATION.replace("λ/i", "2*λ/i")).verdict == "holds"
    ran = cli("check", "soltan", "--formula", path, "--variations", 3, "--out", tmp_path / "a.xlsx")
    assert ran.code == 1 and "Fails: 1 of the 5 formulas is wrong" in ran.out
    assert "Line 6: Q = Q0" in ran.out and max(map(len, ran.out.splitlines())) <= 80


def test_a_report_never_replaces_the_file_of_formulas(cli, tmp_path):
    (path := tmp_path / "steps.csv").write_text("T = Q/D")
    assert cli("check", "soltan", "--formula", path, "--variations", 3, "--out", path).code == 2
    assert path.read_text() == "T = Q/D"


def test_a_files_errors_come_together(cli, tmp_path):
    (path := tmp_path / "steps.txt").write_text("a := 2*demnd\nQ = a\n\nT = sqrt(Q\nH = i*C\n")
    ran = cli("check", "soltan", "--formula", path)
    first, second, third = ran.err.splitlines()
    assert ran.code == 2 and 'steps.txt, line 1: unknown name "demnd"' in first
    assert "line 4: cannot read" in second and 'line 5: unknown name "H"' in third
    assert '"H := ..."' in third


@pytest.mark.parametrize(
    ("factor", "name"),
    [(2**0.5, "√2"), (2, "2"), (0.5, "1/2"), (0.5**0.5, "1/√2"), (-1, "-1"), (1.0001, "1.0001")],
)
def test_a_constant_factor_is_named_and_priced(factor, name):
    (grade,) = judge(shop(), f"Q = sqrt(2*O*D/h)/({factor!r})", 3).grades
    assert (grade.factor, grade.factor_name) == (pytest.approx(factor), name)
    assert grade.error == pytest.approx(abs(1 / factor - 1))
    loss = (factor + 1 / factor) / 2 - 1  # the EOQ's known sensitivity
    assert grade.loss == (pytest.approx(loss, rel=1e-5) if factor > 0 else None)


def test_names_of_factors():
    factors = 365, 1 / 12, 365 / 7, 2 / 3, math.sqrt(2 / 3), math.sqrt(365), math.pi, 1e-3, 1e7
    names = "365", "1/12", "365/7", "2/3", "√(2/3)", "√365", "3.14159", "1/1000", "1e+07"
    assert tuple(map(name_of, factors)) == names


def test_a_factor_is_found_in_a_price_and_not_where_it_varies():
    formulas = f"shadow('investment') = 2*{PRICE}", "Q = sqrt(O*D/h)", "T = Q/D"
    assert [g.factor_name for g in judge(shop(9000), formulas).grades] == ["1/2", None, None]


def test_the_worst_error_and_loss_are_the_worst_of_all_trials():
    """Leaving out the production rate scales Q by √ρ, item by item."""
    case = lotwise.load(shop(columns={"production_rate": [4000, 9000, 6000]}))
    found = judge(case, "Q = sqrt(2*O*D/h)", 8)
    errors, losses = [], []
    for trial in found.tested:
        data = case.change(scale=trial.scale).columns
        root = np.sqrt(1 - data["demand"] / data["production_rate"])
        costs = np.sqrt(2 * data["order_cost"] * data["demand"] * data["holding_cost"]) * root
        errors.append((1 - root).max())
        losses.append(costs @ ((root + 1 / root) / 2 - 1) / costs.sum())
    assert [trial.loss for trial in found.tested] == pytest.approx(losses)
    assert (found.error, found.loss) == pytest.approx((max(errors), max(losses)))
    worst, lost = found.grades[0].worst_error, found.grades[0].worst_loss
    assert found.trials[lost.trial] is found.tested[np.argmax(losses)]
    share = worst.data["demand"] / worst.data["production_rate"]
    assert 1 - math.sqrt(1 - share) == pytest.approx(max(errors))


def test_a_formula_for_one_of_two_decisions_is_priced_with_the_other_at_its_best():
    case = lotwise.load(shop(columns={"backorder_cost": [30, 20, 50]}))
    example = judge(case, "b = 0.5*Q*h/(h + p)", 3).counterexample
    best, data = lotwise.solve(case).items, case.columns
    rise = (data["holding_cost"] + data["backorder_cost"]) * (best.max_backorder / 2) ** 2
    assert example.plan.objective - example.optimum == pytest.approx(
        (rise / 2 / best.quantity).sum()
    )
    example = judge("budiman/backorders", "fill_rate = 0.9*fill_rate", 3).counterexample
    planned = example.plan.items["fill_rate"].tolist()
    assert planned == pytest.approx(0.9 * example.items["optimal_fill_rate"])


def test_a_quantity_of_zero_has_no_loss_to_give():
    assert judge(shop(), ["Q = 0", "T = Q/D"], 3).loss is None


def test_a_near_miss_and_a_gross_one_read_differently(cli):
    def run(constant, *more):
        formula = f"Q = {constant}*sqrt(O*D/h)"
        options = "--drop", "investment", "--variations", 3
        return cli("check", "soltan", "--formula", formula, *options, *more)

    near, gross = run(1.414), run(2)
    assert (near.code, gross.code) == (1, 1)
    assert near.out.startswith("Fails narrowly") and gross.out.startswith("Fails: ")
    assert "off by at most 0.0151%, at no cost to speak of" in words(near)
    assert "off by up to 41.4%. Its plan loses up to 6.07%" in words(gross)
    assert "The optimum is 1/√2 times this on every variation" in words(gross)
    assert "would hold with --tolerance 0.02%" in words(near) and "--tolerance" not in gross.out
    assert [run(1.414, "--tolerance", t).code for t in ("0.02%", 0.0002, "0.015%")] == [0, 0, 1]
    found = run(1.414, "--tolerance", "0.02%", "--json").json
    assert (found["tolerance"], found["counterexample"]) == (pytest.approx(2e-4), None)
    assert found["grades"][0]["worst_error"]["error"] == pytest.approx(1 - 1.414 / 2**0.5)


def test_a_tighter_tolerance_finds_a_smaller_slip():
    formula = "Q = 1.41421*sqrt(O*D/h)"
    assert verdicts(shop(), formula) == ["holds"]
    assert verdicts(shop(), formula, "Q = sqrt(2*O*D/h)", tolerance=1e-6) == ["fails", "holds"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("total('profit') = 1", 'no total "profit". It has cost'),
        ("total('holdng') = 1", 'Did you mean "holding"'),
        ("Q = max()", "needs arguments"),
        ("Q = sqrt(2*OD/h)", r"write O\*D"),
        ("Q = p", r'does not give backorder_cost \("p"\)'),
        ("b = 1", "exists only where items have backorder_cost"),
        ("h = i*C", "both sides are data"),
        ("a := 1", "only definitions"),
        ("demand := 1", "is a name of the case"),
        ("a := 1\na := 2\nQ = a", "defined already"),
        ("2*a := 1", "only a name can be defined"),
        ("= 1", "write NAME = EXPRESSION"),
        ("Q <= 1", "write NAME = EXPRESSION"),
        ("# nothing", "no formula in it"),
        ("steps.txt", "steps.txt: no such file"),
        ([1], "needs text or a path"),
        (["a0 := D", *(f"a{k + 1} := a{k}*a{k}" for k in range(40)), "Q = a40"], "too long"),
    ],
)
def test_bad_formulas_say_why(formula, message):
    with pytest.raises(lotwise.InputError, match=message):
        judge(shop(), formula)


@pytest.mark.parametrize("tolerance", [0, -0.1, 5, "100%", "nan", "tight"])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(lotwise.InputError, match=r"--tolerance .*needs a share"):
        judge(shop(), "T = Q/D", tolerance=tolerance)


def test_a_plan_takes_no_tolerance():
    with pytest.raises(lotwise.InputError, match="--tolerance: this is for --formula"):
        lotwise.check(shop(), {"quantity": [1, 2, 3]}, tolerance=0.1)
