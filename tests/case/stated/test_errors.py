"""Bad input to a model stated in formulas names its place and its cause."""

import pytest

import lotwise

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")


def phases(known, *ends):
    return {
        "stock": {
            "I": {"phases": [{**end, "rate": "-theta*I - D"} for end in ends], "known": known}
        }
    }


def cost(formula, **more):
    return {"costs": {"x": formula}, **more}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"known": []}, "stock.I: the stock has no known value"),
        ({"known": ["I(T) = 0", "I(0) = 5"]}, "stock.I: the stock has two known values"),
        ({"known": "I(T) = 0, I(0) = 5"}, "stock.I: the stock has two known values"),
        ({"known": "I(T/2) = 0"}, "stock.I: `known` must be at the start or the end of a phase"),
        (phases("I(T) = 0", {"to": "T"}, {"to": "T/2"}), "stock.I: the phases are out of order"),
        (phases("I(3) = 0", {"to": 3}, {"to": 2}), "stock.I: the phases are out of order"),
        (
            phases("I(T) = 0", {"to": "T"}, {"from": 0, "to": 2}),
            "stock.I: .*out of order, or leave a gap",
        ),
        (cost("x", derived={"x": "y + T", "y": "2*x"}), "derived.x: .*circle: x → y → x"),
        (cost("integral(f, t, 0, T)", derived={"f": "t + f"}), "derived.f: .*circle: f → f"),
        ({"rate": "-theta*I - D - Q", "derived": {"Q": "I(0)"}}, "derived.Q: .*circle"),
        ({"rate": "-theta*I(0) - D"}, "stock.I: in phase 1's rate, .*its own value"),
        (
            {"rate": "-theta*I - D - thta"},
            '^the case, stock.I: unknown name "thta". Did you mean "theta".$',
        ),
        ({"rate": "-theta*min(I, 9) - D"}, "the rate of I has a kink"),
        (
            {"decisions": {"z": {}}, "derived": {"y": "2*z"}},
            "decisions.z: no cost, revenue or limit uses",
        ),
        ({"decisions": {"T": {"from": 3, "to": 2}}}, "decisions.T: its range holds no value"),
        ({"decisions": {"T": {"from": 0, "above": 0}}}, "decisions.T: has both from and above"),
        (
            {"decisions": {"T": {"above": 0, "by": "site"}}},
            'decisions.T: by: unknown column "site"',
        ),
        (cost("z", decisions={"z": {"to": "T"}}), "decisions.z: `to` .* T is a decision"),
        (cost("integral(1/t, t, 0, T)"), "costs.x: the integral over t diverges"),
        (cost("integral(1/(T - t)^2, t, 0, T)"), "costs.x: the integral over t diverges"),
        (cost("integral(1/(t - T/3), t, 0, T)"), "costs.x: the integral over t diverges"),
        (cost("integral(exp(t/9), t, T, inf)"), "costs.x: the integral over t diverges"),
        (cost("integral(exp(-t)/t, t, 0, T)"), "costs.x: an integral diverges"),
        (cost("integral(exp(t)/(t - T/3)^2, t, 0, T)"), "costs.x: an integral diverges"),
        (cost("k*T", derived={"k": "integral(1/u, u, 0, 1)"}), "derived.k: an integral diverges"),
        (cost("integral(" * 6 + "T" + ", t, 0, T)" * 6), "costs.x: .*nested more than 5 deep"),
        (cost("integral(sum(I), t, 0, T)"), "costs.x: a sum over the items cannot hold t"),
        (cost("I(t)"), 'costs.x: "t" has no value here'),
        (cost("d*T"), 'costs.x: unknown name "d". Did you mean "D"'),
        (cost("Q(T)", derived={"Q": "I(0)"}), "costs.x: Q does not depend on t"),
        (cost("diff(U^2, U)", derived={"U": "2*T + 1"}), "costs.x: .*worked out from T"),
        (cost("series(1/T, T, 2)"), "costs.x: the formula has no power series in T"),
        (cost("series(sqrt(T), T, 2)"), "costs.x: the formula has no power series in T"),
        (cost("series(exp(T), T, 99)"), "costs.x: .*n is a whole number from 0 to 8"),
        (cost("integral(T, 0, T)"), r"costs.x: write integral\(f, t, a, b\)"),
        (cost("__import__('os').getcwd()"), "costs.x: only numbers, names"),
        (cost("integral(k, h, 0, T)", derived={"k": "2*h"}), "costs.x: .*k uses the case's own h"),
        (cost("integral(I(0), theta, 0, 1)"), "costs.x: .*I uses the case's own theta"),
        (cost("R*T", derived={"R": "2 + t"}), r"costs.x: R depends on t. .* R\(T\)"),
        (cost("ordering + T"), r"costs.x: .*write total\('ordering'\)"),
        (cost("if(T > 1, 2, 3)"), r"costs.x: .*\(a if test else b\)"),
        (cost("h*[T + 1]"), "costs.x: only round brackets"),
        (cost("sum(j*T, j, 1, 9)"), "costs.x: .*not over an index"),
        (cost("T/(k*T^2)", parameters={"k": 0}), "in its term x, has no finite value"),
        (cost("exp(T)/(k*T + k)", parameters={"k": 0}), "in its term x, has no finite value"),
        ({"parameters": {"A": "2*h"}}, r"parameters.A: .*belongs under \[derived\]"),
        ({"parameters": {"A": "2025-01-31"}}, "parameters.A: .*is not a number"),
        ({"parameters": {"A": "10-20"}}, "parameters.A: .*put it in brackets"),
        (
            {"variants": {"v": {"parametrs": {}}}},
            'variants.v, parametrs: unknown key. Did you mean "parameters"',
        ),
        ({"whole_units": True}, "whole_units: say which figure is the lot"),
    ],
)
def test_a_stated_model(decaying, keys, message):
    with pytest.raises(lotwise.InputError, match=message):
        lotwise.solve(decaying(**keys))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"replace": {"decay_rat": "0.1"}}, 'replace.decay_rat: .*Did you mean "decay_rate"'),
        ({"replace": {"cycle_time": "0.1"}}, "replace.cycle_time: cycle_time is a decision"),
        ({"replace": {"peak_stock": "quantity"}}, "replace: .*circle: .*peak_stock"),
        ({"replace": {"orders": "sum(quantity)"}}, "replace.orders: .*for each item alone"),
        (
            {"derived": {"space": "cycle_time/2"}},
            r'cannot hold a decision.*\[replace\]: space = "cycle_time/2"',
        ),
        ({"costs": {"x": "diff(orders, cycle_time)"}}, "costs.x: .*cannot see into orders"),
        ({"decisions": {"demand": {}}}, "decisions.demand: deteriorating_eoq has demand already"),
    ],
)
def test_a_shipped_model(keys, message):
    parameters = {
        "demand": 10,
        "order_cost": 20,
        "holding_cost": 1,
        "decay_rate": 0.1,
        "decay_cost": 4,
    }
    with pytest.raises(lotwise.InputError, match=message):
        lotwise.solve({"model": "deteriorating_eoq", "parameters": parameters, **keys})


def test_a_greek_key_without_quotes_gets_advice(cli, tmp_path):
    (tmp_path / "case.toml").write_text("[parameters]\nθ = 0.1\n", encoding="utf-8")
    ran = cli("solve", tmp_path)
    assert (ran.code, 'needs quotes: "θ"' in ran.err) == (2, True)
