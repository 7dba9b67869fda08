"""pandapower nets, against pandapower's own optimal and plain power flow."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import cycleopf
from cycleopf.case import load
from cycleopf.errors import CaseError

pp = pytest.importorskip("pandapower")

TIGHT = {f"PDIPM_{name}": 1e-9 for name in ("GRADTOL", "COMPTOL", "COSTTOL", "FEASTOL")}
FREE_Q = {"min_q_mvar": -30, "max_q_mvar": 30}


def add_line(net, start, end, km, **options):
    options = {"max_i_ka": 0.4, "max_loading_percent": 100} | options
    return pp.create_line_from_parameters(net, start, end, km, 0.12, 0.39, 9.5, **options)


@pytest.fixture(scope="module")
def ring_template():
    """Four buses at 110 kV with a congested line, under indices that are not positions."""
    net = pp.create_empty_network(sn_mva=50)
    for index in (7, 0, 3, 12):
        pp.create_bus(net, 110, index=index, name=f"B{index}", min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 7, vm_pu=1.02, va_degree=5)
    pp.create_gen(net, 3, 20, index=4, min_p_mw=5, max_p_mw=80, controllable=True, **FREE_Q)
    pp.create_load(net, 0, 60, 15, index=2, controllable=False)
    pp.create_load(net, 12, 50, 10, index=9, scaling=0.8, controllable=False)
    add_line(net, 7, 0, 20, max_loading_percent=60, g_us_per_km=0.5, index=5)
    for start, end in ((0, 3), (3, 12), (12, 7)):
        add_line(net, start, end, 25)
    pp.create_poly_cost(net, 0, "ext_grid", 20, cp0_eur=11)
    pp.create_poly_cost(net, 4, "gen", 30)
    return net


@pytest.fixture
def ring(ring_template):
    return copy.deepcopy(ring_template)


def add_transformers(net):
    limits = {"min_vm_pu": 0.9, "max_vm_pu": 1.1}
    mv, lv, far = (pp.create_bus(net, kv, **limits) for kv in (20, 10, 20))
    pp.create_transformer3w(net, 12, mv, lv, "63/25/38 MVA 110/20/10 kV", max_loading_percent=100)
    pp.create_transformer_from_parameters(
        net, 0, far, 40, 110, 21, 0.3, 12, 30, 0.2, shift_degree=30, tap_side="hv", tap_neutral=0,
        tap_pos=2, tap_step_percent=1.5, tap_changer_type="Ratio", leakage_reactance_ratio_hv=0.3,
    )  # fmt: skip
    for bus in (mv, lv, far):
        pp.create_load(net, bus, 6, 2, controllable=False)


def add_switches(net):
    limits = {"min_vm_pu": 0.95, "max_vm_pu": 1.05}
    twin, behind, dead, off = (pp.create_bus(net, 110, **limits) for _ in range(4))
    net.bus.loc[off, "in_service"] = False
    pp.create_switch(net, 0, twin, "b")
    pp.create_switch(net, 12, behind, "b", z_ohm=0.5)
    pp.create_switch(net, 3, dead, "b", closed=False)
    pp.create_switch(net, 3, add_line(net, 7, 3, 30), "l", closed=False)
    add_line(net, 0, twin, 10)
    add_line(net, 12, off, 10)
    add_line(net, 7, 3, 10, in_service=False)
    for bus in (twin, behind, dead, off):
        pp.create_load(net, bus, 4, 1, controllable=False)


def add_flexibility(net):
    load = pp.create_load(
        net, 12, 5, controllable=True, min_p_mw=0, max_p_mw=30, min_q_mvar=0, max_q_mvar=10
    )
    pp.create_poly_cost(net, load, "load", -33, cp2_eur_per_mw2=-0.2, cp0_eur=3)
    sgen = pp.create_sgen(net, 0, 5, controllable=True, min_p_mw=0, max_p_mw=25, **FREE_Q)
    pp.create_poly_cost(net, sgen, "sgen", 28, cp2_eur_per_mw2=0.3, cq2_eur_per_mvar2=0.05)
    pp.create_sgen(net, 3, 4, 1, controllable=False)
    pp.create_gen(net, 0, 7, vm_pu=1.01, controllable=False, min_p_mw=0, max_p_mw=50, **FREE_Q)
    pp.create_gen(net, 0, 9, controllable=True, in_service=False, min_p_mw=0, max_p_mw=9, **FREE_Q)


def add_piecewise_costs(net):
    net.poly_cost = net.poly_cost.iloc[:0]
    net.ext_grid["controllable"] = True
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 40, 20], [40, 200, 35]])
    pp.create_pwl_cost(net, 4, "gen", [[5, 30, 25], [30, 80, 40]])


def add_dcline(net, p_mw=10, loss_percent=2, loss_mw=0.3):
    ends = (7, 0) if p_mw > 0 else (0, 7)
    limits = {"min_q_from_mvar": -2, "max_q_from_mvar": 3, "min_q_to_mvar": -4, "max_q_to_mvar": 5}
    pp.create_dcline(net, *ends, p_mw, loss_percent, loss_mw, 1.02, 1.0, max_p_mw=12, **limits)
    pp.create_poly_cost(net, 0, "dcline", 0.5)


def add_forward_dcline(net):
    net.sn_mva = 1  # runopp takes loss_mw for a per-unit value
    add_dcline(net)


def add_reversed_dcline(net):
    add_dcline(net, -10, 0, 0)


def add_equivalents(net):
    pp.create_impedance(net, 7, 3, 0.02, 0.3, 100, gf_pu=0.001, bf_pu=0.01, gt_pu=0.002, bt_pu=0.03)
    pp.create_ward(net, 0, 2, 1, 1, -3)
    pp.create_shunt(net, 12, -4, 0.1, step=2, max_step=2)
    pp.create_motor(net, 3, 2, 0.9)


def solve(net):
    return cycleopf.solve(net, flow_limit="current", bound=None)


@pytest.mark.parametrize(
    "extend",
    [
        add_transformers, add_switches, add_flexibility, add_piecewise_costs,
        add_forward_dcline, add_reversed_dcline, add_equivalents,
    ],
)  # fmt: skip
def test_agrees_with_runopp(ring, extend):
    extend(ring)
    before = pp.to_json(ring)
    result = solve(ring)
    ours = result.to_pandapower()
    assert pp.to_json(ring) == before

    pp.runopp(ring, numba=False, **TIGHT)
    assert result.objective == pytest.approx(ring.res_cost, rel=1e-5)
    ring.res_bus.loc[ring.res_bus["vm_pu"].isna(), ["lam_p", "lam_q"]] = np.nan
    for name, table in ours.items():
        if len(ring[name.removeprefix("res_")]):
            pd.testing.assert_frame_equal(
                table,
                ring[name],
                check_like=True,
                check_dtype=False,
                rtol=1e-3,
                atol=0.02,
                obj=name,
            )


def test_power_flow_confirms_what_runopp_models_otherwise(ring):
    """runopp ignores a fixed generator's scaling, and lets an xward's inner voltage float."""
    pp.create_xward(ring, 0, 2, 1, 1, 1, 2, 20, 1.01)
    pp.create_gen(ring, 12, 10, 1.0, scaling=0.5, controllable=False, **FREE_Q)
    ours = solve(ring).to_pandapower()
    assert ours["res_gen"].at[5, "p_mw"] == pytest.approx(5)
    ring.gen.loc[4, ["p_mw", "vm_pu"]] = ours["res_gen"].loc[4, ["p_mw", "vm_pu"]]
    pp.runpp(ring, numba=False)
    for name in ("res_bus", "res_xward", "res_line"):
        assert np.allclose(ours[name][ring[name].columns], ring[name], atol=1e-3), name


def test_bus_numbers_are_the_nets_indices(ring):
    add_switches(ring)
    ring.bus.loc[13, "max_vm_pu"] = 1.03
    ring.gen["max_vm_pu"] = 1.04
    bus = load(ring).bus
    assert bus.index.tolist() == [0, 3, 7, 12, 14, 15, 16, 17, 18]  # 13 is fused with 0
    assert bus.loc[[0, 3, 7], "vmax"].tolist() == [1.03, 1.04, 1.02]
    assert bus.loc[[0, 12], "pd"].tolist() == [64, 40]
    assert bus.loc[[15, 16], "type"].tolist() == [4, 4]
    assert bus.at[12, "name"] == "B12"


def test_grids_keep_their_own_voltage_whatever_their_index(ring):
    pp.create_ext_grid(ring, 12, vm_pu=0.99, index=8)
    case = load(ring)
    assert case.bus.loc[[7, 12], "vmin"].tolist() == [1.02, 0.99]
    assert case.gen["name"].tolist() == ["ext_grid 0", "ext_grid 8", "gen 4"]
    assert case.gen.loc[1, ["pmin", "qmax"]].tolist() == [-np.inf, np.inf]


def test_piecewise_value_of_a_load(ring):
    load_index = pp.create_load(ring, 7, 0, controllable=True, min_p_mw=0, max_p_mw=30, **FREE_Q)
    pp.create_pwl_cost(ring, load_index, "load", [[0, 12, -50], [12, 30, -10]])
    # Power at the grid's bus costs 20, so only the first block is worth buying.
    assert solve(ring).to_pandapower()["res_load"].at[load_index, "p_mw"] == pytest.approx(12, 1e-4)


def test_a_reversed_dcline_loses_power(ring):
    add_dcline(ring, -10)
    line = solve(ring).to_pandapower()["res_dcline"].loc[0]
    assert line["p_to_mw"] == pytest.approx(12, 1e-4)
    assert line["p_from_mw"] == pytest.approx(-(12 - 0.3) / 1.02, 1e-4)


def test_net_without_costs(ring):
    ring.poly_cost = ring.poly_cost.iloc[:0]
    result = cycleopf.solve(ring, objective="loss", flow_limit="current", bound=None)
    pp.runopp(ring, numba=False, **TIGHT)  # minimises generation
    assert result.gen["pg"].sum() == pytest.approx(ring.res_cost, rel=1e-6)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda net: pp.create_storage(net, 0, 1, 10), "storage 0: storage is not supported"),
        (lambda net: pp.create_svc(net, 0, 1, -10, 1.0, 140), "svc 0: a FACTS device"),
        (lambda net: pp.create_asymmetric_load(net, 0, 1), "asymmetric_load 0"),
        (lambda net: pp.create_load(net, 0, 1, const_z_p_percent=30), "load 10: a voltage-dep"),
        (lambda net: pp.create_impedance(net, 0, 3, 0.1, 0.1, 9, xtf_pu=0.2), "impedance 0"),
        (lambda net: net.gen.__setitem__("reactive_capability_curve", True), "gen 4: a reactive"),
        (lambda net: net.ext_grid.__setitem__("in_service", False), "add an ext_grid"),
        (lambda net: pp.create_poly_cost(net, 8, "gen", 1), "there is no gen 8"),
        (lambda net: pp.create_poly_cost(net, 4, "gen", 1, check=False), "already has a cost"),
        (lambda net: net.line.pop("length_km"), "cannot convert.*length_km"),
    ],
)
def test_refusals(ring, spoil, message):
    spoil(ring)
    with pytest.raises(CaseError, match=message):
        load(ring)


def test_idle_devices_change_nothing(ring):
    expected = load(ring)
    pp.create_storage(ring, 0, 1, 10, in_service=False)
    pp.create_ssc(ring, 0, 0, 5, in_service=False)
    assert load(ring).bus.equals(expected.bus)


def test_results_map_back_only_while_the_case_matches_the_net(ring):
    case = pickle.loads(pickle.dumps(load(ring)))
    case.gen.loc[2, "pmin"] = 70
    assert solve(case).to_pandapower()["res_gen"].at[4, "p_mw"] == pytest.approx(70, 1e-5)
    case.bus.loc[0, "pd"] += 1
    with pytest.raises(CaseError, match="no longer matches"):
        solve(case).to_pandapower()
    with pytest.raises(CaseError, match="did not come from a pandapower net"):
        solve(case.to_powermodels()).to_pandapower()


def test_json_file(ring, tmp_path):
    for extend in (add_transformers, add_switches, add_piecewise_costs, add_dcline):
        extend(ring)
    pp.to_json(ring, str(tmp_path / "ring.json"))
    case, expected = load(tmp_path / "ring.json"), load(ring)
    for name in ("bus", "gen", "branch", "gencost", "dcline", "dclinecost"):
        pd.testing.assert_frame_equal(getattr(case, name), getattr(expected, name))


def test_json_file_builds_no_objects(ring, tmp_path, monkeypatch):
    (tmp_path / "my_controller.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    named = {"_module": "my_controller", "_class": "Controller", "_object": "{}"}
    saved = json.loads(pp.to_json(ring))
    saved["_object"]["extra"] = named
    (tmp_path / "ring.json").write_text(json.dumps(saved))
    assert load(tmp_path / "ring.json").bus["pd"].sum() == 100


def test_saved_matpower_case_has_positive_bus_numbers(ring, tmp_path):
    result = solve(ring)
    result.save(tmp_path / "ring.m")
    again = solve(tmp_path / "ring.m")
    assert again.bus.index.tolist() == [1, 4, 8, 13]
    assert again.objective == pytest.approx(result.objective, rel=1e-6)
