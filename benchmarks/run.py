"""Times lotwise beside its peers, each as a whole process from CSV to JSON, against the targets."""

import argparse
import compileall
import importlib.util
import os
import platform
import re
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cases
from timing import Bench, Job, NoAnswerError, Run, peer, solve

AGREE = 1e-6
DEFAULT_GAP = 1e-4
SEARCH_SECONDS = 60 + 5  # the default time limit, and the rest of the process
Check = tuple[str, str, bool]  # the target, what was measured, and whether it is met
Checks = Iterator[Check]


def agree(ours: Run, theirs: Run, share: float = AGREE) -> bool:
    if ours.objective is None or theirs.objective is None:
        return False
    return abs(ours.objective - theirs.objective) <= share * abs(theirs.objective)


def faster(than: str, ours: Run, theirs: Run, factor: float, share: float = AGREE) -> Check:
    ratio, same = theirs.seconds / ours.seconds, agree(ours, theirs, share)
    measured = f"{ratio:.1f}×" + ("" if same else ", objectives differ")
    return f"at least {factor:g}× as fast as {than}", measured, ratio >= factor and same


def within(of: str, ours: Run, base: Run, factor: float) -> Check:
    ratio = ours.seconds / base.seconds
    return f"at most {factor:g}× the time of {of}", f"{ratio:.2f}×", ratio <= factor


def under(run: Run, gigabytes: float) -> Check:
    return f"under {gigabytes:g} GB", f"{run.gigabytes:.2f} GB", run.gigabytes < gigabytes


def reached(run: Run) -> str:
    if run.status != "optimal":
        return str(run.status)
    return f"{run.proof}" + ("" if run.gap is None else f", gap {run.gap:.4%}")


def proven(run: Run, proofs: tuple[str, ...] = ("convex", "global")) -> Check:
    met = run.status == "optimal" and run.proof in proofs
    return "proven" if len(proofs) > 1 else f"proof {proofs[0]}", reached(run), met


def near(run: Run, gap: float) -> Check:
    met = proven(run)[2] or (run.gap is not None and run.gap <= gap)
    return f"within {gap:.2%} of its bound", reached(run), met


def solved(run: Run) -> Check:
    return "a plan", reached(run), run.status == "optimal"


def fast_route(run: Run) -> Check:
    return "the vector route", str(run.route), run.route == "vector"


def plain(bench: Bench) -> Job:
    """What most rows are held against."""
    return solve("100,000 items: lotwise", bench.case(cases.three_limits, 100_000))


def beside_plain(bench: Bench, job: Job, factor: float) -> tuple[Run, Check]:
    base, ours = bench.time(plain(bench), job)
    return ours, within("100,000 plain items", ours, base, factor)


def catalogue(bench: Bench) -> Checks:
    case = bench.case(cases.three_limits, 100_000)
    ours, cvxpy, pyomo, _ = bench.time(
        plain(bench),
        peer("100,000 items: CVXPY, Clarabel", "cvxpy_eoq", case),
        peer("100,000 items: Pyomo, pounce", "pyomo_eoq", case),
        peer("100,000 items: NumPy dual (floor)", "numpy_dual", case),
    )
    yield faster("CVXPY", ours, cvxpy, 4.5)
    yield faster("Pyomo", ours, pyomo, 10)
    yield under(ours, 1)


def million(bench: Bench) -> Checks:
    case = bench.case(cases.three_limits, 1_000_000)
    ours, floor, base = bench.time(
        solve("1,000,000 items: lotwise", case),
        peer("1,000,000 items: NumPy dual (floor)", "numpy_dual", case),
        plain(bench),
    )
    yield within("the NumPy floor", ours, floor, 5)
    yield within("100,000 plain items", ours, base, 15)
    yield under(ours, 2)
    yield "the floor's objective", "yes" if agree(ours, floor) else "no", agree(ours, floor)


def suppliers(count: int, factor: float, bench: Bench, minimum: bool = False) -> Checks:
    case = bench.case(cases.suppliers, 100_000, count, minimum=minimum)
    name = f"by {count:,} suppliers" + ", and a bound per item" * minimum
    ours, ratio = beside_plain(bench, solve(name, case), factor)
    yield from (ratio, proven(ours))


def turns(bench: Bench) -> Checks:
    ours, ratio = beside_plain(bench, solve("turns", bench.case(cases.turns, 100_000)), 1.3)
    yield from (ratio, proven(ours))


def infeasible(bench: Bench) -> Checks:
    ours, ratio = beside_plain(bench, solve("infeasible", bench.case(cases.conflict, 100_000)), 2)
    yield ratio
    yield "a conflict, with moves", reached(ours), ours.status == "infeasible" and ours.moves


def convex_form(name: str, write: Callable[..., Path], bench: Bench) -> Checks:
    ours, ratio = beside_plain(bench, solve(name, bench.case(write, 100_000)), 2)
    yield from (ratio, proven(ours, ("convex",)), fast_route(ours))


def decay(bench: Bench) -> Checks:
    case = bench.case(cases.decaying, 100_000)
    theirs = peer("exact decay: Pyomo, pounce", "pyomo_decay", case, repeat=1)
    yield faster("Pyomo", *bench.time(solve("exact decay: lotwise", case), theirs), 3)


def declared(bench: Bench) -> Checks:
    case = bench.case(cases.priced_backlog)
    base, ours, proof = bench.time(
        solve("3 items: lotwise", bench.case(cases.budget, 3), repeat=9),
        solve("a declared model", case, repeat=9),
        solve("a declared model, --global", case, "--global", repeat=1),
    )
    yield from (within("three items", ours, base, 3), proven(proof))
    yield "within 60 s", f"{proof.seconds:.1f} s", proof.seconds <= 60


def declared_decay(backorders: bool, bench: Bench) -> Checks:
    name = "10,000 decaying items" + ", backlog" * backorders
    shipped, ours = bench.time(
        *(
            solve(f"{name}: {how}", bench.case(cases.declared_decay, 10_000, backorders, stated))
            for how, stated in (("shipped", False), ("declared", True))
        )
    )
    yield from (within("deteriorating_eoq", ours, shipped, 3), fast_route(ours))
    yield "the same optimum", reached(ours), agree(ours, shipped, 1e-8)


def breaks(size: int, bench: Bench) -> Checks:
    job = solve(f"price breaks, {size:,} items", bench.case(cases.price_breaks, size))
    if size == 100_000:
        ours, ratio = beside_plain(bench, job, 4)
        yield from (ratio, proven(ours), under(ours, 1))
    else:
        yield proven(*bench.time(job))


def breaks_scip(bench: Bench) -> Checks:
    case = bench.case(cases.price_breaks, 200)
    theirs = peer("price breaks, 200 items: SCIP", "scip_discount", case, repeat=1)
    ours, scip = bench.time(solve("price breaks, 200 items", case), theirs)
    if scip.status != "timelimit":
        yield faster("SCIP", ours, scip, 10, DEFAULT_GAP)
        return
    ratio, above = scip.seconds / ours.seconds, ours.objective / scip.objective - 1
    yield "at least 10× as fast as SCIP", f"over {ratio:.0f}×", ratio >= 10
    yield "no lower than SCIP's bound at its time limit", f"{above:+.2%}", above >= -AGREE


def caps(bench: Bench) -> Checks:
    case = bench.case(cases.supplier_caps, 3_000, 60)
    quick, full = bench.time(
        solve("a cap for 60 suppliers, --time-limit 3", case, "--time-limit", "3", repeat=1),
        solve("a cap for 60 suppliers", case, repeat=1),
    )
    yield "a plan within 5 s", f"{quick.seconds:.1f} s", solved(quick)[2] and quick.seconds <= 5
    yield proven(full)
    yield "within 60 s", f"{full.seconds:.1f} s", full.seconds <= 60


def linear(periods: int, bench: Bench) -> Checks:
    script = str(Path(__file__).with_name("machine.py"))
    ours, scip = bench.time(
        *(
            Job(f"8 items by {periods} periods: {name}", (script, name, str(periods)), 5)
            for name in ("lotwise", "scip")
        )
    )
    target, measured, met = within("SCIP alone", ours, scip, 2)
    yield from ((target, measured, met and agree(ours, scip, DEFAULT_GAP)), proven(ours))


def joint(bench: Bench) -> Checks:
    job = solve("10,000 items from 200 suppliers", bench.case(cases.joint_orders, 10_000, 200))
    ours, ratio = beside_plain(bench, job, 5)
    yield from (ratio, proven(ours))


def proof(name: str, write: Callable[..., Path], size: int, bench: Bench, *flags: str) -> Checks:
    yield proven(*bench.time(solve(name, bench.case(write, size), *flags, repeat=1)))


def search(
    name: str, write: Callable[..., Path], size: int, gap: float | None, bench: Bench
) -> Checks:
    """With --global. No `gap` asks for a proof."""
    (ours,) = bench.time(solve(f"{name}, --global", bench.case(write, size), "--global", repeat=1))
    yield proven(ours) if gap is None else near(ours, gap)
    yield "within the time limit of 60 s", f"{ours.seconds:.1f} s", ours.seconds <= SEARCH_SECONDS


def shelf(bench: Bench) -> Checks:
    case = bench.case(cases.shelf, 200)
    theirs = peer("shelf: 20 Ipopt starts", "ipopt_shelf", case)
    ours, starts = bench.time(solve("shelf: lotwise", case), theirs)
    gain = (ours.objective or 0) / starts.objective - 1
    yield "no worse a profit than 20 starts", f"{gain:+.3%}", gain >= -1e-9
    yield within("20 starts", ours, starts, 1)


def warehouses(bench: Bench) -> Checks:
    job = solve("10,000 locations", bench.case(cases.warehouses, 10_000))
    ours, ratio = beside_plain(bench, job, 5)
    yield from (ratio, fast_route(ours), solved(ours))


def reorder_job(bench: Bench) -> Job:
    return solve("reorder points: lotwise", bench.case(cases.reorder_points, 100_000))


def reorder(bench: Bench) -> Checks:
    ours, ratio = beside_plain(bench, reorder_job(bench), 5)
    yield from (ratio, proven(ours), under(ours, 1))


def reorder_casadi(bench: Bench) -> Checks:
    case = bench.case(cases.reorder_points, 100_000)
    theirs = peer("reorder points: CasADi, Ipopt", "ipopt_reorder", case, repeat=1)
    yield faster("CasADi", *bench.time(reorder_job(bench), theirs), 5)


def reorder_fill(bench: Bench) -> Checks:
    job = solve("10,000 reorder points, one fill rate", bench.case(cases.fill_rate, 10_000))
    ours, ratio = beside_plain(bench, job, 5)
    yield from (ratio, solved(ours))


def history(bench: Bench) -> Checks:
    job = solve("5,000,000 sales of 100,000 items", bench.case(cases.history, 100_000))
    ours, ratio = beside_plain(bench, job, 5)
    yield from (ratio, proven(ours))


def sweep(bench: Bench) -> Checks:
    case = bench.case(cases.three_limits, 10_000)
    money = tomllib.loads((case / "case.toml").read_text())["parameters"]["money"]
    points = f"money={0.95 * money}:{1.5 * money}:50"
    many, one = bench.time(
        Job(
            "10,000 items: 50-point sweep", ("-m", "lotwise", "sweep", str(case), points, "--json")
        ),
        solve("10,000 items: one solve", case),
    )
    yield within("one solve", many, one, 5)


def small(bench: Bench) -> Checks:
    case = bench.case(cases.budget, 3)
    ours, pyomo = bench.time(
        solve("3 items: lotwise", case, repeat=9),
        peer("3 items: Pyomo, pounce", "pyomo_eoq", case, repeat=9),
    )
    target, measured, met = within("Pyomo", ours, pyomo, 1.2)
    yield target, measured, met and agree(ours, pyomo)
    command = [sys.executable, "-X", "importtime", "-m", "lotwise", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    heavy = set(re.findall(r"\| +(pyomo|pandas|casadi)\b", imports))
    yield "--help imports no pyomo, pandas or casadi", ", ".join(heavy) or "none", not heavy


ROWS: dict[str, Callable[[Bench], Checks]] = {
    "catalogue": catalogue,
    "million": million,
    "suppliers-200": partial(suppliers, 200, 3, minimum=True),
    "suppliers-2500": partial(suppliers, 2_500, 2),
    "suppliers-20000": partial(suppliers, 20_000, 2),
    "turns": turns,
    "infeasible": infeasible,
    "soft": partial(convex_form, "a soft limit", cases.soft_limit),
    "max-sum": partial(convex_form, "max of a sum", cases.overflow),
    "max-item": partial(convex_form, "max for each item", cases.racks),
    "decay": decay,
    "declared-one": declared,
    "declared-decay": partial(declared_decay, False),
    "declared-backlog": partial(declared_decay, True),
    **{f"breaks-{size}": partial(breaks, size) for size in (20, 200, 2_000, 100_000)},
    "breaks-scip": breaks_scip,
    "caps": caps,
    **{f"linear-{periods}": partial(linear, periods) for periods in (6, 12)},
    "joint": joint,
    "packs": partial(proof, "100,000 items in packs", cases.packs, 100_000),
    "stock-or-not": partial(proof, "stock or not, 2,000 items", cases.stock_or_not, 2_000),
    "shelf-starts": shelf,
    **{
        f"shelf-{size}": partial(search, f"shelf, {size:,} items", cases.shelf, size, gap)
        for size, gap in ((5, None), (200, 0.0025), (2_000, 0.001))
    },
    "warehouses-10000": warehouses,
    "warehouses-1000": partial(search, "1,000 locations", cases.warehouses, 1_000, None),
    "backorders": partial(search, "2,000 items, one fill rate", cases.backorders, 2_000, 0.001),
    "reorder-100000": reorder,
    "reorder-casadi": reorder_casadi,
    "reorder-fill": reorder_fill,
    "history": history,
    "sweep": sweep,
    "small": small,
}


def rows_called(name: str) -> list[str]:
    return [row for row in ROWS if f"{row}-".startswith(f"{name}-")]


def checks_of(row: str, bench: Bench) -> list[Check]:
    try:
        return list(ROWS[row](bench))
    except NoAnswerError as error:
        print(error, flush=True)
        return [("an answer", "none", False)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)}; or a first word, as breaks")
    add("--repeat", type=int, help="runs of each process (left out: 3, and 1 of the slowest)")
    add("--scale", type=float, default=1.0, help="multiplies every size, to try a row quickly")
    add("--keep", type=Path, metavar="FOLDER", help="keep the cases here, and use them again")
    given = parser.parse_args()
    if unknown := [name for name in given.rows if not rows_called(name)]:
        parser.error(f"no such row: {', '.join(unknown)}")
    rows = dict.fromkeys(row for name in given.rows or ROWS for row in rows_called(name))
    # As pip does for the peers' libraries. An editable install may have no bytecode.
    compileall.compile_dir(Path(importlib.util.find_spec("lotwise").origin).parent, quiet=1)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    with tempfile.TemporaryDirectory() as temporary:
        folder = given.keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        bench = Bench(folder, given.repeat, given.scale)
        checks = [(row, *check) for row in rows for check in checks_of(row, bench)]
    if given.scale != 1:
        print(f"\nThe sizes are {given.scale:g} times those that the targets are for.")
    print()
    for row, target, measured, met in checks:
        print(f"{row:17}{target:45}{measured:>20}  {'met' if met else 'MISSED'}")
    return 0 if all(met for *_, met in checks) else 1


if __name__ == "__main__":
    sys.exit(main())
