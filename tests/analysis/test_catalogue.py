from support import MODELS

import lotwise
from lotwise.case.locate import shipped_cases


def test_every_model_and_case_is_listed_at_80_columns(cli):
    ran = cli("models")
    assert ran.code == 0
    assert all(name in ran.out for name in (*MODELS, *shipped_cases()))
    assert max(map(len, ran.out.splitlines())) <= 80


def test_the_limits_listed_are_those_that_a_solve_reports(cli):
    models = {model["name"]: model for model in cli("models", "--json").json["models"]}
    assert models["multi_warehouse"]["limits"] == [
        {"name": "allocation", "with": None},
        {"name": "warehouse_capacity", "with": "capacity"},
    ]
    reported = set(lotwise.solve("goyal").limits["name"])
    assert {limit["name"] for limit in models["display_pricing"]["limits"]} == reported


def test_one_model_in_full(cli):
    inputs = lotwise.list_models("deteriorating_eoq").inputs.set_index("name")
    assert inputs.loc["decay_rate", "symbol"] == "θ"
    assert inputs.loc[["demand", "space"], "optional"].tolist() == [False, True]
    assert "exact (the default) or taylor" in cli("models", "deteriorating_eoq").out


def test_an_unknown_model_gets_a_suggestion(cli):
    ran = cli("models", "storage_eqo")
    assert ran.code == 2
    assert 'Did you mean "storage_eoq"' in ran.err


def test_a_models_further_tables_and_conditional_inputs_are_listed(cli):
    words = " ".join(cli("models", "discount_eoq").out.split())
    assert "[tables.price_breaks]" in words and "min_quantity" in words
    assert "yes, or holding_" in words
    words = " ".join(cli("models", "deteriorating_eoq").out.split())
    assert "space per unit with storage_capacity" in words
