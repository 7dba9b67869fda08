"""The ranges and steps of transformers and switched shunts, worked out by hand."""

from itertools import product
from random import Random

import numpy as np
import pytest
from raw_text import THREE_WINDING, raw_text, read

import cycleopf


def transformer(control, code=1, first="1.05,0", second="0.98,0"):
    record = f"12,13,0,'1',{code}\n0,0.1\n{first},3,90,0,0,{control}\n{second}"
    return read(raw_text({"TRANSFORMER": record}))


def shunt(blocks, mode="1,0", present=0):
    return read(raw_text({"SWITCHED SHUNT": f"12,{mode},1,1.05,0.95,0,100,'',{present},{blocks}"}))


def range_of(table, label, column):
    return table.reindex(columns=[f"{column}_{end}" for end in ("min", "max", "step")]).loc[label]


@pytest.mark.parametrize(
    ("code", "first", "second", "limits"),
    [
        (1, "1.05,0", "0.98,0", "1.15,0.92"),
        (2, "241.5,0", "112.7,0", "264.5,211.6"),
        (3, "2.1,115", "0.49,230", "2.3,1.84"),
    ],
)
def test_a_tap_range_is_in_the_unit_of_the_winding(code, first, second, limits):
    branch = transformer(f"1,13,{limits},1.1,0.9,24", code, first, second).branch
    assert branch.at[2, "tap"] == pytest.approx(1.05 / 0.98)
    assert range_of(branch, 2, "tap").tolist() == pytest.approx(np.array([0.92, 1.15, 0.01]) / 0.98)
    assert range_of(branch, 1, "tap").isna().all() and "shift_min" not in branch


def test_a_phase_shifter():
    branch = transformer("3,0,30,-10,50,40,21", 2, "230,0", "115").branch
    assert range_of(branch, 2, "shift").dropna().tolist() == [-10, 30]  # NTP is for ratios only
    assert "tap_min" not in branch


def test_each_of_three_windings_has_its_own_range():
    lines = THREE_WINDING.format(status=1).splitlines()
    lines[3] = "1.0,0,0,80,0,0,2,0,1.1,0.95,1.1,0.9,0"
    lines[4] = "0.97,0,3,70,0,0,5,0,20,-20,1.1,0.9,5"
    branch = read(raw_text({"TRANSFORMER": "\n".join(lines)})).branch
    assert branch["tap_max"].dropna().to_dict() == {3: 1.1} and "tap_step" not in branch
    assert branch["shift_max"].dropna().to_dict() == {4: 20} and "shift_step" not in branch


@pytest.mark.parametrize("control", ["0,0,1.1,0.9", "-1,13,1.1,0.9", "4,0,1.1,0.9", "1,13,1,1"])
def test_a_fixed_or_locked_winding_has_no_range(control):
    case = transformer(control)
    assert not {"tap_min", "shift_min"} & set(case.branch) and not case.notes


@pytest.mark.parametrize(
    "control",
    ["1,13,0.9,1.1", "1,13,1.1,0", "1,13,250,210", "1,13,x", "3", "1,0,1.1,0.9,1,1,2.5", "x"],
)
def test_a_faulty_range_is_dropped_with_a_note(control):
    case = transformer(control)
    assert case.branch.equals(transformer("0").branch)
    assert "get no range: 12-13 circuit 1" in case.notes[0]


@pytest.mark.parametrize(
    ("blocks", "mode", "expected"),
    [
        ("2,-10,3,10", "1,0", [-12, 38, 10]),
        ("1,40", "2,0", [8, 48, np.nan]),
        ("1,20,1,5,1,10", "1,1", [8, 43, 5]),
        ("2,5,0,0,9,9", "3,0", [8, 18, 5]),
        ("2,5", "0,0", [np.nan] * 3),
    ],
)
def test_a_shunts_range_includes_the_fixed_part(blocks, mode, expected):
    case = shunt(blocks, mode, present=10)
    assert case.bus.at[12, "bs"] == 18 and not case.notes
    assert range_of(case.bus, 12, "bs").tolist() == pytest.approx(expected, nan_ok=True)


def test_a_step_is_given_just_where_the_positions_are_evenly_spaced():
    random, seen = Random(1), set()
    for _ in range(40):
        blocks = [(random.randint(1, 3), random.choice([-10, 5, 10, 15, 40])) for _ in range(3)]
        settings = product(*(np.arange(steps + 1) * size for steps, size in blocks))
        positions = np.unique([8 + sum(setting) for setting in settings])
        gaps = set(np.diff(positions))
        case = shunt(",".join(f"{steps},{size}" for steps, size in blocks), "1,1")
        expected = [positions[0], positions[-1], min(gaps) if len(gaps) == 1 else np.nan]
        assert range_of(case.bus, 12, "bs").tolist() == pytest.approx(expected, nan_ok=True)
        assert len(case.notes) == (len(gaps) > 1)
        seen.add(len(case.notes))
    assert seen == {0, 1}


@pytest.mark.parametrize(
    ("blocks", "most", "note"),
    [("1,5,1,10", 23, "unequal steps"), ("-1,5", np.nan, "invalid"), ("1,x", np.nan, "invalid")],
)
def test_blocks_that_give_no_step(blocks, most, note):
    case = shunt(blocks)
    assert range_of(case.bus, 12, "bs").tolist()[1:] == pytest.approx([most, np.nan], nan_ok=True)
    assert note in case.notes[0]


def test_ranges_limit_nothing_by_themselves():
    cases = transformer("0"), transformer("1,13,1.0,0.99")  # the ratio is outside this range
    fixed, ranged = (cycleopf.solve(case, objective="loss").objective for case in cases)
    assert ranged == fixed
