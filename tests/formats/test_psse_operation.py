"""What a raw file says of how its network is operated."""

import json

import numpy as np
import pytest
from raw_text import BASIC, DC_LINE, raw_text, read

import cycleopf
from cycleopf import CaseError
from networks import CASES

FOLDER = CASES / "operations"
EXPECTED = json.loads((FOLDER / "expected_psse.json").read_text())  # `by` says who found each


@pytest.mark.parametrize("name", EXPECTED)
def test_results_of_other_programs(name, monkeypatch):
    monkeypatch.chdir(FOLDER)
    wanted = EXPECTED[name]
    result = getattr(cycleopf, wanted["call"])(name, **wanted["options"])
    assert result.status == "solved"
    state = result.after(wanted["after"]) if "after" in wanted else result
    found = {
        "ac_cost": lambda: result.objective,
        "total_pg_mw": lambda: result.gen["pg"].sum(),
        "vm": lambda: {bus: state.bus.at[int(bus), "vm"] for bus in wanted["vm"]},
        "outage_vm_min": lambda: result.outage["vm_min"].to_dict(),
        "outage_shed_max": lambda: result.outage["shed"].max(),
        "outage_count": lambda: len(result.outage),
    }
    for key in wanted.keys() - {"call", "options", "after", "by", "vm_tolerance"}:
        assert found[key]() == pytest.approx(wanted[key], rel=wanted.get("vm_tolerance", 5e-5))


@pytest.mark.parametrize(
    "parts",  # PL, QL, IP, IQ, YP and YQ
    [
        (10, 4, 6, 3, 8, -5),
        (0, 0, 0, 0, 8, 5),
        (-8, 5, 0, 0, 8, 5),  # these cancel at 1 p.u.
        (-6, -3, 6, 3, 0, 0),
        (-9, 1, 4, 2, 5, 3),
    ],
)
def test_a_load_draws_what_the_manual_says(parts):
    load = "13,'1',1,1,1,{},{},{},{},{},{}".format(*parts)
    result = cycleopf.power_flow(read(raw_text({"LOAD": load, "SWITCHED SHUNT": None})))
    vm, (pl, ql, ip, iq, yp, yq) = result.bus.at[13, "vm"], parts
    assert abs(vm - 1) > 0.01
    drawn = pl + ip * vm + yp * vm**2, ql + iq * vm - yq * vm**2
    assert (-result.branch.loc[2, ["pt", "qt"]]).tolist() == pytest.approx(drawn, abs=1e-5)


@pytest.mark.parametrize(("revision", "node"), [(30, ""), (33, ""), (34, ""), (35, "0,")])
def test_the_regulated_bus_and_the_share_in_holding_it(revision, node):
    kinds = {11: 3, 12: 2, 13: 1, 14: 4}
    buses = "\n".join(f"{k},'',230,{kind}" for k, kind in kinds.items())
    asked = [(11, 13), (12, 13), (12, 12), (12, 11), (12, 14)]
    machines = "\n".join(
        f"{bus},{k},5,0,9,-9,1.02,{other},{node}100,0,1,0,0,1,1,40"
        for k, (bus, other) in enumerate(asked)
    )
    fixed = "0 / END OF FIXED SHUNT DATA\n" * (revision > 30)
    gen = read(f"0,100,{revision}\n\n\n{buses}\n0\n0\n{fixed}{machines}\n0\nQ\n").gen
    assert gen["regulated_bus"].dropna().to_dict() == {2: 13}
    assert (gen["q_percent"] == 40).all()


def test_a_machine_without_a_reactive_range_holds_no_voltage_unless_it_is_the_swing():
    buses = BASIC["BUS"].replace("115.0,1", "115.0,2")
    case = read(raw_text({"BUS": buses, "GENERATOR": "11,'1',0,0,0,0,1.02\n13,'1',5,0,3,3,1.1"}))
    result = cycleopf.power_flow(case)
    assert result.bus.at[11, "vm"] == pytest.approx(1.02) and result.bus.at[13, "vm"] < 1
    assert result.gen.at[2, "qg"] == pytest.approx(3)


def test_an_earlier_batch_finds_its_admittance_loads_as_shunts():
    case = read(raw_text())
    (revision,) = case.revisions
    assert revision.undone(case.bus).loc[13, ["pd", "qd", "gs", "bs"]].tolist() == [20, 5, 4, 4]


def test_a_converter_regulates_another_bus():
    link = "'V',1,0.5\n11,1,2,100,1\n12,2,1,20,0.96,0,0,0,0,0,1,90,-90,13"
    case = read(raw_text({"VSC DC LINE": link}))
    assert case.dcline.loc[1, ["regulates_from", "regulates_to"]].tolist() == [0, 0]
    assert cycleopf.power_flow(case, q_limits=True).bus.at[13, "vm"] == pytest.approx(0.96)


def test_a_statcom_holds_a_voltage_up_to_its_current():
    device = "'S',12,0,1,0,0,0.97,{},0,0.9,1.1,1,0,0.05,100,1,0,0,0,13"
    wide, narrow = (
        cycleopf.power_flow(read(raw_text({"FACTS DEVICE": device.format(most)})), q_limits=True)
        for most in (200, 3)
    )
    assert wide.bus.at[13, "vm"] == pytest.approx(0.97)
    assert narrow.gen.loc[2, ["pg", "qg"]].tolist() == pytest.approx([0, 3])


def test_a_statcom_does_not_overrule_the_swing_machine():
    result = cycleopf.power_flow(
        read((FOLDER / "statcom.raw").read_text().replace("T1',5", "T1',1"))
    )
    assert result.bus.at[1, "vm"] == pytest.approx(1.03) and "last machine's" in result.notes[-1]


def test_a_upfc_delivers_its_order_in_a_power_flow_only():
    case = read(raw_text({"FACTS DEVICE": "'U',11,13,1,15,4,1.02,30"}))
    line = cycleopf.power_flow(case).dcline.loc[1]
    assert line[["pf", "pt", "qf", "qt"]].tolist() == pytest.approx([15, 15, -4 * 1.02, 4])
    with pytest.raises(CaseError, match=r"line \d+: FACTS device 'U' has a series element"):
        cycleopf.solve(case, objective="loss")


def test_a_dc_line_runs_at_the_voltage_that_its_rectifier_can_reach():
    link = "'D',1,10,50,250\n11,1,40,10,0,0,230,0.5,1,1.1,0.9\n12,1,60,10,0,0,230,1,1,1.1,0.9"
    case = read(raw_text({"TWO-TERMINAL DC": link}))
    kv = 3 * np.sqrt(2) / np.pi * 1.02 * 230 * 0.5 / 0.9 * np.cos(np.radians(10))
    assert case.dcline.at[1, "loss0"] == pytest.approx(10 * (50 / kv) ** 2)
    assert "cannot reach VSCHD" in case.notes[0]


def test_emergency_voltage_limits():
    buses = "11,'',230,3,1,1,1,1,0,1.05,0.95,1.05,0.9\n12,'',230,1,1,1,1,1,0,1.05,0.95,0,0\n13"
    case = read(raw_text({"BUS": buses}))
    assert case.bus["vmin_outage"].dropna().to_dict() == {11: 0.9} and "vmax_outage" not in case.bus
    assert "keep their normal limits after an outage: bus 12" in case.notes[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"GENERATOR": "11,'1',50,0,60,-40,1.02,0,120,0,1,0,0,1,1,100,5,10"},
            "PB 10 is above PT 5",
        ),
        ({"GENERATOR": "11,'1',50,0,-60,40,1.02"}, "QB 40 is above QT -60"),
        ({"BUS": BASIC["BUS"].replace("1.06,0.94", "0.94,1.06")}, "leave bus 12 no voltage"),
    ],
)
def test_contradictory_limits_stop_only_an_optimum(changes, message):
    case = read(raw_text(changes))
    assert np.allclose(*(cycleopf.power_flow(own).bus["vm"] for own in (case, read(raw_text()))))
    with pytest.raises(CaseError, match=rf"line \d+: .*{message}"):
        cycleopf.solve(case, objective="loss")


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"BRANCH": "11,12,'1',0,0.0001"}, "(THRSHZ) keep their x: 11-12 circuit 1"),
        ({"SWITCHED SHUNT": "13,2,0,1,1.05,1.05,11,100,'',5,2,5"}, "outside their band: bus 13"),
        ({"MULTI-SECTION LINE": "11,12,'&1',1,13"}, "sections are not found"),
        ({"TWO-TERMINAL DC": DC_LINE.format(mode=1)[:-1] + "2"}, "Commutating capacitors"),
        (
            {
                "BUS": "11,'',230,3\n12,'',230,2,1,1,1,1,-3\n13",
                "GENERATOR": "11,'1',0,90,5,-5\n12,'1',0,90,5,-5",
            },
            "QG is outside them: machine 1 at bus 12.",
        ),
    ],
)
def test_why_a_stored_solution_may_differ_is_noted(changes, note):
    assert note in " ".join(read(raw_text(changes)).notes)
