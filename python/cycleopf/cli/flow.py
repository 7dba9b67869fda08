"""`cycleopf flow`."""

import argparse

from cycleopf.api.flow import power_flow
from cycleopf.case import load
from cycleopf.cli.arguments import CASE_HELP, OUTAGES_HELP, Commands
from cycleopf.cli.output import add_output_options, check_outputs, deliver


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
    parser.add_argument("--outages", help=OUTAGES_HELP)
    add_output_options(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    case = load(arguments.case)
    check_outputs(arguments, case)
    return deliver(power_flow(case, arguments.q_limits, arguments.outages), arguments)
