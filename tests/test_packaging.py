"""The distributions carry the Julia side, and an installed package finds it."""

import json
import os
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from pathlib import Path

import pytest

import cycleopf

build = pytest.importorskip("hatchling.build")

ROOT = Path(__file__).resolve().parents[1]
SOURCES = sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("julia/**/*.jl"))
JULIA_FILES = ["juliapkg.json", "julia/Project.toml", *SOURCES]
PROBE = """
import contextlib, json, sys, juliapkg.deps
from cycleopf.engines.julia.installation import source_directory
with contextlib.redirect_stdout(sys.stderr):
    packages = [package.name for package in juliapkg.deps.find_requirements()[1]]
print(json.dumps([str(source_directory()), juliapkg.deps.deps_files(), packages]))
"""


def unpacked(builder, project, target):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(project)
        archive = target / builder(str(target))
    with zipfile.ZipFile(archive) as wheel:
        wheel.extractall(target / "site")
    return target / "site"


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    target = tmp_path_factory.mktemp("sdist")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(ROOT)
        name = build.build_sdist(str(target))
    with tarfile.open(target / name) as archive:
        archive.extractall(target, filter="data")
    return target / name.removesuffix(".tar.gz")


@pytest.fixture(scope="module")
def site(sdist, tmp_path_factory):
    """The wheel that is built from the sdist, unpacked as an installer would."""
    return unpacked(build.build_wheel, sdist, tmp_path_factory.mktemp("wheel")).resolve()


def test_the_sdist_and_its_wheel_carry_the_julia_files(sdist, site):
    assert "julia/src/CycleOPF.jl" in JULIA_FILES
    for name in JULIA_FILES:
        assert (sdist / name).read_bytes() == (ROOT / name).read_bytes()
        assert (site / "cycleopf" / name).read_bytes() == (ROOT / name).read_bytes()


def test_the_wheel_the_julia_package_and_the_changelog_state_one_version(site):
    version = cycleopf.__version__
    assert (site / f"cycleopf-{version}.dist-info").is_dir()
    assert tomllib.loads((ROOT / "julia/Project.toml").read_text("utf-8"))["version"] == version
    assert (ROOT / "CHANGELOG.md").read_text("utf-8").startswith(f"# Changelog\n\n## {version}\n")


@pytest.mark.parametrize("inside_checkout", [False, True])
def test_the_wheel_finds_its_julia_files(site, tmp_path, inside_checkout):
    done = subprocess.run(
        [sys.executable, "-c", PROBE],
        cwd=ROOT if inside_checkout else tmp_path,
        env=os.environ | {"PYTHONPATH": str(site), "PYTHON_JULIAPKG_OFFLINE": "yes"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    directory, files, packages = json.loads(done.stdout)
    assert Path(directory) == site / "cycleopf" / "julia"
    assert site / "cycleopf" / "juliapkg.json" in map(Path, files)
    assert {"Clarabel", "JuMP", "PowerModels", "PythonCall"} <= set(packages)
