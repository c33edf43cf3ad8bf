import json
import random
import re
import shutil
import subprocess

import pyomo.core as pyo
import pytest
from support import pounce

import lotwise
from lotwise.analysis.show.export import as_nl, stages_as_variables
from lotwise.report.output import FORMATS

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
POSITIVE = {"above": 0}


def stock(rate, to="T"):
    return {"I": {"phases": [{"from": 0, "to": to, "rate": rate}], "known": f"I({to}) = 0"}}


PAPER = {
    "title": "Pricing with backlogs",
    "parameters": {"A": 250, "h": 0.5, "alpha": 0.05, "β": 1.5, "delta": 0.2},
    "decisions": {"p": {"from": 0, "below": 50}, "t1": POSITIVE, "T": POSITIVE},
    "derived": {"d": "25 - p/2", "theta": "alpha*β*t^(β-1)", "sold": "d*t1 - I(T)"},
    "stock": {
        "I": {
            "phases": [
                {"from": 0, "to": "t1", "rate": "-theta*I - d"},
                {"to": "T", "rate": "-d*exp(-delta*(T - t))"},
            ],
            "known": "I(t1) = 0",
        }
    },
    "revenues": {"sales": "p*sold/T"},
    "costs": {"ordering": "A/T", "holding": "h*integral(I(t), t, 0, t1)/T"},
    "variants": {"no_decay": {"parameters": {"alpha": 0}}},
}
SEVERAL = {
    "items": {"item": [*"abc"], "D": [100, 200, 300], "supplier": [*"NNS"], "cap": [2, 3, 4]},
    "parameters": {"theta1": 0.1, "A": 30, "h": 2},
    "decisions": {
        "T": POSITIVE | {"by": "supplier"},
        "u": {"from": 0, "to": 1, "shared": True},
        "k": {"from": 1, "to": "cap", "whole": True},
    },
    "derived": {"t_r": "k*T", "rate": "theta1*(1 - u)", "used": "sum(I(0))"},
    "stock": stock("-rate*I - D", "t_r"),
    "limits": {"room": "used <= 500", "north": {"rule": "used <= 300", "where": "supplier == 'N'"}},
    "costs": {
        "deliveries": "A/T",
        "h": "h*integral(I, t, 0, t_r)/t_r",
        "care": "100*u^2",
        "step": "1 if k <= 1 else 2*k^(1/3) if k <= 2 else 3",
    },
}
REPLACED = {
    "model": "deteriorating_eoq",
    "items": {"item": ["a", "b"], "demand": [1000, 500]},
    "parameters": {"order_cost": 120, "holding_cost": 3, "decay_cost": 20, "decay_rate": 0.2},
    "decisions": {"w": {"from": 0}},
    "replace": {
        "θ": "θ*exp(-0.01*w)",
        "average_stock": "1.1*average_stock",
        "peak_stock": "integral(D*exp(θ*t), t, 0, T)",
        "ordering": "O/T + w",
    },
}
CALCULUS = {
    "parameters": {"Theta": 0.1},
    "decisions": {"Q": POSITIVE},
    "derived": {"f": "normal_pdf((x - 100)/20)/20"},
    "costs": {
        "over": "integral(max(Q - x, 0)*f, x, -inf, inf)",
        "under": "4*integral((x - Q)*f(x), x, Q, inf)",
        "slope": "diff(diff(Q^3, Q), Q)",
        "cut": "series(exp(Theta*Q), Theta, 2)",
    },
}
RUNGE_KUTTA = {
    "decisions": {"T": POSITIVE},
    "stock": stock("-0.05*I - 100 - 50*I/(30 + I)"),
    "costs": {"ordering": "40/T", "holding": "0.6*integral(I, t, 0, T)/T"},
}
ODD_NAMES = {
    "title": r"\input{x} 100% $_ Ωμέγα",
    "items": {"item": ["a & b", "}"], "my_group": ["%", "$"]},
    "parameters": {"x_": 1, "a__b": 2, "größe": 3, "Alpha": 4, "ο_中": 5, "e": 6, "c_max": 7},
    "decisions": {"λ_1_2": POSITIVE | {"by": "my_group"}, "end": POSITIVE},
    "costs": {
        r"\end{document} & $": "x_*a__b*größe/λ_1_2 + Alpha^2*ο_中*end['}'] + e*exp(end)",
        "#^~": "c_max*λ_1_2*(end if my_group == '%' else 1/end)",
    },
}
ALL = [PAPER, SEVERAL, REPLACED, CALCULUS, RUNGE_KUTTA, ODD_NAMES]


def lines(case, column="formula"):
    return list(lotwise.show(case).statements[column])


def test_one_item_reads_like_the_paper():
    assert lotwise.show(PAPER).text.partition("\ninputs\n")[0] == (
        """Pricing with backlogs

maximize
  profit: sales − ordering − holding

subject to
  phase 2 of I: t1 ≤ T   (part of the model)

by choosing
  0 ≤ p < 50
  t1 > 0
  T > 0

with the stock
  dI/dt = −theta(t)·I(t) − d   while 0 ≤ t ≤ t1
  dI/dt = −d·exp(−delta·(T − t))   while t1 ≤ t ≤ T
  I(t1) = 0

where
  sales = p·sold/T
  ordering = A/T
  holding = (h·∫{0 to t1} I(t) dt)/T
  d = 25 − p/2
  theta(t) = alpha·β·t^(β − 1)
  sold = d·t1 − I(T)
"""
    )
    assert [row["name"] for row in lotwise.show(PAPER).data] == list(PAPER["parameters"])


def test_a_variant_is_named():
    algebra = lotwise.show(lotwise.load(PAPER, variant="no_decay"))
    assert "variant no_decay" in algebra.text.splitlines()[0]
    assert r"variant no\_decay" in algebra.latex


def test_each_name_has_the_index_that_it_varies_with():
    assert {
        "T[g] > 0",
        "0 ≤ u ≤ 1",
        "1 ≤ k[i] ≤ cap[i], k[i] is a whole number",
        "t_r[i] = k[i]·T[supplier(i)]",
        "rate = theta1·(1 − u)",
        "I[i](t_r[i]) = 0",
        "deliveries = Σ{g∈G1} A/T[g]",
        "total('h') = Σ{i∈N} (h·∫{0 to t_r[i]} I[i](t) dt)/t_r[i]",
        "care = 100·u²",
        "step = Σ{i∈N} (1 if k[i] ≤ 1 else 2·k[i]^(1/3) if k[i] ≤ 2 else 3)",
    } <= set(lines(SEVERAL))


def test_a_derived_sum_is_written_out_where_a_rule_narrows_it():
    assert {"used ≤ 500", "used = Σ{i∈N} I[i](0)", "Σ{i∈N2} I[i](0) ≤ 300"} <= set(lines(SEVERAL))


def test_replacements_show_with_what_they_replace():
    algebra = lotwise.show(REPLACED)
    rows = algebra.statements
    assert set(rows.query("remark == 'replaced by the case'")["formula"]) == {
        "decay_rate[i] = old_decay_rate·exp(−0.01·w[i])",
        "average_stock[i] = 1.1·old_average_stock[i]",
        "peak_stock[i] = ∫{0 to cycle_time[i]} demand[i]·exp(decay_rate[i]·t) dt",
        "ordering = Σ{i∈I} (order_cost/cycle_time[i] + w[i])",
    }
    assert rows["name"].is_unique
    assert {"w", "old_average_stock"} <= set(rows["name"])
    assert {row["name"]: row["value"] for row in algebra.data}["old_decay_rate"] == "0.2"


def test_calculus_stays_as_written():
    assert {
        "over = ∫{−∞ to ∞} max(Q − x, 0)·f(x) dx",
        "under = 4·∫{Q to ∞} (x − Q)·f(x) dx",
        "slope = ∂²(Q^3)/∂Q²",
        "cut = series(exp(Theta·Q), up to Theta²)",
    } <= set(lines(CALCULUS))


def test_integrals_show_in_a_case_of_a_shipped_model():
    case = {key: REPLACED[key] for key in ("model", "items", "parameters")}
    case["derived"] = {"worth": "integral(exp(-0.1*t), t, 0, 1)"}
    case["limits"] = {"cap": "integral(worth*D*t, t, 0, T) <= 90"}
    assert {
        "worth = ∫{0 to 1} exp(−0.1·t) dt",
        "∫{0 to cycle_time[i]} worth·demand[i]·t dt ≤ 90",
    } <= set(lines(case))


def test_what_extend_does_to_a_decision_is_shown(tmp_path):
    (script := tmp_path / "extra.py").write_text(
        "import pyomo.core as pyo\n"
        "def extend(m):\n"
        "    m.k['a'].fix(2)\n"
        "    m.k['b'].setlb(2)\n"
        "    m.more = pyo.Constraint(expr=sum(m.u[i] * m.T[i] for i in m.ITEMS) <= 9)\n"
    )
    found = lines(SEVERAL | {"extend": str(script)})
    assert found[0] == lines(SEVERAL)[0]
    assert {
        "k['a'] = 2",
        "k['b'] ≥ 2, k['b'] ≤ 3, k['b'] is a whole number",
        "Σ{i∈N} u·T[supplier(i)] ≤ 9",
    } <= set(found)


def test_printed_formulas_keep_their_value():
    draw, values = random.Random(1), {"a": 1.3, "b": 0.7, "x": 2.1}

    def formula(depth):
        if not depth:
            return draw.choice(["a", "b", "x", "-a", "-x"])
        text = formula(depth - 1)
        for _ in range(draw.randrange(1, 6)):
            text += draw.choice("+--*/") + formula(draw.randrange(depth))
        return draw.choice(["({})", "-({})", "({})**2"]).format(f"{text} + 0.37")

    typed = {f"c{n}": f"x*{formula(2)}" for n in range(60)}
    case = {"parameters": {"a": 1.3, "b": 0.7}, "decisions": {"x": POSITIVE}, "costs": typed}
    signs = str.maketrans({"·": "*", "−": "-", "²": "**2"})
    printed = dict(line.translate(signs).split(" = ") for line in lines(case) if " = " in line)
    for name, text in typed.items():
        assert eval(printed[name], values) == pytest.approx(eval(text, values)), text


@pytest.mark.parametrize("case", ALL)
def test_nothing_internal_shows_and_lines_fit(case):
    text = lotwise.show(case).text
    assert max(map(len, text.splitlines())) <= 80
    assert not re.search(r"_shared|all items\)\]|ALL_ITEMS|stages|_low|_high|part_\d|item 0", text)
    assert ("paper" in text) == ("model file" in text) == ("model" in case)


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (PAPER, r"\frac{dI}{dt} = \begin{cases} \displaystyle -\theta(t) I(t) - d, & 0 \le t \le"),
        (PAPER, r"-d \cdot e^{-\delta (T - t)}, & t_{1} \le t \le T \end{cases}"),
        (PAPER, r"\frac{h}{T} \int_{0}^{t_{1}} I(t)\,dt"),
        (PAPER, r"\alpha \beta t^{\beta - 1}"),
        (PAPER, r"\frac{p \cdot \textit{sold}}{T}"),
        (SEVERAL, r"t_{r,i} = k_{i} T_{\text{supplier}(i)}"),
        (SEVERAL, r"\theta_{1} (1 - u)"),
        (SEVERAL, r"2 k_{i}^{1/3}, & \text{if }k_{i} \le 2 \\ \displaystyle 3, & \text{otherwise}"),
        (CALCULUS, r"\int_{-\infty}^{\infty} \max(Q - x,\; 0) f(x)\,dx"),
        (CALCULUS, r"\frac{\partial ^{2}}{\partial Q^{2}}(Q^{3})"),
        (CALCULUS, r"e^{\Theta Q}"),
        (ODD_NAMES, r"e \exp("),
    ],
)
def test_latex_is_that_of_a_paper(case, expected):
    assert expected in lotwise.show(case).latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("case", ALL)
def test_latex_compiles(case, tmp_path):
    algebra = lotwise.show(case)
    assert algebra.latex.isascii()
    assert algebra.latex.count(r"\end{document}") == 1
    algebra.export(tmp_path / "x.tex")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "x.tex"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout[-1000:]


def test_reports_keep_their_keys_with_no_sets_and_no_inputs(tmp_path):
    algebra = lotwise.show(RUNGE_KUTTA)
    for suffix in FORMATS:
        lotwise.save(algebra, tmp_path / f"x{suffix}")
    lotwise.save(lotwise.show("soltan"), tmp_path / "shipped.json")
    found, usual = (json.loads((tmp_path / f"{n}.json").read_bytes()) for n in ("x", "shipped"))
    assert found.keys() == usual.keys()
    assert found["statements"][0].keys() == usual["statements"][0].keys()


@pytest.mark.parametrize("as_in_gams", [False, True])
def test_an_outside_solver_finds_the_optimum_of_a_runge_kutta_model(as_in_gams, tmp_path):
    case = lotwise.load(RUNGE_KUTTA)
    model = case.build()
    if as_in_gams:
        stages_as_variables(model)
        assert len(list(model.component_data_objects(pyo.Var))) > 10
    (tmp_path / "x.nl").write_text(as_nl(model))
    log = subprocess.run([pounce(), "x.nl", "-AMPL"], cwd=tmp_path, capture_output=True, text=True)
    objective = re.search(r"Objective\.+:\s+\S+\s+(\S+)", log.stdout)[1]
    assert float(objective) == pytest.approx(lotwise.solve(case).objective, rel=1e-5)


def test_a_gms_file_does_not_write_out_runge_kutta_stages(tmp_path):
    lotwise.show(RUNGE_KUTTA).export(tmp_path / "x.gms")
    assert (tmp_path / "x.gms").stat().st_size < 1_000_000


@pytest.mark.parametrize(
    ("formula", "suffix"),
    [("θ*max(0.5, 1 - w)", "nl"), ("θ*max(0.5, 1 - w)", "gms"), ("0.1 if w >= 2 else θ", "gms")],
)
def test_an_export_says_what_it_cannot_hold(formula, suffix, tmp_path):
    algebra = lotwise.show(REPLACED | {"replace": {"θ": formula}})
    with pytest.raises(lotwise.InputError, match="cannot hold the model: decay_rate has a min"):
        algebra.export(tmp_path / f"x.{suffix}")
