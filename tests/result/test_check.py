"""`check`: its verdict on whole points and on set points, and the gap that it proves."""

import json
import pickle

import numpy as np
import pytest
from pytest import approx

import cycleopf
from cycleopf import CaseError, check
from cycleopf.cli import main
from executors import Inline
from networks import CASES, add_dc_line, add_store, make_case, pypower_optimum, two_buses

KEYS = ("vm", "va", "pg", "qg")


def only(result, keys=KEYS):
    return {key: result.arrays[key] for key in keys}


def broken(result):
    return set(result.violations[["table", "row", "limit"]].itertuples(index=False, name=None))


@pytest.fixture(scope="module")
def optimum():
    """PYPOWER's, of case30."""
    solved = pypower_optimum(cycleopf.load("case30"))
    return dict(zip(KEYS, [*solved["bus"][:, 7:9].T, *solved["gen"][:, 1:3].T], strict=True))


def test_an_optimum_is_feasible_and_has_a_gap(optimum):
    result = pickle.loads(pickle.dumps(check("case30", optimum)))
    assert (result.status, result.ac_feasible, len(result.violations)) == ("solved", True, 0)
    assert result.objective == approx(576.8923) and result.gap == approx(0.0057, abs=1e-4)
    assert check("case30", optimum, bound="sdp").gap < 1e-4
    assert check("case30", optimum, bound=None).lower_bound is None


@pytest.mark.parametrize(("key", "size"), [("vm", 0.02), ("va", 1), ("pg", 20), ("qg", 30)])
def test_a_point_that_is_off_breaks_what_pypowers_equations_say(optimum, key, size):
    from pypower.api import ext2int, makeSbus, makeYbus, totcost

    noise = size * np.random.default_rng(0).normal(size=len(optimum[key]))
    point, case = optimum | {key: optimum[key] + noise}, cycleopf.load("case30")
    result, data = check(case, point), case.to_pypower()
    data["gen"][:, 1], data["gen"][:, 2] = point["pg"], point["qg"]
    cost = totcost(data["gencost"], point["pg"]).sum()
    bus, gen, branch = (ext2int(data)[name] for name in ("bus", "gen", "branch"))
    y_bus, y_from, y_to = makeYbus(100, bus, branch)
    v = point["vm"] * np.exp(1j * np.radians(point["va"]))
    mismatch = 100 * np.abs(v * (y_bus @ v).conj() - makeSbus(100, bus, gen))
    ends = branch[:, :2].T.astype(int)
    flow = 100 * np.abs(v[ends] * np.conj([y_from @ v, y_to @ v])).max(axis=0)
    excesses = {
        ("bus", "power balance"): mismatch,
        ("bus", "va"): np.abs(point["va"][:1]),
        ("branch", "rating"): flow - branch[:, 5],
    }
    for table, name in (("bus", "vm"), ("gen", "pg"), ("gen", "qg")):
        limits, letter = getattr(case, table), name[0]
        excesses[table, f"{letter}max"] = point[name] - limits[f"{letter}max"].to_numpy()
        excesses[table, f"{letter}min"] = limits[f"{letter}min"].to_numpy() - point[name]
    expected = {
        (table, row + 1, limit): excess[row]
        for (table, limit), excess in excesses.items()
        for row in np.flatnonzero(excess > 5e-4)
    }
    found = result.violations.set_index(["table", "row", "limit"])["excess"]
    assert found[found > 5e-4].to_dict() == approx(expected, abs=1e-8)
    assert (result.objective, result.max_mismatch_mva) == approx((cost, mismatch.max()))
    assert (result.status, result.ac_feasible, result.gap) == ("violated", False, None)
    assert result.lower_bound == approx(573.58, abs=0.01)
    np.testing.assert_allclose(result.arrays[key], point[key])


def test_set_points_give_pypowers_power_flow():
    from pypower.api import ppoption, runpf

    case = cycleopf.load("case5")  # bus 1 has two generators
    point = {"pg": [30, 150, 300, 0, 400], "vm": [1.02, 1, 1.03, 1.01, 1.04]}
    data = case.to_pypower()
    data["gen"][:, 1], data["gen"][:, 5] = point["pg"], [1.02, 1.02, 1.03, 1.01, 1.04]
    solved, result = runpf(data, ppoption(VERBOSE=0, OUT_ALL=0))[0], check(case, point)
    assert result.bus[["vm", "va"]].to_numpy() == approx(solved["bus"][:, 7:9], abs=1e-6)
    assert result.gen[["pg", "qg"]].to_numpy() == approx(solved["gen"][:, 1:3], abs=1e-4)
    assert f"give {solved['gen'][3, 1]:.2f} MW more than pg" in result.message
    assert result.objective == approx(solved["gen"][:, 1] @ [14, 15, 30, 40, 10])


def test_set_points_without_a_power_flow_have_no_cost():
    case = make_case([(0, 0), (900, 0)], [(1, 2000, 10)], [(1, 2, 0, 0.1)])
    result = check(case, {"pg": [900], "vm": [1, 1]})
    assert (result.status, result.objective, result.gap) == ("not_converged", None, None)


def test_a_loose_tolerance_gives_no_gap_to_a_point_below_the_bound():
    point = only(cycleopf.solve(two_buses()))
    cheap, dear = (point | {"pg": point["pg"] + [more, 0]} for more in (-0.5, 0.5))
    result = check(two_buses(), cheap, tolerance=0.01)
    assert (result.ac_feasible, result.gap) == (True, None) and "costs less" in result.message
    assert (result.objective, result.lower_bound) == approx((995, 1000))
    assert check(two_buses(), dear, tolerance=0.01).gap == approx(5 / 1005, rel=1e-4)
    assert broken(check(two_buses(), dear, tolerance=0.004)) == {("bus", 1, "power balance")}
    close = check(two_buses(), point | {"pg": point["pg"] + [1e-4, 0]}, tolerance=1e-7)
    assert (close.ac_feasible, close.gap, len(close.violations)) == (False, None, 1)


def test_a_case_without_any_dispatch_is_said_to_have_none():
    case, point = two_buses(), only(cycleopf.solve(two_buses()))
    case.gen["pmax"] = 49.9
    for tolerance in (None, 1):
        result = check(case, point, tolerance)
        assert "proves that no dispatch" in result.message and result.gap is None


def equipped():
    case = cycleopf.load("case9")
    add_store(case, 5, 10, 20, energy=20, r=0.01, x=0.05, qmin=-5, qmax=5, thermal_rating=9)
    add_dc_line(case, 4, 8)
    case.branch.loc[5, ["r", "x"]] = 0.0
    case.add_constraint("unit 3", {("pg", 3): 1}, upper=60)
    return case


def test_storage_dc_lines_jumpers_and_constraints():
    case = equipped()
    best = cycleopf.solve(case)
    without_angles = {key: own for key, own in best.arrays.items() if key not in ("va", "qg")}
    for point in (best, only(best), without_angles):
        result = check(case, point, 2e-5)
        assert result.ac_feasible and result.objective == approx(best.objective)
        assert result.arrays["storage_ps"] == approx(best.arrays["storage_ps"], abs=1e-4)
        assert result.arrays["pf"] == approx(best.arrays["pf"], abs=1e-3)
    assert "no dcline_pf, dcline_qf" in check(case, only(best)).notes[0]

    case.constraint["upper"], case.storage["energy"], case.dcline["pmin"] = 50, 1, 19.99
    case.dcline["pmax"], case.dcline["loss0"] = 30, 2
    point = best.arrays | {"dcline_qf": [15], "va": best.arrays["va"] + (case.bus.index == 7)}
    assert broken(check(case, point, bound=None)) >= {
        ("constraint", "unit 3", "upper"),
        ("storage", 1, "energy"),
        ("dcline", 1, "loss"),
        ("dcline", 1, "qmaxf"),
        ("branch", 5, "voltage drop"),
    }


@pytest.mark.parametrize("name", ["dispatchable_load", "two_islands", "mixed_costs"])
def test_the_set_points_of_an_optimum_lead_back_to_it(name):
    case = cycleopf.load(CASES / "awkward" / f"{name}.m")
    best = cycleopf.solve(case)
    case.bus.loc[case.bus["type"] == 2, "type"] = 1  # which an optimal power flow does not read
    result = check(case, only(best, ["pg", "vm"]))
    assert result.ac_feasible and result.objective == approx(best.objective)


def test_a_case_without_costs_is_checked_all_the_same():
    result = check(
        case := CASES / "awkward" / "no_gencost.m", cycleopf.solve(case, objective="loss")
    )
    assert (result.ac_feasible, result.objective, result.lower_bound) == (True, None, None)


def test_output_of_a_generator_that_is_out_is_a_violation():
    case, point = two_buses(), only(cycleopf.solve(two_buses()))
    case.gen.loc[2, "status"] = 0
    assert ("gen", 2, "status") in broken(check(case, point | {"pg": [100, 3]}))


def test_a_points_taps_stand_in_for_the_cases_within_their_ranges():
    case = cycleopf.load("case14")
    best = cycleopf.solve(case, controls={"tap": (0.9, 1.1)})
    result = check(case, best)
    assert result.ac_feasible and "tap settings stand in" in result.notes[0]
    case.branch.loc[8, ["tap_min", "tap_max"]] = 0.8, 0.85
    result = check(case, best)
    assert not result.ac_feasible and broken(result) == {("branch", 8, "tap")}


def test_any_finite_numbers_get_a_verdict(optimum):
    for point in (
        {key: 1e-9 + 0 * own for key, own in optimum.items()},
        optimum | {"vm": [1e29] * 30},
    ):
        result = check("case30", point, bound=None)
        assert result.status == "violated" and json.dumps(result.to_dict(), allow_nan=False)
    assert check("case30", {k: v.astype(np.float32) for k, v in optimum.items()}, 1e-4).ac_feasible


def test_other_subsets_and_wrong_tolerances_are_refused(optimum):
    for keys in (["pg"], ["vm", "va"], ["vm", "pg", "qg"]):
        with pytest.raises(CaseError, match=f"but the point has {', '.join(keys)}"):
            check("case30", {key: optimum[key] for key in keys})
    with pytest.raises(CaseError, match="vm must be above 0, but is not at bus 30"):
        check("case30", optimum | {"vm": [1] * 29 + [0]})
    with pytest.raises(CaseError, match="tolerance must be"):
        check("case30", optimum, 0)


def test_the_command_reads_each_kind_of_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (best := cycleopf.solve("case9")).save("best.json")
    best.save("best.m")
    (tmp_path / "twice.json").write_text('{"pg": [1, 1, 1], "pg": [2, 2, 2]}')
    np.savez("best.npz", **only(best))
    (tmp_path / "off.json").write_text(json.dumps({"pg": [0, 300, 0], "vm": [1] * 9}))
    cycleopf.solve_many(
        "case9", [{}, {"load_scale": 0.9, "branch_out": 3}], Inline(), out="set.npz"
    )
    for words, status, text in [
        ("best.json", 0, "5,296.69"),
        ("best.m", 0, "5,296.69"),
        ("best.npz --json", 0, '"ac_feasible": true'),
        ("set.npz --row 1", 0, "is AC-feasible"),
        ("off.json", 1, "rating"),
        ("twice.json", 2, "'pg' appears twice"),
        ("set.npz", 2, "choose one with --row"),
        ("set.npz --row 2", 2, "has no row 2"),
        ("none.npz", 2, "cannot read none.npz"),
        ("best.json -o best.json", 2, "it is the input file"),
    ]:
        assert main(["check", "case9", *words.split()]) == status, words
        assert text in "".join(capsys.readouterr()), words
    row = {key: own[1] for key, own in np.load("set.npz").items()}
    assert "the case's pd, qd, branch_status, not" in check("case9", row).notes[0]


def test_powers_that_are_left_out_are_shared_within_their_limits():
    case = two_buses(r=0.01)
    add_dc_line(case, 1, 2)
    add_store(case, 2, 1, 10, energy=5)
    assert check(case, only(cycleopf.solve(case, bound=None)), bound=None).ac_feasible


def test_errors_in_data_that_is_not_used_stop_no_command(tmp_path, capsys):
    case = two_buses()
    case.save(path := tmp_path / "grid.json")
    point = only(cycleopf.solve(case, bound=None))
    np.savez(file := tmp_path / "point.npz", **point)
    data = json.loads(path.read_text())
    for bus in data["case"]["bus"]:
        bus |= {"bs_min": 5.0, "bs_max": -5.0}
    path.write_text(json.dumps(data))
    for arguments in (["check", file], ["capacity", "load_scale"], ["solve", "--nearest", file]):
        assert main([arguments[0], str(path), *map(str, arguments[1:])]) == 0
        assert "does not need the shunt ranges" in capsys.readouterr().out
    assert check(path, point | {"tap": [1.01]}, bound=None).status == "violated"
    with pytest.raises(CaseError, match="bs_min"):
        check(path, point | {"bs": [0, 1]})


def test_a_row_is_judged_without_all_that_was_out_in_it(tmp_path, capsys):
    case = make_case([(0, 0), (100, 0)], [(1, 200, 10)], [(1, 2, 0.01, 0.1)] * 2)
    add_dc_line(case, 1, 2)
    case.add_constraint("tie", {("pf", 1): 1.0}, upper=150)
    case.bus["vmin_outage"] = 0.85
    case.save(path := tmp_path / "grid.json")
    outages = [{"branch_out": 1}, {"dcline_out": 1}, {"gen_out": 1}]
    outages = [own | {"name": str(k)} for k, own in enumerate(outages)]
    out = tmp_path / "set.npz"
    table = cycleopf.solve_many(path, None, Inline(), outages=outages, out=out, bound=None)
    assert table["notes"].str.contains("Only secure and power_flow use vmin_outage").all()
    codes = [main(["check", str(path), str(out), "--row", str(k)]) for k in range(3)]
    assert codes == [0, 0, 2] and "its status is infeasible" in capsys.readouterr().err


def test_a_point_gets_the_cheapest_reserves_that_it_has_room_for():
    case = two_buses()
    point, room = only(plain := cycleopf.solve(case)), case.gen["pmax"] - plain.gen["pg"]
    case.gen["reserve_cost"] = [1.0, 4.0]
    case.add_reserve("all", [1, 2], room[1] + 5)
    result = check(case, point, bound=None)
    assert result.solved and result.gen["reserve"].tolist() == approx([room[1], 5], abs=1e-4)
    assert result.objective == approx(plain.objective + room[1] + 4 * 5)
    case.reserve["requirement"] = room.sum() + 7
    short = check(case, point, bound=None).violations
    assert short[["element", "limit"]].to_numpy().tolist() == [["reserve zone all", "requirement"]]
    assert short["excess"].tolist() == approx([7], abs=1e-4)


def test_a_point_is_judged_with_its_own_commitment_and_topology():
    case, changed = cycleopf.load("case9"), cycleopf.load("case9")
    changed.gen.loc[3, "status"] = changed.branch.loc[5, "status"] = 0
    point = only(cycleopf.solve(changed))
    choices = {"on": changed.gen["status"] > 0, "closed": changed.branch["status"].to_numpy()}
    result = check(case, point | choices)
    assert result.solved and not check(case, point).solved
    assert "on and closed settings stand in" in result.notes[0]
    with pytest.raises(CaseError, match="on must be True or False, but is not at gen 2"):
        check(case, point | {"on": [1, 0.5, 0]})
    case.gen["must_run"] = 1
    with pytest.raises(CaseError, match="False at gen 3, where must_run is 1"):
        check(case, point | choices)
