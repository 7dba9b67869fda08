"""The process in which Julia runs: threads, forks, time limits, Ctrl-C, crashes and installs.

The tests that are not marked `julia` put a mock in the place of juliacall.
"""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import cycleopf
from cycleopf.engines import julia
from cycleopf.engines.julia import runtime

pytestmark = pytest.mark.skipif(os.name != "posix", reason="they use POSIX's signals and forks")

# It does what the request says, and answers with its process and its number of threads.
MOCK = """
import json, os, signal, sys, time, types

def solve_json(text):
    exec(json.loads(text).get("code", ""))
    return json.dumps({"pid": os.getpid(), "threads": os.environ["PYTHON_JULIACALL_THREADS"]})

def seval(code):
    if code.startswith("solve_request("):
        return solve_json(sys.modules["__main__"].request)
    return types.SimpleNamespace(build_json=json.loads)

Main = types.SimpleNamespace(seval=seval)
"""
PRELUDE = """
import os, signal, sys, threading, time
from concurrent.futures import ThreadPoolExecutor
import cycleopf
from cycleopf.engines import julia
from cycleopf.engines.julia import runtime

signal.signal(signal.SIGINT, signal.default_int_handler)

def ask(code=""):
    return runtime.call("CycleOPF", {"code": code})

def outcome(task, *arguments, **options):
    try:
        return task(*arguments, **options)
    except (cycleopf.EngineError, KeyboardInterrupt) as error:
        return repr(error)

def in_a_thread(task, *arguments, **options):
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(outcome, task, *arguments, **options).result()

def in_a_fork(task):
    if (child := os.fork()) == 0:
        print(outcome(task), flush=True)
        os._exit(0)
    os.waitpid(child, 0)

def cost():
    return round(cycleopf.solve("case9", engine="julia").objective, 2)
"""
INTERRUPT = "os.kill(os.getppid(), signal.SIGINT); time.sleep(1000)"


def run(script, directory=None, **variables):
    command = [sys.executable, "-P", "-W", "ignore", "-c", PRELUDE + script]
    inherited = {k: v for k, v in os.environ.items() if k != "PYTHON_JULIACALL_THREADS"}
    if directory:
        inherited = {k: v for k, v in inherited.items() if not k.startswith("PYTHON_JULIACALL")}
        inherited["PYTHONPATH"] = f"{directory}:{Path(cycleopf.__file__).parents[1]}"
    done = subprocess.run(
        command, env=inherited | variables, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture
def mocked(tmp_path):
    def run_with_the_mock(script, on_import="", **variables):
        (tmp_path / "juliacall.py").write_text(MOCK + on_import, "utf-8")
        return run(script, tmp_path, PYTHON_JULIACALL_PROJECT=str(tmp_path), **variables)

    return run_with_the_mock


def test_threads_share_one_process_and_a_fork_starts_its_own(mocked):
    script = """
with ThreadPoolExecutor(4) as threads:
    (first,) = set(threads.map(lambda _: ask()["pid"], range(20)))
in_a_fork(lambda: ask()["pid"] == first)
print(ask()["pid"] == first, first == os.getpid(), "juliacall" in sys.modules)
"""
    done = mocked(script)
    assert (done.stdout.split(), done.stderr) == (["False", "True", "False", "False"], "")


@pytest.mark.parametrize("threads", [None, "3"])
def test_julia_has_one_thread_by_default_and_prints_to_standard_error(mocked, threads):
    variables = {"PYTHON_JULIACALL_THREADS": threads} if threads else {}
    done = mocked("print(ask('print(123, flush=True)')['threads'])", **variables)
    assert (done.stdout, done.stderr) == (f"{threads or 1}\n", "123\n")


def test_an_error_or_a_crash_is_an_engine_error_and_the_next_call_works(mocked):
    script = f"""
first = ask()["pid"]
print(outcome(ask, "raise ValueError('no such bus')"), ask()["pid"] == first)
print(outcome(ask, "os.kill(os.getpid(), signal.SIGKILL)"), ask()["pid"] == first)
print(outcome(ask, {INTERRUPT!r}), "pid" in ask())
"""
    assert mocked(script).stdout.splitlines() == [
        "EngineError('CycleOPF failed in Julia: no such bus') True",
        "EngineError('CycleOPF failed in Julia: its process ended with status -9.') False",
        "KeyboardInterrupt() True",
    ]


def test_ctrl_c_during_the_start_leaves_julia_able_to_start(mocked, tmp_path):
    once = f"if not os.path.exists({str(tmp_path / 'began')!r}): "
    once += f"os.mkdir({str(tmp_path / 'began')!r}); {INTERRUPT}"
    done = mocked("print(outcome(julia.start), 'pid' in ask())", once)
    assert done.stdout == "KeyboardInterrupt() True\n"


def test_a_time_limit_ends_a_solve_that_never_returns_but_not_the_start(mocked):
    never = """
def never(text):
    if "deadline" in text:
        os.mkdir(os.environ["PYTHON_JULIACALL_PROJECT"] + "/asked")
        time.sleep(1000)

solve_json = never
time.sleep(2)
"""
    script = """
result = cycleopf.solve("case9", method="soc", engine="julia", time_limit=1.5)
print(result.status, os.path.exists(os.environ["PYTHON_JULIACALL_PROJECT"] + "/asked"))
"""
    assert mocked(script, never).stdout == "not_converged True\n"


def test_a_busy_julia_ends_with_a_caller_that_is_killed(mocked, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    code = f"held = open({str(pipe)!r}, 'w'); {INTERRUPT.replace('SIGINT', 'SIGKILL')}"
    script = f"""
if os.fork() == 0:
    ask({code!r})
print(repr(open({str(pipe)!r}).read()), os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert mocked(script).stdout == f"'' {-signal.SIGKILL}\n"  # the pipe ends with its writer


@pytest.mark.parametrize("task", ["julia.start", "cycleopf.jump_model, 'case9'"])
@pytest.mark.parametrize(
    ("failure", "remedy"),
    [
        ("os.write(2, b'fatal: OPENSSL_3\\nf at a.c:7'); os._exit(1)", "OPENSSL_3\\nPython has"),
        ("raise OSError('GLIBCXX_3.4.30 not found')", "both Python and Julia from conda"),
        ("raise Exception('PythonCall.jl did not start properly')", "needs network access"),
    ],
)
def test_a_failed_start_has_its_remedy_and_spares_python(mocked, task, failure, remedy):
    printed = mocked(f"print(outcome({task}))", failure).stdout
    assert printed.startswith("EngineError(") and remedy in printed


def test_without_julia_the_engine_fails_with_a_remedy_and_leaves_stdout_clean(tmp_path):
    script = """
cycleopf.solve("case9", method="soc", engine="clarabel")
assert not {"juliacall", "juliapkg"} & set(sys.modules)
print(outcome(cost), file=sys.stderr)
"""
    absent = {"PYTHON_JULIAPKG_PROJECT": str(tmp_path), "PYTHON_JULIAPKG_EXE": str(tmp_path / "no")}
    done = run(script, tmp_path, PYTHON_JULIAPKG_OFFLINE="yes", **absent)
    assert done.stdout == "" and "Downloading" not in done.stderr
    assert "The Julia engine could not start" in done.stderr
    assert 'engine="clarabel"' in done.stderr


@pytest.mark.parametrize("is_installed", [False, True])
def test_a_download_is_announced_only_if_there_is_one(monkeypatch, capsys, is_installed):
    import juliapkg.state

    from cycleopf.engines.julia.installation import resolve

    def mock(dry_run=False):
        return is_installed if dry_run else print("its log")

    monkeypatch.delenv("PYTHON_JULIACALL_PROJECT", raising=False)
    monkeypatch.setitem(juliapkg.state.STATE, "offline", False)
    for name, value in {"resolve": mock, "executable": "exe".strip, "project": "env".strip}.items():
        monkeypatch.setattr(juliapkg, name, value)
    assert resolve() == {"PYTHON_JULIACALL_EXE": "exe", "PYTHON_JULIACALL_PROJECT": "env"}
    printed = capsys.readouterr()
    assert printed.out == ""
    assert ("Downloading" in printed.err, "its log" in printed.err) == (not is_installed,) * 2


def test_jump_model_leaves_the_streams_as_they_were_and_finishes_its_start(mocked):
    """In a notebook, juliacall ties Julia's output to what `sys.stdout` is during the import."""
    on_import = """
tied = sys.stdout
if "cycleopf" in sys.modules:
    os.set_blocking(1, False)
    signal.raise_signal(signal.SIGINT)
"""
    script = """
print(in_a_thread(cycleopf.jump_model, "case9")[:38])
print(outcome(cycleopf.jump_model, "case9"), "juliacall" in sys.modules)
import juliacall
print(juliacall.tied is sys.stdout, os.get_blocking(1), list(cycleopf.jump_model("case9")))
"""
    assert mocked(script, on_import).stdout.splitlines() == [
        "EngineError('jump_model must be called",
        "KeyboardInterrupt() True",
        "True True ['data', 'options']",
    ]


@pytest.mark.julia
def test_with_juliacall_imported_first_each_thread_and_fork_solves_or_is_refused():
    script = """
print(in_a_thread(cost))
print(in_a_thread(cycleopf.jump_model, "case9"))
print(type(cycleopf.jump_model("case9")).__module__, cost(), flush=True)
in_a_fork(cost)
in_a_fork(lambda: cycleopf.jump_model("case9"))
"""
    command = [sys.executable, "-P", "-c", f"import juliacall\n{PRELUDE}{script}"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    in_thread, refused, in_main, in_fork, refused_in_fork = done.stdout.splitlines()
    assert (in_thread, in_main, in_fork) == ("5296.69", "juliacall 5296.69", "5296.69")  # MATPOWER
    assert "the thread that imported juliacall" in refused and '"spawn"' in refused_in_fork


@pytest.mark.julia
def test_pythons_own_openssl_ends_no_process():
    script = """
import ssl
print(cost())
print(outcome(lambda: bool(cycleopf.jump_model("case9"))))
"""
    solved, built = run(script).stdout.splitlines()
    assert solved == "5296.69"
    assert built == "True" or "too old for this Julia" in built


@pytest.mark.julia
def test_the_start_does_not_count_against_the_time_limit():
    runtime.stop()
    result = cycleopf.solve("case14", engine="julia", time_limit=5)
    assert (result.status, result.notes) == ("solved", [])


@pytest.mark.julia
def test_a_long_result_passes_whole_through_a_pipe():
    julia.start()  # so that it has compiled
    command = [sys.executable, "-P", "-m", "cycleopf", "solve", "case300", "--engine", "julia"]
    done = subprocess.run([*command, "--json"], capture_output=True, check=True)
    assert len(done.stdout) > 65_536 and json.loads(done.stdout)["status"] == "solved"
