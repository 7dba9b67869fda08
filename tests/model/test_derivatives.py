"""Every group of the polar problem's rows, and its objective, against finite differences."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cycleopf
from cycleopf.algebra.elastic import Elastic
from cycleopf.model.ac.polar import PolarProblem
from cycleopf.study.contingencies import read_contingencies
from cycleopf.study.options import Options
from cycleopf.study.study import single_study
from networks import random_case

GROUPS = [
    "power balance", "flow limit", "angle limit", "voltage drop", "tap limit", "shift limit",
    "cost segment", "DC line loss", "power factor", "capability curve", "shunt limit",
    "storage reactive limit", "stored energy", "final energy", "constraint", "held output",
    "held storage", "held voltage", "held tap", "held shift", "held shunt",
]  # fmt: skip


def with_everything(limit, overload):
    case = random_case(1)
    case.branch.loc[2, ["r", "x", "rate_a"]] = [0.0, 0.0, 50.0]
    case.branch.loc[[2, 3, 4], ["tap_min", "tap_max"]] = [0.9, 1.1]
    case.branch.loc[[2, 4, 5], ["shift_min", "shift_max"]] = [-5.0, 5.0]
    case.bus.loc[3, ["bs_min", "bs_max"]] = [-10.0, 20.0]
    case.bus.loc[[2, 5], ["p_current", "q_current", "p_impedance"]] = [0.3, 0.5, 0.4]
    case.branch["flow_limit"] = [None] * (len(case.branch) - 3) + ["apparent", "current", "active"]
    case.gencost["c3"] = 1e-4
    case.gencost.loc[1, ["c1", "c2", "c3"]] = 0.0
    case.gencost.at[1, "points"] = ((0, 0), (50, 500), (150, 3000))
    case.gen.loc[2, ["pmin", "pmax", "qmin", "qmax"]] = [-20.0, 0.0, -5.0, 0.0]
    case.gen.loc[3, ["pc2", "qc1min", "qc1max", "qc2min", "qc2max"]] = [150, -50, 60, -20, 30]
    line = {"from_bus": 1, "to_bus": 5, "pmin": 0, "pmax": 50, "loss0": 1, "loss1": 0.1}
    case.dcline = pd.DataFrame(line | dict.fromkeys(["qminf", "qmaxf", "qmint", "qmaxt"], 0), [1])
    sizes = dict.fromkeys(["energy_rating", "charge_rating", "discharge_rating", "qmax"], 20)
    case.storage = pd.DataFrame(sizes | {"bus": 4, "r": 0.1, "x": 0.05, "final_energy": 5}, [1])
    terms = {("pf", 3): 1.0, ("qt", 2): -2.0, ("pg", 1): 0.5, ("ps", 1): 1.0}
    case.constraint = pd.DataFrame({"terms": [terms], "upper": [80.0]}, ["mine"])
    weights = {"cost": 1, "loss": 9, "voltage": 900}
    options = Options(objective=weights, flow_limit=limit, shed=99, overload=overload)
    options.controls = ["tap", "shift", "shunt"]
    options.secure, options.hold_voltage = [{"branch_out": 9}], True
    study = read_contingencies(single_study(cycleopf.load(case), options))[0].with_periods([0])
    return PolarProblem(study.network, study.objective).program


def assert_derivatives(program, multipliers):
    random, n = np.random.default_rng(0), len(program.lower)
    x, step = random.uniform(0.9, 1.1, n), random.normal(size=n) * 1e-6
    row, column = program.jacobian_pattern

    def lagrangian_gradient(x):
        gradient, jacobian, _ = program.at(x).derivatives(multipliers)
        return gradient + np.bincount(column, jacobian * multipliers[row], n)

    ahead, behind = program.at(x + step), program.at(x - step)
    gradient, jacobian, entries = program.at(x).derivatives(multipliers)
    assert gradient @ step == approx((ahead.objective - behind.objective) / 2, rel=1e-6)
    change = np.bincount(row, jacobian * step[column], len(multipliers))
    assert change == approx((ahead.rows - behind.rows) / 2, rel=1e-6, abs=1e-12)
    hessian = np.zeros((n, n))
    np.add.at(hessian, program.hessian_pattern, entries)
    hessian += hessian.T - np.diag(hessian.diagonal())
    change = (lagrangian_gradient(x + step) - lagrangian_gradient(x - step)) / 2
    assert hessian @ step == approx(change, abs=1e-10)


@pytest.mark.parametrize("limit", ["apparent", "active", "current"])
@pytest.mark.parametrize("overload", [None, 50])
def test_each_group_alone(limit, overload):
    program = with_everything(limit, overload)
    assert sorted(program.groups) == sorted(GROUPS)
    assert_derivatives(program, np.zeros(len(program.row_lower)))
    for rows in program.groups.values():
        multipliers = np.zeros(len(program.row_lower))
        multipliers[rows] = np.random.default_rng(1).normal(size=rows.stop - rows.start)
        assert multipliers.any()
        assert_derivatives(program, multipliers)


def test_the_elastic_program():
    """Its inner objective is meant to be zero, so only its rows are compared."""
    inner = with_everything("apparent", None)
    program = Elastic(inner, np.ones(len(inner.lower)), np.ones(len(inner.row_lower)))
    random, n = np.random.default_rng(0), len(program.lower)
    x, step = random.uniform(0.9, 1.1, n), random.normal(size=n) * 1e-6
    row, column = program.jacobian_pattern
    jacobian = program.at(x).derivatives(np.zeros(len(program.row_lower)))[1]
    change = (program.at(x + step).rows - program.at(x - step).rows) / 2
    assert np.bincount(row, jacobian * step[column]) == approx(change, rel=1e-6, abs=1e-12)
