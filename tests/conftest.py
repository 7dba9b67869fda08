"""Tests marked `julia` run where Julia is installed, and never download Julia itself."""

import os
from functools import cache
from pathlib import Path

import pytest

from julia_recordings import Recording, Replay

JULIA_REQUIRED = os.environ.get("CYCLEOPF_REQUIRE_JULIA") == "1"
JULIA_RECORDS = os.environ.get("CYCLEOPF_RECORD_JULIA") == "1"


@cache
def missing_julia():
    """Why Julia cannot be used, or None. Importing juliacall to find out could download it."""
    if "PYTHON_JULIACALL_EXE" in os.environ:
        return None
    from juliapkg.find_julia import find_julia
    from juliapkg.state import STATE

    try:
        find_julia(prefix=STATE["install"], install=False, upgrade=False)
    except Exception as error:  # juliapkg raises nothing narrower
        return f"Julia is not installed ({error})"
    if not JULIA_REQUIRED and not Path(STATE["project"], "Manifest.toml").is_file():
        return "Julia's packages are not installed; CYCLEOPF_REQUIRE_JULIA=1 installs them"
    return None


def pytest_configure(config):
    if JULIA_REQUIRED and not missing_julia():
        return
    os.environ["PYTHON_JULIAPKG_OFFLINE"] = "yes"  # for child processes too
    import juliapkg

    juliapkg.offline(True)


def pytest_runtest_setup(item):
    if item.get_closest_marker("julia") and (reason := missing_julia()):
        if JULIA_REQUIRED:
            pytest.fail(f"CYCLEOPF_REQUIRE_JULIA=1, but {reason}", pytrace=False)
        pytest.skip(reason)


@cache
def recording():
    from cycleopf.engines.julia import runtime

    return Recording(runtime.call if JULIA_RECORDS else None)


@pytest.fixture
def recorded(monkeypatch):
    """Recorded answers in the place of Julia."""
    replay = Replay(recording())
    monkeypatch.setattr("cycleopf.engines.julia.start", lambda: None)
    monkeypatch.setattr("cycleopf.engines.julia.runtime.call", replay)
    return replay


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "recorded" in item.fixturenames:
            item.add_marker("recorded")


def pytest_sessionfinish(exitstatus):
    if JULIA_RECORDS and exitstatus == pytest.ExitCode.OK:
        recording().save()
