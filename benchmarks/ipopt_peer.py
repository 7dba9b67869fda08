"""The peer: a polar AC-OPF in Ipopt, on the data that cycleopf reads.

It has bus voltages and generator outputs as its only variables, as MATPOWER does, with exact
sparse derivatives from CasADi. It starts flat, with angles that allow for phase shifters. Each of
`SETTINGS` is run, and the quickest that succeeds counts. Only the solve is timed.
"""

from time import perf_counter

import casadi as ca
import numpy as np
from scipy.sparse import csc_matrix

from cycleopf.network.links import Quantities
from cycleopf.search.starts import flat_start

SETTINGS = {
    "tuned": {
        "mumps_permuting_scaling": 0,
        "mumps_scaling": 0,
        "mumps_pivot_order": 0,
        "fast_step_computation": "yes",
        "mu_strategy": "adaptive",
    },
    "default": {},
}

_DERIVATIVES = {"hess_lag": "nlp_hess_l", "jac_g": "nlp_jac_g"}  # made once for all settings


def solve_with_ipopt(study, time_limit=30.0, repeats=1):
    """Stores may charge as they discharge, which only makes the peer's problem easier."""
    network, objective = study.network, study.objective
    bus, branch, unit, extra = network.bus, network.branch, network.unit, network.extra
    if len(objective.segments) or len(objective.coefficients) > 3 or branch.is_free.any():
        raise ValueError("the peer takes quadratic costs and fixed taps only")
    n, n_unit = len(bus), len(unit)
    va, vm, output = ca.SX.sym("va", n), ca.SX.sym("vm", n), ca.SX.sym("output", 2 * n_unit)
    more = ca.SX.sym("extra", len(extra))

    def at_buses(positions, values):
        entries = (np.ones(len(positions)), (positions, np.arange(len(positions))))
        return ca.mtimes(ca.DM(csc_matrix(entries, shape=(n, len(positions)))), values)

    f, t = branch.from_bus.tolist(), branch.to_bus.tolist()
    angle = va[f] - va[t]
    vf, vt = vm[f] / branch.tap, vm[t]
    cos, sin = vf * vt * ca.cos(angle - branch.shift), vf * vt * ca.sin(angle - branch.shift)
    y = 1 / branch.z
    g, b = y.real, y.imag
    pf = (y + branch.y_from).real * vf**2 - g * cos - b * sin
    qf = -(y + branch.y_from).imag * vf**2 + b * cos - g * sin
    pt = (y + branch.y_to).real * vt**2 - g * cos + b * sin
    qt = -(y + branch.y_to).imag * vt**2 + b * cos + g * sin
    rated = np.flatnonzero(np.isfinite(branch.rating)).tolist()
    limited = np.flatnonzero(np.isfinite(branch.angmin) | np.isfinite(branch.angmax)).tolist()
    p_net = at_buses(unit.bus, output[:n_unit]) - at_buses(f, pf) - at_buses(t, pt)
    q_net = at_buses(unit.bus, output[n_unit:]) - at_buses(f, qf) - at_buses(t, qt)
    if len(extra):
        p_net += at_buses(extra.bus, extra.power.real * more)
        q_net += at_buses(extra.bus, extra.power.imag * more)
    rows = [
        (p_net - bus.shunt.real * vm**2, bus.load.real, bus.load.real),
        (q_net + bus.shunt.imag * vm**2, bus.load.imag, bus.load.imag),
        ((pf**2 + qf**2)[rated], np.full(len(rated), -np.inf), branch.rating[rated] ** 2),
        ((pt**2 + qt**2)[rated], np.full(len(rated), -np.inf), branch.rating[rated] ** 2),
        (angle[limited], branch.angmin[limited], branch.angmax[limited]),
    ]
    quantities = ca.vertcat(vm**2, output, pf, pt, qf, qt, more)
    layout = Quantities(*map(range, (n, 2 * n_unit, 2 * len(f), 2 * len(f), len(extra))))
    for link in network.links:
        entries = (link.rows.weight, (link.rows.row, layout.columns(link.rows)))
        matrix = csc_matrix(entries, shape=(len(link), quantities.numel()))
        rows.append(
            (ca.mtimes(ca.DM(matrix), quantities) + link.rows.constant, link.lower, link.upper)
        )
    c0, c1, c2 = objective.coefficients * objective.scale
    problem = {
        "x": ca.vertcat(va, vm, output, more),
        "f": ca.sum1(c2 * output**2 + c1 * output) + c0.sum(),
        "g": ca.vertcat(*(row[0] for row in rows)),
    }
    free_angle = np.full(n, np.inf)
    free_angle[bus.reference] = 0.0
    start = flat_start(network)
    inputs = {
        "x0": np.concatenate(
            [start.va - bus.reference_angle[0], start.vm, start.output, start.extra]
        ),
        "lbx": np.concatenate([-free_angle, bus.vmin, unit.lower, extra.lower]),
        "ubx": np.concatenate([free_angle, bus.vmax, unit.upper, extra.upper]),
        "lbg": np.concatenate([row[1] for row in rows]),
        "ubg": np.concatenate([row[2] for row in rows]),
    }
    return quickest(problem, inputs, time_limit, repeats)


def quickest(problem, inputs, time_limit, repeats):
    runs, derivatives = [], {}
    for name, settings in SETTINGS.items():
        # A setting that is slower than one that has succeeded need not finish.
        limit = min([time_limit, *(1.2 * run["seconds"] for run in runs if run["solved"])])
        options = {"print_level": 0, "sb": "yes", "tol": 1e-6, "max_wall_time": limit} | settings
        solver = ca.nlpsol(
            "opf", "ipopt", problem, {"ipopt": options, "print_time": False} | derivatives
        )
        derivatives = {key: solver.get_function(name) for key, name in _DERIVATIVES.items()}
        runs.append(_timed(solver, inputs, repeats) | {"setting": name})
    return min(runs, key=lambda run: (not run["solved"], run["seconds"]))


def _timed(solver, inputs, repeats):
    seconds = np.inf
    for _ in range(repeats):
        started = perf_counter()
        solution = solver(**inputs)
        seconds = min(seconds, perf_counter() - started)
        if not solver.stats()["success"]:
            break
    stats = solver.stats()
    return {
        "solved": bool(stats["success"]),
        "objective": float(solution["f"]),
        "iterations": stats["iter_count"],
        "seconds": seconds,
    }
