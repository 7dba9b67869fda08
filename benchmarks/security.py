"""Secure dispatch beside Ipopt on the whole problem, and beside the plain solve.

Run it on a quiet machine: python benchmarks/security.py. It takes about a quarter of an hour.
"""

import json
import resource
import subprocess
import sys

import cycleopf
from cycleopf.case.outages import read_outages
from suites import markdown

PRICES = {"shed": 1000, "overload": 100}
# Case -> its outages, its prices, and what it is timed against.
STUDIES = {
    "case_ACTIVSg200": ("branches", {}, "ipopt"),
    "pglib_opf_case118_ieee": ("branches", PRICES, "ipopt"),
    "case_ACTIVSg500": ("contab_ACTIVSg500", PRICES, "plain"),
    "case_ACTIVSg2000": ("branches", PRICES, "plain"),
}
HEADER = [
    "Case", "Outages", "Binding", "Objective", "Gap", "Seconds", "Peak GB", "Against",
    "Its objective", "Its seconds", "Ratio",
]  # fmt: skip


def run() -> str:
    return markdown(HEADER, [row(name) for name in STUDIES])


def row(name):
    _, prices, peer = STUDIES[name]
    ours, theirs = in_a_process("secure", name), in_a_process(peer, name)
    return [
        name + " with prices" * bool(prices),
        f"{ours['outages']:,}",
        str(ours["binding"]),
        f"{ours['objective']:,.1f}",
        f"{ours['gap']:.2%}",
        f"{ours['seconds']:.3g}",
        f"{ours['gigabytes']:.1f}",
        {"ipopt": "Ipopt, whole problem", "plain": "the plain solve"}[peer],
        f"{theirs['objective']:,.1f}" if theirs["solved"] else "none",
        f"{theirs['seconds']:.3g}",
        f"{ours['seconds'] / theirs['seconds']:.3g}",
    ]


def in_a_process(task, name):
    printed = subprocess.run(
        [sys.executable, __file__, task, name], stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(printed.stdout.splitlines()[-1])


def secure(name):
    """The memory is this process's peak, plus the largest worker's for each core."""
    from cycleopf.workers.processes import usable_cores

    outages, prices, _ = STUDIES[name]
    case = cycleopf.load(name)
    cycleopf.solve("case9", secure="branches")  # loads the libraries
    result = cycleopf.solve(case, secure=outages, **prices)
    if result.status != "solved":
        raise RuntimeError(f"{name}: {result.message}")
    own, worker = (
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return {
        "objective": result.objective,
        "gap": result.gap,
        "seconds": result.times["total"],
        "outages": len(result.outage),
        "binding": int(result.outage["binds"].sum()),
        "gigabytes": (own + usable_cores() * worker) / (1e9 if sys.platform == "darwin" else 1e6),
    }


def plain(name):
    """The quickest of five, without prices."""
    case = cycleopf.load(name)
    results = [cycleopf.solve(case) for _ in range(5)]
    seconds = min(result.times["total"] for result in results)
    return {"solved": True, "objective": results[0].objective, "seconds": seconds}


def ipopt(name):
    from security_peer import solve_whole

    outages, prices, _ = STUDIES[name]
    case = cycleopf.load(name)
    return solve_whole(case, [own.branch_out for own in read_outages(outages, case)[0]], **prices)


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](sys.argv[2])) if sys.argv[1:] else run())
