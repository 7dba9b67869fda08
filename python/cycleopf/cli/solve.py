"""`cycleopf solve`, `schedule` and `flow`: the commands that give one result."""

import argparse

from cycleopf import Case, Result, Schedule, load, power_flow, schedule, solve
from cycleopf.cli.arguments import (
    CASE_HELP,
    OUTAGES_HELP,
    Commands,
    add_solve_options,
    fraction,
    solve_options,
)
from cycleopf.cli.output import add_output_options, check_outputs, deliver
from cycleopf.cli.workers import add_worker_options, executor_for


def add_commands(commands: Commands) -> None:
    single = commands.add_parser("solve", help="solve one case", description="Solve one case.")

    about = "solve one case over periods that ramps and storage tie together"
    periods = commands.add_parser("schedule", help=about, description=about)
    periods.add_argument("--periods", metavar="FILE", help="a .csv or .xlsx with a row for each")
    periods.add_argument(
        "--ramp",
        type=fraction,
        help="what a generator may move in an hour: 0.25 or 25%% of its range",
    )

    flow = commands.add_parser(
        "flow",
        help="run a power flow, also after outages",
        description="Run a power flow at the case's set points, and after each of some outages.",
    )
    flow.add_argument(
        "--q-limits", action="store_true", help="let a voltage go at a generator's reactive limit"
    )
    flow.add_argument("--outages", help=OUTAGES_HELP)

    for parser in (single, periods):
        add_solve_options(parser)
        add_worker_options(parser.add_argument_group("where the outages of --secure are examined"))
    for parser, command in ((single, "solve"), (periods, "schedule"), (flow, "flow")):
        parser.add_argument("case", metavar="CASE", help=CASE_HELP)
        add_output_options(parser)
        parser.set_defaults(run=_run, command=command)


def _run(arguments: argparse.Namespace) -> int:
    case = load(arguments.case)
    check_outputs(arguments, case)
    return deliver(_result(case, arguments), arguments)


def _result(case: Case, arguments: argparse.Namespace) -> Result | Schedule:
    if arguments.command == "flow":
        return power_flow(case, arguments.q_limits, arguments.outages)
    with executor_for(arguments) as client:
        options = solve_options(arguments) | {"executor": client, "workers": arguments.workers}
        if arguments.command == "schedule":
            return schedule(case, arguments.periods, arguments.ramp, **options)
        return solve(case, **options)
