"""`cycleopf solve`, `schedule` and `flow`: the commands that give one result."""

import argparse
from pathlib import Path
from typing import Any

from cycleopf import Case, Feeder, Result, Schedule, load, power_flow, schedule, solve
from cycleopf.case.loading import read_unchecked
from cycleopf.cli.arguments import (
    CASE_HELP,
    OUTAGES_HELP,
    SHARE,
    Commands,
    add_solve_options,
    solve_options,
)
from cycleopf.cli.check import point_in_file
from cycleopf.cli.output import add_output_options, check_outputs, deliver
from cycleopf.cli.workers import add_worker_options, executor_for
from cycleopf.errors import CaseError
from cycleopf.formats.opendss import is_feeder
from cycleopf.formats.tables import Tables
from cycleopf.powerflow.case_flow import FLOW_METHODS
from cycleopf.schema import SLACKS


def add_commands(commands: Commands) -> None:
    single = commands.add_parser(
        "solve",
        help="find the best dispatch of one case",
        description="Find the best dispatch of one case, with its prices and a proven lower bound.",
        usage="%(prog)s CASE [options]",
    )
    single.add_argument(
        "--nearest",
        metavar="POINT",
        help="find the feasible dispatch nearest to this point, a file as for `cycleopf check`",
    )

    periods = commands.add_parser(
        "schedule",
        help="find the best dispatch over several periods",
        description="Find the best dispatch over periods that ramps, storage or commitment link.",
        usage="%(prog)s CASE [--periods FILE] [options]",
    )
    periods.add_argument(
        "--periods",
        metavar="FILE",
        help="a .csv or .xlsx file with a row for each period, and columns such as load_scale",
    )
    periods.add_argument(
        "--ramp",
        help="let each generator move by this share of its range in an hour, such as 25%%",
        **SHARE,
    )

    periods.add_argument(
        "--after", metavar="FILE", help="go on from the end of a schedule that was saved as .json"
    )

    flow = commands.add_parser(
        "flow",
        help="run a power flow, also after outages",
        description="Run a power flow at the case's set points, and after each of some outages.",
        usage="%(prog)s CASE [options]",
    )
    flow.add_argument(
        "--q-limits",
        nargs="?",
        const=True,
        default=False,
        metavar="release",
        help="enforce the generators' reactive limits; with release, a generator at a limit "
        "holds its voltage again once it can",
    )
    flow.add_argument(
        "--slack", choices=SLACKS, help="who covers the imbalance (default: what the case asks for)"
    )
    flow.add_argument(
        "--method", choices=FLOW_METHODS, default="ac", help="the model (default: ac)"
    )
    flow.add_argument("--outages", help=f"also run it after each of these: {OUTAGES_HELP}")

    for parser in (single, periods):
        parser.add_argument(
            "--unbalance", help="limit a feeder's voltage unbalance, such as 2%%", **SHARE
        )
        add_solve_options(parser)
        add_worker_options(parser.add_argument_group("where the outages of --secure are examined"))
    for parser, command in ((single, "solve"), (periods, "schedule"), (flow, "flow")):
        case = parser.add_argument("case", metavar="CASE", help=CASE_HELP)
        case.required = parser is not flow  # where --q-limits may have taken it for its value
        add_output_options(parser)
        parser.set_defaults(run=_run, command=command)


def _run(arguments: argparse.Namespace) -> int:
    if arguments.case is None:
        if arguments.q_limits in (True, False, "release"):
            raise CaseError("flow needs a CASE.")
        arguments.case, arguments.q_limits = arguments.q_limits, True
    # Each study knows which of a case's errors concern it.
    case: Any = (load if is_feeder(arguments.case) else read_unchecked)(arguments.case)
    if getattr(arguments, "nearest", None) is not None:
        arguments.nearest = point_in_file(arguments.nearest, case)
    if getattr(arguments, "after", None) is not None and isinstance(case, Tables):
        case.add_input_paths([str(Path(arguments.after).expanduser().absolute())])
    check_outputs(arguments, case)
    return deliver(_result(case, arguments), arguments)


def _result(case: Case | Feeder, arguments: argparse.Namespace) -> Result | Schedule:
    if arguments.command == "flow":
        given = arguments.q_limits, arguments.outages, arguments.slack, arguments.method
        return power_flow(case, *given)
    with executor_for(arguments) as client:
        options = solve_options(arguments) | {"executor": client, "workers": arguments.workers}
        options["unbalance"] = arguments.unbalance
        if arguments.command == "schedule":
            return schedule(
                case, arguments.periods, arguments.ramp, after=arguments.after, **options
            )
        return solve(case, nearest=arguments.nearest, **options)
