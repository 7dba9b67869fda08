"""Answers recorded from real Julia, with which Python's half of the engine is tested without it.

After a change to julia/src, or to what Python sends it, record them again. This needs Julia, runs
all its tests, and writes the answers only if they pass:

    python tests/julia_recordings.py
"""

import hashlib
import json
import os
import sys
from copy import deepcopy
from math import asinh, cos, fsum
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FILE = ROOT / "tests" / "cases" / "julia_answers.json"
REMEDY = "Run `python tests/julia_recordings.py`, which needs Julia."


def source_checksum():
    paths = sorted((ROOT / "julia" / "src").glob("*.j*"))
    return hashlib.sha256("".join(path.read_text("utf-8") for path in paths).encode()).hexdigest()


def fingerprint(request):
    """A hash of all but the floats, and a weighted sum of those, which rounding hardly moves."""
    options = {name: value for name, value in request["options"].items() if name != "deadline"}
    text, floats = json.dumps(request | {"options": options}, sort_keys=True), []
    shape = json.loads(text, parse_float=lambda number: floats.append(float(number)))
    total = fsum(cos(k) * asinh(value) for k, value in enumerate(floats))
    shape = json.dumps([shape, options.get("tolerance")])
    return hashlib.sha256(shape.encode()).hexdigest()[:16], total


class Recording:
    """With `ask`, a new one that is filled from Julia. Without, the one in the file."""

    def __init__(self, ask=None):
        self.ask = ask
        self.content = {"checksum": source_checksum(), "answers": []}
        if ask is None:
            self.content = json.loads(FILE.read_text("utf-8"))

    def answer(self, request):
        shape, total = fingerprint(request)
        for entry in self.content["answers"]:
            if entry["shape"] == shape and abs(entry["total"] - total) < 1e-8:
                return deepcopy(entry["answer"])
        if self.ask is None:
            pytest.fail(f"Julia's answer to this request has not been recorded. {REMEDY}")
        answer = self.ask("CycleOPF", request)
        del answer["solve_time"]
        answer = json.loads(json.dumps(answer), parse_float=lambda x: float(f"{float(x):.11g}"))
        self.content["answers"].append({"shape": shape, "total": total, "answer": answer})
        return deepcopy(answer)

    def save(self):
        compact = {"separators": (",", ":"), "sort_keys": True}
        lines = ",\n".join(json.dumps(entry, **compact) for entry in self.content["answers"])
        FILE.write_text(f'{{"checksum":"{source_checksum()}","answers":[\n{lines}\n]}}\n', "utf-8")


class Replay:
    """Takes the place of Julia. A test may `spoil` each answer, and read the `requests`."""

    def __init__(self, recording):
        self.recording, self.requests, self.spoil = recording, [], lambda answer: None

    def __call__(self, module, request, gives_up=None):
        assert module == "CycleOPF"
        self.requests.append(request)
        answer = self.recording.answer(request)
        self.spoil(answer)
        return answer


if __name__ == "__main__":
    os.environ |= {"CYCLEOPF_REQUIRE_JULIA": "1", "CYCLEOPF_RECORD_JULIA": "1"}
    sys.exit(pytest.main(["-q", "-m", "julia or recorded", str(ROOT / "tests")]))
