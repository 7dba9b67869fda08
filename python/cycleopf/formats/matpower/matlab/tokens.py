"""Split text into tokens, and settle what a blank or a quote means where it stands."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from cycleopf.formats.matpower.matlab import plain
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
_PLAIN_ROWS = {"[": plain.number_rows, "{": plain.name_rows}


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
        in_table = brackets[-1] in _PLAIN_ROWS
        if fast and in_table and previous in ("\n", "[", "{") and position >= plain_tried_to:
            rows, plain_tried_to = _PLAIN_ROWS[brackets[-1]](text, position)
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
