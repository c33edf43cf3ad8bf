"""A drawn case: as lotwise takes it, and as NumPy values it."""

import json
import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from soak.language import evaluate
from soak.models import Model, Multiples


@dataclass(frozen=True, eq=False)
class Limit:
    """`used sense other + capacity`, where `other` holds decisions or is left out."""

    name: str
    used: str
    sense: str = "<="
    capacity: np.ndarray | None = None
    """For each item, the capacity of the row that covers it."""
    other: str = ""
    each: bool = False
    where: str | None = None
    by: str | None = None
    input: str | None = None
    """For a limit of the model's own, the input that holds the capacity."""
    penalty: float | None = None

    @property
    def sign(self):
        return -1.0 if self.sense == ">=" else 1.0

    @property
    def one_row(self):
        return not (self.each or self.by)


@dataclass(frozen=True)
class Cost:
    name: str
    rule: str
    where: str | None = None


@dataclass(frozen=True)
class Valued:
    """Plans, valued. `used` and `capacity` have a column for each row of each limit."""

    results: dict
    terms: dict
    cost: np.ndarray
    moving: np.ndarray
    """The size of the terms that decisions move."""
    used: np.ndarray
    capacity: np.ndarray


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    data: dict
    options: dict
    plan: np.ndarray | None = None
    """The plan that the limits were fitted to."""
    limits: tuple[Limit, ...] = ()
    costs: tuple[Cost, ...] = ()
    derived: dict = field(default_factory=dict)
    objective: tuple[str, str] | None = None
    """"minimize" or "maximize", and a formula."""
    choices: tuple[str, tuple[float, ...]] | None = None
    """`quantity` or `cycle_time`, and the values that it may take."""
    truth: str | None = "optimal"
    """The right status, where the construction settles it."""
    flags: dict = field(default_factory=dict)
    """For `lotwise.solve`."""

    @property
    def size(self):
        return len(self.data["item"])

    @cached_property
    def exact(self):
        model = self.model.exact()
        return self if model is self.model else replace(self, model=model)

    @cached_property
    def columns(self):
        return self.data | {x.input: x.capacity for x in self.limits if x.input}

    @cached_property
    def decisions(self):
        return self.model.decisions(self.columns)

    def each_decision(self, name):
        return np.array([np.broadcast_to(getattr(d, name), self.size) for d in self.decisions])

    @property
    def sign(self):
        """The reported objective is this times `Valued.cost`."""
        if self.objective:
            return 1 if self.objective[0] == "minimize" else -1
        return self.model.sign

    @cached_property
    def allowed(self):
        """For each (decision, item) that moves in steps, `Multiples` or its values in order."""
        allowed = self.model.allowed(self.columns, self.options)
        for item, size in enumerate(self.data.get("pack_size", ())):
            allowed |= {(0, item): Multiples(size)} if size > 0 else {}
        for item in range(self.size if self.choices else 0):
            unit = self.data["demand"][item] if self.choices[0] == "cycle_time" else 1
            allowed[0, item] = unit * np.sort(self.choices[1])
        return allowed

    @cached_property
    def jumps(self):
        """The quantities at which a cost or a limit may jump, as [jump, item]."""
        loads = np.arange(0.5, 12.5, 0.5)[:, None] * self.data.get("load", np.empty((24, 0)))
        return np.vstack([self.model.jumps(self.columns), loads.reshape(-1, self.size)])

    def on_steps(self, plans):
        """With each decision that moves in steps at its nearest."""
        plans = plans.copy()
        for (decision, item), values in self.allowed.items():
            given = plans[..., decision, item]
            if isinstance(values, Multiples):
                nearest = np.round(given / values.step).clip(1) * values.step
            else:
                nearest = values[np.abs(given[..., None] - values).argmin(axis=-1)]
            plans[..., decision, item] = nearest
        return plans

    def group(self, where, by=None):
        """Each item's group, or −1."""
        members = evaluate(where, self.columns) if where else np.ones(self.size, dtype=bool)
        number = np.unique(self.columns[by], return_inverse=True)[1] if by else 0
        return np.where(members, number, -1)

    def covered(self, limit):
        """The items that each row of a limit stands for, under the label that lotwise gives it."""
        group = self.group(limit.where, limit.by)
        labels = self.columns["item" if limit.each else limit.by or "item"].tolist()
        rows = {}
        for item in np.flatnonzero(group >= 0):
            rows.setdefault(None if limit.one_row else labels[item], []).append(item)
        return rows

    @cached_property
    def _layout(self):
        return [
            (x, self.group(x.where, x.by), [items[0] for items in self.covered(x).values()])
            for x in self.limits
        ]

    @cached_property
    def rows(self):
        return [(limit, label) for limit in self.limits for label in self.covered(limit)]

    @cached_property
    def signs(self):
        return np.array([limit.sign for limit, _ in self.rows])

    @cached_property
    def equal(self):
        return np.array([limit.sense == "==" for limit, _ in self.rows], dtype=bool)

    @cached_property
    def penalties(self):
        """For each row; 0 where it is hard."""
        return np.array([limit.penalty or 0.0 for limit, _ in self.rows])

    def _formula(self, text, names, group):
        shape = len(names["total cost"]), self.size
        return np.broadcast_to(evaluate(text or "0", names, group), shape)

    def _outcome(self, plans):
        """The results, the terms, the cost's parts before any penalty, and all names' values."""
        results, terms = self.model.outcome(self.columns, self.options, plans.transpose(1, 0, 2))
        names = self.columns | self.derived | results | {"total cost": plans[:, :1, 0] * np.nan}
        parts = [term.sum(axis=1) for term in terms.values()]
        for cost in self.costs:
            group = self.group(cost.where)
            parts.append(self._formula(cost.rule, names, group)[:, group.argmax()])
        names["total cost"] = sum(parts)[:, None] + self.model.constant(self.columns)
        return results, terms, parts, names

    @np.errstate(all="ignore")
    def at(self, plan, text, where=None, by=None):
        """A formula at one plan, as each item sees it."""
        return self._formula(text, self._outcome(plan[None])[-1], self.group(where, by))[0]

    @cached_property
    def _objective_size(self):
        return abs(self.at(self.plan, self.objective[1])[0])

    @np.errstate(all="ignore")
    def value(self, plans):
        """`plans` is [plan, decision, item]."""
        results, terms, parts, names = self._outcome(plans)
        used, capacity = [np.empty((len(plans), 0))], [np.empty((len(plans), 0))]
        for limit, group, anchors in self._layout:
            used.append(self._formula(limit.used, names, group)[:, anchors])
            capacity.append((self._formula(limit.other, names, group) + limit.capacity)[:, anchors])
        used, capacity = np.hstack(used), np.hstack(capacity)
        cost, moving = names["total cost"][:, 0], np.abs(parts).sum(axis=0)
        if self.objective:
            cost = self.sign * self._formula(self.objective[1], names, self.group(None))[:, 0]
            moving = np.abs(cost) + self._objective_size
        soft = self.penalties > 0
        paid = self.over(used, capacity)[:, soft].clip(0) @ self.penalties[soft]
        return Valued(results, terms, cost + paid, moving + paid, used, capacity)

    @np.errstate(all="ignore")
    def over(self, used, capacity):
        over = self.signs * (used - capacity)
        return np.where(self.equal, np.abs(over), over)

    def excess(self, valued):
        """How far each hard row is broken; NaN where it has no value."""
        return np.where(self.penalties > 0, 0.0, self.over(valued.used, valued.capacity))

    @np.errstate(all="ignore")
    def row_sizes(self, plan):
        """What a miss is small against: a row's two sides, and how far a nudge moves them."""
        reach = np.where(self.each_decision("positive"), plan, self.each_decision("usual"))
        nudges = np.random.default_rng(0).uniform(-0.2, 0.2, (4, *plan.shape)) * reach
        valued = self.value(self.clip(np.concatenate([plan[None], plan + nudges])))
        over = valued.used - valued.capacity
        moved = np.nan_to_num(np.abs(over - over[0]), posinf=0).max(axis=0)
        sides = np.nan_to_num(np.abs(valued.used[0]) + np.abs(valued.capacity[0]), posinf=0)
        return sides + moved + 1e-300

    @cached_property
    def box(self):
        return self.each_decision("low"), self.each_decision("high")

    def clip(self, plans):
        return np.clip(plans, *self.box)

    def with_capacity(self, limit, capacity):
        limits = (replace(x, capacity=capacity) if x is limit else x for x in self.limits)
        return replace(self, limits=tuple(limits))

    def as_case(self):
        """The dict that `lotwise.load` takes."""
        items, parameters, limits = dict(self.data), {}, {}
        for limit in self.limits:
            if limit.one_row:
                first = next(iter(self.covered(limit).values()))[0]
                capacity = float(limit.capacity[first])
            else:
                capacity = limit.input or f"cap_{limit.name}"
                items[capacity] = limit.capacity
            if limit.input:
                parameters |= {limit.input: capacity} if limit.one_row else {}
                continue
            right = f"{limit.other} + {capacity}" if limit.other else capacity
            name, rule = limit.name, f"{limit.used} {limit.sense} {right}"
            if name.endswith("_max"):  # with NAME_min before it, a range
                name = name.removesuffix("_max")
                rule = f"{limits.pop(f'{name}_min')['rule'].split(' >= ')[1]} <= {rule}"
            limits[name] = _given(rule=rule, where=limit.where, by=limit.by, penalty=limit.penalty)
        tables = self.model.tables(self.columns)
        sections = self.model.sections(self.columns)
        if self.model.name is None:  # A parameter that nothing uses is an error.
            named = set(re.findall(r"\w+", str(sections)))
            for name in sorted(named & self.data.keys() - {"supplier"}):
                if (items[name] == items[name][0]).all():
                    parameters[name] = float(items.pop(name)[0])
        case = _given(
            model=self.model.name,
            items=pd.DataFrame(items),
            extend=self.model.extend,
            objective=dict([self.objective]) if self.objective else None,
            tables={name: {"file": table} for name, table in tables.items()} or None,
            choices={self.choices[0]: list(self.choices[1])} if self.choices else None,
            options=self.options or None,
            parameters=parameters or None,
            derived=self.derived or None,
            costs={x.name: _given(rule=x.rule, where=x.where) for x in self.costs} or None,
            limits=limits or None,
        )
        for section, entries in sections.items():
            case |= {section: entries | case.get(section, {})} if entries else {}
        return case

    def write(self, folder):
        """As a case folder, with the command that solves it as the hunt did."""
        folder.mkdir(parents=True)
        case = self.as_case()
        case["items"].to_csv(folder / "items.csv", index=False)
        case |= {"items": "items.csv", "decimal": "."}
        for name, entry in case.get("tables", {}).items():
            entry["file"].to_csv(folder / f"{name}.csv", index=False)
            entry |= {"file": f"{name}.csv", "decimal": "."}
        flags = " --global" * self.flags.get("global_", False)
        flags += f" --route {self.flags['route']}" if "route" in self.flags else ""
        lines = [f"# lotwise solve . --time-limit {self.flags['time_limit']}{flags}"]
        lines += [f"{key} = {_toml(v)}" for key, v in case.items() if not isinstance(v, dict)]
        for section, entries in case.items():
            if isinstance(entries, dict):
                lines += ["", f"[{section}]", *(_entry(k, v) for k, v in entries.items())]
        (folder / "case.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")


def _given(**entries):
    return {key: value for key, value in entries.items() if value is not None}


def _entry(key, value):
    return f"{key if key.isascii() else json.dumps(key)} = {_toml(value)}"


def _toml(value):
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(v)}" for key, v in value.items()) + " }"
    return json.dumps(value)
