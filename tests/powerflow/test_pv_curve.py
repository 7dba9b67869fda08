"""The PV curve, against lightsim2grid's noses, hand calculation and the power flow."""

import numpy as np
import pytest
from pytest import approx

import cycleopf
from cycleopf import CaseError, power_flow, pv_curve
from flows import regulated_case, with_zip_loads
from networks import make_case, scaled


def one_line(load=100.0):
    """Without losses or reactive load, at most 1 / 2x = 5 p.u. arrive, at a voltage of √½."""
    return make_case([(0, 0), (load, 0)], [(1, 999, 1)], [(1, 2, 0, 0.1)])


@pytest.mark.parametrize(("name", "nose"), [("case14", 4.06025), ("case118", 3.18706)])
def test_the_nose_is_lightsim2grids(name, nose):
    curve = pv_curve(name)
    assert curve.index[-1] == approx(nose, abs=5e-5) and curve.index.is_monotonic_increasing
    assert curve.loc[1.0].tolist() == approx(power_flow(name).bus["vm"].tolist())


@pytest.mark.parametrize("load", [10.0, 700.0])
def test_the_nose_of_one_line_from_near_and_far_and_beyond(load):
    curve = pv_curve(one_line(load))
    assert (curve.index[-1] * load, curve.iloc[-1][2]) == approx((500, 0.5**0.5), rel=1e-5)


def test_the_weakest_island_has_the_nose_and_storage_does_not_grow():
    case = one_line()
    source, weak, dead = case.add_bus(type=3), case.add_bus(pd=100), case.add_bus()
    case.add_gen(source, pmax=10)
    case.add_branch(source, middle := case.add_bus(), x=0)
    case.add_branch(middle, weak, x=0.2, shift=20)
    case.add_storage(weak, ps=50, energy_rating=99, charge_rating=99, discharge_rating=99)
    curve = pv_curve(case)
    assert curve.index[-1] == approx(2) and curve[dead].isna().all()


@pytest.mark.parametrize(("qmax", "square"), [(100.0, 35), (500.0, 75), (800.0, 96)])
def test_a_reactive_limit_lowers_the_nose_or_is_the_nose(qmax, square):
    """The limit is met where cos θ = 1 − q x. From 60° on, the curve turns back at that point."""
    case = one_line()
    case.add_gen(2, pmax=0, qmin=-qmax, qmax=qmax)
    case.bus.loc[2, "type"], case.gen.loc[1, "qmax"] = 2, 9999.0
    curve = pv_curve(case, q_limits=True)
    assert curve.index[-1] == approx(np.sqrt(square), rel=1e-5)
    assert curve.iloc[-1][2] == approx(min(1, np.sqrt(0.5 + qmax / 1000)), abs=1e-3)


def test_the_curve_goes_on_when_the_slack_leaves_its_lower_limit():
    curve = pv_curve("case14", q_limits=True)
    for margin, exceeds in ((0.9999, False), (1.0001, True)):
        case = scaled("case14", factor := curve.index[-1] * margin)
        case.gen["pg"] *= factor
        assert ("qmax" in power_flow(case, "release").violations["limit"].tolist()) == exceeds


def test_each_row_is_a_power_flow():
    case = with_zip_loads(regulated_case(1), 1)
    case.bus[["p_current", "p_impedance"]] /= 3
    case.slack, case.flow_rules = "distributed", "psse"
    case.gen.loc[3, ["pc2", "qc1min", "qc1max", "qc2min", "qc2max"]] = 100.0, -5, 2, -5, 20
    curve = pv_curve(case, q_limits=True)
    for factor, vm in curve.iloc[:-3:16].iterrows():
        grown = case.copy()
        grown.bus[["pd", "qd"]] *= factor
        grown.gen["pg"] *= factor
        assert power_flow(grown, True).bus["vm"].tolist() == approx(vm.tolist(), abs=1e-5)


def test_a_curve_without_a_nose_or_a_start_is_refused():
    case = one_line(2000.0)
    case.bus["p_impedance"] = 1.0
    with pytest.raises(CaseError, match="has no nose"):
        pv_curve(case)
    with pytest.raises(CaseError, match="has no power flow at a factor of 1 or less"):
        pv_curve(one_line(1e5))


def test_the_picture_shows_the_buses_that_fall_most(tmp_path):
    pytest.importorskip("matplotlib")
    curve = pv_curve(cycleopf.load("case9"))
    lines = curve.plot(tmp_path / "curve.svg").axes[0].lines
    assert lines[0].get_label() == "bus 9" and lines[0].get_ydata() == approx(curve[9].to_numpy())
    assert "nose at 2.6412" in (tmp_path / "curve.svg").read_text(encoding="utf-8")
