"""The results file: it grows by a line for each finished scenario, and is sorted at the end.

Beside it, FILE.resume says what is being solved. It is also the lock of a run under way.
"""

import csv
import json
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from math import nan
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Any, BinaryIO, TextIO

import numpy as np

from cycleopf.batch.job import COLUMNS, ERROR, FIGURES, Job, Row, Summary
from cycleopf.batch.stamp import FORMAT, FORMAT_VERSION, continued, differences, make_stamp
from cycleopf.case.changes import Scenario
from cycleopf.case.saving import check_file_name
from cycleopf.errors import CaseError
from cycleopf.files.atomic import atomic_write, check_writable
from cycleopf.files.csvtext import csv_line

_FIRST_COLUMNS = COLUMNS[: COLUMNS.index("scenario") + 1]  # which every release has written
_PLAIN_TEXT = (".csv", ".txt", ".dat", ".out", "")  # any other suffix promises another format
_SYNC_SECONDS = 2.0
_START_ANEW = "To start anew, choose another output file or delete this one."


class ResultsFile:
    """Open it with `with`. Unless the block fails, the file ends up in input order.

    A file of an earlier release keeps its columns, and may need another `job` to be continued.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        job: Job,
        scenarios: Sequence[Scenario],
        resume: bool,
    ) -> None:
        check_file_name(path)
        self.name, self.scenarios = os.fspath(path), scenarios
        self.path = check_writable(path, job.case.input_paths)
        self.stamp_path = check_writable(f"{self.path}.resume", job.case.input_paths)
        is_csv = Path(path).suffix.lower() in _PLAIN_TEXT and not self.name.endswith(("/", os.sep))
        # Earlier releases began runs under almost any name.
        if not (is_csv or (resume and self.path.exists() and self.stamp_path.exists())):
            raise CaseError(f"cannot write {path}: the results are CSV, so name the file .csv")
        self.job, self._resume = job, resume
        self._columns = [*COLUMNS, *job.detail_columns]
        self._header = _line(self._columns)
        self._kept: Sequence[int] = range(len(self._columns))  # those that the file has
        self._offsets: dict[int, int] = {}  # position of a scenario -> start of its line
        self._synced = monotonic()

    def __enter__(self) -> "ResultsFile":
        with self._reporting(), ExitStack() as stack:
            self._check_existing()
            stamp = stack.enter_context(self.stamp_path.open("a+", errors="replace"))
            self._lock(stamp)
            self._is_new = not self.path.exists()
            if self._is_new:
                self._write_stamp(stamp)
                with self.path.open("xb") as file:
                    file.write(self._header)
            else:
                self._check_stamp(stamp)
                self._index_lines()
                self._sort()
            self._file: BinaryIO = stack.enter_context(self.path.open("ab"))
            self._open = stack.pop_all()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with self._reporting(), self._open:
            self._file.close()
            if failure is None:
                self._sort()
        if failure is not None and self._is_new and not self._offsets:
            self.path.unlink(missing_ok=True)  # it would only be in the way of the next attempt
            self.stamp_path.unlink(missing_ok=True)

    def earlier_rows(self) -> Iterator[tuple[int, Row]]:
        with self._reporting(), self.path.open("rb") as file:
            for offset in self._offsets.values():
                file.seek(offset)
                yield self._parse(file.readline())

    def append(self, position: int, row: Row) -> None:
        fields = row.summary._asdict()
        fields |= {"name": self.scenarios[position].name, "scenario": position + 1}
        cells = [fields[name] for name in COLUMNS]
        cells += [] if row.details is None else row.details.tolist()
        line = _line(cells[k] if k < len(cells) else None for k in self._kept)
        with self._reporting():
            self._offsets[position] = self._file.tell()
            self._file.write(line)
            self._file.flush()
            if monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = monotonic()

    def _check_existing(self) -> None:
        if self.path.exists() and not self.stamp_path.exists():
            raise CaseError(
                f"{self.name} exists, and without {self.stamp_path.name} beside it, it is not a "
                f"run that can be resumed. {_START_ANEW}"
            )
        if self.path.exists() and not self._resume:
            raise CaseError(
                f"{self.name} exists. To continue that run, use --resume (resume=True). "
                + _START_ANEW
            )

    def _lock(self, stamp: TextIO) -> None:
        if sys.platform != "win32":  # there, a file that another run has open cannot be replaced
            import fcntl

            try:
                fcntl.lockf(stamp, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise CaseError(f"Another run is writing {self.name}.") from None
            except OSError:
                pass  # some network file systems have no locks

    def _write_stamp(self, stamp: TextIO) -> None:
        stamp.seek(0)
        if (start := stamp.read(100)) and FORMAT not in start:
            raise CaseError(f"{self.stamp_path} is in the way, and cycleopf did not write it.")
        stamp.truncate(0)
        stamp.write(json.dumps(make_stamp(self.job, self.scenarios), indent=1) + "\n")
        stamp.flush()
        os.fsync(stamp.fileno())

    def _check_stamp(self, stamp: TextIO) -> None:
        stamp.seek(0)
        reasons = [f"{self.stamp_path.name} is damaged"]
        with suppress(ValueError, KeyError, TypeError):
            saved = json.load(stamp)
            if (version := saved["format_version"]) > FORMAT_VERSION:
                reasons = [f"it has format version {version}, and needs a newer cycleopf"]
            else:
                self.job = continued(saved, self.job)
                reasons = differences(saved, self.job, self.scenarios)
        if reasons:
            raise CaseError(f"{self.name} cannot be resumed: {'; '.join(reasons)}. {_START_ANEW}")

    def _index_lines(self) -> None:
        """Find the rows to keep: all but the errors, and a last line that was cut short."""
        with self.path.open("rb") as file:
            number = 1
            try:
                self._take_header(file.readline())
                while (line := file.readline()).endswith(b"\n"):
                    number += 1
                    position, row = self._parse(line)
                    if row.summary.status != ERROR:
                        self._offsets[position] = file.tell() - len(line)
            except (ValueError, IndexError, csv.Error):
                raise CaseError(
                    f"{self.name} cannot be resumed: line {number} is not as cycleopf wrote it. "
                    f"Was it saved from a spreadsheet? {_START_ANEW}"
                ) from None

    def _take_header(self, line: bytes) -> None:
        if self._header.startswith(line):
            return
        if not line.endswith(b"\n") and line.startswith(_line(_FIRST_COLUMNS).rstrip()):
            return  # an earlier release's, cut short
        headings = next(csv.reader([line.decode()]))
        if line != _line(headings) or tuple(headings[: len(_FIRST_COLUMNS)]) != _FIRST_COLUMNS:
            raise ValueError
        later = iter(enumerate(self._columns))  # in order, since row labels may repeat
        self._kept = [next((k for k, c in later if c == heading), -1) for heading in headings]
        if -1 in self._kept:
            raise ValueError
        self._header = line

    def _parse(self, line: bytes) -> tuple[int, Row]:
        cells = [""] * len(self._columns)
        for k, cell in zip(self._kept, next(csv.reader([line.decode()])), strict=True):
            cells[k] = cell
        fields: dict[str, Any] = dict(zip(COLUMNS, cells, strict=False))
        position, details = int(fields["scenario"]) - 1, cells[len(COLUMNS) :]
        start = _line([self.scenarios[position].name, fields["status"]]).rstrip()
        if position < 0 or not line.startswith(start):
            raise ValueError
        fields |= {name: float(fields[name]) if fields[name] else None for name in FIGURES}
        fields |= {name: fields[name] or None for name in COLUMNS[len(_FIRST_COLUMNS) :]}
        fields["ac_feasible"] = fields["ac_feasible"] == "True"
        summary = Summary(*(fields[name] for name in Summary._fields))
        values = np.array([float(cell or nan) for cell in details])
        return position, Row(summary, values if details else None)

    def _sort(self) -> None:
        offsets = {}
        with (
            atomic_write(self.path) as temporary,
            self.path.open("rb") as old,
            temporary.open("wb") as new,
        ):
            new.write(self._header)
            for position, offset in sorted(self._offsets.items()):
                old.seek(offset)
                offsets[position] = new.tell()
                new.write(old.readline())
        self._offsets = offsets

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise CaseError(f"cannot write {self.name}: {error.strerror or error}") from error


def _line(cells: Iterable[Any]) -> bytes:
    return csv_line(cells).encode(errors="replace")
