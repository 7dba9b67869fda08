"""Batches: their time beside Ipopt and a loop, agreement with single solves, and peak memory.

Run it on a quiet Linux machine with two or more cores: python benchmarks/batch.py [--quick]
"""

import argparse
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter, sleep

import numpy as np
import pandas as pd

import cycleopf
from ipopt_peer import solve_with_ipopt
from measure import study_of
from suites import markdown, short

CASE = "pglib_opf_case118_ieee"
COMPARED = ["status", "objective", "lower_bound", "losses_mw"]


def run(quick: bool = False) -> str:
    few, many, rounds = (10, 30, 1) if quick else (200, 2000, 3)
    case, scenarios = cycleopf.load(CASE), load_scenarios(few)
    cycleopf.solve(case)  # the loop should not pay for a first call
    loop_times, batch_times = [], []
    for _ in range(rounds):
        started = perf_counter()
        singles = solve_in_a_loop(case, scenarios)
        between = perf_counter()
        batch = cycleopf.solve_many(case, scenarios, workers=2, progress=False)[COMPARED]
        loop_times.append(between - started)
        batch_times.append(perf_counter() - between)
    loop, parallel = median(loop_times), median(batch_times)
    same = int((batch["status"] == singles["status"]).sum())
    apart = (batch[COMPARED[1:]] / singles[COMPARED[1:]].astype(float) - 1).abs().max()
    small, large = peak_memory(few), peak_memory(many)
    rows = [
        beside_ipopt(case, 50 if quick else 1000, rounds),
        (
            f"Speed-up of two workers, start-up included, over a loop of {few} solves",
            f"{loop / parallel:.2f}× ({loop:.1f} s against {parallel:.1f} s)",
        ),
        (
            "Rows with the single solve's status, and their greatest relative difference from it",
            f"{same} of {few}; objective {apart['objective']:.0e}, bound "
            f"{apart['lower_bound']:.0e}, losses {apart['losses_mw']:.0e}",
        ),
        (
            f"Peak memory of the command and its two workers, {many:,} scenarios against {few}",
            f"{large / small:.2f}× ({large:.0f} MiB against {small:.0f} MiB)",
        ),
    ]
    return markdown([f"Load scenarios of {short(CASE)}", ""], rows)


def beside_ipopt(case, count, rounds):
    """The scenarios that `sample` draws by default. Any without a solution count as well."""
    scenarios, seconds, peer = cycleopf.sample(case, count), [], []
    for _ in range(rounds):
        peer.append(solve_with_ipopt(study_of(case), repeats=5)["seconds"])
        started = perf_counter()
        table = cycleopf.solve_many(case, scenarios, workers=2, progress=False)
        seconds.append((perf_counter() - started) / count)
    each, ipopt, statuses = median(seconds), median(peer), table["status"]
    return (
        f"Wall time for each of {count:,} samples on two workers, with bounds and start-up, "
        "over one tuned Ipopt solve",
        f"{each / ipopt:.3f}× ({1e3 * each:.1f} ms against {1e3 * ipopt:.1f} ms); "
        f"{table['lower_bound'][statuses == 'solved'].count():,} solved with a bound, "
        f"{(statuses == 'infeasible').sum():,} infeasible",
    )


def load_scenarios(count):
    scales = np.random.default_rng(0).uniform(0.7, 1.05, count)
    return pd.DataFrame({"name": [f"hour {k}" for k in range(count)], "load_scale": scales})


def solve_in_a_loop(case, scenarios):
    rows = []
    for scale in scenarios["load_scale"]:
        changed = case.copy()
        changed.bus[["pd", "qd"]] *= scale
        result = cycleopf.solve(changed, progress=False)
        rows.append([getattr(result, field) for field in COMPARED])
    return pd.DataFrame(rows, columns=COMPARED)


def peak_memory(count):
    """The sum, in MiB, of the peak resident sizes of `cycleopf batch --details` and its workers."""
    peaks = {}
    with TemporaryDirectory() as folder:
        load_scenarios(count).to_csv(Path(folder, "in.csv"), index=False)
        command = [sys.executable, "-m", "cycleopf", "batch", CASE, "--workers=2", "--details"]
        command += ["--scenarios", Path(folder, "in.csv"), "--out", Path(folder, "out.csv")]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            while process.poll() is None:
                peaks |= _family_peaks(process.pid)
                sleep(0.05)
    if process.returncode not in (0, 1):
        raise subprocess.CalledProcessError(process.returncode, command)
    return sum(peaks.values()) / 1024


def _family_peaks(parent):
    """Not getrusage, whose peak for a new process starts at that of its parent."""
    peaks = {}
    for path in Path("/proc").glob("[0-9]*/status"):
        with suppress(OSError):
            status = dict(re.findall(r"^(Pid|PPid|VmHWM):\s*(\d+)", path.read_text(), re.MULTILINE))
            if str(parent) in (status["Pid"], status["PPid"]) and "VmHWM" in status:
                peaks[status["Pid"]] = int(status["VmHWM"])
    return peaks


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="too few scenarios for the speed-up")
    print(run(parser.parse_args().quick))
