"""Outages that change loads, shunts and generation, against the same state made by editing."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import cycleopf
from cycleopf import CaseError
from cycleopf.case.outages import Outage, as_records, read_outages
from networks import CASES

# Bus 4 has a load of 85 + 30j, and bus 5 one of 70 + 25j. Generator 3 makes 60 MW at bus 3.
# Each contingency, with the cells of the case that it changes.
EDITS = {
    "INCREASE BUS 4 LOAD BY 20 PERCENT": {"bus": {(4, "pd"): 102, (4, "qd"): 36}},
    "DECREASE BUS 5 LOAD BY 14 MW": {"bus": {(5, "pd"): 56, (5, "qd"): 20}},
    "SET BUS 1 LOAD TO 12 MW": {"bus": {(1, "pd"): 12}},
    "SET BUS 4 LOAD TO 5 MVAR": {"bus": {(4, "qd"): 5}},
    "REMOVE LOAD 1 FROM BUS 5": {"bus": {(5, "pd"): 0, (5, "qd"): 0}},
    "REMOVE SHUNT FROM BUS 5": {"bus": {(5, "bs"): 0}},
    "MOVE 28 MW LOAD FROM BUS 5 TO BUS 4\nTRIP LINE FROM 4 TO 5": {
        "bus": {(5, "pd"): 42, (5, "qd"): 15, (4, "pd"): 113, (4, "qd"): 40},
        "branch": {(6, "status"): 0},
    },
    "MOVE 50 PERCENT LOAD FROM BUS 5 TO BUS 2\nDISCONNECT BUS 5": {
        "bus": {(5, "pd"): 35, (5, "qd"): 12.5, (2, "pd"): 60, (2, "qd"): 20.5},
        "branch": {(5, "status"): 0, (6, "status"): 0},
        "dcline": {(1, "status"): 0},
    },
    "BLOCK TWOTERMDC 'LINK'": {"dcline": {(1, "status"): 0}},
    "SET BUS 3 GENERATION TO 20 MW": {"gen": {(3, "pg"): 20, (3, "pmin"): 20, (3, "pmax"): 20}},
}
NAMES = [f"c{k}" for k in range(len(EDITS))]
SHED = {"c7": 35.0}


@pytest.fixture(scope="module")
def case():
    case = cycleopf.load(CASES / "operations" / "con_load_change.raw")
    case.bus.loc[5, "bs"] = 15.0
    case.gencost = pd.DataFrame({"c2": 0.02, "c1": [10.0, 20, 30]}, index=case.gen.index)
    link = {"from_bus": 1, "to_bus": 5, "name": "LINK", "pf": 10, "pmin": 10, "pmax": 10}
    link |= dict.fromkeys(["qminf", "qmaxf", "qmint", "qmaxt", "regulates_from", "regulates_to"], 0)
    case.dcline = pd.DataFrame([link], index=[1])
    return cycleopf.load(case)


def con_file(folder, *statements):
    text = "".join(f"CONTINGENCY c{k}\n{own}\nEND\n" for k, own in enumerate(statements))
    (folder / "list.con").write_text(f"{text}END\n")
    return folder / "list.con"


@pytest.fixture(scope="module")
def listed(tmp_path_factory):
    return con_file(tmp_path_factory.mktemp("changes"), *EDITS)


def edited(case, edits):
    case = case.copy()
    for table, cells in edits.items():
        for cell, value in cells.items():
            getattr(case, table).loc[cell] = value
    return case


def check_state(state, twin, name, is_dc=False):
    """It has the edited case, and is that case's solution for its own set points."""
    for table, columns in {"bus": ["pd", "qd", "bs"], "gen": ["pmin", "pmax"]}.items():
        assert np.allclose(getattr(state.case, table)[columns], getattr(twin, table)[columns])
    for table in ("branch", "dcline"):
        assert getattr(state.case, table)["status"].equals(getattr(twin, table)["status"])
    assert state.bus["shed"].sum() == pytest.approx(SHED.get(name, 0), abs=1e-4)
    assert (state.gen["pg"] - twin.gen["pmax"]).max() < 1e-4
    if is_dc:
        flows = (
            state.branch.groupby("from_bus")["pf"].sum(),
            state.branch.groupby("to_bus")["pt"].sum(),
        )
        dc = state.dcline.loc[1]
        net = pd.concat([state.gen.set_index("bus")["pg"], -flows[0], -flows[1], state.bus["shed"]])
        net = pd.concat([net, pd.Series({1: -dc["pf"], 5: dc["pt"]})]).groupby(level=0).sum()
        assert np.allclose(net, twin.bus["pd"], atol=1e-3)
        return
    twin.gen["pg"], twin.gen["vg"] = state.gen["pg"], state.bus["vm"][twin.gen["bus"]].to_numpy()
    flow = cycleopf.power_flow(twin)
    assert np.allclose(flow.bus["vm"], state.bus["vm"], atol=1e-5, equal_nan=True)
    assert np.allclose(flow.gen[["pg", "qg"]], state.gen[["pg", "qg"]], atol=1e-2)


@pytest.mark.parametrize("is_dependent", [False, True])
def test_power_flow(case, listed, is_dependent):
    case = case.copy()
    if is_dependent:  # the same everywhere, so that a load that moves changes no share
        case.bus.loc[2:, ["p_current", "q_impedance"]] = 0.4, 0.7
    result = cycleopf.power_flow(case, outages=listed)
    for name, edits in zip(NAMES, EDITS.values(), strict=True):
        check_state(state := result.after(name), edited(case, edits), name)
        assert result.outage.at[name, "vm_min"] == pytest.approx(state.bus["vm"].min())
        assert result.outage.at[name, "shed"] == SHED.get(name, 0)
    assert result.after("c9").gen.at[3, "pg"] == pytest.approx(20)


@pytest.mark.parametrize("method", ["ac", "dc"])
def test_secure_dispatch(case, listed, method):
    result = cycleopf.solve(case, secure=listed, shed=1000, method=method, redispatch=0.3)
    assert result.status == "solved"
    assert result.outage.at["c7", "charges"] == pytest.approx(35_000, rel=1e-5)
    for name, edits in zip(NAMES, EDITS.values(), strict=True):
        check_state(result.after(name), edited(case, edits), name, method == "dc")


def test_a_percentage_is_of_each_period(case, tmp_path):
    listed = con_file(
        tmp_path, "SET BUS 4 LOAD TO 50 PERCENT\nDISCONNECT BUS 4", "SET BUS 5 LOAD TO 7 MW"
    )
    schedule = cycleopf.schedule(case, [1.0, 0.8], secure=listed, shed=1000, method="dc")
    for period, scale in enumerate([1.0, 0.8]):
        assert schedule.outage.at[(period, "c0"), "shed"] == pytest.approx(42.5 * scale, abs=1e-4)
        supply = schedule[period].after("c1").gen["pg"].sum()
        assert supply == pytest.approx(140 * scale + 7, abs=1e-3)


def test_prices_are_of_the_load_before_it_changes(case, tmp_path):
    listed = con_file(
        tmp_path,
        "INCREASE BUS 4 LOAD BY 50 PERCENT\nTRIP LINE FROM 1 TO 4",
        "MOVE 25 PERCENT LOAD FROM BUS 3 TO BUS 5\nDISCONNECT BUS 5",
    )
    case = case.copy()
    case.branch.loc[4, "rate_a"] = 70
    options = {"secure": listed, "shed": 200, "method": "dc"}
    result = cycleopf.solve(case, **options)
    assert result.outage["binds"].any()
    for bus in (3, 4):
        more = edited(case, {"bus": {(bus, "pd"): case.bus.at[bus, "pd"] + 0.1}})
        slope = (cycleopf.solve(more, **options).objective - result.objective) / 0.1
        assert result.bus.at[bus, "lmp"] == pytest.approx(slope, rel=2e-3)


def test_batch(case, listed):
    with ThreadPoolExecutor(1) as pool:
        rows = cycleopf.solve_many(case, None, pool, outages=listed, shed=1000, method="dc")
    twins = (edited(case, edits) for edits in EDITS.values())
    costs = [cycleopf.solve(twin, shed=1000, method="dc").objective for twin in twins]
    assert rows["objective"].tolist() == pytest.approx(costs, rel=1e-6)


def test_a_step_in_generation_needs_a_known_dispatch(case, tmp_path):
    listed = con_file(tmp_path, "MOVE 25 PERCENT GENERATION FROM BUS 3 TO BUS 2")
    outputs = cycleopf.power_flow(case, outages=listed).after("c0").gen["pg"]
    assert outputs[[2, 3]].tolist() == pytest.approx([85, 45])
    shared = cycleopf.power_flow(case, outages=listed, slack="distributed")
    assert shared.after("c0").gen["pg"][3] == pytest.approx(0.75 * shared.gen["pg"][3])
    for call, option in ((cycleopf.solve, "secure"), (cycleopf.solve_many, "outages")):
        with pytest.raises(CaseError, match=f"{option}: outage c0 changes generation from its"):
            call(case, **{option: listed})


def test_a_shunt_is_changed_or_controlled(case, listed):
    with pytest.raises(CaseError, match="outage c5 changes the shunt of bus 5"):
        cycleopf.solve(case, secure=listed, controls={"shunt": (0, 20)})


def test_a_load_that_turns_negative_is_noted(case, tmp_path):
    notes = read_outages(con_file(tmp_path, "REDUCE BUS 2 LOAD BY 30 MW"), case)[1]
    assert notes == [
        "Outages that take more load from a bus than it has, and leave it negative: c0."
    ]


def test_records_keep_every_part(case, listed):
    outages = read_outages(listed, case)[0]
    records = json.loads(json.dumps(as_records(outages, case)))
    assert read_outages(records, case)[0] == read_outages(pd.DataFrame(records), case)[0] == outages


def test_a_pickle_from_before_the_further_parts():
    stored = b"\x80\x02ccycleopf.case.outages\nOutage\nX\x01\x00\x00\x00aK\x02\x85)\x87\x81."
    assert pickle.loads(stored) == Outage("a", (2,))


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ({"bus_out": 9}, "there is no bus 9"),
        ({"changes": [{"quantity": "pd"}]}, "changes must be a list of dicts"),
        ({"changes": [{"quantity": "vm", "buses": [4]}]}, "'vm' is none of load"),
        ({"changes": [{"quantity": "pd", "buses": [4], "factor": "2"}]}, "must be finite numbers"),
    ],
)
def test_records_that_are_refused(case, record, message):
    with pytest.raises(CaseError, match=f"outage a: .*{message}"):
        read_outages([{"name": "a", **record}], case)
