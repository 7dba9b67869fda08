"""`cycleopf crosscheck`."""

import argparse

from cycleopf.cli.arguments import CASE_HELP, Commands
from cycleopf.crosscheck import crosscheck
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
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    comparisons = crosscheck(arguments.cases)
    print(format_crosscheck(comparisons))
    return 0 if comparisons["agrees"].all() else 1
