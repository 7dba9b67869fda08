"""`cycleopf batch`."""

import argparse
from pathlib import Path

from cycleopf.batch.api import Batch
from cycleopf.batch.job import ERROR, Row
from cycleopf.case.headings import HEADINGS
from cycleopf.case.outages import KEYWORDS
from cycleopf.cli.arguments import (
    CASE_HELP,
    OUTAGES_HELP,
    Commands,
    add_solve_options,
    solve_options,
)
from cycleopf.cli.streams import complain
from cycleopf.cli.workers import add_worker_options, executor_for
from cycleopf.errors import CaseError, EngineError
from cycleopf.views.headline import printable
from cycleopf.views.text.batch import BatchFigures
from cycleopf.views.text.flags import as_flags
from cycleopf.views.text.layout import format_figures, format_notes, paragraphs

_ERRORS_SHOWN = 5


def add_commands(commands: Commands) -> None:
    parser = commands.add_parser(
        "batch",
        help="solve many scenarios or outages of one case",
        description="Solve many scenarios or outages of one case, in parallel.",
        usage="%(prog)s CASE [--scenarios FILE] [--outages [OUTAGES]] -o FILE [options]",
        epilog="Exit status: 0 all solved, 1 some not solved, 2 bad input or a failure.",
    )
    add = parser.add_argument
    add("case", metavar="CASE", help=CASE_HELP).required = False  # see _run
    add("--scenarios", metavar="FILE", help=f"a CSV or .xlsx table with any of {HEADINGS}")
    add(
        "--outages",
        nargs="?",
        const=True,
        default=False,
        help=f"take out each branch in turn, or else each of these: {OUTAGES_HELP}",
    )
    add(
        "-o", "--out", metavar="FILE", required=True, help="a new .csv file, or .npz for all arrays"
    )
    add("--details", action="store_true", help="also write dispatch, voltages, prices and flows")
    add("--resume", action="store_true", help="continue the run that --out holds")
    add_worker_options(parser)
    add_solve_options(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    if arguments.case is None:
        if not isinstance(arguments.outages, str) or arguments.outages in KEYWORDS:
            raise CaseError("batch needs a CASE.")
        arguments.case, arguments.outages = arguments.outages, True  # as in: --outages case9
    options = solve_options(arguments)
    batch = Batch(
        arguments.case, arguments.scenarios, arguments.outages, arguments.details, options
    )
    figures = BatchFigures(arguments.objective, "scenario" if arguments.scenarios else "outage")
    total, counts, errors = len(batch.scenarios), figures.counts, {}

    def count(position: int, row: Row) -> None:
        figures.add(position, str(batch.scenarios[position].name), row.summary)
        if row.summary.status == ERROR and counts[ERROR] <= _ERRORS_SHOWN:
            errors[position] = row.summary.message

    with executor_for(arguments) as client:
        try:
            batch.run(count, client, arguments.workers, arguments.out, arguments.resume, None)
        except (KeyboardInterrupt, EngineError, MemoryError):
            # Ctrl-C may come between writing the first row and counting it.
            if counts or Path(arguments.out).exists():
                place = arguments.out + ".part" * batch.job.arrays
                saved = f"{counts.total():,} of {total:,} scenarios are in {place}"
                complain(f"{saved}; add --resume to continue.")
            raise
    for position, message in sorted(errors.items()):
        complain(printable(f"{batch.scenarios[position].name}: {message}"))
    tally = ", ".join(
        f"{number:,} {status.replace('_', ' ')}" for status, number in counts.most_common()
    )
    print(f"Wrote {total:,} scenario{'s' * (total > 1)} to {arguments.out}: {tally}.")
    notes = format_notes(map(as_flags, batch.job.case.notes))
    print(f"\n{paragraphs(format_figures(figures.rows()), notes)}")
    return 0 if counts["solved"] == total else 1
