"""PYPOWER's power flow, and networks to compare it on."""

import numpy as np
from pypower.api import ppoption, runpf

from networks import random_case


def pypower_flow(case):
    solved, success = runpf(case.to_pypower(), ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
    assert success
    return solved


def assert_same_state(result, solved, tolerance=1e-6):
    base = result.case.base_mva
    np.testing.assert_allclose(result.bus["vm"], solved["bus"][:, 7], atol=tolerance)
    np.testing.assert_allclose(result.bus["va"], solved["bus"][:, 8], atol=100 * tolerance)
    for ours, theirs in (
        (result.gen[["pg", "qg"]], solved["gen"][:, 1:3]),
        (result.branch[["pf", "qf", "pt", "qt"]], solved["branch"][:, 13:17]),
    ):
        np.testing.assert_allclose(ours, theirs, atol=10 * base * tolerance)


def dispatched_case(seed, buses=10):
    """A random mesh with set points, tight reactive limits, and two generators at bus 2."""
    random, case = np.random.default_rng(seed), random_case(seed, buses)
    case.add_gen(2, pmax=80, c1=20)
    n = len(case.gen)
    case.bus.loc[case.gen["bus"][1:-2], "type"] = 2
    case.gen["pg"], case.gen["qg"] = random.uniform(15, 45, n), random.uniform(-3, 3, n)
    case.gen["vg"] = random.uniform(1.0, 1.02, buses + 1)[case.gen["bus"]]
    case.gen["qmax"], case.gen["qmin"] = random.uniform(8, 30, n), -random.uniform(4, 15, n)
    case.gen.loc[1, ["qmin", "qmax"]] = -300.0, 300.0
    return case
