"""Costs that are constant or enormous change no dispatch, price or gap that they should not."""

import pytest
from pytest import approx

import cycleopf
from networks import scaled

LARGE = 1e9


@pytest.mark.parametrize("kind", ["polynomial", "piecewise", "cubic"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("case30", {}),
        ("case30", {"method": "dc"}),
        ("case30", {"method": "soc"}),
        ("case30", {"bound": "sdp"}),
        ("case14", {"controls": {"tap": (0.9, 1.1, 0.05)}}),
        ("case14", {"secure": "branches", "shed": 1000, "overload": 100}),
    ],
)
def test_a_constant_changes_only_the_objective(name, options, kind):
    def solved(constant):
        case = cycleopf.load(name)
        case.gencost.loc[2, "c0"] = constant
        if kind == "cubic":
            case.gencost["c3"] = 1e-5
        if kind == "piecewise":
            case.gencost.loc[2, ["c0", "c1", "c2"]] = 0.0
            case.gencost.at[2, "points"] = [
                (p, constant + c) for p, c in [(0, 0), (40, 90), (140, 700)]
            ]
        return cycleopf.solve(case, **options)

    plain, raised = solved(0.0), solved(LARGE)
    assert raised.solved and raised.objective - LARGE == approx(plain.objective, abs=1e-3)
    assert raised.lower_bound - LARGE == approx(plain.lower_bound, abs=1e-2)
    assert raised.charges == approx(plain.charges, abs=1e-3)
    for column in ("pg", "lmp"):
        assert raised.arrays[column] == approx(plain.arrays[column], abs=1e-3)


@pytest.mark.parametrize("price", [1e4, 1e6, 1e8, 1e10])
@pytest.mark.parametrize("is_added", [False, True])
def test_an_idle_unit_of_any_price_changes_nothing(price, is_added):
    """With the unit added, the optimum is MATPOWER's for case30."""
    case, without = (
        scaled("case30", 1 if is_added else 0.8),
        scaled("case30", 1 if is_added else 0.8),
    )
    if is_added:
        case.add_gen(5, pmax=50, qmin=0, qmax=0, c1=price)
    else:
        case.gencost.loc[6, "c1"], without.gen.loc[6, "pmax"] = price, 0.0
    result, expected = cycleopf.solve(case), cycleopf.solve(without)
    assert result.objective == approx(576.8923 if is_added else expected.objective, rel=1e-5)
    assert result.gap == approx(1 - result.lower_bound / result.objective)
    assert result.lower_bound == approx(expected.lower_bound, rel=1e-3)
    assert result.arrays["lmp"] == approx(expected.arrays["lmp"], rel=1e-3)
