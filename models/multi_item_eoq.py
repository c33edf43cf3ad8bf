"""Order quantities under an investment limit (Soltan, equations 1 to 4).

minimize    Σ  O·D/Q + h·[(ρQ − b)²/(2ρQ) + s] + p·b²/(2ρQ)
subject to  Σ  C·Q  ≤  R,      0 ≤ b ≤ ρQ

with ρ = 1 − D/P. An item without a production rate has ρ = 1, one without a backorder cost has
b = 0, and one without safety stock has s = 0: that leaves the paper's O·D/Q + i·C·Q/2.
"""

import pyomo.core as pyo

from lotwise.modelling import (
    Data,
    Expr,
    Input,
    Item,
    M,
    Result,
    part_of_model,
    start_at,
    stock_results,
)

INPUTS = (
    Input(
        "demand",
        "D",
        "units per period",
        at_least=0,
        idle_at_zero=True,
        time_power=-1,
        headers="usage, consumption, requirement, demand|usage rate, demand forecast, "
        "annual units|qty, units|qty sold|sales|demanded|used|consumed|required|needed|issued, "
        "sales volume units, number units|items|products sold, consumed, "
        "Bedarf, Verbrauch, Nachfrage, Absatz, "
        "Bedarfs|Verbrauchs|Absatz|Verkaufs Menge, demande, consommation, besoin, "
        "unités|quantité vendue|consommée, demanda, consumo, "
        "unidades|cantidad vendida|consumida|demandada|vendas|ventas",
        possible_headers="sales, forecast, sales|annual volume, units|qty shipped|ordered, "
        "total units|qty, shipments, Verkäufe, Prognose, ventes, sorties, prévision, ventas, "
        "vendas, salidas, saídas",
    ),
    Input(
        "order_cost",
        "O",
        "money per order",
        at_least=0,
        headers="order|ordering|reorder|setup|replenishment|changeover|PO cost|fee, "
        "fixed order|ordering cost, Bestell|Rüst|Auftrags|Bestellfix|Bestellung Kosten, "
        "fixe Kosten Bestellung, fixe Bestellkosten, bestellfixe Kosten, "
        "coût|frais commande|passation|lancement, coût passation|lancement|fixe commande, "
        "costo|coste|custo fijo|fixo pedido, "
        "costo|coste|custo pedido|pedir|orden|ordenar|emisión|preparación|encomenda",
        possible_headers="fixed|delivery cost, setup, ordering, Fixkosten, coût fixe, "
        "costo|coste|custo fijo|fixo",
    ),
    Input(
        "holding_cost",
        "h",
        "money per unit per period",
        at_least=0,
        otherwise="unit_cost * holding_rate",
        time_power=-1,
        headers="holding|carrying|carry|storage|warehousing cost, "
        "inventory holding|carrying cost, Lager|Lagerhaltungs Kosten, "
        "coût|frais possession|stockage|détention, "
        "costo|coste|custo mantener|mantenimiento|almacenamiento|almacenaje|posesión, "
        "custo manutenção|manter|armazenagem|armazenamento|estocagem|posse",
        possible_headers="holding, carrying",
    ),
    Input(
        "unit_cost",
        "C",
        "money per unit",
        at_least=0,
        optional=True,
        headers="unit|item|product|part|standard|landed cost, cost price, "
        "purchase|purchasing|buy|buying|supplier cost|price, Stück Kosten, "
        "Einkaufs|Einstands|Bezugs|EK Preis, prix|coût achat|revient, coût unitaire, "
        "costo|coste|custo unitario, precio|preço|costo|coste|custo compra|adquisición|aquisição, "
        "precio|preço costo|coste|custo",
        possible_headers="unit price, Stückpreis, Einzelpreis, prix|precio|preço unitario, cost, "
        "price, list price, unit value, Kosten, Preis, coût, prix, costo, coste, custo, "
        "precio, preço, valor unitario",
    ),
    Input(
        "holding_rate",
        "i",
        "share of value per period",
        at_least=0,
        usually_below=1,
        optional=True,
        time_power=-1,
        headers="inventory| holding|carrying rate|charge|fraction, holding|carrying cost rate, "
        "Lagerkosten|Lagerhaltungskosten|Lagerzins|Lagerhaltungs Satz, "
        "Lagerzins, taux possession|stockage|détention, "
        "tasa mantenimiento|almacenamiento|posesión, "
        "taxa manutenção|armazenagem|estocagem|posse",
        possible_headers="holding, carrying, interest rate, cost of capital, Zinssatz, "
        "taux intérêt, tasa interés, taxa juros",
    ),
    Input(
        "backorder_cost",
        "p",
        "money per unit short per period",
        above=0,
        optional=True,
        time_power=-1,
        headers="backorder|backordering|backlog cost, back order cost",
        possible_headers="shortage|stockout|penalty cost, Fehlmengenkosten, coût rupture|pénurie, "
        "costo|coste|custo escasez|faltante|ruptura|falta",
    ),
    Input(
        "production_rate",
        "P",
        "units per period",
        above="demand",
        optional=True,
        time_power=-1,
        headers="manufacturing rate, Produktionsrate, taux|cadence production, tasa producción, "
        "taxa produção",
        possible_headers="production, output rate",
    ),
    Input(
        "safety_stock",
        "s",
        "units",
        at_least=0,
        optional=True,
        headers="buffer|reserve stock, Sicherheitsbestand, stock sécurité, "
        "stock|inventario seguridad, estoque|stock segurança",
        possible_headers="min|minimum stock, Mindestbestand",
    ),
    Input("budget", "R", "money", at_least=0, capacity_of="investment", needs=("unit_cost",)),
)
RESULTS = (
    *stock_results(quantity="Q", cycle_time="T"),
    Result("max_backorder", "units", symbol="b", only_with="backorder_cost"),
    Result("fill_rate", "share of demand", idle=None, only_with="backorder_cost"),
)
ITEMWISE = True


def build(data: Data) -> pyo.ConcreteModel:
    m = data.new_model()
    m.BACKORDERED = pyo.Set(initialize=data.having("backorder_cost"))
    m.quantity = pyo.Var(m.ITEMS, domain=pyo.PositiveReals)
    m.backlog = pyo.Var(m.BACKORDERED, domain=pyo.NonNegativeReals)

    def safety(i: Item) -> Expr:
        return m.safety_stock[i] if data.has("safety_stock", i) else 0

    def swing(i: Item) -> Expr:
        """ρQ: how far the stock rises while a lot comes in."""
        if data.has("production_rate", i):
            return (1 - m.demand[i] / m.production_rate[i]) * m.quantity[i]
        return m.quantity[i]

    @m.Expression(m.ITEMS)
    def cycle_time(m: M, i: Item) -> Expr:
        return m.quantity[i] / m.demand[i]

    @m.Expression(m.ITEMS)
    def orders(m: M, i: Item) -> Expr:
        return m.demand[i] / m.quantity[i]

    @m.Expression(m.ITEMS)
    def max_backorder(m: M, i: Item) -> Expr:
        return m.backlog[i] if i in m.BACKORDERED else 0

    @m.Expression(m.ITEMS)
    def fill_rate(m: M, i: Item) -> Expr:
        return 1 - m.backlog[i] / swing(i) if i in m.BACKORDERED else 1

    @m.Expression(m.ITEMS)
    def average_stock(m: M, i: Item) -> Expr:
        if i in m.BACKORDERED:
            return (swing(i) - m.backlog[i]) ** 2 / (2 * swing(i)) + safety(i)
        return swing(i) / 2 + safety(i)

    @m.Expression(m.ITEMS)
    def peak_stock(m: M, i: Item) -> Expr:
        return swing(i) - m.max_backorder[i] + safety(i)

    @m.Expression()
    def ordering(m: M) -> Expr:
        return sum(m.order_cost[i] * m.orders[i] for i in m.ITEMS)

    @m.Expression()
    def holding(m: M) -> Expr:
        return sum(m.holding_cost[i] * m.average_stock[i] for i in m.ITEMS)

    m.cost = pyo.Objective(expr=m.ordering + m.holding)

    if data.has("backorder_cost"):

        @m.Expression()
        def backorders(m: M) -> Expr:
            return sum(
                m.backorder_cost[i] * m.backlog[i] ** 2 / (2 * swing(i)) for i in m.BACKORDERED
            )

        @m.Constraint(m.BACKORDERED)
        def backlog_is_cleared(m: M, i: Item) -> Expr:
            return m.backlog[i] <= swing(i)

        m.cost.expr += m.backorders
        part_of_model(m.backlog_is_cleared)

    if data.has("budget"):

        @m.Constraint()
        def investment(m: M) -> Expr:
            return sum(m.unit_cost[i] * m.quantity[i] for i in m.ITEMS) <= m.budget

    start_at(m.quantity, plain_eoq)
    start_at(m.backlog, lambda m, i: plain_eoq(m, i) * short_share(m, i) / 2)
    return m


def plain_eoq(m: M, i: Item) -> Expr:
    """Equation (13)."""
    return pyo.sqrt(2 * m.order_cost[i] * m.demand[i] / m.holding_cost[i])


def short_share(m: M, i: Item) -> Expr:
    return m.holding_cost[i] / (m.holding_cost[i] + m.backorder_cost[i])


def stock_cycle(item: dict[str, float], options: dict[str, str]) -> dict[str, list]:
    """For reports: (time, units) over one cycle. Backorders do not draw on the safety stock."""
    D, Q = item["demand"], item["quantity"]
    b, s = item.get("max_backorder", 0), item.get("safety_stock", 0)
    run = Q / item["production_rate"] if "production_rate" in item else 0
    swing, T = Q - D * run, Q / D
    cleared, empty = run * b / swing, T - b / D
    return {
        "stock": [(0, s), (cleared, s), (run, swing - b + s), (empty, s), (T, s)],
        "backorders": [(0, -b), (cleared, 0), (empty, 0), (T, -b)],
    }
