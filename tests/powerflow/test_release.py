"""With release, a plant holds its voltage or stands at the limit that keeps it from doing so."""

import numpy as np
import pytest
from pytest import approx

from cycleopf import power_flow
from flows import assert_pypower_confirms, regulated_case
from networks import make_case


def quarrelling_case(seed):
    """Plants regulate buses anywhere, at set points that are far apart."""
    random, case = np.random.default_rng(seed), regulated_case(seed)
    is_remote = case.gen["regulated_bus"].notna()
    case.gen.loc[is_remote, "regulated_bus"] = random.integers(2, 11, is_remote.sum())
    held = case.gen["regulated_bus"].fillna(case.gen["bus"]).astype(int)
    case.gen["vg"] = random.uniform(0.97, 1.05, 20)[held]
    case.gen.loc[2:, ["qmin", "qmax"]] *= random.uniform(0.5, 4)
    return case


def keeps_the_rule(result):
    """Whether all plants are within their limits. None may be at one without need."""
    gen = result.case.gen.assign(qg=result.gen["qg"])
    gen = gen[(gen["status"] > 0) & (gen["bus"].map(result.case.bus["type"]) > 1)]
    vm = gen["regulated_bus"].fillna(gen["bus"]).map(result.bus["vm"])
    off, plant = (vm - gen["vg"]).groupby(gen["bus"]).last(), gen.groupby("bus").sum()
    assert plant["qg"][off > 1e-5].tolist() == approx(plant["qmin"][off > 1e-5].tolist())
    assert plant["qg"][off < -1e-5].tolist() == approx(plant["qmax"][off < -1e-5].tolist())
    return plant["qg"].between(plant["qmin"] - 1e-3, plant["qmax"] + 1e-3).all()


@pytest.mark.parametrize("seed", [0, 1, 8, 12])
def test_no_state_breaks_the_rule_unless_it_says_so(seed):
    lost = [{"gen_out": k} for k in (3, 9, 11)] + [{"branch_out": k} for k in (2, 11)]
    result = power_flow(quarrelling_case(seed), "release", lost)
    assert keeps_the_rule(result) or "No solution within" in result.message
    assert_pypower_confirms(result)
    solved = result.outage.query("status != 'not_converged'")["broken"]
    assert len(solved) >= 3
    for name, broken in solved.items():
        state = result.after(name)
        assert keeps_the_rule(state) == ("qg" not in broken) == ("No solution" not in state.message)


def test_a_plant_that_lowers_its_bus_by_raising_its_output_runs_to_a_limit():
    """Bus 3 is held from bus 5, which is nearer to bus 2 than the plant at bus 4 is."""
    lines = [(1, 2, 0, 0.2), (2, 3, 0, 0.1), (4, 3, 0, 0.05), (4, 2, 0, 0.5), (5, 2, 0, 0.05)]
    lines.append((5, 3, 0, 0.5))
    loads = [(0, 0), (20, 5), (20, 5), (0, 0), (0, 0)]
    case = make_case(loads, [(1, 300, 1), (4, 50, 1), (5, 50, 1)], lines)
    case.bus["type"], case.gen["regulated_bus"] = [3, 1, 1, 2, 2], [np.nan, 2, 3]
    case.gen["vg"], case.gen["pg"] = [1.0, 1.03, 1.0], 0.0
    case.gen[["qmin", "qmax"]] = [[-300.0, 300.0], [-5.0, 5.0], [-200.0, 200.0]]
    result = power_flow(case, "release")
    assert keeps_the_rule(result) and "No solution" not in result.message
    assert (result.gen["qg"][2], result.bus["vm"][3]) == approx((5, 1))
    assert_pypower_confirms(result)


def test_a_collapse_at_a_reactive_limit_is_not_passed_off_as_an_exceeded_limit():
    lost = [{"branch_out": 176}]
    assert power_flow("case300", False, lost).outage["status"].tolist() == ["violated"]
    assert power_flow("case300", "release", lost).outage["status"].tolist() == ["not_converged"]
