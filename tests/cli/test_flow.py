"""`cycleopf flow`, and the other views of a power flow."""

import json

import pandas as pd
import pytest
from pytest import approx

import cycleopf
from cycleopf.cli import main
from flows import assert_same_state, pypower_flow
from networks import CASES, make_case


def test_the_report_shows_broken_limits_and_the_worst_outages(capsys):
    assert main(["flow", "case39", "--outages", "branches"]) == 0
    text = capsys.readouterr().out
    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert "bus 36 vmax 1.0636 p.u. 1.0600 p.u." in lines and "split the network (11)" in text
    first = lines.index("Outages") + 3
    assert lines[first].startswith("branch 35 (21-22) violated 162.5 38 ")
    assert lines[first + 10] == "and 25 more; --tables prints them all"
    figures = lines[lines.index("") + 1 :]
    assert figures[0].startswith("Worst outage branch 35 (21-22) breaks limits (voltage, rating")
    assert figures[1] == "branch 38 is at 162.5% of its rating"
    assert main(["flow", "case39", "--outages", "branches", "--tables"]) == 0
    assert capsys.readouterr().out.count(" violated ") == 35


def test_json_is_alone_on_standard_output(capsys):
    assert main(["flow", "case118", "--q-limits", "--outages", "generators", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["losses_mw"] == approx(132.48075) and printed["options"]["q_limits"]
    assert len(printed["outage"]) == 54 and printed["lower_bound"] is None


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("--q-limits case9", {"q_limits": True, "slack": "single", "model": "ac"}),
        ("--q-limits release case9", {"q_limits": "release"}),
        ("case9 --q-limits release --slack distributed", {"slack": "distributed"}),
        ("case9 --method dc --outages all", {"q_limits": False, "model": "dc"}),
    ],
)
def test_the_options(words, options, capsys):
    assert main(["flow", "--json", *words.split()]) == 0
    assert json.loads(capsys.readouterr().out)["options"].items() >= options.items()


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("--q-limits", "needs a CASE"),
        ("--q-limits off case9", "not 'off'"),
        ("case9 --q-limits --method dc", "does not go with"),
    ],
)
def test_wrong_options(words, text, capsys):
    assert main(["flow", *words.split()]) == 2 and text in capsys.readouterr().err


def test_exit_statuses(capsys):
    assert main(["flow", str(CASES / "awkward/stranded_load.m")]) == 1
    assert main(["flow", "case9", "--outages", "lines"]) == 2
    assert "no outages named 'lines'" in capsys.readouterr().err


def test_a_saved_state_is_a_case_that_pypower_solves_alike(tmp_path):
    state = cycleopf.power_flow("case14", outages="all").after("generator 2")
    state.save(tmp_path / "after.m")
    assert_same_state(state, pypower_flow(cycleopf.load(tmp_path / "after.m")))


@pytest.mark.parametrize("name", [None, "branch 1", "generator 1"])
def test_every_view_takes_a_flow_a_collapse_and_a_blackout(name, tmp_path):
    case = make_case([(0, 0), (150, 0)], [(1, 100, 1)], [(1, 2, 0, 0.1), (1, 2, 0, 0.5)])
    result = cycleopf.power_flow(case, outages="all")
    result = result.after(name) if name else result
    for file in ("a.json", "a.m", "a.mat", "a.xlsx"):
        result.save(tmp_path / file)
        assert cycleopf.load(tmp_path / file).bus["pd"].sum() in (0, 150)
    result.save(tmp_path / "a.csv")
    for table in ("outage", "violations"):
        if rows := len(getattr(result, table)):
            assert len(pd.read_csv(tmp_path / f"a_{table}.csv")) == rows
            assert f"<code>.{table}</code>" in result._repr_html_()
    assert result.plot().axes


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_the_tables_of_a_pandapower_net_are_those_of_runpp():
    pandapower = pytest.importorskip("pandapower")
    pytest.importorskip("pandapower.networks")

    net = pandapower.networks.case14()
    tables = cycleopf.power_flow(net).to_pandapower()
    pandapower.runpp(net, numba=False)
    for table, column in (("res_bus", "vm_pu"), ("res_gen", "q_mvar"), ("res_line", "p_from_mw")):
        assert tables[table][column].tolist() == approx(net[table][column].tolist(), abs=1e-5)
