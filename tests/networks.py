"""Networks and reference values that several test files share."""

from pathlib import Path

import numpy as np
import pandas as pd

import cycleopf
from cycleopf.case.changes import apply_scenario
from cycleopf.case.scenarios import read_scenarios

CASES = Path(__file__).parent / "cases"
BASELINE = pd.read_csv(CASES / "pglib_baseline.csv", comment="#").set_index("case")


def make_case(loads, gens, lines, vmin=0.9, vmax=1.1):
    """Loads are (pd, qd) from bus 1 on, gens (bus, pmax, price), lines (from, to, r, x)."""
    return cycleopf.load({
        "version": "2",
        "baseMVA": 100.0,
        "bus": [
            [k, 3 if k == 1 else 1, p, q, 0, 0, 1, 1, 0, 110, 1, vmax, vmin]
            for k, (p, q) in enumerate(loads, 1)
        ],
        "gen": [[bus, 0, 0, 300, -300, 1, 100, 1, pmax, 0] for bus, pmax, _ in gens],
        "branch": np.reshape([[*line, 0, 0, 0, 0, 0, 0, 1, -360, 360] for line in lines], (-1, 13)),
        "gencost": [[2, 0, 0, 3, 0, price, 0] for *_, price in gens],
    })  # fmt: skip


def two_buses(r=0.0, x=0.1):
    """100 MW at bus 2, which can buy at 10 $/MWh from bus 1 or make its own at 30."""
    return make_case([(0, 0), (100, 0)], [(1, 200, 10), (2, 200, 30)], [(1, 2, r, x)])


def twin_lines(rating=60.0):
    """Bus 2 has 100 MW of load, and buys at 10 $/MWh over two lossless lines or makes it at 30."""
    case = make_case([(0, 0), (100, 0)], [(1, 200, 10), (2, 200, 30)], [(1, 2, 0, 0.01)] * 2)
    case.branch["rate_a"], case.flow_limit = rating, "active"
    return case


def random_case(seed, buses=8):
    """A congested mesh with taps, shifts, shunts, and parallel branches in both directions."""
    random = np.random.default_rng(seed)
    ends = [(random.integers(1, k), k) for k in range(2, buses + 1)]
    ends += [tuple(random.choice(buses, 2, replace=False) + 1) for _ in range(buses // 2 + 1)]
    ends.append(ends[0][::-1])
    lines = [(f, t, random.uniform(0.002, 0.04), random.uniform(0.04, 0.2)) for f, t in ends]
    gens = [(k, 150, random.uniform(10, 50)) for k in range(1, buses + 1) if k % 3]
    case = make_case(random.uniform([5, 0], [50, 15], (buses, 2)), gens, lines, 0.94, 1.06)
    n = len(ends)
    case.branch["b"] = random.uniform(0, 0.05, n)
    case.branch["tap"] = np.where(random.random(n) < 0.3, random.uniform(0.98, 1.02, n), 1.0)
    case.branch["shift"] = np.where(random.random(n) < 0.2, random.uniform(-2, 2, n), 0.0)
    case.branch["rate_a"] = np.where(random.random(n) < 0.8, random.uniform(45, 70, n), np.inf)
    case.branch["angmax"] = np.where(random.random(n) < 0.5, random.uniform(6, 30, n), np.inf)
    case.branch["angmin"] = -case.branch["angmax"] * random.uniform(0.8, 1.2, n)
    case.bus["bs"] = random.uniform(-3, 5, buses)
    case.bus["gs"] = random.uniform(0, 1, buses)
    case.gencost["c2"] = random.uniform(0, 0.05, len(gens))
    return case


def pypower_optimum(case, **options):
    """PYPOWER's solution of the same case."""
    from pypower.api import opf, ppoption

    tight = {f"PDIPM_{name}TOL": 1e-8 for name in ("GRAD", "COMP", "COST")}
    solved = opf(case.to_pypower(), ppoption(VERBOSE=0, OUT_ALL=0, **tight, **options))
    assert solved["success"]
    return solved


DAY = [
    0.64, 0.60, 0.58, 0.56, 0.56, 0.58, 0.64, 0.76, 0.87, 0.95, 0.99, 1.0, 0.99,
    1.0, 1.0, 0.97, 0.96, 0.96, 0.93, 0.92, 0.92, 0.93, 0.87, 0.72, 0.64,
]  # fmt: skip


def scaled(name, factor):
    case = cycleopf.load(name)
    case.bus[["pd", "qd"]] *= factor
    return case


def add_store(case, bus, power, energy_rating, efficiency=1.0, **columns):
    return case.add_storage(
        bus,
        energy_rating=energy_rating,
        charge_rating=power,
        discharge_rating=power,
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
        **columns,
    )


def add_dc_line(case, from_bus, to_bus):
    line = {
        "from_bus": from_bus,
        "to_bus": to_bus,
        "pmin": 5,
        "pmax": 20,
        "loss0": 1,
        "loss1": 0.02,
    }
    reactive = {"qminf": -9, "qmaxf": 9, "qmint": -9, "qmaxt": 9}
    case.dcline = pd.DataFrame([line | reactive], index=[1])


def sampled(name, n, **settings):
    """The cases of `sample`'s scenarios."""
    case = cycleopf.load(name)
    targets, scenarios = read_scenarios(cycleopf.sample(case, n, **settings), case)
    return [apply_scenario(case, targets, scenario) for scenario in scenarios]
