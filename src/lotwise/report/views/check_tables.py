"""The tables and pictures of a verdict on a plan."""

from typing import Any

import numpy as np

from lotwise.analysis.check_result import Check
from lotwise.exhibits import Bars, Picture, Table

MOST_BARS = 15


def tables_of(check: Check) -> list[Table]:
    return [_violations(check), _items(check), _direction(check), _terms(check), _limits(check)]


def _violations(check: Check) -> Table:
    violations = check.plan.violations
    columns = {
        "limit": [v.name for v in violations],
        "for": [v.group for v in violations],
        "broken by": [v.amount for v in violations],
    }
    return Table(
        "Broken limits" if check.violations else "Limits broken within rounding",
        columns,
        importance=[v.share for v in violations],
        ranked_by="overrun, as a share",
        terminal=len(violations) > 3,
    )


def _shown(check: Check) -> list[str]:
    """The results that the plan gave, unless it gave every one."""
    given = list(check.given)
    variables = check.solution.optimum.compiled.variables if check.solution.optimum else given
    main = [name for name in given if name in (*variables, "quantity", "fill_rate")]
    return main if len(given) > 3 and main else given


def _items(check: Check) -> Table:
    columns, losses = check.item_columns, check.item_losses
    names = ["item", *(key for name in _shown(check) for key in (name, f"optimal_{name}"))]
    ranked = losses is not None and check.verdict == "suboptimal" and len(losses) > 1
    order = np.argsort(-losses, kind="stable") if ranked and losses is not None else slice(None)
    shown = {key: columns[key][order] for key in names + ["loss"] * ranked if key in columns}
    note = "An item's loss counts its use of shared limits at their optimal shadow prices."
    return Table(
        "Items that lose most" if ranked else "Plan",
        shown,
        digest=not ranked,
        importance=None if losses is None else losses[order],
        ranked_by="loss",
        note=note if ranked and len(check.plan.limit_columns["name"]) else "",
    )


def _direction(check: Check) -> Table:
    if (direction := check.direction) is None:
        return Table("", {})
    names, plan = _shown(check), check.plan.item_columns
    shares = [
        np.abs(direction[name]) / (np.abs(plan[name]) + np.abs(direction[name]) + 1e-300)
        for name in names
    ]
    return Table(
        "A move that improves it",
        {"item": direction["item"], **{f"change in {name}": direction[name] for name in names}},
        importance=np.max(shares, axis=0),
        ranked_by="change, as a share",
    )


def _terms(check: Check) -> Table:
    columns: dict[str, list[Any]] = {
        "term": [*check.terms, "total"],
        "plan": [*check.terms.values(), check.objective],
    }
    if check.optimum is not None:
        columns["optimum"] = [*map(check.solution.terms.get, check.terms), check.optimum]
    return Table("Cost terms" if check.solution.sense == "minimize" else "Profit terms", columns)


def _limits(check: Check) -> Table:
    columns = {k: v for k, v in check.limit_columns.items() if k != "binding"}
    single = np.array([group is None for group in columns["group"]], dtype=bool)
    with np.errstate(all="ignore"):
        tightness = -columns["slack"] / np.maximum(
            np.abs(columns["used"]), np.abs(columns["capacity"])
        )
    return Table(
        "Limits",
        columns,
        importance=np.where(single, np.inf, tightness),
        ranked_by="use of their capacity",
        note="The multiplier is the shadow price that the plan implies."
        * ("multiplier" in columns),
    )


def pictures_of(check: Check) -> list[Picture]:
    pictures: list[Picture] = []
    if check.optimum is not None and np.isfinite(check.objective):
        terms = _terms(check)
        series = {key: terms.columns[key][:-1] for key in ("plan", "optimum")}
        pictures.append(Bars(terms.title, "money per period", "term", list(check.terms), series))
    if (
        check.verdict == "suboptimal"
        and check.item_losses is not None
        and len(check.case.items) > 1
    ):
        worst = np.argsort(-check.item_losses, kind="stable")[:MOST_BARS]
        names, losses = check.case.all_items[worst].tolist(), {"loss": check.item_losses[worst]}
        pictures.append(
            Bars("Items that lose most", "loss (money per period)", "item", names, losses)
        )
    return pictures
