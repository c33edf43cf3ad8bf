"""Outside solvers. LOTWISE_TEST_IPOPT may name a real ipopt executable to take pounce's place."""

import logging
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import pounce, random_case

import lotwise

IPOPT = os.environ.get("LOTWISE_TEST_IPOPT") or pounce()
SOLTAN = pytest.approx(4891.290141)
with_scripts = pytest.mark.skipif(os.name == "nt", reason="a script stands in for the executable")


def script(folder, body):
    path = folder / "solver"
    path.write_text(f"#!{sys.executable} -S\nimport os, sys\n{body}\n")
    path.chmod(0o755)
    return str(path)


@pytest.mark.parametrize("solver", [IPOPT, "scip_direct"], ids=["executable", "plugin"])
def test_threads(solver):
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda _: lotwise.solve("soltan", solver=solver).objective, range(6))
    assert list(found) == [SOLTAN] * 6


def test_threaded_dask_workers():
    from distributed import Client

    over = {"budget": [12000, 14000, 16000, 18000]}
    settings = {"n_workers": 1, "threads_per_worker": 3, "dashboard_address": None}
    with Client(processes=False, protocol="tcp", host="127.0.0.1", **settings) as client:
        theirs = lotwise.sweep("soltan", over, solver=IPOPT, executor=client.get_executor())
    ours = lotwise.sweep("soltan", over)
    assert np.allclose(theirs.points.objective, ours.points.objective, rtol=1e-9)


def test_the_users_ipopt_options_are_not_read(tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nobj_scaling_factor -1\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ipopt_options", "obj_scaling_factor=-1")
    solution = lotwise.solve("soltan", solver=IPOPT)
    assert (solution.objective, solution.notes) == (SOLTAN, ())
    assert [path.name for path in tmp_path.iterdir()] == ["ipopt.opt"]


@with_scripts
def test_an_abort_keeps_the_solvers_own_words(cli, tmp_path):
    solver = script(tmp_path, "print('starting', flush=True); sys.exit('libhsl.so is missing')")
    ran = cli("solve", "soltan", "--solver", solver)
    assert ran.code == 3
    assert "libhsl.so is missing" in ran.err


@with_scripts
def test_a_failure_keeps_the_solvers_own_words(tmp_path):
    answer = "Ipopt: Restoration failed.\n\nOptions\n3\n1\n1\n0\n0\n0\n0\n0\nobjno 0 501\n"
    solver = script(tmp_path, f"open('model.sol', 'w').write({answer!r})")
    solution = lotwise.solve("soltan", solver=solver)
    assert solution.status == "failed"
    assert "Ipopt: Restoration failed." in solution.solver["termination"]


@with_scripts
@pytest.mark.parametrize("has_mumps", [True, False])
def test_the_pivot_order_goes_in_a_file_if_the_build_takes_it(has_mumps, tmp_path, monkeypatch):
    body = (
        "options = open('ipopt.opt').read()\n"
        f"if options and not {has_mumps}: sys.exit('not a valid option')\n"
        f"open({str(tmp_path / 'seen')!r}, 'w').write(options)\n"
        "os.remove('ipopt.opt')\n"
        f"os.execv({IPOPT!r}, [{IPOPT!r}, *sys.argv[1:]])"
    )
    script(tmp_path, body)
    monkeypatch.chdir(tmp_path)
    assert lotwise.solve("soltan", solver="./solver").objective == SOLTAN
    assert (tmp_path / "seen").read_text() == "mumps_pivot_order 6\n" * has_mumps


@with_scripts
def test_a_file_that_is_no_program(tmp_path):
    with pytest.raises(lotwise.SolverError, match="cannot find a program"):
        lotwise.solve("soltan", solver=str(tmp_path / "ipopt"))
    (tmp_path / "ipopt").write_bytes(b"\0\1")
    (tmp_path / "ipopt").chmod(0o755)
    with pytest.raises(lotwise.SolverError, match="cannot be run"):
        lotwise.solve("soltan", solver=str(tmp_path / "ipopt"))


@pytest.mark.parametrize(("solver", "words"), [(IPOPT, "EXIT"), ("scip_direct", "SCIP Status")])
def test_the_solvers_output_is_logged(solver, words, caplog, capfd):
    with caplog.at_level(logging.DEBUG, "lotwise"):
        lotwise.solve("soltan", solver=solver)
    assert any(text.startswith(solver) and words in text for text in caplog.messages)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("rules", "size"),
    [
        (["cycle_time == cycle_time['P0']"], 3),
        (["cycle_time == cycle_time['P0']"], 40),
        (["cycle_time == sum(cycle_time) / sum(1)"], 40),
        (["cycle_time == cycle_time['P0']", "orders == orders['P1']"], 3),
    ],
)
def test_redundant_equalities_give_the_common_cycle(rules, size):
    case = random_case("multi_item_eoq", 1, size, mixed=False) | {"parameters": {}}
    items = case["items"]
    best = np.sqrt(2 * items["order_cost"].sum() * (items["holding_cost"] @ items["demand"]))
    limits = {f"same{number}": rule for number, rule in enumerate(rules)}
    solution = lotwise.solve(lotwise.load(case, limits=limits), solver=IPOPT)
    assert solution.objective == pytest.approx(best, rel=1e-9)
    assert not any("built-in" in note for note in solution.notes)
