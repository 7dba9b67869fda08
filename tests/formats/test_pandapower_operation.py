"""A net is operated as `runpp` operates it. Every expected value is pandapower's."""

import copy

import numpy as np
import pytest
from pytest import approx

from cycleopf import CaseError, load, power_flow, solve
from pandapower_nets import TIGHT, add_line, add_transformer, make_town, pp


@pytest.fixture
def town():
    return make_town()


def assert_same_flow(net, q_limits=False):
    flow = power_flow(net, q_limits=q_limits)
    pp.runpp(net, enforce_q_lims=q_limits, numba=False, max_iteration=30, tolerance_mva=1e-10)
    tables = flow.to_pandapower()
    for name in ("res_bus", "res_load", "res_gen", "res_line", "res_trafo"):
        columns = net[name].columns
        assert np.allclose(tables[name][columns], net[name], atol=1e-5, equal_nan=True), name
    return flow


def test_voltage_dependent_loads(town):
    town.load[["const_z_p_percent", "const_i_q_percent"]] = [[60.0, 20.0], [0.0, 100.0]]
    assert len(assert_same_flow(town).notes) == 1
    pp.create_load(town, 1, 5, 1, const_i_p_percent=30)
    pp.create_sgen(town, 1, 8)
    assert "plain mean" in assert_same_flow(town).notes[-1]
    pp.set_user_pf_options(town, voltage_depend_loads=False)
    assert "p_impedance" not in load(town).bus


def test_a_distributed_slack(town):
    pp.create_gens(town, [2, 3], [20, 10], 1.0, slack_weight=[2, 1])
    assert load(town).slack == "single"
    pp.set_user_pf_options(town, distributed_slack=True)
    assert_same_flow(town)


def test_set_points_are_no_limits_and_only_gens_regulate(town):
    town.ext_grid["max_q_mvar"] = None
    limits = {"min_q_mvar": -2, "max_q_mvar": 2, "min_p_mw": 0, "max_p_mw": 20}
    pp.create_gen(town, 2, 10, 1.02, controllable=False, **limits)
    pp.create_sgen(town, 2, 5, -1, controllable=True, **limits)
    flow = assert_same_flow(town, q_limits=True)
    assert flow.ac_feasible and flow.bus.at[2, "vm"] < 1.01


def test_limits_after_an_outage(town):
    town.line["max_loading_percent_nminus1"] = [150, 150, 150, np.nan]
    town.bus["min_vm_nminus1_pu"], town.bus["min_vm_pu"] = 0.85, 0.97
    flow = power_flow(town, outages=[{"name": "far", "branch_out": 4}])
    town.line.loc[3, "in_service"] = False
    pp.runpp(town, numba=False)
    assert flow.outage.at["far", "loading"] == approx(town.res_line["loading_percent"].max() / 150)
    assert 0.85 < town.res_bus["vm_pu"].min() < 0.97 and flow.outage.at["far", "status"] == "ok"


def test_parallel_circuits_go_out_one_at_a_time(town):
    far, low = pp.create_bus(town, 110), pp.create_bus(town, 20)
    add_line(town, 3, far, 10, parallel=3, g_us_per_km=1)
    add_transformer(town, far, low, parallel=2)
    pp.create_load(town, low, 30, 5, controllable=False)
    assert_same_flow(town)
    names = load(town).branch["name"].tolist()
    assert names[4:8] == ["line 4", "trafo 0", "line 4 circuit 2", "line 4 circuit 3"]
    flow = power_flow(town, outages=[{"name": "one", "branch_out": 9}])
    town.trafo["parallel"] = 1
    pp.runpp(town, numba=False)
    assert flow.after("one").bus["vm"].tolist() == approx(town.res_bus["vm_pu"].tolist())


def test_further_grids_hold_their_angles(town):
    pp.create_ext_grid(town, 3, 1.0, -1.5, min_q_mvar=0, max_q_mvar=0)
    pp.create_gen(town, 2, 10, 1.02, min_q_mvar=-2, max_q_mvar=2)
    assert_same_flow(town, q_limits=True)


def test_a_line_without_max_loading_percent_is_rated_only_in_a_power_flow(town):
    town.line = town.line.drop(columns="max_loading_percent").assign(max_i_ka=0.01)
    flow = assert_same_flow(town)
    assert np.allclose(100 * flow.branch["loading"], town.res_line["loading_percent"])
    result = solve(flow.case, bound=None)
    pp.runopp(town, numba=False, **TIGHT)
    assert result.objective == approx(town.res_cost, rel=1e-6)


def test_its_own_workbook(town, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    from pandapower.io_utils import to_dict_of_dfs
    from pandas import ExcelWriter, testing

    add_transformer(town, 3, pp.create_bus(town, 20, index=9))
    pp.create_switch(town, 0, 3, "l", closed=False)
    pp.create_gen(town, 2, 10, index=5, min_p_mw=0, max_p_mw=np.inf)
    pp.create_pwl_cost(town, 5, "gen", [[0, 10, 20], [10, 30, 60.5]])
    pp.set_user_pf_options(town, distributed_slack=True)
    with ExcelWriter(path := tmp_path / "net.xlsx") as book:  # as to_excel, which needs xlsxwriter
        for name, table in to_dict_of_dfs(copy.deepcopy(town), include_empty_tables=False).items():
            table.to_excel(book, sheet_name=name)
    found, case = load(path), load(town)
    for name in ("bus", "gen", "branch", "gencost"):
        testing.assert_frame_equal(getattr(found, name), getattr(case, name))
    assert found.slack == "distributed"
    book = openpyxl.load_workbook(path)
    book["load"]["A3"] = 0
    book.save(path)
    with pytest.raises(CaseError, match="sheet load, row 3"):
        load(path)
