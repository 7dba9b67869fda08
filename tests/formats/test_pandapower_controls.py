"""Stores, taps and shunts of pandapower nets, and the way back into the net."""

import numpy as np
import pandas as pd
import pytest

import cycleopf
from cycleopf import CaseError, load
from pandapower_nets import FREE_Q, TIGHT, add_transformer, make_town, pp

IDEAL = {"tap_changer_type": "Ideal", "tap_step_percent": np.nan, "tap_step_degree": 1.5}


def solve(net, **options):
    return cycleopf.solve(net, bound=None, **options)


def with_store(**options):
    net = make_town()
    options = {"soc_percent": 50, "min_p_mw": -8, "max_p_mw": 6, "min_e_mwh": 2} | options
    pp.create_storage(
        net, 2, 1, 40, 0.5, controllable=True, min_q_mvar=-2, max_q_mvar=1, index=7, **options
    )
    return net


def test_a_store_with_enough_energy_gives_the_answer_of_runopp():
    net = with_store()
    result = solve(net)
    columns = ["ps", "qs", "energy", "energy_rating", "charge_rating", "discharge_rating", "qmin"]
    assert result.case.storage.loc[1, columns].tolist() == [1, 0.5, 18, 38, 6, 8, -2]
    tables = result.to_pandapower()
    pp.runopp(net, numba=False, **TIGHT)
    assert result.objective == pytest.approx(net.res_cost, rel=1e-6)
    for name in ("res_storage", "res_bus"):
        assert np.allclose(tables[name][net[name].columns], net[name], atol=1e-3)


@pytest.mark.parametrize(("soc_percent", "p_mw", "notes"), [(12.5, -3, 1), (1, 0, 2)])
def test_a_store_stops_at_its_least_energy(soc_percent, p_mw, notes):
    result = solve(with_store(soc_percent=soc_percent))
    assert result.to_pandapower()["res_storage"].at[7, "p_mw"] == pytest.approx(p_mw, abs=1e-4)
    assert len(result.case.notes) == notes


@pytest.mark.parametrize("odd", [{"soc_percent": np.nan}, {"min_p_mw": 1}, {"min_e_mwh": 50}])
def test_any_other_controllable_store_is_a_generator(odd):
    case = load(with_store(**odd))
    assert case.storage.empty and case.gen["name"].tolist() == ["ext_grid 0", "storage 7"]
    assert "energy is unlimited" in case.notes[0]


def with_feeder(parallel=False, **options):
    net = make_town()
    bus = pp.create_bus(net, 20, min_vm_pu=0.97, max_vm_pu=1.06)
    pp.create_load(net, bus, 20, 8)
    add_transformer(net, 2, bus, index=5, **options)
    if parallel:
        add_transformer(net, 0, bus, index=8, tap_pos=-2, tap_min=-2, tap_max=-2)
    return net


def with_three_windings(**columns):
    net = make_town()
    mv, lv = pp.create_buses(net, 2, [20, 10], min_vm_pu=0.9, max_vm_pu=1.1)
    net.bus.loc[mv, "min_vm_pu"] = 1.0
    pp.create_loads(net, [mv, lv], 9, 3)
    pp.create_transformer3w(net, 2, mv, lv, "63/25/38 MVA 110/20/10 kV", max_loading_percent=100)
    net.trafo3w = net.trafo3w.assign(**columns)
    return net


def with_shunts():
    net = make_town()
    pp.create_shunt(net, 2, -4, step=1, max_step=3, index=3)
    pp.create_shunt(net, 2, -4, step=0, max_step=2, index=4)
    pp.create_shunt(net, 2, 4, step=1, max_step=1, index=5)
    pp.create_shunt(net, 1, -3, vn_kv=100, step=0, max_step=6, index=6)
    pp.create_ward(net, 2, 0, 0, 0, -1)
    return net


def with_dispatch():
    net = with_feeder(tap_pos=4)
    pp.create_gen(net, 3, 5, scaling=0.5, controllable=True, min_p_mw=0, max_p_mw=20, **FREE_Q)
    pp.create_sgen(net, 1, 0, scaling=0, controllable=True, min_p_mw=0, max_p_mw=4, **FREE_Q)
    pp.create_storage(
        net, 4, 0, 9, soc_percent=50, controllable=True, min_p_mw=-2, max_p_mw=2, **FREE_Q
    )
    limits = {"min_q_from_mvar": -2, "max_q_from_mvar": 3, "min_q_to_mvar": -4, "max_q_to_mvar": 5}
    pp.create_dcline(net, 1, 2, 1, 0, 0.1, 1.01, 1.0, max_p_mw=12, **limits)
    return net


def test_ranges():
    ratio = load(with_feeder()).branch
    assert ratio.loc[5, ["tap_min", "tap_max", "tap_step"]].tolist() == pytest.approx(
        [0.94, 1.06, 0.015]
    )
    assert ratio["tap_min"].count() == 1 and "shift_min" not in ratio
    angle = load(with_feeder(**IDEAL, tap_side="lv", tap_max=2, shift_degree=30)).branch
    assert angle.loc[5, ["shift_min", "shift_max", "shift_step"]].tolist() == [27, 36, 1.5]
    bus = load(with_shunts()).bus
    expected = [[0, 6 * 3.63, 3.63], [-3, 21, 4]]
    assert np.allclose(bus.loc[[1, 2], ["bs_min", "bs_max", "bs_step"]], expected)
    assert "bs_min" not in load(make_town()).bus


@pytest.mark.parametrize(
    ("make", "control"),
    [
        (with_feeder, "tap"),
        (lambda: with_feeder(tap_step_percent=-1.5, tap_pos=np.nan), "tap"),
        (lambda: with_feeder(tap_side="lv", shift_degree=150, controllable=True), "tap"),
        (lambda: with_feeder(parallel=True, **IDEAL, tap_pos=-3), "shift"),
        (with_three_windings, "tap"),
        (lambda: with_three_windings(tap_side="mv", controllable=True), "tap"),
        (with_shunts, "shunt"),
        (with_dispatch, "tap"),
    ],
    ids=["hv", "falling", "lv", "angle", "three", "three-mv", "shunts", "dispatch"],
)
def test_runpp_finds_our_voltages_at_the_chosen_positions(make, control):
    net = make()
    tables = solve(net, controls=[control]).to_pandapower()
    kind = "shunt" if control == "shunt" else "trafo" if len(net.trafo) else "trafo3w"
    column = "step" if kind == "shunt" else "tap_pos"
    chosen = tables[kind][column]
    assert (chosen % 1 == 0).all() and (chosen != net[kind][column]).any()
    assert tables[f"res_{kind}"][column].equals(chosen)
    assert_runpp_agrees(net, tables, kind)


def assert_runpp_agrees(net, tables, kind):
    ours = {name: tables[name].copy() for name in ("res_bus", f"res_{kind}")}
    net.update(tables)
    pp.runpp(net, numba=False)
    for name, table in ours.items():
        columns = [c for c in net[name] if c not in ("tap_pos", "step", "lam_p", "lam_q")]
        assert np.allclose(table[columns], net[name][columns], atol=1e-3), name
    assert np.allclose(ours["res_bus"]["vm_pu"], net.res_bus["vm_pu"], atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_each_step_of_a_range_is_a_position_of_the_net(seed):
    random = np.random.default_rng(seed)
    low, neutral, now, other, high = np.sort(random.choice(np.arange(-9, 20), 5, replace=False))
    net = with_feeder(
        tap_side=["hv", "lv"][seed % 2], tap_min=low, tap_neutral=neutral, tap_pos=now,
        tap_step_percent=random.uniform(-2, 2), leakage_reactance_ratio_hv=random.uniform(),
        tap_max=high, controllable=True,
    )  # fmt: skip
    net.trafo["vn_lv_kv"] = random.uniform(19, 22)
    given = load(net).branch.loc[5]
    net.trafo["tap_pos"] = other
    moved = load(net).branch.loc[5]
    steps = (moved["tap"] - given["tap_min"]) / given["tap_step"]
    assert steps == pytest.approx(other - low) or steps == pytest.approx(high - other)
    same = ["r", "x", "b", "g_from", "b_from", "g_to", "b_to", "tap_min", "tap_max"]
    assert moved[same].tolist() == pytest.approx(given[same].tolist())


def test_shed_load_is_in_the_tables():
    net = with_feeder()
    net.load.loc[2, "p_mw"] = 50
    result = solve(net, controls=["tap"], shed=500)
    tables = result.to_pandapower()
    assert result.bus.at[4, "shed"] > 9
    assert tables["res_load"].at[2, "p_mw"] == pytest.approx(50 - result.bus.at[4, "shed"])
    assert_runpp_agrees(net, tables, "load")


def test_without_controls_there_are_only_result_tables():
    tables = solve(with_feeder(tap_pos=-4)).to_pandapower()
    assert all(name.startswith("res_") for name in tables)


def test_a_range_of_the_users_own_gives_a_fraction_or_a_refusal():
    net = with_feeder(tap_min=np.nan)
    tables = solve(net, controls={"tap": (0.9, 1.1)}).to_pandapower()
    assert tables["trafo"].at[5, "tap_pos"] % 1 != 0
    assert_runpp_agrees(net, tables, "trafo")
    with pytest.raises(CaseError, match="chosen for branch 5"):
        solve(with_feeder(tap_side="lv"), controls={"tap": (0.9, 1.1)}).to_pandapower()


@pytest.mark.parametrize(
    ("columns", "remark"),
    [
        ({"tap_side": "lv"}, "controllable=True"),
        ({"tap_step_degree": 30.0}, "cannot move"),
        ({"tap_changer_type": "Ideal"}, "cannot move"),
        ({"tap_min": 9}, "cannot move"),
        ({"tap_min": -99}, "cannot move"),
        ({"tap_step_percent": np.nan}, "cannot move"),
        ({"tap_max": "high"}, None),
        ({"tap_max": np.inf}, None),
    ],
)
def test_a_range_that_would_not_be_exact_is_left_out(columns, remark):
    net = with_feeder()
    net.trafo = net.trafo.assign(**columns)
    case = load(net)
    assert not {"tap_min", "shift_min"} & set(case.branch)
    assert [remark in note for note in case.notes] == ([True] if remark else [])


def test_shunts_that_do_not_fit_their_bus_stay_fixed():
    net = with_shunts()
    net.shunt.loc[4, ["q_mvar", "step"]] = -2.5, 1
    net.shunt.loc[6, "p_mw"] = 0.01
    case = load(net)
    assert case.bus.loc[2, ["bs_min", "bs_max"]].tolist() == [-0.5, 15.5]
    assert pd.isna(case.bus.at[1, "bs_min"])
    assert case.notes[0].endswith("shunt 4, shunt 6.")
