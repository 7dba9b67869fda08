"""How chosen statuses are reported, drawn and saved."""

from functools import cache

import pandapower as pp
import pytest
from pytest import approx

import cycleopf
from cycleopf.views.text.solution import format_result
from flows import pypower_flow
from networks import scaled
from pandapower_nets import make_town
from topologies import ring


@cache
def reconfigured():
    case = ring()
    case.add_constraint("feeder", {("pf", 1): 1, ("pf", 3): 1}, upper=100)
    return cycleopf.solve(case, radial=True, objective="loss")


def report(result):
    return " ".join(format_result(result).split())


def test_the_report_names_the_switches_and_the_saving():
    result, own = reconfigured(), cycleopf.solve(ring(), objective="loss").objective
    assert "Open branch 3 (3-4) Close branch 4 (4-1) Saving" in report(result)
    assert f"({1 - result.objective / own:.2%}) below the" in report(result)
    assert result.saving == approx(own - result.objective)
    assert "branch 3 (3-4)" in result._repr_html_()
    assert "Switching none" in report(cycleopf.solve(ring(), radial=True, max_switches=0))


def test_a_mesh_may_be_cheaper_than_any_tree():
    case = ring()
    case.branch["status"] = 1
    result = cycleopf.solve(case, radial=True)
    assert result.saving < 0 and "own topology, which is not radial" in report(result)


def test_the_plot_marks_them():
    network = next(own for own in reconfigured().plot().axes if own.get_label() == "network")
    marks = {line.get_label(): len(line.get_xdata()) for line in network.lines}
    assert marks["to open (1)"] == marks["to close (1)"] == 1


@pytest.mark.filterwarnings("ignore:.*constraint")
@pytest.mark.parametrize(
    ("name", "format"),
    [("a.m", None), ("a.json", None), ("a.json", "powermodels"), ("a.xlsx", None)],
)
def test_a_saved_case_has_the_chosen_statuses(name, format, tmp_path):
    reconfigured().save(path := tmp_path / name, format)
    assert cycleopf.load(path).branch["status"].tolist() == [1, 1, 0, 1]
    assert cycleopf.solve(path, objective="loss").objective == approx(reconfigured().objective)
    assert reconfigured().case.branch["status"].tolist() == [1, 1, 1, 0]

    (result := cycleopf.solve(scaled("case9", 0.4), commit=True, bound=None)).save(path, format)
    assert cycleopf.load(path).gen["status"].tolist() == [1, 0, 1]
    if name == "a.m":
        assert pypower_flow(cycleopf.load(path))["bus"][:, 7] == approx(result.bus["vm"])


def test_a_saved_schedule_has_its_topology(tmp_path):
    day = cycleopf.schedule(ring(), [0.5, 1.0], radial=True, bound=None)
    day.save(path := tmp_path / "day.json")
    assert cycleopf.load(path).branch["status"].tolist() == [1, 1, 0, 1]
    assert "Open branch 3 (3-4)" in report(day) and "Open" not in report(day[0])


def assert_runpp_agrees(net, result):
    net.update(tables := result.to_pandapower())
    ours = {name: tables[name].copy() for name in ("res_bus", "res_line")}
    pp.runpp(net, numba=False)
    assert net.res_bus["vm_pu"].tolist() == approx(ours["res_bus"]["vm_pu"].tolist(), abs=1e-6)
    for column in ("p_from_mw", "loading_percent"):
        expected = net.res_line[column].fillna(0.0).tolist()
        assert ours["res_line"][column].tolist() == approx(expected, abs=1e-3)


def test_pandapower_gets_lines_and_parallel_circuits():
    net = make_town()
    net.line.loc[3, "in_service"], net.line.loc[0, "parallel"] = False, 2
    result = cycleopf.solve(net, radial=True)
    assert_runpp_agrees(net, result)
    assert net.line["in_service"].tolist() == [True, False, True, True]
    assert net.line["parallel"].tolist() == [1, 1, 1, 1] and "1-2: line 1" in report(result)


def test_pandapower_gets_generators_that_are_off():
    net = make_town()
    limits = {"min_p_mw": 10, "max_p_mw": 30, "min_q_mvar": -5, "max_q_mvar": 5}
    pp.create_gen(net, 2, 10, index=3, controllable=True, **limits)
    pp.create_poly_cost(net, 3, "gen", 90)
    assert_runpp_agrees(net, cycleopf.solve(net, commit=True, bound=None))
    assert not net.gen.loc[3, "in_service"]


def test_a_tie_behind_an_open_switch_of_pandapower_is_refused():
    net = make_town()
    pp.create_switch(net, 0, 3, "l", closed=False)
    for options in ({"radial": True}, {"switch": True}, {"switch": [1, 4]}):
        with pytest.raises(cycleopf.CaseError, match=r"cannot close the net's open switches \(0\)"):
            cycleopf.solve(net, **options)
    with pytest.raises(cycleopf.CaseError, match="cannot close"):
        cycleopf.solve_many(net, outages=True, radial=True)
    assert "open switches (0) stay open" in cycleopf.solve(net, switch=[1, 2]).notes[-1]
    net.switch["closed"], net.line.loc[3, "in_service"] = True, False  # as the error advises
    assert cycleopf.solve(net, radial=True).branch.loc[4, "closed"]


def test_an_open_switch_between_buses_is_refused_only_as_a_possible_tie():
    net = make_town()
    pp.create_switch(net, 1, 2, "b", closed=False)
    with pytest.raises(cycleopf.CaseError, match="radial cannot close"):
        cycleopf.solve(net, radial=True)
    assert "stay open" in cycleopf.solve(net, switch=True, bound=None).notes[-1]
