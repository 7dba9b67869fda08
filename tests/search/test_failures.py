"""What a solve says when there is no solution, no time, or a bad option."""

from types import SimpleNamespace

import clarabel
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cycleopf
from cycleopf import CaseError
from cycleopf.run import Run
from networks import CASES, make_case, random_case, two_buses


@pytest.mark.parametrize("method", ["ac", "envelope", "soc"])
def test_a_rating_that_is_too_small_is_named_with_the_amount(method):
    case = make_case([(0, 0), (100, 0)], [(1, 200, 10)], [(1, 2, 0, 0.1)])
    case.branch["rate_a"] = 69.5
    result = cycleopf.solve(case, method=method, flow_limit="active", bound=None)
    assert (result.status, result.objective, result.ac_feasible) == ("infeasible", None, False)
    assert "branch 1-2 needs 30.5 MW more" in result.message
    assert result.diagnosis["amount"].tolist() == approx([30.5])
    assert len(result.bus) == 2 and result.bus["vm"].isna().all()


def test_an_island_without_supply_is_named():
    result = cycleopf.solve(CASES / "awkward/stranded_load.m")
    assert result.status == "infeasible"
    assert "buses 61, 62 has 23 MW of load but no generator" in result.message


def test_too_little_capacity():
    case = two_buses()
    case.bus.loc[2, "pd"] = 450
    result = cycleopf.solve(case)
    assert result.status == "infeasible" and "at least 50 MW more" in result.message


def eased(case, diagnosis):
    """The case with the changes that a diagnosis asks for."""
    case = case.copy()
    for element, limit, amount in diagnosis[["element", "limit", "amount"]].itertuples(index=False):
        kind, name = element.split()[:2]
        change = (amount * 1.001 + 1e-6) * (-1 if limit.endswith("min") else 1)
        if kind == "branch":
            ends = case.branch["from_bus"].astype(str) + "-" + case.branch["to_bus"].astype(str)
            case.branch.loc[ends == name, limit] += change
        elif limit != "supply":
            (case.bus if kind == "bus" else case.gen).loc[int(name), limit] += change
    return case


def test_case10ba_breaks_its_voltage_limits_and_its_capacity():
    case = cycleopf.load("case10ba")
    result = cycleopf.solve(case)
    assert result.status == "infeasible" and "voltage limit" in result.message
    assert set(result.diagnosis["limit"]) == {"supply", "pmax", "vmax"}
    assert cycleopf.solve(eased(case, result.diagnosis)).status == "solved"


@pytest.mark.parametrize("seed", range(6))
def test_the_suggested_changes_make_an_overloaded_network_solvable(seed):
    case = random_case(seed)
    case.branch["rate_a"] = np.minimum(case.branch["rate_a"], 60) / 12
    case.branch[["angmin", "angmax"]] /= 15
    case.bus["pd"] += 30
    result = cycleopf.solve(case)
    assert result.status == "infeasible"
    assert cycleopf.solve(eased(case, result.diagnosis)).status == "solved"


def test_a_case_that_only_the_relaxation_can_serve_needs_a_further_proof():
    """The generator must make 30 MW more than the load, which only a slack cone can burn."""
    case = make_case([(0, 0), (20, 0)], [(1, 200, 10)], [(1, 2, 0.1, 0.1)])
    case.gen["pmin"] = 50.0
    result = cycleopf.solve(case, bound=None)
    assert (result.status, result.ac_feasible, result.gap) == ("not_converged", False, None)
    assert result.diagnosis["limit"].tolist() == ["pmin"]
    proved = cycleopf.solve(case)
    assert proved.status == "infeasible" and "tightening proves" in proved.message
    assert proved.diagnosis["limit"].tolist() == ["pmin"]


def test_cycles_prove_what_the_soc_relaxation_cannot():
    """Two thirds of the 90 MW must take the direct line of a triangle, which is rated at 50."""
    lines = [(1, 2, 0, 0.1), (1, 3, 0, 0.1), (3, 2, 0, 0.1)]
    case = make_case([(0, 0), (90, 0), (0, 0)], [(1, 200, 10)], lines)
    case.branch["rate_a"] = [50.0, 60.0, 60.0]
    assert cycleopf.solve(case, method="soc").status == "solved"
    proved = cycleopf.solve(case)
    assert proved.status == "infeasible" and "cycle relaxation" in proved.message
    assert proved.diagnosis["amount"].tolist() == approx([10], abs=0.5)


@pytest.mark.parametrize("ticks", [1, 6, 20, 24, 30, 45, 70])
def test_a_time_limit_returns_the_best_so_far_honestly(monkeypatch, ticks):
    """The clock advances by one for each solver iteration, so speed plays no part."""
    clock = [0.0]
    monkeypatch.setattr(Run, "elapsed", property(lambda run: clock[0]))
    monkeypatch.setattr(Run, "show", lambda run, text: clock.append(clock.pop() + 1))
    result = cycleopf.solve("pglib_opf_case118_ieee", time_limit=ticks, gap=1e-5)
    assert clock[0] <= ticks + 1
    assert "time" in result.message
    assert result.ac_feasible == (result.max_violation <= 5e-6)
    assert (result.gap is not None) == result.ac_feasible
    assert result.lower_bound <= 97214  # PGLib's optimum
    if result.status == "solved":
        assert result.objective == approx(97214, abs=1)
    else:
        assert result.status == "not_converged"


def test_a_case_without_costs_suggests_the_loss_objective():
    with pytest.raises(CaseError, match=r'gencost.*objective="loss"'):
        cycleopf.solve(CASES / "awkward/no_gencost.m")
    assert cycleopf.solve(CASES / "awkward/no_gencost.m", objective="loss").status == "solved"


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lp"},
        {"envelope": ["printed"]},
        {"theta_max": 0},
        {"theta_max": float("nan")},
        {"objective": "profit"},
        {"objective": {"cost": -1}},
        {"objective": {}},
        {"flow_limit": "S"},
        {"bound": "qc"},
        {"gap": 5},
        {"gap": 0.01, "method": "soc"},
        {"gap": 0.01, "bound": None},
        {"time_limit": "1"},
        {"engine": "ipopt"},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(CaseError, match=f"{next(iter(options))}|weight"):
        cycleopf.solve("case5", **options)


def test_solving_changes_nothing_and_repeats_exactly():
    case = random_case(0)
    before = case.copy()
    first, second = (cycleopf.solve(case, bound="cycle") for _ in range(2))
    for name in ("bus", "gen", "branch"):
        pd.testing.assert_frame_equal(getattr(case, name), getattr(before, name))
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)
    assert first.lower_bound == second.lower_bound


def test_reference_angles_that_cannot_both_hold_are_named():
    case = two_buses(x=0.1)
    case.bus["type"], case.bus["va"] = 3, [40.0, 0.0]
    result = cycleopf.solve(case)
    assert result.status == "not_converged" and result.bus["lmp"].isna().all()
    assert result.diagnosis[["element", "limit"]].to_numpy().tolist() == [["bus 2", "va"]]


def test_a_solver_that_panics_costs_only_its_own_bound(monkeypatch):
    class PanicException(BaseException):
        pass

    def panic():
        raise PanicException

    def solver(*data, real=clarabel.DefaultSolver):
        if any(isinstance(cone, clarabel.PSDTriangleConeT) for cone in data[4]):
            return SimpleNamespace(set_termination_callback=id, solve=panic)
        return real(*data)

    monkeypatch.setattr(clarabel, "DefaultSolver", solver)
    result = cycleopf.solve("case5", bound="sdp")
    assert (result.status, result.proved_by) == ("solved", "soc") and "stalled" in result.message
