"""`diagnose=False`: what it skips, and what it must keep."""

import pytest
from pytest import approx

import cycleopf
from networks import sampled, scaled


@pytest.mark.parametrize(("load", "proof"), [(3, "generating capacity"), (1.3, "soc relaxation")])
def test_a_proof_stays_and_no_limit_is_sought(load, proof):
    result = cycleopf.solve(scaled("case30", load), diagnose=False)
    assert result.status == "infeasible" and proof in result.message
    assert set(result.diagnosis["limit"]) <= {"supply"} and "diagnose" not in result.times


def test_one_start_and_one_semidefinite_solve_end_the_search():
    cases = sampled("pglib_opf_case118_ieee", 47, load=(0.8, 1.3), noise=0.2)
    proved, unproved = (cycleopf.solve(cases[k], diagnose=False) for k in (43, 46))
    assert proved.status == "infeasible" and "sdp relaxation" in proved.message
    assert unproved.status == "not_converged" and not len(unproved.diagnosis)
    assert unproved.history["step"].value_counts().to_dict() == {"newton": approx(15, 1), "soc": 1}


def test_a_case_in_surplus_gets_every_start():
    """Its first start fails, and its least excess has a local minimum above 0."""
    case = sampled("case39", 10, load=(0.2, 0.5), noise=0.15, seed=2)[9]
    result = cycleopf.solve(case, diagnose=False)
    assert result.solved and result.objective == cycleopf.solve(case).objective


@pytest.mark.parametrize("options", [{"secure": "branches"}, {"method": "dc"}, {"gap": 0.01}])
def test_it_goes_with_other_options(options):
    for load in (0.8, 2.6):
        whole, brief = (
            cycleopf.solve(scaled("case9", load), diagnose=own, **options) for own in (True, False)
        )
        assert (brief.status, brief.objective) == (whole.status, whole.objective)


def test_it_is_true_or_false():
    with pytest.raises(cycleopf.CaseError, match="diagnose must be True or False"):
        cycleopf.solve("case9", diagnose="no")
