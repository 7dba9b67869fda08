"""The DC power flow against PYPOWER's, and the distributed slack against pandapower's."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pypower.api import ppoption, rundcpf
from pytest import approx

import cycleopf
from cycleopf import CaseError, power_flow
from flows import dispatched_case
from networks import make_case, two_buses


def assert_is_rundcpf(result, case):
    solved = rundcpf(case.to_pypower(), ppoption(VERBOSE=0, OUT_ALL=0))[0]
    np.testing.assert_allclose(result.branch["pf"], solved["branch"][:, 13], atol=1e-5)
    np.testing.assert_allclose(result.gen["pg"], solved["gen"][:, 1], atol=1e-5)
    np.testing.assert_allclose(result.bus["va"], solved["bus"][:, 8], atol=1e-6)


@pytest.mark.parametrize("source", ["case300", "case89pegase", 0, 1])
def test_a_dc_flow_is_rundcpf(source):
    case = cycleopf.load(source) if isinstance(source, str) else dispatched_case(source)
    result = power_flow(case, method="dc")
    assert_is_rundcpf(result, case)
    assert (result.status, result.ac_feasible, result.losses_mw) == ("solved", False, 0)
    assert set(result.violations["limit"]) <= {"rating", "angmin", "angmax", "pmin", "pmax"}


def test_each_dc_state_is_rundcpf_and_its_row_describes_it():
    case = dispatched_case(2)
    lost = [{"branch_out": k} for k in (1, 2, 11, 15, [10, 12, 14])] + [
        {"gen_out": 3, "branch_out": 13}
    ]
    result = pickle.loads(pickle.dumps(power_flow(case, outages=lost, method="dc")))
    for name, row in result.outage.iterrows():
        state = result.after(name)
        same = state.case.copy()
        same.gen["pg"] = state.gen["pg"]
        assert_is_rundcpf(state, same)
        assert row["loading"] == approx(state.branch["loading"].max())
        assert set(row["broken"].split(", ")) - {""} == {
            "angle" if limit.startswith("ang") else limit for limit in state.violations["limit"]
        }
        assert (row["status"] == "ok") == state.violations.empty and np.isnan(row["vm_min"])


def test_dc_outages_of_zero_impedances_and_of_the_only_way_to_a_load():
    lines = [(1, 2, 0, 0), (1, 2, 0, 0.1), (1, 2, 0, 0.3), (2, 3, 0, 0.1)]
    case = make_case([(0, 0), (30, 0), (10, 0)], [(1, 99, 1)], lines)
    result = power_flow(case, outages=[{"name": k, "branch_out": k} for k in (1, 4)], method="dc")
    assert result.branch["pf"].tolist() == approx([40, 0, 0, 10], abs=1e-4)
    assert result.after(1).branch["pf"].tolist() == approx([0, 30, 10, 10])
    assert result.outage[["status", "shed"]].values.tolist() == [["load_lost", 10], ["ok", 0]]
    assert result.after(4).gen["pg"][1] == approx(30)


def test_a_dc_flow_with_two_references_a_dc_line_and_storage():
    case = two_buses()
    case.bus.loc[2, ["type", "va"]] = 3, -2.0
    case.add_storage(2, ps=5, energy_rating=9, charge_rating=9, discharge_rating=9)
    line = {"from_bus": 1, "to_bus": case.add_bus(pd=37), "loss0": 1.0, "loss1": 0.05}
    limits = {"pmin": 0, "pmax": 50, "qminf": -9, "qmaxf": 9, "qmint": -9, "qmaxt": 9}
    case.dcline = pd.DataFrame([line | limits], index=[1])
    result, sent = power_flow(case, method="dc"), 100 * np.radians(2) / 0.1
    assert result.gen["pg"].tolist() == approx([sent + 40, 105 - sent])
    assert result.status == "solved" and result.violations.empty


def test_reactances_that_cancel_have_no_dc_flow():
    case = two_buses()
    case.add_branch(1, 2, x=-0.1)
    assert "both signs cancel" in power_flow(case, method="dc").message
    case.add_branch(1, 2, x=0.2)
    assert power_flow(case, outages="branches", method="dc").outage["status"].tolist() == [
        "not_converged", "ok", "ok",
    ]  # fmt: skip


@pytest.mark.parametrize("method", ["ac", "dc"])
def test_a_distributed_slack_goes_by_participation_in_each_island(method):
    lines = [(1, 2, 0, 0.1), (3, 4, 0, 0.1)]
    gens = [(1, 100, 1), (2, 5, 1), (3, 30, 1), (4, 90, 1)]
    case = make_case([(0, 0), (40, 0), (0, 0), (20, 0)], gens, lines)
    case.gen["participation"], case.slack = [1, 3, np.nan, np.nan], "distributed"
    assert power_flow(case, method=method).gen["pg"].tolist() == approx([10, 30, 5, 15])
    single = power_flow(case, slack="single", method=method)
    assert single.gen["pg"].tolist() == approx([40, 0, 0, 20])


def test_a_distributed_slack_is_pandapowers():
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.networks.case9()
    net.gen["slack_weight"], net.ext_grid["slack_weight"] = [2.0, 0.5], 1.0
    case = cycleopf.load(net)
    case.gen["participation"], case.gen.loc[case.gen.index[0], "pg"] = [1.0, 2.0, 0.5], 0.0
    pandapower.runpp(net, distributed_slack=True, numba=False, lightsim2grid=False)
    result = power_flow(case, slack="distributed")
    assert result.gen["pg"].tolist() == approx([*net.res_ext_grid["p_mw"], *net.res_gen["p_mw"]])
    assert result.bus["vm"].tolist() == approx(net.res_bus["vm_pu"].tolist())


def test_options_that_make_no_sense_are_refused_by_name():
    for options, text in [
        ({"slack": "shared"}, "slack must be 'single' or 'distributed', not 'shared'"),
        ({"method": "soc"}, "method must be 'ac' or 'dc', not 'soc'"),
        ({"method": "dc", "q_limits": "release"}, "q_limits does not go with method='dc'"),
    ]:
        with pytest.raises(CaseError, match=text):
            power_flow("case9", **options)
