"""Models that a case states in formulas: each as text for lotwise, and again in NumPy."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from soak.integration import adaptive, collocated, root
from soak.language import evaluate
from soak.models import Decision, Model, Multiples, rounded

DECAY = {
    # The rate as lotwise gets it, and its integral from 0.
    "none": ("0", lambda c, t: 0 * t),
    "constant": ("alpha", lambda c, t: c["alpha"] * t),
    "chosen": ("θ", lambda c, t: c["θ"] * t),
    "linear": ("alpha*t/span", lambda c, t: c["alpha"] * t**2 / (2 * c["span"])),
    "weibull": ("scale*beta*t^(beta - 1)", lambda c, t: c["scale"] * np.abs(t) ** c["beta"]),
    "diff": ("diff(scale*t^beta, t)", lambda c, t: c["scale"] * np.abs(t) ** c["beta"]),
    "delayed": ("(alpha if t > td else 0)", lambda c, t: c["alpha"] * (t - c["td"]).clip(0)),
}
TREND = {
    "constant": ("a", lambda c, t: 1 + 0 * t),
    "linear": ("a*(1 + g*t)", lambda c, t: 1 + c["g"] * t),
    "diff": ("diff(a*t + a*g*t^2/2, t)", lambda c, t: 1 + c["g"] * t),
    "rising": ("a*exp(g*t)", lambda c, t: np.exp(c["g"] * t)),
    "falling": ("a*exp(-g*t)", lambda c, t: np.exp(-c["g"] * t)),
    "ramp": ("a*(1 + g*min(t, mu))", lambda c, t: 1 + c["g"] * np.minimum(t, c["mu"])),
}
DEMAND = {None: "d", "linear": "(d + b*{I})", "power": "d*b*{I}^γ", "mixed": "(d + b*{I}^γ)"}
BACKLOG = {
    # The share of demand that waits, for a wait of x/delta.
    "full": ("1", np.ones_like),
    "exponential": ("exp(-delta*(T - t))", lambda x: np.exp(-x)),
    "hyperbolic": ("1/(1 + delta*(T - t))", lambda x: 1 / (1 + x)),
}
DISCOUNT = {
    None: ("", np.ones_like),
    "exact": ("exp(-r*t)*", lambda x: np.exp(-x)),
    "series": ("series(exp(-r*t), r, 2)*", lambda x: 1 - x + x**2 / 2),
}


@dataclass(frozen=True)
class Declared(Model):
    """Stock lasts until t1, and demand is backlogged from then until T.

    Where the case ties a time down by an equality or by packs, `outcome` solves for that time,
    so that every plan of the search keeps the equality.
    """

    supply: str = "lot"
    """"lot": I(t1) = 0 is known. "start": I(0) = Q. "production": I(0) = 0. "two": two stocks."""
    decay: str = "constant"
    trend: str = "constant"
    display: str | None = None
    """How the stock drives demand."""
    backlog: str | None = None
    times: str = "ends"
    """With a backlog, the decisions: t1 and T ("ends"), t1 and t2 ("lengths"), or K and T."""
    discount: str | None = None
    cycle_by: str | None = None
    """"all" or "supplier", for a shared cycle."""
    priced: bool = False
    sells: bool = False
    credit: bool = False
    shipments: bool = False
    packed: bool = False
    capped: bool = False
    integrate: object = collocated

    name = None
    positive = ("T", "quantity")
    agree = 1e-7  # lotwise holds each integral to 1e-8, and a result may combine several
    samples = enumerated = 300
    checks_terms = True

    @classmethod
    def drawn(cls, random):
        def pick(*options):
            return options[random.integers(len(options))]

        def chance(share):
            return bool(random.random() < share)

        supply = pick("lot", "lot", "lot", "lot", "start", "production", "production", "two")
        two, packed = supply == "two", supply in ("lot", "start") and chance(0.2)
        # Integrated forwards, a power of the stock would have no value past the stock-out.
        displays = {"lot": ("linear", "power", "mixed"), "two": (None,)}.get(supply, ("linear",))
        display = pick(*displays) if chance(0.45) else None
        backlog = pick(*(["full"] if packed else BACKLOG)) if chance(0.45) and not two else None
        trend = pick(*TREND) if chance(0.6) else "constant"
        trend = "rising" if trend == "falling" and (packed or two) else trend
        cycle_by = pick("all", "supplier") if chance(0.25) and not (packed or two) else None
        times = pick("ends", "share", "ends" if cycle_by else "lengths")
        discount, priced = pick("exact", "series") if chance(0.25) else None, chance(0.25)
        sells = priced or chance(0.25)
        # In each of these, the cost may keep falling as the cycle grows.
        endless = (
            sells or discount or display or trend == "falling" or backlog not in (None, "full")
        )
        return cls(
            supply=supply,
            decay=pick(*DECAY),
            trend=trend,
            display=display,
            backlog=backlog,
            times="share" if supply == "production" else times,
            discount=discount,
            cycle_by=cycle_by,
            priced=priced,
            sells=sells,
            credit=not two and chance(0.2),
            shipments=chance(0.15),
            packed=packed,
            capped=bool(endless) or chance(0.3),
        )

    @property
    def sign(self):
        return -1 if self.sells else 1

    def exact(self):
        return replace(self, integrate=adaptive)

    def draw(self, data):
        """`span` is about the best cycle: from days to years, or in days."""
        random = data.random

        def within(low, high):
            values = data.within(low, high)
            return np.full(data.size, values[0]) if random.random() < 0.4 else values

        span = np.full(data.size, data.within(0.005, 60)[0])
        a, cost = within(20, 2000) / span, within(2, 50)
        h, decay, lot = cost * within(0.03, 0.3) / span, within(0.01, 0.4), a * span
        if random.random() < 0.3:
            decay = decay * (random.random(data.size) < 0.5)
        ordering = (h * span + cost * decay) * lot / 2 * within(0.5, 1.5)
        beta, power = within(0.5, 3), rounded(within(0.1, 0.6), 2)
        if random.random() < 0.3:
            beta = random.choice([0.5, 1, 2, 3], data.size)
        b = {"power": (lot / 2) ** -power, "mixed": a * within(0.1, 1) / (lot / 2) ** power}
        c = {"span": span, "a": a, "c": cost, "h": h, "A": ordering, "beta": beta, "γ": power}
        c |= {"alpha": decay / span, "scale": decay / span**beta, "k": within(1.3, 5)}
        c |= {"b": b.get(self.display, within(0.02, 0.4) / span), "room": lot * within(0.2, 1.2)}
        c |= {name: span * within(0.2, 1.5) for name in ("td", "mu", "M")}
        c |= {name: within(0.02, 0.5) / span for name in ("g", "r", "delta")}
        c |= {name: h * within(0.2, 1) for name in ("Ie", "Ip", "hv")}
        c |= {
            "s": h * within(1, 8),
            "price": cost * within(1.8, 3),
            "goodwill": cost * within(1, 2),
        }
        c |= {"S": ordering * within(1, 10), "care": ordering / span * within(0.1, 2)}
        return {name: rounded(values) for name, values in c.items()}

    def _decisions(self, c):
        span = c["span"]
        name, usual = ("quantity", c["a"] * span) if self.packed else ("T", span)
        high = 4 * usual if self.capped else np.inf
        found = {name: Decision(usual, high=high, most_drawn=2 * usual)}
        if self.supply == "two":
            found = {"tr": Decision(span / 2, high=high, positive=False, most_drawn=span)}
        if self.backlog:
            found["K"] = Decision(0.7, 0.1 * (self.supply == "production"), 1.0, positive=False)
        if self.priced:
            found["p"] = Decision(1.2 * c["price"], c["c"], 1.9 * c["price"])
        if self.decay == "chosen":
            found["θ"] = Decision(0.2 / span, high=0.5 / span, positive=False)
        return found | ({"n": Decision(2.0, low=1.0)} if self.shipments else {})

    def decisions(self, c):
        return list(self._decisions(c).values())

    def allowed(self, c, options):
        last = len(self.decisions(c)) - 1
        return {(last, item): Multiples(1.0) for item in range(len(c["item"])) if self.shipments}

    def read(self, c, plan):
        return [plan[name] for name in self._decisions(c)]

    def _demand(self, c, t):
        response = 2 - c["p"] / c["price"] if self.priced else 1
        return c["a"] * TREND[self.trend][1](c, t) * response

    def _phase(self, integrate, c, level, start, end, drawn=1, decays=1):
        """I' = −decays·θ(t)·I − drawn·demand, forwards or backwards from I(start) = level.

        Gives I(end), and the integrals for holding, sales, interest paid and interest earned.
        The state is I^(1 − γ) times its integrating factor: Bernoulli's substitution, which
        picks the solution that leaves I = 0.
        """
        power = 1 - c["γ"] if self.display == "power" else 1

        def hazard(t):
            return decays * DECAY[self.decay][1](c, t) + (self.display == "linear") * c["b"] * t

        def factor(t):
            return np.exp(power * (hazard(t) - origin))

        def stock(t, z):
            return np.abs(z / factor(t)) ** (1 / power)

        def slope(t, z):
            rate = drawn * self._demand(c, t) * (c["b"] if self.display == "power" else 1)
            if slope.holds_z:
                rate = rate + c["b"] * stock(t, z) ** c["γ"]
            return -power * factor(t) * rate

        def flows(t, z):
            held, d = stock(t, z), self._demand(c, t)
            sold = d + (self.display == "linear") * c["b"] * held
            if self.display in ("power", "mixed"):
                pull = c["b"] * held ** c["γ"]
                sold = d * pull if self.display == "power" else d + pull
            credit = [held * past_due, d * (c["M"] - t) * ~past_due] if self.credit else []
            return [DISCOUNT[self.discount][1](c["r"] * t) * held, sold, *credit]

        slope.holds_z, origin = self.display == "mixed", hazard(start)
        z, totals = level**power + 0 * end, 0
        for first, last in self._pieces(c, start, end):
            past_due = (first + last) / 2 > c["M"]
            found = integrate(slope, flows, z, first, last)
            z, totals = found[0], totals + found[1:]
        return stock(end, z), totals * np.sign(end - start)

    def _pieces(self, c, start, end):
        """From start to end, cut at each kink."""
        kinks = {"td": self.decay == "delayed", "mu": self.trend == "ramp", "M": self.credit}
        low, high = np.minimum(start, end), np.maximum(start, end)
        cuts = np.sort([low, high, *(c[k].clip(low, high) for k in kinks if kinks[k])], axis=0)
        cuts = np.where(start <= end, cuts, cuts[::-1])
        return pairwise(cuts)

    def _shortage(self, integrate, c, t1, cycle):
        """The backlog at the end, its integral, and the sales that are lost."""

        def slope(t, z):
            return self._demand(c, t) * BACKLOG[self.backlog][1](c["delta"] * (cycle - t))

        def flows(t, z):
            return [DISCOUNT[self.discount][1](c["r"] * t) * z, self._demand(c, t)]

        slope.holds_z, z, totals = False, 0 * t1, 0
        for first, last in self._pieces(c, t1, cycle):
            found = integrate(slope, flows, z, first, last)
            z, totals = found[0], totals + found[1:]
        return z, totals[0], totals[1] - z

    def _cycle(self, integrate, c, u):
        """One cycle's results and integrals, and a ratio that is 1 where `u` is right."""
        cycle = c["tr"] + u if "tr" in c else u if self.packed else c["T"]
        t1, zero, ratio = cycle * c.get("K", 1), 0 * cycle, None
        results = {"T": cycle} | ({"t1": t1} if self.backlog else {})
        if self.supply == "two":
            rented, totals = self._phase(integrate, c, 0, c["tr"], zero)
            left, idle = self._phase(integrate, c, c["room"], zero, c["tr"], drawn=0, decays=0.5)
            needed, own = self._phase(integrate, c, 0, cycle, c["tr"], decays=0.5)
            totals = [totals[0] + (idle[0] + own[0]) / 2, totals[1] + own[1]]
            peak = bought = rented + c["room"]
            ratio = needed / left
        elif self.supply == "production":
            results["tp"] = tp = t1 * u / (1 + u)
            peak, rising = self._phase(integrate, c, 0, zero, tp, drawn=1 - c["k"])
            needed, falling = self._phase(integrate, c, 0, t1, tp)
            plain = replace(self, display=None)._phase(integrate, c, 0, zero, tp)[1]
            totals, bought, ratio = rising + falling, c["k"] * plain[1], peak / needed
        else:
            peak, totals = self._phase(integrate, c, 0, t1, zero)
            bought = peak
        short, waiting, lost = (
            self._shortage(integrate, c, t1, cycle) if self.backlog else (0, 0, 0)
        )
        results |= {"quantity": bought + short, "peak": peak, "held": totals[0] / cycle}
        results["sold"] = totals[1] + short
        ratio = results["quantity"] / c["quantity"] if self.packed else ratio
        return results, (waiting, lost, *totals[2:]), ratio

    def outcome(self, c, options, x):
        chosen, u = dict(zip(self._decisions(c), x, strict=True)), None
        if self.cycle_by:
            together = (c["supplier"][:, None] == c["supplier"]) | (self.cycle_by == "all")
            chosen["T"] = chosen["T"][:, together.argmax(axis=1)]
        c = c | chosen
        if self.packed or self.supply in ("production", "two"):
            guess = {"two": c["room"] / c["a"], "production": 1 / (c["k"] - 1)}
            guess = guess.get(self.supply, np.minimum(x[0] / c["a"], 2 * c["span"])) + 0 * x[0]
            u, slope = root(lambda u: self._cycle(collocated, c, u)[2], guess)
            if self.integrate is adaptive:  # One Newton step removes the fixed rule's error.
                u = u * self._cycle(adaptive, c, u)[2] ** (-1 / slope)
        results, (waiting, lost, *interest), _ = self._cycle(self.integrate, c, u)
        cycle, quantity = results["T"], results["quantity"]
        terms = {"ordering": c["A"] / cycle, "holding": c["h"] * results["held"]}
        if self.packed and self.capped:  # Rounding to whole packs may pass the ceiling.
            within = x[0] <= 4 * c["a"] * c["span"] * (1 + 1e-9)
            terms["ordering"] = np.where(within, terms["ordering"], np.nan)
        terms["purchases"] = c["c"] * quantity / cycle
        if self.backlog:
            terms["backlog"] = (c["s"] * waiting + c["goodwill"] * lost) / cycle
        if self.credit:
            terms["interest"] = (c["Ip"] * interest[0] - c["Ie"] * interest[1]) / cycle
        if self.shipments:
            terms["vendor"] = c["S"] / (c["n"] * cycle) + c["hv"] * (c["n"] - 1) * quantity / 2
        if self.decay == "chosen":
            terms["preservation"] = c["care"] * (1 - 2 * c["span"] * c["θ"]) ** 2
        if self.sells:
            terms["sales"] = -c.get("p", c["price"]) * results["sold"] / cycle
        return chosen | results, terms

    def sections(self, c):
        decisions, derived, limits = self._stated_times()
        t1, weight = "t1" if self.backlog else "T", DISCOUNT[self.discount][0]
        demand = DEMAND[self.display]
        decay = "" if self.decay == "none" else f"-{DECAY[self.decay][0]}*{{I}} "
        falling = (f"{decay}- {demand}").format(I="I")
        phases, known = [{"from": 0, "to": t1, "rate": falling}], f"I({t1}) = 0"
        derived["d"] = TREND[self.trend][0] + "*(2 - p/price)" * self.priced
        derived |= {"peak": "I(0)", "held": f"integral({weight}I(t), t, 0, {t1})/T"}
        sold, bought, stocks = f"integral({demand.format(I='I(t)')}, t, 0, {t1})", "peak", {}
        if self.supply != "lot":
            limits["empty"] = f"I({t1}) == 0"
        if self.supply == "start":
            decisions["Q"], known = {"from": 0}, "I(0) = Q"
        elif self.supply == "production":
            decisions["tp"], known = {"from": 0}, "I(0) = 0"
            rising = {"from": 0, "to": "tp", "rate": f"k*d + ({falling})"}
            phases = [rising, {"to": t1, "rate": falling}]
            derived["peak"], bought = "I(tp)", "integral(k*d, t, 0, tp)"
        elif self.supply == "two":
            rented = {"from": 0, "to": "tr", "rate": f"{decay}- d".format(I="J")}
            stocks["J"], known = {"phases": [rented], "known": "J(tr) = 0"}, "I(0) = room"
            idle = decay.format(I="I/2") or "0"
            phases = [{"from": 0, "to": "tr", "rate": idle}, {"to": "T", "rate": f"{idle} - d"}]
            derived["peak"] = "I(0) + J(0)"
            derived["held"] += f"/2 + integral({weight}J(t), t, 0, tr)/T"
        short = " - I(T)" * bool(self.backlog)
        derived |= {"quantity": bought + short, "sold": sold + short}
        costs = {"ordering": "A/T", "holding": "h*held", "purchases": "c*quantity/T"}
        if self.backlog:
            phases.append({"to": "T", "rate": f"-d*{BACKLOG[self.backlog][0]}"})
            lost = "goodwill*(integral(d, t, t1, T) + I(T))"
            costs["backlog"] = f"({lost} - s*integral({weight}I(t), t, t1, T))/T"
        if self.credit:
            paid, earned = f"Ip*integral(I(t), t, M, {t1})", "Ie*integral(d*(M - t), t, 0, {})"
            late, early = f"({paid} - {earned.format('M')})/T", f"-{earned.format(t1)}/T"
            costs["interest"] = f"{late} if {t1} >= M else {early}"
        if self.shipments:
            decisions["n"] = {"from": 1, "whole": True}
            costs["vendor"] = "S/(n*T) + hv*(n - 1)*quantity/2"
        if self.decay == "chosen":
            decisions["θ"] = {"from": 0, "to": "0.5/span"}
            costs["preservation"] = "care*(1 - 2*span*θ)^2"
        if self.priced:
            decisions["p"] = {"from": "c", "to": "1.9*price"}
        return {
            "decisions": decisions,
            "derived": derived,
            "stock": stocks | {"I": {"phases": phases, "known": known}},
            "revenues": {"sales": f"{'p' if self.priced else 'price'}*sold/T"}
            if self.sells
            else {},
            "costs": costs,
            "limits": limits,
        }

    def _stated_times(self):
        """The decisions, derived names and limits that give the lengths of the phases."""
        sharing = {"all": {"shared": True}, "supplier": {"by": "supplier"}}.get(self.cycle_by, {})
        decisions, derived, limits = {"T": {"above": 0, **sharing}}, {}, {}
        if self.supply == "two":
            decisions["tr"] = {"from": 0}
        elif self.backlog and self.times == "share":
            decisions["K"] = {"from": 0.1 * (self.supply == "production"), "to": 1}
            derived["t1"] = "K*T"
        elif self.backlog:
            decisions["t1"], derived["K"] = {"from": 0}, "t1/T"
            if self.times == "lengths":
                decisions, derived["T"] = {"t1": {"from": 0}, "t2": {"from": 0}}, "t1 + t2"
        if self.capped and (self.packed or "T" not in decisions):
            limits["longest"] = "quantity <= 4*a*span" if self.packed else "T <= 4*span"
        elif self.capped:
            decisions["tr" if self.supply == "two" else "T"]["to"] = "4*span"
        return decisions, derived, limits


INPUTS = {
    # The inputs that spending may lower.
    "multi_item_eoq": ("order_cost", "holding_cost"),
    "storage_eoq": ("order_cost", "holding_rate"),
    "deteriorating_eoq": ("order_cost", "holding_cost", "decay_rate", "decay_rate", "demand"),
    "display_pricing": ("order_cost", "holding_cost", "decay_rate", "stock_effect"),
    "reorder_point": ("order_cost", "holding_cost", "demand_sd"),
}
SAVINGS = ("0.3 + 0.7 * exp(-spend / outlay)", "0.2 + 0.8 / (1 + spend / outlay) ** 2")
RESULTS = {
    # A factor on the result, and the terms that are proportional to it.
    "average_stock": ("0.5 + quantity / lot", ("holding", "decay")),
    "orders": ("0.5 + sqrt(quantity / lot)", ("ordering",)),
}
TERMS = (
    # The term, its new formula, and that in closed form.
    ("ordering", *["order_cost * orders * (quantity / lot) ** 0.4"] * 2),
    ("holding", *["outlay * 10 * (quantity / lot) ** 1.5"] * 2),
    (
        "holding",
        "integral(outlay * 20 * exp(t / lot), t, 0, quantity) / lot",
        "outlay * 20 * (exp(quantity / lot) - 1)",
    ),
    (
        "holding",
        "diff(outlay * quantity ** 3, quantity) / lot ** 2",
        "3 * outlay * (quantity / lot) ** 2",
    ),
)


def with_replacement(model, random):
    """A shipped model in which `[replace]` gives an input, a result or a term another formula."""

    def pick(options):
        return options[random.integers(len(options))]

    parts = ["input", "input", "term"]
    # In the other models, the terms are not proportional to these results.
    simple = model.name in ("multi_item_eoq", "deteriorating_eoq", "reorder_point")
    part = pick(parts + ["result"] * 2 * simple)
    if part == "term":
        name, text, formula = pick(TERMS)
    else:
        name = pick(INPUTS[model.name] if part == "input" else list(RESULTS))
        formula = pick(SAVINGS) if part == "input" else RESULTS[name][0]
        text = f"{name} * ({formula})"

    class Replaced(type(model)):
        def draw(self, data):
            c = {"item": np.arange(data.size)} | (inputs := model.draw(data))
            usual = np.array([d.usual + np.zeros(data.size) for d in model.decisions(c)])[:, None]
            ordering = model.outcome(c, {"decay": "exact"}, usual)[1]["ordering"][0]
            outlay = rounded(ordering * data.within(0.03, 0.5))
            return inputs | {"lot": rounded(usual[0, 0]), "outlay": outlay}

        def decisions(self, c):
            return model.decisions(c) + [Decision(c["outlay"], positive=False)] * (part == "input")

        def after(self, c, spend):
            return c | {name: c[name] * evaluate(formula, c | {"spend": spend})}

        def read(self, c, plan):
            if part != "input":
                return model.read(c, plan)
            return [*model.read(self.after(c, plan["spend"]), plan), plan["spend"]]

        def outcome(self, c, options, x):
            if part == "input":
                results, terms = model.outcome(c := self.after(c, x[-1]), options, x[:-1])
                return results | {"spend": x[-1], name: c[name]}, terms | {"spending": x[-1]}
            results, terms = model.outcome(c, options, x)
            value = evaluate(formula, c | results)
            if part == "term":
                return results, terms | {name: value}
            scaled = {term: terms[term] * value for term in RESULTS[name][1] if term in terms}
            return results | {name: results[name] * value}, terms | scaled

        def sections(self, c):
            spending = {"decisions": {"spend": {"from": 0}}, "costs": {"spending": "spend"}}
            return {"replace": {name: text}} | (spending if part == "input" else {})

    return Replaced()
