"""One measurement in a process of its own, so that peak memory and warm-up are its own too."""

import json
import resource
import subprocess
import sys
from time import perf_counter, process_time

import numpy as np

import cycleopf
from cycleopf.study.options import Options
from cycleopf.study.study import periods_study, single_study

STARTED = process_time()  # of all threads, once the libraries are loaded
DAY = [
    0.64, 0.60, 0.58, 0.56, 0.56, 0.58, 0.64, 0.76, 0.87, 0.95, 0.99, 1.0, 0.99,
    1.0, 1.0, 0.97, 0.96, 0.96, 0.93, 0.92, 0.92, 0.93, 0.87, 0.72, 0.64,
]  # fmt: skip


def measure(task, name, **settings):
    """Run `task`, a function of this module, in a fresh interpreter."""
    command = [sys.executable, __file__, task.__name__, name, json.dumps(settings)]
    printed = subprocess.run(command, capture_output=True, text=True, check=False)
    if printed.returncode:
        raise RuntimeError(f"{task.__name__} failed on {name}:\n{printed.stderr}")
    return json.loads(printed.stdout.splitlines()[-1])


def study_of(case):
    return single_study(case, Options().for_case(case))


def quickest(task, repeats):
    return min((task() for _ in range(repeats)), key=lambda result: result.times["total"])


def megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def figures(result):
    fields = "status objective lower_bound gap proved_by ac_feasible max_violation"
    return {field: getattr(result, field) for field in fields.split()} | {
        # As certified, before `Result` caps it at the cost of its own dispatch.
        "raw_bound": result.history["lower_bound"].max(),
        "seconds": result.times["total"],
        "cpu_seconds": process_time() - STARTED,
        "megabytes": megabytes(),
    }


def ours(name, repeats=1, **options):
    case = cycleopf.load(name)
    return figures(quickest(lambda: cycleopf.solve(case, **options), repeats))


def beside_ipopt(name, repeats):
    """Cold solves, and solves from that result after every load has moved by up to 1%."""
    from ipopt_peer import solve_with_ipopt

    case, moved = cycleopf.load(name), cycleopf.load(name)
    moved.bus[["pd", "qd"]] *= np.random.default_rng(0).uniform(0.99, 1.01, (len(case.bus), 1))
    peer = solve_with_ipopt(study_of(case), repeats=repeats)
    cold = quickest(lambda: cycleopf.solve(case), repeats)
    others = {
        "no_bound": quickest(lambda: cycleopf.solve(case, bound=None), repeats),
        "start": quickest(lambda: cycleopf.solve(moved, start=cold), repeats),
        "start_no_bound": quickest(lambda: cycleopf.solve(moved, start=cold, bound=None), repeats),
    }
    return {
        "buses": len(case.bus),
        "ipopt": peer["seconds"] if peer["solved"] else None,
        "ipopt_setting": peer["setting"],
        "ipopt_iterations": peer["iterations"],
        "default": cold.times["total"],
        **{key: result.times["total"] for key, result in others.items()},
        "start_cost_error": others["start"].objective / cycleopf.solve(moved, bound=None).objective
        - 1,
    }


def beside_pypower(name, repeats):
    from pypower.api import opf, ppoption

    case = cycleopf.load(name)
    found = {
        method: quickest(lambda method=method: cycleopf.solve(case, method=method), repeats)
        for method in ("ac", "envelope")
    }
    matrices = case.to_pypower()
    ratings = matrices["branch"][:, 5]
    if not ratings.any():
        ratings[0] = 9900  # PYPOWER fails on a case without any rating
    started = perf_counter()
    solved = opf(matrices, ppoption(VERBOSE=0, OUT_ALL=0))
    return {method: result.times["total"] for method, result in found.items()} | {
        "pypower": perf_counter() - started if solved["success"] else None,
        "difference": found["ac"].objective / solved["f"] - 1 if solved["success"] else None,
    }


def over_days(name, days=1, stores=0, repeats=1, peer=None):
    """A schedule with ramps of 25%. `peer` may be "ipopt", or "separate" for its periods."""
    case, scales = cycleopf.load(name), (DAY[:24] * days if days > 1 else DAY)
    for bus in case.bus["pd"].nlargest(stores).index:
        sizes = {"charge_rating": 100, "discharge_rating": 100, "energy_rating": 400}
        losses = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
        case.add_storage(bus, energy=200, final_energy=200, **sizes, **losses)
    found = figures(quickest(lambda: cycleopf.schedule(case, scales, ramp=0.25), repeats))
    periods = [case.copy() for _ in scales]
    for period, scale in zip(periods, scales, strict=True):
        period.bus[["pd", "qd"]] *= scale
    if peer == "separate":
        found["peer"] = sum(cycleopf.solve(period).times["total"] for period in periods)
    if peer == "ipopt":
        from ipopt_peer import solve_with_ipopt

        names, hours = [""] * len(scales), np.ones(len(scales))
        study = periods_study(case, periods, names, hours, 0.25, Options().for_case(case))
        solved = solve_with_ipopt(study, repeats=repeats)
        assert solved["solved"] and abs(solved["objective"] / found["objective"] - 1) < 1e-5
        found["peer"] = solved["seconds"]
    return found


if __name__ == "__main__":
    cycleopf.solve("case9")  # loads the libraries
    print(json.dumps(globals()[sys.argv[1]](sys.argv[2], **json.loads(sys.argv[3]))))
