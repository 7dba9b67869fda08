"""How OpenDSS abbreviates names, quotes values and finds files."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from cycleopf.errors import CaseError
from cycleopf.files.text import read_bytes, read_text

Tokens = list[tuple[str, str]]  # names, which may be empty, and values

_NEEDS_QUOTES = re.compile(r"""[\s,=!]|//|^["'(\[{]|^$""")
_WORD = re.compile(rb"""[^\s.,="'()\[\]{}]+""")


class Names:
    """As in the engine, an abbreviation stands for the first name that begins with it."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = [name.lower() for name in names]
        places = list(enumerate(self._names))
        self._place = {name[:n]: k for k, name in places[::-1] for n in range(1, len(name))}
        self._place |= {name: k for k, name in places}

    def full(self, name: str, noun: str) -> str:
        if name.lower() not in self._place:
            raise CaseError(f"OpenDSS knows no {noun} called {name!r:.40}")
        return self._names[self._place[name.lower()]]

    def named(self, tokens: Tokens, noun: str) -> Iterator[tuple[str, str]]:
        """A value without a name is for the name after the last one."""
        place = -1
        for name, value in tokens:
            place = self._place[self.full(name, noun)] if name else place + 1
            if place >= len(self._names):
                raise CaseError(f"the value {value!r:.40} belongs to no {noun}")
            yield self._names[place], value


def text_of(path: Path) -> str:
    """The engine does not mind an empty file or a stray NUL, and published feeders have both."""
    try:
        return read_text(path)
    except CaseError:
        data = read_bytes(path) if path.stat().st_size else b""
        return "\n".join(line.decode("latin-1") for line in data.replace(b"\0", b" ").splitlines())


def windows_words(path: Path) -> dict[str, bytes]:
    """The words that are not UTF-8, by their text in lower case. OpenDSS compares their bytes."""
    if (data := path.read_bytes()).isascii():
        return {}
    words = _WORD.findall(re.sub(rb"(!|//).*", b"", data))
    odd = (word for word in words if word.decode(errors="ignore").encode() != word)
    return {word.decode("cp1252", "replace").lower(): word for word in odd}


def encoded(text: str, words: Mapping[str, bytes]) -> bytes:
    """In UTF-8, except for these `windows_words`."""
    return _WORD.sub(lambda word: words.get(word[0].decode(), word[0]), text.encode())


def as_on_windows(folder: Path, name: str) -> Path:
    """Most scripts come from Windows, which takes backslashes and ignores case."""
    for part in Path(name.replace("\\", "/")).parts:
        if not os.path.lexists(folder / part) and folder.is_dir():
            alike = (own.name for own in folder.iterdir() if own.name.lower() == part.lower())
            part = min(alike, default=part)
        folder /= part
    return folder


def quoted(value: str) -> str:
    """As one token that the engine reads back unchanged."""
    if not _NEEDS_QUOTES.search(value):
        return value
    for opening, closing in ('""', "''", "()", "[]", "{}"):
        if closing not in value and "\n" not in value:
            return f"{opening}{value}{closing}"
    raise CaseError(f"{value!r:.60} cannot be quoted for OpenDSS")


def joined(tokens: Tokens) -> str:
    return " ".join(f"{quoted(name)}={quoted(v)}" if name else quoted(v) for name, v in tokens)
