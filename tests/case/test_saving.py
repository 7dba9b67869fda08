"""`Case.save`, and what each format holds."""

import json
import warnings
from math import inf

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import cycleopf
from cycleopf import CaseError, load
from cycleopf.formats.own_json import INDEX_KEYS
from networks import CASES

openpyxl = pytest.importorskip("openpyxl")

AWKWARD = CASES / "awkward"
EXPECTED = json.loads((AWKWARD / "expected.json").read_text(encoding="utf-8"))
NAMES = ["=1+1", "007", "#N/A", "inf", "4-5"]


@pytest.fixture
def full():
    case = load(AWKWARD / "dc_link.m")
    case.bus["name"], case.flow_limit, case.notes = NAMES, "current", ("Taps are held.",)
    case.branch.loc[2, ["tap_min", "tap_max"]] = 0.9, 1.1
    case.add_gen(2, pmax=inf, points=[(0, 0), (10, 500.5)])
    case.add_storage(2, energy_rating=4, charge_rating=1, discharge_rating=2)
    case.add_constraint("007", {("pg", 1): 0.5, ("ps", 1): -1}, upper=90, total=True)
    case.add_constraint("tie", {("pf", 2): 1}, lower=-5)
    periods = {"hours": [1.0, 0.5], "pmax_1": [inf, None], "branch_out": ["1 2", "3"]}
    case.periods = pd.DataFrame(periods, index=pd.Index(["night", "day"], name="when"))
    return load(case)


@pytest.mark.parametrize("file", ["a.m", "a.mat", "a.json", "a.xlsx", "powermodels.json"])
@pytest.mark.parametrize("name", ["dc_link.m", "mixed_costs.m", "inf_and_negative.m"])
def test_a_saved_case_has_matpowers_optimum(tmp_path, name, file):
    with warnings.catch_warnings(action="error"):
        load(AWKWARD / name).save(tmp_path / file, None if file[0] == "a" else "powermodels")
    again = cycleopf.solve(tmp_path / file, bound=None)
    assert again.objective == approx(EXPECTED[name]["ac_cost"], rel=1e-5)


@pytest.mark.parametrize("file", ["case.json", "case.xlsx"])
def test_our_formats_hold_everything(tmp_path, full, file):
    full.save(tmp_path / file)
    again = load(tmp_path / file)
    assert (again.name, again.flow_limit, again.notes) == (full.name, "current", full.notes)
    for name in INDEX_KEYS:
        if getattr(full, name) is None:
            assert getattr(again, name) is None
        else:
            assert_frame_equal(getattr(again, name), getattr(full, name), rtol=1e-15, atol=0)
    with pytest.raises(CaseError, match="it is the input file"):
        again.save(tmp_path / file)


def test_a_release_that_would_drop_a_constraint_refuses_the_file(tmp_path, full):
    for case, version in ((full, 2), (load(AWKWARD / "dc_link.m"), 1)):
        case.save(tmp_path / "case.json")
        assert json.loads((tmp_path / "case.json").read_bytes())["format_version"] == version


@pytest.mark.parametrize("file", ["case.m", "case.mat"])
def test_what_matpower_would_not_see_is_said(tmp_path, full, file):
    with pytest.warns(UserWarning, match="periods are not saved") as caught:
        full.save(tmp_path / file)
    for part in ("storage", "constraints", "ranges", "opf.flow_lim"):
        assert part in str(caught[0].message)
    assert caught[0].filename == __file__


def edited(path, change):
    book = openpyxl.load_workbook(path)
    change(book)
    book.save(path)
    return path


def test_a_workbook_can_be_edited(tmp_path, full):
    def change(book):
        assert [cell.data_type for cell in book["bus"]["N"]] == ["s"] * 6
        book["bus"]["C2"] = 12.5
        book["branch"].append([9, 1, 2, 0, "0,25"])
        book.create_sheet("Reserves").append(["zone", 1])

    full.save(tmp_path / "case.xlsx")
    again = load(edited(tmp_path / "case.xlsx", change))
    assert again.bus["pd"].iloc[0] == 12.5
    assert again.branch.loc[9, ["x", "tap", "status"]].tolist() == [0.25, 1, 1]
    assert again.notes[-1] == "These sheets are not read: reserves."


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda book: book["gen"].delete_rows(2), "gencost has a row 1 and gen has none"),
        (lambda book: book.remove(book["branch"]), "has no sheet branch"),
        (lambda book: book.remove(book["terms"]), "a column terms"),
        (lambda book: book["bus"].cell(2, 3, "1,250"), "pd is '1,250', not a number"),
        (lambda book: book["bus"].cell(2, 3, "=A1"), "C2 has never been calculated"),
        (lambda book: book["bus"].cell(3, 1, ""), "every row needs its label"),
        (lambda book: book["bus"].cell(3, 30, 5), "row 3: 5 has no heading"),
        (lambda book: book["gen"].cell(2, 10, ""), "pmax is missing"),
        (lambda book: book["terms"].cell(2, 1, "other"), "'other', which has no row"),
    ],
)
def test_a_spoilt_workbook_is_refused(tmp_path, full, change, message):
    full.save(tmp_path / "case.xlsx")
    with pytest.raises(CaseError, match=message):
        load(edited(tmp_path / "case.xlsx", change))


def test_a_faulty_case_or_name_writes_nothing(tmp_path, full):
    with pytest.raises(CaseError, match=r"end the name in \.m, \.mat, \.json or \.xlsx"):
        full.save(tmp_path / "case.csv")
    full.gen.loc[1, "bus"] = 99
    with pytest.raises(CaseError, match="there is no bus 99"):
        full.save(tmp_path / "case.json")
    assert list(tmp_path.iterdir()) == []
