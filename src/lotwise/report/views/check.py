"""The verdict on a plan, for people and for programs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lotwise.analysis.check.rounding import COARSE
from lotwise.analysis.check.verdict import Check
from lotwise.analysis.plan.evaluation import NO_VALUE, Violation
from lotwise.exhibits import Bars, Picture, Table
from lotwise.report.aim import Aim
from lotwise.report.document import Document
from lotwise.report.records import Records
from lotwise.report.views.measures import measures_table, own_table
from lotwise.text import listed, number, percent

MOST_BARS = 15


def as_json(check: Check) -> dict[str, Any]:
    return {
        "verdict": check.verdict,
        "point": check.point,
        "objective": check.objective,
        "optimum": check.optimum,
        "gap": check.gap,
        "violations": violation_records(check.violations),
        "loss": check.loss,
        "sense": check.solution.sense,
        "status": check.solution.status,
        "proof": check.proof,
        "rounded": check.rounded,
        "too_coarse": check.too_coarse,
        "excused": violation_records(check.excused),
        "repaired": check.repaired,
        "beats_solver": check.beats_solver,
        "kkt_residual": check.kkt_residual,
        "eigenvalues": check.eigenvalues,
        "direction": Records(check.direction) if check.direction else None,
        "better_objective": check.better.objective if check.better else None,
        "terms": dict(check.terms),
        "totals": dict(check.plan.totals),
        "measures": dict(check.plan.measures),
        "items": Records(check.item_columns),
        "limits": Records(check.limit_columns),
        "message": " ".join(_sentences(check)),
        "notes": [*check.case.notes, *check.notes],
    }


def violation_records(violations: Sequence[Violation]) -> list[dict[str, Any]]:
    return [{"name": v.name, "group": v.group, "amount": v.amount} for v in violations]


def document(check: Check) -> Document:
    case, whose = check.case, "today's" if check.current else "a"
    every = Table(
        "Plan in full",
        case.period.with_days(check.item_columns),
        units=case.units,
        terminal=False,
        importance=check.item_losses,
        ranked_by="loss",
    )
    plans: dict[str, Any] = {"plan": check.plan}
    plans |= {} if check.optimum is None else {"optimum": check.solution}
    return Document(
        f"Check of {whose} plan: {case.source.file.title or case.name}",
        [*_sentences(check), *Aim.of(check.solution).definition, *check.notes],
        [
            _violations(check),
            _items(check),
            _direction(check),
            _terms(check),
            own_table(case, {title: one.totals for title, one in plans.items()}),
            _limits(check),
            measures_table({title: one.measures for title, one in plans.items()}),
            every,
        ],
        lambda: _pictures(check),
        main_table=every,
        case=case,
        settings=check.solution.solver,
    )


def broken(violations: Sequence[Violation]) -> str:
    """ "investment by 20, and stock >= 0 (B) by 3", the worst first."""
    worst = sorted(violations, key=lambda v: -np.nan_to_num(v.share, nan=np.inf))[:3]
    parts = [
        (f"the rule that {v.name}" if v.fractional else v.name)
        + ("" if v.group is None else f" (for {v.group})")
        + (f" by {number(v.amount, 4)}" if 0 < v.amount < np.inf else "")
        for v in worst
    ]
    return listed(parts + [f"{len(violations) - 3:,} more"] * (len(violations) > 3))


def _sentences(check: Check) -> list[str]:
    parts = [
        _verdict(check),
        _standing(check),
        _rounding(check),
        _point(check),
        _direction_words(check),
    ]
    return [part for part in parts if part]


def _does(check: Check) -> str:
    return Aim.of(check.solution).verb


def _best(check: Check) -> str:
    return "the best plan found" if check.proof == "local" else "the optimum"


def _verdict(check: Check) -> str:
    per = f" {check.case.period.per}" if check.case.period.name else ""
    value = f"{_does(check)} {number(check.objective)}{per}"
    if check.verdict == "infeasible":
        if check.violations[0].name == NO_VALUE:
            return "Infeasible: the objective has no finite value for this plan."
        text = f"Infeasible: the plan breaks {broken(check.violations)}."
        if check.gap is None:
            return text
        return f"{text} It {value}, against {number(check.optimum)} for {_best(check)}."
    if check.verdict == "optimal":
        word = "As good as the best plan found" if check.proof == "local" else "Optimal"
        return f"{word}{', to the digits typed' if check.rounded else ''}: the plan {value}."
    if check.loss is None:
        return f"Suboptimal: the plan {value}, and a better one exists."
    if check.repaired is not None:
        value = f"{_does(check)} {number(check.repaired)}{per} once it keeps its limits"
    way = "more" if check.solution.sense == "minimize" else "less"
    return (
        f"Suboptimal: the plan {value}. That is {number(check.loss, 4)} ({percent(check.gap)}) "
        f"{way} than {_best(check)}, {number(check.optimum)}."
    )


def _standing(check: Check) -> str:
    """What is known of the optimum itself."""
    solution = check.solution
    if solution.status != "optimal":
        state = "could not be solved" if solution.status == "failed" else f"is {solution.status}"
        return f"The case itself {state}. {solution.message}"
    parts = ["The plan beats the one that the solver found on its own."] * check.beats_solver
    if check.verdict == "optimal" and solution.bound is not None:
        parts.append(f"No plan does better than {number(solution.bound)}.")
        parts += ["The gap to that bound is still open."] * (check.proof == "local")
    elif check.verdict == "optimal" and check.proof == "local":
        parts.append("That is not proven to be the best of all; --global seeks a proof.")
    return " ".join(parts)


def _rounding(check: Check) -> str:
    parts = []
    if check.too_coarse:
        parts.append(
            f"The plan has too few digits: rounding could explain this, but it excuses no more "
            f"than {percent(COARSE)} of the objective or of a limit. Give more digits."
        )
    if not check.rounded:
        return " ".join(parts)
    parts.append("Rounding was allowed for.")
    facts = [f"breaks {broken(check.excused)}"] if check.excused else []
    if check.verdict == "optimal" and check.loss is not None:
        way = "more" if (check.loss > 0) == (check.solution.sense == "minimize") else "less"
        facts.append(
            f"{_does(check)} {number(abs(check.loss), 3)} ({percent(abs(check.gap or 0))}) {way} "
            f"than {_best(check)}, {number(check.optimum)}"
        )
    elif check.excused:
        facts.append(f"{_does(check)} {number(check.objective)}")
    if facts:
        parts.append(f"Exactly as typed, the plan {', and '.join(facts)}.")
    return " ".join(parts)


def _point(check: Check) -> str:
    if check.verdict == "infeasible" or check.kkt_residual is None:
        return ""
    if check.point is None:
        return "It is stationary, but the test of its second derivatives did not settle."
    if check.point == "local_optimum":
        if check.verdict == "optimal":
            return ""
        return "It is a local optimum: no small change improves it, but a large one does."
    if check.point == "not_stationary":
        return (
            "It is not a stationary point: with the multipliers that fit best, the first-order "
            f"conditions are off by {percent(check.kkt_residual)} (the KKT residual)."
        )
    values = check.eigenvalues
    worst = values is not None and len(values) and (values < 0).all()
    kind = "a local worst" if worst else "a saddle point"
    what = "minimum" if check.solution.sense == "minimize" else "maximum"
    text = f"It is {kind}, not a {what}: it meets the first-order conditions, but not the second."
    if values is not None and len(values):
        shown = listed([number(value, 3) for value in values], 5)
        text += f" The scaled reduced Hessian has the eigenvalue{'s' * (len(values) > 1)} {shown};"
        text += " at an optimum none is negative."
    return text


def _direction_words(check: Check) -> str:
    if check.better is None:
        return ""
    return (
        "The move shown below keeps every limit, and the plan then "
        f"{_does(check)} {number(check.better.objective, 8 if abs(check.gap or 1) < 1e-4 else 6)}."
    )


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
    return Table(
        "Items that lose most" if ranked else "Plan",
        check.case.period.with_days(shown),
        digest=not ranked,
        importance=None if losses is None else losses[order],
        ranked_by="loss",
        digits=_digits(check),
        note=_loss_note(check) if ranked and len(check.plan.limit_columns["name"]) else "",
    )


def _digits(check: Check) -> int:
    """Four, or as many as it takes to tell a suboptimal plan from the optimum."""
    columns = check.item_columns
    pairs = [(columns[name], columns.get(f"optimal_{name}")) for name in _shown(check)]
    with np.errstate(all="ignore"):
        shares = [np.abs(ours / best - 1) for ours, best in pairs if best is not None]
    apart = np.nan_to_num(shares).max(initial=0)
    if check.verdict == "optimal" or not apart:
        return 4
    return int(np.clip(2 - np.floor(np.log10(apart)), 4, 9))


def _loss_note(check: Check) -> str:
    note = "An item's loss counts its use of shared limits at their optimal shadow prices."
    loss = check.loss or 0.0
    rest = loss - float(np.sum(check.item_losses if check.item_losses is not None else 0))
    if rest > COARSE * loss and (check.plan.limit_columns["slack"] > 0).any():
        note += f" The other {number(rest, 4)} is the worth of the capacity left unused."
    return note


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
        digits=4,
    )


def _terms(check: Check) -> Table:
    columns: dict[str, list[Any]] = {
        "term": [*check.terms, "total"],
        "plan": [*check.terms.values(), check.objective],
    }
    if check.optimum is not None:
        columns["optimum"] = [*map(check.solution.terms.get, check.terms), check.optimum]
    return Table(Aim.of(check.solution).terms_title, columns)


def _limits(check: Check) -> Table:
    columns = {k: v for k, v in check.limit_columns.items() if k != "binding"}
    single = np.array([group is None for group in columns["group"]], dtype=bool)
    with np.errstate(all="ignore"):
        tightness = -columns["slack"] / np.maximum(
            np.abs(columns["used"]), np.abs(columns["capacity"])
        )
    unseen = (tightness < 0) & (tightness > -1e-6)  # less than the last digit of the capacity
    return Table(
        "Limits",
        columns | {"slack": np.where(unseen, 0, columns["slack"])},
        digits=_digits(check),
        importance=np.where(single, np.inf, tightness),
        ranked_by="use of their capacity",
        note="The multiplier is the shadow price that the plan implies."
        * ("multiplier" in columns),
    )


def _pictures(check: Check) -> list[Picture]:
    pictures: list[Picture] = []
    money = Aim.of(check.solution).unit
    if check.optimum is not None and np.isfinite(check.objective):
        terms = _terms(check)
        series = {key: terms.columns[key][:-1] for key in ("plan", "optimum")}
        pictures.append(Bars(terms.title, money, "term", list(check.terms), series))
    if (
        check.verdict == "suboptimal"
        and check.item_losses is not None
        and len(check.case.items) > 1
    ):
        worst = np.argsort(-check.item_losses, kind="stable")[:MOST_BARS]
        names, losses = check.case.all_items[worst].tolist(), {"loss": check.item_losses[worst]}
        pictures.append(Bars("Items that lose most", f"loss ({money})", "item", names, losses))
    return pictures
