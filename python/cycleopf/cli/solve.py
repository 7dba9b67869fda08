"""`cycleopf solve`."""

import argparse

from cycleopf.api import solve
from cycleopf.case import load
from cycleopf.cli.arguments import CASE_HELP, Commands, add_solve_options, solve_options
from cycleopf.cli.output import add_output_options, check_outputs, deliver
from cycleopf.cli.workers import add_worker_options, executor_for


def add_commands(commands: Commands) -> None:
    parser = commands.add_parser("solve", help="solve one case", description="Solve one case.")
    parser.add_argument("case", metavar="CASE", help=CASE_HELP)
    add_solve_options(parser)
    add_worker_options(parser.add_argument_group("where the outages of --secure are examined"))
    add_output_options(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    case = load(arguments.case)
    check_outputs(arguments, case)
    with executor_for(arguments) as client:
        result = solve(case, executor=client, workers=arguments.workers, **solve_options(arguments))
    return deliver(result, arguments)
