import math
from statistics import NormalDist, stdev

import pytest

import lotwise

COSTS = {"order_cost": 50, "holding_cost": 2}


@pytest.mark.parametrize(
    "headers",
    [
        "SKU;Daily demand;Std. dev. of daily demand;Lead time (days)",
        "Artikel;Tagesbedarf;Standardabweichung pro Tag;Lieferzeit in Tagen",
        "Article;Demande par jour;Écart-type journalier;Délai de livraison (jours)",
        "Producto;Demanda diaria;Desviación estándar diaria;Tiempo de entrega (días)",
        "Produto;Demanda diária;Desvio padrão diário;Prazo de entrega (dias)",
    ],
)
def test_lead_times_and_a_spread_pick_reorder_points(start, headers):
    started = start(f"{headers}\nA;20;4;9\n", **COSTS)
    assert (started.created.model, started.blanks) == ("reorder_point", {"least_service_level"})
    plan = lotwise.solve(started.case(0.95)).items
    assert plan["reorder_point"][0] == pytest.approx(180 + 12 * NormalDist().inv_cdf(0.95))


@pytest.mark.parametrize("level", ["0.9", "90%", "90"])
def test_a_column_of_service_levels_is_kept(start, level):
    table = f"SKU,Weekly demand,Weekly SD,Lead time,Service level\nA,70,10,4 weeks,{level}\n"
    plan = lotwise.solve(start(table, **COSTS).case()).items
    assert plan["reorder_point"][0] == pytest.approx(280 + 20 * NormalDist().inv_cdf(0.9))


def test_a_floor_can_be_set_in_advance(start):
    table = "SKU,Annual demand,Annual SD,Lead time (days)\nA,900,60,30\n"
    case = start(table, least_fill_rate=0.99, **COSTS).case()
    assert lotwise.solve(case).items["fill_rate"][0] == pytest.approx(0.99)


def test_a_history_gives_the_spread_and_a_bare_lead_time_is_a_question(start):
    started = start("SKU,Jan,Feb,Mar,Lead time\nA,10,14,21,2\n", backorder_cost=9, **COSTS)
    inputs = started.inputs("months")
    assert inputs["lead_time"] == [1 / 6]
    assert inputs["demand_sd"] == [stdev([10, 14, 21]) * math.sqrt(12)]


@pytest.mark.parametrize(
    "headers",
    ["Demand,Std dev,Shortage cost", "Demand,Lead time,Std dev (days)", "Demand,Lead time,ROP"],
)
def test_half_of_what_reorder_points_need_is_the_plain_model(start, headers):
    assert start(f"SKU,{headers}\nA,9,2,3\n").created.model == "multi_item_eoq"


@pytest.mark.parametrize(("last", "on"), [("Reorder level", True), ("Bin", False)])
def test_todays_plan_is_on_only_if_it_is_whole(start, last, on):
    table = f"SKU,Annual demand,Annual SD,Lead time (days),Order qty,{last}\nA,900,60,30,100,90\n"
    solution = lotwise.solve(start(table, backorder_cost=9, **COSTS).case())
    assert (solution.current is not None) == on
