import contextlib
import errno
import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

import cycleopf
from cycleopf import progress
from cycleopf.cli import main
from networks import CASES


def test_the_report_fits_a_screen(capsys):
    assert main(["solve", "case5"]) == 0
    printed = capsys.readouterr()
    lines = printed.out.splitlines()
    assert len(lines) <= 24 and max(map(len, lines)) <= 100 and not printed.err
    for fact in (
        "solved",
        "17,551.89",
        "14,999.72",
        "14.54",
        "--gap 1% can tighten",
        "5.19 MW",
        "branch 4-5",
        "10.00",
        "39.71",
    ):
        assert fact in printed.out


def test_json_is_all_that_is_printed_and_flags_reach_the_solver(capsys):
    flags = "--method envelope --theta-max 30 --bound none --objective cost=1,loss=0 --json"
    assert main(["solve", "case14", *flags.split()]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["status"], printed["lower_bound"], printed["gap"]) == ("solved", None, None)
    assert [len(printed[table]) for table in ("bus", "gen", "branch")] == [14, 5, 20]
    line = printed["branch"][0]
    assert line["theta_max"] - line["theta_min"] == approx(0.7047, abs=1e-4)  # Table V


def test_a_gap_may_be_given_in_per_cent(capsys):
    assert main(["solve", "case5", "--gap", "1%", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["gap"] <= printed["options"]["gap"] == 0.01


def test_an_infeasible_case_exits_with_1(capsys):
    assert main(["solve", str(CASES / "awkward/stranded_load.m")]) == 1
    assert "infeasible" in capsys.readouterr().out


@pytest.mark.parametrize("content", [None, "", "mpc.bus = [1 2", "\0\0\0\1"])
def test_a_bad_file_gives_one_message_and_exits_with_2(tmp_path, capsys, content):
    path = tmp_path / "grid.m"
    if content is not None:
        path.write_text(content)
    assert main(["solve", str(path), "--json"]) == 2
    printed = capsys.readouterr()
    assert not printed.out and "grid.m" in printed.err and len(printed.err.splitlines()) == 1


def test_an_unknown_name_suggests_near_ones(capsys):
    assert main(["solve", "case119"]) == 2
    assert "case118" in capsys.readouterr().err


def test_output_is_saved_but_never_over_the_input(tmp_path, capsys):
    path = tmp_path / "solved.m"
    assert main(["solve", "case5", "-o", str(path)]) == 0
    saved = path.read_bytes()
    assert cycleopf.solve(path).objective == approx(17551.892)
    assert main(["solve", str(path), "-o", str(path)]) == 2
    assert path.read_bytes() == saved


def test_cycles_and_cases(capsys):
    assert main(["cycles", "case14"]) == 0
    printed = capsys.readouterr().out
    assert "7 cycles" in printed and "buses 1-2-5-1" in printed and "dangling: buses 7-8" in printed
    assert main(["cycles", "case118", "--no-complete", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["cycles"]) < 186 - 118 + 1
    assert main(["cases", "case118"]) == 0
    assert {"case118", "pglib_opf_case118_ieee__api"} <= set(capsys.readouterr().out.split())


def test_progress_goes_to_a_terminal_only_and_erases_itself(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.0)
    for terminal in (False, True):
        monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
        stream.isatty = lambda terminal=terminal: terminal
        cycleopf.solve("case5")
        assert ("iteration" in stream.getvalue()) == terminal
    assert stream.getvalue().endswith(" \r") and "\n" not in stream.getvalue()


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_ctrl_c_stops_a_long_solve_cleanly():
    screen, terminal = os.openpty()
    command = [
        sys.executable,
        "-m",
        "cycleopf",
        "solve",
        "pglib_opf_case162_ieee_dtc",
        "--gap",
        "0",
    ]
    with subprocess.Popen(
        command,
        stderr=terminal,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        shown = b""
        while b"iteration" not in shown:
            shown += os.read(screen, 1024)
        process.send_signal(signal.SIGINT)
        while b"interrupted" not in shown:
            shown += os.read(screen, 1024)
        assert (process.wait(), process.stdout.read()) == (130, b"")
    os.close(screen)
    assert b"Traceback" not in shown


def test_a_closed_pipe_does_not_cost_the_output_file(tmp_path):
    command = [sys.executable, "-um", "cycleopf", "solve", "case5", "-o", tmp_path / "out.json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert b"Traceback" not in process.stderr.read()
    assert json.loads((tmp_path / "out.json").read_text())["objective"] == approx(17551.892)


class Failing(io.StringIO):
    def __init__(self, number):
        super().__init__()
        self.number = number

    def flush(self):
        raise OSError(self.number, os.strerror(self.number))


@pytest.mark.parametrize("command", ["solve case5", "cases", "--help"])
@pytest.mark.parametrize(
    ("number", "status", "lines"),
    [(errno.ENOSPC, 2, 1), (errno.EPIPE, 141, 0), (errno.EINVAL, 141, 0)],
)
def test_output_that_fails_is_not_taken_for_infeasibility(capsys, command, number, status, lines):
    with contextlib.redirect_stdout(Failing(number)):
        assert main(command.split()) == status
    assert len(capsys.readouterr().err.splitlines()) == lines


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_gives_one_message_and_does_not_cost_the_output_file(tmp_path):
    command = [sys.executable, "-m", "cycleopf", "solve", "case5", "-o", tmp_path / "out.json"]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and (tmp_path / "out.json").exists()
    assert done.stderr == "cycleopf: cannot write to standard output: No space left on device\n"


@pytest.mark.parametrize(
    ("error", "said"), [(MemoryError(), "out of memory\n"), (KeyError("pg"), "this is a bug")]
)
def test_no_failure_has_the_status_of_an_infeasible_case(monkeypatch, capsys, error, said):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("cycleopf.cli.solve.solve", fail)
    assert main(["solve", "case5"]) == 2
    assert capsys.readouterr().err.startswith(f"cycleopf: {said}")


def test_tables_show_every_row(capsys):
    assert main(["solve", "case5", "--tables"]) == 0
    _, generators, buses, branches = (
        [line.split() for line in part.splitlines()]
        for part in capsys.readouterr().out.split("\n\n")[1:]
    )
    assert generators[:2] == [["Generators"], ["gen", "bus", "pg", "qg"]]
    # MATPOWER's dispatch and prices
    assert [row[2] for row in generators[3:]] == ["40.00", "170.00", "324.50", "0.00", "470.69"]
    assert [row[3] for row in buses[3:]] == ["16.94", "26.55", "30.00", "39.71", "10.00"]
    assert branches[-1][branches[1].index("loading")] == "100.0" and len(branches) == 3 + 6


def test_what_a_file_leaves_out_is_said(tmp_path, capsys):
    case = cycleopf.load("case5")
    case.add_constraint("cap", {("pg", 5): 1}, upper=500)
    case.save(tmp_path / "case.json")
    assert main(["solve", str(tmp_path / "case.json"), "-o", str(tmp_path / "out.m")]) == 0
    assert "constraints, which MATPOWER leaves out" in capsys.readouterr().err
