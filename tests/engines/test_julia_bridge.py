"""Python's half of the Julia engine. No Julia runs here: its answers are recorded ones."""

import json
from dataclasses import replace
from time import time

import numpy as np
import pytest

import cycleopf
from cycleopf.case import load
from cycleopf.engines import julia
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
from julia_recordings import REMEDY, Recording, fingerprint, source_checksum
from julia_studies import check_stationarity, every_feature


def cone_problem(source, weights=None, envelope=False):
    case = load(source)
    network = build_network(case)
    objective = build_objective(case, network, weights or {"cost": 1.0})
    cycles = extract_cycles(len(network.bus), network.branch.from_bus, network.branch.to_bus)
    lines = build_envelope(network, cycles, "nominal", 20.0) if envelope else None
    return replace(build_problem(network, objective), envelope=lines)


def sent(problem):
    return json.loads(json.dumps(build_request(BranchFlow(problem), 1e-8), allow_nan=False))


def scaled(kind, key, factor):
    def spoil(answer):
        answer["solution"][kind][key] = times(factor)(answer["solution"][kind][key])

    return spoil


def edited(name, edit):
    def spoil(answer):
        answer["multipliers"][name] = edit(answer["multipliers"].get(name))

    return spoil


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
        (scaled("envelope", "theta", -1.0), "the envelope"),
        (edited("power balance", times(-1.0)), "a price"),
        (edited("power balance", times(100.0)), "a price"),
        (edited("power balance", times(np.nan)), "not finite"),
        (edited("voltage drop", lambda values: values[1:]), "8 rows named 'voltage drop', where"),
        (edited("tap limit", lambda _: [0.0]), "1 rows named 'tap limit', where Python's has 0"),
        (lambda answer: answer.update(objective=answer["objective"] * 1.01), "the objective"),
        (lambda answer: answer["solution"]["gen"]["qg"].pop(), "lacks 'values of qg'"),
        (lambda answer: answer.pop("solution"), "lacks 'solution'"),
        (lambda answer: answer.pop("multipliers"), "lacks 'multipliers'"),
    ],
)
def test_a_wrong_answer_is_refused_by_name(recorded, spoil, named):
    recorded.spoil = spoil
    with pytest.raises(EngineError, match=named):
        julia.solve_cone(BranchFlow(cone_problem("case9", envelope=True)), Run(), 1e-8)


def test_a_wrong_shadow_price_is_refused(recorded):
    case = load("case9")
    case.add_constraint("cap", {("pg", 2): 1}, upper=90)
    recorded.spoil = edited("constraint", times(-1.0))
    with pytest.raises(EngineError, match="a price"):
        cycleopf.solve(case, method="soc", engine="julia")


@pytest.mark.parametrize(
    ("word", "status"),
    [("INFEASIBLE", "infeasible"), ("DUAL_INFEASIBLE", "unbounded"), ("TIME_LIMIT", "stopped")],
)
def test_a_status_without_a_point_is_passed_on(recorded, word, status):
    recorded.spoil = ending_as(word)
    run = Run(time_limit=500)
    solution = julia.solve_cone(BranchFlow(cone_problem("case9")), run, 1e-8)
    assert (solution.status, solution.point) == (status, None)
    assert run.expired == (word == "TIME_LIMIT")  # so that Julia is not asked again
    assert 0 < recorded.requests[0]["options"]["deadline"] - time() <= 500


@pytest.mark.parametrize(("method", "solves"), [("soc", 1), ("ac", 1), ("envelope", 2)])
def test_sound_multipliers_need_no_embedded_solve(recorded, monkeypatch, method, solves):
    monkeypatch.delattr("cycleopf.search.formulations.cone.Solver")
    result = cycleopf.solve("case14", method=method, engine="julia")
    assert (result.notes, len(recorded.requests)) == ([], solves)
    assert result.lower_bound == pytest.approx(8075.12, abs=0.02)  # PowerModels' SOC objective
    assert cycleopf.solve(overloaded(), method=method, engine="julia").status == "infeasible"


@pytest.mark.parametrize("method", ["soc", "ac", "envelope"])
def test_wrong_multipliers_cost_a_second_solve_and_a_note(recorded, method):
    recorded.spoil = edited("voltage drop", times(-1.0))
    result = cycleopf.solve("case14", method=method, engine="julia")
    assert result.notes == [messages.BOUND_NOT_FROM_JULIA]
    assert result.lower_bound == pytest.approx(8075.12, abs=0.02)
    assert cycleopf.solve("case14", method=method, engine="julia", bound=None).notes == []


@pytest.mark.parametrize("bound", ["soc", None])
@pytest.mark.parametrize("spoil", [edited("power balance", times(-1.0)), ending_as("INFEASIBLE")])
def test_a_wrong_or_missing_certificate_is_replaced_with_a_note(recorded, spoil, bound):
    recorded.spoil = spoil
    result = cycleopf.solve(overloaded(), engine="julia", bound=bound)
    assert (result.status, result.notes) == ("infeasible", [messages.BOUND_NOT_FROM_JULIA])


@pytest.mark.parametrize("method", ["soc", "ac", "envelope"])
def test_a_false_claim_of_infeasibility_is_an_error(recorded, method):
    recorded.spoil = ending_as("INFEASIBLE")
    with pytest.raises(EngineError, match="infeasible that has a solution"):
        cycleopf.solve("case9", method=method, engine="julia", bound=None)


@pytest.mark.parametrize("first_start_fails", [False, True])
def test_a_failed_solve_is_never_passed_off_as_julias(recorded, monkeypatch, first_start_fails):
    if first_start_fails:
        monkeypatch.setattr("cycleopf.search.restarts.from_nothing", lambda _: [])
    recorded.spoil = ending_as("NUMERICAL_ERROR")
    result = cycleopf.solve("case9", engine="julia")
    assert result.objective == pytest.approx(5296.69, abs=0.01)  # MATPOWER's
    assert result.notes == [messages.BOUND_NOT_FROM_JULIA, messages.DISPATCH_NOT_FROM_JULIA]
    assert cycleopf.solve("case9", method="soc", engine="julia").status == "not_converged"


def test_a_second_solve_that_proves_no_more_is_noted(recorded, monkeypatch):
    monkeypatch.setattr("cycleopf.search.formulations.cone.certify", lambda *_: (-np.inf, 0.0))
    result = cycleopf.solve("case9", engine="julia")
    assert result.notes == [messages.NO_BETTER_BOUND]


def test_a_schedule_with_every_feature_agrees_with_the_embedded_engine(recorded, monkeypatch):
    check_stationarity(monkeypatch)
    found, expected = every_feature("julia"), every_feature("clarabel")
    assert (found.status, found.notes) == ("solved", expected.notes)
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)
    assert found.lower_bound == pytest.approx(expected.lower_bound, rel=1e-5)


def test_the_answers_were_recorded_from_these_sources(recorded):
    assert recorded.recording.content["checksum"] == source_checksum(), REMEDY


def test_another_request_has_no_recorded_answer():
    request = sent(cone_problem("case9"))
    shape, total = fingerprint(request)
    request["data"]["branch"]["3"]["br_x"] *= 1.0001
    assert fingerprint(request)[0] == shape and abs(fingerprint(request)[1] - total) > 1e-6
    with pytest.raises(pytest.fail.Exception, match="has not been recorded"):
        Recording().answer(request)
