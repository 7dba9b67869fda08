"""Which kind of results file a name stands for."""

import os
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from cycleopf.batch.csv_file import CsvFile
from cycleopf.batch.data_set import DataSetFile
from cycleopf.batch.job import Job
from cycleopf.batch.resumable import ResumableFile
from cycleopf.case.changes import Scenario
from cycleopf.case.saving import check_file_name
from cycleopf.errors import CaseError

_PLAIN_TEXT = (".csv", ".txt", ".dat", ".out", "")  # any other suffix promises another format


def results_file(
    path: str | PathLike[str], job: Job, scenarios: Sequence[Scenario], resume: bool
) -> ResumableFile:
    check_file_name(path)
    text = CsvFile(path, job, scenarios, resume)
    suffix = None if text.name.endswith(("/", os.sep)) else Path(path).suffix.lower()
    # Earlier releases began CSV files under almost any name.
    is_begun = resume and text.path.exists() and text.stamp_path.exists()
    if suffix == ".npz" and not (is_begun and text.is_csv()):
        return DataSetFile(path, replace(job, arrays=True), scenarios, resume)
    if suffix not in _PLAIN_TEXT and not is_begun:
        raise CaseError(
            f"cannot write {path}: the results are CSV or arrays, so name the file .csv or .npz"
        )
    return text
