"""`cycleopf check`, and the files that hold a point."""

import argparse
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from cycleopf import Case, check
from cycleopf.case.changes import Scenario, apply_scenario
from cycleopf.case.loading import load_without, read_unchecked
from cycleopf.case.unused import unused_by_optimum
from cycleopf.cli.arguments import CASE_HELP, Commands
from cycleopf.cli.output import add_output_options, check_outputs, deliver
from cycleopf.errors import CaseError
from cycleopf.files.text import read_text
from cycleopf.formats.own_json import FORMAT
from cycleopf.formats.tables import Tables
from cycleopf.formats.uses import USES
from cycleopf.result.point import CONNECTION_KEYS, INPUT_KEYS, MAIN_KEYS, QUANTITY_KEYS, connections
from cycleopf.study.options import BOUNDS


def add_commands(commands: Commands) -> None:
    parser = commands.add_parser(
        "check",
        help="judge a given point: what it breaks, and its gap",
        description="Judge a given point: its cost, what it breaks, and its proven gap.",
        usage="%(prog)s CASE POINT [options]",
        epilog="Exit status: 0 feasible, 1 not feasible, 2 bad input or a failure.",
    )
    add = parser.add_argument
    add("case", metavar="CASE", help=CASE_HELP)
    add("point", metavar="POINT", help="a saved result, or .json or .npz with vm, va, pg and qg")
    add("--row", type=int, help="the row of a data set, from 0; it also gives loads and statuses")
    tolerance = "by how much an equation or a limit may be missed (default: 5e-6)"
    add("--tolerance", type=float, metavar="P.U.", help=tolerance)
    bound = "the relaxation that proves the gap (default: soc)"
    add("--bound", default="soc", choices=(*BOUNDS, "none"), type=str.lower, help=bound)
    add_output_options(parser)
    parser.set_defaults(run=_run, command="check")


def _run(arguments: argparse.Namespace) -> int:
    case: Any = read_unchecked(arguments.case)  # `check` knows which of its errors count
    point = point_in_file(arguments.point, case, arguments.row)
    check_outputs(arguments, case)
    if arguments.row is not None:
        case = _case_of_row(load_without(case, unused_by_optimum({"cost": 1}, ())), point)
    bound = None if arguments.bound == "none" else arguments.bound
    return deliver(check(case, point, arguments.tolerance, bound=bound), arguments)


def point_in_file(name: str, case: Tables, row: int | None = None) -> dict[str, Any]:
    """The file joins the inputs of `case`, so that no save replaces it."""
    path = Path(name).expanduser()
    case.add_input_paths([str(path.absolute())])
    if path.suffix.lower() == ".npz":
        return _from_npz(path, row)
    if row is not None:
        raise CaseError("--row is for a data set, which is an .npz file.")
    arrays = _from_json(path) if path.suffix.lower() == ".json" else None
    return arrays or _from_case(load_without(path, USES))


def _from_npz(path: Path, row: int | None) -> dict[str, Any]:
    try:
        with path.open("rb") as opened, np.lib.npyio.NpzFile(opened) as file:
            if row is not None:
                point = {key: np.array(file[key][row]) for key in file}  # a copy frees the rest
                if (status := point.get("status", "")) in ("infeasible", "not_converged", "error"):
                    raise CaseError(f"Row {row} of {path} has no point: its status is {status}.")
                return point
            if any(file[key].ndim > 1 for key in MAIN_KEYS if key in file):
                raise CaseError(f"{path} holds many points, so choose one with --row.")
            return dict(file)
    except CaseError:
        raise
    except IndexError:
        raise CaseError(f"{path} has no row {row}; rows count from 0.") from None
    except OSError as error:
        raise CaseError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, EOFError, zipfile.BadZipFile):
        raise CaseError(f"{path} is not an .npz file of plain arrays.") from None


def _from_json(path: Path) -> dict[str, Any] | None:
    """Arrays by key, or the tables of a result. None if it is left to the reader of cases."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            raise ValueError
        return found

    try:
        data = json.loads(read_text(path), object_pairs_hook=without_repeats)
    except (ValueError, RecursionError):
        return None  # that reader says what is wrong, and where
    if not isinstance(data, dict) or isinstance(data.get("bus"), dict) or "_class" in data:
        return None
    if data.get("format") != FORMAT:
        return data
    keys = {"bus": ("bus", "bus")} | CONNECTION_KEYS | QUANTITY_KEYS
    try:
        return {
            key: [row[column] for row in rows]
            for key, (table, column) in keys.items()
            if (rows := data.get(table)) and column in rows[0]
        } or None
    except (KeyError, TypeError):
        raise CaseError(f"{path} is not a result as cycleopf saved it.") from None


def _from_case(solved: Case) -> dict[str, Any]:
    """The state that a solved case holds."""
    point = {"vm": solved.bus["vm"], "va": solved.bus["va"], "bs": solved.bus["bs"]}
    point |= {key: solved.gen[key] * (solved.gen["status"] > 0) for key in ("pg", "qg")}
    point |= {key: solved.branch[key] for key in ("tap", "shift")}
    buses = {key: connections(solved)[key] for key in ("bus", "gen_bus")}
    return {key: values.to_numpy() for key, values in point.items()} | buses


def _case_of_row(case: Case, point: dict[str, Any]) -> Case:
    """With its loads and statuses. As in the batch, what is out leaves the constraints."""
    out: dict[str, Any] = {}
    for key in INPUT_KEYS.keys() & point.keys():
        name, column = INPUT_KEYS[key]
        if point[key].shape != (len(table := getattr(case, name)),):
            raise CaseError(f"The data set is of another network: its {key} does not fit the case.")
        if column == "status" and name != "storage":
            out[f"{name}_out"] = tuple(np.flatnonzero(point[key] < table[column]).tolist())
        table[column] = point[key]
    return apply_scenario(case, [], Scenario("", **out))
