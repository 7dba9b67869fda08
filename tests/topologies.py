"""Small networks with every feature, and all their topologies by enumeration."""

from itertools import product

import networkx as nx
import numpy as np

import cycleopf
from networks import add_store, make_case, random_case

FEATURES = (
    "plain", "jumper", "taps", "overload", "shed", "constraint", "current", "store", "dc",
    "two references", "voltage loads", "loss", "reserve", "dc shifts",
)  # fmt: skip


def random_feeder(seed, buses=6):
    """Loads on a tree with three ties. Every other seed has generation, charging and a tap."""
    random = np.random.default_rng(seed)
    ends = [(random.integers(max(1, k - 2), k), k) for k in range(2, buses + 1)]
    ends += [tuple(random.choice(buses, 2, replace=False) + 1) for _ in range(3)]
    lines = [(*pair[:: random.choice([1, -1])], *random.uniform(0.01, 0.08, 2)) for pair in ends]
    gens = [(1, 200, 30), (buses, 40, 10)][: 1 + seed % 2]
    case = make_case(random.uniform([0, 0], [20, 8], (buses, 2)), gens, lines, 0.92, 1.05)
    case.branch["status"] = 1 * (np.arange(len(ends)) < buses - 1)
    case.branch["rate_a"] = random.choice([40, 70, np.inf], len(ends))
    case.bus.loc[1, ["vmin", "vmax"]] = 1.0
    if seed % 2:
        case.gen.loc[2, ["qmin", "qmax"]] = -5, 10
        case.branch["b"] = random.uniform(0, 0.05, len(ends))
        case.branch.loc[2, "tap"] = random.choice([1.0, 0.97])
    return case


def random_study(seed, feature, radial):
    """A case and the options of one feature."""
    case, options = random_feeder(seed) if radial else random_case(seed, 4), {}
    last = len(case.branch)
    case.branch.loc[last, "status"] = 0
    if feature == "jumper":
        case.branch.loc[2, ["r", "x", "b", "shift"]], case.branch.loc[2, "tap"] = 0.0, 1.0
    elif feature == "taps":
        case.branch.loc[[1, 3, last], ["tap_min", "tap_max"]] = 0.95, 1.05
        case.branch.loc[[2], ["shift_min", "shift_max"]] = -3.0, 3.0
        options = {"controls": ["tap", "shift"]}
    elif feature in ("overload", "shed", "current"):
        case.branch["rate_a"] *= 0.6
        options = {"flow_limit": "current"} if feature == "current" else {feature: 60.0}
        options |= {"overload": 20.0} if feature == "current" and seed % 2 else {}
    elif feature == "constraint":
        case.add_constraint("corridor", {("pf", 2): 1, ("pt", 3): -0.5, ("pg", 1): 0.01}, -8, 8)
    elif feature == "store":
        add_store(case, 3, 15, 30, 0.9, energy=20, r=0.01, x=0.02, qmin=-5, qmax=5)
    elif feature == "two references":
        case.bus.loc[4, "type"] = 3
        case.add_gen(4, pmax=60, c1=25)
    elif feature == "voltage loads":
        case.bus[["p_current", "p_impedance", "q_impedance"]] = 0.3, 0.4, 0.8
    elif feature == "loss":
        options = {"objective": "loss"}
    elif feature == "reserve":
        case.add_reserve("zone", [1], 20.0)
    elif feature.startswith("dc"):
        case.branch["rate_a"] *= 0.7
        case.branch.loc[[2], ["shift_min", "shift_max"]] = -3.0, 3.0
        options = {"method": "dc", "controls": ["shift"] if feature == "dc shifts" else None}
    return case, options


def is_allowed(case, closed, radial):
    """Whether every bus reaches a reference bus, and with `radial` by just one path."""
    graph = nx.MultiGraph()
    graph.add_nodes_from(case.bus.index)
    graph.add_edges_from(case.branch.loc[closed, ["from_bus", "to_bus"]].to_numpy().tolist())
    graph.add_edges_from(("earth", bus) for bus in case.bus.index[case.bus["type"] == 3])
    return nx.is_tree(graph) if radial else nx.is_connected(graph)


def with_topology(case, closed):
    case = case.copy()
    case.branch["status"] = np.array(closed, dtype=int)
    for name, terms in case.constraint["terms"].items():
        kept = {t: w for t, w in terms.items() if t[0] == "pg" or closed[t[1] - 1]}
        case.constraint.at[name, "terms"] = kept
    return case


def enumerated(case, radial=False, most=np.inf, solve=cycleopf.solve, **options):
    """The cost of each allowed topology that has a dispatch."""
    costs, own = {}, case.branch["status"].to_numpy() > 0
    for closed in product([True, False], repeat=len(own)):
        if (own != closed).sum() <= most and is_allowed(case, list(closed), radial):
            result = solve(with_topology(case, closed), bound=None, diagnose=False, **options)
            costs |= {closed: result.objective} if result.solved else {}
    return costs


def ring():
    """Three loads of 20 MW on a ring from bus 1, whose last line is an open tie."""
    lines = [(1, 2, 0.02, 0.05), (2, 3, 0.02, 0.05), (3, 4, 0.02, 0.05), (4, 1, 0.03, 0.05)]
    case = make_case([(0, 0), *[(20, 5)] * 3], [(1, 200, 10)], lines)
    case.branch.loc[4, "status"] = 0
    return case
