"""Lists of outages."""

import pandas as pd
import pytest

import cycleopf
from cycleopf import CaseError
from cycleopf.case.outages import Outage, read_outages
from networks import make_case


@pytest.fixture
def case():
    """A triangle, a double circuit to bus 4, and a spur to bus 5."""
    ends = [(1, 2), (2, 3), (1, 3), (3, 4), (4, 3), (4, 5)]
    return make_case([(1, 0)] * 5, [(1, 9, 1), (2, 9, 1)], [(*pair, 0, 0.1) for pair in ends])


def test_keywords_leave_out_what_is_off_and_count_what_would_split(case):
    case.branch.loc[1, "status"], case.gen.loc[1, "status"] = 0, 0
    outages, notes = read_outages("all", case)
    assert outages == [
        Outage("branch 4 (3-4)", (3,)),
        Outage("branch 5 (4-3)", (4,)),
        Outage("generator 2 (bus 2)", (), (1,)),
    ]
    assert len(notes) == 1 and "split the network (3): branch 2 (2-3), " in notes[0]
    assert read_outages("branches", case) == (outages[:2], notes)
    assert read_outages("generators", case) == (outages[2:], [])


def test_every_kind_of_list_gives_positions(case, tmp_path):
    case.branch = case.branch.drop(index=1)
    files = {
        "a.csv": "name,branch_out,gen_out,note\n7,2 6,2,storm\n",
        "a.con": "CONTINGENCY 7\nOPEN BRANCH FROM BUS 2 TO BUS 3\nOPEN BRANCH FROM BUS 4 TO BUS 5\n"
        "REMOVE UNIT 1 FROM BUS 2\nEND\nEND\n",
        "a.m": "function chgtab = a\nchgtab = [7 0 3 2 11 1 0; 7 0 3 6 11 1 0; 7 0 2 2 8 1 0];\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    records = [{"name": 7, "branch_out": [2, 6], "gen_out": 2}]
    for source in (records, pd.DataFrame(records), *(tmp_path / name for name in files)):
        assert read_outages(source, case) == ([Outage("7", (0, 4), (1,))], [])


def test_a_stock_table_is_known_by_name():
    outages, _ = read_outages("contab_ACTIVSg200", cycleopf.load("case_ACTIVSg200"))
    assert len(outages) == 245 and outages[0] == Outage("1", (0,))


def test_an_outage_that_changes_nothing_is_noted(case):
    case.branch.loc[1, "status"] = 0
    notes = read_outages([{"name": "old", "branch_out": 1}, {"gen_out": 1}], case)[1]
    assert notes == ["Outages that remove nothing that is in service (1): old."]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("lines", "no outages named 'lines'. Give \"branches\""),
        ([3, 4], "cannot be read"),
        (True, "cannot be read"),
        ([], "outages has no rows"),
        ([{"branch_out": 1, "pd_3": 5}], "'pd_3' is none of name, branch_out, gen_out and note"),
        ([{"branch_out": 1, "load_scale": 1.1}], "'load_scale' is none of name, branch_out"),
        ([{"line": 1}], "^outages: column 'line' is none of name, branch_out, gen_out and note"),
        ([{"branch_out": 9}], "Outage 1: branch_out: there is no branch 9"),
        ([{"name": "a", "gen_out": k} for k in (1, 2)], "2 outages are named 'a'"),
        ("missing.con", "missing.con"),
    ],
)
def test_a_bad_list_is_refused(case, source, message):
    with pytest.raises(CaseError, match=message):
        read_outages(source, case)
