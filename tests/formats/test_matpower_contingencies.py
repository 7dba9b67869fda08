"""MATPOWER's tables of changes as lists of outages."""

import pytest
from scipy.io import savemat

from cycleopf.case import load
from cycleopf.errors import CaseError
from cycleopf.formats.matpower.contingencies import read_contab
from networks import CASES


@pytest.fixture
def case():
    return load(CASES / "field" / "loop.m")


@pytest.fixture
def read(tmp_path, case):
    def read(rows):
        (tmp_path / "list.m").write_text(f"function t = list\ndefine_constants;\nt = [{rows}];")
        return read_contab(tmp_path / "list.m", case)

    return read


def test_rows_of_one_label_are_one_outage(read, case, tmp_path):
    outages = read("""
        7 0.01 CT_TBRCH 4 BR_STATUS CT_REP 0
        2 0 CT_TGEN 1 GEN_STATUS CT_REP -1
        7 0.01 CT_TGEN 2 GEN_STATUS CT_REL 0
        7 0.01 CT_TBRCH 1 BR_STATUS CT_REP 0
        7 0.01 CT_TBRCH 1 BR_STATUS CT_REP 0
    """)
    assert outages == [
        {"name": "7", "branch_out": [4, 1], "gen_out": [2]},
        {"name": "2", "branch_out": [], "gen_out": [1]},
    ]
    savemat(tmp_path / "list.mat", {"chgtab": [[2, 0, 2, 1, 8, 1, 0]]})
    assert read_contab(tmp_path / "list.mat", case) == outages[1:]


def test_rows_keep_their_numbers_and_other_labels_go_by_place(read, case):
    row = "1 0 CT_TBRCH 3 BR_STATUS CT_REP 0"
    case.branch = case.branch.drop(1)
    assert read(row)[0]["branch_out"] == [3]
    case.branch.index = ["a", "b", "c"]
    assert read(row)[0]["branch_out"] == ["c"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("CT_TBRCH 1 RATE_A CT_REL 0.5", "changes rate_a of branch row 1"),
        ("CT_TGEN 2 PMAX CT_REP 0", "changes pmax of gen row 2"),
        ("CT_TBRCH 1 BR_STATUS CT_REP 1", "other than by setting it to 0"),
        ("CT_TBRCH 1 BR_STATUS CT_ADD 0", "other than by setting it to 0"),
        ("CT_TGEN 0 GEN_STATUS CT_REP 0", "every row of gen"),
        ("CT_TBRCH 5 BR_STATUS CT_REP 0", "branch row 5, which the case does not have"),
        ("CT_TAREALOAD 1 CT_LOAD_ALL_P CT_REP 9", "CT_TAREALOAD"),
        ("CT_TBUS 2 BUS_TYPE CT_REP NONE", "CT_TBUS"),
    ],
)
def test_other_changes_are_refused_with_their_row(read, change, message):
    with pytest.raises(CaseError, match=rf"list.m: row 2 \(label 8\) .*{message}"):
        read(f"1 0 CT_TGEN 1 GEN_STATUS CT_REP 0; 8 0 {change}")


def test_files_that_are_no_table_of_changes(read, case):
    with pytest.raises(CaseError, match="3 columns, not these 7"):
        read("1 2 3")
    for source, message in (("contab_none", "no file"), (case.path, "no table of changes")):
        with pytest.raises(CaseError, match=message):
            read_contab(source, case)


def test_a_stock_table():
    outages = read_contab("contab_ACTIVSg500", load("case_ACTIVSg500"))
    assert [sum(len(row[key]) for row in outages) for key in ("branch_out", "gen_out")] == [591, 90]
    assert outages[-1] == {"name": "681", "branch_out": [], "gen_out": [90]}
