"""Run the manual's examples and rewrite the output shown: python docs/run_examples.py [PAGE ...]

The examples of a page run in order, with shared variables, in a new folder that holds a copy of
examples/. tests/test_manual.py checks that the pages show what the examples print.

- A `python` block is run, and what it prints stands in a `text` block directly below it.
- In a `console` block, each `$ cycleopf ...` line is followed by its output. The command may end
  in `| head -N` or `| tail -N`.
- In an `sh` block, the `cycleopf ...` lines are run, and their output is not shown.

A comment on the line above a block changes that:

    <!-- not run: needs Julia -->   the block is left alone
    <!-- file: day.csv -->          the block is written to that file, for the examples below it
    <!-- error -->                  the example must end in an error, whose message is shown
"""

import io
import math
import os
import re
import shlex
import shutil
import sys
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import pandas as pd

from cycleopf import CaseError, EngineError, cli

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

BLOCK = re.compile(
    r"^(?P<head>(?:<!-- (?P<mark>not run|file|error)(?:: (?P<detail>[^\n]*))? -->\n+)?"
    r"```(?P<language>\w*)\n)(?P<body>.*?)^```$"
    r"(?:\n+```text\n(?P<shown>.*?)^```$)?",
    re.MULTILINE | re.DOTALL,
)
NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")
TIME = re.compile(r"\b\d[\d,.]* m?s\b")
DISPLAY = ("display.width", 100, "display.max_columns", 30, "display.max_colwidth", 60)


def same_number(shown, printed):
    """Counts and labels must be equal. Other numbers may differ as between two machines."""
    if not re.search(r"[.e]", shown + printed):
        return shown == printed
    old, new = (float(text.replace(",", "")) for text in (shown, printed))
    if "e" in shown and abs(old) < 0.01:  # a residual, of which only the magnitude counts
        return max(abs(old), abs(new)) < 1e-4 or abs(old) / 10 < abs(new) < abs(old) * 10
    last_digit = 0 if "e" in shown else 10.0 ** -len(shown.partition(".")[2])
    return math.isclose(old, new, rel_tol=1e-4, abs_tol=max(1.5 * last_digit, 1e-4))


def same_output(shown, printed):
    """Whether two outputs agree, apart from times, spacing and the last digits of numbers."""
    old, new = (NUMBER.split(TIME.sub("(time)", text)) for text in (shown, printed))
    words_agree = [text.split() for text in old[::2]] == [text.split() for text in new[::2]]
    return words_agree and all(map(same_number, old[1::2], new[1::2]))


def current_output(shown, printed):
    """The output to show. One that is still true is kept, so that pages change only with cause."""
    if same_output(shown, printed):
        return shown
    return "".join(line.rstrip() + "\n" for line in printed.rstrip().splitlines())


def run_python(code, variables, expects_error):
    with redirect_stdout(io.StringIO()) as output:
        try:
            exec(code, variables)
        except (CaseError, EngineError) as error:
            if not expects_error:
                raise
            print(f"{type(error).__name__}: {error}")
        else:
            if expects_error:
                raise RuntimeError("the example is marked as an error, but raised none")
    return output.getvalue()


def run_command(line, expects_error):
    command, _, pipe = line.partition(" | ")
    program, *arguments = shlex.split(command, comments=True)
    cut = re.fullmatch(r"(head|tail) -(\d+)", pipe.strip())
    if program != "cycleopf" or (pipe and not cut):
        raise RuntimeError(f"cannot run `{line}`; mark its block as not run")
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
        try:
            status = cli.main(arguments)
        except SystemExit as stop:  # argparse ends in this way
            status = stop.code
    if (status == cli.FAILED) != expects_error:
        raise RuntimeError(f"`{line}` ended with status {status}:\n{output.getvalue()}")
    lines = output.getvalue().splitlines(keepends=True)
    if cut:
        lines = lines[: int(cut[2])] if cut[1] == "head" else lines[-int(cut[2]) :]
    return "".join(lines)


def current_block(block, variables):
    """Run one block, and return its text with the output that belongs to it."""
    language, body, expects_error = block["language"], block["body"], block["mark"] == "error"
    if block["mark"] == "not run":
        return block[0]
    if block["mark"] == "file":
        Path(block["detail"]).write_text(body, encoding="utf-8")
    elif language == "python":
        printed = run_python(body, variables, expects_error)
        output = current_output(block["shown"] or "", printed)
        return f"{block['head']}{body}```" + (f"\n\n```text\n{output}```" if output else "")
    elif language == "console":
        before, *parts = re.split(r"^\$ (.*)\n", body, flags=re.MULTILINE)
        session = "".join(
            f"$ {line}\n{current_output(shown, run_command(line, expects_error))}"
            for line, shown in zip(parts[::2], parts[1::2], strict=True)
        )
        return block["head"] + before + session + block.string[block.end("body") : block.end()]
    elif language == "sh":
        for line in re.findall(r"^cycleopf .*", body.replace("\\\n", " "), re.MULTILINE):
            run_command(line, expects_error)
    return block[0]


def with_current_outputs(page):
    """The text of a page, with the output of each example as it is today."""
    variables = {"__name__": "__main__"}

    def replace(block):
        try:
            return current_block(block, variables)
        except Exception as error:
            error.add_note(f"in this example:\n{block['body']}")
            raise

    with tempfile.TemporaryDirectory() as folder, chdir(folder), pd.option_context(*DISPLAY):
        shutil.copytree(ROOT / "examples", "examples")
        with patch.dict(os.environ, COLUMNS="100"):
            return BLOCK.sub(replace, page)


if __name__ == "__main__":
    for path in [Path(name) for name in sys.argv[1:]] or PAGES:
        before = path.read_text(encoding="utf-8")
        after = with_current_outputs(before)
        if after != before:
            path.write_text(after, encoding="utf-8")
        print(f"{path.name}: {'rewritten' if after != before else 'up to date'}")
