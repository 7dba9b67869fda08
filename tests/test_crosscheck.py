"""The bookkeeping of `crosscheck`. No Julia runs here, and nothing here shows parity.

Recordings answer for Julia, and stand-ins for PowerModels. test_julia_parity.py has the real
comparison.
"""

from math import isnan, radians
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import cycleopf
from cycleopf.cli import main
from cycleopf.crosscheck import crosscheck
from cycleopf.engines import julia
from cycleopf.engines.julia import powermodels
from cycleopf.views.text.crosscheck import format_crosscheck

AWKWARD = Path(__file__).parent / "cases" / "awkward"
CASE14_SOC = 8075.12  # as PowerModels publishes it


@pytest.fixture
def stand_ins(recorded, monkeypatch):
    """Recorded answers in Julia's place, and set answers in PowerModels'."""
    solved = {"termination_status": "OPTIMAL", "objective": CASE14_SOC}
    answers = SimpleNamespace(WR=dict(solved), BF=dict(solved))
    answers.julia = recorded
    monkeypatch.setattr(powermodels, "solve_relaxation", lambda _, form: getattr(answers, form))
    return answers


@pytest.mark.parametrize(
    ("name", "ac_cost", "soc_gap"),  # PGLib-OPF v23.07's baseline from PowerModels, rounded up
    [("5_pjm", 17552, 14.55), ("30_ieee", 8208.5, 18.84), ("14_ieee__sad", 2776.8, 21.53)],
)
def test_the_embedded_soc_has_the_gap_that_powermodels_publishes(name, ac_cost, soc_gap):
    data, changes = powermodels.shared_problem(cycleopf.load(f"pglib_opf_case{name}"))
    result = cycleopf.solve(data, method="soc", engine="clarabel")
    assert changes == []
    assert 100 * (1 - result.objective / ac_cost) == pytest.approx(soc_gap, abs=0.015)


def test_reserve_zones_are_named_where_julia_and_powermodels_would_ignore_them():
    case = cycleopf.load("case9")
    case.add_reserve("east", [2, 3], 360)
    data, changes = powermodels.shared_problem(case)
    assert "no reserve zones" in changes
    assert cycleopf.solve(data, method="soc").objective == pytest.approx(5296.67, abs=0.01)  # WR's
    with pytest.raises(cycleopf.CaseError, match=r"reserve zones \(east\)"):
        cycleopf.jump_model(case)


def test_the_shared_problem_has_powermodels_angle_limits_and_leaves_the_case_alone():
    case = cycleopf.load("case9")
    case.branch.loc[1, ["angmin", "angmax"]] = -75.0, 90.0
    data, changes = powermodels.shared_problem(case)
    limits = cycleopf.load(data).branch.loc[[1, 2], ["angmin", "angmax"]].to_numpy().ravel()
    assert limits == pytest.approx([-75, 60, -60, 60], abs=1e-3)
    assert changes == ["60° for absent or wide angle limits"]
    assert case.branch.loc[1, "angmax"] == 90


@pytest.mark.parametrize("method", ["soc", "ac"])
def test_the_shared_problem_turns_a_charged_transformer_without_changing_it(method):
    case = cycleopf.load(AWKWARD / "reversed_parallel.m")
    case.branch[["angmin", "angmax"]] = -20.0, 30.0
    case.branch.loc[2, ["b", "g_from", "g_to", "tap"]] = 0.3, 0.01, 0.03, 0.95
    data, changes = powermodels.shared_problem(case)
    ends = [(branch["f_bus"], branch["t_bus"]) for branch in data["branch"].values()]
    assert (changes, ends[1], ends[7]) == ([], (1, 2), (3, 4))
    assert data["branch"]["2"]["angmin"] == pytest.approx(radians(-30))
    before, after = (cycleopf.solve(x, method=method, engine="clarabel") for x in (case, data))
    assert after.objective == pytest.approx(before.objective, rel=1e-7)


def test_the_shared_problem_drops_what_powermodels_ignores_and_says_so():
    data, changes = powermodels.shared_problem(cycleopf.load("case9Q"))
    assert cycleopf.load(data).qcost is None
    assert "no reactive costs" in changes
    data, changes = powermodels.shared_problem(cycleopf.load(AWKWARD / "dispatchable_load.m"))
    assert cycleopf.solve(data, engine="clarabel").objective == pytest.approx(3933.91, abs=0.01)
    assert "free power factors for dispatchable loads" in changes


def test_the_shared_problem_has_none_of_cycleopfs_own_additions():
    case = cycleopf.load("case9")
    plain, _ = powermodels.shared_problem(case)
    case.flow_limit, case.periods = "current", pd.DataFrame({"load_scale": [0.5, 1.0]})
    case.add_constraint("cap", {("pg", 2): 1}, upper=90)
    case.add_storage(5, energy_rating=60, charge_rating=30, discharge_rating=30, energy=60)
    case.branch.loc[1, ["tap_min", "tap_max"]] = 0.9, 1.1
    case.bus.loc[5, ["bs_min", "bs_max"]] = 0.0, 20.0
    data, changes = powermodels.shared_problem(case)
    assert data == plain
    for word in ("apparent power", "constraints", "periods", "storage", "taps"):
        assert sum(word in change for change in changes) == 1


def test_the_command_compares_a_study_without_powermodels(stand_ins, tmp_path, capsys):
    del stand_ins.WR, stand_ins.BF
    (tmp_path / "day.csv").write_text("load_scale\n0.8\n1\n", "utf-8")
    study = ["--periods", str(tmp_path / "day.csv"), "--ramp", "20%", "--controls", "tap=0.9:1.1"]
    assert main(["crosscheck", "case14", "--method", "soc", "--shed", "35", *study]) == 0
    text = capsys.readouterr().out
    assert "not asked: its plain problem has no periods or ramp or controls or shed" in text
    request = stand_ins.julia.requests[-1]
    assert (len(request["data"]["bus"]), len(request["options"]["extras"])) == (28, 22)
    with pytest.raises(TypeError, match="'engine'"):
        crosscheck("case14", engine="julia")


def test_the_right_number_from_a_fallback_is_no_agreement(stand_ins):
    stand_ins.julia.spoil = lambda answer: answer["multipliers"]["voltage drop"].reverse()
    row = crosscheck("case14", "ac").iloc[0]
    assert abs(row["julia_difference"]) < 1e-6 and not row["agrees"]
    assert "multipliers proved too little" in row["note"]


def test_stand_ins_give_a_row_for_each_case_and_method(stand_ins):
    frame = crosscheck("case14")
    assert frame["method"].tolist() == ["soc", "envelope", "ac"]
    assert frame["agrees"].dtype == bool
    assert frame["agrees"].all()
    assert frame["wr"].notna().tolist() == [True, False, False]
    text = format_crosscheck(frame)
    assert "case14, soc: agrees" in text
    assert text.count("PM WR") == 1
    assert text.endswith("3 of 3 comparisons agree.")


@pytest.mark.parametrize(("form", "agrees"), [("WR", False), ("BF", True)])
def test_of_the_powermodels_stand_ins_only_wr_is_judged(stand_ins, form, agrees):
    getattr(stand_ins, form)["objective"] *= 1.001
    frame = crosscheck(["case14"], "soc")
    assert frame.loc[0, f"{form.lower()}_difference"] == pytest.approx(1e-3, rel=0.01)
    assert frame.loc[0, "agrees"] == agrees
    assert ("DISAGREES" in format_crosscheck(frame)) != agrees


def test_a_stand_in_that_stalls_or_fails_confirms_nothing(stand_ins, monkeypatch):
    def fail(*_):
        raise cycleopf.EngineError("the cone is off")

    stand_ins.WR = {"termination_status": "SLOW_PROGRESS"}
    stalled = crosscheck("case14", "soc").iloc[0]
    assert not stalled["agrees"]
    assert "PowerModels WR: not_converged (SLOW_PROGRESS)" in stalled["note"]
    monkeypatch.setattr(julia, "solve_cone", fail)
    failed = crosscheck("case14", "envelope").iloc[0]
    assert not failed["agrees"]
    assert "Julia: failed (the cone is off)" in failed["note"]


def test_stand_ins_on_cases_without_costs_or_without_a_solution(stand_ins):
    stand_ins.WR = stand_ins.BF = {"termination_status": "INFEASIBLE"}
    frame = crosscheck([AWKWARD / "no_gencost.m", AWKWARD / "stranded_load.m"], "soc")
    assert frame["agrees"].all()
    assert frame["objective"].tolist() == ["loss", "cost"]
    assert frame["status"].tolist() == ["solved", "infeasible"]
    assert isnan(frame.loc[0, "wr_seconds"])
    assert "PowerModels was not asked: the case has no costs" in format_crosscheck(frame)


def test_bad_input_is_refused_before_julia_starts_and_a_missing_julia_is_an_error(monkeypatch):
    def refuse():
        raise cycleopf.EngineError("no Julia")

    monkeypatch.setattr(julia, "start", refuse)
    for arguments in ([[]], [["case9", "nowhere.m"]], ["case9", "qc"], ["case9", "soc", -1.0]):
        with pytest.raises(cycleopf.CaseError):
            crosscheck(*arguments)
    with pytest.raises(cycleopf.EngineError, match="no Julia"):
        crosscheck("case9")
