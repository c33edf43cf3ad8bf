"""The papers: a summary for one screen, and each paper in full."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from lotwise.analysis.paper import CLOSE, Claim, PaperReport, count_verdicts
from lotwise.analysis.reproduce import Reproduction, claim_rows, comparison_rows, summary_row
from lotwise.exhibits import Table
from lotwise.report.document import Document
from lotwise.text import listed, number, percent

KEY = f"Reproduced means within the printed rounding, and close within {percent(CLOSE)}."


def as_json(result: Reproduction) -> dict[str, Any]:
    papers = [
        {
            "paper": report.paper.name,
            "title": report.paper.title,
            "citation": report.paper.citation,
            "summary": summary_row(report),
            "findings": list(report.findings),
            "claims": claim_rows(report),
            "comparisons": comparison_rows(report),
            "inferred": _inferred(report),
            "tables": [{"title": t.title, "columns": dict(t.columns)} for t in report.tables],
        }
        for report in result.papers
    ]
    return {"papers": papers}


def document(result: Reproduction) -> Document:
    reports = result.papers
    whole = {
        "main_table": Table.of_rows("Printed numbers", result.rows(claim_rows), digits=12),
        "settings": _settings(reports),
    }
    sections = [_paper(report, result.in_full) for report in reports]
    if result.in_full and len(sections) == 1:
        return replace(sections[0], **whole)  # type: ignore[arg-type]
    claims = [claim for report in reports for claim in report.claims]
    papers = "The paper prints" if len(reports) == 1 else f"The {len(reports)} papers print"
    lead = f"{papers} {len(claims):,} numbers: {_counts(claims)}."
    findings = Document(
        "Main findings (numbers reproduced/close/different)",
        [],
        closing=[_main_finding(r) for r in reports],
    )
    return Document(
        "The papers, re-run and solved",
        [lead],
        [_summary(reports)],
        sections=[findings, *map(_next_steps, reports[:1]), *sections],
        **whole,  # type: ignore[arg-type]
    )


def _next_steps(report: PaperReport) -> Document:
    name = report.paper.name
    steps = [
        f"See the evidence for a finding: lotwise reproduce {name}",
        f"Change a paper's data or limits: lotwise new DIR --from {name}",
        "Plan the items in your own spreadsheet: lotwise new DIR --items FILE",
    ]
    return Document("Try next", [], closing=steps)


def _counts(claims: Sequence[Claim]) -> str:
    same, close, other = count_verdicts(claims).values()
    return f"{same:,} reproduced, {close:,} close, {other:,} different"


def _summary(reports: Sequence[PaperReport]) -> Table:
    rows = [
        {
            "paper": report.paper.name,
            "printed": report.headline.value,
            "its method": rerun.objective,
            "optimum": rerun.optimum,
            "gap": rerun.gap,
            "feasible": rerun.feasible,
        }
        for report in reports
        for rerun in [report.headline.rerun]
    ]
    others: dict[str, list[str]] = {}
    for report in reports:
        others.setdefault(report.headline.measure, []).append(report.paper.name)
    usual, *rest = sorted(others, key=lambda measure: -len(others[measure])) or ["cost"]
    but = "; ".join(f"{measure} for {listed(others[measure])}" for measure in rest)
    title = f"{usual.capitalize()}{f' ({but})' if but else ''}: printed, re-run and optimal"
    local = listed([report.paper.name for report in reports if _is_local(report)])
    inferred = listed([report.paper.name for report in reports if _inferred(report)])
    note = f"Inputs inferred for {inferred}. " * bool(inferred)
    note += f"Best found, not proven, for {local}." * bool(local)
    return Table.of_rows(title, rows, percent=["gap"], note=note)


def _main_finding(report: PaperReport) -> str:
    finding = next(iter(report.findings), "")
    counts = "/".join(map(str, count_verdicts(report.claims).values()))
    return f"{report.paper.name} ({counts}): {finding}"


def _paper(report: PaperReport, terminal: bool) -> Document:
    paper, headline, rerun = report.paper, report.headline, report.headline.rerun
    outcome = "" if rerun.gap is None else f", a gap of {percent(rerun.gap)}"
    outcome += "" if rerun.feasible else ", with a plan that is not feasible"
    best = "The best plan found (a local optimum)" if _is_local(report) else "The optimum"
    answer = (
        f"The paper prints a {headline.measure} of {headline.printed}. {best} is "
        f"{number(rerun.optimum)}, and the paper's method ({rerun.method}) gives "
        f"{number(rerun.objective)}{outcome}."
    )
    counts = f"Of {len(report.claims):,} printed numbers, {_counts(report.claims)}. {KEY}"
    return Document(
        f"{paper.authors}: {paper.title}",
        [answer, *report.findings, counts],
        [
            _comparisons(report),
            Table.of_rows("Inputs that the paper does not give", _inferred(report)),
            *report.tables,
            *_claim_tables(report.claims),
        ],
        pictures=lambda: report.pictures,
        closing=[paper.citation],
        terminal=terminal,
    )


def _is_local(report: PaperReport) -> bool:
    """Whether the headline's optimum is only the best that the search found."""
    name, solved = report.headline.rerun.case, report.paper.solutions.items()
    return any(found.proof == "local" for case, found in solved if case.name == name)


def _comparisons(report: PaperReport) -> Table:
    rows = comparison_rows(report)
    notes = dict.fromkeys(f"{row['method']}: {row['note']}" for row in rows if row["note"])
    for row in rows:  # one column of text leaves room for the numbers on a narrow screen
        del row["note"]
        if (case := row.pop("case")) != report.paper.name:
            row["method"] += f" ({case})"
    return Table.of_rows(
        "Methods and plans against the optimum",
        rows,
        percent=["gap"],
        note=" ".join(note.rstrip(".") + "." for note in notes),
    )


def _inferred(report: PaperReport) -> list[dict[str, str]]:
    """Each inferred input of the cases that were solved, once."""
    found: dict[tuple[str, str], str] = {}
    for case in report.paper.solutions:
        for entry in case.source.file.inferred.items():
            found.setdefault(entry, case.name)
    return [{"input": name, "case": case, "why": why} for (name, why), case in found.items()]


def _claim_tables(claims: Sequence[Claim]) -> Iterator[Table]:
    by_source: dict[str, list[Claim]] = {}
    for claim in claims:
        by_source.setdefault(claim.source, []).append(claim)
    for source, group in by_source.items():
        rows = [
            {
                "number": c.claim,
                "printed": c.printed,
                "recomputed": c.recomputed,
                "verdict": c.verdict,
            }
            for c in group
        ]
        typed = max(sum(map(str.isdigit, claim.printed)) for claim in group)
        yield Table.of_rows(source, rows, digits=max(6, typed), uncut=True)


def _settings(reports: Sequence[PaperReport]) -> dict[str, Any]:
    runs = [found.solver for report in reports for found in report.paper.solutions.values()]
    first = runs[0] if runs else {}
    return {key: first[key] for key in ("name", "executable", "seed", "settings") if key in first}
