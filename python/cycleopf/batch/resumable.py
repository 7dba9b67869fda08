"""What the results files share: they grow by each finished scenario, and a run can be resumed.

Beside the results, FILE.resume says what is being solved. It is also the lock of a run under way.
"""

import json
import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import BinaryIO, Self, TextIO

from cycleopf.batch.job import Job, Row
from cycleopf.batch.stamp import FORMAT, FORMAT_VERSION, continued, differences, make_stamp
from cycleopf.case.changes import Scenario
from cycleopf.errors import CaseError
from cycleopf.files.atomic import check_writable

_SYNC_SECONDS = 2.0
_START_ANEW = "To start anew, choose another output file or delete this one."


class ResumableFile(ABC):
    """Open it with `with`. Unless the block fails, the results end up in input order.

    A run of an earlier release may need another `job` to be continued.
    """

    _header: bytes  # of the journal

    def __init__(
        self, path: str | PathLike[str], job: Job, scenarios: Sequence[Scenario], resume: bool
    ) -> None:
        self.name, self.job, self.scenarios, self._resume = os.fspath(path), job, scenarios, resume
        self.path = check_writable(path, job.case.input_paths)
        self.stamp_path = check_writable(f"{self.path}.resume", job.case.input_paths)
        self.journal: Path = self.path  # the file to which rows are appended
        self._offsets: dict[int, int] = {}  # position of a scenario -> start of its record there
        self._synced = monotonic()

    @abstractmethod
    def _record(self, position: int, row: Row) -> bytes: ...

    @abstractmethod
    def _read(self, journal: BinaryIO) -> tuple[int, Row]:
        """The record that begins where the file stands."""

    @abstractmethod
    def _recover(self) -> None:
        """Find an earlier run's rows, all but the errors, and leave a journal that can grow."""

    @abstractmethod
    def _finish(self) -> None: ...

    def __enter__(self) -> Self:
        with self._reporting(), ExitStack() as stack:
            self._check_existing()
            stamp = stack.enter_context(self.stamp_path.open("a+", errors="replace"))
            self._lock(stamp)
            self._is_new = not (self.path.exists() or self.journal.exists())
            if self._is_new:
                self._write_stamp(stamp)
                with self.journal.open("xb") as file:
                    file.write(self._header)
            else:
                self._check_stamp(stamp)
                self._recover()
            self._file: BinaryIO = stack.enter_context(self.journal.open("ab"))
            self._open = stack.pop_all()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with self._reporting(), self._open:
            self._file.close()
            if failure is None:
                self._finish()
        if failure is not None and self._is_new and not self._offsets:
            self.journal.unlink(missing_ok=True)  # it would only be in the way of the next attempt
            self.stamp_path.unlink(missing_ok=True)

    def earlier_rows(self) -> Iterator[tuple[int, Row]]:
        with self._reporting(), self.journal.open("rb") as file:
            for offset in self._offsets.values():
                file.seek(offset)
                yield self._read(file)

    def append(self, position: int, row: Row) -> None:
        record = self._record(position, row)
        with self._reporting():
            self._offsets[position] = self._file.tell()
            self._file.write(record)
            self._file.flush()
            if monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = monotonic()

    def _refusal(self, reason: str) -> CaseError:
        return CaseError(f"{self.name} cannot be resumed: {reason} {self._start_anew}")

    @property
    def _start_anew(self) -> str:
        if self.journal == self.path or not self.journal.exists():
            return _START_ANEW
        both = f"{self.path.name} and " * self.path.exists()
        return _START_ANEW.replace("this one", both + self.journal.name)

    def _check_existing(self) -> None:
        if not (self.path.exists() or self.journal.exists()):
            return
        name = self.name if self.path.exists() else self.journal.name
        if not self.stamp_path.exists():
            raise CaseError(
                f"{name} exists, and without {self.stamp_path.name} beside it, it is not a "
                f"run that can be resumed. {self._start_anew}"
            )
        if not self._resume:
            raise CaseError(
                f"{name} exists. To continue that run, use --resume (resume=True). "
                + self._start_anew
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
            raise self._refusal(f"{'; '.join(reasons)}.")

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise CaseError(f"cannot write {self.name}: {error.strerror or error}") from error
