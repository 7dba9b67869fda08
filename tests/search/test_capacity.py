"""Capacities against Ipopt's values, hand calculations and PYPOWER's power flow."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cycleopf
from cycleopf import CaseError, capacity
from cycleopf.cli import main
from networks import add_store, make_case, random_case, twin_lines


@pytest.mark.parametrize(
    ("name", "kind", "at", "expected"),
    [
        ("118_ieee", "generation", [2, 37], [258.145, 467.751]),
        ("118_ieee", "load", 2, [161.178]),
        ("118_ieee", "load_scale", None, [1.28655]),
        ("73_ieee_rts", "transfer", (1, 2), [665.668]),
    ],
)
def test_the_values_of_ipopt(name, kind, at, expected):
    table = capacity(f"pglib_opf_case{name}", kind, at)
    assert table["capacity"].tolist() == approx(expected, rel=1e-5)
    assert (table["upper_bound"] > expected).all() and set(table["status"]) == {"solved"}


def importer():
    """Bus 2 has 20 MW of load and two lossless lines of 60 MW from a unit of −200 to 200 MW."""
    case = make_case([(0, 0), (20, 0)], [(1, 200, 10)], [(1, 2, 0, 0.01)] * 2)
    case.branch["rate_a"], case.flow_limit, case.bus["area"] = 60.0, "active", [1, 2]
    case.gen["pmin"] = -200.0
    return case


@pytest.mark.parametrize("method", ["ac", "dc"])
@pytest.mark.parametrize(
    ("kind", "at", "intact", "secure"),
    [("load", 2, 100, 40), ("generation", 2, 140, 80), ("load_scale", None, 6, 3)],
)
def test_the_addition_stays_firm_after_an_outage(kind, at, intact, secure, method):
    row = capacity(importer(), kind, at, method=method).iloc[0]
    assert (row["capacity"], row["outage"]) == (approx(intact, rel=1e-5), "")
    row = capacity(importer(), kind, at, secure="branches", redispatch=1, method=method).iloc[0]
    assert row["capacity"] == approx(secure, rel=1e-5)
    assert row["limit"].startswith("rating of branch 1-2") and row["table"] == "branch"
    assert row["outage"] == f"branch {3 - row['row']} (1-2)"
    assert row["upper_bound"] == approx(secure if method == "ac" else np.nan, 1e-4, nan_ok=True)


def test_a_transfer_is_measured_at_the_first_area():
    case = twin_lines()
    case.bus["area"], case.branch["r"] = [1, 2], 0.05
    case.bus.loc[1, "pd"] = 30.0
    case.branch.loc[2, ["from_bus", "to_bus"]] = [2, 1]
    case.gen.loc[2, "pmax"] = 110.0
    table = capacity(case, "transfer", gap=1e-3)
    assert table.index.tolist() == [(1, 2), (2, 1)]
    assert table.loc[(2, 1), ["capacity", "limit"]].tolist() == [
        approx(10, abs=1e-3),
        "pmax of generator 2 at bus 2",
    ]


def test_voltage_dependent_loads_grow_with_the_factor():
    """45 MW serve 50 MW of constant current at 0.9 p.u."""
    case = make_case([(10, 5)], [(1, 45, 10)], [])
    case.bus["p_current"] = 1.0
    row = capacity(case, "load_scale", gap=1e-4).iloc[0]
    assert (row["capacity"], row["upper_bound"]) == approx((5, 5), rel=1e-4)


def test_outages_that_fail_without_the_addition_are_set_aside():
    case = importer()
    case.add_branch(2, case.add_bus(pd=5), r=0, x=0.01)
    outages = [{"name": "twin", "branch_out": 1}, {"name": "spur", "branch_out": 3}]
    table = capacity(case, "load", [2, 3], secure=outages)
    assert table["capacity"].tolist() == approx([35, 35], rel=1e-5)
    assert table.attrs["set_aside"] == ["spur"] and table["message"].str.contains("spur").all()
    case.bus.loc[3, "pd"], case.gencost = 0.0, None
    table = capacity(case, "load", [2, 3], secure=outages)
    assert table["capacity"].tolist() == approx([40, 0], rel=1e-5)
    assert table.loc[3, ["limit", "outage"]].tolist() == ["supply", "spur"]


@pytest.mark.parametrize("seed", range(3))
def test_a_little_less_can_be_served_and_more_than_the_bound_cannot(seed):
    case = random_case(seed, buses=6)
    add_store(case, 2, 5, 10, energy=5)
    row = capacity(case, "load", 3, gap=0.02, controls={"tap": (0.95, 1.05)}).iloc[0]
    assert row["capacity"] <= row["upper_bound"] <= 1.021 * row["capacity"]
    for more, is_solved in ((0.999 * row["capacity"], True), (row["upper_bound"] + 0.1, False)):
        own = case.copy()
        own.bus.loc[3, "pd"] += more
        assert cycleopf.solve(own, controls={"tap": (0.95, 1.05)}).solved == is_solved


def test_pypower_confirms_the_state_that_limits_a_secure_capacity():
    from pypower.api import ppoption, runpf

    case, outages = cycleopf.load("case9"), "branches"
    row = capacity(case, "load", 5, secure=outages, bound=None).iloc[0]
    case.bus.loc[5, "pd"] += row["capacity"] * (1 - 1e-5)
    state = cycleopf.solve(case, secure=outages, bound=None).after(row["outage"])
    after = state.case.copy()
    after.gen["pg"] = state.gen["pg"]
    after.gen["vg"] = state.bus["vm"][after.gen["bus"]].to_numpy()
    solved, success = runpf(after.to_pypower(), ppoption(VERBOSE=0, OUT_ALL=0))
    assert success and row["limit"] == "rating of branch 5-6"
    rating, *flows = solved["branch"][row["row"] - 1, [5, 13, 14, 15, 16]]
    assert np.hypot(flows[::2], flows[1::2]).max() == approx(rating, rel=1e-3)


def test_what_has_no_capacity_or_no_limit():
    case = importer()
    case.gen["pmax"] = np.inf
    assert capacity(case, "load", 1)["capacity"][1] == np.inf
    case.bus.loc[2, "pd"] = 500.0
    row = capacity(case, "load", 2).iloc[0]
    assert row["status"] == "infeasible" and np.isnan([row["capacity"], row["upper_bound"]]).all()
    assert "branch 1-2" in row["message"]


@pytest.mark.parametrize(
    ("arguments", "options", "text"),
    [
        (("solar",), {}, "kind must be one of"),
        (("load", [2, 9]), {}, "there is no bus 9"),
        (("load_scale", 2), {}, "takes no at"),
        (("transfer", [(1, 3)]), {}, "no branch in service joins the areas 1 and 3"),
        (("load",), {"shed": 100}, "takes no shed"),
        (("load",), {"method": "soc"}, 'not "soc"'),
    ],
)
def test_refusals(arguments, options, text):
    with pytest.raises(CaseError, match=text):
        capacity(importer(), *arguments, **options)


def test_an_executor_gives_the_same_rows():
    with ThreadPoolExecutor(2) as executor:
        shared = capacity("case9", "load", executor=executor)
    assert len(shared) == 9 and shared.equals(capacity("case9", "load", workers=1))


def test_the_command(tmp_path, capsys):
    importer().save(path := tmp_path / "grid.json")
    files = ["-o", str(tmp_path / "most.csv"), "--plot", str(tmp_path / "most.svg")]
    assert main(["capacity", str(path), "load", "--secure", "branches", *files]) == 0
    assert "rating of branch 1-2" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "most.csv")["capacity"].tolist() == approx([180, 40], rel=1e-5)
    assert (tmp_path / "most.svg").stat().st_size > 1000
    assert main(["capacity", str(path), "transfer", "--at", "1:2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["capacity"][0]["capacity"] == approx(20, rel=1e-5)


def test_the_dc_model_is_not_held_to_what_an_ac_line_can_carry():
    case = make_case([(0, 0), (10, 0)], [(1, 1000, 10)], [(1, 2, 0, 1.0)])
    case.bus["area"] = [1, 2]
    assert capacity(case, "load", 2, method="dc")["capacity"][2] == approx(990)
    assert capacity(case, "load_scale", method="dc")["capacity"].item() == approx(100)


def test_the_standing_loss_of_storage_is_no_load_that_grows():
    case = make_case([(1, 0)], [(1, 201, 10)], [])
    add_store(case, 1, 0, 1, p_loss=100)
    row = capacity(case, "load_scale").iloc[0]
    assert (row["capacity"], row["upper_bound"]) == approx((101, 101), rel=1e-4)


def test_a_unit_without_a_limit_may_still_be_constrained_or_of_no_help():
    case = importer()
    case.gen["pmax"] = np.inf
    limited = case.copy()
    limited.add_constraint("fuel", {("pg", 1): 1.0}, upper=90)
    assert capacity(limited, "load", 1)["capacity"][1] == approx(70, rel=1e-5)
    case.bus.loc[2, "pd"] = 500.0
    assert capacity(case, "load", 1)["status"][1] == "infeasible"


def test_a_generator_that_is_cut_off_goes_on_serving_the_added_load():
    """Bus 2 has no load, and a unit of 50 MW behind one line."""
    case = make_case([(20, 0), (0, 0)], [(1, 200, 10), (2, 50, 30)], [(1, 2, 0, 0.01)])
    line = [{"name": "line", "branch_out": 1}]
    row = capacity(case, "load", 2, secure=line).iloc[0]
    assert (row["capacity"], row["upper_bound"]) == approx((50, 50), rel=1e-4)
    assert capacity(case, "generation", 2, secure=line)["capacity"][2] == 0
    case.gen.loc[2, ["qmin", "qmax"]] = 5.0  # nothing in its island would take that up
    assert capacity(case, "load", 2, secure=line).loc[2, ["capacity", "outage"]].tolist() == [
        0,
        "line",
    ]
    case.bus.loc[1, "pd"] = 500.0
    assert np.isnan(capacity(case, "generation", 2, secure=line)["capacity"][2])


def test_voltage_dependent_loads_behind_a_jumper_or_without_a_least_voltage():
    case = make_case([(0, 0), (10, 0)], [(1, 81, 10)], [(1, 2, 0, 0)])
    case.bus["p_impedance"] = 1.0
    row = capacity(case, "load_scale").iloc[0]
    assert row["capacity"] == approx(10, rel=1e-4) and 10 <= row["upper_bound"] + 1e-3 < 13
    case.bus["vmin"] = 0.0
    with pytest.raises(CaseError, match="a vmin above 0"):
        capacity(case, "load_scale")
