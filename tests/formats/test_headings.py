"""A heading in another spelling or unit is read or refused, in every kind of table."""

import math
from itertools import product

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import cycleopf
from cycleopf import CaseError, load
from cycleopf.case.scenarios import read_scenarios
from cycleopf.files.units import conversion
from cycleopf.formats.headings import column_of
from cycleopf.formats.own_json import INDEX_KEYS
from cycleopf.schema import INPUTS
from networks import CASES

CASE = load(CASES / "saved" / "storage_v2.json")
CASE.bus = CASE.bus.drop(columns="pd_kw")
COLUMNS = [(table, name) for table in INPUTS for name in INPUTS[table]]


@pytest.fixture
def book(tmp_path):
    CASE.save(tmp_path / "case.xlsx")
    return pytest.importorskip("openpyxl").load_workbook(tmp_path / "case.xlsx")


def loaded(book, tmp_path):
    book.save(tmp_path / "edited.xlsx")
    return load(tmp_path / "edited.xlsx")


def rename(sheet, old, new, factor=1):
    [(heading, *cells)] = [column for column in sheet.columns if column[0].value == old]
    heading.value = new
    for cell in cells:
        cell.value = cell.value * factor if factor != 1 else cell.value


@pytest.mark.parametrize(
    ("unit", "ours", "factor"),
    [
        ("kW", "MW", 1e-3), ("GWh", "MWh", 1e3), ("kvar", "MVAr", 1e-3), ("V", "kV", 1e-3),
        ("rad", "degrees", 180 / math.pi), ("per unit", "p.u.", 1), ("MW/h", "MW/min", 1 / 60),
        ("€/kWh", "currency/MWh", 1e3), ("$/(kW^2 h)", "currency/h/MW²", 1e6),
        ("USD per MWh", "currency/MWh", 1), ("min", "h", 1 / 60),
    ],
)  # fmt: skip
def test_conversions(unit, ours, factor):
    assert conversion(unit, ours) == approx(factor)


@pytest.mark.parametrize(
    "form",
    ["{} ({})", "{}[{}]", "{}_{}", "{} in {}", "{} in [{}]", "{} (in {})", "{}\n({})", "{}, {}"],
)
def test_each_column_is_known_with_its_own_unit(form):
    for (table, name), spelt in product(COLUMNS, [str, str.upper, str.title]):
        unit = INPUTS[table][name].unit or "p.u."
        found, stated = column_of(spelt(form.format(name, unit)), INPUTS[table])
        assert found == name and conversion(stated, unit) == 1


def test_every_sheet_is_read_in_capitals_with_units_and_a_title(book, tmp_path):
    rename(book["bus"], "pd", "pd (kW)", 1000)
    rename(book["storage"], "energy", "Energy_kWh", 1000)
    rename(book["gencost"], "c1", "c1 [$/kWh]", 0.001)
    rename(book["constraint"], "upper", "upper (GW)", 0.001)
    rename(book["case"], "base_mva", "Base MVA (kVA)", 1000)
    rename(book["branch"], "rate_a", "RateA (MVA)")
    for sheet in book:
        for cell in sheet[1]:
            is_ours = cell.value not in ("name", "owner", "hours", "load_scale")
            cell.value = cell.value.upper() if is_ours else cell.value
    book["gen"].insert_rows(1)
    book["gen"]["A1"] = "Units in 2031"
    case = loaded(book, tmp_path)
    for name in INDEX_KEYS:
        if getattr(CASE, name) is not None:
            assert_frame_equal(getattr(case, name), getattr(CASE, name))
    assert case.notes == CASE.notes
    assert cycleopf.solve(case).objective == approx(30 * 10 + 8 * 40)


@pytest.mark.parametrize(
    ("sheet", "old", "new", "cause"),
    [
        ("bus", "pd", "Load", "sheet bus: the heading 'Load' in cell C1.* no column pd"),
        ("bus", "pd", "pd (p.u.)", r"sheet bus: heading 'pd \(p.u.\)' in cell C1.*give it in MW"),
        ("bus", "pd", "pd (peak)", "cell C1: the unit 'peak'"),
        ("bus", "qd", "qd_MW", "give it in MVAr"),
        ("bus", "qd", "PD", "'pd' in cell C1 and 'PD' in cell D1"),
        ("branch", "x", "x (ohm)", "give it in p.u."),
        ("branch", "rate_a", "limit", "no column rate_a"),
        ("gen", "gen", "unit", "cell A1.* no column gen"),
        ("gen", "pg", "output", "no column pg"),
        ("gencost", "c1", "price", "no column c1"),
        ("gencost", "c1", "c1 (ct/kWh)", "cannot be converted"),
        ("gencost", "points", "curve", "no column points"),
        ("storage", "charge_efficiency", "charge_efficiency (%)", "as a plain number"),
        ("constraint", "upper", "max", "no column upper"),
        ("case", "flow_limit", "ratings", "no column flow_limit"),
    ],
)
def test_a_heading_that_cannot_be_read_is_refused(book, tmp_path, sheet, old, new, cause):
    rename(book[sheet], old, new)
    with pytest.raises(CaseError, match=cause):
        loaded(book, tmp_path)


def test_what_is_missing_or_passed_over_is_noted(book, tmp_path):
    book["branch"].delete_cols(7)
    rename(book["bus"], "owner", "pd (kW)")
    assert loaded(book, tmp_path).notes[1:3] == (
        "The sheet branch has no rate_a, so the defaults are taken.",
        "The column pd (kW) of bus is not read; pd is.",
    )


def test_the_sheet_case_as_people_type_it(book, tmp_path):
    typed = {"base_mva": "50", "flow_limit": "Current", "format_version": "1.0"}
    for heading, cell in book["case"].columns:
        cell.value = typed.get(heading.value, cell.value)
    case = loaded(book, tmp_path)
    assert (case.base_mva, case.flow_limit) == (50, "current")


@pytest.mark.parametrize(
    ("table", "old", "new", "cause"),
    [
        ("bus", "pd", "pd (MW)", "its name is pd, and its unit MW"),
        ("bus", "pd", "load", "no column pd, and its column load is not read"),
        ("branch", "tap", "turns", "no column tap"),
        ("gencost", "c1", "C1 [$/MWh]", "its name is c1"),
        ("constraint", "upper", "upper_mw", "its name is upper"),
    ],
)
def test_a_renamed_column_of_a_case_is_refused(table, old, new, cause):
    case = CASE.copy()
    setattr(case, table, getattr(case, table).rename(columns={old: new}))
    with pytest.raises(CaseError, match=cause):
        cycleopf.solve(case)


def test_tables_built_by_hand_may_have_columns_of_their_own():
    bus = CASE.bus[["pd", "qd", "vmin", "vmax"]].assign(latitude=50.0)
    case = load(cycleopf.Case("own", 100, bus, CASE.gen, CASE.branch))
    assert "latitude is not read" in case.notes[0]
    with pytest.raises(CaseError, match="no column type, pd"):
        load(cycleopf.Case("own", 100, bus.rename(columns={"pd": "P"}), CASE.gen, CASE.branch))


def test_scenarios_in_other_units(tmp_path):
    row = {"Load scale (%)": 110, "pd_2（kW）": 500, "QD_2_kvar": 20, "c1_1 [$/kWh]": 0.03}
    row |= {"Pmax(2) in GW": 0.1, "cost_scale_2 %": "90%"}
    pd.DataFrame([row]).to_csv(tmp_path / "in.csv", index=False)
    for source in ([row], tmp_path / "in.csv"):
        [scenario] = read_scenarios(source, CASE)[1]
        assert [scenario.load_scale, *scenario.values] == approx([1.1, 0.5, 0.02, 30, 100, 0.9])
    for heading in ("pd_2 (p.u.)", "rate_a_1 (kA)", "load_scale (MW)", "pd_2 (%)"):
        with pytest.raises(CaseError, match="cannot be converted"):
            read_scenarios([{heading: 1}], CASE)


def test_a_cell_that_shows_per_cent_is_not_divided_again(book, tmp_path):
    sheet = book["periods"]
    sheet["C1"], sheet["C2"], sheet["C3"].number_format = "load_scale (%)", 90, "0%"
    case = loaded(book, tmp_path)
    sheet["A1"] = "name"
    book.save(tmp_path / "periods.xlsx")
    for source in (case.periods, tmp_path / "periods.xlsx"):
        rows = read_scenarios(source, CASE, periods=True)[1]
        assert [row.load_scale for row in rows] == approx([0.9, 1.2])
