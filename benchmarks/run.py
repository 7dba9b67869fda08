"""Run the benchmarks, on a quiet machine: python benchmarks/run.py [SUITE ...] [--write]"""

import argparse
import re
from pathlib import Path

import batch
import commitment
import data_sets
import feeders
import flow
import gaps
import julia
import security
import suites
import switching

PAGE = Path(__file__).parents[1] / "docs/benchmarks.md"


SUITES = {
    "speed": suites.speed,
    "pypower": suites.pypower,
    "reliability": suites.reliability,
    "relaxations": suites.relaxations,
    "gaps": gaps.run,
    "days": suites.days,
    "studies": suites.studies,
    "security": security.run,
    "commitment": commitment.run,
    "switching": switching.run,
    "flow": flow.run,
    "batch": batch.run,
    "data_sets": data_sets.run,
    "feeders": feeders.run,
    "julia": julia.run,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of {', '.join(SUITES)}")
    parser.add_argument("--write", action="store_true", help=f"put the tables into {PAGE.name}")
    parser.add_argument("--feeders", metavar="FOLDER", help="the OpenDSS files of that suite")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"no such suite: {', '.join(sorted(unknown))}")
    if "feeders" in arguments.suites and not arguments.feeders:
        parser.error("the suite feeders needs --feeders FOLDER")
    left_out = {"julia"} if arguments.feeders else {"julia", "feeders"}  # they need Julia, or files
    for name in arguments.suites or [name for name in SUITES if name not in left_out]:
        text = SUITES[name](arguments.feeders) if name == "feeders" else SUITES[name]()
        print(f"\n## {name}\n\n{text}\n", flush=True)
        if arguments.write:
            before, _, after = re.split(f"<!-- /?{name} -->", PAGE.read_text(encoding="utf-8"))
            PAGE.write_text(f"{before}<!-- {name} -->\n{text}\n<!-- /{name} -->{after}", "utf-8")


if __name__ == "__main__":
    main()
