"""A new case: what was written, what was guessed, and what to do next."""

import os
import shlex
from typing import Any

from lotwise.analysis.new.create import NewCase, match_row
from lotwise.analysis.new.headers import Match
from lotwise.exhibits import Table
from lotwise.report.document import Document
from lotwise.text import listed

MOST_PROBLEMS = 5


def next_step(created: NewCase) -> str:
    folder = str(created.path.parent)
    if folder.startswith("-"):  # it would be taken for an option
        folder = os.curdir + os.sep + folder
    return "lotwise solve " + (f'"{folder}"' if os.name == "nt" else shlex.quote(folder))


def as_json(created: NewCase) -> dict[str, Any]:
    plan = created.plan
    return {
        "case": str(created.path),
        "written": [str(path) for path in created.written],
        "model": created.model,
        "columns": [match_row(match) for match in plan.matches.values()],
        "unmatched": plan.unmatched,
        "blanks": created.blanks,
        "questions": {blank.name: blank.advice for blank in plan.draft.blanks},
        "problems": created.problems,
        "notes": [*plan.draft.told, *plan.notes],
        "next": next_step(created),
    }


def document(created: NewCase) -> Document:
    plan = created.plan
    lead = [f"Wrote {listed([str(path) for path in created.written])}."]
    if plan.picked:
        fits = plan.matches.keys() & plan.draft.model.inputs.keys() or "history" in plan.draft.trial
        why = "the plainest that fits" if fits else "a guess, since no header fits any model"
        lead.append(f"Chose the model {created.model}: {why}. --model NAME picks another.")
    rows = [
        {"input": match.name, "your header": _headers(match), "read as": _reading(match)}
        for match in plan.matches.values()
    ]
    closing = list(plan.notes)
    if plan.unmatched:
        closing.append(f"Not inputs, though rules can use them: {listed(plan.unmatched)}.")
    closing += [
        f"The limit {entry.capacity_of} is off until you give {entry.name}." for entry in plan.off
    ]
    closing += [f"To fix: {problem}" for problem in created.problems[:MOST_PROBLEMS]]
    if (more := len(created.problems) - MOST_PROBLEMS) > 0:
        closing.append(f"Solving lists {more:,} more to fix.")
    if plan.draft.blanks:
        closing.append(f'Replace each "?" in {created.path}:')
        closing += [
            f"- {f'[{blank.section}] ' * bool(blank.section)}{blank.key}: {blank.advice}"
            for blank in plan.draft.blanks
        ]
    lead += plan.draft.told
    return Document("New case", lead, [Table.of_rows("Columns", rows)], closing=closing)


def _headers(match: Match) -> str:
    return match.heading.header if len(match.headings) == 1 else "?"


def _reading(match: Match) -> str:
    if not match.used:
        return "only a guess, so not used"
    return match.remark if match.settled else "to confirm"
