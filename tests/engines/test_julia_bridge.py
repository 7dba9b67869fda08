"""Python's half of the Julia engine. No Julia runs here, and nothing here shows parity.

Where an answer is needed, it comes from the stand-in in julia_stand_in.py.
"""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import cycleopf
from cycleopf.case import load
from cycleopf.engines import julia
from cycleopf.engines.julia import runtime
from cycleopf.engines.julia.request import build_request
from cycleopf.errors import EngineError
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.envelope import build_envelope
from cycleopf.model.cone.problem import build_problem
from cycleopf.network.build import build_network
from cycleopf.network.cycles import extract_cycles
from cycleopf.network.objective import build_objective
from cycleopf.run import Run
from cycleopf.search import messages
from julia_stand_in import StandIn


def cone_problem(source, weights=None, envelope=False):
    case = load(source)
    network = build_network(case)
    objective = build_objective(case, network, weights or {"cost": 1.0})
    cycles = extract_cycles(len(network.bus), network.branch.from_bus, network.branch.to_bus)
    lines = build_envelope(network, cycles, "nominal", 20.0) if envelope else None
    return replace(build_problem(network, objective), envelope=lines)


def sent(problem):
    return json.loads(json.dumps(build_request(problem, 1e-8), allow_nan=False))


@pytest.fixture
def stand_in(monkeypatch):
    return StandIn(runtime, monkeypatch)


def scaled(kind, key, factor):
    def spoil(answer):
        for item in answer["solution"][kind].values():
            item[key] = item.get(key, 0.0) * factor

    return spoil


def edited(name, edit):
    return lambda answer: answer["multipliers"].update({name: edit(answer["multipliers"][name])})


def times(factor):
    return lambda values: [factor * value for value in values]


def ending_as(word):
    def spoil(answer):
        answer.clear()
        answer["termination_status"] = word

    return spoil


def overloaded():
    case = load("case9")
    case.branch["rate_a"] = 40.0
    return case


def test_case9_is_sent_in_per_unit():
    request = sent(cone_problem("case9", {"cost": 2.0, "loss": 3.0, "voltage": 5.0}))
    data, options = request["data"], request["options"]
    assert data["load"]["1"] == {"load_bus": 5, "pd": 0.9, "qd": 0.3}
    assert data["gen"]["1"]["cost"] == pytest.approx([2 * 0.11e4, 2 * 5e2, 2 * 150])
    expected = {"f_bus": 4, "t_bus": 5, "b_fr": 0.079, "rate_a": 2.5, "angmin": None, "wedge": []}
    assert {key: data["branch"]["2"][key] for key in expected} == expected
    assert (options["loss_weight"], options["voltage_weight"]) == pytest.approx((3.0, 5.0))
    assert "cycles" not in options


def test_the_cycles_sent_are_closed_walks_over_branches_with_an_envelope():
    request = sent(cone_problem("case57", envelope=True))
    branches, cycles = request["data"]["branch"], request["options"]["cycles"]
    assert len(cycles) == 80 - 57 + 1
    for cycle in cycles:
        steps = [(branches[str(k)]["f_bus"], branches[str(k)]["t_bus"])[::way] for k, way in cycle]
        assert [to for _, to in steps] == [start for start, _ in steps[1:] + steps[:1]]
        assert all(len(branches[str(k)]["envelope"]) == 3 for k, _ in cycle)


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (scaled("gen", "pg", 1.01), "the power balance"),
        (scaled("bus", "w", 1.01), "the voltage limit"),
        (scaled("branch", "l", 0.9), "the cone"),
        (scaled("branch", "theta", -1.0), "the envelope"),
        (edited("power balance", times(-1.0)), "a price"),
        (edited("power balance", times(100.0)), "a price"),
        (edited("power balance", times(np.nan)), "not finite"),
        (edited("voltage drop", lambda values: values[1:]), "8 rows named 'voltage drop', where"),
        (edited("tap limit", lambda _: [0.0]), "1 rows named 'tap limit', where Python's has 0"),
        (lambda answer: answer.update(objective=answer["objective"] * 1.01), "the objective"),
        (lambda answer: answer.pop("solution"), "lacks 'solution'"),
        (lambda answer: answer.pop("multipliers"), "lacks 'multipliers'"),
    ],
)
def test_a_wrong_stand_in_answer_is_refused_by_name(stand_in, spoil, named):
    stand_in.spoil = spoil
    with pytest.raises(EngineError, match=named):
        julia.solve_cone(BranchFlow(cone_problem("case9", envelope=True)), Run(), 1e-8)


def test_a_wrong_shadow_price_is_refused(stand_in):
    case = load("case9")
    case.add_constraint("cap", {("pg", 2): 1}, upper=90)
    stand_in.spoil = edited("constraint", times(-1.0))
    with pytest.raises(EngineError, match="a price"):
        cycleopf.solve(case, method="soc", engine="julia")


@pytest.mark.parametrize(
    ("word", "status"),
    [("INFEASIBLE", "infeasible"), ("DUAL_INFEASIBLE", "unbounded"), ("TIME_LIMIT", "stopped")],
)
def test_a_stand_in_status_without_a_point_is_passed_on(stand_in, word, status):
    stand_in.spoil = ending_as(word)
    solution = julia.solve_cone(BranchFlow(cone_problem("case9")), Run(time_limit=500), 1e-8)
    assert (solution.status, solution.point) == (status, None)
    assert 0 < stand_in.requests[0]["options"]["time_limit"] <= 500


@pytest.mark.parametrize(("method", "solves"), [("soc", 1), ("ac", 1), ("envelope", 2)])
def test_sound_multipliers_need_no_embedded_solve(stand_in, monkeypatch, method, solves):
    monkeypatch.delattr("cycleopf.search.formulations.cone.Solver")
    result = cycleopf.solve("case14", method=method, engine="julia")
    assert (result.notes, len(stand_in.requests)) == ([], solves)
    assert result.lower_bound == pytest.approx(8075.12, abs=0.02)  # PowerModels' SOC objective
    assert cycleopf.solve(overloaded(), method=method, engine="julia").status == "infeasible"


@pytest.mark.parametrize("method", ["soc", "ac", "envelope"])
def test_wrong_multipliers_cost_a_second_solve_and_a_note(stand_in, method):
    stand_in.spoil = edited("voltage drop", times(-1.0))
    result = cycleopf.solve("case14", method=method, engine="julia")
    assert result.notes == [messages.BOUND_NOT_FROM_JULIA]
    assert result.lower_bound == pytest.approx(8075.12, abs=0.02)
    assert cycleopf.solve("case14", method=method, engine="julia", bound=None).notes == []


@pytest.mark.parametrize("bound", ["soc", None])
@pytest.mark.parametrize("spoil", [edited("power balance", times(-1.0)), ending_as("INFEASIBLE")])
def test_a_wrong_or_missing_certificate_is_replaced_with_a_note(stand_in, spoil, bound):
    stand_in.spoil = spoil
    result = cycleopf.solve(overloaded(), engine="julia", bound=bound)
    assert (result.status, result.notes) == ("infeasible", [messages.BOUND_NOT_FROM_JULIA])


@pytest.mark.parametrize("method", ["soc", "ac", "envelope"])
def test_a_false_claim_of_infeasibility_is_an_error(stand_in, method):
    stand_in.spoil = ending_as("INFEASIBLE")
    with pytest.raises(EngineError, match="infeasible that has a solution"):
        cycleopf.solve("case9", method=method, engine="julia", bound=None)


@pytest.mark.parametrize("first_start_fails", [False, True])
def test_a_failed_solve_is_never_passed_off_as_julias(stand_in, monkeypatch, first_start_fails):
    if first_start_fails:
        monkeypatch.setattr("cycleopf.search.restarts.from_nothing", lambda _: [])
    stand_in.spoil = ending_as("NUMERICAL_ERROR")
    result = cycleopf.solve("case9", engine="julia")
    assert result.objective == pytest.approx(5296.69, abs=0.01)  # MATPOWER's
    assert result.notes == [messages.BOUND_NOT_FROM_JULIA, messages.DISPATCH_NOT_FROM_JULIA]
    assert cycleopf.solve("case9", method="soc", engine="julia").status == "not_converged"


def test_a_second_solve_that_proves_no_more_is_noted(stand_in, monkeypatch):
    monkeypatch.setattr("cycleopf.search.formulations.cone.certify", lambda *_: (-np.inf, 0.0))
    result = cycleopf.solve("case9", engine="julia")
    assert result.notes == [messages.NO_BETTER_BOUND]


def test_a_stand_in_that_raises_becomes_an_engine_error(stand_in):
    stand_in.spoil = lambda answer: answer["missing"]
    with pytest.raises(EngineError, match="CycleOPF failed in Julia: 'missing'") as raised:
        julia.solve_cone(BranchFlow(cone_problem("case9")), Run(), 1e-8)
    assert raised.value.__context__ is None  # which would keep an object of Julia's alive


def run_with_a_stand_in_for_juliacall(directory, juliacall, script, **settings):
    (directory / "juliacall.py").write_text(juliacall, "utf-8")
    inherited = {k: v for k, v in os.environ.items() if k != "PYTHON_JULIACALL_THREADS"}
    return subprocess.run(
        [sys.executable, "-c", f"from cycleopf.engines import julia\n{script}"],
        cwd=directory,
        env=inherited | {"PYTHON_JULIACALL_PROJECT": str(directory)} | settings,
        capture_output=True,
        text=True,
    )


@pytest.mark.skipif(os.name != "posix", reason="the flag is POSIX's")
@pytest.mark.parametrize(
    ("settings", "threads"), [({}, "1"), ({"PYTHON_JULIACALL_THREADS": "3"}, "3")]
)
def test_a_start_leaves_pipes_blocking_and_has_one_thread_by_default(tmp_path, settings, threads):
    juliacall = """
import os, types
threads = os.environ["PYTHON_JULIACALL_THREADS"]
os.set_blocking(1, False), os.set_blocking(2, False)
newmodule = lambda name: types.SimpleNamespace(include=str, CycleOPF=None)
"""
    script = """
julia.start()
import juliacall, os
print(juliacall.threads, os.get_blocking(1), os.get_blocking(2), "x" * 1_000_000)
"""
    done = run_with_a_stand_in_for_juliacall(tmp_path, juliacall, script, **settings)
    assert done.stdout.split() == [threads, "True", "True", "x" * 1_000_000], done.stderr


@pytest.mark.parametrize(
    ("error", "mentions_network"),
    [
        ("libstdc++.so.6: version `GLIBCXX_3.4.30' not found", False),
        ("PythonCall.jl did not start properly", True),
    ],
)
def test_an_old_cpp_library_gets_its_own_remedy(stand_in, monkeypatch, error, mentions_network):
    def fail(_):
        raise OSError(error)

    monkeypatch.setattr(runtime, "_load", fail)
    with pytest.raises(EngineError, match="Import juliacall before any other package") as raised:
        julia.start()
    assert ("network" in str(raised.value)) == mentions_network


def test_a_stand_in_is_started_once_and_kept_to_one_thread(stand_in, capsys):
    julia.start()
    julia.start()
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("downloads and compiles")) == ("", 1)
    with ThreadPoolExecutor(1) as other, pytest.raises(EngineError, match="another thread"):
        other.submit(julia.start).result()


def test_without_julia_the_engine_fails_with_a_remedy_and_leaves_stdout_clean(tmp_path):
    if "PYTHON_JULIACALL_EXE" in os.environ:
        pytest.skip("juliacall is set to bypass juliapkg")
    script = """
import sys, cycleopf
cycleopf.solve("case9", method="soc", engine="clarabel")
assert not {"juliacall", "juliapkg"} & set(sys.modules)
try:
    cycleopf.solve("case9", engine="julia")
except cycleopf.EngineError as error:
    sys.exit(f"refused: {error}")
"""
    settings = {
        "PYTHON_JULIAPKG_OFFLINE": "yes",
        "PYTHON_JULIAPKG_PROJECT": str(tmp_path),
        "PYTHON_JULIAPKG_EXE": str(tmp_path / "no-julia"),
    }
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | settings, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (1, "")
    assert "refused: The Julia engine could not start" in done.stderr
    assert 'engine="clarabel"' in done.stderr
