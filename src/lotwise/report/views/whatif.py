"""What the views of a sweep and of a sensitivity run say alike."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from lotwise.analysis.whatif.scenarios import LimitKey, Point
from lotwise.case.case import Case
from lotwise.report.records import Records
from lotwise.text import listed, number, percent

MOST_SENTENCES = 6


def signed_percent(share: float, digits: int = 5) -> str:
    return f"{'+' * (share > 0)}{number(100 * share, digits)}%"


def limit_name(key: LimitKey) -> str:
    return f"{key[0]} ({key[1]})" if key[1] else key[0]


def title_of(case: Case, what: str) -> str:
    return f"{case.source.file.title or case.name}: {what}"


def point_json(point: Point) -> dict[str, Any]:
    return {
        "values": dict(point.values),
        "status": point.status,
        "proof": point.proof,
        "objective": point.objective,
        "bound": point.bound,
        "gap": point.gap,
        "terms": dict(point.terms),
        "totals": dict(point.totals),
        "measures": dict(point.measures),
        "limits": [use.cells for use in point.limits.values()],
        "items": Records(point.plan) if point.plan else None,
        "conflict": list(point.conflict),
        "message": point.message,
    }


def proof_sentences(points: Sequence[Point]) -> list[str]:
    proofs = Counter(point.proof for point in points if point.status == "optimal")
    if not (local := proofs["local"]):
        return ["Each optimum is proven the best."] * bool(proofs["global"])
    which = "Each optimum is" if local == proofs.total() else f"{local:,} of the optima are"
    gaps = [p.gap for p in points if p.proof == "local" and p.gap is not None]
    within = f" The widest gap to a bound is {percent(max(gaps))}." if len(gaps) == local else ""
    return [f"{which} the best plan found, and not proven the best.{within}"]


def without_plan(points: Sequence[Point], place: Callable[[Point], str]) -> list[str]:
    """A sentence for each way in which points have no plan, with the reason for one of them."""
    groups: dict[tuple, list[Point]] = {}
    for point in points:
        if point.status != "optimal":
            groups.setdefault((point.status, point.conflict), []).append(point)
    sentences = []
    for (status, _), members in groups.items():
        first, *others = map(place, members)
        also = f" Also {status} at {listed(others, most=3)}." if others else ""
        sentences.append(f"{status.capitalize()} at {first}. {members[0].message}{also}")
    return cut_short(sentences)


def cut_short(sentences: list[str]) -> list[str]:
    if (more := len(sentences) - MOST_SENTENCES) <= 1:
        return sentences
    return [*sentences[:MOST_SENTENCES], f"--json or --out FILE.xlsx has {more:,} more like these."]
