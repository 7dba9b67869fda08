"""The DC model, against MATPOWER 8.1's rundcopf and PYPOWER's."""

import numpy as np
import pytest
from pypower.api import dcopf, ppoption
from pytest import approx

import cycleopf
from networks import random_case, two_buses


@pytest.mark.parametrize(
    ("name", "cost"),
    [("case30", 565.2060), ("case118", 125947.8814), ("case9241pegase", 312410.9777)],
)
def test_matpowers_costs(name, cost):
    result = cycleopf.solve(name, method="dc", bound=None)
    assert (result.status, result.ac_feasible) == ("solved", False)
    assert result.objective == approx(cost, rel=1e-7)


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5])
def test_dispatch_flows_and_prices_are_pypowers(seed):
    case = random_case(seed)
    case.branch[["angmin", "angmax"]] = [-np.inf, np.inf]
    result, peer = cycleopf.solve(case, method="dc"), dcopf(case.to_pypower(), ppoption(VERBOSE=0))
    assert result.objective == approx(peer["f"], rel=1e-6) and result.gap is None
    for ours, theirs in (
        (result.gen["pg"], peer["gen"][:, 1]),
        (result.bus["lmp"], peer["bus"][:, 13]),
        (result.branch["pf"], peer["branch"][:, 13]),
        (result.branch["mu_sf"], peer["branch"][:, 17]),
        (result.branch["mu_st"], peer["branch"][:, 18]),
    ):
        assert ours.to_numpy() == approx(theirs, abs=2e-3)
    assert (result.bus["lmp_loss"] == 0).all() and result.losses_mw == 0


def test_each_model_may_have_a_solution_where_the_other_has_none():
    case = two_buses()
    case.bus.loc[2, "qd"], case.gen[["qmin", "qmax"]] = 50.0, 0.0
    result = cycleopf.solve(case, method="dc")
    assert (result.status, result.objective, result.lower_bound) == ("solved", approx(1000), None)
    assert "proves that no dispatch is" in result.message

    case = two_buses()
    case.gen.loc[2, "pmax"], case.branch["angmax"] = 0.0, 5.0  # enough only above 1 p.u.
    result = cycleopf.solve(case, method="dc")
    assert result.status == "not_converged" and cycleopf.solve(case).status == "solved"


def test_what_it_lacks_is_refused():
    case = two_buses()
    with pytest.raises(cycleopf.CaseError, match="no loss"):
        cycleopf.solve(case, method="dc", objective="loss")
    case.add_constraint("vars", {("qg", 1): 1}, upper=5)
    with pytest.raises(cycleopf.CaseError, match="'vars'"):
        cycleopf.solve(case, method="dc")


def test_a_cost_that_is_approximated_is_noted():
    case = cycleopf.load("case9")
    assert cycleopf.solve(case, method="dc", bound=None).notes == []
    case.gencost.loc[1, ["c2", "c1"]] = [-0.05, 38]
    assert "concave costs" in cycleopf.solve(case, method="dc", bound=None).notes[0]
