"""`cycleopf solve`."""

import argparse

from cycleopf.api import solve
from cycleopf.case import load
from cycleopf.cli.arguments import CASE_HELP, Commands, add_solve_options, solve_options
from cycleopf.cli.output import add_output_options, check_outputs, deliver


def add_commands(commands: Commands) -> None:
    parser = commands.add_parser("solve", help="solve one case", description="Solve one case.")
    parser.add_argument("case", metavar="CASE", help=CASE_HELP)
    add_solve_options(parser)
    add_output_options(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    case = load(arguments.case)
    check_outputs(arguments, case)
    return deliver(solve(case, **solve_options(arguments)), arguments)
