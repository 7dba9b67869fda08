"""Cases for unit commitment, and their optima by enumeration."""

from itertools import groupby, product

import numpy as np
from scipy.optimize import linprog

import cycleopf
from networks import make_case, random_case

HOURS = [0.6, 0.9, 1.2, 0.7, 0.55, 1]


def scaled(source, factor):
    case = cycleopf.load(source)
    case.bus[["pd", "qd"]] *= factor
    return case


def five(times=True, ramps=False, long_off=False):
    """PGLib's 5_pjm with minimum outputs, no-load costs and start costs."""
    case = cycleopf.load("pglib_opf_case5_pjm")
    gen = case.gen
    gen["pmin"] = 0.3 * gen["pmax"]
    case.gencost["c0"], case.gencost["startup"] = (
        [100, 300, 900, 600, 500],
        [50, 200, 1500, 800, 1000],
    )
    if times:
        gen["min_up"], gen["min_down"] = [1, 1, 3, 2, 1], [1, 1, 2, 2, 1]
    if ramps:
        gen["ramp_up"] = gen["ramp_down"] = [40, 170, 350, 200, 350]
    if long_off:
        gen["initial_hours"] = [np.nan, np.nan, -100, -100, np.nan]
    return case


def two_units():
    """100 MW at bus 2. Unit 1 makes 0 to 120 MW at 10 $/MWh; unit 2 makes 20 to 100 MW at 30."""
    case = make_case([(0, 0), (100, 0)], [(1, 120, 10), (2, 100, 30)], [(1, 2, 0, 0.01)])
    case.gen["pmin"] = [0, 20]
    return case


def three_units(seed):
    """Random rules on a lossless line, and four periods of which some are short."""
    random = np.random.default_rng(seed)
    prices = random.uniform(10, 40, 3)
    gens = zip([1, 1, 2], random.uniform(70, 120, 3), prices, strict=True)
    case = make_case([(0, 0), (100, 0)], list(gens), [(1, 2, 0, 0.01)])
    gen, cost = case.gen, case.gencost
    gen["pmin"] = gen["pmax"] * random.uniform(0.1, 0.4, 3)
    gen["min_up"], gen["min_down"] = random.choice([0, 1, 1.5, 2, 3], (2, 3))
    gen["initial_hours"] = random.choice([-5, -1, 1, 5, 5], 3)
    gen["initial_pg"] = (gen["pmin"] + random.uniform(0, 40, 3)).where(gen["initial_hours"] > 0)
    gen["ramp_up"], gen["ramp_down"] = random.choice([30, 50, 80, np.inf], (2, 3))
    gen["ramp_start"], gen["ramp_stop"] = gen["pmin"].to_numpy() + random.choice(
        [0, 25, np.nan], (2, 3)
    )
    cost["c0"], cost["startup"], cost["shutdown"] = random.uniform(0, 400, (3, 3))
    return case, random.uniform(0.4, 1.5, 4), random.choice([1, 1, 0.5, 2], 4), 0.1 * (seed % 2)


def keeps_minimum_times(unit, on, hours):
    states = [(unit.initial_hours > 0, abs(unit.initial_hours)), *zip(on, hours, strict=True)]
    runs = [(is_on, sum(h for _, h in run)) for is_on, run in groupby(states, lambda s: s[0])]
    return all(lasted >= (unit.min_up if is_on else unit.min_down) for is_on, lasted in runs[:-1])


def unit_plans(unit, cost, hours):
    """Each allowed sequence of one unit: on, fixed cost, limits, and rows of A · pg ≤ b."""
    for on in product([False, True], repeat=len(hours)):
        if not keeps_minimum_times(unit, on, hours):
            continue
        fixed, most, rows, eye = 0.0, [unit.pmax * u for u in on], [], np.eye(len(hours))
        for t, (was_on, is_on) in enumerate(zip([unit.initial_hours > 0, *on], on, strict=False)):
            up, down = unit.ramp_up * hours[t], unit.ramp_down * hours[t]
            fixed += cost.c0 * is_on * hours[t]
            before, constant = (eye[t - 1], 0) if t else (0 * eye[0], unit.initial_pg)
            if was_on and is_on:
                rows += [(eye[t] - before, up + constant), (before - eye[t], down - constant)]
            elif is_on:
                limit = max(unit.pmin, up) if np.isnan(unit.ramp_start) else unit.ramp_start
                fixed, most[t] = fixed + cost.startup, min(most[t], limit)
            elif was_on:
                limit = max(unit.pmin, down) if np.isnan(unit.ramp_stop) else unit.ramp_stop
                fixed += cost.shutdown
                rows.append((before, limit - constant))
        yield np.array(on), fixed, list(zip(unit.pmin * np.array(on), most, strict=True)), rows


def cheapest_day(case, scales, hours, reserve):
    """Of `three_units`, by a linear program for each commitment that may be the best."""
    load, best, units = 100 * scales, np.inf, list(case.gen.itertuples())
    price = np.outer(case.gencost["c1"], hours).ravel()
    plans = map(unit_plans, units, case.gencost.itertuples(), [hours] * 3)
    for plan in product(*map(list, plans)):
        on, fixed, limits, rows = zip(*plan, strict=True)
        low, high = np.array(limits).transpose(2, 0, 1)
        is_enough = case.gen["pmax"].to_numpy() @ np.array(on) >= (1 + reserve) * load
        if not (is_enough & (low.sum(0) <= load) & (load <= high.sum(0))).all():
            continue
        if (
            sum(fixed) + price @ low.ravel() + price.reshape(3, -1).min(0) @ (load - low.sum(0))
            > best
        ):
            continue
        pairs = [(np.kron(np.eye(3)[k], a), b) for k in range(3) for a, b in rows[k] if b < np.inf]
        a, b = zip((np.zeros(12), 0.0), *pairs, strict=True)
        found = linprog(price, a, b, np.tile(np.eye(4), 3), load, np.reshape(limits, (-1, 2)))
        best = min(best, found.fun + sum(fixed)) if found.success else best
    return best


def _shunts(case):
    case.bus["bs_min"], case.bus["bs_max"] = -5.0, 15.0
    return {"controls": {"shunt": None, "tap": (0.95, 1.05)}}


def _edit(table, **columns):
    def edit(case):
        for name, values in columns.items():
            getattr(case, table)[name] = values
        return {}

    return edit


def _points(case):
    case.gencost[["c0", "c1", "c2"]] = 0.0
    case.gencost["points"] = [
        ((0, 90 * k), (50, 900 * k), (150, 4000 * k)) for k in (1, 2, 0.8, 1.5)
    ]
    return {}


def _interface(case):
    case.add_constraint("flow", {("pf", 1): 1, ("pg", 2): 0.2}, lower=-12, upper=12)
    return {}


def _zones(case):
    case.add_reserve("a", [1, 2, 3], 60)
    case.gen["reserve_cost"], case.gen["reserve_max"] = [1, 3, 2, 1], 40
    return {}


def _battery(case):
    case.add_storage(3, energy_rating=40, energy=30, charge_rating=20, discharge_rating=20, r=0.01)
    return {}


FEATURES = {
    "plain": lambda _: {},
    "dc": lambda _: {"method": "dc"},
    "priced": lambda _: {"shed": 60, "overload": 30},
    "secure": lambda _: {"secure": "all", "redispatch": 0.1, "shed": 500},
    "secure dc": lambda _: {"secure": "all", "method": "dc", "overload": 100},
    "loss": lambda _: {"objective": {"cost": 1, "loss": 200, "voltage": 1000}},
    "controls": _shunts,
    "quadratic": _edit("gencost", c2=[0.1, 0.02, -0.02, 0.05]),
    "points": _points,
    "no limits": _edit("gen", qmax=np.inf, qmin=-np.inf, pmax=[np.inf, 150, 150, 150]),
    "set points": _edit("gen", fixed_vg=[1, 0, 1, 0], vg=1.03),
    "curves": _edit("gen", pc1=20, pc2=150, qc1min=5, qc1max=60, qc2min=10, qc2max=20),
    "loads": _edit("bus", p_current=0.3, q_impedance=0.5),
    "interface": _interface,
    "zones": _zones,
    "battery": _battery,
}


def four_units(seed, feature):
    """A mesh of five buses, and the options of one of `FEATURES`."""
    case, random = random_case(seed, buses=5), np.random.default_rng(seed)
    case.gen["pmin"], case.gen["qmin"] = random.uniform(5, 35, 4), random.uniform(-30, 5, 4)
    case.gencost["c0"] = random.uniform(0, 500, 4)
    return case, FEATURES[feature](case)


def cheapest_hour(case, options):
    """By solving the case with each set of units in service."""
    costs = []
    for on in list(product([0, 1], repeat=len(case.gen)))[1:]:
        own = case.copy()
        own.gen["status"] = on
        own.constraint = own.constraint.assign(terms=[
            {(name, row): w for (name, row), w in terms.items() if name != "pg" or on[row - 1]}
            for terms in own.constraint["terms"]
        ])  # fmt: skip
        result = cycleopf.solve(own, **options, bound=None, diagnose=False)
        costs.append(result.objective if result.solved else np.inf)
    return min(costs)
