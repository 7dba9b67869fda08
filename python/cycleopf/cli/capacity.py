"""`cycleopf capacity`."""

import argparse
import json
from os.path import expanduser

import pandas as pd

from cycleopf import capacity
from cycleopf.case.loading import read_unchecked
from cycleopf.case.saving import chosen_format
from cycleopf.cli.arguments import CASE_HELP, Commands, add_solve_options, solve_options
from cycleopf.cli.workers import add_worker_options, executor_for
from cycleopf.files.atomic import atomic_write, check_writable
from cycleopf.files.csvtext import write_csv
from cycleopf.formats.own_json import to_records
from cycleopf.study.additions import KINDS
from cycleopf.views.plot import check_plot_target
from cycleopf.views.text.capacities import format_capacities

_KINDS_HELP = (
    "generation or load at a bus, transfer between areas, or load_scale for the whole load"
)


def add_commands(commands: Commands) -> None:
    parser = commands.add_parser(
        "capacity",
        help="find how much generation, load or transfer the network can take",
        description="Find how much more the network can take, and the limit that stops it.",
        usage="%(prog)s CASE KIND [--at PLACES] [options]",
    )
    add = parser.add_argument
    add("case", metavar="CASE", help=CASE_HELP)
    add("kind", choices=KINDS, metavar="KIND", help=_KINDS_HELP)
    places = "buses such as 2,37, or pairs of areas such as 1:2,2:3 (default: all)"
    add("--at", type=_places, metavar="PLACES", help=places)
    printed = parser.add_mutually_exclusive_group().add_argument
    printed("--json", action="store_true", help="print one JSON object, not the table")
    printed("--tables", action="store_true", help="print every row of a long table")
    add("-o", "--output", metavar="FILE", help="save the table as .csv")
    add("--plot", metavar="FILE", help="draw it as .png, .pdf, .svg or .jpg")
    add_solve_options(parser)
    add_worker_options(parser)
    parser.set_defaults(run=_run, objective=None)


def _places(text: str) -> list[int | tuple[int, ...]]:
    try:
        parts = [tuple(map(int, part.split(":"))) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"write 2,37 or 1:2,2:3, not {text!r}") from None
    return [part[0] if len(part) == 1 else part for part in parts]


def _run(arguments: argparse.Namespace) -> int:
    case = read_unchecked(arguments.case)
    case.add_input_paths(map(expanduser, filter(None, [arguments.secure])))
    if arguments.output is not None:
        chosen_format(arguments.output, None, {"csv": ".csv"})
        check_writable(arguments.output, keep=case.input_paths)
    if arguments.plot is not None:
        check_plot_target(arguments.plot, case)
    with executor_for(arguments) as client:
        options = solve_options(arguments) | {"executor": client, "workers": arguments.workers}
        table = capacity(case, arguments.kind, arguments.at, **options)
    try:
        print(_as_json(table) if arguments.json else format_capacities(table, arguments.tables))
    finally:  # a reader that stops early must not cost the files
        if arguments.output is not None:
            with atomic_write(arguments.output, keep=table.attrs["input_paths"]) as temporary:
                write_csv(table, temporary)
        if arguments.plot is not None:
            table.plot(arguments.plot)
    return 0 if (table["status"] == "solved").all() else 1


def _as_json(table: pd.DataFrame) -> str:
    about = {key: table.attrs[key] for key in ("name", "kind", "notes", "set_aside")}
    keys = map(str, table.index.names)
    return json.dumps(about | {"capacity": to_records(table, *keys)}, allow_nan=False)
