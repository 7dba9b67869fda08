"""Scenarios that start from a base case: the same answers as alone, whoever solves them."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cycleopf
from cycleopf import solve_many, tuning
from cycleopf.algebra.conic import ConicProgram
from cycleopf.algebra.smooth_cones import SmoothCones
from cycleopf.batch.api import Batch
from cycleopf.batch.groups import Groups, Member
from cycleopf.case.changes import apply_scenario
from cycleopf.model.cone.angle_cuts import pair_ranges
from cycleopf.model.cone.box import implied_box
from cycleopf.network.build import build_network
from cycleopf.network.loads import with_loads
from cycleopf.run import on_one_core
from cycleopf.search.warm.base import BaseCase
from cycleopf.search.warm.cone import WarmCone
from executors import Inline
from networks import CASES, add_dc_line, pypower_optimum, two_buses

NEAR = {"load": (0.85, 0.95), "noise": 0.05}


@pytest.fixture(autouse=True)
def small_groups(monkeypatch):
    monkeypatch.setattr(tuning, "LEAST_GROUP", 2)
    monkeypatch.setattr(tuning, "MOST_LOAD_SHIFT", 10.0)


@pytest.fixture
def successes(monkeypatch):
    """For each try from a base case, whether it gave the dispatch; and whether the bound."""
    seen = {"optimum_of": [], "bound": []}
    for owner, name in ((BaseCase, "optimum_of"), (WarmCone, "bound")):

        def watched(*arguments, method=getattr(owner, name), name=name):  # noqa: B008
            found = method(*arguments)
            seen[name].append(found is not None)
            return found

        monkeypatch.setattr(owner, name, watched)
    return seen


def cases_of(case, scenarios):
    batch = Batch(case, scenarios, False, False, {})
    return [apply_scenario(batch.job.case, batch.job.targets, own) for own in batch.scenarios]


def assert_as_alone(case, scenarios, **options):
    table = solve_many(case, scenarios, Inline(), details=True, **options)
    for (_, row), own in zip(table.iterrows(), cases_of(case, scenarios), strict=True):
        alone = cycleopf.solve(own, **options)
        assert (row["status"], row["message"]) == (alone.status, alone.message)
        if alone.solved:
            assert row["objective"] == approx(alone.objective, rel=1e-7)
            assert row["lower_bound"] == approx(alone.lower_bound or np.nan, rel=1e-6, nan_ok=True)
            for column, values in (("pg", alone.gen["pg"]), ("lmp", alone.bus["lmp"])):
                found = row[[f"{column}_{label}" for label in values.index]].astype(float)
                assert found.tolist() == approx(values.tolist(), abs=5e-3, nan_ok=True)
    return table


def test_the_optima_are_pypowers(successes):
    scenarios = cycleopf.sample("case30", 3, **NEAR)
    table = solve_many("case30", scenarios, Inline())
    expected = [pypower_optimum(case)["f"] for case in cases_of("case30", scenarios)]
    assert table["objective"].tolist() == approx(expected, rel=1e-5)
    assert successes == {"optimum_of": [True] * 3, "bound": [True] * 3}


def with_a_line_and_a_constraint(case):
    add_dc_line(case, 4, 8)
    case.add_constraint("cap", {("pg", 2): 1}, upper=45)


@pytest.mark.parametrize(
    ("edit", "columns", "options"),
    [
        (None, {}, {}),
        (None, {}, {"bound": None, "objective": "loss"}),
        (None, {}, {"flow_limit": "current"}),
        (None, {}, {"flow_limit": "active", "overload": 5}),
        (None, {}, {"shed": 4, "reserve": 0.1}),
        (None, {}, {"controls": {"shunt": (0, 20)}}),
        (None, {"pmax_2": [40, 45, 50], "cost_scale_1": [1, 1.2, None]}, {}),
        (None, {"rate_a_1": [15, None, 0], "branch_out": 4}, {}),
        (with_a_line_and_a_constraint, {}, {}),
        (lambda case: case.bus.insert(0, "p_current", 0.4), {}, {}),
        (lambda case: case.branch.__setitem__(["angmin", "angmax"], [-2.5, 2.5]), {}, {}),
    ],
)
def test_a_row_is_that_of_a_single_solve(successes, edit, columns, options):
    case = cycleopf.load("case30")
    if edit:
        edit(case)
    assert_as_alone(case, cycleopf.sample(case, 3, **NEAR).assign(**columns), **options)
    assert sum(successes["optimum_of"]) == 3
    assert sum(successes["bound"]) >= 2 * ("bound" not in options)


def test_a_limit_that_is_idle_in_the_base_case_holds_all_the_same(successes):
    """Bus 2 can import 100 MW at 10 per MWh, and makes the rest at 30."""
    case = two_buses()
    case.branch["rate_a"] = 100
    loads = [{"pd_2": load} for load in (10, 10, 10, 10, 130)]
    table = assert_as_alone(case, loads, flow_limit="active")
    assert table["objective"][4] == approx(100 * 10 + 30 * 30)
    assert all(successes["optimum_of"]) and successes["bound"] == [True] * 4 + [False]


def test_a_member_without_a_solution_gets_the_verdict_of_a_single_solve(successes):
    scales = [{"load_scale": scale} for scale in (0.7, 0.7, 0.7, 1.4)]
    assert assert_as_alone("case30", scales)["status"].tolist()[2:] == ["solved", "infeasible"]
    assert successes["optimum_of"] == [True, True, True, False]


def test_bad_members_and_a_bad_base_case_cost_no_other_row():
    scenarios = [
        {"pmax_1": 250},
        {"pmax_1": 240},
        {"pmax_1": -900},
        {"qd_5": np.inf},
        {"pd_5": "?"},
    ]
    statuses = solve_many("case9", scenarios, Inline())["status"]
    assert statuses.tolist() == ["solved"] * 2 + ["error"] * 3


def test_a_load_on_an_idle_island_is_not_lost():
    case = cycleopf.load("case9")
    case.add_bus(10)
    table = assert_as_alone(case, [{"pd_10": 5}, {"pd_5": 80}, {"pd_5": 85}])
    assert table["status"].tolist() == ["infeasible", "solved", "solved"]


def test_rows_depend_neither_on_the_workers_nor_on_resuming(tmp_path):
    scenarios = cycleopf.sample("case9", 12).assign(branch_out=[None, 5] * 6)
    whole = solve_many("case9", scenarios, Inline(), out=tmp_path / "whole.npz", details=True)
    with ThreadPoolExecutor(3) as threads:
        assert solve_many("case9", scenarios, threads, details=True).equals(whole)
    assert solve_many("case9", scenarios, workers=2, details=True).equals(whole)
    with pytest.raises(KeyboardInterrupt):
        solve_many("case9", scenarios, Inline(limit=5), out=tmp_path / "set.npz")
    solve_many("case9", scenarios, Inline(), out=tmp_path / "set.npz", resume=True)
    with np.load(tmp_path / "set.npz") as data, np.load(tmp_path / "whole.npz") as expected:
        np.testing.assert_equal(dict(data), dict(expected))
        assert data["pd"].tolist() == [c.bus["pd"].tolist() for c in cases_of("case9", scenarios)]


def test_groups_share_their_outages_and_lie_around_their_base_case():
    scales = [0.6, 1.0, 0.7, 1.1] * 2
    scenarios = [{"load_scale": own, "pmax_1": 0.1 + 0.2} for own in scales] + [{"gen_out": 2}]
    batch = Batch("case9", scenarios, False, False, {})
    groups = Groups(batch.scenarios, batch.job.from_base.loads)
    tasks = list(map(groups.task, groups.in_order(range(9))))
    assert not isinstance(tasks[0], Member) and tasks[0].gen_out
    assert [own.base.load_scale for own in tasks[1:]] == approx([0.65] * 4 + [1.05] * 4)
    assert {own.base.values[0] for own in tasks[1:]} == {0.1 + 0.2}


def test_a_scenario_far_from_the_others_is_in_no_group(monkeypatch):
    monkeypatch.undo()
    scales = [{"load_scale": own} for own in [1.0] * 15 + [0.8]]
    costs = [{"cost_scale_1": own} for own in [1.0] * 15 + [1.5]]
    for given, members in ((scales, 15), (costs, 15), (scales[:15], 0)):
        batch = Batch("case9", given, False, False, {})
        tasks = map(Groups(batch.scenarios, batch.job.from_base.loads).task, range(len(given)))
        assert sum(isinstance(task, Member) for task in tasks) == members


def test_no_step_of_the_relaxation_may_pass_through_the_tip_of_a_cone():
    program = ConicProgram()
    program.second_order("cone", program.variables(1), program.variables(1))
    smooth = SmoothCones(program, ())
    is_inside = [smooth.at(np.array(x)).rows[0] >= 0 for x in ([2.0, 1], [1.0, 2], [-1.0, 2])]
    assert is_inside == [True, False, False]


def test_a_scenarios_loads_are_those_of_its_case():
    random, case = np.random.default_rng(0), cycleopf.load("case30")
    headings = ["load_scale", "load_scale_area_1", "load_scale_area_3", "pd_7", "qd_7", "qd_30"]
    scenarios = pd.DataFrame(random.uniform(0, 2, (8, 6)), columns=headings)
    batch = Batch(case, scenarios := scenarios.mask(random.random((8, 6)) < 0.4), False, False, {})
    for scenario, own in zip(batch.scenarios, cases_of(case, scenarios), strict=True):
        assert (own.bus[["pd", "qd"]] == batch.job.from_base.loads.of(scenario).T).all(axis=None)


@pytest.mark.parametrize("source", ["case9", "case14", CASES / "awkward" / "two_islands.m"])
def test_the_box_of_larger_loads_holds_that_of_smaller_ones(source):
    """A base case's certificates rest on this."""
    case, random = cycleopf.load(source), np.random.default_rng(0)
    case.gen[["qmin", "qmax"]] = [-np.inf, np.inf]
    network, most = build_network(case), 80 * random.random(len(case.bus))
    wide = implied_box(with_loads(network, most + 0j), ranges := pair_ranges(network.branch))
    for _ in range(10):
        load = most * random.random(len(most)) * np.exp(2j * np.pi * random.random(len(most)))
        box = implied_box(with_loads(network, load), ranges)
        assert (box.current <= wide.current).all()
        assert (wide.output[0] <= box.output[0]).all() and (box.output[1] <= wide.output[1]).all()


def test_one_core_gives_the_same_result_without_a_thread(monkeypatch):
    cases = cases_of("case30", [{"load_scale": 1}, {"load_scale": 1.4}])
    expected = list(map(cycleopf.solve, cases))
    monkeypatch.setattr("cycleopf.run.in_background", None)
    with on_one_core():
        for case, beside in zip(cases, expected, strict=True):
            result = cycleopf.solve(case)
            assert (result.message, result.lower_bound) == (beside.message, beside.lower_bound)
            assert result.bus.equals(beside.bus)
