"""`cycleopf cycles` and `cycleopf cases`."""

import argparse
import json
from dataclasses import asdict

from cycleopf.case import Case, load
from cycleopf.cli.arguments import CASE_HELP, Commands
from cycleopf.cli.streams import complain
from cycleopf.errors import CaseError, counted
from cycleopf.formats.matpower.library import case_names
from cycleopf.network.cycles import Cycles, find_cycles


def add_commands(commands: Commands) -> None:
    about = "print the mesh cycles and the dangling branches"
    cycles = commands.add_parser("cycles", help=about, description=about)
    cycles.add_argument("case", metavar="CASE", help=CASE_HELP)
    cycles.add_argument(
        "--complete",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="complete the paper's Algorithm 1 to a cycle basis",
    )
    cycles.add_argument("--json", action="store_true", help="print one JSON object")
    cycles.set_defaults(run=_cycles)

    about = "list the MATPOWER and PGLib cases that can be given by name"
    cases = commands.add_parser("cases", help=about, description=about)
    cases.add_argument("text", nargs="?", default="", help="list only the names that hold this")
    cases.set_defaults(run=_cases)


def _cycles(arguments: argparse.Namespace) -> int:
    case = load(arguments.case)
    found = find_cycles(case, arguments.complete)
    for note in case.notes:
        complain(f"note: {note}")
    print(json.dumps(asdict(found)) if arguments.json else _cycles_as_text(case, found))
    return 0


def _cycles_as_text(case: Case, found: Cycles) -> str:
    dangles = counted(len(found.radial), "dangling branch", "es")
    lines = [f"{case.name}: {counted(len(found.cycles), 'cycle')}, {dangles}"]
    width = len(str(len(found.cycles)))
    for number, cycle in enumerate(found.cycles, 1):
        walk = "-".join(map(str, (*cycle.buses, cycle.buses[0])))
        rows = ", ".join(map(str, cycle.branches))
        lines.append(f"cycle {number:{width}}: buses {walk}; branch rows {rows}")
    ends = case.branch[["from_bus", "to_bus"]]
    dangling = ends[ends.index.isin(found.radial)]
    lines += [f"dangling: buses {f}-{t}; branch row {row}" for row, f, t in dangling.itertuples()]
    return "\n".join(lines)


def _cases(arguments: argparse.Namespace) -> int:
    names = case_names()
    if not names:
        raise CaseError(
            'No named cases are installed. Add them with: pip install "cycleopf[cases]"'
        )
    if found := [name for name in names if arguments.text.lower() in name.lower()]:
        print("\n".join(found))
    else:
        complain(f"none of the {len(names):,} names holds {arguments.text!r}.")
    return 0
