import pytest

import lotwise

CELLS = "\nA;1200;40;50;20%\nB;600;10;30;25%\n"


def two_rows(headers):
    count = headers.count(",")
    return f"{headers}\nA{',0.5' * count}\nB{',0.25' * count}\n"


@pytest.mark.parametrize(
    "headers",
    [
        "SKU;Units sold per year;Purchase price;Cost per order;Carrying cost",
        "PartNo;AnnualUsage;UNITCOST;Set-up cost ($);Holding %",
        "Artikel-Nr.;Jahresbedarf (Stk);Einkaufspreis €;Bestellkosten;Lagerkostensatz",
        "Material;Verbrauch pro Jahr;Stueckkosten;Kosten je Bestellung;Lagerhaltungskosten in %",
        "Référence;Demande annuelle;Prix d'achat HT;Coût de passation;Taux de possession",
        "Article;Consommation par an;Coût unitaire;Frais de commande;Coût de stockage",
        "Código;Demanda anual (uds);Costo unitario;Costo de ordenar;Tasa de mantenimiento",
        "Producto;Unidades vendidas al año;Precio de compra;Coste por pedido;Coste de almacenaje",
        "Produto;Consumo anual;Custo unitário (R$);Custo do pedido;Taxa de manutenção",
    ],
)
def test_five_languages_give_one_plan(start, headers):
    started = start(headers + CELLS)
    assert (started.created.model, started.blanks) == ("multi_item_eoq", set())
    solution = lotwise.solve(started.case())
    assert solution.items["quantity"].tolist() == pytest.approx([15000**0.5, 120])


@pytest.mark.parametrize(
    ("header", "name", "asked"),
    [
        ("Demand (units/yr)", "demand", False),
        ("Total qty sold", "demand", False),
        ("Demnad", "demand", True),
        ("Annual sales", "demand", True),
        ("Annual volume", "demand", True),
        ("Annual usage ($)", "demand", True),
        ("Annual usage value", "demand", True),
        ("Usage (max)", "demand", True),
        ("Cost per unit ($)", "unit_cost", False),
        ("Cost", "unit_cost", True),
        ("Unit price", "unit_cost", True),
        ("Annual ordering cost", "order_cost", True),
        ("Ordering cost per unit", "order_cost", True),
        ("Total holding cost", "holding_cost", True),
        ("Safety stock (days)", "safety_stock", True),
        ("Back order cost", "backorder_cost", False),
        ("Freight cost", None, False),
        ("Decay cost", None, False),
        ("Sale price per unit", None, False),
        ("Consumed kg", "demand", False),
    ],
)
def test_a_header_serves_one_input_and_a_guess_is_a_blank(start, header, name, asked):
    started = start(two_rows(f"item,{header}"), model="multi_item_eoq")
    columns = {key: value for key, value in started.keys["columns"].items() if key != "item"}
    assert columns == ({name: "?" if asked else header} if name else {})


def test_a_tie_is_left_blank_and_a_doubtful_extra_is_not_used(start):
    started = start(two_rows("item,Demand 2023,Demand 2024,order_cost,holding_cost,Penalty cost"))
    assert started.blanks == {"demand"}
    assert "backorder_cost" not in started.inputs("Demand 2024")


@pytest.mark.parametrize(
    ("others", "asked"),
    [("Order cost", False), ("Order cost,Selling price", True), ("Holding cost", False)],
)
def test_a_unit_price_is_a_cost_only_among_costs(start, others, asked):
    assert ("unit_cost" in start(two_rows(f"item,demand,Unit price,{others}")).blanks) == asked


@pytest.mark.parametrize(("cells", "asked"), [("0.2", True), ("60", True), ("8", False)])
def test_a_holding_cost_is_held_against_the_unit_cost(start, cells, asked):
    table = f"item,demand,unit_cost,order_cost,Holding cost\nA,9,40,5,{cells}\nB,9,50,5,{cells}\n"
    assert start(table).blanks == ({"holding_cost"} if asked else set())


@pytest.mark.parametrize(
    ("headers", "asked"),
    [
        ("Demand (kg),Unit cost ($/tonne)", True),
        ("Demand,Purchase price per case", True),
        ("Demand (cases),Purchase price per case", False),
        ("Demand,Unit cost ($/kg)", False),
    ],
)
def test_a_cost_must_be_for_what_demand_counts(start, headers, asked):
    assert ("unit_cost" in start(two_rows(f"item,{headers}")).blanks) == asked


def test_an_unknown_demand_column_is_asked_for_or_set(start):
    table = "SKU,Picks,Bin,Unit cost\nA,120,3,4\nB,240,4,5\n"
    created = start(table, order_cost=5, holding_rate=0.2).created
    assert '"Picks" or "Bin"' in created.plan.draft.blanks[0].advice
    created.path.unlink()
    (created.path.parent / "stock.csv").unlink()
    named = {"demand": "picks", "time_units.demand": "month"}
    assert start(table, order_cost=5, holding_rate=0.2, **named).inputs()["demand"] == [1440, 2880]


@pytest.mark.parametrize(
    ("headers", "model"),
    [
        ("item,demand,order_cost,holding_cost", "multi_item_eoq"),
        ("SKU,Picks,Price,Location", "multi_item_eoq"),
        ("SKU,Picks,Lot size,Holding cost,Capacity", "multi_item_eoq"),
        ("SKU,Demand,Lot size,Stockout cost,Holding cost", "multi_item_eoq"),
        ("SKU,Demand,Unit cost,Lead time", "multi_item_eoq"),
        ("item,demand,order_cost,unit_cost,holding_rate,space", "storage_eoq"),
        ("Part No,Usage,Cost per order,Carrying cost,Spoilage rate", "deteriorating_eoq"),
        ("Warehouse,holding_cost,decay_rate,Lot size", "multi_warehouse"),
        ("item,unit_cost,elasticity,demand_scale", "display_pricing"),
    ],
)
def test_the_plainest_model_that_fits_is_picked(start, headers, model):
    assert start(two_rows(headers)).created.model == model
