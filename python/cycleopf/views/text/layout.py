"""How a report sets its sentences, its figures and its notes."""

import re
import textwrap
from collections.abc import Iterable

from cycleopf.search.messages import IN_THE_WAY, REMEDY
from cycleopf.views.headline import printable

Rows = list[tuple[str, str]]  # labels and texts; an empty label goes on from the row above

WIDTH = 96
ALL_ROWS = "--tables prints them all"
_LABEL = 26
_CAUSES = re.compile(rf"((?:{REMEDY}|{IN_THE_WAY}):) (.+?)\.(?: (?=[A-Z])|$)")
_GLUE = "\0"  # a space at which no line may break


def filled(text: str, first: str = "", rest: str = "", width: int = WIDTH) -> str:
    """A flag stays whole, and on one line with the word after it."""
    text = re.sub(r"(--[a-z-]+) ", rf"\1{_GLUE}", printable(text))
    lines = textwrap.wrap(
        text, width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )
    return "\n".join(lines).replace(_GLUE, " ")


def format_message(message: str, width: int = WIDTH) -> str:
    """Each limit in the way gets a line of its own."""
    if not (found := _CAUSES.search(message)):
        return filled(message, width=width)
    causes = [filled(cause, "  - ", "    ", width) for cause in found[2].split("; ")]
    before, after = message[: found.end(1)], message[found.end() :]
    parts = [filled(before, width=width), *causes, filled(after, width=width)]
    return "\n".join(filter(None, parts))


def format_figures(rows: Rows) -> str:
    indent = " " * (_LABEL + 2)
    return "\n".join(filled(text, f"  {label:{_LABEL - 1}} ", indent) for label, text in rows)


def format_notes(notes: Iterable[str]) -> str:
    return "\n".join(filled(f"Note: {note}", rest=" " * 6) for note in notes)


def labelled(label: str, texts: Iterable[str]) -> Rows:
    """Several rows under one label."""
    return [(label * (k == 0), text) for k, text in enumerate(texts)]


def paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))
