"""Narrowed ranges and branching close hard gaps, and never cut off a feasible point."""

import gc
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import cycleopf
from cycleopf import tuning
from cycleopf.engines.clarabel import Solver
from cycleopf.model.cone.ranges import Ranges
from cycleopf.search import search as searching
from cycleopf.search.bound import discrete, loop, root
from cycleopf.search.bound.nodes import Nodes
from cycleopf.search.starts import at_typical_prices, flat_start
from networks import make_case, random_case


def light_case9(share, qmin):
    case = cycleopf.load("case9")
    case.bus[["pd", "qd"]] *= share
    case.gen["qmin"] = float(qmin)
    return case


def generated(seed):
    """A case of 2 to 6 buses and its options. Most have more reactive power than they can use."""
    random, options = np.random.default_rng(seed), {}
    case = random_case(seed, buses=2 + seed % 5)
    if seed % 4:
        case.bus[["pd", "qd"]] *= random.uniform(0.4, 1.0)
        case.branch["rate_a"] *= 3
        case.branch["b"] += 0.02
        spare = case.bus["qd"].sum() - case.bus["bs"].sum() - 100 * case.branch["b"].sum()
        case.gen["qmin"] = (spare + random.uniform(0, 5)) / len(case.gen)
    if seed % 7 == 1:
        options["controls"] = {"tap": (0.95, 1.05), "shift": (-3.0, 3.0)}
    elif seed % 7 == 2:
        options |= {"shed": 80.0, "overload": 5.0}
        case.branch["rate_a"] /= 8
    elif seed % 7 == 3:
        case.branch.loc[case.branch.index[1], ["r", "x"]] = 0.0
    elif seed % 7 == 4:
        options |= {"flow_limit": "current", "controls": {"shunt": (-1.0, 5.0)}}
    elif seed % 7 == 5:
        case.gen[["pmax", "qmax"]] = np.inf
        options["objective"] = {"cost": 1, "loss": 10, "voltage": 100}
    return case, options


def best_of_many_starts(solver, count=12):
    network, random, found = solver.network, np.random.default_rng(0), []
    flat = flat_start(network)
    for _ in range(count):
        vm, va = random.uniform(network.bus.vmin, network.bus.vmax), random.normal(flat.va, 0.15)
        start = at_typical_prices(network, replace(flat, vm=vm, va=va), solver.study.objective)
        found.append(solver._local_search(start, tuning.MEHROTRA, np.inf))
    return min(filter(None, found), key=lambda dispatch: dispatch.objective, default=None)


def holds(ranges: Ranges, dispatch):
    known, point, series = ranges.equations, dispatch.point, dispatch.check.series
    branch = known.network.branch
    behind = point.vm[branch.from_bus] / point.tap
    current = np.abs(series / behind) ** 2
    received = series - branch.z * current
    across = point.va[branch.from_bus] - point.va[branch.to_bus] - point.shift
    pairs = zip(
        (known.u, known.output, known.current, known.angle, *known.flow[0], *known.flow[1]),
        (point.vm**2, point.output, current, across, series.real, series.imag, received.real,
         received.imag),
        strict=True,
    )  # fmt: skip
    return all(
        np.all((ranges[each][0] - 1e-6 <= value) & (value <= ranges[each][1] + 1e-6))
        for each, value in pairs
    )


@pytest.mark.parametrize("seed", range(21))
def test_a_cutoff_above_the_optimum_proves_nothing_above_it(monkeypatch, seed):
    """The bound loop is told of a dispatch that is 2% too dear, or of none, and finds no better."""
    seen, nodes = {}, []

    def misled(problem, bound, dispatch, options, run, search, *_):
        seen["best"] = best = best_of_many_starts(search.__self__)
        dear = replace(best, objective=1.02 * best.objective) if best and seed % 3 else None
        seen["bound"] = loop.close_gap(problem, bound, dear, options, run, lambda *_: None, bool)[0]
        return bound, dispatch

    def solve(self, blocks, ranges, least, real=Nodes.solve):
        nodes.append((ranges, node := real(self, blocks, ranges, least)))
        return node

    monkeypatch.setattr(searching, "close_gap", misled)
    monkeypatch.setattr(Nodes, "solve", solve)
    monkeypatch.setattr(tuning, "BUDGET", 0.3)
    monkeypatch.setattr(tuning, "LEAST_GAIN", -1.0)
    if seed % 2:
        monkeypatch.setattr(root.Root, "_tighten", lambda *_: None)  # straight to branching
    case, options = generated(seed)
    result = cycleopf.solve(case, gap=0, **options)
    if best := seen.get("best"):
        assert result.status != "infeasible"
        assert seen["bound"].value <= best.objective * (1 + 1e-6)
        assert holds(nodes[0][0], best)
        for before, after in nodes:
            if holds(before, best) and not (seed % 2 and before is not nodes[0][0]):
                assert holds(after.ranges, best)
    else:
        assert result.status == "infeasible" or seen["bound"].value > 0


@pytest.mark.parametrize("seed", range(40, 46))
def test_nor_does_it_across_periods_with_ramps_and_storage(monkeypatch, seed):
    seen = {}

    def misled(problem, bound, dispatch, options, run, *_, **__):
        dear = replace(dispatch, objective=1.02 * dispatch.objective)
        seen["bound"] = loop.close_gap(problem, bound, dear, options, run, lambda *_: None, bool)[0]
        return replace(bound, work=1.0), dispatch  # the budget is spent, so no part is tried

    case = random_case(seed, buses=3 + seed % 3)
    size = {"energy_rating": 20, "charge_rating": 8, "discharge_rating": 8, "energy": 5}
    spur = {"r": 0.02, "x": 0.05, "qmin": -3, "qmax": 3} if seed % 2 else {}
    case.add_storage(case.bus.index[-1], **size, **spur, charge_efficiency=0.9, final_energy=5)
    monkeypatch.setattr(discrete, "close_gap", misled)
    monkeypatch.setattr(tuning, "BUDGET", 0.3)
    found = cycleopf.schedule(case, [0.6, 1.0], ramp=0.3, gap=0)
    assert found.ac_feasible and seen["bound"].value <= found.objective * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(21, 35))
def test_generated_networks_end_at_their_best_start_or_with_a_proof(monkeypatch, seed):
    starts = []

    def solve(self, earlier, real=searching.Search.solve):
        starts.append(best_of_many_starts(self, 8))
        return real(self, earlier)

    monkeypatch.setattr(searching.Search, "solve", solve)
    case, options = generated(seed)
    result = cycleopf.solve(case, gap=1e-3, **options)
    if best := starts[0]:
        assert result.history["lower_bound"].max() <= best.objective * (1 + 1e-6)
    assert result.status == "solved" or (result.status, best) == ("infeasible", None)
    assert result.status == "infeasible" or result.gap <= 1e-3


@pytest.mark.parametrize(("share", "qmin", "cost"), [(0.6, -5, 3087.842), (0.65, 5, 4432.164)])
@pytest.mark.parametrize("step", ["tightening", "branching"])
def test_light_load_is_solved_to_its_global_optimum(monkeypatch, share, qmin, cost, step):
    """The costs are the best of 26 Ipopt starts; the first case is from Bukhsh et al. (2013)."""
    if step == "branching":
        monkeypatch.setattr(root.Root, "_tighten", lambda *_: None)
    result = cycleopf.solve(light_case9(share, qmin), gap=1e-3)
    assert result.objective == approx(cost, abs=2e-3)
    assert result.gap <= 1e-3 and result.proved_by == step
    assert result.history["lower_bound"].max() <= cost


def test_a_default_solve_proves_a_surplus_of_reactive_power_infeasible():
    assert cycleopf.solve(light_case9(0.5, 0), method="soc").status == "solved"
    assert cycleopf.solve(light_case9(0.5, 0)).status == "infeasible"


@pytest.mark.parametrize("is_lost", [False, True])
def test_the_bound_loop_finds_a_dispatch_that_the_first_search_missed(monkeypatch, is_lost):
    def worse(problem, bound, dispatch, *rest):
        dear = replace(dispatch, objective=1.05 * dispatch.objective)
        return loop.close_gap(problem, bound, None if is_lost else dear, *rest)

    monkeypatch.setattr(searching, "close_gap", worse)
    result = cycleopf.solve(light_case9(0.6, -5), gap=0.01)
    assert result.objective == approx(3087.842, abs=2e-3)
    assert result.ac_feasible and result.gap <= 0.01


def test_without_a_time_limit_it_ends_by_itself_and_repeats(monkeypatch):
    monkeypatch.setattr(tuning, "BUDGET", 0.2)
    first, second = (cycleopf.solve(light_case9(0.65, 5), gap=0) for _ in range(2))
    assert first.lower_bound == second.lower_bound < 4432.164
    assert "ended by itself" in first.message and "may bring more" in first.message


def test_a_free_shift_is_held_to_its_range():
    case = cycleopf.load("case5")
    case.branch.loc[case.branch.index[5], ["shift_min", "shift_max"]] = -0.5, 0.5
    result = cycleopf.solve(case, controls=["shift"], gap=1e-3)
    assert result.gap <= 1e-3 and result.objective < cycleopf.solve("case5").objective


def test_a_single_bus_has_nothing_to_narrow():
    case = make_case([(50, 0)], [(1, 100, 10), (1, 100, 12)], [])
    case.gencost["c2"] = -0.04  # concave, so the relaxation takes its chord
    result = cycleopf.solve(case, gap=0)
    assert result.objective == approx(400) and result.lower_bound == approx(300)


def test_the_bound_loop_repeats_and_leaves_no_solver_in_memory():
    def solvers():
        return sum(type(each) is Solver for each in gc.get_objects())

    gc.collect()
    before = solvers()
    one, other = (cycleopf.solve(light_case9(0.6, -5), gap=1e-3) for _ in range(2))
    assert solvers() == before
    assert one.history["lower_bound"].equals(other.history["lower_bound"])
