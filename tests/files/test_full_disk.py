"""A write that fails midway gives one message, and leaves the old file as it was."""

import os
import subprocess
import sys

import pytest

pytest.importorskip("resource", reason="the size of files cannot be limited here")

# Past the limit a write fails as it does on a full disk. Each limit stops it at another point.
SCRIPT = """
import gc, resource, sys
from cycleopf.cli import main

for limit in (1, 300, 1500, 4000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    assert main(["flow", "case118", *sys.argv[1:]]) == 2
    gc.collect()
"""


@pytest.mark.parametrize("name", ["x.xlsx", "x.json", "x.m", "x.mat", "x.csv", "x.pdf"])
def test_one_message_and_status_2(tmp_path, name):
    if needed := {"x.xlsx": "openpyxl", "x.pdf": "matplotlib.font_manager"}.get(name):
        pytest.importorskip(needed)
    (tmp_path / name).write_text("old")
    command = [sys.executable, "-B", "-c", SCRIPT, "--plot" if name == "x.pdf" else "-o", name]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    lines = done.stderr.splitlines()
    assert done.returncode == 0 and len(lines) == 4, done.stderr
    assert all(line.startswith("cycleopf: cannot write x") for line in lines)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "old"}
