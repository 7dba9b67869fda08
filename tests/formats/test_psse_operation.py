"""What a raw file says of how its network is operated."""

import json

import pytest

import cycleopf
from networks import CASES

FOLDER = CASES / "operations"
EXPECTED = json.loads((FOLDER / "expected_psse.json").read_text())  # `by` says who found each


@pytest.mark.parametrize("name", EXPECTED)
def test_results_of_other_programs(name, monkeypatch):
    monkeypatch.chdir(FOLDER)
    wanted = EXPECTED[name]
    result = getattr(cycleopf, wanted["call"])(name, **wanted["options"])
    assert result.status == "solved"
    state = result.after(wanted["after"]) if "after" in wanted else result
    found = {
        "ac_cost": lambda: result.objective,
        "total_pg_mw": lambda: result.gen["pg"].sum(),
        "vm": lambda: {bus: state.bus.at[int(bus), "vm"] for bus in wanted["vm"]},
        "outage_vm_min": lambda: result.outage["vm_min"].to_dict(),
        "outage_shed_max": lambda: result.outage["shed"].max(),
        "outage_count": lambda: len(result.outage),
    }
    for key in wanted.keys() - {"call", "options", "after", "by", "vm_tolerance"}:
        assert found[key]() == pytest.approx(wanted[key], rel=wanted.get("vm_tolerance", 5e-5))
