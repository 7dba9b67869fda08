"""The results as CSV: the file grows by a line for each scenario, and is sorted at the end."""

import csv
from collections.abc import Iterable, Sequence
from math import nan
from os import PathLike
from typing import Any, BinaryIO

import numpy as np

from cycleopf.batch.job import COLUMNS, ERROR, FIGURES, Job, Row, Summary
from cycleopf.batch.resumable import ResumableFile
from cycleopf.case.changes import Scenario
from cycleopf.files.atomic import atomic_write
from cycleopf.files.csvtext import csv_line

_FIRST_COLUMNS = COLUMNS[: COLUMNS.index("scenario") + 1]  # which every release has written


class CsvFile(ResumableFile):
    """It is its own journal. A file of an earlier release keeps its columns."""

    def __init__(
        self, path: str | PathLike[str], job: Job, scenarios: Sequence[Scenario], resume: bool
    ) -> None:
        super().__init__(path, job, scenarios, resume)
        self._columns = [*COLUMNS, *job.detail_columns]
        self._header = _line(self._columns)
        self._kept: Sequence[int] = range(len(self._columns))  # those that the file has

    def is_csv(self) -> bool:
        """Whether the file that is there begins as this class would have begun it."""
        with self._reporting(), self.path.open("rb") as file:
            return self._header.startswith(file.read(len(COLUMNS[0])))

    def _record(self, position: int, row: Row) -> bytes:
        fields = row.summary._asdict()
        fields |= {"name": self.scenarios[position].name, "scenario": position + 1}
        cells = [fields[name] for name in COLUMNS]
        cells += [] if row.details is None else row.details.tolist()
        return _line(cells[k] if k < len(cells) else None for k in self._kept)

    def _read(self, journal: BinaryIO) -> tuple[int, Row]:
        return self._parse(journal.readline())

    def _recover(self) -> None:
        self._index_lines()
        self._finish()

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
                raise self._refusal(
                    f"line {number} is not as cycleopf wrote it. Was it saved from a spreadsheet?"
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

    def _finish(self) -> None:
        """Sort the lines."""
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


def _line(cells: Iterable[Any]) -> bytes:
    return csv_line(cells).encode(errors="replace")
