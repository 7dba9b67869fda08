"""No save replaces a file that the study read."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from cycleopf import CaseError, load, power_flow, schedule, solve, solve_many
from cycleopf.cli import main
from networks import CASES

FILES = {
    "periods.csv": "load_scale\n0.9\n1\n",
    "run_outage.csv": "gen_out\n2\n",
    "wrapper.m": "function mpc = wrapper\nmpc = loadcase('middle');\n",
    "middle.m": "function mpc = middle\nmpc = base;\n",
    "contab.m": "function chgtab = contab\nchgtab = [1 0 2 2 8 1 0];\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(CASES / "field" / "quarter_hours.m", "base.m")
    for name, text in FILES.items():
        Path(name).write_text(text)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    yield tmp_path
    assert {path: path.read_bytes() for path in before} == before


def assert_refused(save, *targets):
    for target in targets:
        with pytest.raises(CaseError, match="it is the input file"):
            save(target)


def test_a_base_case_behind_others():
    case = load("wrapper.m")
    result = solve(case)
    for saved in (case, case.copy(), load(case), result, result.case, power_flow(result)):
        assert_refused(saved.save, "wrapper.m", "middle.m", "./base.m")
    case.save("new.json")
    load("new.json")
    case.save("new.json")  # what another study read is not protected


def test_periods_by_any_path(folder, monkeypatch):
    case = load("base.m")
    day = schedule(case, "periods.csv")
    (folder / "other").mkdir()
    monkeypatch.chdir("other")
    for saved in (day, day[0], power_flow(day[1])):
        assert_refused(saved.save, folder / "periods.csv", "../periods.csv", "../")
    assert case.other_paths == ()
    day.save("periods.csv")


def test_links():
    try:
        for name in ("in.csv", "out.json", "out.png"):
            Path(name).symlink_to("periods.csv")
        Path("hard.csv").hardlink_to("periods.csv")
    except OSError:
        pytest.skip("links cannot be made here")
    day = schedule("base.m", "in.csv")
    Path("in.csv").unlink()
    assert_refused(day.save, "periods.csv", "out.json", "hard.csv")
    assert_refused(day.case.save, "out.json")
    pytest.importorskip("matplotlib")
    assert_refused(day.plot, "out.png")


@pytest.mark.parametrize(
    ("outages", "targets"),
    [("run_outage.csv", ["run_outage.csv", "run.csv"]), ("contab", ["contab.m"])],
)
def test_outages(outages, targets):
    for result in (power_flow("base.m", outages=outages), solve("base.m", secure=outages)):
        assert_refused(result.save, *targets)
        assert_refused(result.after(result.outage.index[0]).save, *targets)


def test_batches():
    with ThreadPoolExecutor(1) as pool:
        for keyword in ("scenarios", "outages", "secure"):
            given = {"scenarios": [{}], keyword: "run_outage.csv"}
            with pytest.raises(CaseError, match="it is the input file"):
                solve_many("base.m", executor=pool, out="run_outage.csv", **given)


@pytest.mark.parametrize(
    "command",
    [
        "solve wrapper.m -o base.m",
        "solve base.m --secure run_outage.csv -o run.csv",
        "flow base.m --outages contab -o contab.m",
        "schedule base.m --periods periods.csv -o ./",
        "batch base.m --scenarios periods.csv -o periods.csv",
        "batch wrapper.m --outages -o middle.m",
    ],
)
def test_commands(command, capsys):
    assert main(command.split()) == 2
    assert "it is the input file" in capsys.readouterr().err
