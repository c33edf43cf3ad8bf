"""A user's program. Each function of USES returns what it saw, and runs in this folder."""

import json
import logging
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

import lotwise

MODELS = (
    "storage_eoq",
    "multi_item_eoq",
    "discount_eoq",
    "joint_replenishment",
    "reorder_point",
    "newsvendor",
    "deteriorating_eoq",
    "multi_warehouse",
    "display_pricing",
)
# Options and rules that give a model other components.
VARIANTS = {
    "discount_eoq": {"set": {"discount": "incremental"}},
    "joint_replenishment": {"set": {"multiples": "powers_of_two"}},
    "reorder_point": {"limits": {"service": "service_level >= 0.9"}},
    "newsvendor": {"limits": {"service": "service_level >= 0.3"}},
    "deteriorating_eoq": {"set": {"decay": "taylor", "storage": "printed"}},
    "multi_item_eoq": {"set": {"pack_size": 10}},
}
WORDS = ("t", "on_hand", "review_period", "stock", "span", "diff", "integral")
ROOM = {"room": "sum(volume * peak_stock) <= 18"}


def read(result, names):
    return {name: getattr(result, name) for name in names.split()}


def components(model):
    """Each one's kind, and how many parts its index has. `model_totals` is lotwise's own."""
    parts = [part for part in model.component_objects() if part.name != "model_totals"]
    return {part.name: [part.ctype.__name__, part.dim()] for part in parts}


def model_components():
    return {name: components(lotwise.load(f"models/{name}.toml").build()) for name in MODELS}


def variant_components():
    return {
        name: components(lotwise.load(f"models/{name}.toml", **changes).build())
        for name, changes in VARIANTS.items()
    }


def model_names():
    found = {}
    for name in MODELS:
        (model,) = json.loads(lotwise.to_json(lotwise.list_models(name)))["models"]
        found[name] = {
            "inputs": {
                entry["name"]: {"symbol": entry["symbol"] or "*", "limit": entry["capacity_of"]}
                for entry in model["inputs"]
            },
            "results": {entry["name"]: entry["symbol"] or "*" for entry in model["results"]},
            "limits": {entry["name"]: True for entry in model["limits"]},
            "options": {
                option: {"default": values[0], "values": dict.fromkeys(values, True)}
                for option, values in model["options"].items()
            },
        }
    return found


def built_models():
    spares = lotwise.load("shipped/spares").build()
    spares.budget = 17000
    spares.pair = pyo.Constraint(expr=spares.reorder_point["Pumps"] >= 40)
    season = lotwise.load("shipped/seasonal", limits={"clone": "sum(leftover) <= 9000"}).build()
    season.quantity["Hammocks"].fix(20)
    tools = lotwise.load("models/discount_eoq.toml").build()
    tools.cap = pyo.Constraint(expr=tools.lot_value["C"] <= 1500)
    joint = lotwise.load("models/joint_replenishment.toml").build()
    joint.cap = pyo.Constraint(expr=joint.multiple["B"] <= 2)
    return {
        "objectives": [lotwise.solve(model).objective for model in (spares, season, tools, joint)],
        "values": [
            pyo.value(part)
            for part in (
                spares.safety_stock["Pumps"],
                season.purchases,
                season.limit_clone.body,
                tools.unit_price["A"],
                tools.price_breaks.min_quantity["A", 1],
                joint.base_cycle["B"],
            )
        ],
    }


def words_in_built_models():
    """reorder_point has an Expression `on_hand` of its own. A rule still means the column."""
    found = {}
    for name in ("multi_item_eoq", "reorder_point", "newsvendor"):
        model = lotwise.load(f"words/{name}.toml").build()
        found[name] = {
            "objective": lotwise.solve(model).objective,
            "room": pyo.value(model.room.body),
            "cells": {
                param.name: pyo.value(param["A"])
                for param in model.component_objects(pyo.Param)
                if param.name.removeprefix("input_") in WORDS
            },
        }
    return found


def own_pyomo_models():
    model = pyo.ConcreteModel()
    model.lot = pyo.Var(bounds=(1, 500))
    rate = pyo.Expr_if(model.lot >= 45, 0.6, 1)
    model.cost = pyo.Objective(expr=900 / model.lot + model.lot * rate)
    model.van_or_truck = Disjunction(expr=[[model.lot <= 40], [model.lot >= 60]])
    smooth = pyo.ConcreteModel()
    smooth.x, smooth.y = pyo.Var(bounds=(1, 500)), pyo.Var(bounds=(2, 9))
    smooth.cost = pyo.Objective(expr=900 / smooth.x + smooth.x + 3 * smooth.y)
    smooth.band = pyo.Constraint(expr=(5, smooth.x, 20))
    smooth.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    smooth.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return {
        "objective": lotwise.solve(model).objective,
        "truck": model.van_or_truck.disjuncts[1].indicator_var.value,
        "price": lotwise.solve(smooth).shadow_price("band"),
        "suffixes": [smooth.dual[smooth.band], smooth.rc[smooth.y]],
    }


def loading():
    items = pd.DataFrame({"item": ["A", "B"], "order_cost": [40, 55], "unit_cost": [12.0, 20.0]})
    sales = pd.DataFrame(
        {
            "item": ["A", "B", "A", "B"],
            "date": ["2025-01-31", "2025-01-31", "2025-02-28", "2025-02-28"],
            "quantity": [90, 40, 110, 60],
        }
    )
    breaks = pd.DataFrame({"item": ["A"], "min_quantity": [300], "unit_cost": [11.5]})
    case = lotwise.load(
        {"model": "discount_eoq", "items": items, "period": "year", "history": {"every": "month"}},
        tables={"price_breaks": breaks},
        history=sales,
        set={"holding_rate": 0.2},
        measures={"value": "sum(lot_value)"},
    )
    aimed = lotwise.load(
        "rules",
        objective={"minimize": "sum(volume * peak_stock)", "name": "space"},
        limits={"spend": {"rule": "total('cost') <= 8000", "penalty": 1}},
    )
    changed = aimed.change(drop=["objective", "spend"], measures={"trips": "sum(orders)"})
    again = changed.change(objective="minimize sum(orders)", limits=ROOM)
    return {
        "demand": case.columns["demand"],
        "plans": [
            read(lotwise.solve(each), "status objective totals measures")
            for each in (case, aimed, changed, again)
        ],
    }


def solving():
    plan = lotwise.solve("planning")
    soft = lotwise.solve("rules/soft.toml")
    return {
        "plan": read(plan, "status proof sense terms totals items measures"),
        "current": read(plan.current, "objective saving terms limits items"),
        "violations": [read(v, "name group amount") for v in plan.current.violations],
        "soft": soft.limits,
        "by_two": lotwise.solve("rules/language.toml", global_=True).shadow_price(
            "room", "Dairy, cold"
        ),
        "aim": read(lotwise.solve("rules/objective.toml"), "objective totals"),
    }


def checking():
    case = lotwise.load("rules", limits=ROOM)
    steps = lotwise.check(case, formula=Path("rules/steps.txt"), variations=3)
    half = lotwise.check("rules", formula="Q = sqrt(O*D/h)", tolerance=0.005, variations=3)
    return {
        "today": read(lotwise.check("planning"), "verdict objective optimum"),
        "steps": [steps.verdict, list(steps.summary["verdict"])],
        "half": [half.verdict, read(half.grades[0], "verdict factor factor_name")],
    }


def what_if():
    case = lotwise.load("rules", limits=ROOM, measures={"trips": "sum(orders)"})
    search = {"global_": True, "time_limit": 60, "gap": 1e-6}
    line = lotwise.sweep(case, "demand=-10%,+10%", **search)
    effects = lotwise.sensitivity(case, steps=["5%"], inputs=["demand"], **search)
    return {"points": line.points[["status", "objective", "trips"]], "ranking": effects.ranking}


def comparing():
    found = {}
    for name in ("toolshop", "workshop", "spares", "seasonal"):
        methods = lotwise.compare(f"shipped/{name}").methods.set_index("method")
        found[name] = methods[["objective", "feasible"]].to_dict("index")
    return found


def saving():
    plan = lotwise.solve("own/tiers.toml")
    for ending in ("parquet", "html"):
        lotwise.save(plan, f"plan.{ending}")
    algebra = lotwise.show("shipped/spares")
    for ending in ("nl", "tex", "txt"):
        algebra.export(f"model.{ending}")
    return {
        "parquet": pd.read_parquet("plan.parquet"),
        "read_back": lotwise.check("own/tiers.toml", "plan.parquet").verdict,
        "doubted": any("model's own" in note for note in lotwise.load("own/tiers.toml").notes),
    }


def starting():
    lotwise.new("first", paper="toolshop")
    lotwise.new("second", items="shipped/hardware/stock.xlsx", set={"holding_rate": 0.24})
    return [lotwise.solve(folder).objective for folder in ("first", "second")]


def logs():
    records, logger = [], logging.getLogger("lotwise")
    handler, level = logging.Handler(), logger.level
    handler.emit = records.append
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        lotwise.solve("rules")
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
    return len(records) > 0


USES = (
    model_components,
    variant_components,
    model_names,
    built_models,
    words_in_built_models,
    own_pyomo_models,
    loading,
    solving,
    checking,
    what_if,
    comparing,
    saving,
    starting,
    logs,
)
