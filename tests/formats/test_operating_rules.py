"""What a case states about its operation survives every format, and other programs get the most."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.io import loadmat

from cycleopf import Case, CaseError, load, solve
from cycleopf.case.saving import LeftOutWarning
from cycleopf.formats.operation import COLUMNS
from networks import CASES, pypower_optimum, two_buses
from saving import saved

FILES = {
    "rules_v3.json": None, "rules_v2.xlsx": None, "rules_v3.m": None, "rules_v3.mat": None,
    "rules_powermodels_v2.json": "powermodels",
}  # fmt: skip


def with_rules():
    case = Case(flow_rules="psse", slack="distributed", unsupported=("It asks for reserves",))
    case.add_bus(1, type=3, vmin_outage=0.85, vmax_outage=1.15)
    case.add_bus(2, pd=20, flow_reference=1, vm=1.05)
    shares = {"p_current": 0.1, "q_current": 0.2, "p_impedance": 0.3, "q_impedance": 0.4}
    case.add_bus(3, pd=50, qd=10, vm=1.01, **shares)
    case.add_gen(1, pmax=100, c1=10, vg=1.03, fixed_vg=1)
    case.add_gen(2, pmax=40, c1=30, vg=1.01, regulated_bus=3, q_percent=50)
    case.add_gen(2, pmax=10, c1=40, regulates=0)
    case.add_branch(1, 2, x=0.1, rate_a=80, flow_limit="current")
    case.add_branch(2, 3, x=0.1, rate_nominal=60)
    limits = {"pmin": 0, "pmax": 9, "qminf": 0, "qmaxf": 0, "qmint": 0, "qmaxt": 0}
    ends = {"from_bus": 1, "to_bus": 3, "regulates_from": 0, "regulates_to": 0}
    case.dcline = pd.DataFrame([ends | limits], index=[1])
    return load(case)


def assert_has_the_rules(found):
    case = with_rules()
    assert (found.flow_rules, found.slack) == ("psse", "distributed")
    assert found.unsupported == case.unsupported
    for name in COLUMNS:
        own = getattr(case, name)
        theirs = getattr(found, name)[own.columns]
        pd.testing.assert_frame_equal(theirs.fillna(-1), own.fillna(-1), check_dtype=False)


@pytest.mark.parametrize("name", FILES)
def test_every_format_keeps_them(tmp_path, name):
    assert_has_the_rules(load(saved(with_rules(), tmp_path / name, FILES[name])))


@pytest.mark.parametrize("name", FILES)
def test_stored_files_open_whole(name):
    if name.endswith(".xlsx"):
        pytest.importorskip("openpyxl")
    assert_has_the_rules(load(CASES / "saved" / name))


def test_only_a_file_with_rules_has_the_later_version(tmp_path):
    for case, version in ((two_buses(), 1), (replace(two_buses(), slack="distributed"), 3)):
        data = json.loads(saved(case, tmp_path / "a.json").read_text())
        assert data["format_version"] == version
        assert f"cycleopf_format = {max(version, 2)};" in saved(case, tmp_path / "a.m").read_text()
    with pytest.raises(CaseError, match="upgrade"):
        load(with_rules().to_powermodels() | {"cycleopf_format": 99})


def test_a_regulated_bus_follows_the_bus_numbers_that_matpower_needs(tmp_path):
    case = Case()
    case.add_bus(0), case.add_bus(1), case.add_branch(0, 1, x=0.1)
    case.add_gen(0, pmax=1, regulated_bus=1)
    gen = load(saved(case, tmp_path / "a.m")).gen
    assert gen.loc[1, ["bus", "regulated_bus"]].tolist() == [1, 2]


def test_what_other_programs_leave_out_is_named(tmp_path):
    case = with_rules()
    with pytest.warns(LeftOutWarning) as caught:
        mpc = case.to_pypower()
        case.save(tmp_path / "a.json", "powermodels")
    names = {c for name in COLUMNS for c in COLUMNS[name] if c in getattr(case, name)} - {
        "fixed_vg"
    }
    data = case.to_powermodels()
    for text in (*(str(warning.message) for warning in caught), " ".join(data["cycleopf_notes"])):
        assert all(name in text for name in (*names, "distributed slack", "unsupported"))
    assert mpc["bus"][0, 11:13].tolist() == [1.03, 1.03] and mpc["gen"][1, 5] == 1.05
    assert [data["bus"]["1"][key] for key in ("vmin", "vmax", "vm")] == [1.03] * 3


def test_pypower_keeps_a_fixed_voltage():
    case = load(CASES / "operations" / "zero_tap_range.m")
    case.branch = case.branch.drop(columns=["tap_min", "tap_max"])
    case.gen.loc[1, ["vg", "fixed_vg"]] = 1.01, 1
    assert solve(case).objective == approx(pypower_optimum(case)["f"], rel=1e-5)


def test_a_solved_file_has_the_loads_that_are_drawn(tmp_path):
    case = two_buses(r=0.05)
    case.bus["p_impedance"], case.bus["p_current"] = 0.5, 0.25
    result = solve(case)
    vm, load_mw = result.bus.at[2, "vm"], case.bus.at[2, "pd"]
    bus = loadmat(saved(result, tmp_path / "a.mat"), simplify_cells=True)["mpc"]["bus"]
    assert bus[1, 2] == approx(load_mw * (0.25 + 0.25 * vm + 0.5 * vm**2))
    assert np.array_equal(load(tmp_path / "a.mat").bus["pd"], case.bus["pd"])
