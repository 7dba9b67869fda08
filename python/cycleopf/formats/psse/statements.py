"""The lines of PSS/E's description files: contingencies (`.con`) and subsystems (`.sub`)."""

import re
from collections.abc import Iterator
from os import PathLike
from typing import NamedTuple

from cycleopf.files.text import read_text
from cycleopf.formats.psse.records import LineError, split_fields, unquoted

_COMMENT = re.compile(r"\s*(COM\b|[#!@])", re.IGNORECASE)


class Statement(NamedTuple):
    number: int  # of its line
    words: list[str]  # text keeps its quotes

    @property
    def text(self) -> str:
        """In capitals, without quotes, and with one blank between words."""
        return " ".join(" ".join(map(unquoted, self.words)).upper().split())

    def error(self, problem: str) -> LineError:
        return LineError(self.number, problem)


def read_statements(path: str | PathLike[str]) -> Iterator[Statement]:
    for number, content in enumerate(read_text(path).split("\n"), 1):
        # Only a slash that starts a word begins a comment, since names such as 230/115 are common.
        words = split_fields(re.sub(r"(?<=[^\s'\"])/(?=[^\s*/])", "\0", content))
        if any(words) and not _COMMENT.match(content):
            yield Statement(number, [word.replace("\0", "/") for word in words if word])
