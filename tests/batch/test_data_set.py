"""The .npz file of a batch, and how a run that writes one is resumed."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cycleopf
from cycleopf import CaseError, solve_many
from cycleopf.cli import main
from executors import Inline
from networks import add_dc_line, add_store, pypower_optimum, sampled, two_buses

LOADS = [{"name": f"hour {k}", "load_scale": 1 - k / 20} for k in range(4)]


def read(path):
    with np.load(path, allow_pickle=False) as file:
        return dict(file)


def interrupted(out, after):
    with pytest.raises(KeyboardInterrupt):
        solve_many(two_buses(), LOADS, Inline(limit=after), out=out)
    return out.with_suffix(".npz.part")


def test_the_rows_are_pypowers_solutions_with_their_multipliers(tmp_path):
    settings = {"load": (0.85, 1.0), "noise": 0.05, "outages": 1, "seed": 1}
    scenarios = cycleopf.sample("case5", 3, **settings)
    solve_many("case5", scenarios, Inline(), out=tmp_path / "set.npz")
    data = read(tmp_path / "set.npz")
    assert {path.name for path in tmp_path.iterdir()} == {"set.npz", "set.npz.resume"}
    assert data["mu_sf"].max() + data["mu_st"].max() > 1
    for k, case in enumerate(sampled("case5", 3, **settings)):
        solved = pypower_optimum(case)
        assert (data["status"][k], data["objective"][k]) == ("solved", approx(solved["f"]))
        for table, columns in {
            "bus": {"bus": 0, "pd": 2, "qd": 3, "vm": 7, "va": 8, "lmp": 13},
            "gen": {"pg": 1, "gen_status": 7, "mu_pmax": 21},
            "branch": {"branch_status": 10, "pf": 13, "mu_sf": 17, "mu_st": 18},
        }.items():
            for key, column in columns.items():
                assert data[key][k] == approx(solved[table][:, column], abs=2e-3), key


def test_every_array_of_a_result_is_there_and_a_row_is_a_point(tmp_path):
    case = cycleopf.load("case9")
    add_store(case, 5, 10, 20, energy=20)
    add_dc_line(case, 4, 8)
    table = solve_many(case, [{}], Inline(), out=tmp_path / "set.NPZ", details=True)
    pd.testing.assert_frame_equal(table, solve_many(case, [{}], Inline(), details=True))
    row = {key: array[0] for key, array in read(tmp_path / "set.NPZ").items()}
    for key, array in cycleopf.solve(case).arrays.items():
        np.testing.assert_array_equal(row[key], array, key)
    assert cycleopf.solve(case, start=row).objective == approx(row["objective"])


def test_what_is_not_solved_is_nan_beside_its_loads(tmp_path):
    out, scenarios = tmp_path / "set.npz", [{"load_scale": 9}, {"load_scale": "much"}]
    solve_many(two_buses(), scenarios, Inline(), out=out)
    data = read(out)
    assert data["status"].tolist() == ["infeasible", "error"] and data["pd"][0, 1] == 900
    assert all(np.isnan(data[key]).all() for key in ("objective", "gap", "vm", "pg", "mu_sf"))


def test_the_point_of_a_search_that_failed_is_no_label(tmp_path, monkeypatch):
    found = cycleopf.solve(two_buses())
    found.status = "not_converged"
    monkeypatch.setattr("cycleopf.batch.job.solve", lambda *_, **__: found)
    solve_many(two_buses(), [{}], Inline(), out=tmp_path / "set.npz")
    data = read(tmp_path / "set.npz")
    assert np.isnan(data["objective"]).all() and np.isnan(data["vm"]).all()


@pytest.mark.parametrize(
    ("damage", "again"),
    [
        (lambda old: old, 2),
        (lambda old: old[:-9], 3),
        (lambda old: old + bytes(500), 2),
        (lambda old: old[:-300] + b"?" + old[-299:], 3),
        (lambda old: old[:9], 4),
    ],
)
def test_a_run_resumes_wherever_it_was_cut_short(tmp_path, damage, again):
    whole = solve_many(two_buses(), LOADS, Inline(), out=tmp_path / "whole.npz")
    journal = interrupted(out := tmp_path / "set.npz", after=3)  # two are finished
    journal.write_bytes(damage(journal.read_bytes()))
    table = solve_many(two_buses(), LOADS, executor := Inline(), out=out, resume=True)
    assert len(executor.names) == again and not journal.exists()
    pd.testing.assert_frame_equal(table, whole)
    np.testing.assert_equal(read(out), read(tmp_path / "whole.npz"))


def test_a_finished_run_resumes_with_its_errors_alone(tmp_path, monkeypatch):
    out, solve = tmp_path / "set.npz", cycleopf.solve
    whole = solve_many(two_buses(), LOADS, Inline(), out=tmp_path / "whole.npz")
    with monkeypatch.context() as patch:
        patch.setattr(
            "cycleopf.batch.job.solve",
            lambda case, **more: 1 / 0 if case.bus["pd"].sum() == 95 else solve(case, **more),
        )
        solve_many(two_buses(), LOADS, Inline(), out=out)
    table = solve_many(two_buses(), LOADS, executor := Inline(), out=out, resume=True)
    assert executor.names == ["hour 1"]
    pd.testing.assert_frame_equal(table, whole)
    np.testing.assert_equal(read(out), read(tmp_path / "whole.npz"))


def test_nothing_is_written_over(tmp_path):
    journal = interrupted(out := tmp_path / "set.npz", after=2)
    with pytest.raises(CaseError, match=r"set.npz.part exists. .* --resume .* delete set.npz.part"):
        solve_many(two_buses(), LOADS, Inline(), out=out)
    with pytest.raises(CaseError, match="the scenarios have changed"):
        solve_many(two_buses(), LOADS[:3], Inline(), out=out, resume=True)
    solve_many(two_buses(), LOADS, Inline(), out=out, resume=True)
    np.savez(out, mine=[1], **read(out))
    with pytest.raises(CaseError, match="not as cycleopf wrote it"):
        solve_many(two_buses(), LOADS, Inline(), out=out, resume=True)
    assert "mine" in read(out) and not journal.exists()


def test_a_csv_run_that_was_named_npz_goes_on_as_csv(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        solve_many(two_buses(), LOADS, Inline(limit=2), out=tmp_path / "old.csv")
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_name(path.name.replace(".csv", ".npz")))
    solve_many(two_buses(), LOADS, Inline(), out=tmp_path / "old.npz", resume=True)
    assert pd.read_csv(tmp_path / "old.npz")["objective"].tolist() == approx([1000, 950, 900, 850])


def test_the_command_writes_a_data_set(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cycleopf.sample("case9", 2, load=(1, 1), noise=0).to_csv("loads.csv", index=False)
    flags = ["--scenarios=loads.csv", "--out=set.npz", "--workers=1", "--no-diagnose"]
    assert main(["batch", "case9", *flags]) == 0
    assert read("set.npz")["objective"] == approx([5296.69] * 2, abs=0.01)  # MATPOWER's


def test_a_case_that_no_row_could_solve_is_refused_once(tmp_path):
    case = cycleopf.load("case9")
    case.unsupported = ("a device that is not modelled",)
    with pytest.raises(cycleopf.CaseError, match="a device that is not modelled"):
        cycleopf.solve_many(case, outages=True, out=tmp_path / "set.npz")
    assert not list(tmp_path.iterdir())


def with_a_dear_unit():
    """Unit 2 costs 500 an hour to keep on, and unit 1 can give 100 MW."""
    case = two_buses()
    case.gen["pmax"], case.gencost["c0"] = [100.0, 200.0], [0.0, 500.0]
    return case


def test_a_commitment_and_its_reserves_are_among_the_arrays_only_if_asked_for(tmp_path):
    case, loads = with_a_dear_unit(), [{"pd_2": 50}, {"pd_2": 95}, {"pd_2": 900}]
    options = {"commit": True, "reserve": 0.1, "details": True}
    with pytest.raises(KeyboardInterrupt):
        solve_many(case, loads, Inline(limit=2), out=(out := tmp_path / "set.npz"), **options)
    with pytest.raises(CaseError, match="commit was True"):
        solve_many(case, loads, Inline(), out=out, resume=True, **options | {"commit": False})
    table = solve_many(case, loads, Inline(), out=out, resume=True, **options)
    data = read(out)
    np.testing.assert_equal(data["on"], [[1, 0], [1, 1], [np.nan] * 2])
    assert data["objective"][:2] == approx([500, 950 + 500])
    assert data["reserve"][:2] == approx(np.array([[50, 0], [5, 200]]), abs=1e-3)
    assert table["on_2"][:2].tolist() == [0, 1] and "closed" not in data
    case.bus["pd"] = data["pd"][0]
    assert cycleopf.check(case, {key: array[0] for key, array in data.items()}).solved
    solve_many(case, loads, Inline(), out=tmp_path / "plain.npz")
    assert read(tmp_path / "plain.npz").keys().isdisjoint(["on", "reserve", "closed"])


def test_a_search_that_outlives_ctrl_c_still_ends_the_run_and_leaves_no_row(tmp_path, monkeypatch):
    found = cycleopf.solve(two_buses())
    found._was_interrupted = True
    monkeypatch.setattr("cycleopf.batch.job.solve", lambda *_, **__: found)
    with pytest.raises(KeyboardInterrupt):
        solve_many(two_buses(), [{}], Inline(), out=tmp_path / "set.npz", commit=True)
    assert not list(tmp_path.iterdir())


def test_what_a_scenario_takes_out_is_no_choice(tmp_path):
    case = two_buses()
    case.add_branch(1, 2, x=0.1)
    scenarios, out = [{"branch_out": 1}, {"gen_out": 1}], tmp_path / "set.npz"
    solve_many(case, scenarios, Inline(), out=out, switch=True, max_switches=2, commit=True)
    data = read(out)
    assert data["closed"][0].tolist() == [0, 1] and data["on"][1].tolist() == [0, 1]
    assert data["objective"] == approx([100 * 10, 100 * 30])
