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
from pandapower_nets import FREE_Q, TIGHT, add_line, add_transformer, make_ring, make_town, pp

Characteristic, SplineCharacteristic = pp.control.Characteristic, pp.control.SplineCharacteristic


@pytest.fixture
def ring():
    return make_ring()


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


def add_stores_without_energy(net):
    pp.create_storage(net, 0, 3, 10, 1, scaling=0.5)
    flexible = {"controllable": True, "min_q_mvar": -1, "max_q_mvar": 0}
    pp.create_storage(net, 12, 0, 10, min_p_mw=-4, max_p_mw=6, **flexible)
    priced = pp.create_storage(net, 0, 0, 1, soc_percent=50, min_p_mw=0, max_p_mw=6, **flexible)
    pp.create_poly_cost(net, priced, "storage", -45)


def solve(net):
    return cycleopf.solve(net, bound=None)


@pytest.mark.parametrize(
    "extend",
    [
        add_transformers, add_switches, add_flexibility, add_piecewise_costs,
        add_forward_dcline, add_reversed_dcline, add_equivalents, add_stores_without_energy,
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


def test_ratings_are_currents():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20, min_vm_pu=0.85, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, 0.95)
    pp.create_load(net, 2, 7.5, 0.6)
    pp.create_sgen(net, 2, 0, controllable=True, min_p_mw=0, max_p_mw=6, min_q_mvar=0, max_q_mvar=0)
    pp.create_lines_from_parameters(
        net, [0, 1], [1, 2], 6, 0.43, 0.37, 10, 0.17, max_loading_percent=100
    )
    pp.create_poly_cost(net, 0, "ext_grid", 30)
    pp.create_poly_cost(net, 0, "sgen", 140)
    result = solve(net)
    assert result.objective == pytest.approx(506.7965, rel=1e-5)  # runopp
    assert result.to_pandapower()["res_line"]["loading_percent"].max() == pytest.approx(100, 1e-5)


def town_with_dc_island():
    net = make_town()
    pp.create_buses(net, 2, 110, min_vm_pu=0.93, max_vm_pu=1.07)
    pp.create_line_from_parameters(net, 4, 5, 10, 0.12, 0.39, 9, 0.45)
    return net


def add_link(net, start, end):
    limits = {
        f"{side}_q_{at}_mvar": q for side, q in (("min", -9), ("max", 9)) for at in ("from", "to")
    }
    pp.create_dcline(net, start, end, 10, 1, 0, 1.0, 1.0, max_p_mw=40, **limits)


def test_a_plant_behind_a_dcline_is_dispatched():
    net = town_with_dc_island()
    add_link(net, 4, 2)
    pp.create_gen(
        net, 5, 10, controllable=True, min_p_mw=0, max_p_mw=50, min_q_mvar=-8, max_q_mvar=8
    )
    pp.create_poly_cost(net, 0, "gen", 3)
    result = solve(net)
    assert result.objective == pytest.approx(1794.7745, rel=1e-5)  # runopp, with a slack gen
    assert result.case.bus["type"].tolist() == [3, 1, 2, 1, 2, 3]
    assert any("behind dcline 0" in note for note in result.case.notes)
    assert not net.gen["slack"].any()


def test_loads_behind_a_chain_of_dclines_are_supplied():
    net = town_with_dc_island()
    farther, dead, also_dead = pp.create_buses(net, 3, 110, min_vm_pu=0.93, max_vm_pu=1.07)
    for start, end in ((5, farther), (2, 4), (dead, also_dead)):
        add_link(net, start, end)
    pp.create_loads(net, [5, farther, dead], [7, 5, 3])
    result = solve(net)
    tables = result.to_pandapower()
    assert result.case.gen["name"].tolist() == ["ext_grid 0"] and tables["res_gen"].empty
    assert tables["res_load"]["p_mw"].tolist() == [34, 41, 7, 5, 0]
    sent = (7 + 5 * 1.01 + tables["res_line"].at[4, "pl_mw"]) * 1.01
    assert tables["res_dcline"]["p_from_mw"].tolist() == pytest.approx([5.05, sent, 0], abs=1e-5)


def town_with_flexible_load(**cost):
    net = make_town()
    pp.create_load(
        net, 3, 5, controllable=True, min_p_mw=0, max_p_mw=30, min_q_mvar=0, max_q_mvar=0
    )
    pp.create_poly_cost(net, 2, "load", -70, **cost)
    return net


@pytest.mark.parametrize(
    ("square", "constant", "remark"), [(0.8, 5, "as pandapower documents"), (-0.8, -5, "as runopp")]
)
def test_the_convex_reading_of_a_loads_cost_is_taken(square, constant, remark):
    result = solve(town_with_flexible_load(cp2_eur_per_mw2=square, cp0_eur=5))
    assert result.objective == pytest.approx(3426.7846 + constant, rel=1e-6)  # runopp at -0.8
    assert [remark in note for note in result.case.notes] == [True]


def test_a_fixed_store_is_a_load():
    net = make_town()
    pp.create_storage(net, 2, 3.5, 20, 0.4)
    result = solve(net)
    assert result.objective == pytest.approx(3745.2899, rel=1e-6)  # runopp
    assert result.to_pandapower()["res_storage"].loc[0].tolist() == [3.5, 0.4]
    assert result.case.notes == () and result.case.storage.empty


def add_further_slack(net):
    pp.create_ext_grid(net, 12, 1.01, va_degree=3)


def add_odd_set_points(net):
    net.gen.loc[4, ["p_mw", "vm_pu", "scaling"]] = 100, 1.03, 0.5  # above max_p_mw
    pp.create_sgen(net, 3, 5, 2, controllable=True, min_p_mw=0, max_p_mw=1, **FREE_Q)
    pp.create_load(net, 7, 5, 2, controllable=True, min_p_mw=0, max_p_mw=9, **FREE_Q)
    pp.create_asymmetric_load(net, 0, 1, 2, 3, 0.5, scaling=0.5)
    pp.create_asymmetric_sgen(net, 12, 1, 0, 3, 0, 1)


@pytest.mark.parametrize("extend", [add_further_slack, add_odd_set_points, add_equivalents])
def test_set_points_are_those_of_runpp(ring, extend):
    from pypower.api import ppoption, runpf

    extend(ring)
    case = load(ring)
    case.flow_limit, case.gen[["qmin", "qmax"]] = "apparent", (-99, 99)
    case.bus = case.bus.filter(regex="^(?!bs_)")
    solved, converged = runpf(case.to_pypower(), ppoption(VERBOSE=0, OUT_ALL=0))
    pp.runpp(ring, numba=False)
    assert converged
    assert np.allclose(solved["bus"][:, 7:9], ring.res_bus.sort_index()[["vm_pu", "va_degree"]])


@pytest.mark.parametrize("p_mw", [10, -10])
def test_a_dcline_sends_its_set_point(ring, p_mw):
    add_dcline(ring, p_mw)
    ring.dcline[["vm_from_pu", "vm_to_pu"]] = 1.02
    case = load(ring)
    line = case.dcline.loc[1]
    pp.runpp(ring, numba=False)
    theirs = ring.res_dcline.loc[0, ["p_from_mw", "p_to_mw"]].tolist()
    # runpp takes the loss as a share of what is sent, and runopp of what is received.
    assert [line["pf"], -line["pt"]] == pytest.approx(theirs, abs=0.011)
    assert max(line["pf"], -line["pt"]) == 10
    assert line["pt"] == pytest.approx(line["pf"] * (1 - line["loss1"]) - line["loss0"])
    assert case.bus.loc[[0, 7], "type"].tolist() == [2, 3]


def test_unbalanced_elements_are_in_the_bus_results(ring):
    pp.create_asymmetric_load(ring, 0, 1, 2, 3)
    assert solve(ring).to_pandapower()["res_bus"].at[0, "p_mw"] == pytest.approx(66)


def test_bus_numbers_are_the_nets_indices(ring):
    add_switches(ring)
    ring.bus.loc[13, "max_vm_pu"] = 1.03
    ring.gen["max_vm_pu"] = 1.04
    bus = load(ring).bus
    assert bus.index.tolist() == [0, 3, 7, 12, 14, 15, 16, 17, 18]  # 13 is fused with 0
    assert bus.loc[[0, 3, 7], "vmax"].tolist() == [1.03, 1.04, 1.05]
    assert bus.loc[[0, 12], "pd"].tolist() == [64, 40]
    assert bus.loc[[15, 16], "type"].tolist() == [4, 4]
    assert bus.at[12, "name"] == "B12"


def test_grids_keep_their_own_voltage_whatever_their_index(ring):
    pp.create_ext_grid(ring, 12, vm_pu=0.99, index=8)
    case = load(ring)
    assert solve(case).bus.loc[[7, 12], "vm"].tolist() == pytest.approx([1.02, 0.99])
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
    result = cycleopf.solve(ring, objective="loss", bound=None)
    pp.runopp(ring, numba=False, **TIGHT)  # minimises generation
    assert result.gen["pg"].sum() == pytest.approx(ring.res_cost, rel=1e-6)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda net: pp.create_svc(net, 0, 1, -10, 1.0, 140), "svc 0: a FACTS device"),
        (lambda net: pp.create_impedance(net, 0, 3, 0.1, 0.1, 9, xtf_pu=0.2), "impedance 0"),
        (lambda net: net.gen.__setitem__("reactive_capability_curve", True), "gen 4: a reactive"),
        (lambda net: net.ext_grid.__setitem__("in_service", False), "add an ext_grid"),
        (lambda net: pp.create_poly_cost(net, 8, "gen", 1), "there is no gen 8"),
        (lambda net: pp.create_poly_cost(net, 4, "gen", 1, check=False), "already has a cost"),
        (lambda net: net.update(f_hz=None), "f_hz must be a number"),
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


def town_with_characteristic(make):
    net = make_town()
    bus = pp.create_bus(net, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_load(net, bus, 20, 8)
    add_transformer(net, 2, bus, tap_pos=-3, max_loading_percent=np.nan)
    net.trafo = net.trafo.drop(columns="tap_dependency_table", errors="ignore").assign(
        pfe_kw=0.0, i0_percent=0.0, tap_dependent_impedance=True, vk_percent_characteristic=0
    )
    make(net)
    return net


@pytest.mark.parametrize(
    "make",
    [
        lambda net: SplineCharacteristic(net, [-4, 0, 4], [13, 15, 17.0]),
        lambda net: Characteristic(net, np.array([-4, 4]), (13, 17.0)),
        lambda net: SplineCharacteristic(net, [-4, 0, 4], pd.Series([13.0, 15, 17]), "Pchip"),
        lambda net: SplineCharacteristic(
            net, [0, 2, 4], [20, 21, 22], kind="linear", fill_value=(13.5, 22)
        ),
    ],
)
def test_tap_characteristics_in_a_json_file(make, tmp_path):
    pp.to_json(town_with_characteristic(make), str(tmp_path / "town.json"))
    case = pickle.loads(pickle.dumps(load(tmp_path / "town.json")))
    assert solve(case).objective == pytest.approx(4558.8164, rel=1e-7)  # runopp, with vk = 13.5%


def test_a_characteristic_of_another_class_is_refused_only_if_it_is_used(tmp_path):
    net = town_with_characteristic(lambda net: Characteristic(net, [-4, 4], [13, 17]))
    path = tmp_path / "town.json"
    path.write_text(pp.to_json(net).replace('"Characteristic', '"MyCurve'))
    with pytest.raises(CaseError, match="class MyCurve is not read"):
        load(path)
    net.trafo["tap_dependent_impedance"] = False
    path.write_text(pp.to_json(net).replace('"Characteristic', '"MyCurve'))
    assert load(path).branch["x"].iloc[-1] == pytest.approx(0.15 / 4, rel=1e-3)


def test_a_table_in_another_form_is_not_passed_over(ring, tmp_path):
    saved = json.loads(pp.to_json(ring))
    saved["_object"]["load"] |= {"orient": "columns", "_object": ring.load.to_json()}
    (tmp_path / "ring.json").write_text(json.dumps(saved))
    with pytest.raises(CaseError, match="load is not a table"):
        load(tmp_path / "ring.json")


@pytest.mark.parametrize(("base", "limit"), [(1, "S"), (50, "S"), (50, "I")])
def test_export_for_powermodels_gives_the_nets_optimum(ring, base, limit, tmp_path):
    from pandapower.converter.pandamodels import convert_pp_to_pm

    ring.sn_mva = base
    pp.create_shunt(ring, 12, -4, 0.5)
    convert_pp_to_pm(copy.deepcopy(ring), str(tmp_path / "pm.json"), opf_flow_lim=limit)
    result = solve(tmp_path / "pm.json")
    pp.runopp(ring, numba=False, **TIGHT)
    assert result.objective == pytest.approx(ring.res_cost, rel=1e-5)
    assert result.gen["pg"].iloc[1] == pytest.approx(ring.res_gen.at[4, "p_mw"], abs=1e-3)
    assert result.bus["lmp"].iloc[0] == pytest.approx(20)
    assert "export of pandapower" in result.case.notes[0]


def test_saved_matpower_case_has_positive_bus_numbers(ring, tmp_path):
    result = solve(ring)
    with pytest.warns(UserWarning, match="limit current"):
        result.save(tmp_path / "ring.m")
    again = solve(tmp_path / "ring.m")
    assert again.bus.index.tolist() == [1, 4, 8, 13]
    assert again.objective == pytest.approx(result.objective, rel=1e-6)
