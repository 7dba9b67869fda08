"""The feasible dispatch that is nearest to a given point."""

import numpy as np
import pytest
from pytest import approx

import cycleopf
from cycleopf import CaseError
from cycleopf.cli import main
from networks import random_case, twin_lines


def test_the_distance_of_ipopt():
    case = cycleopf.load("pglib_opf_case118_ieee")
    result = cycleopf.solve(case, nearest={"pg": 0.7 * case.gen["pmax"].to_numpy(np.float32)})
    assert result.ac_feasible and result.distance == approx(0.284273, rel=1e-5)
    assert result.objective == approx((case.gencost["c1"] * result.gen["pg"]).sum())
    assert result.lower_bound < 97214 < result.objective  # PGLib's optimum
    assert result.gap == approx(1 - result.lower_bound / result.objective)
    assert result.bus["lmp"].isna().all() and result.to_dict()["distance"] == result.distance


@pytest.mark.parametrize("method", ["ac", "dc"])
@pytest.mark.parametrize(("secure", "first"), [(None, 85), ("branches", 60)])
def test_two_units_share_what_is_lacking(method, secure, first):
    """They must make 100 MW, and after an outage only 60 can come from the first."""
    result = cycleopf.solve(twin_lines(), nearest={"pg": [80, 10]}, secure=secure, method=method)
    assert result.gen["pg"].tolist() == approx([first, 100 - first], abs=1e-3)
    assert result.distance == approx(np.hypot(first - 80, 90 - first) / 100, abs=1e-5)
    assert result.objective == approx(10 * first + 30 * (100 - first), abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_a_feasible_point_stays_and_no_other_is_nearer(seed):
    case, random = random_case(seed), np.random.default_rng(seed)
    best = cycleopf.solve(case)
    assert cycleopf.solve(case, nearest=best).distance < 1e-4
    off = {"pg": random.normal(0, 5, len(case.gen)), "vm": random.normal(0, 0.05, len(case.bus))}
    found = cycleopf.solve(case, nearest={key: best.arrays[key] + off[key] for key in off})
    assert found.ac_feasible and found.objective >= best.objective * (1 - 1e-7)
    assert 0 < found.distance < np.linalg.norm(np.append(off["pg"] / 100, off["vm"]))


def test_load_is_shed_only_where_it_must_be():
    case = twin_lines()
    case.gen["pmax"] = [50.0, 40.0]
    assert cycleopf.solve(case, nearest={"pg": [0, 0]}).status == "infeasible"
    result = cycleopf.solve(case, nearest={"pg": [0, 0]}, shed=1000)
    assert (result.charges, result.objective) == approx((10_000, 11_700), rel=1e-5)


def test_a_case_needs_no_costs():
    case = twin_lines()
    case.gencost = None
    result = cycleopf.solve(case, nearest={"pg": [50, 50]})
    assert result.solved and result.distance < 1e-4 and result.objective is None


@pytest.mark.parametrize(
    ("point", "options", "text"),
    [
        ({"pg": [1, 2, 3]}, {}, "pg has 3 values"),
        ({"va": [0, 0]}, {}, "needs a point with pg or vm"),
        ({"pg": [1, 2]}, {"gap": 0.01}, "cannot go with gap"),
        ({"pg": [1, 2]}, {"method": "soc"}, 'not "soc"'),
    ],
)
def test_refusals(point, options, text):
    with pytest.raises(CaseError, match=text):
        cycleopf.solve(twin_lines(), nearest=point, **options)
    with pytest.raises(CaseError, match="cannot go with schedule"):
        cycleopf.schedule(twin_lines(), [1, 1], nearest=point)


def test_the_command(tmp_path, capsys):
    twin_lines().save(case := tmp_path / "grid.json")
    (point := tmp_path / "point.json").write_text('{"pg": [80, 10]}')
    arguments = ["solve", str(case), "--nearest", str(point), "-o"]
    assert main([*arguments, str(tmp_path / "repaired.xlsx")]) == 0
    assert "0.0707107 p.u." in capsys.readouterr().out
    assert cycleopf.load(tmp_path / "repaired.xlsx").bus["pd"].tolist() == [0, 100]
    assert main([*arguments, str(point)]) == 2
