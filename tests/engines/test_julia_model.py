"""`jump_model`, the examples, and the Julia package's own tests."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import cycleopf
from cycleopf.engines.julia.installation import resolve, source_directory
from networks import CASES

ROOT = Path(__file__).parents[2]


def with_juliacall(script):
    """In a process of its own, and imported first, since Julia never leaves a process again."""
    command = [sys.executable, "-P", "-c", f"import juliacall\n{script}"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def in_julia(path):
    variables = os.environ | resolve()
    variables["JULIA_LOAD_PATH"] = os.pathsep.join(["@", str(source_directory()), "@stdlib"])
    project = f"--project={variables['PYTHON_JULIACALL_PROJECT']}"
    command = [variables["PYTHON_JULIACALL_EXE"], project, "--startup-file=no", ROOT / path]
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.julia
def test_the_julia_package_passes_its_own_tests():
    assert "Pass" in in_julia("julia/test/runtests.jl")


@pytest.mark.julia
def test_both_examples_price_a_users_constraint_as_the_embedded_engine_does():
    case = cycleopf.load("case14")
    case.add_constraint("cap", {("pg", 1): 1, ("pg", 2): 1}, upper=200)
    expected = cycleopf.solve(case, method="envelope", engine="clarabel")
    path = str(ROOT / "examples" / "jump_constraint.py")
    python = with_juliacall(f"import runpy; runpy.run_path({path!r})")
    for printed in (python, in_julia("examples/jump_constraint.jl")):
        cost, price = map(float, re.findall(r"(\S+) \$/", printed))
        assert cost == pytest.approx(expected.objective, abs=0.02)
        assert price == pytest.approx(expected.constraint.loc["cap", "mu_upper"], abs=0.01)


@pytest.mark.julia
def test_jump_model_is_the_model_of_solve_under_the_cases_own_labels():
    script = f"""
import sys; sys.path.append({str(ROOT / "tests")!r})
import cycleopf, numpy as np, pytest
from julia_studies import with_operating_rules
jl = juliacall.Main
awkward = {str(CASES / "awkward")!r}
relabelled = cycleopf.load("case300")  # whose bus numbers have gaps
relabelled.branch.index += 1000
relabelled.branch.loc[1005, "status"] = 0
for source, options in [
    (awkward + "/two_islands.m", dict(method="soc")),
    (awkward + "/dc_link.m", dict(method="soc", objective=dict(cost=1, loss=20, voltage=500))),
    ("case5", dict(method="soc", objective="loss", flow_limit="current")),
    ("case14", dict(method="envelope", envelope="printed", theta_max=30)),
    (with_operating_rules("pglib_opf_case5_pjm"), dict(method="soc")),
    (with_operating_rules("case30"), dict(method="envelope", flow_limit="active")),
    (relabelled, dict(method="envelope", theta_max=60)),
]:
    model = cycleopf.jump_model(source, **options)
    jl.seval("import CycleOPF, JuMP")
    assert str(jl.JuMP.termination_status(model)) == "OPTIMIZE_NOT_CALLED"
    found = jl.CycleOPF.solve_b(model)
    expected = cycleopf.solve(source, engine="clarabel", **options)
    assert found["objective"] == pytest.approx(expected.objective, rel=1e-5), options
value = jl.seval("(model, name, index) -> JuMP.value(model[Symbol(name)][index])")
assert value(model, "w", 9533) == pytest.approx(expected.bus.loc[9533, "vm"] ** 2, abs=1e-3)
assert value(model, "p", 1400) == pytest.approx(expected.branch.loc[1400, "pf"] / 100, abs=1e-2)
va = [found["solution"]["bus"][str(number)]["va"] for number in expected.bus.index]
np.testing.assert_allclose(np.degrees(va), expected.bus["va"], atol=0.05)

cubic = cycleopf.load("case9")
cubic.gencost["c3"] = 1e-3
with pytest.raises(cycleopf.CaseError, match="gen 1: a cost above degree 2"):
    cycleopf.jump_model(cubic)
print("done")
"""
    assert with_juliacall(script) == "done\n"


def test_jump_model_refuses_bad_input_before_julia_starts(monkeypatch):
    monkeypatch.delattr("cycleopf.engines.julia.session.build_model")
    constrained, stored = cycleopf.load("case9"), cycleopf.load("case9")
    constrained.add_constraint("cap", {("pg", 2): 1}, upper=90)
    stored.add_storage(5, energy_rating=60, charge_rating=30, discharge_rating=30, energy=60)
    partial, torn = cycleopf.load("case9"), cycleopf.load("case5")
    partial.unsupported = ("a series FACTS device",)
    torn.gen.loc[[1, 2], ["fixed_vg", "vg"]] = [1.0, 1.0], [1.0, 1.02]
    for source, options, named in (
        (partial, {}, "FACTS"),
        (torn, {}, "fixed_vg"),
        ("case9", {"method": "ac"}, '"soc" or "envelope"'),
        ("case9", {"theta_max": 100}, "theta_max"),
        (CASES / "awkward" / "no_gencost.m", {}, "no gencost"),
        (constrained, {}, r"constraints \(cap\)"),
        (stored, {}, "storage"),
    ):
        with pytest.raises(cycleopf.CaseError, match=named):
            cycleopf.jump_model(source, **options)
