"""Write a result to a file, or its tables to several."""

import os
from contextlib import ExitStack
from os import PathLike
from pathlib import Path

import pandas as pd

from cycleopf.case.saving import CASE_FORMATS, check_file_name, chosen_format, warn_of_left_out
from cycleopf.errors import CaseError
from cycleopf.files.atomic import atomic_write, check_writable
from cycleopf.files.csvtext import csv_line, write_csv
from cycleopf.files.workbook import write_workbook
from cycleopf.formats.matpower.write import write_m, write_mat
from cycleopf.formats.own_json import with_case, write_json
from cycleopf.formats.own_workbook import BESIDE_A_RESULT, case_sheets
from cycleopf.formats.tables import Tables
from cycleopf.result.data import ResultData, ScheduleData
from cycleopf.schema import RESULTS
from cycleopf.views import records
from cycleopf.views.solved_case import notes, solved_matrices, solved_powermodels, with_statuses

FORMATS = CASE_FORMATS | {"csv": ".csv"}
# These have a file or a sheet even when they are empty. Other tables have one if they have rows.
_ALWAYS = ("summary", "bus", "gen", "branch", "dcline", "cycles", "diagnosis", "history")


def check_target(
    path: str | PathLike[str], case: Tables, format: str | None = None, is_schedule: bool = False
) -> str:
    """The format, or the `CaseError` that saving a result of `case` to `path` would raise."""
    format = _format(path, format)
    if is_schedule and format in ("m", "mat", "powermodels"):
        raise CaseError(
            f"cannot write {path}: a solved case holds one period. Save the schedule as .json, "
            ".xlsx or .csv, or one period with schedule[k].save."
        )
    is_several = format == "csv" and not _is_new_folder(path)
    for target in _csv_files(path).values() if is_several else [path]:
        check_writable(target, keep=case.input_paths)
    return format


def save_result(result: ResultData, path: str | PathLike[str], format: str | None = None) -> None:
    """Write in the format that `format` or else the suffix names; see docs/formats.md."""
    format = check_target(path, result.case, format, isinstance(result, ScheduleData))
    if format == "csv":
        _save_csv(result, path)
        return
    with atomic_write(path, keep=result.case.input_paths) as temporary:
        if format == "m":
            write_m(solved_matrices(result), temporary, Path(path).stem, notes(result))
        elif format == "mat":
            write_mat(solved_matrices(result), temporary)
        elif format == "powermodels":
            write_json(solved_powermodels(result), temporary)
        elif format == "xlsx":
            write_workbook(_sheets(result), temporary)
        else:
            write_json(with_case(records.result_to_dict(result), with_statuses(result)), temporary)
    warn_of_left_out(result.case, format)


def _format(path: str | PathLike[str], format: str | None) -> str:
    check_file_name(path)
    if _names_a_folder(path):
        if format not in (None, "csv"):
            raise CaseError(f"cannot write {path}: it is a folder, which takes only CSV tables")
        return "csv"
    if format == "csv" and not Path(path).suffix:
        return format
    return chosen_format(path, format, FORMATS, ", or in / for a folder of CSV tables")


def _sheets(result: ResultData) -> dict[str, pd.DataFrame]:
    sheets = {"summary": pd.DataFrame([records.summary(result)])}
    if result.notes:
        sheets["notes"] = pd.DataFrame({"note": result.notes})
    for name, table in records.tables(result).items():
        if len(table) or name in _ALWAYS:
            sheets[name] = table.reset_index()
    return sheets | case_sheets(with_statuses(result), BESIDE_A_RESULT)


def _names_a_folder(path: str | PathLike[str]) -> bool:
    """By its last character, or by being one. `out.json` is never taken for a folder."""
    if os.fspath(path).endswith(("/", os.sep)):
        return True
    is_folder = os.path.isdir(_expanded(path))  # noqa: PTH112 (pathlib raises on a bad name)
    return is_folder and Path(path).suffix.lower() not in FORMATS.values()


def _expanded(path: str | PathLike[str]) -> Path:
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib raises on an unknown user)


def _is_csv_file(path: str | PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".csv" and not _names_a_folder(path)


def _is_new_folder(path: str | PathLike[str]) -> bool:
    return not _is_csv_file(path) and not os.path.exists(_expanded(path))  # noqa: PTH110


def _csv_files(path: str | PathLike[str]) -> dict[str, Path]:
    given = _expanded(path)
    if not _is_csv_file(path):
        return {name: given / f"{name}.csv" for name in ("summary", *RESULTS)}
    return {"summary": given} | {name: given.with_stem(f"{given.stem}_{name}") for name in RESULTS}


def _save_csv(result: ResultData, path: str | PathLike[str]) -> None:
    summary = records.summary(result) | {"notes": " ".join(result.notes) or None}
    tables = {"summary": pd.DataFrame([summary])} | records.tables(result)
    if _is_new_folder(path):
        try:
            _expanded(path).mkdir()
        except OSError as error:
            raise CaseError(f"cannot write {path}: {error.strerror}") from error
    # No file is replaced until all have been written.
    with ExitStack() as pending:
        files, inputs = _csv_files(path), result.case.input_paths
        for name, table in tables.items():
            if len(table) or name in _ALWAYS or _is_left_over(files[name], name, table):
                temporary = pending.enter_context(atomic_write(files[name], keep=inputs))
                write_csv(table, temporary, index=name != "summary")


def _is_left_over(file: Path, name: str, table: pd.DataFrame) -> bool:
    """Whether an earlier result wrote the file. A user's own `outage.csv` must be left alone."""
    try:
        with file.open(encoding="utf-8", errors="replace") as text:
            header = text.readline(10_000)
    except OSError:
        return False
    return all(csv_line([c]).strip() in header for c in (*table.index.names, *RESULTS[name]))
