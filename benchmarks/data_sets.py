"""Making a data set: what a start saves, and what the scenarios without a solution cost."""

from time import process_time

import pandas as pd

import cycleopf
from cycleopf.case.changes import apply_scenario
from cycleopf.case.scenarios import read_scenarios
from suites import markdown

FAR, NEAR = {"load": (0.8, 1.3), "noise": 0.2}, {"load": (1, 1), "noise": 0.01}
COUNTS = {"30_ieee": 100, "118_ieee": 500, "200_activ": 40, "500_goc": 12}


def run():
    steps, times = [], []
    for name, count in COUNTS.items():
        print(f"data sets {name}", flush=True)
        base = cycleopf.solve(f"pglib_opf_case{name}")
        far, near = measured(base, count, FAR), measured(base, 10, NEAR)
        steps.append([name, *(own[key].mean() for own in (far, near) for key in ("none", "start"))])
        solved = far["status"] == "solved"
        ratios = far[["whole", "brief"]] / far.loc[solved, "brief"].mean()
        for status, own in ratios[~solved].groupby(far["status"]):
            whole = far.loc[own.index, "whole_status"].value_counts()
            statuses = ", ".join(f"{number} `{word}`" for word, number in whole.items())
            found = f"{len(own)} of {count} `{status}`"
            times.append([name, found, f"{own['brief'].mean():.1f}×", statuses])
            times[-1].append(f"{own['whole'].mean():.1f}×")
    starts = ["Far, no start", "Far, from the base", "Near, no start", "Near, from the base"]
    rows = [[name, *(f"{mean:.1f}" for mean in means)] for name, *means in steps]
    header = ["Not solved", "With `diagnose=False`", "CPU time", "By default", "CPU time"]
    return f"{markdown(['Newton steps', *starts], rows)}\n\n{markdown(header, times)}"


def measured(base, count, settings):
    """A row for each scenario. Newton steps are counted for those that are solved."""
    targets, scenarios = read_scenarios(cycleopf.sample(base.case, count, **settings), base.case)
    rows = []
    for scenario in scenarios:
        case = apply_scenario(base.case, targets, scenario)
        brief, seconds = timed(case, diagnose=False)
        row = {"status": brief.status, "brief": seconds}
        if brief.solved:
            started = cycleopf.solve(case, start=base, progress=False)
            row |= {"none": newton_steps(brief), "start": newton_steps(started)}
        else:
            whole, seconds = timed(case)
            row |= {"whole": seconds, "whole_status": whole.status}
        rows.append(row)
    return pd.DataFrame(rows, columns=["status", "brief", "whole", "whole_status", "none", "start"])


def timed(case, **options):
    started = process_time()
    return cycleopf.solve(case, progress=False, **options), process_time() - started


def newton_steps(result):
    return (result.history["step"] == "newton").sum()
