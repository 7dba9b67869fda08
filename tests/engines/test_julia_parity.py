"""The Julia engine against the embedded one and against PowerModels. These tests need Julia.

test_julia_studies.py has schedules, constraints, shedding, stores and controls.
"""

import json

import numpy as np
import pytest

import cycleopf
from cycleopf.crosscheck import crosscheck
from cycleopf.engines.julia.powermodels import shared_problem, solve_relaxation
from cycleopf.engines.julia.runtime import call
from cycleopf.search.messages import BOUND_NOT_FROM_JULIA, DISPATCH_NOT_FROM_JULIA
from networks import CASES

pytestmark = pytest.mark.julia

AWKWARD = CASES / "awkward"
AC_COSTS = {
    name: entry["ac_cost"]
    for name, entry in json.loads((AWKWARD / "expected.json").read_text("utf-8")).items()
    if "ac_cost" in entry
}
STOCK = ["case9Q", "case14", "case30pwl", "case57", "pglib_opf_case14_ieee__sad"]


def source(name):
    return AWKWARD / name if name.endswith(".m") else name


def fallbacks(result):
    return {BOUND_NOT_FROM_JULIA, DISPATCH_NOT_FROM_JULIA} & set(result.notes)


def both(case, **options):
    engines = ("julia", "clarabel")
    results = [cycleopf.solve(case, engine=engine, **options) for engine in engines]
    assert [(r.engine, r.status) for r in results] == [(engine, "solved") for engine in engines]
    assert results[0].objective == pytest.approx(results[1].objective, rel=1e-5, abs=1e-6)
    assert not fallbacks(results[0])
    return results


def with_capability_curve():
    case = cycleopf.load("case9")
    curve = {"pc1": 0, "pc2": 200, "qc1min": -60, "qc1max": 20, "qc2min": -5, "qc2max": -2}
    case.gen.loc[2, list(curve)] = list(curve.values())
    return case


@pytest.mark.parametrize("method", ["soc", "envelope"])
@pytest.mark.parametrize("name", [*AC_COSTS, *STOCK])
def test_the_engines_reach_the_same_objective(name, method):
    julia, _ = both(source(name), method=method)
    assert isinstance(julia.arrays["vm"], np.ndarray)


@pytest.mark.parametrize("method", ["soc", "envelope", "ac"])
@pytest.mark.parametrize("name", ["case14", "case30", "pglib_opf_case30_ieee"])
def test_the_engines_agree_on_voltages_dispatch_and_prices(name, method):
    julia, embedded = both(name, method=method)
    for key, tolerance in (("vm", 1e-3), ("pg", 0.05), ("lmp", 0.05), ("lmp_q", 0.05)):
        np.testing.assert_allclose(julia.arrays[key], embedded.arrays[key], atol=tolerance)


@pytest.mark.parametrize("name", AC_COSTS)
def test_the_julia_engine_leads_to_matpowers_ac_optimum(name):
    result = cycleopf.solve(source(name), engine="julia")
    assert result.ac_feasible and not fallbacks(result)
    assert result.objective == pytest.approx(AC_COSTS[name], rel=1e-5)
    assert result.lower_bound <= AC_COSTS[name] * (1 + 1e-7)


@pytest.mark.parametrize("flow_limit", ["apparent", "current", "active"])
@pytest.mark.parametrize("objective", ["cost", "loss", {"cost": 1, "loss": 20, "voltage": 500}])
@pytest.mark.parametrize("name", ["case5", "dc_link.m"])
def test_every_objective_and_flow_limit(name, objective, flow_limit):
    julia, _ = both(source(name), method="soc", objective=objective, flow_limit=flow_limit)
    assert julia.options["flow_limit"] == flow_limit


def test_a_capability_curve_binds_in_both_engines():
    julia, _ = both(with_capability_curve(), method="soc")
    assert julia.gen.loc[2, "qg"] <= 20 - 22 / 200 * julia.gen.loc[2, "pg"] + 1e-4


def test_a_dask_worker_with_two_threads_runs_the_engine():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        scenarios = [{"load_scale": 1.0}] * 3
        table = cycleopf.solve_many("case9", scenarios, executor=client, engine="julia")
    assert table["objective"].tolist() == pytest.approx([5296.69] * 3, abs=0.01)  # MATPOWER's


@pytest.mark.parametrize("envelope", [None, "nominal"])
@pytest.mark.parametrize("name", [*AC_COSTS, "case9Q", "case30pwl", "curve"])
def test_julia_derives_the_same_model_from_plain_data_and_options(name, envelope):
    case = with_capability_curve() if name == "curve" else cycleopf.load(source(name))
    answer = solved_from_plain_data(case, envelope)
    expected = cycleopf.solve(case, method="envelope" if envelope else "soc", engine="clarabel")
    assert answer["objective"] == pytest.approx(expected.objective, rel=1e-5)


def test_julia_derives_the_printed_envelope():
    answer = solved_from_plain_data(cycleopf.load("case14"), "printed")
    expected = cycleopf.solve("case14", method="envelope", envelope="printed", engine="clarabel")
    assert answer["objective"] == pytest.approx(expected.objective, rel=1e-5)


def solved_from_plain_data(case, envelope):
    options = {}
    if envelope:
        found = cycleopf.find_cycles(case).cycles
        cycles = [list(zip(cycle.branches, cycle.directions, strict=True)) for cycle in found]
        options = {"cycles": cycles, "envelope": envelope}
    return call("CycleOPF", {"data": case.to_powermodels(), "options": options})


def test_julia_refuses_storage_by_name():
    data = cycleopf.load("case9").to_powermodels() | {"storage": {"4": {"status": 1}}}
    with pytest.raises(cycleopf.EngineError, match="storage 4: not supported"):
        call("CycleOPF", {"data": data, "options": {}})


def test_julia_honours_an_exported_flow_limit_and_refuses_exported_constraints():
    case = cycleopf.load("case5")
    case.flow_limit = "active"
    expected = cycleopf.solve(case, method="soc", engine="clarabel").objective
    assert solved_from_plain_data(case, None)["objective"] == pytest.approx(expected, rel=1e-5)
    case.add_constraint("cap", {("pg", 2): 1}, upper=90)
    with pytest.raises(cycleopf.EngineError, match='"constraint" is not supported'):
        solved_from_plain_data(case, None)


@pytest.mark.parametrize("engine", ["julia", "clarabel"])
@pytest.mark.parametrize("name", ["case14", "pglib_opf_case30_ieee", "dc_link.m"])
def test_powermodels_agrees_on_objective_voltages_dispatch_and_prices(name, engine):
    data, _ = shared_problem(cycleopf.load(source(name)))
    ours = cycleopf.solve(data, method="soc", engine=engine, bound=None)
    theirs = solve_relaxation(data, "WR")
    assert ours.objective == pytest.approx(theirs["objective"], rel=1e-4)
    for number, bus in theirs["bus"].items():
        assert ours.bus.loc[int(number), "vm"] == pytest.approx(bus["w"] ** 0.5, abs=2e-3)
        price = -bus["lam_kcl_r"] / data["baseMVA"]
        assert ours.bus.loc[int(number), "lmp"] == pytest.approx(price, abs=0.1)
    for row, gen in theirs["gen"].items():
        assert ours.gen.loc[int(row), "pg"] == pytest.approx(gen["pg"] * data["baseMVA"], abs=0.2)


def test_crosscheck_agrees_on_a_charged_transformer_against_its_twin():
    case = cycleopf.load(source("reversed_parallel.m"))
    case.branch.loc[[1, 2], "b"] = 0.3
    case.branch.loc[[1, 2], "tap"] = 1.08, 0.92
    frame = crosscheck(case, "soc")
    assert frame["agrees"].all(), frame.to_string()


def test_crosscheck_agrees():
    names = ["case14", "case30pwl", "reversed_parallel.m", "dispatchable_load.m"]
    frame = crosscheck([source(name) for name in names])
    assert frame["agrees"].all(), frame.to_string()
    assert frame.loc[frame["method"] == "soc", ["wr", "bf"]].notna().all(axis=None)
    # case14 has neither ratings nor parallel branches, where BF could part from WR.
    assert frame.loc[0, "bf"] == pytest.approx(8075.12, abs=1)
