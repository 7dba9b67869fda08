"""What `Result.save` writes, and what it must leave alone."""

import csv
import functools
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pypower.api import ppoption, runopf, runpf
from scipy.io import loadmat

import cycleopf
from cycleopf.case import load
from cycleopf.errors import CaseError
from cycleopf.files.atomic import atomic_write
from cycleopf.views import save
from cycleopf.views.save import check_target
from networks import CASES

pytestmark = pytest.mark.filterwarnings("ignore:.*MATPOWER leaves out")

AWKWARD = CASES / "awkward"
EXPECTED = json.loads((AWKWARD / "expected.json").read_text(encoding="utf-8"))
SOLVABLE = [name for name, facts in EXPECTED.items() if "ac_cost" in facts]
TARGETS = [("out.m", None), ("out.mat", None), ("out.json", None), ("out.json", "powermodels")]
QUIET = ppoption(VERBOSE=0, OUT_ALL=0)
NAMES = ["=SUM(A1:A9)", "it's 100% ]; x = 1", "two\nlines", 'Zürich, "Nord"', "-7"]


@functools.cache
def solved(name):
    return cycleopf.solve(AWKWARD / name, bound=None)


def strict_json(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)


def read_mpc(path):
    """Through scipy alone, so that our reader cannot undo a fault of our writer."""
    struct = loadmat(path)["mpc"][0, 0]
    tables = {"bus", "gen", "branch", "gencost", "dcline"} & set(struct.dtype.names)
    return {"version": "2", "baseMVA": struct["baseMVA"].item()} | {k: struct[k] for k in tables}


def assert_power_flow_finds(result, path):
    result.save(path)
    mpc = read_mpc(path)
    for line in mpc.pop("dcline", []):  # PYPOWER leaves these out
        for end, p, q in ((line[0], line[3], -line[5]), (line[1], -line[4], -line[6])):
            mpc["bus"][mpc["bus"][:, 0] == end, 2:4] += p, q
    mpc["bus"][mpc["bus"][:, 1] != 3, 7:9] = 1, 0
    with np.errstate(invalid="ignore"):  # PYPOWER shares out Q by its limits, even infinite ones
        flow, success = runpf(mpc, QUIET)
    live = result.bus["vm"].notna()
    assert success
    assert flow["bus"][live, 7] == pytest.approx(result.bus["vm"][live].to_numpy(), abs=1e-5)
    assert flow["bus"][live, 8] == pytest.approx(result.bus["va"][live].to_numpy(), abs=1e-3)
    return flow, mpc


@pytest.mark.parametrize(("file", "format"), TARGETS)
@pytest.mark.parametrize("name", SOLVABLE)
def test_saved_case_has_matpowers_optimum(tmp_path, name, file, format):
    solved(name).save(tmp_path / file, format)
    again = cycleopf.solve(tmp_path / file, bound=None)
    assert again.objective == pytest.approx(EXPECTED[name]["ac_cost"], rel=1e-5)


@pytest.mark.parametrize("name", SOLVABLE)
def test_pypowers_power_flow_reproduces_voltages_and_flows(tmp_path, name):
    flow, mpc = assert_power_flow_finds(solved(name), tmp_path / "out.mat")
    assert flow["branch"][:, 13:17] == pytest.approx(mpc["branch"][:, 13:17], abs=1e-2)


def test_power_flow_needs_no_reference_bus_or_even_charging_in_the_input(tmp_path):
    case = load(AWKWARD / "two_islands.m")
    case.bus["type"] = case.bus["type"].replace(3, 2)
    case.branch.loc[1, ["g_from", "b_from", "b_to"]] = 0.002, 0.05, -0.01
    assert_power_flow_finds(cycleopf.solve(case, bound=None), tmp_path / "out.mat")


def test_a_branch_without_impedance_gets_some_and_loses_it_again(tmp_path):
    case = load("case9")
    case.branch.loc[2, ["r", "x"]] = 0.0
    assert_power_flow_finds(cycleopf.solve(case, bound=None), tmp_path / "out.mat")
    assert load(tmp_path / "out.mat").branch.loc[2, ["r", "x"]].tolist() == [0, 0]


@pytest.mark.parametrize("qmax", [10, 0], ids=["free power factor", "constant power factor"])
def test_pypowers_opf_takes_a_flexible_load(tmp_path, qmax):
    case = load("case9")
    case.gen.loc[4] = {"bus": 5, "pmin": -90, "pmax": 0, "qmin": -30, "qmax": qmax}
    case.gen.loc[4, ["pg", "qg"]] = -50.0, 0.0
    case.gencost.loc[4] = {"c1": 30}
    result = cycleopf.solve(case, bound=None)
    result.save(tmp_path / "out.mat")
    for mpc in (read_mpc(tmp_path / "out.mat"), case.to_pypower()):
        assert runopf(mpc, QUIET)["f"] == pytest.approx(result.objective, rel=1e-5)
    assert load(tmp_path / "out.mat").gen.at[4, "pmax"] == 0


@pytest.mark.parametrize("file", ["out.m", "out.mat"])
def test_notes_and_the_kind_of_rating_are_saved(tmp_path, file):
    result = cycleopf.solve(AWKWARD / "dc_link.m", flow_limit="current", bound=None)
    result.notes = ["Something was assumed."]
    result.save(tmp_path / file)
    assert load(tmp_path / file).flow_limit == "current"
    if file == "out.m":
        assert (tmp_path / file).read_text(encoding="utf-8").count("% Something was assumed.") == 1
    else:
        assert "Something was" in str(loadmat(tmp_path / file)["mpc"][0, 0]["cycleopf_notes"])


@functools.cache
def operated():
    """With a store that discharges, load that is shed, and every kind of control."""
    case = load("case14")
    case.bus.loc[9, ["bs_min", "bs_max"]] = 0, 10
    case.branch.loc[8, ["shift_min", "shift_max", "b_from"]] = -3, 3, 0.02
    case.add_storage(
        bus=3, energy=9, energy_rating=20, charge_rating=8, discharge_rating=8, qmin=-4, qmax=4
    )
    controls = {"tap": (0.9, 1.1), "shift": None, "shunt": None}
    return cycleopf.solve(case, controls=controls, shed=39, bound=None)


def test_a_power_flow_sees_controls_shed_load_and_stores(tmp_path):
    result = operated()
    assert result.bus["shed"].sum() > 1 and result.storage.at[1, "ps"] < -7
    _, mpc = assert_power_flow_finds(result, tmp_path / "out.mat")
    assert mpc["branch"][7, 8:10].tolist() == result.branch.loc[8, ["tap", "shift"]].tolist()
    assert mpc["bus"][8, 5] == result.bus.at[9, "bs"] <= 10


@pytest.mark.parametrize("file", ["out.m", "out.mat"])
def test_the_case_comes_back_as_it_was_before_the_controls_moved(tmp_path, file):
    result = operated()
    result.save(tmp_path / file)
    case = load(tmp_path / file)
    for table, set_points in (("bus", ["vm", "va"]), ("branch", []), ("storage", ["ps", "qs"])):
        again, given = (
            getattr(each, table).drop(columns=set_points) for each in (case, result.case)
        )
        pd.testing.assert_frame_equal(again, given, check_like=True, rtol=1e-13)
    assert "has put back" in case.notes[0]


def test_powermodels_file_holds_the_chosen_controls(tmp_path):
    result = operated()
    result.save(tmp_path / "out.json", "powermodels")
    data = strict_json(tmp_path / "out.json")
    assert data["branch"]["8"]["tap"] == result.branch.at[8, "tap"] != 0.978
    assert sum(bus.get("shed", 0) for bus in data["bus"].values()) == pytest.approx(
        result.bus["shed"].sum() / 100
    )


def test_result_columns_are_pypowers(tmp_path):
    result = cycleopf.solve("case30", bound=None)
    result.save(tmp_path / "out.mat")
    ours = read_mpc(tmp_path / "out.mat")
    tight = {f"PDIPM_{name}": 1e-9 for name in ("GRADTOL", "COMPTOL", "COSTTOL", "FEASTOL")}
    theirs = runopf(result.case.to_pypower(), ppoption(QUIET, **tight))
    assert ours["branch"][:, 17:19].max() > 1  # a rating binds
    for table in ("bus", "gen", "branch"):
        assert ours[table] == pytest.approx(theirs[table], rel=2e-3, abs=2e-3), table


def test_m_and_mat_hold_the_same_numbers(tmp_path):
    for file in ("1 odd-name.m", "out.mat"):
        solved("dc_link.m").save(tmp_path / file)
    text = (tmp_path / "1 odd-name.m").read_text()
    assert text.startswith("function mpc = case_1_odd_name\n")
    widths = {"bus": 17, "gen": 25, "branch": 21, "dcline": 23}
    for table, width in widths.items():
        rows = text.split(f"mpc.{table} = [")[1].split("];")[0].replace(";", "").strip()
        matrix = np.loadtxt(rows.splitlines())
        assert matrix.shape[1] == width
        assert (matrix == read_mpc(tmp_path / "out.mat")[table]).all()


def test_powermodels_file_holds_the_solution_per_unit(tmp_path):
    result = solved("dc_link.m")
    result.save(tmp_path / "out.json", "powermodels")
    data = strict_json(tmp_path / "out.json")
    bus, line = data["bus"]["4"], data["dcline"]["1"]
    assert np.degrees(bus["va"]) == pytest.approx(result.bus.at[4, "va"])
    assert bus["lam_kcl_r"] == pytest.approx(-100 * result.bus.at[4, "lmp"])
    assert data["gen"]["2"]["pg"] == pytest.approx(result.gen.at[2, "pg"] / 100)
    assert data["branch"]["3"]["qt"] == pytest.approx(result.branch.at[3, "qt"] / 100)
    assert line["pt"] == pytest.approx(line["loss0"] - (1 - line["loss1"]) * line["pf"])


def test_records(tmp_path):
    result = solved("two_islands.m")
    result.save(tmp_path / "out.json")
    saved = strict_json(tmp_path / "out.json")
    del saved["case"]
    assert saved == result.to_dict()
    assert (saved["format_version"], saved["status"], saved["method"]) == (1, "solved", "ac")
    assert saved["objective"] == pytest.approx(EXPECTED["two_islands.m"]["ac_cost"], rel=1e-5)
    assert [row["bus"] for row in saved["bus"]] == result.case.bus.index.tolist()
    assert [row["vm"] is None for row in saved["bus"]] == (result.case.bus["type"] == 4).tolist()
    assert [row["gen"] for row in saved["gen"]] == result.case.gen.index.tolist()
    assert all(isinstance(row["buses"], list) for row in saved["cycles"])


@pytest.mark.parametrize(
    "name", ["inf_and_negative.m", "mixed_costs.m", "hand_typed.m", "dc_link.m"]
)
def test_our_json_gives_back_the_very_case(tmp_path, name):
    solved(name).save(tmp_path / "out.json")
    case = load(tmp_path / "out.json")
    for table in ("bus", "gen", "branch", "gencost", "dcline"):
        pd.testing.assert_frame_equal(getattr(case, table), getattr(solved(name).case, table))


@pytest.mark.parametrize("name", ["dc_link_v1.json", "result_v1.json"])
def test_a_file_of_format_version_1_opens(name):
    """Never regenerate these files: users hold ones like them."""
    result = cycleopf.solve(CASES / "saved" / name, bound=None)
    assert result.objective == pytest.approx(EXPECTED["dc_link.m"]["ac_cost"], rel=1e-5)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.update(format_version=99), "format version 99.*upgrade"),
        (lambda data: data.pop("case"), "without its case"),
        (lambda data: data["case"].pop("gen"), "has no gen"),
        (lambda data: data["case"]["bus"][2].pop("pd"), "bus, record 3: 'pd' is missing"),
        (lambda data: data["case"]["bus"][2].update(pd=None), "bus 3: pd is missing"),
        (lambda data: data["case"]["gencost"][0].update(points=[1]), "points"),
    ],
)
def test_spoilt_json(tmp_path, spoil, message):
    data = strict_json(CASES / "saved" / "dc_link_v1.json")
    spoil(data)
    (tmp_path / "bad.json").write_text(json.dumps(data))
    with pytest.raises(CaseError, match=message):
        load(tmp_path / "bad.json")


@pytest.mark.parametrize(
    ("target", "format", "summary", "buses"),
    [
        ("out.csv", None, "out.csv", "out_bus.csv"),
        ("new/", None, "new/summary.csv", "new/bus.csv"),
        ("new", "csv", "new/summary.csv", "new/bus.csv"),
        (".", None, "summary.csv", "bus.csv"),
    ],
)
def test_csv_tables(tmp_path, target, format, summary, buses):
    result = solved("two_islands.m")
    result.save(f"{tmp_path}/{target}", format)
    assert len(list(tmp_path.rglob("*.csv"))) == 8
    assert pd.read_csv(tmp_path / summary).at[0, "objective"] == pytest.approx(result.objective)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / buses, index_col="bus"), result.bus)


def test_names_stay_text(tmp_path):
    case = load(AWKWARD / "dc_link.m")
    case.name, case.bus["name"] = "a\nmpc.baseMVA = 1; %{", NAMES
    result = cycleopf.solve(case, bound=None)
    for file in ("out.m", "out.mat", "out.json", "out.csv"):
        result.save(tmp_path / file)
    for file in ("out.m", "out.mat"):
        assert load(tmp_path / file).bus["name"].tolist() == [n.replace("\n", " ") for n in NAMES]
    assert "\nmpc.baseMVA = 1;" not in (tmp_path / "out.m").read_text(encoding="utf-8")
    assert load(tmp_path / "out.json").bus["name"].tolist() == NAMES
    with (tmp_path / "out_bus.csv").open(encoding="utf-8", newline="") as file:
        names = [row["name"] for row in csv.DictReader(file)]
    assert names == ["'=SUM(A1:A9)", *NAMES[1:4], "'-7"]


@pytest.mark.parametrize(("file", "format"), TARGETS)
def test_a_case_without_a_solution_is_saved_as_it_was(tmp_path, file, format):
    case = load(AWKWARD / "version1.m")
    case.bus["pd"] *= 10
    result = cycleopf.solve(case)
    assert result.status == "infeasible"
    result.save(tmp_path / file, format)
    assert load(tmp_path / file).bus.to_numpy() == pytest.approx(case.bus.to_numpy())
    if file == "out.m":
        assert "mpc.success = 0;" in (tmp_path / file).read_text(encoding="utf-8")


def test_a_relaxations_point_is_not_saved_as_a_success(tmp_path):
    cycleopf.solve("case5", method="soc").save(tmp_path / "out.m")
    text = (tmp_path / "out.m").read_text(encoding="utf-8")
    assert "not AC-feasible" in text
    assert "mpc.success = 0;" in text
    assert "NaN" not in text


@pytest.mark.parametrize("route", ["same", "dots", "symlink", "hardlink", "csv", "moved away"])
def test_the_input_is_never_replaced(tmp_path, monkeypatch, route):
    source = Path(shutil.copy(AWKWARD / "version1.m", tmp_path / "in.m"))
    (tmp_path / "sub").mkdir()
    monkeypatch.chdir(tmp_path)
    result = cycleopf.solve("in.m", bound=None)
    target = {"dots": "sub/../in.m", "symlink": "a.m", "hardlink": "b.m", "csv": "c.csv"}
    Path("a.m").symlink_to(source)
    Path("c_gen.csv").symlink_to(source)
    os.link(source, "b.m")
    if route == "moved away":
        monkeypatch.chdir("sub")
    before = sorted(tmp_path.rglob("*"))
    for attempt in (result.save, lambda path: check_target(path, result.case)):
        with pytest.raises(CaseError, match="it is the input file"):
            attempt(target.get(route, source))
    assert source.read_bytes() == (AWKWARD / "version1.m").read_bytes()
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("target", "format", "message"),
    [
        ("out.ods", None, r"end the name in \.m"),
        ("out", None, "folder of CSV tables"),
        ("out.m", "powermodels", r"needs a \.json name"),
        ("out.json", "yaml", "format must be one of"),
        ("nowhere/out.m", None, "there is no folder"),
        ("nowhere/deeper/", None, "there is no folder"),
        ("taken.json", None, "it is a folder"),
        ("new/", "mat", "takes only CSV"),
        ("x" * 300 + ".m", None, "too long"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_targets(tmp_path, target, format, message):
    (tmp_path / "taken.json").mkdir()
    with pytest.raises(CaseError, match=message):
        check_target(f"{tmp_path}/{target}", load(AWKWARD / "version1.m"), format)
    assert [path.name for path in tmp_path.iterdir()] == ["taken.json"]


def test_a_failed_write_leaves_all_old_tables(tmp_path, monkeypatch):
    solved("dc_link.m").save(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def fill_the_disk(table, path, index):
        path.write_text("half")
        if table.index.name == "branch":
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(save, "write_csv", fill_the_disk)
    with pytest.raises(CaseError, match=r"branch\.csv: No space left"):
        solved("two_islands.m").save(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_replacing_a_file_keeps_its_mode_and_links(tmp_path):
    real, link = tmp_path / "real.txt", tmp_path / "link.txt"
    real.write_text("old")
    real.chmod(0o600)
    link.symlink_to(real)
    with atomic_write(link) as temporary:
        temporary.write_text("new")
        assert real.read_text() == "old"
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )
