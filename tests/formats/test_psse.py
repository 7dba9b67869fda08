"""PSS/E raw files. Expected values are worked out by hand from the format's definition."""

import re
from pathlib import Path

import numpy as np
import pytest
from raw_text import BASIC, DC_LINE, THREE_WINDING, raw_text, read, same_numbers

import cycleopf
from cycleopf.errors import CaseError

FIELD = Path(__file__).parents[1] / "cases" / "field"


# The least losses in MW, by MATPOWER 8.1's runopf after psse2mpc, on twins that it reads right.
@pytest.mark.parametrize(
    ("name", "loss", "note"),
    [
        ("current_load", 1.288796, None),
        ("empty_field", 1.040715, None),
        ("machine_on_load_bus", 1.119757, "switched off, as in PSS/E: machine 1 at bus 2."),
        ("old_revision", 1.119757, "no voltage limits"),
        ("old_revision_31", 1.119757, "no voltage limits"),
        ("whole_case_ic1", 1.119757, "read as a whole case"),
        ("wind_power_factor", 1.359519, None),
    ],
)
def test_least_losses(name, loss, note):
    case = cycleopf.load(FIELD / f"{name}.raw")
    assert cycleopf.solve(case, objective="loss").objective == pytest.approx(loss, rel=1e-5)
    assert [note in sentence for sentence in case.notes] == [True] * bool(note)


def test_buses_loads_and_generators():
    case = read(raw_text())
    assert case.bus["name"].to_dict() == {11: "NORTH / A", 12: "ST JOHN’S", 13: "TOWN"}
    assert case.bus[["type", "vmin", "vmax"]].to_numpy().tolist() == [
        [3, 0.95, 1.05], [1, 0.94, 1.06], [1, 0.9, 1.1],
    ]  # fmt: skip
    # Idle loads and shunts do not count, and a negative YQ draws reactive power.
    assert case.bus[["pd", "qd", "gs", "bs"]].to_numpy().tolist() == [
        [0, 0, 0, 0], [30, 10, 0.5, 8], [24, 6, 0, 5],
    ]  # fmt: skip
    assert case.gen.loc[1, ["bus", "pmin", "pmax", "qmin", "qmax"]].tolist() == [
        11,
        10,
        150,
        -40,
        60,
    ]
    assert case.gencost is None and case.notes == ()


def test_line_shunts_and_both_transformer_ratios():
    line, transformer = (row for _, row in read(raw_text()).branch.iterrows())
    assert line[["from_bus", "to_bus", "rate_a", "rate_c"]].tolist() == [11, 12, 100, np.inf]
    ends = [line.g_from, line.b / 2 + line.b_from, line.g_to, line.b / 2 + line.b_to]
    assert ends == pytest.approx([0.001, 0.022, 0.003, 0.024])
    assert transformer[["tap", "shift", "x"]].tolist() == pytest.approx([1.05 / 0.98, 3, 0.09604])
    at_first_bus = complex(transformer.g_from, transformer.b_from) / transformer.tap**2
    assert at_first_bus == pytest.approx(0.001 - 0.004j)


def test_limits_left_out_are_no_limits():
    gen = read(raw_text({"GENERATOR": "11,'1',50,0,,-30"})).gen.loc[1]
    assert gen[["pmin", "pmax", "qmin", "qmax"]].tolist() == [-np.inf, np.inf, -30, np.inf]


def test_impedance_correction():
    transformer = BASIC["TRANSFORMER"].replace("33,0,", "33,1,")
    case = read(raw_text({"TRANSFORMER": transformer, "IMPEDANCE CORRECTION": "1,0.9,0.5,1.1,1.5"}))
    assert case.branch.at[2, "x"] == pytest.approx(0.09604 * 1.25)


@pytest.mark.parametrize(
    ("status", "closed"),
    [(0, [0, 0, 0]), (1, [1, 1, 1]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])],
)
def test_three_winding_transformer_becomes_a_star(status, closed):
    case = read(raw_text({"TRANSFORMER": THREE_WINDING.format(status=status)}))
    windings = case.branch.loc[2:]
    assert windings["status"].tolist() == closed
    assert windings["from_bus"].tolist() == [11, 12, 13]
    assert windings["to_bus"].tolist() == [14] * 3
    assert windings["x"].tolist() == pytest.approx([0.07, 0.03, 0.13])
    assert windings["r"].tolist() == pytest.approx([0.007, 0.003, 0.009])
    assert windings["tap"].tolist() == [1.05, 1, 0.97]
    assert windings["rate_a"].tolist() == [90, 80, 70]
    assert case.bus.at[14, "type"] == (1 if status else 4)


def test_revision_35():
    ratings = ",".join(["100"] + ["0"] * 11)
    changes = {
        "LOAD": "12,'1',1,1,1,30,10,0,0,0,0,1,1,0,7,2,1,''\n"
        "13,'1',1,1,1,20,5,0,0,0,0,1,1,0,9,9,0,''",
        "GENERATOR": "11,'1',50,0,60,-40,1.02,0,0,120,0,1,0,0,1,1,100,150,10,0,1,1",
        "BRANCH": f"11,12,'1',0.01,0.1,0.04,'LINE',{ratings},0,0,0,0,1,1,0,1,1",
        "SYSTEM SWITCHING DEVICE": f"12,13,'@1',0.0002,{ratings},1,1,1,2,'A'\n"
        f"11,13,'@1',0.0001,{ratings},0,1,1,2,'B'",
        "TRANSFORMER": None,
        "SWITCHED SHUNT": None,
    }
    text = raw_text(changes, 35).replace(
        "11,'NORTH", "GENERAL, THRSHZ=0.0001\n0 / END OF SYSTEM-WIDE DATA\n@! I,'NAME'\n11,'NORTH"
    )
    case = read("@!IC,SBASE,REV\n" + text)
    assert case.bus["pd"].tolist() == [0, 23, 20]  # less the distributed generation that is on
    assert case.gen.loc[1, ["pmin", "pmax"]].tolist() == [10, 150]
    assert case.branch[["x", "rate_a", "status"]].to_numpy().tolist() == [
        [0.1, 100, 1], [0.0002, 100, 1], [0.0001, 100, 0],
    ]  # fmt: skip


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: re.sub("0 / END.*", "0", text),
        lambda text: re.sub(", BEGIN.*", "", text).lower().replace("q\n", "Q\n"),
        lambda text: text.replace(",", "  ").replace("\n", "\r\n"),
        lambda text: text.removesuffix("Q\n"),
        lambda text: text.replace("\n", ",,,\n"),
        lambda text: text.replace("0,0.1,100\n", "0,1.0D-1,100\n\n"),
        lambda text: re.sub("0 / END.*", "'0'", text),
    ],
    ids=["no comments", "other comments", "blanks", "no Q", "commas", "Fortran", "quoted ends"],
)
def test_other_spellings_give_the_same_case(rewrite):
    assert same_numbers(read(rewrite(raw_text()), "utf-16"), read(raw_text()))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"FACTS DEVICE": "'F',12,13,4,0,0,1.0"}, "FACTS device 'F'"),
        ({"GNE": "'G','MODEL',1,12,0,0,0\n1,1,12"}, "GNE device"),
        ({"INDUCTION MACHINE": "12,'1',1,1,2"}, "induction machine"),
        ({"BRANCH": "11,12,'1',0.01,O.1"}, 'line 17: X is "O.1"'),
        ({"BRANCH": "11,12,'1',0.01"}, "line 17: X is missing"),
        ({"BUS": "11,'A',230,3\n11,'B',230"}, "line 5: bus 11 is listed twice"),
        ({"BUS": "11.5,'A',230,3"}, "I is 11.5, not a whole number"),
        (
            {"TRANSFORMER": BASIC["TRANSFORMER"].rpartition("\n")[0]},
            "line 19: the transformer data ends",
        ),
        ({"BRANCH": "11,99,'1',0.01,0.1"}, "bus 99"),
        ({"TRANSFORMER": BASIC["TRANSFORMER"].replace("'1',1,1", "'1',7,1")}, "CW=7"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(CaseError, match=message):
        read(raw_text(changes))


def test_blocked_devices_change_nothing():
    idle = {
        "TWO-TERMINAL DC": DC_LINE.format(mode=0),
        "MULTI-TERMINAL DC": "'M',1,0,0,0,11\n11,2,90,0,1",
        "FACTS DEVICE": "'F',12,0,0",
    }
    case = read(raw_text(idle))
    assert same_numbers(case, read(raw_text())) and not case.notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw_text(revision=22), "revision 22"),
        (raw_text(revision=30), "revision 30 has no fixed shunt data"),
        ("1" + raw_text({"BUS": "12,'A',230"})[1:], "changes to another case.*no bus 13"),
        ("1" + raw_text({"GENERATOR": None})[1:], "changes to another case"),
        (raw_text().split("0 / END OF BRANCH")[0], "stops in its branch data"),
        ("Dear colleague,\n", "not the first line of a PSS/E raw file"),
    ],
    ids=["old", "wrong revision", "changes", "no machine", "cut short", "prose"],
)
def test_files_that_hold_no_whole_case(text, message):
    with pytest.raises(CaseError, match=message):
        read(text)


def test_a_minus_sign_on_the_bus_type_keeps_the_machine():
    case = read(raw_text().replace("230.0,3,", "230.0,-2,"))
    assert case.bus.at[11, "type"] == 2 and case.gen.at[1, "status"] == 1


def test_a_section_that_is_left_out_is_found_by_the_next_comment():
    text = re.sub(", BEGIN.*", "", raw_text({"FIXED SHUNT": None}))
    case = read(text.replace("0 / END OF FIXED SHUNT DATA\n", ""))
    assert same_numbers(case, read(text))


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        (
            {"TRANSFORMER": BASIC["TRANSFORMER"].replace("33,0,", "33,4,")},
            "not corrected: 12-13 circuit 1 with table 4",
        ),
        ({"BRANCH": "11,12,'1',0,0.1\n12,11,,0,0.1"}, "same identifier.*branch 11-12 circuit 1"),
        ({"LOAD": "12,'1',1,1,1,30\n12,'1 ',1,1,1,30"}, "same identifier.*load 1 at bus 12"),
        ({"GENERATOR": "11,'1',50,0,60,-40,1.02,99"}, "regulated bus is not in the file.*line 15"),
        ({"TRANSFORMER": "12,13,0,'1',1,1,2,5000,0\n0,0.1\n1\n1"}, "reactive part is taken as 0"),
    ],
)
def test_what_is_assumed_is_noted(changes, note):
    (sentence,) = read(raw_text(changes)).notes
    assert re.search(note, sentence)


@pytest.mark.parametrize(
    ("units", "changes", "flow_limit", "own"),
    [
        ("0, 0", {}, "apparent", None),
        ("1, 1", {}, "current", None),
        ("0, 1", {"TRANSFORMER": "12,13\n0,0.1\n1\n1"}, "current", None),
        ("0, 1", {"BRANCH": "11,12,'1',0,0.1"}, "apparent", None),
        ("0, 1", {}, "apparent", ["current", ""]),
        ("1, 0", {}, "apparent", ["", "current"]),
    ],
)
def test_ratings_that_are_currents(units, changes, flow_limit, own):
    case = read(raw_text(changes).replace("33, 0, 0,", f"33, {units},"))
    assert case.flow_limit == flow_limit and case.notes == ()
    assert case.branch["flow_limit"].tolist() == own if own else "flow_limit" not in case.branch


@pytest.mark.parametrize(
    "record",
    [
        "12,13,0,'1',2,2,1,0.001,-0.004\n0.0015,0.05,50\n241.5,0,3\n112.7",
        "12,13,0,'1',3,1,1,0.001,-0.004\n0.003,0.1\n1.15,210,3\n0.98,0",
        f"12,13,0,'1',1,3,2,1e5,{2 * np.hypot(0.001, 0.004)}\n"
        f"75000,{np.hypot(0.0015, 0.05)},50\n1.05,230,3\n0.98",
    ],
    ids=["kV and own base", "nominal voltage", "losses in watts"],
)
def test_a_transformer_in_other_units(record):
    row = read(raw_text({"TRANSFORMER": record})).branch.loc[2]
    tap = 1.05 / 0.98
    assert row[["tap", "r", "x", "g_from", "b_from"]].tolist() == pytest.approx(
        [tap, 0.003 * 0.98**2, 0.1 * 0.98**2, 0.001 * tap**2, -0.004 * tap**2]
    )


@pytest.mark.parametrize(("code", "reactances"), [(0, [0.14, 0.03, 0.13]), (1, [0.12, 0.08, 0.08])])
def test_correction_of_a_winding_or_of_the_pair(code, reactances):
    record = THREE_WINDING.format(status=1).splitlines()
    record[0] += f",0,1,0,1,0,1,'',{code}"
    record[2] = "1.05,0,0," + "0," * 12 + "0,0,0,1.1,0.9,1.1,0.9,33,7"
    record[3:] = ["1.0", "0.97"]
    table = "7, 0.9,1,0, 0.95,1,0, 1.0,1.5,0\n1.1,2.5,0, 0,0,0\n8, 0.9,5,0, 1.1,5,0, 0,0,0"
    changes = {"TRANSFORMER": "\n".join(record), "IMPEDANCE CORRECTION": table}
    case = read(raw_text(changes | {"GENERATOR": "11", "SWITCHED SHUNT": None}, 35))
    assert case.branch.loc[2:, "x"].tolist() == pytest.approx(reactances)


def wind_case(mode, factor, pmax, pmin):
    wind = (
        f"13,'W',10,0,99,-99,1,0,100,0,1,0,0,1,1,100,{pmax},{pmin},1,1,0,1,0,1,0,1,{mode},{factor}"
    )
    text = raw_text({"GENERATOR": BASIC["GENERATOR"] + "\n" + wind})
    return read(text.replace("115.0,1,", "115.0,2,"))


@pytest.mark.parametrize("pmin", [0, 5, -9999])
@pytest.mark.parametrize("factor", [0.8, -0.95, 1])
def test_wind_mode_3_keeps_its_power_factor_at_any_output(factor, pmin):
    result = cycleopf.solve(wind_case(3, factor, 200, pmin), objective="loss")
    pg, qg = result.gen.loc[2, ["pg", "qg"]]
    assert result.ac_feasible and 10 < pg < 100
    assert qg == pytest.approx(np.sign(factor) * pg * np.tan(np.arccos(abs(factor))), abs=2e-3)


def test_an_infeed_machine_keeps_its_reactive_output():
    case = wind_case(4, 1, 200, 0)
    case.gen.loc[2, "qg"] = 4.0
    assert cycleopf.power_flow(case).gen.at[2, "qg"] == pytest.approx(4)


def test_wind_mode_2_has_the_range_of_its_dispatched_output():
    case = wind_case(2, 0.99, 200, 0)
    case.bus.loc[13, "qd"] = 25
    pg, qg = cycleopf.solve(case, objective="loss").gen.loc[2, ["pg", "qg"]]
    assert pg < 100 and qg == pytest.approx(pg * np.tan(np.arccos(0.99)), abs=1e-3)


@pytest.mark.parametrize(
    ("mode", "factor", "pmin", "qmax", "note"),
    [
        (1, 0.8, 0, 99, None),
        (2, 0.8, -5, 7.5, "at PG"),
        (2, 0, 0, 99, "keep QT"),
        (4, 1, 0, 99, None),
        (7, 1, 0, 99, "keep QT"),
    ],
)
def test_other_wind_limits(mode, factor, pmin, qmax, note):
    case = wind_case(mode, factor, 200, pmin)
    assert case.gen.loc[2, ["qmin", "qmax"]].tolist() == pytest.approx([-qmax, qmax])
    assert [note in sentence for sentence in case.notes] == [True] * bool(note)
