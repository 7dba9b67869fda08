"""One network, written in each revision's own layout."""

import re

import pytest
from raw_text import raw_text, read

BUSES = [(1, 230, 3, 0, 0, 0), (2, 230, 1, 30, 10, 8), (3, 115, 1, 20, 5, 0)]  # ..., PL, QL, BL
LAST = ["MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS"]


def section_order(revision):
    def since(first, *names):
        return names * (revision >= first)

    return [
        "BUS", *since(24, "LOAD"), *since(31, "FIXED SHUNT"), *since(36, "VOLTAGE DROOP CONTROL"),
        "GENERATOR", *since(36, "SWITCHING DEVICE RATING SET"), "BRANCH",
        *since(34, "SYSTEM SWITCHING DEVICE"),
        "TRANSFORMER" if revision > 27 else "TRANSFORMER ADJUSTMENT", "AREA", "TWO-TERMINAL DC",
        *since(29, "VSC DC LINE"), *["SWITCHED SHUNT"] * (revision <= 30), "IMPEDANCE CORRECTION",
        *LAST, *since(31, "SWITCHED SHUNT"),
    ]  # fmt: skip


def network(revision):
    def pick(forms):
        return forms[max(first for first in forms if first <= revision)]

    bus = pick({
        23: "{0},{2},{3},{4},0,{5},2,1.01,-3,'B{0}',{1},7",
        24: "{0},'B{0}',{1},{2},0,{5},2,7,1.01,-3,1",
        31: "{0},'B{0}',{1},{2},2,7,1,1.01,-3",
        33: "{0},'B{0}',{1},{2},2,7,1,1.01,-3,1.1,0.9,1.2,0.8",
    })  # fmt: skip
    more = ",0" * 9 * (revision >= 34)
    node, name = ",0" * (revision >= 35), ",'L'" * (revision >= 34)
    sections = {
        "BUS": "\n".join(bus.format(*row) for row in BUSES),
        "LOAD": "2,'1',1,1,1,30,10,0,0,0,0,1\n3,'1',1,1,1,20,5,0,0,0,0,1",
        "FIXED SHUNT": "2,'1',1,0,8",
        "GENERATOR": f"1,'1',50,0,60,-40,1.02,0{node},120,0,1,0,0,1,1,100,150,10",
        "BRANCH": pick({
            23: "1,-2,'1',0.01,0.1,0.04,100,110,120,0,0,0,0.002,0,0,1\n"
            "2,3,'1',0,0.1,0,90,0,0,1.05,3,0.001,-0.004,0,0,1",
            28: f"1,-2,'1',0.01,0.1,0.04{name},100,110,120{more},0,0.002,0,0,1,1,1",
        }),
        "TRANSFORMER ADJUSTMENT": "2,3,'1',3,1.1,0.9,1.05,0.95,0.0125,1",
        "TRANSFORMER": "2,3,0,'1',1,1,1,0.001,-0.004,2,'',1\n0,0.1,100\n"
        f"1.05,0,3,90,0,0{more},1,3{node},1.1,0.9,1.05,0.95,17,1,0,0\n1,0",
        "IMPEDANCE CORRECTION": pick({23: "1,0.9,0.5,1.1,1.5", 34: "1,0.9,0.5,0,1.1,1.5,0,0,0,0"}),
        "SWITCHED SHUNT": pick({
            23: "3,1,1.05,0.95,0,5,3,5",
            28: "3,1,1.05,0.95,0,,5,3,5",
            30: "3,1,1.05,0.95,0,100,,5,3,5",
            32: "3,1,0,1,1.05,0.95,0,100,,5,3,5",
            35: "3,'1',1,0,1,1.05,0.95,0,0,100,'',5,1,3,5,0,1,40",
            36: "3,'1',1,0,1,1.05,0.95,0,0,100,'',5,'S',1,3,5,0,1,40",
        }),
    }  # fmt: skip
    return raw_text(sections, revision, section_order(revision))


def assert_is_the_network(case):
    assert case.bus[["type", "pd", "qd", "bs", "base_kv"]].to_numpy().tolist() == [
        [3, 0, 0, 0, 230], [1, 30, 10, 8, 230], [1, 20, 5, 5, 115],
    ]  # fmt: skip
    assert case.bus.loc[3, ["name", "area", "zone", "vm", "va"]].tolist() == ["B3", 2, 7, 1.01, -3]
    assert case.bus.loc[3, ["bs_min", "bs_max", "bs_step"]].tolist() == [0, 15, 5]
    assert case.gen.loc[1, ["mbase", "pmax", "pmin"]].tolist() == [120, 150, 10]
    line = case.branch.loc[1, ["rate_a", "rate_c", "b_from", "b_to", "tap", "status"]]
    assert line.tolist() == pytest.approx([100, 120, 0.022, 0.02, 1, 1])
    columns = ["x", "rate_a", "tap", "shift", "b_from", "tap_min", "tap_max", "tap_step"]
    assert case.branch.loc[2, columns].tolist() == pytest.approx(
        [0.125, 90, 1.05, 3, -0.004 * 1.05**2, 0.9, 1.1, 0.0125]
    )


@pytest.mark.parametrize("comments", [True, False])
@pytest.mark.parametrize("revision", range(23, 37))
def test_each_revision(revision, comments):
    text = network(revision)
    assert_is_the_network(read(text if comments else re.sub("0 / END.*", "0", text)))


@pytest.mark.parametrize("comment", ["PSS/E-29.0  MON", "PSS(tm)E-29 RAW", "RAW (REV 29)"])
def test_the_revision_may_be_in_the_comment(comment):
    case = read(f"0, 100.0 / {comment}\n" + network(29).partition("\n")[2])
    assert_is_the_network(case)
    assert not any("no revision" in note for note in case.notes)


@pytest.mark.parametrize("comments", [True, False])
@pytest.mark.parametrize("revision", [23, 26, 28, 29, 30, 31, 32, 33])
def test_an_unstated_revision_is_told_from_the_records(revision, comments):
    text = "0 100.0\n" + network(revision).partition("\n")[2].replace(",,5,3,5", ",' ',5,3,5")
    case = read(text if comments else re.sub("0 / END.*", "0", text))
    assert_is_the_network(case)
    assert "states no revision" in case.notes[0]


def test_revision_34_with_the_node_field_of_35():
    assert_is_the_network(read(network(34).replace(",1,3,1.1,0.9,", ",1,3,0,1.1,0.9,")))


def test_switching_devices_of_revision_36_take_their_ratings_from_a_set():
    text = network(36)
    for section, record in {
        "SWITCHING DEVICE RATING SET": "'BIG','breakers',400,500,600",
        "SYSTEM SWITCHING DEVICE": "1,2,'*1',0.0002,'BIG',0",
    }.items():
        text = text.replace(f"0 / END OF {section}", f"{record}\n0 / END OF {section}")
    device = read(text).branch.loc[3, ["x", "rate_a", "rate_c", "status", "circuit"]]
    assert device.tolist() == [0.0002, 400, 600, 0, "*1"]
