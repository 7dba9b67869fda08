"""Files as PowerModels, PowSyBl and MATLAB's users write them. The values are PYPOWER's."""

import copy
import json

import numpy as np
import pytest
from pytest import approx
from scipy.io import savemat

from cycleopf import CaseError, load, power_flow, schedule, solve
from networks import CASES, two_buses

FOLDER = CASES / "operations"
FOUR_BUSES = (FOLDER / "zero_tap_range.m").read_text().partition("%column_names%")[0]
OPTIMUM, WITH_CURRENTS = 3648.2137, 3439.1648


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "case.m").write_text(text)
        return load(tmp_path / "case.m")

    return read


def network(name="bus_set_point.json"):
    return json.loads((FOLDER / name).read_text())


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("closed_switch.m", OPTIMUM),
        ("zero_tap_range.m", OPTIMUM),
        ("exported_current_ratings.m", WITH_CURRENTS),
        ("unused_text_table.m", 4665.9645),
        ("store_current_rating.json", 2370.0),
    ],
)
def test_optima(name, cost):
    assert solve(FOLDER / name, bound=None).objective == approx(cost, rel=1e-5)


def test_a_bus_of_powermodels_holds_its_vm():
    data = network()
    data["bus"]["2"]["bus_type"] = 1  # its parser makes that 2
    flow = power_flow(data)
    assert flow.bus["vm"].tolist() == approx([1.060164, 1.08, 1.030737, 1.048468], abs=1e-5)
    flow.case.gen["vg"] = 1.02
    assert flow.case.to_powermodels()["bus"]["2"]["vm"] == 1.02


def test_a_closed_switch_is_a_rated_branch_and_an_idle_loop_does_no_harm():
    data = network()
    data["bus"]["5"] = data["bus"]["3"] | {"index": 5, "bus_i": 5}
    data["load"]["2"]["load_bus"] = data["branch"]["4"]["f_bus"] = 5
    data["branch"]["9"] = data["branch"]["1"] | {"index": 9, "t_bus": 1, "br_status": 0}
    closed = {"f_bus": 3, "t_bus": 5, "state": 1, "status": 1, "thermal_rating": 10.0}
    data["switch"] = {"1": closed, "2": closed | {"t_bus": 4, "state": 0}}
    result = solve(data, bound=None)
    assert result.objective == approx(OPTIMUM, rel=1e-5)
    assert result.case.branch.loc[6:, ["name", "rate_a"]].to_numpy().tolist() == [["switch 1", 1e3]]
    closed["t_bus"] = 8
    with pytest.raises(CaseError, match="switch 1: there is no bus 8"):
        load(data)


@pytest.mark.parametrize(
    "table",
    [
        "c_rating_a\nmpc.branch_currents = [NaN; 82; 0; 0];",
        "tag c_rating_a\nmpc.branch_data = {\n'a' NaN\nNaN 82\nNaN NaN\n'd' NaN\n};",
    ],
)
def test_ratings_of_both_kinds(read, table):
    case = read(f"{FOUR_BUSES}mpc.branch(2, 6) = 0;\n%column_names% {table}")
    assert case.branch["flow_limit"].fillna("").tolist() == ["", "current", "", ""]
    assert solve(case, bound=None).objective == approx(WITH_CURRENTS, rel=1e-5)


def test_the_current_rating_of_storage_with_losses():
    data = network("store_current_rating.json")
    data["storage"]["1"] |= {"r": 0.05, "p_loss": 0.01}
    assert solve(data, bound=None).storage.at[1, "ps"] == approx(-20 * 1.05, abs=1e-4)


def test_a_multinetwork_is_the_sum_of_its_networks():
    networks = {key: network() for key in ("1", "2", "10")}
    networks["1"]["branch"]["4"]["br_status"] = 0
    networks["1"]["branch"]["2"]["rate_a"] = 1.2
    networks["2"]["load"]["2"]["pd"] = 0.5
    networks["10"]["gen"]["2"] |= {"cost": [900.0, 7.0], "ncost": 2, "pmax": 0.9, "pg": 0.0}
    data = {"multinetwork": True, "per_unit": True, "nw": copy.deepcopy(networks)}
    costs = [solve(own, bound=None).objective for own in networks.values()]
    assert schedule(data, bound=None).periods["objective"].tolist() == approx(costs, rel=1e-5)
    data["nw"]["2"]["branch"]["1"]["br_x"] = 0.5
    with pytest.raises(CaseError, match="branch 1: a varying br_x"):
        schedule(data)
    del data["nw"]["10"]["load"]["1"]
    with pytest.raises(CaseError, match="nw 10: its load table"):
        load(data)


def test_a_vmax_of_0_is_no_limit(tmp_path):
    mpc = two_buses().to_pypower()
    mpc["bus"][:, 11:13] = [[0, 0], [0, 0.9]]
    savemat(tmp_path / "a.mat", {"mpc": mpc})
    case = load(tmp_path / "a.mat")
    assert case.bus[["vmin", "vmax"]].to_numpy().tolist() == [[0, 2], [0.9, 2]]
    assert "taken for no limit" in case.notes[0]


@pytest.mark.parametrize(
    "body",
    [
        "load grid-2",
        "load grid-2.mat grid % comment",
        "load 'grid-2.mat';",
        "load('grid-2.mat', 'grid');",
        "load = 1; clear load; all = load('grid-2'); grid = all.grid;",
    ],
)
def test_a_function_that_loads_its_case(read, tmp_path, body):
    savemat(tmp_path / "grid-2.mat", {"grid": two_buses().to_pypower(), "other": 1})
    case = read(f"function grid = wrapper\n{body}\ngrid.bus(2, 4) = 7;\nend\n")
    assert case.bus.loc[2, ["pd", "qd"]].tolist() == [100, 7]
    with pytest.raises(CaseError, match=r"grid-2\.mat"):
        case.save(tmp_path / "grid-2.mat")


@pytest.mark.parametrize(
    ("body", "message"),
    [("load absent", "no .mat file 'absent'"), ("load('../a')", "is a path"), ("load a x", "'x'")],
)
def test_loads_that_are_refused(read, tmp_path, body, message):
    savemat(tmp_path / "a.mat", {"mpc": two_buses().to_pypower()})
    with pytest.raises(CaseError, match=f"line 1: .*{message}"):
        read(body)


def test_a_script_that_sets_the_shares_of_all_loads(read):
    script = FOUR_BUSES.partition("\n")[2] + "opt = mpoption('exp.sys_wide_zip_loads.pw', {});"
    shares = ["p_current", "q_current", "p_impedance", "q_impedance"]
    case = read(script.format("[0.5 0.3 0.2]") + "runpf(mpc, opt);")
    assert np.all(case.bus[shares] == [0.3, 0.3, 0.2, 0.2])
    reactive = "opt.exp.sys_wide_zip_loads.qw = [0 0 1]; runopf(mpc, opt);"
    assert np.all(read(script.format("[]") + reactive).bus[shares] == [0, 0, 0, 1])
    with pytest.raises(CaseError, match="add up to 1"):
        read(script.format("[1 1 1]") + "runpf(mpc, opt);")
