import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq
from support import random_case

import lotwise
from lotwise.analysis.method import DoesNotFitError
from lotwise.analysis.paper import count_verdicts, load_paper
from lotwise.analysis.plan import evaluate
from lotwise.runners import budiman
from lotwise.runners.budiman.method import Store, saint, trial_and_error, trial_multiplier

D, ORDER = np.array([70.0, 60, 50]), np.array([20_000.0, 80_000, 35_000])
H, S = np.array([10_000.0, 11_000, 10_000]), np.array([2_000.0, 8_000, 3_000])
THETA, R = np.array([0.08, 0.10, 0.05]), np.array([5_000.0, 13_000, 6_000])
F = np.array([20.0, 10, 20])


@pytest.fixture(scope="module")
def report():
    return budiman.reproduce(load_paper("budiman"))


def comparison(report, method):
    return next(found for found in report.comparisons if found.method == method)


def table(report, words):
    return next(found for found in report.tables if words in found.title).columns


def says(report, *parts):
    return any(all(part in finding for part in parts) for finding in report.findings)


def printed_limit_case(seed, mixed):
    case = random_case("deteriorating_eoq", seed, size=6, mixed=mixed)
    return {**case, "options": {"decay": "taylor", "storage": "printed"}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "optimum"),
    [(2, 27_900_436.07), (3, 6_984_447.53), (4, 10_945_380.46), (5, 2_746_545.87)],
)
def test_each_table_beside_its_optimum(report, number, optimum):
    trial = comparison(report, f"Trial λ, Table {number}")
    assert trial.optimum == approx(optimum, abs=0.01)
    assert trial.feasible
    # Only the fill rates of (22) keep the method from the optimum.
    assert trial.gap == approx(0, abs=1e-9) if number < 4 else 4e-4 < trial.gap < 5e-4
    assert not comparison(report, f"Saint λ, Table {number}").feasible
    assert comparison(report, f"Printed plan, Table {number}").gap > trial.gap


def test_trial_and_error_finds_the_shadow_price():
    store = Store.of(lotwise.load("budiman"))
    multiplier = trial_multiplier(store)
    assert multiplier == approx(-278_897.603, abs=1e-3)
    assert store.cycle_time(multiplier) == approx([33.137265, 21.747041, 33.154815], abs=1e-6)


def test_the_limit_forces_more_stock(report):
    assert np.sqrt(2 * ORDER * D * (H + S * THETA)).sum() == approx(693_717.06, abs=0.01)
    assert "raises stock instead of capping it, at 40.2 times" in report.findings[0]
    assert "needs 3 times the space" in report.findings[0] and says(report, "use 300 of 100")
    assert report.headline.printed == "27,961,081"


def test_saint_multipliers_as_printed(report):
    assert saint(lotwise.load("budiman"))["cycle_time"] == approx([14, 6, 10])
    twice_alpha_2 = D * H + S * THETA + D * R
    multiplier = ORDER / (F * D) - F * D * D * R * (D * R - 1) / (2 * 100**2 * twice_alpha_2)
    K = D * R / twice_alpha_2
    gamma = twice_alpha_2 / 2 * K**2 - D * R * K + D * R / 2
    T = np.sqrt((ORDER - multiplier * F * D) / gamma)
    assert saint(lotwise.load("budiman/backorders"))["cycle_time"] == approx(T)
    used = f"(23) uses {np.sum(F * D / T):.1f} of 100"
    assert says(report, "14, 6 and 10", "fills the store alone", used)


def test_equation_22_misses_the_optimal_fill_rates(report):
    columns = table(report, "With backorders")
    assert columns["K by (22)"] == approx([0.3333, 0.5414, 0.3749], abs=5e-5)
    assert columns["optimal K"] == approx(R / (R + H + S * THETA), abs=1e-6)
    assert columns["optimal T"] == approx([36.129335, 18.813806, 34.061280], abs=1e-5)
    assert says(report, "0.3333, 0.5414 and 0.3749", "0.3298, 0.5242 and 0.3715")


def test_only_the_backorder_totals_are_below_the_optimum(report):
    assert says(report, "Table 4 (10,918,609 against", "Table 5 (2,730,518 against")
    assert not says(report, "below the optimum", "Table 2")


def test_half_the_demand_cuts_the_cost_by_three_quarters(report):
    assert says(report, "by 75% without backorders and by 75% with", "about 50%")
    falls = [claim for claim in report.claims if claim.source == "Section IV"]
    assert [claim.verdict for claim in falls] == ["reproduced", "differs"] * 2


def test_every_printed_number_has_a_verdict(report):
    assert count_verdicts(report.claims) == {"reproduced": 18, "close": 7, "differs": 9}
    cycles = [claim for claim in report.claims if claim.claim.startswith("cycle time")]
    assert [claim.verdict for claim in cycles] == ["reproduced"] * 12


def test_exact_decay_and_the_physical_limit(report):
    columns = table(report, "by how decay and storage")
    rows = zip(columns["decay"], columns["storage"], columns["optimum"], strict=True)
    assert {(decay, storage): cost for decay, storage, cost in rows} == approx(
        {
            ("taylor", "printed"): 27_900_436.07,
            ("taylor", "none"): 693_717.06,
            ("exact", "printed"): 67_533_810.145,
            ("taylor", "peak"): 3_327_274.62,
            ("exact", "peak"): 3_332_916.925,
        },
        rel=1e-8,
    )
    assert says(report, "27,901,853", "69,411,533", "3,327,274.62", "3,332,916.9")


def test_picture_against_the_integral_of_the_stock(report):
    exact, taylor, _ = report.pictures[0].series
    for place in (0, 10, -1):
        T = exact.x[place] / 100 * np.array([33, 22, 33])
        held = np.array(
            [
                quad(lambda t, k=k: np.expm1(k * t) / k, 0, end)[0]
                for k, end in zip(THETA, T, strict=True)
            ]
        )
        for series, stock in ((exact, held), (taylor, T**2 / 2)):
            assert 1e6 * series.y[place] == approx(
                np.sum((ORDER + (H + S * THETA) * D * stock) / T)
            )


@pytest.mark.parametrize(("which", "count"), [("without", 20), ("with", 24)])
def test_the_runs_that_are_described_but_not_printed(report, which, count):
    columns = table(report, f"describes, {which} backorders")
    assert len(columns["run"]) == count
    for run, optimum in zip(columns["run"], columns["optimum"], strict=True):
        name, change = run.split()
        inputs = {"demand": D, "order_cost": ORDER, "holding_cost": H}
        inputs |= {"decay_cost": S, "decay_rate": THETA, "backorder_cost": R}
        inputs[name] = inputs[name] * (1 + float(change[:-1]) / 100)
        d, o, h, s, theta, r = inputs.values()
        rate = d / 2 / (1 / (h + s * theta) + (1 / r if which == "with" else 0))

        def cycles(price, d=d, o=o, rate=rate):
            return np.sqrt((o + price * F * d) / rate)

        T = cycles(brentq(lambda price, d=d: np.sum(F * d / cycles(price)) - 100, 0, 1e7))
        assert optimum == approx(np.sum(o / T + rate * T), abs=0.6)


def test_findings_follow_the_data():
    """With no cost of decay, (22) is exact, and a roomy store forces nothing."""
    paper = load_paper("budiman")

    class Changed(type(paper)):
        def case(self, name=""):
            return super().case(name).change(scale={"decay_cost": 0, "storage_capacity": 1000})

    found = budiman.reproduce(Changed(**vars(paper)))
    assert "does not raise stock" in found.findings[0]
    assert says(found, "(22) gives the optimal fill rates")
    assert not says(found, "below the optimum")


@pytest.mark.parametrize("seed", range(4))
def test_trial_and_error_is_optimal_on_random_cases_without_backorders(seed):
    case = lotwise.load(printed_limit_case(seed, mixed=False))
    best, ours = lotwise.solve(case), evaluate(case, trial_and_error(case))
    assert best.shadow_price("storage") > 0
    assert ours.feasible
    assert ours.objective == approx(best.objective, rel=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_some_items_with_backorders_and_some_without(seed):
    case = lotwise.load(printed_limit_case(seed, mixed=True))
    plan = trial_and_error(case)
    ours = evaluate(case, plan)
    assert ours.feasible
    assert ours.objective == approx(Store.of(case).item_costs(plan["cycle_time"]).sum())
    assert ours.objective > lotwise.solve(case).objective


@pytest.mark.parametrize("money", [1e-12, 1e9])
def test_the_search_does_not_depend_on_the_unit_of_money(money):
    scale = dict.fromkeys(("order_cost", "holding_cost", "decay_cost"), money)
    plan = trial_and_error(lotwise.load("budiman").change(scale=scale))
    assert plan["cycle_time"] == approx([33.137265, 21.747041, 33.154815], abs=1e-6)


def test_without_a_limit_the_multiplier_is_zero():
    case = lotwise.load("budiman", drop=["storage"])
    assert trial_and_error(case)["cycle_time"] == approx(np.sqrt(2 * ORDER / (D * (H + S * THETA))))
    with pytest.raises(DoesNotFitError, match="needs a storage_capacity"):
        saint(case)


@pytest.mark.parametrize(
    ("name", "changes", "reason"),
    [
        ("soltan", {}, "deteriorating_eoq"),
        ("budiman", {"set": {"storage": "peak"}}, "limits peak stock"),
        ("budiman", {"set": {"whole_units": True}}, "whole units"),
        ("budiman", {"set": {"storage_capacity": 0}}, "capacity of 0"),
        ("budiman", {"scale": {"holding_cost": 0, "decay_cost": 0}}, "free to hold"),
        ("budiman", {"limits": {"trips": "sum(orders) <= 5"}}, r"declared limits \(trips\)"),
    ],
)
def test_methods_decline_with_a_reason(name, changes, reason):
    for method in budiman.METHODS:
        with pytest.raises(DoesNotFitError, match=reason):
            method.plan(lotwise.load(name).change(**changes))


@pytest.mark.parametrize("result", ["peak_stock", "average_stock"])
def test_what_the_model_declares_convex_has_a_semidefinite_hessian(result):
    size, step = 200, 1e-3
    case = random_case("deteriorating_eoq", 0, size=size, mixed=False)
    case = lotwise.load(case, set={"backorder_cost": 5})
    random = np.random.default_rng(1)
    T = random.uniform(0.1, 8, size)
    t = T * random.uniform(0.05, 0.95, size)

    def value(dt, dT):
        plan = {"cycle_time": T + step * dT, "fill_rate": (t + step * dt) / (T + step * dT)}
        return evaluate(case, plan).item_columns[result]

    in_t, in_T, in_both = (
        value(*d) - 2 * value(0, 0) + value(*-d) for d in np.array([(1, 0), (0, 1), (1, 1)])
    )
    cross = (in_both - in_t - in_T) / 2
    low, high = np.linalg.eigvalsh(np.array([[in_t, cross], [cross, in_T]]).T).T
    assert (high > 0).all()
    assert (low > -1e-3 * high).all()
