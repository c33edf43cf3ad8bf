"""Models from the literature, each from a case alone, against optima worked out apart."""

import pytest

import lotwise

POSITIVE = {"above": 0}


def stock(known, *phases):
    return {"phases": [{"to": end, "rate": rate} for end, rate in phases], "known": known}


def credit(order_cost):
    interest = "(1800*(T - M)^2 - 1800*M^2)/(2*T) if T >= M else -1800*(M - T/2)"
    return {
        "parameters": {"S": order_cost, "M": "30/365"},
        "decisions": {"T": POSITIVE},
        "costs": {"stock": "S/T + 2000*T", "interest": interest},
    }


def chosen_decay(**parameters):
    return {
        "parameters": parameters,
        "decisions": {"θ": {"from": 0, "to": 1}, "T": POSITIVE},
        "derived": {"D": "100 - beta*θ", "Q": "I(0)"},
        "stock": {"I": stock("I(T) = 0", ("T", "-θ*I - D"))},
        "costs": {"all": "(A + (h + c*θ + h0*(1 - θ)^alpha)*integral(I(t), t, 0, T))/T"},
    }


PRICED = {
    "parameters": {
        "A": 250,
        "c": 8,
        "h": 0.5,
        "s": 2,
        "g": 2,
        "alpha": 0.05,
        "beta": 1.5,
        "delta": 0.2,
    },
    "decisions": {"p": {"from": 0, "to": 50}, "t1": POSITIVE, "t2": {"from": 0}},
    "derived": {"d": "25 - p/2", "T": "t1 + t2", "sold": "d*t1 - I(T)"},
    "stock": {
        "I": stock(
            "I(t1) = 0", ("t1", "-alpha*beta*t^(beta-1)*I - d"), ("T", "-d*exp(-delta*(T - t))")
        )
    },
    "revenues": {"sales": "p*sold/T"},
    "costs": {
        "ordering": "A/T",
        "purchases": "c*(I(0) - I(T))/T",
        "holding": "h*integral(I(t), t, 0, t1)/T",
        "backlog": "-s*integral(I(t), t, t1, T)/T",
        "lost": "g*(d*T - sold)/T",
    },
}
CASES = {
    "price, Weibull decay, partial backlog": (
        PRICED,
        143.9106765,
        {"p": 30.365692, "t1": 4.4289806, "t2": 1.3252681},
    ),
    "nonlinear rate": (
        {
            "decisions": {"T": POSITIVE, "Y": {"from": 0}},
            "stock": {"I": stock("I(T) = Y", ("T", "-0.05*I - 20*I^0.4"))},
            "revenues": {"sales": "5*integral(20*I(t)^0.4, t, 0, T)/T"},
            "costs": {"rest": "(3*(I(0) - Y) + 40 + 0.6*integral(I(t), t, 0, T))/T"},
        },
        152.6054788,
        {"T": 1.867481, "Y": 48.53244},
    ),
    "two warehouses": (
        {
            "decisions": {"tr": {"from": 0}, "T": POSITIVE},
            "stock": {
                "Ir": stock("Ir(tr) = 0", ("tr", "-0.05*Ir - 400")),
                "Io": stock("Io(0) = 100", ("tr", "-0.02*Io"), ("T", "-0.02*Io - 400")),
            },
            "costs": {
                "ordering": "100/T",
                "rented": "integral(exp(-0.06*t)*Ir(t), t, 0, tr)/T",
                "owned": "0.4*integral(exp(-0.06*t)*Io(t), t, 0, T)/T",
            },
            "limits": {"empty": "Io(T) == 0"},
        },
        233.2374675,
        {"tr": 0.48633895, "T": 0.73330810},
    ),
    "Weibull decay": (
        {
            "decisions": {"T": POSITIVE},
            "stock": {"I": stock("I(T) = 0", ("T", "-(1.5/600)*sqrt(t)*I - 10"))},
            "costs": {"cost": "(4*(I(0) - 10*T) + 0.001*integral(I(t), t, 0, T) + 20)/T"},
        },
        2.859022692,
        {"T": 11.642097},
    ),
    "vendor and buyer": (
        {
            "decisions": {"n": {"from": 1, "whole": True}, "Q": POSITIVE},
            "costs": {"both": "1000*(25 + 400/n)/Q + Q*(1 + 5.25*n)/2"},
        },
        2274.862633,
        {"n": 2, "Q": 197.81414},
    ),
    "credit outlasts the cycle": (credit(10), 192.6425218, {"T": 0.05872202}),
    "the cycle outlasts the credit": (credit(30), 441.9700427, {"T": 0.10170953}),
    "spending on preservation": (
        {
            "model": "deteriorating_eoq",
            "parameters": {"demand": 1000, "order_cost": 120, "holding_cost": 3, "decay_cost": 20},
            "decisions": {"spend": {"from": 0}},
            "replace": {"decay_rate": "0.2*exp(-0.01*spend)"},
            "costs": {"care": "spend"},
        },
        1117.504606,
        {"cycle_time": 0.2511036, "spend": 163.2843},
    ),
    "decay as a decision": (
        chosen_decay(alpha=3, A=50, beta=25, c=10, h=8, h0=13),
        364.8174390,
        {"Q": 24.73643},
    ),
    "a best decay of 0": (
        chosen_decay(alpha=1, A=50, beta=5, c=30, h=8, h0=5),
        360.5551275,
        {"θ": 0},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_optimum_has_seven_digits(name):
    case, objective, plan = CASES[name]
    found = lotwise.solve(case)
    assert found.objective == pytest.approx(objective, rel=5e-9)
    assert {key: found.item_columns[key][0] for key in plan} == pytest.approx(plan, rel=3e-7)


@pytest.mark.slow
def test_the_priced_model_is_proven():
    found = lotwise.solve(PRICED, global_=True)
    assert (found.proof, found.objective) == ("global", pytest.approx(143.9106765, rel=5e-9))
    assert any("The proof rests on a fixed rule" in note for note in found.notes)
