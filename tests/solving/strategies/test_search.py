"""The route and its clock. A clock that moves on at each reading stands in for the real one."""

import itertools
import logging
import math
import re
from pathlib import Path

import pytest
from pytest import approx
from support import random_case

import lotwise
from lotwise import clock
from lotwise.analysis.plan import evaluate
from lotwise.solving import solve
from lotwise.solving.strategies import route
from lotwise.solving.strategies.search import Strategy

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")


@pytest.fixture
def readings(monkeypatch):
    """Each reading takes a hundredth of a second."""
    count = itertools.count()
    monkeypatch.setattr(clock, "now", lambda: next(count) / 100)
    return count


def until_stopped(turns, name):
    def run(search):
        turns.append((name, clock.left()))
        while True:
            clock.tick()

    return run


def test_a_strategy_keeps_to_its_share_and_goes_on_with_what_is_left(monkeypatch, readings):
    turns = []
    strategies = (
        Strategy("slow", until_stopped(turns, "slow"), (), 0.25),
        Strategy("quick", lambda search: turns.append(("quick", clock.left())), (), 0.5),
    )
    monkeypatch.setattr(route, "STRATEGIES", strategies)
    found = lotwise.solve("soltan", time_limit=100)
    whole = 100 * (1 + solve.OVERTIME_SHARE) + solve.OVERTIME_SECONDS
    assert [name for name, _ in turns] == ["slow", "quick", "slow"]
    assert [seconds / whole for _, seconds in turns] == approx([0.25, 0.375, 0.75], abs=0.04)
    assert (found.status, found.unfinished) == ("failed", True)
    assert "time ran out" in found.message


def test_verbose_gives_each_strategy_its_gain_and_time_or_its_reason(caplog):
    with caplog.at_level(logging.INFO, "lotwise"):
        found = lotwise.solve("goyal", global_=True)
    lines = dict(message.split(": ", 1) for message in caplog.messages)
    assert found.proof == "global"
    for strategy in route.STRATEGIES:
        assert re.fullmatch(r"declined, since .+|.+: \d+\.\d{3} s", lines[strategy.name])
    assert lines["convex by prices"].startswith("declined")
    assert lines["Lagrangian bound"].startswith("a bound of 66.4")


def test_the_manual_lists_the_strategies_in_order():
    page = (Path(__file__).parents[3] / "docs" / "architecture.md").read_text("utf-8")
    section = page.split("## The strategies")[1].split("\n## ")[0]
    listed = re.findall(r"^\| `([^`]+)` \|", section, re.MULTILINE)
    assert listed == [strategy.name for strategy in route.STRATEGIES]


def in_packs(case, **limits):
    return lotwise.load(case, set={"pack_size": 12}, limits=limits)


CASES = {
    "convex": lambda: lotwise.load("soltan"),
    "not convex": lambda: lotwise.load(random_case("display_pricing", 1, 2)),
    "price breaks in packs": lambda: in_packs(random_case("discount_eoq", 2, 6)),
    "suppliers": lambda: lotwise.load(random_case("joint_replenishment", 0, 4)),
    "a conflict": lambda: in_packs("soltan", few="sum(orders) <= 30"),
}


@pytest.mark.parametrize("name", CASES)
def test_wherever_time_runs_out_the_answer_is_on_time_and_true(name, readings, monkeypatch):
    monkeypatch.setattr(solve, "OVERTIME_SECONDS", 0.0)
    case, began = CASES[name](), next(readings)
    full = lotwise.solve(case, global_=True, time_limit=1e6)
    needed, sign = (next(readings) - began) / 100, 1 if full.sense == "minimize" else -1
    cut_short = 0
    for share in (0.01, 0.1, 0.25, 0.45, 0.7, 0.95):
        began = next(readings)
        found = lotwise.solve(case, global_=True, time_limit=share * needed)
        assert (next(readings) - began) / 100 <= 1.1 * share * needed + 2
        assert found.status in (full.status, "failed")
        cut_short += "ime ran out" in found.message
        if found.status == "failed":
            assert "ime ran out" in found.message
        elif found.status == "optimal":
            valued = evaluate(case, found.items)
            assert (valued.feasible, valued.objective) == (True, approx(found.objective))
            bound = -math.inf if found.bound is None else sign * found.bound
            assert bound <= sign * full.objective + 1e-7 * abs(full.objective)
            assert found.proof == "local" or found.objective == approx(full.objective, rel=1e-4)
        else:
            assert set(full.conflict) <= set(found.conflict)
            assert "Other limits conflict too" not in found.message
    assert cut_short


def test_a_plan_that_has_not_converged_is_given_without_prices(cli, monkeypatch, readings):
    slow = Strategy("slow", until_stopped([], "slow"), (), 1.0)
    first = next(s for s in route.STRATEGIES if s.name == "phase one")
    monkeypatch.setattr(route, "STRATEGIES", (first, slow))
    ran = cli("solve", "soltan", "--time-limit", 5)
    assert (ran.code, ran.out.split(":")[0]) == (0, "Feasible (not proven the best)")
    found = cli("solve", "soltan", "--time-limit", 5, "--json").json
    assert (found["proof"], found["limits"][0]["shadow_price"]) == ("local", None)
    assert found["limits"][0]["slack"] >= 0


@pytest.mark.parametrize("out", ["plan.html", "plan.xlsx", "plan.json"])
def test_no_time_to_build_is_a_failure_that_says_so(cli, monkeypatch, readings, tmp_path, out):
    monkeypatch.setattr(solve, "OVERTIME_SECONDS", 0.0)
    ran = cli("solve", "goyal", "--time-limit", 1e-9, "--out", tmp_path / out)
    assert (ran.code, "Time ran out before the search" in ran.out) == (3, True)
    found = cli("solve", "goyal", "--time-limit", 1e-9, "--json").json
    assert (found["status"], found["sense"], found["solver"]["route"]) == ("failed", None, None)


def test_an_outside_solver_is_stopped_on_time(tmp_path, monkeypatch):
    monkeypatch.setattr(solve, "OVERTIME_SECONDS", 0.0)
    monkeypatch.setattr(clock, "now", lambda: 0.0)
    sleeper = tmp_path / "sleeper"
    sleeper.write_text("#!/bin/sh\nexec sleep 600\n")
    sleeper.chmod(0o755)
    found = lotwise.solve("soltan", solver=str(sleeper), time_limit=0.2)
    assert (found.proof, found.objective) == ("convex", approx(4891.29, abs=0.01))
    assert "Time ran out for --solver" in found.notes[0]
