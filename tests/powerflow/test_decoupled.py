"""The fast decoupled method, which large networks try first, on small ones."""

import pytest
from pytest import approx

import cycleopf
from cycleopf import power_flow, tuning
from flows import assert_same_state, dispatched_case, pypower_flow


def steps(result):
    return set(result.history["step"]) - {"flow"}


@pytest.fixture
def on_any_network(monkeypatch):
    return lambda: monkeypatch.setattr(tuning, "DECOUPLED_NODES", 0)


def test_a_large_network_needs_no_newton_step_to_reach_pypowers_solution():
    case = cycleopf.load("case1354pegase")
    case.gen[["qmin", "qmax"]] = -1e4, 1e4  # PYPOWER cannot share out infinite limits
    result = power_flow(case)
    assert steps(result) == {"decoupled"}
    assert_same_state(result, pypower_flow(case))


def with_an_island_a_jumper_and_varying_loads(seed):
    case = dispatched_case(seed)
    case.add_branch(3, case.add_bus(pd=5, qd=2), x=0)
    first, second = case.add_bus(type=3), case.add_bus(pd=20, qd=5)
    case.add_branch(first, second, r=0.01, x=0.1)
    case.add_gen(first, pmax=50)
    case.bus["p_impedance"], case.bus["q_current"] = 0.2, 0.3
    return case


@pytest.mark.parametrize("slack", ["single", "distributed"])
@pytest.mark.parametrize("seed", range(3))
def test_it_finds_what_newtons_method_finds(seed, slack, on_any_network):
    case = with_an_island_a_jumper_and_varying_loads(seed)
    newtons = power_flow(case, slack=slack)
    on_any_network()
    ours = power_flow(case, slack=slack)
    assert (steps(newtons), steps(ours)) == ({"newton"}, {"decoupled"})
    assert ours.bus[["vm", "va"]].to_numpy() == approx(newtons.bus[["vm", "va"]], abs=1e-6)
    assert ours.gen[["pg", "qg"]].to_numpy() == approx(newtons.gen[["pg", "qg"]], abs=1e-5)


def test_it_keeps_plants_at_the_limits_at_which_a_solved_case_has_them(on_any_network):
    solved, case = power_flow("case118", "release"), cycleopf.load("case118")
    case.bus["vm"], case.gen["qg"] = solved.bus["vm"], solved.gen["qg"]
    on_any_network()
    ours = power_flow(case, "release")
    assert "newton" not in set(ours.history["step"][:-2]) and "Reactive limits keep" in ours.message
    assert ours.bus["vm"].tolist() == approx(solved.bus["vm"].tolist(), abs=1e-7)


@pytest.mark.parametrize("scale", [1.0, 20.0])
def test_newtons_method_takes_over_where_it_fails(scale, on_any_network):
    case = cycleopf.load("case9")
    case.add_branch(5, case.add_bus(pd=10), r=0.05, x=0)  # which has no susceptance
    case.bus["pd"] *= scale
    newtons = power_flow(case)
    on_any_network()
    ours = power_flow(case)
    assert "newton" in steps(ours) and ours.message == newtons.message
    assert ours.solved == (scale == 1)


def test_an_edit_of_the_results_case_does_not_reach_its_tables():
    result = power_flow("case14")
    result.case.gen["bus"] = 2
    assert result.gen["bus"][1] == 1 and result.violations["element"][0] == "generator 1 (bus 1)"


def test_of_two_solutions_it_leaves_the_choice_to_newtons_method(on_any_network):
    case = cycleopf.load("case9")
    case.add_branch(5, case.add_bus(pd=50, bs=90), r=0.02, x=0.5)
    newtons = power_flow(case)
    on_any_network()
    assert newtons.solved
    assert power_flow(case).bus["vm"].tolist() == approx(newtons.bus["vm"].tolist(), abs=1e-6)
