"""`cycleopf schedule`."""

import argparse

from cycleopf.api.scheduling import schedule
from cycleopf.case import load
from cycleopf.cli.arguments import CASE_HELP, Commands, add_solve_options, fraction, solve_options
from cycleopf.cli.output import add_output_options, check_outputs, deliver
from cycleopf.cli.workers import add_worker_options, executor_for


def add_commands(commands: Commands) -> None:
    about = "solve one case over periods that ramps and storage tie together"
    parser = commands.add_parser("schedule", help=about, description=about)
    parser.add_argument("case", metavar="CASE", help=CASE_HELP)
    parser.add_argument("--periods", metavar="FILE", help="a .csv or .xlsx with a row for each")
    parser.add_argument(
        "--ramp",
        type=fraction,
        help="what a generator may move in an hour: 0.25 or 25%% of its range",
    )
    add_solve_options(parser)
    add_worker_options(parser.add_argument_group("where the outages of --secure are examined"))
    add_output_options(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    case = load(arguments.case)
    check_outputs(arguments, case)
    with executor_for(arguments) as client:
        options = solve_options(arguments) | {"executor": client, "workers": arguments.workers}
        found = schedule(case, arguments.periods, arguments.ramp, **options)
    return deliver(found, arguments)
