"""Open breakers in the substation data, against the same network without that data."""

import numpy as np
import pytest
from raw_text import read

import cycleopf
from cycleopf import CaseError
from cycleopf.case.outages import read_outages

RATES = "''" + ",0" * 12
# Bus 2 has two busbars, nodes 1 and 2. Each feeder is a node with a breaker to one of them.
FEEDERS = {3: "'B',1,'1'", 4: "'L','1'", 5: "'B',1,'2'", 6: "'L','2'", 7: "'M','1'"}
BREAKERS = [(1, 2), (1, 3), (1, 4), (2, 5), (2, 6), (2, 7)]


def network(revision=35, opened=(), places=(2, 2, 2, 2, 2), node_status=1):
    """`places` are the buses that the records of the feeders name."""
    line, load, other_line, other_load, machine = places
    sections = [
        "GENERAL, THRSHZ=0.0001",
        f"1,'A',230,3\n2,'B',230,2\n3,'C',230,{4 if 3 not in places else 2}\n9,'D',230,4",
        f"{load},'1',1,1,1,60,20\n{other_load},'2',1,1,1,90,30",
        *[""] * (1 + (revision > 35)),
        f"1,'1',0,0,99,-99,1.03\n{machine},'1',20,0,99,-99,1.01",
        *[""] * (revision > 35),
        f"1,{line},'1',0.01,0.1,0.2,{RATES},0,0,0,0,1\n1,{other_line},'2',0.02,0.2,0.1,{RATES},0,0,0,0,1",
        *[""] * (15 + 3 * (revision > 35)),
    ]
    if places == (2, 2, 2, 2, 2):
        nodes = (f"{k},'N',2,{node_status if k == 4 else 1}" for k in range(1, 8))
        sections += [
            "1,'EAST',0,0,0.1\n" + "\n".join(nodes),
            "\n".join(f"{i},{j},'1','',2,{int((i, j) not in opened)},1" for i, j in BREAKERS),
            "\n".join(f"2,{node},{feeder}" for node, feeder in FEEDERS.items()),
            "",
        ]
    return f"0,100,{revision}\n\n\n" + "".join(f"{own}\n0\n" for own in sections) + "Q\n"


@pytest.mark.parametrize("revision", [34, 35, 36])
@pytest.mark.parametrize(
    ("opened", "places"),
    [
        ([(1, 2)], (3, 3, 2, 2, 2)),  # the busbars are parted
        ([(1, 3)], (3, 2, 2, 2, 2)),  # a line is charged from its other end
        ([(1, 4)], (2, 9, 2, 2, 2)),
        ([(2, 7)], (2, 2, 2, 2, 9)),
    ],
)
def test_open_breakers(revision, opened, places):
    case = read(network(revision, opened))
    assert "bus 10 from 2" in case.notes[0]
    found, wanted = map(cycleopf.power_flow, (case, read(network(revision, places=places))))
    assert found.status == wanted.status == "solved"
    assert np.allclose(found.bus["vm"][[2, 10]], wanted.bus["vm"][[2, 3]], equal_nan=True)
    assert np.allclose(found.gen[["pg", "qg"]], wanted.gen[["pg", "qg"]])


def test_closed_breakers_change_nothing_and_a_node_can_be_out():
    assert read(network()).bus.index.tolist() == [1, 2, 3, 9] and read(network()).notes == ()
    assert "out of service: bus 10 with 60 MW" in read(network(node_status=0)).notes[1]


def test_a_contingency_names_a_section_by_its_bus(tmp_path):
    case = read(network(opened=[(1, 2)]))
    (tmp_path / "a.con").write_text(
        "CONTINGENCY A\nTRIP LINE FROM BUS 1 TO BUS 2\nREMOVE LOAD 1 FROM BUS 2\nEND\n"
        "CONTINGENCY B\nDISCONNECT BUS 2\nEND\n"
    )
    first, second = read_outages(tmp_path / "a.con", case)[0]
    assert first.branch_out == (0,) and first.loads(case).tolist() == [0, 90, 0, 0, 0]
    assert set(second.branch_out) == {0, 1}


def test_a_breaker_at_an_unknown_node():
    with pytest.raises(CaseError, match=r"line \d+: the substation has no node 8"):
        read(network(opened=[(1, 2)]).replace("2,7,'1','',2", "2,8,'1','',2"))
