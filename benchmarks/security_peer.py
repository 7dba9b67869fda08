"""The peer of a secure solve: every outage at once, in Ipopt, from the case's own tables.

It is preventive, and takes branch outages that leave the network whole. An output after an outage
is no variable of its own but pg + share · Δ. Only the solve is timed.
"""

import casadi as ca
import numpy as np
from scipy.sparse import csc_matrix

from ipopt_peer import quickest


def solve_whole(case, outages, shed=None, overload=None, time_limit=600.0):
    """`outages` has the row positions of the branches that each takes out."""
    model, gen, base = _Model(case, shed, overload), case.gen[case.gen["status"] > 0], case.base_mva
    pmin, pmax = gen["pmin"].to_numpy() / base, gen["pmax"].to_numpy() / base
    pg, share = model.variables(pmin, pmax, (pmin + pmax) / 2), (pmax - pmin) / (pmax - pmin).sum()
    c2, c1, c0 = (case.gencost.loc[gen.index, name].to_numpy() for name in ("c2", "c1", "c0"))
    model.cost += ca.sum1(c2 * (base * pg) ** 2 + c1 * base * pg) + c0.sum()

    rate_a, rate_b, rate_c = (case.branch[f"rate_{k}"].to_numpy() / base for k in "abc")
    short_term = np.where(np.isfinite(rate_c), rate_c, np.where(np.isfinite(rate_b), rate_b, 0))
    working, moving = np.flatnonzero(case.branch["status"] > 0), np.flatnonzero(share).tolist()
    model.add_state(working, rate_a, pg)
    for lost in outages:
        after = pg + share * model.variables([-np.inf], [np.inf], [0.0])
        model.between(pmin[moving], after[moving], pmax[moving])
        model.add_state(np.setdiff1d(working, lost), np.maximum(rate_a, short_term), after)
    problem = {"x": ca.vertcat(*model.x), "f": model.cost, "g": ca.vertcat(*model.g)}
    inputs = {name: np.concatenate(parts) for name, parts in model.inputs.items()}
    return quickest(problem, inputs, time_limit, repeats=1)


class _Model:
    def __init__(self, case, shed, overload):
        self.case, self.shed, self.overload = case, shed, overload
        self.x, self.g, self.cost = [], [], 0
        self.inputs = {name: [] for name in ("lbx", "ubx", "x0", "lbg", "ubg")}

    def variables(self, lower, upper, start):
        self.x.append(ca.SX.sym("x", len(lower)))
        for name, values in (("lbx", lower), ("ubx", upper), ("x0", start)):
            self.inputs[name].append(np.broadcast_to(values, len(lower)))
        return self.x[-1]

    def between(self, lower, rows, upper):
        self.g.append(rows)
        for name, values in (("lbg", lower), ("ubg", upper)):
            self.inputs[name].append(np.broadcast_to(values, rows.numel()))

    def at_buses(self, numbers, values):
        rows, count = self.case.bus.index.get_indexer(numbers), len(numbers)
        matrix = csc_matrix((np.ones(count), (rows, np.arange(count))), (len(self.case.bus), count))
        return ca.mtimes(ca.DM(matrix), values)

    def add_state(self, branches, rating, pg):
        case, base, rating = self.case, self.case.base_mva, rating[branches]
        gen, lines = case.gen[case.gen["status"] > 0], case.branch.iloc[branches]
        bus = {name: case.bus[name].to_numpy() for name in case.bus}
        free = np.where(bus["type"] == 3, 0.0, np.inf)
        va, vm = self.variables(-free, free, 0.0), self.variables(bus["vmin"], bus["vmax"], 1.0)
        qg = self.variables(gen["qmin"].to_numpy() / base, gen["qmax"].to_numpy() / base, 0.0)

        f, t = (case.bus.index.get_indexer(lines[end]).tolist() for end in ("from_bus", "to_bus"))
        r, x, charging, tap, shift = (lines[c].to_numpy() for c in ("r", "x", "b", "tap", "shift"))
        g, b = r / (r**2 + x**2), -x / (r**2 + x**2)
        angle, vf, vt = va[f] - va[t], vm[f] / tap, vm[t]
        cos, sin = (vf * vt * wave(angle - np.radians(shift)) for wave in (ca.cos, ca.sin))
        pf, qf = g * vf**2 - g * cos - b * sin, -(b + charging / 2) * vf**2 + b * cos - g * sin
        pt, qt = g * vt**2 - g * cos + b * sin, -(b + charging / 2) * vt**2 + b * cos + g * sin

        served = 1.0
        if self.shed:
            loads = np.flatnonzero(bus["pd"] > 0)
            dropped = self.variables(np.zeros(len(loads)), 1.0, 0.0)
            self.cost += self.shed * ca.dot(bus["pd"][loads], dropped)
            served = 1 - self.at_buses(case.bus.index[loads], dropped)
        for made, sent, received, load, shunt in (
            (pg, pf, pt, bus["pd"], bus["gs"]),
            (qg, qf, qt, bus["qd"], -bus["bs"]),
        ):
            net = self.at_buses(gen["bus"], made) - (served * load + shunt * vm**2) / base
            net -= self.at_buses(lines["from_bus"], sent) + self.at_buses(lines["to_bus"], received)
            self.between(0.0, net, 0.0)

        rated = np.flatnonzero(np.isfinite(rating)).tolist()
        allowed = rating[rated]
        if self.overload:
            excess = self.variables(np.zeros(len(rated)), np.inf, 0.0)
            self.cost += self.overload * base * ca.sum1(excess)
            allowed = allowed + excess
        for p, q in ((pf, qf), (pt, qt)):
            self.between(-np.inf, (p**2 + q**2)[rated] - allowed**2, 0.0)
        low, high = (np.radians(lines[name].to_numpy()) for name in ("angmin", "angmax"))
        limited = np.flatnonzero((low > -np.pi) | (high < np.pi)).tolist()
        self.between(low[limited], angle[limited], high[limited])
