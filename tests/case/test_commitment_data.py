"""The generators' columns for unit commitment, and reserve zones, in a case and its scenarios."""

import pickle
from math import inf, nan

import numpy as np
import pandas as pd
import pytest

from cycleopf import Case, CaseError, load, power_flow, schedule, solve
from cycleopf.case.changes import apply_scenario
from cycleopf.case.loading import load_without
from cycleopf.case.scenarios import read_scenarios
from cycleopf.case.unused import unused_by_optimum
from cycleopf.formats.tables import optional_column

COMMITTING = unused_by_optimum({"cost": 1}, ["commit", "ramps"])
OPTIMUM = 10 * 50 + 20 * 10  # the second unit is at its pmin


@pytest.fixture
def case():
    case = Case()
    case.add_bus(1, pd=60)
    for price in (10, 20, 30):
        case.add_gen(1, pmin=10 * (price == 20), pmax=80, c1=price)
    return case


def second(case, **cells):
    for column, cell in cells.items():
        case.gen.loc[2, column] = cell
    return case


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"min_up": -1}, "min_up is -1, but cannot be negative"),
        ({"min_down": inf}, "min_down cannot be inf"),
        ({"min_up": "long"}, "min_up is 'long', not a number"),
        ({"must_run": 2}, "must_run is 2, not 0 or 1"),
        ({"initial_hours": 0}, "initial_hours is 0"),
        ({"initial_hours": -2, "initial_pg": 15}, "initial_pg is 15, but .* the unit was off"),
        ({"must_run": 1, "initial_hours": -2, "min_down": 3}, "must_run .* cannot start yet"),
        ({"ramp_start": 9}, "ramp_start 9 is below pmin 10"),
        ({"ramp_stop": 0}, "ramp_stop 0 is below pmin 10"),
        ({"ramp_up": -5}, "ramp_up is -5"),
        ({"ramp_down": -inf}, "ramp_down cannot be -inf"),
        ({"initial_pg": inf}, "initial_pg cannot be inf"),
    ],
)
def test_contradictions_name_their_row_and_stop_no_plain_solve(case, cells, message):
    with pytest.raises(CaseError, match=rf"gen row 2 \(at bus 1\): {message}"):
        load_without(second(case, **cells), COMMITTING)
    result = solve(case, bound=None)
    assert result.objective == pytest.approx(OPTIMUM)
    assert any(note.startswith("This study does not need") for note in result.notes)
    assert result.case.gen.loc[1, list(cells)].isna().all()


def test_a_unit_that_must_run_is_in_service_until_an_outage_takes_it(case):
    checked = load(second(case, must_run=True))
    _, (outage,) = read_scenarios([{"gen_out": 2}], checked)
    assert load(apply_scenario(checked, [], outage)).gen.loc[2, "must_run"] == 0
    with pytest.raises(CaseError, match=r"gen row 2 .*must_run is set, but .* out of service"):
        load(second(case, status=0))


@pytest.mark.parametrize(
    "cells",
    [
        {"initial_hours": 3, "initial_pg": 80.00001},
        {"initial_hours": inf, "initial_pg": 0},
        {"initial_hours": -inf, "initial_pg": 1e-7, "must_run": 1, "min_down": 8},
        {"initial_hours": -(0.7 + 0.1), "must_run": 1, "min_down": 0.8},
        {"ramp_start": 10, "ramp_stop": inf, "ramp_up": 0, "reserve_cost": -1},
    ],
)
def test_what_is_no_contradiction(case, cells):
    assert load(second(case, **cells)).gen.loc[2, list(cells)].to_dict() == cells


@pytest.mark.parametrize("flags", [[True, False, False], [1, 0, 0], [True, None, nan]])
def test_must_run_may_be_true_or_1(case, flags):
    case.gen["must_run"] = flags
    assert optional_column(load(case).gen, "must_run", 0).tolist() == [1, 0, 0]


def test_a_misspelt_column_stops_only_a_study_that_would_read_it(case):
    case.gen["MinUp"] = 3
    assert "its name is min_up" in solve(case, bound=None).notes[0]
    with pytest.raises(CaseError, match="MinUp, which is not read; its name is min_up"):
        load_without(case, COMMITTING)


def test_a_start_cost_is_finite(case):
    case.gencost.loc[2, "startup"] = inf
    with pytest.raises(CaseError, match=r"gencost of gen row 2 .*startup cannot be inf"):
        load_without(case, COMMITTING)


def test_a_zone_holds_plain_labels(case):
    assert case.add_reserve("north", np.array([3.0, 1.0]), np.int64(20)) == "north"
    case.add_reserve("all", (label for label in case.gen.index), 0)
    zones = load(case).reserve
    assert zones.to_dict("index") == {
        "north": {"gens": (3, 1), "requirement": 20.0},
        "all": {"gens": (1, 2, 3), "requirement": 0.0},
    }
    assert {type(label) for label in zones.loc["north", "gens"]} == {int}


@pytest.mark.parametrize(
    ("zone", "message"),
    [
        (("south", [1, 7], 5), "'south': there is no gen row 7"),
        (("south", [1, 1], 5), "gen row 1 is listed twice"),
        (("south", [True, False, True], 5), "gens must list row labels"),
        (("south", 1, 5), "gens must list row labels"),
        (("south", [], 5), "needs 5 MW, but has no generators"),
        (("north", [2], 5), "'north' is given twice"),
        ((None, [2], 5), "its name must be text"),
        *((("south", [1], mw), "requirement must be") for mw in (-1, inf, nan, "5", None)),
    ],
)
def test_a_wrong_zone_leaves_the_case_as_it_was(case, zone, message):
    case.add_reserve("north", [1], 5)
    with pytest.raises(CaseError, match=message):
        case.add_reserve(*zone)
    assert case.reserve.index.tolist() == ["north"]


def test_a_zone_notices_dropped_and_renumbered_generators(case):
    case.add_reserve("north", [1, 2], 5)
    case.gen = case.gen.drop(1)
    with pytest.raises(CaseError, match="there is no gen row 1"):
        solve(case)
    assert "reserves, which have errors, so they are left out" in power_flow(case).notes[0]
    case.gen.index = case.gencost.index[:2]
    with pytest.raises(CaseError, match="reserve zone 'north' still has the old labels"):
        load(case)


def test_a_pickle_from_before_zones_has_none(case):
    del case.reserve
    assert pickle.loads(pickle.dumps(case)).reserve.columns.tolist() == ["gens", "requirement"]


def test_a_scenario_sets_reserves_and_must_run(case, tmp_path):
    case.add_reserve("North East", [1, 2], 5)
    path = tmp_path / "day.csv"
    path.write_text(
        "must_run_3,Reserve Max 1 (kW),reserve_cost_2,requirement_North East (GW)\n"
        "TRUE,7000,2.5,0.03\n0,,,\nyes,,,\n2,,,\n"
    )
    targets, rows = read_scenarios(path, case)
    first, then = (load(apply_scenario(case, targets, row)) for row in rows[:2])
    changed = first.gen[["reserve_max", "reserve_cost", "must_run"]].to_numpy()
    np.testing.assert_allclose(changed, np.where(np.eye(3), [7, 2.5, 1], nan))
    requirements = [c.reserve["requirement"].item() for c in (first, then, case)]
    assert requirements == pytest.approx([30, 5, 5]) and "reserve_max" not in then.gen
    assert "must_run_3" in rows[2].error and "1 or 0" in rows[3].error
    with pytest.raises(CaseError, match=r"no reserve zone west \(the case has North East\)"):
        read_scenarios([{"requirement_west": 1}], case)


@pytest.mark.parametrize("column", ["min_up", "initial_pg", "ramp_down", "ramp_start", "startup"])
def test_what_ties_periods_together_cannot_vary(case, column):
    with pytest.raises(CaseError, match=f"sets {column}, which cannot vary by period"):
        schedule(case, pd.DataFrame({f"{column}_2": [10, 20]}))
