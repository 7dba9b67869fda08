"""Scenario tables in Excel workbooks."""

import datetime
import sys
import zipfile

import pytest

import cycleopf
from cycleopf.case.scenarios import read_scenarios
from networks import CASES

openpyxl = pytest.importorskip("openpyxl")

CASE = cycleopf.load(CASES / "awkward" / "two_islands.m")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.xlsx"


def save(path, styles=None, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cell, style in (styles or {}).items():
        sheet[cell].number_format = style
    book.save(path)
    return path


def rewrite(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))


def test_cells_mean_what_they_show(path):
    rows = [
        ["Winter study"],
        [],
        [None, "Name", "Load scale", "pd_12", "branch_out"],
        [None, "007", 1.125, 1.25, 2],
        [None, 8, 0.05, "12,5", "2 3"],
        [None, "typed", 0, None, datetime.datetime(2030, 4, 5)],
        [None, "broken", "#DIV/0!"],
    ]
    save(path, {"B5": "000", "C5": "+0%;-0%"}, cover=[["By the planners"]], hours=rows)
    first, second, date, error = read_scenarios(path, CASE)[1]
    assert (first.name, first.load_scale, *first.values, *first.branch_out) == (
        "007",
        1.125,
        1.25,
        1,
    )
    assert (second.name, second.load_scale, *second.values) == ("008", 1.05, 12.5)
    assert second.branch_out == (1, 2)
    assert date.error.startswith("Row 6: ") and "is a date" in date.error
    assert "'#DIV/0!' is not a number" in error.error


def test_one_of_several_sheets_is_never_guessed(path):
    winter, summer = [["load_scale"], [1.2]], [["load_scale"], [0.7]]
    with pytest.raises(cycleopf.CaseError, match="winter, summer could each be meant"):
        read_scenarios(save(path, winter=winter, summer=summer), CASE)
    [scenario] = read_scenarios(save(path, winter=winter, Scenarios=summer), CASE)[1]
    assert scenario.load_scale == 0.7


def test_a_formula_counts_only_once_it_has_been_calculated(path):
    save(path, hours=[["load_scale"], ["=1+0.5"]])
    with pytest.raises(cycleopf.CaseError, match="A2 has never been calculated"):
        read_scenarios(path, CASE)
    with zipfile.ZipFile(path) as archive:
        empty = b"<v />" if b"<v />" in archive.read("xl/worksheets/sheet2.xml") else b"<v></v>"
    rewrite(path, empty, b"<v>0</v>")  # as XlsxWriter leaves it
    with pytest.raises(cycleopf.CaseError, match="A2 has never been calculated"):
        read_scenarios(path, CASE)
    rewrite(path, b"<v>0</v>", b"<v>1.5</v>")
    assert read_scenarios(path, CASE)[1][0].load_scale == 1.5


def test_a_damaged_workbook_and_a_missing_extra_are_named(path, monkeypatch):
    whole = save(path, hours=[["load_scale"], [1]]).read_bytes()
    rewrite(path, b"</sheetData>", b"</sheet")
    for content in (path.read_bytes(), whole[:-40], b"name,load_scale\n"):
        path.write_bytes(content)
        with pytest.raises(cycleopf.CaseError, match=r"not an \.xlsx workbook, or is damaged"):
            read_scenarios(path, CASE)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(cycleopf.CaseError, match=r'pip install "cycleopf\[excel\]"'):
        read_scenarios(path, CASE)
