"""Power flow and outage analysis beside pandapower's `runpp` with numba.

Run it on a quiet machine: python benchmarks/flow.py
"""

import warnings
from copy import deepcopy
from time import perf_counter

import numpy as np

import cycleopf
from suites import markdown

REPEATS, SAMPLE = 5, 40
# What `runpp` can do without here. Lines cannot be switched in a recycled run.
LEAN = {"numba": True, "check_connectivity": False, "voltage_depend_loads": False}


def run() -> str:
    import numba  # noqa: F401 (without it pandapower would be timed at less than its best)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows = [one_flow("case9241pegase"), all_outages("case2869pegase")]
    header = ["Task", "cycleopf, s", "pandapower, s", "Ratio", "Largest difference in vm, p.u."]
    lines = [
        [task, f"{a:.3g}", f"{b:.3g}", f"{a / b:.2f}", f"{off:.0e}"] for task, a, b, off in rows
    ]
    return markdown(header, lines)


def quickest(task, repeats=REPEATS):
    times = []
    for _ in range(repeats):
        started = perf_counter()
        task()
        times.append(perf_counter() - started)
    return min(times)


def solved_net(name):
    """pandapower's own copy of the case. The first run compiles."""
    import pandapower.networks

    net = getattr(pandapower.networks, name)()
    pandapower.runpp(net, **LEAN)
    return net


def difference(result, net):
    return (result.to_pandapower()["res_bus"]["vm_pu"] - net.res_bus["vm_pu"]).abs().max()


def one_flow(name):
    """Both start from loaded data and end with tables, and neither knows a solution."""
    from pandapower import runpp

    net = solved_net(name)
    case = cycleopf.load(net)
    case.bus["vm"], case.bus["va"] = 1.0, 0.0
    ours = quickest(lambda: cycleopf.power_flow(case))
    theirs = min(
        quickest(lambda init=init: runpp(net, init=init, **LEAN)) for init in ("auto", "dc", "flat")
    )
    return f"{name}, one flow", ours, theirs, difference(cycleopf.power_flow(case), net)


def all_outages(name):
    """The loop is timed on a sample and scaled. It starts each run from the intact solution."""
    from pandapower import runpp

    net = solved_net(name)
    case = cycleopf.load(net)
    # pandapower's slack makes up for an outage alone, so ours is told to do the same.
    is_slack = case.bus["type"][case.gen["bus"]].to_numpy() == 3
    case.gen["participation"] = is_slack.astype(float)
    case.gen.loc[is_slack, ["pmin", "pmax"]] = -1e5, 1e5
    started = perf_counter()
    result = cycleopf.power_flow(case, outages="branches")
    ours = perf_counter() - started

    intact, times, off = deepcopy(net.res_bus), [], 0.0
    elements = [(kind, row) for kind in ("line", "trafo") for row in net[kind].index]
    assert len(elements) == len(case.branch)
    names = result.outage.index[result.outage["status"] != "not_converged"]
    for outage in np.random.default_rng(0).choice(sorted(names), SAMPLE, replace=False):
        kind, row = elements[int(outage.split()[1]) - 1]
        net[kind].at[row, "in_service"], net.res_bus = False, intact.copy()
        times.append(quickest(lambda: runpp(net, init="results", **LEAN), repeats=1))
        net[kind].at[row, "in_service"] = True
        vm = result.after(outage).bus["vm"].to_numpy()
        off = max(off, np.abs(vm - net.res_bus["vm_pu"].to_numpy()).max())
    task = f"{name}, {len(result.outage):,} branch outages; the loop is scaled from {SAMPLE}"
    return task, ours, np.mean(times) * len(result.outage), off


if __name__ == "__main__":
    print(run())
