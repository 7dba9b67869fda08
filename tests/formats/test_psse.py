"""PSS/E raw files. Expected values are worked out by hand from the format's definition."""

import re
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cycleopf
from cycleopf.case import load
from cycleopf.errors import CaseError

pytest.importorskip("powerio")

ORDER = [
    "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", "AREA", "TWO-TERMINAL DC",
    "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE",
    "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE",
]  # fmt: skip
BASIC = {
    "BUS": """11,'NORTH / A', 230.0,3,1,1,1,1.02,0.0,1.05,0.95,1.1,0.9
12,'ST JOHN''S', 230.0,1,1,1,1,1.0,0.0,1.06,0.94,1.1,0.9
13,'TOWN', 115.0,1,1,1,1,1.0,0.0""",
    "LOAD": """12,'1',1,1,1,30.0,10.0,0,0,0,0,1,1
12,'2',0,1,1,500.0,500.0,9,9,9,9,1,1
13,'1',1,1,1,20.0,5.0,0,0,4.0,-1.0,1,1""",
    "FIXED SHUNT": "12,'1',1,0.5,8.0\n12,'2',0,0,99.0",
    "GENERATOR": "11,'G1',50,0,60,-40,1.02,0,120,0,1,0,0,1,1,100,150,10,1,1",
    "BRANCH": "11,-12,'1',0.01,0.1,0.04,100,110,0,0.001,0.002,0.003,0.004,1",
    "TRANSFORMER": """12,13,0,'1',1,1,1,0.001,-0.004,2,'T',1,1,1.0
0,0.1,100
1.05,0,3,90,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
0.98,0""",
    "ZONE": "1,'ONLY'",
    "SWITCHED SHUNT": "13,1,0,1,1.05,0.95,0,100,'',5.0,2,5.0",
}
THREE_WINDING = """11,12,13,'1',1,2,1,0.001,-0.004,2,'T3',{status},1,1.0
0.005,0.05,50,0.012,0.16,100,0.016,0.2,100,1.01,-2
1.05,0,0,90,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
1.0,0,0,80,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
0.97,0,3,70,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0"""
DC_LINE = """'LINK',{mode},10,50,250,0,0,0,I,0,20,1
11,2,25,15,0,10,230,0.44,1,1.5,0.5,0.00625,0,0,0,1,0
12,2,25,17,0,10,230,0.44,1,1.5,0.5,0.00625,0,0,0,1,0"""


def raw_text(changes=None, revision=33):
    sections = BASIC | (changes or {})
    order = [*ORDER[:5], *["SYSTEM SWITCHING DEVICE"] * (revision > 33), *ORDER[5:]]
    lines = [f"0, 100.0, {revision}, 0, 1, 60.0 / a comment", "0 / a title", ""]
    for name, following in zip(order, [*order[1:], "NO MORE"], strict=True):
        lines += [sections.get(name), f"0 / END OF {name} DATA, BEGIN {following} DATA"]
    return "\n".join(line for line in [*lines, "Q", ""] if line is not None)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "grid.raw").write_bytes(text.encode(encoding))
        return load(tmp_path / "grid.raw")

    return read


def test_buses_loads_and_generators(read):
    case = read(raw_text())
    assert case.bus["name"].to_dict() == {11: "NORTH / A", 12: "ST JOHN’S", 13: "TOWN"}
    assert case.bus[["type", "vmin", "vmax"]].to_numpy().tolist() == [
        [3, 0.95, 1.05], [1, 0.94, 1.06], [1, 0.9, 1.1],
    ]  # fmt: skip
    # Idle loads and shunts do not count, and an admittance load is a shunt.
    assert case.bus[["pd", "qd", "gs", "bs"]].to_numpy().tolist() == [
        [0, 0, 0, 0], [30, 10, 0.5, 8], [20, 5, 4, 4],
    ]  # fmt: skip
    assert case.gen.loc[1, ["bus", "pmin", "pmax", "qmin", "qmax"]].tolist() == [
        11,
        10,
        150,
        -40,
        60,
    ]
    assert case.gencost is None


def test_line_shunts_and_both_transformer_ratios(read):
    line, transformer = (row for _, row in read(raw_text()).branch.iterrows())
    assert line[["from_bus", "to_bus", "rate_a", "rate_c"]].tolist() == [11, 12, 100, np.inf]
    ends = [line.g_from, line.b / 2 + line.b_from, line.g_to, line.b / 2 + line.b_to]
    assert ends == pytest.approx([0.001, 0.022, 0.003, 0.024])
    assert transformer[["tap", "shift", "x"]].tolist() == pytest.approx([1.05 / 0.98, 3, 0.09604])
    at_first_bus = complex(transformer.g_from, transformer.b_from) / transformer.tap**2
    assert at_first_bus == pytest.approx(0.001 - 0.004j)


def test_limits_left_out_are_no_limits(read):
    gen = read(raw_text({"GENERATOR": "11,'1',50,0,,-30"})).gen.loc[1]
    assert gen[["pmin", "pmax", "qmin", "qmax"]].tolist() == [-np.inf, np.inf, -30, np.inf]


def test_impedance_correction(read):
    transformer = BASIC["TRANSFORMER"].replace("33,0,", "33,1,")
    case = read(raw_text({"TRANSFORMER": transformer, "IMPEDANCE CORRECTION": "1,0.9,0.5,1.1,1.5"}))
    assert case.branch.at[2, "x"] == pytest.approx(0.09604 * 1.25)


@pytest.mark.parametrize(
    ("status", "closed"),
    [(0, [0, 0, 0]), (1, [1, 1, 1]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])],
)
def test_three_winding_transformer_becomes_a_star(read, status, closed):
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


def test_revision_35(read):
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
    ],
    ids=["no comments", "other comments", "blanks", "no Q"],
)
def test_other_spellings_give_the_same_case(read, rewrite):
    expected, case = read(raw_text()), read(rewrite(raw_text()), "utf-16")
    for name in ("bus", "gen", "branch"):
        numbers = (getattr(one, name).select_dtypes("number") for one in (case, expected))
        assert next(numbers).equals(next(numbers))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"TWO-TERMINAL DC": DC_LINE.format(mode=1)}, "line 25: DC line 'LINK' is not supported"),
        ({"VSC DC LINE": "'V',1,0.7\n11,1,1,100\n12,2,1,20"}, "DC line 'V'"),
        ({"MULTI-TERMINAL DC": "'M',1,0,0,1,11\n11,2,90"}, "multi-terminal DC line 'M'"),
        ({"FACTS DEVICE": "'F',12,0,1,0,0,1.0"}, "FACTS device 'F'"),
        ({"GNE": "'G','MODEL',1,12,0,0,0\n1,1,12"}, "GNE device"),
        ({"INDUCTION MACHINE": "12,'1',1,1,2"}, "induction machine"),
        ({"LOAD": "12,'1',1,1,1,30,10,5,0,0,0,1,1"}, "constant-current load at bus 12"),
        ({"BRANCH": "11,12,'1',0.01,O.1"}, 'line 17: field 4 "O.1"'),
        ({"BRANCH": "11,99,'1',0.01,0.1"}, "bus 99"),
        ({"TRANSFORMER": BASIC["TRANSFORMER"].replace("'1',1,1", "'1',7,1")}, "CW=7"),
    ],
)
def test_refusals(read, changes, message):
    with pytest.raises(CaseError, match=message):
        read(raw_text(changes))


def test_blocked_devices_change_nothing(read):
    idle = {
        "TWO-TERMINAL DC": DC_LINE.format(mode=0),
        "MULTI-TERMINAL DC": "'M',1,0,0,0,11\n11,2,90,0,1",
        "FACTS DEVICE": "'F',12,0,0",
    }
    assert read(raw_text(idle)).bus.equals(read(raw_text()).bus)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw_text(revision=30), "revision 30"),
        ("1" + raw_text()[1:], "changes to another case"),
        (raw_text().split("0 / END OF BRANCH")[0], "stops in its branch data"),
        ("Dear colleague,\n", "not the first line of a PSS/E raw file"),
    ],
    ids=["old", "change case", "cut short", "prose"],
)
def test_files_that_hold_no_whole_case(read, text, message):
    with pytest.raises(CaseError, match=message):
        read(text)


def test_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(CaseError, match=r"cycleopf\[psse\]"):
        read(raw_text())


@settings(
    derandomize=True, max_examples=80, deadline=None, database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)  # fmt: skip
@given(st.data())
def test_any_damage_gives_a_case_or_a_case_error(read, data):
    pieces = re.split("([,\n])", raw_text({"TRANSFORMER": THREE_WINDING.format(status=1)}))
    at = data.draw(st.integers(0, len(pieces) - 1))
    pieces[at] = data.draw(st.sampled_from(["", "0", "-1", "1e308", "nan", "'", "\n", "/", "12"]))
    try:
        outcome = len(read("".join(pieces)).bus)
    except CaseError as error:
        outcome = len(error.faults)
    assert outcome > 0


def test_solution_agrees_with_powerios_admittances(read, tmp_path):
    import powerio

    both = (
        BASIC["TRANSFORMER"] + "\n" + THREE_WINDING.format(status=1).replace("0.001,-0.004", "0,0")
    )
    plain_loads = "12,'1',1,1,1,30,10\n13,'1',1,1,1,20,5"
    text = raw_text({"TRANSFORMER": both, "LOAD": plain_loads}).replace("11,-12", "11,12")
    result = cycleopf.solve(read(text), objective="loss", bound=None)
    assert result.ac_feasible
    v = (result.bus["vm"] * np.exp(1j * np.radians(result.bus["va"]))).to_numpy()
    admittance = powerio.parse(tmp_path / "grid.raw").value.calc_admittance_matrix()
    infeed = complex(*result.gen.loc[1, ["pg", "qg"]])
    assert 100 * v * np.conj(admittance @ v) == pytest.approx(
        [infeed, -30 - 10j, -20 - 5j, 0], abs=1e-3
    )
