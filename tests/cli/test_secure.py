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
    printed = json.loads(capsys.readouterr().out)
    assert printed["objective"] == approx(21235.098) and len(printed["outage"]) == 6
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
