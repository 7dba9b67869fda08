"""The Julia engine beside the embedded one and PowerModels, in CPU time. It needs Julia.

Run it on a quiet machine: python benchmarks/julia.py [--beside CHECKOUT]
"""

import argparse
import os
import resource
import subprocess
import sys
from pathlib import Path
from statistics import geometric_mean
from time import process_time

import psutil

import cycleopf
from cycleopf.engines.julia import runtime
from cycleopf.engines.julia.powermodels import shared_problem
from suites import markdown

CASES = ["118_ieee", "300_ieee", "1354_pegase", "2383wp_k", "2869_pegase", "9241_pegase"]
REPEATS = 3
LEAST_SECONDS = 1.0  # of one timing, since a child's CPU time comes in ticks of 10 ms
AGREEMENT = 1e-3  # a peer's run that ends further from the optimum does not count
FIRST_SOLVE = """
import cycleopf
assert cycleopf.solve("pglib_opf_case118_ieee", method="soc", engine="julia").status == "solved"
"""


def run(beside=None):
    rows, ratios = [], []
    for name in CASES:
        julia, embedded, default, tuned = warm_solves(name)
        ratios.append([julia / embedded, julia / default, julia / min(default, tuned)])
        seconds = [f"{value:.3g}" for value in (julia, embedded, default, tuned)]
        rows.append([name, *seconds, *(f"{ratio:.2f}" for ratio in ratios[-1])])
        print(*rows[-1], file=sys.stderr)
    means = [f"{geometric_mean(column):.2f}" for column in zip(*ratios, strict=True)]
    rows.append(["Geometric mean", "", "", "", "", *means])
    header = ["Case", "Julia, s", "Embedded, s", "PowerModels, s", "Tuned, s"]
    header += ["Over embedded", "Over PowerModels", "Over the quicker of its two"]
    first = first_solve()
    text = f"A fresh process takes {first:.1f} s to the end of its first solve of 118_ieee."
    if beside:
        other = first_solve(PYTHONPATH=str(beside / "python"))
        text += f" The other checkout takes {other:.1f} s, so the ratio is {first / other:.2f}."
    return f"{markdown(header, rows)}\n\n{text}"


def timed(task):
    """The CPU time of one call, in this process and in the one in which Julia runs."""
    (julia,) = psutil.Process().children()

    def cpu_seconds():
        times = julia.cpu_times()
        return process_time() + times.user + times.system

    started, calls = cpu_seconds(), 0
    while (spent := cpu_seconds() - started) < LEAST_SECONDS:
        task()
        calls += 1
    return spent / calls


def warm_solves(name):
    """The least time of each solver. They take turns, so that a slow minute slows them all."""
    data, _ = shared_problem(cycleopf.load(f"pglib_opf_case{name}"))
    case = cycleopf.load(data)
    optimum = cycleopf.solve(case, method="soc", engine="clarabel").objective

    def engine(which):
        result = cycleopf.solve(case, method="soc", engine=which)
        assert not result.notes, result.notes  # such as one of a fallback
        return result.objective

    def powermodels(**attributes):
        request = {"data": data, "form": "WR", "attributes": attributes}
        answer = runtime.call("CrossCheck", request)
        return answer.get("objective", float("inf"))

    # The settings that both engines use: refined to 1e-9 up to 1,000 branches, and else to 1e-6.
    is_small = len(case.branch) <= 1000
    tuned = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-9 if is_small else 1e-6)
    tuned |= {"iterative_refinement_enable": is_small, "presolve_enable": False}
    tasks = [
        lambda: engine("julia"),
        lambda: engine("clarabel"),
        powermodels,
        lambda: powermodels(**tuned),
    ]
    errors = [abs(task() / optimum - 1) for task in tasks]  # which also compiles
    assert errors[0] < 1e-5
    print(name, "errors", *(f"{error:.0e}" for error in errors), file=sys.stderr)
    rounds = [[timed(task) for task in tasks] for _ in range(REPEATS)]
    least = [min(times) for times in zip(*rounds, strict=True)]
    return *least[:3], least[3] if errors[3] < AGREEMENT else float("inf")


def first_solve(**variables):
    """The least CPU time of a fresh Python and its children. One more run fills Julia's cache."""

    def spent():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    times = []
    for _ in range(REPEATS + 1):
        before = spent()
        command = [sys.executable, "-P", "-c", FIRST_SOLVE]
        subprocess.run(command, env=os.environ | variables, check=True, capture_output=True)
        times.append(spent() - before)
    return min(times)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, help="another checkout, for the first solve")
    print(run(parser.parse_args().beside))
