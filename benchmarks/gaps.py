"""Proving the global optimum of hard cases, in 120 s each.

python benchmarks/gaps.py [PATTERN ...] measures the rows whose "group/case" matches, keeps them in
gaps.csv, and prints the table of all that is there.
"""

import sys
from fnmatch import fnmatch
from pathlib import Path
from time import perf_counter

import pandas as pd

import cycleopf
from suites import markdown, pglib

RECORD, TIME_LIMIT = Path(__file__).with_suffix(".csv"), 120
# Case, share of its load, qmin of every generator, voltage limits, gap.
LIGHT = {
    "case9_60": ("case9", 0.6, -5.0, None, 1e-4),
    "case9_65": ("case9", 0.65, 5.0, None, 1e-4),
    "case9_50": ("case9", 0.5, 0.0, None, 1e-4),
    "case39_50": ("case39", 0.5, None, (0.95, 1.05), 0.01),
    "case39_40": ("case39", 0.4, None, (0.95, 1.05), 0.01),
    "case118_40": ("case118", 0.4, -5.0, None, 0.05),
}
# What it asks, its cases, and their gap.
GROUPS = {
    "light": ("Light load: 0.01% on case9, 1% on case39, 5% on case118", list(LIGHT), None),
    "small": ("1% on the PGLib cases of up to 300 buses", pglib(0, 300), 0.01),
    "large": ("1% on the typical ones of 500 to 3,375", pglib(301, 3375, typical=True), 0.01),
    "fine": ("0.01% on the typical ones of up to 300", pglib(0, 300, typical=True), 1e-4),
}


def at_light_load(name):
    source, share, qmin, voltages, gap = LIGHT[name]
    case = cycleopf.load(source)
    case.bus[["pd", "qd"]] *= share
    if qmin is not None:
        case.gen["qmin"] = qmin
    if voltages:
        case.bus[["vmin", "vmax"]] = voltages
    return case, gap


def measured(name, gap):
    case, gap = at_light_load(name) if name in LIGHT else (cycleopf.load(name), gap)
    started = perf_counter()
    result = cycleopf.solve(case, gap=gap, time_limit=TIME_LIMIT)
    proved = result.gap if result.gap is not None else float("nan")
    return {
        "status": result.status,
        "objective": result.objective,
        "goal_pct": 100 * gap,
        "gap_pct": round(100 * proved, 4),
        "met": result.status == "infeasible" or proved <= gap,
        "proved_by": result.proved_by,
        "seconds": round(perf_counter() - started, 1),
    }


def run(patterns=("*",)) -> str:
    rows = {}
    if RECORD.exists():
        rows = pd.read_csv(RECORD, index_col=["group", "case"]).to_dict("index")
    for group, (_, names, gap) in GROUPS.items():
        for name in names:
            key = group, name.removeprefix("pglib_opf_case")
            if any(fnmatch("/".join(key), pattern) for pattern in patterns):
                rows[key] = measured(name, gap)
                print(*key, *rows[key].values(), flush=True)
                frame = pd.DataFrame.from_dict(rows, orient="index")
                frame.to_csv(RECORD, index_label=["group", "case"], float_format="%.10g")
    return report(pd.read_csv(RECORD))


def report(frame):
    rows = []
    for group, (text, _, _) in GROUPS.items():
        own = frame[frame["group"] == group]
        seconds, rest = own["seconds"][own["met"]], own[~own["met"]]
        rows.append([
            text,
            f"{len(seconds)} of {len(own)}",
            f"{seconds.median():.1f}, {seconds.max():.0f}",
            ", ".join(f"{row.case} {row.gap_pct:.2f}%" for row in rest.itertuples()),
        ])  # fmt: skip
    return markdown(["Gap asked for", "Proved", "Seconds: median, most", "Left open at"], rows)


if __name__ == "__main__":
    print(run(sys.argv[1:] or ["*"]))
