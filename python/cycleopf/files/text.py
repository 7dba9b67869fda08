"""Read a file that a user names, whatever its encoding and line ends."""

import codecs
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike
from pathlib import Path

from cycleopf.errors import CaseError

MAX_FILE_BYTES = 256 * 2**20

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# Which of four successive bytes are zero when a wide encoding holds mostly ASCII.
_ZERO_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
# A byte that is not UTF-8, as `surrogateescape` marks it -> its Windows-1252 character.
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
_paths_read: ContextVar[list[str]] = ContextVar("paths_read")


@contextmanager
def recorded_reads() -> Iterator[list[str]]:
    """The real path of each file that this thread reads within the block, through any reader."""
    paths: list[str] = []
    token = _paths_read.set(paths)
    try:
        yield paths
    finally:
        _paths_read.reset(token)
        _paths_read.get([]).extend(paths)


def read_bytes(path: str | PathLike[str]) -> bytes:
    """The contents of a regular file that is neither empty nor too large."""
    try:
        status = Path(path).stat()
        if stat.S_ISDIR(status.st_mode):
            raise CaseError(f"{path} is a directory, not a file.")
        if not stat.S_ISREG(status.st_mode):
            raise CaseError(f"{path} is not a regular file.")
        if status.st_size > MAX_FILE_BYTES:
            raise CaseError(f"{path} is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB.")
        data = Path(path).read_bytes()
    except CaseError:
        raise
    except FileNotFoundError:
        raise CaseError(f"There is no file {path}.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise CaseError(f"{path} cannot be read: {reason}.") from None
    if not data:
        raise CaseError(f"{path} is empty.")
    _paths_read.get([]).append(os.path.realpath(path))
    return data


def read_text(path: str | PathLike[str]) -> str:
    """The text of a file, with every line ending in a line feed."""
    text = _decode(read_bytes(path))
    if text is None or "\0" in text:
        raise CaseError(f"{path} is not a text file.")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.removesuffix("\x1a")  # the end-of-file mark of DOS editors
    if not text or text.isspace():
        raise CaseError(f"{path} is empty.")
    return text


def _decode(data: bytes) -> str | None:
    if encoding := _wide_encoding(data):
        try:
            return data.decode(encoding).removeprefix("\ufeff")
        except UnicodeDecodeError:
            return None
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode()
    except UnicodeDecodeError:
        text = data.decode(errors="surrogateescape")
    # A UTF-8 file may have had a few bytes of Windows-1252 pasted in. But in a file that is all
    # Windows-1252, a pair such as ß“ is valid UTF-8 by chance. The majority decides.
    stray = len(data) - len(text.encode(errors="ignore"))
    not_ascii = len(text) - len(text.encode("ascii", "ignore"))
    if 2 * stray > not_ascii:
        return data.decode("cp1252", "replace")
    return text.translate(_STRAY_BYTES)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    lanes = (data[start:65536:4] for start in range(4))
    first, second, third, fourth = (2 * lane.count(0) > len(lane) for lane in lanes)
    return _ZERO_PATTERNS.get((first, second, third, fourth))
