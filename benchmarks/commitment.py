"""Unit commitment over a day, with a time limit: the cost, the gap, the time and the memory."""

import json
import subprocess
import sys

import numpy as np

import cycleopf
from measure import DAY, figures
from suites import markdown

# With the least cost that a separately written model has found, where there is one.
CASES = {"24_ieee_rts": 907431.89, "73_ieee_rts": 2688653.24, "118_ieee": None, "500_goc": None}
TIME_LIMIT = 120


def run() -> str:
    rows = []
    for name, known in CASES.items():
        command = [sys.executable, __file__, name]
        found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        row = "{units}|{objective:,.2f}|{gap:.2%}|`{proved_by}`|{first:.1f}|{seconds:.1f}|"
        row += "{cpu_seconds:.0f}|{megabytes:,.0f}"
        against = f"{found['objective'] / known - 1:+.3%}" if known else ""
        rows.append([name, *row.format(**found).split("|"), against])
    header = ["Case", "Units", "Cost", "Gap", "Proved by", "First schedule, s", "Seconds"]
    return markdown([*header, "CPU s", "Memory, MiB", "Against the best known"], rows)


def day(name):
    case = cycleopf.load(f"pglib_opf_case{name}")
    gen = case.gen
    gen["min_up"] = gen["min_down"] = np.ceil(gen["pmax"] / 50).clip(1, 8)
    gen["ramp_up"] = gen["ramp_down"] = gen["pmax"] / 2
    found = cycleopf.schedule(case, DAY[:24], commit=True, reserve=0.1, time_limit=TIME_LIMIT)
    assert found.solved and found.ac_feasible
    first = found.history.dropna(subset="objective")["seconds"].min()
    return figures(found) | {"units": int((gen["status"] > 0).sum()), "first": first}


if __name__ == "__main__":
    print(json.dumps(day(sys.argv[1])))
