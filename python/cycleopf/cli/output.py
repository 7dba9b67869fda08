"""The flags that say where a result goes, for every command that gives one."""

import argparse
import json
import warnings
from collections.abc import Callable
from dataclasses import replace
from os.path import expanduser
from typing import Any, cast

from cycleopf.case import Case
from cycleopf.case.saving import LeftOutWarning
from cycleopf.cli.streams import complain
from cycleopf.errors import CaseError
from cycleopf.feeder.feeder import Feeder
from cycleopf.formats.opendss import is_feeder
from cycleopf.views.plot import check_plot_target
from cycleopf.views.result import Result
from cycleopf.views.save import FORMATS, check_target
from cycleopf.views.schedule import Schedule
from cycleopf.views.text.solution import format_result


def add_output_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    printed = group.add_mutually_exclusive_group()
    printed.add_argument(
        "--json", action="store_true", help="print one JSON object, not the report"
    )
    printed.add_argument(
        "--tables", action="store_true", help="also print every table, with all its rows"
    )
    add = group.add_argument
    add("-o", "--output", metavar="FILE", help="save as .m, .mat, .json, .xlsx, .csv or .dss")
    add("--format", choices=[*FORMATS, "dss"], help="the format of -o, if its suffix does not say")
    add("--plot", metavar="FILE", help="draw the result as .png, .pdf, .svg or .jpg")


def check_outputs(arguments: argparse.Namespace, case: Case | Feeder) -> None:
    """A target that cannot be written, or is an input, should not cost a long solve first."""
    inputs = filter(None, map(vars(arguments).get, ("periods", "secure", "outages")))
    check: Callable[..., str] = check_target
    if isinstance(case, Feeder):
        from cycleopf.feeder import saving

        case.input_paths += tuple(map(expanduser, inputs))
        check = saving.check_target
    else:
        case = replace(case, other_paths=(*case.other_paths, *map(expanduser, inputs)))
    if arguments.output is not None:
        check(arguments.output, case, arguments.format, arguments.command == "schedule")
    elif arguments.format:
        raise CaseError("--format needs a file to write: add -o FILE.")
    if arguments.plot is not None:
        check_plot_target(arguments.plot, case)


def deliver(result: Result | Schedule, arguments: argparse.Namespace) -> int:
    """Print, save and draw a result, and give the exit status."""
    try:
        if arguments.json:
            print(json.dumps(result.to_dict(), allow_nan=False))
        elif is_feeder(result):
            from cycleopf.feeder.report import format_report

            print(format_report(cast(Any, result), arguments.tables))
        else:
            print(format_result(result, arguments.tables))
    finally:  # a reader that stops early, such as `head`, must not cost the files
        if arguments.output is not None:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", LeftOutWarning)
                result.save(arguments.output, arguments.format)
            for warning in caught:
                complain(f"{arguments.output}: {warning.message}")
        if arguments.plot is not None:
            result.plot(arguments.plot)
    return 0 if result.status == "solved" else 1
