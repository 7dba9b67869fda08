"""Files that earlier releases saved open whole. Never regenerate them: users hold ones like them.

Bus 2 has 50 MW of load, a unit at 40 and storage that can give 12 MWh. Bus 1 has a unit at 10.
"""

import pytest
from pytest import approx

from cycleopf import CaseError, load, schedule, solve
from networks import CASES

DAY = [{"hours": 0.5}, {"hours": 2, "load_scale": 1.2}]
DAY_COST = 2.5 * 30 * 10 + (0.5 * 20 + 2 * 30 - 12) * 40  # with the cheap unit held to 30 MW


def opened(name):
    if name.endswith(".xlsx"):
        pytest.importorskip("openpyxl")
    case = load(CASES / "saved" / name)
    assert case.bus[["name", "owner", "pd_kw", "pd"]].to_numpy().tolist() == [
        ["West", "A", 0, 0],
        ["East", "B", 1.5, 50],
    ]
    assert case.notes[0] == "Taps are held."
    return case


@pytest.mark.parametrize("name", ["storage_v2.json", "storage_v1.xlsx"])
def test_a_case_with_storage_a_constraint_and_periods(name):
    case = opened(name)
    assert solve(case).objective == approx(30 * 10 + 8 * 40)
    day = schedule(case)
    assert day.objective == approx(DAY_COST) and day.periods["name"].tolist() == ["night", "day"]


@pytest.mark.parametrize("name", ["schedule_v2.json", "schedule_v1.xlsx"])
def test_a_schedule_that_was_saved_without_its_periods(name):
    case = opened(name)
    assert schedule(case, DAY).objective == approx(DAY_COST)
    with pytest.raises(CaseError, match="give periods"):
        schedule(case)


def test_a_secure_result():
    assert solve(opened("secure_v2.json")).objective == approx(38 * 10)
