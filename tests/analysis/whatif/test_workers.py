"""Sharing the work out must not change an answer."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from support import random_case

import lotwise
from lotwise.cli import parallel
from lotwise.modelling.modelfile import load_model

SPEC = "budget=-1000:30000:9"


def same(ours, theirs):
    assert ours["status"].tolist() == theirs["status"].tolist()
    assert ours["objective"].tolist() == pytest.approx(
        theirs["objective"].tolist(), rel=1e-9, nan_ok=True
    )


@pytest.fixture
def homeless(tmp_path):
    """A case with a model file and an `extend` file, all deleted once it is loaded."""
    folder = tmp_path / "case"
    lotwise.new(folder, paper="soltan")
    shutil.copy(load_model("multi_item_eoq").script.path, folder / "mine.py")
    (folder / "extra.py").write_text(
        "import pyomo.core as pyo\n"
        "def extend(m):\n    m.top = pyo.Constraint(expr=m.quantity['2'] <= 150)\n"
    )
    text = (folder / "case.toml").read_text().replace('"multi_item_eoq"', '"mine.py"')
    (folder / "case.toml").write_text('extend = "extra.py"\n' + text)
    case = lotwise.load(folder)
    shutil.rmtree(folder)
    return case


@pytest.mark.slow
def test_processes_need_no_files(homeless):
    seen = []
    result = lotwise.sweep(homeless, SPEC, jobs=2, progress=lambda *step: seen.append(step[:2]))
    same(result.points, lotwise.sweep(homeless, SPEC).points)
    assert result.runs[-1].limits["top", None].binding
    assert (seen[0], seen[-1]) == ((0, 9), (9, 9))


def test_two_threads_may_run_a_model_file_at_once():
    """The second comes while the first is inside, and leaves after it."""
    script = lotwise.load("soltan").model.script
    second_in, first_out = threading.Event(), threading.Event()

    def second():
        with script.blamed():
            second_in.set()
            return first_out.wait(60)

    with ThreadPoolExecutor(1) as pool:
        try:
            with script.blamed():
                later = pool.submit(second)
                assert not second_in.wait(0.2)
        finally:
            first_out.set()
        assert later.result()


@pytest.mark.slow
def test_a_non_convex_point_is_that_of_a_lone_solve_whatever_the_chunks():
    case = lotwise.load(random_case("display_pricing", 3, size=2))
    values = [40.0, 140.0, 90.0]
    alone = [lotwise.solve(case.change(set={"display_capacity": v})).objective for v in values]
    with ThreadPoolExecutor(2) as pool:
        for executor in (None, pool):
            result = lotwise.sweep(case, {"display_capacity": values}, executor=executor)
            assert result.points["objective"].tolist() == alone


@pytest.mark.slow
def test_a_dask_cluster_matches_the_serial_run(cli, homeless):
    from distributed import Client, LocalCluster

    here = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    quiet = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=1, threads_per_worker=2, **here, **quiet) as cluster:
        with Client(cluster) as client:
            result = lotwise.sweep(homeless, SPEC, executor=client.get_executor())
        ran = cli("sensitivity", "soltan", "--scheduler", cluster.scheduler_address, "--json")
    same(result.points, lotwise.sweep(homeless, SPEC).points)
    assert ran.code == 0
    serial = lotwise.sensitivity("soltan").points["objective"].tolist()
    assert [point["objective"] for point in ran.json["points"]] == pytest.approx(serial, rel=1e-9)


def test_a_scheduler_that_does_not_answer(cli, monkeypatch):
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        ran = cli("sweep", "soltan", SPEC, "--scheduler", address)
    assert ran.code == 2
    assert "no Dask scheduler answered" in ran.err
    assert "Traceback" not in ran.err


def test_a_scheduler_without_dask_installed(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        ran = cli("sweep", "soltan", SPEC, "--scheduler", address)
    assert ran.code == 2
    assert "cluster extra" in ran.err


@pytest.mark.skipif(os.name == "nt", reason="needs process groups")
def test_ctrl_c_stops_the_workers_and_leaves_no_file(tmp_path):
    command = [sys.executable, "-m", "lotwise", "sweep", "goyal", "max_price=5:10:10000"]
    with subprocess.Popen(
        [*command, "--jobs", "2", "--out", "sweep.csv"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while len(psutil.Process(process.pid).children()) < 3:  # the workers, and a tracker
                assert process.poll() is None
                time.sleep(0.05)
            time.sleep(0.3)
            os.killpg(process.pid, signal.SIGINT)
            # The workers share the pipe, so it closes only when they have all ended.
            error = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert [line for line in error.splitlines() if not line.startswith("[")] == ["Stopped."]
    assert not list(tmp_path.iterdir())
