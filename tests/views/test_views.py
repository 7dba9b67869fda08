"""What the report, the saved tables and the workbook say."""

import pandas as pd
import pytest
from pytest import approx

import cycleopf
from cycleopf.views.text.solution import format_result
from cycleopf.views.text.tables import format_tables
from networks import CASES

openpyxl = pytest.importorskip("openpyxl")

NOTE = "Taps are held: T1."
NAMES = ["=SUM(A1:A9)", "007", "東京", "two\nlines", "\x1b[31mred"]


@pytest.fixture(scope="module")
def result():
    case = cycleopf.load("case5")
    case.bus["name"], case.notes = NAMES, (NOTE,)
    return cycleopf.solve(case)


def test_every_view_has_the_notes(result, tmp_path):
    for file in ("out.m", "out.json", "out.csv", "out.xlsx"):
        result.save(tmp_path / file)
    assert f"Note: {NOTE}" in format_result(result) and NOTE in result._repr_html_()
    assert (
        result.to_dict()["notes"] == pd.read_csv(tmp_path / "out.csv")["notes"].tolist() == [NOTE]
    )
    assert pd.read_excel(tmp_path / "out.xlsx", "notes")["note"].tolist() == [NOTE]
    assert (tmp_path / "out.m").read_text(encoding="utf-8").count(NOTE) == 1
    for file in ("out.json", "out.xlsx"):
        assert cycleopf.solve(tmp_path / file, bound=None).notes == [NOTE]


def test_a_workbook_has_the_tables_and_loads_again(result, tmp_path):
    result.save(tmp_path / "out.xlsx")
    sheets = pd.read_excel(tmp_path / "out.xlsx", None, dtype={"name": str})
    assert {"summary", "bus", "gen", "branch", "dcline", "history", "case_bus"} <= set(sheets)
    assert sheets["summary"].at[0, "objective"] == approx(17551.892)  # MATPOWER's
    assert sheets["bus"]["lmp"].tolist() == approx(result.bus["lmp"].tolist(), rel=1e-14)
    assert sheets["bus"]["name"].tolist() == [*NAMES[:4], " [31mred"]
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    assert cycleopf.solve(tmp_path / "out.xlsx").objective == approx(17551.892)


def test_a_workbook_without_a_solution_has_the_diagnosis(tmp_path):
    result = cycleopf.solve(CASES / "awkward" / "stranded_load.m")
    result.save(tmp_path / "out.xlsx")
    assert pd.read_excel(tmp_path / "out.xlsx", "diagnosis").at[0, "limit"] == "supply"
    assert format_tables(result).startswith("Diagnosis\n")


def test_names_keep_the_printed_columns_straight(result):
    lines = format_tables(result).split("\n\n")[1].splitlines()[3:]
    assert all(line.isprintable() for line in lines) and "007" in lines[1]
    assert [len(line) - len(lines[0]) for line in lines] == [0, 0, -2, 0, 0]  # 東京 is 4 wide


def test_the_report_hints_at_a_wide_gap_and_passes_over_fixed_units():
    case = cycleopf.load("case5")
    case.gen.loc[1, "pmin"], case.bus.loc[3, "vmin"] = 40, 1.1
    report = format_result(cycleopf.solve(case))
    assert "pmax of generator 2\n" in report and "of bus 3" not in report and "--gap" in report
    assert "--gap" not in format_result(cycleopf.solve("case9"))


def test_further_tables_and_columns_show_only_where_they_say_something(result, tmp_path):
    case = cycleopf.load("case5")
    case.add_storage(2, energy=20, energy_rating=20, charge_rating=5, discharge_rating=5)
    case.add_constraint("tie", {("pt", 3): 1, ("pt", 6): 1}, upper=400)
    case.branch.loc[6, ["shift_min", "shift_max"]] = -0.5, 0.5
    rich = cycleopf.solve(case, controls=["shift"], shed=100, bound=None)
    for word in ("Storage", "Constraint", "mu_upper", "shift", "shed"):
        assert word in format_tables(rich) and word not in format_tables(result)
    assert " tap" not in format_tables(rich) and ".storage" in rich._repr_html_()
    assert rich.to_dict()["constraint"][0]["constraint"] == "tie"

    rich.save(tmp_path)
    assert pd.read_csv(tmp_path / "storage.csv").at[0, "ps"] == approx(-5, abs=1e-3)
    (tmp_path / "constraint.csv").write_text("mine")
    result.save(tmp_path)
    assert pd.read_csv(tmp_path / "storage.csv").empty
    assert (tmp_path / "constraint.csv").read_text() == "mine"
