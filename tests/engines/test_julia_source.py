"""What can be checked of the Julia sources without running them."""

import json
import re
import shutil
import subprocess
import sysconfig
import tomllib
from pathlib import Path

import juliapkg.deps
import pytest

ROOT = Path(__file__).parents[2]
FATOU = shutil.which("fatou", path=sysconfig.get_path("scripts")) or shutil.which("fatou")
needs_fatou = pytest.mark.skipif(FATOU is None, reason="fatou is in the lint extra")


def lint(directory, edit):
    """Lint an edited copy of the sources."""
    shutil.copytree(ROOT / "julia", directory / "julia")
    shutil.copy(ROOT / "fatou.toml", directory)
    for path in directory.rglob("*.jl"):
        path.write_text(edit(path.read_text("utf-8")), "utf-8")
    command = [FATOU, "lint", "--output", "concise", "julia"]
    done = subprocess.run(command, cwd=directory, capture_output=True, encoding="utf-8")
    return done.returncode, done.stdout + done.stderr


def without_macros(text):
    """fatou does not look for undefined names inside a macro call."""
    return re.sub(r"JuMP\.@\w+\(", "tuple(", text)


@needs_fatou
@pytest.mark.parametrize("edit", [str, without_macros])
def test_the_sources_lint_clean(tmp_path, edit):
    status, findings = lint(tmp_path, edit)
    assert status == 0, findings


@needs_fatou
def test_the_lint_would_catch_a_misspelt_name_and_a_missing_argument(tmp_path):
    def spoil(text):
        text = without_macros(text).replace("Linear(around,", "Linear(arround,")
        return text.replace("extra!(rows, item) for", "extra!(item) for")

    status, findings = lint(tmp_path, spoil)
    assert status == 1
    assert "`arround` is not defined" in findings
    assert "call-arity" in findings


def test_juliapkg_accepts_our_file_beside_juliacalls(monkeypatch):
    theirs = [name for name in juliapkg.deps.deps_files() if Path(name).parent.name == "juliacall"]
    monkeypatch.setattr(juliapkg.deps, "deps_files", lambda: [str(ROOT / "juliapkg.json"), *theirs])
    julia, packages = juliapkg.deps.find_requirements()
    assert juliapkg.deps.Version.parse("1.11.0") in julia
    versions = {package.name: package.version for package in packages}
    assert all(versions[name] for name in ("Clarabel", "JSON", "JuMP", "PowerModels", "PythonCall"))


def test_both_declarations_agree_and_cover_every_import():
    packages = json.loads((ROOT / "juliapkg.json").read_text("utf-8"))["packages"]
    project = tomllib.loads((ROOT / "julia" / "Project.toml").read_text("utf-8"))
    uuids = project["deps"] | project["extras"]
    assert packages == {
        name: {"uuid": uuids[name], "version": project["compat"][name]} for name in packages
    }

    def imports(pattern):
        text = "".join(path.read_text("utf-8") for path in (ROOT / "julia").glob(pattern))
        return set(re.findall(r"^(?:import|using) (\w+)", text, re.MULTILINE))

    assert imports("src/*.jl") == set(project["deps"])
    assert imports("*.jl") | set(project["deps"]) == set(packages) | {
        "LinearAlgebra",
        "SparseArrays",
    }
