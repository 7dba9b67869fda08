"""Python's half of the Julia engine. No Julia runs here, and nothing here shows parity.

Where an answer is needed, a stand-in writes the embedded solver's point in Julia's layout.
"""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from cycleopf.case import load
from cycleopf.engines import clarabel, julia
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
from networks import CASES

AWKWARD = CASES / "awkward"
NAMES = ["angle_limits", "dc_link", "dispatchable_load", "mixed_costs", "reversed_parallel"]


def cone_problem(source, weights=None, envelope=False):
    case = load(source)
    network = build_network(case)
    objective = build_objective(case, network, weights or {"cost": 1.0})
    cycles = extract_cycles(len(network.bus), network.branch.from_bus, network.branch.to_bus)
    lines = build_envelope(network, cycles, "nominal", 20.0) if envelope else None
    return replace(build_problem(network, objective), envelope=lines)


def sent(problem):
    return json.loads(json.dumps(build_request(problem, 1e-8), allow_nan=False))


def objective_at(problem, point):
    model = BranchFlow(problem)
    return model.program.objective(model.vector(point)) * problem.objective.scale


def optimum(problem, tolerance=1e-8):
    return clarabel.solve_cone(BranchFlow(problem), Run(), tolerance).point


def stand_in_answer(problem, point, status="OPTIMAL"):
    """A point, laid out as docs/julia.md says that Julia lays out its result."""
    network, unit = problem.network, problem.network.unit
    p, q = point.output.reshape(2, -1)
    lmp = point.price * problem.objective.scale / network.base_mva
    branches = [
        {"P": s.real, "Q": s.imag, "l": current}
        for s, current in zip(point.s, point.current, strict=True)
    ]
    for k, theta in enumerate(point.theta):
        branches[problem.envelope.branch[k]]["theta"] = theta
    dclines = [
        {"pf": -p[f], "qf": -q[f], "pt": -p[t], "qt": -q[t]}
        for f, t in zip(unit.dc_from, unit.dc_to, strict=True)
    ]
    solution = {
        "bus": {
            str(number): {"w": point.u[k], "lmp": lmp[k].real, "lmp_q": lmp[k].imag}
            for k, number in enumerate(network.bus.number)
        },
        "gen": {k + 1: {"pg": p[k], "qg": q[k]} for k in range(unit.n_gen)},
        "dcline": dict(enumerate(dclines, start=1)),
        "branch": dict(enumerate(branches, start=1)),
    }
    value = objective_at(problem, point)
    return {"termination_status": status, "iterations": 9, "objective": value, "solution": solution}


@pytest.fixture
def stand_in(monkeypatch):
    """Takes the Julia module's place: it keeps each request and replies with `.answer`."""
    module = SimpleNamespace(answer=None, requests=[])

    def solve_json(text):
        module.requests.append(json.loads(text))
        if isinstance(module.answer, Exception):
            raise module.answer
        return json.dumps(module.answer)

    module.solve_json = solve_json
    monkeypatch.setattr(runtime, "_modules", {"CycleOPF": module})
    monkeypatch.setattr(runtime, "_owner", None)
    monkeypatch.setattr(runtime, "_failure", None)
    return module


@pytest.mark.parametrize(
    "name", ["angle_limits", "dc_link", "inf_and_negative", "reversed_parallel", "two_islands"]
)
def test_the_data_sent_reads_back_as_powermodels_data_with_the_same_optimum(name):
    problem = cone_problem(AWKWARD / name)
    again = cone_problem(sent(problem)["data"])
    expected = objective_at(problem, optimum(problem))
    assert objective_at(again, optimum(again)) == pytest.approx(expected, rel=1e-6)


def test_case9_is_sent_in_per_unit():
    request = sent(cone_problem("case9", {"cost": 2.0, "loss": 3.0, "voltage": 5.0}))
    data, options = request["data"], request["options"]
    assert data["load"]["1"] == {"index": 1, "load_bus": 5, "pd": 0.9, "qd": 0.3, "status": 1}
    assert data["gen"]["1"]["cost"] == pytest.approx([2 * 0.11e4, 2 * 5e2, 2 * 150])
    expected = {"f_bus": 4, "t_bus": 5, "b_fr": 0.079, "rate_a": 2.5, "angmin": None, "wedge": []}
    assert {key: data["branch"]["2"][key] for key in expected} == expected
    assert (options["loss_weight"], options["voltage_weight"]) == pytest.approx((3.0, 5.0))
    assert "cycles" not in options


def test_reactive_and_piecewise_costs_are_sent():
    case = load("case9Q")
    expected = case.qcost.loc[1, ["c2", "c1", "c0"]].tolist()
    assert sent(cone_problem(case))["data"]["gen"]["1"]["qcost"]["cost"] == pytest.approx(expected)
    # The first generator's corners are (0, 0), (12, 144), (36, 1008) and (60, 2832).
    lines = sent(cone_problem("case30pwl"))["data"]["gen"]["1"]["cost_lines"]
    np.testing.assert_allclose(lines, [[1200, 0], [3600, -288], [7600, -1728]], atol=1e-9)


def test_the_losses_of_a_dc_line_are_not_sent_as_a_cost_too():
    (line,) = sent(cone_problem(AWKWARD / "dc_link", {"loss": 1.0}))["data"]["dcline"].values()
    assert line["loss1"] > 0
    assert line["cost"] == [0, 0, 0]


def test_a_dispatchable_load_is_sent_with_its_power_factor():
    gens = sent(cone_problem(AWKWARD / "dispatchable_load"))["data"]["gen"].values()
    (gen,) = (gen for gen in gens if "pq_limits" in gen)
    ((lower, a, b, upper),) = gen["pq_limits"]
    assert lower == upper == 0
    assert -a / b == pytest.approx((gen["qmin"] + gen["qmax"]) / gen["pmin"])


def test_the_cycles_sent_are_closed_walks_over_branches_with_an_envelope():
    request = sent(cone_problem("case57", envelope=True))
    branches, cycles = request["data"]["branch"], request["options"]["cycles"]
    assert len(cycles) == 80 - 57 + 1
    for cycle in cycles:
        steps = [(branches[str(k)]["f_bus"], branches[str(k)]["t_bus"])[::way] for k, way in cycle]
        assert [to for _, to in steps] == [start for start, _ in steps[1:] + steps[:1]]
        assert all(len(branches[str(k)]["envelope"]) == 3 for k, _ in cycle)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
@pytest.mark.parametrize("envelope", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_a_stand_in_answer_is_decoded_and_passes_the_check(stand_in, name, envelope, tolerance):
    problem = cone_problem(AWKWARD / name, envelope=envelope)
    point = optimum(problem, tolerance)
    stand_in.answer = stand_in_answer(problem, point)
    solution = julia.solve_cone(BranchFlow(problem), Run(), tolerance)
    assert solution.status == "optimal"
    for field, values in vars(point).items():
        if field == "links":
            continue
        np.testing.assert_allclose(getattr(solution.point, field), values, rtol=1e-12)


@pytest.mark.parametrize(
    ("field", "factor", "named"),
    [
        ("output", 1.01, "the power balance"),
        ("u", 1.01, "the voltage limit"),
        ("current", 0.9, "the cone"),
        ("theta", -1.0, "the envelope"),
        ("price", -1.0, "a price"),
        ("price", 100.0, "a price"),
        ("price", np.nan, "not finite"),
    ],
)
def test_a_wrong_stand_in_answer_is_refused_by_name(stand_in, field, factor, named):
    problem = cone_problem("case9", envelope=True)
    point = optimum(problem)
    wrong = replace(point, **{field: getattr(point, field) * factor})
    stand_in.answer = stand_in_answer(problem, wrong)
    with pytest.raises(EngineError, match=named):
        julia.solve_cone(BranchFlow(problem), Run(), 1e-8)


@pytest.mark.parametrize("status", ["OPTIMAL", "ALMOST_OPTIMAL"])
def test_a_stand_in_with_a_wrong_objective_or_no_point_is_refused(stand_in, status):
    problem = cone_problem("case9")
    stand_in.answer = stand_in_answer(problem, optimum(problem), status)
    stand_in.answer["objective"] *= 1.01
    with pytest.raises(EngineError, match="the objective"):
        julia.solve_cone(BranchFlow(problem), Run(), 1e-8)
    del stand_in.answer["solution"]
    with pytest.raises(EngineError, match="lacks 'solution'"):
        julia.solve_cone(BranchFlow(problem), Run(), 1e-8)


@pytest.mark.parametrize(
    ("word", "status"),
    [("INFEASIBLE", "infeasible"), ("DUAL_INFEASIBLE", "unbounded"), ("TIME_LIMIT", "stopped")],
)
def test_a_stand_in_status_without_a_point_is_passed_on(stand_in, word, status):
    stand_in.answer = {"termination_status": word, "iterations": 3}
    solution = julia.solve_cone(BranchFlow(cone_problem("case9")), Run(time_limit=500), 1e-8)
    assert (solution.status, solution.point) == (status, None)
    assert 0 < stand_in.requests[0]["options"]["time_limit"] <= 500


def test_a_stand_in_that_raises_becomes_an_engine_error(stand_in):
    stand_in.answer = TypeError("no method matching solve_json")
    with pytest.raises(EngineError, match="CycleOPF failed in Julia: no method") as raised:
        julia.solve_cone(BranchFlow(cone_problem("case9")), Run(), 1e-8)
    assert raised.value.__context__ is None  # which would keep an object of Julia's alive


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
