"""Writes that leave either the old file or the whole new one."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from cycleopf.errors import CaseError


def check_writable(path: str | PathLike[str], keep: Iterable[str] = ()) -> Path:
    """The file that writing to `path` would replace; it may be none of the inputs `keep`."""
    try:
        target = Path(os.path.realpath(Path(path).expanduser()))
        if any(_same_file(target, source) for source in keep):
            reason = "it is the input file; choose another name"
        elif target.is_dir():
            reason = "it is a folder"
        elif target.exists() and not target.is_file():
            reason = "it is not a regular file"
        elif not target.parent.is_dir():
            reason = f"there is no folder {target.parent}"
        elif not os.access(target.parent, os.W_OK | os.X_OK):
            reason = "its folder is read-only"
        elif target.exists() and not os.access(target, os.W_OK):
            reason = "it is read-only"
        else:
            return target
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or str(error)
    raise CaseError(f"cannot write {path}: {reason}")


@contextmanager
def atomic_write(path: str | PathLike[str], keep: Iterable[str] = ()) -> Iterator[Path]:
    """Give a temporary path with the same suffix, and move it to `path` if the block succeeds.

    A symbolic link is followed. `keep` has the input files, which must not be replaced.
    """
    target = check_writable(path, keep)
    temporary = target.with_name(f".{uuid.uuid4().hex}{Path(path).suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise CaseError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        temporary.unlink(missing_ok=True)


def _same_file(target: Path, source: str) -> bool:
    try:
        return target.samefile(source)
    except (OSError, ValueError):
        return False
