"""Run many seeds on all cores and tally them, or replay one. `make soak SOAK=-h` has the flags."""

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from multiprocessing import get_context
from pathlib import Path

from lotwise.solving.strategies.route import STRATEGIES
from soak.kinds import KINDS
from soak.properties import brief_hunt, hunt

MOST_FAILED = 0.002


def main():
    parser = argparse.ArgumentParser(prog="soak", description="Hunt for wrong claims.")
    parser.add_argument("--count", type=int, default=3000, help="how many seeds (3000)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (0)")
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="(all cores)")
    parser.add_argument("--kind", choices=list(KINDS), help="draw this kind from every seed")
    names = [strategy.name for strategy in STRATEGIES]
    parser.add_argument("--without", choices=names, nargs="+", default=[], help="strategies")
    parser.add_argument("--replay", type=int, metavar="SEED", help="show each solve of one seed")
    parser.add_argument("--out", type=Path, help="with --replay: write each solve's case here")
    given = parser.parse_args()
    if given.out and (given.replay is None or given.out.exists()):
        parser.error("--out needs --replay, and a folder that does not exist yet")
    if given.replay is not None:
        return replay(given.replay, given.kind, given.out)
    seeds = range(given.first, given.first + given.count)
    hunts = run(seeds, given.kind, given.without, given.workers)
    print(tally(hunts))
    failed = sum(bool(this.found("failed")) for this in hunts)
    wrong = any(this.found("wrong") for this in hunts)
    return int(wrong or failed >= MOST_FAILED * len(hunts) or len(hunts) < given.count)


def run(seeds, kind, without, workers):
    """Prints each finding as it comes. Ctrl-C keeps what is done."""
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    hunts, pool = [], ProcessPoolExecutor(workers, get_context("spawn"))
    try:
        for this in pool.map(brief_hunt, seeds, repeat(kind), repeat(without)):
            hunts.append(this)
            for finding in this.findings[:3]:
                text = finding.text.strip().splitlines()[-1][:150]
                print(f"{this.seed} {this.kind}: {finding.grade}, {finding.property}: {text}")
            if len(hunts) % 100 == 0:
                print(f"{len(hunts):,} of {len(seeds):,}", file=sys.stderr)
            sys.stdout.flush()
    except KeyboardInterrupt:
        pass
    finally:
        pool.shutdown(cancel_futures=True)
    return hunts


def tally(hunts):
    solves, seconds = sum(len(this.answers) for this in hunts), sum(this.seconds for this in hunts)
    lines = ["", f"{len(hunts):,} cases, {solves:,} solves, {seconds:,.0f} s in lotwise", ""]
    titles = {"wrong": "Wrong claims", "failed": "Failed", "missed": "Local, and beaten"}
    for grade, title in titles.items():
        seeds = [this.seed for this in hunts if this.found(grade)]
        lines.append(f"{title}: {len(seeds)} ({len(seeds) / max(len(hunts), 1):.2%})")
        for name in sorted({f.property for this in hunts for f in this.found(grade)}):
            seeds = [h.seed for h in hunts if any(f.property == name for f in h.found(grade))]
            lines.append(f"  {name:<12}{len(seeds):>5}   seeds {' '.join(map(str, seeds[:10]))}")
    lines += ["", "The first solve of each case:"]
    for (status, proof), count in Counter(this.answers[0] for this in hunts).most_common():
        lines.append(f"  {status:<12}{proof:<8}{count:>6,}")
    lines += ["", f"  {'kind':<12}{'cases':>6}{'wrong':>7}{'failed':>8}{'s a case':>10}"]
    for kind in KINDS:
        if some := [this for this in hunts if this.kind == kind]:
            wrong, failed = (sum(bool(h.found(g)) for h in some) for g in ("wrong", "failed"))
            mean = sum(this.seconds for this in some) / len(some)
            lines.append(f"  {kind:<12}{len(some):>6,}{wrong:>7}{failed:>8}{mean:>10.2f}")
    slowest = sorted(hunts, key=lambda this: -this.seconds)[:5]
    lines += ["", "Slowest seeds: " + ", ".join(f"{h.seed} ({h.seconds:.1f} s)" for h in slowest)]
    return "\n".join(lines)


def replay(seed, kind, out):
    this = hunt(seed, kind)
    first = this.problems[0]
    model = first.model.name or "no model"
    print(f"Seed {seed}, {this.kind}: {model}, {first.size} items, {first.flags}")
    for number, (problem, answer) in enumerate(zip(this.problems, this.answers, strict=True)):
        print(f"\nSolve {number}")
        case = problem.as_case()
        for section in (key for key in case if key not in ("model", "items", "tables")):
            entries = case[section] if isinstance(case[section], dict) else {"": case[section]}
            for name, entry in entries.items():
                print(f"  {section} {name}: {entry}")
        print(f"  {answer['status']}, {answer['proof']}: {answer.get('objective')}")
        print(f"  {answer['message']}")
        for finding in this.findings:
            if finding.solve == number:
                print(f"  {finding.grade.upper()}, {finding.property}: {finding.text}")
        if out:
            problem.write(out / str(number))
    return int(bool(this.found("wrong") or this.found("failed")))


if __name__ == "__main__":
    sys.exit(main())
