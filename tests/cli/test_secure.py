"""`--secure`, and the places where its outages are examined."""

import json
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from pytest import approx

import cycleopf
from cycleopf import tuning
from cycleopf.cli import main


def test_the_report_gives_the_cost_of_security_and_its_causes(capsys, tmp_path):
    assert main(["solve", "case5", "--secure", "branches", "-o", str(tmp_path / "a.json")]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "Cost of security 5,316.94 $/h (30.29%) above the plain optimum of 17,551.89" in text
    assert "Outages that bind branch" in text and "binds" in text
    saved = json.loads((tmp_path / "a.json").read_text())
    assert "security_cost" in json.dumps(saved)


def test_json_and_a_file_of_outages(capsys, tmp_path):
    pd.DataFrame({"branch_out": range(1, 7)}).to_csv(listed := tmp_path / "n1.csv", index=False)
    flags = ["solve", "case5", "--secure", str(listed)]
    assert main([*flags, "--redispatch", "10%", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["objective"] == approx(21235.098) and len(found["outage"]) == 6
    assert main([*flags, "-o", str(listed)]) == 2 and len(pd.read_csv(listed)) == 6


def test_tables_show_per_unit_violations_in_full(capsys):
    assert main(["flow", "case39", "--tables"]) == 0
    assert "bus 36 vmax 1.0636 1.0600 0.0036 p.u." in " ".join(capsys.readouterr().out.split())


def test_workers_find_what_this_process_finds(monkeypatch):
    monkeypatch.setattr(tuning, "FLOW_TASK", 100)
    alone = cycleopf.solve("case14", secure="branches")
    with ThreadPoolExecutor(2) as threads:
        for where in ({"executor": threads}, {"workers": 2}):
            shared = cycleopf.solve("case14", secure="branches", **where)
            pd.testing.assert_frame_equal(shared.outage, alone.outage)


def test_a_dask_cluster(capsys):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        flags = ["--secure", "branches", "--hold-voltage", "--json"]
        assert main(["solve", "case5", *flags, "--scheduler", cluster.scheduler_address]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == approx(22931.840)


def test_a_batch_secures_each_scenario(tmp_path):
    outages, scenarios = pd.DataFrame({"branch_out": range(1, 7)}), [{"load_scale": 1}]
    with ThreadPoolExecutor(1) as threads:
        run = {"executor": threads, "out": tmp_path / "out.csv", "resume": True}
        table = cycleopf.solve_many("case5", scenarios, secure=outages, **run)
        assert table["objective"].tolist() == approx([22868.830])
        with pytest.raises(cycleopf.CaseError, match="secure"):
            cycleopf.solve_many("case5", scenarios, secure=outages[:3], **run)


def test_ctrl_c_gives_no_result(monkeypatch, capsys):
    def interrupted(self, task):
        raise KeyboardInterrupt

    monkeypatch.setattr("cycleopf.search.contingencies.tasks.perform", interrupted)
    assert main(["solve", "case5", "--secure", "branches"]) == 130
    assert not capsys.readouterr().out


@pytest.fixture
def secure_schedule(tmp_path):
    pd.DataFrame({"load_scale": [0.8, 1, 0.9]}).to_csv(path := tmp_path / "day.csv", index=False)
    return ["schedule", "case5", "--periods", str(path), "--secure", "branches"]


def printed(capsys):
    return " ".join(capsys.readouterr().out.split())


def test_a_schedules_report_has_the_binding_outages_of_every_period(secure_schedule, capsys):
    assert main(secure_schedule) == 0
    report, outages = printed(capsys).split("Outages period outage")
    assert "Cost 58,688.82 $" in report and "branch 3 (1-5) in 3 periods" in report
    assert outages.count("yes") == 6 and "2 branch 3 (1-5) 100.0" in outages
    assert outages.endswith("and 8 more; --tables prints them all")
    assert main([*secure_schedule, "--tables"]) == 0
    assert printed(capsys).count(" ok ") == 18


def test_a_schedules_json_has_each_outage_in_each_period(secure_schedule, capsys):
    assert main([*secure_schedule, "--ramp", "20%", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["objective"] == approx(59813.520) and found["ac_feasible"]
    assert len({(row["period"], row["outage"]) for row in found["outage"]}) == 18


@pytest.mark.parametrize(
    ("case", "loads", "secure", "status", "rows"),
    [
        ("case5", [0.8, 1], "branches", "solved", 12),
        ("case24_ieee_rts", [1, 0.9], [{"branch_out": 10}, {"branch_out": 1}], "infeasible", 4),
    ],
)
def test_a_secure_schedule_is_shown_and_saved(case, loads, secure, status, rows, tmp_path):
    pytest.importorskip("openpyxl")
    pytest.importorskip("matplotlib")
    found = cycleopf.schedule(case, loads, secure=secure)
    assert found.status == status and f".outage</code> ({rows} rows)" in found._repr_html_()
    assert status in found.plot(tmp_path / "a.png").texts[0].get_text()
    for suffix in ("json", "xlsx", "csv"):
        found.save(tmp_path / f"a.{suffix}")
    for saved in (
        pd.DataFrame(json.loads((tmp_path / "a.json").read_text())["outage"]),
        pd.read_excel(tmp_path / "a.xlsx", "outage", dtype={"outage": str}),
        pd.read_csv(tmp_path / "a_outage.csv", dtype={"outage": str}),
    ):
        statuses = saved.set_index(["period", "outage"])["status"]
        assert statuses.to_dict() == found.outage["status"].to_dict()


def test_the_diagnosis_table_names_the_outage(capsys, tmp_path):
    pd.DataFrame({"name": ["cable"], "branch_out": [10]}).to_csv(tmp_path / "n1.csv", index=False)
    pd.DataFrame({"load_scale": [1, 0.9]}).to_csv(tmp_path / "day.csv", index=False)
    flags = ["--periods", str(tmp_path / "day.csv"), "--secure", str(tmp_path / "n1.csv")]
    assert main(["schedule", "case24_ieee_rts", *flags, "--tables"]) == 1
    assert "after outage cable in period 1" in printed(capsys).split("Diagnosis")[1]


def test_controls_go_with_secure(capsys):
    flags = ["--secure", "branches", "--controls", "tap=0.9:1.1", "--tables"]
    assert main(["solve", "case14", *flags]) == 0
    text = printed(capsys)
    assert "Cost 8,078.79 $/h" in text and "AC-feasible in every state" in text
    assert " tap " in text.split("Branches")[1]


def test_the_dc_model_claims_no_ac_security(capsys):
    flags = ["solve", "pglib_opf_case5_pjm", "--secure", "branches", "--method", "dc"]
    assert main([*flags, "--tables"]) == 0
    text = printed(capsys)
    assert "Cost 22,869.60 $/h" in text and "In the DC model it is secure" in text
    assert "NOT shown secure in AC" in text and "vm_min" not in text
    assert main([*flags, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert not found["ac_feasible"] and {row["vm_min"] for row in found["outage"]} == {None}
    day = cycleopf.schedule("pglib_opf_case5_pjm", [0.8, 1], secure="branches", method="dc")
    state = day[1].after("branch 1")
    assert not state.ac_feasible and "in the DC model" in state.message


@pytest.mark.parametrize(
    ("case", "flags", "objective", "is_ac"),
    [
        ("case14", ["--controls", "tap=0.9:1.1"], 8078.792, True),
        ("pglib_opf_case5_pjm", ["--method", "dc"], 22869.596, False),
    ],
)
def test_a_secure_batch_takes_controls_and_the_dc_model(case, flags, objective, is_ac, tmp_path):
    pd.DataFrame({"load_scale": [1, 0.9]}).to_csv(loads := tmp_path / "loads.csv", index=False)
    command = ["batch", case, "--scenarios", str(loads), "--secure", "branches", *flags]
    command += ["--details", "--workers", "1", "-o", str(tmp_path / "out.csv")]
    assert main(command) == 0 and main([*command, "--resume"]) == 0
    table = pd.read_csv(tmp_path / "out.csv")
    assert table["objective"][0] == approx(objective) and (table["ac_feasible"] == is_ac).all()
    assert ("tap_8" in table) == is_ac and ("In the DC model" in table["message"][0]) != is_ac


def test_the_message_says_whether_voltage_set_points_may_be_reset():
    def message(**options):
        return cycleopf.solve("case9", secure=[{"branch_out": 2}], bound=None, **options).message

    assert "Voltage set points may be reset after an outage" in message()
    assert "set points" not in message(hold_voltage=True) + message(method="dc")


def test_redispatch_is_offered_where_it_could_help():
    def message(generator, **options):
        return cycleopf.solve(
            "case5", secure=[{"gen_out": generator}], method="dc", **options
        ).message

    assert "move after an outage (redispatch), or let load be shed" in message(3)
    assert "(redispatch)" not in message(3, redispatch=1)
    assert "(redispatch)" not in message(5)  # 930 MW are left for 1,000 MW of load
