"""How long the periods of a schedule last, and the periods that a saved schedule keeps."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import cycleopf
from cycleopf import CaseError, load, schedule
from cycleopf.case.periods import read_periods
from cycleopf.cli import main
from networks import CASES

GRID, QUARTERS = CASES / "field" / "quarter_hours.m", CASES / "field" / "quarter_hours.csv"
CASE = load(GRID)
SCALES = [1.0, 1.3, 1.4, 1.3]
TIMES = pd.date_range("2031-03-01 23:30", periods=4, freq="15min")
# 50 MWh at 10, and of the 12.5 MWh above that the storage gives 12 and the rest costs 40.
QUARTERS_COST = 520


def hours_of(periods):
    return [row.hours for row in read_periods(CASE.copy(), periods, None).rows]


def named(text):
    return [{"name": name} for name in text.split("|")]


def test_quarter_hours_cost_what_is_found_by_hand():
    day = schedule(GRID, QUARTERS)
    assert day.objective == approx(QUARTERS_COST, abs=1e-3)
    assert day.periods["hours"].tolist() == [0.25] * 4
    assert "the last as long as the one before it" in day.notes[-1]


@pytest.mark.parametrize(
    "periods",
    [
        pd.DataFrame({"load_scale": SCALES}, TIMES),
        pd.DataFrame({"load_scale": SCALES, "name": list("abcd")}, TIMES),
        pd.DataFrame({"load_scale": SCALES, "Time stamp": TIMES.to_numpy()}),
        pd.DataFrame({"load_scale": SCALES}, TIMES.to_period()),
        pd.DataFrame({"load_scale": SCALES}, TIMES - TIMES[0]),
        pd.DataFrame({"load_scale": SCALES}, [TIMES.date, TIMES.time]),
        pd.DataFrame({"load_scale": SCALES, "Date": TIMES.normalize(), "Time": TIMES.time}),
        pd.DataFrame({"load_scale": SCALES, "hours": [0.25, None, None, None]}, TIMES),
        pd.Series(SCALES, TIMES),
        [{"duration (min)": 15}] * 4,
        [{"Minutes": 15}] * 4,
        [{"duration": "0:15"}, {"duration": pd.Timedelta("15min")}] * 2,
    ],
)
def test_every_way_to_give_quarter_hours(periods):
    assert hours_of(periods) == approx([0.25] * 4)


def test_stamps_from_pandas_and_from_a_workbook(tmp_path):
    table = pd.DataFrame({"load_scale": SCALES}, TIMES)
    table.to_csv(tmp_path / "day.csv")
    assert hours_of(tmp_path / "day.csv") == [0.25] * 4
    openpyxl = pytest.importorskip("openpyxl")
    for cells in (TIMES.to_pydatetime() - dt.timedelta(milliseconds=3), TIMES.time):
        book = openpyxl.Workbook()
        for row in [("name", "load_scale"), *zip(cells, SCALES, strict=True)]:
            book.active.append(row)
        book.save(tmp_path / "day.xlsx")
        assert hours_of(tmp_path / "day.xlsx") == [0.25] * 4


@pytest.mark.parametrize(
    ("names", "hours"),
    [
        ("23:00|23:30|00:00|02:00", [0.5, 0.5, 2, 2]),
        ("23:30|24:00|0:30", [0.5] * 3),
        ("11 PM|12 AM|2:00 a.m.", [1, 2, 2]),
        ("Mon 23:00|Mon 23:30|Tue 00:00|Tue 00:30", [0.5] * 4),
        ("2031-03-01|2031-03-02", [24, 24]),
        ("2031-01|2031-02", [744, 672]),
        ("2031-03-01 18:00|2031-03-02|2031-03-02 06:00", [6] * 3),
        ("01.03.2031 23:30|02.03.2031 00:00", [0.5] * 2),
        ("3/1/2031 11:30 PM|3/2/2031 12:00 AM", [0.5] * 2),
        ("1/3/31 23:30|2/3/31 0:00", [0.5] * 2),
        ("01-Mar-2031 23:30:00|Sun, Mar 2, 2031 00:00", [0.5] * 2),
        ("47908.9791666667|47908,9895833333|47909", [0.25] * 3),  # a spreadsheet's numbers
        ("47908|47909", [1] * 2),
        ("23h45|0h00", [0.25] * 2),
        ("2031-03-01 17|2031-03-01T19|1.3.2031 19.30|2031-03-01 2000", [2, 0.5, 0.5, 0.5]),
        ("20310301T2330|20310302T0000", [0.5] * 2),
        ("23:00-23:45|23:45 – 00:00", [0.75, 0.25]),
        ("2031-03-01 00:00-01:00|2031-03-01 01:00-01:30", [1, 0.5]),
        ("01.03.2031 23:45 - 02.03.2031 00:00|02.03.2031 00:00 - 02.03.2031 01:00", [0.25, 1]),
        # Clock changes: in Europe on 30 March and 26 October 2031, in America on 9 March.
        ("2031-03-30T01:00+01:00|2031-03-30T03:00+02:00|2031-03-30T02:00Z", [1] * 3),
        ("2031-03-09 01:00-05:00|2031-03-09 03:00-04:00", [1] * 2),
        ("2031-10-26 02:30 CEST|2031-10-26 02:00 CET", [0.5] * 2),
        ("2031-03-30 01:00|2031-03-30 03:00|2031-03-30 04:00", [1] * 3),
        ("2031-03-09 01:30|2031-03-09 01:45|2031-03-09 03:00", [0.25] * 3),
        ("2031-10-26 02:00|2031-10-26 02:30|2031-10-26 02:00|2031-10-26 02:30", [0.5] * 4),
        ("2031-10-26 01:00|2031-10-26 02:00|2031-10-26 02:00|2031-10-26 03:00", [1] * 4),
        ("2031-03-30 01:00|2031-03-30 02:00|2031-03-30 03:00", [1] * 3),
        ("2031-06-01 01:00|2031-06-01 03:00|2031-06-01 04:00", [2, 1, 1]),
        ("night|4-5|2031|1.2.3|peak 18:00", [1] * 5),
    ],
)
def test_written_stamps(names, hours):
    assert hours_of(named(names)) == hours


def test_a_day_of_a_clock_change_has_23_hours():
    days = pd.date_range("2031-03-29", periods=2, freq="D", tz="Europe/Berlin")
    assert hours_of(pd.Series(1.0, days)) == [24, 23]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.sampled_from(["2031-03-30", "2031-10-26", "2031-12-31 22:00"]),
    st.lists(st.integers(1, 200), min_size=1, max_size=6),
    st.sampled_from([str, pd.Timestamp.isoformat, pd.Timestamp.to_pydatetime]),
)
def test_lengths_are_the_time_that_passes(start, minutes, spelt):
    passed = pd.to_timedelta(np.cumsum([0, *minutes]), unit="min")
    stamps = pd.Timestamp(start, tz="Europe/Berlin") + passed
    hours = hours_of([{"time": spelt(stamp)} for stamp in stamps])
    assert hours == approx(np.array([*minutes, minutes[-1]]) / 60)


@pytest.mark.parametrize(
    ("periods", "cause"),
    [
        (named("08:00|09:00|07:00"), "Period 2: '07:00' is not later"),
        (named("2031-06-01 02:00|2031-06-01 02:00"), "Period 1: .* is not later"),
        (named("2031-03-01 17:00|2031-03-01 17:15|2031-13-01 17:30"), "Period 2: .* not a date"),
        (named("1/2/2031|1/3/2031"), "with the day or with the month"),
        (named("2031-03-01 17:00Z|2031-03-01 18:00"), "both have a time zone"),
        (named("winter 18:00|summer 06:00"), "its date cannot be read"),
        ([{"time": 1}, {"time": 2}], "'1' is not a date or a time"),
        ([{"duration": 15}], "has no unit"),
        ([{"hours (MW)": 1}], "cannot be converted"),
        ([{"hours": 1, "minutes": 60}], "given twice"),
    ],
)
def test_doubtful_times_are_refused(periods, cause):
    with pytest.raises(CaseError, match=cause):
        hours_of(periods)


@pytest.mark.parametrize(
    "hours", [range(1, 13), range(24), [7, 8, 9], [22, 23, 24, 1, 2], [0.25, 0.5, 0.75, 1]]
)
def test_hours_that_count_are_ambiguous(hours):
    for heading in ("hours", "Hours (h)"):
        with pytest.raises(CaseError, match=r"hours is ambiguous.*duration \(h\)"):
            schedule(GRID, pd.DataFrame({heading: hours}))


def test_lengths_that_are_given_count():
    assert hours_of([{"duration (h)": k} for k in (1, 2, 3)]) == [1, 2, 3]
    assert hours_of([{"hours": k} for k in (1, 1, 2, 4, 1)]) == [1, 1, 2, 4, 1]
    read = read_periods(CASE.copy(), pd.DataFrame({"hours": 6}, TIMES), None)
    assert [row.hours for row in read.rows] == [6] * 4 and "lengths given" in read.notes[0]


def test_lengths_survive_powermodels_data():
    case = CASE.copy()
    for periods, hours in (
        (pd.DataFrame({"load_scale": SCALES}, TIMES), [0.25] * 4),
        (pd.DataFrame({"duration (h)": [1, 2, 3]}), [1, 2, 3]),
    ):
        case.periods = periods
        assert [
            row.hours for row in read_periods(load(case.to_powermodels()), None, None).rows
        ] == hours


@pytest.mark.parametrize("file", ["day.json", "day.xlsx"])
def test_a_saved_schedule_runs_again(tmp_path, file):
    if file.endswith("xlsx"):
        pytest.importorskip("openpyxl")
    case = CASE.copy()
    case.storage, case.periods = case.storage[:0], pd.DataFrame({"load_scale": [9.0]})
    periods = [
        {"name": "007", "duration (h)": 1, "load_scale": "20%", "gen_out": [2]},
        {"duration (h)": 2, "pd_2 (kW)": 40_000, "rate_a_1-2": np.inf},
        {"duration (h)": 3, "cost_scale_1": 2, "pmax_1": 45},
    ]
    schedule(case, periods, ramp=0.1).save(tmp_path / file)
    assert case.periods.shape == (1, 1) and case.ramp is None
    # The cheap unit may gain 5 MW an hour: it gives 10, 20 and 35 MW of the 10, 40 and 50.
    again = schedule(tmp_path / file)
    assert again.objective == approx(100 + 2 * (200 + 800) + 3 * (700 + 600), abs=1e-2)
    assert again.periods["name"].tolist() == ["007", "", ""] and "ramp is 0.1" in again.notes[-1]
    unlimited = schedule(tmp_path / file, ramp=10)
    assert unlimited.objective == approx(100 + 2 * 400 + 3 * (900 + 200), abs=1e-2)


def test_the_command_runs_a_saved_schedule_again(tmp_path, capsys):
    out = str(tmp_path / "day.json")
    assert main(["schedule", str(GRID), "--periods", str(QUARTERS), "-o", out]) == 0
    capsys.readouterr()
    assert main(["schedule", out, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == approx(QUARTERS_COST, abs=1e-3)
    assert cycleopf.solve(out).objective == approx(380, abs=1e-3)  # 38 MW at 10, for one hour
