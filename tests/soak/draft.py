"""A problem in the making: data, a plan, and rules that are fitted to that plan."""

from dataclasses import replace

import numpy as np

from soak import rules
from soak.models import MODELS, Data, rounded
from soak.problem import Cost, Limit, Problem

TIME_LIMIT = 5
SMOOTH = (
    "multi_item_eoq",
    "storage_eoq",
    "deteriorating_eoq",
    "display_pricing",
    "multi_warehouse",
)


class Draft:
    def __init__(self, random, models=SMOOTH, sizes=(1, 6), proof=0.15, certain=0.0):
        """`proof` is the chance of --global, and `certain` that of an item having no spread."""
        self.random = random
        model = self.pick(models)
        model = MODELS[model] if isinstance(model, str) else model
        data = Data(random, size := int(random.integers(sizes[0], sizes[1] + 1)))
        columns = {
            "item": np.array(list("ABCDEF"[:size]) + [f"P{i}" for i in range(6, size)]),
            **(inputs := model.draw(data)),
            "zone": random.choice(["cold", "dry"], size),
            "supplier": random.choice(["North", "South", "West"], size),
            "w": data.about(0.2, 5),
            "v": data.about(0.2, 5),
            **inputs,
        }
        if certain:
            name = self.pick([name for name in ("demand_sd", "lead_time") if name in inputs])
            columns[name] = np.where(random.random(size) < certain, 0.0, columns[name])
        flags = {"time_limit": TIME_LIMIT, "global_": self.chance(proof)}
        self.problem = Problem(model, columns, model.options(random), flags=flags)
        self.usual = self.problem.each_decision("usual")
        self.change(plan=self.another_plan())
        results = self.problem.value(self.usual[None]).results
        self.results = [name for name in results if name not in model.signed]

    def pick(self, options):
        return options[self.random.integers(len(options))]

    def chance(self, share):
        return bool(self.random.random() < share)

    def change(self, **changes):
        self.problem = replace(self.problem, **changes)

    def column(self, name, values):
        self.change(data=self.problem.data | {name: values})
        return name

    def another_plan(self):
        """Off the best plan, so that limits fitted to it bind; at times far off."""
        low, high = self.problem.box
        shift = self.random.normal(0, self.pick((0.3, 0.7, 0.7, 2)))
        plan = self.usual * np.exp(self.random.normal(0, 0.4, self.usual.shape))
        plan[0] *= np.exp(shift) if np.isinf(high[0]).all() else 1
        plan = np.minimum(plan, self.problem.each_decision("most_drawn"))
        return self.problem.on_steps(np.clip(plan, 1.05 * low, 0.95 * high))

    def usable(self, templates):
        has_positive = bool(self.problem.model.positive)
        return [text for text in templates if has_positive or "{p}" not in "".join(map(str, text))]

    def fill(self, *templates):
        """The templates with one draw of their blanks."""
        problem, text = self.problem, "".join(templates)
        first, second = np.resize(self.random.permutation(problem.data["item"]), 2)
        blanks = {
            "r": self.pick(self.results),
            "p": self.pick(problem.model.positive or [None]),
            "A": f"'{first}'",
            "B": f"'{second}'",
            "power": self.pick((0.5, 0.7, 1.5, 2, 3)),
            "far": self.pick((0.3, 1.5, 3, 8, 40)),
            **dict(zip("wv", self.random.permutation(["w", "v"]), strict=True)),
        }
        if "{load}" in text:
            blanks["load"] = "load"
            if "load" not in problem.data:
                shares = self.random.uniform(0.2, 1.2, problem.size)
                self.column("load", rounded(problem.plan[0] * shares, 2))
        if "{derived}" in text:
            blanks["derived"] = f"derived_{len(problem.derived)}"
            definition = self.pick(rules.DERIVED)
            text += definition
        for blank in "RP":
            if f"{{{blank}}}" in text:
                result = blanks[blank.lower()]
                sizes = rounded(problem.at(problem.plan, result))
                blanks[blank] = self.column(f"usual_{result}", np.where(sizes > 0, sizes, 1.0))
        if "derived" in blanks:
            self.change(derived=problem.derived | {blanks["derived"]: definition.format(**blanks)})
        return [template.format(**blanks) for template in templates]

    def where(self):
        text = self.pick(rules.WHERE)
        return text if self.chance(0.25) and self.problem.group(text).max() >= 0 else None

    def shape(self, plain=0.35, family=None):
        """A limit with no sense or capacity yet."""
        name = f"rule{len(self.problem.limits)}"
        if family is None and self.chance(plain):
            family = rules.PLAIN
        elif family is None:
            family = self.pick(
                (rules.SUMS,) * 3 + (rules.EACH,) * 2 + (rules.PICKED, rules.TWO_SIDED)
            )
        template = self.pick(self.usable(family))
        if family is rules.TWO_SIDED:
            used, other = self.fill(*template[:2])
            return Limit(name, used, other=other, each=template[2])
        (used,) = self.fill(template)
        if family is rules.PICKED:
            return Limit(name, used)
        each = family is rules.EACH
        by = self.pick(rules.BY) if not each and self.chance(0.25) else None
        return Limit(name, used, each=each, where=self.where(), by=by)

    def fitted(self, limit, margin, sense=None, plan=None):
        """The limit, with this share to spare at the plan. It leans against the best plan."""
        problem = self.problem
        plan = problem.plan if plan is None else plan
        members = problem.group(limit.where) >= 0
        used, usual = (problem.at(x, limit.used, limit.where, limit.by) for x in (plan, self.usual))
        if limit.other:
            other = problem.at(plan, limit.other)
            factor = (used / np.where(other > 0, other, np.inf)).max() * (1 + margin) or 1.0
            rest = used - factor * other
            rest = rest if sense == "==" else np.maximum(rest, 0)
            rest = np.where(np.abs(rest) < 1e-14 * used, 0.0, rest)
            sense = "==" if sense == "==" else "<="
            other = f"{float(factor)!r} * {limit.other}"
            return replace(limit, sense=sense, other=other, capacity=rest)
        if sense is None:
            sense = "<=" if (usual >= used)[members].mean() > self.random.random() else ">="
        spare = {"<=": margin, ">=": -margin, "==": 0.0}[sense]
        capacity = np.where(members, used + spare * np.abs(used), 1.0)
        return replace(limit, sense=sense, capacity=rounded(capacity, 5) if spare else capacity)

    def add(self, *limits):
        self.change(limits=(*self.problem.limits, *limits))

    def margin(self):
        return self.pick((0.001, 0.02, 0.1, 0.3))

    def add_own_limits(self):
        problem = self.problem
        for own in problem.model.own:
            if own.required or self.chance(0.4):
                limit = Limit(own.name, own.used, each=own.each, input=own.input)
                self.add(self.fitted(limit, self.pick((0.02, 0.3, 2)), "<="))
        if "lot_size" in problem.data:
            lots = problem.data["lot_size"]
            self.add(Limit("allocation", "sum(stock)", "==", lots, by="location", input="lot_size"))
        if "lead_time" in problem.data and "backorder_cost" not in problem.data:
            self.add(
                Limit("reorder_floor", "reorder_point", ">=", np.zeros(problem.size), each=True)
            )

    def add_limits(self, least, most, plain=0.35, equalities=0.1):
        for _ in range(self.random.integers(least, most + 1)):
            limit = self.shape(plain)
            if self.chance(equalities):
                self.add(self.fitted(limit, 0, "=="))
                equalities = 0
            elif self.chance(0.1) and not limit.other:
                for end, sense in (("min", ">="), ("max", "<=")):
                    named = replace(limit, name=f"{limit.name}_{end}")
                    self.add(self.fitted(named, self.margin(), sense))
            else:
                self.add(self.fitted(limit, self.margin()))

    def item_cost(self):
        """About what one item costs."""
        return float(rounded(self.problem.value(self.usual[None]).moving[0] / self.problem.size))

    def add_cost(self, templates=rules.COSTS):
        weight = float(rounded(self.item_cost() * self.pick((0.1, 0.5, 1, 3))))
        (rule,) = self.fill(self.pick(self.usable(templates)))
        cost = Cost(f"extra{len(self.problem.costs)}", f"{weight} * {rule}", self.where())
        self.change(costs=(*self.problem.costs, cost))

    def add_choices(self):
        """A few values, one of which is near each item's in the plan."""
        problem = self.problem
        name = self.pick(("quantity", "cycle_time"))
        others = self.random.choice(problem.at(self.usual, name), 2) * self.random.uniform(
            0.5, 2, 2
        )
        values = np.unique(rounded([*problem.at(problem.plan, name), *others], 2))
        self.change(choices=(name, tuple(values.tolist())))
        self.change(plan=self.problem.on_steps(problem.plan))

    def add_packs(self):
        """Packs of which the plan takes a few, for most items."""
        plan = self.problem.plan.copy()
        sizes = rounded(plan[0] / self.random.uniform(1, 8, self.problem.size), 2)
        packed = self.random.random(self.problem.size) < 0.85
        packed[0] = True
        plan[0] = np.where(packed, np.round(plan[0] / sizes).clip(1) * sizes, plan[0])
        self.column("pack_size", np.where(packed, sizes, np.nan))
        self.change(plan=plan)
