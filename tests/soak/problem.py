"""A drawn case: as lotwise takes it, and as NumPy values it."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from soak.language import evaluate
from soak.models import Model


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
    truth: str | None = "optimal"
    """The right status, where the construction settles it."""
    flags: dict = field(default_factory=dict)
    """For `lotwise.solve`."""

    @property
    def size(self):
        return len(self.data["item"])

    @cached_property
    def columns(self):
        return self.data | {x.input: x.capacity for x in self.limits if x.input}

    @cached_property
    def decisions(self):
        return self.model.decisions(self.columns)

    def each_decision(self, name):
        return np.array([np.broadcast_to(getattr(d, name), self.size) for d in self.decisions])

    @cached_property
    def packs(self):
        return np.nan_to_num(self.data.get("pack_size", np.zeros(self.size)))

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

    def _outcome(self, plans):
        results, terms = self.model.outcome(self.columns, self.options, plans.transpose(1, 0, 2))
        return results, terms, self.columns | self.derived | results

    @np.errstate(all="ignore")
    def at(self, plan, text, where=None, by=None):
        """A formula at one plan, as each item sees it."""
        values = evaluate(text, self._outcome(plan[None])[2], self.group(where, by))
        return np.broadcast_to(values, (1, self.size))[0]

    @np.errstate(all="ignore")
    def value(self, plans):
        """`plans` is [plan, decision, item]."""
        results, terms, names = self._outcome(plans)

        def side(text, group):
            return np.broadcast_to(evaluate(text or "0", names, group), plans[:, 0].shape)

        parts = [term.sum(axis=1) for term in terms.values()]
        for cost in self.costs:
            group = self.group(cost.where)
            parts.append(side(cost.rule, group)[:, group.argmax()])
        used, capacity = [np.empty((len(plans), 0))], [np.empty((len(plans), 0))]
        for limit, group, anchors in self._layout:
            used.append(side(limit.used, group)[:, anchors])
            capacity.append((side(limit.other, group) + limit.capacity)[:, anchors])
        cost = sum(parts) + self.model.constant(self.columns)
        return Valued(results, cost, np.abs(parts).sum(axis=0), *map(np.hstack, (used, capacity)))

    @np.errstate(all="ignore")
    def excess(self, valued):
        """How far each row is broken; NaN where it has no value."""
        over = self.signs * (valued.used - valued.capacity)
        return np.where(self.equal, np.abs(over), over)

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
            limits[name] = _given(rule=rule, where=limit.where, by=limit.by)
        return _given(
            model=self.model.name,
            items=pd.DataFrame(items),
            options=self.options or None,
            parameters=parameters or None,
            derived=self.derived or None,
            costs={x.name: _given(rule=x.rule, where=x.where) for x in self.costs} or None,
            limits=limits or None,
        )

    def write(self, folder):
        """As a case folder, with the command that solves it as the hunt did."""
        folder.mkdir(parents=True)
        case = self.as_case()
        case["items"].to_csv(folder / "items.csv", index=False)
        case |= {"items": "items.csv", "decimal": "."}
        flags = " --global" * self.flags.get("global_", False)
        lines = [f"# lotwise solve . --time-limit {self.flags['time_limit']}{flags}"]
        lines += [f"{key} = {_toml(v)}" for key, v in case.items() if not isinstance(v, dict)]
        for section, entries in case.items():
            if isinstance(entries, dict):
                lines += ["", f"[{section}]", *(f"{k} = {_toml(v)}" for k, v in entries.items())]
        (folder / "case.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")


def _given(**entries):
    return {key: value for key, value in entries.items() if value is not None}


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(v)}" for key, v in value.items()) + " }"
    return json.dumps(value)
