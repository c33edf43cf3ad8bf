"""A paper: what it printed, and what its runner reports back.

The runner contract
-------------------
`data/<paper>/paper.toml` holds the citation and every printed number, as text so that the printed
digits survive. Any other .toml in that folder is a shipped case.

    authors = "..."                   # as the summary names the paper
    title = "..."
    citation = "..."
    order = 6                         # its place among the papers; may be left out

    [printed.example]                 # any number of such parts, each with its place
    source = "Section 4"
    cost = "4,891.3"
    quantity = ["83", "118"]

    [printed.table_2]                 # a table may be typed row by row, and is read by column
    source = "Table 2"
    columns = ["step", "cost"]
    rows = [["1", "4901.2"], ["2", ""]]   # "" is a cell left empty

`runners/<paper>.py`, or a package of that name, has `METHODS: tuple[Method, ...]`, which
`lotwise compare` tries on users' cases, and `reproduce(paper: Paper) -> PaperReport`:

    def reproduce(paper):
        case = paper.case()
        best = paper.solve(case)
        ours = paper.compare(case, "the rule", the_rule(case))
        example = paper.printed["example"]
        claims = [example.claim("cost", "cost of the rule", ours.objective)]
        return PaperReport(paper, Headline(example.text("cost"), ours), findings, claims, [ours])

Both are found by name, so a new paper needs no other edit. A data folder without a runner is not
a paper, and neither is a module without a data folder, such as `runners/_shared`.
"""

import math
import pkgutil
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal, InvalidOperation
from importlib import import_module
from types import ModuleType
from typing import Any

from lotwise.analysis.method import Method
from lotwise.analysis.plan import evaluate
from lotwise.case.case import Case, load
from lotwise.case.locate import CASE_FILE, PAPER_FILE, data_folder
from lotwise.errors import InputError, SolverError, did_you_mean
from lotwise.exhibits import Picture, Table
from lotwise.solving.solution import Solution, relative_gap
from lotwise.solving.solve import solve

CLOSE = 0.005
VERDICTS = ("reproduced", "close", "differs")


def read_printed(text: str) -> tuple[float, float]:
    """A printed number, and half a unit of its last digit. "1,250.5" and "5%" are numbers."""
    plain = text.replace(",", "").replace("−", "-").strip()
    try:
        value = Decimal(plain.removesuffix("%")).scaleb(-2 if plain.endswith("%") else 0)
        return float(value), 0.5 * 10.0 ** int(value.as_tuple().exponent)
    except (InvalidOperation, ValueError):
        raise InputError(f'"{text}" is not a printed number.') from None


@dataclass(frozen=True)
class Claim:
    """One printed number, beside the same number worked out anew."""

    claim: str
    source: str
    printed: str
    recomputed: float | None
    """None, or NaN, where the paper's own steps give no number."""

    @property
    def value(self) -> float:
        return read_printed(self.printed)[0]

    @property
    def verdict(self) -> str:
        """`reproduced` within the printed rounding, `close` within 0.5%, else `differs`."""
        if self.recomputed is None or not math.isfinite(self.recomputed):
            return "differs"
        value, rounding = read_printed(self.printed)
        miss = abs(self.recomputed - value)
        if miss <= rounding + 4 * math.ulp(value):  # an exact half may be rounded either way
            return "reproduced"
        return "close" if miss <= CLOSE * abs(value) else "differs"


def count_verdicts(claims: Iterable[Claim]) -> dict[str, int]:
    verdicts = [claim.verdict for claim in claims]
    return {verdict: verdicts.count(verdict) for verdict in VERDICTS}


@dataclass(frozen=True)
class Printed:
    """One table or worked example. Each entry is a text or a list of texts."""

    source: str
    entries: Mapping[str, Any]

    def text(self, key: str) -> str:
        return str(self.entries[key])

    def texts(self, key: str) -> list[str]:
        return list(self.entries[key])

    def number(self, key: str) -> float:
        return read_printed(self.text(key))[0]

    def numbers(self, key: str) -> list[float]:
        """NaN for an empty cell."""
        return [read_printed(text)[0] if text else math.nan for text in self.texts(key)]

    def claim(self, key: str, name: str, recomputed: float | None) -> Claim:
        return Claim(name, self.source, self.text(key), _plain(recomputed))

    def claims(
        self, key: str, names: Iterable[str], recomputed: Iterable[float | None]
    ) -> list[Claim]:
        """A claim for each cell of a list that is not empty."""
        cells = zip(names, self.texts(key), recomputed, strict=True)
        return [Claim(name, self.source, text, _plain(new)) for name, text, new in cells if text]


def _plain(value: float | None) -> float | None:
    return None if value is None else float(value)


@dataclass(frozen=True)
class Comparison:
    """A plan, costed by the case's own model, beside that case's optimum."""

    case: str
    method: str
    objective: float | None
    optimum: float | None
    gap: float | None
    """None where the plan breaks a limit or rests on another assumption."""
    feasible: bool
    note: str = ""


@dataclass(frozen=True)
class Headline:
    """The paper's row in the summary."""

    printed: str
    """Its answer, as printed."""
    rerun: Comparison
    """Its method, re-run on the same case."""
    measure: str = "cost"

    @property
    def value(self) -> float:
        return read_printed(self.printed)[0]


@dataclass(frozen=True, eq=False)
class Paper:
    name: str
    authors: str
    title: str
    citation: str
    printed: Mapping[str, Printed] = field(repr=False)
    solver: str | None = None
    solutions: dict[Case, Solution] = field(default_factory=dict, repr=False)
    """Every solve of this run."""

    def case(self, name: str = "", **changes: Any) -> Case:
        """The paper's case.toml, or `name`.toml. `changes` are those that `load` takes."""
        path = data_folder() / self.name / (f"{name}.toml" if name else CASE_FILE)
        case = load(path, **changes)
        return named(case, f"{self.name}/{name}" if name else self.name)

    def solve(self, case: Case, **options: Any) -> Solution:
        """The optimum, by the solver that the user chose. Each case is solved once."""
        if case not in self.solutions:
            solution = solve(case, solver=self.solver, **options)
            if solution.status == "failed":
                raise SolverError(f"{case.name}: {solution.message}")
            self.solutions[case] = solution
        return self.solutions[case]

    def compare(
        self,
        case: Case,
        method: str | Method,
        plan: Mapping[str, Any] | None = None,
        *,
        note: str = "",
    ) -> Comparison:
        """Cost a plan against the optimum. A `Method` makes its own plan if none is given."""
        best = self.solve(case)
        if isinstance(method, Method):
            plan = method.plan(case) if plan is None else plan
            if method.objective:
                objective, feasible = method.objective(case, plan)
                note = note or method.assumes
                return Comparison(
                    case.name, method.name, objective, best.objective, None, feasible, note
                )
        found = evaluate(case, plan)
        gap = gap_of(found.objective, best) if found.feasible else None
        label = method.name if isinstance(method, Method) else method
        return Comparison(
            case.name, label, found.objective, best.objective, gap, found.feasible, note
        )


def gap_of(objective: float, best: Solution) -> float | None:
    """A feasible plan's relative loss. What the solver's own tolerance explains is 0."""
    if best.objective is None:
        return None
    gap = relative_gap(objective, best.objective, best.sense)
    return 0.0 if -1e-7 <= gap <= 1e-10 else gap


def named(case: Case, name: str) -> Case:
    """The same case under another name, such as "half demand" for a changed copy."""
    return replace(case, name=name)


@dataclass(frozen=True, eq=False)
class PaperReport:
    paper: Paper
    headline: Headline
    findings: Sequence[str]
    """Sentences whose figures and wording follow from this run. The first is the main finding:
    the summary shows it, so keep it within 210 characters, for a reader who has not opened the
    paper: no numbers of equations or tables, and no symbols."""
    claims: Sequence[Claim]
    comparisons: Sequence[Comparison]
    tables: Sequence[Table] = ()
    pictures: Sequence[Picture] = ()


def paper_names() -> list[str]:
    """The papers that have a runner, in their order."""
    modules = pkgutil.iter_modules(import_module("lotwise.runners").__path__)
    names = [m.name for m in modules if (data_folder() / m.name / PAPER_FILE).is_file()]
    return sorted(names, key=lambda name: (_read(name).get("order", math.inf), name))


def runner_of(name: str) -> ModuleType:
    return import_module(f"lotwise.runners.{name}")


def load_paper(name: str, solver: str | None = None) -> Paper:
    if name not in (known := paper_names()):
        hint = did_you_mean(name, known) or f" The papers are {', '.join(known)}."
        raise InputError(f"{name}: no such paper.{hint}")
    file, place = _read(name), f"{name}/{PAPER_FILE}"
    if missing := [key for key in ("authors", "title", "citation") if key not in file]:
        raise InputError(f"{place}: needs {', '.join(missing)}.")
    parts = file.get("printed", {}).items()
    printed = {key: _part(dict(part), f"{place}, printed.{key}") for key, part in parts}
    return Paper(name, file["authors"], file["title"], file["citation"], printed, solver)


def _read(name: str) -> dict[str, Any]:
    try:
        return tomllib.loads((data_folder() / name / PAPER_FILE).read_text("utf-8-sig"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name}/{PAPER_FILE}: {error}.") from None


def _part(entries: dict[str, Any], place: str) -> Printed:
    if "source" not in entries:
        raise InputError(f"{place}: needs a source, the place where the paper prints it.")
    source, columns, rows = (
        entries.pop("source"),
        entries.pop("columns", []),
        entries.pop("rows", []),
    )
    if short := [n for n, row in enumerate(rows, 1) if len(row) != len(columns)]:
        raise InputError(
            f"{place}: row {short[0]} needs a cell for each of {len(columns)} columns."
        )
    entries |= {column: [row[k] for row in rows] for k, column in enumerate(columns)}
    for key, entry in entries.items():
        if not all(
            isinstance(cell, str) for cell in (entry if isinstance(entry, list) else [entry])
        ):
            raise InputError(f"{place}.{key}: write numbers in quotes, so that their digits stay.")
    return Printed(source, entries)
