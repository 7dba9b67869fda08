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


def with_zip_loads(case, seed):
    columns = ["p_current", "q_current", "p_impedance", "q_impedance"]
    case.bus[columns] = np.random.default_rng(seed).uniform(0, 0.5, (len(case.bus), 4))
    return case


def regulated_case(seed):
    """`dispatched_case` with five plants behind transformers, which hold three of its buses."""
    random, case = np.random.default_rng(seed), dispatched_case(seed)
    case.gen["regulated_bus"] = np.nan
    for held, beside in ((3, 3), (3, 3), (3, 6), (9, 9), (4, 4)):
        case.add_branch(own := case.add_bus(type=2), beside, x=random.uniform(0.05, 0.2))
        limits = {"qmin": -random.uniform(2, 30), "qmax": random.uniform(2, 30), "pmax": 40}
        added = case.add_gen(own, pg=10, vg=1.005, **limits)
        case.gen.loc[added, ["regulated_bus", "q_percent"]] = held, random.uniform(20, 100)
    return case


def assert_pypower_confirms(result):
    """PYPOWER finds the same state from the generators' own voltages and the loads as drawn."""
    case, vm = result.case.copy(), result.bus["vm"]
    case.gen["pg"], case.gen["qg"] = result.gen["pg"], result.gen["qg"]
    case.gen["vg"] = vm[case.gen["bus"]].to_numpy()
    for part in "pq":
        current, impedance = (case.bus.get(f"{part}_{k}", 0.0) for k in ("current", "impedance"))
        case.bus[f"{part}d"] *= 1 + current * (vm - 1) + impedance * (vm**2 - 1)
    case.bus = case.bus.filter(regex="^(?![pq]_)")
    case.gen = case.gen.drop(columns=["regulated_bus", "q_percent"], errors="ignore")
    assert_same_state(result, pypower_flow(case))
