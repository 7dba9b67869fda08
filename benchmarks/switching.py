"""Line switching and feeder reconfiguration, beside the best values that are known from elsewhere.

python benchmarks/run.py switching
"""

from time import process_time

import cycleopf
from suites import markdown, short

SECONDS = 120
# A case, its options, and the least objective that enumeration or an earlier search had found.
# PGLib's are in $/h, and the feeders' in kW.
DEFAULTS = [
    ("pglib_opf_case3_lmbd__api", {}, 10637.631),
    ("pglib_opf_case5_pjm", {}, 15174.032),
    ("pglib_opf_case24_ieee_rts__sad", {}, 75793.968),
    ("pglib_opf_case30_ieee", {}, 7579.032),
    ("pglib_opf_case30_ieee", {"max_switches": 1}, 7613.850),
    ("pglib_opf_case39_epri", {}, 137728.711),
    ("pglib_opf_case118_ieee", {}, 96558.581),
    ("case33bw", {"radial": True}, 139.5513),
    ("case70da", {"radial": True}, 301.6453),
    ("case136ma", {"radial": True}, 280.1932),
]
WITH_A_GOAL = [
    ("pglib_opf_case118_ieee", {"gap": 0.003, "time_limit": SECONDS}, 96558.581),
    ("case33bw", {"radial": True, "gap": 0.001, "time_limit": SECONDS}, 139.5513),
    ("case136ma", {"radial": True, "gap": 0.001, "time_limit": SECONDS}, 280.1932),
]


def run() -> str:
    header = ["Case", "Options", "Objective", "Known before", "Saving", "Switches", "Gap"]
    rows = [measured(*task) for task in DEFAULTS + WITH_A_GOAL]
    return f"{markdown([*header, 'Time, s', 'In plain solves'], rows)}\n\n{steps()}"


def steps():
    """Enumerating the 27 settings gives 8079.953."""
    taps = {"tap": (0.9, 1.1, 0.1)}
    result = cycleopf.solve("case14", controls=taps, gap=1e-5, time_limit=SECONDS)
    return (
        f"With taps from 0.9 to 1.1 in steps of 0.1, case14 costs {result.objective:,.3f} $/h. "
        f"A gap of {result.gap:.1e} is proved in {result.times['total']:.1f} s."
    )


def loss_problem(name):
    """As in the papers on these feeders: the sources are held at 1 p.u. and have no limits."""
    case = cycleopf.load(name)
    case.bus.loc[case.bus["type"] == 3, ["vmin", "vmax"]] = 1.0
    case.gen[["pmax", "qmin", "qmax"]] = 100.0, -100.0, 100.0
    return case


def timed(task):
    started, found = process_time(), task()
    return process_time() - started, found


def measured(name, options, known):
    is_feeder = "radial" in options
    case = loss_problem(name) if is_feeder else cycleopf.load(name)
    objective, unit = ("loss", 1e3) if is_feeder else ("cost", 1.0)
    seconds, result = timed(
        lambda: cycleopf.solve(case, objective=objective, switch=True, **options)
    )
    # Solved by itself, the topology must give the same answer.
    fixed = case.copy()
    fixed.branch["status"] = result.branch["closed"].astype(int)
    plain, again = min(
        (timed(lambda: cycleopf.solve(fixed, objective=objective)) for _ in range(3)),
        key=lambda pair: pair[0],
    )
    assert result.ac_feasible and abs(again.objective / result.objective - 1) < 1e-5

    saving = result.saving and result.saving / (result.objective + result.saving)
    return [
        short(name),
        ", ".join(f"`{key}={value}`" for key, value in options.items()),
        f"{unit * result.objective:,.{4 if is_feeder else 3}f}",
        f"{known:,.{4 if is_feeder else 3}f}",
        "infeasible before" if saving is None else f"{saving:.2%}",
        (fixed.branch["status"] != case.branch["status"]).sum(),
        f"{result.gap:.3%}",
        f"{result.times['total']:.1f}",
        f"{seconds / plain:,.0f}",
    ]


if __name__ == "__main__":
    print(run())
