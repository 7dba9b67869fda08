"""Real worker processes: how they start, and what is left when they or the run are killed."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest

from cycleopf import CaseError, EngineError, solve_many
from cycleopf.batch.job import Job, error_row
from cycleopf.cli import main
from cycleopf.workers.pool import pool_for
from networks import CASES

CASE = CASES / "awkward" / "two_islands.m"
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


class Treacherous(Job):
    """The name of a scenario says what befalls its worker."""

    def __call__(self, scenario):
        order, _, argument = scenario.name.partition(" ")
        if order == "once" and not Path(argument).exists():
            Path(argument).touch()
            order = "always"
        if order == "always":
            os.kill(os.getpid(), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
        if order == "tell":
            os.write(1, b"a solver that prints\n")
            return error_row(os.environ[argument])
        return super().__call__(scenario)


@pytest.fixture
def treacherous(monkeypatch):
    monkeypatch.setattr("cycleopf.batch.api.Job", Treacherous)


def loads(count):
    return [{"name": f"hour {k}", "load_scale": 1 - k / count / 2} for k in range(count)]


def in_this_process(scenarios, **keywords):
    with ThreadPoolExecutor(1) as thread:
        return solve_many(CASE, scenarios, thread, **keywords)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_script_needs_no_main_guard_and_loads_neither_dask_nor_tqdm(tmp_path):
    (tmp_path / "script.py").write_text(
        "import sys, cycleopf\n"
        "print('started')\n"
        "slow = 'networkx', 'scipy.cluster', 'scipy.optimize'  # each worker would wait for them\n"
        f"print(*cycleopf.solve_many({str(CASE)!r}, [{{}}], workers=2)['status'])\n"
        "print({'dask', 'distributed', 'tqdm', 'juliacall', *slow} & set(sys.modules))\n"
    )
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=120
    )
    assert (done.stdout.split(), done.stderr) == (["started", "solved", "set()"], "")


def test_workers_serve_a_thread_that_outlives_the_main_thread():
    script = (
        "import threading\n"
        "from cycleopf.workers.pool import pool_for, run_all\n"
        "def late():\n"
        "    threading.main_thread().join()\n"
        "    found = {}\n"
        "    with pool_for(abs, None, 2) as pool:\n"
        "        run_all(pool, lambda k: -k, range(5), pool.in_flight, found.__setitem__)\n"
        "    print(*sorted(found.values()))\n"
        "threading.Thread(target=late).start()\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120
    )
    assert (done.stdout, done.stderr) == ("0 1 2 3 4\n", "")


@posix
def test_ctrl_c_does_not_reach_a_worker_that_is_starting(monkeypatch, tmp_path, capfd):
    (tmp_path / "sitecustomize.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pool_for(abs, None, 1) as pool:
        assert pool.submit(-1).result(120) == 1
    assert capfd.readouterr().err == ""


def test_a_lost_worker_costs_at_most_its_own_row(treacherous, tmp_path, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    names = [f"once {tmp_path / 'died'}", "always", "tell OPENBLAS_NUM_THREADS"]
    scenarios = [{"name": name} for name in names] + loads(4)
    table = solve_many(CASE, scenarios, workers=2)
    assert (tmp_path / "died").exists()
    assert table["status"].tolist()[:2] == ["solved", "error"]
    assert "worker was lost" in table["message"][1]
    assert table["message"][2] == "1" and "OPENBLAS_NUM_THREADS" not in os.environ
    assert table["objective"][3:].tolist() == in_this_process(loads(4))["objective"].tolist()


def test_a_broken_process_pool_costs_no_row(treacherous, tmp_path):
    scenarios = [*loads(2), {"name": f"once {tmp_path / 'died'}"}, *loads(2)]
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.warns(RuntimeWarning, match="A worker of the executor died"),
    ):
        assert (solve_many(CASE, scenarios, pool)["status"] == "solved").all()


def test_workers_that_cannot_start_end_the_run(monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONHOME", str(tmp_path))
    with pytest.raises(EngineError, match="could not start"):
        solve_many(CASE, loads(50), workers=1)


def test_a_missing_engine_is_one_error(monkeypatch):
    def refuse(engine):
        raise EngineError(f"no {engine}")

    monkeypatch.setattr("cycleopf.batch.job.start_engine", refuse)
    with pytest.raises(EngineError, match=r"^no julia$"):
        in_this_process(loads(3), engine="julia")


@pytest.mark.julia
def test_workers_run_the_julia_engine():
    table = solve_many(CASE, loads(3), workers=2, engine="julia", method="soc")
    expected = in_this_process(loads(3), engine="clarabel", method="soc")["objective"]
    assert table["objective"].tolist() == pytest.approx(expected.tolist(), rel=1e-5)


@posix
def test_a_run_survives_ctrl_c_and_being_killed(tmp_path):
    scenarios, out = tmp_path / "scenarios.csv", tmp_path / "out.csv"
    pd.DataFrame(loads(60)).to_csv(scenarios, index=False)
    arguments = ["batch", CASE, "--scenarios", scenarios, "--out", out, "--resume", "--workers=1"]

    def rows():
        return out.read_bytes().count(b"\n") - 1 if out.exists() else 0

    def start():
        before = rows()
        run = subprocess.Popen(
            [sys.executable, "-m", "cycleopf", *arguments],
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        wait_for(lambda: rows() > before or run.poll() is not None)
        return run

    run = start()
    os.killpg(run.pid, signal.SIGINT)  # a terminal signals the workers too
    said = run.communicate(timeout=120)[1]
    assert run.returncode == 130 and "add --resume" in said and "Traceback" not in said

    run = start()
    run.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(CaseError, match="Another run"):
            in_this_process(scenarios, out=out, resume=True)
    finally:
        run.kill()
    # Workers share the pipe, so it closes only when no orphan is left.
    assert run.communicate(timeout=120)[1] == ""

    kept = out.read_bytes().splitlines()[:-1]
    assert 1 < len(kept) < 60
    table = in_this_process(scenarios, out=out, resume=True)
    assert table["name"].tolist() == [scenario["name"] for scenario in loads(60)]
    assert (table["objective"].diff()[1:] < 0).all()  # each hour has less load than the last
    assert set(kept) < set(out.read_bytes().splitlines())


def test_a_dask_cluster_gets_the_case_once_and_may_lose_a_worker(monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    from dask import config

    sent = []
    monkeypatch.setattr(Job, "__getstate__", lambda job: sent.append(1) or vars(job), False)
    expected = in_this_process(loads(6))
    settings = {"distributed.scheduler.allowed-failures": 0, "temporary-directory": str(tmp_path)}
    with (
        config.set(settings),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        pd.DataFrame(loads(6)).to_csv(tmp_path / "in.csv", index=False)
        files = ["--scenarios", str(tmp_path / "in.csv"), "--out", str(tmp_path / "out.csv")]
        assert main(["batch", str(CASE), *files, "--scheduler", cluster.scheduler_address]) == 0
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out.csv"), expected, rtol=1e-12)
        assert len(sent) == 1
        assert solve_many(CASE, loads(6), client.get_executor()).equals(expected)
        assert len(sent) == 2

        monkeypatch.setattr("cycleopf.batch.api.Job", Treacherous)
        table = solve_many(CASE, [{"name": f"once {tmp_path / 'died'}"}, *loads(6)], client)
        assert (tmp_path / "died").exists() and (table["status"] == "solved").all()
        assert client.submit(abs, -1).result() == 1
        assert not any(name.startswith("cycleopf") for name in cluster.scheduler.worker_plugins)


def test_a_lost_scheduler_is_one_message(tmp_path):
    pytest.importorskip("distributed")
    contact = tmp_path / "scheduler.json"
    here = ["--host=127.0.0.1", "--port=0", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments, **pipes):
            process = subprocess.Popen([sys.executable, "-m", *arguments], text=True, **pipes)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        program = ["distributed.cli.dask_scheduler", *here, "--scheduler-file", contact]
        scheduler = start(*program, stderr=subprocess.DEVNULL)
        wait_for(lambda: contact.exists() and contact.read_bytes().rstrip().endswith(b"}"))
        address, out = json.loads(contact.read_bytes())["address"], tmp_path / "out.csv"
        flags = ["--outages", "-o", out, "--scheduler", address]
        run = start("cycleopf", "batch", CASE, *flags, stderr=subprocess.PIPE)
        wait_for(lambda: out.exists() or run.poll() is not None)
        time.sleep(0.5)
        scheduler.kill()
        waiting, lost = run.communicate(timeout=120)[1].splitlines()
    assert run.returncode == 2 and "no workers" in waiting and "Dask scheduler was lost" in lost
