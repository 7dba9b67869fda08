"""What the pandapower reader says that it assumed, dropped or ignored."""

import numpy as np
import pandas as pd
import pytest

from cycleopf import load
from pandapower_nets import FREE_Q, add_transformer, make_town, pp


def add_bus(net, kv=110):
    return pp.create_bus(net, kv, min_vm_pu=0.85, max_vm_pu=1.1)


def set_cell(table, column, value):
    def change(net):
        net[table].loc[0, column] = value

    return change


def transformer(kv=20, **options):
    return lambda net: add_transformer(net, 2, add_bus(net, kv), **options)


def add_open_end(net):
    net.bus.loc[0:1, "min_vm_pu"] = 0.8
    pp.create_switch(net, 2, 1, "l", closed=False)


def add_table_without_the_position(net):
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": [0], "step": 0, "voltage_ratio": 1.0, "angle_deg": 0.0}
    ).assign(vk_percent=15.0, vkr_percent=0.3)
    transformer(tap_dependency_table=True, id_characteristic_table=0, tap_min=np.nan)(net)


def add_superseded_characteristic(net):
    transformer()(net)
    net.trafo = net.trafo.assign(tap_dependency_table=False, tap_dependent_impedance=True)


def add_idle_dcline(net):
    pp.create_dcline(net, 0, 2, 0, 0, 0, 1.01, 1.0, max_p_mw=5)


def add_controller(net):
    pp.control.ConstControl(net, "load", "p_mw", 0)


def set_options(net):
    pp.set_user_pf_options(net, trafo_model="pi", numba=False)


NOTES = [
    (lambda net: pp.create_load(net, add_bus(net), 2.5), "with 2.5 MW of load: load 2"),
    (add_controller, "Controllers do not run: controller 0"),
    (set_options, "not applied: trafo_model"),
    (set_cell("load", "const_z_p_percent", 30), "optimal power flow too: load 0"),
    (lambda net: pp.create_asymmetric_load(net, 1, 1), "balanced power: asymmetric_load 0"),
    (lambda net: pp.create_sgen(net, 1, 5, max_p_mw=3), "to their own limits: sgen 0"),
    (add_idle_dcline, "from its to_bus: dcline 0"),
    (set_cell("line", "max_loading_percent", np.nan), "checks them at 100%: line 0"),
    (lambda net: pp.create_switch(net, 0, 0, "l", in_ka=0.1), "is no limit: switch 0"),
    (lambda net: pp.create_impedance(net, 0, 2, 0.1, 0.1, 9), "its rating: impedance 0"),
    (transformer(21), "voltages differ: trafo 0"),
    (add_open_end, "its hv bus: line 1"),
    (lambda net: net.bus.pop("max_vm_pu"), "0 to 2 p.u.: bus 1, bus 2, bus 3"),
    (set_cell("ext_grid", "vm_pu", 1.08), "of its bus: ext_grid 0"),
    (lambda net: pp.create_ext_grid(net, 2), "free are: ext_grid 1"),
    (lambda net: pp.create_sgen(net, 1, 5, controllable=True, **FREE_Q), "as none: sgen 0"),
    (lambda net: pp.create_poly_cost(net, 1, "load", -9), "do not count: load 1"),
    (transformer(tap_changer_type=None, tap_min=np.nan), "is missing: trafo 0"),
    (add_table_without_the_position, "values are used: trafo 0"),
    (add_superseded_characteristic, "tap_dependency_table: trafo 0"),
]


def test_a_clean_net_has_no_notes():
    net = make_town()
    transformer()(net)
    pp.create_shunt(net, 1, -2, p_mw=0.1)
    pp.create_load(net, 1, 5, in_service=False, const_z_p_percent=30)
    pp.create_load(net, pp.create_bus(net, 110, in_service=False), 5)
    assert load(net).notes == ()


@pytest.mark.parametrize(("change", "ending"), NOTES)
def test_each_kind_has_one_note(change, ending):
    net = make_town()
    change(net)
    (note,) = load(net).notes
    assert note.endswith(f"{ending}.")


def test_a_json_file_gives_the_same_notes(tmp_path):
    net = make_town()
    add_controller(net)
    set_options(net)
    pp.to_json(net, str(tmp_path / "town.json"))
    assert load(tmp_path / "town.json").notes == load(net).notes != ()
