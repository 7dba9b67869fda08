"""`cycleopf solve`."""

import argparse
import json

from cycleopf.api import solve
from cycleopf.case import load
from cycleopf.cli.arguments import CASE_HELP, Commands, add_solve_options, solve_options
from cycleopf.errors import CaseError
from cycleopf.views.plot import check_plot_target
from cycleopf.views.save import FORMATS, check_target
from cycleopf.views.text.solution import format_result


def add_commands(commands: Commands) -> None:
    parser = commands.add_parser("solve", help="solve one case", description="Solve one case.")
    parser.add_argument("case", metavar="CASE", help=CASE_HELP)
    add_solve_options(parser)
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print one JSON object, not the report")
    output.add_argument("-o", "--output", metavar="FILE", help="save as .m, .mat, .json or .csv")
    output.add_argument("--format", choices=list(FORMATS), help="if the suffix of -o does not say")
    output.add_argument(
        "--plot", metavar="FILE", help="draw the result as .png, .pdf, .svg or .jpg"
    )
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    case = load(arguments.case)
    # A target that cannot be written should not cost a long solve first.
    if arguments.output is not None:
        check_target(arguments.output, case, arguments.format)
    elif arguments.format:
        raise CaseError("--format needs a file to write: add -o FILE.")
    if arguments.plot is not None:
        check_plot_target(arguments.plot, case)
    result = solve(case, **solve_options(arguments))
    text = (
        json.dumps(result.to_dict(), allow_nan=False) if arguments.json else format_result(result)
    )
    try:
        print(text)
    finally:  # a reader that stops early, such as `head`, must not cost the files
        if arguments.output is not None:
            result.save(arguments.output, arguments.format)
        if arguments.plot is not None:
            result.plot(arguments.plot)
    return 0 if result.status == "solved" else 1
