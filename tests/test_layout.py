"""Imports flow one way, and heavy packages load only when they are used."""

import ast
import pickle
import subprocess
import sys
from pathlib import Path

import networkx as nx

import cycleopf

PACKAGE = Path(cycleopf.__file__).parent
FLOW = [
    "errors", "tuning", "run", "progress", "workers", "files", "schema", "formats", "case",
    "algebra", "network", "study", "model", "engines", "powerflow", "search", "result", "views",
    "feeder", "api", "batch", "crosscheck", "legacy", "__init__", "cli", "__main__",
]  # fmt: skip
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports():
    """Pairs of importer and imported module, imports inside functions too."""
    for module, path in MODULES.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                for alias in node.names:
                    name = f"{node.module}.{alias.name}"
                    yield module, name if name in MODULES else node.module
            elif isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)


def layer(module):
    return f"{module}.__init__".split(".")[1]


def test_nothing_imports_from_a_later_row():
    for module, name in imports():
        if name in MODULES:
            assert FLOW.index(layer(name)) <= FLOW.index(layer(module)), f"{module} imports {name}"


def test_no_modules_import_each_other_in_a_circle():
    assert next(nx.simple_cycles(nx.DiGraph(list(imports()))), None) is None


def test_the_algebra_knows_nothing_of_power_systems():
    used = {name for module, name in imports() if layer(module) == "algebra" and name in MODULES}
    assert set(map(layer, used)) == {"algebra"}


def test_only_the_engines_import_a_conic_solver_or_julia():
    solvers = ("clarabel", "juliacall")
    assert {layer(m) for m, name in imports() if name.split(".")[0] in solvers} == {"engines"}


def test_the_tests_mirror_the_package():
    folders = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    assert folders <= set(FLOW)


def test_the_public_classes_keep_the_names_that_pickles_hold():
    assert pickle.loads(b"ccycleopf.result.result\nResult\n.") is cycleopf.Result
    assert pickle.loads(b"ccycleopf.case.case\nCase\n.") is cycleopf.Case
    assert pickle.loads(b"ccycleopf.cycles\nCycles\n.") is type(cycleopf.find_cycles("case5"))


def test_a_plain_solve_loads_no_optional_package():
    code = "import sys, cycleopf; cycleopf.solve('case5'); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    optional = {
        "juliacall",
        "juliapkg",
        "matplotlib",
        "dask",
        "distributed",
        "dss",
        "pandapower",
        "powerio",
    }
    assert "clarabel" in loaded.stdout.split() and not optional & set(loaded.stdout.split())
