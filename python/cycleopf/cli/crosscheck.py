"""`cycleopf crosscheck`."""

import argparse

from cycleopf.cli.arguments import CASE_HELP, Commands, controls_option, fraction
from cycleopf.crosscheck import METHODS, STUDY, crosscheck
from cycleopf.views.text.crosscheck import format_crosscheck


def add_commands(commands: Commands) -> None:
    about = "compare the embedded engine with the Julia engine and PowerModels"
    parser = commands.add_parser(
        "crosscheck",
        help=about,
        description=about,
        epilog="Exit status: 0 all agree, 1 some disagree, 2 bad input or no Julia.",
    )
    parser.add_argument("cases", metavar="CASE", nargs="+", help=CASE_HELP)
    add = parser.add_argument
    add("--method", action="append", choices=METHODS, help="may be repeated (default: all)")
    add("--periods", metavar="FILE", help="compare schedules over these periods")
    add("--ramp", type=fraction, help="as for schedule")
    add("--controls", type=controls_option, help="as for solve")
    add("--shed", type=float, metavar="PRICE", help="as for solve")
    add("--overload", type=float, metavar="PRICE", help="as for solve")
    add("--secure", metavar="OUTAGES", help="as for solve; only ac is then compared")
    add("--redispatch", type=fraction, help="as for solve")
    add("--hold-voltage", action="store_true", default=None, help="as for solve")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    study = {name: getattr(arguments, name) for name in STUDY}
    comparisons = crosscheck(arguments.cases, arguments.method or METHODS, **study)
    print(format_crosscheck(comparisons))
    return 0 if comparisons["agrees"].all() else 1
