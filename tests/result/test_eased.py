"""A diagnosis, applied."""

import pytest
from pytest import approx

import cycleopf
from networks import CASES, add_store, scaled, two_buses


@pytest.mark.parametrize(
    ("name", "load", "highest_price"),
    [("case300", 1.1, 1e4), ("case30", 1.3, 10), ("case9", 2.6, 100), ("case57", 1.3, 100)],
)
def test_an_overloaded_case_solves_once_eased(name, load, highest_price):
    result = cycleopf.solve(scaled(name, load))
    eased = result.eased_case()
    for _, edit in result.diagnosis.dropna(subset="table").iterrows():
        old, new = (
            getattr(c, edit["table"]).loc[edit["row"], edit["column"]] for c in (result.case, eased)
        )
        assert new == edit["value"] and abs(new - old) > edit["amount"]
    again = cycleopf.solve(eased)
    assert again.status == "solved" and again.bus["lmp"].max() < highest_price


def with_a_curve(case):
    case.gen[["pc2", "qc1min", "qc1max", "qc2min", "qc2max"]] = [200, -5, 5, -2, 2]
    case.bus["qd"] = 20.0


@pytest.mark.parametrize(
    ("spoil", "table"),
    [
        (
            lambda case: case.add_constraint("few", {("pg", 1): 3, ("pg", 2): 3}, upper=90),
            "constraint",
        ),
        (lambda case: add_store(case, 2, 5, 50, final_energy=30), "storage"),
        (with_a_curve, "gen"),
    ],
)
def test_links_are_eased_too(spoil, table):
    spoil(case := two_buses())
    result = cycleopf.solve(case)
    assert set(result.diagnosis["table"]) == {table}
    assert cycleopf.solve(result.eased_case()).status == "solved"


def test_nothing_to_ease_is_an_error():
    for source, message in (("case9", "is solved"), (CASES / "awkward/stranded_load.m", "No edit")):
        with pytest.raises(cycleopf.CaseError, match=message):
            cycleopf.solve(source).eased_case()
    assert cycleopf.solve("case9").charges == approx(0)
