"""A stand-in for the Julia module. It is not Julia, and shows nothing about the Julia code.

It transcribes, function by function, the part of julia/src that Python's requests reach. It sees
only the request's text and imports nothing of cycleopf, so data that is missing or wrong shows.
"""

import json
from collections import defaultdict
from math import cos, hypot, inf, sin
from types import SimpleNamespace

import clarabel
import numpy as np
from scipy import sparse

ZERO, NONNEGATIVE = clarabel.ZeroConeT, clarabel.NonnegativeConeT
SECOND_ORDER = clarabel.SecondOrderConeT
STATUS = {
    "Solved": "OPTIMAL",
    "AlmostSolved": "ALMOST_OPTIMAL",
    "PrimalInfeasible": "INFEASIBLE",
    "AlmostPrimalInfeasible": "ALMOST_INFEASIBLE",
    "DualInfeasible": "DUAL_INFEASIBLE",
}


class Linear(dict):
    """Column -> weight. Column -1 is the constant."""

    def __add__(self, other):
        other = other if isinstance(other, Linear) else {-1: other}
        return Linear(self | {k: self.get(k, 0.0) + weight for k, weight in other.items()})

    def __mul__(self, factor):
        return Linear({k: weight * factor for k, weight in self.items()})

    def __sub__(self, other):
        return self + -1 * other

    def __rsub__(self, other):
        return -1 * self + other

    def __truediv__(self, divisor):
        return self * (1 / divisor)

    __radd__, __rmul__ = __add__, __mul__

    def at(self, x):
        return sum(weight * (1.0 if k < 0 else x[k]) for k, weight in self.items())


class Model:
    def __init__(self):
        self.size, self.rows, self.cost, self.squares = 0, [], Linear(), defaultdict(float)

    def variable(self):
        self.size += 1
        return Linear({self.size - 1: 1.0})

    def require(self, name, part, cone, *entries):
        self.rows.append((name, part, cone, [Linear() + entry for entry in entries]))

    def between(self, name, lower, expression, upper):
        lower, upper = -inf if lower is None else lower, inf if upper is None else upper
        if lower == upper:
            self.require(name, 1, ZERO, expression - lower)
            return
        if lower > -inf:
            self.require(name, 2, NONNEGATIVE, expression - lower)
        if upper < inf:
            self.require(name, 3, NONNEGATIVE, upper - expression)

    def bounded(self, name, lower, upper):
        variable = self.variable()
        self.between(name, lower, variable, upper)
        return variable

    def add_cost(self, weight, coefficients, power):
        (c2, c1, c0), ((column, size),) = coefficients, power.items()
        self.squares[column] += 2 * weight * c2 * size**2
        self.cost += weight * (c1 * power + c0)

    def solve(self, tolerance):
        entries = [entry for row in self.rows for entry in row[3]]
        terms = [
            (i, k, -w) for i, row in enumerate(entries) for k, w in row.items() if k >= 0 and w
        ]
        row, column, weight = zip(*terms, strict=True)
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method = False, "qdldl"
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        return clarabel.DefaultSolver(
            sparse.diags([self.squares[k] for k in range(self.size)], format="csc"),
            np.array([self.cost.get(k, 0.0) for k in range(self.size)]),
            sparse.csc_matrix((weight, (row, column)), (len(entries), self.size)),
            np.array([entry.get(-1, 0.0) for entry in entries]),
            [cone(len(own)) for _, _, cone, own in self.rows],
            settings,
        ).solve()

    def multipliers_by_name(self, z):
        values, table = iter(z), defaultdict(list)
        found = [(part, name, [next(values) for _ in own]) for name, part, _, own in self.rows]
        for _, name, own in sorted(found, key=lambda row: row[0]):
            table[name] += own
        return table


def branch_flow(model, index, fields, u):
    f = SimpleNamespace(id=index, **fields)
    f.tap_range = low, high = fields.get("tap_range", (f.tap, f.tap))
    f.shift_range = fields.get("shift_range", (f.shift, f.shift))
    assert low <= f.tap <= high and f.shift_range[0] <= f.shift <= f.shift_range[1]
    r, x, scale = f.br_r, f.br_x, f.flow_scale
    f.P, f.Q, f.l = scale * model.variable(), scale * model.variable(), scale**2 * model.variable()
    f.u_from, f.u_to = u[f.f_bus] / f.tap**2, u[f.t_bus]
    if low < high:
        f.u_from = model.variable()
        model.require("tap limit", 1, NONNEGATIVE, f.u_from - u[f.f_bus] / high**2)
        model.require("tap limit", 2, NONNEGATIVE, u[f.f_bus] / low**2 - f.u_from)
    drop = 2 * (r * f.P + x * f.Q) - (r**2 + x**2) * f.l
    model.require("voltage drop", 1, ZERO, f.u_from - drop - f.u_to)
    f.R, f.M = f.u_from - r * f.P - x * f.Q, x * f.P - r * f.Q
    f.wr = f.tap * (cos(f.shift) * f.R - sin(f.shift) * f.M)
    f.wi = f.tap * (sin(f.shift) * f.R + cos(f.shift) * f.M)
    f.pf, f.qf = f.P + f.g_fr * f.u_from, f.Q - f.b_fr * f.u_from
    f.pt, f.qt = r * f.l - f.P + f.g_to * f.u_to, x * f.l - f.Q - f.b_to * f.u_to
    is_free = low < high or f.shift_range[0] < f.shift_range[1]
    f.pair = (index, index) if is_free else tuple(sorted((f.f_bus, f.t_bus)))
    return f


def balance_buses(model, data, u, gens, flows, extras):
    injections = [(gen.gen_bus, gen.pg, gen.qg) for gen in gens]
    injections += [(f.f_bus, 0 - f.pf, 0 - f.qf) for f in flows]
    injections += [(f.t_bus, 0 - f.pt, 0 - f.qt) for f in flows]
    for shunt in data["shunt"].values():
        at = shunt["shunt_bus"]
        injections.append((at, -shunt["gs"] * u[at], shunt["bs"] * u[at]))
    injections += [(load["load_bus"], -load["pd"], -load["qd"]) for load in data["load"].values()]
    injections += [(e.bus, e.p * e.value, e.q * e.value) for e in extras if e.p or e.q]
    net = {at: (Linear(), Linear()) for at in u}
    for at, p, q in injections:
        net[at] = net[at][0] + p, net[at][1] + q
    for p, q in net.values():
        model.require("power balance", 1, ZERO, p)
        model.require("power balance", 2, ZERO, q)


def relax_current(model, f, leader):
    if f is leader or hypot(leader.br_r, leader.br_x) == 0:
        current, p, q = f.l / f.flow_scale**2, f.P / f.flow_scale, f.Q / f.flow_scale
        model.require("cone", 1, SECOND_ORDER, f.u_from + current, f.u_from - current, 2 * p, 2 * q)
    if f is not leader:
        turn = 1.0 if f.f_bus == leader.f_bus else -1.0
        reach = min(max(hypot(f.br_r, f.br_x) * f.flow_scale, 1e-3), 1.0)
        model.require("parallel tie", 1, ZERO, (f.wr - leader.wr) / reach)
        model.require("parallel tie", 2, ZERO, (f.wi - turn * leader.wi) / reach)


def limit_flow(model, f, flow_limit, buses, u, extras):
    if not (rating := f.rate_a):
        return
    excess = extras[f.overload - 1].value / rating if f.overload else 0.0
    series_to = (f.br_r * f.l - f.P, f.br_x * f.l - f.Q)
    for k, at, p, q, series_p, series_q, u_end, g, b, tap in (
        (1, f.f_bus, f.pf, f.qf, f.P, f.Q, f.u_from, f.g_fr, f.b_fr, f.tap),
        (2, f.t_bus, f.pt, f.qt, *series_to, f.u_to, f.g_to, f.b_to, 1.0),
    ):
        if flow_limit == "apparent":
            model.require("flow limit", k, SECOND_ORDER, 1.0 + excess, p / rating, q / rating)
        elif flow_limit == "active":
            model.require("flow limit", 2 * k - 1, NONNEGATIVE, 1.0 + excess + p / rating)
            model.require("flow limit", 2 * k, NONNEGATIVE, 1.0 + excess - p / rating)
        elif not f.overload and f.tap_range[0] == f.tap_range[1]:
            squared = f.l + (g * g + b * b) * u_end + 2 * (g * series_p - b * series_q)
            model.require("flow limit", k, NONNEGATIVE, 1.0 - squared / (tap * rating) ** 2)
        else:
            allowed = (u[at] + 1.0) / 2 + buses[at].vmax * excess
            model.require("flow limit", 2 + k, SECOND_ORDER, allowed, p / rating, q / rating)


def wedge(model, f, lower, upper, buses):
    model.require("angle limit", 1, NONNEGATIVE, cos(lower) * f.M - sin(lower) * f.R)
    model.require("angle limit", 2, NONNEGATIVE, sin(upper) * f.R - cos(upper) * f.M)
    middle, half = (upper + lower) / 2, (upper - lower) / 2
    along = cos(middle) * f.R + sin(middle) * f.M
    low = buses[f.f_bus].vmin / f.tap_range[1], buses[f.t_bus].vmin
    high = buses[f.f_bus].vmax / f.tap_range[0], buses[f.t_bus].vmax
    sum_from, sum_to = low[0] + high[0], low[1] + high[1]
    for part, near, far in ((3, high, low), (4, low, high)):
        corner, opposite = near[0] * near[1], far[0] * far[1]
        slopes = near[1] * sum_to * f.u_from + near[0] * sum_from * f.u_to
        plane = (slopes + corner * (opposite - corner)) / (sum_from * sum_to)
        model.require("angle limit", part, NONNEGATIVE, along - cos(half) * plane)


def close_cycles(model, flows, cycles):
    for f in (f for f in flows if hasattr(f, "envelope")):
        slope_lower, slope_upper, delta = f.envelope
        limits = f.angmin, f.angmax
        is_wedge = None not in limits and f.angmax <= f.angmin + np.pi
        f.theta = model.bounded("angle range", *((None, None) if is_wedge else limits))
        k, (most, least) = 1 / max(delta, 1e-3), (f.theta - shift for shift in f.shift_range)
        model.require("envelope", 1, NONNEGATIVE, k * (most - slope_lower * f.M + delta))
        model.require("envelope", 2, NONNEGATIVE, k * (slope_upper * f.M + delta - least))
    for cycle in cycles:
        model.require("cycle", 1, ZERO, sum(way * flows[k - 1].theta for k, way in cycle))


def solve(
    data, *, flow_limit, loss_weight, voltage_weight, objective_scale, tolerance, extras, links,
    multipliers, cycles=None, time_limit=inf,
):  # fmt: skip
    model, base, scale = Model(), data["baseMVA"], objective_scale
    buses = {int(key): SimpleNamespace(**bus) for key, bus in data["bus"].items()}
    for bus in buses.values():
        bus.w = model.bounded("voltage limit", bus.vmin**2, bus.vmax**2)
    u = {at: bus.w for at, bus in buses.items()}
    gens = [SimpleNamespace(**gen) for gen in data["gen"].values()]
    for gen in gens:
        gen.pg = model.bounded("output limit", gen.pmin, gen.pmax)
    for gen in gens:
        gen.qg = model.bounded("output limit", gen.qmin, gen.qmax)
    extras = [SimpleNamespace(**{"p": 0, "q": 0} | extra) for extra in extras]
    for extra in extras:
        extra.value = extra.extra = model.bounded("extra limit", extra.lower, extra.upper)
    flows = [branch_flow(model, int(key), fields, u) for key, fields in data["branch"].items()]
    balance_buses(model, data, u, gens, flows, extras)
    leaders = {}
    for f in sorted(flows, key=lambda f: (hypot(f.br_r, f.br_x), f.id)):
        leaders.setdefault(f.pair, f)
    for f in flows:
        relax_current(model, f, leaders[f.pair])
        limit_flow(model, f, flow_limit, buses, u, extras)
        if f.wedge:
            wedge(model, f, f.wedge[0] - f.shift, f.wedge[1] - f.shift, buses)
    tables = {"bus": list(buses.values()), "gen": gens, "branch": flows, "extra": extras}
    kinds = {"w": "bus", "pg": "gen", "qg": "gen", "extra": "extra"}
    for link in links:
        total = Linear()
        for quantity, k, weight in link["terms"]:
            total += weight * getattr(tables[kinds.get(quantity, "branch")][k - 1], quantity)
        model.between(link["name"], link["lower"], total, link["upper"])
    if cycles is not None:
        close_cycles(model, flows, cycles)

    for gen in gens:
        model.add_cost(1 / scale, gen.cost, gen.pg)
        if hasattr(gen, "qcost"):
            model.add_cost(1 / scale, gen.qcost["cost"], base * gen.qg)
    for f in flows if loss_weight else ():
        model.cost += loss_weight * base / scale * f.hours * (f.pf + f.pt)
    for bus in buses.values():
        model.add_cost(voltage_weight / scale * bus.hours, (1, -2, 1), bus.w)
    for extra in extras:
        model.cost += extra.price / scale * extra.value

    solved = model.solve(tolerance)
    word, x = STATUS.get(str(solved.status), "SLOW_PROGRESS"), solved.x
    result = {"termination_status": word}
    if multipliers:
        result["multipliers"] = model.multipliers_by_name(solved.z)
    if "INFEASIBLE" not in word:
        result["objective"] = scale * (solved.obj_val + model.cost.get(-1, 0.0))
        keys = {"w", "pg", "qg", "P", "Q", "l", "u_from", "theta", "value"}
        result["solution"] = {
            kind: {
                k: {key: getattr(item, key).at(x) for key in keys & vars(item).keys()}
                for k, item in enumerate(items, start=1)
            }
            for kind, items in tables.items()
        }
    return result


class StandIn:
    """Takes the Julia module's place. It keeps each request, and `spoil` may edit each answer."""

    def __init__(self, runtime, monkeypatch):
        self.requests, self.spoil = [], lambda answer: None
        monkeypatch.setattr(runtime, "_modules", {"CycleOPF": self})
        monkeypatch.setattr(runtime, "_owner", None)
        monkeypatch.setattr(runtime, "_failure", None)

    def solve_json(self, text):
        self.requests.append(request := json.loads(text))
        answer = solve(request["data"], **request["options"])
        self.spoil(answer)
        return json.dumps(answer)
