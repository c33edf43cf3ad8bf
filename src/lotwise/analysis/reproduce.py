"""`reproduce`: each paper's printed answer, its method re-run, and the optimum."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from lotwise.analysis.paper import PaperReport, count_verdicts, load_paper, paper_names, runner_of
from lotwise.answer import Answer, frame
from lotwise.errors import Problems
from lotwise.log import stage

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Answer):
    kind = "reproduce"

    papers: tuple[PaperReport, ...]
    in_full: bool
    """Whether the papers were asked for by name, so that the terminal shows all about them."""
    case: None = None

    def __repr__(self) -> str:
        return f"<Reproduction of {', '.join(report.paper.name for report in self.papers)}>"

    def __getitem__(self, name: str) -> PaperReport:
        return {report.paper.name: report for report in self.papers}[name]

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """A row for each paper."""
        return frame(self.rows(lambda report: [summary_row(report)]))

    @cached_property
    def claims(self) -> "pd.DataFrame":
        """A row for each printed number, with the same number recomputed and the verdict."""
        return frame(self.rows(claim_rows))

    @cached_property
    def comparisons(self) -> "pd.DataFrame":
        """A row for each method or printed plan, beside the optimum."""
        return frame(self.rows(comparison_rows))

    def rows(self, of: Callable[[PaperReport], list[Row]]) -> list[Row]:
        return [{"paper": report.paper.name, **row} for report in self.papers for row in of(report)]


def reproduce(
    papers: str | Iterable[str] = (),
    *,
    solver: str | None = None,
    progress: Callable[[int, int, str], None] | None = None,
) -> Reproduction:
    """Re-run the named papers, or all of them, and compare each with its optimum."""
    asked = [papers] if isinstance(papers, str) else list(papers)
    problems, loaded = Problems(), []
    for name in dict.fromkeys(str(name).lower() for name in asked) or paper_names():
        with problems.collect():
            loaded.append(load_paper(name, solver))
    problems.raise_any()
    reports = []
    for done, paper in enumerate(loaded):
        if progress:
            progress(done, len(loaded), paper.authors)
        with stage(f"reproduce {paper.name}"):
            reports.append(runner_of(paper.name).reproduce(paper))
    return Reproduction(tuple(reports), in_full=bool(asked))


def summary_row(report: PaperReport) -> Row:
    headline, rerun = report.headline, report.headline.rerun
    return {
        "measure": headline.measure,
        "printed": headline.value,
        "method": rerun.method,
        "objective": rerun.objective,
        "optimum": rerun.optimum,
        "gap": rerun.gap,
        "feasible": rerun.feasible,
        **count_verdicts(report.claims),
        "finding": next(iter(report.findings), ""),
    }


def claim_rows(report: PaperReport) -> list[Row]:
    return [
        {
            "claim": claim.claim,
            "source": claim.source,
            "printed": claim.value,
            "recomputed": claim.recomputed,
            "verdict": claim.verdict,
            "as_printed": claim.printed,
        }
        for claim in report.claims
    ]


def comparison_rows(report: PaperReport) -> list[Row]:
    return [asdict(comparison) for comparison in report.comparisons]
