"""The fast path: whole lines of plain numbers, or of one name each, read in one piece.

It starts where a row starts and takes only complete lines, on which nothing but blanks, commas
and semicolons separate the values. Whatever it declines is left to the general parser.
"""

import re

import numpy as np

# Runs are bounded, so one sum in a large table slows down only the lines around it.
_NUMBER_LINES = re.compile(r"(?:[-+0-9.eEInif \t,;]*+(?:%[^\n]*+)?\n){1,1000}+")
_NAME_LINE = re.compile(r"[ \t]*+'((?:[^'\n]++|'')*+)'[ \t]*+;?[ \t]*+(?:%[^\n]*+)?\n")
_COMMENT = re.compile(r"%[^\n]*")
_STRAY_COMMA = re.compile(r"[,\n][ \t]*+,")


def number_rows(text: str, start: int) -> tuple[np.ndarray | None, int]:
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


def name_rows(text: str, start: int) -> tuple[np.ndarray | None, int]:
    """The column of quoted names from `start` on, or None, and where it ends."""
    names = []
    while line := _NAME_LINE.match(text, start):
        names.append(line[1].replace("''", "'"))
        start = line.end()
    return (np.array(names, dtype=object).reshape(-1, 1) if names else None), start
