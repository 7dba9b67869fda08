"""The pandapower nets that several test files share."""

import copy
from functools import cache

import pytest

pp = pytest.importorskip("pandapower")

TIGHT = {f"PDIPM_{name}": 1e-9 for name in ("GRADTOL", "COMPTOL", "COSTTOL", "FEASTOL")}
FREE_Q = {"min_q_mvar": -30, "max_q_mvar": 30}


def add_line(net, start, end, km, **options):
    options = {"max_i_ka": 0.4, "max_loading_percent": 100} | options
    return pp.create_line_from_parameters(net, start, end, km, 0.12, 0.39, 9.5, **options)


def add_transformer(net, hv_bus, lv_bus, **options):
    """40 MVA from 110 to 20 kV, with nine taps of 1.5% on the hv side."""
    options = {
        "tap_side": "hv", "tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_pos": 1,
        "tap_step_percent": 1.5, "tap_changer_type": "Ratio", "max_loading_percent": 100,
    } | options  # fmt: skip
    return pp.create_transformer_from_parameters(
        net, hv_bus, lv_bus, 40, 110, 20, 0.3, 15, 30, 0.2, **options
    )


def make_ring():
    """Four buses at 110 kV with a congested line, under indices that are not positions."""
    return copy.deepcopy(_ring())


def make_town():
    """Two loads on a ring of four buses, supplied at 47 per MWh."""
    return copy.deepcopy(_town())


@cache
def _ring():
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


@cache
def _town():
    net = pp.create_empty_network(sn_mva=10)
    pp.create_buses(net, 4, 110, min_vm_pu=0.93, max_vm_pu=1.07)
    pp.create_ext_grid(net, 0, 1.01, min_p_mw=-200, max_p_mw=200, min_q_mvar=-100, max_q_mvar=100)
    pp.create_loads(net, [1, 2], [34, 41], [9, 12], controllable=False)
    pp.create_lines_from_parameters(
        net, [0, 1, 2, 3], [1, 2, 3, 0], [22, 31, 17, 40], 0.12, 0.39, 9, 0.45,
        max_loading_percent=100,
    )  # fmt: skip
    pp.create_poly_cost(net, 0, "ext_grid", 47)
    return net


def make_double_circuits():
    """The town with all that a reader took otherwise when the stored batch was begun."""
    net = make_town()
    net.line["parallel"], net.line["max_loading_percent_nminus1"] = [3, 1, 2, 1], 120.0
    net.load["const_z_p_percent"] = 50.0
    return net
