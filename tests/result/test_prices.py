"""The three parts of a price."""

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from pytest import approx

import cycleopf
from networks import CASES, make_case, random_case, two_buses

PARTS = ["lmp_energy", "lmp_loss", "lmp_congestion"]


@pytest.mark.parametrize("method", ["ac", "soc", "envelope", "dc"])
@pytest.mark.parametrize("case", [random_case(1), CASES / "awkward/two_islands.m"], ids=["a", "b"])
def test_they_add_up(case, method):
    bus = cycleopf.solve(case, method=method).bus.dropna(subset="vm")
    assert bus[PARTS].sum(axis=1, skipna=False).tolist() == approx(bus["lmp"].tolist())


def test_a_full_lossless_line_is_all_congestion():
    case = two_buses()
    case.branch["rate_a"] = 60.0
    parts = cycleopf.solve(case, flow_limit="active").bus[PARTS].to_numpy()
    assert parts == approx(np.array([[10, 0, 0], [10, 0, 20]]), abs=1e-5)


@pytest.mark.parametrize("jumper", [False, True])
def test_a_resistor_is_all_loss(jumper):
    """The source gives 1.1 I for a load of 1.1 I − r I², so 1.1 / (1.1 − 2 r I) for one more."""
    lines = [(1, 2, 0.05, 0.0), (2, 3, 0.0, 0.0 if jumper else 1e-5)]
    case = make_case([(0, 0), (0, 0), (100, 0)], [(1, 200, 10)], lines)
    loss = 10 * (1.1 / np.sqrt(1.1**2 - 4 * 0.05) - 1)
    assert cycleopf.solve(case).bus.loc[3, PARTS].tolist() == approx([10, loss, 0], abs=1e-4)


def test_the_loss_is_that_of_pypowers_power_flow():
    result = cycleopf.solve("case9")
    case = result.case.copy()
    case.gen["pg"], case.gen["vg"] = result.gen["pg"], result.bus["vm"][[1, 2, 3]].to_numpy()

    def slack(load):
        case.bus.loc[7, "pd"] = load
        options = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-12)
        return runpf(case.to_pypower(), options)[0]["gen"][0, 1]

    factor = (slack(100.01) - slack(99.99)) / 0.02
    assert result.bus["lmp_loss"][7] == approx(result.bus["lmp"][1] * (factor - 1), rel=1e-4)
