"""Costs from a .rop file. Expected values are worked out by hand."""

import pytest
from raw_text import BASIC, raw_text, read

import cycleopf
from cycleopf.errors import CaseError

SECOND = "11,'2',20,0,60,-40,1.02,0,120,0,1,0,0,1,1,100,30,0"
RAW = raw_text({"GENERATOR": BASIC["GENERATOR"] + "\n" + SECOND})
# By the place of the section in the file.
COSTS = {
    4: "11, 2, 1.0, 7\n11,'g1',1.0,5",
    5: "5, 150, 10, 1.0, 1, 1, 3\n7, 30, 0, 2.0, 2, 1, 3",
    9: "3, LINEAR 1, 3\n0, 0\n20, 50\n30, 450",
    11: "3, 'QUADRATIC', 100, 12, 0.01, 0, 0",
}


def with_costs(changes=None, header="0 / PSS/E-30.0"):
    sections = COSTS | (changes or {})
    lines = [header]
    for place in range(17):
        lines += [*filter(None, [sections.get(place)]), "0 / end of a section"]
    return read(RAW, rop="\n".join(lines))


def test_costs_follow_the_tables_and_the_fuel_price():
    case = with_costs()
    assert case.gencost.loc[1, ["c2", "c1", "c0"]].tolist() == [0.01, 12, 100]
    assert case.gencost.at[2, "points"] == ((0, 0), (20, 100), (30, 900))
    assert case.notes == ()
    result = cycleopf.solve(case)
    first, second = result.gen["pg"]
    assert second == pytest.approx(20, abs=1e-4)  # at 5 and then 80 per MWh, against about 13
    assert result.objective == pytest.approx(100 + 100 + 12 * first + 0.01 * first**2)


def test_a_machine_without_a_cost_is_held():
    case = with_costs({4: "11,'G1',1.0,5"})
    assert case.gen.loc[2, ["pmin", "pmax"]].tolist() == [20, 20]
    assert case.notes == (
        "Machines that have no cost in grid.rop are held at PG: machine 2 at bus 11.",
    )


def test_a_file_without_dispatch_data_changes_nothing():
    case = with_costs({4: None})
    assert case.gencost is None and case.gen.equals(read(RAW).gen)
    assert case.notes == ("grid.rop gives no machine a cost.",)


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({0: "12, 1.02, 0.98", 13: "11,12,'1'"}, "not used: bus voltage, branch flow."),
        ({5: COSTS[5].replace("150", "140")}, "raw file's limits where those in grid.rop differ"),
        (
            {5: COSTS[5].replace("2, 1, 3", "2, 0, 3")},
            "STATUS is 0 in grid.rop: machine 2 at bus 11",
        ),
    ],
)
def test_what_is_not_used_is_noted(changes, note):
    case = with_costs(changes)
    assert case.gen.equals(read(RAW).gen)
    assert [note in sentence for sentence in case.notes] == [True]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({4: "12, 2, 1.0, 7"}, "line 6: the raw file has no machine 2 at bus 12"),
        ({4: "11, 2, 1.0, 9"}, "no dispatch table 9"),
        ({4: "11, 2, 1, 7\n11, 2, 1, 5"}, "listed twice"),
        ({4: "11, 2, 0.5, 7\n11, G1, 0.5, 7"}, "sharing a dispatch table"),
        ({5: COSTS[5].replace("2, 1, 3", "3, 1, 3")}, "piecewise quadratic"),
        ({9: None}, "no cost table 3"),
        ({9: "3, 'L', 3\n0, 0\n20, 50"}, "fewer than 3 points"),
        ({9: "3, 'L', 2\n0, 0\n20, x"}, 'Y is "x"'),
        ({11: "3, 'E', 100, 12, 0, 1, 0.1"}, "exponential"),
        ({9: "3, 'L', 3\n0, 0\n20, 500\n30, 510"}, "not convex"),
    ],
)
def test_costs_that_cannot_be_read_stop_only_an_optimum(changes, message):
    case = with_costs(changes)
    assert case.gencost is None and case.gen.equals(read(RAW).gen)
    with pytest.raises(CaseError, match=rf"grid\.rop.*{message}"):
        cycleopf.solve(case)


@pytest.mark.parametrize(
    "header",
    [
        "0, 34\n0",
        "@! CHGCOD, REV\n0, 35 / costs\nGENERAL, THRSHZ=0.0001\n0 / END OF SYSTEM-WIDE DATA",
        "0\n0 / End of System-Wide data",
    ],
)
def test_later_revisions_begin_with_system_wide_data(header):
    assert with_costs(header=header).gencost.equals(with_costs().gencost)


def test_a_file_that_is_cut_short():
    case = read(RAW, rop="0\n0\n0\n0\n0\n11, 2, 1.0, 7")
    assert "cut short" in case.unsupported[0]
    assert cycleopf.power_flow(case).status == "solved"
