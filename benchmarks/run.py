"""Times lotwise beside its peers, each as a whole process from CSV to JSON, and checks the targets.

Usage: run.py [GROUP ...] [--repeat N]. Needs Linux or macOS, for a process's peak memory.
"""

import argparse
import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import cases

PEERS = Path(__file__).parent / "peers"
AGREE = 1e-6
Row = tuple[str, str, bool]  # the target, what was measured, and whether it is met


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    objective: float


class Bench:
    def __init__(self, folder: Path, repeat: int) -> None:
        self.folder, self.repeat = folder, repeat
        self.catalogue = cache(self._catalogue)

    def side_by_side(self, commands: dict[str, list[str]], repeat: int = 1) -> list[Run]:
        """The median of each command's runs. They take turns, so that drift hits all alike."""
        rounds = [list(map(self._time, commands.values())) for _ in range(self.repeat * repeat)]
        medians = []
        for name, runs in zip(commands, zip(*rounds, strict=True), strict=True):
            seconds = statistics.median(run.seconds for run in runs)
            medians.append(Run(seconds, max(run.gigabytes for run in runs), runs[0].objective))
            line = f"{name:40}{seconds:7.2f} s{medians[-1].gigabytes:6.2f} GB"
            print(f"{line} {runs[0].objective:19,.4f}", flush=True)
        return medians

    def _time(self, command: list[str]) -> Run:
        output = self.folder / "output.json"
        with output.open("wb") as stream, (self.folder / "errors.txt").open("w+") as errors:
            began = time.perf_counter()
            process = subprocess.Popen([sys.executable, *command], stdout=stream, stderr=errors)
            _, status, usage = os.wait4(process.pid, 0)
            seconds, process.returncode = time.perf_counter() - began, status
            if status:
                errors.seek(0)
                sys.exit(f"{' '.join(command)} failed:\n{errors.read()}")
        with output.open() as stream:
            objective = re.search(r'"objective": ?([-+.\de]+)', stream.read(10_000))
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        return Run(seconds, peak, float(objective[1]))

    def _catalogue(self) -> list[Run]:
        case = cases.three_limits(self.folder / "100k", 100_000)
        return self.side_by_side(
            {
                "100,000 items: lotwise": solve(case),
                "100,000 items: CVXPY, Clarabel": peer("cvxpy_eoq", case),
                "100,000 items: Pyomo, pounce": peer("pyomo_eoq", case),
                "100,000 items: NumPy dual (floor)": peer("numpy_dual", case),
            }
        )


def solve(case: Path) -> list[str]:
    return ["-m", "lotwise", "solve", str(case), "--json"]


def peer(name: str, case: Path) -> list[str]:
    return [str(PEERS / f"{name}.py"), str(case)]


def agree(ours: Run, theirs: Run) -> bool:
    return abs(ours.objective - theirs.objective) <= AGREE * abs(theirs.objective)


def faster(name: str, ours: Run, theirs: Run, factor: float) -> Row:
    ratio = theirs.seconds / ours.seconds
    measured = f"{ratio:.1f}×" + ("" if agree(ours, theirs) else ", objectives differ")
    return (
        f"{name}: at least {factor:g}× as fast",
        measured,
        ratio >= factor and agree(ours, theirs),
    )


def within(name: str, ours: Run, base: Run, factor: float) -> Row:
    ratio = ours.seconds / base.seconds
    return f"{name}: at most {factor:g}× the time", f"{ratio:.2f}×", ratio <= factor


def catalogue(bench: Bench) -> Iterator[Row]:
    ours, cvxpy, pyomo, _ = bench.catalogue()
    yield faster("100,000 items against CVXPY", ours, cvxpy, 2)
    yield faster("100,000 items against Pyomo", ours, pyomo, 4)
    yield "100,000 items: under 1 GB", f"{ours.gigabytes:.2f} GB", ours.gigabytes < 1


def million(bench: Bench) -> Iterator[Row]:
    base, case = bench.catalogue()[0], cases.three_limits(bench.folder / "1m", 1_000_000)
    ours, floor = bench.side_by_side(
        {
            "1,000,000 items: lotwise": solve(case),
            "1,000,000 items: NumPy dual (floor)": peer("numpy_dual", case),
        }
    )
    yield within("1,000,000 items against 100,000", ours, base, 15)
    yield (
        "1,000,000 items: under 4 GB, same objective",
        f"{ours.gigabytes:.2f} GB",
        ours.gigabytes < 4 and agree(ours, floor),
    )


def suppliers(bench: Bench) -> Iterator[Row]:
    base, case = bench.catalogue()[0], cases.suppliers(bench.folder / "suppliers", 100_000)
    (ours,) = bench.side_by_side({"200 suppliers and a bound: lotwise": solve(case)})
    yield within("200 suppliers and a bound", ours, base, 3)


def decay(bench: Bench) -> Iterator[Row]:
    case = cases.decaying(bench.folder / "decay", 100_000)
    runs = bench.side_by_side(
        {
            "exact decay: lotwise": solve(case),
            "exact decay: Pyomo, pounce": peer("pyomo_decay", case),
        }
    )
    yield faster("Exact decay against Pyomo", *runs, 3)


def shelf(bench: Bench) -> Iterator[Row]:
    case = cases.shelf(bench.folder / "shelf", 200)
    ours, plain = bench.side_by_side(
        {"shelf: lotwise": solve(case), "shelf: 20 Ipopt starts": peer("ipopt_shelf", case)}, 3
    )
    gain = ours.objective / plain.objective - 1
    yield "Shelf against 20 starts: no worse a profit", f"{gain:+.3%}", gain >= -1e-9
    yield within("Shelf against 20 starts", ours, plain, 1)


def sweep(bench: Bench) -> Iterator[Row]:
    case = cases.three_limits(bench.folder / "10k", 10_000)
    money = float(re.search(r"money = (.*)", (case / "case.toml").read_text())[1])
    command = [
        "-m",
        "lotwise",
        "sweep",
        str(case),
        f"money={0.95 * money}:{1.5 * money}:50",
        "--json",
    ]
    many, one = bench.side_by_side(
        {"10,000 items: 50-point sweep": command, "10,000 items: one solve": solve(case)}, 3
    )
    yield within("50-point sweep against one solve", many, one, 5)


def small(bench: Bench) -> Iterator[Row]:
    case = cases.three_items(bench.folder / "small")
    ours, plain = bench.side_by_side(
        {"3 items: lotwise": solve(case), "3 items: Pyomo, pounce": peer("pyomo_eoq", case)}, 9
    )
    target, measured, met = within("Three items against Pyomo", ours, plain, 1.2)
    yield target, measured, met and agree(ours, plain)
    command = [sys.executable, "-X", "importtime", "-m", "lotwise", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    heavy = set(re.findall(r"\| +(pyomo|pandas|casadi)\b", imports))
    yield "--help imports none of pyomo, pandas, casadi", ", ".join(heavy) or "none", not heavy


GROUPS: dict[str, Callable[[Bench], Iterator[Row]]] = {
    group.__name__: group for group in (catalogue, million, suppliers, decay, shelf, sweep, small)
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--repeat", type=int, default=1, help="multiplies the number of runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(GROUPS):
        parser.error(f"no such group: {', '.join(unknown)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), arguments.repeat)
        rows = [row for name in arguments.groups or GROUPS for row in GROUPS[name](bench)]
    print()
    for target, measured, met in rows:
        print(f"{target:58}{measured:>10}  {'met' if met else 'MISSED'}")
    return 0 if all(met for _, _, met in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
