"""Each feature of the model on a network small enough to solve by hand, and its symmetries."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cycleopf
from cycleopf import tuning
from cycleopf.model.cone.problem import build_problem
from cycleopf.model.cone.screening import idle_ratings
from cycleopf.network.build import build_network
from cycleopf.network.check import AcPoint, check_point
from cycleopf.network.objective import build_objective
from networks import CASES, make_case, random_case, two_buses

METHODS = ["ac", "envelope", "soc"]


@pytest.mark.parametrize("method", METHODS)
def test_a_full_line_splits_the_prices(method):
    case = two_buses()
    case.branch["rate_a"] = 60.0
    result = cycleopf.solve(case, method=method, flow_limit="active")
    assert result.objective == approx(60 * 10 + 40 * 30)
    assert result.bus["lmp"].tolist() == approx([10, 30])
    assert result.branch.loc[1, ["pf", "pt", "loading"]].tolist() == approx([60, -60, 1])


@pytest.mark.parametrize("method", METHODS)
def test_a_current_limit_carries_most_at_the_highest_voltage(method):
    case = two_buses(x=0.1)
    case.branch["rate_a"] = 60.0
    # Both ends at 1.1 p.u.; the current of 0.6 p.u. is in phase with the voltage mid-line.
    sent = 100 * 0.6 * np.sqrt(1.1**2 - (0.6 * 0.1 / 2) ** 2)
    result = cycleopf.solve(case, method=method, flow_limit="current")
    assert result.gen["pg"].tolist() == approx([sent, 100 - sent], abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_an_angle_limit_counts_the_phase_shift(method):
    case = two_buses(x=0.1)
    case.branch[["angmin", "angmax", "shift"]] = [-30.0, 5.0, 2.0]
    sent = 100 * 1.1**2 * np.sin(np.radians(5 - 2)) / 0.1
    assert cycleopf.solve(case, method=method).gen["pg"][1] == approx(sent, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_least_loss_on_a_resistor(method):
    case = make_case([(0, 0), (100, 0)], [(1, 200, 10)], [(1, 2, 0.05, 0.0)])
    current = (1.1 - np.sqrt(1.1**2 - 4 * 0.05)) / (2 * 0.05)  # from 1.1 I − r I² = 1
    result = cycleopf.solve(case, method=method, objective="loss")
    assert result.objective == approx(100 * 0.05 * current**2, rel=1e-6)
    assert result.ac_feasible and result.gap < 1e-5


@pytest.mark.parametrize("method", METHODS)
def test_voltage_deviation_and_weights(method):
    case = two_buses()
    case.bus.loc[1, "vmin"] = 1.02
    deviation = (1.02**2 - 1) ** 2
    alone = cycleopf.solve(case, method=method, objective="voltage")
    assert alone.objective == approx(deviation, rel=1e-4)
    assert alone.bus["vm"].tolist() == approx([1.02, 1.0], abs=1e-4)
    both = cycleopf.solve(case, method=method, objective={"cost": 2, "voltage": 1000, "loss": 5})
    assert both.objective == approx(2 * 1000 + 1000 * deviation, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_reactive_costs_on_one_bus(method):
    case = make_case([(50, 30)], [(1, 200, 10), (1, 200, 30)], [])
    case.qcost = pd.DataFrame({"c2": [0.1, 0.2]}, index=case.gen.index)
    result = cycleopf.solve(case, method=method)
    assert result.gen["qg"].tolist() == approx([20, 10], abs=1e-4)
    assert result.objective == approx(500 + 0.1 * 20**2 + 0.2 * 10**2)
    assert result.bus.loc[1, ["lmp", "lmp_q"]].tolist() == approx([10, 4], abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_dc_line_with_losses_and_a_cost_feeds_an_island(method):
    case = make_case([(0, 0), (100, 0)], [(1, 200, 10), (2, 200, 30)], [])
    line = {"from_bus": 1, "to_bus": 2, "pmin": 0, "pmax": 50, "loss0": 1, "loss1": 0.1}
    case.dcline = pd.DataFrame(line | dict.fromkeys(["qminf", "qmaxf", "qmint", "qmaxt"], 0), [1])
    case.dclinecost = pd.DataFrame({"c1": 2.0}, index=[1])
    result = cycleopf.solve(case, method=method)
    assert result.dcline.loc[1, ["pf", "pt"]].tolist() == approx([50, 44])
    assert (result.objective, result.lower_bound) == approx((50 * 12 + 56 * 30,) * 2)
    assert result.losses_mw == approx(6)
    if method == "ac":
        assert result.dcline["mu_pmax"][1] == approx(0.9 * 30 - 12, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("none", [np.inf, 1e20])
def test_outputs_without_limits_still_get_a_bound(method, none):
    case = make_case([(0, 0), (100, 0)], [(1, 200, 10), (1, 200, 30)], [(1, 2, 0, 0.1)])
    case.gen[["pmax", "qmax", "qmin"]] = [none, none, -none]
    assert cycleopf.solve(case, method=method).lower_bound == approx(1000, rel=1e-5)


@pytest.mark.parametrize("impedance", [0, 1e-12, 1e-9, 2e-8, 1e-7, 1e-6])
def test_a_bus_split_by_a_tiny_impedance_keeps_the_optimum(impedance):
    case = cycleopf.load("case14")
    case.bus.loc[15] = {"vmin": 0.94, "vmax": 1.06}
    case.branch.loc[[4, 8], ["to_bus", "from_bus"]] = [[15, 2], [7, 15]]
    case.branch.loc[21] = {"from_bus": 4, "to_bus": 15, "r": 0.0, "x": impedance}
    result = cycleopf.solve(case, bound="cycle")
    assert (result.status, result.ac_feasible) == ("solved", True)
    assert result.objective == approx(8081.525, rel=1e-6)  # MATPOWER's, for case14
    assert 8075 < result.history["lower_bound"].max() <= 8081.526


def test_parallel_and_looped_bus_ties():
    lines = [(1, 2, 0, 0), (2, 1, 0, 0), (2, 3, 0, 0), (3, 1, 0, 0), (3, 1, 0.01, 0.1)]
    result = cycleopf.solve(make_case([(0, 0), (40, 5), (60, 5)], [(1, 200, 10)], lines))
    assert (result.status, result.objective) == ("solved", approx(1000))
    assert result.lower_bound == approx(1000, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shifts", [(150, 150), (330, -30), (180, -180)])
def test_equal_shifts_on_a_cut_change_nothing(method, shifts):
    case = cycleopf.load("case9")
    plain = cycleopf.solve(case, method=method)
    case.branch.loc[[2, 9], "shift"] = [shifts[0], -shifts[1]]  # 4→5 and 9→4
    shifted = cycleopf.solve(case, method=method)
    assert shifted.objective == approx(plain.objective, rel=1e-7)
    assert shifted.ac_feasible == plain.ac_feasible


def test_every_reference_bus_keeps_its_angle():
    case = two_buses(x=0.1)
    case.bus["type"], case.bus["va"] = 3, [10.0, 7.0]
    result = cycleopf.solve(case)
    assert result.bus["va"].tolist() == approx([10, 7])
    assert result.gen["pg"][1] == approx(100 * 1.1**2 * np.sin(np.radians(3)) / 0.1)


def test_a_case_without_a_reference_bus():
    case = cycleopf.load("case14")
    case.bus["type"] = 1
    assert cycleopf.solve(case).objective == approx(8081.525, rel=1e-6)


def test_idle_rows_stay_in_the_tables():
    result = cycleopf.solve(CASES / "awkward/two_islands.m")
    assert result.bus.index.tolist() == [310, 12, 47, 900, 71, 72, 73]
    assert result.bus.loc[900, ["vm", "va", "lmp"]].isna().all()
    assert result.bus["va"][71] == approx(12)
    assert result.gen.loc[[3, 5], ["pg", "qg"]].eq(0).all(axis=None)
    assert result.branch.loc[[4, 5], ["pf", "qt", "loss"]].eq(0).all(axis=None)
    assert result.arrays["vm"].shape == (7,) and result.arrays["pg"].shape == (5,)


def test_a_dead_island_is_left_out():
    case = make_case([(50, 0), (0, 0), (0, 0)], [(1, 200, 10)], [(2, 3, 0.01, 0.1)])
    case.branch["b"] = 0.3
    result = cycleopf.solve(case)
    assert result.objective == approx(500)
    assert result.bus["vm"].isna().tolist() == [False, True, True]


def test_the_envelope_closes_its_own_angles_but_not_the_physical_ones():
    result = cycleopf.solve("case14", method="envelope")
    branch = result.branch.dropna(subset="theta_min")
    assert len(branch) == 19  # all but the spur to bus 8
    assert (branch["theta_max"] - branch["theta_min"]).to_numpy() == approx(0.2056, abs=1e-4)
    assert branch["theta"].between(branch["theta_min"] - 1e-6, branch["theta_max"] + 1e-6).all()
    assert result.cycles["theta_sum"].abs().max() < 1e-6 < result.cycles["angle_sum"].abs().max()


def test_an_empty_envelope_proves_nothing():
    result = cycleopf.solve("case5", method="envelope", envelope="printed")
    assert (result.status, result.objective) == ("not_converged", None)
    assert "envelope" in result.message


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6])  # 3 makes an infeasible network
@pytest.mark.parametrize("method", ["ac", "soc"])
def test_renumbering_shuffling_and_reversing_change_nothing(seed, method):
    case, random = random_case(seed, buses=12), np.random.default_rng(seed)
    cost = cycleopf.solve(case, method=method).objective
    number = pd.Series(random.choice(10_000, 12, replace=False), index=case.bus.index)
    case.bus.index = pd.Index(number.to_numpy(), name="bus")
    for table, column in ((case.gen, "bus"), (case.branch, "from_bus"), (case.branch, "to_bus")):
        table[column] = number[table[column]].to_numpy()
    lines = case.branch[(case.branch["tap"] == 1) & (random.random(len(case.branch)) < 0.6)]
    case.branch.loc[lines.index, ["from_bus", "to_bus"]] = lines[["to_bus", "from_bus"]].to_numpy()
    turned = -lines[["angmax", "angmin", "shift"]].to_numpy()
    case.branch.loc[lines.index, ["angmin", "angmax", "shift"]] = turned
    for name in ("bus", "gen", "branch"):
        setattr(case, name, getattr(case, name).sample(frac=1, random_state=seed))
    assert cycleopf.solve(case, method=method).objective == approx(cost, rel=1e-7)


@pytest.mark.parametrize(
    ("table", "column", "value", "kind"),
    [
        ("bus", "pd", 100.001, "power balance"),
        ("bus", "vmax", 0.99999, "voltage limit"),
        ("gen", "pmax", 99.999, "output limit"),
        ("branch", "rate_a", 100.1, "flow limit"),
        ("branch", "angmax", 5.73, "angle limit"),
    ],
)
def test_the_ac_check_sees_each_kind_of_fault(table, column, value, kind):
    case, angle = two_buses(x=0.1), np.arcsin(0.1)
    reactive = (1 - np.cos(angle)) / 0.1
    point = AcPoint(
        np.ones(2),
        np.array([0, -angle]),
        np.array([1, 0, reactive, reactive]),
        np.zeros(0),
        np.zeros(0),
        np.ones(1),
        np.zeros(1),
    )
    assert check_point(build_network(case), point).worst < 1e-12
    getattr(case, table).loc[2 if table == "bus" else 1, column] = value
    check = check_point(build_network(case), point)
    assert (check.feasible, check.worst_kind) == (False, kind)


@pytest.mark.parametrize("method", METHODS)
def test_buses_that_could_each_serve_themselves_still_trade(method):
    gens = [(1, 300, 10), (2, 300, 20), (3, 300, 30)]
    case = make_case([(70, 0)] * 3, gens, [(1, 2, 0, 0.1), (2, 3, 0, 0.1)])
    result = cycleopf.solve(case, method=method)
    assert (result.objective, result.lower_bound) == approx((2100, 2100))


def test_a_bus_tie_takes_all_the_flow_from_a_parallel_branch():
    case = make_case(
        [(0, 0), (90, 0)], [(1, 200, 10), (2, 200, 30)], [(1, 2, 0, 0), (1, 2, 0, 1e-6)]
    )
    case.branch["rate_a"] = 50.0
    assert cycleopf.solve(case).objective == approx(50 * 10 + 40 * 30)
    case.branch["x"] = [1e-9, 1e-8]
    with pytest.raises(cycleopf.CaseError, match=r"branch rows 1, 2 .* cannot be resolved"):
        cycleopf.solve(case)


def test_a_large_shift_stays_within_its_angle_limits():
    case = two_buses()
    case.branch[["shift", "angmin", "angmax"]] = [210.0, 180.0, 240.0]
    result = cycleopf.solve(case)
    assert result.objective == approx(1000) and 210 < result.branch["angle"][1] < 240


def test_twin_units_share_evenly():
    result = cycleopf.solve(make_case([(80, 30)], [(1, 200, 10), (1, 200, 10)], []))
    assert result.gen[["pg", "qg"]].to_numpy().ravel() == approx([40, 15, 40, 15])


def test_an_objective_of_zero_has_a_small_gap():
    result = cycleopf.solve(two_buses(), objective="loss")
    assert result.objective == approx(0, abs=1e-9) and result.gap < 1e-6


def test_a_rating_that_looks_idle_but_binds_is_still_held(monkeypatch):
    """The middle line carries only reactive power, which no DC estimate sees."""
    monkeypatch.setattr(tuning, "FINE_BRANCHES", 0)
    monkeypatch.setattr(tuning, "SCREENED_BRANCHES", 0)
    lines = [(1, 2, 0.01, 0.05), (2, 3, 0.01, 0.05), (3, 4, 0.01, 0.05)]
    case = make_case([(1000, 0), (0, 0), (0, 0), (0, 30)], [(1, 2000, 10), (4, 30, 50)], lines)
    case.qcost = pd.DataFrame({"c1": [0.0, 5.0]}, index=case.gen.index)
    case.branch.loc[2, "rate_a"] = 20.0
    network = build_network(case := cycleopf.load(case))
    problem = build_problem(network, build_objective(case, network, {"cost": 1}))
    assert idle_ratings(problem)[1]
    assert cycleopf.solve(case, method="soc").branch["loading"][2] == approx(1, abs=1e-4)
