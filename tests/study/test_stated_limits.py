"""Limits that a source states for one element: what a rating means, and voltages."""

import numpy as np
import pytest
from pytest import approx

import cycleopf
from cycleopf import CaseError
from networks import make_case, pypower_optimum, random_case, twin_lines


@pytest.mark.parametrize("method", ["ac", "soc"])
def test_each_branch_may_limit_another_flow(method):
    """Three islands at 1.05 p.u. buy over lines of 60 MVA, with 36 MVAr that must go along."""
    lines = [(k, k + 1, 0, 1e-4) for k in (1, 3, 5)]
    gens = [(k, 200, 10 if k % 2 else 30) for k in range(1, 7)]
    case = make_case([(0, 0), (100, 36)] * 3, gens, lines, 1.04, 1.05)
    case.gen.loc[[2, 4, 6], ["qmin", "qmax"]] = 0.0
    case.branch["rate_a"], case.branch["flow_limit"] = 60.0, [None, "current", "active"]
    result = cycleopf.solve(case, method=method)
    assert result.branch["pf"].tolist() == approx([48, np.sqrt(63**2 - 36**2), 60], abs=0.02)
    assert result.branch["loading"].tolist() == approx([1, 1, 1], abs=1e-3)
    other = cycleopf.solve(case, method=method, flow_limit="active")
    assert other.branch["pf"].tolist() == approx([60, result.branch["pf"][2], 60], abs=0.02)


@pytest.mark.parametrize(("limit", "code"), [("active", 1), ("current", 2)])
def test_the_column_does_what_the_option_does(limit, code):
    case = random_case(2)
    case.branch[["angmin", "angmax"]] = [-np.inf, np.inf]
    expected = pypower_optimum(case, OPF_FLOW_LIM=code)["f"]
    case.branch["flow_limit"] = limit
    assert cycleopf.solve(case).objective == approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_mixed_ratings_have_a_valid_bound(seed):
    case, random = random_case(seed, buses=6), np.random.default_rng(seed)
    case.branch["rate_a"] *= 0.6
    case.branch["flow_limit"] = random.choice(["apparent", "current", "active"], len(case.branch))
    result = cycleopf.solve(case, gap=2e-3, overload=[None, 3, 30][seed], shed=80)
    assert result.ac_feasible and result.gap <= 2e-3
    assert result.history["lower_bound"].max() <= result.objective * (1 + 1e-6)


def test_an_unknown_flow_limit_names_its_row():
    case = twin_lines()
    case.branch["flow_limit"] = [None, "amps"]
    with pytest.raises(CaseError, match=r"branch row 2 .*flow_limit is 'amps', not one of"):
        cycleopf.solve(case)


def weak_pair():
    """With one of two lines, the load's voltage is (1 + √(1 − 4 · 0.2 · 0.4)) / 2 = 0.9123."""
    case = make_case([(0, 0), (0, 40)], [(1, 200, 10)], [(1, 2, 0, 0.2)] * 2, 0.95, 1.0)
    case.bus.loc[2, "pd"] = 1e-3
    return case


def test_voltages_have_limits_of_their_own_after_an_outage():
    case = weak_pair()
    assert cycleopf.solve(case, secure="branches").status == "infeasible"
    case.bus["vmin_outage"] = [np.nan, 0.9]
    result = cycleopf.solve(case, secure="branches")
    assert result.ac_feasible and result.after(result.outage.index[0]).case.bus["vmin"][2] == 0.9
    assert set(cycleopf.power_flow(case, outages="branches").outage["status"]) == {"ok"}

    case.bus["vmin_outage"] = [np.nan, 0.92]
    assert set(cycleopf.power_flow(case, outages="branches").outage["status"]) == {"violated"}
    case.gen["fixed_vg"] = 1
    result = cycleopf.solve(case, secure="branches")
    assert result.status == "infeasible"
    assert set(result.diagnosis["column"]) <= {"vmin_outage", "vg"}
    assert cycleopf.solve(result.eased_case(), secure="branches").solved


def test_a_fixed_set_point_binds_only_while_its_unit_is_in_service():
    case = weak_pair()
    case.bus["vmax"] = 1.1
    case.add_gen(2, pmax=0, vg=1.08, fixed_vg=1)
    case.gen.loc[1, ["vg", "fixed_vg"]] = [1.02, 1]
    result = cycleopf.solve(case, secure=[{"name": "unit", "gen_out": 2}])
    assert result.bus["vm"].tolist() == approx([1.02, 1.08], abs=1e-6)
    left = (1.02 + np.sqrt(1.02**2 - 4 * 0.1 * 0.4)) / 2
    assert result.after("unit").bus["vm"].tolist() == approx([1.02, left], abs=1e-5)
    case.add_gen(2, pmax=0, vg=1.0, fixed_vg=1)
    with pytest.raises(CaseError, match=r"gen row 2 has fixed_vg, but its vg of 1.08 is not"):
        cycleopf.solve(case)


def test_a_set_point_that_is_in_the_way_is_named():
    case = weak_pair()
    case.gen[["vg", "fixed_vg"]] = [0.96, 1]
    case.bus.loc[2, "vmin"], case.bus.loc[1, "vmin"] = 0.95, 0.5
    result = cycleopf.solve(case)
    assert result.status == "infeasible" and result.diagnosis["column"][0] in ("vg", "vmin")
    assert cycleopf.solve(result.eased_case()).solved


def test_the_diagnosis_does_not_depend_on_the_base():
    case = make_case([(0, 0), (100, 30)], [(1, 200, 10)], [(1, 2, 0.01, 0.05)])
    case.branch["rate_a"], case.flow_limit = 70.0, "current"
    small = case.copy()
    small.base_mva = 1.0
    small.branch[["r", "x"]] /= 100
    found, expected = cycleopf.solve(small).diagnosis, cycleopf.solve(case).diagnosis
    assert found["limit"].tolist() == expected["limit"].tolist() == ["rate_a"]
    assert found["amount"][0] == approx(expected["amount"][0], rel=1e-3)
