import pytest

from lotwise.files.implied import Implied, implied
from lotwise.files.read import table_from_frame

TIME = {
    "day": "Daily Demand; demand_per_day; Sales/d; Tagesbedarf; Bedarf pro Tag;"
    " Demande journalière; Consumo diário; Lead time (days); LeadTimeDays;"
    " Avg daily sales (last 12 months); Délai en jours; Holding cost ($/unit/day)",
    "week": "Units/wk; Wochenbedarf; wöchentlicher Absatz; Demande par semaine; Demanda semanal;"
    " Sales last 7 days",
    "month": "Demand (per month); Monatsverbrauch; Demande mensuelle; Demanda al mes; Vendas/mês;"
    " Consumo mensal; monatlicher Bedarf; Usage/mo",
    "quarter": "Quarterly usage; Quartalsbedarf; Demanda trimestral; Sales 3 months",
    "year": "AnnualDemand; Cost p.a.; Holding ($/(unit·year)); Jahresbedarf; Stück/a; Coût par an;"
    " Demanda por año; Custo ao ano; Sales last 12 months; Usage 52 weeks; Sales last year;"
    " Holding cost per unit-year; Sales L12M; jährliche Nachfrage",
    None: "Demand; Demand 2024 (year end); Day shift demand; Volume (m3); Space 1 m2; Jan Demand;"
    " Demand (D); Cost of an order; Holiday cost; Demand 2024; Montage",
}


@pytest.mark.parametrize(
    ("header", "unit"), [(h.strip(), unit) for unit, all_ in TIME.items() for h in all_.split(";")]
)
def test_time_units(header, unit):
    assert implied(header) == Implied(time_unit=unit)


@pytest.mark.parametrize(
    ("header", "days"),
    [("Demand (last 6 months)", 182.5), ("Sold 90d", 90), ("Sales YTD", None), ("Per hour", None)],
)
def test_a_span_that_is_no_unit(header, days):
    assert implied(header) == Implied(odd_span=True, span_days=days)


SCALES = {
    1e3: "Demand ('000); Demand (000s); Demand in thousands; Bedarf (Tsd.); Demande (milliers);"
    " Demanda (en miles); Demanda (mil); Cost ($k); Kosten (T€); Demand x1000; Units (1,000s)",
    1e6: "Demand (millions); Absatz in Mio.; Value ($m)",
    1e-2: "Price per 100; Cost (cents)",
    1e-3: "Cost per 1,000; Prix par mille",
    1: "Demand 2000; Setup cost (K); Volume (m3); Orders above 10,000; Family",
}


@pytest.mark.parametrize(
    ("header", "scale"), [(h.strip(), by) for by, all_ in SCALES.items() for h in all_.split(";")]
)
def test_scales(header, scale):
    assert implied(header).scale == scale


@pytest.mark.parametrize(
    "header", ["Holding (%)", "hold_pct", "Lagerkosten in Prozent", "Pourcentage", "Porcentaje"]
)
def test_percentages(header):
    assert implied(header) == Implied(percent=True)


def test_cells_can_say_percent_and_a_tax_rate_does_not():
    table = table_from_frame({"Holding": ["20%", "5"], "Cost incl. 20% VAT": [1, 2]})
    assert table.percent_marks("holding").tolist() == [True, False]
    assert [table.implied(key).percent for key in table.headers] == [True, False]
