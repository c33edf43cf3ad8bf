"""A user's program. Each function of USES returns what it saw, and runs in this folder."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo

import lotwise

SOLTAN = "shipped/soltan"
EOQ = "quantity = sqrt(2*order_cost*demand/holding_cost)"
PRICED = "quantity = sqrt(2*order_cost*demand/(holding_cost + 2*shadow('investment')*unit_cost))"


def read(result, names):
    return {name: getattr(result, name) for name in names.split()}


def loading():
    case = lotwise.load(
        SOLTAN,
        items="shop/other.csv",
        set={"holding_rate": 0.25},
        limits={"trips": "sum(orders) <= 22"},
        drop=["investment"],
    )
    items = pd.DataFrame({"item": ["A", "B"], "demand": [900, 400], "holding_cost": [2.0, 5.0]})
    own = lotwise.load({"model": "multi_item_eoq", "items": items, "parameters": {"order_cost": 9}})
    busier = own.change(
        scale={"demand": 1.2}, set={"order_cost": 40}, limits={"room": "sum(peak_stock) <= 250"}
    )
    shop = lotwise.load(Path("shop/case.toml"))
    return {
        "is_case": isinstance(case, lotwise.Case),
        "objectives": [
            lotwise.solve(each).objective
            for each in (case, own, busier, busier.change(drop=["room"]), "soltan")
        ],
        "case": read(shop, "items all_items capacities parameters options"),
        "demand": shop.columns["demand"],
        "noted": len(shop.notes) > 0,
    }


def errors():
    try:
        lotwise.load(SOLTAN, limits={"a": "sum(quantiy) <= 1", "b": "sum(ordrs) <= 1"})
    except lotwise.InputError as error:
        problems, is_value_error = len(error.problems), isinstance(error, ValueError)
    try:
        lotwise.solve(SOLTAN, solver="no_such_solver")
    except lotwise.SolverError as error:
        is_ours = isinstance(error, lotwise.LotwiseError)
    return [problems, is_value_error, is_ours, issubclass(lotwise.InputNote, UserWarning)]


def solving():
    plan = lotwise.solve("shop")
    again = lotwise.solve(
        "shop",
        solver="casadi",
        global_=True,
        time_limit=30,
        gap=1e-5,
        seed=1,
        starts=2,
        route="general",
        warm=plan,
    )
    whole = lotwise.solve(lotwise.load(SOLTAN, set={"whole_units": True}))
    none = lotwise.solve(lotwise.load(SOLTAN, limits={"trips": "sum(orders) <= 40"}))
    return {
        "is_solution": isinstance(plan, lotwise.Solution),
        "plan": read(plan, "status proof sense objective terms items limits conflict runaway"),
        "texts": [isinstance(plan.message, str), len(plan.notes) > 0, plan.solver["route"]],
        "prices": [plan.shadow_price("cold_room"), plan.shadow_price("credit", "North")],
        "again": read(again, "objective bound"),
        "whole": [whole.items["quantity"], whole.proof, whole.gap < 1e-4, whole.bound > 4891],
        "relaxed": whole.relaxation.objective,
        "none": [none.status, sorted(none.conflict)],
        "moves": {move.name: read(move, "group capacity enough") for move in none.moves},
        "needed": {move.name: round(move.needed) for move in none.moves},
    }


def pyomo_model():
    model = lotwise.load(SOLTAN).build()
    model.budget = 18000
    model.pair = pyo.Constraint(expr=model.quantity["1"] == model.quantity["2"])
    solution = lotwise.solve(model)
    return {
        "solution": read(solution, "status objective limits"),
        "quantity": pyo.value(model.quantity["1"]),
        "investment": pyo.value(model.investment.body),
        "shelf": hasattr(lotwise.load("shipped/goyal").build(), "shelf"),
    }


def checking_plans():
    plans = (
        "shop/best.csv",
        pd.DataFrame({"item": ["1", "2", "3"], "quantity": [70, 110, 100]}),
        {"quantity": [130, 180, 145]},
        {"cycle_time": {"1": 0.05, "2": 0.07, "3": 0.04}},
        {"1": {"orders": 20}, "2": {"orders": 15}, "3": {"orders": 25}},
    )
    checks = [lotwise.check(SOLTAN, plan) for plan in plans]
    exact = lotwise.check(SOLTAN, plans[0], exact=True, optimum=lotwise.solve(SOLTAN))
    names = "verdict point objective optimum gap proof rounded too_coarse beats_solver"
    return {
        "checks": [read(check, names) for check in checks],
        "violations": [read(v, "name group amount") for v in checks[2].violations],
        "best": read(checks[0], "multipliers items limits"),
        "poor": [checks[1].direction is not None, checks[1].repaired, checks[1].excused],
        "exact": exact.verdict,
    }


def checking_formulas():
    right = lotwise.check(SOLTAN, formula=PRICED, variations=3, seed=2)
    wrong = lotwise.check(SOLTAN, formula=[EOQ], variations=3)
    example = wrong.counterexample
    return {
        "right": read(right, "verdict lucky counterexample formulas"),
        "wrong": read(wrong, "verdict lucky"),
        "example": read(example, "name item value optimal items scale"),
        "case": lotwise.solve(example.case).objective,
    }


def comparing():
    def monthly(case):
        return {"quantity": case.columns["demand"] / 30}

    found = lotwise.compare(SOLTAN, methods={"mine": monthly})
    methods = found.methods.set_index("method")[["objective", "gap", "feasible"]]
    return [found.optimum, methods.loc["mine"].to_dict(), set(found.skipped) >= {"reason"}]


def what_if():
    calls = []
    grid = lotwise.sweep(SOLTAN, {"budget": [12000, 28000]}, "demand=-10%,+10%", jobs=1)
    with ThreadPoolExecutor(2) as pool:
        line = lotwise.sweep(
            SOLTAN, "budget=20000:28000:3", executor=pool, progress=lambda *a: calls.append(a)
        )
        effects = lotwise.sensitivity(
            SOLTAN, steps=[0.05], inputs=["demand", "budget"], jobs=2, executor=pool, solver=None
        )
    return {
        "grid": read(grid, "points limits plans"),
        "at": lotwise.solve(grid.case_at(0)).objective,
        "switched": [list(line.switches["limit"]), dict.fromkeys(line.switches, True)],
        "progress": len(calls[-1]),
        "effects": read(effects, "ranking points"),
        "none": len(effects.switches),
    }


def reproducing():
    found = lotwise.reproduce(["vasileva"])
    return [found.claims[["printed", "recomputed", "verdict"]], found.comparisons["objective"]]


def soltans_search():
    from lotwise.runners.soltan import trade_off

    search = trade_off(lotwise.load(SOLTAN), start="2", increment=2)
    return [[search.quantities(trial), trial.cost] for trial in search.alternatives(3)]


def showing():
    algebra = lotwise.show(SOLTAN)
    algebra.export("model.nl")
    return ["budget" in algebra.text, "\\sum" in algebra.latex, Path("model.nl").read_text()[0]]


def starting():
    lotwise.new("first", paper="soltan")
    lotwise.new("second", items="shop/other.csv", model="multi_item_eoq", set={"holding_rate": 0.2})
    return [lotwise.solve(folder).objective for folder in ("first", "second")]


def listing():
    return ["storage_eoq" in list(lotwise.list_models(n).models["model"]) for n in (None, ONE)]


def saving():
    solution = lotwise.solve("own")
    for ending in ("html", "xlsx", "csv", "json"):
        lotwise.save(solution, f"plan.{ending}")
    return {
        "json": json.loads(lotwise.to_json(solution))["objective"],
        "file": json.loads(Path("plan.json").read_text("utf-8"))["objective"],
        "csv": pd.read_csv("plan.csv", encoding="utf-8-sig"),
        "sheet": pd.read_excel("plan.xlsx", "Plan", engine="calamine"),
        "sheets": dict.fromkeys(pd.ExcelFile("plan.xlsx", engine="calamine").sheet_names, True),
        "page": ["<svg" in Path("plan.html").read_text("utf-8"), "figs" in solution._repr_html_()],
        "read_back": [lotwise.check("own", f"plan.{end}").verdict for end in ("csv", "xlsx")],
    }


ONE = "storage_eoq"
USES = (
    loading,
    errors,
    solving,
    pyomo_model,
    checking_plans,
    checking_formulas,
    comparing,
    what_if,
    reproducing,
    soltans_search,
    showing,
    starting,
    listing,
    saving,
)
