"""Scenario tables, however they are saved, and the case that each row makes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import cycleopf
from cycleopf.case.changes import apply_scenario
from cycleopf.case.scenarios import read_scenarios
from cycleopf.files.spreadsheet import parse_number
from networks import CASES

CASE = cycleopf.load(CASES / "awkward" / "two_islands.m")
PLAIN = """\
name,load_scale,pd_12,qmin_2,branch_out,gen_out
007,1.125,,,,
Zürich,0.9,1250.5,-12,2 3,2
"""
SEMICOLONS = PLAIN.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "plain": PLAIN.encode(),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "Windows": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "semicolons and decimal commas": SEMICOLONS.encode(),
    "semicolons and decimal points": PLAIN.replace(",", ";").encode(),
    "a separator line": f"sep=;\n{SEMICOLONS}".encode(),
    "thousands": SEMICOLONS.replace("1250", "1.250").encode(),
    "quoted thousands": PLAIN.replace("1250.5", '"1,250.5"').encode(),
    "letter case": PLAIN.replace("name,load_scale,pd_12", "NAME, Load Scale ,Pd 12").encode(),
    "blank rows": PLAIN.replace("\n", "\n\n,,,,,\n").encode(),
    "a title": f"Winter study; draft, 2 of 3\nName\n\n{PLAIN}".encode(),
    "a margin": "".join(f",{line},\n" for line in PLAIN.splitlines()).encode(),
    "percent and minus signs": PLAIN.replace("1.125", "112.5%").replace("-", "−").encode(),
    "whole numbers as floats": PLAIN.replace("3,2\n", "3,2.0\n").encode(),
    "branches by their ends": PLAIN.replace("2 3", "47-12 + 310-47").encode(),
    "remarks": PLAIN.replace("gen_out", "gen_out,Note").replace("3,2\n", "3,2,cold\n").encode(),
}


def cases_of(source, case=CASE):
    targets, scenarios = read_scenarios(source, case)
    assert [scenario.error for scenario in scenarios if scenario.error] == []
    return {scenario.name: apply_scenario(case, targets, scenario) for scenario in scenarios}


def assert_as_in_plain(cases):
    assert list(cases) == ["007", "Zürich"]
    first, second = cases.values()
    assert first.bus.loc[12, ["pd", "qd"]].tolist() == [54 * 1.125, 17 * 1.125]
    assert first.gen.equals(CASE.gen) and first.branch.equals(CASE.branch)
    assert second.bus.loc[12, ["pd", "qd"]].tolist() == [1250.5, 17 * 0.9]  # not scaled again
    assert second.gen["qmin"].tolist() == [-40, -12, -40, -40, -40]
    assert second.gen["status"].tolist() == [1, 0, 1, 1, 0]
    assert second.branch["status"].tolist() == [1, 0, 0, 1, 0, 1, 1]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="scenarios.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_same_cases(saved, form):
    assert_as_in_plain(cases_of(saved(SAVED_AS[form])))


def test_dicts_and_dataframes_give_the_same_cases():
    records = [
        {"name": "007", "load_scale": 1.125},
        {"name": "Zürich", "load_scale": 0.9, "pd_12": 1250.5, "qmin_2": -12}
        | {"branch_out": [2, 3], "gen_out": 2},
    ]
    assert_as_in_plain(cases_of(iter(records)))
    assert_as_in_plain(cases_of(pd.DataFrame(records)))
    assert_as_in_plain(cases_of(pd.DataFrame(records).convert_dtypes().set_index("name")))
    assert CASE.bus.loc[12, "pd"] == 54


def test_rows_without_names_are_numbered_or_named_by_their_index(saved):
    cases = cases_of(saved("load_scale\n0,5\n2\n"))
    assert {name: case.bus.loc[12, "pd"] for name, case in cases.items()} == {"1": 27, "2": 108}
    hours = pd.DataFrame({"load_scale": 1.0}, index=pd.date_range("2030-01-01", periods=1))
    assert list(cases_of(hours)) == ["2030-01-01 00:00:00"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("name,lod_scale\na,1\n", "line 1: column 'lod_scale' is none of name, load_scale"),
        ("Title\nname,pd_13\na,1\n", "line 2: column 'pd_13': there is no bus 13"),
        ("name,pmax_0\na,1\n", r"no generator 0 \(the rows of gen go from 1 to 5\)"),
        ("name,pd_12,PD12\na,1,2\n", "'PD12' is given twice"),
        ("a,1.1\nb,1.2\n", "column 'a' is none of"),
        ('name,load_scale\na,1\n"b,1\nc,1\n', "line 3: check the quotation marks"),
        ("name,load_scale\n", "has no rows"),
        ("\n", "is empty"),
    ],
)
def test_a_fault_of_the_whole_file_is_named(saved, content, cause):
    with pytest.raises(cycleopf.CaseError, match=cause):
        read_scenarios(saved(content), CASE)


def test_what_is_no_table_is_refused(saved):
    with pytest.raises(cycleopf.CaseError, match="Save the sheet as CSV"):
        read_scenarios(saved(b"PK\3\4", "book.xls"), CASE)
    for source in ({"load_scale": 1.1}, [0.9, 1.1], 3):
        with pytest.raises(cycleopf.CaseError, match="a list of dicts"):
            read_scenarios(source, CASE)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("b,#DIV/0!,,", "load_scale: '#DIV/0!' is not a number"),
        ("b,nan,,", "'nan' is not a number"),
        ("b,-1,,", "0 or more"),
        ('b,,"1,250",', "'1,250' can be read in two ways; write 1250 or 1,2500"),
        ("b,1,05,,", "as if 1,5 stood for 1.5"),
        ("b,1,,,x", "'x' in column 5 has no heading"),
        ("b,,,8", "there is no branch 8"),
        ("b,,,2.5", "there is no branch 2.5"),
        ('b,,,"2,3"', "put spaces between several"),
        ("b,,,12-73", "no branch joins buses 12 and 73"),
    ],
)
def test_a_fault_in_a_row_stays_in_that_row(saved, row, cause):
    path = saved(f"name,load_scale,pd_12,branch_out\na,1.5,,\n{row}\nc,1,,\n")
    first, second, third = read_scenarios(path, CASE)[1]
    assert (first.error, third.error, second.name) == ("", "", "b")
    assert second.error.startswith("Line 3: ") and cause in second.error


def test_a_point_before_three_digits_is_not_guessed_beside_decimal_commas(saved):
    scenarios = read_scenarios(saved("name;pd_12\na;1.250\nb;2,5\nc;1,250\n"), CASE)[1]
    assert "two ways" in scenarios[0].error
    assert [scenario.values[0] for scenario in scenarios[1:]] == [2.5, 1.25]


def test_parallel_branches_must_be_told_apart_by_row():
    case = CASE.copy()
    case.branch.loc[8] = case.branch.loc[1]
    (scenario,) = read_scenarios([{"branch_out": "12-310"}], cycleopf.load(case))[1]
    assert "one of 1, 8" in scenario.error


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.floats(allow_nan=False), st.sampled_from(["", ",", " ", "'"]), st.booleans())
@example(3.803e-07, "", True)
def test_a_number_is_read_back_in_any_locale(number, grouping, decimal_comma):
    text = format(number, ",").replace(",", grouping)
    if decimal_comma:
        text = text.translate(str.maketrans(".,", ",."))
    assert parse_number(text, "," if decimal_comma else ".") == np.float64(number)


@pytest.mark.parametrize(
    ("last", "refused"),
    [
        ("Total,2.1,30", True),
        ("Grand total,,30.1", True),
        ("total blackout,0.5,0", False),
        ("high,1.3,30", False),
    ],
)
def test_a_row_of_totals_is_not_solved(tmp_path, last, refused):
    path = tmp_path / "hours.csv"
    path.write_text(f"name,load_scale,pd_12\nlow,1,10\nmid,1.1,20\n{last}\n")
    faults = [scenario.error for scenario in read_scenarios(path, CASE)[1]]
    assert ["totals" in fault for fault in faults] == [False, False, refused]


def test_a_stray_byte_garbles_no_other_name(tmp_path):
    path = tmp_path / "hours.csv"
    path.write_bytes("name\nŁódź\n".encode() + "Zürich €\n".encode("cp1252") + b"a\x81\n")
    assert list(cases_of(path)) == ["Łódź", "Zürich €", "a\ufffd"]


def test_windows_1252_that_is_partly_utf_8_by_chance(tmp_path):
    path = tmp_path / "hours.csv"
    path.write_bytes("name\n„Groß“ München\n".encode("cp1252"))
    assert list(cases_of(path)) == ["„Groß“ München"]


@pytest.mark.parametrize(
    ("cell", "factor"),
    [("+5%", 1.05), ("−5 %", 0.95), ("＋5％", 1.05), ("5%", 0.05), ("+1.1", 1.1)],
)
def test_a_signed_percentage_is_a_change(cell, factor):
    for heading in ("load_scale", "load_scale_area_1"):
        assert cases_of([{heading: cell}])["1"].bus.loc[12, "pd"] == pytest.approx(54 * factor)


@pytest.mark.parametrize(("cell", "cause"), [("+0.05", "1.05 or 0.05"), ("-120%", "0 or more")])
def test_a_doubtful_change_is_refused(cell, cause):
    assert cause in read_scenarios([{"load_scale": cell}], CASE)[1][0].error


def test_costs_ratings_and_an_areas_load_can_change():
    case = CASE.copy()
    case.bus["area"] = np.where(case.bus.index > 70, 2, 1)
    case.gencost.loc[2, ["c2", "c1", "c0"]] = 0.0
    case.gencost.at[2, "points"] = ((0, 0), (50, 900))
    row = {"load_scale": 2, "Load scale area 2": 1.5, "qd_72": 7, "RateA 47-12": 33, "rate_c_1": 9}
    row |= {"cost_scale_1": 3, "c0_1": 4, "cost_scale_2": "+100%", "c1_3": 8}
    changed = cases_of([row], cycleopf.load(case))["1"]
    assert changed.bus["pd"].equals(case.bus["pd"] * np.where(case.bus.index > 70, 3, 2))
    assert changed.bus.loc[72, "qd"] == 7
    assert (changed.branch.loc[2, "rate_a"], changed.branch.loc[1, "rate_c"]) == (33, 9)
    c2, c1 = case.gencost.loc[1, ["c2", "c1"]]
    assert changed.gencost.loc[1, ["c2", "c1", "c0"]].tolist() == [3 * c2, 3 * c1, 4]
    assert changed.gencost.loc[2, "points"] == ((0, 0), (50, 1800))
    assert changed.gencost.loc[3, "c1"] == 8


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"c12": 1}, "is none of"),
        ({"load_scale_area_9": 1}, "no bus is in area 9"),
        ({"rate_a_2": 1, "rate_a_12-47": 2}, "given twice"),
        ({"hours": 2}, "only for the periods"),
    ],
)
def test_a_heading_that_cannot_be_followed_is_refused(row, cause):
    with pytest.raises(cycleopf.CaseError, match=cause):
        read_scenarios([row], CASE)


def test_periods_have_hours_and_may_be_a_list_of_scales(saved):
    periods = read_scenarios(saved("name;Hours\na;0,25\nb;\nc;0\n"), CASE, periods=True)[1]
    assert [period.hours for period in periods[:2]] == [0.25, 1]
    assert "above 0" in periods[2].error
    periods = read_scenarios(np.array([0.5, np.nan]), CASE, periods=True)[1]
    assert periods[0].load_scale == 0.5 and periods[1].error.startswith("Period 1: ")


def test_an_outage_takes_its_terms_out_of_the_constraints():
    case = CASE.copy()
    terms = [{("pf", 2): 1, ("pg", 2): 1}, {("pf", 2): 1}, {("pg", 1): 1}]
    case.constraint = pd.DataFrame({"terms": terms, "lower": [0, 0, 10]}, index=list("abc"))
    case = cycleopf.load(case)
    line_out, unit_out = cases_of([{"branch_out": 2}, {"gen_out": 1}], case).values()
    assert cycleopf.load(line_out).constraint["terms"].to_dict() == {
        "a": {("pg", 2): 1},
        "c": {("pg", 1): 1},
    }
    with pytest.raises(cycleopf.CaseError, match="'c': gen row 1 is out of service"):
        cycleopf.load(unit_out)
