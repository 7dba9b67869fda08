"""A false bound is an error, and a solver's word alone decides nothing."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import cycleopf
from cycleopf import EngineError
from cycleopf.engines.clarabel import Solver
from cycleopf.search.bound import relaxation
from cycleopf.search.contingencies.bound import ContingencyBound
from cycleopf.search.formulations import cone
from networks import two_buses


def inflated(monkeypatch, module, factor):
    def certify(*arguments, real=module.certify):
        bound, sensitivity = real(*arguments)
        return bound * factor, sensitivity

    monkeypatch.setattr(module, "certify", certify)


@pytest.mark.parametrize(
    ("module", "call"),
    [
        (cone, lambda: cycleopf.solve("case9")),
        (cone, lambda: cycleopf.schedule("case9", [0.8, 1], ramp=0.5)),
        (cone, lambda: cycleopf.solve("case_ACTIVSg200", secure=[{"branch_out": 2}], shed=1000)),
        (relaxation, lambda: cycleopf.solve("case14", bound="sdp")),
    ],
)
def test_a_bound_that_is_a_thousandth_too_high_is_an_error(monkeypatch, module, call):
    inflated(monkeypatch, module, 1.001)
    with pytest.raises(EngineError, match="claims a lower bound"):
        call()


def test_so_is_a_false_bound_on_the_outages(monkeypatch):
    def first(*arguments, real=ContingencyBound.first):
        bound = real(*arguments)
        return replace(bound, value=1.03 * bound.value)

    monkeypatch.setattr(ContingencyBound, "first", first)
    with pytest.raises(EngineError, match="claims a lower bound"):
        cycleopf.solve("case5", secure="branches")


def test_and_a_false_proof_of_infeasibility(monkeypatch):
    monkeypatch.setattr(cone, "certify", lambda *_: (np.inf, 100.0))
    with pytest.raises(EngineError, match="claims that there is none"):
        cycleopf.solve("case9")


@pytest.mark.parametrize("short", [1e-7, 1e-6, 1e-5, 1e-4, 4e-4])
def test_a_case_that_is_infeasible_within_the_tolerance_is_no_error(short):
    case = two_buses()
    case.gen.loc[2, "pmax"], case.branch["rate_a"] = 0.0, 100 - short
    result = cycleopf.solve(case, flow_limit="active")
    assert result.objective is None or result.objective == approx(1000, abs=0.01)


def test_a_cone_solve_that_wrongly_ends_infeasible_does_not_stop_the_search(monkeypatch):
    def solve(*arguments, real=Solver.solve):
        return replace(real(*arguments), status="infeasible")

    monkeypatch.setattr(Solver, "solve", solve)
    result = cycleopf.solve("case300")
    assert result.solved and result.objective == approx(719725.11, rel=1e-6)  # MATPOWER's
    assert (result.history["step"] == "newton").sum() < 30
