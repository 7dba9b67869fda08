"""Faults are listed all at once, by table, row and the user's own ids."""

from math import inf, nan

import numpy as np
import pytest

from cycleopf.case import load
from cycleopf.errors import CaseError
from cycleopf.schema import BRANCH, BUS, COST, DCLINE, GEN
from networks import CASES

AWKWARD = CASES / "awkward"
NO_POLYNOMIAL = {"c2": 0, "c1": 0, "c0": 0}


@pytest.fixture
def case():
    case = load(AWKWARD / "version1.m")
    case.dcline = load(AWKWARD / "dc_link.m").dcline.loc[[1]].assign(from_bus=1, to_bus=4, status=1)
    return case


def edit(case, table, row, **values):
    frame = getattr(case, table).astype(object)
    for column, value in values.items():
        if column not in frame:
            frame[column] = 0.0
        frame.at[row, column] = value
    setattr(case, table, frame)


def faults_of(case):
    with pytest.raises(CaseError) as caught:
        load(case)
    return caught.value.faults


FAULTS = [
    ("bus", 2, {"pd": "67 MW"}, "bus 2: pd is '67 MW', not a number"),
    ("bus", 2, {"pd": nan}, "bus 2: pd is missing"),
    ("bus", 2, {"qd": inf}, "bus 2: qd cannot be inf"),
    ("bus", 2, {"type": 5}, "bus 2: type is 5"),
    ("bus", 2, {"vmax": inf}, "bus 2: vmax cannot be inf"),
    ("bus", 2, {"vmax": 0}, "bus 2: vmax is 0"),
    ("bus", 2, {"vmin": 1.2}, "bus 2: vmin 1.2 is above vmax 1.06"),
    ("gen", 2, {"bus": 1234567}, "gen row 2 (at bus 1234567): there is no bus 1234567"),
    ("gen", 2, {"bus": 2.5}, "bus is 2.5, not a whole number"),
    ("gen", 2, {"pmin": 90}, "gen row 2 (at bus 3): pmin 90 is above pmax 85"),
    ("gen", 2, {"qmax": -inf}, "qmax cannot be -inf"),
    ("gen", 2, {"pc1": 50, "pc2": 10}, "pc1 50 is above pc2 10"),
    ("gen", 2, {"pc2": 85}, "capability curve leaves no room"),
    ("gen", 2, {"pmin": -inf, "pmax": 0, "qmax": 0}, "dispatchable load"),
    ("branch", 3, {"to_bus": 3}, "branch row 3 (3-3): both ends"),
    ("branch", 3, {"rate_a": -5}, "branch row 3 (3-4): rate_a is -5"),
    ("branch", 3, {"rate_a": None}, "write inf for no limit"),
    ("branch", 3, {"tap": -1}, "tap is -1"),
    ("branch", 3, {"status": 2}, "status is 2"),
    ("branch", 3, {"angmin": 9, "angmax": 3}, "angmin 9 is above angmax 3"),
    ("branch", 3, {"rateA": 50}, "its name is rate_a"),
    ("dcline", 1, {"pmin": 5, "pmax": 4}, "dcline row 1 (1-4): pmin 5 is above pmax 4"),
    ("gencost", 2, {"c50": 1e300}, "gencost of gen row 2 (at bus 3): its polynomial overflows"),
    ("gencost", 2, {"points": ((0, 0), (9, 9))}, "both points and a polynomial"),
    ("gencost", 2, {"points": "cheap"}, "pairs of finite"),
    ("gencost", 2, {"points": ((0, 0),), **NO_POLYNOMIAL}, "two different points"),
    ("gencost", 2, {"points": ((5, 0), (5, 9)), **NO_POLYNOMIAL}, "must rise"),
    ("gencost", 2, {"points": ((0, 0), (1, 9), (2, 17)), **NO_POLYNOMIAL}, "from 9 to 8 at 1"),
]


@pytest.mark.parametrize(("table", "row", "values", "message"), FAULTS)
def test_each_fault_is_reported_once(case, table, row, values, message):
    edit(case, table, row, **values)
    [fault] = faults_of(case)
    assert message in fault


@pytest.mark.parametrize(
    "edits",
    [
        [("gen", 2, {"status": 0, "pmin": 90}), ("gencost", 2, {"c2": -1})],
        [("bus", 3, {"type": 4, "vmax": 0}), ("gen", 2, {"pmin": 90})],
        [("bus", 1, {"type": 0}), ("branch", 1, {"r": -0.01, "x": 0, "shift": 150})],
        [("gencost", 2, {"c2": -0.1})],
        [("gencost", 2, {"c3": -1e-3})],
        [("gencost", 2, {"points": ((0, 0), (1, 9), (2, 17.9999)), **NO_POLYNOMIAL})],
        [("gen", 2, {"pc1": 30, "pc2": 30, "mbase": nan, "pmax": inf})],
    ],
)
def test_what_is_odd_but_sound(case, edits):
    for table, row, values in edits:
        edit(case, table, row, **values)
    assert len(load(case).gen) == 3


def test_one_point_prices_a_fixed_unit(case):
    edit(case, "gen", 2, pmin=20, pmax=20)
    edit(case, "gencost", 2, points=((20, 300), (20, 300)), **NO_POLYNOMIAL)
    assert load(case).gencost.loc[2, ["c0", "points"]].tolist() == [300, None]


@pytest.mark.parametrize("curve", [{"c3": 1e-3}, {"c2": -0.1}])
def test_a_cubic_or_concave_cost_needs_finite_limits(case, curve):
    edit(case, "gen", 2, pmax=inf)
    edit(case, "gencost", 2, **curve)
    assert "needs finite limits" in faults_of(case)[0]


def test_bus_numbers_are_whole_and_distinct(case):
    case.bus.index = [1, 2, 2, 4.5, 5]
    faults = faults_of(case)
    assert "bus row 4: its number 4.5 is not a whole number" in faults
    assert any("row 3 repeats this number" in fault for fault in faults)
    assert "branch row 2 (2-3): there is no bus 3" in faults


def test_all_faults_are_kept_and_the_first_are_printed(case):
    case.base_mva = 0
    case.bus[["pd", "qd", "gs"]] = "?"
    case.branch["tap"] = -1
    case.gencost["c2"] = inf
    with pytest.raises(CaseError, match=r"(?s)has 25 errors.*and 5 more") as caught:
        load(case)
    assert len(caught.value.faults) == 1 + 15 + 6 + 3


def test_tables_that_are_not_tables(case):
    case.gen = case.gen.drop(columns="pmax")
    case.branch = case.branch.to_numpy()
    assert faults_of(case) == [
        "gen has no column pmax",
        "branch must be a pandas DataFrame, not ndarray",
    ]


def test_any_edit_gives_sound_tables_or_a_case_error(case):
    rng = np.random.default_rng(0)
    schemas = {"bus": BUS, "gen": GEN, "branch": BRANCH, "dcline": DCLINE, "gencost": COST}
    values = [nan, None, inf, -inf, -1, 0, 0.5, 4, 1e308, 10**400, "1", 1j, (1, 2), True]
    accepted = 0
    for _ in range(150):
        edited = case.copy()
        for table in rng.choice(list(schemas), size=2):
            column = str(rng.choice(list(schemas[table])))
            edit(edited, table, 1, **{column: values[rng.integers(len(values))]})
        try:
            loaded = load(edited)
        except CaseError:
            continue
        accepted += 1
        for table, schema in schemas.items():
            assert not np.isnan(getattr(loaded, table)[list(schema)].to_numpy()).any()
        assert loaded.gen["bus"].isin(loaded.bus.index).all()
    assert 0 < accepted < 150
