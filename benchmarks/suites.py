"""The suites on PGLib. Each returns a Markdown table, and keeps its cases' rows in a CSV file."""

from pathlib import Path

import numpy as np
import pandas as pd

from measure import beside_ipopt, beside_pypower, measure, ours, over_days

HERE = Path(__file__).parent
BASELINE = pd.read_csv(
    HERE.parent / "tests/cases/pglib_baseline.csv", comment="#", index_col="case"
)
PUBLISHED_DAYS = pd.read_csv(HERE.parent / "tests/cases/mpopf_25_periods.csv", comment="#")
PAPER_CASES = ["case14", "case118", "case_ACTIVSg500", "case2736sp"]
DEARER = 2e-4  # above the baseline, whose costs have five digits, that still counts as its optimum


def pglib(fewest, most, typical=False):
    names = BASELINE.index[BASELINE["buses"].between(fewest, most)]
    return [name for name in names if not (typical and "__" in name)]


def collect(task, names, **settings):
    rows = {}
    for name in names:
        print(f"{task.__name__} {name}", flush=True)
        rows[name] = measure(task, name, **settings)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("case")


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def keep(frame, name):
    frame.to_csv(HERE / f"{name}.csv", float_format="%.8g")


def short(name):
    return name.removeprefix("pglib_opf_case")


def is_sound(frame):
    is_bounded = frame["raw_bound"] <= frame["objective"] * (1 + 1e-7)
    return (frame["status"] == "solved") & frame["ac_feasible"] & is_bounded


def speed():
    groups = {
        "14 to 300 buses": collect(beside_ipopt, pglib(14, 300, typical=True), repeats=7),
        "500 to 3,375 buses": collect(beside_ipopt, pglib(500, 3375, typical=True), repeats=2),
    }
    keep(pd.concat(groups.values()), "speed")
    calls = {
        "default": "`solve(case)`",
        "no_bound": "`solve(case, bound=None)`",
        "start": "`solve(moved, start=result)`",
        "start_no_bound": "`solve(moved, start=result, bound=None)`",
    }

    def cell(frame, key):
        ratio = (frame[key] / frame["ipopt"]).dropna()
        return f"{np.exp(np.log(ratio).mean()):.2f} ({ratio.min():.2f} to {ratio.max():.2f})"

    header = [f"{frame['ipopt'].count()} cases of {name}" for name, frame in groups.items()]
    rows = [[call, *(cell(frame, key) for frame in groups.values())] for key, call in calls.items()]
    return markdown(["Time over Ipopt's", *header], rows)


def pypower():
    frame = collect(beside_pypower, PAPER_CASES, repeats=5)
    styles = {"ac": ".3f", "envelope": ".3f", "pypower": ".2f", "difference": "+.0e"}
    rows = [
        [name, *("fails" if pd.isna(row[key]) else format(row[key], styles[key]) for key in styles)]
        for name, row in frame.iterrows()
    ]
    return markdown(["Case", "`ac`, s", "`envelope`, s", "PYPOWER, s", "Cost against its"], rows)


def reliability():
    frame = collect(ours, BASELINE.index).join(BASELINE[["buses", "ac_cost", "soc_gap_pct"]])
    frame["above_baseline"] = frame["objective"] / frame["ac_cost"] - 1
    keep(frame.drop(columns="seconds"), "pglib")
    frame["good"] = is_sound(frame) & (frame["above_baseline"] <= DEARER)
    rows = []
    for _, own in frame.groupby(
        pd.cut(frame["buses"], [0, 300, 3375, 13659, 30000, np.inf]), observed=True
    ):
        sizes = " to ".join(f"{size:,}" for size in dict.fromkeys(own["buses"].agg(["min", "max"])))
        seconds = f"{own['cpu_seconds'].median():.3g}, {own['cpu_seconds'].max():.3g}"
        found = f"{own['good'].sum()} of {len(own)}"
        rows.append([sizes, found, seconds, f"{own['megabytes'].max() / 1024:.1f}"])
    return markdown(
        ["Buses", "At the published optimum", "CPU seconds: median, most", "Most GB"], rows
    )


def relaxations():
    names = [f"pglib_opf_case{name}" for name in ("30_ieee", "118_ieee", "300_ieee", "1354_pegase")]
    runs = [collect(ours, names, bound=bound) for bound in ("soc", "cycle", "sdp")]
    rows = [
        [
            short(name),
            *(f"{run['gap'][name]:.3%} in {run['seconds'][name]:.2g} s" for run in runs),
            f"{BASELINE['qc_gap_pct'][name]}%",
        ]
        for name in names
    ]
    return markdown(["Case", "`soc`", "`cycle`", "`sdp`", "Published QC gap"], rows)


def days():
    """Schedules against their published costs."""
    frame = collect(over_days, "pglib_opf_" + PUBLISHED_DAYS["case"])
    frame["above_published"] = frame["objective"] / PUBLISHED_DAYS["objective"].to_numpy() - 1
    keep(frame.drop(columns="seconds"), "days")
    good, largest = is_sound(frame) & (frame["above_published"] <= 1e-5), frame.iloc[-1]
    row = [
        f"{good.sum()} of {len(frame)}",
        f"{largest['cpu_seconds']:.0f} CPU s, {largest['megabytes'] / 1024:.1f} GB",
    ]
    return markdown(["Within 1e-5 of the published cost, or below it", short(largest.name)], [row])


def studies():
    """Each study beside what it is to be compared with."""
    small, middle, large = (
        f"pglib_opf_case{n}" for n in ("118_ieee", "1354_pegase", "2869_pegase")
    )
    stores = measure(over_days, small, stores=2, repeats=3, peer="ipopt")
    day, week = (measure(over_days, small, days=count, repeats=2) for count in (1, 7))
    coupled = measure(over_days, middle, peer="separate")
    plain, taps = (measure(ours, large, repeats=2, controls=c) for c in (None, {"tap": (0.9, 1.1)}))
    rows = [
        (
            "118_ieee over a day, with two batteries",
            stores,
            "Ipopt, on the same problem",
            stores["peer"],
        ),
        ("118_ieee over a week", week, "its day", day["seconds"]),
        ("1354_pegase over a day", coupled, "its 25 periods, solved apart", coupled["peer"]),
        ("2869_pegase with free taps", taps, "its plain solve", plain["seconds"]),
    ]
    assert all(found["status"] == "solved" for _, found, _, _ in rows)
    lines = [
        [
            name,
            f"{found['seconds']:.3g}",
            peer,
            f"{seconds:.3g}",
            f"{found['seconds'] / seconds:.2f}",
        ]
        for name, found, peer, seconds in rows
    ]
    return markdown(["Study", "Seconds", "Compared with", "Seconds", "Ratio"], lines)
