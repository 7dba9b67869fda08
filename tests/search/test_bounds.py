"""The bounds are as tight as published ones or tighter, and never pass a feasible cost."""

import numpy as np
import pytest
from pytest import approx

import cycleopf
from cycleopf.engines.clarabel import Solver
from cycleopf.model.cone.blocks import clique_blocks, cycle_blocks
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.certificate import certify
from cycleopf.model.cone.problem import build_problem
from cycleopf.model.cone.semidefinite import Semidefinite
from cycleopf.network.build import build_network
from cycleopf.network.cycles import extract_cycles
from cycleopf.network.objective import build_objective
from cycleopf.run import Run
from networks import BASELINE, pypower_optimum, random_case, two_buses


@pytest.mark.parametrize(
    ("name", "bound", "percent"),
    [
        ("30_ieee", "cycle", 0.02),
        ("118_ieee", "cycle", 0.5),
        ("300_ieee", "cycle", 0.5),
        ("118_ieee", "sdp", 0.1),
        ("300_ieee", "sdp", 0.2),
        ("588_sdet", "sdp", 1.0),
    ],
)
def test_semidefinite_gaps(name, bound, percent):
    result = cycleopf.solve(f"pglib_opf_case{name}", bound=bound)
    assert result.proved_by == bound
    assert 100 * result.gap <= percent
    assert result.history["lower_bound"].max() <= result.objective * (1 + 1e-8)


def test_rank_tells_an_exact_relaxation_from_an_inexact_one():
    exact, inexact = (cycleopf.solve(name, bound="sdp") for name in ("case14", "case5"))
    assert exact.lower_bound == approx(8081.525, rel=1e-6)
    assert exact.rank_ratio < 1e-6 < 1e-4 < inexact.rank_ratio


@pytest.mark.parametrize(
    ("name", "gap", "step"),
    [
        ("14_ieee", 0.01, "soc"),
        ("5_pjm", 0.01, "cycle"),
        ("118_ieee", 0.001, "sdp"),
        ("5_pjm", 0.0001, "tightening"),
        ("3_lmbd__api", 0.001, "tightening"),
    ],
)
def test_a_gap_is_proved_by_the_cheapest_step_that_can(name, gap, step):
    result = cycleopf.solve(f"pglib_opf_case{name}", gap=gap)
    assert (result.status, result.proved_by) == ("solved", step)
    assert result.gap <= gap
    assert result.lower_bound <= BASELINE["ac_cost"][f"pglib_opf_case{name}"] * (1 + 5e-5)
    assert result.history["lower_bound"].dropna().is_monotonic_increasing


def test_a_gap_that_cannot_be_closed_is_no_error():
    """Two reference buses fix an angle that the relaxations leave free, at a cost of 1733 $/h."""
    case = two_buses()
    case.bus["type"], case.bus["va"] = 3, [3.0, 0.0]
    result = cycleopf.solve(case, gap=0)
    assert (result.status, result.ac_feasible) == ("solved", True)
    assert result.lower_bound == approx(1000) and "stopped improving" in result.message


def relaxations(case):
    network = build_network(case)
    problem = build_problem(network, build_objective(case, network, {"cost": 1}))
    branch, centre = network.branch, np.ones(len(network.bus), dtype=complex)
    cycles = extract_cycles(len(centre), branch.from_bus, branch.to_bus)
    blocks = (cycle_blocks(branch, cycles), clique_blocks(branch, cycles))
    return [BranchFlow(problem), *(Semidefinite(problem, each, centre) for each in blocks)]


class CutOff(Run):
    """A run that expires after so many solver iterations."""

    def __init__(self, iterations):
        super().__init__(time_limit=1e6)
        self.left = iterations

    def show(self, text):
        self.left -= 1
        if self.left < 0:
            self.cancel()


@pytest.mark.parametrize("seed", range(8))
def test_no_multipliers_prove_too_much(seed):
    case, random = random_case(seed, buses=10), np.random.default_rng(seed)
    case.branch[["angmin", "angmax"]] = [-np.inf, np.inf]
    cost = pypower_optimum(case)["f"]
    if seed % 2:
        case.gen[["pmax", "qmax"]] = np.inf  # which can only lower the optimum
    for model in relaxations(case):
        scale = model.problem.objective.scale
        found = [Solver(model.program, CutOff(k), 1e-9).solve().multipliers for k in (1, 3, 6, 200)]
        assert certify(model, found[-1], True)[0] * scale > 0.7 * cost
        for size in (1e-7, 1e-4, 1e-2, 1.0):
            noise = size * random.normal(size=(2, len(found[3])))
            found += [found[3] + noise[0], found[3] * (1 + noise[1]), found[3] * (1 + size)]
        for multipliers in [*found, -found[3], found[3] * np.nan]:
            assert certify(model, multipliers, False)[0] * scale <= cost * (1 + 1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_the_relaxations_are_ordered_on_generated_networks(seed):
    results = [
        cycleopf.solve(random_case(seed, 14), bound=bound) for bound in ("soc", "cycle", "sdp")
    ]
    soc, cycle, sdp = (result.history["lower_bound"].max() for result in results)
    assert soc <= min(cycle, sdp) and max(cycle, sdp) <= results[0].objective * (1 + 1e-8)
    assert results[2].gap < results[0].gap / 2
