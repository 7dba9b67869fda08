"""Write a feeder's result: its set points for OpenDSS, or its tables."""

from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from cycleopf.case.saving import check_file_name, chosen_format
from cycleopf.errors import CaseError
from cycleopf.feeder.data import SCALARS, TABLES, FeederData
from cycleopf.feeder.feeder import Feeder
from cycleopf.feeder.flow import restored
from cycleopf.feeder.report import title
from cycleopf.feeder.set_points import set_points
from cycleopf.files.atomic import atomic_write, check_writable
from cycleopf.files.csvtext import write_csv
from cycleopf.files.workbook import write_workbook
from cycleopf.formats.own_json import plain, to_records, write_json

FORMAT = "cycleopf-feeder-result"
FORMATS = {name: f".{name}" for name in ("dss", "json", "xlsx", "csv")}


def to_dict(result: FeederData) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": 1,
        **_summary(result),
        **{name: plain(getattr(result, name)) for name in ("notes", "options", "times")},
        **{name: to_records(own, *own.index.names) for name, own in result._tables().items()},
    }


def check_target(
    path: str | PathLike[str], feeder: Feeder, format: str | None, is_schedule: bool
) -> str:
    """The format, or the `CaseError` that saving to `path` would raise."""
    check_file_name(path)
    format = chosen_format(path, format, FORMATS)
    if is_schedule and format == "dss":
        raise CaseError(
            f"cannot write {path}: set points are of one period. Save the schedule as .json, .xlsx "
            "or .csv, or one period with schedule[k].save."
        )
    for target in _csv_files(path).values() if format == "csv" else [path]:
        check_writable(target, keep=feeder.input_paths)
    return format


def save(result: FeederData, path: str | PathLike[str], format: str | None) -> None:
    format = check_target(path, result.feeder, format, bool(result._by_period))
    inputs, summary = (
        result.feeder.input_paths,
        _summary(result) | {"notes": " ".join(result.notes)},
    )
    tables = {name: table.reset_index() for name, table in result._tables().items()}
    tables = {"summary": pd.DataFrame([summary]), **tables}
    with ExitStack() as pending:  # no file is replaced until all have been written
        if format == "csv":
            for name, file in _csv_files(path).items():
                write_csv(tables[name], pending.enter_context(atomic_write(file, inputs)), False)
            return
        temporary = pending.enter_context(atomic_write(path, inputs))
        if format == "dss":
            temporary.write_bytes(set_points(restored(result), title(result)))
        elif format == "xlsx":
            write_workbook({name: own for name, own in tables.items() if len(own)}, temporary)
        else:
            write_json(to_dict(result), temporary)


def _summary(result: FeederData) -> dict[str, Any]:
    scalars = {key: plain(getattr(result, key)) for key in ("method", *SCALARS)}
    return {"name": str(result.feeder.name), **scalars}


def _csv_files(path: str | PathLike[str]) -> dict[str, Path]:
    given = Path(path)
    return {"summary": given} | {name: given.with_stem(f"{given.stem}_{name}") for name in TABLES}
