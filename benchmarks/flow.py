"""Power flow and outage analysis beside lightsim2grid with KLU, each on one thread.

Run it on a quiet machine: python benchmarks/flow.py

Our time is that of the whole call of `cycleopf.power_flow` on a loaded case. It includes copying
the case, building the network, ordering and factorising, the AC check of every state against every
limit, the message and the table of outages. The other tables are built when they are read, which is
not timed. The case remembers that it has passed its checks, but no network, ordering or
factorisation is kept from one call to the next.

The peer's time begins with a grid model that has solved nothing. It includes its admittance matrix,
ordering and factorising, and its results: all flows for one power flow, and the voltages and the
currents at one end of each branch for outages. It checks no limit. Each of its methods and starts
is tried, and the quickest that solves as many states counts. Both stop at a mismatch of 1e-8 p.u.
"""

from itertools import product
from time import perf_counter

import numpy as np

import cycleopf
from suites import markdown

FLOW_REPEATS, OUTAGE_REPEATS = 9, 3
TOLERANCE = 1e-8  # per unit
NEWTON = ("NR_KLU", "NRSing_KLU", "NRSing_KLUStaticPivot")
DECOUPLED = ("FDPF_XB_KLU", "FDPF_BX_KLU")
# When Newton's method factorises, with the peer's number for that and enough iterations for it.
REFACTORING = {"each step": (0, 10), "every fourth step": (1, 20), "once": (2, 60)}
HEADER = [
    "Task", "cycleopf, s", "lightsim2grid, s", "Ratio", "Its quickest way",
    "Largest difference in vm, p.u.",
]  # fmt: skip


def run() -> str:
    rows = [*one_flow("case9241pegase"), *map(all_outages, ("case1354pegase", "case2869pegase"))]
    lines = [
        [task, f"{ours:.3g}", f"{theirs:.3g}", f"{ours / theirs:.2f}", way, f"{off:.0e}"]
        for task, ours, theirs, way, off in rows
    ]
    return markdown(HEADER, lines)


def timed(task, *arguments, **options):
    started = perf_counter()
    answer = task(*arguments, **options)
    return perf_counter() - started, answer


def peer_grid(case):
    from lightsim2grid.network import init_from_matpower

    return init_from_matpower(case.to_pypower())


def stored_voltages(case):
    return (case.bus["vm"] * np.exp(1j * np.radians(case.bus["va"]))).to_numpy()


def set_refactoring(config, refactoring):
    numbers = list(config.int_params)
    numbers[1], iterations = REFACTORING[refactoring]
    config.int_params = numbers
    return iterations


def one_flow(name):
    """Against the peer's quickest method, and against its quickest form of Newton's method."""
    case = cycleopf.load(name)
    grid, vm = peer_grid(case), cycleopf.power_flow(case).bus["vm"].to_numpy()
    methods = [*product(NEWTON, REFACTORING), *product(DECOUPLED, [None])]
    times = {(*method, start): np.inf for method in methods for start in ("stored", "flat", "DC")}
    ours, off = np.inf, {}
    for _ in range(FLOW_REPEATS):
        ours = min(ours, timed(cycleopf.power_flow, case)[0])
        for way in list(times):
            seconds, voltage = peer_flow(grid.copy(), case, *way)
            times[way] = min(times[way], seconds)
            if len(voltage):
                off[way] = np.abs(np.abs(voltage) - vm).max()
            else:
                del times[way]
    for task, allowed in (("one flow", NEWTON + DECOUPLED), ("Newton's method alone", NEWTON)):
        way = min((way for way in times if way[0] in allowed), key=times.get)
        text = ", ".join(filter(None, [way[0], way[1] and f"factorising {way[1]}", way[2]]))
        yield f"{name}, {task}", ours, times[way], f"{text} start", off[way]


def peer_flow(grid, case, method, refactoring, start):
    """The seconds on a grid that has solved nothing yet, and the voltages if it converged."""
    grid.change_algorithm("DC_KLU")
    grid.change_algorithm(method)
    iterations, tolerance = 60, TOLERANCE * case.base_mva
    if refactoring:
        iterations = set_refactoring(config := grid.get_ac_algo_config(), refactoring)
        grid.set_ac_algo_config(config)
    first = stored_voltages(case) if start == "stored" else np.ones(len(case.bus), dtype=complex)

    def solve():
        voltage = grid.dc_pf(first, 1, tolerance) if start == "DC" else first
        return grid.ac_pf(voltage, iterations, tolerance)

    return timed(solve)


def all_outages(name):
    """Every branch outage that leaves the network whole, which are those that both sides solve.

    The peer's decoupled methods are left out: they take four times as long, and often diverge.
    """
    case = cycleopf.load(name)
    grid, ours, times = peer_grid(case), np.inf, {}
    ways = list(product(NEWTON[1:], REFACTORING))
    for _ in range(OUTAGE_REPEATS):
        seconds, result = timed(cycleopf.power_flow, case, outages="branches")
        ours, count = min(ours, seconds), (result.outage["status"] != "not_converged").sum()
        for way in ways:
            seconds, analysis = timed(peer_outages, grid, case, *way)
            assert analysis.nb_solved() == len(result.outage)
            if analysis.nb_converged() >= count:
                times[way] = min(times.get(way, np.inf), seconds)
        ways = sorted(times, key=times.get)[:2]
    task, way = f"{name}, {len(result.outage):,} branch outages", ways[0]
    off = difference(case, peer_outages(grid, case, *way))
    return task, ours, times[way], f"{way[0]}, factorising {way[1]}", off


def peer_outages(grid, case, method, refactoring):
    """Each outage starts from the intact solution."""
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP

    tolerance = TOLERANCE * case.base_mva
    intact = grid.ac_pf(stored_voltages(case), 10, tolerance)
    analysis = ContingencyAnalysisCPP(grid, False)
    analysis.change_algorithm(method)
    iterations = set_refactoring(config := analysis.get_algo_config(), refactoring)
    analysis.set_algo_config(config)
    analysis.init_from_n_powerflow = True
    analysis.add_all_n1()
    analysis.compute(intact, iterations, tolerance)
    analysis.compute_flows()
    return analysis


def difference(case, analysis):
    """In the lowest voltage after each outage, when our slack too makes up for the losses alone."""
    case = case.copy()
    is_slack = case.bus["type"][case.gen["bus"]].to_numpy() == 3
    case.gen["participation"] = is_slack.astype(float)
    case.gen.loc[is_slack, ["pmin", "pmax"]] = -1e5, 1e5
    ours = cycleopf.power_flow(case, outages="branches").outage["vm_min"].dropna()
    theirs = np.abs(analysis.get_voltages()).min(axis=1)
    return np.abs(np.sort(ours) - np.sort(theirs[theirs > 0])).max()


if __name__ == "__main__":
    print(run())
