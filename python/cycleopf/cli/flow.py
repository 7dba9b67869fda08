"""`cycleopf flow`."""

import argparse

from cycleopf.case import load
from cycleopf.cli.arguments import CASE_HELP, Commands
from cycleopf.cli.output import add_output_options, check_outputs, deliver
from cycleopf.flow import power_flow
from cycleopf.views.text.outages import format_findings


def add_commands(commands: Commands) -> None:
    parser = commands.add_parser(
        "flow",
        help="run a power flow, also after outages",
        description="Run a power flow at the case's set points, and after each of some outages.",
    )
    parser.add_argument("case", metavar="CASE", help=CASE_HELP)
    parser.add_argument(
        "--q-limits", action="store_true", help="let a voltage go at a generator's reactive limit"
    )
    parser.add_argument(
        "--outages", help="branches, generators, all, or a .csv, .xlsx, .con or contab file"
    )
    add_output_options(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    case = load(arguments.case)
    check_outputs(arguments, case)
    result = power_flow(case, arguments.q_limits, arguments.outages)
    status = deliver(result, arguments)
    if not (arguments.json or arguments.tables) and (findings := format_findings(result)):
        print(f"\n{findings}")
    return status
