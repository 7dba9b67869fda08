"""MATPOWER's tables of changes as lists of outages."""

import pytest
from scipy.io import savemat

from cycleopf import power_flow
from cycleopf.case import load
from cycleopf.errors import CaseError
from cycleopf.formats.matpower.contingencies import read_contab
from networks import CASES, make_case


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
        ("CT_TAREAGEN 1 PMAX CT_REP 9", "CT_TAREAGEN"),
        ("CT_TBUS 2 BUS_TYPE CT_REP NONE", "column 2 of bus"),
        ("CT_TLOAD 2 CT_LOAD_DIS_P CT_REL 2", "column 6 of loads"),
        ("CT_TLOAD 9 CT_LOAD_ALL_P CT_REL 2", "bus row 9, which the case does not have"),
        ("CT_TAREALOAD 9 CT_LOAD_ALL_P CT_REL 2", "area 9, which has no bus"),
        ("CT_TBUS 2 PD 4 2", "needs CT_REP, CT_REL or CT_ADD"),
    ],
)
def test_other_changes_are_refused_with_their_row(read, change, message):
    with pytest.raises(CaseError, match=rf"list.m: row 2 \(label 8\) .*{message}"):
        read(f"1 0 CT_TGEN 1 GEN_STATUS CT_REP 0; 8 0 {change}")


@pytest.mark.parametrize(
    ("change", "pd", "qd"),
    [  # by hand, from the rules of MATPOWER's apply_changes and scale_load
        ("CT_TBUS 2 PD CT_ADD 5", [10, 25, 30], [1, 4, 9]),
        ("CT_TBUS 0 QD CT_REP 2", [10, 20, 30], [2, 2, 2]),
        ("CT_TAREABUS 2 PD CT_ADD 5", [10, 25, 35], [1, 4, 9]),
        ("CT_TLOAD 3 CT_LOAD_ALL_PQ CT_REP 10", [10, 20, 10], [1, 4, 3]),
        ("CT_TLOAD 0 CT_LOAD_FIX_P CT_REL 2", [20, 40, 60], [1, 4, 9]),
        ("CT_TAREALOAD 2 -CT_LOAD_ALL_PQ CT_ADD 25", [10, 30, 45], [1, 6, 13.5]),
    ],
)
def test_changes_of_load(tmp_path, change, pd, qd):
    case = make_case([(10, 1), (20, 4), (30, 9)], [(1, 200, 1)], [(1, 2, 0, 0.1), (2, 3, 0, 0.1)])
    case.bus["area"] = [1, 2, 2]
    (tmp_path / "a.m").write_text(f"function t = a\ndefine_constants;\nt = [1 0 {change}];")
    after = power_flow(case, outages=tmp_path / "a.m").after("1")
    assert after.case.bus[["pd", "qd"]].to_numpy().T.tolist() == [pd, qd]
    assert after.gen["pg"].sum() == pytest.approx(sum(pd))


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
