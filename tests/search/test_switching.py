"""Line switching and reconfiguration. The costs come from a separate model in Ipopt."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cycleopf
from cycleopf import CaseError, EngineError
from cycleopf.search.integer.switching.check import broken_rule
from cycleopf.search.integer.switching.local_search import LocalSearch
from cycleopf.search.integer.switching.search import SwitchingSearch
from cycleopf.study.options import Options
from cycleopf.study.study import single_study
from cycleopf.study.switching import Switching
from networks import make_case, pypower_optimum
from topologies import is_allowed, ring, with_topology

PJM = "pglib_opf_case5_pjm"


def opened(result):
    return result.branch.index[~result.branch["closed"]].tolist()


@pytest.mark.parametrize(
    ("name", "options", "cost", "rows"),
    [
        (PJM, {}, 15174.032, [5]),
        ("pglib_opf_case3_lmbd__api", {}, 10637.631, [3]),
        ("pglib_opf_case30_ieee", {"max_switches": 1, "bound": None}, 7613.850, [3]),
    ],
)
def test_pglib(name, options, cost, rows):
    result = cycleopf.solve(name, switch=True, **options)
    assert (result.objective, opened(result)) == (approx(cost, rel=1e-6), rows)
    assert result.ac_feasible and (result.gap is None if options else result.gap <= 0.01)
    assert result.saving == approx(cycleopf.solve(name).objective - cost, rel=1e-5)
    assert (result.branch.loc[rows, ["pf", "qf", "pt", "qt"]] == 0).all(axis=None)


def test_pypower_agrees_on_the_topology():
    result = cycleopf.solve("case5", switch=[2, 5, 6], bound=None)
    peer = pypower_optimum(with_topology(result.case, result.branch["closed"]))
    assert result.objective == approx(peer["f"], rel=1e-6) and result.saving > 2000


@pytest.mark.parametrize(
    ("name", "gap", "kw", "rows"),
    [
        ("case33bw", 1e-3, 139.5513, [7, 9, 14, 32, 37]),
        ("case70da", 1e-2, 301.6453, [30, 39, 45, 51, 66, 70, 71, 76]),  # it has two sources
    ],
)
def test_the_least_losses_of_a_feeder(name, gap, kw, rows):
    case = cycleopf.load(name)
    case.bus.loc[case.bus["type"] == 3, ["vmin", "vmax"]] = 1.0
    result = cycleopf.solve(case, objective="loss", radial=True, gap=gap)
    assert (1e3 * result.objective, opened(result)) == (approx(kw, rel=1e-6), rows)
    assert result.gap <= gap and is_allowed(case, result.branch["closed"], radial=True)


def test_the_dc_bound_is_that_of_the_dc_problem():
    # Over 1-3 the rating allows 30 MW, and so 45 in all. Without it, 1-2-3 carries all 100.
    lines = [(1, 2, 0, 0.1), (2, 3, 0, 0.1), (1, 3, 0, 0.1)]
    case = make_case([(0, 0), (0, 0), (100, 0)], [(1, 200, 10), (3, 200, 30)], lines)
    case.branch.loc[3, "rate_a"] = 30
    result = cycleopf.solve(case, method="dc", switch=True)
    assert (result.objective, result.lower_bound, result.saving) == approx((1000, 1000, 1100))
    assert opened(result) == [3] and "those of the DC problem" in result.message


def test_only_the_listed_rows_change_and_no_more_than_allowed():
    assert opened(cycleopf.solve(PJM, switch=[1, 2])) == []
    result = cycleopf.solve(PJM, switch=True, max_switches=0)
    assert opened(result) == [] and result.saving == 0 and result.gap <= 0.01


def test_a_load_behind_an_open_tie_is_connected():
    case = ring()
    case.branch.loc[3, "status"] = 0
    assert cycleopf.solve(case).status == "infeasible"
    result = cycleopf.solve(case, radial=True, max_switches=1)
    assert opened(result) == [3] and result.saving is None


def test_no_bus_is_cut_off_even_if_shedding_it_is_cheaper():
    case = ring()
    case.branch.loc[[3, 4], "b"] = 0.5  # whose charging causes losses
    result = cycleopf.solve(case, switch=True, shed=1.0)
    assert result.bus["shed"].sum() == approx(60, rel=1e-4)
    assert is_allowed(case, result.branch["closed"], radial=False)


@pytest.mark.parametrize("options", [{}, {"radial": True}, {"method": "dc"}, {"bound": None}])
def test_a_case_that_only_another_topology_makes_feasible(options):
    case = ring()
    case.branch.loc[1, "rate_a"] = 25  # enough for bus 2 alone
    case.branch.loc[4, "x"] = 0.3
    result = cycleopf.solve(case, switch=True, **options)
    assert result.solved and opened(result) in ([1], [2]) and result.saving is None


def test_infeasible_in_every_topology():
    case = ring()
    case.branch["rate_a"] = 35  # two lines could share the 60 MW, but not in a tree
    result = cycleopf.solve(case, radial=True)
    assert result.status == "infeasible" and result.branch["closed"].isna().all()
    assert set(result.diagnosis["limit"]) == {"rate_a"} and "one topology" in result.notes[-1]
    assert cycleopf.solve(case, switch=True).solved


@pytest.mark.parametrize("out", [3, 4])
def test_a_periods_outage_stays_out(out):
    periods = pd.DataFrame({"load_scale": [1.0, 0.8], "branch_out": [None, out]})
    day = cycleopf.schedule(ring(), periods, switch=True, objective="loss")
    assert [opened(period) for period in day] == [[], [out]]
    day = cycleopf.schedule(ring(), periods, radial=True, objective="loss")
    assert [opened(period) for period in day] == [[out], [out]] and day.gap <= 0.01


def test_a_scenarios_outage_stays_out():
    scenarios = pd.DataFrame({"branch_out": [None, 2]})
    with ThreadPoolExecutor(1) as pool:
        table = cycleopf.solve_many(ring(), scenarios, switch=True, details=True, executor=pool)
    assert table["closed_2"].tolist() == [1, 0] and table["closed_4"].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("status", "options", "text"),
    [
        (1, {"switch": [2, 9]}, "switch names branch 9, .* Its rows are from 1 to 5"),
        (1, {"switch": ["2"]}, "switch names branch '2'"),
        (1, {"switch": [5], "radial": True}, "lists none of the branches 1, 2, 3, 4, which form"),
        (1, {"radial": True, "max_switches": 1}, "radial with max_switches=1: that takes 2 swi"),
        (0, {"switch": True, "max_switches": 2}, "cannot connect buses 2, 3, 4 with max_switches"),
        (1, {"switch": True, "engine": "julia"}, 'switch cannot go with engine="julia"'),
    ],
)
def test_what_cannot_be_done_is_refused(status, options, text):
    case = ring()
    case.add_branch(1, 3, x=0.1)
    case.branch["status"] = status
    with pytest.raises(CaseError, match=text):
        cycleopf.solve(case, **options)


def test_outages_that_no_one_tree_survives_are_refused():
    with pytest.raises(CaseError, match=r"no one topology .* in all periods"):
        cycleopf.schedule(ring(), pd.DataFrame({"branch_out": [None, 1, 2]}), radial=True)


def test_the_environments_engine_gives_way(monkeypatch):
    monkeypatch.setenv("CYCLEOPF_ENGINE", "julia")
    assert cycleopf.solve(ring(), radial=True).engine == "clarabel"


def test_the_answer_is_checked_apart_from_the_search(monkeypatch):
    switching = Switching(single_study(ring(), Options(radial=True, max_switches=1)))
    for closed, rule in (
        ([1, 1, 1, 0], None),
        ([1, 1, 1, 1], "is not radial"),
        ([1, 1, 0, 0], "cuts off a bus"),
        ([1, 1, 0, 1], "has too many switches"),
    ):
        assert broken_rule(switching, switching.study_of(np.array(closed, dtype=bool))) == rule
    monkeypatch.setattr(Switching, "nearest", lambda self, wanted: wanted >= 0)
    monkeypatch.setattr(Switching, "allows", lambda self, closed: True)
    with pytest.raises(EngineError, match="is not radial"):
        cycleopf.solve(ring(), radial=True, objective="loss", bound=None)


def test_ctrl_c_returns_the_best_so_far_which_a_start_improves(monkeypatch):
    def interrupt(self):
        raise KeyboardInterrupt

    best = cycleopf.solve(PJM, switch=True, bound=None)
    monkeypatch.setattr(LocalSearch, "improve", interrupt)
    result = cycleopf.solve(PJM, switch=True)
    assert result.solved and "interrupted" in result.message and opened(result) == []
    assert result.saving == 0 and result.lower_bound < best.objective
    assert opened(cycleopf.solve(PJM, switch=True, start=best)) == [5]
    for options in ({"gap": 0.5}, {"bound": None}):  # no gap is missed, which would say so too
        assert cycleopf.solve(PJM, switch=True, **options).message.count("interrupted") == 1


def test_a_constraint_may_name_an_open_tie():
    case = ring()
    case.add_constraint("import", {("pt", 4): 1}, lower=5)
    assert cycleopf.solve(case).status == "infeasible"
    result = cycleopf.solve(case, radial=True)
    assert opened(result) == [3] and result.branch.loc[4, "pt"] > 20


def test_nothing_is_saved_without_a_switch(monkeypatch):
    def begin_with_a_poorer_dispatch(self, earlier):
        begin(self, earlier)
        self._own_cost += 1.0

    begin = SwitchingSearch._begin
    monkeypatch.setattr(SwitchingSearch, "_begin", begin_with_a_poorer_dispatch)
    assert cycleopf.solve(ring(), switch=True, max_switches=0).saving == 0


def test_the_search_repeats():
    first, second = (cycleopf.solve(PJM, switch=True).history for _ in range(2))
    pd.testing.assert_frame_equal(first.drop(columns="seconds"), second.drop(columns="seconds"))
