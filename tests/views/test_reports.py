"""A report begins with what was asked for, fits a screen, and names flags in its remedies."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

import cycleopf
from cycleopf.batch.job import Summary
from cycleopf.cli import main
from cycleopf.views.headline import power
from cycleopf.views.text.batch import BatchFigures
from cycleopf.views.text.capacities import format_capacities
from cycleopf.views.text.flags import as_flags
from cycleopf.views.text.layout import format_message
from cycleopf.views.text.solution import format_result
from networks import CASES, make_case

SCREEN = 50  # lines
VILLAGE = CASES.parents[1] / "examples" / "village.dss"


def lines_of(report):
    return [" ".join(line.split()) for line in report.splitlines()]


def figures_of(result):
    return lines_of(format_result(result).split("\n\n")[1])


def two_units():
    """Up to 100 MW at 10 $/MWh and 50 MW at 30 $/MWh, for a load of 100 MW."""
    return make_case([(0, 0), (100, 0)], [(1, 100, 10), (1, 50, 30)], [(1, 2, 0, 0.01)])


@cache
def month():
    scales = np.random.default_rng(0).uniform(0.5, 1.4, 720)
    scales[[300, 600]] = 1.6, 0.2
    return cycleopf.schedule(two_units(), scales, method="dc", shed=500, bound=None)


def test_the_controls_that_moved_come_first():
    case = cycleopf.load("case14")
    result = cycleopf.solve(case, controls={"tap": (0.9, 1.1), "shunt": (0, 30)}, bound=None)
    figures = figures_of(result)
    assert figures[0].startswith("Taps moved branch ")
    for row, ends, given in ((8, "4-7", 0.978), (9, "4-9", 0.969), (10, "5-6", 0.932)):
        text = f"branch {row} ({ends}) from {given:.4f} to {result.branch['tap'][row]:.4f}"
        assert any(line.endswith(text) for line in figures[:3]) and text in result._repr_html_()
    assert figures[3] == f"Shunts moved bus 9 from 19.000 to {result.bus['bs'][9]:.3f} MVAr"
    assert figures_of(cycleopf.solve("case9", controls=["tap"]))[0] == "Taps moved none"


def test_a_schedule_gives_the_range_that_a_control_moved_in():
    day = cycleopf.schedule("case14", [0.6, 1], controls={"tap": (0.9, 1.1)}, bound=None)
    low, high = sorted(day.branch["tap"].xs(8, level=1))
    assert f"branch 8 (4-7) from 0.9780 to between {low:.4f} and {high:.4f}" in format_result(day)


def test_a_month_fits_a_screen_with_its_extremes():
    lines = lines_of(format_result(month()))
    assert len(lines) <= SCREEN
    assert "The extremes of 720 periods (--tables prints them all)" in lines
    # 100 MW at 10, 50 MW at 30 and 10 MW shed at 500; and 20 MW at 10.
    assert "most shed 300 7500.00 160.00 10.00 500.00" in lines
    assert "least load 600 200.00 20.00 0.00 10.00" in lines
    shed = "Load shed 10.00 MWh in 1 period; the most is 10.00 MW at bus 2 in period 300"
    assert figures_of(month())[0] == shed


def test_all_tables_give_every_period():
    parts = format_result(month(), all_tables=True).split("\n\n")
    (periods,) = (part for part in parts if part.startswith("Periods"))
    assert [line.split()[0] for line in lines_of(periods)[3:]] == list(map(str, range(720)))


def test_a_day_has_every_period_and_no_empty_column():
    lines = lines_of(format_result(cycleopf.schedule(two_units(), [1] * 24, method="dc")))
    assert "period cost load lmp_max" in lines and lines[-1].startswith("23 1000.00 100.00")


def test_a_long_commitment_counts_periods_and_starts():
    case = two_units()
    case.gen.loc[2, "pmin"] = 10
    result = cycleopf.schedule(case, [0.8, 0.8, 0.8, 1.2] * 20, method="dc", commit=True)
    lines = lines_of(format_result(result))
    assert "generator 2 on in 20 of 80 periods, with 20 starts" in lines and len(lines) <= SCREEN
    assert figures_of(result)[0] == "Generators on 1 to 2 of 2"


def test_a_feeders_long_schedule_fits_a_screen():
    pytest.importorskip("dss")
    from cycleopf.feeder.report import format_report

    result = cycleopf.schedule(VILLAGE, [0.6] * 20 + [1.0, 2.5] + [0.7] * 4, bound=None)
    lines = lines_of(format_report(result))
    assert len(lines) <= SCREEN and any(line.startswith("lowest voltage ") for line in lines)
    assert any(re.match(r"first (infeasible|not converged) 21 ", line) for line in lines)
    assert format_report(result, all_tables=True).count(" solved ") == 25
    assert "`.periods` has them all" in result._repr_html_()
    pytest.importorskip("matplotlib")
    assert "lowest and highest (period " in result.plot().axes[0].get_title("left")


def test_small_losses_read_in_kilowatts():
    figures = figures_of(cycleopf.solve("case33bw", objective="loss"))
    assert figures[0] == "Objective (loss) 202.68 kW"  # Baran and Wu's
    assert "Losses 202.68 kW" in figures
    assert [power(value) for value in (1e-9, 0.0005, 12.0)] == ["0.00 MW", "0.50 kW", "12.00 MW"]


def test_a_batch_names_its_extremes_in_whatever_order_they_come():
    def rows(order):
        figures = BatchFigures("cost")
        for k in order:
            summary = Summary("solved", 100.0 + k % 7) if k % 10 else Summary("infeasible")
            figures.add(k, f"s{k}", summary)
        return figures.rows()

    assert rows(range(1000)) == [
        ("Infeasible", "scenarios s0, s10, s20, s30 and 96 more"),
        ("Lowest cost", "100.00 $/h for scenario s7"),
        ("Highest cost", "106.00 $/h for scenario s6"),
    ]
    assert rows(np.random.default_rng(0).permutation(1000).tolist()) == rows(range(1000))


def test_many_capacities_show_both_ends_and_a_shared_message_once():
    columns = {"capacity": np.arange(100.0), "upper_bound": np.nan, "status": "solved"}
    columns |= {"limit": "none", "outage": "", "message": "Try a longer time_limit."}
    table = pd.DataFrame(columns, pd.Index(range(1, 101), name="bus"))
    table.attrs = {"name": "grid", "kind": "load", "notes": []}
    lines = lines_of(format_capacities(table))
    assert lines[3:6] == ["bus capacity limit", "MW", "100 99.00 none"] and len(lines) <= SCREEN
    assert lines[-3:] == [
        "1 0.00 none",
        "",
        "At bus 1, 2, 3, 4, 5 and 95 more: Try a longer --time-limit.",
    ]
    assert format_capacities(table, in_full=True).count("none") == 100


def test_each_limit_in_the_way_has_a_line():
    lead = "The limits in the way:"
    message = f"No. {lead} bus 1 needs 0.1 p.u. more; bus 2 needs 0.2 p.u. less. You can wait."
    assert format_message(message).splitlines() == [
        f"No. {lead}",
        "  - bus 1 needs 0.1 p.u. more",
        "  - bus 2 needs 0.2 p.u. less",
        "You can wait.",
    ]


@pytest.mark.parametrize(
    ("python", "command_line"),
    [
        ('try envelope="nominal", or method="ac".', "try --envelope nominal, or --method ac."),
        ("(gap=0.01 searches further)", "(--gap 1% searches further)"),
        ('move (controls=["tap", "shunt"]), or', "move (--controls tap,shunt), or"),
        ("With bound=None you get", "With --bound none you get"),
        ("which q_limits=True (--q-limits) would", "which --q-limits would"),
        ("use --resume (resume=True).", "use --resume."),
        ("switch cannot go with secure.", "--switch cannot go with --secure."),
        ("a longer time_limit may", "a longer --time-limit may"),
        ("at a price (shed).", "at a price (--shed PRICE)."),
    ],
)
def test_arguments_become_flags(python, command_line):
    assert as_flags(python) == command_line


@pytest.mark.parametrize(
    "text",
    [
        "cannot read runs/gap=0.01/time_limit.m: it is missing",
        "time_limit.csv, line 1: column 'shed=5' is unknown",
        "The gap is wide, so the load that is shed needs no reserve.",
    ],
)
def test_paths_names_and_plain_words_stay(text):
    assert as_flags(text) == text


def test_a_remedy_names_the_flag_but_json_keeps_the_argument(capsys):
    command = ["solve", "case9", "--method", "soc", "--commit"]
    assert main(command) == 2 and "--commit needs --method ac" in capsys.readouterr().err
    main(["solve", "case9", "--method", "dc"])
    assert "use --method ac." in " ".join(capsys.readouterr().out.split())
    main(["solve", "case9", "--method", "dc", "--json"])
    assert 'use method=\\"ac\\".' in capsys.readouterr().out


@pytest.mark.parametrize("command", ["solve", "schedule", "flow", "batch", "check", "capacity"])
def test_help_begins_with_one_line_of_usage(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    usage, blank, *_ = capsys.readouterr().out.splitlines()
    assert usage.startswith(f"usage: cycleopf {command} CASE") and not blank


def test_a_power_flows_sheet_has_its_outages_and_no_search():
    pytest.importorskip("matplotlib")
    result = cycleopf.power_flow("case9", outages="branches")
    panels = {axes.get_label(): axes for axes in result.plot().axes}
    widths = [bar.get_width() for bar in panels["outages"].patches]
    assert widths == result.outage["loading"].tolist() and "objective" not in panels


def test_a_very_long_schedule_is_drawn_by_the_day():
    pytest.importorskip("matplotlib")
    result = cycleopf.schedule(two_units(), [0.4, 0.8] * 420, method="dc", bound=None)
    panels = {axes.get_label(): axes for axes in result.plot().axes}
    load, edges, _ = panels["dispatch"].patches[-1].get_data()
    assert load == pytest.approx([60] * 35) and edges.tolist() == list(range(0, 841, 24))
    assert "mean of each day" in panels["dispatch"].get_title("left")
    assert np.ptp(panels["prices"].get_ylim()) > 0.1  # the price is 10 throughout
