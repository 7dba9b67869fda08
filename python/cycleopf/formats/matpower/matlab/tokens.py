"""Split text into tokens, and settle what a blank or a quote means where it stands.

A fast path reads whole lines of plain numbers, or of one name each, in one piece. It starts where
a row starts and takes only complete lines, on which nothing but blanks, commas and semicolons
separate the values. Whatever it declines is left to the general parser.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cycleopf.formats.matpower.matlab.budget import Budget
from cycleopf.formats.matpower.matlab.syntax import Refusal

_TOKEN = re.compile(
    r"""(?P<blank>(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%\#][^\n]*+)*+)
    (?: (?P<number>(?:[0-9]++(?:\.(?![*/^]|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)
      | (?P<name>[A-Za-z][A-Za-z0-9_]*+)
      | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||.)
      | (?P<eof>\Z) )""",
    re.VERBOSE | re.DOTALL,
)
_QUOTED = {quote: re.compile(f"(?:[^{quote}\n]++|{quote}{quote})*+{quote}") for quote in "'\""}
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_SPACE_FOLLOWS = re.compile(r"\s|\.\.\.")
_OCTAVE_SPELLINGS = {"!": "~", "!=": "~="}
_ENDS_VALUE = {"number", "name", "text", ")", "]", "}", "'", ".'"}
_STARTS_VALUE = {"number", "name", "(", "[", "{", "'", '"', "~", "@"}
# Runs are bounded, so one sum in a large table slows down only the lines around it.
_NUMBER_LINES = re.compile(r"(?:[-+0-9.eEInif \t,;]*+(?:%[^\n]*+)?\n){1,1000}+")
_NAME_LINE = re.compile(r"[ \t]*+'((?:[^'\n]++|'')*+)'[ \t]*+;?[ \t]*+(?:%[^\n]*+)?\n")
# What follows `load` as a command, such as grid-2.mat, is text.
_FILE_WORD = re.compile(r"'[^'\n]*+'|[-\w][^\s;,%']*+")
_FILE_WORDS = re.compile(rf"(?:[ \t]++(?:{_FILE_WORD.pattern}))++(?=[ \t]*+(?:[;,%\n]|\Z))")
_COMMENT = re.compile(r"%[^\n]*")
_STRAY_COMMA = re.compile(r"[,\n][ \t]*+,")


class Token(NamedTuple):
    kind: str  # number, name, text, rows, eof, or the symbol itself
    value: Any
    at: int


def tokenise(text: str, budget: Budget, fast: bool = True) -> Iterator[Token]:
    """Tokens up to `eof`. A blank that separates two values in brackets becomes a comma."""
    brackets = [""]
    position = plain_tried_to = 0
    previous = "\n"
    while True:
        budget.spend_token(position)
        in_table = brackets[-1] in ("[", "{")
        if fast and in_table and previous in ("\n", "[", "{") and position >= plain_tried_to:
            plain_rows = _number_rows if brackets[-1] == "[" else _name_rows
            rows, plain_tried_to = plain_rows(text, position)
            if rows is not None:
                yield Token("rows", rows, _match(text, position, past_lines=True).end("blank"))
                position, previous = plain_tried_to, "\n"
                continue

        match = _match(text, position)
        at, position = match.end("blank"), match.end()
        value: Any = text[at:position]
        kind = _OCTAVE_SPELLINGS.get(value, value) if match["symbol"] else str(match.lastgroup)
        if in_table and match["blank"] and previous in _ENDS_VALUE:
            is_sign = kind in ("+", "-") and not _SPACE_FOLLOWS.match(text, position)
            if is_sign or kind in _STARTS_VALUE:
                yield Token(",", ",", at)
                previous = ","

        if kind == "number":
            value = float(value.lower().replace("d", "e"))
        elif kind == '"' or (kind == "'" and previous not in _ENDS_VALUE):
            value, position = _quoted(text, position, kind)
            kind = "text"
        elif kind in ("(", "[", "{"):
            # In a subscript such as names{k + 1}, blanks separate nothing.
            brackets.append("(" if previous in _ENDS_VALUE else kind)
        elif kind in (")", "]", "}") and len(brackets) > 1:
            brackets.pop()
        yield Token(kind, value, at)
        is_load = value == "load" and previous in "\n;," and len(brackets) == 1
        if is_load and (words := _FILE_WORDS.match(text, position)):
            for word in _FILE_WORD.finditer(text, *words.span()):
                yield Token("text", word[0].strip("'"), word.start())
                position = word.end()
        if kind == "eof":
            return
        previous = kind


def blank_block_comments(text: str) -> str:
    """Blank out what lies between `%{` and `%}`, and keep every offset and line number."""
    if "%{" not in text and "#{" not in text:
        return text
    pieces = []
    depth = kept_to = opened_at = 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            opened_at = opened_at if depth else mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                lines = text[opened_at : mark.end()].split("\n")
                pieces += [text[kept_to:opened_at], "\n".join(" " * len(line) for line in lines)]
                kept_to = mark.end()
    if depth:
        raise Refusal("this block comment is never closed with `%}`", opened_at)
    return "".join([*pieces, text[kept_to:]])


def _match(text: str, position: int, past_lines: bool = False) -> re.Match[str]:
    while True:
        match = _TOKEN.match(text, position)
        assert match is not None  # any character is a symbol
        if not (past_lines and match["symbol"] == "\n"):
            return match
        position = match.end()


def _quoted(text: str, start: int, quote: str) -> tuple[str, int]:
    match = _QUOTED[quote].match(text, start)
    if match is None:
        raise Refusal(f"this text has no closing {quote}", start - 1)
    return match[0][:-1].replace(2 * quote, quote), match.end()


def _number_rows(text: str, start: int) -> tuple[np.ndarray | None, int]:
    """The rows from `start` on, or None, and where the lines that were looked at end."""
    run = _NUMBER_LINES.match(text, start)
    if run is None:
        return None, start
    body = _COMMENT.sub("", run[0]).replace(";", "\n")
    if body.isspace() or ("," in body and _STRAY_COMMA.search("\n" + body)):
        return None, run.end()
    try:
        return np.loadtxt(body.replace(",", " ").split("\n"), ndmin=2, comments=None), run.end()
    except ValueError:  # arithmetic such as `80 - 9`, or rows of different lengths
        return None, run.end()


def _name_rows(text: str, start: int) -> tuple[np.ndarray | None, int]:
    """The column of quoted names from `start` on, or None, and where it ends."""
    names = []
    while line := _NAME_LINE.match(text, start):
        names.append(line[1].replace("''", "'"))
        start = line.end()
    return (np.array(names, dtype=object).reshape(-1, 1) if names else None), start
