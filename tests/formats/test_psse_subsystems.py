"""Automatic contingencies over the subsystems of a .sub file. The counts are worked out by hand."""

import pytest
from raw_text import raw_text, read

import cycleopf
from cycleopf import CaseError
from cycleopf.case.outages import as_records, read_outages

# Bus, kV, type, area, zone and owner. Bus 5 lies between the sections of a line from 3 to 4.
BUSES = [(1, 230, 3, 1, 1, 1), (2, 230, 2, 1, 2, 1), (3, 115, 1, 1, 2, 7), (4, 115, 2, 2, 2, 7)]
ENDS = ["1,2,1", "1,2,2", "2,4,1", "3,5,1", "5,4,1"]
CASE = read(
    raw_text(
        {
            "BUS": "\n".join(
                "{},'',{},{},{},{},{}".format(*bus) for bus in [*BUSES, (5, 115, 1, 2, 2, 7)]
            ),
            "LOAD": "3,'1',1,1,1,30,10\n3,'B',1,1,1,0,0,10,10\n3,'C',0,1,1,99",
            "FIXED SHUNT": "3,'1',1,0,4",
            "GENERATOR": "1,'1',0,0,99,-99\n2,'G',9,0,99,-99\n4,'1',9,0,99,-99",
            "BRANCH": "\n".join(f"{ends},0.01,0.1" for ends in ENDS)
            + "\n1,4,1,0,0.1,0,0,0,0,0,0,0,0,0",
            "TRANSFORMER": "1,2,3,'T'\n0,0.1,100,0,0.1,100,0,0.1,100\n1\n1\n1",
            "MULTI-SECTION LINE": "3,4,'&1',1,5",
            "SWITCHED SHUNT": "3,0,0,1,1,1,0,100,'',6",
        }
    )
)
SUB = """COM subsystems
SUBSYSTEM 'NORTH SIDE'
  AREA 1
END
SYSTEM EITHER BUS 1 OWNER 7 END
SUBSYSTEM BOTH
  JOIN 'GROUP 1'
    ZONE 2
    AREAS 1 2
    KVRANGE 100 200
  END
END
SUBSYSTEM MOST
  BUSES 1 5
  SKIP BUS 2
END
SUBSYSTEM ODD
  SCALE ALL GENERATION
END
END
"""


@pytest.fixture
def listed(tmp_path):
    def listed(text):
        (tmp_path / "a.con").write_text(f"{text}\nEND\n")
        (tmp_path / "a.sub").write_text(SUB)
        return tmp_path / "a.con"

    return listed


@pytest.mark.parametrize(
    ("text", "lost"),
    [
        ("SINGLE BRANCH IN SUBSYSTEM 'North side'", [[1], [2], [7, 8, 9]]),
        ("SINGLE TIE FROM SUBSYSTEM 'NORTH SIDE'", [[3], [4, 5]]),
        ("SINGLE LINE IN SUBSYSTEM BOTH", [[4, 5]]),
        ("SINGLE LINE IN SUBSYSTEM BOTH 3WLOWVOLTAGE", [[4, 5], [7, 8, 9]]),
        ("SINGLE LINE IN KV 230\nSINGLE BRANCH IN AREA 1", [[1], [2], [7, 8, 9]]),
        ("SINGLE BRANCH IN AREA 1\nSKIP\n2 TO 1 CKT 2\nEND", [[1], [7, 8, 9]]),
        ("DOUBLE BRANCH IN AREA 1", [[1, 2], [1, 7, 8, 9], [2, 7, 8, 9]]),
        ("PARALLEL BRANCH IN AREA 1", [[1, 2]]),
        ("BUSDOUBLE TIE FROM AREA 1", [[3, 4, 5]]),
        ("SINGLE BUS IN SUBSYSTEM BOTH", [[4, 9], [3, 5]]),
    ],
)
def test_branches_that_are_lost(listed, text, lost):
    records = as_records(read_outages(listed(text), CASE)[0], CASE)
    assert [record["branch_out"] for record in records] == lost


def test_machines_and_a_statement_that_finds_nothing(listed):
    text = (
        "SINGLE UNIT IN SUBSYSTEM EITHER\nDOUBLE MACHINE IN SUBSYSTEM MOST\nSINGLE UNIT IN AREA 5"
    )
    outages, notes = read_outages(listed(text), CASE)
    first, second = "machine 1 at bus 1", "machine 1 at bus 4"
    assert [outage.name for outage in outages] == [first, second, f"{first} and {second}"]
    assert notes == ["Statements of a.con that find nothing in service: line 3."]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SINGLE LINE IN SUBSYSTEM SOUTH", "a.sub has no subsystem SOUTH"),
        ("SINGLE LINE IN SUBSYSTEM ODD", 'a.sub, line 18: "SCALE" is none of'),
        ("SINGLE LINE IN AREA X", "AREA needs a number"),
        ("PARALLEL UNIT IN AREA 1", "PARALLEL goes with branches"),
    ],
)
def test_refusals(listed, text, message):
    with pytest.raises(CaseError, match=f"a.con: line 1: .*{message}"):
        read_outages(listed(text), CASE)


def test_the_subsystems_are_an_input(listed):
    path = listed("SINGLE TIE FROM SUBSYSTEM BOTH")
    result = cycleopf.power_flow(CASE, outages=path)
    (link := path.with_name("out.json")).symlink_to(path.with_suffix(".sub"))
    with pytest.raises(CaseError, match="input"):
        result.save(link)
    assert path.with_suffix(".sub").read_text() == SUB


@pytest.mark.parametrize("suffix", [".json", ".xlsx", ".m"])
def test_single_loads_shunts_and_sections_are_known_after_saving(listed, tmp_path, suffix):
    CASE.save(tmp_path / f"case{suffix}")
    statements = [
        "REMOVE LOAD 1 FROM BUS 3\nREMOVE SWSHUNT FROM BUS 3",
        "REMOVE LOAD B FROM BUS 3\nREMOVE LOAD C FROM BUS 3\nTRIP LINE FROM 4 TO 3 CKT &1",
        "REMOVE LOAD 1 FROM BUS 3\nREMOVE LOAD B FROM BUS 3\nREMOVE SHUNT 1 FROM BUS 3",
    ]
    path = listed("".join(f"CONTINGENCY {k}\n{own}\nEND\n" for k, own in enumerate(statements)))
    result = cycleopf.power_flow(tmp_path / f"case{suffix}", outages=path)
    buses = [result.after(name).case.bus.loc[3] for name in "012"]
    found = [[bus.pd, bus.qd, bus.pd * bus.p_current, bus.bs] for bus in buses]
    assert found == [[10, 10, 10, 4], [30, 10, 0, 10], [0, 0, 0, 6]]
    assert result.after("1").case.branch["status"][[4, 5]].tolist() == [0, 0]
