"""What a feeder refuses, and how its results are shown and saved."""

import inspect
import json
import pickle
import runpy

import numpy as np
import pandas as pd
import pytest

import cycleopf
from cycleopf import CaseError, power_flow, schedule, solve
from cycleopf.cli import main
from cycleopf.feeder import reading
from cycleopf.feeder.report import format_report
from opendss_feeders import VILLAGE, difference, opendss, put_back, read_here, village, written


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    monkeypatch.setattr(reading, "_circuit", lambda path: reading.Reader(path)(None))


@pytest.mark.parametrize("call", [power_flow, solve, schedule])
def test_every_other_option_is_refused_by_name(call):
    taken = {"source", "periods", "options", "outages", "progress", "objective", "unbalance"}
    for name in inspect.signature(call).parameters.keys() - taken:
        with pytest.raises(CaseError, match=name.removesuffix("s")):
            call(village(), **{name: "other"})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: solve(f, objective="voltage"), "not 'voltage'"),
        (lambda f: solve(f, controls=["shunt"]), 'no control "shunt"'),
        (lambda f: solve(f, controls={"tap": (0.9, 1.1)}), "no range"),
        (lambda f: solve(f, controls=["tap"], gap=0.01), "gap cannot go with controls"),
        (lambda f: solve(f, unbalance=2), "unbalance must"),
        (lambda f: solve("case9", unbalance=0.02), "only for a feeder"),
        (lambda f: solve(power_flow(f)), "Only power_flow"),
        (lambda f: schedule(f), "give periods"),
        (lambda f: schedule(f, [1], secure="branches"), "cannot go with secure"),
        (lambda f: schedule(f, pd.DataFrame({"gen_out": [1]})), "only load_scale"),
        (lambda f: power_flow(schedule(f, [1])), "one period"),
        (lambda f: power_flow(f, outages=["line.none"]), "there is no 'line.none'"),
        (lambda f: power_flow(f).after("line.south"), "has no outage"),
        (lambda f: f.add_gen("moon"), "no bus 'moon'"),
        (lambda f: f.add_gen("farm.1"), "no node '1'"),
        (lambda f: f.add_gen("mill.1.1"), "repeat no node"),
        (lambda f: f.add_gen("mill", pmin=1), "pmin is above pmax"),
        (lambda f: f.add_gen("mill", pmax="1"), "pmax must be a number"),
        (lambda f: f.add_gen("mill", 1, 1, smax=0.5), "smax is less"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(CaseError, match=message):
        call(village())


def test_every_other_call_refuses_a_feeder():
    for name in {*cycleopf.__all__} - {"load", "power_flow", "solve", "schedule"}:
        if inspect.isfunction(call := getattr(cycleopf, name)):
            needed = [
                p for p in inspect.signature(call).parameters.values() if p.default is p.empty
            ]
            others = [1 for p in needed[1:] if p.kind is not p.VAR_KEYWORD]
            for source in (village(), VILLAGE):
                with pytest.raises(CaseError, match="OpenDSS feeder"):
                    call(source, *others, **({"outages": True} if name == "solve_many" else {}))


def test_wrong_tables_are_listed():
    feeder = village()
    feeder.bus["v_min"] = 0.9
    feeder.load.loc["load.mill", ["pd", "model"]] = np.nan, 2
    feeder.branch = feeder.branch.drop("line.lane")
    with pytest.raises(CaseError) as error:
        solve(feeder)
    assert len(error.value.faults) == 4
    assert all(word in str(error.value) for word in ("v_min", "pd must", "model can", "line.lane"))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ('f.branch.loc["line.south", "in_service"] = False', r"in_service \(its name is status"),
        ('f.load["staus"] = False', "does not use: staus"),
        ('f.load["vcutoffpu"] = 0.5', "only for a ZIPV load"),
        ("f.bus.v_min = 0.9", "feeder.bus.v_min is an attribute"),
        ("f.loads = f.load * 2", "feeder.loads is an attribute"),
    ],
)
def test_an_edit_that_nothing_would_read_is_refused(edit, message):
    exec(edit, {"f": (feeder := village())})
    with pytest.raises(CaseError, match=message):
        power_flow(feeder)


def test_what_has_no_effect_is_noted():
    feeder = village()
    feeder.bus["owner"] = "the parish"
    feeder.regulator["tap_min"] = feeder.regulator["tap_max"] = feeder.regulator["tap"]
    notes = " ".join(solve(feeder, controls=["tap"], bound=None).notes)
    assert "columns of bus are not read: owner" in notes and "controls has no effect" in notes


def test_an_infeasible_result_says_what_to_ease_and_what_it_assumes(tmp_path):
    feeder = village()
    feeder.branch["rate_amps"] = 1.0
    result = solve(feeder)
    assert result.status == "infeasible" and "Loads keep their model" in result.notes[-1]
    assert all(label in format_report(result) for label in result.diagnosis["element"])
    with pytest.raises(CaseError, match=r"no point .* needs rate_amps"):
        result.save(tmp_path / "set_points.dss")


def test_the_feeder_is_not_changed_and_its_rows_may_be_sorted():
    feeder = village()
    feeder.add_gen("mill", qmax=1)
    before = pickle.loads(pickle.dumps(feeder))
    feeder.load = feeder.load[::-1]
    result = pickle.loads(pickle.dumps(solve(feeder, objective="loss")))
    assert feeder.gen.equals(before.gen) and feeder.notes == before.notes
    assert result.objective == solve(before, objective="loss").objective


def test_names_in_set_points_stay_text(tmp_path):
    master = written(tmp_path, "new [load.a \"b' kw=9 !c] bus1=mill kv=11 kw=50")
    feeder = read_here(master)
    feeder.add_gen("mill", pmin=0.1, pmax=0.1)
    feeder.name, feeder.gen.index = "x\ndisable load.mill", ["y\r\ndisable load.farm"]
    result = power_flow(feeder)
    assert difference(result, put_back(result, master, tmp_path)) < 1e-7

    (both := tmp_path / "both.dss").write_text("redirect master.dss\nredirect set_points.dss")
    again = power_flow(both)
    again.save(tmp_path / "again.dss")
    assert difference(again, opendss(both, f'redirect "{tmp_path / "again.dss"}"')) < 1e-7


def test_saved_tables(tmp_path):
    day = schedule(village(), [0.5, 1], objective="loss")
    for name in ("out.json", "out.csv", "out.xlsx"):
        day.save(tmp_path / name)
    saved = json.loads((tmp_path / "out.json").read_text())
    assert saved["objective"] == day.objective and saved["node"][-1]["period"] == 1
    assert pd.read_csv(tmp_path / "out_node.csv")["vm"].tolist() == pytest.approx(day.node["vm"])
    assert len(pd.read_excel(tmp_path / "out.xlsx", "periods")) == 2
    for target, message in ((VILLAGE, "input file"), (tmp_path / "out.m", r"\.dss")):
        with pytest.raises(CaseError, match=message):
            day[0].save(target)
    with pytest.raises(CaseError, match="one period"):
        day.save(tmp_path / "out.dss")


def test_the_plot_has_each_phase_against_distance():
    pytest.importorskip("matplotlib")
    (axes,) = power_flow(village()).plot().axes
    drawn = {line.get_label(): line.get_xydata() for line in axes.lines}
    farm = opendss(VILLAGE).Buses("farm").puVmagAngle[0]
    assert max(drawn["phase 2"].tolist()) == pytest.approx([7, farm])
    assert drawn["phase 1"][:, 0].max() == drawn["phase 3"][:, 0].max() == 5.5


def test_the_commands(tmp_path, capsys):
    master, out = str(VILLAGE), tmp_path / "out.dss"
    assert main(["flow", master, "--outages", "branches", "--tables"]) == 0
    printed = capsys.readouterr().out
    assert f"{opendss(VILLAGE).Losses[0] / 1e3:.2f} kW" in printed
    assert "Voltage by phase against distance" in printed and "line.tie" in printed
    options = ["--objective", "import", "--unbalance", "2%", "--controls", "tap", "--json"]
    assert main(["solve", master, *options, "-o", str(out)]) == 0
    imported = -opendss(VILLAGE, f'redirect "{out}"').TotalPower[0] / 1e3
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(imported)
    (periods := tmp_path / "day.csv").write_text("load_scale\n1\n2.5\n")
    assert main(["schedule", master, "--periods", str(periods), "--tables"]) == 1
    assert main(["solve", master, "--unbalance", "0.01%"]) == 1
    for refused in (
        ["solve", "--shed", "9"],
        ["flow", "--q-limits"],
        ["cycles"],
        ["flow", "-o", master],
    ):
        assert main([refused[0], master, *refused[1:]]) == 2
    assert "cannot go with --shed" in capsys.readouterr().err


def test_the_example(capsys):
    runpy.run_path(str(VILLAGE.with_name("feeder.py")))
    assert f"from {opendss(VILLAGE).Losses[0] / 1e3:.2f} to" in capsys.readouterr().out
